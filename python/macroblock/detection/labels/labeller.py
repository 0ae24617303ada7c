"""Picks each object's best views, matches a recogniser's boxes to the object, and votes."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from statistics import median_high

import numpy as np
from numpy.typing import NDArray

from macroblock.detection.labels.recogniser import Recogniser, label_of
from macroblock.detection.results import Box, Detection, Event, Sighting
from macroblock.media.frame import Frame

MAX_VIEWS = 3
"""The recogniser sees at most this many crops of an object, each from another part of its life."""
# An object's candidate views are halved whenever there are more than this.
_MAX_CANDIDATES = 64
# A crop's side is this many times the object's longer side, and at least this many pixels.
_CONTEXT = 2.0
_MIN_CROP_SIDE = 96
# A recognition is of the object if their boxes have this intersection over union.
_MIN_FIT = 0.15
# A recognition is inside an object if this share of its box is.
_INSIDE = 0.7
_MIN_CONFIDENCE = 0.5
# One view is enough if its recognition is this confident, and fits this well.
_SURE_CONFIDENCE = 0.85
_SURE_FIT = 0.35
# A label needs this share of the weight of the votes, and this mean confidence over all views.
_MAJORITY = 2 / 3
_MIN_MEAN_CONFIDENCE = 0.3
_RIDDEN = ("bicycle", "motorcycle", "motorbike", "horse")


@dataclass(frozen=True)
class View:
    """An object in one frame."""

    time: float
    box: Box
    clarity: float
    """This is 1, less for touching the picture's edge, for another object, or for damage."""


@dataclass(frozen=True)
class _Vote:
    label: str
    class_name: str
    confidence: float
    fit: float


