"""FFmpeg's scaler, on planes. It changes size, chroma sampling, matrix and range."""

import threading
from collections.abc import Sequence
from typing import cast

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter
from numpy.typing import NDArray

MATRICES = {1: "ITU709", 4: "FCC", 5: "ITU601", 6: "ITU601", 7: "SMPTE240M", 9: "BT2020"}
"""The scaler's name for each H.273 matrix that it knows."""
# These flags make the result the same on every CPU.
EXACT = (
    Interpolation.BICUBIC
    | Interpolation.ACCURATE_RND
    | Interpolation.BITEXACT
    | Interpolation.FULL_CHR_H_INT
    | Interpolation.FULL_CHR_H_INP
)


class _Scalers(threading.local):
    """Setting a scaler up costs more than a frame does, so each pair of formats keeps its own."""

    def __init__(self) -> None:
        self.by_job: dict[tuple[str, str, bool], VideoReformatter] = {}


_scalers = _Scalers()


def planes_of(picture: av.VideoFrame) -> list[NDArray[np.uint8]]:
    """Views of the planes of an eight-bit planar picture."""
    planes = []
    for plane in picture.planes:
        rows = np.frombuffer(cast(bytes, plane), np.uint8).reshape(plane.height, -1)
        if plane.line_size < 0:  # The picture is stored bottom up.
            rows = rows[::-1]
        planes.append(rows[:, : plane.width])
    return planes


def picture_of(planes: Sequence[NDArray[np.uint8]], chroma: str) -> av.VideoFrame:
    """A copy of the planes, as PyAV's frame."""
    height, width = planes[0].shape
    picture = av.VideoFrame(width, height, f"yuv{chroma}p")
    for target, plane in zip(planes_of(picture), planes, strict=True):
        target[:] = plane
    return picture


def scale(
    picture: av.VideoFrame,
    pixel_format: str,
    matrix: int,
    new_matrix: int,
    size: tuple[int, int] | None = None,
    *,
    full_range: bool = False,
) -> av.VideoFrame:
    """The picture in full-range RGB or in limited-range YCbCr. `full_range` describes the input."""
    job = picture.format.name, pixel_format, size is None
    scaler = _scalers.by_job.setdefault(job, VideoReformatter())
    width, height = size or (None, None)
    return scaler.reformat(
        picture,
        width,
        height,
        format=pixel_format,
        src_colorspace=Colorspace[MATRICES.get(matrix, "ITU601")],
        dst_colorspace=Colorspace[MATRICES.get(new_matrix, "ITU601")],
        interpolation=EXACT,
        src_color_range=ColorRange.JPEG if full_range else ColorRange.MPEG,
        dst_color_range=ColorRange.JPEG
        if pixel_format.startswith(("rgb", "gbr"))
        else ColorRange.MPEG,
        threads=1,
    )


def from_rgb(rgb: NDArray[np.uint8], chroma: str, matrix: int) -> list[NDArray[np.uint8]]:
    picture = av.VideoFrame.from_ndarray(np.ascontiguousarray(rgb), "rgb24")
    return planes_of(scale(picture, f"yuv{chroma}p", matrix, matrix))
