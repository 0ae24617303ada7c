"""`export_track`: tracks objects, and writes every part that is asked for in one pass."""

import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from itertools import chain, dropwhile, islice
from pathlib import Path
from typing import IO, Any

from macroblock.containers.alpha_video import ALPHA_FORMATS
from macroblock.containers.source import Source
from macroblock.errors import InputError, SettingError
from macroblock.media.validation import check_choice, check_whole_numbers
from macroblock.tracking.annotations import Annotation, Start
from macroblock.tracking.export.alpha import AlphaVideos
from macroblock.tracking.export.folder import (
    FORMAT,
    FRAMES,
    MANIFEST,
    PARTS,
    VERSION,
    HeaderWriter,
    image_name,
    whole_export,
    write_objects,
)
from macroblock.tracking.mask_files import write_mask
from macroblock.tracking.pictures import open_pictures
from macroblock.tracking.results import Method, TrackedFrame
from macroblock.tracking.tracker import Tracker, check_arguments
from macroblock.video.conforming import survey
from macroblock.video.reader import counted
from macroblock.video.transcoding import write_frames

Progress = Callable[[float | None], None]
_FRAMES_TO_SURVEY = 8


def export_track(
    source: Source,
    first_labels: Start,
    folder: str | os.PathLike[str],
    *,
    method: str = "layers",
    start: int = 0,
    corrections: Mapping[int, Start] | None = None,
    parts: Collection[str] = tuple(PARTS),
    alpha_format: str = "mov",
    frames: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    threads: int | None = None,
    stream: int = 0,
    strict: bool = False,
) -> dict[str, Any]:
    """Tracks as `track` does, for at most `frames` frames, and returns the folder's track.json.

    `progress` is called for each frame with the share of the source that has been read.
    """
    new_method, given = check_arguments(first_labels, method, start, corrections)
    reading = {"threads": threads, "stream": stream, "strict": strict}
    export = Export(Path(folder), parts, alpha_format, frames, overwrite)
    if frames and max(given) >= start + frames:
        raise SettingError(
            f"objects are given for frame {max(given)}, and the last frame is {start + frames - 1}"
        )
    return export.write(source, reading, method, new_method, given, progress)


@dataclass
class Export:
    folder: Path
    parts: Collection[str] = tuple(PARTS)
    alpha_format: str = "mov"
    frames: int | None = None
    overwrite: bool = False

    def __post_init__(self) -> None:
        self.parts = [self.parts] if isinstance(self.parts, str) else list(self.parts)
        for part in self.parts:
            check_choice("a part", part, PARTS)
        check_choice("alpha_format", self.alpha_format, ALPHA_FORMATS)
        check_whole_numbers(frames=self.frames)
        if self.frames == 0:
            raise SettingError("frames is 0; it must be 1 or more, or None for all")

    def write(
        self,
        source: Source,
        reading: dict[str, Any],
        method: str,
        new_method: Callable[[], Method],
        given: dict[int, Annotation],
        progress: Progress | None = None,
        marked: Mapping[int, Collection[int]] | None = None,
    ) -> dict[str, Any]:
        """Tracks and writes from the first frame that has an object. Returns the manifest."""
        with whole_export(self.folder, self.overwrite) as scratch, ExitStack() as stack:
            paths = {part: scratch / PARTS[part] for part in PARTS if part in self.parts}
            headers = HeaderWriter(_text(stack, paths["headers"])) if "headers" in paths else None
            opened = open_pictures(source, on_bytes=headers.push if headers else None, **reading)
            tracker = stack.enter_context(Tracker(*opened, new_method, given, marked))
            wanted = islice(dropwhile(lambda tracked: not tracked.objects, tracker), self.frames)
            lead = list(islice(wanted, _FRAMES_TO_SURVEY))
            if not lead:
                raise InputError("no frame has an object")
            first = lead[0]
            writer = _FrameWriter(stack, scratch, paths, progress)
            if "alpha" in paths:
                footage, _ = survey(tracker.reader, (tracked.frame for tracked in lead))
                writer.alpha = AlphaVideos(stack, paths["alpha"], self.alpha_format, footage)
            written = writer.write_each(chain(lead, wanted), tracker)
            notes = []
            if "overlay" in paths:
                drawn = (tracked.drawn() for tracked in written)
                threads = reading.get("threads")
                notes = write_frames(
                    tracker.reader, drawn, paths["overlay"], threads=threads, codec="h264"
                )
            for _ in written:
                pass
            if headers:
                headers.finish(tracker.reader, first.frame)
            if writer.damaged and not notes:  # The overlay's notes have told of it.
                notes = [f"found damage in {counted(writer.damaged, 'frame')}"]
            manifest = {
                "format": FORMAT,
                "version": VERSION,
                "source": Path(tracker.reader.name).name,
                "method": method,
                "width": first.frame.width,
                "height": first.frame.height,
                "first_frame": first.index,
                "frame_count": writer.count,
                "parts": list(paths),
                "objects": [writer.spans[number] for number in sorted(writer.spans)],
                "losses": [asdict(loss) for loss in tracker.losses],
                "notes": [*tracker.reader.notes, *notes],
            }
            _text(stack, scratch / MANIFEST).write(json.dumps(manifest, indent=2) + "\n")
        return manifest


class _FrameWriter:
    """Writes what each frame adds to the export, the overlay apart."""

    def __init__(
        self, stack: ExitStack, scratch: Path, paths: dict[str, Path], progress: Progress | None
    ) -> None:
        self._paths = paths
        self._progress = progress
        self._lines = _text(stack, scratch / FRAMES)
        self.alpha: AlphaVideos | None = None
        self.spans: dict[int, dict[str, int]] = {}
        self.count = self.damaged = 0
        for path in paths.values():
            if not path.suffix:
                path.mkdir()

    def write_each(
        self, frames: Iterable[TrackedFrame], tracker: Tracker
    ) -> Iterator[TrackedFrame]:
        for tracked in frames:
            self._write_line(tracked)
            if "masks" in self._paths:
                write_mask(tracked.labels, self._paths["masks"] / image_name(tracked))
            if "objects" in self._paths:
                write_objects(tracked, self._paths["objects"])
            if self.alpha:
                self.alpha.write(tracked)
            if self._progress:
                self._progress(tracker.reader.progress)
            yield tracked

    def _write_line(self, tracked: TrackedFrame) -> None:
        self.count += 1
        self.damaged += tracked.frame.damaged
        for number, _, _ in tracked.objects:
            span = self.spans.setdefault(number, {"number": number, "first_frame": tracked.index})
            span["last_frame"] = tracked.index
            span["frame_count"] = span.get("frame_count", 0) + 1
        line = {
            "frame": tracked.index,
            "time": round(tracked.frame.time, 6),
            "picture_type": tracked.frame.picture_type,
            "reference_distances": tracked.reference_distances,
            "objects": [
                each._asdict() | {"confidence": round(tracked.confidence[each.number], 3)}
                for each in tracked.objects
            ],
            "lost": [loss.number for loss in tracked.lost],
        }
        self._lines.write(json.dumps(line) + "\n")


def _text(stack: ExitStack, path: Path) -> IO[str]:
    return stack.enter_context(path.open("w", encoding="utf-8", newline="\n"))
