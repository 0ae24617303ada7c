"""Carries a source's sound and subtitles into a muxer: copied, or encoded to what it can hold."""

import re
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple, cast

import av
import numpy as np
from av.audio.stream import AudioStream
from av.stream import Stream
from numpy.typing import NDArray

from macroblock.containers.delivery import Delivery, SoundSettings
from macroblock.containers.demuxer import AvPacket
from macroblock.containers.muxer import Muxer, takes_audio, takes_codec
from macroblock.errors import SettingError

# Encoded sound is cut or padded when it is this many seconds out of step. That is under a frame.
_SYNC_TOLERANCE = 0.015
_LAYOUTS = {1: "mono", 2: "stereo", 6: "5.1(side)", 8: "7.1"}
_USUAL_RATE = 48_000
_TEXT_CODECS = {"mp4": "mov_text", "mov": "mov_text", "mkv": "subrip"}
_STYLE_TAG = re.compile(rb"</?[a-zA-Z][^<>]*>|{\\[^{}]*}")
# FFmpeg's encoders of text take their default style from the header of an ASS script.
_PLAIN_STYLE = b"[Script Info]\nScriptType: v4.00+\n"


class _Encoding(NamedTuple):
    max_channels: int
    bits_per_channel: int
    max_bitrate: int = 10**9


_ENCODINGS = {
    "aac": _Encoding(8, 80_000),
    "ac3": _Encoding(6, 96_000, max_bitrate=448_000),
    "mp2": _Encoding(2, 112_000),
}


def codec_of(stream: Stream) -> str:
    context = cast(Any, stream).codec_context
    return context.codec.canonical_name if context else "undecodable"


def is_decodable(stream: AudioStream) -> bool:
    context = stream.codec_context
    return bool(context and context.sample_rate and context.channels)


class CopiedTrack:
    """Times are in seconds from the output's first frame."""

    def __init__(self, source: Stream) -> None:
        self._source = source
        self._last_stamp: int | None = None
        self.codec = codec_of(source)
        self.bitrate = getattr(source, "bit_rate", None) or 0
        self.notes: list[str] = []

    def open(self, muxer: Muxer) -> None:
        self._muxer = muxer
        self._stream = muxer.add_stream(self._source)

    def write(self, packet: AvPacket, time: float) -> None:
        """What ends before the first frame, or overlaps the packet before it, is dropped."""
        stamp = round(time / packet.time_base)
        duration = packet.duration or 0
        if stamp + duration < 0:
            return
        if self._source.type == "subtitle":  # Several may start at once.
            duration += min(stamp, 0)
            stamp = max(stamp, self._last_stamp or 0)
        elif self._last_stamp is not None and stamp <= self._last_stamp:
            return
        self._last_stamp = stamp
        copy = av.Packet(self._payload(packet))
        for side_data in packet.iter_sidedata():
            copy.set_sidedata(side_data)
        copy.stream = self._stream
        copy.time_base = packet.time_base
        copy.pts = copy.dts = stamp
        copy.duration = duration
        copy.is_keyframe = packet.is_keyframe
        self._muxer.write_packets([copy])

    def pad(self, until: float) -> None:
        """Copied sound has gaps where its source has them."""

    def finish(self) -> None:
        """Nothing is held back."""

    def _payload(self, packet: AvPacket) -> bytes:
        return bytes(packet)


