"""Boxes of pixels, windows of cells, and the plain operations on masks."""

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
    def centre(self) -> Pair:
        return self.x + self.width / 2, self.y + self.height / 2

    def grown(self, margin: int, shape: tuple[int, ...]) -> "Box":
        """Wider on each side, as far as an array of this shape reaches."""
        x, y = max(0, self.x - margin), max(0, self.y - margin)
        right = min(shape[1], self.x + self.width + margin)
        return Box(x, y, right - x, min(shape[0], self.y + self.height + margin) - y)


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
        right, bottom = -(-(box.x + box.width) // scale), -(-(box.y + box.height) // scale)
        return Window(left, top, right - left, bottom - top, scale)

    @property
    def cells(self) -> Box:
        return Box(*self[:4])

    @property
    def pixels(self) -> Box:
        """It may overhang the picture."""
        return Box(*(self.scale * side for side in self[:4]))

    def colours(self, frame: Frame) -> Floats:
        """Planes of Y, Cb and Cr."""
        return _core.window(frame.planes, self)

    def shares(self, mask: Mask) -> Floats:
        """One plane: how much of each cell a mask of the whole picture covers."""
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
    """True within a square of this radius around each true pixel."""
    grown: Mask = _core.box_mean(mask.astype(np.float32)[None], radius)[0] > 0
    return grown


def outline_of(labels: Labels) -> Mask:
    """The pixels of objects that touch the background or another object."""
    edge = np.zeros(labels.shape, np.bool_)
    down, across = labels[1:] != labels[:-1], labels[:, 1:] != labels[:, :-1]
    edge[1:] |= down
    edge[:-1] |= down
    edge[:, 1:] |= across
    edge[:, :-1] |= across
    edge &= labels != 0
    return edge


def gradient(colours: Floats) -> NDArray[np.uint8]:
    """How steeply the colour changes at each cell: the heights for a watershed."""
    padded = np.pad(colours, ((0, 0), (1, 1), (1, 1)), "edge")
    across = padded[:, 1:-1, 2:] - padded[:, 1:-1, :-2]
    down = padded[:, 2:, 1:-1] - padded[:, :-2, 1:-1]
    y, u, v = across * across + down * down
    return np.asarray(np.minimum(np.sqrt(y + 4 * (u + v)), 255), np.uint8)
