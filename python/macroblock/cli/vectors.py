"""`macroblock vectors`."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

import macroblock as mb
from macroblock import _core
from macroblock.cli import common
from macroblock.containers.output import suffix_of, whole_file
from macroblock.containers.source import Source
from macroblock.video import exports
from macroblock.video.reader import Reader, counted
from macroblock.video.transcoding import FRAME_SUFFIXES, write_frames

Item = TypeVar("Item", mb.Frame, mb.MacroblockMap)
Estimate = Callable[[Iterable[mb.Frame]], Iterable[mb.MotionField]]

_TABLES = (".npz", ".csv")
_MAX_SCALE = 100


@click.command("vectors")
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT")
@click.option(
    "--motion",
    type=click.Choice(_core.MOTION_METHODS),
    metavar="METHOD",
    help=f"Estimate the motion of any video, by one of: {', '.join(_core.MOTION_METHODS)}.",
)
@click.option("--block", default=16, show_default=True, help="A block's side, from 4 to 32.")
@click.option(
    "--search-range", default=16, show_default=True, help="The longest vector on each axis."
)
@click.option("--subpixel", default=1, show_default=True, help="Steps to a pixel: 1, 2 or 4.")
@click.option(
    "--arrow-scale",
    default=2.0,
    show_default=True,
    help="Frames of motion that an arrow spans.",
)
@click.option(
    "--rows",
    type=click.Choice(["vectors", "macroblocks"]),
    default="vectors",
    show_default=True,
    help="What each row of a CSV file of a stream's own data is.",
)
@common.span_options
@common.stream_option
@common.strict_option
@common.threads_option
@common.overwrite_option
@common.json_option
def command(
    source: str,
    output: str,
    motion: str | None,
    arrow_scale: float,
    rows: str,
    start: float | None,
    end: float | None,
    stream: int,
    strict: bool,
    threads: int | None,
    overwrite: bool,
    as_json: bool,
    **search: Any,
) -> None:
    """Export motion vectors, or draw them as arrows over the video.

    They are those of an MPEG-1/2 or H.264 stream, with its other macroblock data; or with
    --motion, those that a search finds from each frame of any video to the one before.

    OUT is an .npz file with every array of every frame; a .csv file, or - for standard output; or,
    for arrows, a video such as arrows.mp4 or arrows.y4m, or an image name such as frames/%04d.png.
    """
    suffix = suffix_of(output) or ".csv"
    if suffix not in (*_TABLES, *FRAME_SUFFIXES):
        known = ", ".join((*_TABLES, *FRAME_SUFFIXES))
        raise click.UsageError(f"vectors cannot be written to {suffix}; use one of {known}")
    _refuse_unless(motion is not None, "--motion", *search)
    _refuse_unless(suffix not in _TABLES, "a video or images as OUT", "arrow_scale")
    _refuse_unless(suffix == ".csv" and not motion, "a .csv file and no --motion", "rows")
    if not (math.isfinite(arrow_scale) and 0 < arrow_scale <= _MAX_SCALE):
        limits = f"above 0 and at most {_MAX_SCALE}"
        raise click.UsageError(f"--arrow-scale is {arrow_scale:g}; it must be {limits}")
    estimate = None
    if motion:
        estimate = partial(mb.estimate_motion, method=motion, threads=threads, **search)
    with ExitStack() as stack:
        options = {
            "threads": threads,
            "stream": stream,
            "strict": strict,
            "start": start,
            "end": end,
        }
        job = _Job(stack, common.source_named(source), options, output, overwrite)
        if suffix in _TABLES:
            notes = job.export(suffix, estimate, rows)
        else:
            notes = job.draw(estimate, arrow_scale)
    report: dict[str, object] = {"frame_count": job.frames, "damaged_frames": job.damaged}
    common.say_written(output, counted(job.frames, "frame"), report, notes, as_json)


def _refuse_unless(useful: bool, needed: str, *options: str) -> None:
    context = click.get_current_context()
    for option in options:
        if not useful and context.get_parameter_source(option) is not ParameterSource.DEFAULT:
            raise click.UsageError(f"--{option.replace('_', '-')} needs {needed}")


@dataclass
class _Job:
    stack: ExitStack
    source: Source
    options: dict[str, Any]
    output: str
    overwrite: bool
    frames: int = 0
    damaged: int = 0

    def export(self, suffix: str, estimate: Estimate | None, rows: str) -> list[str]:
        reader: Reader[Any] = self._open(mb.read if estimate else mb.macroblocks)
        destination = common.destination_named(self.output, text=True)
        file = self.stack.enter_context(whole_file(destination, overwrite=self.overwrite))
        items = self._counted(reader)
        if estimate:
            write = exports.write_motion_npz if suffix == ".npz" else exports.write_motion_table
            write(file, estimate(items))
            if self.frames == 1:
                raise mb.InputError(f"{reader.name}: it has one frame, and motion needs two")
        elif suffix == ".npz":
            exports.write_map_npz(file, items)
        elif rows == "vectors":
            exports.write_vector_table(file, items)
        else:
            exports.write_macroblock_table(file, items)
        if self.damaged:
            return [*reader.notes, f"found damage in {counted(self.damaged, 'frame')}"]
        return reader.notes

    def draw(self, estimate: Estimate | None, scale: float) -> list[str]:
        from macroblock.video import arrows

        reader: Reader[Any]
        if estimate:
            reader = self._open(mb.read)
            frames = arrows.with_estimated_arrows(self._counted(reader), estimate, scale)
        else:
            reader = self._open(partial(mb.macroblocks, pixels=True))
            frames = arrows.with_coded_arrows(self._counted(reader), scale)
        path = Path(self.output)
        threads = self.options["threads"]
        notes = write_frames(reader, frames, path, overwrite=self.overwrite, threads=threads)
        return reader.notes + notes

    def _open(self, read: Callable[..., Reader[Item]]) -> Reader[Item]:
        try:
            return self.stack.enter_context(read(self.source, **self.options))
        except mb.UnsupportedError as error:
            if read is mb.read:
                raise
            raise mb.UnsupportedError(f"{error}; --motion METHOD takes any video") from error

    def _counted(self, reader: Reader[Item]) -> Iterator[Item]:
        advance = self.stack.enter_context(common.progress("Reading"))
        for item in common.Watched(reader, advance):
            self.frames += 1
            self.damaged += item.damaged
            yield item
