"""How far a tracked mask can be trusted, judged by its likeness to the mask that the user gave.

A mask that has slipped onto other things takes on other colours, changes in area, falls into pieces
and fills less of its box. The measure needs only the frame and the labels, so it suits any method.
"""

import math
from dataclasses import dataclass

import numpy as np

from macroblock import _core
from macroblock.media.frame import Frame
from macroblock.tracking.geometry import Box, Floats, Labels, Window
from macroblock.tracking.layers.outline import MAX_SCALE

LOST_BELOW = 0.4
FOUND_ABOVE = 0.55
"""This is above LOST_BELOW, so that a confidence that wavers gives one loss and not many."""
REASON = "its mask no longer looks like it; it is partly hidden, or has spread onto other things"
# Each frame replaces this share of the confidence, so that one poor frame is no loss.
_RATE = 0.3
# An object that comes or goes keeps its shape. While a mask does, to this degree, the area that is
# expected of it follows its own at this rate.
_SAME_SHAPE = 0.8
_AREA_RATE = 0.05
# A mask is measured at the scale at which it has about this many cells.
_CELLS = 800


@dataclass(frozen=True)
class _Appearance:
    histogram: Floats
    """The share of the mask in each bin of colour."""
    largest_piece: float
    """The share of the mask that is in its largest connected piece."""
    fill: float
    """The share of its bounding box that the mask covers."""
    touches_edge: bool

    @staticmethod
    def of(frame: Frame, labels: Labels, number: int, box: Box, area: int) -> "_Appearance":
        scale = min(MAX_SCALE, max(1, round(math.sqrt(area / _CELLS))))
        window = Window.over(box, scale)
        shares = window._replace(left=0, top=0).shares(labels[window.pixels.slices] == number)
        histogram = _core.colour_histogram(window.colours(frame), shares)
        cells = shares[0] >= shares.max() / 2
        pieces = np.bincount(_core.components(cells.view(np.uint8)).ravel())[1:]
        return _Appearance(
            histogram / histogram.sum(),
            float(pieces.max() / pieces.sum()),
            area / box.area,
            touches_edge=box.grown(1, labels.shape).area < (box.width + 2) * (box.height + 2),
        )


class Confidence:
    """The confidence in one object's mask, from 0 to 1. It starts at 1, with the given mask."""

    def __init__(self, frame: Frame, labels: Labels, number: int, box: Box, area: int) -> None:
        self.value = 1.0
        self._number = number
        self._expected_area = float(area)
        self._given = _Appearance.of(frame, labels, number, box, area)

    def update(self, frame: Frame, labels: Labels, box: Box, area: int) -> None:
        given = self._given
        now = _Appearance.of(frame, labels, self._number, box, area)
        # This is the Bhattacharyya coefficient of the two histograms.
        colours = min(1.0, float(np.sqrt(now.histogram * given.histogram).sum()))
        size = min(area, self._expected_area) / max(area, self._expected_area)
        smaller = now if area < self._expected_area else given
        if smaller.touches_edge:
            size = 1.0  # The rest of the object may be outside the picture.
        wholeness = min(1.0, now.largest_piece / given.largest_piece)
        fill = min(1.0, now.fill / given.fill)
        if size > 1 / 2 and wholeness * fill > _SAME_SHAPE:
            self._expected_area += _AREA_RATE * (area - self._expected_area)
        # The three measures of shape partly repeat each other, and so count for half.
        self.value += _RATE * (colours * math.sqrt(size * wholeness * fill) - self.value)
