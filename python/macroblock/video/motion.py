"""Block motion between frames, and how active each block is over four."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from macroblock import _core
from macroblock.errors import InputError, SettingError
from macroblock.media.frame import Frame, Plane
from macroblock.media.validation import check_choice, check_whole_numbers


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class MotionField:
    """Where each block of a frame is found in the frame before.

    The arrays' first two axes are the rows and columns of blocks. Those on the right and at the
    bottom are cut short where the frame is no multiple of `block`.
    """

    vectors: NDArray[np.float32]
    """[row, column, (dx, dy)]: the block is found at +(dx, dy), in pixels."""
    costs: NDArray[np.uint32]
    """The sum of absolute differences between each block and its match."""
    block_sizes: NDArray[np.uint8]
    """The side of the block that chose each vector. Only `variable-block` goes above `block`."""
    trials: int
    """The positions scored, over all blocks."""
    block: int

    def __repr__(self) -> str:
        rows, columns = self.costs.shape
        return f"<MotionField {columns}x{rows} blocks of {self.block}, {self.trials:,} trials>"


@dataclass(frozen=True, slots=True, eq=False)
class ActivityMap:
    """How much each block changes over four frames a, b, c and d, in two temporal subbands."""

    lh: NDArray[np.float32]
    """Of (a + b - c - d) / 4: change from the first pair to the second."""
    hl: NDArray[np.float32]
    """Of (a - b + c - d) / 4: change within the pairs."""


def estimate_motion(
    lumas: Iterable[Plane | Frame],
    method: str = "hybrid",
    block: int = 16,
    search_range: int = 16,
    *,
    subpixel: int = 1,
    threads: int | None = None,
) -> Iterator[MotionField]:
    """Searches for motion, and yields a field of vectors for each frame but the first.

    `lumas` are uint8 arrays of one size, or Frames. `block` is from 4 to 32. No vector is longer
    than `search_range` on either axis. With `subpixel` 2 or 4, vectors are refined to halves or
    quarters of a pixel.
    """
    check_choice("method", method, _core.MOTION_METHODS)
    _check_numbers(block=block, search_range=search_range, subpixel=subpixel)
    check_whole_numbers(threads=threads)
    estimator = _core.MotionEstimator(
        method=method, block=block, search_range=search_range, subpixel=subpixel, threads=threads
    )
    planes = luma_planes(lumas)

    def fields() -> Iterator[MotionField]:
        for plane in planes:
            yield from (MotionField(*arrays, block) for arrays in estimator.push(plane))
        yield from (MotionField(*arrays, block) for arrays in estimator.flush())

    return fields()


def temporal_activity(lumas: Iterable[Plane | Frame], block: int = 16) -> ActivityMap:
    """The activity of each block over exactly four frames, given as to `estimate_motion`."""
    _check_numbers(block=block)
    planes = [plane.copy() for plane in islice(luma_planes(lumas), 5)]
    if len(planes) != 4:
        count = len(planes) if len(planes) < 4 else "more"
        raise InputError(f"temporal activity takes four frames, and was given {count}")
    return ActivityMap(*_core.temporal_activity(planes, block))


def luma_planes(lumas: Iterable[Plane | Frame]) -> Iterator[Plane]:
    """The luma of each, checked as it comes."""
    if isinstance(lumas, str | bytes) or not isinstance(lumas, Iterable):
        raise InputError(
            f"the frames are a {type(lumas).__name__}; they must be a series of arrays or "
            "Frames, such as read(path) gives"
        )
    return (_luma_of(item, index) for index, item in enumerate(lumas))


def _luma_of(item: object, index: int) -> Plane:
    plane = item.y if isinstance(item, Frame) else item
    if not isinstance(plane, np.ndarray):
        raise InputError(f"frame {index} is a {type(plane).__name__}, not a NumPy array or a Frame")
    if plane.dtype != np.uint8 or plane.ndim != 2 or not plane.size:
        raise InputError(
            f"frame {index} is {plane.dtype} of shape {plane.shape}; "
            "it must be uint8, with rows and columns"
        )
    return plane


def _check_numbers(**settings: object) -> None:
    for setting, value in settings.items():
        if value is None:
            raise SettingError(f"{setting} is None; it must be a whole number")
    check_whole_numbers(**settings)
