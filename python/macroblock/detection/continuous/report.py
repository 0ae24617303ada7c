"""Lists a recording's events, and writes its contact sheet and its clips."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from macroblock.containers.output import check_free, suffix_of, whole_file, whole_files
from macroblock.detection.continuous.recording import Recording, RecordingFrames
from macroblock.detection.export.contact_sheet import ContactSheet, EventSamples
from macroblock.detection.export.job import SHEET_FORMATS, Job, Summary
from macroblock.detection.export.records import event_record
from macroblock.detection.labels.labeller import keep_only
from macroblock.detection.results import Event
from macroblock.detection.settings import Settings
from macroblock.media.frame import Frame
from macroblock.media.timing import clock
from macroblock.video.clips import cut_clips
from macroblock.video.reader import counted
from macroblock.video.reading import read
from macroblock.video.transcoding import write_frames


def write_report(
    recording: Recording, found: list[EventSamples], job: Job, joined: str | None, summary: Summary
) -> None:
    """Adds the events to the summary, and writes the files. With no event there is no file."""
    rows = [row for row in found if keep_only(row.event, frozenset(job.labels or ()) or None)]
    for number, row in enumerate(rows, 1):
        row.event.id = number
        summary.events.append(_record(recording, row.event))
    summary.object_count = len({number for row in rows for number in row.event.objects})
    if not rows:
        if job.sheet or job.clips or joined:
            summary.notes.append("there is no event, so no file was written")
        return
    spans = [(row.event.start - job.padding, row.event.end + job.padding) for row in rows]
    for name in filter(None, (job.sheet, joined)):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        summary.files.append(name)
    if job.sheet:
        summary.notes += _write_sheet(recording, rows, job, job.sheet)
    if joined:
        summary.notes += _write_joined(recording, spans, job, Path(joined))
    if job.clips:
        _write_clips(recording, spans, job, Path(job.clips), summary)


def _record(recording: Recording, event: Event) -> dict[str, Any]:
    """Frames are not numbered across files, so the record has a file and a time in it instead."""
    record = {k: value for k, value in event_record(event).items() if not k.endswith("_frame")}
    part = recording.part_at(event.start)
    time = recording.time_of_day(event.start)
    return record | {
        "time": time and time.isoformat(timespec="milliseconds"),
        "file": part.path,
        "file_time": round(part.own_time(event.start), 6),
    }


def _write_sheet(recording: Recording, rows: list[EventSamples], job: Job, name: str) -> list[str]:
    def describe_time(time: float) -> str:
        time_of_day = recording.time_of_day(time)
        return f"{time_of_day:%Y-%m-%d %H:%M:%S}" if time_of_day else clock(time)

    sheet = ContactSheet(Settings.of(job.settings), describe_time)
    for row in rows:
        sheet.add_row(row)
    with closing(RecordingFrames(recording, job.threads, job.stream)) as frames:
        picture = sheet.draw(lambda detection: frames.frame_at(detection.time))
    with whole_file(name, overwrite=job.overwrite) as file:
        picture.save(file, SHEET_FORMATS[suffix_of(name)], quality=90)
    if sheet.left_out:
        return [f"left the shortest {counted(sheet.left_out, 'event')} off the sheet"]
    return []


def _write_joined(
    recording: Recording, spans: list[tuple[float, float]], job: Job, path: Path
) -> list[str]:
    """Encodes the events one after another as H.264, since their files may differ in format."""

    def frames() -> Iterator[Frame]:
        time = shown_until = 0.0
        for start, end in spans:
            for part, first, last in recording.pieces(max(start, shown_until), end):
                reader = read(
                    part.path, job.threads, stream=job.stream, start=max(0, first), end=last
                )
                with reader:
                    for frame in reader:
                        yield replace(frame, time=time)
                        time += frame.duration or part.duration / part.frames
            shown_until = end

    with read(recording.part_at(spans[0][1]).path, 1, stream=job.stream) as first_file:
        next(first_file)  # Its frame rate is certain once a frame has come.
        return write_frames(
            first_file, frames(), path, overwrite=job.overwrite, threads=job.threads, codec="h264"
        )


def _write_clips(
    recording: Recording, spans: list[tuple[float, float]], job: Job, folder: Path, summary: Summary
) -> None:
    """Copies each event's packets. One that spans files has a clip from each."""
    cuts: dict[str, list[tuple[dict[str, Any], str, tuple[float, float]]]] = defaultdict(list)
    for event, span in zip(summary.events, spans, strict=True):
        pieces = list(recording.pieces(*span))
        event["clips"] = []
        for number, (part, start, end) in enumerate(pieces, 1):
            stem = f"event-{event['id']:03}" + (f"-{number:02}" if len(pieces) > 1 else "")
            cuts[part.path].append((event, stem, (start, end)))
    with whole_files(folder, overwrite=job.overwrite) as scratch:
        for path, wanted in cuts.items():

            def path_for(number: int, suffix: str, path: str = path) -> Path:
                event, stem, _ = cuts[path][number]
                target = folder / f"{stem}{suffix}"
                check_free(target, job.overwrite)
                if str(target) not in event["clips"]:
                    event["clips"].append(str(target))
                return scratch / target.name

            notes = cut_clips(Path(path), [span for _, _, span in wanted], path_for, job.stream)
            summary.notes += [note for note in notes if note not in summary.notes]
    summary.files += [name for event in summary.events for name in event["clips"]]