class TextTrack(CopiedTrack):
    """Subtitles of text, without their styles, in the one format that a container has for text."""

    def __init__(self, source: Stream, codec: str) -> None:
        super().__init__(source)
        self.codec = codec

    @staticmethod
    def of(source: Stream, container: str) -> "TextTrack | None":
        codec = _TEXT_CODECS.get(container)
        is_text = codec_of(source) in ("subrip", "ass", "webvtt", "mov_text")
        return TextTrack(source, codec) if codec and is_text else None

    def open(self, muxer: Muxer) -> None:
        self._muxer = muxer
        self._stream = muxer.container.add_stream(self.codec)
        cast(Any, self._stream).codec_context.subtitle_header = _PLAIN_STYLE
        muxer.copy_labels(self._source, self._stream)

    def write(self, packet: AvPacket, time: float) -> None:
        if self._text_of(packet):  # MP4 fills its gaps with empty packets.
            super().write(packet, time)

    def _payload(self, packet: AvPacket) -> bytes:
        text = self._text_of(packet)[:0xFFFF]
        return len(text).to_bytes(2) + text if self.codec == "mov_text" else text

    def _text_of(self, packet: AvPacket) -> bytes:
        data = bytes(packet)
        codec = codec_of(self._source)
        if codec == "mov_text":
            return data[2 : 2 + int.from_bytes(data[:2])]
        if codec == "ass":  # The text is the ninth field of a line of dialogue.
            data = data.split(b",", 8)[-1].replace(b"\\N", b"\n")
        return _STYLE_TAG.sub(b"", data)


class EncodedTrack:
    """Sound without gaps: silence stands in for what is missing. With no source, all is silence.

    If `is_split`, each channel becomes a stream of its own.
    """

    def __init__(
        self,
        source: AudioStream | None,
        codec: str,
        *,
        rate: int | None = None,
        bitrate: int | None = None,
        is_split: bool = False,
    ) -> None:
        self._source = source
        self.codec = codec
        self.channels = source.channels if source else 1
        self.notes: list[str] = []
        self._rate = self._rate_for(rate)
        self._is_split = is_split
        self.bitrate = 0
        if encoding := _ENCODINGS.get(codec):
            self._fit_channels(encoding.max_channels)
            per_channel = min(encoding.bits_per_channel, 4 * self._rate)
            usual = min(
                max(self.channels, 1 + (codec == "mp2")) * per_channel, encoding.max_bitrate
            )
            self.bitrate = bitrate or usual
        self._input: tuple[str, str, int] | None = None
        self._samples = 0

    def _rate_for(self, asked: int | None) -> int:
        allowed = av.Codec(self.codec, "w").audio_rates
        if asked and allowed and asked not in allowed:
            rates = ", ".join(map(str, sorted(allowed)))
            raise SettingError(f"audio_rate is {asked}; {self.codec} allows {rates}")
        own = self._source.sample_rate if self._source else _USUAL_RATE
        is_allowed = not allowed or (own in allowed and (self.codec == "aac" or own >= 32_000))
        return asked or (own if is_allowed else _USUAL_RATE)

    def _fit_channels(self, limit: int) -> None:
        own = self.channels
        self.channels = min(next((count for count in _LAYOUTS if count >= own), own), limit)
        if self.channels < own:
            self.notes.append(f"mixed {own} channels of sound down to {self.channels}")

    @property
    def _layout(self) -> str:
        return _LAYOUTS.get(self.channels, f"{self.channels} channels")

    def open(self, muxer: Muxer) -> None:
        self._muxer = muxer
        layouts = ["mono"] * self.channels if self._is_split else [self._layout]
        self._streams = []
        for layout in layouts:
            stream = muxer.container.add_stream(self.codec, self._rate, layout=layout)
            assert isinstance(stream, AudioStream)
            stream.bit_rate = self.bitrate
            stream.time_base = Fraction(1, self._rate)
            if self._source:
                muxer.copy_labels(self._source, stream)
            try:
                stream.codec_context.open()
            except av.FFmpegError:
                raise SettingError(
                    f"{self.codec} cannot code {self.channels} channels of {self._rate} Hz "
                    f"at {self.bitrate} bits a second"
                ) from None
            self._streams.append(stream)

    def write(self, packet: AvPacket, time: float) -> None:
        frames = self.decode(packet)
        # A decoder that drops the samples by which its stream leads in moves the stamp.
        if frames and frames[0].pts is not None and packet.pts is not None:
            time += float((frames[0].pts - packet.pts) * packet.time_base)
        self.write_decoded(frames, time)

    def decode(self, packet: AvPacket) -> list[av.AudioFrame]:
        assert self._source
        with suppress(av.FFmpegError):
            return self._source.codec_context.decode(packet)
        if not self.notes or not self.notes[-1].startswith("put silence"):
            self.notes.append("put silence in place of sound that cannot be decoded")
        return []

    def write_decoded(self, frames: Iterable[av.AudioFrame], time: float) -> None:
        for frame in frames:
            samples = self._resampled(frame)
            lead = time - self._samples / self._rate
            tolerance = _SYNC_TOLERANCE if self._samples else 0
            if lead > tolerance:
                self.pad(time)
            elif lead < -tolerance:
                samples = samples[:, round(-lead * self._rate) :]
            self._encode(samples)
            time += frame.samples / frame.sample_rate

    def pad(self, until: float) -> None:
        while (missing := round(until * self._rate) - self._samples) > 0:
            self._encode(np.zeros((self.channels, min(missing, self._rate)), np.float32))

    def finish(self) -> None:
        for stream in self._streams:
            self._muxer.write_packets(stream.encode(None))

    def _resampled(self, frame: av.AudioFrame) -> NDArray[np.float32]:
        """A broadcast changes between stereo and 5.1 as it goes."""
        kind = frame.format.name, frame.layout.name, frame.sample_rate
        if kind != self._input:
            self._input = kind
            is_same = frame.layout.nb_channels == self.channels
            layout = frame.layout if is_same else self._layout
            self._resampler = av.AudioResampler("fltp", layout, self._rate)
        frame.pts = None
        parts = [part.to_ndarray() for part in self._resampler.resample(frame)]
        return np.concatenate([np.empty((self.channels, 0)), *parts], axis=1, dtype=np.float32)

    def _encode(self, samples: NDArray[np.float32]) -> None:
        if not samples.size:
            return
        parts = np.split(np.nan_to_num(samples), len(self._streams))
        for stream, part in zip(self._streams, parts, strict=True):
            frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(part), "fltp", stream.layout)
            frame.sample_rate = self._rate
            frame.time_base = Fraction(1, self._rate)
            frame.pts = self._samples
            self._muxer.write_packets(stream.encode(frame))
        self._samples += samples.shape[1]


