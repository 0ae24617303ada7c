"""Draws motion as arrows over the video. An arrow points the way that its block is moving."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFilter

from macroblock.media.frame import Frame, Plane, with_limited_range
from macroblock.media.macroblock_map import MacroblockMap
from macroblock.video.motion import MotionField

_YELLOW = (210, 16, 146)
_BLACK = 16
_SHADOW = 0.6
"""How much the picture is darkened around an arrow, so that it shows on any background."""
_SHORTEST = 1.0
"""Pixels; a shorter arrow is left out."""
_HEAD = 4.0
_BARB = np.exp(0.45j)
_OVERSAMPLING = 2


def with_estimated_arrows(
    frames: Iterable[Frame],
    estimate: Callable[[Iterable[Frame]], Iterable[MotionField]],
    scale: float,
) -> Iterator[Frame]:
    """The first frame has no motion, and comes out as it is."""
    waiting: deque[Frame] = deque()

    def remembered() -> Iterator[Frame]:
        for frame in frames:
            waiting.append(frame)
            yield frame

    for index, field in enumerate(estimate(remembered())):
        if index == 0:
            yield waiting.popleft()
        yield with_arrows(waiting.popleft(), -scale * field.vectors, field.block)
    yield from waiting


def with_coded_arrows(maps: Iterable[MacroblockMap], scale: float) -> Iterator[Frame]:
    """A stream's own vectors, each divided by its reference's distance. The maps have frames."""
    for block_map in maps:
        assert block_map.frame
        left, top = (pixels // 16 for pixels in block_map.origin)
        arrows = scale * np.nan_to_num(block_map.velocities[top:, left:])
        yield with_arrows(with_limited_range(block_map.frame), arrows, 16)


def with_arrows(frame: Frame, arrows: NDArray[np.floating[Any]], block: int) -> Frame:
    """A copy with an arrow of `arrows[row, column]` pixels from the middle of each block."""
    mask = _mask(frame.width, frame.height, arrows, block)
    shadow = np.asarray(mask.filter(ImageFilter.BoxBlur(1)), np.float32) * (3 / 255)
    darkened = _blended(frame.y, _BLACK, np.minimum(shadow, 1) * _SHADOW)
    y, u, v = (
        _blended(plane, level, np.asarray(mask.resize(plane.shape[::-1]), np.float32) / 255)
        for plane, level in zip((darkened, frame.u, frame.v), _YELLOW, strict=True)
    )
    return replace(frame, y=y, u=u, v=v)


def _mask(width: int, height: int, arrows: NDArray[np.floating[Any]], block: int) -> Image.Image:
    # Points are complex numbers, so that a product turns one.
    shafts = arrows[..., 0] + 1j * arrows[..., 1]
    rows, columns = np.nonzero(np.abs(shafts) >= _SHORTEST)
    shafts = shafts[rows, columns]
    tails = (columns + 0.5 + 1j * (rows + 0.5)) * block
    tips = tails + shafts
    heads = shafts * np.minimum(0.5, _HEAD / np.abs(shafts))
    paths = np.stack([tails, tips, tips - heads * _BARB, tips, tips - heads / _BARB], axis=1)
    image = Image.new("L", (width * _OVERSAMPLING, height * _OVERSAMPLING))
    draw = ImageDraw.Draw(image)
    for path in (paths * _OVERSAMPLING).view(np.float64).tolist():
        draw.line(path, 255, _OVERSAMPLING)
    return image.reduce(_OVERSAMPLING)


def _blended(plane: Plane, level: int, share: NDArray[np.floating[Any]]) -> Plane:
    return (plane + (np.float32(level) - plane) * share + 0.5).astype(np.uint8)
