"""One sheet of plots about a stream: its pictures over time, and one frame from close up."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from macroblock import charts
from macroblock.conformance.inspect.frame_plots import KIND_COLOURS, CloseUp, draw_close_up
from macroblock.conformance.inspect.inspection import KINDS, Inspection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = ("png", "svg", "pdf")
# More pictures than this would be thinner than a pixel, so they are taken in groups.
_MAX_COLUMNS = 700
_TYPE_COLOURS = {"I": charts.RED, "P": charts.BLUE, "B": charts.GREEN, "D": charts.PINK}


class _Timeline:
    """Groups pictures into columns. `max`, `min` and `sum` reduce values over each column."""

    def __init__(self, inspection: Inspection) -> None:
        self.pictures = inspection.pictures
        self.quantiser_name = inspection.standard.quantiser_name
        self.times = np.array([*(picture.time for picture in self.pictures), inspection.duration])
        self.bits = 8.0 * np.array([picture.size for picture in self.pictures])
        types = np.array([picture.type for picture in self.pictures])
        self.types = {name: types == name for name in _TYPE_COLOURS if name in types}
        self.starts = _column_starts(types)
        self.grouped = len(self.starts) < len(types)
        self.edges = self.times[[*self.starts, -1]]
        self.middles = (self.edges[1:] + self.edges[:-1]) / 2
        stated = [inspection.sequences[picture.sequence] for picture in self.pictures]
        self.bit_rates = np.array([sequence.bit_rate for sequence in stated], float)
        self.buffer_sizes = np.array([sequence.buffer_size for sequence in stated], float)

    def max(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.fmax.reduceat(values, self.starts)

    def min(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.fmin.reduceat(values, self.starts)

    def sum(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.add.reduceat(values.astype(float), self.starts)


def _column_starts(types: NDArray[np.str_]) -> NDArray[np.intp]:
    """Returns each column's first picture. Columns hold whole GOPs, since others would alias."""
    starts = np.arange(len(types))
    if len(starts) > _MAX_COLUMNS and np.count_nonzero(types == "I") > _MAX_COLUMNS // 20:
        starts = np.union1d([0], starts[types == "I"])
    return starts[:: math.ceil(len(starts) / _MAX_COLUMNS)]


def plot_sheet(
    inspection: Inspection, close_up: CloseUp | None, title: str, subtitle: str, format: str
) -> bytes:
    """Draws the sheet, and returns it as a file in one of FORMATS."""
    timeline = _Timeline(inspection)
    panels = (_plot_bit_rate, _plot_sizes, _plot_buffer, _plot_kinds, _plot_quantisers)
    lower = 0.6 + 5.8 * min(1.0, max(0.5, close_up.height_ratio)) if close_up else 0
    with charts.figure(12, 9 + lower) as figure:
        grid = figure.add_gridspec(2, height_ratios=(9, lower or 0.01))
        upper = figure.add_subfigure(grid[0])
        axes = upper.subplots(len(panels), sharex=True)
        for panel, axis in zip(panels, axes, strict=True):
            panel(axis, timeline)
            if axis.get_legend_handles_labels()[0]:
                charts.legend_above(axis)
        axes[-1].set(xlim=(0, inspection.duration or 1), xlabel="Seconds, in coding order")
        upper.align_ylabels(axes)
        upper.suptitle(f"{title}\n", x=0.01, ha="left", size=14, weight="bold")
        upper.text(0.01, 0.952, subtitle, color=charts.GREY, size=10, va="center")
        if close_up:
            draw_close_up(figure.add_subfigure(grid[1]), close_up, inspection.standard)
        return charts.rendered(figure, format)


def _plot_bit_rate(axis: "Axes", timeline: _Timeline) -> None:
    duration = timeline.times[-1] or 1
    # The rate is averaged over the longest window, in seconds, that fits the stream twice.
    span = next((s for s in (1, 0.5, 0.2, 0.1) if 2 * s <= timeline.times[-1]), duration)
    sent = np.concatenate([[0], np.cumsum(timeline.bits)])
    ends = np.clip(timeline.times[:-1] + span / 2, span, timeline.times[-1])
    rates = (
        np.interp(ends, timeline.times, sent) - np.interp(ends - span, timeline.times, sent)
    ) / span
    peaks = timeline.max(rates) / 1e6
    mean = sent[-1] / duration / 1e6
    axis.stairs(peaks, timeline.edges, fill=True, color=charts.BLUE, alpha=0.15)
    axis.stairs(
        peaks, timeline.edges, baseline=None, color=charts.BLUE, lw=1.3, label=f"over {span:.2g} s"
    )
    axis.axhline(mean, color=charts.INK, lw=0.9, ls=":", label=f"mean {mean:.3g}")
    stated = timeline.max(timeline.bit_rates) / 1e6
    if 0 < stated.max() <= 3 * peaks.max():  # A limit far above would flatten the curve.
        label = f"stated {stated.max():.3g}"
        axis.stairs(stated, timeline.edges, baseline=None, color=charts.RED, ls="--", label=label)
    axis.set(title="Bit rate", ylabel="Mbit/s", ylim=(0, 1.08 * axis.dataLim.y1))


