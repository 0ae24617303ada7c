"""Fits a source's scan to its output's: deinterlaces, undoes telecine, or orders the fields."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import groupby

import numpy as np

from macroblock.media.frame import Frame, Plane
from macroblock.video.reader import counted

# FFmpeg's filters need this many rows and columns.
_MIN_SIDE = 16


class ScanConverter:
    """Each method takes frames and gives frames. `notes` says what they have done so far."""

    def __init__(self) -> None:
        self._telecined = 0
        self._deinterlaced = 0
        self._combed = 0
        self._reordered = 0

    @property
    def notes(self) -> list[str]:
        counts = {
            "removed the 3:2 pulldown from {}": self._telecined,
            "deinterlaced {}": self._deinterlaced,
            "coded the interlaced fields of {} as progressive": self._combed,
            "moved the fields of {} by a line, to give all one field order": self._reordered,
        }
        return [text.format(counted(count, "frame")) for text, count in counts.items() if count]

    def deinterlace(self, frames: Iterable[Frame], *, each_field: bool) -> Iterator[Frame]:
        """Progressive frames pass as they are."""
        for kind, run in groupby(frames, _kind_of):
            if kind is None:
                yield from self.leave_combed(run)
                continue
            from macroblock.media.filters import deinterlaced

            for number, frame in enumerate(deinterlaced(run, each_field=each_field)):
                self._deinterlaced += not (each_field and number % 2)
                yield frame

    def leave_combed(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            self._combed += frame.interlaced
            yield frame

    def remove_telecine(self, frames: Iterable[Frame], rate: Fraction) -> Iterator[Frame]:
        """Progressive frames pass as they are, since soft pulldown leaves the film's own."""
        from macroblock.media.filters import without_telecine

        period = float(1 / rate)
        for (kind, _), run in groupby(frames, _kind_and_gaps(period)):
            if kind is None:
                yield from run
            else:
                yield from without_telecine(self._count_telecined(run), period)

    def order_fields(self, frames: Iterable[Frame], top_field_first: bool) -> Iterator[Frame]:
        """Moving a picture by a line makes each field the other, and keeps their order in time."""
        for frame in frames:
            if frame.interlaced and frame.top_field_first != top_field_first:
                self._reordered += 1
                y, u, v = (_moved(plane, up=top_field_first) for plane in frame.planes)
                frame = replace(frame, y=y, u=u, v=v, top_field_first=top_field_first)
            yield frame

    def _count_telecined(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            self._telecined += 1
            yield frame


def woven(frames: Iterable[Frame], top_field_first: bool) -> Iterator[Frame]:
    """Makes an interlaced frame of each two frames, which give a field each."""
    frames = iter(frames)
    later_rows = slice(1 if top_field_first else 0, None, 2)
    for first in frames:
        second = next(frames, first)
        y, u, v = planes = [plane.copy() for plane in first.planes]
        for plane, later in zip(planes, second.planes, strict=True):
            plane[later_rows] = later[later_rows]
        yield replace(first, y=y, u=u, v=v, interlaced=True, top_field_first=top_field_first)


def _kind_of(frame: Frame) -> Hashable:
    """What the frames that go through one filter must share, or None if this one needs none."""
    if not frame.interlaced or min(frame.y.shape) < _MIN_SIDE:
        return None
    return frame.y.shape, frame.chroma, frame.top_field_first


def _kind_and_gaps(period: float) -> Callable[[Frame], tuple[Hashable, int]]:
    """As `_kind_of`, with a count of the gaps in time so far."""
    last_time = math.nan
    gaps = 0

    def key(frame: Frame) -> tuple[Hashable, int]:
        nonlocal last_time, gaps
        gaps += abs(frame.time - last_time - period) > period * 0.75
        last_time = frame.time
        return _kind_of(frame), gaps

    return key


def _moved(plane: Plane, *, up: bool) -> Plane:
    """The row that comes in at the edge repeats the nearest row of its field."""
    if len(plane) < 2:
        return plane
    return np.concatenate([plane[1:], plane[-2:-1]] if up else [plane[1:2], plane[:-1]])
