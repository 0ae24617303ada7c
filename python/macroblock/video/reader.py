"""The iterator that `decode`, `read` and `macroblocks` return."""

import os
from collections.abc import Generator, Iterator
from fractions import Fraction
from itertools import dropwhile, islice, takewhile
from typing import Any, Generic, Self, TypeVar

from macroblock.codecs.decoder import Tally
from macroblock.containers.video_track import VideoTrack
from macroblock.errors import Error, InputError
from macroblock.media.timing import TIME_TOLERANCE

Item = TypeVar("Item")

NO_RATE = "the stream states no frame rate, so it was taken as 25 frames a second"


class Reader(Generic[Item]):
    """A video's frames or maps, in display order. It closes its file at the end, or in `with`."""

    def __init__(self, track: VideoTrack, items: Iterator[Item]) -> None:
        self._source = track.input
        self._demuxer = track.demuxer
        self._tally = track.tally
        self._items: Generator[Item, None, None] = _closing(_within(items, track), track)

    def __iter__(self) -> Iterator[Item]:
        return self._items

    def __next__(self) -> Item:
        return next(self._items)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._items.close()
        self._source.close()

    @property
    def name(self) -> str:
        return self._source.name

    @property
    def codec(self) -> str:
        """FFmpeg's name for it, such as "mpeg2video". Certain once a frame has come."""
        return self._tally.codec

    @property
    def frame_rate(self) -> Fraction | None:
        """The rate that the source states, if any. Certain once a frame has come."""
        return self._tally.frame_rate

    @property
    def skipped_bytes(self) -> int:
        """Bytes of video so far that could not be decoded, as before the first header."""
        return self._tally.skipped_bytes

    @property
    def skipped_pictures(self) -> int:
        """Frames so far that lacked their headers or the frames that they are predicted from."""
        return self._tally.skipped_pictures

    @property
    def turned(self) -> bool:
        """Whether MPEG-1/2 frames are turned upright, and so lie otherwise than their maps."""
        return self._tally.turned

    @property
    def progress(self) -> float | None:
        """The share of the source read so far; None for a pipe."""
        return self._source.progress

    @property
    def notes(self) -> list[str]:
        """What has been converted or left out so far, in words."""
        notes = []
        if self.skipped_bytes or self.skipped_pictures:
            notes.append(f"skipped {_skipped(self._tally)} that cannot be decoded")
        if not (self._demuxer or self._tally).states_rate:
            notes.append(NO_RATE)
        if self._demuxer:
            notes += self._demuxer.notes
        return notes + self._tally.conversions


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _skipped(tally: Tally) -> str:
    size = counted(tally.skipped_bytes, "byte")
    if not tally.skipped_pictures:
        return size
    return f"{counted(tally.skipped_pictures, 'frame')} ({size})"


def _within(items: Iterator[Any], track: VideoTrack) -> Iterator[Any]:
    if (start := track.start) is not None:
        items = dropwhile(lambda item: item.time < start - TIME_TOLERANCE, items)
    return items if track.end is None else _until(items, track.end, track)


def _until(items: Iterator[Any], end: float, track: VideoTrack) -> Iterator[Any]:
    yield from takewhile(lambda item: item.time < end - TIME_TOLERANCE, items)
    if track.demuxer:
        track.demuxer.drain()


def _closing(items: Iterator[Item], track: VideoTrack) -> Generator[Item, None, None]:
    """The items, with the source named in any error and closed at the end."""
    with track.input.blamed():
        _check_process(track)
        first = list(islice(items, 1))
        if not first:
            raise InputError(_why_empty(track))
        if track.start:
            track.tally.forget_skips()
        yield first.pop()
        _check_process(track)
        for item in items:
            yield item
            _check_process(track)
    track.close()


def _check_process(track: VideoTrack) -> None:
    if track.process != os.getpid():
        raise Error(
            f"{track.input.name} was opened before this process was forked; "
            "open it again here, or use macroblock.Video"
        )


def _why_empty(track: VideoTrack) -> str:
    if track.start or track.end is not None:
        end = "on" if track.end is None else f"to {track.end:g} s"
        return f"it has no frame from {track.start or 0:g} s {end}"
    skipped = f"; skipped {_skipped(track.tally)}" if track.tally.skipped_bytes else ""
    return f"it has no frame that can be decoded{skipped}"
