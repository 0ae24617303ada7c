"""The frames that start a new shot."""

import os
from collections.abc import Iterable, Iterator
from typing import cast

from macroblock import _core
from macroblock.containers.source import Source
from macroblock.media.frame import Frame, Plane
from macroblock.video.motion import luma_planes
from macroblock.video.reading import read


def scene_cuts(
    source: Source | Iterable[Plane | Frame],
    threads: int | None = None,
    *,
    stream: int = 0,
    strict: bool = False,
) -> Iterator[int]:
    """The index of each frame that starts a new shot; never 0.

    `source` is any video, with the other arguments as for `read`, or a series of Frames or luma
    arrays. Pans, flashes, fades and dissolves are not cuts. A change of the frames' size is one.
    """
    if isinstance(source, str | bytes | bytearray | memoryview | os.PathLike) or hasattr(
        source, "read"
    ):
        source = read(cast(Source, source), threads, stream=stream, strict=strict)
    verdicts = starts_shot(luma_planes(source))
    return (index for index, cut in enumerate(verdicts) if cut)


def starts_shot(planes: Iterable[Plane]) -> Iterator[bool]:
    """A verdict on each frame, given once the three after it have been read."""
    detector = _core.CutDetector()
    for plane in planes:
        if (verdict := detector.push(plane)) is not None:
            yield verdict
    yield from detector.flush()
