"""`macroblock bench`."""

import json
import math
import shutil
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from macroblock import charts
from macroblock.batch.runner import workers
from macroblock.bench import summary
from macroblock.bench.baseline import USUAL_SPEED_TOLERANCE, Baseline, Tolerances
from macroblock.bench.clips import GENERATED, ClipSource
from macroblock.bench.encoders import Library, Program, Setting, parse_encoder
from macroblock.bench.measuring import Benchmark, Plan
from macroblock.bench.page import html_page
from macroblock.bench.plan import TASKS, Choices, plan_contests
from macroblock.bench.results import MEASURES, ClipResult, Results
from macroblock.cli import batching, common
from macroblock.conformance.verify.findings import Policy
from macroblock.conformance.verify.verification import verify
from macroblock.containers.output import suffix_of, whole_file
from macroblock.errors import InputError
from macroblock.video.measures import VMAF_MODELS

_WRITERS: dict[str, Callable[[Results], bytes]] = {
    ".json": lambda results: (json.dumps(results.document(), indent=2) + "\n").encode(),
    ".md": lambda results: summary.markdown(results).encode(),
    ".html": lambda results: html_page(results).encode(),
    ".xml": summary.junit,
}
_per_cent = partial(click.option, type=click.FloatRange(0, 100), metavar="PERCENT")
_count = partial(click.option, type=click.IntRange(min=1), show_default=True, metavar="N")
_seconds = partial(click.option, type=click.FloatRange(min=0), metavar="SECONDS")


