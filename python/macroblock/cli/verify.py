"""`macroblock verify`. The half that runs conformance suites is in `verify_suites`."""

from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from macroblock.cli import batching, common, verify_suites
from macroblock.cli.common import say_table
from macroblock.codecs.mpeg2_targets import TARGETS
from macroblock.conformance.verify.findings import Finding, Policy, Report, all_rules
from macroblock.conformance.verify.verification import verify, video_streams
from macroblock.containers.output import whole_file
from macroblock.containers.passthrough import excerpt
from macroblock.containers.source import Source, rereadable
from macroblock.containers.video_track import VideoTrack
from macroblock.errors import InputError
from macroblock.junit import Case, junit_xml
from macroblock.video.reader import counted

_FOR_STREAMS = (
    "ffmpeg", "ignore", "promote", "target", "capture", "stream", "all_streams", "threads",
    "start", "end",
)  # fmt: skip
_FOR_SUITES = (
    "vectors", "cache", "decoder", "reference", "timeout", "tolerance", "only", "skip",
    "skip_missing",
)  # fmt: skip
_COLOURS = {"error": "red", "warning": "yellow"}
_folder = partial(click.Path, file_okay=False, path_type=Path)


@click.command("verify")
@click.argument("sources", metavar="[IN]...", nargs=-1)
@click.option(
    "--ffmpeg/--no-ffmpeg",
    default=True,
    help="Also decode, and compare every sample with FFmpeg's.  [default: on]",
)
@click.option("--ignore", multiple=True, metavar="RULE", help="A rule, a family or a pattern.")
@click.option("--promote", multiple=True, metavar="RULE", help="Make it an error; '*' is all.")
@click.option("--list-rules", is_flag=True, help="Show the rules, and check nothing.")
@click.option("--target", type=click.Choice(list(TARGETS)), help="Add this format's limits.")
@click.option(
    "--capture/--no-capture",
    default=None,
    help="A cut end is only a warning.  [default: on for transport streams]",
)
@common.span_options
@common.stream_option
@click.option("--all-streams", is_flag=True, help="Check every video stream of each input.")
@common.threads_option
@click.option(
    "--suite",
    "suites",
    multiple=True,
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Test a decoder on the vectors of a fluster suite file.",
)
@click.option("--vectors", type=_folder(), help="Search here for the vectors; no downloads.")
@click.option("--cache", type=_folder(), help="For downloads.  [default: ~/.cache/macroblock]")
@click.option(
    "--decoder", metavar="COMMAND", help="Test this one, not ours: 'mydec {input} -o {output}'."
)
@click.option(
    "--reference",
    metavar="DECODER",
    help="Compare samples with 'ffmpeg', 'macroblock' or a command.  [default: ffmpeg]",
)
@click.option(
    "--timeout",
    type=click.FloatRange(min=0, min_open=True),
    default=120,
    show_default=True,
    metavar="SECONDS",
    help="For each run of another decoder.",
)
@click.option(
    "--tolerance",
    type=click.IntRange(min=0),
    metavar="N",
    help="Compare with the reference's samples, not by MD5, and allow this difference.",
)
@click.option("--only", multiple=True, metavar="PATTERN", help="Run just these vectors.")
@click.option("--skip", multiple=True, metavar="PATTERN", help="Report these vectors as skipped.")
@click.option("--skip-missing", is_flag=True, help="Report vectors that are not found as skipped.")
@batching.jobs_option
@batching.scheduler_option
@common.json_option
@click.option("--junit", type=click.Path(dir_okay=False), help="Also write JUnit XML.")
@common.overwrite_option
def command(
    sources: tuple[str, ...],
    suites: tuple[Path, ...],
    list_rules: bool,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
    junit: str | None,
    overwrite: bool,
    **options: Any,
) -> int:
    """Check streams against the standard, or a decoder against a conformance suite.

    IN is a file or a folder. MPEG-1/2 and H.264 are checked against their standards and compared
    with FFmpeg's decode. Of other codecs, FFmpeg's decoding errors are reported.

    The exit code is 1 if anything fails, and 2 if something cannot be checked at all.
    """
    policy = Policy(options["ignore"], options["promote"])
    if list_rules:
        _list_rules(policy, as_json)
        return 0
    if bool(sources) == bool(suites):
        raise click.UsageError("name either streams to check or a --suite to run")
    if junit == "-":
        raise click.UsageError("--junit needs a file; standard output has the report")
    _refuse_options(_FOR_STREAMS if suites else _FOR_SUITES, "streams" if suites else "--suite")
    if options["all_streams"] and options["stream"]:
        raise click.UsageError("give either --all-streams or --stream")
    chosen = {name: options[name] for name in (_FOR_SUITES if suites else _FOR_STREAMS)}
    with ExitStack() as stack:
        # The file is opened first, so that a long run cannot end in a failure to write it.
        file = stack.enter_context(whole_file(junit, overwrite=overwrite)) if junit else None
        if suites:
            groups, report = verify_suites.run(suites, jobs, scheduler, not as_json, **chosen)
        else:
            groups, report = _verify_streams(sources, jobs, scheduler, not as_json, **chosen)
        if file:
            file.write(junit_xml(groups))
    counts = Counter(case.verdict for _, cases in groups for case in cases)
    code = 2 if counts["error"] else 1 if counts["failed"] else 0
    if as_json:
        common.say_json({"ok": not code, **report})
    elif counts.total() > 1:
        _say_totals([case for _, cases in groups for case in cases])
    return code


def _refuse_options(names: Iterable[str], purpose: str) -> None:
    context = click.get_current_context()
    for name in names:
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"--{name.replace('_', '-')} applies only to {purpose}")


