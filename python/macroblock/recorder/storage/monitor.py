"""Watches the storage for faults and counts lost footage. It never touches the disk."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

from macroblock.recorder.events import Event
from macroblock.recorder.log import log

Fault: TypeAlias = Literal["unavailable", "stalled", "full", "held", "low_space"]
"""The faults are in order of severity."""
FAILING: tuple[Fault, ...] = ("unavailable", "stalled", "full")

STALL_SECONDS = 5.0
# A full disk is often cleared by the next deletion, which is no fault.
_FULL_SECONDS = 0.5
_LOSS_ENDS_AFTER = 3.0
_LOSS_SHOWN_FOR = 600.0


@dataclass
class _Loss:
    """An unbroken run of lost footage at one camera."""

    event: Event
    end: float
    seconds: float = 0.0
    updated: float = 0.0
    is_announced: bool = False


class Monitor:
    """Any thread may report to it. One thread calls `tick`, which logs and raises the events."""

    def __init__(self, on_event: Callable[[Event], None]) -> None:
        self._on_event = on_event
        self._lock = threading.Lock()
        self._faults: dict[Fault, tuple[str, float]] = {}
        """Each fault has its description, and the monotonic time at which it began."""
        self._heartbeats: dict[str, float] = {}
        self._announced: dict[Fault, Event] = {}
        self._losses: dict[str, _Loss] = {}
        self._last_losses: dict[str, _Loss] = {}
        self.lost_frames: Counter[str] = Counter()
        self.lost_seconds: dict[str, float] = {}

    def heartbeat(self) -> None:
        """Says that the calling thread is not stuck on the disk."""
        self._heartbeats[threading.current_thread().name] = time.monotonic()

    def retire(self) -> None:
        """Says that the calling thread will send no more heartbeats."""
        self._heartbeats.pop(threading.current_thread().name, None)

    def longest_silence(self) -> float:
        now = time.monotonic()
        return now - min(self._heartbeats.copy().values(), default=now)

    def set_fault(self, fault: Fault, problem: str | None) -> None:
        """Sets a fault, or clears it if `problem` is None."""
        with self._lock:
            if problem is None:
                self._faults.pop(fault, None)
            else:
                _, since = self._faults.get(fault, (None, time.monotonic()))
                self._faults[fault] = problem, since

    def faults(self) -> dict[Fault, str]:
        """Returns the current faults with their descriptions, the most severe first."""
        with self._lock:
            faults = dict(self._faults)
        if "full" in faults and time.monotonic() - faults["full"][1] < _FULL_SECONDS:
            del faults["full"]
        return {fault: faults[fault][0] for fault in get_args(Fault) if fault in faults}

    def failure(self) -> str | None:
        """Returns why footage cannot be written now, if it cannot."""
        return next((text for fault, text in self.faults().items() if fault in FAILING), None)

    def lose(self, camera: str, start: float, seconds: float, frames: int, reason: str) -> None:
        """Counts footage that should have been stored and was not."""
        with self._lock:
            self.lost_frames[camera] += frames
            self.lost_seconds[camera] = self.lost_seconds.get(camera, 0) + seconds
            if camera not in self._losses:
                event = Event(camera, "lost", start, start, label=reason)
                self._losses[camera] = _Loss(event, start)
            loss = self._last_losses[camera] = self._losses[camera]
            loss.end = max(loss.end, start + seconds)
            loss.seconds += seconds
            loss.updated = time.monotonic()

    def recent_loss(self, camera: str) -> str | None:
        loss = self._last_losses.get(camera)
        if loss and time.monotonic() - loss.updated < _LOSS_SHOWN_FOR:
            return f"footage was lost: {loss.event.label}"
        return None

    def tick(self, *, is_last: bool = False) -> None:
        """Announces what has begun or ended. The last tick ends everything."""
        self._announce_faults(is_last)
        self._announce_losses(is_last)

    def _announce_faults(self, is_last: bool) -> None:
        faults, now = self.faults(), time.time()
        for fault, problem in faults.items():
            if fault not in self._announced:
                log.error("%s", problem)
                self._announced[fault] = Event("", "storage", now, now, label=problem)
                self._on_event(self._announced[fault])
        for fault in list(self._announced):
            if fault not in faults or is_last:
                event = self._announced.pop(fault)
                if fault not in faults:
                    log.info("resolved after %.0f s: %s", now - event.start, event.label)
                self._on_event(replace(event, end=max(now, event.start)))

    def _announce_losses(self, is_last: bool) -> None:
        with self._lock:
            losses = list(self._losses.values())
            quiet_since = time.monotonic() - _LOSS_ENDS_AFTER
            ended = [loss for loss in losses if is_last or loss.updated < quiet_since]
            for loss in ended:
                del self._losses[loss.event.camera]
        for loss in losses:
            if not loss.is_announced:
                loss.is_announced = True
                log.error("%s: footage is lost: %s", loss.event.camera, loss.event.label)
                self._on_event(loss.event)
        for loss in ended:
            if loss.seconds:
                log.error("%s: %.1f s of footage were lost", loss.event.camera, loss.seconds)
            self._on_event(replace(loss.event, end=loss.end))
