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
from macroblock.tracking.pictures import MACROBLOCK, Picture

MACROBLOCK_RECORD = np.dtype(
    [
        ("row", "i4"),
        ("column", "i4"),
        ("pixels", "i4"),
        ("forward", "f4", (2,)),
        ("backward", "f4", (2,)),
    ]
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
    """The first frame without the object."""
    reason: str
    found: int | None = None
    """The frame at which it was found or given again, once it has been."""


class TrackedFrame:
    """The objects in one frame."""

    def __init__(
        self, picture: Picture, labels: Labels, numbers: list[int], lost: list[Loss]
    ) -> None:
        self._picture, self._numbers = picture, numbers
        self.index: int = picture.index
        self.frame: Frame = picture.frame
        self.labels = labels
        """An object's number at each pixel; 0 for the background."""
        self.lost = tuple(lost)
        """Of the objects that were in the frame before, and are not in this one."""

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
        """The object's pixels within its box."""
        return np.equal(self.labels[self._box_of(number).slices], number)

    def cut_out(self, number: int) -> NDArray[np.uint8]:
        """The object's box as RGBA. What is not the object is transparent black."""
        alpha = self.shape(number)[..., None]
        rgb = self._rgb[self._box_of(number).slices]
        return np.concatenate([rgb * alpha, alpha * np.uint8(255)], axis=-1)

    def macroblocks(self, number: int) -> NDArray[np.void]:
        """A record for each macroblock that the object touches.

        The fields are `row`, `column`, the object's `pixels` in it, and the vectors `forward` and
        `backward`: (dx, dy) as in a MacroblockMap, or NaN where there is none.
        """
        window = Window.over(self._box_of(number), MACROBLOCK)
        part = self.labels[window.pixels.slices] == number
        starts = (np.arange(0, length, MACROBLOCK) for length in part.shape)
        pixels = np.add.reduceat(np.add.reduceat(part, next(starts), 0, np.int32), next(starts), 1)
        rows, columns = np.nonzero(pixels)
        records = np.empty(len(rows), MACROBLOCK_RECORD)
        records["pixels"] = pixels[rows, columns]
        place = records["row"], records["column"] = rows + window.top, columns + window.left
        source = self._picture.coded or self._picture
        vectors = np.where(source.directions[place][..., None], source.vectors[place], np.nan)
        records["forward"], records["backward"] = vectors[:, 0], vectors[:, 1]
        return records

    def drawn(self) -> Frame:
        """The frame, with each object tinted and outlined in its colour."""
        from macroblock.tracking.drawing import with_objects

        return with_objects(self.frame, self.labels)

    @cached_property
    def _rgb(self) -> NDArray[np.uint8]:
        return self.frame.to_rgb()

    def _box_of(self, number: int) -> Box:
        for found in self.objects:
            if found.number == number:
                return found.box
        raise SettingError(f"frame {self.index} has no object {number!r}")

    def __repr__(self) -> str:
        return f"<TrackedFrame {self.index} with objects {self._numbers}>"


Upcoming: TypeAlias = Callable[[], Iterator[Picture]]
"""Gives the next few pictures, reading only as many as are asked for."""


class Follower(Protocol):
    def give(self, picture: Picture, labels: Labels, changed: Collection[int]) -> None:
        """These are the labels of the latest picture. The `changed` objects start anew or end."""

    def follow(self, picture: Picture, upcoming: Upcoming) -> tuple[Labels, dict[int, str]]:
        """The labels of the next picture, and why any object that they lack was lost."""
