"""Our encoders and PyAV's behind one interface, each on one thread."""

import os
import re
import time
from dataclasses import dataclass
from typing import cast

import av

from macroblock.bench.clips import Clip, blank_clip
from macroblock.codecs.table import CODECS
from macroblock.errors import InputError, SettingError

_FFMPEG_NAMES = {"mpeg2": "mpeg2video", "h264": "h264"}
_QUANTISER_NAMES = {"mpeg2": "qscale", "h264": "qp"}
_LAMBDA_PER_QSCALE = 118  # FFmpeg's FF_QP2LAMBDA
# An SEI with x264's version and settings: a few per cent of a short clip, and not video.
_X264_BANNER = re.compile(rb"\x00\x00\x01\x06\x05.{17,24}x264 - core[^\x00]*\x00\x80", re.DOTALL)
# These start threads of their own, and talk, unless told not to.
_QUIET_AND_SERIAL = {
    "libx265": {"x265-params": "log-level=none:info=0:pools=none:frame-threads=1"},
    "libsvtav1": {"svtav1-params": "lp=1"},
}


@dataclass(frozen=True)
class Aim:
    """One point of a curve."""

    codec: str
    """The contest's, whose scale the quantiser is on."""
    gop: int
    quantiser: int
    bitrate: int = 0
    """What our encoder spent there: the aim of a peer that has another scale."""


@dataclass(frozen=True)
class Coded:
    setting: str
    codec: str
    """FFmpeg's name for it."""
    packets: list[bytes]
    seconds: float
    """Of CPU time, with the encoder's start."""
    extradata: bytes | None = None
    pixel_format: str = "yuv420p"


@dataclass(frozen=True)
class Ours:
    codec: str
    preset: str

    @property
    def name(self) -> str:
        return f"macroblock {self.preset}"

    def encode(self, clip: Clip, aim: Aim) -> Coded:
        scale = _QUANTISER_NAMES[self.codec]
        settings = {"preset": self.preset, "gop": aim.gop, "threads": 1, scale: aim.quantiser}
        start = time.process_time()
        encoder = CODECS[self.codec].encoder_class(clip.width, clip.height, clip.rate, **settings)
        packets = [packet for frame in clip.frames for packet in encoder.encode(frame)]
        packets += encoder.flush()
        seconds = time.process_time() - start
        setting = f"{scale} {aim.quantiser}"
        return Coded(setting, _FFMPEG_NAMES[self.codec], list(map(bytes, packets)), seconds)


@dataclass(frozen=True)
class Peer:
    encoder: str
    options: tuple[tuple[str, str], ...] = ()
    label: str | None = None

    @staticmethod
    def parse(text: str, label: str | None = None) -> "Peer":
        """From ENCODER or ENCODER:OPTION=VALUE,OPTION=VALUE."""
        encoder, _, listed = text.strip().partition(":")
        options = [option.strip().partition("=") for option in listed.split(",") if listed]
        if not text.isprintable() or not all(key and value for key, _, value in options):
            raise SettingError(f"the peer {text!r} is not like libx264:preset=fast,tune=psnr")
        return Peer(encoder, tuple((key, value) for key, _, value in options), label)

    @property
    def name(self) -> str:
        return self.label or " ".join((self.encoder, *map("=".join, self.options)))

    def rivals(self, codec: str) -> bool:
        """Whether it writes that codec of ours."""
        return self._codec().canonical_name == _FFMPEG_NAMES[codec]

    def check(self, aim: Aim) -> None:
        """Refuses at once what would fail on every clip."""
        try:
            self.encode(blank_clip(), aim)
        except InputError as error:
            raise SettingError(f"{error}; check its options") from None

    def encode(self, clip: Clip, aim: Aim) -> Coded:
        codec = self._codec()
        formats = [format.name for format in codec.video_formats or ()] or ["yuv420p"]
        pixel_format = next((f for f in formats if f in ("yuv420p", "yuvj420p")), formats[0])
        pictures = [picture.reformat(format=pixel_format) for picture in clip.pictures]
        setting, rate_control = self._rate_control(aim)
        os.environ.setdefault("SVT_LOG", "1")
        start = time.process_time()
        context = cast(av.VideoCodecContext, av.CodecContext.create(codec, "w"))
        context.width, context.height, context.pix_fmt = clip.width, clip.height, pixel_format
        context.framerate, context.time_base = clip.rate, 1 / clip.rate
        context.thread_count, context.gop_size = 1, aim.gop
        context.options = (
            _QUIET_AND_SERIAL.get(self.encoder, {}) | rate_control | dict(self.options)
        )
        try:
            context.open()
            if unknown := [key for key, _ in self.options if key in context.options]:
                raise SettingError(f"{self.encoder} has no option {unknown[0]}")
            packets = [
                packet for picture in [*pictures, None] for packet in context.encode(picture)
            ]
        except av.FFmpegError as error:
            raise InputError(f"{self.name} cannot encode ({error.strerror})") from None
        seconds = time.process_time() - start
        data = list(map(bytes, packets))
        if self.encoder.startswith("libx264"):
            data[:1] = [_X264_BANNER.sub(b"", first, 1) for first in data[:1]]
        return Coded(setting, codec.canonical_name, data, seconds, context.extradata, pixel_format)

    def _codec(self) -> av.Codec:
        try:
            codec = av.Codec(self.encoder, "w")
        except ValueError:
            raise SettingError(f"PyAV has no encoder named {self.encoder!r}") from None
        if codec.type != "video":
            raise SettingError(f"{self.encoder} is no video encoder")
        return codec

    def _rate_control(self, aim: Aim) -> tuple[str, dict[str, str]]:
        if aim.codec == "h264" and self.encoder == "libx264":
            return f"qp {aim.quantiser}", {"qp": str(aim.quantiser)}
        if aim.codec == "mpeg2" and self.encoder in ("mpeg1video", "mpeg2video", "mpeg4"):
            # As `ffmpeg -q:v`, which sets a field of each frame that PyAV does not reach.
            weight = _LAMBDA_PER_QSCALE * aim.quantiser
            fixed = {"qmin": aim.quantiser, "qmax": aim.quantiser, "lmin": weight, "lmax": weight}
            fixed |= {"i_qfactor": 1, "b_qfactor": 1, "b_qoffset": 0, "bf": 2}
            return f"qscale {aim.quantiser}", {key: str(value) for key, value in fixed.items()}
        return f"{aim.bitrate / 1000:,.0f} kbit/s", {"b": str(aim.bitrate)}
