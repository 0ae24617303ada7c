"""The default method: the blocks that differ from a learnt background are the foreground."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

from macroblock import _core
from macroblock.detection.results import Mask
from macroblock.detection.settings import Settings
from macroblock.detection.zones import Polygon, Zones
from macroblock.media.frame import Frame
from macroblock.media.layout import with_chroma
from macroblock.media.macroblock_map import MacroblockMap, decoded_frame

Masks: TypeAlias = tuple[Mask, Mask, Sequence[Sequence[float]]]
"""The macroblocks that move, the 8x8 blocks that move, and a row for each `Region`."""


@dataclass(slots=True)
class Foreground:
    """What a method makes of one frame."""

    size: tuple[int, int]
    time: float
    duration: float
    damaged: bool
    masks: Masks | None
    """It is None if the frame was left out."""
    coded: _core.FrameInfo | None = None
    """What the pipeline's own decoder says of the frame."""

    @property
    def interlaced(self) -> bool:
        return self.coded is not None and self.coded.interlaced


class BackgroundMethod:
    """Takes frames and maps in display order. An MPEG B picture waits for its later anchor.

    A `Feed` gives packets straight to its `pipeline`. With `sampling`, most frames are left out
    while nothing moves.
    """

    def __init__(self, settings: Settings, period: float, *, sampling: bool) -> None:
        """`period` is the duration of a frame that states none."""
        self._period = period
        motion_mask = partial(_motion_mask, settings.ignore) if settings.ignore else None
        self.pipeline = _core.Pipeline(settings.gain, motion_mask, sampling=sampling)

    def push(self, item: Frame | MacroblockMap) -> list[Foreground]:
        if isinstance(item, MacroblockMap) and item.info.partitions:
            item = _frame_of(item)
        duration = item.duration or self._period
        if isinstance(item, Frame):
            planes = with_chroma(item, "420").planes
            damaged = item.damage is not None
            return _wrapped(self.pipeline.push_planes(planes, item.time, duration, damaged))
        info = item.info
        coding = info.picture_type, info.reference_distances, info.measured, info.first_field
        picture = (info.width, info.height), info.time, duration, item.damaged
        return _wrapped(self.pipeline.push_map(item.data, coding, picture))

    def flush(self) -> list[Foreground]:
        return _wrapped(self.pipeline.flush())


def _frame_of(block_map: MacroblockMap) -> Frame:
    return replace(decoded_frame(block_map), time=block_map.time, duration=block_map.duration)


def _wrapped(pulled: Iterable[tuple[Any, ...]]) -> list[Foreground]:
    return [Foreground(*fields) for fields in pulled]


def _motion_mask(ignore: Iterable[Polygon], size: tuple[int, int], shape: tuple[int, int]) -> Mask:
    return Zones({}, ignore, size, shape).ignored
