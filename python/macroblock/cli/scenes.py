"""`macroblock scenes`."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import click

import macroblock as mb
from macroblock.cli import common
from macroblock.media.frame import Plane
from macroblock.media.timing import clock
from macroblock.video.reader import counted
from macroblock.video.scenes import starts_shot


@click.command("scenes")
@click.argument("source", metavar="IN")
@click.option(
    "--sensitivity",
    type=click.FloatRange(0, 1),
    default=0.5,
    show_default=True,
    help="Higher values find more cuts, and more false ones.",
)
@common.span_options
@common.stream_option
@common.strict_option
@common.threads_option
@common.json_option
def command(source: str, sensitivity: float, as_json: bool, **reading: Any) -> None:
    """List the cuts of any video: the number, from 0, and the time of each shot's first frame.

    Pans, flashes, fades and dissolves are not cuts.
    """
    cuts: list[tuple[int, float]] = []
    times: deque[float] = deque()
    damaged = 0
    with (
        mb.read(common.source_named(source), **reading) as reader,
        common.progress("Finding cuts") as advance,
    ):
        watched = common.Watched(reader, advance)

        def planes() -> Iterator[Plane]:
            nonlocal damaged
            for frame in watched:
                times.append(frame.time)
                damaged += frame.damaged
                yield frame.y

        for index, cut in enumerate(starts_shot(planes(), sensitivity)):
            time = times.popleft()
            if cut:
                cuts.append((index, time))
    notes = reader.notes
    if damaged:
        notes.append(f"concealed damage in {counted(damaged, 'frame')}")
    if as_json:
        records = [{"frame": index, "time": round(time, 6)} for index, time in cuts]
        common.say_json({"frame_count": watched.count, "cuts": records, "notes": notes})
        return
    common.say_notes(notes)
    for index, time in cuts:
        click.echo(f"{index}\t{clock(time)}")
    click.echo(f"{counted(len(cuts), 'cut')} in {counted(watched.count, 'frame')}", err=True)
