"""The recordings: what is there, what is being written, and what must go."""

import io
import queue
import shutil
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from macroblock.errors import Error, FileError
from macroblock.recorder.config.settings import StorageSettings
from macroblock.recorder.events import Event
from macroblock.recorder.log import log
from macroblock.recorder.storage import recovery
from macroblock.recorder.storage.segment import Segment, append_seal, is_tagged, sync

Result = TypeVar("Result")

_ROUND_SECONDS = 1.0
_ROUNDS_PER_SYNC = 10
_PROBLEM_SECONDS = 60.0
_DEFAULT_MIN_FREE = 64 << 20
_MAX_SEGMENT_BYTES = 256 << 20
_SEAMLESS = 0.5
"""Seconds between segments that are no gap in the footage."""


@dataclass(frozen=True)
class Usage:
    bytes: int
    by_camera: dict[str, int]
    free: int
    max_size: int | None
    oldest: float | None
    evicted_segments: int
    problem: str | None


class Store:
    """Its own thread syncs, seals and evicts, so that no camera waits for that."""

    def __init__(self, settings: StorageSettings) -> None:
        self.settings, self.folder = settings, settings.path.absolute()
        with ExitStack() as held, _as_file_error(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            held.callback(recovery.lock_folder(self.folder).close)
            self._index = recovery.reconciled_index(self.folder)
            held.callback(self._index.close)
            self._closed_bytes = self._index.bytes_by_camera()
            disk = shutil.disk_usage(self.folder).total
            self._held = held.pop_all()
        usual_reserve = min(_DEFAULT_MIN_FREE, disk // 20)
        self._reserve = usual_reserve if settings.min_free is None else settings.min_free
        self._capacity = min(settings.max_size or disk, disk)
        self._lock, self._evicting = threading.Lock(), threading.Lock()
        self._open: dict[Path, Segment] = {}
        self._evicted = 0
        self._problem: tuple[float, str] | None = None
        self._unsealed: queue.SimpleQueue[tuple[Segment, bool] | None] = queue.SimpleQueue()
        self._keeper = threading.Thread(target=self._keep, name="storage", daemon=True)
        self._keeper.start()

    def close(self) -> None:
        self._unsealed.put(None)
        self._keeper.join()
        self._held.close()

    def segments(self, camera: str, start: float, end: float) -> list[Segment]:
        with self._lock:
            growing = [s for s in self._open.values() if s.camera == camera and s.size]
        found = {s.start: s for s in growing if s.end > start and s.start < end}
        found |= {s.start: s for s in self._index.closed_segments(camera, start, end)}
        return [found[start] for start in sorted(found)]

    def spans(self, camera: str, start: float, end: float) -> list[tuple[float, float]]:
        spans: list[tuple[float, float]] = []
        for segment in self.segments(camera, start, end):
            if spans and segment.start <= spans[-1][1] + _SEAMLESS:
                spans[-1] = spans[-1][0], max(spans[-1][1], segment.end)
            else:
                spans.append((segment.start, segment.end))
        return spans

    def events(
        self,
        camera: str | None = None,
        kind: str | None = None,
        start: float | None = None,
        end: float | None = None,
        limit: int = 100,
    ) -> list[Event]:
        return self._index.events(camera, kind, start, end, limit)

    def event(self, identity: str) -> Event | None:
        return self._index.event(identity)

    def keep_event(self, event: Event) -> None:
        with self._noted():
            self.with_room(lambda: self._index.put_events([event], time.time()))

    def thumbnail(self, event: str) -> bytes | None:
        return self._index.thumbnail(event)

    def keep_thumbnail(self, event: str, jpeg: bytes) -> None:
        with suppress(sqlite3.Error):  # it can be made again
            self._index.put_thumbnail(event, jpeg)

    def usage(self) -> Usage:
        by_camera, oldest = self._bytes_by_camera(), self._index.oldest_segment()
        with self._lock:
            starts = [segment.start for segment in (*self._open.values(), oldest) if segment]
        noted, problem = self._problem or (0.0, None)
        return Usage(
            sum(by_camera.values()),
            by_camera,
            self._free(),
            self.settings.max_size,
            min(starts, default=None),
            self._evicted,
            problem if time.monotonic() - noted < _PROBLEM_SECONDS else None,
        )

    def is_long_enough(self, seconds: float, size: int) -> bool:
        """Only closed segments can go, so the open ones stay a small part of the storage."""
        largest = min(self._capacity // (8 * max(len(self._open), 1)), _MAX_SEGMENT_BYTES)
        return seconds >= self.settings.segment or size >= largest

    def create(self, segment: Segment) -> io.FileIO:
        """The index claims the file before it exists, so that not even an empty one is a stray."""
        path = segment.path
        self.with_room(lambda: path.parent.mkdir(parents=False, exist_ok=True))
        if path.exists() or path.is_symlink():
            raise FileError(f"{path} exists already")
        self.with_room(lambda: self._index.put_segments([segment]))
        try:
            file = self.with_room(lambda: io.FileIO(path, "xb"))
        except FileError:
            with suppress(sqlite3.Error):
                self._index.forget_segments(segment.camera, [segment.start])
            raise
        self.grown(segment)
        return file

    def grown(self, segment: Segment) -> None:
        with self._lock:
            self._open[segment.path] = segment

    def seal(self, segment: Segment, *, is_whole: bool) -> None:
        self._unsealed.put((segment, is_whole))

    def with_room(self, step: Callable[[], Result]) -> Result:
        """Evicts the oldest footage for as long as the step fails for want of room."""
        with _as_file_error(self.folder):
            while True:
                try:
                    return step()
                except (OSError, sqlite3.Error) as error:
                    if not (recovery.is_out_of_space(error, self.folder) and self._evict()):
                        raise

    def _keep(self) -> None:
        rounds, next_round = 0, time.monotonic()
        while True:
            with suppress(queue.Empty), self._noted():
                job = self._unsealed.get(timeout=max(next_round - time.monotonic(), 0))
                if job is None:
                    break
                self._seal(*job)
            with self._noted():
                self._retain()
            if time.monotonic() >= next_round:
                rounds, next_round = rounds + 1, time.monotonic() + _ROUND_SECONDS
                with self._noted():
                    self._do_round(rounds)

    def _do_round(self, number: int) -> None:
        now = time.time()
        self.with_room(lambda: self._index.prolong_open_events(now))
        if self.settings.max_age:
            self._index.forget_events(now - self.settings.max_age)
        if number % 600 == 1:
            self._index.limit_events()
        with self._lock:
            growing = list(self._open)
        # Against a power cut. They take turns, so that no round is long.
        for path in growing[number % _ROUNDS_PER_SYNC :: _ROUNDS_PER_SYNC]:
            sync(path)

    def _seal(self, segment: Segment, is_whole: bool) -> None:
        """The file, then its folder, then the index."""
        path, kept = segment.path, None
        try:
            if is_whole:
                with suppress(FileError):
                    kept = self.with_room(lambda: self._append_seal(segment))
            kept = kept or recovery.salvage(path, segment.start, self._index, is_claimed=True)
            if kept:
                self._enter(kept)
            else:
                self._index.forget_segments(segment.camera, [segment.start])
        finally:
            with self._lock:
                del self._open[path]

    def _append_seal(self, segment: Segment) -> Segment:
        size = append_seal(segment.path, segment, self._index.events_in(segment))
        return replace(segment, size=size, is_open=False)

    def _enter(self, segment: Segment) -> None:
        try:
            self.with_room(lambda: self._index.put_segments([segment]))
        except FileError:
            if self._free() > segment.size:
                raise
            segment.path.unlink()  # it is the oldest footage now, and the disk is full
            self._evicted += 1
            self._index.forget_segments(segment.camera, [segment.start])
        else:
            self._count(segment.camera, segment.size)

    def _retain(self) -> None:
        max_size, age = self.settings.max_size, self.settings.max_age
        while oldest := self._index.oldest_segment():
            is_old = age is not None and oldest.end < time.time() - age
            is_over = max_size is not None and sum(self._bytes_by_camera().values()) > max_size
            if not (is_old or is_over or self._free() < self._reserve) or not self._evict():
                return

    def _evict(self) -> bool:
        """The file goes before its row, which a full disk may not let go otherwise."""
        with self._evicting:
            if not (oldest := self._index.oldest_segment()):
                return False
            path = oldest.path
            try:
                if is_tagged(path) and path.stat().st_size == oldest.size:
                    path.unlink()
                    self._evicted += 1
                elif path.exists():
                    log.warning("%s has been changed by someone else, and is left alone", path)
            except OSError as error:
                self._note(f"{path} cannot be deleted: {error.strerror}")
            self._index.forget_segments(oldest.camera, [oldest.start])
            self._count(oldest.camera, -oldest.size)
            self._index.forget_events(oldest.end, oldest.camera)
            return True

    def _count(self, camera: str, size: int) -> None:
        with self._lock:
            self._closed_bytes[camera] = self._closed_bytes.get(camera, 0) + size

    def _bytes_by_camera(self) -> dict[str, int]:
        with self._lock:
            sizes = dict(self._closed_bytes)
            for segment in self._open.values():
                sizes[segment.camera] = sizes.get(segment.camera, 0) + segment.size
        return {camera: size for camera, size in sizes.items() if size}

    def _free(self) -> int:
        try:
            return shutil.disk_usage(self.folder).free
        except OSError:
            return self._reserve  # unknown, which is no reason to evict

    @contextmanager
    def _noted(self) -> Iterator[None]:
        try:
            with _as_file_error(self.folder):
                yield
        except Error as error:
            self._note(str(error))

    def _note(self, problem: str) -> None:
        if not self._problem or time.monotonic() - self._problem[0] >= _PROBLEM_SECONDS / 2:
            log.error("%s", problem)
            self._problem = time.monotonic(), problem


@contextmanager
def _as_file_error(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        if isinstance(error, Error):
            raise
        why = getattr(error, "strerror", None) or error
        raise FileError(f"the storage at {folder} cannot be written: {why}") from error
