"""`Video`: any frame of a video, or its map, by its index."""

import math
import operator
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import dropwhile
from pathlib import Path
from typing import Any, Generic, Self, SupportsIndex, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from macroblock import _core
from macroblock.containers.source import Input, Source
from macroblock.containers.video_track import VideoTrack
from macroblock.errors import InputError, MalformedError, SettingError
from macroblock.media.frame import Frame
from macroblock.media.layout import with_chroma
from macroblock.media.macroblock_map import MacroblockMap
from macroblock.media.timing import TIME_TOLERANCE
from macroblock.media.validation import check_size
from macroblock.video.index import Index, build_index, index_by_decoding
from macroblock.video.reading import frames_of, maps_of

Item = TypeVar("Item", Frame, MacroblockMap)


class _Indexed:
    """A source with its index. This is all of a Video that is pickled."""

    def __init__(self, source: Source, stream: int, threads: int | None) -> None:
        self._stream = stream
        self._threads = threads
        self._source: Path | bytes
        if isinstance(source, str | os.PathLike) and Path(source).is_file():
            self._source = Path(source).absolute()
        else:
            opened = Input(source)
            with opened.blamed():
                self._source = opened.file.read()
            opened.close()
        self.index: Index

    def open(self) -> VideoTrack:
        return VideoTrack(self._source, self._stream, self._threads)


