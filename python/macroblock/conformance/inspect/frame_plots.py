"""Plots of one frame's vectors, macroblock kinds and quantisers, and of all frames' vectors."""

import math
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from macroblock import charts
from macroblock.conformance.inspect.inspection import KINDS
from macroblock.conformance.stream_checks import Standard
from macroblock.containers.source import Source
from macroblock.errors import SettingError
from macroblock.media.frame import Frame
from macroblock.media.macroblock_map import MacroblockMap
from macroblock.video.reading import decode, macroblocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

_COLOURS = (charts.RED, charts.BLUE, charts.ORANGE, charts.GREEN, "#d3d8de", "#000000")
KIND_COLOURS = dict(zip(KINDS, _COLOURS, strict=True))
# Vectors longer than this, in pixels, are counted at the histogram's edge.
_MAX_VECTOR = 128
_SIDE = 2 * _MAX_VECTOR + 1
_MAX_ARROWS_ACROSS = 64


@dataclass(frozen=True)
class CloseUp:
    index: int
    frame: Frame
    map: MacroblockMap
    vector_counts: NDArray[np.int64]
    """A histogram of the whole stream's vectors, by dy and dx in whole pixels."""

    @property
    def height_ratio(self) -> float:
        """The frame's height to its width, as it is shown."""
        across, down = self.frame.sample_aspect
        return self.frame.height * down / (self.frame.width * across)


def close_up(source: Source, stream: int, index: int | None) -> CloseUp:
    """Decodes frame `index` in display order or, without one, the frame with the most motion."""
    counts = np.zeros(_SIDE**2, np.int64)
    best: tuple[float, int, MacroblockMap] | None = None
    with macroblocks(source, stream=stream) as maps:
        for number, block_map in enumerate(maps):
            vectors = block_map.vectors[block_map.directions]
            # Halves round away from zero, because rint would favour even lengths.
            whole = np.trunc(vectors + np.copysign(0.5, vectors))
            dx, dy = (whole.clip(-_MAX_VECTOR, _MAX_VECTOR).astype(np.intp) + _MAX_VECTOR).T
            np.add.at(counts, dy * _SIDE + dx, 1)
            # The cap keeps the wild vectors at a cut from winning.
            motion = 0.0 if block_map.damaged else float(np.abs(vectors).clip(max=4).sum())
            if block_map.picture_type == "B":
                motion /= 2  # It has vectors in two directions.
            if number == index or (index is None and (best is None or motion > best[0])):
                best = motion, number, block_map
    if best is None:
        raise SettingError(f"frame is {index}; the last frame is {number}")
    _, number, block_map = best
    with decode(source, stream=stream) as frames:
        frame = next(islice(frames, number, None))
    return CloseUp(number, frame, block_map, counts.reshape(_SIDE, _SIDE))


def kinds_of(block_map: MacroblockMap) -> NDArray[np.intp]:
    """Returns each macroblock's index in KINDS."""
    forward, backward = np.moveaxis(block_map.directions, -1, 0)
    conditions = {
        "lost": block_map.kind == block_map.LOST,
        "intra": block_map.intra,
        "skipped": block_map.skipped,
        "bidirectional": forward & backward,
        "backward": backward,
    }
    return np.select(
        [*conditions.values()], [*map(KINDS.index, conditions)], KINDS.index("forward")
    )


def draw_close_up(figure: "SubFigure", shown: CloseUp, standard: Standard) -> None:
    layout = [["arrows", "kinds", "spread"], ["arrows", "scales", "spread"]]
    axes = figure.subplot_mosaic(layout, width_ratios=(2.15, 1, 1))  # type: ignore[arg-type]
    _plot_arrows(axes["arrows"], shown)
    _plot_kinds(axes["kinds"], shown)
    _plot_quantisers(axes["scales"], shown, standard)
    _plot_vector_histogram(axes["spread"], shown.vector_counts)


