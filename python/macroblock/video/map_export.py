"""Writes macroblock maps as NumPy archives and as CSV, in bounded memory."""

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

_ARRAYS = (
    "vectors", "part_vectors", "directions", "kind", "prediction", "field_dct", "quantiser", "bits",
    "coded_blocks", "dc", "ac_energy", "reference_distances", "picture_type", "time", "damaged",
)  # fmt: skip
_MACROBLOCK_COLUMNS = (
    "row", "column", "kind", "prediction", "quantiser", "bits",
    "forward_dx", "forward_dy", "backward_dx", "backward_dy",
)  # fmt: skip


def arrays_of(macroblocks: MacroblockMap) -> dict[str, ArrayLike]:
    return {name: getattr(macroblocks, name) for name in _ARRAYS}


def write_npz(file: IO[bytes], frames: Iterable[Mapping[str, ArrayLike]]) -> None:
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
    kinds, predictions = np.array(KINDS), np.array(["frame", "field", "16x8", "dual-prime"])
    for index, found in enumerate(maps):
        columns = [
            *np.indices(found.shape),
            kinds[found.kind],
            np.where(found.directions.any(axis=-1), predictions[found.prediction], ""),
            found.quantiser,
            found.bits,
            *np.moveaxis(found.vectors.reshape(*found.shape, 4), -1, 0),
        ]
        row = f"{index},{found.time:.6f},{found.picture_type},%d,%d,%s,%s,%d,%d,%g,%g,%g,%g\n"
        cells = zip(*(column.ravel().tolist() for column in columns), strict=True)
        file.write("".join(row % values for values in cells).encode())
