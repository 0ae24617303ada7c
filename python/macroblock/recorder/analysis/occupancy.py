"""Follows which zones have something in them, for home automation."""

from collections.abc import Callable

from macroblock.detection.results import Detection

_HOLD_SECONDS = 2.0
"""A zone stays active for this long after its last object, so that it does not flicker."""


class ZoneOccupancy:
    """A zone is active while an object of an event is in it. Any thread may read `zones`."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._last_seen: dict[str, float] = {}
        self.zones: frozenset[str] = frozenset()

    def on_detection(self, detection: Detection) -> None:
        if not detection.event:
            self.clear()
            return
        for moving in detection.objects:
            if moving.id in detection.event.objects:
                self._last_seen.update(dict.fromkeys(moving.zones, detection.time))
        since = detection.time - _HOLD_SECONDS
        self._set(frozenset(zone for zone, time in self._last_seen.items() if time >= since))

    def clear(self) -> None:
        self._last_seen.clear()
        self._set(frozenset())

    def _set(self, zones: frozenset[str]) -> None:
        if zones != self.zones:
            self.zones = zones
            self._on_change()
