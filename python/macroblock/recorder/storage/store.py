"""The storage as the rest of the recorder sees it, and the three threads that run it.

The writer empties the write queue into segments. The keeper seals, syncs, indexes events and
deletes. The watchdog never touches the disk, so it can report when the other two hang.
"""

import sqlite3
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from macroblock.errors import Error, FileError
from macroblock.recorder.config.settings import Config
from macroblock.recorder.config.values import DAY
from macroblock.recorder.events import Event, Thumbnail
from macroblock.recorder.log import log
from macroblock.recorder.storage import monitor
from macroblock.recorder.storage.archive import Archive
from macroblock.recorder.storage.event_filter import EventFilter
from macroblock.recorder.storage.index import EventOutline, Index, ProtectedSpan
from macroblock.recorder.storage.monitor import Fault, Monitor
from macroblock.recorder.storage.motion_index import MotionIndex
from macroblock.recorder.storage.policy import Policy
from macroblock.recorder.storage.retention import HeldDeletion, Reason, Retention
from macroblock.recorder.storage.segment import Segment
from macroblock.recorder.storage.volume import StorageUnavailableError, Volume
from macroblock.recorder.storage.write_queue import WriteQueue

_WRITE_SECONDS = 0.05
_TICK_SECONDS = 0.25
_ROUND_SECONDS = 1.0
_ROUNDS_PER_SYNC = 10
_REOPEN_SECONDS = 0.5
CLOSING_SECONDS = 10.0
"""A stop waits this long for a disk that makes no progress."""
_MAX_WAIT_SECONDS = 3.0
"""A request waits this long for the index before it is refused."""
_MAX_SEGMENT_BYTES = 256 << 20
_MIN_RATE_SECONDS = 5.0
_MAX_UNSAVED_EVENTS, _MAX_UNSAVED_THUMBNAILS = 10_000, 500
_OPEN_EVENT_SECONDS = 3600
"""An event in progress is protected this far ahead, until its end is known."""
_MAX_GAP = 0.5
"""Segments that are less than this many seconds apart count as one span."""


@dataclass(frozen=True)
class Usage:
    """The storage's state, as docs/reference/http-api.md describes it."""

    bytes: int
    by_camera: dict[str, int]
    free: int
    max_size: int | None
    oldest: float | None
    evicted_segments: int
    evicted_bytes: dict[Reason, int]
    problem: str | None
    faults: dict[Fault, str]
    failing: bool
    buffered_bytes: int
    protected_bytes: int
    seconds_lost: float
    held_deletion: HeldDeletion | None
    retention: list[str]
    max_age: float | None
    event_max_age: float | None
    capacity: int
    bytes_per_day: int | None


