"""Writes an encoder's packets, and a source's sound, into a container through PyAV."""

import io
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from types import SimpleNamespace
from typing import IO, Protocol

import av
from av.audio.stream import AudioStream
from av.container import OutputContainer
from av.video.stream import VideoStream

from macroblock.codecs.table import MUXERS, Codec
from macroblock.containers.demuxer import AvPacket
from macroblock.errors import UnsupportedError

# These two muxers accept any codec, and write what no player would find.
_AUDIO_CODECS = {
    "mpegts": {"mp2", "mp3", "aac", "aac_latm", "ac3", "eac3", "dts", "truehd", "opus", "s302m"},
    "vob": {"mp2", "mp3", "ac3", "dts", "pcm_dvd"},
}
# Microseconds by which data is sent ahead of its time, so that a player's buffer can fill.
_OPTIONS = {
    "mpegts": {"max_delay": "700000"},
    "vob": {"max_delay": "700000", "preload": "500000"},
}
_FRAGMENTED = {"movflags": "frag_keyframe+delay_moov"}


class Clock(Protocol):
    """An encoder, or anything else that says how its packets are timed."""

    @property
    def fps(self) -> Fraction: ...
    @property
    def tick(self) -> Fraction: ...


class Coded(Protocol):
    """A Packet, or a coded frame from elsewhere."""

    def __bytes__(self) -> bytes: ...
    @property
    def key(self) -> bool: ...
    @property
    def pts(self) -> int: ...
    @property
    def dts(self) -> int: ...
    @property
    def duration(self) -> int: ...


def takes_audio(container: str, audio: AudioStream) -> bool:
    muxer = MUXERS[container]
    context = audio.codec_context
    if not context or not context.sample_rate or not context.channels:
        return False
    if muxer in _AUDIO_CODECS and context.codec.canonical_name not in _AUDIO_CODECS[muxer]:
        return False
    try:
        with av.open(io.BytesIO(), "w", format=muxer) as trial:
            trial.add_stream_from_template(audio)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return True


class Muxer:
    """The first packet written must be of video."""

    def __init__(
        self,
        file: IO[bytes],
        container: str,
        codec: Codec,
        encoder: Clock,
        audio: list[AudioStream],
    ) -> None:
        muxer = MUXERS[container]
        options = _OPTIONS.get(muxer, {})
        if muxer in ("mov", "mp4") and not file.seekable():
            options = _FRAGMENTED
        self._container = av.open(unnamed(file), "w", format=muxer, container_options=options)
        self._name, self._codec, self._encoder, self._tick = container, codec, encoder, encoder.tick
        self._sources = audio
        self._video: VideoStream | None = None
        self._audio: dict[int, AudioStream] = {}
        self._audio_stamps: dict[int, int] = {}

    def write(self, packet: Coded) -> None:
        data = bytes(packet)
        if self._video is None:
            self._video = self._start(data)
        muxed = av.Packet(data)
        muxed.stream, muxed.time_base, muxed.is_keyframe = self._video, self._tick, packet.key
        muxed.pts, muxed.dts, muxed.duration = packet.pts, packet.dts, packet.duration
        self._checked(lambda: self._container.mux_one(muxed))

    def write_audio(self, packet: AvPacket, time: float) -> None:
        """`time` is in seconds from the first frame. Sound from before that is dropped."""
        index, stamp = packet.stream_index, round(time / packet.time_base)
        if stamp + (packet.duration or 0) < 0 or stamp <= self._audio_stamps.get(index, stamp - 1):
            return
        self._audio_stamps[index] = packet.pts = packet.dts = stamp
        packet.stream = self._audio[index]
        self._checked(lambda: self._container.mux_one(packet))

    def finish(self) -> None:
        self._checked(self._container.close)

    def abandon(self) -> None:
        with suppress(av.FFmpegError, OSError, ValueError):
            self._container.close()

    def _start(self, first_packet: bytes) -> VideoStream:
        # The stream's own headers tell the container its size, aspect, colour and field order.
        with av.open(io.BytesIO(first_packet), "r", format=self._codec.bare_format) as bare:
            video = self._container.add_stream_from_template(bare.streams.video[0], opaque=True)
        video.time_base = self._tick
        video.codec_context.framerate = Fraction(self._encoder.fps)
        for source in self._sources:
            self._audio[source.index] = _copy_of(source, self._container)
        return video

    def _checked(self, step: Callable[[], None]) -> None:
        try:
            step()
        except av.FFmpegError as error:
            raise UnsupportedError(
                f"FFmpeg cannot put these streams into .{self._name}: {error.strerror}"
            ) from None


def _copy_of(source: AudioStream, container: OutputContainer) -> AudioStream:
    copy = container.add_stream_from_template(source)
    copy.metadata.update({k: v for k, v in source.metadata.items() if k in ("language", "title")})
    return copy


def unnamed(file: IO[bytes]) -> SimpleNamespace:
    """The file for PyAV, which swallows a Ctrl-C that a buffered write would raise."""
    file.flush()
    raw = getattr(file, "raw", file)
    return SimpleNamespace(write=raw.write, seek=raw.seek, tell=raw.tell, seekable=raw.seekable)