@dataclass
class _Candidates:
    """Every `stride`-th view of one object, so that memory is bounded however long it stays."""

    views: list[View] = field(default_factory=list)
    stride: int = 1
    count: int = 0

    def best(self) -> list[View]:
        """Returns the best view from each part of the object's life, the best first."""
        # A box far above the usual size has mostly taken in a shadow or a neighbour.
        areas = sorted(view.box.area for view in self.views)
        ideal = median_high(areas[len(areas) // 2 :])

        def merit(view: View) -> float:
            return view.clarity * min(view.box.area / ideal, ideal / view.box.area)

        limits = [len(self.views) * part // MAX_VIEWS for part in range(MAX_VIEWS + 1)]
        parts = [self.views[first:last] for first, last in pairwise(limits) if first < last]
        return sorted((max(part, key=merit) for part in parts), key=merit, reverse=True)


class Labeller:
    """Labels events as they finish. `frame_at` returns the frame that is shown at a time."""

    def __init__(self, recogniser: Recogniser, frame_at: Callable[[float], Frame]) -> None:
        self._recogniser = recogniser
        self._frame_at = frame_at
        self._candidates: dict[int, _Candidates] = defaultdict(_Candidates)

    def labelling(self, detections: Iterable[Detection]) -> Iterator[Detection]:
        """Passes detections on. An event is labelled before the first one after it is yielded."""
        event = None
        for detection in detections:
            if event and detection.event is not event:
                self._label(event)
            event = detection.event
            if event:
                self._note_views(detection, event)
            yield detection
        if event:
            self._label(event)

    def _note_views(self, detection: Detection, event: Event) -> None:
        for moving in detection.objects:
            if moving.id not in event.objects:
                continue
            candidates = self._candidates[moving.id]
            if candidates.count % candidates.stride == 0:
                view = View(detection.time, moving.box, _clarity(moving.box, detection))
                candidates.views.append(view)
                if len(candidates.views) > _MAX_CANDIDATES:
                    candidates.views = candidates.views[::2]
                    candidates.stride *= 2
            candidates.count += 1

    def _label(self, event: Event) -> None:
        """Works in rounds, each in order of time, so that the decoder mostly moves forwards."""
        waiting = {number: each.best() for number, each in self._candidates.items()}
        self._candidates.clear()
        votes: dict[int, list[_Vote | None]] = defaultdict(list)
        while waiting:
            for number in sorted(waiting, key=lambda number: waiting[number][0].time):
                votes[number].append(self._look(waiting[number].pop(0)))
                if not waiting[number] or _is_settled(votes[number]):
                    del waiting[number]
        for number, cast_votes in votes.items():
            _count_votes(event.objects[number], cast_votes)

    def _look(self, view: View) -> _Vote | None:
        image, left, top = _crop(self._frame_at(view.time), view.box)
        target = view.box.x - left, view.box.y - top, view.box.width, view.box.height
        seen = [
            (_Vote(label, name.lower(), float(confidence), overlap(box, target)), box)
            for name, confidence, box in self._recogniser.recognise(image)
            if (label := label_of(name)) and confidence >= _MIN_CONFIDENCE
        ]
        # Cars that touch, or people, are one object. Those inside its box then count together.
        inside = [v for v, box in seen if _intersection(box, target) > _INSIDE * box[2] * box[3]]
        votes = [vote for vote, _ in seen if vote.fit >= _MIN_FIT]
        for vote in inside:
            together = sum(other.fit for other in inside if other.label == vote.label)
            if vote.fit < _MIN_FIT <= together:
                votes.append(replace(vote, fit=_MIN_FIT))
        votes.sort(key=lambda vote: vote.confidence * vote.fit, reverse=True)
        if votes and votes[0].class_name in _RIDDEN:  # The rider matters more than the mount.
            votes.sort(key=lambda vote: vote.label != "person")
        return votes[0] if votes else None


def keep_only(event: Event, labels: frozenset[str] | None) -> bool:
    """Removes the objects that have other labels, and says whether any is left."""
    if labels is not None:
        event.objects = {n: each for n, each in event.objects.items() if each.label in labels}
    return bool(event.objects)


def overlap(first: Iterable[float], second: Iterable[float]) -> float:
    """Returns the intersection over union of two boxes, each a left, top, width and height."""
    common = _intersection(first, second)
    areas = sum(width * height for _, _, width, height in (first, second))
    return float(common / (areas - common)) if common else 0.0


def _intersection(first: Iterable[float], second: Iterable[float]) -> float:
    (x0, y0, width0, height0), (x1, y1, width1, height1) = first, second
    width = min(x0 + width0, x1 + width1) - max(x0, x1)
    height = min(y0 + height0, y1 + height1) - max(y0, y1)
    return width * height if width > 0 and height > 0 else 0.0


def _clarity(box: Box, detection: Detection) -> float:
    width, height = detection.size
    is_cut = min(box.x, box.y, width - box.x - box.width, height - box.y - box.height) <= 0
    is_crowded = sum(overlap(box, other.box) > 0 for other in detection.objects) > 1
    return 0.5 ** (is_cut + is_crowded + detection.damaged)


def _crop(frame: Frame, box: Box) -> tuple[NDArray[np.uint8], int, int]:
    """Returns the RGB of a box and its surroundings, with the crop's left and top.

    The crop is square on a display, so that a recogniser may stretch it to a square.
    """
    pixel_shape = frame.sample_aspect[0] / frame.sample_aspect[1]
    side = max(_MIN_CROP_SIDE, _CONTEXT * max(box.width * pixel_shape, box.height))
    width = min(frame.width, round(side / pixel_shape))
    height = min(frame.height, round(side))
    left = min(max(0, box.x + (box.width - width) // 2), frame.width - width)
    top = min(max(0, box.y + (box.height - height) // 2), frame.height - height)
    return np.ascontiguousarray(frame.to_rgb()[top : top + height, left : left + width]), left, top


def _is_settled(votes: list[_Vote | None]) -> bool:
    """Whether the one view so far is sure, or the two so far agree."""
    first, *others = votes
    if first is None:
        return False
    if others:
        return all(vote and vote.label == first.label for vote in others)
    return first.confidence >= _SURE_CONFIDENCE and first.fit >= _SURE_FIT


def _count_votes(sighting: Sighting, votes: list[_Vote | None]) -> None:
    weights: dict[str, float] = defaultdict(float)
    for vote in filter(None, votes):
        weights[vote.label] += vote.confidence * vote.fit
    if not weights or max(weights.values()) < _MAJORITY * sum(weights.values()):
        return
    label = max(weights, key=weights.__getitem__)
    agreeing = [vote for vote in votes if vote and vote.label == label]
    confidence = sum(vote.confidence for vote in agreeing) / len(votes)
    if confidence >= _MIN_MEAN_CONFIDENCE:
        sighting.label = label
        sighting.confidence = confidence
        sighting.class_name = max(agreeing, key=lambda vote: vote.confidence * vote.fit).class_name
