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

from macroblock.batch.files import Search
from macroblock.cli import batching, common
from macroblock.cli.common import say_table
from macroblock.containers.output import check_free, suffix_of, whole_file
from macroblock.detection.export.job import Job, Summary, check_outputs, run
from macroblock.detection.labels.recogniser import LABELS, checked_labels
from macroblock.detection.settings import METHODS, Options, Settings, check_number
from macroblock.errors import InputError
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


class _DetectCommand(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """The value of --labels is optional, so the next word is one only if it lists labels."""
        words = list(args)
        for index, word in enumerate(args):
            following = args[index + 1] if index + 1 < len(args) else ""
            if word == "--labels" and not set(following.split(",")) <= set(LABELS):
                words[index] = "--labels="
        return super().parse_args(ctx, words)


@click.command("detect", cls=_DetectCommand)
@click.argument("sources", metavar="IN...", nargs=-1, required=True)
@click.option(
    "--method",
    type=click.Choice(METHODS),
    default=METHODS[0],
    show_default=True,
    help="Our method, or that of Kim, Choi and Park.",
)
@_number_option("sensitivity", "0..1", "Higher values detect fainter motion.")
@_number_option("min-size", "PIXELS", "The minimum length of an object's longer side.")
@_number_option("min-duration", "SECONDS", "How long an object must be seen to raise an event.")
@_number_option("gap", "SECONDS", "An event ends after this long without an object.")
@_number_option("max-duration", "SECONDS", "A longer event is split in two.")
@click.option(
    "--zone", "zones", multiple=True, metavar="[NAME=]POLYGON", help="Raise events only here."
)
@click.option("--ignore", multiple=True, metavar="POLYGON", help="Detect nothing here.")
@click.option(
    "--draw-zones",
    metavar="FILE",
    help="Detect nothing, but write an HTML page on which to draw zones over the first frame.",
)
@click.option(
    "--labels",
    metavar="[LABEL,...]",
    help="Say whether each object is a person, a vehicle or an animal; or keep only these.",
)
@click.option("--model", metavar="MODEL", help="A Hugging Face name or a folder, for --labels.")
@click.option("--jsonl", metavar="FILE", help="Objects and events as JSON Lines, as they come.")
@click.option("--mot", metavar="FILE", help="Objects as MOTChallenge text.")
@click.option("--overlay", metavar="FILE", help="The video with the objects drawn on it.")
@click.option("--sheet", metavar="FILE", help="A contact sheet of the events.")
@click.option("--clips", metavar="FOLDER", help="Cut each event out, without re-encoding.")
@click.option("--continuous", is_flag=True, help="Take all the files as one camera's recording.")
@click.option("--joined", metavar="FILE", help="With --continuous: all events as one video.")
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
    over 1. Four numbers are a rectangle: LEFT,TOP,WIDTH,HEIGHT. With several videos, put {name}
    into each FILE, or take them as one with --continuous.
    """
    options["zones"] = _zones(options["zones"])
    options["ignore"] = [_polygon("--ignore", text) for text in options["ignore"]]
    settings = cast(Options, {name: options.pop(name) for name in Options.__annotations__})
    Settings.of(settings)
    check_number("padding", options["padding"], 0, 3600)
    if (page := options.pop("draw_zones")) is not None:
        _write_zone_page(batching.videos_named(sources), page, Settings.of(settings), options)
        return 0
    _prepare_labels(options, is_remote=scheduler is not None)
    search = batching.videos_named(sources)
    is_continuous, joined = options.pop("continuous"), options.pop("joined")
    if is_continuous:
        job = Job("", settings, **options)
        return _run_continuous(search, job, joined, jobs=jobs, scheduler=scheduler, as_json=as_json)
    if joined:
        raise click.UsageError("--joined needs --continuous")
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


def _write_zone_page(
    search: Search, page: str, settings: Settings, options: dict[str, Any]
) -> None:
    from macroblock.detection.export.overlay import frames_as_detected
    from macroblock.detection.export.zone_page import zone_page

    if suffix_of(page) not in (".html", ".htm"):
        raise click.UsageError("--draw-zones must end in .html")
    if not search.videos or search.videos == ["-"]:
        raise click.UsageError("--draw-zones needs a video file")
    video = search.videos[0]
    with frames_as_detected(video, 1, options["stream"], options["start"]) as frames:
        if (frame := next(frames, None)) is None:
            raise InputError(f"{video}: there is no frame to draw on")
    with whole_file(page, overwrite=options["overwrite"]) as file:
        file.write(zone_page(frame, settings))
    click.echo(common.printable(f"wrote {page}; open it in a browser, and copy its options"))


def _run_continuous(
    search: Search,
    job: Job,
    joined: str | None,
    *,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> int:
    from macroblock.detection.continuous import stretches
    from macroblock.detection.continuous.recording import Recording, probe
    from macroblock.detection.continuous.report import write_report

    _check_continuous(search, job, joined)
    parts, errors = [], []
    given_names = {}
    measure = partial(probe, stream=job.stream)
    for probed in batching.each_video(measure, search, jobs=jobs, scheduler=scheduler):
        if probed.result:
            parts.append(probed.result)
            given_names[probed.result.path] = probed.item
        else:
            errors.append(str(probed.error))
            common.say_error(errors[-1])
    if not parts:
        return 2
    recording, notes = Recording.arrange(parts)
    summary = Summary(notes=notes)
    joiner = stretches.EventJoiner(Settings.of(job.settings))
    cuts = stretches.cut_into_stretches(recording)
    is_shared = scheduler is not None or (jobs != 1 and len(cuts) > 1)
    work = partial(
        stretches.search_stretch, replace(job, threads=job.threads or 1) if is_shared else job
    )
    for outcome in batching.each(work, cuts, jobs=jobs, scheduler=scheduler):
        findings = outcome.result or stretches.Findings()
        if outcome.error:
            first, last = outcome.item.parts[0].path, outcome.item.parts[-1].path
            errors.append(f"the files from {first} to {last} were not searched: {outcome.error}")
            common.say_error(errors[-1])
        joiner.add(outcome.item, findings)
        summary.frame_count += findings.frame_count
        summary.notes += findings.notes
    # A cluster has been given absolute paths, and the report has the user's own.
    recording = Recording([replace(part, path=given_names[part.path]) for part in recording.parts])
    write_report(recording, joiner.events, job, joined, summary)
    name = counted(len(parts), "file")
    if as_json:
        sources = [part.path for part in recording.parts]
        video = {"name": name, "sources": sources, "errors": errors, **asdict(summary)}
        common.say_json({"videos": [video]})
    else:
        _say_summary(name, summary, is_piped=False)
    return 2 if errors else 0


def _check_continuous(search: Search, job: Job, joined: str | None) -> None:
    if "-" in search.videos:
        raise click.UsageError("--continuous takes files, and not standard input")
    for option in ("jsonl", "mot", "overlay", "start", "end"):
        if getattr(job, option) is not None:
            raise click.UsageError(f"--{option} cannot go with --continuous")
    check_outputs(job)
    if joined:
        if suffix_of(joined) not in (".mp4", ".mkv", ".mov", ".ts"):
            raise click.UsageError("--joined must end in .mp4, .mkv, .mov or .ts")
        if os.path.realpath(joined) in map(os.path.realpath, search.videos):
            raise click.UsageError(f"{joined} is one of the inputs")
        check_free(Path(joined), job.overwrite)


def _prepare_labels(options: dict[str, Any], *, is_remote: bool) -> None:
    """Checks the labels and the model, so that a model is downloaded or refused only once."""
    text, model = options["labels"], options["model"]
    if text is None and model is None:
        return
    from macroblock.detection.labels.onnx_model import find_graph

    options["labels"] = tuple(checked_labels(text.split(",") if text else True) or ())
    if not is_remote:
        find_graph(model)
    elif model and Path(model).is_dir():
        options["model"] = str(Path(model).absolute())


def _polygon(option: str, text: str) -> list[tuple[float, float]]:
    try:
        numbers = [float(part) for part in text.replace(",", " ").split()]
        if len(numbers) == 4:
            left, top, width, height = numbers
            right, bottom = left + width, top + height
            if max(numbers) <= 1:  # These are shares, which must not pass 1 and become pixels.
                right, bottom = min(right, 1), min(bottom, 1)
            return [(left, top), (right, top), (right, bottom), (left, bottom)]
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


def _say_events(events: list[dict[str, Any]]) -> None:
    """Prints a table, without the columns that no event has anything in."""
    words = {
        "Event": [str(event["id"]) for event in events],
        "Time of day": [(event.get("time") or "")[:19].replace("T", " ") for event in events],
        "File": [Path(event.get("file", "")).name for event in events],
        "Labels": [_count_labels(event["objects"]) for event in events],
        "Zones": [", ".join(event["zones"]) for event in events],
    }
    words = {head: cells for head, cells in words.items() if any(cells)}
    columns = words | {
        "Start": [clock(event["start"]) for event in events],
        "End": [clock(event["end"]) for event in events],
        "Seconds": [f"{event['end'] - event['start']:.1f}" for event in events],
        "Objects": [str(len(event["objects"])) for event in events],
    }
    say_table(list(columns), zip(*columns.values(), strict=True), words=len(words))


def _count_labels(objects: list[dict[str, Any]]) -> str:
    counts = Counter(each["label"] for each in objects if each["label"])
    return ", ".join(label if n == 1 else f"{label} ({n})" for label, n in counts.most_common())


def _say_summary(name: str, summary: Summary, is_piped: bool) -> None:
    counts = counted(len(summary.events), "event"), counted(summary.object_count, "object")
    heading = f"{name}: {' and '.join(counts)} in {counted(summary.frame_count, 'frame')}"
    click.echo(common.printable(heading), err=is_piped)
    if summary.events and not is_piped:
        _say_events(summary.events)
    common.say_notes(f"{name}: {note}" for note in summary.notes)
    if summary.files:
        shown = ", ".join(summary.files[:6])
        if len(summary.files) > 6:
            shown += f" and {len(summary.files) - 6:,} more"
        click.echo(common.printable(f"wrote {shown}"), err=is_piped)
