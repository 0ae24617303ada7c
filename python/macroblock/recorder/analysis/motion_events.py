"""Turns the detector's events and objects into the recorder's."""

from collections.abc import Callable
from dataclasses import replace

from macroblock.detection import results
from macroblock.recorder.analysis.camera_labels import CameraLabels
from macroblock.recorder.analysis.paths import PathRecorder
from macroblock.recorder.events import Box, Event, EventObject, SeenObject

MAX_OBJECTS = 100


class MotionEvents:
    """Follows one camera's event in progress.

    `on_event` is called when one starts and ends, and between those when its labels or its alert
    change. `on_peak` is called when it gets a better picture.
    """

    def __init__(
        self,
        camera: str,
        labels: CameraLabels,
        on_event: Callable[[Event], None],
        on_peak: Callable[[Event], None],
    ) -> None:
        self._camera, self._labels = camera, labels
        self._on_event, self._on_peak = on_event, on_peak
        self._current: tuple[results.Event, Event] | None = None
        self._paths = PathRecorder(0)
        self._announced: object = None
        """This is what the last announcement said of the labels."""
        self._checked: object = None

    def follow(self, detected: results.Event | None) -> None:
        """Takes the event in progress at each frame."""
        if self._current and detected is not self._current[0]:
            self.finish()
        if detected and not self._current:
            event = Event(self._camera, "motion", detected.start, detected.start, alert=False)
            event = self._described(event, detected)
            self._paths = PathRecorder(event.start)
            self._current = detected, event
            self._announced = _news_of(event)
            self._on_event(event)

    def follow_labels(self, detection: results.Detection) -> None:
        """Takes each frame after `follow`, and announces the event again if there is news."""
        if not self._current:
            return
        detected, event = self._current
        self._labels.follow(detection, detected)
        # Describing an event is too slow to do at every frame.
        places = [
            (each.id, each.zones) for each in detection.objects if each.id in detected.objects
        ]
        checked = self._labels.answers, self._labels.event_problem, places
        if checked == self._checked:
            return
        self._checked = checked
        event = self._update(event, detected)
        if _news_of(event) != self._announced:
            self._announced = _news_of(event)
            self._current = detected, replace(event, revision=event.revision + 1)
            self._on_event(self._current[1])

    def in_progress(self) -> Event | None:
        """Returns the event in progress with its paths so far. Any thread may call it."""
        current = self._current
        return replace(current[1], paths=self._paths.packed()) if current else None

    def note_boxes(self, detection: results.Detection) -> None:
        if self._current and self._paths.is_due(detection.time):
            self._paths.add(detection.time, self.seen_objects(detection))

    def report_peak(self) -> None:
        if self._current:
            detected, event = self._current
            if self._peak_of(detected)[1].time != event.peak:
                self._update(event, detected)

    def finish(self) -> None:
        if self._current:
            detected, event = self._current
            self._labels.settle()
            event = self._update(event, detected)
            self._current = None
            self._labels.clear()
            self._on_event(replace(event, end=detected.end, paths=self._paths.packed()))

    def seen_objects(self, detection: results.Detection) -> list[SeenObject]:
        sightings = self._current[0].objects if self._current else {}
        return [
            {
                "id": moving.id,
                "box": _fractions(moving.box, detection.size),
                "zones": list(moving.zones),
                "label": sightings[moving.id].label if moving.id in sightings else None,
            }
            for moving in detection.objects[:MAX_OBJECTS]
        ]

    def _update(self, old: Event, detected: results.Event) -> Event:
        event = self._described(old, detected)
        self._current = detected, event
        if (event.peak, event.boxes) != (old.peak, old.boxes):
            self._on_peak(event)
        return event

    def _peak_of(self, detected: results.Event) -> tuple[int | None, results.Detection]:
        """A recognised object is the subject. The largest motion may be only its headlights."""
        return self._labels.subject() or (None, detected.peak)

    def _described(self, event: Event, detected: results.Event) -> Event:
        subject, peak = self._peak_of(detected)
        objects: list[EventObject] = [
            {
                "id": seen.id,
                "box": _fractions(seen.box, peak.size),
                "zones": list(seen.zones),
                "start": round(seen.start, 3),
                "end": round(seen.end, 3),
                "label": seen.label,
                "confidence": seen.confidence and round(seen.confidence, 3),
                "class_name": seen.class_name,
            }
            for seen in _listed(list(detected.objects.values()))
        ]
        shown = [moving for moving in peak.objects if moving.id in detected.objects]
        shown.sort(key=lambda moving: (moving.id == subject, moving.box.area), reverse=True)
        return replace(
            event,
            peak=peak.time,
            zones=detected.zones,
            objects=objects,
            boxes=[_fractions(moving.box, peak.size) for moving in shown[:MAX_OBJECTS]],
            alert=event.alert or self._labels.is_alert(detected),
            label_problem=self._labels.event_problem,
        )


def _listed(sightings: list[results.Sighting]) -> list[results.Sighting]:
    """Picks the first MAX_OBJECTS, but so that a filter still finds every label in its zones."""
    firsts = {(each.label, *each.zones): each.id for each in reversed(sightings) if each.label}
    needed = set(firsts.values())
    listed = sorted(sightings, key=lambda each: each.id not in needed)[:MAX_OBJECTS]
    kept = {each.id for each in listed}
    return [each for each in sightings if each.id in kept]


def _news_of(event: Event) -> object:
    places = {
        (label, zone)
        for seen in event.objects
        if (label := seen.get("label"))
        for zone in (None, *seen["zones"])
    }
    return places, event.alert, event.label_problem


def _fractions(box: results.Box, size: tuple[int, int]) -> Box:
    return [round(value / side, 4) for value, side in zip(box, 2 * size, strict=True)]
