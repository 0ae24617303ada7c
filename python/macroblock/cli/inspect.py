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
from macroblock.containers.rereadable import rereadable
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
        readable, file = common.source_named(source), None
        if plot:
            charts.require_matplotlib()
            file = stack.enter_context(whole_file(plot, overwrite=overwrite))
        video = stack.enter_context(rereadable(readable))[1] if plot else readable
        with common.progress("Reading") as advance:
            found = inspect(video, stream=stream, headers=count * headers, on_picture=advance)
        if file:
            shown = None
            with suppress(InputError):  # a stream that cannot be decoded still has its timeline
                shown = close_up(video, stream, frame)
            title = common.printable(Path(source).name)
            subtitle = f"{_format(found.sequences[0])}; {_length(found)}"
            file.write(plots.plot_sheet(found, shown, title, subtitle, format))
    if as_json:
        common.say_json({"name": source, **_report(found, count), "plot": plot})
    else:
        _show(source, found, count, plot)


def _report(found: Inspection, count: int) -> dict[str, object]:
    pictures = [asdict(picture) for picture in found.pictures[:count]]
    return {
        "container": found.container,
        "frame_count": found.frames,
        "duration": found.duration,
        "bitrate": round(found.bit_rate),
        "errors": found.errors,
        "warnings": found.warnings,
        "sequences": [asdict(sequence) for sequence in found.sequences],
        "pictures": pictures,
    }


def _show(name: str, found: Inspection, count: int, plot: str | None) -> None:
    for label, text in _facts(name, found, plot):
        click.echo(f"{click.style(f'{label:9}', bold=True)} {common.printable(text)}")
    click.echo()
    say_table(("Type", "Pictures", "Mean bytes", "Most", "Of all bytes", "Qscale"), _types(found))
    listed = found.pictures[:count]
    if listed:
        click.echo()
        heads = ("Frame", "Type", "Ref", "Offset", "Bytes", "Qscale", "Buffer", *_KIND_HEADS)
        say_table((*heads, "Time code"), map(_row, listed), words=2)
        if rest := len(found.pictures) - len(listed):
            click.echo(f"and {counted(rest, 'more picture')}; --all lists them")
    for picture in listed:
        if picture.headers is not None:
            click.secho(f"\nFrame {picture.frame}, at byte {picture.offset:,}", bold=True)
            for header, fields in picture.headers.items():
                text = " ".join(f"{field}={value}" for field, value in fields.items())
                click.echo(f"  {header}\n{textwrap.indent(textwrap.fill(text, 94), '    ')}")


def _facts(name: str, found: Inspection, plot: str | None) -> Iterator[tuple[str, str]]:
    yield "File", f"{name}: {found.container or 'elementary stream'}"
    yield "Length", _length(found)
    starts = {picture.sequence: picture.frame for picture in reversed(found.pictures)}
    for number, sequence in enumerate(found.sequences[:8]):
        yield "Sequence", _format(sequence) + f", from frame {starts[number]:,}" * bool(number)
        shape = Fraction(*sequence.sample_aspect) * sequence.width / sequence.height
        rate = f"{sequence.bit_rate / 1000:,.0f} kbit/s" if sequence.bit_rate else "no rate"
        yield (
            "",
            f"shown at {_ratio(shape)}, colour {'/'.join(map(str, sequence.colour))}; states "
            f"{rate} and a buffer of {sequence.buffer_size / 1000:,.0f} kbit"
            + ", low delay"
            * sequence.low_delay,
        )
    if len(found.sequences) > 8:
        yield "", f"and {counted(len(found.sequences) - 8, 'more change')}; --json lists them"
    broken = f"{counted(found.errors, 'error')}, {counted(found.warnings, 'warning')}"
    yield (
        "Checks",
        broken + "; `macroblock verify` tells more" * bool(found.errors + found.warnings),
    )
    if plot:
        yield "Plots", plot


def _format(sequence: Sequence) -> str:
    codec = sequence.codec.upper().replace("MPEG", "MPEG-")
    if sequence.profile and sequence.level:
        codec += f" {sequence.profile} profile at {sequence.level} level"
    scan = "progressive" if sequence.progressive else "interlaced"
    size = f"{sequence.width}x{sequence.height} {':'.join(sequence.chroma)}"
    return f"{codec}, {size}, {scan}, {sequence.fps:.5g} fps"


def _length(found: Inspection) -> str:
    rate = f"{found.bit_rate / 1000:,.0f} kbit/s"
    return f"{counted(found.frames, 'frame')}, {found.duration:,.2f} s, {rate}"


def _ratio(shape: Fraction) -> str:
    return (
        f"{shape.numerator}:{shape.denominator}"
        if shape.denominator < 20
        else f"{float(shape):.2f}:1"
    )


def _types(found: Inspection) -> Iterator[list[str]]:
    total = sum(picture.size for picture in found.pictures)
    for name in "IPBD":
        if pictures := [picture for picture in found.pictures if picture.type == name]:
            sizes = [picture.size for picture in pictures]
            quantiser = fmean([p.quantiser for p in pictures if p.quantiser] or [0])
            numbers = (f"{number:,.0f}" for number in (len(sizes), fmean(sizes), max(sizes)))
            yield [name, *numbers, f"{sum(sizes) / total:.0%}", f"{quantiser:.1f}"]


def _row(picture: Picture) -> list[str]:
    return [
        str(picture.frame),
        picture.type + f" {picture.structure}" * (picture.structure != "frame"),
        str(picture.temporal_reference),
        f"{picture.offset:,}",
        f"{picture.size:,}",
        f"{picture.quantiser:.1f}",
        "" if picture.buffer_level is None else f"{picture.buffer_level:,}",
        *(f"{picture.macroblocks[kind]:,}" for kind in KINDS),
        picture.time_code or "",
    ]
