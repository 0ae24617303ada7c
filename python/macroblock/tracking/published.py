"""Yang and Won's method: a rigid shift read from the stream's vectors, then a watershed."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from macroblock import _core
from macroblock.media.frame import Frame
from macroblock.tracking.geometry import (
    Box,
    Labels,
    Mask,
    Window,
    bounding_box,
    dilated,
    gradient,
    numbers_in,
)
from macroblock.tracking.pictures import MACROBLOCK, MotionFrame
from macroblock.tracking.results import Upcoming

# The paper leaves these to experiment.
BALANCE_TOLERANCE = 0.05
"""How far the mean may move between the ends of a projection before outliers are sought."""
MIN_BAND = 2
MAX_BAND = 8
BAND_PER_DEVIATION = 1.0
"""Pixels of band to each side of the outline, for each pixel of change in a deviation."""
MAX_VARIANCE_RATIO = 2.0

_BACKGROUND = 256


@dataclass
class _Reference:
    index: int
    labels: Labels


@dataclass(frozen=True)
class Projection:
    """A mask's pixels, counted along one axis."""

    counts: NDArray[np.int64]

    @property
    def mean(self) -> float:
        return float(np.average(np.arange(len(self.counts)), weights=self.counts))

    @property
    def deviation(self) -> float:
        squares = np.square(np.arange(len(self.counts)) - self.mean)
        return float(np.sqrt(np.average(squares, weights=self.counts)))

    @property
    def balance(self) -> float:
        """The mean's place between the two ends, from 0 to 1."""
        first, last = np.flatnonzero(self.counts)[[0, -1]]
        return float((self.mean - first + 0.5) / (last - first + 1))

    def without_outliers(self) -> "Projection":
        near = np.abs(np.arange(len(self.counts)) - self.mean) <= 2 * self.deviation + 0.5
        return Projection(self.counts * near)


def compare_projections(rough: Projection, reference: Projection) -> tuple[int, float, float]:
    """Returns the displacement between two projections, and their standard deviations."""
    if abs(rough.balance - reference.balance) > BALANCE_TOLERANCE:
        # The reference is trimmed too, or a lopsided shape would seem to move.
        rough, reference = rough.without_outliers(), reference.without_outliers()
    return round(rough.mean - reference.mean), rough.deviation, reference.deviation


class Published:
    """Works in coding order: the anchor after a run of B pictures is labelled before them."""

    def __init__(self) -> None:
        self._past: _Reference | None = None
        self._future: tuple[_Reference, dict[int, str]] | None = None
        self._numbers: set[int] = set()

    def give(self, picture: MotionFrame, labels: Labels, changed: Collection[int]) -> None:
        self._past = _Reference(picture.index, labels.copy())
        self._future = None
        self._numbers = set(numbers_in(labels))

    def follow(self, picture: MotionFrame, upcoming: Upcoming) -> tuple[Labels, dict[int, str]]:
        if not self._past or not self._numbers:
            return np.zeros(picture.frame.y.shape, np.uint8), {}
        if picture.is_anchor:
            self._past, reasons = self._future or self._label(picture, [self._past])
            self._future = None
            labels = self._past.labels
            labels *= np.isin(labels, list(self._numbers), kind="table")
        else:
            anchor = next((later for later in upcoming() if later.is_anchor), None)
            if not self._future and anchor and anchor.frame.y.shape == picture.frame.y.shape:
                self._future = self._label(anchor, [self._past])
            references = [self._past, self._future[0]] if self._future else [self._past]
            labelled, reasons = self._label(picture, references)
            labels = labelled.labels
        self._numbers -= set(reasons)
        return labels.copy(), reasons

    def _label(
        self, picture: MotionFrame, references: list[_Reference]
    ) -> tuple[_Reference, dict[int, str]]:
        rough, sources = _predict(picture, references)
        shifted = np.zeros_like(rough)
        bands, reasons = {}, {}
        for number in sorted(self._numbers):
            mask = rough == number
            blocks = [np.count_nonzero((source == number).any(axis=(2, 3))) for source in sources]
            if not mask.any() or not any(blocks):
                reasons[number] = "no macroblock is predicted from it"
                continue
            model = references[int(np.argmax(blocks))].labels == number
            dx, *across = compare_projections(Projection(mask.sum(0)), Projection(model.sum(0)))
            dy, *down = compare_projections(Projection(mask.sum(1)), Projection(model.sum(1)))
            if any(max(d) ** 2 > MAX_VARIANCE_RATIO * min(d) ** 2 + 1 for d in (across, down)):
                reasons[number] = "the spread of its macroblocks changed too much"
                continue
            _paste(shifted, model, dx, dy, number)
            change = max(abs(a - b) for a, b in (across, down))
            bands[number] = min(MAX_BAND, round(MIN_BAND + BAND_PER_DEVIATION * change))
        labels = settle_bands(picture.frame, shifted, bands)
        for number in bands.keys() - numbers_in(labels):
            reasons[number] = "nothing is left of its outline"
        return _Reference(picture.index, labels), reasons


def _predict(picture: MotionFrame, references: list[_Reference]) -> tuple[Labels, list[Labels]]:
    """Returns the predicted labels, and each reference's part in them as [row, column, y, x]."""
    height, width = picture.frame.y.shape
    rows, columns = picture.vectors.shape[:2]
    row, column = np.indices((rows, columns)) * MACROBLOCK
    sources = []
    for direction, reference in enumerate(references):
        # Labels that were given at a B picture are nearer than the stream's reference.
        nearness = abs(picture.index - reference.index) / max(1, picture.distances[direction])
        dx, dy = np.rint(picture.vectors[:, :, direction] * nearness).astype(int).transpose(2, 0, 1)
        padded = np.pad(reference.labels, ((0, MACROBLOCK),) * 2, "edge")
        blocks = sliding_window_view(padded, (MACROBLOCK, MACROBLOCK))
        predicted = blocks[np.clip(row + dy, 0, height), np.clip(column + dx, 0, width)]
        sources.append(predicted * picture.directions[:, :, direction, None, None])
    rough = np.where(sources[0], sources[0], sources[-1])

    # An intra macroblock takes the label of its four neighbours, if they agree.
    around = np.pad(rough[:, :, MACROBLOCK // 2, MACROBLOCK // 2], 1)
    above, *others = around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:]
    enclosed = ~picture.has_motion & np.equal(others, above).all(axis=0)
    rough[enclosed] = above[enclosed][:, None, None]
    plane = rough.transpose(0, 2, 1, 3).reshape(rows * MACROBLOCK, -1)
    return plane[:height, :width], sources


def _paste(labels: Labels, mask: Mask, dx: int, dy: int, number: int) -> None:
    height, width = mask.shape
    size = width - abs(dx), height - abs(dy)
    target, source = Box(max(0, dx), max(0, dy), *size), Box(max(0, -dx), max(0, -dy), *size)
    labels[target.slices][mask[source.slices]] = number


def settle_bands(frame: Frame, labels: Labels, bands: dict[int, int]) -> Labels:
    """Lets a watershed decide the pixels within each object's band of its outline."""
    box = bounding_box(labels != 0)
    if not box:
        return labels
    box = box.grown(MAX_BAND + 1, labels.shape)
    part = labels[box.slices]
    markers = np.where(part, part, np.int32(_BACKGROUND))
    for number, band in bands.items():
        mask = part == number
        markers[dilated(mask, band) & dilated(~mask, band)] = 0
    grown = _core.watershed(gradient(Window(*box, 1).colours(frame)), markers)
    settled = np.zeros_like(labels)
    settled[box.slices] = grown % _BACKGROUND
    return settled
