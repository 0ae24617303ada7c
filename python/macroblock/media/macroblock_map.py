"""What the stream says of each macroblock of a frame."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from macroblock import _core
from macroblock.errors import UnsupportedError
from macroblock.media.frame import Frame, Plane
from macroblock.media.layout import Orientation, with_chroma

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
    partitions: _core.PartitionMap | None = None
    """What H.264 says beyond the records."""
    frame: Frame | None = None


class MacroblockMap:
    """Read-only arrays whose first two axes are the rows and columns of macroblocks.

    Most are views of one array of records. Those named `block_...`, and `partition_sizes`, have a
    row and a column for each 4x4 block instead. They are made anew each time, so keep the result.
    """

    __slots__ = ("_data", "info")

    INTRA, SKIPPED, PREDICTED, LOST = range(4)
    """The values of `kind`."""
    FRAME, FIELD, HALVES, DUAL_PRIME = range(4)
    """The values of `prediction`; HALVES is 16x8. H.264 has only FRAME and FIELD."""
    TYPES = (
        "intra4x4", "intra8x8", "intra16x16", "pcm", "skip", "direct",
        "inter16x16", "inter16x8", "inter8x16", "inter8x8", "lost",
    )  # fmt: skip
    """The name of each value of `types`."""

    def __init__(self, records: NDArray[np.uint8], info: MapInfo) -> None:
        self._data = records
        self.info = info

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.data, self.info)

    @property
    def data(self) -> NDArray[np.uint8]:
        """The bytes of the records, by row and column."""
        # A reader of vectors does not pay for residuals: they are measured when first asked for.
        self._data = _core.with_residuals(self._data)
        return self._data

    @data.setter
    def data(self, records: NDArray[np.uint8]) -> None:
        self._data = records

    @property
    def records(self) -> NDArray[np.void]:
        """Every field of every macroblock, as a structured array."""
        return _as_records(self.data)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and of columns of macroblocks."""
        rows, columns, _ = self._data.shape
        return rows, columns

    @property
    def vectors(self) -> NDArray[np.float32]:
        """[row, column, direction, (dx, dy)]: where the block is found, in pixels.

        Direction 0 is forward and 1 backward; in H.264 they are list 0 and list 1. A macroblock
        with several vectors in a direction has their mean by area, and one with none has 0.
        """
        return self._field("vectors")

    @property
    def part_vectors(self) -> NDArray[np.int16]:
        """[row, column, direction, part, (dx, dy)], in half pixels of the frame.

        The parts are the two fields, or the upper and the lower half. H.264's are the halves'
        means, rounded towards zero; `block_vectors` has them exactly.
        """
        return self._field("part_vectors")

    @property
    def directions(self) -> NDArray[np.bool_]:
        """[row, column, direction]: whether it is predicted from there."""
        flags = self._field("directions")[..., None]
        return np.unpackbits(flags, axis=-1, count=2, bitorder="little").view(np.bool_)

    @property
    def kind(self) -> NDArray[np.uint8]:
        """INTRA, SKIPPED, PREDICTED, or LOST to damage."""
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
        """FRAME, FIELD, HALVES (16x8) or DUAL_PRIME."""
        return self._field("prediction")

    @property
    def field_prediction(self) -> NDArray[np.bool_]:
        return np.not_equal(self.prediction, self.FRAME)

    @property
    def field_dct(self) -> NDArray[np.bool_]:
        """Whether its luma blocks are transformed field by field."""
        return self._field("field_dct").view(np.bool_)

    @property
    def quantiser(self) -> NDArray[np.uint8]:
        """In MPEG-1/2, quantiser_scale, 1 to 112: twice `qscale`. In H.264, QP, 0 to 51."""
        return self._field("quantiser")

    @property
    def bits(self) -> NDArray[np.uint16]:
        """The bits that each macroblock took."""
        return self._field("bits")

    @property
    def coded_blocks(self) -> NDArray[np.uint8]:
        """Bit n is set if block n has coefficients."""
        return self._field("coded_blocks")

    @property
    def dc(self) -> NDArray[np.float32]:
        """[row, column, block]: the mean of what is added to each 8x8 block's prediction.

        That is the block's own mean in an intra macroblock of MPEG-1/2, and in a PCM one. H.264
        predicts its other intra blocks from their neighbours, so they have the mean of a residual.
        The blocks are four of luma, Cb and Cr, then in 4:2:2 the lower Cb and Cr.
        """
        return self.records["dc"][..., : self._blocks]

    @property
    def ac_energy(self) -> NDArray[np.float32]:
        """[row, column, block]: the sum of the squared differences from `dc` in each block."""
        return self.records["ac_energy"][..., : self._blocks]

    @property
    def reference_distances(self) -> tuple[int, int]:
        """Frames back to the forward reference and on to the backward one; 0 for none.

        An H.264 frame can have many references. These are the nearest, and `block_distances` has
        each block's own.
        """
        return self.info.reference_distances

    @property
    def velocities(self) -> NDArray[np.float32]:
        """[row, column, (dx, dy)]: the pixels that its content moves from one frame to the next.

        It is the mean of its vectors, each divided by its reference's distance, or NaN for none.
        """
        if self.info.partitions:
            return self.info.partitions.velocities()
        back, ahead = (max(1, distance) for distance in self.reference_distances)
        total = self.vectors[:, :, 1] / ahead - self.vectors[:, :, 0] / back
        count = self.directions.sum(axis=-1, keepdims=True, dtype=np.float32)
        return np.divide(total, np.where(count, count, np.nan), dtype=np.float32)

    @property
    def block_vectors(self) -> NDArray[np.float32]:
        """As `vectors`, for each 4x4 block. In MPEG-1/2 they are the macroblock's."""
        partitions = self.info.partitions
        return partitions.block_vectors() if partitions else _for_each_block(self.vectors)

    @property
    def block_directions(self) -> NDArray[np.bool_]:
        """As `directions`, for each 4x4 block."""
        partitions = self.info.partitions
        return partitions.block_directions() if partitions else _for_each_block(self.directions)

    @property
    def block_distances(self) -> NDArray[np.int16]:
        """[row, column, direction]: how many frames later each 4x4 block's reference is shown.

        It is negative for the past. It is 0 for an unused direction, for a reference that the
        stream lacks, and in H.264 for the frame's own first field.
        """
        if self.info.partitions:
            return self.info.partitions.block_distances()
        back, ahead = self.reference_distances
        distances = np.clip([-back, ahead], -32767, 32767).astype(np.int16)
        return _for_each_block(self.directions * distances)

    @property
    def types(self) -> NDArray[np.uint8]:
        """Each macroblock's type, as an index into TYPES. Only H.264 has it."""
        return self._partitions("types").types()

    @property
    def transform_8x8(self) -> NDArray[np.bool_]:
        """Whether its luma has the 8x8 transform, and not the 4x4 one. Only H.264 has it."""
        return self._partitions("transform_8x8").transforms_8x8()

    @property
    def partition_sizes(self) -> NDArray[np.uint8]:
        """[row, column, (width, height)]: the partition that holds each 4x4 block; 0 if intra.

        Direct prediction is given the largest partitions that hold its motion. Only H.264 has it.
        """
        return self._partitions("partition_sizes").partition_sizes()

    @property
    def origin(self) -> tuple[int, int]:
        """The (x, y) of the frame's first pixel in the map. H.264 can crop the left and the top."""
        return self.info.partitions.crop_origin if self.info.partitions else (0, 0)

    @property
    def frame(self) -> Frame | None:
        """The decoded frame, if `macroblocks` was asked for `pixels`."""
        return self.info.frame

    @property
    def width(self) -> int:
        """The frame's width in pixels."""
        return self.info.width

    @property
    def height(self) -> int:
        """The frame's height in pixels."""
        return self.info.height

    @property
    def picture_type(self) -> str:
        return self.info.picture_type

    @property
    def time(self) -> float:
        """Seconds from the start of the stream."""
        return self.info.time

    @time.setter
    def time(self, time: float) -> None:
        self.info.time = time
        if self.info.frame:
            self.info.frame.time = time

    @property
    def duration(self) -> float:
        return self.info.duration

    @duration.setter
    def duration(self, duration: float) -> None:
        self.info.duration = duration
        if self.info.frame:
            self.info.frame.duration = duration

    @property
    def damage(self) -> str | None:
        """Where and why part of the frame was concealed, or None."""
        return self.info.damage

    @property
    def damaged(self) -> bool:
        return self.info.damage is not None

    def to_table(self) -> NDArray[np.int32]:
        """A row for each vector, as FFmpeg's vector export and mv-extractor give them.

        The columns are source (-1 past, 1 future), w, h, src_x, src_y, dst_x, dst_y, motion_x,
        motion_y and motion_scale. Positions are those of block centres.

        In H.264, source is the list, and a list that a partition does not use has no row. As in
        FFmpeg, an 8x8 block with smaller partitions has the vector of the first.
        """
        if self.info.partitions:
            return self.info.partitions.vector_table()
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

    def _partitions(self, wanted: str) -> _core.PartitionMap:
        if self.info.partitions is None:
            raise UnsupportedError(f"only the map of an H.264 frame has {wanted}")
        return self.info.partitions

    def _field(self, name: str) -> NDArray[Any]:
        """Returns any field but the two that describe the residual."""
        return _as_records(self._data)[name]

    def __repr__(self) -> str:
        rows, columns = self.shape
        return f"<MacroblockMap {columns}x{rows} {self.picture_type} at {self.time:.3f} s>"


