"""FFmpeg's decode of a stream, which other decodes are judged by."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeAlias, cast

import av
import numpy as np
from numpy.typing import NDArray

from macroblock.conformance.stream_checks import SEQUENCE_HEADER
from macroblock.containers.demuxer import AvPacket, Demuxer
from macroblock.containers.source import Input
from macroblock.errors import UnsupportedError
from macroblock.media.validation import FFMPEG_OPTIONS
from macroblock.video.reading import MPEG_CODECS

Planes: TypeAlias = list[NDArray[Any]]

# The inverse DCT that ours equals, whatever the CPU.
_EXACT = {"idct": "simple", "flags": "+bitexact"}
_EXTENSION = b"\0\0\1\xb5"


def reference_pictures(opened: Input, stream: int = 0) -> Iterator[av.VideoFrame]:
    with opened.blamed():
        demuxer = Demuxer(opened, stream)
        decoder = demuxer.video.codec_context
        decoder.options, decoder.thread_count = _EXACT | FFMPEG_OPTIONS, 1
        shape = None
        for packet, _ in demuxer.packets():
            stated = _stated_shape(bytes(packet)) if demuxer.codec in MPEG_CODECS else None
            if (
                demuxer.format == "mpegvideo"
                and demuxer.codec in MPEG_CODECS
                and not (shape or stated)
            ):
                continue  # FFmpeg would borrow a later header for it, which no decoder can
            if shape and stated and stated != shape:
                # Left to itself, FFmpeg drops the frame that it holds back when the size changes.
                yield from _decoded(decoder, None)
                decoder = cast(av.VideoCodecContext, av.CodecContext.create(demuxer.codec, "r"))
                decoder.options, decoder.thread_count = _EXACT | FFMPEG_OPTIONS, 1
            shape = stated or shape
            yield from _decoded(decoder, packet)
        yield from _decoded(decoder, None)


def samples_of(picture: av.VideoFrame) -> Planes:
    """Views of the planes of a planar picture of any depth."""
    layout = picture.format
    if len(picture.planes) != len(layout.components) or layout.has_palette:
        raise UnsupportedError(f"pixel format {layout.name} is not planar, and cannot be compared")
    sample = np.uint8 if layout.components[0].bits <= 8 else np.uint16
    return [
        np.frombuffer(cast(bytes, plane), sample).reshape(plane.height, -1)[:, : plane.width]
        for plane in picture.planes
    ]


def _decoded(decoder: av.VideoCodecContext, packet: "AvPacket | None") -> list[av.VideoFrame]:
    with suppress(av.FFmpegError):
        return decoder.decode(packet)
    return []


def _stated_shape(data: bytes) -> tuple[bytes, int | None] | None:
    """The size, progressive_sequence and chroma_format of a packet's sequence header."""
    start = data.find(SEQUENCE_HEADER)
    if start < 0:
        return None
    following = data.find(b"\0\0\1", start + 4)
    extension = data[following : following + 6]
    extended = len(extension) == 6 and extension.startswith(_EXTENSION)
    return data[start + 4 : start + 7], extension[5] & 0x0F if extended else None
