"""Writes macroblock maps and estimated motion as NumPy archives and as CSV, in bounded memory."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from macroblock.errors import UnsupportedError
from macroblock.media.macroblock_map import KINDS, TABLE_COLUMNS, MacroblockMap
from macroblock.video.motion import MotionField

_MOTION_ARRAYS = ("vectors", "costs", "block_sizes", "trials")
_MAP_ARRAYS = (
    "vectors", "part_vectors", "directions", "kind", "prediction", "field_dct", "quantiser", "bits",
    "coded_blocks", "dc", "ac_energy", "reference_distances", "picture_type", "time", "damaged",
)  # fmt: skip
_PARTITION_ARRAYS = (
    "types", "transform_8x8", "partition_sizes", "block_vectors", "block_directions",
    "block_distances",
)  # fmt: skip
_MACROBLOCK_COLUMNS = (
    "row", "column", "kind", "prediction", "quantiser", "bits",
    "forward_dx", "forward_dy", "backward_dx", "backward_dy",
)  # fmt: skip


def write_map_npz(file: IO[bytes], maps: Iterable[MacroblockMap]) -> None:
    _write_npz(file, map(_arrays_of, maps))


def _arrays_of(block_map: MacroblockMap) -> dict[str, ArrayLike]:
    names = _MAP_ARRAYS + (_PARTITION_ARRAYS if block_map.info.partitions else ())
    return {name: getattr(block_map, name) for name in names}


def write_motion_npz(file: IO[bytes], fields: Iterable[MotionField]) -> None:
    """Frames count from 0, and frame 0 has no motion."""
    frames = (
        {"frame": index, **{name: getattr(field, name) for name in _MOTION_ARRAYS}}
        for index, field in enumerate(fields, 1)
    )
    _write_npz(file, frames)


def _write_npz(file: IO[bytes], frames: Iterable[Mapping[str, ArrayLike]]) -> None:
    """One array for each name, whose first axis is the frames."""
    with ExitStack() as stack:
        spools: dict[str, tuple[IO[bytes], NDArray[Any]]] = {}
        count = 0
        for arrays in frames:
            for name, value in arrays.items():
                array = np.asarray(value)
                if name not in spools:
                    spools[name] = stack.enter_context(tempfile.TemporaryFile()), array
                spool, first = spools[name]
                if array.shape != first.shape:
                    raise UnsupportedError(
                        f"the picture's size or format changes at frame {count}, "
                        "and an .npz file holds only one; .csv takes any"
                    )
                spool.write(array.astype(first.dtype, copy=False).tobytes())
            count += 1
        archive = stack.enter_context(
            zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
        )
        for name, (spool, first) in spools.items():
            header = {
                "descr": first.dtype.str,
                "fortran_order": False,
                "shape": (count, *first.shape),
            }
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, header)
                spool.seek(0)
                shutil.copyfileobj(spool, member)


def write_vector_table(file: IO[bytes], maps: Iterable[MacroblockMap]) -> None:
    """A row for each vector: the frame's number, then FFmpeg's ten columns."""
    file.write(",".join(("frame", *TABLE_COLUMNS)).encode() + b"\n")
    for index, macroblocks in enumerate(maps):
        table = macroblocks.to_table()
        row = f"{index}{',%d' * len(TABLE_COLUMNS)}\n"
        file.write((row * len(table) % tuple(table.ravel().tolist())).encode())


def write_macroblock_table(file: IO[bytes], maps: Iterable[MacroblockMap]) -> None:
    """A row for each macroblock."""
    file.write(",".join(("frame", "time", "type", *_MACROBLOCK_COLUMNS)).encode() + b"\n")
    kinds = np.array(KINDS)
    predictions = np.array(["frame", "field", "16x8", "dual-prime"])
    for index, block_map in enumerate(maps):
        columns = [
            *np.indices(block_map.shape),
            kinds[block_map.kind],
            np.where(block_map.directions.any(axis=-1), predictions[block_map.prediction], ""),
            block_map.quantiser,
            block_map.bits,
            *np.moveaxis(block_map.vectors.reshape(*block_map.shape, 4), -1, 0),
        ]
        frame = f"{index},{block_map.time:.6f},{block_map.picture_type}"
        row = f"{frame},%d,%d,%s,%s,%d,%d,%g,%g,%g,%g\n"
        cells = zip(*(column.ravel().tolist() for column in columns), strict=True)
        file.write("".join(row % values for values in cells).encode())


def write_motion_table(file: IO[bytes], fields: Iterable[MotionField]) -> None:
    """A row for each block, whose top left corner is at x and y."""
    file.write(b"frame,x,y,dx,dy,cost,block_size\n")
    for index, field in enumerate(fields, 1):
        y, x = np.indices(field.costs.shape) * field.block
        table = np.dstack([x, y, field.vectors, field.costs, field.block_sizes])
        rows = f"{index},%d,%d,%g,%g,%d,%d\n" * field.costs.size
        file.write((rows % tuple(table.ravel().tolist())).encode())
