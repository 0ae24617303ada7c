"""FFmpeg's decode of a stream, and where another decode differs from it."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias, cast

import av
import numpy as np
from numpy.typing import NDArray

from macroblock import _core
from macroblock.codecs.table import codec_named
from macroblock.containers.demuxer import AvPacket, Demuxer
from macroblock.containers.source import Input, Source
from macroblock.containers.video_track import VideoTrack
from macroblock.errors import InputError, UnsupportedError
from macroblock.media.validation import FFMPEG_OPTIONS

Planes: TypeAlias = list[NDArray[Any]]

# These options select the inverse DCT that ours equals, whatever the CPU. Without "unaligned",
# FFmpeg crops less from the left than an H.264 stream asks for.
_EXACT = {"idct": "simple", "flags": "+bitexact+unaligned"}
_SEQUENCE_HEADER = b"\0\0\1\xb3"
_EXTENSION = b"\0\0\1\xb5"
DEPARTURES = {
    "saturation": "FFmpeg does not clip coefficients as the standard says",
    "zero-coefficient": "FFmpeg does not round MPEG-1 coefficients to zero as the standard says",
    "full-pel-skip": "FFmpeg halves the whole-sample vectors of skipped B macroblocks",
    "d-picture": "FFmpeg does not decode D pictures",
}


class Departures:
    """Says which frames FFmpeg is known to decode wrongly. It reads only as far as it is asked."""

    def __init__(self, source: Source, stream: int = 0) -> None:
        self._frames = _departures(source, stream)
        self._next_index = 0

    def at(self, index: int) -> str | None:
        """Returns why FFmpeg's frame cannot be trusted, if so. Each index must exceed the last."""
        name = next(islice(self._frames, index - self._next_index, None), None)
        self._next_index = index + 1
        return name and DEPARTURES[name]

    def close(self) -> None:
        self._frames.close()


def _departures(source: Source, stream: int) -> Generator[str | None, None, None]:
    # A stream that our decoder refuses has no frame to excuse.
    with suppress(InputError), closing(VideoTrack(source, stream)) as track:
        if track.codec.name != "mpeg2":
            return
        finder = _core.DepartureFinder()
        for data, _ in track.chunks():
            finder.push(data)
            yield from finder.take_frames()
        finder.finish()
        yield from finder.take_frames()


def reference_pictures(opened: Input, stream: int = 0) -> Iterator[av.VideoFrame]:
    """Decodes a video with FFmpeg, on one thread. Packets that FFmpeg refuses are passed over."""
    with opened.blamed():
        demuxer = Demuxer(opened, stream)
        decoder = _made_exact(demuxer.video.codec_context)
        is_mpeg = codec_named(demuxer.codec).name == "mpeg2"
        shape = None
        for packet, _ in demuxer.packets():
            stated = _stated_shape(bytes(packet)) if is_mpeg else None
            if is_mpeg and demuxer.format == "mpegvideo" and not (shape or stated):
                continue  # FFmpeg would borrow a later header for it, which no decoder can do.
            if shape and stated and stated != shape:
                # Left to itself, FFmpeg drops the frame that it holds back when the size changes.
                yield from _decoded(decoder, None)
                decoder = _made_exact(av.CodecContext.create(demuxer.codec, "r"))
            shape = stated or shape
            yield from _decoded(decoder, packet)
        yield from _decoded(decoder, None)


def samples_of(picture: av.VideoFrame) -> Planes:
    """Returns views of the planes of a planar picture of any depth."""
    layout = picture.format
    if len(picture.planes) != len(layout.components) or layout.has_palette:
        raise UnsupportedError(f"pixel format {layout.name} is not planar, and cannot be compared")
    sample = np.uint8 if layout.components[0].bits <= 8 else np.uint16
    return [
        np.frombuffer(cast(bytes, plane), sample).reshape(plane.height, -1)[:, : plane.width]
        for plane in picture.planes
    ]


def _made_exact(decoder: av.CodecContext) -> av.VideoCodecContext:
    decoder.options = _EXACT | FFMPEG_OPTIONS
    decoder.thread_count = 1
    return cast(av.VideoCodecContext, decoder)


def _decoded(decoder: av.VideoCodecContext, packet: "AvPacket | None") -> list[av.VideoFrame]:
    with suppress(av.FFmpegError):
        return decoder.decode(packet)
    return []


def _stated_shape(data: bytes) -> tuple[bytes, int | None] | None:
    """Returns the size, progressive_sequence and chroma_format of a packet's sequence header."""
    start = data.find(_SEQUENCE_HEADER)
    if start < 0:
        return None
    following = data.find(b"\0\0\1", start + 4)
    extension = data[following : following + 6]
    extended = len(extension) == 6 and extension.startswith(_EXTENSION)
    return data[start + 4 : start + 7], extension[5] & 0x0F if extended else None


@dataclass(frozen=True)
class Difference:
    place: str
    """The plane, macroblock and position of the first sample that differs, in words."""
    found: int
    wanted: int
    largest: int
    """The largest difference in that plane."""

    def __str__(self) -> str:
        return (
            f"{self.place}: {self.found}, not {self.wanted}; "
            f"the largest difference there is {self.largest}"
        )


def first_difference(
    planes: Sequence[NDArray[Any]], wanted: Sequence[NDArray[Any]], tolerance: int = 0
) -> Difference | None:
    """Finds the first sample, in macroblock order, that differs by more than `tolerance`."""
    for name, plane, other in zip("YUVA", planes, wanted, strict=False):
        if np.array_equal(plane, other):
            continue
        distance = np.maximum(plane, other) - np.minimum(plane, other)
        largest = int(distance.max())
        if largest <= tolerance:
            continue
        block_height = 16 if plane.shape[0] == planes[0].shape[0] else 8
        block_width = 16 if plane.shape[1] == planes[0].shape[1] else 8
        ys, xs = np.nonzero(distance > tolerance)
        first = np.lexsort((xs // block_width, ys // block_height))[0]
        y, x = int(ys[first]), int(xs[first])
        place = (
            f"plane {name}, in the macroblock at row {y // block_height}, "
            f"column {x // block_width} (sample x={x}, y={y})"
        )
        return Difference(place, int(plane[y, x]), int(other[y, x]), largest)
    return None
