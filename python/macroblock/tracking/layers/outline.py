"""One object's outline, carried from frame to frame in a window around it."""

import math
from typing import Any

import numpy as np

from macroblock import _core
from macroblock.media.frame import Frame
from macroblock.tracking.geometry import Box, Floats, Mask, Pair, Window, bounding_box
from macroblock.tracking.layers import cues, tuning
from macroblock.tracking.layers.cues import Memory, Motions
from macroblock.tracking.pictures import MACROBLOCK, MotionFrame

_MIN_SIDE = 16
MAX_SCALE = 64


class Outline:
    """For each frame: `score`, then `learn` from what the objects have settled among them."""

    def __init__(self, frame: Frame, mask: Mask, box: Box) -> None:
        self.velocity: Pair = (0.0, 0.0)
        """The object's velocity, in pixels a frame."""
        self._background_velocity: Pair = (0.0, 0.0)
        self.after_cut = False
        self.place(frame, mask, box)
        # Only the colours that the user gave stand for the object: learning more learns mistakes.
        self._own_colours = _core.colour_histogram(self._memory.last[:3], self._memory.last[3:])
        self._recent_colours = self._background_colours()
        self._first_colours = tuning.FIRST_BACKGROUND_SHARE * self._recent_colours

    def place(self, frame: Frame, mask: Mask, box: Box) -> None:
        """Starts again from this mask, and keeps only the colours and the speeds."""
        self.area = float(np.count_nonzero(mask[box.slices]))
        self.box = box
        self._frame = frame
        scale = min(MAX_SCALE, max(1, math.ceil(self._best_scale())))
        self.window = self._window_in(frame, scale, (0.0, 0.0))
        colours = self.window.colours(frame)
        share = self.window.shares(mask)
        last = np.concatenate([colours, share])
        history = np.concatenate([np.zeros_like(share), share])
        background = np.concatenate([colours, 1 - share])
        self._memory = Memory(last, last.copy(), last.copy(), history, background)

    @property
    def needs_new_scale(self) -> bool:
        scale = self.window.scale
        best = min(MAX_SCALE, self._best_scale())
        return not 0.8 * (scale - 1) <= best <= 1.25 * scale

    def score(self, picture: MotionFrame) -> Floats:
        """Moves the window on to this picture, and scores its cells: the object's are positive."""
        evidence = self.weigh(picture)
        scores = np.zeros_like(evidence["constant"])
        for name, weight in tuning.WEIGHTS.items():
            scores += weight * evidence[name]
        if self.after_cut:
            return np.full_like(scores, -1)
        scores = _core.smooth_within_edges(
            scores,
            self._colours,
            strength=tuning.SMOOTHING,
            edge=tuning.EDGE,
            chroma=tuning.CHROMA,
            rounds=tuning.SMOOTHING_ROUNDS,
        )
        self._drop_strays(scores[0])
        return scores

    def weigh(self, picture: MotionFrame) -> dict[str, Floats]:
        """Moves the window and the memory on to this picture, and returns each cue."""
        old = self._memory
        window = self._window_in(picture.frame, self.window.scale, self.velocity)
        colours = self._colours = window.colours(picture.frame)
        motions = self._find_motions(picture, window)
        moved = self._memory = self._moved(motions)
        self.window = window

        change = _core.box_mean(_core.mismatch(colours, moved.last), 1)
        as_object, as_background = (
            _core.mismatch(colours, _core.warp(old.last[:3], motion))
            for motion in (motions.of_whole_object, motions.of_whole_background)
        )
        share = moved.last[3:]
        both_changed = _has_changed(change, share) and _has_changed(as_background, 1 - share)
        self.after_cut = both_changed and _frames_differ(self._frame, picture.frame)
        self._frame = picture.frame
        other_colours = self._recent_colours + self._first_colours
        evidence = (
            cues.shape_cues(moved)
            | cues.colour_cues(colours, moved, self._own_colours, other_colours)
            | cues.match_cues(colours, moved, change)
            | cues.motion_cues(as_object, as_background, moved, motions)
        )
        moved.history[:1] = evidence["has_moved_as_object"]
        return evidence

    def learn(self, scores: Floats, taken: Floats | None) -> None:
        """Updates the memory. `taken` is the share of each cell that other objects have won."""
        memory, colours = self._memory, self._colours
        share = np.clip(0.5 + tuning.SHARPNESS * scores, 0, 1)
        if taken is not None:
            np.minimum(share, 1 - taken, out=share)
        memory.last[:3], memory.last[3:] = colours, share

        agreement = np.square(1 - np.abs(share - memory.appearance[3:]))
        _blend(memory.appearance[:3], colours, np.maximum(agreement, tuning.APPEARANCE_RATE))
        _blend(memory.appearance[3:], share, tuning.APPEARANCE_RATE)
        _blend(memory.rigid, memory.last, tuning.RIGID_RATE)
        _blend(memory.history[1:], share, tuning.LASTING_RATE)

        seen = np.maximum(1 - 2 * share, 1e-4)
        known = seen + (1 - tuning.BACKGROUND_RATE) * memory.background[3:] * (1 - seen)
        _blend(memory.background[:3], colours, seen / known)
        memory.background[3:] = known

        _blend(self._recent_colours, self._background_colours(), tuning.BACKGROUND_COLOUR_RATE)

        left, top, _, _, scale = self.window
        self.area = float(share.sum()) * scale**2
        if cells := bounding_box((share[0] > 0.5) | (memory.appearance[3] > 0.3)):
            self.box = Window(
                left + cells.x, top + cells.y, cells.width, cells.height, scale
            ).pixels

    def _best_scale(self) -> float:
        return math.sqrt(max(self.area / tuning.OBJECT_CELLS, self.box.area / tuning.WINDOW_CELLS))

    def _window_in(self, frame: Frame, scale: int, velocity: Pair) -> Window:
        """Places a window where the box goes at this velocity. A fast object gets more room."""

        def span(start: int, length: int, speed: float, limit: int) -> tuple[int, int]:
            cells = max(_MIN_SIDE, math.ceil(limit / scale))
            margin = tuning.MARGIN + abs(speed) / scale / 2
            low = min(max(0, int((start + speed) / scale - margin)), cells - _MIN_SIDE)
            high = min(cells, int((start + length + speed) / scale + margin) + 1)
            return low, max(_MIN_SIDE, high - low)

        left, width = span(self.box.x, self.box.width, velocity[0], frame.width)
        top, height = span(self.box.y, self.box.height, velocity[1], frame.height)
        return Window(left, top, width, height, scale)

    def _find_motions(self, picture: MotionFrame, window: Window) -> Motions:
        """Each layer's blocks start from the macroblocks' vectors and from its last speed."""
        memory, scale = self._memory, window.scale
        dx, dy = self.window.left - window.left, self.window.top - window.top
        coded = picture.motion[Window.over(self.window.pixels, MACROBLOCK).cells.slices]
        seeds = np.array([dx - coded[..., 0] / scale, dy - coded[..., 1] / scale], np.float32)

        def follow(
            before: Floats, weights: Floats, velocity: Pair, search: dict[str, Any]
        ) -> tuple[Floats, Floats, Pair]:
            guess = dx + velocity[0] / scale, dy + velocity[1] / scale
            elastic, rigid, (x, y) = _core.layer_motion(
                before[:3], weights, self._colours, seeds, guess=guess, **search
            )
            return elastic, rigid, ((x - dx) * scale, (y - dy) * scale)

        share = memory.last[3:]
        own = np.maximum(share, memory.appearance[3:] / 2)
        clear = np.maximum(0, 1 - 3 * _core.box_mean(share, 1))
        elastic, rigid, self.velocity = follow(
            memory.appearance, own, self.velocity, tuning.OBJECT_SEARCH
        )
        behind, all_behind, self._background_velocity = follow(
            memory.last, clear, self._background_velocity, tuning.BACKGROUND_SEARCH
        )
        return Motions(elastic, rigid, behind, all_behind)

    def _moved(self, motions: Motions) -> Memory:
        old, behind = self._memory, motions.of_background
        for edge in (np.s_[3, 0], np.s_[3, -1], np.s_[3, :, 0], np.s_[3, :, -1]):
            old.background[edge] = 0  # A warp repeats the edge, beyond which nothing is known.
        return Memory(
            last=_core.warp(old.last, motions.of_object),
            appearance=_core.warp(old.appearance, motions.of_object),
            rigid=_core.warp(old.rigid, motions.of_whole_object),
            history=_core.warp(old.history, motions.of_object),
            background=_core.warp(old.background, behind),
        )

    def _drop_strays(self, scores: Floats) -> None:
        pieces = _core.components((scores > 0).view(np.uint8))
        inside = pieces > 0
        numbers = pieces[inside]
        expected = np.maximum(self._memory.last[3], self._memory.appearance[3])[inside]
        stray = np.bincount(numbers, expected) < tuning.MIN_SUPPORT * np.bincount(numbers)
        if stray.any():
            scores[stray[pieces]] = -1

    def _background_colours(self) -> Floats:
        last, lasting = self._memory.last, self._memory.history[1:]
        return _core.colour_histogram(last[:3], 1 - np.maximum(last[3:], lasting))


def _has_changed(mismatch: Floats, weights: Floats) -> bool:
    return bool((mismatch * weights).sum() > tuning.CUT_MISMATCH * weights.sum())


def _frames_differ(first: Frame, second: Frame) -> bool:
    """Compares thumbnails, which stay alike when something merely passes close to the camera."""
    scale = min(MAX_SCALE, max(1, first.height // 12))
    whole = Window.over(Box(0, 0, first.width, first.height), scale)
    mismatch = _core.mismatch(whole.colours(first), whole.colours(second))
    return bool(mismatch.mean() > tuning.CUT_MISMATCH)


def _blend(memory: Floats, new: Floats, rate: Floats | float) -> None:
    change = new - memory
    change *= rate
    memory += change