def track_for(
    source: AudioStream, delivery: Delivery, settings: SoundSettings
) -> CopiedTrack | EncodedTrack:
    """A copy where the delivery and the settings allow one. Raises SettingError if they clash."""
    own = codec_of(source)
    rate = settings.rate or delivery.sample_rate
    can_copy = (
        takes_audio(delivery.container, source)
        and (delivery.sound_codecs is None or own in delivery.sound_codecs)
        and rate in (None, source.sample_rate)
        and not delivery.mono_tracks
    )
    if can_copy and settings.codec in (None, "copy", own) and not settings.bitrate:
        return CopiedTrack(source)
    if settings.codec == "copy":
        raise SettingError(f"the {own} audio cannot be copied into {delivery.title}")
    # Uncompressed sound and G.711 stay lossless where they can.
    is_pcm = own.startswith("pcm_") and delivery.sound_codecs is None and not settings.bitrate
    keeps_pcm = is_pcm and delivery.container in ("mkv", "mov", "avi")
    codec = settings.codec or ("pcm" if keeps_pcm else delivery.sound_codec)
    if codec == "pcm":
        is_deep = delivery.sound_codec == "pcm" or source.format.bits > 16
        codec = "pcm_s24le" if is_deep else "pcm_s16le"
    if not takes_codec(delivery.container, codec) or codec not in (
        delivery.sound_codecs or [codec]
    ):
        raise SettingError(f"audio_codec is {settings.codec}, which {delivery.title} cannot hold")
    is_split = delivery.mono_tracks > 0
    track = EncodedTrack(source, codec, rate=rate, bitrate=settings.bitrate, is_split=is_split)
    if not (settings.codec or settings.bitrate or settings.rate or codec == own):
        track.notes.insert(0, f"converted the {own} audio to {codec} for {delivery.title}")
    return track
