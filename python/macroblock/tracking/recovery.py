"""Finds an object again, by how it looked when it was last whole."""

import math
from dataclasses import dataclass

import numpy as np

from macroblock import _core
from macroblock.media.frame import Frame
from macroblock.tracking import tuning
from macroblock.tracking.geometry import Box, Floats, Mask, Pair, Window
from macroblock.tracking.outline import LARGEST_SCALE

_SAME_PLACE = 5
"""Matches within this many cells of each other are one."""


@dataclass(frozen=True, slots=True)
class Match:
    doubt: float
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
        window = Window.over(box, min(LARGEST_SCALE, max(1, round(math.sqrt(cells)))))
        self.centre, self._scale = box.centre, window.scale
        self._shape = mask[window.pixels.slices].copy()
        weights = window.shares(mask)
        weights *= weights > 0.6 * weights.max()
        self._planes: Floats = np.concatenate([window.colours(frame), weights / weights.sum()])

    def find(self, frame: Frame, places: list[Pair]) -> Match | None:
        """The best match around these places, if it is both close and distinct."""
        _, height, width = self._planes.shape
        (left, top), (right, bottom) = np.min(places, axis=0), np.max(places, axis=0)
        span = Box(int(left), int(top), int(right - left), int(bottom - top))
        reach = max(tuning.SEARCH_RADIUS, width, height) * self._scale
        window = Window.over(span.grown(reach, frame.y.shape), self._scale)
        if window.width < width or window.height < height:
            return None
        costs = _core.template_costs(window.colours(frame), self._planes)[0]
        y, x = divmod(int(costs.argmin()), costs.shape[1])
        least = float(costs[y, x])
        costs[Box(x, y, 1, 1).grown(_SAME_PLACE, costs.shape).slices] = np.inf
        elsewhere = float(costs.min())
        if least >= min(tuning.WORST_MATCH, tuning.DISTINCT_MATCH * elsewhere):
            return None
        x, y = (window.left + x) * self._scale, (window.top + y) * self._scale
        return Match(least / elsewhere, self._shape, x, y)
