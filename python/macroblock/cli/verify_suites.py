"""The half of `macroblock verify` that runs conformance suites."""

import shutil
from collections.abc import Sequence
from contextlib import closing
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Final

import click

from macroblock.batch.runner import Outcome
from macroblock.cli import batching, common
from macroblock.conformance.suites.suite_file import Suite, read_suite
from macroblock.junit import Case
from macroblock.video.reader import counted

if TYPE_CHECKING:
    from macroblock.conformance.suites.runner import Trial, Verdict

_STYLES = {
    "passed": ("ok", "green"),
    "failed": ("FAILED", "red"),
    "error": ("ERROR", "red"),
    "skipped": ("skipped", "yellow"),
}


def run(
    paths: Sequence[Path],
    jobs: int | None,
    scheduler: str | None,
    verbose: bool,
    *,
    vectors: Path | None,
    cache: Path | None,
    decoder: str | None,
    timeout: float,
    tolerance: int | None,
    only: Sequence[str],
    skip: Sequence[str],
) -> tuple[list[tuple[str, list[Case]]], dict[str, object]]:
    """Runs the suites, and returns the cases for JUnit and the report for JSON."""
    from macroblock.batch.external import Command
    from macroblock.conformance.suites.library import Library
    from macroblock.conformance.suites.runner import Trial

    suites = [read_suite(path) for path in paths]
    external = None if decoder is None else Command.parse(decoder, "the decoder", timeout)
    if external and scheduler is None and not shutil.which(external.words[0]):
        raise click.UsageError(f"the decoder {external.words[0]} is no program that can be run")
    if vectors and scheduler is None and not vectors.is_dir():
        raise click.UsageError(f"--vectors: there is no folder {vectors}")
    _check_choice(suites, only, skip, ours=external is None)
    groups = []
    for suite in suites:
        library = Library(
            suite.name, suite.folder, vectors and vectors.absolute(), cache and cache.absolute()
        )
        chosen = [v for v in suite.vectors if not only or _matches(v.name, only)]
        if verbose and chosen:
            title = f"{suite.name}: {counted(len(chosen), 'vector')}, decoded by "
            click.secho(common.printable(title + (decoder or "macroblock")), bold=True)
        trials = [Trial(vector, library, external, tolerance) for vector in chosen]
        groups.append((suite.name, _run_trials(trials, skip, jobs, scheduler, verbose)))
    report = [{"name": name, "vectors": list(map(_entry, cases))} for name, cases in groups]
    return groups, {"decoder": decoder or "macroblock", "suites": report}


def _check_choice(
    suites: list[Suite], only: Sequence[str], skip: Sequence[str], ours: bool
) -> None:
    for suite in suites:
        if ours and not suite.is_mpeg:
            raise click.UsageError(
                f"{suite.name} is a suite for {suite.codec}, and our decoder is for MPEG-1/2 "
                "video; name another with --decoder"
            )
    names = [vector.name for suite in suites for vector in suite.vectors]
    for pattern in (*only, *skip):
        if not any(_matches(name, [pattern]) for name in names):
            raise click.UsageError(f"no test vector has a name like {pattern}")


def _matches(name: str, patterns: Sequence[str]) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


def _run_trials(
    trials: "list[Trial]",
    skip: Sequence[str],
    jobs: int | None,
    scheduler: str | None,
    verbose: bool,
) -> list[Case]:
    from macroblock.conformance.suites.runner import run_trial

    wanted = [trial for trial in trials if not _matches(trial.vector.name, skip)]
    width = min(40, max((len(trial.vector.name) for trial in trials), default=0))
    cases = []
    with closing(batching.each(run_trial, wanted, jobs=jobs, scheduler=scheduler)) as outcomes:
        for trial in trials:
            name = trial.vector.name
            case = Case(name, "skipped") if _matches(name, skip) else _case(next(outcomes))
            cases.append(case)
            if verbose:
                word, colour = _STYLES[case.verdict]
                line = common.printable(f"{name:{width}}  {case.message}".rstrip())
                click.echo(f"  {click.style(f'{word:7}', fg=colour)}  {line}")
    return cases


def _case(outcome: "Outcome[Trial, Verdict]") -> Case:
    name, verdict = outcome.item.vector.name, outcome.result
    if verdict is None:
        return Case(name, "error", str(outcome.error), (), outcome.seconds)
    result: Final = "passed" if verdict.passed else "failed"
    return Case(name, result, verdict.message, (), outcome.seconds)


def _entry(case: Case) -> dict[str, object]:
    seconds = round(case.seconds, 3)
    return {"name": case.name, "result": case.verdict, "message": case.message, "seconds": seconds}
