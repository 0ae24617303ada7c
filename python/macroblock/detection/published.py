"""The method of Kim, Choi and Park, "Digital Surveillance System with Fast Detection of Moving
Object": macroblocks whose vectors agree in space and in time."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from macroblock import _core
from macroblock.detection.background import Foreground
from macroblock.detection.results import Mask
from macroblock.detection.settings import Settings
from macroblock.detection.zones import Zones
from macroblock.media.frame import Frame
from macroblock.media.macroblock_map import (
    MacroblockMap,
    measure_decoded,
    measure_frame,
    set_vectors,
)

Vectors: TypeAlias = NDArray[np.complex64]
"""By macroblock, dx + dy * 1j: where it is found in an earlier picture. Zero if it is still."""

# At most this many B pictures wait for the anchor after them.
MAX_HELD = 32
# The paper leaves these thresholds open.
MIN_COSINE = 0.5
MIN_VECTOR = 1.0
"""Encoders use vectors shorter than this, in pixels, to smooth noise."""
FLAT_ENERGY = 300.0
"""The AC energy of a macroblock's luma below which it is flat."""


@dataclass
class _VectorField:
    map: MacroblockMap
    forward: Vectors
    backward: Vectors
    """The backward vectors, reversed so that they point as forward ones would."""
    intra: Mask

    @property
    def vectors(self) -> Vectors:
        return np.where(self.forward != 0, self.forward, self.backward)


class PublishedMethod:
    """Takes frames and maps in display order."""

    pipeline = None
    """It needs maps, so the extension's pipeline cannot decode for it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._geometry: tuple[int, ...] = ()
        self._classifier: VectorClassifier | None = None

    def push(self, item: Frame | MacroblockMap) -> list[Foreground]:
        if isinstance(item, Frame):
            item = measure_frame(item, item.time)
        elif item.info.partitions:
            item = measure_decoded(item)
        earlier = []
        size = item.width, item.height
        rows, columns = item.shape
        if self._classifier is None or self._geometry != (*size, rows, columns):
            zones = Zones({}, self._settings.ignore, size, (2 * rows, 2 * columns))
            earlier = self.flush()
            self._classifier = VectorClassifier(self._settings.gain, zones.ignored)
            self._geometry = *size, rows, columns
        return earlier + self._classifier.push(item)

    def flush(self) -> list[Foreground]:
        return self._classifier.flush() if self._classifier else []


class VectorClassifier:
    """Takes the maps of one size in display order. A B picture waits for its later anchor, and an
    I picture for the picture after it."""

    def __init__(self, gain: float, ignored: Mask) -> None:
        self._min_vector = MIN_VECTOR / gain
        self._flat_energy = FLAT_ENERGY / gain
        self._ignored = ignored
        shape = len(ignored) // 2, len(ignored[0]) // 2
        self._energy = np.full(shape, np.inf, np.float32)
        self._anchor: Vectors = np.zeros(shape, np.complex64)
        self._previous_candidates: Mask = np.zeros(shape, bool)
        self._held: list[_VectorField] = []
        self._held_intra: list[_VectorField] = []
        self._search: _core.MotionEstimator | None = None

    def push(self, block_map: MacroblockMap) -> list[Foreground]:
        picture = self._read(block_map)
        if block_map.picture_type == "B":
            self._held.append(picture)
            return self._release(self._anchor) if len(self._held) > MAX_HELD else []
        vectors = picture.vectors
        if block_map.picture_type != "P":  # An I picture takes the vectors of the picture before.
            vectors = self._held[-1].vectors if self._held else self._anchor
        results = self._release(vectors)
        if block_map.picture_type == "P":
            results += self._emit(picture, candidates(picture, self._anchor, vectors))
        else:
            results += self._emit(None, np.zeros(vectors.shape, bool))
            self._held_intra.append(picture)
        self._anchor = vectors
        return results

    def flush(self) -> list[Foreground]:
        return self._release(self._anchor) + self._emit(None, self._previous_candidates)

    def _read(self, block_map: MacroblockMap) -> _VectorField:
        if (luma := block_map.info.luma) is not None:
            self._search = self._search or _core.MotionEstimator(
                method="hybrid", block=16, search_range=16, subpixel=1, threads=1
            )
            luma = np.pad(luma, [(0, -side % 16) for side in luma.shape], "edge")
            for vectors, *_ in self._search.push(luma):
                set_vectors(block_map, vectors)
        records = block_map.records
        vectors = records["vectors"][..., 0] + 1j * records["vectors"][..., 1]
        vectors[np.abs(vectors) < self._min_vector] = 0
        intra = records["kind"] == MacroblockMap.INTRA
        return _VectorField(block_map, vectors[..., 0], -vectors[..., 1], intra)

    def _release(self, later: Vectors) -> list[Foreground]:
        results = []
        for picture in self._held:
            results += self._emit(picture, candidates(picture, self._anchor, later))
        self._held = []
        return results

    def _emit(self, picture: _VectorField | None, moving: Mask) -> list[Foreground]:
        """Returns the result for any I picture that is held, and then for `picture`."""
        waiting = self._held_intra
        self._held_intra = []
        results = [self._finish(intra, self._previous_candidates & moving) for intra in waiting]
        if picture:
            results.append(self._finish(picture, moving))
        if picture or waiting:
            self._previous_candidates = moving
        return results

    def _finish(self, picture: _VectorField, moving: Mask) -> Foreground:
        energy = picture.map.records["ac_energy"][..., :4].sum(axis=-1)
        np.copyto(self._energy, energy, where=picture.intra)
        mask = cleaned(moving, self._energy < self._flat_energy)
        blocks = mask.repeat(2, 0).repeat(2, 1) & ~self._ignored
        mask &= blocks.reshape(len(mask), 2, -1, 2).any(axis=(1, 3))
        info = picture.map.info
        masks = mask, blocks, _core.find_regions(blocks)
        size = info.width, info.height
        return Foreground(size, info.time, info.duration, picture.map.damaged, masks)


def candidates(picture: _VectorField, earlier: Vectors, later: Vectors) -> Mask:
    """Finds the macroblocks that are intra, or that pass the spatial test and one other.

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
    agreeing: Mask = product.real > MIN_COSINE * np.abs(product)
    return agreeing


