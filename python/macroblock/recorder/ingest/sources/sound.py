"""Puts a camera's sound into a form that a segment can hold."""

import io
import struct
from collections.abc import Iterable
from contextlib import suppress
from typing import cast

import av
from av.audio.codeccontext import AudioCodecContext
from av.audio.stream import AudioStream

from macroblock.codecs.ffmpeg import packet_of
from macroblock.containers.demuxer import AvPacket
from macroblock.containers.muxer import takes_audio
from macroblock.recorder.media import Sound, stream_holder
from macroblock.rtp.payloads.audio import AudioFormat

UNUSABLE_AUDIO = "its sound is in a format that cannot be recorded"
_MATROSKA_CODECS = {"aac": "A_AAC", "opus": "A_OPUS", "mp2": "A_MPEG/L2", "mp3": "A_MPEG/L3"}


class SoundTrack:
    """Copies packets. `template` describes them to the muxer."""

    def __init__(self, template: AudioStream, tick: float, frame_seconds: float = 0.0) -> None:
        self.template = template
        self._tick = tick
        self._frame_seconds = frame_seconds

    def sounds(self, packet: AvPacket, time: float) -> list[Sound]:
        duration = (packet.duration or 0) * self._tick or self._frame_seconds
        return [Sound(bytes(packet), time, duration)]

    @staticmethod
    def of(stream: AudioStream) -> "SoundTrack | None":
        """Returns the track for a demuxer's stream, or None if its format is unknown."""
        context = stream.codec_context
        if not (context and context.sample_rate and context.channels):
            return None
        if not takes_audio("mkv", stream):
            return _PcmTrack(context, stream.sample_rate, stream.channels)
        template = stream_holder().add_stream_from_template(stream)
        return SoundTrack(template, float(stream.time_base or 0))

    @staticmethod
    def of_format(format: AudioFormat, frames: Iterable[bytes]) -> "SoundTrack | None":
        """Returns the track for such frames, or None if not one of them can be decoded."""
        decoder = cast(AudioCodecContext, av.CodecContext.create(format.codec, "r"))
        decoder.sample_rate = format.rate
        decoder.layout = f"{format.channels}c"
        decoder.extradata = format.config or None
        if format.bits:
            decoder.options = {"bits_per_coded_sample": str(format.bits)}
        for data in frames:
            with suppress(av.FFmpegError):
                decoded = decoder.decode(packet_of(data))
                if not decoded:
                    continue
                rate = decoded[0].sample_rate
                channels = decoded[0].layout.nb_channels
                if format.codec not in _MATROSKA_CODECS:
                    return _PcmTrack(decoder, rate, channels)
                seconds = sum(frame.samples for frame in decoded) / rate
                return SoundTrack(template_for(format, rate, channels), 0, seconds)
        return None


class _PcmTrack(SoundTrack):
    """Decodes what PyAV cannot put in Matroska, such as G.711."""

    def __init__(self, decoder: AudioCodecContext, rate: int, channels: int) -> None:
        layout = "mono" if channels == 1 else "stereo"
        holder = stream_holder()
        super().__init__(holder.add_stream("pcm_s16le", rate, layout=layout), 0)
        holder.start_encoding()  # Only then does the stream take these settings.
        self._decoder = decoder
        self._resampler = av.AudioResampler("s16", layout, rate)

    def sounds(self, packet: AvPacket, time: float) -> list[Sound]:
        try:
            decoded = self._decoder.decode(packet)
            frames = [out for frame in decoded for out in self._resampler.resample(frame)]
        except (av.FFmpegError, ValueError):
            return []  # Damaged sound is no reason to lose the pictures.
        data = b"".join(frame.to_ndarray().astype("<i2").tobytes() for frame in frames)
        seconds = sum(frame.samples / frame.sample_rate for frame in frames)
        return [Sound(data, time, seconds)] if data else []


def template_for(format: AudioFormat, rate: int, channels: int) -> AudioStream:
    """PyAV describes a stream only by another, so this reads one from an empty Matroska file."""
    private = format.config
    if format.codec == "opus":  # This is the identification header of RFC 7845, 5.1.
        private = struct.pack("<8sBBHIhB", b"OpusHead", 1, channels, 0, rate, 0, 0)
    audio = _element("b5", struct.pack(">d", rate)) + _element("9f", bytes([channels]))
    entry = [
        _element("d7", b"\1"),  # TrackNumber
        _element("83", b"\2"),  # TrackType: audio
        _element("86", _MATROSKA_CODECS[format.codec].encode()),  # CodecID
        _element("63a2", private) if private else b"",  # CodecPrivate
        _element("e1", audio),  # Audio: SamplingFrequency and Channels
    ]
    header = _element("1a45dfa3", _element("4282", b"matroska"))  # EBML: DocType
    tracks = _element("1654ae6b", _element("ae", b"".join(entry)))
    cluster = _element("1f43b675", _element("e7", b"\0"))
    with av.open(io.BytesIO(header + _element("18538067", tracks + cluster))) as container:
        return stream_holder().add_stream_from_template(container.streams.audio[0])


def _element(identifier: str, body: bytes) -> bytes:
    """Writes an EBML element. The bit 0x4000 says that its size takes two bytes (RFC 8794, 4)."""
    return bytes.fromhex(identifier) + (0x4000 | len(body)).to_bytes(2) + body
