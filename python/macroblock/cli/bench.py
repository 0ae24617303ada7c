"""`macroblock bench`."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import click

from macroblock import charts
from macroblock.batch.files import Search
from macroblock.batch.runner import Outcome
from macroblock.bench import summary
from macroblock.bench.baseline import Baseline
from macroblock.bench.clips import GENERATED
from macroblock.bench.contests import TASKS, contest
from macroblock.bench.encoders import Aim, Peer
from macroblock.bench.measuring import Plan, measure
from macroblock.bench.page import html_page
from macroblock.bench.results import ClipResult, Match, Results
from macroblock.cli import batching, common
from macroblock.cli.common import say_table
from macroblock.containers.output import suffix_of, whole_file
from macroblock.errors import InputError

_WRITERS = {
    ".json": lambda results: json.dumps(results.document(), indent=2) + "\n",
    ".md": summary.markdown,
    ".html": html_page,
}
_per_cent = partial(
    click.option, type=click.FloatRange(0, 100), show_default=True, metavar="PERCENT"
)
_count = partial(click.option, type=click.IntRange(min=1), show_default=True, metavar="N")


@click.command("bench")
@click.argument("clips", metavar="[CLIP]...", nargs=-1)
@click.option("--task", "tasks", multiple=True, type=click.Choice(TASKS), help="[default: all]")
@click.option(
    "--preset",
    "presets",
    multiple=True,
    type=click.Choice(["fast", "balanced", "best"]),
    default=["balanced"],
    show_default=True,
    help="Of our encoders.",
)
@click.option(
    "--peer",
    "peers",
    multiple=True,
    metavar="ENCODER[:OPTION=VALUE,...]",
    help="Any encoder that PyAV has, in place of the usual peer.",
)
@_count("--frames", default=48, help="The most to take from each clip.")
@_count("--repeats", default=3, help="Timed runs of each point; the best counts.")
@click.option(
    "--output", "-o", "outputs", multiple=True, metavar="FILE", help="A .json, .md or .html report."
)
@click.option(
    "--baseline", type=click.Path(path_type=Path), metavar="FILE", help="An earlier JSON report."
)
@_per_cent("--speed-tolerance", default=20, help="How far a speed ratio may fall.")
@_per_cent("--rate-tolerance", default=1, help="How many more bits an encoder may need.")
@batching.jobs_option
@batching.scheduler_option
@common.overwrite_option
@common.json_option
def command(
    clips: tuple[str, ...],
    tasks: tuple[str, ...],
    presets: tuple[str, ...],
    peers: tuple[str, ...],
    frames: int,
    repeats: int,
    outputs: tuple[str, ...],
    baseline: Path | None,
    speed_tolerance: float,
    rate_tolerance: float,
    jobs: int | None,
    scheduler: str | None,
    overwrite: bool,
    as_json: bool,
) -> int:
    """Measure our decoder and encoders beside FFmpeg's and x264: speed, PSNR, SSIM and BD-rate.

    CLIP is a video or a folder; with none, a scene is generated. --task, --preset, --peer and
    --output can be repeated.

    The exit code is 1 for a regression against --baseline, and 2 if a clip cannot be measured.
    """
    if "-" in clips:
        raise click.UsageError("a clip is read more than once, so it must be a file")
    for output in outputs:
        if suffix_of(output) not in _WRITERS:
            raise click.UsageError(
                f"a report cannot be written to {output}; use .json, .md or .html"
            )
        if suffix_of(output) == ".html":
            charts.require_matplotlib()
    plan = _plan(tasks or TASKS, presets, peers, frames, repeats)
    search = batching.videos_named(clips)
    earlier = Baseline.read(baseline) if baseline else None
    if earlier and not any(map(earlier.knows, search.videos or [GENERATED])):
        known = ", ".join(list(earlier.clips)[:3]) or "none"
        raise click.UsageError(f"{baseline} has none of these clips; it has {known}")
    with ExitStack() as stack:
        # Opened first, so that a long run does not end in a file that cannot be written.
        files = {o: stack.enter_context(whole_file(o, overwrite=overwrite)) for o in set(outputs)}
        results = Results([], repeats)
        for clip in _measured(search if clips else None, plan, jobs, scheduler):
            results.clips.append(clip)
            if clip.error:
                common.say_error(f"{clip.name}: {clip.error}")
            elif not as_json:
                _say_matches(f"{clip.name}: {summary.description(clip)}", clip.matches)
        judged = True
        try:
            if earlier:
                regressions, notes = earlier.judge(results.clips, speed_tolerance, rate_tolerance)
                results = replace(results, regressions=regressions)
                common.say_notes(notes)
        except InputError as error:  # the measurements are still worth their reports
            common.say_error(str(error))
            judged = False
        for output, file in files.items():
            file.write(_WRITERS[suffix_of(output)](results).encode())
    if as_json:
        common.say_json(results.document())
    else:
        _say_conclusion(results)
    if not judged or any(clip.error for clip in results.clips):
        return 2
    return 1 if results.regressions else 0


def _plan(
    tasks: Sequence[str], presets: Sequence[str], named: Sequence[str], frames: int, repeats: int
) -> Plan:
    """A peer meets our encoder of its own codec, or all of ours if we have none such."""
    codecs = [task for task in TASKS if task in tasks and task != "decode"]
    peers = list(dict.fromkeys(map(Peer.parse, named)))
    if peers and not codecs:
        raise click.UsageError("--peer names an encoder, but only the decoder is to be measured")
    contests = []
    for codec in codecs:
        rivals = [p for p in peers if p.rivals(codec) or not any(map(p.rivals, codecs))]
        contests.append(found := contest(codec, list(dict.fromkeys(presets)), rivals))
        for _, peer in found.pairs:
            peer.check(Aim(codec, found.gop, found.quantisers[0], 10**6))
    return Plan("decode" in tasks, tuple(contests), frames, repeats)


def _measured(
    search: Search | None, plan: Plan, jobs: int | None, scheduler: str | None
) -> Iterator[ClipResult]:
    alone = scheduler is None and (search is None or len(search.videos) == 1)
    work = partial(_measure_aloud if alone else measure, plan=plan)
    outcomes: Iterator[Outcome[str, ClipResult]] | Iterator[Outcome[None, ClipResult]]
    if search is None:
        outcomes = batching.each(work, [None], jobs=jobs, scheduler=scheduler)
    else:
        outcomes = batching.each_video(work, search, jobs=jobs, scheduler=scheduler)
    for outcome in outcomes:
        name = outcome.item or GENERATED
        error = outcome.error and outcome.error.removeprefix(f"{name}: ")
        yield replace(outcome.result or ClipResult(name, error=error), name=name)


def _measure_aloud(path: str | None, plan: Plan) -> ClipResult:
    with batching.status_line() as show:
        show("Loading")
        return measure(path, plan, lambda step: show(f"Measuring {step}"))


def _say_matches(title: str, matches: list[Match]) -> None:
    click.echo(common.printable(title))
    say_table(summary.HEADS, map(summary.row, matches), words=summary.WORD_COLUMNS)
    click.echo()


def _say_conclusion(results: Results) -> None:
    if not results.summary:
        return
    if sum(not clip.error for clip in results.clips) > 1:
        _say_matches("All clips", results.summary)
    click.echo(click.wrap_text(summary.LEGEND, 100))
    if results.regressions is not None:
        colour = "red" if results.regressions else "green"
        click.secho(f"\n{summary.verdict(results.regressions)}", fg=colour, bold=True)
        for line in results.regressions:
            click.echo(f"  {common.printable(line)}")