def cleaned(moving: Mask, flat: Mask) -> Mask:
    """Applies a median filter, and removes flat regions, isolated holes and isolated hits."""
    mask = (_neighbours(moving).sum(axis=0) + moving >= 5) & ~flat
    around = _neighbours(mask)
    enclosed = around[[1, 3, 4, 6]].all(axis=0)  # Above, left, right and below.
    kept: Mask = (mask & around.any(axis=0)) | enclosed
    return kept


def _neighbours(grid: NDArray[np.generic]) -> NDArray[Any]:
    """Stacks each cell's eight neighbours, in raster order. Beyond the edges they are zero."""
    rows, columns = grid.shape
    padded = np.zeros((rows + 2, columns + 2), grid.dtype)
    padded[1:-1, 1:-1] = grid
    places = [(y, x) for y in range(3) for x in range(3) if (y, x) != (1, 1)]
    return np.stack([padded[y : y + rows, x : x + columns] for y, x in places])


def _most_overlapped(reference: Vectors, vectors: Vectors) -> Vectors:
    """Returns the vector of the reference's macroblock that overlaps each prediction most."""
    rows, columns = np.ogrid[: vectors.shape[0], : vectors.shape[1]]
    down, across = (np.rint(part / 16).astype(int) for part in (vectors.imag, vectors.real))
    place = (rows + down).clip(0, rows.size - 1), (columns + across).clip(0, columns.size - 1)
    return np.asarray(reference[place])
