"""Takes one video stream, and the sound that goes with it, out of a container through PyAV."""

import ctypes
import math
import os
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from itertools import chain, islice, takewhile
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeAlias, cast
from weakref import WeakSet

import av
from av.audio.stream import AudioStream
from av.container import InputContainer
from av.stream import Discard, Disposition, Stream
from av.video.stream import VideoStream

from macroblock.containers.late_tracks import PACK_START, SoundSpotter, demux
from macroblock.containers.pid_changes import PidFollower
from macroblock.containers.source import Input
from macroblock.containers.timeline import LONGEST_GAP, Timeline
from macroblock.errors import InputError, MalformedError, SettingError, UnsupportedError
from macroblock.media.timing import likely_rate
from macroblock.media.validation import FFMPEG_OPTIONS, check_pixels

AvPacket: TypeAlias = "av.Packet[Any]"
AudioSink: TypeAlias = Callable[[AvPacket, float], None]

# These formats can be cut and joined, so their clocks may jump.
_BROADCAST_FORMATS = ("mpeg", "mpegts")
_BARE_FORMATS = ("mpegvideo", "h264", "hevc", "m4v")
# A file holds sound at most this many seconds after its video.
_SOUND_LAG = 2.0
# A stream may announce itself long after the first picture.
_THOROUGH_PROBE = {"probesize": "50000000", "analyzeduration": "120000000"}


class _Landmark(NamedTuple):
    """What tells a packet from all others."""

    position: int
    size: int
    stamp: int | None


class Bookmark(NamedTuple):
    """The way back to a video packet. Not every packet has a position, so it counts from one."""

    seek_target: int = 0
    landmark: _Landmark | None = None
    packets_after: int = 0
    offset: float = 0.0
    """What the timeline added to the packet's stamps."""


