"""Puts a camera's files in order on one clock, with the time of day where that can be known."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from macroblock.containers.video_track import VideoTrack
from macroblock.detection.frames import FrameFinder
from macroblock.errors import InputError
from macroblock.media.frame import Frame
from macroblock.video.random_access import Video
from macroblock.video.reader import counted

# Names give times to the second, and a camera may take another second to open its next file. So
# files this close follow each other without a break. Pauses are often whole seconds, so a limit
# that was one would leave the outcome to rounding.
MAX_JOINT_SECONDS = 2.5
_MIN_BREAK_SECONDS = 1.5

_DATE = r"(?<!\d)((?:19|20)\d\d)[-_./]?(\d\d)[-_./]?(\d\d)"
_TIME = r"(\d\d)[-_.:h]?(\d\d)[-_.:m]?(\d\d)"
# The first pattern that gives a real date is taken.
_NAME_PATTERNS = (
    # The file's own name has it: 20240131T235959.120Z, or cam_2024-01-31_23-59-59.
    rf"{_DATE}[-_T ]?{_TIME}(?:\.?(\d\d\d)(?!\d))?(Z)?[^/]*$",
    # A folder has the date, and the name starts with the time: 2024-01-31/dav/23.59.59-00.00.29.
    rf"{_DATE}/(?:[^/]+/){{0,3}}{_TIME}(?!\d)()()[^/]*$",
    # Frigate has folders for the date, the hour and the camera: 2024-01-31/23/door/59.59.mp4.
    rf"{_DATE}/(\d\d)/[^/]+/(\d\d)\.(\d\d)()()\.\w+$",
)
# These are seconds or milliseconds since 1970, from 2014 to 2033.
_UNIX_TIME = re.compile(r"(?<!\d)(1[4-9]\d{8})(\d{3})?(?!\d)")


@dataclass(frozen=True)
class Part:
    """One file of a recording."""

    path: str
    frames: int
    origin: float
    """The time of its first frame, on the file's own clock."""
    duration: float
    named_time: datetime | None
    stated_time: datetime | None
    """The time of creation that its container states."""
    time_of_day: datetime | None = None
    start: float = 0.0
    """The time of its first frame, on the recording's clock."""
    follows_on: bool = False
    """Whether it follows the file before without a break."""

    @property
    def end(self) -> float:
        return self.start + self.duration

    def own_time(self, time: float) -> float:
        return time - self.start + self.origin


def probe(path: str, stream: int = 0) -> Part:
    """Measures a file without decoding it."""
    with Video(path, 1, stream=stream) as video:
        times = video.times
    with closing(VideoTrack(path, stream)) as track:
        stated = track.demuxer and track.demuxer.container.metadata.get("creation_time")
        period = float(1 / (track.tally.frame_rate or 25))
    if len(times) > 1:
        period = float(times[-1] - times[0]) / (len(times) - 1)
    stated_time = None
    with suppress(ValueError):
        stated_time = datetime.fromisoformat(stated or "")
    named_time = time_in_name(Path(path).absolute())
    return Part(path, len(times), float(times[0]), period * len(times), named_time, stated_time)


def time_in_name(path: Path) -> datetime | None:
    """Reads the date and the time from a path. It has a zone only if the path says UTC."""
    for pattern in _NAME_PATTERNS:
        if match := re.search(pattern, path.as_posix()):
            *numbers, milliseconds, zone = match.groups()
            year, month, day, hour, minute, second = map(int, numbers)
            with suppress(ValueError):
                time = datetime(
                    year, month, day, hour, minute, second, tzinfo=UTC if zone else None
                )
                return time + timedelta(milliseconds=int(milliseconds or 0))
    if match := _UNIX_TIME.search(path.name):
        return datetime.fromtimestamp(int(match[1]) + int(match[2] or 0) / 1000, UTC)
    return None


