"""What tracking gives."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from macroblock.errors import SettingError
from macroblock.media.frame import Frame
from macroblock.tracking.geometry import Box, Labels, Mask, Window, bounding_box
from macroblock.tracking.pictures import MACROBLOCK, MotionFrame

MACROBLOCK_RECORD = np.dtype(
    [("row", "i4"), ("column", "i4"), ("pixels", "i4"), ("forward", "2f4"), ("backward", "2f4")]
)


class TrackedObject(NamedTuple):
    number: int
    box: Box
    """(x, y, width, height), in pixels."""
    area: int


@dataclass
class Loss:
    number: int
    frame: int
    """The first frame without the object, or in which its confidence is too low."""
    reason: str
    found: int | None = None
    """The frame at which it was found or given again, once it has been."""
    uncertain: bool = False
    """Whether the object still has a mask, in which the confidence has fallen."""


class TrackedFrame:
    """The objects in one frame."""

    def __init__(
        self, picture: MotionFrame, labels: Labels, numbers: list[int], lost: list[Loss]
    ) -> None:
        self._picture = picture
        self._numbers = numbers
        self.index: int = picture.index
        self.frame: Frame = picture.frame
        self.labels = labels
        """An object's number at each pixel; 0 for the background."""
        self.confidence: dict[int, float] = {}
        """How far each object's mask can be trusted, from 0 to 1, by the object's number."""
        self.lost = tuple(lost)
        """A loss for each object that vanishes in this frame, or whose confidence falls."""

    @cached_property
    def objects(self) -> tuple[TrackedObject, ...]:
        masks = ((number, self.labels == number) for number in self._numbers)
        return tuple(
            TrackedObject(number, box, int(np.count_nonzero(mask[box.slices])))
            for number, mask in masks
            if (box := bounding_box(mask))
        )

    @property
    def reference_distances(self) -> tuple[int, int]:
        """The frames that the forward and the backward vectors of `macroblocks` span."""
        coded = self._picture.coded
        return coded.reference_distances if coded else (min(1, self.index), 0)

    def shape(self, number: int) -> Mask:
        """Returns a mask of the object's pixels within its box."""
        return np.equal(self.labels[self._box_of(number).slices], number)

    def cut_out(self, number: int) -> NDArray[np.uint8]:
        """Returns the object's box as RGBA. What is not the object is transparent black."""
        alpha = self.shape(number)[..., None]
        rgb = self._rgb[self._box_of(number).slices]
        return np.concatenate([rgb * alpha, alpha * np.uint8(255)], axis=-1)

    def macroblocks(self, number: int) -> NDArray[np.void]:
        """Returns a record for each macroblock that the object touches.

        The fields are `row`, `column`, the object's `pixels` in it, and the vectors `forward` and
        `backward`: (dx, dy) as in a MacroblockMap, or NaN where there is none.
        """
        window = Window.over(self._box_of(number), MACROBLOCK)
        part = self.labels[window.pixels.slices] == number
        tops, lefts = (np.arange(0, length, MACROBLOCK) for length in part.shape)
        pixels = np.add.reduceat(np.add.reduceat(part, tops, 0, np.int32), lefts, 1)
        rows, columns = np.nonzero(pixels)
        records = np.empty(len(rows), MACROBLOCK_RECORD)
        records["pixels"] = pixels[rows, columns]
        place = rows + window.top, columns + window.left
        records["row"], records["column"] = place
        source = self._picture.coded or self._picture
        vectors = np.where(source.directions[place][..., None], source.vectors[place], np.nan)
        records["forward"], records["backward"] = vectors[:, 0], vectors[:, 1]
        return records

    def drawn(self) -> Frame:
        """Returns the frame, with each object tinted and outlined in its colour."""
        from macroblock.tracking.drawing import with_objects  # It loads PyAV.

        return with_objects(self.frame, self.labels)

    @cached_property
    def _rgb(self) -> NDArray[np.uint8]:
        return self.frame.to_rgb()

    def _box_of(self, number: int) -> Box:
        for each in self.objects:
            if each.number == number:
                return each.box
        raise SettingError(f"frame {self.index} has no object {number!r}")

    def __repr__(self) -> str:
        return f"<TrackedFrame {self.index} with objects {self._numbers}>"


Upcoming: TypeAlias = Callable[[], Iterator[MotionFrame]]
"""Gives the next few pictures, reading only as many as are asked for."""


class Method(Protocol):
    """A way of carrying labels from one picture to the next."""

    def give(self, picture: MotionFrame, labels: Labels, changed: Collection[int]) -> None:
        """Replaces the labels of the latest picture. The `changed` objects start anew or end."""

    def follow(self, picture: MotionFrame, upcoming: Upcoming) -> tuple[Labels, dict[int, str]]:
        """Returns the labels of the next picture, and the reason for each object that is lost."""
