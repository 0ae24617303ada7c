"""One kind of map for every source: an MPEG-1/2 stream's own, or one measured on a frame."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from macroblock import _core
from macroblock.detection.results import Mask
from macroblock.media.frame import Frame, Plane
from macroblock.media.layout import with_chroma
from macroblock.media.macroblock_map import RECORD, MacroblockMap

Region: TypeAlias = tuple[float, float, float, float, int, float, float, float, float, float, float]
"""As the extension gives it: four edges, a count of blocks, a velocity, a novelty and a colour."""

# No more B pictures than this wait for the picture after them.
MOST_HELD = 32


@dataclass(slots=True)
class BlockMap:
    data: NDArray[np.uint8]
    """The bytes of a MacroblockMap's records."""
    size: tuple[int, int]
    picture_type: str
    time: float
    duration: float
    distances: tuple[int, int] = (1, 1)
    measured: bool = True
    """Whether every block has its own mean and energy, and not its residual's."""
    first_field: int | None = None
    """The parity of the first of two field pictures."""
    damaged: bool = False
    luma: Plane | None = None
    """Given where the source has no vectors, for a method that must search for them."""

    @property
    def records(self) -> NDArray[np.void]:
        return np.ndarray(self.data.shape[:2], RECORD, self.data)

    def set_vectors(self, vectors: NDArray[np.float32]) -> None:
        """Takes vectors into the frame before, with NaN for an intra macroblock."""
        records, known = self.records, ~np.isnan(vectors[..., 0])
        records["vectors"][:, :, 0] = np.where(known[..., None], vectors, 0)
        records["directions"], records["kind"] = known, known * MacroblockMap.PREDICTED
        self.picture_type, self.luma = "P" if known.any() else "I", None


Foreground: TypeAlias = tuple[BlockMap, Mask, Mask, list[Region]]
"""What a method makes of a map: its macroblocks that move, its blocks, and their regions."""


def from_stream(found: MacroblockMap) -> BlockMap:
    info = found._info
    sequence = info.sequence
    return BlockMap(
        found._bytes,
        (sequence.width, sequence.height),
        info.picture_type,
        info.time,
        info.duration,
        info.reference_distances,
        False,
        int(not info.top_field_first) if info.field_pictures else None,
        info.damage is not None,
    )


def from_frame(frame: Frame, time: float) -> BlockMap:
    data = _core.measure_blocks(*with_chroma(frame, "420").planes, None)
    size = frame.width, frame.height
    return BlockMap(data, size, "I", time, frame.duration, damaged=frame.damaged, luma=frame.y)
