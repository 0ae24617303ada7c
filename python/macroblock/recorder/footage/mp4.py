"""Writes a clip's MP4 file. Its audio is copied, or converted to AAC."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, tzinfo
from fractions import Fraction
from types import SimpleNamespace
from typing import IO, TYPE_CHECKING, NamedTuple, Self

import av
import numpy as np
from av.audio.codeccontext import AudioCodecContext
from av.audio.stream import AudioStream
from av.container import OutputContainer

from macroblock.containers.demuxer import AvPacket
from macroblock.containers.muxer import Muxer
from macroblock.errors import MalformedError
from macroblock.media.picture import Picture
from macroblock.media.timing import DecodingClock
from macroblock.recorder.footage.reader import AudioPacket
from macroblock.recorder.media import VideoFormat
from macroblock.rtp.wire.packet import CLOCK_RATE

if TYPE_CHECKING:
    from av.container.core import Chapter

AAC_LC = "mp4a.40.2"
_MP4_CODECS = ("aac", "mp2", "mp3", "ac3", "eac3", "opus", "flac", "alac")
_AAC_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_SYNC_TOLERANCE = 0.08
"""Audio is cut or padded when it is more than this many seconds out of sync."""
# Negative offsets put the first frame at time 0 with no edit list, which browsers may ignore.
_FRAGMENTED = {
    "movflags": "empty_moov+frag_keyframe+default_base_moof+negative_cts_offsets+skip_trailer",
    "frag_duration": "1000000",
}
_MILLISECOND = Fraction(1, 1000)
_SUBTITLE_HEADER = b"[Script Info]\nScriptType: v4.00+\n"
_MAX_AUDIO_DELAY = 3.0
"""In a segment, audio may trail its pictures by this many seconds."""


class SoundFormat(NamedTuple):
    codec: str
    rate: int
    channels: int
    extradata: bytes | None

    @classmethod
    def of(cls, context: AudioCodecContext | None) -> Self:
        if not context or not context.sample_rate or not context.channels:
            raise MalformedError("its sound is of no known format")
        name = context.codec.canonical_name
        return cls(name, context.sample_rate, context.channels, context.extradata)


def track_for(
    sounds: dict[SoundFormat, AudioStream | None], container: OutputContainer, for_browser: bool
) -> "_CopiedTrack | _AacTrack | None":
    """Copies the audio if it can. A browser stalls at a gap, so it always gets a padded track."""
    if not sounds:
        return None
    (format, template), *others = sounds.items()
    if template and format.codec in _MP4_CODECS and not (others or for_browser):
        return _CopiedTrack(container.add_stream_from_template(template), format.rate)
    wanted = max(format.rate for format in sounds)
    rate = next((rate for rate in _AAC_RATES if rate >= wanted), _AAC_RATES[-1])
    return _AacTrack(container, rate, min(2, max(format.channels for format in sounds)))


class _CopiedTrack:
    """Copies audio packets. Times are seconds from the start of the clip."""

    def __init__(self, stream: AudioStream, rate: int) -> None:
        self._stream, self._rate, self._last = stream, rate, -1

    def add(self, sound: AudioPacket) -> Iterator[AvPacket]:
        stamp = round(sound.time * self._rate)
        if stamp > self._last:
            packet = av.Packet(bytes(sound.packet))
            packet.stream, packet.time_base = self._stream, Fraction(1, self._rate)
            packet.pts = packet.dts = self._last = stamp
            packet.duration = round(
                (sound.packet.duration or 0) * sound.packet.time_base * self._rate
            )
            packet.is_keyframe = True
            yield packet

    def pad(self, until: float) -> Iterator[AvPacket]:
        yield from ()

    def flush(self) -> Iterator[AvPacket]:
        yield from ()


class _AacTrack:
    """Converts any audio to one continuous AAC track, with silence in the gaps."""

    def __init__(self, container: OutputContainer, rate: int, channels: int) -> None:
        self._rate, self._channels = rate, channels
        self._layout = "mono" if channels == 1 else "stereo"
        self._stream = container.add_stream("aac", rate, {"aac_coder": "fast"}, layout=self._layout)
        self._stream.bit_rate = channels * min(3 * rate, 64_000)
        self._format: SoundFormat | None = None
        self._samples = 0

    def add(self, sound: AudioPacket) -> Iterator[AvPacket]:
        try:
            if (format := SoundFormat.of(sound.context)) != self._format:
                self._format, self._decoder = format, sound.context
                self._resampler = av.AudioResampler("fltp", self._layout, self._rate)
            decoded = self._decoder.decode(sound.packet)
            for frame in decoded:
                frame.pts = None
            frames = [part for frame in decoded for part in self._resampler.resample(frame)]
        except (av.FFmpegError, ValueError):
            self._format = None
            return  # silence will stand in for it
        lead = sound.time - self._samples / self._rate
        if lead > (_SYNC_TOLERANCE if self._samples else 0):
            yield from self.pad(sound.time)
        for frame in frames:
            samples = frame.to_ndarray()
            if lead < (-_SYNC_TOLERANCE if self._samples else 0):
                samples = samples[:, round(-lead * self._rate) :]
                lead += frame.samples / self._rate
            yield from self._encode(np.nan_to_num(samples).clip(-1, 1))

    def pad(self, until: float) -> Iterator[AvPacket]:
        while (missing := round(until * self._rate) - self._samples) > 0:
            yield from self._encode(np.zeros((self._channels, min(missing, self._rate))))

    def flush(self) -> Iterator[AvPacket]:
        yield from self._stream.encode(None)

    def _encode(self, samples: np.ndarray) -> Iterator[AvPacket]:
        if not samples.size:
            return
        frame = av.AudioFrame.from_ndarray(samples.astype(np.float32, "C"), "fltp", self._layout)
        frame.sample_rate, frame.time_base = self._rate, Fraction(1, self._rate)
        frame.pts = self._samples
        self._samples += frame.samples
        # The encoder's first packet is before time 0, and holds only its own delay.
        yield from (packet for packet in self._stream.encode(frame) if (packet.pts or 0) >= 0)


class _WallClock:
    """Tells the time of day in a clip: as its creation time, as chapters, and as subtitles."""

    def __init__(self, muxer: Muxer, start: float, zone: tzinfo, has_subtitles: bool) -> None:
        self._muxer = muxer
        self._zone = zone
        self._chapters: list[tuple[float, float]] = []
        """Each has its time in the clip, and its UTC time."""
        self._shown_until = 0
        """The subtitles so far end at this many milliseconds."""
        muxer.container.metadata["creation_time"] = datetime.fromtimestamp(start, UTC).isoformat()
        self._subtitles = None
        if has_subtitles:
            self._subtitles = muxer.container.add_stream("mov_text")
            self._subtitles.time_base = _MILLISECOND
            self._subtitles.codec_context.subtitle_header = _SUBTITLE_HEADER

    def begin_chapter(self, time: float, utc: float) -> None:
        self._write_subtitles(time, is_final=True)
        self._chapters.append((time, utc))

    def advance(self, time: float) -> None:
        self._write_subtitles(time, is_final=False)

    def finish(self, end: float) -> None:
        self._write_subtitles(end, is_final=True)
        if len(self._chapters) < 2:
            return
        edges = [round(1000 * time) for time, _ in [*self._chapters, (end, 0)]]
        chapters: list[Chapter] = []
        for number, (_, utc) in enumerate(self._chapters):
            span = edges[number], max(edges[number + 1], edges[number])
            title = {"title": self._text(utc)}
            chapters.append(
                {
                    "id": number,
                    "start": span[0],
                    "end": span[1],
                    "time_base": _MILLISECOND,
                    "metadata": title,
                }
            )
        self._muxer.container.set_chapters(chapters)

    def _write_subtitles(self, until: float, *, is_final: bool) -> None:
        """Writes a subtitle for each second of the day. Only a final one may be cut short."""
        if not self._subtitles or not self._chapters:
            return
        time, utc = self._chapters[-1]
        shift = round(1000 * (utc - time))
        limit = round(1000 * until)
        while self._shown_until < limit:
            second = (self._shown_until + shift) // 1000
            end = 1000 * (second + 1) - shift
            if end > limit and not is_final:
                return
            text = self._text(second).encode()
            start = self._shown_until
            self._shown_until = min(end, limit)
            sample = len(text).to_bytes(2) + text  # This is a text sample of 3GPP TS 26.245.
            duration = self._shown_until - start
            self._muxer.write(
                self._subtitles, sample, _MILLISECOND, pts=start, dts=start, duration=duration
            )

    def _text(self, utc: float) -> str:
        return f"{datetime.fromtimestamp(utc, self._zone):%Y-%m-%d %H:%M:%S %Z}"


class Mp4:
    """Times are seconds from the first frame. `tag` names the video's sample entry."""

    def __init__(
        self,
        file: IO[bytes],
        video: VideoFormat,
        tag: str | None,
        delay: float,
        sounds: dict[SoundFormat, AudioStream | None],
        for_browser: bool,
    ) -> None:
        # With no name, and no seeking unless it is needed, FFmpeg uses nothing but these calls.
        target, options = SimpleNamespace(write=file.write), _FRAGMENTED
        if not for_browser and hasattr(file, "seekable") and file.seekable():
            target.seek, target.tell, options = file.seek, file.tell, {}
        self._muxer = Muxer(target, "mp4", options)
        self._video = self._muxer.add_stream(video.template)
        self._video.time_base = Fraction(1, CLOCK_RATE)
        if tag:
            self._video.codec_context.codec_tag = tag
        self._sound = track_for(sounds, self._muxer.container, for_browser)
        self._delay = round(delay * CLOCK_RATE)
        self._clock = DecodingClock()
        self._wall_clock: _WallClock | None = None
        self._held: tuple[Picture, int, int] | None = None
        """The last picture waits here until the next one gives its duration."""

    def tell_time(self, start: float, zone: tzinfo, has_subtitles: bool) -> None:
        """Has the file tell the time of day. Call it before anything is added."""
        self._wall_clock = _WallClock(self._muxer, start, zone, has_subtitles)

    def begin_chapter(self, time: float, utc: float) -> None:
        """Says that the footage from this time of the clip on was recorded at `utc`."""
        if self._wall_clock:
            self._wall_clock.begin_chapter(time, utc)

    def add_pictures(self, group: list[Picture]) -> None:
        shown = [round(picture.time * CLOCK_RATE) for picture in group]
        decoded = self._clock.times(shown, self._delay)
        for picture, pts, dts in zip(group, shown, decoded, strict=True):
            self._release(until=dts)
            self._held = picture, pts, dts
        if self._wall_clock:
            self._wall_clock.advance(group[0].time)
        if self._sound:
            self._muxer.write_packets(self._sound.pad(group[0].time - _MAX_AUDIO_DELAY))

    def add_sounds(self, sounds: Iterable[AudioPacket]) -> None:
        for sound in sounds:
            if self._sound:
                self._muxer.write_packets(self._sound.add(sound))

    def finish(self, end: float, period: float) -> None:
        if self._held:
            self._release(until=self._held[-1] + round(period * CLOCK_RATE))
        if self._sound:
            self._muxer.write_packets(self._sound.pad(end))
            self._muxer.write_packets(self._sound.flush())
        if self._wall_clock:
            self._wall_clock.finish(end)
        self._muxer.finish()

    def abandon(self) -> None:
        self._muxer.abandon()

    def _release(self, until: int) -> None:
        if self._held:
            picture, pts, dts = self._held
            self._muxer.write(
                self._video,
                picture.data,
                Fraction(1, CLOCK_RATE),
                pts=pts,
                dts=dts,
                duration=until - dts,
                key=picture.key,
            )
