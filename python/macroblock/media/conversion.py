"""Makes frames of PyAV's pictures, and resamples frames."""

from dataclasses import replace

import av
import numpy as np
from av.video.reformatter import ColorRange

from macroblock.media.frame import (
    UNSPECIFIED,
    Chroma,
    Colour,
    Frame,
    chroma_shape,
    conversion_notes,
    usual_matrix,
)
from macroblock.media.scaler import EXACT, MATRICES, picture_of, planes_of, scale


def from_av(picture: av.VideoFrame, chroma: Chroma | None) -> Frame:
    """The picture as eight-bit limited-range YCbCr: in `chroma`, or the nearest to its own."""
    pixels = picture.format
    is_rgb = pixels.is_rgb or pixels.has_palette
    is_grey = not is_rgb and len(pixels.components) < 3
    colour = colour_of(picture)
    matrix = colour[2]
    if is_grey and picture.color_range == ColorRange.MPEG:
        # The scaler takes all grey for full range, so it is asked for no change.
        luma = planes_of(picture.reformat(format="gray", interpolation=EXACT))[0]
        flat = np.full(chroma_shape(picture.height, picture.width, chroma or "420"), 128, np.uint8)
        return Frame(luma, flat, flat, colour=colour)
    wanted = f"yuv{chroma or ('420' if is_grey else _nearest_chroma(pixels))}p"
    full_range = is_full_range(picture)
    if full_range or pixels.name != wanted:
        picture = scale(picture, wanted, matrix, matrix, full_range=full_range)
    return Frame(*planes_of(picture), colour=colour)


def colour_of(picture: av.VideoFrame) -> Colour:
    """The colour tags that the picture has once it is YCbCr."""
    matrix = picture.colorspace
    if picture.format.is_rgb or picture.format.has_palette:
        matrix = usual_matrix(picture.height)
    elif matrix == 0:  # This code means RGB, which these samples are not.
        matrix = UNSPECIFIED
    # Code 0 is reserved, and some decoders leave it.
    return picture.color_primaries or UNSPECIFIED, picture.color_trc or UNSPECIFIED, matrix


def conversions_of(picture: av.VideoFrame) -> list[str]:
    """What `from_av` loses of such a picture, in words."""
    components = picture.format.components
    is_ycbcr = not (picture.format.is_rgb or picture.format.has_palette)
    return conversion_notes(
        depth=max(component.bits for component in components) if components else 8,
        full_range=is_ycbcr and is_full_range(picture),
        alpha=any(component.is_alpha for component in components),
    )


def is_full_range(picture: av.VideoFrame) -> bool:
    return picture.color_range == ColorRange.JPEG or picture.format.name.startswith("yuvj")


def resample(frame: Frame, width: int, height: int, chroma: Chroma, matrix: int) -> Frame:
    """The frame at another size, chroma sampling or matrix. Fields are scaled apart."""
    shapes = [(height, width), *[chroma_shape(height, width, chroma)] * 2]
    y, u, v = (np.empty(shape, np.uint8) for shape in shapes)
    for rows in _field_rows(frame, height):
        picture = picture_of([plane[rows] for plane in frame.planes], frame.chroma)
        picture = scale(picture, f"yuv{chroma}p", frame.matrix, matrix, (width, len(y[rows])))
        for plane, scaled in zip((y, u, v), planes_of(picture), strict=True):
            plane[rows] = scaled[: len(plane[rows])]
    colour = frame.colour if matrix == frame.matrix else (*frame.colour[:2], matrix)
    return replace(frame, y=y, u=u, v=v, colour=colour)


def same_matrix(first: int, second: int) -> bool:
    return MATRICES.get(first) == MATRICES.get(second)


def _field_rows(frame: Frame, new_height: int) -> list[slice]:
    """The rows of each part that must be scaled alone: the two fields, or the whole frame."""
    if not frame.interlaced or frame.height % 4 or new_height % 4:
        return [slice(None)]
    return [slice(0, None, 2), slice(1, None, 2)]


def _nearest_chroma(pixels: av.VideoFormat) -> Chroma:
    if pixels.chroma_height(16) < 16:
        return "420"
    return "422" if pixels.chroma_width(16) < 16 else "444"
