"""Carries footage from the cameras to the disk, so that no camera ever waits for it."""

import errno
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, TypeAlias, TypeVar

from macroblock.errors import Error, FileError
from macroblock.recorder.log import log
from macroblock.recorder.media import Sound, TimedPacket
from macroblock.recorder.storage.archive import Archive
from macroblock.recorder.storage.monitor import Monitor
from macroblock.recorder.storage.writer import SegmentWriter

Item: TypeAlias = TimedPacket | Sound
Result = TypeVar("Result")

_OVERHEAD_BYTES = 256
_MAX_HOLE = 1.0
_RETRY_SECONDS = 0.05
# These errors concern one camera's folder or file, so the other cameras go on.
_LOCAL_ERRORS = (errno.EACCES, errno.EPERM, errno.ENOTDIR, errno.ENAMETOOLONG, errno.EFBIG)


class _Entry(NamedTuple):
    camera: str
    item: Item | None
    """None ends the camera's segment."""
    queued_at: float


def memory_of(item: Item) -> int:
    """Estimates the bytes that it takes to keep an item in memory."""
    return len(item.data if isinstance(item, Sound) else item.picture.data) + _OVERHEAD_BYTES


class WriteQueue:
    """A bounded queue. Any thread may fill it, and one thread writes it out as segments.

    When it is full, a camera's footage is dropped and counted up to a key picture that fits.
    `is_long_enough` takes a camera and a segment's seconds and bytes, and says whether to cut it.
    """

    def __init__(
        self,
        archive: Archive,
        monitor: Monitor,
        max_bytes: int,
        is_long_enough: Callable[[str, float, int], bool],
    ) -> None:
        self._archive, self._monitor, self._is_long_enough = archive, monitor, is_long_enough
        self.max_bytes = max_bytes
        self._lock = threading.Lock()
        self._entries: deque[_Entry] = deque()
        self.bytes = 0
        self._overflowed: set[str] = set()
        self._writers: dict[str, SegmentWriter] = {}
        self._errors: dict[str, str] = {}
        """This says why each camera's last segment failed, until a new one has been written."""
        self.is_blocked = False
        """A write is waiting for space on the disk."""
        self.give_up = threading.Event()
        self.written_at = time.monotonic()

    def put(self, camera: str, item: Item) -> None:
        size = memory_of(item)
        with self._lock:
            can_start = isinstance(item, TimedPacket) and item.picture.key
            if self.bytes + size <= self.max_bytes and (
                can_start or camera not in self._overflowed
            ):
                self._overflowed.discard(camera)
                self._entries.append(_Entry(camera, item, time.monotonic()))
                self.bytes += size
                return
            if camera not in self._overflowed:
                self._overflowed.add(camera)
                self._entries.append(_Entry(camera, None, time.monotonic()))
        cause = self._monitor.failure() or "the disk is too slow"
        self._lose(camera, item, f"the write buffer overflowed, because {cause}")

    def end_segment(self, camera: str) -> None:
        with self._lock:
            if camera not in self._overflowed:
                self._entries.append(_Entry(camera, None, time.monotonic()))

    def is_dropping(self, camera: str) -> bool:
        return camera in self._overflowed or camera in self._errors

    @property
    def is_failing(self) -> bool:
        """Says whether the last attempt to write some camera's segment failed."""
        return bool(self._errors)

    @property
    def cameras_writing(self) -> int:
        return len(self._writers)

    @property
    def delay(self) -> float:
        """This is how long the oldest entry has waited, in seconds."""
        with self._lock:
            return time.monotonic() - self._entries[0].queued_at if self._entries else 0.0

    def write_waiting(self) -> None:
        """Writes what waits now, or stops early if the archive fails."""
        for _ in range(len(self._entries)):
            if not self._archive.is_usable or not (entry := self._take()):
                return
            self._monitor.heartbeat()
            try:
                self._write(entry.camera, entry.item)
            except (Error, OSError, sqlite3.Error) as error:
                self._fail(entry.camera, error)
            except Exception as error:  # one camera's stream must not stop all recording
                log.exception("%s: a segment could not be written", entry.camera)
                self._abandon(entry.camera, f"a fault in macroblock ({type(error).__name__})")
            self.written_at = time.monotonic()

    def abandon_segments(self) -> None:
        """Closes the open segments as they are, because the archive has failed."""
        for camera in list(self._writers):
            self._abandon(camera, self._monitor.failure() or "the storage failed")

    def discard(self, reason: str) -> None:
        """Counts all that still waits as lost."""
        while entry := self._take():
            self._lose(entry.camera, entry.item, reason)

    def _take(self) -> _Entry | None:
        with self._lock:
            if not self._entries:
                return None
            entry = self._entries.popleft()
            self.bytes -= memory_of(entry.item) if entry.item else 0
            return entry

    def _write(self, camera: str, item: Item | None) -> None:
        writer = self._writers.get(camera)
        key = item if isinstance(item, TimedPacket) and item.picture.key else None
        if writer and (item is None or (key and not self._continues(camera, writer, key))):
            try:
                writer.finish()
                self._errors.pop(camera, None)
            except (Error, OSError, sqlite3.Error) as error:
                self._fail(camera, error)
            self._writers.pop(camera, None)
            writer = None
        if item is None:
            self._errors.pop(camera, None)
        elif writer:
            writer.write(item)
            if writer.size:
                self._errors.pop(camera, None)
        elif key:
            self._writers[camera] = SegmentWriter(self._archive, camera, key, self._when_space)
        else:
            self._lose(camera, item, self._errors.get(camera, "its key picture was not stored"))

    def _continues(self, camera: str, writer: SegmentWriter, key: TimedPacket) -> bool:
        first, time = writer.first, key.picture.time
        # Leading B pictures may fill what looks like a hole.
        is_next = -key.period - 0.001 < time - writer.end < _MAX_HOLE + 8 * key.period
        length = time - first.picture.time + key.period / 2
        is_alike = key.format == first.format and key.audio is first.audio
        return is_next and is_alike and not self._is_long_enough(camera, length, writer.size)

    def _when_space(self, step: Callable[[], Result]) -> Result:
        """Repeats a step for as long as the disk is full. Retention makes space meanwhile."""
        try:
            while True:
                try:
                    return step()
                except (OSError, sqlite3.Error) as error:
                    if not (
                        self._archive.volume.is_out_of_space(error) and self._archive.is_usable
                    ):
                        raise
                    self.is_blocked = True
                    self._monitor.heartbeat()
                    if self.give_up.wait(_RETRY_SECONDS):
                        raise
        finally:
            self.is_blocked = False

    def _fail(self, camera: str, error: Error | OSError | sqlite3.Error) -> None:
        if not isinstance(error, OSError | sqlite3.Error):
            self._abandon(camera, str(error))
            return
        is_local = isinstance(error, FileExistsError) or getattr(error, "errno", 0) in _LOCAL_ERRORS
        if isinstance(error, FileError) or not is_local:
            self._archive.fail(error)
        self._abandon(camera, self._archive.volume.describe(error))

    def _abandon(self, camera: str, reason: str) -> None:
        self._errors[camera] = reason
        if writer := self._writers.pop(camera, None):
            for packet in writer.abandon():
                self._lose(camera, packet, reason)

    def _lose(self, camera: str, item: Item | None, reason: str) -> None:
        if isinstance(item, TimedPacket):
            self._monitor.lose(camera, item.picture.time, item.period, 1, reason)
