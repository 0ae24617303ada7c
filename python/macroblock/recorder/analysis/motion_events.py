"""Turns the detector's events and objects into the recorder's."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

from macroblock.detection import results
from macroblock.recorder.analysis.paths import PathRecorder
from macroblock.recorder.events import Box, Event, EventObject, SeenObject

MAX_OBJECTS = 100


class MotionEvents:
    """Turns the detector's events into the recorder's.

    `on_event` is called when one starts and ends, and `on_peak` when it gets a better picture.
    """

    def __init__(
        self, camera: str, on_event: Callable[[Event], None], on_peak: Callable[[Event], None]
    ) -> None:
        self._camera, self._on_event, self._on_peak = camera, on_event, on_peak
        self._current: tuple[results.Event, Event] | None = None
        self._paths = PathRecorder(0)

    def follow(self, detected: results.Event | None) -> None:
        """Takes the event in progress at each frame."""
        if self._current and detected is not self._current[0]:
            self.finish()
        if detected and not self._current:
            event = _described(
                Event(self._camera, "motion", detected.start, detected.start), detected
            )
            self._paths = PathRecorder(event.start)
            self._current = detected, event
            self._on_event(event)

    def in_progress(self) -> Event | None:
        """Returns the event in progress with its paths so far. Any thread may call it."""
        current = self._current
        return replace(current[1], paths=self._paths.packed()) if current else None

    def note_boxes(self, detection: results.Detection) -> None:
        if self._current and self._paths.is_due(detection.time):
            self._paths.add(detection.time, _seen_objects(detection))

    def report_peak(self) -> None:
        if self._current:
            detected, event = self._current
            if detected.peak.time != event.peak:
                event = _described(event, detected)
                self._current = detected, event
                self._on_peak(event)

    def finish(self) -> None:
        self.report_peak()
        if self._current:
            detected, event = self._current
            self._current = None
            self._on_event(
                replace(_described(event, detected), end=detected.end, paths=self._paths.packed())
            )

    def seen_objects(self, detection: results.Detection) -> list[SeenObject]:
        return _seen_objects(detection)


def _seen_objects(detection: results.Detection) -> list[SeenObject]:
    return [
        {
            "id": detected.id,
            "box": _fractions(detected.box, detection.size),
            "zones": list(detected.zones),
        }
        for detected in detection.objects[:MAX_OBJECTS]
    ]


def _described(event: Event, detected: results.Event) -> Event:
    peak = detected.peak
    objects: list[EventObject] = [
        {
            "id": seen.id,
            "box": _fractions(seen.box, peak.size),
            "zones": list(seen.zones),
            "start": round(seen.start, 3),
            "end": round(seen.end, 3),
        }
        for seen in islice(detected.objects.values(), MAX_OBJECTS)
    ]
    boxes = [seen["box"] for seen in _seen_objects(peak) if seen["id"] in detected.objects]
    return replace(event, peak=peak.time, zones=detected.zones, objects=objects, boxes=boxes)


def _fractions(box: results.Box, size: tuple[int, int]) -> Box:
    return [round(value / side, 4) for value, side in zip(box, 2 * size, strict=True)]