def _say_totals(cases: list[Case]) -> None:
    counts = Counter(case.verdict for case in cases)
    others = {
        "failed": counts["failed"],
        "not checked": counts["error"],
        "skipped": counts["skipped"],
    }
    rest = "".join(f", {count:,} {word}" for word, count in others.items() if count)
    click.secho(f"{counts['passed']:,} of {len(cases):,} passed{rest}", bold=True)


def _list_rules(policy: Policy, as_json: bool) -> None:
    rules = [asdict(rule) for rule in all_rules()]
    for rule in rules:
        if rule["id"] in policy.ignored | policy.promoted:
            rule["severity"] = "ignored" if rule["id"] in policy.ignored else "error"
    if as_json:
        common.say_json({"rules": rules})
    else:
        columns = ("id", "severity", "standard", "clause", "meaning")
        rows = ([rule[column] or "" for column in columns] for rule in rules)
        say_table(("Rule", "Severity", "Standard", "Clause", "Meaning"), rows, words=5)


def _verify_streams(
    names: Iterable[str], jobs: int | None, scheduler: str | None, verbose: bool, **options: Any
) -> tuple[list[tuple[str, list[Case]]], dict[str, object]]:
    """Checks the streams, and returns the cases for JUnit and the report for JSON."""
    search = batching.videos_named(names)
    alone = len(search.videos) == 1 and scheduler is None
    if not alone and options["threads"] is None and (jobs != 1 or scheduler is not None):
        options["threads"] = 1  # Each file has a core of its own.
    work = partial(_with_progress if alone else _verify_file, **options)
    cases: list[Case] = []
    entries: list[dict[str, object]] = []
    for outcome in batching.each_video(work, search, jobs=jobs, scheduler=scheduler):
        file_name = outcome.item
        results = outcome.result or {options["stream"]: str(outcome.error)}
        seconds = outcome.seconds / len(results)
        for stream, result in results.items():
            name = f"{file_name} (stream {stream})" if len(results) > 1 else file_name
            if isinstance(result, str):
                error = f"{name}: {result}" if outcome.result else result
                common.say_error(error)
                cases.append(Case(name, "error", error, (), seconds))
                entries.append({"name": file_name, "ok": False, "stream": stream, "error": error})
                continue
            notes = _notes(result, others_checked=len(results) > 1)
            cases.append(_case(name, result, notes, seconds))
            entries.append({"name": None, "ok": result.ok} | asdict(result) | {"name": file_name})
            if verbose:
                _say_report(name, result, notes)
    return [("macroblock verify", cases)], {"reports": entries}


def _verify_file(
    source: Source, *, stream: int, all_streams: bool, **options: Any
) -> dict[int, Report | str]:
    """Returns the report of each stream, or why it cannot be checked."""
    if not all_streams:
        return {stream: _verify_span(source, stream=stream, **options)}
    results: dict[int, Report | str] = {}
    with rereadable(source) as (_, copy):
        with closing(VideoTrack(copy)) as track:
            count = max(1, len(video_streams(track)))
            prefix = f"{track.input.name}: "
        for number in range(count):
            try:
                results[number] = _verify_span(copy, stream=number, **options)
            except InputError as error:
                results[number] = str(error).removeprefix(prefix)
    return results


def _verify_span(
    source: Source, *, stream: int, start: float | None, end: float | None, **options: Any
) -> Report:
    if not start and end is None:
        return verify(source, stream=stream, **options)
    with excerpt(source, stream, start, end) as path:
        report = verify(path, **options)
    return replace(report, stream=stream, notes=[common.EXCERPT_NOTE, *report.notes])


def _with_progress(name: str, **options: Any) -> dict[int, Report | str]:
    with common.progress(name) as advance:
        return _verify_file(common.source_named(name), on_frame=advance, **options)


def _case(name: str, report: Report, notes: list[str], seconds: float) -> Case:
    broken = dict.fromkeys(f.rule for f in report.findings if f.severity == "error")
    details = [*map(str, report.findings), *(f"note: {note}" for note in notes)]
    return Case(name, "passed" if report.ok else "failed", ", ".join(broken), details, seconds)


def _say_report(name: str, report: Report, notes: list[str]) -> None:
    verdict = click.style("ok", fg="green") if report.ok else click.style("FAILED", fg="red")
    facts = f"{counted(report.frames, 'frame')} of {report.codec}"
    if report.identical_frames:
        share = "" if report.identical_frames == report.frames else f"{report.identical_frames:,} "
        facts += f", {share}identical to FFmpeg's"
    click.echo(f"{common.printable(name)}: {verdict}, {facts}")
    say_findings(report.findings, notes)


def say_findings(findings: Iterable[Finding], notes: Iterable[str]) -> None:
    for finding in findings:
        severity = click.style(f"{finding.severity:7}", fg=_COLOURS[finding.severity])
        rule = click.style(finding.rule, bold=True)
        click.echo(f"  {severity}  {rule}  {common.printable(finding.message)}")
        for detail in filter(None, (finding.values, finding.place, finding.worst_case)):
            click.secho(f"{'':11}{common.printable(detail)}", dim=True)
    for note in notes:
        click.echo(f"  {'note':7}  {common.printable(note)}")


def _notes(report: Report, *, others_checked: bool) -> list[str]:
    notes = list(report.notes)
    if ignored := ", ".join(dict.fromkeys(finding.rule for finding in report.ignored)):
        notes.append(f"ignored {ignored}")
    if report.other_streams and not others_checked:
        others = ", ".join(map(str, report.other_streams))
        notes.append(f"--all-streams also checks the other video streams: {others}")
    return notes
