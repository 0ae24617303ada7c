"""What the detector gives: a Detection for each frame, its objects, and the event it is in."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Mask: TypeAlias = NDArray[np.bool_]


class Box(NamedTuple):
    """A rectangle in pixels, measured from the picture's top left corner."""

    x: int
    y: int
    width: int
    height: int

    @property
    def area(self) -> int:
        return self.width * self.height


class MovingObject(NamedTuple):
    """One object in one frame."""

    id: int
    """A number from 1 that the object keeps from frame to frame. It is never reused."""
    box: Box
    velocity: tuple[float, float]
    """Pixels a second, to the right and down."""
    zones: tuple[str, ...] = ()


@dataclass(slots=True)
class Sighting:
    """One object's part in an event."""

    id: int
    start: float
    end: float
    box: Box
    """The object's box in the frame where it was largest."""
    zones: list[str] = field(default_factory=list)
    label: str | None = None
    """With labels, this is "person", "vehicle" or "animal" if the object was recognised."""
    confidence: float | None = None
    """The recogniser's mean confidence in the label, from 0 to 1, over the views that it saw."""
    class_name: str | None = None
    """The recogniser's finer class, such as "truck" or "dog"."""


@dataclass(slots=True, eq=False)
class Event:
    """A stretch of time in which something moved. It grows until it is `finished`."""

    id: int
    start: float
    """When its first object appeared, in seconds. That is before the event was raised."""
    end: float
    """The end of the last frame so far in which one of its objects was seen."""
    first_frame: int
    last_frame: int
    peak: "Detection" = field(repr=False)
    """The frame in which its objects cover the largest area, which suits a thumbnail."""
    objects: dict[int, Sighting] = field(default_factory=dict)
    finished: bool = False

    @property
    def duration(self) -> float:
        return self.end - self.start

    @property
    def zones(self) -> list[str]:
        return list(dict.fromkeys(zone for seen in self.objects.values() for zone in seen.zones))

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(seen.label for seen in self.objects.values() if seen.label))


@dataclass(slots=True, eq=False)
class Detection:
    """What moves in one frame."""

    index: int
    """The frame's number, from 0."""
    time: float
    size: tuple[int, int]
    """The frame's width and height."""
    mask: Mask = field(repr=False)
    """Which macroblocks move, by row and column."""
    blocks: Mask = field(repr=False)
    """Which 8x8 blocks move, by row and column."""
    objects: list[MovingObject]
    event: Event | None = None
    """The event that is in progress."""
    damaged: bool = False
