"""The segments on the disk together with their index: creating, sealing and deleting them."""

import io
import sqlite3
import threading
from collections import Counter, deque
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from macroblock.recorder.log import log
from macroblock.recorder.storage import recovery
from macroblock.recorder.storage.index import Index, Margins
from macroblock.recorder.storage.monitor import Monitor
from macroblock.recorder.storage.segment import Segment, append_seal, is_tagged, sync
from macroblock.recorder.storage.volume import StorageUnavailableError, Volume

_REPAIR_TOLERANCE = 0.1
"""A repaired segment's end may differ from the writer's by this many seconds, by rounding."""


class Archive:
    """It is closed while the storage is away, and opened again when that returns.

    Methods that touch the disk raise OSError or sqlite3.Error. The others never wait.
    """

    def __init__(self, volume: Volume, monitor: Monitor, margins: Margins) -> None:
        self.volume, self.folder = volume, volume.folder
        self._monitor, self._margins = monitor, margins
        self._index: Index | None = None
        self._resources = ExitStack()
        self._lock = threading.Lock()
        self._closed_bytes: Counter[str] = Counter()
        self._open: dict[Path, Segment] = {}
        self._unsealed: deque[tuple[Segment, bool]] = deque()
        self._interrupted: list[Segment] = []
        """These segments were open when the storage went away."""
        self.deleted: set[Segment] = set()
        """These files are gone, and a full disk may have kept their rows from being removed."""
        self.is_usable = False

    def open(self) -> None:
        with ExitStack() as resources:
            self.volume.check()
            self.folder.mkdir(parents=True, exist_ok=True)
            resources.callback(recovery.lock_folder(self.folder).close)
            self.volume.claim()
            index = recovery.open_index(self.folder, self._margins)
            resources.callback(index.close)
            deleted = {segment.path for segment in self.deleted}
            recovery.reconcile(self.folder, index, self._monitor, deleted)
            self._count_unsaved_footage(index)
            closed_bytes = Counter(index.bytes_by_camera())
            self._resources = resources.pop_all()
        with self._lock:
            self._index, self._closed_bytes, self.deleted = index, closed_bytes, set()
        self.is_usable = True
        self._monitor.set_fault("unavailable", None)

    def close(self) -> None:
        """Lets go of the folder. The next `open` repairs whatever was not sealed."""
        self.is_usable = False
        with self._lock:
            self._index = None
            self._interrupted += self._open.values()
            self._open.clear()
            self._unsealed.clear()
        with suppress(sqlite3.Error):
            self._resources.close()

    def fail(self, error: OSError | sqlite3.Error) -> None:
        """Reports an error after which the archive must be closed and opened again."""
        try:
            self.volume.check()
        except StorageUnavailableError as cause:
            error = cause
        self.is_usable = False
        self._monitor.set_fault("unavailable", self.volume.describe(error))

    @property
    def index(self) -> Index:
        if (index := self._index) is None:
            raise StorageUnavailableError(self._monitor.failure() or "the storage is closed")
        return index

    def open_segments(self) -> list[Segment]:
        with self._lock:
            return list(self._open.values())

    def open_footage(self, camera: str, start: float, end: float) -> dict[float, Segment]:
        """Returns a camera's open segments that have pictures in a time, by their starts."""
        return {
            segment.start: segment
            for segment in self.open_segments()
            if segment.camera == camera and segment.size
            if segment.end > start and segment.start < end
        }

    def bytes_by_camera(self) -> Counter[str]:
        with self._lock:
            sizes = self._closed_bytes.copy()
            for segment in self._open.values():
                sizes[segment.camera] += segment.size
        return +sizes  # this leaves out the cameras that have none

    def create(self, segment: Segment) -> io.FileIO:
        """Adds the row before the file, so that not even an empty file is ever a stray."""
        path = segment.path
        self.volume.check()
        path.parent.mkdir(exist_ok=True)
        if path.exists() or path.is_symlink():
            raise FileExistsError(f"{path} exists already")
        self.index.put_segments([segment])
        try:
            file = io.FileIO(path, "xb")
        except OSError:
            with suppress(sqlite3.Error):
                self.index.forget_segments(segment.camera, [segment.start])
            raise
        self.grown(segment)
        return file

    def grown(self, segment: Segment) -> None:
        with self._lock:
            self._open[segment.path] = segment

    def finished(self, segment: Segment, *, is_whole: bool) -> None:
        """Queues a segment for sealing, or for repair if a write to it has failed."""
        self._unsealed.append((segment, is_whole))

    def seal_next(self) -> bool:
        """Seals one segment if any waits. After an error, the same one is tried again."""
        if not self._unsealed:
            return False
        segment, is_whole = self._unsealed[0]
        sealed = self._seal(segment, is_whole)
        if sealed:
            self.index.put_segments([sealed])
        else:
            self.index.forget_segments(segment.camera, [segment.start])
        with self._lock:
            self._unsealed.popleft()
            del self._open[segment.path]
            self._closed_bytes[segment.camera] += sealed.size if sealed else 0
        return True

    def sync_open_segments(self, turn: int, turns: int) -> None:
        """Flushes one in `turns` of the open segments, against a power cut."""
        for segment in self.open_segments()[turn % turns :: turns]:
            with suppress(FileNotFoundError):  # sealing will report that
                sync(segment.path)
            self._monitor.heartbeat()

    def delete(self, segment: Segment) -> bool:
        """Deletes a segment's file if it is still ours. `forget_deleted` removes its row."""
        path, is_deleted = segment.path, False
        if is_tagged(path) and path.stat().st_size == segment.size:
            try:
                path.unlink()
                is_deleted = True
            except PermissionError as error:
                log.error("%s cannot be deleted: %s", path, error.strerror)
        else:
            self.volume.check()  # an unmounted disk looks the same as a missing file
            if path.exists():
                log.warning("%s has been changed by someone else, and is left alone", path)
        with self._lock:
            self.deleted.add(segment)
            self._closed_bytes[segment.camera] -= segment.size
        return is_deleted

    def forget_deleted(self) -> None:
        for camera in {segment.camera for segment in self.deleted}:
            segments = [segment for segment in self.deleted if segment.camera == camera]
            self.index.forget_segments(camera, [segment.start for segment in segments])
            oldest = next(self.index.deletable_segments(camera), None)
            end = max(segment.end for segment in segments)
            self.index.forget_events(min(end, oldest.start) if oldest else end, camera)
            self.deleted.difference_update(segments)

    def _count_unsaved_footage(self, index: Index) -> None:
        """Counts what was written but never reached the disk, as when a cable is pulled."""
        for written in self._interrupted:
            kept = index.closed_segments(written.camera, written.start, written.end)
            end = max((segment.end for segment in kept), default=written.start)
            if written.end - end > _REPAIR_TOLERANCE:
                reason = "the storage went away before it had saved all"
                self._monitor.lose(written.camera, end, written.end - end, 0, reason)
        self._interrupted = []

    def _seal(self, segment: Segment, is_whole: bool) -> Segment | None:
        path = segment.path
        self.volume.check()
        if not path.exists():
            reason = "another program deleted a segment"
            self._monitor.lose(
                segment.camera, segment.start, segment.end - segment.start, 0, reason
            )
            return None
        if not is_whole:
            return recovery.salvage(path, segment.start, self.index, is_claimed=True)
        size = append_seal(path, segment, self.index.events_in(segment))
        return replace(segment, size=size, is_open=False)
