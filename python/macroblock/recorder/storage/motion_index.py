"""Says where there was motion in each segment: from the index, or from what is still in memory."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

from macroblock.recorder.storage.archive import Archive
from macroblock.recorder.storage.index import LONGEST_SEGMENT, Index, SegmentMotion
from macroblock.recorder.storage.motion_log import MotionLog
from macroblock.recorder.storage.segment import Segment

_PAGE_SEGMENTS = 500
"""A search holds the index, and memory, for this many segments at a time."""
_STALE_SECONDS = 3.0
"""A scan of an open segment serves until it is this far behind."""


class MotionIndex:
    """Any thread may call it. A segment's motion is stored once it is sealed, and dies with it."""

    def __init__(
        self, archive: Archive, reading: Callable[[], AbstractContextManager[Index]]
    ) -> None:
        self._archive, self._reading = archive, reading
        self._logs: dict[str, MotionLog] = {}
        self._scanned: dict[str, SegmentMotion] = {}
        """Each camera's open segment, as far as it has been scanned."""

    def log(self, camera: str) -> MotionLog:
        return self._logs.setdefault(camera, MotionLog())

    def save_logs(self) -> None:
        """Stores the motion of the sealed segments that the detector has seen whole."""
        index = self._archive.index
        for camera, log in self._logs.copy().items():
            for segment in index.segments_without_motion(camera, log.start, math.inf):
                if log.has_watched(segment):
                    index.put_motion(segment, log.packed(segment))

    def keep_scan(self, segment: Segment, rectangles: bytes) -> None:
        if segment.is_open:
            self._scanned[segment.camera] = SegmentMotion(segment.start, segment.end, rectangles)
            return
        with self._reading() as index:
            index.put_motion(segment, rectangles)

    def recent(
        self, camera: str, start: float, end: float
    ) -> tuple[list[SegmentMotion], list[Segment]]:
        """Sorts the segments that the index lacks into those known from memory, and the rest."""
        segments = self._archive.open_footage(camera, start, end)
        with self._reading() as index:
            segments |= {s.start: s for s in index.segments_without_motion(camera, start, end)}
        known, unknown = [], []
        log, scanned = self._logs.get(camera), self._scanned.get(camera)
        for _, segment in sorted(segments.items()):
            if log and log.has_watched(segment, so_far=True):
                known.append(SegmentMotion(segment.start, segment.end, log.packed(segment)))
            elif (
                segment.is_open
                and scanned
                and scanned.start == segment.start
                and scanned.end > min(end, segment.end) - _STALE_SECONDS
            ):
                known.append(scanned)
            else:
                unknown.append(segment)
        return known, unknown

    def stored(self, camera: str, start: float, end: float) -> Iterator[list[SegmentMotion]]:
        """Yields the motion of the indexed segments that overlap a time, in pages."""
        position = start - LONGEST_SEGMENT
        while True:
            with self._reading() as index:
                page = index.motion(camera, position, end, _PAGE_SEGMENTS)
            if not page:
                return
            position = page[-1].start
            yield [segment for segment in page if segment.end > start]