def _fit_axes_to_frame(axis: "Axes", shown: CloseUp, title: str) -> None:
    frame = shown.frame
    axis.set(xlim=(0, frame.width), ylim=(frame.height, 0), title=title, anchor="N")
    axis.set_aspect(frame.sample_aspect[1] / frame.sample_aspect[0])
    axis.set_axis_off()


def _grid_image(axis: "Axes", values: NDArray[Any], **style: Any) -> Any:
    rows, columns = values.shape[:2]
    return axis.imshow(
        values, extent=(0, 16 * columns, 16 * rows, 0), interpolation="nearest", **style
    )


def _plot_arrows(axis: "Axes", shown: CloseUp) -> None:
    frame, block_map = shown.frame, shown.map
    axis.imshow(frame.y, cmap="gray", vmin=16, vmax=400, extent=(0, frame.width, frame.height, 0))
    step = math.ceil(block_map.shape[1] / _MAX_ARROWS_ACROSS)
    for direction, (name, colour) in enumerate((("forward", "#5cd0ff"), ("backward", "#ffc233"))):
        vectors = block_map.vectors[::step, ::step, direction]
        rows, columns = np.nonzero(vectors.any(axis=-1))
        if len(rows):
            dx, dy = vectors[rows, columns].T
            axis.quiver(
                16 * step * columns + 8, 16 * step * rows + 8, dx, dy, color=colour, label=name,
                angles="xy", scale_units="xy", scale=1, width=0.0026, headwidth=3.5, headlength=4,
                headaxislength=3.6,
            )  # fmt: skip
    if axis.collections:
        charts.legend_above(axis)
    _fit_axes_to_frame(axis, shown, f"Frame {shown.index} ({block_map.picture_type}): vectors")


def _plot_kinds(axis: "Axes", shown: CloseUp) -> None:
    from matplotlib.colors import to_rgba_array

    _grid_image(axis, to_rgba_array(_COLOURS)[kinds_of(shown.map)])
    _fit_axes_to_frame(axis, shown, "Its macroblock kinds")


def _plot_quantisers(axis: "Axes", shown: CloseUp, standard: Standard) -> None:
    lost = shown.map.kind == shown.map.LOST
    scales = np.ma.masked_where(lost, shown.map.quantiser / standard.quantiser_divisor)
    low, high = (scales.min(), scales.max()) if scales.count() else (1, 1)
    image = _grid_image(axis, scales, cmap="viridis", vmin=max(0, low - 0.5), vmax=high + 0.5)
    axis.figure.colorbar(image, cax=axis.inset_axes((1.02, 0, 0.035, 1))).outline.set_visible(False)
    _fit_axes_to_frame(axis, shown, "Its quantisers")


def _plot_vector_histogram(axis: "Axes", counts: NDArray[np.int64]) -> None:
    axis.set(title="All frames' vectors", xlabel="Pixels")
    # The axes are cropped to the square that holds 99.5% of the vectors.
    steps = np.abs(np.arange(-_MAX_VECTOR, _MAX_VECTOR + 1))
    within = np.cumsum(np.bincount(np.maximum.outer(steps, steps).ravel(), counts.ravel()))
    limit = min(_MAX_VECTOR, max(8, 1.2 * int(np.searchsorted(within, 0.995 * within[-1])))) + 0.5
    edge = _MAX_VECTOR + 0.5
    image = axis.imshow(
        np.ma.log10(counts), cmap="magma_r", extent=(-edge, edge, edge, -edge),
        interpolation="nearest", vmin=0, vmax=np.log10(max(10, counts.max())),
    )  # fmt: skip
    powers = range(len(str(max(10, counts.max()))))
    bar = axis.figure.colorbar(image, cax=axis.inset_axes((1.03, 0, 0.05, 1)))
    bar.set_ticks(powers, labels=[f"{10**power:,}" for power in powers])
    bar.outline.set_visible(False)
    axis.set(xlim=(-limit, limit), ylim=(limit, -limit), anchor="N")
    axis.grid(False)
