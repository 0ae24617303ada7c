"""Gathers objects into events."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

from macroblock.detection.linker import FADED_SECONDS
from macroblock.detection.results import Detection, Event, MovingObject, Sighting
from macroblock.detection.settings import Settings
from macroblock.detection.tracks import Track

# An event is dated back to when its object appeared, by up to this many seconds and `min_duration`.
# So it also stays open that long past its gap, for an object that may yet raise it.
_MAX_WAIT = 3.0

_Raising: TypeAlias = dict[int, MovingObject]
"""The objects of a frame that raise an event, by the ids of their tracks."""


@dataclass(slots=True)
class _Presence:
    """The time that an object has spent in a zone or, if there are no zones, in the picture."""

    first_frame: int
    start: float
    seconds: float
    seen_at: float
    has_entered: bool
    """Whether it came into its zone from outside."""
    has_raised: bool = False

    def limit_age(self, detection: Detection, seconds: float) -> None:
        """Moves the start up to no more than `seconds` before a detection."""
        age = detection.time - self.start
        if age > seconds:
            frames = (detection.index - self.first_frame) * seconds / age
            self.first_frame = detection.index - round(frames)
            self.start = detection.time - seconds


class EventBuilder:
    """Starts, extends and finishes events. It keeps its own clock, since a camera's may jump."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._max_wait = _MAX_WAIT + settings.min_duration
        self._presences: dict[int, _Presence] = {}
        self._oldest_sighting = 0.0
        """No presence was last seen before this time."""
        self._clock = self._began = self._last_active = 0.0
        self._count = self._peak_area = 0
        self._after_last_event: tuple[int, float] | None = None
        """The first frame that is in no event yet, and its time."""
        self.event: Event | None = None

    def push(
        self, detection: Detection, tracks: list[Track], candidates: list[Track], step: float
    ) -> None:
        """Sets the event of a detection, which comes `step` seconds after the one before.

        `tracks` are those of its objects. `candidates` are all tracks, objects or not.
        """
        self._clock += step
        raising: _Raising = {}
        for moving, track in zip(detection.objects, tracks, strict=True):
            if self._raises(detection, moving, track, step):
                raising[track.id] = moving
        if self.event and (
            self._has_lapsed(self.event, raising, candidates, step)
            or self._clock - self._began >= self._settings.max_duration
        ):
            self.finish()
        if raising:
            self._extend(detection, raising, step)
        if self._oldest_sighting < self._clock - FADED_SECONDS - step:
            self._forget_presences(before=self._clock - FADED_SECONDS - step)
        detection.event = self.event

    def finish(self) -> None:
        if self.event:
            self.event.finished = True
            self._after_last_event = self.event.last_frame + 1, self.event.end
            self.event = None

    def _forget_presences(self, before: float) -> None:
        kept = {n: each for n, each in self._presences.items() if each.seen_at >= before}
        self._presences = kept
        self._oldest_sighting = min((each.seen_at for each in kept.values()), default=self._clock)

    def _has_lapsed(
        self, event: Event, raising: _Raising, candidates: list[Track], step: float
    ) -> bool:
        """An event is dated from when its object appeared, which is well before it is raised. So
        what appeared within the gap is waited for, or two events would lie closer than the gap."""
        overdue = self._clock - self._last_active - step - self._settings.gap
        if not 0 < overdue <= self._max_wait:
            return overdue > 0
        if raising:
            starts = [self._presences[track_id].start for track_id in raising]
        else:
            starts = [self._earliest_start(track) for track in candidates]
        return not any(start <= event.end + self._settings.gap for start in starts)

    def _earliest_start(self, track: Track) -> float:
        """Returns the time from which a track would count, if it went on to raise an event."""
        if not track.id:
            return track.first_time
        presence = self._presences.get(track.id)
        is_awaited = presence and (not presence.has_raised or track.hidden)
        return presence.start if presence and is_awaited else math.inf

    def _raises(
        self, detection: Detection, moving: MovingObject, track: Track, step: float
    ) -> bool:
        if self._settings.zones and not moving.zones:
            return False
        if (presence := self._presences.get(track.id)) is None:
            # What is in a zone from the first counts as it would if there were no zones.
            has_entered = bool(self._settings.zones) and track.accepted_frame != detection.index
            presence = _Presence(detection.index, detection.time, 0, 0, has_entered)
            self._presences[track.id] = presence
        elif not self.event and presence.has_raised:  # It is back after its event has ended.
            presence.first_frame, presence.start = detection.index, detection.time
        presence.seconds += step
        presence.seen_at = self._clock
        if not presence.has_raised:
            if not presence.has_entered:
                presence.first_frame, presence.start = track.first_frame, track.first_time
                presence.seconds = track.seconds
            if not track.travelled or presence.seconds < self._settings.min_duration:
                return False
            presence.has_raised = True
            presence.limit_age(detection, self._max_wait)
        return track.travelled

    def _extend(self, detection: Detection, raising: _Raising, duration: float) -> None:
        end = detection.time + duration
        event = self.event = self.event or self._begin(detection, raising)
        event.end = max(event.end, end)
        event.last_frame = detection.index
        self._last_active = self._clock
        total_area = 0
        for track_id, moving in raising.items():
            box = moving.box
            if (sighting := event.objects.get(moving.id)) is None:
                start = min(max(self._presences[track_id].start, event.start), detection.time)
                sighting = event.objects[moving.id] = Sighting(moving.id, start, end, box)
            sighting.end = end
            area = box.width * box.height
            total_area += area
            if area > sighting.box.width * sighting.box.height:
                sighting.box = box
            if moving.zones:
                sighting.zones += [zone for zone in moving.zones if zone not in sighting.zones]
        if total_area > self._peak_area:
            event.peak = replace(detection, event=None)
            self._peak_area = total_area

    def _begin(self, detection: Detection, raising: _Raising) -> Event:
        presences = (self._presences[track_id] for track_id in raising)
        first, start = min((presence.first_frame, presence.start) for presence in presences)
        if self._after_last_event and first < self._after_last_event[0]:
            first, start = self._after_last_event  # Events do not overlap.
        start = min(start, detection.time)
        self._count += 1
        self._peak_area = 0
        self._began = self._clock - min(detection.time - start, self._settings.max_duration / 2)
        return Event(self._count, start, start, first, first, detection)


def events_of(detections: Iterable[Detection]) -> Iterator[Event]:
    """Yields each event once it has finished."""
    current = None
    for detection in detections:
        if current and detection.event is not current:
            yield current
        current = detection.event
    if current:
        yield current
