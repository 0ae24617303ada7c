"""Gives a camera's sound as AAC-LC, which every browser and player takes."""

from typing import cast

import av
from av.audio.codeccontext import AudioCodecContext
from av.audio.stream import AudioStream

from macroblock.recorder.media import Sound
from macroblock.rtp.payloads.audio import AAC_FRAME_SAMPLES, AAC_RATES, AudioFormat, aac_config

# Each is one sound element with no scale factor bands, and the end (ISO/IEC 14496-3, 4.4.2).
_SILENT_FRAMES = {1: bytes.fromhex("00000007"), 2: bytes.fromhex("2000000000000e")}
_MAX_RATE = 48_000
_MIN_ENCODED_RATE = 16_000  # The encoder holds three frames back, which at 8 kHz is 0.4 seconds.
_MAX_SKEW = 0.1


def sound_kind(source: AudioStream | None) -> tuple[object, ...] | None:
    """Returns a value that is equal for sounds that one AacSound can take."""
    if not source:
        return None
    context = source.codec_context
    return context.codec.canonical_name, context.sample_rate, context.channels, context.extradata


def _aac_format(source: AudioStream) -> AudioFormat:
    """Returns the format in which this sound is passed on."""
    wanted = min(source.sample_rate, _MAX_RATE)
    if source.codec_context.codec.canonical_name != "aac":
        wanted = max(wanted, _MIN_ENCODED_RATE)
    rate = min(rate for rate in AAC_RATES if rate >= wanted)
    channels = min(source.channels, 2)
    return AudioFormat("aac", rate, channels, aac_config(rate, channels))


class AacSound:
    """Copies sound that is AAC-LC already, and encodes any other."""

    def __init__(self, source: AudioStream) -> None:
        self.format = format = _aac_format(source)
        self.frame_seconds = AAC_FRAME_SAMPLES / format.rate
        self.silence = _SILENT_FRAMES[format.channels]
        context = source.codec_context
        codec = context.codec.canonical_name
        self._is_copied = codec == "aac" and (context.extradata or b"")[:2] == format.config
        if self._is_copied:
            return
        self._decoder = cast(AudioCodecContext, av.CodecContext.create(codec, "r"))
        self._decoder.sample_rate = source.sample_rate
        self._decoder.layout = f"{source.channels}c"
        self._decoder.extradata = context.extradata
        self._encoder = av.CodecContext.create("aac", "w")
        self._encoder.sample_rate = format.rate
        self._encoder.layout = "mono" if format.channels == 1 else "stereo"
        self._encoder.format = "fltp"
        self._encoder.bit_rate = format.channels * min(3 * format.rate, 48_000)
        self._encoder.options = {"aac_coder": "fast"}
        self._origin: float | None = None
        self._seconds_in = 0.0
        self._frames_out = 0

    def frames(self, sound: Sound) -> list[Sound]:
        """Returns the AAC frames that are complete, each with the time at which it is heard."""
        if self._is_copied:
            return [sound]
        if self._origin is None or abs(sound.time - self._origin - self._seconds_in) > _MAX_SKEW:
            self._origin = sound.time - self._seconds_in
        frames = []
        try:
            for decoded in self._decoder.decode(av.Packet(sound.data)):
                decoded.pts = None
                self._seconds_in += decoded.samples / decoded.sample_rate
                for packet in self._encoder.encode(decoded):
                    # The encoder's first frame holds only its own delay.
                    time = self._origin + (self._frames_out - 1) * self.frame_seconds
                    frames.append(Sound(bytes(packet), time, self.frame_seconds))
                    self._frames_out += 1
        except (av.FFmpegError, ValueError):
            pass  # Silence will stand in for it.
        return frames
