"""The method of Kim, Choi and Park, "Digital Surveillance System with Fast Detection of Moving
Object": macroblocks whose vectors agree in space and in time."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from macroblock import _core
from macroblock.detection.maps import MOST_HELD, BlockMap, Foreground
from macroblock.detection.results import Mask
from macroblock.media.macroblock_map import MacroblockMap

Vectors: TypeAlias = NDArray[np.complex64]
"""By macroblock, dx + dy * 1j: where it is found in an earlier picture. Zero if it is still."""

# The paper leaves these open.
LEAST_COSINE = 0.5
SHORTEST_VECTOR = 1.0
"""In pixels. Encoders use shorter ones to smooth noise."""
FLAT_ENERGY = 300.0
"""The AC energy of a macroblock's luma below which it is flat."""


@dataclass
class _Picture:
    map: BlockMap
    forward: Vectors
    backward: Vectors
    """Reversed, so that it points as a forward vector would."""
    intra: Mask

    @property
    def vectors(self) -> Vectors:
        return np.where(self.forward != 0, self.forward, self.backward)


class PublishedMethod:
    """Takes the maps of one size in display order. A B picture waits for its later anchor, and an
    I picture for the picture after it."""

    def __init__(self, gain: float, ignored: Mask) -> None:
        self._shortest, self._flat_energy = SHORTEST_VECTOR / gain, FLAT_ENERGY / gain
        self._ignored = ignored
        shape = len(ignored) // 2, len(ignored[0]) // 2
        self._energy = np.full(shape, np.inf, np.float32)
        self._anchor: Vectors = np.zeros(shape, np.complex64)
        self._before: Mask = np.zeros(shape, bool)
        self._held: list[_Picture] = []
        self._intra: list[_Picture] = []
        self._search: _core.MotionEstimator | None = None

    def push(self, found: BlockMap) -> list[Foreground]:
        picture = self._read(found)
        if found.picture_type == "B":
            self._held.append(picture)
            return self._release(self._anchor) if len(self._held) > MOST_HELD else []
        vectors = picture.vectors
        if found.picture_type != "P":  # it has none, so the picture before it lends its own
            vectors = self._held[-1].vectors if self._held else self._anchor
        results = self._release(vectors)
        if found.picture_type == "P":
            results += self._settle(picture, candidates(picture, self._anchor, vectors))
        else:
            results += self._settle(None, np.zeros(vectors.shape, bool))
            self._intra.append(picture)
        self._anchor = vectors
        return results

    def flush(self) -> list[Foreground]:
        return self._release(self._anchor) + self._settle(None, self._before)

    def _read(self, found: BlockMap) -> _Picture:
        if found.luma is not None:
            self._search = self._search or _core.MotionEstimator(
                method="hybrid", block=16, search_range=16, subpixel=1, threads=1
            )
            luma = np.pad(found.luma, [(0, -side % 16) for side in found.luma.shape], "edge")
            for vectors, *_ in self._search.push(luma):
                found.set_vectors(vectors)
        records = found.records
        vectors = records["vectors"][..., 0] + 1j * records["vectors"][..., 1]
        vectors[np.abs(vectors) < self._shortest] = 0
        intra = records["kind"] == MacroblockMap.INTRA
        return _Picture(found, vectors[..., 0], -vectors[..., 1], intra)

    def _release(self, later: Vectors) -> list[Foreground]:
        held, self._held = self._held, []
        return [r for b in held for r in self._settle(b, candidates(b, self._anchor, later))]

    def _settle(self, picture: _Picture | None, found: Mask) -> list[Foreground]:
        """The result for any I picture that waits, and then for this one."""
        waiting, self._intra = self._intra, []
        results = [self._finish(intra, self._before & found) for intra in waiting]
        if picture:
            results.append(self._finish(picture, found))
        if picture or waiting:
            self._before = found
        return results

    def _finish(self, picture: _Picture, found: Mask) -> Foreground:
        energy = picture.map.records["ac_energy"][..., :4].sum(axis=-1)
        np.copyto(self._energy, energy, where=picture.intra)
        mask = cleaned(found, self._energy < self._flat_energy)
        blocks = mask.repeat(2, 0).repeat(2, 1) & ~self._ignored
        mask &= blocks.reshape(len(mask), 2, -1, 2).any(axis=(1, 3))
        return picture.map, mask, blocks, _core.find_regions(blocks)


def candidates(picture: _Picture, earlier: Vectors, later: Vectors) -> Mask:
    """The macroblocks of a P or B picture that are intra, or pass the test in space and one other.

    `earlier` and `later` are the vectors of its references.
    """
    forward, backward, vectors = picture.forward, picture.backward, picture.vectors
    in_space = agree(vectors, _neighbours(vectors)).any(axis=0)
    in_time = agree(forward, _most_overlapped(earlier, forward))
    in_time |= agree(backward, _most_overlapped(later, -backward))
    passed: Mask = picture.intra | (in_space & (in_time | agree(forward, backward)))
    return passed


def agree(a: Vectors, b: Vectors) -> Mask:
    """Whether their cosine passes the threshold. A zero vector agrees with none."""
    product = a * b.conj()
    agreeing: Mask = product.real > LEAST_COSINE * np.abs(product)
    return agreeing


def cleaned(found: Mask, flat: Mask) -> Mask:
    """After the median filter, without flat regions, isolated holes or isolated hits."""
    mask = (_neighbours(found).sum(axis=0) + found >= 5) & ~flat
    around = _neighbours(mask)
    enclosed = around[[1, 3, 4, 6]].all(axis=0)
    kept: Mask = (mask & around.any(axis=0)) | enclosed
    return kept


def _neighbours(grid: NDArray[np.generic]) -> NDArray[Any]:
    """Eight grids, row by row around each cell; zero beyond the edges."""
    rows, columns = grid.shape
    padded = np.zeros((rows + 2, columns + 2), grid.dtype)
    padded[1:-1, 1:-1] = grid
    places = [(y, x) for y in range(3) for x in range(3) if (y, x) != (1, 1)]
    return np.stack([padded[y : y + rows, x : x + columns] for y, x in places])


def _most_overlapped(reference: Vectors, vectors: Vectors) -> Vectors:
    """The nearest macroblock to each prediction, which covers at least a quarter of it."""
    rows, columns = np.ogrid[: vectors.shape[0], : vectors.shape[1]]
    down, across = (np.rint(part / 16).astype(int) for part in (vectors.imag, vectors.real))
    found: Vectors = reference[
        (rows + down).clip(0, rows.size - 1), (columns + across).clip(0, columns.size - 1)
    ]
    return found
