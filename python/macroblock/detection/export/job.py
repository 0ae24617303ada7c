"""Runs the detector on one video, and writes all that was asked for."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

from macroblock.containers.output import check_free, suffix_of, whole_file, whole_files
from macroblock.containers.source import Source, rereadable
from macroblock.detection.events import events_of
from macroblock.detection.export.records import JsonLines, event_record, mot_lines
from macroblock.detection.labels.labeller import Labeller, keep_only
from macroblock.detection.reading import detect
from macroblock.detection.results import Detection, Event
from macroblock.detection.settings import Options, Settings
from macroblock.errors import SettingError
from macroblock.video.reader import Reader, counted

SHEET_FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".webp": "WEBP"}


@dataclass(frozen=True)
class Job:
    """What to read and what to write. A file named - is standard input or output."""

    source: str
    settings: Options = field(default_factory=Options)
    jsonl: str | None = None
    mot: str | None = None
    overlay: str | None = None
    sheet: str | None = None
    clips: str | None = None
    """The folder for the clips."""
    clip_name: str = "event"
    padding: float = 1.0
    """The seconds that a clip includes before and after its event."""
    overwrite: bool = False
    stream: int = 0
    strict: bool = False
    threads: int | None = None
    start: float | None = None
    end: float | None = None
    labels: tuple[str, ...] | None = None
    """The labels to keep, or an empty tuple to keep every object. None turns labels off."""
    model: str | None = None

    @property
    def outputs(self) -> list[str]:
        return [name for name in (self.jsonl, self.mot, self.overlay, self.sheet) if name]


@dataclass
class Summary:
    frame_count: int = 0
    object_count: int = 0
    events: list[dict[str, Any]] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add_labelled(self, events: list[Event], *, is_filtered: bool) -> None:
        self.events += map(event_record, events)
        if is_filtered:
            self.object_count = len({number for event in events for number in event.objects})


def run(job: Job, on_frame: Callable[[float | None], None] = lambda _: None) -> Summary:
    """Runs a job. `on_frame` is given the share of the source read so far."""
    check_outputs(job)
    with ExitStack() as stack:
        source: Source = sys.stdin.buffer if job.source == "-" else job.source
        # These take a second pass over the video.
        if job.overlay or job.sheet or job.clips or job.labels is not None:
            _, source = stack.enter_context(rereadable(source))
        reader = stack.enter_context(_detect(source, job))
        for name in job.outputs:
            Path(name).parent.mkdir(parents=True, exist_ok=True)
        summary = Summary()
        settings = Settings.of(job.settings)
        detections = _counted(reader, summary, on_frame)
        if job.labels is None:
            detections = _recording_events(detections, summary)
        else:
            # An object's label is known only once its event has ended, so the files are written
            # from a second pass of the detector, which gives the same objects again.
            events = _labelled_events(detections, source, job)
            summary.add_labelled(events, is_filtered=bool(job.labels))
            again = stack.enter_context(_detect(source, job)) if job.outputs else ()
            detections = _with_events(again, events, is_filtered=bool(job.labels))
        if job.jsonl:
            writer = JsonLines()
            detections = _written(
                detections, _output_file(job.jsonl, job, stack), writer.lines, writer.last_lines
            )
        if job.mot:
            detections = _written(detections, _output_file(job.mot, job, stack), mot_lines, tuple)
        if job.sheet:
            detections = _with_sheet(detections, str(source), job, settings, summary, stack)
        if job.overlay:
            summary.notes += _write_overlay(detections, str(source), job, settings)
        deque(detections, maxlen=0)  # Each writer works as the detections pass through it.
        summary.files += [name for name in job.outputs if name != "-"]
        if job.clips:
            _write_clips(Path(str(source)), Path(job.clips), job, summary)
        return summary


def check_outputs(job: Job) -> None:
    if job.sheet and suffix_of(job.sheet) not in SHEET_FORMATS:
        raise SettingError(
            f"the contact sheet's name must end in one of {', '.join(SHEET_FORMATS)}"
        )
    if job.overlay:
        from macroblock.video.transcoding import FRAME_SUFFIXES

        if suffix_of(job.overlay) not in FRAME_SUFFIXES:
            raise SettingError(f"the overlay's name must end in one of {', '.join(FRAME_SUFFIXES)}")
    for path in (Path(name) for name in job.outputs if name != "-"):
        if path.is_file():
            check_free(path, job.overwrite)


def _output_file(name: str, job: Job, stack: ExitStack) -> IO[bytes]:
    destination = sys.stdout.buffer if name == "-" else name
    return stack.enter_context(whole_file(destination, overwrite=job.overwrite))


def _detect(source: Source, job: Job) -> Reader[Detection]:
    return detect(
        source,
        job.threads,
        stream=job.stream,
        strict=job.strict,
        start=job.start,
        end=job.end,
        **job.settings,
    )


def _counted(
    reader: Reader[Detection], summary: Summary, on_frame: Callable[[float | None], None]
) -> Iterator[Detection]:
    damaged = 0
    for detection in reader:
        damaged += detection.damaged
        summary.frame_count += 1
        for moving in detection.objects:
            summary.object_count = max(summary.object_count, moving.id)
        on_frame(reader.progress)
        yield detection
    summary.notes += reader.notes
    if damaged:
        summary.notes.append(f"found damage in {counted(damaged, 'frame')}")


def _recording_events(detections: Iterable[Detection], summary: Summary) -> Iterator[Detection]:
    event: Event | None = None
    for detection in detections:
        if event and detection.event is not event:
            summary.events.append(event_record(event))
        event = detection.event
        yield detection
    if event:
        summary.events.append(event_record(event))


def _labelled_events(detections: Iterable[Detection], source: Source, job: Job) -> list[Event]:
    from macroblock.detection.frames import FrameFinder
    from macroblock.detection.labels.onnx_model import open_recogniser

    with closing(FrameFinder(source, job.threads, job.stream)) as finder:
        labeller = Labeller(open_recogniser(job.model, job.threads), finder.frame_at)
        events = events_of(labeller.labelling(detections))
        return [event for event in events if keep_only(event, frozenset(job.labels or ()) or None)]


def _with_events(
    detections: Iterable[Detection], events: list[Event], *, is_filtered: bool
) -> Iterator[Detection]:
    """Puts the labelled events in place of the detections' own."""
    by_id = {event.id: event for event in events}
    kept = {number for event in events for number in event.objects}
    for detection in detections:
        objects = [each for each in detection.objects if not is_filtered or each.id in kept]
        event = by_id.get(detection.event.id) if detection.event else None
        yield replace(detection, objects=objects, event=event)


