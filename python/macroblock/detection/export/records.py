"""Detections and events as JSON and as MOTChallenge text."""

import json
from collections.abc import Iterator

from macroblock.detection.results import Detection, Event


def event_record(event: Event) -> dict[str, object]:
    objects = [
        {
            "id": seen.id,
            "start": round(seen.start, 6),
            "end": round(seen.end, 6),
            "box": list(seen.box),
            "zones": seen.zones,
            "label": seen.label,
            "confidence": seen.confidence and round(seen.confidence, 3),
            "class_name": seen.class_name,
        }
        for seen in event.objects.values()
    ]
    return {
        "id": event.id,
        "start": round(event.start, 6),
        "end": round(event.end, 6),
        "first_frame": event.first_frame,
        "last_frame": event.last_frame,
        "peak_frame": event.peak.index,
        "zones": event.zones,
        "labels": event.labels,
        "objects": objects,
    }


class JsonLines:
    """Makes a line for each frame with objects, and for each event as it is raised and ends."""

    def __init__(self) -> None:
        self._event: Event | None = None

    def lines(self, detection: Detection) -> Iterator[bytes]:
        if detection.event is not self._event:
            yield from self.last_lines()
            if event := detection.event:
                yield _line(
                    "start", id=event.id, start=round(event.start, 6), first_frame=event.first_frame
                )
            self._event = event
        if detection.objects:
            objects = [
                {**moving._asdict(), "velocity": [round(part, 1) for part in moving.velocity]}
                for moving in detection.objects
            ]
            number = detection.event and detection.event.id
            time = round(detection.time, 6)
            yield _line("frame", frame=detection.index, time=time, event=number, objects=objects)

    def last_lines(self) -> Iterator[bytes]:
        if self._event:
            yield _line("end", **event_record(self._event))


def mot_lines(detection: Detection) -> Iterator[bytes]:
    """Yields a line for each object. Frames and pixels count from 1, as MOTChallenge has them."""
    for moving in detection.objects:
        x, y, width, height = moving.box
        values = detection.index + 1, moving.id, x + 1, y + 1, width, height
        yield b"%d,%d,%d,%d,%d,%d,1,-1,-1,-1\n" % values


def _line(kind: str, **members: object) -> bytes:
    return json.dumps({"type": kind, **members}).encode() + b"\n"
