"""Fits frames to an output of one size and format."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from macroblock.media.frame import UNSPECIFIED, Chroma, Colour, Frame, Ratio, chroma_shape

# Shapes this close are stretched, not given bars: 720 against 704 columns, 1088 against 1080 rows.
_SHAPE_TOLERANCE = 0.03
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
    # A single added row or column repeats the edge. Bars keep the fields and chroma in step.
    extend = layout.width - width <= 1 and layout.height - height <= 1
    top, left = (layout.height - height) // 8 * 4, (layout.width - width) // 4 * 2
    corners = [(top, left), *[chroma_shape(top, left, layout.chroma)] * 2]
    outer = layout.height, layout.width
    shapes = [outer, *[chroma_shape(*outer, layout.chroma)] * 2]
    planes = []
    for plane, corner, shape, black in zip(frame.planes, corners, shapes, _BLACK, strict=True):
        pads = [(at, n - used - at) for at, n, used in zip(corner, shape, plane.shape, strict=True)]
        planes.append(
            np.pad(plane, pads, "edge") if extend else np.pad(plane, pads, constant_values=black)
        )
    return replace(frame, y=planes[0], u=planes[1], v=planes[2])


def _inner_size(own: Layout, layout: Layout) -> tuple[int, int]:
    wider = own.display_aspect / layout.display_aspect
    growth = {layout.width - own.width, layout.height - own.height}
    if growth <= {0, 1} and own.sample_aspect == layout.sample_aspect:
        return own.width, own.height
    if abs(wider - 1) <= _SHAPE_TOLERANCE:
        return layout.width, layout.height
    if wider > 1:
        return layout.width, min(layout.height, max(4, round(layout.height / wider / 4) * 4))
    return min(layout.width, max(2, round(layout.width * wider / 2) * 2)), layout.height
