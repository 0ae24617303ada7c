"""Polygons, and the blocks that they cover."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from macroblock.detection.results import Box, Mask
from macroblock.errors import SettingError

Polygon: TypeAlias = Sequence[Sequence[float]]
"""Corners as (x, y): in pixels, or in shares of the width and height if none is over 1."""

MAX_CORNERS = 1000
_MAX_COORDINATE = 100_000
# An object is in a zone that reaches its core: its box, less this share at each side and at the
# top. So a person is in a zone once their feet are, and a larger zone never holds less.
_MARGIN = 0.3


def checked_polygon(name: str, polygon: Any) -> Polygon:
    try:
        corners = [(x, y) for x, y in polygon]
    except (TypeError, ValueError):
        raise SettingError(f"{name} must be a list of (x, y) corners") from None
    if not 3 <= len(corners) <= MAX_CORNERS:
        raise SettingError(f"{name} has {len(corners)} corners; it must have 3 to {MAX_CORNERS:,}")
    for value in (value for corner in corners for value in corner):
        if not isinstance(value, Real) or not -_MAX_COORDINATE <= float(value) <= _MAX_COORDINATE:
            raise SettingError(
                f"{name} has the coordinate {value!r}; "
                f"it must be a number from -{_MAX_COORDINATE:,} to {_MAX_COORDINATE:,}"
            )
    return [(float(x), float(y)) for x, y in corners]


def in_pixels(polygon: Polygon, size: tuple[int, int]) -> list[tuple[float, float]]:
    is_shares = all(value <= 1 for corner in polygon for value in corner)
    x_scale, y_scale = size if is_shares else (1, 1)
    return [(x * x_scale, y * y_scale) for x, y in polygon]


def blocks_inside(
    name: str, polygon: Polygon, size: tuple[int, int], shape: tuple[int, int]
) -> Mask:
    """Finds the blocks whose centres lie in a polygon, by the even-odd rule."""
    corners = in_pixels(polygon, size)
    # A block that the picture's edge cuts is judged by what is left of it.
    width, height = size
    y = np.minimum(8 * np.arange(shape[0]) + 4, height - 0.5)
    x = np.minimum(8 * np.arange(shape[1]) + 4, width - 0.5)
    inside = np.zeros(shape, bool)
    for (x0, y0), (x1, y1) in zip(corners, [*corners[1:], corners[0]], strict=True):
        rows = (y0 <= y) != (y1 <= y)
        if rows.any():
            inside[rows] ^= x < (x0 + (y[rows, None] - y0) / (y1 - y0) * (x1 - x0))
    if not inside.any():
        raise SettingError(f"{name} covers no 8x8 block of the {width}x{height} picture")
    return inside


class Zones:
    """The named zones and the motion masks of a picture of one size."""

    def __init__(
        self,
        zones: Mapping[str, Polygon],
        ignore: Iterable[Polygon],
        size: tuple[int, int],
        shape: tuple[int, int],
    ) -> None:
        self.ignored: Mask = np.zeros(shape, bool)
        for number, polygon in enumerate(ignore, 1):
            self.ignored |= blocks_inside(f"ignored polygon {number}", polygon, size, shape)
        self._masks = {
            name: blocks_inside(f"zone {name!r}", polygon, size, shape)
            for name, polygon in zones.items()
        }

    def containing(self, box: Box) -> tuple[str, ...]:
        x, y, width, height = box
        columns = slice(int(x + _MARGIN * width) // 8, math.ceil((x + (1 - _MARGIN) * width) / 8))
        rows = slice(int(y + _MARGIN * height) // 8, math.ceil((y + height - 4) / 8))
        rows = slice(rows.start, max(rows.stop, rows.start + 1))
        return tuple(name for name, mask in self._masks.items() if mask[rows, columns].any())
