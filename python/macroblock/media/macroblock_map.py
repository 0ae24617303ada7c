"""What the stream says of each macroblock of a frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from macroblock import _core
from macroblock.media.frame import Frame, Plane
from macroblock.media.layout import with_chroma

RECORD = np.dtype(_core.MAP_RECORD_FIELDS)
KINDS = ("intra", "skipped", "predicted", "lost")
TABLE_COLUMNS = (
    "source", "w", "h", "src_x", "src_y", "dst_x", "dst_y", "motion_x", "motion_y", "motion_scale",
)  # fmt: skip


@dataclass(slots=True)
class MapInfo:
    """What a map says of its frame as a whole."""

    width: int
    height: int
    picture_type: str
    time: float
    duration: float
    reference_distances: tuple[int, int] = (1, 1)
    damage: str | None = None
    chroma: str = "420"
    measured: bool = False
    """Whether every block has its own mean and energy, and not those of its residual."""
    first_field: int | None = None
    """The parity of the first of two field pictures."""
    luma: Plane | None = None
    """The frame's luma, if its source has no vectors, for a caller that must search for them."""


class MacroblockMap:
    """Read-only arrays whose first two axes are the rows and columns of macroblocks.

    Most are views of one array of records, made when they are asked for.
    """

    __slots__ = ("data", "info")

    INTRA, SKIPPED, PREDICTED, LOST = range(4)
    """The values of `kind`."""
    FRAME, FIELD, HALVES, DUAL_PRIME = range(4)
    """The values of `prediction`; HALVES is 16x8."""

    def __init__(self, records: NDArray[np.uint8], info: MapInfo) -> None:
        self.data = records
        """The bytes of the records, by row and column."""
        self.info = info

    @property
    def records(self) -> NDArray[np.void]:
        """Every field of every macroblock, as a structured array."""
        # This costs a third as much as `view`.
        return np.ndarray(self.data.shape[:2], RECORD, self.data)

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns, _ = self.data.shape
        return rows, columns

    @property
    def vectors(self) -> NDArray[np.float32]:
        """[row, column, direction, (dx, dy)]: where the block is found, in pixels.

        Direction 0 is forward and 1 backward. A macroblock with two vectors in a direction has
        their mean, and one with none has 0.
        """
        return self._field("vectors")

    @property
    def part_vectors(self) -> NDArray[np.int16]:
        """[row, column, direction, part, (dx, dy)], in half pixels of the frame."""
        return self._field("part_vectors")

    @property
    def directions(self) -> NDArray[np.bool_]:
        """[row, column, direction]: whether it is predicted from there."""
        flags = self._field("directions")[..., None]
        return np.unpackbits(flags, axis=-1, count=2, bitorder="little").view(np.bool_)

    @property
    def kind(self) -> NDArray[np.uint8]:
        return self._field("kind")

    @property
    def intra(self) -> NDArray[np.bool_]:
        return np.equal(self.kind, self.INTRA)

    @property
    def skipped(self) -> NDArray[np.bool_]:
        return np.equal(self.kind, self.SKIPPED)

    @property
    def predicted(self) -> NDArray[np.bool_]:
        return np.equal(self.kind, self.PREDICTED)

    @property
    def prediction(self) -> NDArray[np.uint8]:
        return self._field("prediction")

    @property
    def field_prediction(self) -> NDArray[np.bool_]:
        return np.not_equal(self.prediction, self.FRAME)

    @property
    def field_dct(self) -> NDArray[np.bool_]:
        return self._field("field_dct").view(np.bool_)

    @property
    def quantiser(self) -> NDArray[np.uint8]:
        """The standard's quantiser_scale, 1 to 112: twice `qscale`."""
        return self._field("quantiser")

    @property
    def bits(self) -> NDArray[np.uint16]:
        return self._field("bits")

    @property
    def coded_blocks(self) -> NDArray[np.uint8]:
        """Bit n is set if block n has coefficients."""
        return self._field("coded_blocks")

    @property
    def dc(self) -> NDArray[np.float32]:
        """[row, column, block]: each block's mean; of the residual, unless it is intra.

        The blocks are four of luma, Cb and Cr, then in 4:2:2 the lower Cb and Cr.
        """
        return self._field("dc")[..., : self._blocks]

    @property
    def ac_energy(self) -> NDArray[np.float32]:
        """[row, column, block]: each block's sum of squared AC coefficients."""
        return self._field("ac_energy")[..., : self._blocks]

    @property
    def reference_distances(self) -> tuple[int, int]:
        """Frames back to the forward reference and on to the backward one; 0 for none."""
        return self.info.reference_distances

    @property
    def width(self) -> int:
        """The frame's width in pixels."""
        return self.info.width

    @property
    def height(self) -> int:
        return self.info.height

    @property
    def picture_type(self) -> str:
        return self.info.picture_type

    @property
    def time(self) -> float:
        return self.info.time

    @time.setter
    def time(self, time: float) -> None:
        self.info.time = time

    @property
    def duration(self) -> float:
        return self.info.duration

    @property
    def damage(self) -> str | None:
        return self.info.damage

    @property
    def damaged(self) -> bool:
        return self.info.damage is not None

    def to_table(self) -> NDArray[np.int32]:
        """A row for each vector, as FFmpeg's vector export and mv-extractor give them.

        The columns are source (-1 past, 1 future), w, h, src_x, src_y, dst_x, dst_y, motion_x,
        motion_y and motion_scale. Positions are those of block centres.
        """
        split = np.isin(self.prediction, (self.FIELD, self.HALVES))
        parts = np.stack([np.ones_like(split), split], axis=-1)
        present = self.directions[:, :, :, None] & parts[:, :, None, :]
        row, column, direction, part = np.nonzero(present)
        halved = split[row, column]
        table = np.empty((len(row), len(TABLE_COLUMNS)), np.int32)
        table[:, 0] = 2 * direction - 1
        table[:, 1] = 16
        table[:, 2] = np.where(halved, 8, 16)
        table[:, 5] = 16 * column + 8
        table[:, 6] = 16 * row + np.where(halved, 4 + 8 * part, 8)
        table[:, 7:9] = self.part_vectors[present]
        table[:, 9] = 2
        table[:, 3:5] = table[:, 5:7] + np.trunc(table[:, 7:9] / 2)
        return table

    @property
    def _blocks(self) -> int:
        return 6 if self.info.chroma == "420" else 8

    def _field(self, name: str) -> NDArray[Any]:
        return self.records[name]

    def __repr__(self) -> str:
        rows, columns = self.shape
        return f"<MacroblockMap {columns}x{rows} {self.picture_type} at {self.time:.3f} s>"


def measure_frame(frame: Frame, time: float) -> MacroblockMap:
    """A map with the mean and the energy of each block of an uncoded frame, and no vectors."""
    info = MapInfo(frame.width, frame.height, "I", time, frame.duration)
    info.damage = frame.damage
    info.measured = True
    info.luma = frame.y
    return MacroblockMap(_core.measure_blocks(*with_chroma(frame, "420").planes, None), info)


def set_vectors(measured: MacroblockMap, vectors: NDArray[np.float32]) -> None:
    """Gives a measured map its vectors into the frame before. NaN marks an intra macroblock."""
    known = ~np.isnan(vectors[..., 0])
    records = measured.records
    records["vectors"][:, :, 0] = np.where(known[..., None], vectors, 0)
    records["directions"] = known
    records["kind"] = known * MacroblockMap.PREDICTED
    measured.info.picture_type = "P" if known.any() else "I"
    measured.info.luma = None
