"""Gathers objects into events."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from macroblock.detection.linker import HIDDEN_SECONDS
from macroblock.detection.results import Detection, Event, MovingObject, Sighting
from macroblock.detection.settings import Settings
from macroblock.detection.tracks import Track


@dataclass(slots=True)
class _Stay:
    """An object's time where it counts: in a zone, or anywhere if there are none."""

    first_frame: int
    start: float
    seconds: float
    seen_at: float


class EventKeeper:
    """Keeps its own clock, so a camera's may jump."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._stays: dict[int, _Stay] = {}
        self._clock = self._began = self._active = 0.0
        self._count = self._peak_area = 0
        self._free: tuple[int, float] | None = None
        """The first frame that is in no event yet, and its time."""
        self.event: Event | None = None

    def push(self, detection: Detection, tracks: list[Track], step: float) -> None:
        """Sets the detection's event. It comes `step` seconds after the last."""
        self._clock += step
        if self.event and (
            self._clock - self._active - step > self._settings.gap
            or self._clock - self._began >= self._settings.max_duration
        ):
            self.finish()
        pairs = zip(detection.objects, tracks, strict=True)
        raising = [found for found, track in pairs if self._raises(detection, found, track, step)]
        if raising:
            self._extend(detection, raising, step)
        if len(self._stays) > len(tracks):
            recent = self._clock - 2 * HIDDEN_SECONDS
            self._stays = {n: stay for n, stay in self._stays.items() if stay.seen_at >= recent}
        detection.event = self.event

    def finish(self) -> None:
        if self.event:
            self.event.finished = True
            self._free, self.event = (self.event.last_frame + 1, self.event.end), None

    def _raises(self, detection: Detection, found: MovingObject, track: Track, step: float) -> bool:
        if self._settings.zones and not found.zones:
            return False
        if (stay := self._stays.get(found.id)) is None:
            if self._settings.zones:
                stay = _Stay(detection.index, detection.time, 0, 0)
            elif track.travelled:
                stay = _Stay(track.first_frame, track.first_time, track.seconds - step, 0)
            else:
                return False
            self._stays[found.id] = stay
        stay.seconds, stay.seen_at = stay.seconds + step, self._clock
        return track.travelled and stay.seconds >= self._settings.min_duration

    def _extend(self, detection: Detection, raising: list[MovingObject], duration: float) -> None:
        end, area = detection.time + duration, 0
        event = self.event = self.event or self._begin(detection, raising)
        event.end, event.last_frame, self._active = (
            max(event.end, end),
            detection.index,
            self._clock,
        )
        for found in raising:
            if (seen := event.objects.get(found.id)) is None:
                start = min(max(self._stays[found.id].start, event.start), detection.time)
                seen = event.objects[found.id] = Sighting(found.id, start, end, found.box)
            seen.end, covered = end, found.box[2] * found.box[3]
            area += covered
            if covered > seen.box[2] * seen.box[3]:
                seen.box = found.box
            if found.zones:
                seen.zones += [zone for zone in found.zones if zone not in seen.zones]
        if area > self._peak_area:
            event.peak, self._peak_area = replace(detection, event=None), area

    def _begin(self, detection: Detection, raising: list[MovingObject]) -> Event:
        stays = (self._stays[found.id] for found in raising)
        first, start = min((stay.first_frame, stay.start) for stay in stays)
        if self._free and first < self._free[0]:
            first, start = self._free
        start = min(start, detection.time)
        self._count, self._peak_area = self._count + 1, 0
        self._began = self._clock - min(detection.time - start, self._settings.max_duration / 2)
        return Event(self._count, start, start, first, first, detection)


def events_of(detections: Iterable[Detection]) -> Iterator[Event]:
    """Each event, once it has finished."""
    current = None
    for detection in detections:
        if current and detection.event is not current:
            yield current
        current = detection.event
    if current:
        yield current
