"""`macroblock detect`."""

import hashlib
import os
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import click

from macroblock.cli import batching, common
from macroblock.cli.common import say_table
from macroblock.detection.export.job import Job, Summary, run
from macroblock.detection.settings import METHODS, Options, Settings, check_number
from macroblock.media.timing import clock
from macroblock.video.reader import counted

Command = TypeVar("Command", bound=Callable[..., Any])

_DEFAULTS = Settings()
_NAME = "{name}"
_FILES = ("jsonl", "mot", "overlay", "sheet")
# A video's name is its stem, with each of the others added in turn until the names differ.
_DETAILS = _STEM, _FOLDERS, _SUFFIX, _DIGEST = range(4)


@dataclass(frozen=True)
class _OutputNames:
    """Names each video's outputs. It is a rule and not a list, since it goes with every job."""

    template: Job
    shared: int
    """How many parts all the videos' paths begin with."""
    detail: int

    def name(self, video: str) -> str:
        path = Path("input" if video == "-" else video).absolute()
        folders = path.parent.parts[self.shared :] if self.detail >= _FOLDERS else ()
        words = [*folders, path.name if self.detail >= _SUFFIX else path.stem]
        if self.detail == _DIGEST:
            words.append(hashlib.sha256(os.fsencode(path)).hexdigest()[:8])
        return "-".join(words)

    def job(self, video: str) -> Job:
        name = self.name(video)
        files: dict[str, Any] = {
            option: pattern.replace(_NAME, name)
            for option, pattern in _patterns(self.template).items()
        }
        return replace(self.template, source=video, clip_name=name, **files)


def _name_outputs(videos: list[str], template: Job, *, is_remote: bool) -> _OutputNames:
    """Chooses the shortest names that tell the videos apart, and refuses collisions."""
    if "-" in template.outputs and (len(videos) > 1 or is_remote):
        raise click.UsageError("standard output (-) takes the results of one video, run here")
    for option, pattern in _patterns(template).items():
        if len(videos) > 1 and option in _FILES and _NAME not in pattern:
            raise click.UsageError(f"with several videos, --{option} needs {_NAME} in its FILE")
    if is_remote:
        placed: dict[str, Any] = {
            o: str(Path(p).absolute()) for o, p in _patterns(template).items()
        }
        template = replace(template, **placed)
    parents = [Path(video).absolute().parent for video in videos]
    shared = len(Path(os.path.commonpath(parents)).parts) if videos else 0
    for detail in _DETAILS:
        names = _OutputNames(template, shared, detail)
        if len({names.name(video).lower() for video in videos}) == len(videos):
            break
    named = Counter(os.path.realpath(name) for video in videos for name in names.job(video).outputs)
    named.update({os.path.realpath(video) for video in videos if video != "-"})
    if clash := next((path for path, count in named.items() if count > 1), None):
        raise click.UsageError(f"{Path(clash).name} is named for two of the inputs and outputs")
    return names


def _patterns(template: Job) -> dict[str, str]:
    return {option: name for option in (*_FILES, "clips") if (name := getattr(template, option))}


def _number_option(name: str, unit: str, text: str) -> Callable[[Command], Command]:
    default = getattr(_DEFAULTS, name.replace("-", "_"))
    return click.option(
        f"--{name}", type=float, default=default, show_default=True, metavar=unit, help=text
    )


@click.command("detect")
@click.argument("sources", metavar="IN...", nargs=-1, required=True)
@click.option("--method", type=click.Choice(METHODS), default=METHODS[0], show_default=True)
@_number_option("sensitivity", "0..1", "Higher values detect fainter motion.")
@_number_option("min-size", "PIXELS", "The minimum length of an object's longer side.")
@_number_option("min-duration", "SECONDS", "How long an object must be seen to raise an event.")
@_number_option("gap", "SECONDS", "An event ends after this long without an object.")
@_number_option("max-duration", "SECONDS", "A longer event is split in two.")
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
    help="Extra time at each end of a clip.",
)
@common.overwrite_option
@common.span_options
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
        options["threads"] = 1  # Each file has a core of its own.
    if search.videos == ["-"]:
        common.source_named("-")  # This refuses a terminal.
    names = _name_outputs(
        search.videos, Job("", settings, **options), is_remote=scheduler is not None
    )
    is_piped = "-" in names.template.outputs
    work = partial(_run_with_progress if is_alone and not is_piped else _run_quietly, names)
    reports = []
    failed = False
    for outcome in batching.each_video(work, search, jobs=jobs, scheduler=scheduler):
        if outcome.result is None:
            common.say_error(str(outcome.error))
            reports.append({"name": outcome.item, "error": outcome.error})
            failed = True
        elif as_json:
            reports.append({"name": outcome.item, **asdict(outcome.result)})
        else:
            _say_summary(outcome.item, outcome.result, is_piped)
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


def _run_quietly(names: _OutputNames, video: str) -> Summary:
    return run(names.job(video))


def _run_with_progress(names: _OutputNames, video: str) -> Summary:
    with common.progress("Detecting") as advance:
        return run(names.job(video), advance)


def _say_summary(name: str, summary: Summary, is_piped: bool) -> None:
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
        shown = ", ".join(summary.files[:6])
        if len(summary.files) > 6:
            shown += f" and {len(summary.files) - 6:,} more"
        click.echo(common.printable(f"wrote {shown}"), err=is_piped)
