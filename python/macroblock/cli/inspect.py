"""`macroblock inspect`."""

import json
import sys
import tempfile
import textwrap
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path
from typing import IO

import click

from macroblock import charts
from macroblock.cli import common
from macroblock.cli.common import say_table
from macroblock.cli.verify import say_findings
from macroblock.conformance.inspect import plots
from macroblock.conformance.inspect.frame_plots import close_up
from macroblock.conformance.inspect.inspection import KINDS, Inspection, Picture, Sequence, inspect
from macroblock.conformance.inspect.page import PageWriter
from macroblock.containers.output import suffix_of, whole_file
from macroblock.containers.passthrough import excerpt
from macroblock.containers.source import Source, rereadable
from macroblock.errors import InputError
from macroblock.video.reader import counted

_ROWS = 24
_MAX_SEQUENCES = 8
_KIND_HEADS = ("Intra", "Fwd", "Bwd", "Both", "Skip", "Lost")
_CODEC_TITLES = {"mpeg1": "MPEG-1", "mpeg2": "MPEG-2", "h264": "H.264"}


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
@click.option("--html", metavar="FILE", help="Write a page for stepping through the frames.")
@click.option(
    "--frame",
    type=click.IntRange(min=0),
    metavar="N",
    help="The frame to plot from close up, or to start the page at, in display order.  "
    "[default: the one with the most motion; 0]",
)
@common.span_options
@common.stream_option
@common.overwrite_option
@common.json_option
def command(
    source: str,
    count: int | None,
    everything: bool,
    headers: bool,
    plot: str | None,
    html: str | None,
    frame: int | None,
    start: float | None,
    end: float | None,
    stream: int,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Show the headers and the pictures of MPEG-1/2 or H.264 video, and plot them.

    The plots are of bit rate, picture size, buffer level, macroblock kinds, quantisers and vectors.
    """
    if count is None:
        count = sys.maxsize if everything or as_json else _ROWS
    elif everything:
        raise click.UsageError("give either --all or --pictures")
    format = suffix_of(plot or "").removeprefix(".")
    if plot is not None and format not in plots.FORMATS:
        raise click.UsageError(f"plots cannot be written to {plot}; use .png, .svg or .pdf")
    if plot is None and html is None and frame is not None:
        raise click.UsageError("--frame applies only to --plot and --html")
    if html == "-":
        raise click.UsageError("--html needs a file; standard output has the report")
    with ExitStack() as stack:
        video: Source = common.source_named(source)
        if start or end is not None:
            video = stack.enter_context(excerpt(video, stream, start, end))
            stream = 0
            common.say_notes([common.EXCERPT_NOTE])
        if plot:
            charts.require_matplotlib()
        # The files are opened first, so that a long run cannot end in a failure to write them.
        plot_file = stack.enter_context(whole_file(plot, overwrite=overwrite)) if plot else None
        page_file = stack.enter_context(whole_file(html, overwrite=overwrite)) if html else None
        if plot or html:
            _, video = stack.enter_context(rereadable(video))
        page = PageWriter(stack.enter_context(tempfile.TemporaryFile())) if html else None
        report = _JsonReport(source, count, headers) if as_json else None
        with common.progress("Reading") as advance:

            def on_picture(picture: Picture, share: float | None) -> None:
                advance(share)
                if page:
                    page.add(picture)
                if report:
                    report.add(picture)

            inspection = inspect(
                video,
                stream=stream,
                keep=sys.maxsize if plot else 0 if as_json else count,
                headers=sys.maxsize if html else count if headers else 0,
                on_picture=on_picture,
            )
        heading = {
            "title": common.printable(Path(source).name),
            "subtitle": f"{_describe_sequence(inspection.sequences[0])}; "
            + _describe_length(inspection),
        }
        if plot_file:
            _write_plots(plot_file, format, video, stream, frame, inspection, heading)
        if page and page_file:
            left_out = page.write(page_file, video, stream, inspection, frame or 0, heading)
            inspection.notes += [left_out] if left_out else []
    if report:
        report.finish(inspection, plot=plot, html=html)
    else:
        _show(source, inspection, count, headers, {"Plots": plot, "Page": html})


def _write_plots(
    file: IO[bytes],
    format: str,
    video: Source,
    stream: int,
    frame: int | None,
    inspection: Inspection,
    heading: dict[str, str],
) -> None:
    shown = None
    with suppress(InputError):  # A stream that cannot be decoded still has a timeline.
        shown = close_up(video, stream, frame)
    file.write(plots.plot_sheet(inspection, shown, heading["title"], heading["subtitle"], format))


class _JsonReport:
    """Prints one JSON object: first each picture, on a line of its own, and then the totals."""

    def __init__(self, name: str, count: int, headers: bool) -> None:
        self._opening = f'{{\n  "name": {json.dumps(name)},\n  "pictures": ['
        self._count = count
        self._headers = headers
        self._printed = 0

    def add(self, picture: Picture) -> None:
        if self._printed == self._count:
            return
        entry = {name: getattr(picture, name) for name in Picture.__slots__}
        entry["findings"] = [asdict(finding) for finding in picture.findings]
        entry["headers"] = picture.headers if self._headers else None
        before = "," if self._printed else self._opening
        click.echo(f"{before}\n    {json.dumps(entry)}", nl=False)
        self._printed += 1

    def finish(self, inspection: Inspection, **files: str | None) -> None:
        totals = {
            "container": inspection.container,
            "frame_count": inspection.frames,
            "duration": inspection.duration,
            "bitrate": round(inspection.bit_rate),
            "errors": inspection.errors,
            "warnings": inspection.warnings,
            "findings": [asdict(finding) for finding in inspection.findings],
            "notes": inspection.notes,
            "sequences": [asdict(sequence) for sequence in inspection.sequences],
            **files,
        }
        before = "\n  " if self._printed else self._opening
        click.echo(f"{before}],{json.dumps(totals, indent=2).removeprefix('{')}")


def _show(
    name: str, inspection: Inspection, count: int, headers: bool, files: dict[str, str | None]
) -> None:
    written = [(label, path) for label, path in files.items() if path]
    for label, text in (*written, *_summary_lines(name, inspection)):
        click.echo(f"{click.style(f'{label:9}', bold=True)} {common.printable(text)}")
    say_findings(inspection.findings, inspection.notes)
    click.echo()
    quantiser = inspection.standard.quantiser_name
    quantiser = quantiser[0].upper() + quantiser[1:]
    heads = ["Type", "Pictures", "Mean bytes", "Largest", "Of all bytes", quantiser]
    say_table(heads, _type_rows(inspection))
    listed = inspection.pictures[:count]
    if listed:
        click.echo()
        _say_pictures(inspection, listed, quantiser)
    for picture in listed if headers else ():
        shown = "" if picture.display_index is None else f" (frame {picture.display_index})"
        click.secho(f"\nCoded frame {picture.frame}{shown}, at byte {picture.offset:,}", bold=True)
        for header, fields in (picture.headers or {}).items():
            text = " ".join(f"{field}={value}" for field, value in fields.items())
            click.echo(f"  {header}\n{textwrap.indent(textwrap.fill(text, 94), '    ')}")


def _say_pictures(inspection: Inspection, listed: list[Picture], quantiser: str) -> None:
    standard = inspection.standard
    heads = ["Coded", "Type", "Frame", "Time", standard.order_heading, "Offset", "Bytes", quantiser]
    heads += ["Buffer", *_KIND_HEADS, "Time code", "Findings"]
    rows = [_picture_row(picture, standard.order_field) for picture in listed]
    filled = [column for column in range(len(heads)) if any(row[column] for row in rows)]
    rows = [[row[column] for column in filled] for row in rows]
    say_table([heads[column] for column in filled], rows, words=2)
    if rest := inspection.picture_count - len(listed):
        click.echo(f"and {counted(rest, 'more picture')}; --all lists them")


def _summary_lines(name: str, inspection: Inspection) -> Iterator[tuple[str, str]]:
    yield "File", f"{name}: {inspection.container or 'elementary stream'}"
    yield "Length", _describe_length(inspection)
    for number, sequence in enumerate(inspection.sequences[:_MAX_SEQUENCES]):
        start = f", from coded frame {inspection.sequence_starts[number]:,}" if number else ""
        yield "Sequence", _describe_sequence(sequence) + start
        shape = Fraction(*sequence.sample_aspect) * sequence.width / sequence.height
        colour = "/".join(map(str, sequence.colour))
        stated = f"{sequence.bit_rate / 1000:,.0f} kbit/s" if sequence.bit_rate else "no rate"
        if sequence.buffer_size:
            stated += f" and a buffer of {sequence.buffer_size / 1000:,.0f} kbit"
        if sequence.low_delay:
            stated += ", low delay"
        yield "", f"shown at {_format_ratio(shape)}, colour {colour}; states {stated}"
    if (rest := len(inspection.sequences) - _MAX_SEQUENCES) > 0:
        yield "", f"and {counted(rest, 'more change')}; --json lists them"
    errors = counted(inspection.errors, "error")
    yield "Checks", f"{errors}, {counted(inspection.warnings, 'warning')}"


def _describe_sequence(sequence: Sequence) -> str:
    codec = _CODEC_TITLES[sequence.codec]
    if sequence.profile and sequence.level:
        is_numbered = sequence.level[0].isdigit()
        level = f"level {sequence.level}" if is_numbered else f"{sequence.level} level"
        codec += f" {sequence.profile} profile at {level}"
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
    for name in sorted(inspection.types, key="IPBD".find):
        totals = inspection.types[name]
        yield [
            name,
            f"{totals.pictures:,}",
            f"{totals.size / totals.pictures:,.0f}",
            f"{totals.largest:,}",
            f"{totals.size / inspection.size:.0%}",
            f"{totals.quantiser_sum / max(1, totals.quantiser_count):.1f}",
        ]


def _picture_row(picture: Picture, order_field: str) -> list[str]:
    def cell(value: object, style: str = "") -> str:
        return "" if value is None else format(value, style)

    return [
        str(picture.frame),
        picture.type if picture.structure == "frame" else f"{picture.type} {picture.structure}",
        cell(picture.display_index),
        cell(picture.display_time, ".3f"),
        cell(getattr(picture, order_field)),
        f"{picture.offset:,}",
        f"{picture.size:,}",
        f"{picture.quantiser:.1f}",
        cell(picture.buffer_level, ","),
        *(f"{picture.macroblocks[kind]:,}" for kind in KINDS),
        picture.time_code or "",
        " ".join(dict.fromkeys(finding.rule for finding in picture.findings)),
    ]
