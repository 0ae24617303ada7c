"""Writes one segment."""

import io
from contextlib import suppress
from dataclasses import replace
from functools import partial

from macroblock.errors import Error
from macroblock.recorder.media import Sound, TimedPacket
from macroblock.recorder.storage.muxer import SegmentMuxer
from macroblock.recorder.storage.segment import Segment, path_for
from macroblock.recorder.storage.store import Store

_MOST_LEADING = 64


class SegmentWriter:
    """It starts with a key picture. After any error, `finish` keeps what was written."""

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
            if is_later or len(self._leading) > _MOST_LEADING:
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