class _Cursor(Generic[Item]):
    """A decoder that stays where it last was, so that a later frame of its GOP costs no seek."""

    def __init__(
        self,
        indexed: _Indexed,
        items_of: Callable[[VideoTrack], Iterator[Item]],
        track: VideoTrack | None = None,
    ) -> None:
        self._indexed = indexed
        self._items_of: Callable[[VideoTrack], Iterator[Item]] = items_of
        self._reset()
        self._track = track

    def _reset(self) -> None:
        self._process = os.getpid()
        self._lock = threading.Lock()
        self._track = None
        self._items: Iterator[Item] | None = None
        self._last: Item | None = None
        self._next = 0
        self._false_damage: set[str | None] = set()
        """The reports of damage that skimming has caused since the last seek."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._indexed, self._items_of)

    def close(self) -> None:
        if self._track:
            self._track.close()
        self._reset()

    def get(self, number: int) -> Item:
        if self._process != os.getpid():
            self._reset()  # A child shares its parent's file position, so it opens the file anew.
        with self._lock:
            track = self._track = self._track or self._indexed.open()
            try:
                with track.input.blamed():
                    return self._checked(track, number)
            except BaseException:
                self._track = self._items = None
                raise

    def _checked(self, track: VideoTrack, number: int) -> Item:
        index = self._indexed.index
        item = self._decode(track, number)
        time = float(index.times[number])
        # Damage, or stamps that lie, can make a decoder give other frames than the packets promise.
        if not index.is_exact and not (item and _is_at(item, time)):
            track.skim_until = -math.inf
            self._indexed.index = index_by_decoding(track, frames_of, index.entries)
            self._items = None
            _check_number(number, len(self._indexed.index.times))
            return self._checked(track, number)
        if item is None:
            raise MalformedError(f"frame {number} cannot be found; has the file changed?")
        item.time = time
        return item

    def _decode(self, track: VideoTrack, number: int) -> Item | None:
        index = self._indexed.index
        entry = index.entry_for(index.times[number])
        first = index.number_of(entry)
        if self._items is None or not first <= self._next <= number + 1 or self._last is None:
            track.resume(entry)
            ready = entry.time - TIME_TOLERANCE
            self._items = dropwhile(lambda item: item.time < ready, self._items_of(track))
            self._next = first
            self._false_damage.clear()
        while self._next <= number:
            self._last = None  # Its buffer is free for the next frame.
            self._last = self._advance(self._items)
            self._next += 1
        return self._last

    def _advance(self, items: Iterator[Item]) -> Item | None:
        return next(items, None)


class _MapCursor(_Cursor[MacroblockMap]):
    """An I or a P picture of H.264 can be parsed with only the headers of the pictures before it.

    The mapper takes those for damaged, and so too the pictures that are predicted from them.
    """

    def _reset(self) -> None:
        super()._reset()
        self._may_skim = True

    def _decode(self, track: VideoTrack, number: int) -> MacroblockMap | None:
        demuxer = track.demuxer
        is_reordered = not demuxer or demuxer.video.codec_context.has_b_frames
        skims = self._may_skim and track.codec.nal_syntax is not None and not is_reordered
        time = self._indexed.index.times[number]
        track.skim_until = time - TIME_TOLERANCE if skims else -math.inf
        block_map = super()._decode(track, number)
        # A header that was too long loses its picture. A B picture reads an earlier one's vectors.
        is_right = block_map and _is_at(block_map, time) and block_map.picture_type != "B"
        if skims and not is_right:
            self._may_skim = False
            self._items = None
            return self._decode(track, number)
        if block_map and block_map.damage in self._false_damage:
            block_map.info.damage = None
        return block_map

    def _advance(self, items: Iterator[MacroblockMap]) -> MacroblockMap | None:
        block_map = next(items, None)
        if block_map and self._track and block_map.time < self._track.skim_until:
            self._false_damage.add(block_map.damage)
        return block_map


class _Sequence(Generic[Item]):
    def __init__(self, indexed: _Indexed, cursor: _Cursor[Item]) -> None:
        self._indexed = indexed
        self._cursor: _Cursor[Item] = cursor

    def __len__(self) -> int:
        return len(self._indexed.index.times)

    @overload
    def __getitem__(self, key: int | np.integer[Any]) -> Item: ...
    @overload
    def __getitem__(self, key: slice | Iterable[SupportsIndex]) -> list[Item]: ...
    def __getitem__(self, key: Any) -> Item | list[Item]:
        with suppress(TypeError):
            key = operator.index(key)
        if isinstance(key, int):
            return self._cursor.get(_check_number(key, len(self)))
        numbers = self._numbers(key)
        items = {number: self._cursor.get(number) for number in sorted(set(numbers))}
        return [items[number] for number in numbers]

    def __iter__(self) -> Iterator[Item]:
        number = 0
        while number < len(self):
            yield self._cursor.get(number)
            number += 1

    def _numbers(self, key: slice | Iterable[SupportsIndex]) -> list[int]:
        if isinstance(key, slice):
            return list(range(*key.indices(len(self))))
        return [_check_number(operator.index(each), len(self)) for each in key]


class Video(_Sequence[Frame]):
    """The frames that `read` gives, by index: `video[10]`, `video[10:50:2]` or `video[[7, 3]]`.

    Opening it reads the source once, without decoding. A pipe or an open file is read into memory.
    It pickles with its index, works in the child of a fork, and may be shared between threads.
    An index past either end raises IndexError.
    """

    def __init__(self, source: Source, threads: int | None = None, *, stream: int = 0) -> None:
        indexed = _Indexed(source, stream, threads)
        track = indexed.open()
        with track.input.blamed():
            indexed.index = build_index(track, frames_of)
            if not len(indexed.index.times):
                raise InputError("it has no frame that can be decoded")
        super().__init__(indexed, _Cursor(indexed, frames_of, track))
        self._maps = _Sequence(indexed, _MapCursor(indexed, maps_of))

    @property
    def macroblocks(self) -> _Sequence[MacroblockMap]:
        """The maps that `macroblocks` gives, by the same indices."""
        return self._maps

    @property
    def times(self) -> NDArray[np.float64]:
        """Each frame's time in seconds."""
        return self._indexed.index.times.copy()

    def batch(
        self,
        indices: slice | Iterable[SupportsIndex],
        *,
        rgb: bool = True,
        size: tuple[int, int] | None = None,
    ) -> NDArray[np.uint8]:
        """These frames as one (frames, height, width, 3) array: of RGB, or else of Y, Cb and Cr.

        They are stretched to `size`, a width and a height, or else to the earliest one's size.
        """
        numbers = self._numbers(indices)
        if not numbers and size is None:
            raise SettingError("an empty batch has no size, unless one is given")
        places: dict[int, list[int]] = {}
        for place, number in enumerate(numbers):
            places.setdefault(number, []).append(place)
        if size is None:
            earliest = self[min(places)]
            size = earliest.width, earliest.height
        width, height = check_size(size)
        batch = np.empty((len(numbers), height, width, 3), np.uint8)
        for number, (first, *repeats) in sorted(places.items()):
            _fill(batch[first], self[number], rgb)
            batch[repeats] = batch[first]
        return batch

    def close(self) -> None:
        """Closes the file. The next access opens it again."""
        self._cursor.close()
        self._maps._cursor.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Video of {len(self):,} frames>"


def _is_at(item: Frame | MacroblockMap, time: float) -> bool:
    return abs(item.time - time) <= item.duration / 4


def _fill(pixels: NDArray[np.uint8], frame: Frame, rgb: bool) -> None:
    height, width, _ = pixels.shape
    matrix = frame.matrix  # An unstated matrix goes by the size before scaling.
    if frame.y.shape != (height, width):
        from macroblock.media.conversion import resample

        frame = resample(frame, width, height, "444", matrix)
    if rgb:
        _core.to_rgb(frame.planes, matrix, frame.interlaced, pixels)
    else:
        np.stack(with_chroma(frame, "444").planes, axis=-1, out=pixels)


def _check_number(number: int, length: int) -> int:
    """The index counted from the start."""
    if not -length <= number < length:
        raise IndexError(f"there is no frame {number}; the video has {length:,}")
    return number % length