class Recording:
    """Its clock starts at 0, and runs on through any break between files."""

    def __init__(self, parts: list[Part]) -> None:
        self.parts = parts
        self._starts = [part.start for part in parts]

    @staticmethod
    def arrange(parts: list[Part]) -> tuple["Recording", list[str]]:
        """Orders the files by their times of day, or else by name. Returns notes too."""
        if not parts:
            raise InputError("there is no video that can be read")
        timed, notes = _with_times_of_day(parts)
        placed = [timed[0]]
        overlaps = 0
        for part in timed[1:]:
            last = placed[-1]
            pause = 0.0
            if part.time_of_day and last.time_of_day:
                pause = _seconds(part.time_of_day) - _seconds(last.time_of_day) - last.duration
            overlaps += pause < -MAX_JOINT_SECONDS
            is_file_missing = pause > max(_MIN_BREAK_SECONDS, last.duration - 0.5)
            is_break = is_file_missing or pause > MAX_JOINT_SECONDS
            start = last.end + pause if is_break else last.end
            placed.append(replace(part, start=start, follows_on=not is_break))
        if overlaps:
            notes.append(
                f"{counted(overlaps, 'file')} began before the one before had ended, and each was "
                "taken to follow it; give the files of one camera at a time"
            )
        if breaks := sum(not part.follows_on for part in placed[1:]):
            notes.append(f"the recording has {counted(breaks, 'break')}; no event spans one")
        return Recording(placed), notes

    def part_at(self, time: float) -> Part:
        return self.parts[max(0, bisect_right(self._starts, time + 1e-6) - 1)]

    def time_of_day(self, time: float) -> datetime | None:
        """Counts from the start of the file, so that a camera's drift does not add up."""
        part = self.part_at(time)
        return part.time_of_day and part.time_of_day + timedelta(seconds=time - part.start)

    def pieces(self, start: float, end: float) -> Iterator[tuple[Part, float, float]]:
        """Yields each file that a span touches, with the span on that file's own clock."""
        for part in self.parts[max(0, bisect_right(self._starts, start) - 1) :]:
            if part.start >= end:
                return
            first, last = max(start, part.start), min(end, part.end)
            # A sliver of less than a frame may have no frame in it.
            if last - first >= part.duration / part.frames - 1e-6:
                yield part, part.own_time(first), part.own_time(last)


class RecordingFrames:
    """Finds a recording's frames by their times. It keeps one file open."""

    def __init__(self, recording: Recording, threads: int | None, stream: int) -> None:
        self._recording = recording
        self._options = threads, stream
        self._part: Part | None = None
        self._finder: FrameFinder | None = None

    def frame_at(self, time: float) -> Frame:
        part = self._recording.part_at(time)
        if self._finder is None or part is not self._part:
            self.close()
            self._part = part
            self._finder = FrameFinder(part.path, *self._options)
        return self._finder.frame_at(part.own_time(time))

    def close(self) -> None:
        if self._finder:
            self._finder.close()


def _with_times_of_day(parts: list[Part]) -> tuple[list[Part], list[str]]:
    """Takes the times from all the names, or else from all the containers, and sorts by them."""
    parts = sorted(parts, key=lambda part: _natural_order(part.path))
    for times in ([part.named_time for part in parts], [part.stated_time for part in parts]):
        # Files that were split from one may all have kept its time.
        if None not in times and 2 * len(set(times)) > len(times):
            timed = [replace(p, time_of_day=time) for p, time in zip(parts, times, strict=True)]
            return sorted(timed, key=lambda part: _seconds(part.time_of_day)), []
    note = (
        "not every file has a time of day in its name or its metadata, so they are in order of name"
    )
    return parts, [note]


def _seconds(time: datetime | None) -> float:
    """A time without a zone is taken as UTC, so that this machine's zone changes nothing."""
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp() if time else 0.0


def _natural_order(path: str) -> list[int | str]:
    """Sorts 9.mp4 before 10.mp4."""
    return [int(word) if n % 2 else word for n, word in enumerate(re.split(r"([0-9]+)", path))]
