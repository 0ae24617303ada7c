"""The half of `macroblock verify` that runs conformance suites."""

import shutil
from collections.abc import Sequence
from contextlib import closing
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING

import click

from macroblock.batch.runner import Outcome
from macroblock.cli import batching, common
from macroblock.conformance.suites.suite_file import REFERENCES, Suite, read_suite
from macroblock.errors import FileError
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
    reference: str | None,
    timeout: float,
    tolerance: int | None,
    only: Sequence[str],
    skip: Sequence[str],
    skip_missing: bool,
) -> tuple[list[tuple[str, list[Case]]], dict[str, object]]:
    """Runs the suites, and returns the cases for JUnit and the report for JSON."""
    from macroblock.batch.external import Command
    from macroblock.conformance.suites.library import Library
    from macroblock.conformance.suites.runner import Trial

    suites = [read_suite(path) for path in paths]

    def command(text: str, role: str) -> Command:
        parsed = Command.parse(text, role, timeout)
        if scheduler is None and not shutil.which(parsed.words[0]):
            raise click.UsageError(f"{role} {parsed.words[0]} is no program that can be run")
        return parsed

    external = None if decoder is None else command(decoder, "the decoder")
    judge: Command | str | None = reference
    if reference is not None and reference not in REFERENCES:
        judge = command(reference, "the reference")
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
        suite_judge = judge or suite.reference
        if external is None and suite_judge == "macroblock":
            suite_judge = "ffmpeg"  # Our decoder cannot be its own judge.
        trials = [
            Trial(vector, library, external, tolerance, suite_judge, suite.negative, skip_missing)
            for vector in chosen
        ]
        groups.append((suite.name, _run_trials(trials, skip, jobs, scheduler, verbose)))
    if skip_missing and all(case.verdict == "skipped" for _, cases in groups for case in cases):
        raise FileError("no vector was run, since all are missing or skipped")
    report = [{"name": name, "vectors": list(map(_entry, cases))} for name, cases in groups]
    return groups, {"decoder": decoder or "macroblock", "suites": report}


def _check_choice(
    suites: list[Suite], only: Sequence[str], skip: Sequence[str], ours: bool
) -> None:
    for suite in suites:
        if ours and not suite.has_our_decoder:
            raise click.UsageError(
                f"{suite.name} is a suite for {suite.codec}, which we have no decoder for; "
                "name another with --decoder"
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
    return Case(name, verdict.result, verdict.message, (), outcome.seconds)


def _entry(case: Case) -> dict[str, object]:
    seconds = round(case.seconds, 3)
    return {"name": case.name, "result": case.verdict, "message": case.message, "seconds": seconds}
