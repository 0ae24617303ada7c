"""`macroblock verify`."""

from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from macroblock.cli import batching, common, verify_streams, verify_suites
from macroblock.cli.common import say_table
from macroblock.conformance.verify.rules import Policy, all_rules
from macroblock.containers.output import whole_file
from macroblock.junit import Case, junit_xml

_FOR_STREAMS = ("ffmpeg", "ignore", "promote", "stream", "threads")
_FOR_SUITES = ("vectors", "cache", "decoder", "timeout", "tolerance", "only", "skip")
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
@common.stream_option
@common.threads_option
@click.option(
    "--suite",
    "suites",
    multiple=True,
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Test a decoder on the vectors of a fluster suite file.",
)
@click.option("--vectors", type=_folder(), help="Take the suite's files from here; no downloads.")
@click.option("--cache", type=_folder(), help="For downloads.  [default: ~/.cache/macroblock]")
@click.option(
    "--decoder", metavar="COMMAND", help="Test this one, not ours: 'mydec {input} -o {output}'."
)
@click.option(
    "--timeout",
    type=click.FloatRange(min=0, min_open=True),
    default=120,
    show_default=True,
    metavar="SECONDS",
    help="For each run of --decoder.",
)
@click.option(
    "--tolerance",
    type=click.IntRange(min=0),
    metavar="N",
    help="Compare with FFmpeg's samples, not by MD5, and allow this difference.",
)
@click.option("--only", multiple=True, metavar="PATTERN", help="Run just these vectors.")
@click.option("--skip", multiple=True, metavar="PATTERN", help="Report these vectors as skipped.")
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

    IN is a file or a folder. MPEG-1/2 video is checked against H.262 and compared with FFmpeg's
    decode; of other codecs, FFmpeg's decoding errors are reported.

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
    _refuse(_FOR_STREAMS if suites else _FOR_SUITES, "streams" if suites else "--suite")
    chosen = {name: options[name] for name in (_FOR_SUITES if suites else _FOR_STREAMS)}
    with ExitStack() as stack:
        # Opened first, so that a long run does not end in a file that cannot be written.
        file = stack.enter_context(whole_file(junit, overwrite=overwrite)) if junit else None
        if suites:
            groups, report = verify_suites.run(suites, jobs, scheduler, not as_json, **chosen)
        else:
            groups, report = verify_streams.run(sources, jobs, scheduler, not as_json, **chosen)
        if file:
            file.write(junit_xml(groups))
    counts = Counter(case.verdict for _, cases in groups for case in cases)
    code = 2 if counts["error"] else 1 if counts["failed"] else 0
    if as_json:
        common.say_json({"ok": not code, **report})
    elif counts.total() > 1:
        _say_totals([case for _, cases in groups for case in cases])
    return code


def _refuse(names: Iterable[str], purpose: str) -> None:
    context = click.get_current_context()
    for name in names:
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"--{name} applies only to {purpose}")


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
        rows = ([value or "" for value in rule.values()] for rule in rules)
        say_table(("Rule", "Severity", "Clause", "Meaning"), rows, words=4)
