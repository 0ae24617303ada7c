"""Matches a recogniser's boxes to an object, and counts the votes of the object's views."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from macroblock.detection.labels.recogniser import Recogniser, label_of
from macroblock.detection.results import Box, Detection, Sighting
from macroblock.media.frame import Frame

MAX_VIEWS = 3
"""The recogniser sees at most this many crops of an object, each from another part of its life."""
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
class Vote:
    label: str
    class_name: str
    confidence: float
    fit: float


def vote_on(recogniser: Recogniser, frame: Frame, place: Box) -> Vote | None:
    """Shows the recogniser an object's surroundings, and returns what it takes the object for."""
    image, left, top = _crop(frame, place)
    target = place.x - left, place.y - top, place.width, place.height
    seen = [
        (Vote(label, name.lower(), float(confidence), overlap(box, target)), box)
        for name, confidence, box in recogniser.recognise(image)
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


def view_of(box: Box, detection: Detection) -> View:
    width, height = detection.size
    is_cut = min(box.x, box.y, width - box.x - box.width, height - box.y - box.height) <= 0
    is_crowded = sum(overlap(box, other.box) > 0 for other in detection.objects) > 1
    return View(detection.time, box, 0.5 ** (is_cut + is_crowded + detection.damaged))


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


def is_settled(votes: list[Vote | None]) -> bool:
    """Whether the one view so far is sure, or the two so far agree."""
    first, *others = votes
    if first is None:
        return False
    if others:
        return all(vote and vote.label == first.label for vote in others)
    return first.confidence >= _SURE_CONFIDENCE and first.fit >= _SURE_FIT


def count_votes(sighting: Sighting, votes: list[Vote | None]) -> None:
    """Gives the sighting a label, if the votes agree on one."""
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
