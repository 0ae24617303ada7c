"""Writes a video with an alpha channel for each object, through PyAV."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import cast

import av
import numpy as np
from av.video.stream import VideoStream
from numpy.typing import NDArray

from macroblock.errors import FileError
from macroblock.media.layout import Footage
from macroblock.tracking.results import TrackedFrame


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


class AlphaVideos:
    """All have the same size and frames, so that they stack. They are whole once `stack` closes."""

    def __init__(self, stack: ExitStack, folder: Path, suffix: str, footage: Footage) -> None:
        self._stack, self._folder, self._suffix, self._footage = stack, folder, suffix, footage
        self._streams: dict[int, VideoStream] = {}
        self._stamp = -1

    def write(self, tracked: TrackedFrame) -> None:
        due = round((tracked.frame.time - self._footage.start) * self._footage.rate)
        self._stamp = max(self._stamp + 1, due)
        boxes = {found.number: found.box for found in tracked.objects}
        blank = np.zeros((*tracked.labels.shape, 4), np.uint8)
        for number in sorted(boxes.keys() - self._streams):
            self._streams[number] = self._stack.enter_context(self._video(number))
            for stamp in range(self._stamp):
                _encode(self._streams[number], blank, stamp)
        for number, stream in self._streams.items():
            picture = blank
            if number in boxes:
                picture = blank.copy()
                picture[boxes[number].slices] = tracked.cut_out(number)
            _encode(stream, picture, self._stamp)

    @contextmanager
    def _video(self, number: int) -> Iterator[VideoStream]:
        kind, layout = ALPHA_FORMATS[self._suffix], self._footage.layout
        path = self._folder / f"{number}.{self._suffix}"
        try:
            with path.open("wb") as file, av.open(file, "w", format=kind.muxer) as container:
                added = container.add_stream(kind.codec, self._footage.rate, dict(kind.options))
                stream = cast(VideoStream, added)
                stream.width, stream.height, stream.pix_fmt = (
                    layout.width,
                    layout.height,
                    kind.pixels,
                )
                stream.codec_context.sample_aspect_ratio = Fraction(*layout.sample_aspect)
                stream.codec_context.thread_count = 1
                yield stream
                container.mux(stream.encode(None))
        except av.FFmpegError as error:
            raise FileError(f"alpha/{path.name} cannot be written: {error.strerror}") from None


def _encode(stream: VideoStream, rgba: NDArray[np.uint8], stamp: int) -> None:
    picture = av.VideoFrame.from_ndarray(rgba, "rgba")
    picture.pts = stamp
    cast(av.container.OutputContainer, stream.container).mux(stream.encode(picture))
