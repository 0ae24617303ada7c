"""Checks the objects that a user gives to start or correct a track: labels, or boxes."""

from collections.abc import Collection, Mapping, Sequence
from itertools import count
from numbers import Integral, Real
from typing import Any, Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from macroblock.errors import InputError, LimitError
from macroblock.media.frame import Frame
from macroblock.tracking.geometry import Box, Labels
from macroblock.tracking.segmentation import guess_object

MAX_OBJECTS = 255


class HasBox(Protocol):
    @property
    def box(self) -> Sequence[float]: ...


BoxLike: TypeAlias = Sequence[float] | HasBox
"""(x, y, width, height) in pixels, or something that has that as `box`, as a detection does."""
Start: TypeAlias = NDArray[Any] | BoxLike | Sequence[BoxLike] | Mapping[int, BoxLike]


class Annotation:
    """The objects that the user gives for one frame. All but their size is checked at once."""

    def __init__(self, start: Start) -> None:
        self._labels: Labels | None = None
        self._boxes: list[tuple[int | None, Box]] = []
        if isinstance(start, np.ndarray) and start.shape != (4,):
            self._labels = checked_labels(start)
        elif isinstance(start, Mapping):
            self._boxes = [(_checked_number(n), checked_box(box)) for n, box in start.items()]
        elif isinstance(start, list | tuple) and not _is_one_box(start):
            self._boxes = [(None, checked_box(box)) for box in start]
        else:
            self._boxes = [(None, checked_box(start))]
        if self._labels is None and not self._boxes:
            raise InputError("no object is given: the list of boxes is empty")

    @property
    def needs_guess(self) -> bool:
        return self._labels is None

    def check(self, shape: tuple[int, ...]) -> None:
        if self._labels is not None:
            check_size(self._labels, shape)
        for _, box in self._boxes:
            checked_box(box, shape)

    def labels(self, frame: Frame, neighbour: Frame | None, taken: Collection[int]) -> Labels:
        """Returns their labels. A box without a number gets the lowest that is not `taken`."""
        self.check(frame.y.shape)
        if self._labels is not None:
            return self._labels
        free = (number for number in count(1) if number not in taken)
        numbered = [(number or next(free), box) for number, box in self._boxes]
        if max(number for number, _ in numbered) > MAX_OBJECTS:
            raise LimitError(f"at most {MAX_OBJECTS} objects can be tracked")
        labels = np.zeros(frame.y.shape, np.uint8)
        # Where boxes overlap, the smaller one's object is in front.
        for number, box in sorted(numbered, key=lambda pair: -pair[1].area):
            labels[box.slices][guess_object(frame, box, neighbour)] = number
        for number, box in numbered:
            if number not in labels[box.slices]:
                raise InputError(f"the box {tuple(box)} holds only what other boxes hold")
        return labels


def checked_labels(labels: object, *, may_be_empty: bool = False) -> Labels:
    """Returns a copy of the labels as uint8, or raises InputError."""
    if not isinstance(labels, np.ndarray):
        raise InputError(f"the mask is a {type(labels).__name__}, not a NumPy array")
    if labels.ndim != 2 or labels.dtype.kind not in "bui":
        raise InputError(
            f"the mask is {labels.dtype} of shape {labels.shape}; "
            "it must be whole numbers or bools, with rows and columns"
        )
    if not may_be_empty and not labels.any():
        raise InputError("the mask is empty: every pixel is 0, which is the background")
    if labels.size and not 0 <= labels.min() <= labels.max() <= MAX_OBJECTS:
        raise InputError(
            f"the mask's values run from {labels.min()} to {labels.max()}; "
            f"they must be from 0 to {MAX_OBJECTS}"
        )
    return np.array(labels, np.uint8, order="C")


def check_size(labels: Labels, shape: tuple[int, ...]) -> None:
    if labels.shape != shape:
        raise InputError(
            f"the mask is {labels.shape[1]}x{labels.shape[0]}, "
            f"and the picture is {shape[1]}x{shape[0]}"
        )


def checked_box(given: object, shape: tuple[int, ...] | None = None) -> Box:
    """Rounds a box to whole pixels. Given a picture's `shape`, it must lie within that."""
    sides = getattr(given, "box", given)
    if not (
        isinstance(sides, list | tuple | np.ndarray)
        and len(sides) == 4
        and all(is_within(side, 2**31) for side in sides)
    ):
        raise InputError(
            f"{given!r:.60} is neither a NumPy array of labels nor a box (x, y, width, height)"
        )
    x, y, width, height = map(float, sides)
    box = Box(round(x), round(y), round(x + width) - round(x), round(y + height) - round(y))
    if box.width < 1 or box.height < 1:
        raise InputError(f"the box {tuple(box)} is empty; it is (x, y, width, height)")
    if shape and box.grown(0, shape) != box:
        raise InputError(
            f"the box {tuple(box)} reaches outside the picture, which is {shape[1]}x{shape[0]}; "
            "a box is (x, y, width, height)"
        )
    return box


def is_within(value: object, limit: int) -> bool:
    """Whether `value` is a number whose magnitude is below `limit`."""
    return isinstance(value, Real) and bool(-limit < cast(float, value) < limit)


def _is_one_box(items: Sequence[object]) -> bool:
    return hasattr(items, "box") or any(isinstance(item, Real) for item in items)


def _checked_number(number: object) -> int:
    if not isinstance(number, Integral) or not 1 <= int(number) <= MAX_OBJECTS:
        raise InputError(f"an object's number is {number!r}; it must be from 1 to {MAX_OBJECTS}")
    return int(number)
