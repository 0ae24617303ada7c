"""Writes coded pictures and sound into a container through PyAV."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from fractions import Fraction
from types import SimpleNamespace
from typing import IO, Any, Self, TypeVar, cast

import av
from av.audio.stream import AudioStream
from av.container import OutputContainer
from av.stream import Stream
from av.video.stream import VideoStream

from macroblock.codecs.table import Codec
from macroblock.containers.demuxer import AvPacket
from macroblock.errors import UnsupportedError

AnyStream = TypeVar("AnyStream", bound=Stream)

# This is FFmpeg's muxer for each suffix. Its "vob" is the MPEG-2 program stream.
MUXERS = {
    "ts": "mpegts",
    "mpg": "vob",
    "mpeg": "vob",
    "vob": "vob",
    "mkv": "matroska",
    "mov": "mov",
    "mp4": "mp4",
    "avi": "avi",
    "mxf": "mxf",
    "dvd": "dvd",
}
# These muxers accept any codec, and then write what no player would find.
_PROGRAM_STREAM_CODECS = {"mp2", "mp3", "ac3", "dts", "pcm_dvd", "dvd_subtitle"}
_CODECS = {
    "mpegts": {
        *("mp2", "mp3", "aac", "aac_latm", "ac3", "eac3", "dts", "truehd", "opus", "s302m"),
        "dvb_subtitle",
    },
    "vob": _PROGRAM_STREAM_CODECS,
    "dvd": _PROGRAM_STREAM_CODECS,
    "mxf": {"pcm_s16le", "pcm_s24le"},
}
# Data is sent this many microseconds ahead of its time, so that a player's buffer can fill.
_OPTIONS = {
    "mpegts": {"max_delay": "700000"},
    "vob": {"max_delay": "700000", "preload": "500000"},
    "dvd": {"max_delay": "700000", "preload": "500000"},
}
_FRAGMENTED = {"movflags": "frag_keyframe+delay_moov"}


def takes_audio(container: str, audio: AudioStream) -> bool:
    """Whether the sound can be copied into a file with this suffix."""
    context = audio.codec_context
    if not context or not context.sample_rate or not context.channels:
        return False
    # MP4 must name the channels of PCM, and finds that it cannot only when the file ends.
    is_unnamed = context.name.startswith("pcm_") and context.layout.name.endswith("channels")
    return not (container == "mp4" and is_unnamed) and takes(container, audio)


def takes(container: str, stream: Stream) -> bool:
    """Whether this sound or these subtitles can be copied into a file with this suffix."""
    context = cast(Any, stream).codec_context
    return context is not None and _can_write(
        container,
        context.codec.canonical_name,
        lambda trial: trial.add_stream_from_template(stream),
    )


def takes_codec(container: str, codec: str) -> bool:
    """Whether a file with this suffix can hold what this encoder of sound makes."""
    return _can_write(container, codec, lambda trial: trial.add_stream(codec))


def _can_write(container: str, codec: str, add: Callable[[OutputContainer], object]) -> bool:
    muxer = MUXERS[container]
    if muxer in _CODECS and codec not in _CODECS[muxer]:
        return False
    if muxer == "mxf":  # It starts no file without video.
        return True
    try:
        with av.open(io.BytesIO(), "w", format=muxer) as trial:
            add(trial)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return True


class Muxer:
    """One output file. `target` has `write`, and also `seek` and `tell` if it can seek.

    `container` is a key of MUXERS. In a `with` block, it is finished only if the block ends well.
    """

    def __init__(self, target: object, container: str, options: Mapping[str, str]) -> None:
        self._name = container
        self.container = av.open(
            target, "w", format=MUXERS[container], container_options=dict(options)
        )

    @classmethod
    def for_file(cls, file: IO[bytes], container: str, **options: str) -> Self:
        """A muxer with the options that suit the container and the file."""
        usual = _OPTIONS.get(MUXERS[container], {})
        if container in ("mov", "mp4") and not file.seekable():
            usual = _FRAGMENTED
        # PyAV swallows a Ctrl-C that a buffered write would raise, so it gets the raw file.
        file.flush()
        raw = getattr(file, "raw", file)
        target = SimpleNamespace(
            write=raw.write, seek=raw.seek, tell=raw.tell, seekable=raw.seekable
        )
        return cls(target, container, usual | options)

    def add_stream(self, template: AnyStream) -> AnyStream:
        """A stream for packets that are copied from one like `template`."""
        is_video = isinstance(template, VideoStream)
        with self._errors_named():
            stream = self.container.add_stream_from_template(template, opaque=is_video or None)
        if not is_video:
            self.copy_labels(template, stream)
        return stream

    @staticmethod
    def copy_labels(source: Stream, copy: Stream) -> None:
        for tag in ("language", "title"):
            if tag in source.metadata:
                copy.metadata[tag] = source.metadata[tag]

    def add_video(
        self, codec: Codec, key_picture: bytes, tick: Fraction, fps: Fraction
    ) -> VideoStream:
        """The picture's own headers give the size, aspect, colour and field order."""
        with av.open(io.BytesIO(key_picture), "r", format=codec.bare_format) as bare:
            video = self.add_stream(bare.streams.video[0])
        # MXF counts in whole frames.
        video.time_base = 1 / Fraction(fps) if self._name == "mxf" else tick
        video.codec_context.framerate = Fraction(fps)
        return video

    def start(self) -> None:
        """Writes the header now. Otherwise the first packet does."""
        with self._errors_named():
            self.container.start_encoding()

    def write(
        self,
        stream: Stream,
        data: bytes,
        tick: Fraction,
        *,
        pts: int | None,
        dts: int,
        duration: int | None,
        key: bool = True,
    ) -> None:
        """The times are in units of `tick`. A packet is never shown before it is decoded."""
        packet = av.Packet(data)
        packet.stream = stream
        packet.time_base = tick
        packet.pts = None if pts is None else max(pts, dts)
        packet.dts = dts
        packet.duration = duration
        packet.is_keyframe = key
        self.write_packets([packet])

    def write_packets(self, packets: Iterable[AvPacket]) -> None:
        """Takes packets that already have their stream and their times."""
        with self._errors_named():
            for packet in packets:
                self.container.mux_one(packet)

    def finish(self) -> None:
        with self._errors_named():
            self.container.close()

    def abandon(self) -> None:
        with suppress(Exception):  # Whatever the file raised before may come again.
            self.container.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure:
            self.abandon()
        else:
            self.finish()

    @contextmanager
    def _errors_named(self) -> Iterator[None]:
        try:
            yield
        except av.FFmpegError as error:
            raise UnsupportedError(
                f"FFmpeg cannot put these streams into .{self._name}: {error.strerror}"
            ) from None
