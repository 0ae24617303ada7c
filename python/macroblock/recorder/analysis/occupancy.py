"""Follows what is in the picture and in each zone, for home automation."""

from collections.abc import Callable
from typing import TypeAlias

from macroblock.detection.results import Detection

_HOLD_SECONDS = 2.0
"""A zone stays active for this long after its last object, so that it does not flicker."""

Presence: TypeAlias = tuple[str | None, str | None]
"""This is a zone, or None for the whole picture, with a label, or None for any motion."""


class ZoneOccupancy:
    """An object is present while it is part of an event. Any thread may read `present`."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._last_seen: dict[tuple[str | None, int], float] = {}
        """This has the time at which each object was last in each zone."""
        self.present: frozenset[Presence] = frozenset()

    def on_detection(self, detection: Detection) -> None:
        if not detection.event:
            self.clear()
            return
        for moving in detection.objects:
            if moving.id in detection.event.objects:
                for zone in (None, *moving.zones):
                    self._last_seen[zone, moving.id] = detection.time
        since = detection.time - _HOLD_SECONDS
        self._last_seen = {key: time for key, time in self._last_seen.items() if time >= since}
        # A label can come after its object has gone.
        sightings = detection.event.objects
        present = {
            (zone, label)
            for zone, number in self._last_seen
            if number in sightings
            for label in (None, sightings[number].label)
            if zone or label
        }
        self._set(frozenset(present))

    def clear(self) -> None:
        self._last_seen.clear()
        self._set(frozenset())

    def _set(self, present: frozenset[Presence]) -> None:
        if present != self.present:
            self.present = present
            self._on_change()
