"""Writes video with an alpha channel, in one of FFmpeg's codecs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import TypeAlias, cast

import av
import numpy as np
from av.video.stream import VideoStream
from numpy.typing import NDArray

from macroblock.errors import FileError
from macroblock.media.layout import Footage

WriteRgba: TypeAlias = Callable[[NDArray[np.uint8], int], None]
"""Takes an RGBA picture, and its time in frames."""


@dataclass(frozen=True)
class AlphaFormat:
    muxer: str
    codec: str
    pixels: str
    options: dict[str, str] = field(default_factory=dict)


ALPHA_FORMATS = {
    "mov": AlphaFormat("mov", "qtrle", "argb"),
    "mkv": AlphaFormat("matroska", "ffv1", "bgra"),
    "webm": AlphaFormat(
        "webm",
        "libvpx-vp9",
        "yuva420p",
        {"crf": "20", "b": "0", "deadline": "realtime", "cpu-used": "7", "lag-in-frames": "0"},
    ),
}


@contextmanager
def alpha_video(path: Path, footage: Footage) -> Iterator[WriteRgba]:
    """The path's suffix is a key of ALPHA_FORMATS."""
    kind = ALPHA_FORMATS[path.suffix.removeprefix(".")]
    try:
        with path.open("wb") as file, av.open(file, "w", format=kind.muxer) as container:
            added = container.add_stream(kind.codec, footage.rate, dict(kind.options))
            stream = cast(VideoStream, added)
            stream.width = footage.layout.width
            stream.height = footage.layout.height
            stream.pix_fmt = kind.pixels
            stream.codec_context.sample_aspect_ratio = Fraction(*footage.layout.sample_aspect)
            stream.codec_context.thread_count = 1

            def write(rgba: NDArray[np.uint8], stamp: int) -> None:
                picture = av.VideoFrame.from_ndarray(rgba, "rgba")
                picture.pts = stamp
                container.mux(stream.encode(picture))

            yield write
            container.mux(stream.encode(None))
    except av.FFmpegError as error:
        name = f"{path.parent.name}/{path.name}"
        raise FileError(f"{name} cannot be written: {error.strerror}") from None
