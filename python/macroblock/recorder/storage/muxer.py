"""Turns pictures and sound into the bytes of a Matroska file. It does no I/O."""

import os
from fractions import Fraction
from pathlib import Path

import av

from macroblock.errors import UnsupportedError
from macroblock.media.picture import Picture
from macroblock.recorder.media import Sound, TimedPacket, as_rate
from macroblock.recorder.storage.segment import TAG, tag_for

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
    def __init__(self, path: Path, start: float, first: TimedPacket) -> None:
        self._start, self._spool = start, _Spool()
        self._container = av.open(self._spool, "w", "matroska", container_options=_OPTIONS)
        self._container.metadata[TAG] = tag_for(path)
        self._video = self._container.add_stream_from_template(first.format.template, opaque=True)
        self._video.codec_context.framerate = as_rate(1 / first.period)
        self._audio = first.audio and self._container.add_stream_from_template(first.audio)
        self._decoding_time, self._last_sound = -_DECODING_LEAD, -1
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
        try:
            self._container.close()
        except av.FFmpegError as error:
            raise UnsupportedError(f"FFmpeg cannot finish a segment: {error.strerror}") from None

    @property
    def has_pictures(self) -> bool:
        """Whether any have come out yet."""
        return self._header_bytes is not None and self._spool.size > self._header_bytes

    def take(self) -> list[tuple[int, bytearray]]:
        """What has come out since the last call: offsets, and the bytes that belong there."""
        writes, self._spool.writes = self._spool.writes, []
        return writes

    def _mux(
        self, stream: av.stream.Stream, data: bytes, stamp: int, duration: float, key: bool
    ) -> None:
        self._decoding_time = max(self._decoding_time, stamp - _DECODING_LEAD)
        packet = av.Packet(data)
        packet.stream, packet.time_base, packet.is_keyframe = stream, _MILLISECOND, key
        packet.pts, packet.dts = max(stamp, self._decoding_time), self._decoding_time
        packet.duration = round(1000 * duration)
        try:
            if self._header_bytes is None:
                self._container.start_encoding()
                self._header_bytes = self._spool.size
            self._container.mux_one(packet)
        except av.FFmpegError as error:
            raise UnsupportedError(f"FFmpeg cannot store its stream: {error.strerror}") from None


class _Spool:
    """Stands in for the file, so that a cluster goes to disk in one write, outside FFmpeg."""

    def __init__(self) -> None:
        self.writes: list[tuple[int, bytearray]] = []
        self.size = self._place = 0

    def write(self, data: bytes) -> int:
        if self.writes and self.writes[-1][0] + len(self.writes[-1][1]) == self._place:
            self.writes[-1][1].extend(data)
        else:
            self.writes.append((self._place, bytearray(data)))
        self._place += len(data)
        self.size = max(self.size, self._place)
        return len(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self.size)[whence]
        return self._place

    def tell(self) -> int:
        return self._place
