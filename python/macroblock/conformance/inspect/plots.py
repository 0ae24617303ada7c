"""One sheet of plots about a stream: its pictures over time, and one frame from close up."""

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
_MOST_COLUMNS = 700
_TYPE_COLOURS = {"I": charts.RED, "P": charts.BLUE, "B": charts.GREEN, "D": charts.PINK}


class _Timeline:
    """The pictures as arrays, and the columns that they are drawn in."""

    def __init__(self, found: Inspection) -> None:
        self.pictures = found.pictures
        self.times = np.array([*(picture.time for picture in self.pictures), found.duration])
        self.bits = 8.0 * np.array([picture.size for picture in self.pictures])
        types = np.array([picture.type for picture in self.pictures])
        self.types = {name: types == name for name in _TYPE_COLOURS if name in types}
        self.starts = _column_starts(types)
        self.grouped = len(self.starts) < len(types)
        self.edges = self.times[[*self.starts, -1]]
        self.middles = (self.edges[1:] + self.edges[:-1]) / 2
        stated = [found.sequences[picture.sequence] for picture in self.pictures]
        self.bit_rates = np.array([sequence.bit_rate for sequence in stated], float)
        self.buffer_sizes = np.array([sequence.buffer_size for sequence in stated], float)

    def most(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.fmax.reduceat(values, self.starts)

    def least(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.fmin.reduceat(values, self.starts)

    def total(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.add.reduceat(values.astype(float), self.starts)


def _column_starts(types: NDArray[np.str_]) -> NDArray[np.intp]:
    """Groups are whole GOPs where there are enough, since others would beat against them."""
    starts = np.arange(len(types))
    if len(starts) > _MOST_COLUMNS and np.count_nonzero(types == "I") > _MOST_COLUMNS // 20:
        starts = np.union1d([0], starts[types == "I"])
    return starts[:: -(-len(starts) // _MOST_COLUMNS)]


def plot_sheet(
    found: Inspection, close_up: CloseUp | None, title: str, subtitle: str, format: str
) -> bytes:
    timeline = _Timeline(found)
    panels = (_bit_rate, _sizes, _buffer, _kinds, _quantisers)
    lower = 0.6 + 5.8 * min(1.0, max(0.5, close_up.shape)) if close_up else 0
    with charts.figure(12, 9 + lower) as figure:
        grid = figure.add_gridspec(2, height_ratios=(9, lower or 0.01))
        upper = figure.add_subfigure(grid[0])
        axes = upper.subplots(len(panels), sharex=True)
        for panel, axis in zip(panels, axes, strict=True):
            panel(axis, timeline)
            if axis.get_legend_handles_labels()[0]:
                axis.legend(
                    loc="lower right",
                    bbox_to_anchor=(1, 1),
                    ncols=6,
                    borderaxespad=0,
                    borderpad=0.2,
                )
        axes[-1].set(xlim=(0, found.duration or 1), xlabel="Seconds, in coding order")
        upper.align_ylabels(axes)
        upper.suptitle(f"{title}\n", x=0.01, ha="left", size=14, weight="bold")
        upper.text(0.01, 0.952, subtitle, color=charts.GREY, size=10, va="center")
        if close_up:
            draw_close_up(figure.add_subfigure(grid[1]), close_up)
        return charts.rendered(figure, format)


def _bit_rate(axis: "Axes", line: _Timeline) -> None:
    span = next((s for s in (1, 0.5, 0.2, 0.1) if 2 * s <= line.times[-1]), line.times[-1] or 1)
    sent = np.concatenate([[0], np.cumsum(line.bits)])
    ends = np.clip(line.times[:-1] + span / 2, span, line.times[-1])
    rates = (np.interp(ends, line.times, sent) - np.interp(ends - span, line.times, sent)) / span
    peaks, mean = line.most(rates) / 1e6, sent[-1] / (line.times[-1] or 1) / 1e6
    axis.stairs(peaks, line.edges, fill=True, color=charts.BLUE, alpha=0.15)
    axis.stairs(
        peaks, line.edges, baseline=None, color=charts.BLUE, lw=1.3, label=f"over {span:.2g} s"
    )
    axis.axhline(mean, color=charts.INK, lw=0.9, ls=":", label=f"mean {mean:.3g}")
    stated = line.most(line.bit_rates) / 1e6
    if 0 < stated.max() <= 3 * peaks.max():  # a limit far above would flatten the curve
        label = f"stated {stated.max():.3g}"
        axis.stairs(stated, line.edges, baseline=None, color=charts.RED, ls="--", label=label)
    axis.set(title="Bit rate", ylabel="Mbit/s", ylim=(0, 1.08 * axis.dataLim.y1))


def _sizes(axis: "Axes", line: _Timeline) -> None:
    gap = 1 if line.grouped or len(line.starts) > 200 else 0.85
    for name, chosen in line.types.items():
        heights, colour = line.most(line.bits * chosen) / 1000, _TYPE_COLOURS[name]
        if gap < 1:
            axis.bar(line.middles, heights, gap * np.diff(line.edges), color=colour, label=name)
        else:
            axis.stairs(heights, line.edges, fill=True, color=colour, label=name)
    axis.set(title="Picture size" + ", the largest of each type" * line.grouped, ylabel="kbit")


def _buffer(axis: "Axes", line: _Timeline) -> None:
    axis.set(title="Decoder buffer", ylabel="kbit")
    before = np.array([picture.buffer_level for picture in line.pictures], float) / 1000
    if np.isnan(before).all():
        note = "The stream states no rate, so there is no buffer model."
        axis.text(0.5, 0.5, note, ha="center", color=charts.GREY, transform=axis.transAxes)
        axis.set_yticks([])
        return
    after, sizes = before - line.bits / 1000, line.buffer_sizes / 1000
    if line.grouped:
        low, high = line.least(after), line.most(before)
        axis.fill_between(
            line.middles, low, high, color=charts.BLUE, alpha=0.6, lw=0, label="level"
        )
    else:
        times, levels = np.repeat(line.times[:-1], 2), np.stack([before, after], 1).ravel()
        axis.plot(times, levels, color=charts.BLUE, lw=1, label="level")
        axis.fill_between(times, levels, color=charts.BLUE, alpha=0.15, lw=0)
    axis.stairs(
        line.most(sizes), line.edges, baseline=None, color=charts.RED, ls="--", label="size"
    )
    for name, broken, level in (
        ("underflow", after < 0, after),
        ("overflow", before > sizes, before),
    ):
        if broken.any():
            marker = "v" if name == "underflow" else "^"
            axis.plot(
                line.times[:-1][broken], level[broken], marker, color=charts.RED, ms=4, label=name
            )
    axis.set_ylim(min(0, 1.1 * np.nanmin(after)), 1.08 * axis.dataLim.y1)


def _kinds(axis: "Axes", line: _Timeline) -> None:
    counts = line.total(np.array([[p.macroblocks[kind] for kind in KINDS] for p in line.pictures]))
    shares = 100 * counts / np.maximum(1, counts.sum(axis=1, keepdims=True))
    below = np.zeros(len(shares))
    for kind, share in zip(KINDS, shares.T, strict=True):
        if share.any():
            colour = KIND_COLOURS[kind]
            axis.stairs(
                below + share, line.edges, baseline=below, fill=True, color=colour, label=kind
            )
            below = below + share
    axis.set(title="Macroblock kinds", ylabel="Per cent", ylim=(0, 100))


def _quantisers(axis: "Axes", line: _Timeline) -> None:
    scales = np.array([picture.quantiser for picture in line.pictures])
    for order, (name, of_type) in enumerate(line.types.items()):
        chosen = of_type & (scales > 0)
        counts = line.total(chosen)
        means = line.total(scales * chosen)[counts > 0] / counts[counts > 0]
        axis.plot(
            line.middles[counts > 0], means, "o-", color=_TYPE_COLOURS[name], label=name,
            lw=0.7, ms=3.5 if len(line.starts) < 200 else 1.8, zorder=9 - order,
        )  # fmt: skip
    axis.set(title="Mean quantiser", ylabel="qscale", ylim=(0, 1.15 * max(1, scales.max())))
