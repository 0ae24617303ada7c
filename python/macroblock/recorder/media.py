"""The packets and formats that flow from a camera to its recording and its analysis."""

import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import av
from av.audio.stream import AudioStream
from av.video.stream import VideoStream

from macroblock.codecs.picture_decoder import PictureDecoder
from macroblock.codecs.table import CODECS
from macroblock.containers.muxer import takes_audio
from macroblock.errors import InputError, MalformedError
from macroblock.media.frame import Frame, Ratio
from macroblock.media.picture import Picture
from macroblock.media.validation import FFMPEG_OPTIONS, check_pixels

# These codecs are recorded without re-encoding. The table maps FFmpeg's names to ours.
KEPT_CODECS = {"h264": "h264", "hevc": "h265", "mpeg2video": "mpeg2", "mpeg1video": "mpeg2"}
_BATCH_SECONDS = 0.21
_MAX_GOP_BYTES, _MAX_GOP_PICTURES = 32 << 20, 2000


class Sound(NamedTuple):
    data: bytes
    time: float
    duration: float


@dataclass(frozen=True)
class VideoFormat:
    codec: str
    width: int
    height: int
    fps: float
    headers: bytes
    """These are the parameter sets in Annex B, or the MPEG-2 sequence header."""
    sample_aspect: Ratio
    template: VideoStream = field(compare=False, repr=False)

    @staticmethod
    def of(codec: str, key_picture: bytes, fps: float) -> "VideoFormat":
        try:
            options = {"threads": "1", **FFMPEG_OPTIONS}
            with av.open(io.BytesIO(key_picture), "r", CODECS[codec].bare_format, options) as bare:
                stream = bare.streams.video[0]
                width, height = stream.codec_context.width, stream.codec_context.height
                check_pixels(width, height)
                if width and height and (headers := headers_of(codec, key_picture)):
                    aspect = (stream.codec_context.sample_aspect_ratio or 1).as_integer_ratio()
                    template = stream_holder().add_stream_from_template(stream, opaque=True)
                    return VideoFormat(codec, width, height, fps, headers, aspect, template)
        except (av.FFmpegError, IndexError):
            pass
        raise MalformedError("its key pictures have no usable headers")


@dataclass(frozen=True, slots=True)
class TimedPacket:
    """A coded picture with its UTC time, and all that is needed to decode or store it."""

    picture: Picture
    format: VideoFormat
    audio: AudioStream | None
    """This describes the audio that is interleaved with the pictures."""
    period: float
    """This is the recent interval between pictures, in seconds."""


class Arrival(NamedTuple):
    """An item with the camera's timestamp, and the UTC time at which it arrived."""

    item: Picture | Frame | Sound
    arrival: float


class GopCache:
    """Keeps the pictures since the last key picture, up to a limit. Any thread may read them."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.pictures: list[Picture] = []
        self._size = 0

    def add(self, picture: Picture) -> None:
        if picture.key:
            self.clear()
        self._size += len(picture.data)
        if self._size <= _MAX_GOP_BYTES and len(self.pictures) < _MAX_GOP_PICTURES:
            self.pictures.append(picture)


def decode_pictures(codec: str, pictures: list[Picture]) -> Iterator[Frame]:
    """Decodes the pictures, stopping at the first error."""
    with suppress(InputError):
        yield from PictureDecoder(codec, threads=1).frames(pictures)


def headers_of(codec: str, key_picture: bytes) -> bytes:
    headers = CODECS[codec].headers()
    headers.completed(key_picture)
    return headers.stream_bytes


def parameter_sets_of(codec: str, key_picture: bytes) -> tuple[bytes, ...]:
    headers = CODECS[codec].headers()
    headers.completed(key_picture)
    return headers.parameter_sets


def audio_template(audio: AudioStream) -> AudioStream | None:
    """Returns a copy that outlives its container, or None if Matroska cannot hold the codec."""
    return stream_holder().add_stream_from_template(audio) if takes_audio("mkv", audio) else None


def batch_size(period: float) -> int:
    """Returns how many pictures to process at once, so that many cameras keep the caches warm."""
    return max(int(_BATCH_SECONDS / period), 1)


def as_rate(fps: float) -> Fraction:
    """Rounds a measured frame rate to the nearest usual one."""
    broadcast = Fraction(1000 * round(fps), 1001)
    if round(fps) in (24, 30, 60) and abs(fps - broadcast) < abs(fps - round(fps)):
        return broadcast
    return Fraction(round(2 * fps), 2) if fps >= 2 else Fraction(max(round(100 * fps), 1), 100)


def stream_holder() -> av.container.OutputContainer:
    """Returns a container that is never written. PyAV's stream templates need one to live in."""
    return av.open(io.BytesIO(), "w", format="matroska")
