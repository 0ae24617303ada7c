"""Turns the detector's events into the recorder's."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

from macroblock.detection import results
from macroblock.recorder.events import Box, Event, EventObject, SeenObject

MOST_OBJECTS = 100


class MotionEvents:
    def __init__(self, camera: str, on_event: Callable[[Event], None]) -> None:
        self._camera, self._on_event = camera, on_event
        self._current: tuple[results.Event, Event] | None = None

    def follow(self, found: results.Event | None) -> None:
        """Takes the event in progress at each frame."""
        if self._current and found is not self._current[0]:
            self.finish()
        if found and not self._current:
            event = _described(Event(self._camera, "motion", found.start, found.start), found)
            self._current = found, event
            self._on_event(event)

    def finish(self) -> None:
        if self._current:
            (found, event), self._current = self._current, None
            self._on_event(replace(_described(event, found), end=found.end))


def seen_objects(detection: results.Detection) -> list[SeenObject]:
    return [
        {"id": found.id, "box": _shares(found.box, detection.size), "zones": list(found.zones)}
        for found in detection.objects[:MOST_OBJECTS]
    ]


def _described(event: Event, found: results.Event) -> Event:
    peak = found.peak
    objects: list[EventObject] = [
        {
            "id": seen.id,
            "box": _shares(seen.box, peak.size),
            "zones": list(seen.zones),
            "start": round(seen.start, 3),
            "end": round(seen.end, 3),
        }
        for seen in islice(found.objects.values(), MOST_OBJECTS)
    ]
    boxes = [seen["box"] for seen in seen_objects(peak) if seen["id"] in found.objects]
    return replace(event, peak=peak.time, zones=found.zones, objects=objects, boxes=boxes)


def _shares(box: results.Box, size: tuple[int, int]) -> Box:
    return [round(value / side, 4) for value, side in zip(box, 2 * size, strict=True)]
