"""Writes one segment as a Matroska file."""

import io
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Protocol, TypeVar

import av

from macroblock.containers.muxer import Muxer
from macroblock.errors import Error
from macroblock.media.picture import Picture
from macroblock.media.timing import DecodingClock
from macroblock.recorder.media import Sound, TimedPacket, as_rate
from macroblock.recorder.storage.archive import Archive
from macroblock.recorder.storage.segment import TAG, Segment, path_for, tag_for

Result = TypeVar("Result")

_MAX_LEADING = 64
_MILLISECOND = Fraction(1, 1000)
_OPTIONS = {
    # A crash loses the cluster that is being gathered.
    "cluster_time_limit": "200",
    "flush_packets": "1",
    # Pictures must not wait for sound that has stopped.
    "max_interleave_delta": "1",
    "avoid_negative_ts": "disabled",
}
# Matroska stores no decoding times, but FFmpeg wants some that never fall nor pass a picture's.
_DECODING_LEAD = 60_000


class SegmentMuxer:
    """Turns pictures and audio into the bytes of a Matroska file. It does no I/O."""

    def __init__(self, path: Path, start: float, first: TimedPacket) -> None:
        self._start, self._buffer = start, _WriteBuffer()
        self._muxer = Muxer(self._buffer, "mkv", _OPTIONS)
        self._muxer.container.metadata[TAG] = tag_for(path)
        self._video = self._muxer.add_stream(first.format.template)
        self._video.codec_context.framerate = as_rate(1 / first.period)
        self._audio = first.audio and self._muxer.add_stream(first.audio)
        # Both streams share the clock, so that packets are stored in the order of their arrival.
        self._clock = DecodingClock()
        self._last_sound = -1
        self._header_bytes: int | None = None

    def add_picture(self, picture: Picture, duration: float) -> None:
        stamp = max(round(1000 * (picture.time - self._start)), 0)
        self._mux(self._video, picture.data, stamp, duration, picture.key)

    def add_sound(self, sound: Sound) -> None:
        stamp = round(1000 * (sound.time - self._start))
        # Sound from just before the first picture is squeezed in after it.
        if self._audio and stamp > self._last_sound - 500:
            self._last_sound = max(stamp, self._last_sound + 1)
            self._mux(self._audio, sound.data, self._last_sound, sound.duration, True)

    def finish(self) -> None:
        self._muxer.finish()

    @property
    def has_pictures(self) -> bool:
        """Says whether FFmpeg has written anything after the header."""
        return self._header_bytes is not None and self._buffer.size > self._header_bytes

    def take(self) -> list[tuple[int, bytearray]]:
        """Returns the (offset, bytes) writes since the last call."""
        writes, self._buffer.writes = self._buffer.writes, []
        return writes

    def _mux(
        self, stream: av.stream.Stream, data: bytes, stamp: int, duration: float, key: bool
    ) -> None:
        if self._header_bytes is None:
            self._muxer.start()
            self._header_bytes = self._buffer.size
        (dts,) = self._clock.times([stamp], _DECODING_LEAD)
        ticks = round(1000 * duration)
        self._muxer.write(stream, data, _MILLISECOND, pts=stamp, dts=dts, duration=ticks, key=key)


class _WriteBuffer:
    """Stands in for the file, so that a cluster goes to disk in one write, outside FFmpeg."""

    def __init__(self) -> None:
        self.writes: list[tuple[int, bytearray]] = []
        self.size = self._position = 0

    def write(self, data: bytes) -> int:
        if self.writes and self.writes[-1][0] + len(self.writes[-1][1]) == self._position:
            self.writes[-1][1].extend(data)
        else:
            self.writes.append((self._position, bytearray(data)))
        self._position += len(data)
        self.size = max(self.size, self._position)
        return len(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position


class WhenSpace(Protocol):
    """Runs a step that writes, and repeats it for as long as the disk is full."""

    def __call__(self, step: Callable[[], Result]) -> Result: ...


class SegmentWriter:
    """Writes a segment that starts with a key picture. After any error, call `abandon`."""

    def __init__(
        self, archive: Archive, camera: str, first: TimedPacket, when_space: WhenSpace
    ) -> None:
        self._archive, self._camera, self._when_space = archive, camera, when_space
        self.first = first
        self._leading: list[TimedPacket | Sound] = [first]
        self._unwritten = [first]
        """These pictures have not reached the file yet."""
        self._muxer: SegmentMuxer | None = None
        self._file: io.FileIO | None = None
        self.end = first.picture.time + first.period
        self.size = 0

    def write(self, item: TimedPacket | Sound) -> None:
        if isinstance(item, TimedPacket):
            self._unwritten.append(item)
        if self._muxer is None:
            # An open GOP's B pictures are shown before its key picture, and set the start.
            self._leading.append(item)
            is_later = isinstance(item, TimedPacket) and item.picture.time > self.first.picture.time
            if is_later or len(self._leading) > _MAX_LEADING:
                self._begin()
            return
        written_end = self.end
        self._add(self._muxer, item)
        if self._muxer.has_pictures and self._write_out(self._muxer, written_end):
            # The item that ended the last cluster is the first of the next.
            self._unwritten = [item] if isinstance(item, TimedPacket) else []

    def finish(self) -> None:
        muxer = self._muxer or self._begin()
        muxer.finish()
        self._write_out(muxer, self.end)
        self._close(is_whole=True)

    def abandon(self) -> list[TimedPacket]:
        """Leaves what was written for repair, and returns the pictures that were not."""
        if self._muxer:
            with suppress(Error):
                self._muxer.finish()
        with suppress(OSError):
            self._close(is_whole=False)
        return self._unwritten

    def _close(self, *, is_whole: bool) -> None:
        if file := self._file:
            self._file = None
            self._archive.finished(self._segment, is_whole=is_whole)
            file.close()

    def _begin(self) -> SegmentMuxer:
        start = round(min(packet.picture.time for packet in self._unwritten), 3)
        path = path_for(self._archive.folder, self._camera, start)
        video, audio = self.first.format, self.first.audio
        self._segment = Segment(
            self._camera,
            path,
            start,
            end=start,
            size=0,
            codec=video.codec,
            width=video.width,
            height=video.height,
            audio=audio.codec_context.codec.canonical_name if audio else None,
            is_open=True,
        )
        self._muxer = SegmentMuxer(path, start, self.first)
        for item in self._leading:
            self._add(self._muxer, item)
        self._leading = []
        return self._muxer

    def _add(self, muxer: SegmentMuxer, item: TimedPacket | Sound) -> None:
        if isinstance(item, Sound):
            muxer.add_sound(item)
        else:
            muxer.add_picture(item.picture, item.period)
            self.end = max(self.end, item.picture.time + item.period)

    def _write_out(self, muxer: SegmentMuxer, end: float) -> bool:
        """Writes what the muxer has produced. Returns False if that was nothing."""
        if not (writes := muxer.take()):
            return False
        if self._file is None:
            self._file = self._when_space(partial(self._archive.create, self._segment))
        for offset, data in writes:
            self._when_space(partial(_write_at, self._file, offset, data))
            self.size = max(self.size, offset + len(data))
        self._segment = replace(self._segment, end=round(end, 3), size=self.size)
        self._archive.grown(self._segment)
        return True


def _write_at(file: io.FileIO, offset: int, data: bytearray) -> None:
    file.seek(offset)
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