@click.command("bench")
@click.argument("clips", metavar="[CLIP]...", nargs=-1)
@click.option(
    "--encoder",
    "encoders",
    multiple=True,
    metavar="NAME=COMMAND",
    help="An encoder to measure. COMMAND has {input}, {q} and {output}; or it is "
    "pyav:ENCODER[:OPTION=VALUE,...] or macroblock:CODEC[:OPTION=VALUE,...].",
)
@click.option(
    "--points",
    multiple=True,
    metavar="[NAME=]Q,Q,...",
    help="The values of {q}: quantisers, CRFs, or rates such as 500k.  [default: 22,27,32,37]",
)
@click.option("--anchor", metavar="NAME", help="The encoder that the others are measured against.")
@click.option(
    "--suffix",
    "suffixes",
    multiple=True,
    metavar="[NAME=]SUFFIX",
    help="The suffix of {output}.  [default: .mkv]",
)
@_seconds("--timeout", default=600, show_default=True, help="The limit on each run of a COMMAND.")
@click.option(
    "--task",
    "tasks",
    multiple=True,
    type=click.Choice(TASKS),
    help="Which of our codecs to measure.  [default: all, or none with --encoder]",
)
@click.option(
    "--preset",
    "presets",
    multiple=True,
    type=click.Choice(["fast", "balanced", "best"]),
    help="The preset of our encoders.  [default: balanced]",
)
@click.option(
    "--peer",
    "peers",
    multiple=True,
    metavar="ENCODER[:OPTION=VALUE,...]",
    help="Any encoder that PyAV has, in place of the usual anchor.",
)
@_count("--frames", default=48, help="The most frames to take from each clip.")
@_seconds("--start", default=0, help="Where to start in each clip.")
@_seconds("--end", help="Where to stop in each clip, if --frames does not stop it first.")
@_count("--repeats", default=3, help="Timed runs of each point; the best counts.")
@click.option("--vmaf/--no-vmaf", default=True, help="VMAF is slow to measure.  [default: on]")
@click.option(
    "--vmaf-model",
    type=click.Choice(VMAF_MODELS),
    default=VMAF_MODELS[0],
    show_default=True,
    help="The model that scores VMAF.",
)
@click.option("--verify", "verifies", is_flag=True, help="Check H.264 and MPEG-2 output too.")
@click.option("--ignore", multiple=True, metavar="RULE", help="A rule that --verify ignores.")
@click.option(
    "--output",
    "-o",
    "outputs",
    multiple=True,
    metavar="FILE",
    help="A .json, .md, .html or JUnit .xml report.",
)
@click.option("--junit", type=click.Path(dir_okay=False), help="Also write JUnit XML.")
@click.option(
    "--baseline", type=click.Path(path_type=Path), metavar="FILE", help="An earlier JSON report."
)
@click.option(
    "--gate",
    "gates",
    multiple=True,
    type=click.Choice([measure.name for measure in MEASURES]),
    help="A measure that --baseline judges alone.  [default: a mean of PSNR, SSIM and VMAF]",
)
@_per_cent(
    "--rate-tolerance", default=1, show_default=True, help="How many more bits may be needed."
)
@_per_cent(
    "--speed-tolerance",
    help=f"How far a speed ratio may fall.  [default: {USUAL_SPEED_TOLERANCE}, or any amount "
    "for an --encoder that needs fewer bits]",
)
@click.option(
    "--cache",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Keep the results of anchors here, and use them while they hold.",
)
@batching.jobs_option
@batching.scheduler_option
@common.overwrite_option
@common.json_option
def command(
    clips: tuple[str, ...],
    outputs: tuple[str, ...],
    junit: str | None,
    baseline: Path | None,
    jobs: int | None,
    scheduler: str | None,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> int:
    """Measure encoders by speed, PSNR, SSIM, VMAF and BD-rate, and gate them against a baseline.

    CLIP is a video or a folder; with none, a scene is generated. Without --encoder, our decoder
    and encoders are measured beside FFmpeg's and x264. Options that name things can be repeated.

    The exit code is 1 for a regression or a stream that does not conform, and 2 if something
    cannot be measured.
    """
    writers = _writers(outputs, junit)
    tolerances = _tolerances(options)
    plan = replace(
        _plan(options, is_remote=scheduler is not None),
        retimes_anchors=baseline is not None and tolerances.speed != 100,
        makes_crops=".html" in map(suffix_of, outputs),
    )
    sources, unreadable = _sources(clips, options, is_remote=scheduler is not None)
    earlier = Baseline.read(baseline) if baseline else None
    if earlier and not any(map(earlier.knows, sources)):
        known = ", ".join(list(earlier.clips)[:3]) or "none"
        raise click.UsageError(f"{baseline} has none of these clips; it has {known}")
    with ExitStack() as stack:
        # The files are opened first, so that a long run cannot end in a failure to write them.
        files = {
            name: stack.enter_context(whole_file(name, overwrite=overwrite)) for name in writers
        }
        job_count = len(sources) * plan.jobs_per_clip
        with (
            workers(job_count, jobs=jobs, scheduler=scheduler) as executor,
            common.progress("Measuring", "jobs") as advance,
        ):
            results = Benchmark(plan, executor, advance).run(sources)
        results = replace(results, clips=unreadable + results.clips)
        if earlier:
            results = replace(results, judgements=earlier.judge(results.clips, tolerances))
        for name, file in files.items():
            file.write(writers[name](results))
    _say_results(results, as_json)
    verdicts = {check.verdict for check in results.checks}
    return 2 if "error" in verdicts else 1 if "failed" in verdicts else 0


@dataclass(frozen=True)
class _Verifier:
    """Finds a stream's errors. It is a class and not a closure, so that a worker can be sent it."""

    ignore: tuple[str, ...]

    def __call__(self, stream: Path | bytes) -> list[str]:
        try:
            report = verify(stream, ffmpeg=False, ignore=self.ignore, threads=1)
        except InputError as error:
            return [f"it cannot be checked: {error}"]
        return [str(finding) for finding in report.findings if finding.severity == "error"]


def _writers(outputs: tuple[str, ...], junit: str | None) -> dict[str, Callable[[Results], bytes]]:
    for name in outputs:
        if suffix_of(name) not in _WRITERS:
            raise click.UsageError(
                f"a report cannot be written to {name}; use .json, .md, .html or .xml"
            )
        if suffix_of(name) == ".html":
            charts.require_matplotlib()
    writers = {name: _WRITERS[suffix_of(name)] for name in outputs}
    return writers | {junit: summary.junit} if junit else writers


def _tolerances(options: dict[str, Any]) -> Tolerances:
    gates = [measure for measure in MEASURES if measure.name in options["gates"]]
    if "vmaf" in options["gates"] and not options["vmaf"]:
        raise click.UsageError("--gate vmaf cannot go with --no-vmaf")
    return Tolerances(options["rate_tolerance"], options["speed_tolerance"], gates)


def _plan(options: dict[str, Any], *, is_remote: bool) -> Plan:
    if options["ignore"] and not options["verifies"]:
        raise click.UsageError("--ignore applies only to --verify")
    Policy(options["ignore"])
    suffixes = _by_name("--suffix", options["suffixes"])
    encoders = [parse_encoder(text, options["timeout"]) for text in options["encoders"]]
    programs = {each.name: each for each in encoders if isinstance(each, Program)}
    if unknown := suffixes.keys() - {None, *programs}:
        raise click.UsageError(f"--suffix names {unknown.pop()!r}, which is no outside program")
    for name, program in programs.items():
        if not is_remote and not shutil.which(program.line.words[0]):
            raise click.UsageError(f"{name}: {program.line.words[0]} is no program that can be run")
        suffix = suffixes.get(name) or suffixes.get(None) or program.suffix
        encoders[encoders.index(program)] = program.with_suffix(suffix)
    points = _by_name("--points", options["points"])
    choices = Choices(
        encoders,
        peers=list(dict.fromkeys(map(Library.parse, options["peers"]))),
        tasks=options["tasks"],
        presets=list(dict.fromkeys(options["presets"])),
        anchor=options["anchor"],
        points={name: Setting.parse_list(text) for name, text in points.items()},
    )
    return Plan(
        plan_contests(choices),
        choices.measures_decoder,
        options["repeats"],
        vmaf_model=options["vmaf_model"] if options["vmaf"] else None,
        verifier=_Verifier(options["ignore"]) if options["verifies"] else None,
        cache=options["cache"],
    )


def _by_name(option: str, texts: tuple[str, ...]) -> dict[str | None, str]:
    """Reads [NAME=]VALUE texts. The value without a name is under None."""
    values: dict[str | None, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if (name or None) in values:
            raise click.UsageError(f"{option} is given twice for {name or 'all encoders'}")
        values[name or None] = value
    return values


def _sources(
    names: tuple[str, ...], options: dict[str, Any], *, is_remote: bool
) -> tuple[dict[str, ClipSource], list[ClipResult]]:
    """Returns the clips by their names, and a result for each folder that gives none."""
    if "-" in names:
        raise click.UsageError("a clip is read more than once, so it must be a file")
    end = math.inf if options["end"] is None else options["end"]
    if not options["start"] < end:
        raise click.UsageError("--end must be after --start")
    template = ClipSource(None, options["frames"], not options["encoders"], options["start"], end)
    if not names:
        return {GENERATED: template}, []
    search = batching.videos_named(names)
    sources = {
        name: replace(template, path=str(Path(name).absolute()) if is_remote else name)
        for name in search.videos
    }
    problems = [(name, text.removeprefix(f"{name}: ")) for name, text in search.problems]
    return sources, [ClipResult(name, error=text) for name, text in problems]


def _say_results(results: Results, as_json: bool) -> None:
    for clip in results.clips:
        for error in clip.errors:
            headline, *output = error.split("\n")
            common.say_error(f"{clip.name}: {headline}")
            for line in output:
                click.secho(f"  {common.printable(line)}", dim=True, err=True)
        if not as_json and any(summary.tables_of(clip)):
            click.echo(common.printable(f"{clip.name}: {summary.description(clip)}"))
            for table in summary.tables_of(clip):
                _say_table(table)
        for warning in summary.warnings_of(clip):
            label = click.style("warning:", fg="yellow", bold=True)
            click.echo(f"{label} {common.printable(f'{clip.name}: {warning}')}", err=True)
        common.say_notes(f"{clip.name}: {note}" for note in summary.notes_of(clip))
    common.say_notes(summary.not_judged(results))
    for check in results.judgements or []:
        if check.verdict == "error":
            common.say_error(f"{check.clip}: {check.message}")
    if as_json:
        common.say_json(results.document())
        return
    if results.summary:
        if sum(bool(clip.matches) for clip in results.clips) > 1:
            click.echo("All clips")
            _say_table(summary.match_table(results.summary))
        click.echo(click.wrap_text(summary.LEGEND, 100))
    for is_good, title, lines in summary.verdicts(results):
        click.secho(f"\n{title}", fg="green" if is_good else "red", bold=True)
        for line in lines:
            click.echo(f"  {common.printable(line)}")


def _say_table(table: summary.Table) -> None:
    common.say_table(table.heads, table.rows, words=table.words)
    click.echo()
