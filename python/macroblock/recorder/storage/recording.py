"""Decides which of a camera's pictures are kept, and cuts them into segments."""

import math
import threading
from collections import deque
from dataclasses import dataclass, field

from macroblock.errors import Error
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.events import Event
from macroblock.recorder.log import log
from macroblock.recorder.media import Sound, TimedPacket
from macroblock.recorder.storage.store import Store
from macroblock.recorder.storage.writer import SegmentWriter

MAX_PRE_ROLL_BYTES = 64 << 20
_OVERHEAD_BYTES = 256
# Seconds for which an object may be in view before its event is raised, beyond `min_duration`.
_DETECTION_DELAY = 7.0
_MAX_HOLE = 1.0


@dataclass
class _Gop:
    """A GOP, with its sound."""

    start: float
    items: list[TimedPacket | Sound] = field(default_factory=list)
    size: int = 0


class Recording:
    """Any thread may call it. Footage starts and stops at key pictures."""

    def __init__(self, camera: str, settings: CameraSettings, store: Store) -> None:
        self._camera, self.settings, self._store = camera, settings, store
        self._lock = threading.Lock()
        self._pre_roll: deque[_Gop] = deque()
        self._pre_roll_bytes = 0
        self._writer: SegmentWriter | None = None
        self._triggers: set[str] = set()
        self._until = -math.inf
        self._is_interrupted = self._is_closed = False
        self.dropped = 0
        self.problem: str | None = None

    @property
    def is_on(self) -> bool:
        return self._writer is not None

    def follow(self, event: Event) -> None:
        """Takes each trigger when it begins and when it ends."""
        with self._lock:
            if event.end is not None:
                self._triggers.discard(event.id)
                self._until = max(self._until, event.end + self.settings.post_roll)
                return
            self._triggers.add(event.id)
            if self.settings.record != "never" and not self._writer:
                self._catch_up(event.start - self.settings.pre_roll)

    def push(self, item: TimedPacket | Sound) -> None:
        with self._lock:
            if self._is_closed:
                return
            if isinstance(item, Sound) or not item.picture.key:
                is_wanted = self._writer is not None
            else:
                is_wanted = self._is_wanted(time := item.picture.time)
                if self._is_interrupted or (self._pre_roll and time < self._pre_roll[-1].start):
                    self._forget(math.inf)
                self._is_interrupted = False
                if not is_wanted:
                    self._finish()
                    self._pre_roll.append(_Gop(time))
                    reach = self.settings.pre_roll + self.settings.min_duration + _DETECTION_DELAY
                    self._forget(time - reach)
            if is_wanted:
                self._forget(math.inf)
                self._write(item)
            elif self._pre_roll and not self._is_interrupted:
                self._hold(item)
            elif self.problem and isinstance(item, TimedPacket):
                self.dropped += 1

    def interrupt(self) -> None:
        """The stream has broken off. Its last seconds may still prove to hold an event."""
        with self._lock:
            self._is_interrupted = True
            self._finish()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._forget(math.inf)
            self._finish()

    def _is_wanted(self, time: float) -> bool:
        if self.settings.record != "motion":
            return self.settings.record == "always"
        # After the clock is set back, a post-roll must not last until it is there again.
        self._until = min(self._until, time + self.settings.post_roll + _DETECTION_DELAY)
        return bool(self._triggers) or time < self._until

    def _hold(self, item: TimedPacket | Sound) -> None:
        size = len(item.data if isinstance(item, Sound) else item.picture.data) + _OVERHEAD_BYTES
        self._pre_roll[-1].items.append(item)
        self._pre_roll[-1].size += size
        self._pre_roll_bytes += size
        while self._pre_roll_bytes > MAX_PRE_ROLL_BYTES:
            self._pre_roll_bytes -= self._pre_roll.popleft().size

    def _forget(self, before: float) -> None:
        """Keeps the GOP that holds this time, and those after it."""
        backlog = self._pre_roll
        while backlog and (before == math.inf or (len(backlog) > 1 and backlog[1].start <= before)):
            self._pre_roll_bytes -= backlog.popleft().size

    def _catch_up(self, start: float) -> None:
        self._forget(start)
        for item in (item for group in self._pre_roll for item in group.items):
            self._write(item)
        self._forget(math.inf)
        if self._is_interrupted:
            self._finish()

    def _write(self, item: TimedPacket | Sound) -> None:
        if isinstance(item, TimedPacket) and item.picture.key:
            if self._writer and not self._continues(self._writer, item):
                self._finish()
            if not self._writer:
                self._writer = SegmentWriter(self._store, self._camera, item)
                return
        try:
            if self._writer:
                self._writer.write(item)
                self.problem = None if self._writer.size else self.problem
                return
        except Error as error:
            self._fail(error)
            self._finish()
        self.dropped += isinstance(item, TimedPacket)

    def _continues(self, writer: SegmentWriter, key: TimedPacket) -> bool:
        first, time = writer.first, key.picture.time
        # Leading B pictures may fill what looks like a hole.
        is_next = -key.period - 0.001 < time - writer.end < _MAX_HOLE + 8 * key.period
        length = time - first.picture.time + key.period / 2
        is_alike = key.format == first.format and key.audio is first.audio
        return is_next and is_alike and not self._store.is_long_enough(length, writer.size)

    def _finish(self) -> None:
        writer, self._writer = self._writer, None
        try:
            if writer:
                writer.finish()
        except Error as error:
            self._fail(error)

    def _fail(self, error: Error) -> None:
        if self.problem != str(error):
            log.error("%s: %s", self._camera, error)
        self.problem = str(error)
