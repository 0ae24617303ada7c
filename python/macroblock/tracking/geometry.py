"""Boxes of pixels, windows of cells, and the plain operations on masks."""

from math import ceil
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from macroblock import _core
from macroblock.media.frame import Frame

Floats: TypeAlias = NDArray[np.float32]
Mask: TypeAlias = NDArray[np.bool_]
Labels: TypeAlias = NDArray[np.uint8]
"""An object's number at each pixel; 0 for the background."""
Pair: TypeAlias = tuple[float, float]


class Box(NamedTuple):
    x: int
    y: int
    width: int
    height: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.y, self.y + self.height), slice(self.x, self.x + self.width)

    @property
    def area(self) -> int:
        return self.width * self.height

    @property
    def centre(self) -> Pair:
        return self.x + self.width / 2, self.y + self.height / 2

    def grown(self, margin: int, shape: tuple[int, ...]) -> "Box":
        """Returns the box with a margin on each side, clipped to an array of this shape."""
        x, y = max(0, self.x - margin), max(0, self.y - margin)
        right = min(shape[1], self.x + self.width + margin)
        bottom = min(shape[0], self.y + self.height + margin)
        return Box(x, y, right - x, bottom - y)


class Window(NamedTuple):
    """A rectangle of cells, each of which is `scale` pixels square."""

    left: int
    top: int
    width: int
    height: int
    scale: int

    @staticmethod
    def over(box: Box, scale: int) -> "Window":
        left, top = box.x // scale, box.y // scale
        right, bottom = ceil((box.x + box.width) / scale), ceil((box.y + box.height) / scale)
        return Window(left, top, right - left, bottom - top, scale)

    @property
    def cells(self) -> Box:
        return Box(self.left, self.top, self.width, self.height)

    @property
    def pixels(self) -> Box:
        """The window in pixels, which may overhang the picture."""
        return Box(*(self.scale * side for side in self.cells))

    def colours(self, frame: Frame) -> Floats:
        """Returns each cell's mean colour, as planes of Y, Cb and Cr."""
        return _core.window(frame.planes, self)

    def shares(self, mask: Mask) -> Floats:
        """Returns one plane: how much of each cell a mask of the whole picture covers."""
        return _core.window((mask.view(np.uint8),), self)


def bounding_box(mask: Mask) -> Box | None:
    rows = np.flatnonzero(mask.any(axis=1))
    if not len(rows):
        return None
    top, bottom = int(rows[0]), int(rows[-1]) + 1
    columns = np.flatnonzero(mask[top:bottom].any(axis=0))
    return Box(int(columns[0]), top, int(columns[-1] - columns[0]) + 1, bottom - top)


def numbers_in(labels: Labels) -> list[int]:
    return [int(number) for number in np.flatnonzero(np.bincount(labels[labels != 0]))]


def dilated(mask: Mask, radius: int) -> Mask:
    """Grows each true pixel into a square of this radius."""
    grown: Mask = _core.box_mean(mask.astype(np.float32)[None], radius)[0] > 0
    return grown


def outline_of(labels: Labels) -> Mask:
    """Finds the pixels of objects that touch the background or another object."""
    edge = np.zeros(labels.shape, np.bool_)
    down, across = labels[1:] != labels[:-1], labels[:, 1:] != labels[:, :-1]
    edge[1:] |= down
    edge[:-1] |= down
    edge[:, 1:] |= across
    edge[:, :-1] |= across
    edge &= labels != 0
    return edge


def gradient(colours: Floats) -> NDArray[np.uint8]:
    """Measures how steeply the colour changes at each cell, as heights for a watershed."""
    padded = np.pad(colours, ((0, 0), (1, 1), (1, 1)), "edge")
    across = padded[:, 1:-1, 2:] - padded[:, 1:-1, :-2]
    down = padded[:, 2:, 1:-1] - padded[:, :-2, 1:-1]
    y, u, v = across * across + down * down
    return np.asarray(np.minimum(np.sqrt(y + 4 * (u + v)), 255), np.uint8)
