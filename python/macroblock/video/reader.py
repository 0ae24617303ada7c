"""The iterator that `decode`, `read` and `macroblocks` return."""

from collections.abc import Generator, Iterator
from fractions import Fraction
from itertools import islice
from typing import Generic, Self, TypeVar

from macroblock.codecs.decoder import Tally
from macroblock.containers.source import Input
from macroblock.containers.video_track import VideoTrack
from macroblock.errors import InputError

Item = TypeVar("Item")


class Reader(Generic[Item]):
    """A video's frames or maps, in display order. It closes its file at the end, or in `with`."""

    def __init__(self, track: VideoTrack, items: Iterator[Item]) -> None:
        self._source = track.input
        self._demuxer = track.demuxer
        self._tally = track.tally
        self._items = _closing(items, track.input, track.tally)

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
        """What has been left out so far, in words."""
        notes = []
        if self.skipped_bytes or self.skipped_pictures:
            notes.append(f"skipped {_skipped(self._tally)} that cannot be decoded")
        if self._demuxer and self._demuxer.unreadable:
            notes.append(self._demuxer.unreadable)
        return notes


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _skipped(tally: Tally) -> str:
    size = counted(tally.skipped_bytes, "byte")
    if not tally.skipped_pictures:
        return size
    return f"{counted(tally.skipped_pictures, 'frame')} ({size})"


def _closing(items: Iterator[Item], source: Input, tally: Tally) -> Generator[Item, None, None]:
    """The items, with the source named in any error and closed at the end."""
    with source.blamed():
        first = list(islice(items, 1))
        if not first:
            skipped = f"; skipped {_skipped(tally)}" if tally.skipped_bytes else ""
            raise InputError(f"it has no frame that can be decoded{skipped}")
        yield first.pop()
        yield from items
    source.close()
