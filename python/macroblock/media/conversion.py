"""Converts between frames, RGB and PyAV's frames, with FFmpeg's scaler."""

import threading
from dataclasses import replace
from typing import cast

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter
from numpy.typing import NDArray

from macroblock.errors import InputError
from macroblock.media.frame import (
    CHROMAS,
    UNSPECIFIED,
    Chroma,
    Frame,
    Plane,
    chroma_shape,
    usual_matrix,
)
from macroblock.media.validation import check_choice

# The scaler's name for each H.273 matrix that it knows.
_MATRICES = {1: "ITU709", 4: "FCC", 5: "ITU601", 6: "ITU601", 7: "SMPTE240M", 9: "BT2020"}
# These flags make the result the same on every CPU.
_FLAGS = (
    Interpolation.BICUBIC
    | Interpolation.ACCURATE_RND
    | Interpolation.BITEXACT
    | Interpolation.FULL_CHR_H_INT
    | Interpolation.FULL_CHR_H_INP
)


class _Scalers(threading.local):
    """Setting a scaler up costs more than a frame does, so each job keeps its own."""

    def __init__(self) -> None:
        self.to_rgb, self.to_yuv, self.resample = (VideoReformatter() for _ in range(3))


_scalers = _Scalers()


def planes_of(picture: av.VideoFrame) -> list[Plane]:
    """Views of the planes of an eight-bit planar picture."""
    planes = []
    for plane in picture.planes:
        rows = np.frombuffer(cast(bytes, plane), np.uint8).reshape(plane.height, -1)
        planes.append(rows[:: -1 if plane.line_size < 0 else 1, : plane.width])
    return planes


def to_rgb(frame: Frame) -> NDArray[np.uint8]:
    rgb = np.empty((frame.height, frame.width, 3), np.uint8)
    for rows, part in _fields(frame, frame.height):
        picture = _scale(_scalers.to_rgb, _to_av(part), "rgb24", frame.matrix, frame.matrix)
        rgb[rows] = picture.to_ndarray()
    return rgb


def from_rgb(rgb: NDArray[np.uint8], chroma: Chroma) -> Frame:
    check_choice("chroma", chroma, CHROMAS)
    if not isinstance(rgb, np.ndarray) or rgb.dtype != np.uint8 or rgb.shape[2:] != (3,):
        raise InputError("an RGB picture must be a uint8 array of shape (height, width, 3)")
    if not rgb.size:
        raise InputError("the RGB picture is empty")
    return from_av(av.VideoFrame.from_ndarray(np.ascontiguousarray(rgb), "rgb24"), chroma)


def from_av(picture: av.VideoFrame, chroma: Chroma | None) -> Frame:
    """The picture as eight-bit limited-range YCbCr: in `chroma`, or the nearest to its own."""
    layout = picture.format
    is_rgb = layout.is_rgb or layout.has_palette
    is_grey = not is_rgb and len(layout.components) < 3
    matrix = picture.colorspace
    if is_rgb:
        matrix = usual_matrix(picture.height)
    elif matrix == 0:  # says RGB, of samples that are not
        matrix = UNSPECIFIED
    # Code 0 is reserved, and some decoders leave it.
    colour = picture.color_primaries or UNSPECIFIED, picture.color_trc or UNSPECIFIED, matrix
    full = picture.color_range == ColorRange.JPEG or layout.name.startswith("yuvj")
    if is_grey and picture.color_range == ColorRange.MPEG:
        # The scaler takes all grey for full range, so ask it for no change.
        luma = planes_of(picture.reformat(format="gray", interpolation=_FLAGS))[0]
        flat = np.full(chroma_shape(picture.height, picture.width, chroma or "420"), 128, np.uint8)
        return Frame(luma, flat, flat, colour=colour)
    wanted = f"yuv{chroma or ('420' if is_grey else _nearest_chroma(layout))}p"
    if full or layout.name != wanted:
        picture = _scale(_scalers.to_yuv, picture, wanted, matrix, matrix, full=full)
    return Frame(*planes_of(picture), colour=colour)


def resample(frame: Frame, width: int, height: int, chroma: Chroma, matrix: int) -> Frame:
    """The frame at another size, chroma sampling or matrix. Fields are scaled apart."""
    shapes = [(height, width), *[chroma_shape(height, width, chroma)] * 2]
    planes = [np.empty(shape, np.uint8) for shape in shapes]
    for rows, part in _fields(frame, height):
        size = width, len(planes[0][rows])
        picture = _to_av(part)
        picture = _scale(_scalers.resample, picture, f"yuv{chroma}p", frame.matrix, matrix, size)
        for plane, scaled in zip(planes, planes_of(picture), strict=True):
            plane[rows] = scaled[: len(plane[rows])]
    colour = frame.colour if matrix == frame.matrix else (*frame.colour[:2], matrix)
    return replace(frame, y=planes[0], u=planes[1], v=planes[2], colour=colour)


def same_matrix(first: int, second: int) -> bool:
    return _MATRICES.get(first) == _MATRICES.get(second)


def _nearest_chroma(layout: av.VideoFormat) -> Chroma:
    if layout.chroma_height(16) < 16:
        return "420"
    return "422" if layout.chroma_width(16) < 16 else "444"


def _fields(frame: Frame, new_height: int) -> list[tuple[slice, Frame]]:
    """The parts to convert alone, each with its rows in the whole."""
    if not frame.interlaced or frame.height % 4 or new_height % 4:
        return [(slice(None), frame)]
    halves = slice(0, None, 2), slice(1, None, 2)
    return [(rows, Frame(*(plane[rows] for plane in frame.planes))) for rows in halves]


def _to_av(frame: Frame) -> av.VideoFrame:
    picture = av.VideoFrame(frame.width, frame.height, f"yuv{frame.chroma}p")
    for target, plane in zip(planes_of(picture), frame.planes, strict=True):
        target[:] = plane
    return picture


def _scale(
    scaler: VideoReformatter,
    picture: av.VideoFrame,
    layout: str,
    matrix: int,
    new_matrix: int,
    size: tuple[int | None, int | None] = (None, None),
    *,
    full: bool = False,
) -> av.VideoFrame:
    return scaler.reformat(
        picture,
        *size,
        format=layout,
        src_colorspace=Colorspace[_MATRICES.get(matrix, "ITU601")],
        dst_colorspace=Colorspace[_MATRICES.get(new_matrix, "ITU601")],
        interpolation=_FLAGS,
        src_color_range=ColorRange.JPEG if full else ColorRange.MPEG,
        dst_color_range=ColorRange.JPEG if layout == "rgb24" else ColorRange.MPEG,
        threads=1,
    )
