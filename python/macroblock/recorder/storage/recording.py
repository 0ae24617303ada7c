"""Decides which of a camera's pictures are recorded, and keeps the pre-roll in memory."""

import math
import threading
from collections import deque
from dataclasses import dataclass, field

from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.events import Event
from macroblock.recorder.health import RecordingReason
from macroblock.recorder.media import Sound, TimedPacket
from macroblock.recorder.storage.write_queue import WriteQueue, memory_of

MAX_PRE_ROLL_BYTES = 64 << 20
# An object may be in view for this many seconds, beyond `min_duration`, before it is reported.
_DETECTION_DELAY = 7.0


@dataclass
class _Gop:
    start: float
    items: list[TimedPacket | Sound] = field(default_factory=list)
    size: int = 0


class Recording:
    """Any thread may call it, and none waits for the disk. Footage is kept in whole GOPs."""

    def __init__(self, camera: str, settings: CameraSettings, queue: WriteQueue) -> None:
        self._camera, self.settings, self._queue = camera, settings, queue
        self._lock = threading.Lock()
        self._pre_roll: deque[_Gop] = deque()
        self._pre_roll_bytes = 0
        self._events_in_progress: set[str] = set()
        self._until = -math.inf
        self._last_reason: RecordingReason = "motion"
        self._is_on = self._is_interrupted = self._is_closed = False

    @property
    def reason(self) -> RecordingReason | None:
        """This says why the camera is being recorded, or is None if it is not."""
        if not self._is_on or self._queue.is_dropping(self._camera):
            return None
        if self.settings.recording_mode == "always":
            return "always"
        return "event" if self._events_in_progress else self._last_reason

    def follow(self, event: Event) -> None:
        """Records an event with its pre-roll and post-roll. Call it at the start and the end."""
        with self._lock:
            if event.end is None:
                self._events_in_progress.add(event.id)
            else:
                self._events_in_progress.discard(event.id)
        end = event.start if event.end is None else event.end
        self.keep(event.start, end + self.settings.post_roll, "event")

    def keep(self, start: float, until: float, reason: RecordingReason) -> None:
        """Records from the pre-roll before `start`, as far as it is in memory, up to `until`."""
        with self._lock:
            if until > self._until:
                self._until, self._last_reason = until, reason
            if self.settings.recording_mode != "never" and not self._is_on:
                self._write_pre_roll(start - self.settings.pre_roll)

    def push(self, item: TimedPacket | Sound) -> None:
        with self._lock:
            if self._is_closed:
                return
            if isinstance(item, TimedPacket) and item.picture.key:
                self._start_gop(item.picture.time)
            if self._is_on:
                self._queue.put(self._camera, item)
            elif self._pre_roll and not self._is_interrupted:
                self._hold(item)

    def interrupt(self) -> None:
        """Ends the segment at a break. The pre-roll stays, as it may yet prove to hold motion."""
        with self._lock:
            self._is_interrupted = True
            self._stop()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._clear_pre_roll()
            self._stop()

    def _start_gop(self, time: float) -> None:
        if self._is_interrupted or (self._pre_roll and time < self._pre_roll[-1].start):
            self._clear_pre_roll()
        self._is_interrupted = False
        if self._is_wanted(time):
            self._clear_pre_roll()
            self._is_on = True
        else:
            self._stop()
            self._pre_roll.append(_Gop(time))
            reach = self.settings.pre_roll + self.settings.min_duration + _DETECTION_DELAY
            self._trim_pre_roll(time - reach)

    def _is_wanted(self, time: float) -> bool:
        if self.settings.recording_mode != "motion":
            return self.settings.recording_mode == "always"
        # After the clock is set back, a post-roll must not last until it is there again.
        self._until = min(self._until, time + self.settings.post_roll + _DETECTION_DELAY)
        return bool(self._events_in_progress) or time < self._until

    def _hold(self, item: TimedPacket | Sound) -> None:
        size = memory_of(item)
        self._pre_roll[-1].items.append(item)
        self._pre_roll[-1].size += size
        self._pre_roll_bytes += size
        while self._pre_roll_bytes > MAX_PRE_ROLL_BYTES:
            self._pre_roll_bytes -= self._pre_roll.popleft().size

    def _trim_pre_roll(self, start: float) -> None:
        """Drops the GOPs before the one that holds `start`."""
        while len(self._pre_roll) > 1 and self._pre_roll[1].start <= start:
            self._pre_roll_bytes -= self._pre_roll.popleft().size

    def _clear_pre_roll(self) -> None:
        self._pre_roll.clear()
        self._pre_roll_bytes = 0

    def _write_pre_roll(self, start: float) -> None:
        self._trim_pre_roll(start)
        for gop in self._pre_roll:
            self._is_on = True
            for item in gop.items:
                self._queue.put(self._camera, item)
        self._clear_pre_roll()
        if self._is_interrupted:
            self._stop()

    def _stop(self) -> None:
        if self._is_on:
            self._is_on = False
            self._queue.end_segment(self._camera)
