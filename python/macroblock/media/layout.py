"""The geometry of frames: turns them upright, and fits them to one size and format."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from macroblock.media.frame import UNSPECIFIED, Chroma, Colour, Frame, Ratio, chroma_shape

# Shapes this close are stretched, not given bars: 720 against 704 columns, 1088 against 1080 rows.
SHAPE_TOLERANCE = 0.03
_BLACK = 16, 128, 128


@dataclass(frozen=True)
class Layout:
    """What all frames of a fixed-size output share."""

    width: int
    height: int
    chroma: Chroma
    sample_aspect: Ratio
    colour: Colour

    @staticmethod
    def of(frame: Frame) -> "Layout":
        return Layout(frame.width, frame.height, frame.chroma, frame.sample_aspect, frame.colour)

    @property
    def display_aspect(self) -> Fraction:
        return Fraction(*self.sample_aspect) * self.width / self.height

    def __str__(self) -> str:
        return f"{self.width}x{self.height} {':'.join(self.chroma)}"


@dataclass(frozen=True)
class Footage:
    """The video that an encoder is to be made for."""

    layout: Layout
    rate: Fraction
    interlaced: bool = False
    top_field_first: bool = True
    start: float = 0.0
    """The time of its first frame."""


@dataclass(frozen=True)
class Orientation:
    """How to turn a stored picture upright: swap rows with columns, then step through each."""

    transpose: bool
    row_step: int
    column_step: int

    @staticmethod
    def from_display_matrix(matrix: bytes) -> "Orientation | None":
        """The nearest quarter turn, or None if the picture is upright already."""
        # ISO 14496-12 6.2.2: the point (p, q) is shown at (a*p + c*q, b*p + d*q).
        a, b, _, c, d = np.frombuffer(matrix, np.int32)[:5].tolist()
        transpose = abs(b) > abs(a)
        down, across = (b, c) if transpose else (d, a)
        turn = Orientation(transpose, -1 if down < 0 else 1, -1 if across < 0 else 1)
        return None if turn == Orientation(False, 1, 1) else turn

    def view(self, grid: NDArray[Any]) -> NDArray[Any]:
        return (grid.T if self.transpose else grid)[:: self.row_step, :: self.column_step]

    def apply(self, frame: Frame) -> Frame:
        chroma = frame.chroma
        if self.transpose and chroma == "422":  # On its side it would be 4:4:0.
            frame = with_chroma(frame, "444")
        y, u, v = (np.ascontiguousarray(self.view(plane)) for plane in frame.planes)
        turned = replace(frame, y=y, u=u, v=v)
        if self.transpose:
            turned.sample_aspect = frame.sample_aspect[1], frame.sample_aspect[0]
            turned.interlaced = False
        elif self.row_step < 0 and frame.interlaced and frame.height % 2 == 0:
            turned.top_field_first = not frame.top_field_first
        return with_chroma(turned, chroma)


def with_chroma(frame: Frame, chroma: Chroma) -> Frame:
    if frame.u.shape == chroma_shape(frame.height, frame.width, chroma):
        return frame
    from macroblock.media.conversion import resample

    return resample(frame, frame.width, frame.height, chroma, frame.matrix)


def fit(frame: Frame, layout: Layout) -> Frame:
    """The frame in that layout: scaled, with black bars if its shape is another."""
    own = Layout.of(frame)
    if own == layout:
        return frame
    from macroblock.media.conversion import resample, same_matrix

    matrix = frame.matrix
    if layout.colour[2] != UNSPECIFIED and not same_matrix(layout.colour[2], matrix):
        matrix = layout.colour[2]
    width, height = _inner_size(own, layout)
    if (width, height, layout.chroma, matrix) != (own.width, own.height, own.chroma, frame.matrix):
        frame = resample(frame, width, height, layout.chroma, matrix)
    if (width, height) == (layout.width, layout.height):
        return frame
    return _padded(frame, layout)


def _padded(frame: Frame, layout: Layout) -> Frame:
    """A single added row or column repeats the edge. More are black bars."""
    spare_rows = layout.height - frame.height
    spare_columns = layout.width - frame.width
    # The bars above and on the left are rounded so that the fields and the chroma stay in step.
    top = spare_rows // 8 * 4
    left = spare_columns // 4 * 2
    corners = [(top, left), *[chroma_shape(top, left, layout.chroma)] * 2]
    outer = layout.height, layout.width
    shapes = [outer, *[chroma_shape(*outer, layout.chroma)] * 2]
    planes = []
    for plane, corner, shape, black in zip(frame.planes, corners, shapes, _BLACK, strict=True):
        sides = zip(corner, shape, plane.shape, strict=True)
        pads = [(before, whole - used - before) for before, whole, used in sides]
        if spare_rows <= 1 and spare_columns <= 1:
            planes.append(np.pad(plane, pads, "edge"))
        else:
            planes.append(np.pad(plane, pads, constant_values=black))
    return replace(frame, y=planes[0], u=planes[1], v=planes[2])


def _inner_size(own: Layout, layout: Layout) -> tuple[int, int]:
    """The size at which the picture keeps its shape inside the layout."""
    wider = own.display_aspect / layout.display_aspect
    growth = {layout.width - own.width, layout.height - own.height}
    if growth <= {0, 1} and own.sample_aspect == layout.sample_aspect:
        return own.width, own.height
    if abs(wider - 1) <= SHAPE_TOLERANCE:
        return layout.width, layout.height
    if wider > 1:
        return layout.width, min(layout.height, max(4, round(layout.height / wider / 4) * 4))
    return min(layout.width, max(2, round(layout.width * wider / 2) * 2)), layout.height
