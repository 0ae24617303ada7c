"""The codecs that macroblock encodes, and the files that each can go into."""

from collections.abc import Callable
from dataclasses import dataclass

from macroblock.codecs import h264_encoder, mpeg2_encoder
from macroblock.codecs.encoder import Encoder
from macroblock.errors import SettingError
from macroblock.media.validation import check_choice

ELEMENTARY = "es"
# FFmpeg's muxer for each suffix. Its "vob" is the MPEG-2 program stream.
MUXERS = {
    "ts": "mpegts",
    "mpg": "vob",
    "mpeg": "vob",
    "vob": "vob",
    "mkv": "matroska",
    "mov": "mov",
    "mp4": "mp4",
}


@dataclass(frozen=True)
class Codec:
    name: str
    encoder_class: Callable[..., Encoder]
    encoder_for: Callable[..., Encoder]
    """Takes a Footage, and settings by keyword."""
    bare_format: str
    """FFmpeg's demuxer of its elementary stream."""
    bare_suffixes: tuple[str, ...]
    containers: tuple[str, ...]
    end_code: bytes = b""
    """What its elementary stream must end with."""

    def container_for(self, suffix: str) -> str:
        """ELEMENTARY or a key of MUXERS, for a file's suffix or a container's name."""
        name = suffix.lower().removeprefix(".")
        if name in ("", ELEMENTARY, *self.bare_suffixes):
            return ELEMENTARY
        if name not in self.containers:
            known = ", ".join(f".{other}" for other in (*self.bare_suffixes, *self.containers))
            raise SettingError(f"{self.name} cannot be written to .{name}; use one of {known}")
        return name


_ALL = (
    Codec(
        "mpeg2",
        mpeg2_encoder.Mpeg2Encoder,
        mpeg2_encoder.encoder_for,
        bare_format="mpegvideo",
        bare_suffixes=("m2v", "mpv"),
        containers=("ts", "mpg", "mpeg", "vob", "mkv", "mov", "mp4"),
        end_code=b"\0\0\1\xb7",
    ),
    Codec(
        "h264",
        h264_encoder.H264Encoder,
        h264_encoder.encoder_for,
        bare_format="h264",
        bare_suffixes=("h264", "264"),
        containers=("ts", "mkv", "mov", "mp4"),
    ),
)
CODECS = {codec.name: codec for codec in _ALL}


def find_codec(name: str | None, suffix: str) -> Codec:
    """The codec named, or else the first that a file with this suffix can hold."""
    if name is not None:
        check_choice("codec", name, CODECS)
        return CODECS[name]
    fitting = (c for c in _ALL if suffix.removeprefix(".") in (*c.bare_suffixes, *c.containers))
    return next(fitting, _ALL[0])
