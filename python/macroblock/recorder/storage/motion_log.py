"""Notes where there was motion in each second, as a few rectangles, for the motion index."""

import math
import threading
import time
from dataclasses import dataclass

import numpy as np

from macroblock.detection.results import Detection, Mask
from macroblock.recorder.storage.segment import Segment

SCALE = 255
"""A rectangle's edges are in 255ths of the picture."""
RECTANGLE = np.dtype(
    [("second", "<u2"), ("left", "u1"), ("top", "u1"), ("right", "u1"), ("bottom", "u1")]
)
"""A segment's index is an array of these. Second 0 is the UTC second in which it starts."""
MAX_RECTANGLES = 24
"""A second has at most this many, which bounds the time of a search."""
_MIN_RECTANGLES = 2
# The index may take this share of the video's bytes. SQLite's own share can almost double that.
_BUDGET = 0.005
_MAX_SAVED_BUDGET = 10 * MAX_RECTANGLES * RECTANGLE.itemsize
_MAX_INTERVAL = 12.0
"""A detector that works is never silent for this many seconds, even on a quiet scene."""
_EDGE_SECONDS = 1.0
HISTORY_SECONDS = 3900
"""This is longer than the longest segment."""
_MACROBLOCK = 16

_Edges = tuple[int, int, int, int]
"""These are a rectangle's left, top, right and bottom."""


@dataclass
class _Stretch:
    """A time that the detector has watched without a break."""

    start: float
    end: float


class MotionLog:
    """The last hour of one camera. One thread adds detections, and any thread may read it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._seconds: dict[int, list[_Edges]] = {}
        self._watched: list[_Stretch] = []
        self._is_watching = False
        self._second, self._size = 0, (0, 0)
        self._mask: Mask | None = None
        """This has all that has moved so far in the current second."""
        self._budget = float(_MAX_SAVED_BUDGET)

    @property
    def start(self) -> float:
        """It knows nothing of the footage that starts before this time."""
        with self._lock:
            return self._watched[0].start - _EDGE_SECONDS if self._watched else math.inf

    def count_video(self, size: int) -> None:
        """Takes the size of each coded picture. A camera with few bytes gets a coarser index."""
        self._budget = min(self._budget + _BUDGET * size, _MAX_SAVED_BUDGET)

    def add(self, detection: Detection, *, is_complete: bool = True) -> None:
        """`is_complete` is False if the detector may have missed something just before."""
        second = math.floor(detection.time)
        with self._lock:
            self._note_watched(detection.time, is_complete)
            if second != self._second or detection.size != self._size:
                self._finish_second()
                self._second, self._size = second, detection.size
            if not detection.objects:  # Without an object, what changes is noise or flicker.
                return
            if self._mask is None:
                self._mask = detection.mask.copy()
            else:
                self._mask |= detection.mask

    def has_watched(self, segment: Segment, *, so_far: bool = False) -> bool:
        """Says whether it has seen all of a segment, or, with `so_far`, is about to."""
        with self._lock:
            for stretch in self._watched:
                is_current = self._is_watching and 0 < time.time() - stretch.end < _MAX_INTERVAL
                end = math.inf if so_far and is_current else stretch.end + _EDGE_SECONDS
                if stretch.start - _EDGE_SECONDS <= segment.start and segment.end <= end:
                    return True
        return False

    def packed(self, segment: Segment) -> bytes:
        """Returns a segment's index."""
        first, end = math.floor(segment.start), math.ceil(segment.end)
        seconds = range(first, min(end, first + 2**16))
        with self._lock:
            rows = [
                (second - first, *edges)
                for second in seconds
                for edges in self._seconds.get(second, ())
            ]
            if self._second in seconds:
                rows += [(self._second - first, *edges) for edges in self._current_rectangles()]
        return np.array(rows, RECTANGLE).tobytes()

    def _note_watched(self, now: float, is_complete: bool) -> None:
        last = self._watched[-1] if self._watched else None
        if last and now < last.end - _MAX_INTERVAL:  # The clock was set back.
            self._watched, self._seconds, self._mask, last = [], {}, None, None
        if is_complete and last and self._is_watching and now - last.end <= _MAX_INTERVAL:
            last.end = max(last.end, now)
        elif is_complete:
            self._watched.append(_Stretch(now, now))
        self._is_watching = is_complete

    def _finish_second(self) -> None:
        if rectangles := self._current_rectangles():
            self._seconds.setdefault(self._second, []).extend(rectangles)
            self._budget = max(self._budget - len(rectangles) * RECTANGLE.itemsize, 0)
        self._mask = None
        oldest = self._second - HISTORY_SECONDS
        while self._seconds and (second := next(iter(self._seconds))) < oldest:
            del self._seconds[second]
        while self._watched and self._watched[0].end < oldest:
            del self._watched[0]
        if self._watched:
            self._watched[0].start = max(self._watched[0].start, oldest + _EDGE_SECONDS)

    def _current_rectangles(self) -> list[_Edges]:
        if self._mask is None:
            return []
        # It spends a part of what is saved, so that the first seconds of a visit leave some over.
        affordable = int(self._budget / 4 / RECTANGLE.itemsize)
        limit = min(max(affordable, _MIN_RECTANGLES), MAX_RECTANGLES)
        return [_in_shares(edges, self._size) for edges in covering(self._mask, limit)]


def covering(mask: Mask, limit: int) -> list[_Edges]:
    """Covers a mask with at most `limit` rectangles that do not overlap, as tightly as it can."""
    cells, side = mask, 1
    while len(rectangles := _exact_rectangles(cells)) > limit:
        cells = np.pad(cells, [(0, length % 2) for length in cells.shape])
        cells = cells[::2] | cells[1::2]
        cells = cells[:, ::2] | cells[:, 1::2]
        side *= 2
    tight = []
    for left, top, right, bottom in rectangles:
        x, y = side * left, side * top
        rows, columns = np.nonzero(mask[y : side * bottom, x : side * right])
        ends = x + int(columns.max()) + 1, y + int(rows[-1]) + 1
        tight.append((x + int(columns.min()), y + int(rows[0]), *ends))
    return tight


def _exact_rectangles(cells: Mask) -> list[_Edges]:
    """Finds the runs in each row, and joins those that are equal to the run above."""
    rows, columns = np.nonzero(np.diff(cells, axis=1, prepend=False, append=False))
    tops: dict[tuple[int, int, int], int] = {}
    """This maps a rectangle's left, right and bottom to its top."""
    runs = zip(rows[::2].tolist(), columns[::2].tolist(), columns[1::2].tolist(), strict=True)
    for row, left, right in runs:
        tops[left, right, row + 1] = tops.pop((left, right, row), row)
    return [(left, top, right, bottom) for (left, right, bottom), top in tops.items()]


def _in_shares(edges: _Edges, size: tuple[int, int]) -> _Edges:
    """Converts macroblocks to 255ths, and keeps each side at least one long."""
    left, top, right, bottom = (
        min(round(SCALE * _MACROBLOCK * edge / side), SCALE)
        for edge, side in zip(edges, 2 * size, strict=True)
    )
    left, top = min(left, SCALE - 1), min(top, SCALE - 1)
    return left, top, max(right, left + 1), max(bottom, top + 1)
