"""The frames that start a new shot."""

import os
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import cast

from macroblock import _core
from macroblock.containers.source import Source
from macroblock.errors import SettingError
from macroblock.media.frame import Frame, Plane
from macroblock.video.motion import luma_planes
from macroblock.video.reading import read


def scene_cuts(
    source: Source | Iterable[Plane | Frame],
    threads: int | None = None,
    *,
    stream: int = 0,
    strict: bool = False,
    start: float | None = None,
    end: float | None = None,
    sensitivity: float = 0.5,
) -> Iterator[int]:
    """The index of each frame that starts a new shot; never 0.

    `source` is any video, with the other arguments as for `read`, or a series of Frames or luma
    arrays. Pans, flashes, fades and dissolves are not cuts. A change of the frames' size is one.
    A higher `sensitivity`, from 0 to 1, finds more cuts. Indices count from the first frame read.
    """
    if not isinstance(sensitivity, Real) or not 0 <= sensitivity <= 1:
        raise SettingError(f"sensitivity is {sensitivity!r}; it must be a number from 0 to 1")
    if isinstance(source, str | bytes | bytearray | memoryview | os.PathLike) or hasattr(
        source, "read"
    ):
        source = read(
            cast(Source, source), threads, stream=stream, strict=strict, start=start, end=end
        )
    verdicts = starts_shot(luma_planes(source), sensitivity)
    return (index for index, cut in enumerate(verdicts) if cut)


def starts_shot(planes: Iterable[Plane], sensitivity: float) -> Iterator[bool]:
    """A verdict on each frame, given once the three after it have been read."""
    detector = _core.CutDetector(sensitivity=sensitivity)
    for plane in planes:
        if (verdict := detector.push(plane)) is not None:
            yield verdict
    yield from detector.flush()
