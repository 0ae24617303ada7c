"""`macroblock detect`."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any, TypeVar, cast

import click

from macroblock.cli import batching, common
from macroblock.cli.common import say_table
from macroblock.cli.detect_outputs import Plan, plan_for
from macroblock.detection.export.job import Job, Summary, run
from macroblock.detection.settings import METHODS, Options, Settings, check_number
from macroblock.media.timing import clock
from macroblock.video.reader import counted

Command = TypeVar("Command", bound=Callable[..., Any])

_DEFAULTS = Settings()


def _number_option(name: str, unit: str, text: str) -> Callable[[Command], Command]:
    default = getattr(_DEFAULTS, name.replace("-", "_"))
    return click.option(
        f"--{name}", type=float, default=default, show_default=True, metavar=unit, help=text
    )


@click.command("detect")
@click.argument("sources", metavar="IN...", nargs=-1, required=True)
@click.option("--method", type=click.Choice(METHODS), default=METHODS[0], show_default=True)
@_number_option("sensitivity", "0..1", "Higher finds fainter things.")
@_number_option("min-size", "PIXELS", "Of the longer side of an object's box.")
@_number_option("min-duration", "SECONDS", "For which an object must be seen to raise an event.")
@_number_option("gap", "SECONDS", "Without an object, that end an event.")
@_number_option("max-duration", "SECONDS", "After which an event is ended and another begun.")
@click.option(
    "--zone", "zones", multiple=True, metavar="[NAME=]POLYGON", help="Raise events only here."
)
@click.option("--ignore", multiple=True, metavar="POLYGON", help="Detect nothing here.")
@click.option("--jsonl", metavar="FILE", help="Objects and events as JSON Lines, as they come.")
@click.option("--mot", metavar="FILE", help="Objects as MOTChallenge text.")
@click.option("--overlay", metavar="FILE", help="The video with the objects drawn on it.")
@click.option("--sheet", metavar="FILE", help="A contact sheet of the events.")
@click.option("--clips", metavar="FOLDER", help="Cut each event out, without re-encoding.")
@click.option(
    "--padding",
    type=float,
    default=1,
    show_default=True,
    metavar="SECONDS",
    help="Before and after the event in a clip.",
)
@common.overwrite_option
@common.stream_option
@common.strict_option
@common.threads_option
@batching.jobs_option
@batching.scheduler_option
@common.json_option
def command(
    sources: tuple[str, ...], jobs: int | None, scheduler: str | None, as_json: bool, **options: Any
) -> int:
    """List the events in the videos of fixed cameras, or in folders of them.

    A POLYGON is its corners, X,Y,X,Y,X,Y...: in pixels, or in shares of the picture if none is
    over 1. With several videos, put {name} into each FILE.
    """
    options["zones"] = _zones(options["zones"])
    options["ignore"] = [_polygon("--ignore", text) for text in options["ignore"]]
    settings = cast(Options, {name: options.pop(name) for name in Options.__annotations__})
    Settings.of(settings)
    check_number("padding", options["padding"], 0, 3600)
    search = batching.videos_named(sources)
    is_alone = len(search.videos) == 1 and scheduler is None
    if not is_alone and options["threads"] is None and (jobs != 1 or scheduler is not None):
        options["threads"] = 1  # the files have a core each
    if search.videos == ["-"]:
        common.source_named("-")  # refuses a terminal
    plan = plan_for(search.videos, Job("", settings, **options), is_remote=scheduler is not None)
    is_piped = "-" in plan.model.outputs
    work = partial(_with_progress if is_alone and not is_piped else _quietly, plan)
    reports, failed = [], False
    for outcome in batching.each_video(work, search, jobs=jobs, scheduler=scheduler):
        if outcome.result is None:
            common.say_error(str(outcome.error))
            reports.append({"name": outcome.item, "error": outcome.error})
            failed = True
        elif as_json:
            reports.append({"name": outcome.item, **asdict(outcome.result)})
        else:
            _say(outcome.item, outcome.result, is_piped)
    if as_json:
        common.say_json({"videos": reports}, err=is_piped)
    return 2 if failed else 0


def _polygon(option: str, text: str) -> list[tuple[float, float]]:
    try:
        numbers = [float(part) for part in text.replace(",", " ").split()]
        return list(zip(numbers[::2], numbers[1::2], strict=True))
    except ValueError:
        raise click.UsageError(
            f"{option} is {text!r}; it must be corners such as 0,0,320,0,160,240"
        ) from None


def _zones(texts: tuple[str, ...]) -> dict[str, list[tuple[float, float]]]:
    zones = {}
    for number, text in enumerate(texts, 1):
        name, _, corners = text.rpartition("=")
        if (name := name.strip() or str(number)) in zones:
            raise click.UsageError(f"two zones are named {name!r}")
        zones[name] = _polygon("--zone", corners)
    return zones


def _quietly(plan: Plan, video: str) -> Summary:
    return run(plan.job(video))


def _with_progress(plan: Plan, video: str) -> Summary:
    with common.progress("Detecting") as advance:
        return run(plan.job(video), advance)


def _say(name: str, summary: Summary, is_piped: bool) -> None:
    counts = counted(len(summary.events), "event"), counted(summary.object_count, "object")
    heading = f"{name}: {' and '.join(counts)} in {counted(summary.frame_count, 'frame')}"
    click.echo(common.printable(heading), err=is_piped)
    if summary.events and not is_piped:
        rows = [
            [
                str(event["id"]),
                ", ".join(event["zones"]),
                clock(event["start"]),
                clock(event["end"]),
                f"{event['end'] - event['start']:.1f}",
                str(len(event["objects"])),
            ]
            for event in summary.events
        ]
        table = [["Event", "Zones", "Start", "End", "Seconds", "Objects"], *rows]
        if not (has_zones := any(row[1] for row in rows)):
            table = [[row[0], *row[2:]] for row in table]
        say_table(table[0], table[1:], words=1 + has_zones)
    common.say_notes(f"{name}: {note}" for note in summary.notes)
    if summary.files:
        shown = ", ".join(summary.files[:6]) + f" and {len(summary.files) - 6:,} more" * (
            len(summary.files) > 6
        )
        click.echo(common.printable(f"wrote {shown}"), err=is_piped)
