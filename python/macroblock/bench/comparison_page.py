"""The page of `macroblock compare`: each frame's scores, and the worst frames side by side."""

import math
from collections.abc import Iterator
from contextlib import closing
from importlib.util import find_spec

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from macroblock import charts
from macroblock.bench import html
from macroblock.containers.source import Source
from macroblock.media.timing import clock
from macroblock.video.comparison import MEASURES, TITLES, Comparison, Options, Pairing, format_score
from macroblock.video.measures import FrameQuality
from macroblock.video.raw import RawFrame, RawReader
from macroblock.video.reader import counted

SCORE_HEADS = ("Measure", "Overall", "Lowest", "At frame")
_PREVIEW_WIDTH = 760
_DIFFERENCE_GAIN = 8
_MAX_PLOTTED = 2000


def score_rows(result: Comparison) -> Iterator[list[str]]:
    for name in MEASURES:
        for worst in result.worst(by=name):
            scores = (format_score(name, getattr(each, name)) for each in (result, worst))
            yield [TITLES[name], *scores, f"{worst.index:,}"]


def description(result: Comparison) -> str:
    size = f"{result.width}x{result.height}"
    return f"{counted(len(result.frames), 'frame')} of {size} at {result.depth} bits"


def comparison_page(
    result: Comparison,
    names: tuple[str, str],
    sources: tuple[Source, Source],
    failures: list[str] | None,
    count: int,
) -> str:
    """Makes the page, and reads both videos again for their `count` worst frames.

    `failures` is None if no threshold was set.
    """
    lead = f"{names[1]} against {names[0]}: {description(result)}."
    parts = [f'<p class="aside">{html.text(lead)}</p>']
    if failures is not None:
        verdict = ("worse", "Failed") if failures else ("better", "Every threshold is met")
        parts.append(html.box(*verdict, failures))
    if result.notes:
        parts.append(html.box("warning", "Notes", result.notes))
    parts.append(html.table(SCORE_HEADS, score_rows(result), 1))
    worst = _worst_frames(result, count)
    if find_spec("matplotlib"):
        parts.append(_chart(result, worst))
    else:
        parts.append('<p class="aside">For a chart of the frames: pip install matplotlib</p>')
    if worst:
        parts.append("<h2>The worst frames <small>by luma PSNR</small></h2>")
        parts += _frame_sections(result, worst, sources)
    return html.page("macroblock compare", parts)


def _worst_frames(result: Comparison, count: int) -> list[FrameQuality]:
    """Picks frames that lie apart, since the neighbours of the worst would show the same fault."""
    gap = min(12, len(result.frames) // (4 * count))
    chosen: list[FrameQuality] = []
    for frame in result.worst(len(result.frames)):
        if len(chosen) == count or frame.psnr_y == math.inf:
            break
        if all(abs(frame.index - other.index) > gap for other in chosen):
            chosen.append(frame)
    return chosen


def _chart(result: Comparison, worst: list[FrameQuality]) -> str:
    panels = [["psnr_y", "psnr_u", "psnr_v"], ["ssim"], ["vmaf"]]
    panels = [[name for name in names if getattr(result, name) is not None] for names in panels]
    panels = [names for names in panels if names]
    # A long video is drawn by the lowest score of each group of frames, so that no dip is lost.
    starts = np.arange(0, len(result.frames), math.ceil(len(result.frames) / _MAX_PLOTTED))
    numbers = starts + result.frames[0].index
    with charts.figure(11, 0.5 + 1.7 * len(panels)) as figure:
        axes = figure.subplots(len(panels), sharex=True)
        for axis, names in zip(axes, panels, strict=True):
            for name, colour in zip(
                names, (charts.BLUE, charts.ORANGE, charts.GREEN), strict=False
            ):
                scores = [getattr(frame, name) for frame in result.frames]
                lowest = np.minimum.reduceat(scores, starts)
                axis.plot(numbers, lowest, color=colour, lw=1.3, label=TITLES[name])
            for frame in worst:
                axis.axvline(frame.index, color=charts.RED, lw=0.8, ls=":")
            axis.set_title("PSNR, dB" if names[0] == "psnr_y" else TITLES[names[0]])
        charts.legend_above(axes[0])
        axes[-1].set_xlabel("Frame")
        return html.chart(figure, "Each frame's PSNR, SSIM and VMAF")


def _frame_sections(
    result: Comparison, worst: list[FrameQuality], sources: tuple[Source, Source]
) -> list[str]:
    sections = dict.fromkeys((frame.index for frame in worst), "")
    with closing(RawReader(sources[0])) as first, closing(RawReader(sources[1])) as second:
        pairs = Pairing(first, second, Options(offset=result.offset, scale=True))
        for index, reference, distorted in pairs:
            if index in sections:
                scores = result.frames[index - result.frames[0].index]
                sections[index] = _frame_section(scores, reference, distorted)
            if index == max(sections):
                break
    return list(sections.values())


def _frame_section(scores: FrameQuality, reference: RawFrame, distorted: RawFrame) -> str:
    error = np.abs(reference.planes[0].astype(np.float32) - distorted.planes[0])
    error /= 1 << reference.format.depth - 8
    crop = html.busiest_crop(np.square(error))
    grey = np.minimum(_DIFFERENCE_GAIN * error, 255).astype(np.uint8)
    views = {
        "Reference": reference.to_rgb(),
        "Distorted": distorted.to_rgb(),
        f"Luma difference, times {_DIFFERENCE_GAIN}": np.dstack([grey] * 3),
    }
    shown = [name for name in MEASURES if getattr(scores, name) is not None]
    figures = ", ".join(f"{TITLES[n]} {format_score(n, getattr(scores, n))}" for n in shown)
    where = f"enlarged at x={crop[1].start}, y={crop[0].start}"
    return "\n".join(
        [
            f"<h3>Frame {scores.index:,} <small>at {clock(scores.time)}: {figures}</small></h3>",
            html.pictures((name, _preview(rgb, crop)) for name, rgb in views.items()),
            html.pictures(
                ((f"{name}, {where}", html.data_url(rgb[crop])) for name, rgb in views.items()),
                "crop",
            ),
        ]
    )


def _preview(rgb: NDArray[np.uint8], crop: tuple[slice, slice]) -> str:
    """Shrinks a whole frame, and outlines the crop on it."""
    image = Image.fromarray(rgb)
    image.thumbnail((_PREVIEW_WIDTH, _PREVIEW_WIDTH), Image.Resampling.LANCZOS)
    rows, columns = crop
    corners = np.array([columns.start, rows.start, columns.stop - 1, rows.stop - 1])
    outline = (corners * image.width / rgb.shape[1]).tolist()
    ImageDraw.Draw(image).rectangle(outline, outline=charts.ORANGE, width=1 + image.width // 500)
    return html.data_url(np.asarray(image), "jpeg")
