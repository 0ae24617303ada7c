"""What the transcoder and the muxer need of an encoder, whatever its codec."""

import threading
from fractions import Fraction
from typing import Protocol

import numpy as np

from macroblock._core import Packet
from macroblock.errors import Error, InputError
from macroblock.media.frame import Frame, Plane, chroma_shape, with_limited_range
from macroblock.media.layout import Layout, with_chroma

_SAMPLE_TYPE = np.dtype(np.uint8)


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

    @property
    def top_field_first(self) -> bool | None:
        """The order of the fields of the frames that it takes, or None if they are progressive."""

    def encode(self, frame: Frame, *, key: bool = False, captions: bytes = b"") -> list[Packet]: ...

    def flush(self) -> list[Packet]: ...


class Exclusive:
    """A `with` block that one thread at a time may be in. A second thread gets an error, because
    frames that two threads give an encoder have no order."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        if not self._lock.acquire(blocking=False):
            raise Error("another thread is using this encoder; give each thread its own")

    def __exit__(self, *_: object) -> None:
        self._lock.release()


def planes_for(frame: Frame, layout: Layout) -> tuple[Plane, Plane, Plane]:
    """A frame's planes for an encoder, with the chroma resampled if it must be."""
    if not isinstance(frame, Frame):
        raise InputError(f"an encoder takes a Frame, not a {type(frame).__name__}")
    if not frame.full_range and _fits(frame, layout):
        return frame.y, frame.u, frame.v
    frame.__post_init__()  # A plane may have been replaced since the frame was made.
    if frame.y.shape != (layout.height, layout.width):
        raise InputError(
            f"the frame is {frame.width}x{frame.height}, "
            f"and the encoder was made for {layout.width}x{layout.height}"
        )
    return with_chroma(with_limited_range(frame), layout.chroma).planes


def _fits(frame: Frame, layout: Layout) -> bool:
    """Whether the planes are just what the encoder takes. This is quicker than the full checks."""
    y, u, v = frame.y, frame.u, frame.v
    return (
        type(y) is type(u) is type(v) is np.ndarray
        and y.dtype is u.dtype is v.dtype is _SAMPLE_TYPE
        and y.shape == (layout.height, layout.width)
        and u.shape == v.shape == chroma_shape(layout.height, layout.width, layout.chroma)
    )
