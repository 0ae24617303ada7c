"""`macroblock inspect`."""

import sys
import textwrap
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path
from statistics import fmean

import click

from macroblock import charts
from macroblock.cli import common
from macroblock.cli.common import say_table
from macroblock.conformance.inspect import plots
from macroblock.conformance.inspect.frame_plots import close_up
from macroblock.conformance.inspect.inspection import KINDS, Inspection, Picture, Sequence, inspect
from macroblock.containers.output import suffix_of, whole_file
from macroblock.containers.source import Source, rereadable
from macroblock.errors import InputError
from macroblock.video.reader import counted

_ROWS = 24
_KIND_HEADS = ("Intra", "Fwd", "Bwd", "Both", "Skip", "Lost")


@click.command("inspect")
@click.argument("source", metavar="IN")
@click.option(
    "--pictures",
    "count",
    type=click.IntRange(min=0),
    metavar="N",
    help=f"List the first N pictures.  [default: {_ROWS}; all with --json]",
)
@click.option("--all", "everything", is_flag=True, help="List every picture.")
@click.option("--headers", is_flag=True, help="Show each listed picture's headers, field by field.")
@click.option("--plot", metavar="FILE", help="Draw plots to a .png, .svg or .pdf file.")
@click.option(
    "--frame",
    type=click.IntRange(min=0),
    metavar="N",
    help="The frame to plot from close up.  [default: the one with the most motion]",
)
@common.stream_option
@common.overwrite_option
@common.json_option
def command(
    source: str,
    count: int | None,
    everything: bool,
    headers: bool,
    plot: str | None,
    frame: int | None,
    stream: int,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Show the headers and the pictures of MPEG-1/2 video, and plot them.

    The plots are of bit rate, picture size, buffer level, macroblock kinds, quantisers and vectors.
    """
    if count is None:
        count = sys.maxsize if everything or as_json else _ROWS
    elif everything:
        raise click.UsageError("give either --all or --pictures")
    format = suffix_of(plot or "").removeprefix(".")
    if plot is not None and format not in plots.FORMATS:
        raise click.UsageError(f"plots cannot be written to {plot}; use .png, .svg or .pdf")
    if plot is None and frame is not None:
        raise click.UsageError("--frame applies only to --plot")
    with ExitStack() as stack:
        video: Source = common.source_named(source)
        file = None
        if plot:
            charts.require_matplotlib()
            file = stack.enter_context(whole_file(plot, overwrite=overwrite))
            _, video = stack.enter_context(rereadable(video))
        with common.progress("Reading") as advance:
            with_headers = count if headers else 0
            inspection = inspect(video, stream=stream, headers=with_headers, on_picture=advance)
        if file:
            shown = None
            with suppress(InputError):  # A stream that cannot be decoded still has a timeline.
                shown = close_up(video, stream, frame)
            title = common.printable(Path(source).name)
            subtitle = (
                f"{_describe_sequence(inspection.sequences[0])}; {_describe_length(inspection)}"
            )
            file.write(plots.plot_sheet(inspection, shown, title, subtitle, format))
    if as_json:
        common.say_json({"name": source, **_report(inspection, count), "plot": plot})
    else:
        _show(source, inspection, count, plot)


def _report(inspection: Inspection, count: int) -> dict[str, object]:
    pictures = [asdict(picture) for picture in inspection.pictures[:count]]
    return {
        "container": inspection.container,
        "frame_count": inspection.frames,
        "duration": inspection.duration,
        "bitrate": round(inspection.bit_rate),
        "errors": inspection.errors,
        "warnings": inspection.warnings,
        "sequences": [asdict(sequence) for sequence in inspection.sequences],
        "pictures": pictures,
    }


def _show(name: str, inspection: Inspection, count: int, plot: str | None) -> None:
    for label, text in _summary_lines(name, inspection, plot):
        click.echo(f"{click.style(f'{label:9}', bold=True)} {common.printable(text)}")
    click.echo()
    say_table(
        ("Type", "Pictures", "Mean bytes", "Most", "Of all bytes", "Qscale"), _type_rows(inspection)
    )
    listed = inspection.pictures[:count]
    if listed:
        click.echo()
        heads = ("Frame", "Type", "Ref", "Offset", "Bytes", "Qscale", "Buffer", *_KIND_HEADS)
        say_table((*heads, "Time code"), map(_picture_row, listed), words=2)
        if rest := len(inspection.pictures) - len(listed):
            click.echo(f"and {counted(rest, 'more picture')}; --all lists them")
    for picture in listed:
        if picture.headers is not None:
            click.secho(f"\nFrame {picture.frame}, at byte {picture.offset:,}", bold=True)
            for header, fields in picture.headers.items():
                text = " ".join(f"{field}={value}" for field, value in fields.items())
                click.echo(f"  {header}\n{textwrap.indent(textwrap.fill(text, 94), '    ')}")


def _summary_lines(
    name: str, inspection: Inspection, plot: str | None
) -> Iterator[tuple[str, str]]:
    yield "File", f"{name}: {inspection.container or 'elementary stream'}"
    yield "Length", _describe_length(inspection)
    starts = {picture.sequence: picture.frame for picture in reversed(inspection.pictures)}
    for number, sequence in enumerate(inspection.sequences[:8]):
        start = f", from frame {starts[number]:,}" if number else ""
        yield "Sequence", _describe_sequence(sequence) + start
        shape = Fraction(*sequence.sample_aspect) * sequence.width / sequence.height
        colour = "/".join(map(str, sequence.colour))
        rate = f"{sequence.bit_rate / 1000:,.0f} kbit/s" if sequence.bit_rate else "no rate"
        stated = f"states {rate} and a buffer of {sequence.buffer_size / 1000:,.0f} kbit"
        if sequence.low_delay:
            stated += ", low delay"
        yield "", f"shown at {_format_ratio(shape)}, colour {colour}; {stated}"
    if len(inspection.sequences) > 8:
        yield "", f"and {counted(len(inspection.sequences) - 8, 'more change')}; --json lists them"
    checks = f"{counted(inspection.errors, 'error')}, {counted(inspection.warnings, 'warning')}"
    if inspection.errors or inspection.warnings:
        checks += "; `macroblock verify` tells more"
    yield "Checks", checks
    if plot:
        yield "Plots", plot


def _describe_sequence(sequence: Sequence) -> str:
    codec = sequence.codec.upper().replace("MPEG", "MPEG-")
    if sequence.profile and sequence.level:
        codec += f" {sequence.profile} profile at {sequence.level} level"
    scan = "progressive" if sequence.progressive else "interlaced"
    size = f"{sequence.width}x{sequence.height} {':'.join(sequence.chroma)}"
    return f"{codec}, {size}, {scan}, {sequence.fps:.5g} fps"


def _describe_length(inspection: Inspection) -> str:
    rate = f"{inspection.bit_rate / 1000:,.0f} kbit/s"
    return f"{counted(inspection.frames, 'frame')}, {inspection.duration:,.2f} s, {rate}"


def _format_ratio(shape: Fraction) -> str:
    if shape.denominator < 20:
        return f"{shape.numerator}:{shape.denominator}"
    return f"{float(shape):.2f}:1"


def _type_rows(inspection: Inspection) -> Iterator[list[str]]:
    total = sum(picture.size for picture in inspection.pictures)
    for name in "IPBD":
        if pictures := [picture for picture in inspection.pictures if picture.type == name]:
            sizes = [picture.size for picture in pictures]
            quantiser = fmean([p.quantiser for p in pictures if p.quantiser] or [0])
            numbers = (f"{number:,.0f}" for number in (len(sizes), fmean(sizes), max(sizes)))
            yield [name, *numbers, f"{sum(sizes) / total:.0%}", f"{quantiser:.1f}"]


def _picture_row(picture: Picture) -> list[str]:
    return [
        str(picture.frame),
        picture.type if picture.structure == "frame" else f"{picture.type} {picture.structure}",
        str(picture.temporal_reference),
        f"{picture.offset:,}",
        f"{picture.size:,}",
        f"{picture.quantiser:.1f}",
        "" if picture.buffer_level is None else f"{picture.buffer_level:,}",
        *(f"{picture.macroblocks[kind]:,}" for kind in KINDS),
        picture.time_code or "",
    ]
