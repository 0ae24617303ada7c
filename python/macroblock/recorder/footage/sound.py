"""A clip's sound track: copied, or converted to AAC."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple, Protocol, Self

import av
import numpy as np
from av.audio.codeccontext import AudioCodecContext
from av.audio.stream import AudioStream
from av.container import OutputContainer

from macroblock.containers.demuxer import AvPacket
from macroblock.errors import MalformedError
from macroblock.recorder.footage.reader import Heard

AAC_LC = "mp4a.40.2"
_MP4_CODECS = ("aac", "mp2", "mp3", "ac3", "eac3", "opus", "flac", "alac")
_AAC_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_SLACK = 0.08
"""Seconds by which sound may be out of step before it is cut or padded."""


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


class Track(Protocol):
    """Times are the clip's."""

    def add(self, sound: Heard) -> Iterator[AvPacket]: ...

    def pad(self, until: float) -> Iterator[AvPacket]:
        """No more sound will come from before this time."""

    def flush(self) -> Iterator[AvPacket]: ...


def track_for(
    sounds: dict[SoundFormat, AudioStream | None], container: OutputContainer, for_browser: bool
) -> Track | None:
    """A browser stalls at a hole in the sound, and only a converted track has none."""
    if not sounds:
        return None
    (form, template), *others = sounds.items()
    if template and form.codec in _MP4_CODECS and not (others or for_browser):
        return _Copied(container.add_stream_from_template(template), form.rate)
    wanted = max(form.rate for form in sounds)
    rate = next((rate for rate in _AAC_RATES if rate >= wanted), _AAC_RATES[-1])
    return _Converted(container, rate, min(2, max(form.channels for form in sounds)))


class _Copied:
    def __init__(self, stream: AudioStream, rate: int) -> None:
        self._stream, self._rate, self._last = stream, rate, -1

    def add(self, sound: Heard) -> Iterator[AvPacket]:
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


class _Converted:
    def __init__(self, container: OutputContainer, rate: int, channels: int) -> None:
        self._rate, self._channels = rate, channels
        self._layout = "mono" if channels == 1 else "stereo"
        self._stream = container.add_stream("aac", rate, {"aac_coder": "fast"}, layout=self._layout)
        self._stream.bit_rate = channels * min(3 * rate, 64_000)
        self._format: SoundFormat | None = None
        self._samples = 0

    def add(self, sound: Heard) -> Iterator[AvPacket]:
        try:
            if (form := SoundFormat.of(sound.context)) != self._format:
                self._format, self._decoder = form, sound.context
                self._resampler = av.AudioResampler("fltp", self._layout, self._rate)
            decoded = self._decoder.decode(sound.packet)
            for frame in decoded:
                frame.pts = None
            frames = [part for frame in decoded for part in self._resampler.resample(frame)]
        except (av.FFmpegError, ValueError):
            self._format = None
            return  # silence will stand in for it
        lead = sound.time - self._samples / self._rate
        if lead > (_SLACK if self._samples else 0):
            yield from self.pad(sound.time)
        for frame in frames:
            samples = frame.to_ndarray()
            if lead < (-_SLACK if self._samples else 0):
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
        frame.pts, self._samples = self._samples, self._samples + frame.samples
        # The encoder's first packet is before time 0, and holds only its own delay.
        yield from (packet for packet in self._stream.encode(frame) if (packet.pts or 0) >= 0)
