"""Options, messages and progress that the commands share."""

import json
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import IO, TYPE_CHECKING, TypeVar

import click

from macroblock.errors import printable as printable

if TYPE_CHECKING:
    from macroblock.video.reader import Reader

Item = TypeVar("Item")
Command = TypeVar("Command", bound=Callable[..., object])

EXCERPT_NOTE = (
    "read only the video stream, from the key picture at or before --start; "
    "frames, offsets and times count from there"
)

json_option = click.option("--json", "as_json", is_flag=True, help="Report as JSON.")
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace existing files.")
stream_option = click.option(
    "--stream",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="Which of the input's video streams, from 0.",
)
strict_option = click.option(
    "--strict", is_flag=True, help="Stop at damage in the input instead of concealing it."
)
threads_option = click.option(
    "--threads",
    type=click.IntRange(min=1),
    metavar="N",
    help="The number of threads.  [default: every core]",
)


class Bits(click.ParamType):  # type: ignore[type-arg]
    """A number of bits such as 4000000, 4000k or 4M."""

    name = "bits"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> int:
        parts = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]+)?)([km]?)", value.lower())
        if not parts:
            self.fail(f"{value!r} is not a number of bits such as 4000k or 4.5M", param, ctx)
        return round(float(parts[1]) * {"": 1, "k": 10**3, "m": 10**6}[parts[2]])


class Bytes(click.ParamType):  # type: ignore[type-arg]
    """A number of bytes such as 700M or 4.7G, in powers of ten as discs are sold."""

    name = "bytes"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> int:
        parts = re.fullmatch(r"([0-9]{1,15}(?:\.[0-9]+)?)([kmg]?)b?", value.lower())
        if not parts:
            self.fail(f"{value!r} is not a number of bytes such as 700M or 4.7G", param, ctx)
        return round(float(parts[1]) * {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}[parts[2]])


class Seconds(click.ParamType):  # type: ignore[type-arg]
    """A time such as 90, 1:30 or 00:01:30.5."""

    name = "time"

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        if not re.fullmatch(r"([0-9]{1,6}:){0,2}([0-9]{1,9}(\.[0-9]*)?|\.[0-9]+)", value):
            self.fail(f"{value!r} is not a time such as 90, 1:30 or 00:01:30.5", param, ctx)
        parts = reversed(value.split(":"))
        return sum(float(part) * 60.0**place for place, part in enumerate(parts))


def span_options(command: Command) -> Command:
    start = click.option("--start", type=Seconds(), help="Begin here: seconds, or HH:MM:SS.")
    end = click.option("--end", type=Seconds(), help="Stop before this time of the input.")
    return start(end(command))


class Size(click.ParamType):  # type: ignore[type-arg]
    name = "WxH"

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[int, int]:
        parts = re.fullmatch(r"([0-9]{1,9})x([0-9]{1,9})", value.lower())
        if not parts:
            self.fail(f"{value!r} is not a size such as 1280x720", param, ctx)
        return int(parts[1]), int(parts[2])


def source_named(name: str) -> str | IO[bytes]:
    if name != "-":
        return name
    if sys.stdin.isatty():
        raise click.UsageError("standard input is a terminal; pipe a video in, or name a file")
    return sys.stdin.buffer


def destination_named(name: str, *, text: bool = False) -> str | IO[bytes]:
    if name != "-":
        return name
    if sys.stdout.isatty() and not text:
        raise click.UsageError("standard output is a terminal; pipe the video on, or name a file")
    return sys.stdout.buffer


def say_error(message: str) -> None:
    click.echo(f"{click.style('error:', fg='red', bold=True)} {printable(message)}", err=True)


def say_notes(notes: Iterable[str]) -> None:
    for note in notes:
        click.echo(f"{click.style('note:', fg='yellow')} {printable(note)}", err=True)


def say_json(report: object, *, err: bool = False) -> None:
    click.echo(json.dumps(without_infinity(report), indent=2), err=err)


def say_written(
    output: str, summary: str, report: dict[str, object], notes: list[str], as_json: bool
) -> None:
    """Reports on a written file; on standard error if the file went to standard output."""
    if as_json:
        say_json({"output": output, **report, "notes": notes}, err=output == "-")
        return
    say_notes(notes)
    if output != "-":
        click.echo(f"{printable(output)}: {summary}")


def without_infinity(value: object) -> object:
    """JSON has no infinity, which is the PSNR of an exact picture: it becomes null."""
    if isinstance(value, dict):
        return {key: without_infinity(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_infinity(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def progress(doing: str, unit: str = "frames") -> Iterator[Callable[[float | None], None]]:
    """Yields a function to call after each frame with the share done. Only a terminal shows it."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TextColumn("{task.fields[count]:,} " + unit),
        bars.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(printable(doing), total=None, count=0)
        counts = count(1)

        def advance(share: float | None) -> None:
            bar.update(
                task, completed=share, total=None if share is None else 1, count=next(counts)
            )

        yield advance


class Watched(Iterable[Item]):
    """A reader's items, counted and reported to a progress bar as they pass."""

    def __init__(self, reader: "Reader[Item]", advance: Callable[[float | None], None]) -> None:
        self._reader = reader
        self._advance = advance
        self.count = 0

    def __iter__(self) -> Iterator[Item]:
        for item in self._reader:
            self.count += 1
            self._advance(self._reader.progress)
            yield item


def say_table(heads: Sequence[str], rows: Iterable[Sequence[str]], *, words: int = 1) -> None:
    """Prints a table. The first `words` columns are aligned left, and the numbers after, right."""
    lines = [[printable(cell) for cell in row] for row in (heads, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        cells = (
            cell.ljust(width) if column < words else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        click.secho("  ".join(cells).rstrip(), bold=number == 0 or None)