class Demuxer:
    """Times are in seconds from the start of the video stream.

    If `thorough`, it looks far into a file for tracks that begin late.
    """

    def __init__(
        self, source: Input, stream: int, *, strict: bool = False, thorough: bool = False
    ) -> None:
        if _index_comes_last(source.head):
            source.make_seekable()
        _demuxers.add(self)
        self._source = source
        self._probe = _THOROUGH_PROBE if thorough and source.size else {}
        self._strict = strict
        self._size = source.size
        self._failure: list[BaseException] = []
        self._spotter = SoundSpotter() if thorough and source.head.startswith(PACK_START) else None
        self.container = self._open(source)
        self._reading = self.container
        """The container that reads the file. To go back to the start, another is opened."""
        self.format = self.container.format.name
        self._stream_ids = {each.id for each in self.container.streams}
        self.video = self._choose_video(stream)
        self.codec: str = self.video.codec_context.codec.canonical_name
        self.frame_rate = likely_rate(self.video.guessed_rate, self.video.average_rate)
        self.period = float(1 / (self.frame_rate or 25))
        self.origin = _start(self.video) or 0.0
        self.states_rate = self.format not in _BARE_FORMATS or bool(
            self.video.codec_context.framerate
        )
        self.has_index = self.format.startswith(("mov", "matroska"))
        self.audio_sinks: dict[int, AudioSink] = {}
        """By stream index: where `packets` sends the sound and the subtitles that it passes."""
        self.bookmark = Bookmark()
        """It leads to the video packet that came last."""
        self._seeks_by_byte = self.format in (*_BROADCAST_FORMATS, *_BARE_FORMATS)
        self._is_fresh = True
        self._packets: Iterator[tuple[AvPacket, float | None]] = iter(())
        self._start_at: Bookmark | None = None
        self._limit: int | None = None
        self._timeline = Timeline(-self.origin, may_jump=False)
        self._unused_share = 0.0
        self._pids = PidFollower(self._source, self.video.index)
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
        return [s for s in self._companions() if isinstance(s, AudioStream)]

    @property
    def subtitles(self) -> list[Stream]:
        return [s for s in self._companions() if s.type == "subtitle"]

    @property
    def timecode(self) -> str | None:
        """The time code of the first frame, if the container has one."""
        owners: list[Stream | InputContainer] = [
            self.video,
            self.container,
            *self.container.streams.data,
        ]
        tags = (owner.metadata.get(name) for owner in owners for name in ("timecode", "TIMECODE"))
        return next(filter(None, tags), None)

    @property
    def notes(self) -> list[str]:
        """What has been changed or left out so far, in words."""
        notes = [self.unreadable] if self.unreadable else []
        if seconds := round(self._timeline.unmatched_seconds, 1):
            notes.append(f"left out {seconds} s of sound where the video's clock jumps")
        if self._pids.has_lost_a_picture:
            notes.append("followed the video to another PID, and lost one frame at the change")
        if self._spotter and (late := self._spotter.ids - self._stream_ids):
            names = ", ".join(f"{number % 0x100:#x}" for number in sorted(late))
            notes.append(f"left out sound that begins too late in the file to be found ({names})")
        if self._unused_share:
            notes.append(
                f"the video stream ends before the last {self._unused_share:.0%} of the file, "
                "which may hold another programme"
            )
        return notes

    def _companions(self) -> list[Stream]:
        streams = list(self.container.streams)
        if self.format == "mpegts" and len(self.container.streams.video) > 1:
            # PyAV does not list programs. A program's sound follows its video, on its clock.
            after = takewhile(lambda s: s.type != "video", streams[self.video.index + 1 :])
            streams = [s for s in after if abs((_start(s) or 0) - self.origin) < LONGEST_GAP]
        return streams

    def resume(self, bookmark: Bookmark | None, limit: int | None = None) -> None:
        """Makes the next `packets` start at this packet or the first, and give at most `limit`."""
        self._start_at = bookmark
        self._limit = limit
        self._unused_share = 0.0
        self._pids = PidFollower(self._source, self.video.index)
        self.unreadable = None

    def seek(self, time: float) -> tuple[AvPacket, float] | None:
        """The key packet that the container's index has for this time, and its own time."""
        tick = float(self.video.time_base or 1)
        self._is_fresh = False
        try:
            self._reading.seek(round((time + self.origin) / tick), stream=self.video)
        except av.FFmpegError:
            return None
        packet = next(self._demux(self._reading, [self.video.index]), None)
        self.unreadable = None
        if packet is None or packet.pts is None or packet.pos is None:
            return None
        self.bookmark = Bookmark(packet.pts, self._landmark_of(packet), 0, -self.origin)
        return packet, packet.pts * tick - self.origin

    def packets(self) -> Iterator[tuple[AvPacket, float | None]]:
        """The video packets, each with the time at which it is shown, if the container says."""
        self._packets = islice(self._timed_packets(), self._limit)
        return self._packets

    def drain(self) -> None:
        """Passes on the sound that lies a little after the last video packet that was wanted."""
        if self.audio_sinks:
            deque(islice(self._packets, math.ceil(_SOUND_LAG / self.period)), maxlen=0)
            self._deliver(self._timeline.release(at_end=True))

    def _timed_packets(self) -> Iterator[tuple[AvPacket, float | None]]:
        start = self._start_at
        offset = start.offset if start else -self.origin
        timeline = self._timeline = Timeline(offset, self.format in _BROADCAST_FORMATS)
        self.bookmark = Bookmark(packets_after=-1)
        video = self.video.index
        tick = float(self.video.time_base or 0)
        for packet in self._packets_from(start):
            if packet.stream_index != video:
                timeline.add(packet)
            else:
                if not self.states_rate:  # FFmpeg's guess falls to one tick after two seconds.
                    packet.duration = round(self.period / tick)
                time = timeline.video_time(
                    packet, tick, is_splice=packet is self._pids.first_of_pid
                )
                self._mark(packet)
                yield packet, time
            if self.audio_sinks:
                self._deliver(timeline.release())
        self._deliver(timeline.release(at_end=True))
        self._note_early_end()

    def _deliver(self, released: Iterator[tuple[AvPacket, float]]) -> None:
        for packet, time in released:
            self.audio_sinks[packet.stream_index](packet, time)

    def _mark(self, packet: AvPacket) -> None:
        target, landmark, packets_after, _ = self.bookmark
        if packet.pos is None or (landmark and landmark.position == packet.pos):
            packets_after += 1
        else:
            # A parser that starts in the middle of a stream needs a packet to find its feet.
            earlier = landmark.position if landmark else 0
            stamp = packet.dts if packet.pts is None else packet.pts
            target = earlier if self._seeks_by_byte else stamp or 0
            landmark = self._landmark_of(packet)
            packets_after = 0
        self.bookmark = Bookmark(target, landmark, packets_after, self._timeline.offset)

    def _landmark_of(self, packet: AvPacket) -> _Landmark:
        # An edit list may show one packet twice. Elsewhere a stamp may be FFmpeg's guess.
        return _Landmark(packet.pos or 0, packet.size, packet.pts if self.has_index else None)

    def _note_early_end(self) -> None:
        """PyAV does not show a stream that starts after the probe, so its loss is all we see."""
        landmark = self.bookmark.landmark
        if self.format == "mpegts" and self._size and landmark and not self.unreadable:
            unused = self._size - landmark.position - 2 * landmark.size
            if unused > max(self._size / 5, 1 << 16) and len(self.container.streams.video) == 1:
                self._unused_share = unused / self._size

    def _packets_from(self, bookmark: Bookmark | None) -> Iterator[AvPacket]:
        wanted = [self.video.index, *self.audio_sinks]
        if bookmark and bookmark.landmark:
            self._is_fresh = False
            self._select(self._reading, wanted)
            with suppress(av.FFmpegError):
                if self._seeks_by_byte:
                    self._reading.seek(bookmark.seek_target, unsupported_byte_offset=True)
                else:
                    self._reading.seek(bookmark.seek_target, stream=self.video)
                packets = self._demux(self._reading, wanted)
                if first := self._find(bookmark, packets, gives_up=True):
                    return chain([first], packets)
        # Reading from the start always finds the way.
        if not self._is_fresh:
            self._source.file.seek(0)
            self._reading = self._open(self._source)
        container = self._reading
        self._is_fresh = False
        self.unreadable = None
        self._select(container, wanted)
        packets = self._demux(container, wanted)
        if bookmark is None:
            return packets
        first = self._find(bookmark, packets, gives_up=False)
        return chain([first] if first else [], packets)

    def _find(
        self, bookmark: Bookmark, packets: Iterator[AvPacket], *, gives_up: bool
    ) -> "AvPacket | None":
        """Reads up to the bookmark's packet. With `gives_up`, it stops once past the place."""
        videos = (packet for packet in packets if packet.stream_index == self.video.index)
        landmark = bookmark.landmark
        for packet in videos:
            if landmark is None or self._landmark_of(packet) == landmark:
                return next(islice(chain([packet], videos), bookmark.packets_after, None), None)
            if gives_up and (packet.pos or 0) > landmark.position:
                break
        return None

    @staticmethod
    def _select(container: InputContainer, wanted: list[int]) -> None:
        for stream in container.streams:
            stream.discard = Discard.default if stream.index in wanted else Discard.all

    def _demux(self, container: InputContainer, indices: list[int]) -> Iterator[AvPacket]:
        packets = demux(container, [container.streams[n] for n in indices])
        if self.format == "mpegts":
            packets = self._pids.follow(packets)
        try:
            for packet in packets:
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
        reads = _guarded_reads(source, self._failure, self._spotter)
        next(reads)
        # Without a name, FFmpeg can judge only the content.
        file = SimpleNamespace(read=reads.send)
        if source.file.seekable():
            file.seek, file.tell = source.file.seek, source.file.tell
        try:
            # No protocol is allowed, so that a playlist cannot open other files or hosts.
            options = {"protocol_whitelist": "none", **self._probe}
            # A programme that moves to other PIDs keeps its streams.
            options["merge_pmt_versions"] = "1"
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


_demuxers: WeakSet[Demuxer] = WeakSet()


def _keep_inherited_demuxers() -> None:
    """Freeing a stream's decoder waits for its threads, which the child of a fork does not have.
    So the child takes a reference that not even its exit gives back."""
    for demuxer in _demuxers:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(demuxer))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_keep_inherited_demuxers)


def _guarded_reads(
    source: Input, failure: list[BaseException], spotter: SoundSpotter | None
) -> Generator[bytes, int, None]:
    """Serves FFmpeg's reads, and keeps any exception for the caller to raise.

    PyAV swallows a KeyboardInterrupt in its callback and takes it for the end of the file. A
    function could be interrupted before its `try`; a generator resumes inside it.
    """
    try:
        size = yield b""
        while True:
            block = source.file.read1(size)
            if spotter:
                spotter.add(block)
            size = yield block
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
