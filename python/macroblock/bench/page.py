"""The benchmark's report as one HTML page."""

from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np

from macroblock import charts
from macroblock.bench import html, summary
from macroblock.bench.results import MEASURES, ClipResult, Crop, Curve, Match, Results

_SUBJECT_COLOURS = (charts.BLUE, charts.GREEN, charts.PINK, charts.SKY, charts.INK)
_ANCHOR_COLOURS = (charts.RED, charts.ORANGE, charts.GREY)
_PANEL_TITLES = {
    "psnr": "PSNR Y, dB",
    "psnr_u": "PSNR U, dB",
    "psnr_v": "PSNR V, dB",
    "ssim": "SSIM",
    "vmaf": "VMAF",
    "worst_psnr": "Worst frames' PSNR Y, dB",
    "fps": "Frames a second of CPU time",
    "peak_memory": "Peak memory, MiB",
}


def html_page(results: Results) -> str:
    return html.page("macroblock bench", _parts(results))


def _parts(results: Results) -> Iterator[str]:
    lead = " ".join([summary.LEGEND, *summary.machines(results)])
    yield f'<p class="aside">{html.text(lead)}</p>'
    for is_good, title, lines in summary.verdicts(results):
        yield html.box("better" if is_good else "worse", title, lines)
    if lines := summary.not_judged(results):
        yield html.box("aside", "Not judged", lines)
    if len(results.clips) > 1 and results.summary:
        yield "<h2>All clips</h2>"
        yield _match_table(results.summary)
    for clip in results.clips:
        yield from _clip_section(clip, results.crops)
    commands = {c.encoder: c.command for clip in results.clips for c in clip.curves if c.command}
    if commands:
        yield "<h2>The encoders</h2>"
        yield html.table(("Name", "Command"), commands.items(), 2)


def _clip_section(clip: ClipResult, crops: dict[tuple[str, str], list[Crop]]) -> Iterator[str]:
    details = "" if clip.error else summary.description(clip)
    yield f"<h2>{html.text(clip.name)} <small>{details}</small></h2>"
    if clip.matches:
        yield _match_table(clip.matches)
    for kind, title, lines in (
        ("worse", "Not measured", clip.errors),
        ("warning", "Warnings", summary.warnings_of(clip)),
        ("aside", "Notes", summary.notes_of(clip)),
    ):
        if lines:
            yield html.box(kind, title, lines)
    measured = [curve for curve in clip.curves if curve.points]
    for task in dict.fromkeys(curve.task for curve in measured):
        curves = [curve for curve in measured if curve.task == task]
        yield f"<h3>{summary.TASK_TITLES[task]}</h3>"
        yield _chart(curves)
        points = summary.point_table(curves)
        table = html.table(points.heads, points.rows, points.words)
        yield f"<details><summary>The points</summary>{table}</details>"
        if shown := crops.get((clip.name, task)):
            yield "<h3>The same frame at the same rate</h3>"
            yield html.pictures(((crop.caption, crop.url) for crop in shown), "crop")
        else:
            yield '<p class="aside">There are no crops, as no bit rate lies on every curve.</p>'


def _match_table(matches: Sequence[Match]) -> str:
    table = summary.match_table(matches)
    speed_column = table.heads.index("Speed")
    rows = [
        [(cell, _mark(cell) if column >= speed_column else "") for column, cell in enumerate(row)]
        for row in table.rows
    ]
    return html.table(table.heads, rows, table.words)


def _mark(cell: str) -> str:
    """Chooses a figure's colour. One with a warning is never shown as a win or a loss."""
    if cell.endswith("?"):
        return "warning"
    if not cell.endswith(("x", "%")):
        return ""
    gain = float(cell[:-1]) - 1 if cell.endswith("x") else -float(cell[:-1])
    return "better" if gain > 0 else "worse" if gain < 0 else ""


def _chart(curves: list[Curve]) -> str:
    points = [point for curve in curves for point in curve.points]
    members = [*(measure.member for measure in MEASURES), "fps", "peak_memory"]
    members = [name for name in members if any(getattr(p, name) is not None for p in points)]
    columns = 4 if len(members) > 6 else 3
    rows = (len(members) + columns - 1) // columns
    colours = {True: cycle(_SUBJECT_COLOURS), False: cycle(_ANCHOR_COLOURS)}
    # Four ticks of two significant digits span the rates, on a logarithmic axis.
    kilobits = [point.bitrate / 1000 for point in points]
    ticks = sorted({float(f"{x:.2g}") for x in np.geomspace(min(kilobits), max(kilobits), 4)})
    with charts.figure(11.5, 2.7 * rows + 0.2 * (2 + len(curves) // 3)) as figure:
        axes = [figure.add_subplot(rows, columns, number + 1) for number in range(len(members))]
        for curve in curves:
            colour = next(colours[curve.is_subject])
            style = "o-" if curve.is_subject else "s--"
            ordered = sorted(curve.points, key=lambda point: point.bitrate)
            rates = [point.bitrate / 1000 for point in ordered]
            for axis, member in zip(axes, members, strict=True):
                values = np.array([getattr(point, member) for point in ordered], float)
                values /= 2**20 if member == "peak_memory" else 1
                axis.plot(rates, values, style, color=colour, lw=1.6, ms=4, label=curve.encoder)
        for axis, member in zip(axes, members, strict=True):
            axis.set(title=_PANEL_TITLES[member], xlabel="kbit/s", xscale="log")
            axis.set_xticks(ticks, [f"{tick:,g}" for tick in ticks])
            axis.minorticks_off()
            if member in ("fps", "peak_memory"):
                axis.set_ylim(0, 1.08 * axis.dataLim.y1)
        handles = axes[0].get_lines()
        names = [curve.encoder for curve in curves]
        figure.legend(handles, names, loc="outside upper center", ncols=3)
        return html.chart(figure, "Each measure against bit rate. The table below has the points.")
