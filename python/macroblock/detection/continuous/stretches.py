"""Cuts a recording into stretches that workers take apart, and joins the events that they find.

The cuts depend only on the files, so the number of workers changes no result.
"""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import count

from macroblock.containers.video_track import VideoTrack
from macroblock.detection.analysis import Analysis
from macroblock.detection.continuous.recording import Part, Recording, RecordingFrames
from macroblock.detection.export.contact_sheet import MAX_EVENTS, EventSamples
from macroblock.detection.export.job import Job
from macroblock.detection.labels.labeller import Labeller
from macroblock.detection.labels.voting import overlap
from macroblock.detection.results import Detection, MovingObject, Sighting
from macroblock.detection.settings import Settings
from macroblock.detection.video_decoding import decode_track
from macroblock.media.timing import USUAL_PERIOD
from macroblock.video.reader import Reader, counted
from macroblock.video.reading import select_span

STRETCH_SECONDS = 120.0
# A stretch starts this much early, to learn the background and to take up the objects in view.
LEAD_IN_SECONDS = 15.0
# Two stretches have seen the same object if their boxes overlap this much in the frame at the cut.
_SAME_OBJECT = 0.3


@dataclass(frozen=True)
class Stretch:
    lead_in: list[Part]
    parts: list[Part]

    @property
    def start(self) -> float:
        return self.parts[0].start


@dataclass
class Findings:
    """What one stretch holds. Its objects have ids of its own."""

    events: list[EventSamples] = field(default_factory=list)
    before: list[MovingObject] = field(default_factory=list)
    """The objects in the last frame before the stretch."""
    last: list[MovingObject] = field(default_factory=list)
    frame_count: int = 0
    notes: list[str] = field(default_factory=list)


def cut_into_stretches(recording: Recording) -> list[Stretch]:
    stretches: list[Stretch] = []
    for part in recording.parts:
        last = stretches[-1] if stretches and part.follows_on else None
        if last and part.start - last.start < STRETCH_SECONDS:
            last.parts.append(part)
        else:
            earlier = last.parts if last else []
            lead_in = [each for each in earlier if each.end > part.start - LEAD_IN_SECONDS]
            stretches.append(Stretch(lead_in, [part]))
    return stretches


def search_stretch(job: Job, stretch: Stretch) -> Findings:
    findings = Findings()
    recording = Recording(stretch.lead_in + stretch.parts)
    with closing(RecordingFrames(recording, job.threads, job.stream)) as frames:
        detections = _after_lead_in(_detect(job, stretch, findings), stretch.start, findings)
        if job.labels is not None:
            from macroblock.detection.labels.onnx_model import open_recogniser

            labeller = Labeller(open_recogniser(job.model, job.threads), frames.frame_at)
            detections = labeller.labelling(detections)
        for detection in detections:
            findings.frame_count += 1
            findings.last = detection.objects
            if event := detection.event:
                if not findings.events or findings.events[-1].event is not event:
                    findings.events.append(EventSamples(event))
                if job.sheet:
                    findings.events[-1].add(detection)
    for samples in findings.events:
        sightings = samples.event.objects.items()
        samples.event.objects = {
            n: each for n, each in sightings if each.end > stretch.start + 1e-6
        }
    findings.events = [samples for samples in findings.events if samples.event.objects]
    return findings


def _detect(job: Job, stretch: Stretch, findings: Findings) -> Iterator[Detection]:
    """Feeds one detector from each file in turn, with their times on the recording's clock."""
    # The numbers of frames only keep them in order, so a stretch starts at its millisecond.
    analysis = Analysis(Settings.of(job.settings), USUAL_PERIOD, round(1000 * stretch.start))
    for part in stretch.lead_in + stretch.parts:
        track = VideoTrack(part.path, job.stream, job.threads, job.strict)
        skipped = stretch.start - LEAD_IN_SECONDS - part.start
        if skipped > LEAD_IN_SECONDS:  # Of a long file, only the end leads in.
            select_span(track, part.own_time(part.start + skipped), None)
        damaged = 0
        with Reader(track, decode_track(track, analysis.pipeline)) as items:
            for item in items:
                item.time += part.start - part.origin
                damaged += item.damaged
                yield from analysis.push(item)
        if part.start >= stretch.start:
            findings.notes += [f"{part.path}: {note}" for note in items.notes]
            if damaged:
                findings.notes.append(f"{part.path}: found damage in {counted(damaged, 'frame')}")
    yield from analysis.flush()


def _after_lead_in(
    detections: Iterator[Detection], start: float, findings: Findings
) -> Iterator[Detection]:
    for detection in detections:
        if detection.time < start - 1e-6:
            findings.before = detection.objects
        else:
            yield detection


class EventJoiner:
    """Takes the findings of the stretches in order, and numbers their objects as one series."""

    def __init__(self, settings: Settings) -> None:
        self.events: list[EventSamples] = []
        self._settings = settings
        self._ids = count(1)
        self._last_objects: list[MovingObject] = []

    def add(self, stretch: Stretch, findings: Findings) -> None:
        ids = self._ids_at_cut(findings.before)
        for number, samples in enumerate(findings.events):
            self._renumber(samples, ids)
            if number or not stretch.lead_in or not self._join(samples):
                self.events.append(samples)
        # A sheet shows only the longest events, so the others need not hold their frames' masks.
        for samples in sorted(self.events[:-1], key=lambda each: each.event.duration)[
            : -4 * MAX_EVENTS
        ]:
            samples.detections.clear()
        self._last_objects = [
            each._replace(id=ids[each.id]) for each in findings.last if each.id in ids
        ]

    def _ids_at_cut(self, objects: list[MovingObject]) -> dict[int, int]:
        pairs = [(overlap(a.box, b.box), a.id, b.id) for a in objects for b in self._last_objects]
        ids: dict[int, int] = {}
        for fit, own, earlier in sorted(pairs, reverse=True):
            if fit >= _SAME_OBJECT and own not in ids and earlier not in ids.values():
                ids[own] = earlier
        return ids

    def _renumber(self, samples: EventSamples, ids: dict[int, int]) -> None:
        event = samples.event
        for number in event.objects:
            if number not in ids:
                ids[number] = next(self._ids)
        event.objects = {ids[n]: replace(each, id=ids[n]) for n, each in event.objects.items()}
        for detection in (event.peak, *samples.detections):
            known = (each for each in detection.objects if each.id in ids)
            detection.objects = [each._replace(id=ids[each.id]) for each in known]

    def _join(self, later: EventSamples) -> bool:
        """Adds a stretch's first event to the one before, unless they are two. Says if it did."""
        if not self.events:
            return False
        first, second = self.events[-1].event, later.event
        is_apart = second.start - first.end > self._settings.gap
        if is_apart or second.end - first.start > self._settings.max_duration:
            second.start = max(second.start, first.end)
            return False
        first.end = second.end
        for number, sighting in second.objects.items():
            first.objects[number] = _joined(first.objects.get(number), sighting)
        first.peak = max(first.peak, second.peak, key=_covered_area)
        self.events[-1].detections += later.detections
        return True


def _joined(first: Sighting | None, second: Sighting) -> Sighting:
    if first is None:
        return second
    surer = max(first, second, key=lambda each: each.confidence or 0)
    return replace(
        surer,
        start=first.start,
        end=second.end,
        box=max(first.box, second.box, key=lambda box: box.area),
        zones=list(dict.fromkeys(first.zones + second.zones)),
    )


def _covered_area(detection: Detection) -> int:
    return sum(each.box.area for each in detection.objects)
