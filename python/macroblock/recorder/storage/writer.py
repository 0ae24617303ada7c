"""Writes one segment as a Matroska file."""

import io
import os
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import av

from macroblock.containers.muxer import Muxer
from macroblock.errors import Error
from macroblock.media.picture import Picture
from macroblock.media.timing import DecodingClock
from macroblock.recorder.media import Sound, TimedPacket, as_rate
from macroblock.recorder.storage.segment import TAG, Segment, path_for, tag_for
from macroblock.recorder.storage.store import Store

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


class SegmentWriter:
    """A segment starts with a key picture. After any error, `finish` keeps what was written."""

    def __init__(self, store: Store, camera: str, first: TimedPacket) -> None:
        self._store, self._camera, self.first = store, camera, first
        self._leading: list[TimedPacket | Sound] = [first]
        self._muxer: SegmentMuxer | None = None
        self._file: io.FileIO | None = None
        self._is_whole = True
        self.end, self.size = first.picture.time + first.period, 0

    def write(self, item: TimedPacket | Sound) -> None:
        if self._muxer is None:
            # An open GOP's B pictures are shown before its key picture, and set the start.
            self._leading.append(item)
            is_later = isinstance(item, TimedPacket) and item.picture.time > self.first.picture.time
            if is_later or len(self._leading) > _MAX_LEADING:
                self._begin()
            return
        written_end = self.end
        self._add(self._muxer, item)
        if self._muxer.has_pictures:
            self._write_out(self._muxer, written_end)

    def finish(self) -> None:
        try:
            if self._is_whole:
                muxer = self._muxer or self._begin()
                self._is_whole = False
                muxer.finish()
                self._write_out(muxer, self.end)
        finally:
            if self._muxer:
                with suppress(Error):
                    self._muxer.finish()
            if self._file:
                self._file.close()
                self._store.seal(self._segment, is_whole=self._is_whole)

    def _begin(self) -> SegmentMuxer:
        self._is_whole = False
        first, leading = self.first, self._leading
        start = round(
            min(item.picture.time for item in leading if isinstance(item, TimedPacket)), 3
        )
        path, video = path_for(self._store.folder, self._camera, start), first.format
        audio = first.audio.codec_context.codec.canonical_name if first.audio else None
        self._segment = Segment(
            self._camera, path, start, start, 0, video.codec, video.width, video.height, audio, True
        )
        muxer = self._muxer = SegmentMuxer(path, start, first)
        for item in leading:
            self._add(muxer, item)
        self._leading, self._is_whole = [], True
        return muxer

    def _add(self, muxer: SegmentMuxer, item: TimedPacket | Sound) -> None:
        if isinstance(item, Sound):
            muxer.add_sound(item)
        else:
            muxer.add_picture(item.picture, item.period)
            self.end = max(self.end, item.picture.time + item.period)

    def _write_out(self, muxer: SegmentMuxer, end: float) -> None:
        if not (writes := muxer.take()):
            return
        self._is_whole = False
        if self._file is None:
            self._file = self._store.create(self._segment)
        for offset, data in writes:
            self._store.with_room(partial(_write_at, self._file, offset, data))
            self.size = max(self.size, offset + len(data))
        self._segment = replace(self._segment, end=round(end, 3), size=self.size)
        self._store.grown(self._segment)
        self._is_whole = True


def _write_at(file: io.FileIO, offset: int, data: bytearray) -> None:
    file.seek(offset)
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
