"""What flows from a camera to its recording and its analysis."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import av
from av.audio.stream import AudioStream
from av.video.stream import VideoStream

from macroblock.codecs import mpeg_syntax
from macroblock.codecs.picture_decoder import PictureDecoder
from macroblock.errors import InputError, MalformedError
from macroblock.media.frame import Frame, Ratio
from macroblock.media.picture import Picture
from macroblock.media.validation import FFMPEG_OPTIONS, check_pixels
from macroblock.rtp.payloads import FORMATS

# The codecs that are recorded as they come, by FFmpeg's names and ours.
KEPT_CODECS = {"h264": "h264", "hevc": "h265", "mpeg2video": "mpeg2", "mpeg1video": "mpeg2"}
_BARE_FORMATS = {"h264": "h264", "h265": "hevc", "mpeg2": "mpegvideo"}
_SEQUENCE = re.compile(rb"\0\0\x01\xb3.*?(?=\0\0\x01[\0\xb2\xb7\xb8])", re.DOTALL)
_BATCH_SECONDS = 0.21
_MOST_GROUP_BYTES, _MOST_GROUP_PICTURES = 32 << 20, 2000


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
    """Its parameter sets in Annex B, or its sequence header."""
    sample_aspect: Ratio
    template: VideoStream = field(compare=False, repr=False)

    @staticmethod
    def of(codec: str, key_picture: bytes, fps: float) -> "VideoFormat":
        try:
            options = {"threads": "1", **FFMPEG_OPTIONS}
            with av.open(io.BytesIO(key_picture), "r", _BARE_FORMATS[codec], options) as bare:
                found = bare.streams.video[0]
                width, height = found.codec_context.width, found.codec_context.height
                check_pixels(width, height)
                if width and height and (headers := headers_of(codec, key_picture)):
                    aspect = (found.codec_context.sample_aspect_ratio or 1).as_integer_ratio()
                    template = stream_holder().add_stream_from_template(found, opaque=True)
                    return VideoFormat(codec, width, height, fps, headers, aspect, template)
        except (av.FFmpegError, IndexError):
            pass
        raise MalformedError("its key pictures have no usable headers")


@dataclass(frozen=True, slots=True)
class TimedPacket:
    """A picture on the recorder's clock, with all that it takes to decode or store it."""

    picture: Picture
    format: VideoFormat
    audio: AudioStream | None
    """The format of the sound that comes between the pictures."""
    period: float
    """The seconds from one picture to the next, of late."""


class Arrival(NamedTuple):
    """What a source gives: an item with the camera's time, and the UTC time at which it came."""

    item: Picture | Frame | Sound
    arrival: float


class CurrentGroup:
    """The pictures since the last key picture, as far as they fit. Any thread may read them."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.pictures: list[Picture] = []
        self._size = 0

    def add(self, picture: Picture) -> None:
        if picture.key:
            self.clear()
        self._size += len(picture.data)
        if self._size <= _MOST_GROUP_BYTES and len(self.pictures) < _MOST_GROUP_PICTURES:
            self.pictures.append(picture)


def decoded(codec: str, pictures: list[Picture]) -> Iterator[Frame]:
    """As far as they can be."""
    with suppress(InputError):
        yield from PictureDecoder(codec, threads=1).frames(pictures)


def headers_of(codec: str, key_picture: bytes) -> bytes:
    if codec == "mpeg2":
        head = mpeg_syntax.above_slices(key_picture)
        found = _SEQUENCE.search(head)
        return found[0] if found else b""
    headers = FORMATS[codec].headers(())
    headers.completed(key_picture)
    return b"\0\0\0\1".join([b"", *headers.parameter_sets])


def audio_template(audio: AudioStream) -> AudioStream | None:
    """A copy that outlives its container; None if Matroska cannot hold such sound."""
    context = audio.codec_context
    if not context or not context.sample_rate or not context.channels:
        return None
    try:
        with av.open(io.BytesIO(), "w", format="matroska") as trial:
            trial.add_stream_from_template(audio)
            trial.start_encoding()
        return stream_holder().add_stream_from_template(audio)
    except (ValueError, av.FFmpegError):
        return None


def batch_size(period: float) -> int:
    """How many pictures to work on at once. With many cameras, one at a time finds cold caches."""
    return max(int(_BATCH_SECONDS / period), 1)


def as_rate(fps: float) -> Fraction:
    """A measured rate, rounded to the usual one that is near it."""
    broadcast = Fraction(1000 * round(fps), 1001)
    if round(fps) in (24, 30, 60) and abs(fps - broadcast) < abs(fps - round(fps)):
        return broadcast
    return Fraction(round(2 * fps), 2) if fps >= 2 else Fraction(max(round(100 * fps), 1), 100)


def stream_holder() -> av.container.OutputContainer:
    """PyAV describes a stream only by another in an open container. This one is never written."""
    return av.open(io.BytesIO(), "w", format="matroska")
