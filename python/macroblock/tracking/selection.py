"""Choosing an object: a box is cut into uniform regions, which are picked and cut further."""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from macroblock import _core
from macroblock.errors import InputError, SettingError
from macroblock.media.frame import Frame
from macroblock.tracking.annotations import (
    BoxLike,
    check_size,
    checked_box,
    checked_labels,
    is_within,
)
from macroblock.tracking.geometry import Box, Mask, Window, gradient
from macroblock.tracking.segmentation import guess_object

Regions = NDArray[np.int32]

BLOCKS_ACROSS = 80
"""The blocks that are classified, along the side of a square box."""
UNIFORM_SHARE = 0.35
"""The share of the blocks, those of least gradient, that count as uniform."""
BLOCKS_PER_SEED = 8
"""A square of this many blocks that has no uniform one is seeded at its flattest."""


class Selection:
    """The regions of a box in a frame, and which of them are the object.

    At first that is a best guess, which the frame before or after improves as `neighbour`; or it
    is `mask`, which has the frame's size. Points are (x, y), in pixels of the frame.
    """

    def __init__(
        self,
        frame: Frame,
        box: BoxLike,
        *,
        mask: NDArray[np.bool_] | None = None,
        neighbour: Frame | None = None,
    ) -> None:
        if not isinstance(frame, Frame):
            raise InputError(f"a selection is made in a Frame, not in a {type(frame).__name__}")
        self._shape = frame.y.shape
        self.box = checked_box(box, self._shape)
        if mask is None:
            self._picked = guess_object(frame, self.box, neighbour)
        else:
            given = checked_labels(mask, may_be_empty=True)
            check_size(given, self._shape)
            self._picked = given[self.box.slices] != 0
        self._heights = gradient(_core.box_mean(Window(*self.box, 1).colours(frame), 1))
        self._regions = _uniform_regions(self._heights, self._picked)

    @property
    def regions(self) -> Regions:
        """Each pixel's region, from 1; 0 outside the box."""
        regions = np.zeros(self._shape, np.int32)
        regions[self.box.slices] = self._regions
        return regions

    @property
    def mask(self) -> Mask:
        """A mask of the object, the size of the whole frame."""
        mask = np.zeros(self._shape, np.bool_)
        mask[self.box.slices] = self._picked
        return mask

    def pick(self, x: float, y: float) -> None:
        """Adds the region at this point to the object."""
        self._picked[self._region_at(x, y)] = True

    def drop(self, x: float, y: float) -> None:
        """Takes the region at this point from the object."""
        self._picked[self._region_at(x, y)] = False

    def clear(self) -> None:
        self._picked[:] = False

    def cut(self, points: Iterable[tuple[float, float]]) -> int:
        """Splits each region that a line through these points crosses from side to side.

        Returns the number of regions gained. The pieces stay picked or not, as they were.
        """
        line = self._line([self._in_box(*_pair(point)) for point in points])
        before = count = int(self._regions.max())
        for number in np.unique(self._regions[line]):
            region = self._regions == number
            pieces = _core.components((region & ~line).view(np.uint8))
            if pieces.max() > 1:
                pieces = _core.watershed(self._heights, np.where(region, pieces, np.int32(-1)))
                self._regions[pieces > 1] = pieces[pieces > 1] + (count - 1)
                count += int(pieces.max()) - 1
        return count - before

    def _in_box(self, x: float, y: float) -> tuple[int, int]:
        if not all(is_within(n, 2**16) for n in (x, y)):
            raise SettingError(f"the place is ({x!r}, {y!r}); it must be two numbers of pixels")
        return math.floor(x) - self.box.x, math.floor(y) - self.box.y

    def _region_at(self, x: float, y: float) -> Mask:
        column, row = self._in_box(x, y)
        if not (0 <= column < self.box.width and 0 <= row < self.box.height):
            raise SettingError(f"({x:g}, {y:g}) is outside the box {tuple(self.box)}")
        region: Mask = self._regions == self._regions[row, column]
        return region

    def _line(self, points: list[tuple[int, int]]) -> Mask:
        if len(points) < 2:
            raise SettingError(f"a cut needs two places or more, and was given {len(points)}")
        line = np.zeros(self._regions.shape, np.bool_)
        for start, end in pairwise(np.array(points)):
            steps = np.abs(end - start).max() + 1
            x, y = np.rint(np.linspace(start, end, steps)).astype(int).T
            inside = (x >= 0) & (x < self.box.width) & (y >= 0) & (y < self.box.height)
            line[y[inside], x[inside]] = True
        return line


def _pair(point: object) -> tuple[float, float]:
    parts = tuple(point) if isinstance(point, Iterable) else ()
    if len(parts) != 2:
        raise SettingError(f"a cut goes through places (x, y), and {point!r} is not one")
    return parts


def _uniform_regions(heights: NDArray[np.uint8], mask: Mask) -> Regions:
    """Grows regions by watershed from blocks of little gradient, on each side of the outline."""
    height, width = heights.shape
    side = max(2, round(math.sqrt(heights.size) / BLOCKS_ACROSS))
    blocks = Window.over(Box(0, 0, width, height), side)
    roughness = _core.window((heights,), blocks)[0]
    uniform = roughness <= np.quantile(roughness, UNIFORM_SHARE, method="lower")
    for top in range(0, blocks.height, BLOCKS_PER_SEED):
        for left in range(0, blocks.width, BLOCKS_PER_SEED):
            square = Box(left, top, BLOCKS_PER_SEED, BLOCKS_PER_SEED).slices
            uniform[square].flat[roughness[square].argmin()] = True
    seeded = uniform.repeat(side, 0).repeat(side, 1)[:height, :width]
    sides = mask.astype(np.uint8) + 1
    seeds = _core.components(sides * seeded)
    seeds[np.bincount(seeds.ravel())[seeds] < side * side] = 0
    regions = np.zeros(heights.shape, np.int32)
    for part in (mask, ~mask):
        regions[part] = _core.watershed(heights, np.where(part, seeds, np.int32(-1)))[part]
    unreached = _core.components(sides * (regions == 0))
    regions = np.where(unreached, unreached + regions.max(), regions)
    # The regions are renumbered without gaps.
    numbers = np.cumsum(np.bincount(regions.ravel()) > 0, dtype=np.int32)
    return numbers[regions]