class Store:
    """Any thread may call it. Recording, keeping an event and `usage` never wait for the disk.

    The other methods raise StorageUnavailableError if the disk is away or does not answer.
    `on_event` receives the events that the storage itself raises.
    """

    def __init__(
        self,
        config: Config,
        on_event: Callable[[Event], None] = lambda _: None,
        *,
        config_file: Path | None = None,
        confirm_deletion: bool = False,
    ) -> None:
        self._config, self._on_event = config, on_event
        self.volume = Volume(config.storage.path, config_file)
        self.folder = self.volume.folder
        self.monitor = Monitor(self._raise_event)
        self._archive = Archive(self.volume, self.monitor, self.margins)
        self.motion = MotionIndex(self._archive, self._reading)
        self._retention = Retention(
            self._archive, self.monitor, Policy.of(config), is_confirmed=confirm_deletion
        )
        self.queue = WriteQueue(
            self._archive, self.monitor, config.storage.write_buffer, self._is_long_enough
        )

        self._maintenance = threading.Lock()
        """Whoever seals, deletes, protects or reopens holds this."""
        self._unsaved_lock = threading.Lock()
        self._unsaved_events: dict[str, Event] = {}
        self._unsaved_thumbnails: dict[str, tuple[Thumbnail, bool]] = {}
        self._oldest: float | None = None
        self._excused_at = 0.0
        self._bytes_per_day: int | None = None
        self._closing, self._closed = threading.Event(), threading.Event()
        self._open_at_start()
        self._writer = _start_thread("storage writer", self._run_writer)
        self._keeper = _start_thread("storage keeper", self._run_keeper)
        self._watchdog = _start_thread("storage watchdog", self._run_watchdog)

    def close(self) -> None:
        """Writes what waits. Whatever the disk does not take in time is counted as lost."""
        self._closing.set()
        began = time.monotonic()
        while self._writer.is_alive():
            if time.monotonic() - max(began, self.queue.written_at) > CLOSING_SECONDS:
                break
            self._writer.join(_WRITE_SECONDS)
        self.queue.give_up.set()
        self.queue.discard(f"the recorder stopped while {self.monitor.failure() or 'it waited'}")
        self._writer.join(_TICK_SECONDS)
        self._closed.set()
        self._watchdog.join()
        # The keeper finishes last, so that it saves the watchdog's last events.
        while self._keeper.is_alive() and self.monitor.longest_silence() < CLOSING_SECONDS:
            self._keeper.join(_TICK_SECONDS)

    def check_settings(self, config: Config) -> None:
        """Raises SettingError if retention settings do not fit the disk."""
        if self._retention.disk_size:
            Policy.of(config).check_fits(self._retention.disk_size)

    def update_settings(self, config: Config) -> None:
        self._config = config
        self.queue.max_bytes = config.storage.write_buffer
        if (policy := Policy.of(config)) != self._retention.wanted:
            before = self._describe_retention()
            self._retention.wanted = policy
            if self._describe_retention() != before:
                log.info("%s", " ".join(self._describe_retention()))

    def usage(self) -> Usage:
        retention, faults = self._retention, self.monitor.faults()
        by_camera = self._archive.bytes_by_camera()
        starts = [segment.start for segment in self._archive.open_segments()]
        return Usage(
            bytes=by_camera.total(),
            by_camera=dict(by_camera),
            free=retention.free,
            max_size=self._config.storage.max_size,
            oldest=self._oldest or min(starts, default=None),
            evicted_segments=retention.deleted_segments,
            evicted_bytes=dict(retention.deleted_bytes),
            problem=next(iter(faults.values()), None),
            faults=faults,
            failing=any(fault in monitor.FAILING for fault in faults) or self.queue.is_failing,
            buffered_bytes=self.queue.bytes,
            protected_bytes=retention.protected_bytes.total(),
            seconds_lost=round(sum(self.monitor.lost_seconds.copy().values()), 2),
            held_deletion=retention.held,
            retention=self._describe_retention(),
            max_age=self._config.storage.max_age,
            event_max_age=self._config.storage.event_max_age,
            capacity=retention.usable_bytes,
            bytes_per_day=self._bytes_per_day,
        )

    def segments(self, camera: str, start: float, end: float) -> list[Segment]:
        segments = self._archive.open_footage(camera, start, end)
        with self._reading() as index:
            closed = index.closed_segments(camera, start, end)
            segments |= {each.start: each for each in closed if each not in self._archive.deleted}
        return [segments[start] for start in sorted(segments)]

    def spans(self, camera: str, start: float, end: float) -> list[tuple[float, float]]:
        """Returns the unbroken stretches of a camera's footage."""
        spans: list[tuple[float, float]] = []
        for segment in self.segments(camera, start, end):
            if spans and segment.start <= spans[-1][1] + _MAX_GAP:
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
        """Returns the events that overlap a time, newest first."""
        return self.find_events(EventFilter(camera=camera, kind=kind, start=start, end=end), limit)

    def find_events(self, wanted: EventFilter, limit: int) -> list[Event]:
        """Returns the newest events that pass a filter.

        While the storage is away, it returns only those that wait to be saved.
        """
        unsaved = self._unsaved_events.copy()
        events: list[Event] = []
        if self._archive.is_usable:
            with self._reading() as index:
                events = index.events(wanted, limit + len(unsaved))
                unsaved = {name: _with_mark(event, index) for name, event in unsaved.items()}
        events = [event for event in events if event.id not in unsaved]
        events += filter(wanted.matches, unsaved.values())
        return sorted(events, key=lambda event: (event.start, event.id), reverse=True)[:limit]

    def event(self, event_id: str) -> Event | None:
        if unsaved := self._unsaved_events.get(event_id):
            return unsaved
        with self._reading() as index:
            return index.event(event_id)

    def event_outlines(self, camera: str, start: float, end: float) -> list[EventOutline]:
        with self._reading() as index:
            return index.event_outlines(camera, start, end)

    def set_reviewed(self, event_ids: Collection[str], is_reviewed: bool) -> None:
        with self._maintaining():
            self._save_events()
            self._archive.index.set_reviewed(event_ids, is_reviewed)

    def keep_event(self, event: Event) -> None:
        with self._unsaved_lock:
            self._unsaved_events[event.id] = event
            if len(self._unsaved_events) > _MAX_UNSAVED_EVENTS:
                del self._unsaved_events[next(iter(self._unsaved_events))]
                log.error("too many events wait for the storage, so the oldest is dropped")

    def thumbnail(self, event_id: str) -> Thumbnail | None:
        if unsaved := self._unsaved_thumbnails.get(event_id):
            return unsaved[0]
        with self._reading() as index:
            return index.thumbnail(event_id)

    def keep_thumbnail(
        self, event_id: str, thumbnail: Thumbnail, *, is_only_copy: bool = False
    ) -> None:
        """`is_only_copy` says that there is no footage from which to make it again."""
        with self._unsaved_lock:
            self._unsaved_thumbnails[event_id] = thumbnail, is_only_copy
            if len(self._unsaved_thumbnails) > _MAX_UNSAVED_THUMBNAILS:
                del self._unsaved_thumbnails[next(iter(self._unsaved_thumbnails))]

    @property
    def protected(self) -> list[ProtectedSpan]:
        return self._retention.protected

    def protect(self, span: ProtectedSpan) -> None:
        with self._maintaining():
            self._retention.protect(span)

    def protect_event(self, event: Event) -> ProtectedSpan:
        """Protects an event with its pre-roll and post-roll. The span has the event's id."""
        with self._maintaining():
            span = self._span_of(self.event(event.id) or event)
            self._retention.protect(span)
        return span

    def unprotect(self, span_id: str) -> None:
        with self._maintaining():
            self._retention.unprotect(span_id)

    def confirm_deletion(self) -> None:
        with self._maintaining():
            self._retention.confirm()

    def _open_at_start(self) -> None:
        """Opens the archive. A disk that is unmounted or full is reported and waited for."""
        try:
            self.volume.check()
            Policy.of(self._config).check_fits(self.volume.disk_size())
            self._open()
        except (OSError, sqlite3.Error) as error:
            self._archive.close()
            if not (
                isinstance(error, StorageUnavailableError) or self.volume.is_out_of_space(error)
            ):
                raise FileError(self.volume.describe(error)) from error
            self._archive.fail(error)
        finally:
            self.monitor.retire()

    def _open(self) -> None:
        self.volume.check()
        self._retention.load()
        while True:
            try:
                self._archive.open()
                break
            except (OSError, sqlite3.Error) as error:
                if not (
                    self.volume.is_out_of_space(error) and self._retention.make_space_to_open()
                ):
                    raise
        log.info("%s", " ".join(self._describe_retention()))
        self._retention.start()
        self._oldest = self._archive.index.oldest_start()

    def _run_writer(self) -> None:
        while not self.queue.give_up.is_set():
            self.monitor.heartbeat()
            is_last_pass = self._closing.is_set()
            if not self._archive.is_usable:
                self._reopen()
            self.queue.write_waiting()
            if is_last_pass:
                break
            self._closing.wait(_WRITE_SECONDS if self._archive.is_usable else _REOPEN_SECONDS)
        self.queue.abandon_segments()
        self.monitor.retire()

    def _reopen(self) -> None:
        self.queue.abandon_segments()
        with self._maintenance, self._surviving_errors():
            self._archive.close()
            try:
                self._open()
            except (OSError, sqlite3.Error) as error:
                self._archive.close()
                self._archive.fail(error)

    def _run_keeper(self) -> None:
        rounds, next_round = 0, 0.0
        while not self._closed.is_set():
            self.monitor.heartbeat()
            is_round = time.monotonic() >= next_round
            if is_round:
                rounds, next_round = rounds + 1, time.monotonic() + _ROUND_SECONDS
            has_more = False
            with self._maintenance:
                if self._archive.is_usable:
                    has_more = self._maintain(rounds if is_round else None)
            self._closed.wait(0.01 if has_more or self.queue.is_blocked else _TICK_SECONDS)
        self._watchdog.join()
        with self._maintenance:
            if self._archive.is_usable:
                self._maintain(max(rounds, 1))
            self._retention.close()
            self._archive.close()

    def _maintain(self, round_number: int | None) -> bool:
        """Does the keeper's work. Returns True if more footage may be due for deletion."""
        archive, retention = self._archive, self._retention
        has_sealed = has_more = False
        with self._surviving_errors():
            self.volume.check()
            self._save_events()
            while archive.seal_next():
                self.monitor.heartbeat()
                has_sealed = True
        with self._surviving_errors():
            if archive.is_usable:
                retention.measure(is_blocked=self.queue.is_blocked)
                if round_number or has_sealed or retention.has_work:
                    has_more = retention.enforce()
                    self._oldest = archive.index.oldest_start()
        with self._surviving_errors():
            if archive.is_usable and round_number:
                archive.sync_open_segments(round_number, _ROUNDS_PER_SYNC)
                archive.index.prolong_open_events(time.time())
                if round_number % 10 == 1:
                    retention.expire_events()
                if round_number % 10 == 1 or self._closed.is_set():
                    self.motion.save_logs()
                if round_number % 10 == 1 or self._bytes_per_day is None:
                    self._measure_rate()
                if round_number % 600 == 1:
                    archive.index.limit_events()
        return has_more

    def _measure_rate(self) -> None:
        """Estimates the footage of a day from that of the last day, or as much as there is."""
        now = time.time()
        size, start = self._archive.index.written_since(now - DAY)
        for segment in self._archive.open_segments():
            size += segment.size
            start = min(start or now, segment.start)
        if start is not None and now - start >= _MIN_RATE_SECONDS:
            self._bytes_per_day = round(size * DAY / (now - start))

    def _save_events(self) -> None:
        with self._unsaved_lock:
            events, thumbnails = self._unsaved_events.copy(), self._unsaved_thumbnails.copy()
        if not (events or thumbnails):
            return
        index = self._archive.index
        index.put_events(events.values(), time.time())
        for event_id, unsaved in thumbnails.items():
            index.put_thumbnail(event_id, *unsaved)
        for span in self.protected:
            if span.id in events:
                self._retention.protect(self._span_of(events[span.id]))
        with self._unsaved_lock:
            # What changed meanwhile is saved at the next tick.
            for event_id, event in events.items():
                if self._unsaved_events.get(event_id) is event:
                    del self._unsaved_events[event_id]
            for event_id, thumbnail in thumbnails.items():
                if self._unsaved_thumbnails.get(event_id) is thumbnail:
                    del self._unsaved_thumbnails[event_id]

    def _run_watchdog(self) -> None:
        while not self._closed.wait(_TICK_SECONDS):
            faults = self.monitor.faults()
            delay = max(self.monitor.longest_silence(), self.queue.delay)
            # After another fault, the queue is old although the disk is well.
            if "unavailable" in faults or "full" in faults or self.queue.is_blocked:
                self._excused_at = time.monotonic()
            delay = min(delay, time.monotonic() - self._excused_at)
            problem = f"the disk of {self.folder} does not respond, or is too slow"
            self.monitor.set_fault("stalled", problem if delay > monitor.STALL_SECONDS else None)
            self.monitor.tick()
        self.monitor.tick(is_last=True)

    def _raise_event(self, event: Event) -> None:
        self.keep_event(event)
        self._on_event(event)

    def margins(self, camera: str) -> tuple[float, float]:
        """Returns a camera's pre-roll and post-roll."""
        settings = self._config.cameras.get(camera)
        return (settings.pre_roll, settings.post_roll) if settings else (0, 0)

    def _span_of(self, event: Event) -> ProtectedSpan:
        before, after = self.margins(event.camera)
        end = time.time() + _OPEN_EVENT_SECONDS if event.end is None else event.end
        return ProtectedSpan(event.camera, event.start - before, end + after, event.kind, event.id)

    def _describe_retention(self) -> list[str]:
        return self._retention.wanted.describe(self._retention.disk_size)

    def _is_long_enough(self, camera: str, seconds: float, size: int) -> bool:
        """Only closed segments can be deleted, so the open ones must stay a small part of all."""
        storage, settings = self._config.storage, self._config.cameras.get(camera)
        capacity = min(storage.max_size or self._retention.capacity, self._retention.capacity)
        allowance = capacity // max(self.queue.cameras_writing, 1)
        if settings and settings.max_size:
            allowance = min(allowance, settings.max_size)
        return seconds >= storage.segment or size >= min(allowance // 8, _MAX_SEGMENT_BYTES)

    @contextmanager
    def _surviving_errors(self) -> Iterator[None]:
        """A step that finds the disk full is tried at the next tick. Other errors reopen."""
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            if not self.volume.is_out_of_space(error):
                self._archive.fail(error)
        except Exception as error:  # without the keeper, nothing would be sealed or deleted
            log.exception("the storage's upkeep failed")
            self._archive.fail(FileError(f"a fault in macroblock ({type(error).__name__})"))

    @contextmanager
    def _reading(self) -> Iterator[Index]:
        self._check_usable()
        index = self._archive.index
        with self._waiting_briefly(index.lock):
            yield index

    @contextmanager
    def _maintaining(self) -> Iterator[None]:
        with self._waiting_briefly(self._maintenance):
            self._check_usable()
            yield

    def _check_usable(self) -> None:
        if not self._archive.is_usable:
            raise StorageUnavailableError(self.monitor.failure() or "the storage is closed")

    @contextmanager
    def _waiting_briefly(self, lock: "threading.Lock | threading.RLock") -> Iterator[None]:
        if not lock.acquire(timeout=_MAX_WAIT_SECONDS):
            raise StorageUnavailableError(f"the disk of {self.folder} does not respond")
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            if isinstance(error, Error) and not self.volume.is_out_of_space(error):
                raise
            raise StorageUnavailableError(self.volume.describe(error)) from error
        finally:
            lock.release()


def _with_mark(unsaved: Event, index: Index) -> Event:
    """Only the index knows if an event was reviewed while it was in progress."""
    saved = index.event(unsaved.id)
    return replace(unsaved, reviewed=True) if saved and saved.reviewed else unsaved


def _start_thread(name: str, run: Callable[[], None]) -> threading.Thread:
    """The thread is a daemon, since nothing can interrupt a call to a disk that hangs."""
    thread = threading.Thread(target=run, name=name, daemon=True)
    thread.start()
    return thread
