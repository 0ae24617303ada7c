"""The default method: each object and its background are layers with their own motion."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from macroblock import _core
from macroblock.media.frame import Frame
from macroblock.tracking.geometry import Box, Floats, Labels, Mask, Pair, Window, bounding_box
from macroblock.tracking.layers import tuning
from macroblock.tracking.layers.outline import MAX_SCALE, Outline
from macroblock.tracking.pictures import MotionFrame
from macroblock.tracking.results import Upcoming


class Layers:
    def __init__(self) -> None:
        self._objects: dict[int, _Target] = {}

    def give(self, picture: MotionFrame, labels: Labels, changed: Collection[int]) -> None:
        for number in changed:
            self._objects.pop(number, None)
            mask = labels == number
            if box := bounding_box(mask):
                self._objects[number] = _Target(picture.frame, mask, box)
        self._objects = dict(sorted(self._objects.items()))

    def follow(self, picture: MotionFrame, upcoming: Upcoming) -> tuple[Labels, dict[int, str]]:
        frame = picture.frame
        seen = {
            number: target.outline for number, target in self._objects.items() if not target.missing
        }
        scores = {number: outline.score(picture) for number, outline in seen.items()}
        labels = _assign_pixels(frame, seen, scores)
        reasons = {}
        for number, outline in seen.items():
            part = labels[outline.window.pixels.slices]
            own = part == number
            taken = None
            if len(seen) > 1:
                taken = outline.window._replace(left=0, top=0).shares((part != 0) & ~own)
            outline.learn(scores[number], taken)
            if not own.any():
                self._objects[number].missing = 1
                reasons[number] = _loss_reason(frame, outline)
        for number, target in list(self._objects.items()):
            target.review(frame, labels, number)
            if target.missing > tuning.MAX_MISSING_FRAMES:
                del self._objects[number]
        return labels, reasons


def _assign_pixels(frame: Frame, outlines: dict[int, Outline], scores: dict[int, Floats]) -> Labels:
    """Each pixel goes to the object with the highest score there, if that is positive."""
    labels = np.zeros(frame.y.shape, np.uint8)
    best = np.zeros(frame.y.shape, np.float32)
    for number, outline in outlines.items():
        place = outline.window.pixels.slices
        height, width = labels[place].shape
        fine = _core.enlarge(scores[number], outline.window.scale)[0, :height, :width]
        if len(outlines) == 1:
            np.copyto(labels[place], number, where=fine > 0)
        else:
            np.copyto(labels[place], number, where=fine > best[place])
            np.maximum(best[place], fine, out=best[place])
    return labels


def _loss_reason(frame: Frame, outline: Outline) -> str:
    if outline.after_cut:
        return "the scene changed"
    x, y, width, height = outline.box
    dx, dy = outline.velocity
    leaving = (
        (x <= 0 and dx < 0)
        or (y <= 0 and dy < 0)
        or (x + width >= frame.width and dx > 0)
        or (y + height >= frame.height and dy > 0)
    )
    return "it left the picture" if leaving else "it is hidden, or no longer looks like itself"


class _Target:
    """An outline, and what is needed to notice that it has failed and to put it back."""

    def __init__(self, frame: Frame, mask: Mask, box: Box) -> None:
        self.outline = Outline(frame, mask, box)
        self.missing = 0
        """The frames for which it has not been seen."""
        self._usual_area = self.outline.area
        self._usual_velocity = self.outline.velocity
        # The latest template may hold a part of what is about to hide it, so the older one serves.
        self._first = self._older = self._latest = Template(frame, mask, box)
        self._age = 0

    def review(self, frame: Frame, labels: Labels, number: int) -> None:
        """Keeps templates of the object while it is whole. Otherwise searches for it."""
        outline = self.outline
        usual = self._usual_area
        self._age += 1
        if self.missing or outline.area < tuning.WEAK_SHARE * usual:
            self._usual_area *= 0.995
            if self.missing:
                self.missing += 1
            self._search(frame, labels, number)
            return
        self._usual_area = max(0.98 * usual, usual + (outline.area - usual) / 5)
        whole = outline.area > tuning.WHOLE_SHARE * usual
        if whole:
            self._usual_velocity = outline.velocity
        template_due = whole and self._age % tuning.TEMPLATE_PERIOD == 0
        if not template_due and not outline.needs_new_scale:
            return
        mask = labels == number
        if box := bounding_box(mask):
            if template_due:
                self._older, self._latest = self._latest, Template(frame, mask, box)
            if outline.needs_new_scale:
                outline.place(frame, mask, box)

    def _search(self, frame: Frame, labels: Labels, number: int) -> None:
        places = [self.outline.box.centre, self._latest.centre]
        templates = dict.fromkeys([self._first, self._older])
        matches = [match for template in templates if (match := template.find(frame, places))]
        if not matches:
            return
        match = min(matches, key=lambda match: match.cost_ratio)
        mask = match.mask(frame) & ((labels == 0) | (labels == number))
        box = bounding_box(mask)
        if box and 2 * np.count_nonzero(mask) > np.count_nonzero(match.shape):
            labels[labels == number] = 0
            labels[mask] = number
            self.outline.place(frame, mask, box)
            self.outline.velocity = self._usual_velocity
            self.missing = 0


_SAME_PLACE = 5
"""Matches within this many cells of each other are the same."""


@dataclass(frozen=True, slots=True)
class Match:
    cost_ratio: float
    """Its cost over that of the best match elsewhere."""
    shape: Mask
    x: int
    y: int

    def mask(self, frame: Frame) -> Mask:
        mask = np.zeros(frame.y.shape, np.bool_)
        place = mask[self.y :, self.x :][: self.shape.shape[0], : self.shape.shape[1]]
        place[:] = self.shape[: place.shape[0], : place.shape[1]]
        return mask


class Template:
    """A coarse picture of an object."""

    def __init__(self, frame: Frame, mask: Mask, box: Box) -> None:
        cells = np.count_nonzero(mask[box.slices]) / tuning.TEMPLATE_CELLS
        window = Window.over(box, min(MAX_SCALE, max(1, round(math.sqrt(cells)))))
        self.centre = box.centre
        self._scale = window.scale
        self._shape = mask[window.pixels.slices].copy()
        weights = window.shares(mask)
        weights *= weights > 0.6 * weights.max()
        self._planes: Floats = np.concatenate([window.colours(frame), weights / weights.sum()])

    def find(self, frame: Frame, places: list[Pair]) -> Match | None:
        """Returns the best match around these places, if it is both close and distinct."""
        _, height, width = self._planes.shape
        left, top = np.min(places, axis=0)
        right, bottom = np.max(places, axis=0)
        span = Box(int(left), int(top), int(right - left), int(bottom - top))
        reach = max(tuning.SEARCH_RADIUS, width, height) * self._scale
        window = Window.over(span.grown(reach, frame.y.shape), self._scale)
        if window.width < width or window.height < height:
            return None
        costs = _core.template_costs(window.colours(frame), self._planes)[0]
        y, x = divmod(int(costs.argmin()), costs.shape[1])
        best_cost = float(costs[y, x])
        costs[Box(x, y, 1, 1).grown(_SAME_PLACE, costs.shape).slices] = np.inf
        elsewhere = float(costs.min())
        if best_cost >= min(tuning.MAX_MATCH_COST, tuning.DISTINCT_MATCH * elsewhere):
            return None
        x, y = (window.left + x) * self._scale, (window.top + y) * self._scale
        return Match(best_cost / elsewhere, self._shape, x, y)
