"""The half of `macroblock verify` that checks streams."""

from collections.abc import Iterable
from dataclasses import asdict
from functools import partial
from typing import Any

import click

from macroblock.cli import batching, common
from macroblock.conformance.verify.report import Report
from macroblock.conformance.verify.verification import verify
from macroblock.junit import Case
from macroblock.video.reader import counted

_COLOURS = {"error": "red", "warning": "yellow"}


def run(
    names: Iterable[str], jobs: int | None, scheduler: str | None, aloud: bool, **options: Any
) -> tuple[list[tuple[str, list[Case]]], dict[str, object]]:
    """The cases for JUnit and the report for JSON."""
    search = batching.videos_named(names)
    if len(search.videos) == 1 and scheduler is None:
        work = partial(_with_progress, **options)
    else:
        if options["threads"] is None and (jobs != 1 or scheduler is not None):
            options["threads"] = 1  # the files have a core each
        work = partial(verify, **options)
    cases: list[Case] = []
    entries: list[dict[str, object]] = []
    for outcome in batching.each_video(work, search, jobs=jobs, scheduler=scheduler):
        name, report = outcome.item, outcome.result
        if report is None:
            common.say_error(str(outcome.error))
            cases.append(Case(name, "error", str(outcome.error), (), outcome.seconds))
            entries.append({"name": name, "ok": False, "error": outcome.error})
            continue
        cases.append(_case(name, report, outcome.seconds))
        entries.append({"name": name, "ok": report.ok} | asdict(report) | {"name": name})
        if aloud:
            _say_report(name, report)
    return [("macroblock verify", cases)], {"reports": entries}


def _with_progress(name: str, **options: Any) -> Report:
    with common.progress(name) as advance:
        return verify(common.source_named(name), on_frame=advance, **options)


def _case(name: str, report: Report, seconds: float) -> Case:
    broken = dict.fromkeys(f.rule for f in report.findings if f.severity == "error")
    details = [*map(str, report.findings), *(f"note: {note}" for note in _notes(report))]
    return Case(name, "passed" if report.ok else "failed", ", ".join(broken), details, seconds)


def _say_report(name: str, report: Report) -> None:
    verdict = click.style("ok", fg="green") if report.ok else click.style("FAILED", fg="red")
    facts = f"{counted(report.frames, 'frame')} of {report.codec}"
    if report.identical_frames:
        share = "" if report.identical_frames == report.frames else f"{report.identical_frames:,} "
        facts += f", {share}identical to FFmpeg's"
    click.echo(f"{common.printable(name)}: {verdict}, {facts}")
    for finding in report.findings:
        severity = click.style(f"{finding.severity:7}", fg=_COLOURS[finding.severity])
        rule = click.style(finding.rule, bold=True)
        click.echo(f"  {severity}  {rule}  {common.printable(finding.message)}")
        for detail in filter(None, (finding.values, finding.place)):
            click.secho(f"{'':11}{common.printable(detail)}", dim=True)
    for note in _notes(report):
        click.echo(f"  {'note':7}  {common.printable(note)}")


def _notes(report: Report) -> list[str]:
    ignored = ", ".join(dict.fromkeys(finding.rule for finding in report.ignored))
    return report.notes + [f"ignored {ignored}"] * bool(ignored)