def _written(
    detections: Iterable[Detection],
    file: IO[bytes],
    lines: Callable[[Detection], Iterable[bytes]],
    last_lines: Callable[[], Iterable[bytes]],
) -> Iterator[Detection]:
    is_live = not file.seekable()
    for detection in detections:
        file.writelines(lines(detection))
        if is_live:
            file.flush()
        yield detection
    file.writelines(last_lines())


def _with_sheet(
    detections: Iterable[Detection],
    source: str,
    job: Job,
    settings: Settings,
    summary: Summary,
    stack: ExitStack,
) -> Iterator[Detection]:
    from macroblock.detection.export.contact_sheet import ContactSheet
    from macroblock.detection.export.overlay import frames_as_detected

    sheet = ContactSheet(settings)
    file = _output_file(str(job.sheet), job, stack)
    for detection in detections:
        sheet.add(detection)
        yield detection
    with frames_as_detected(source, job.threads, job.stream, job.start) as frames:
        picture = sheet.picture(frames)
    picture.save(file, SHEET_FORMATS[suffix_of(str(job.sheet))], quality=90)
    if sheet.left_out:
        summary.notes.append(f"left the shortest {counted(sheet.left_out, 'event')} off the sheet")


def _write_overlay(
    detections: Iterable[Detection], source: str, job: Job, settings: Settings
) -> list[str]:
    from macroblock.detection.export.overlay import draw, frames_as_detected
    from macroblock.video.transcoding import write_frames

    path = Path(str(job.overlay))
    # Every browser and phone plays H.264.
    codec = "h264" if suffix_of(path) in (".mp4", ".mkv", ".mov", ".ts") else None
    with frames_as_detected(source, job.threads, job.stream, job.start) as reader:
        pairs = zip(detections, reader, strict=False)
        drawn = (draw(frame, detection, settings) for detection, frame in pairs)
        return write_frames(
            reader, drawn, path, overwrite=job.overwrite, threads=job.threads, codec=codec
        )


def _write_clips(source: Path, folder: Path, job: Job, summary: Summary) -> None:
    from macroblock.video.clips import cut_clips

    events = summary.events
    spans = [(event["start"] - job.padding, event["end"] + job.padding) for event in events]
    with whole_files(folder, overwrite=job.overwrite) as scratch:

        def path_for(number: int, suffix: str) -> Path:
            name = f"{job.clip_name}-{events[number]['id']:03}{suffix}"
            check_free(folder / name, job.overwrite)
            events[number]["clip"] = str(folder / name)
            return scratch / name

        summary.notes += cut_clips(source, spans, path_for, job.stream)
    summary.files += [event["clip"] for event in events if "clip" in event]
