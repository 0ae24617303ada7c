"""Takes one video stream, and the sound that goes with it, out of a container through PyAV."""

from collections.abc import Callable, Generator, Iterator
from fractions import Fraction
from itertools import takewhile
from types import SimpleNamespace
from typing import Any, TypeAlias, cast

import av
from av.audio.stream import AudioStream
from av.container import InputContainer
from av.stream import Discard, Disposition, Stream
from av.video.stream import VideoStream

from macroblock.containers.source import Input
from macroblock.errors import InputError, MalformedError, SettingError, UnsupportedError
from macroblock.media.timing import likely_rate
from macroblock.media.validation import FFMPEG_OPTIONS, check_pixels

AvPacket: TypeAlias = "av.Packet[Any]"
AudioSink: TypeAlias = Callable[[AvPacket, float], None]

# Formats that can be cut and joined, so that their clocks may jump.
_BROADCAST_FORMATS = ("mpeg", "mpegts")
_LONGEST_GAP = 10.0


class Demuxer:
    """Times are in seconds from the start of the video stream."""

    def __init__(self, source: Input, stream: int, *, strict: bool = False) -> None:
        if _index_comes_last(source.head):
            source.make_seekable()
        self._strict = strict
        self._size = source.size
        self._failure: list[BaseException] = []
        self.container = self._open(source)
        self.format = self.container.format.name
        self.video = self._choose_video(stream)
        self.codec: str = self.video.codec_context.codec.canonical_name
        self.frame_rate = likely_rate(self.video.guessed_rate, self.video.average_rate)
        self.period = float(1 / (self.frame_rate or 25))
        self.origin = _start(self.video) or 0.0
        self.audio_sinks: dict[int, AudioSink] = {}
        """By stream index: where `packets` sends the sound that it passes."""
        self.unreadable: str | None = None
        """Why reading stopped before the end of the file."""

    @property
    def videos(self) -> list[VideoStream]:
        """The container's video streams, without any cover pictures."""
        streams = self.container.streams.video
        return [s for s in streams if not s.disposition & Disposition.attached_pic]

    @property
    def audio(self) -> list[AudioStream]:
        """The sound that belongs to the video."""
        streams = list(self.container.streams)
        if self.format == "mpegts" and len(self.container.streams.video) > 1:
            # PyAV does not list programs. A program's sound follows its video, on its clock.
            after = takewhile(lambda s: s.type != "video", streams[self.video.index + 1 :])
            streams = [s for s in after if abs((_start(s) or 0) - self.origin) < _LONGEST_GAP]
        return [s for s in streams if isinstance(s, AudioStream)]

    def packets(self) -> Iterator[tuple[AvPacket, float | None]]:
        """The video packets, each with the time at which it is shown, if the container says."""
        wanted = [self.video.index, *self.audio_sinks]
        for stream in self.container.streams:
            if stream.index not in wanted:
                stream.discard = Discard.all
        jumps = self.format in _BROADCAST_FORMATS
        clocks = {n: _Clock(self.container.streams[n], self.origin, jumps) for n in wanted}
        for packet in self._demux(wanted):
            index = packet.stream_index
            time = clocks[index].time_of(packet)
            if index == wanted[0]:
                yield packet, time
            elif time is not None:
                self.audio_sinks[index](packet, time)

    def _demux(self, indices: list[int]) -> Iterator[AvPacket]:
        try:
            for packet in self.container.demux([self.container.streams[n] for n in indices]):
                self._check()
                if packet.size:
                    yield packet
        except av.FFmpegError as error:
            self.unreadable = f"the rest of the container cannot be read ({error.strerror})"
        self._check()
        index = self.video.index_entries
        if self._size and len(index) and (end := index[-1].pos + index[-1].size) > self._size:
            self.unreadable = f"the file is cut short: {self._size:,} bytes of at least {end:,}"
        if self.unreadable and self._strict:
            raise MalformedError(self.unreadable)

    def _open(self, source: Input) -> InputContainer:
        reads = _guarded_reads(source, self._failure)
        next(reads)
        # Without a name, FFmpeg can judge only the content.
        file = SimpleNamespace(read=reads.send)
        if source.file.seekable():
            file.seek, file.tell = source.file.seek, source.file.tell
        try:
            # No protocol is allowed, so that a playlist cannot open other files or hosts.
            options = {"protocol_whitelist": "none"}
            return av.open(
                file,
                "r",
                None,
                FFMPEG_OPTIONS,
                container_options=options,
                metadata_errors="replace",
            )
        except (av.FFmpegError, OSError):
            if source.head[4:8] == b"ftyp":
                raise MalformedError("this MP4 or MOV file is cut short or damaged") from None
            raise InputError("it is not a video in any known format") from None
        finally:
            self._check()

    def _check(self) -> None:
        if self._failure:
            raise self._failure[0] from None

    def _choose_video(self, number: int) -> VideoStream:
        streams = self.container.streams
        videos = self.videos
        if not videos:
            raise InputError("it has audio but no video" if streams.audio else "it has no video")
        if number >= len(videos):
            raise SettingError(f"stream is {number}; the last video stream is {len(videos) - 1}")
        if cast(object, videos[number].codec_context) is None:
            raise UnsupportedError("its video is in a codec that FFmpeg cannot decode")
        decoder = videos[number].codec_context
        check_pixels(decoder.width, decoder.height)
        decoder.options = dict(FFMPEG_OPTIONS)
        return videos[number]


def _guarded_reads(source: Input, failure: list[BaseException]) -> Generator[bytes, int, None]:
    """Serves FFmpeg's reads, and keeps any exception for the caller to raise.

    PyAV swallows a KeyboardInterrupt in its callback and takes it for the end of the file. A
    function could be interrupted before its `try`; a generator resumes inside it.
    """
    try:
        size = yield b""
        while True:
            size = yield source.file.read1(size)
    except GeneratorExit:
        raise
    except BaseException as error:
        failure.append(error)
    while True:
        yield b""


def _index_comes_last(head: bytes) -> bool:
    """Whether this is an MP4 or MOV file that cannot be read without seeking."""
    return head[4:8] in (b"ftyp", b"mdat", b"wide", b"free") and b"moov" not in head


def _start(stream: Stream) -> float | None:
    if stream.start_time is None or stream.time_base is None:
        return None
    return float(stream.start_time * stream.time_base)


class _Clock:
    """Turns one stream's time stamps into seconds, closing the jumps of a joined recording."""

    def __init__(self, stream: Stream, origin: float, jumps: bool) -> None:
        self._unit = float(stream.time_base or Fraction(1, 90000))
        self._offset = -origin
        self._jumps = jumps
        self._expected: float | None = None

    def time_of(self, packet: AvPacket) -> float | None:
        if self._jumps and packet.dts is not None:
            decoded = packet.dts * self._unit
            if self._expected is not None and not -0.2 < decoded - self._expected < _LONGEST_GAP:
                self._offset += self._expected - decoded
            self._expected = decoded + (packet.duration or 0) * self._unit
        return None if packet.pts is None else packet.pts * self._unit + self._offset
