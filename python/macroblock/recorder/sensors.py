"""Turns sensors' reports into events at their cameras."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from macroblock.recorder.config.settings import SensorSettings
from macroblock.recorder.events import Event


@dataclass
class _Alarm:
    events: list[Event]
    until: float | None = None
    """A pulse ends at this monotonic time. It is None while the sensor is held on."""
    timer: threading.Timer | None = None


class Sensors:
    def __init__(self, on_event: Callable[[Event], None]) -> None:
        self._on_event, self._lock = on_event, threading.RLock()
        self._alarms: dict[str, _Alarm] = {}

    def report(self, name: str, settings: SensorSettings, active: bool | None) -> None:
        """Turns a sensor on or off. None is a pulse, which never ends a sensor that is held on."""
        with self._lock:
            if active is False:
                return self.end(name)
            alarm = self._alarms.get(name)
            is_held = active or (alarm is not None and alarm.until is None)
            if alarm is None:
                now = time.time()
                cameras = dict.fromkeys(settings.cameras)  # a camera may be listed twice
                events = [Event(camera, "sensor", now, now, label=name) for camera in cameras]
                alarm = self._alarms[name] = _Alarm(events)
                for event in events:
                    self._on_event(event)
            alarm.until = None if is_held else time.monotonic() + settings.duration
            if alarm.timer is None:
                self._end_when_due(name, alarm)

    def end(self, name: str) -> None:
        with self._lock:
            if alarm := self._alarms.pop(name, None):
                if alarm.timer:
                    alarm.timer.cancel()
                for event in alarm.events:
                    self._on_event(replace(event, end=max(time.time(), event.start)))

    @property
    def active(self) -> list[str]:
        with self._lock:
            return list(self._alarms)

    def _end_when_due(self, name: str, alarm: _Alarm) -> None:
        with self._lock:
            alarm.timer = None
            if self._alarms.get(name) is not alarm or alarm.until is None:
                return
            if (remaining := alarm.until - time.monotonic()) <= 0:
                return self.end(name)
            alarm.timer = threading.Timer(remaining, self._end_when_due, (name, alarm))
            alarm.timer.daemon = True
            alarm.timer.start()