def _plot_sizes(axis: "Axes", timeline: _Timeline) -> None:
    gap = 1 if timeline.grouped or len(timeline.starts) > 200 else 0.85
    for name, chosen in timeline.types.items():
        heights = timeline.max(timeline.bits * chosen) / 1000
        colour = _TYPE_COLOURS[name]
        if gap < 1:
            axis.bar(
                timeline.middles, heights, gap * np.diff(timeline.edges), color=colour, label=name
            )
        else:
            axis.stairs(heights, timeline.edges, fill=True, color=colour, label=name)
    title = "Picture size, the largest of each type" if timeline.grouped else "Picture size"
    axis.set(title=title, ylabel="kbit")


def _plot_buffer(axis: "Axes", timeline: _Timeline) -> None:
    axis.set(title="Decoder buffer", ylabel="kbit")
    before = np.array([picture.buffer_level for picture in timeline.pictures], float) / 1000
    if np.isnan(before).all():
        note = "The stream states no rate, so there is no buffer model."
        axis.text(0.5, 0.5, note, ha="center", color=charts.GREY, transform=axis.transAxes)
        axis.set_yticks([])
        return
    after = before - timeline.bits / 1000
    sizes = timeline.buffer_sizes / 1000
    if timeline.grouped:
        low, high = timeline.min(after), timeline.max(before)
        axis.fill_between(
            timeline.middles, low, high, color=charts.BLUE, alpha=0.6, lw=0, label="level"
        )
    else:
        times = np.repeat(timeline.times[:-1], 2)
        levels = np.stack([before, after], 1).ravel()
        axis.plot(times, levels, color=charts.BLUE, lw=1, label="level")
        axis.fill_between(times, levels, color=charts.BLUE, alpha=0.15, lw=0)
    axis.stairs(
        timeline.max(sizes), timeline.edges, baseline=None, color=charts.RED, ls="--", label="size"
    )
    faults = [("underflow", "v", after, after < 0), ("overflow", "^", before, before > sizes)]
    for name, marker, level, broken in faults:
        if broken.any():
            times = timeline.times[:-1][broken]
            axis.plot(times, level[broken], marker, color=charts.RED, ms=4, label=name)
    axis.set_ylim(min(0, 1.1 * np.nanmin(after)), 1.08 * axis.dataLim.y1)


def _plot_kinds(axis: "Axes", timeline: _Timeline) -> None:
    counts = timeline.sum(
        np.array([[p.macroblocks[kind] for kind in KINDS] for p in timeline.pictures])
    )
    shares = 100 * counts / np.maximum(1, counts.sum(axis=1, keepdims=True))
    below = np.zeros(len(shares))
    for kind, share in zip(KINDS, shares.T, strict=True):
        if share.any():
            colour = KIND_COLOURS[kind]
            axis.stairs(
                below + share, timeline.edges, baseline=below, fill=True, color=colour, label=kind
            )
            below = below + share
    axis.set(title="Macroblock kinds", ylabel="Per cent", ylim=(0, 100))


def _plot_quantisers(axis: "Axes", timeline: _Timeline) -> None:
    scales = np.array([picture.quantiser for picture in timeline.pictures])
    for order, (name, of_type) in enumerate(timeline.types.items()):
        chosen = of_type & (scales > 0)
        counts = timeline.sum(chosen)
        means = timeline.sum(scales * chosen)[counts > 0] / counts[counts > 0]
        axis.plot(
            timeline.middles[counts > 0], means, "o-", color=_TYPE_COLOURS[name], label=name,
            lw=0.7, ms=3.5 if len(timeline.starts) < 200 else 1.8, zorder=9 - order,
        )  # fmt: skip
    axis.set(
        title="Mean quantiser",
        ylabel=timeline.quantiser_name,
        ylim=(0, 1.15 * max(1, scales.max())),
    )
