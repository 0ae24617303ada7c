"""Turns an MPEG-1/2 source's own vectors into starting points for the H.264 encoder's search."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from macroblock.containers.source import Source
from macroblock.media.frame import Frame
from macroblock.media.macroblock_map import MacroblockMap
from macroblock.video.reading import macroblocks


def with_maps(
    frames: Iterable[Frame], source: Source, stream: int, threads: int | None
) -> Iterator[tuple[Frame, MacroblockMap | None]]:
    """Each frame of an MPEG-1/2 source, with its map unless it was scaled or turned.

    The source is read a second time for the maps, so a pipe or an open file gives none.
    """
    named = isinstance(source, str | os.PathLike) and Path(source).is_file()
    if not named and not isinstance(source, bytes | bytearray | memoryview):
        yield from ((frame, None) for frame in frames)
        return
    with macroblocks(source, threads, stream=stream) as maps:
        found = next(maps, None)
        for frame in frames:
            while found is not None and found.time < frame.time:
                found = next(maps, None)
            fits = found is not None and (found.height, found.width) == frame.y.shape
            yield frame, found if fits else None
