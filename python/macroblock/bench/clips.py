"""The frames that every encoder is given."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import dropwhile, islice

import av
import numpy as np

from macroblock import _core
from macroblock.codecs.table import codec_named
from macroblock.containers.demuxer import Demuxer
from macroblock.containers.source import Input
from macroblock.demo import street_scene
from macroblock.errors import InputError, LimitError
from macroblock.media.frame import Frame
from macroblock.media.scaler import planes_of
from macroblock.video.conforming import Conformer, survey
from macroblock.video.reading import read

GENERATED = "generated street"
MAX_BYTES = 2 * 2**30
_SMALLEST_SIDE = 16


@dataclass(frozen=True)
class Clip:
    pictures: list[av.VideoFrame]
    """Eight-bit 4:2:0, taken as progressive."""
    frames: list[Frame]
    """Views of the same samples."""
    rate: Fraction
    mpeg_packets: list[bytes]
    """The start of its own stream, if that is MPEG-1/2."""

    @property
    def width(self) -> int:
        return self.frames[0].width

    @property
    def height(self) -> int:
        return self.frames[0].height


def load_clip(path: str | None, count: int) -> Clip:
    """The first frames of a video, or of the generated scene."""
    if path is None:
        _check_size(street_scene.WIDTH, street_scene.HEIGHT, count)
        pictures = list(map(_picture, street_scene.street_scene(count)))
        return _clip(pictures, Fraction(street_scene.FPS), [])
    with read(path, threads=1, chroma="420") as reader:
        footage, frames = survey(reader, reader)
        _check_size(footage.layout.width, footage.layout.height, count)
        fitted = Conformer(footage.layout, None).conform(islice(frames, count))
        pictures = list(map(_picture, fitted))
    packets = _mpeg_packets(path, count) if codec_named(reader.codec).name == "mpeg2" else []
    return _clip(pictures, footage.rate, packets)


def blank_clip() -> Clip:
    """Enough to try an encoder's settings on."""
    luma, chroma = np.full((128, 128), 128, np.uint8), np.full((64, 64), 128, np.uint8)
    return _clip([_picture(Frame(luma, chroma, chroma))], Fraction(25), [])


def _check_size(width: int, height: int, count: int) -> None:
    if min(width, height) < _SMALLEST_SIDE:
        raise InputError(f"it is {width}x{height}; a side must be at least {_SMALLEST_SIDE}")
    most = MAX_BYTES // (width * height * 3 // 2)
    if count > most:
        raise LimitError(
            f"{count:,} frames of {width}x{height} pass the limit of {MAX_BYTES >> 30} GiB; "
            f"ask for {most:,} at most"
        )


def _picture(frame: Frame) -> av.VideoFrame:
    """An odd last row or column is dropped, since few encoders take one."""
    picture = av.VideoFrame(frame.width & ~1, frame.height & ~1, "yuv420p")
    for target, plane in zip(planes_of(picture), frame.planes, strict=True):
        target[:] = plane[: target.shape[0], : target.shape[1]]
    return picture


def _clip(pictures: list[av.VideoFrame], rate: Fraction, packets: list[bytes]) -> Clip:
    rate = Fraction(*_core.nearest_frame_rate(rate.as_integer_ratio()))
    for index, picture in enumerate(pictures):
        picture.pts, picture.time_base = index, 1 / rate
    return Clip(pictures, [Frame(*planes_of(picture)) for picture in pictures], rate, packets)


def _mpeg_packets(path: str, count: int) -> list[bytes]:
    opened = Input(path)
    with opened.blamed():
        packets = (bytes(packet) for packet, _ in Demuxer(opened, 0).packets())
        first = list(islice(dropwhile(lambda data: b"\0\0\1\xb3" not in data, packets), count))
    opened.close()
    return first
