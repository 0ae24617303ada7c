"""What the transcoder and the muxer need of an encoder, whatever its codec."""

from fractions import Fraction
from typing import Protocol

from macroblock._core import Packet
from macroblock.errors import InputError
from macroblock.media.frame import Frame, Plane
from macroblock.media.layout import Layout, with_chroma


class Encoder(Protocol):
    @property
    def layout(self) -> Layout:
        """Of the frames that it takes."""

    @property
    def fps(self) -> Fraction:
        """The frames that it takes for each second."""

    @property
    def tick(self) -> Fraction:
        """Seconds in the unit of its packets' times."""

    def encode(self, frame: Frame, *, key: bool = False) -> list[Packet]: ...

    def flush(self) -> list[Packet]: ...


def planes_for(frame: Frame, layout: Layout) -> tuple[Plane, Plane, Plane]:
    """A frame's planes for an encoder, with the chroma resampled if it must be."""
    if not isinstance(frame, Frame):
        raise InputError(f"an encoder takes a Frame, not a {type(frame).__name__}")
    if frame.y.shape != (layout.height, layout.width):
        raise InputError(
            f"the frame is {frame.width}x{frame.height}, "
            f"and the encoder was made for {layout.width}x{layout.height}"
        )
    return with_chroma(frame, layout.chroma).planes
