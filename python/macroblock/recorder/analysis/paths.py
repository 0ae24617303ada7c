"""Keeps where an event's objects were, so that playback can draw their boxes.

The points are packed into one short text, because events are read far more often than paths.
"""

import base64
import struct
from collections.abc import Iterator
from contextlib import suppress

from macroblock.recorder.events import Box, SeenObject

MAX_POINTS = 2000
_FIRST_INTERVAL = 0.2
# A point has its milliseconds from the event's start, its object's id, and its box in 65,535ths.
_POINT = struct.Struct("!iI4H")
_SCALE = 0xFFFF


class PathRecorder:
    """Samples the boxes five times a second, and ever more rarely as an event grows long."""

    def __init__(self, start: float) -> None:
        self._start = start
        self._interval = _FIRST_INTERVAL
        self._samples: list[bytes] = []
        self._size = 0
        self._due = start

    def is_due(self, time: float) -> bool:
        return time >= self._due

    def add(self, time: float, objects: list[SeenObject]) -> None:
        self._due = time + 0.95 * self._interval
        milliseconds = min(max(round(1000 * (time - self._start)), 0), 2**31 - 1)
        points = []
        for seen in objects:
            box = (round(_SCALE * min(max(share, 0), 1)) for share in seen["box"])
            points.append(_POINT.pack(milliseconds, seen["id"] % 2**32, *box))
        if points:
            self._samples.append(b"".join(points))
            self._size += len(points)
        if self._size > MAX_POINTS:
            del self._samples[1::2]
            self._size = sum(map(len, self._samples)) // _POINT.size
            self._interval *= 2

    def packed(self) -> str:
        return base64.b64encode(b"".join(self._samples)).decode()


def points_of(packed: str, start: float) -> Iterator[tuple[float, int, Box]]:
    """Yields each point's UTC time, its object's id and its box. Damaged text gives none."""
    with suppress(ValueError, struct.error):
        for milliseconds, number, *box in _POINT.iter_unpack(base64.b64decode(packed)):
            time = round(start + milliseconds / 1000, 3)
            yield time, number, [round(value / _SCALE, 4) for value in box]