def _as_records(data: NDArray[np.uint8]) -> NDArray[np.void]:
    # This costs a third as much as `view`.
    return np.ndarray(data.shape[:2], RECORD, data)


def _for_each_block(array: NDArray[Any]) -> NDArray[Any]:
    return array.repeat(4, axis=0).repeat(4, axis=1)


def measure_frame(frame: Frame, time: float) -> MacroblockMap:
    """A map with the mean and the energy of each block of an uncoded frame, and no vectors."""
    info = MapInfo(frame.width, frame.height, "I", time, frame.duration)
    info.damage = frame.damage
    info.measured = True
    info.luma = frame.y
    return MacroblockMap(_core.measure_blocks(*with_chroma(frame, "420").planes, None), info)


def decoded_frame(block_map: MacroblockMap) -> Frame:
    """Returns the frame of an H.264 map. Raises UnsupportedError if it was read without."""
    if block_map.frame is None:
        raise UnsupportedError(
            "an H.264 map does not say what its picture shows; read it with pixels=True"
        )
    return block_map.frame


def measure_decoded(block_map: MacroblockMap) -> MacroblockMap:
    """A map with the mean and the energy of each block of its frame, and with its own vectors."""
    planes = decoded_frame(block_map).planes
    info = replace(block_map.info, measured=True, first_field=None, partitions=None, frame=None)
    measured = MacroblockMap(_core.measure_blocks(*planes, None), info)
    rows, columns = measured.shape
    left, top = (pixels // 16 for pixels in block_map.origin)
    coded = block_map.records[top : top + rows, left : left + columns]
    records = measured.records
    records["vectors"] = coded["vectors"]
    records["directions"] = coded["directions"]
    records["kind"] = (coded["directions"] != 0) * np.uint8(MacroblockMap.PREDICTED)
    return measured


def set_vectors(measured: MacroblockMap, vectors: NDArray[np.float32]) -> None:
    """Gives a measured map its vectors into the frame before. NaN marks an intra macroblock."""
    known = ~np.isnan(vectors[..., 0])
    records = measured.records
    records["vectors"][:, :, 0] = np.where(known[..., None], vectors, 0)
    records["directions"] = known
    records["kind"] = known * MacroblockMap.PREDICTED
    measured.info.picture_type = "P" if known.any() else "I"
    measured.info.luma = None


def turn_upright(block_map: MacroblockMap, frame: Frame, turn: Orientation) -> None:
    """Measures the upright frame, and turns the stored picture's vectors to suit it."""
    frame = turn.apply(frame)
    stored = turn.view(block_map.records)
    block_map.data = _core.measure_blocks(*with_chroma(frame, "420").planes, None)
    block_map.info.width = frame.width
    block_map.info.height = frame.height
    if block_map.info.luma is not None:
        block_map.info.luma = frame.y
    vectors = stored["vectors"][..., ::-1] if turn.transpose else stored["vectors"]
    block_map.records["vectors"] = vectors * (turn.column_step, turn.row_step)
    for name in ("kind", "directions"):
        block_map.records[name] = stored[name]
