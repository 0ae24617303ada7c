"""The tables and the words that every report shares, and the Markdown and JUnit reports."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from macroblock.bench.curves import NOT_MEASURED, length_warnings
from macroblock.bench.plan import OPEN_TASK
from macroblock.bench.results import MEASURES, Check, ClipResult, Curve, Match, Measure, Results
from macroblock.errors import printable
from macroblock.junit import Case, junit_xml
from macroblock.video.comparison import format_score
from macroblock.video.reader import counted

TASK_TITLES = {"decode": "Decoding", "mpeg2": "MPEG-2", "h264": "H.264", OPEN_TASK: "Encoding"}
LEGEND = (
    "Speed is the subject's over the anchor's, in CPU time. Under each measure is the Bjontegaard "
    "delta rate: how many more bits the subject needs for the same quality, so less is better. "
    "Worst is the luma PSNR of the worst tenth of the frames. A figure with ? has a warning."
)


@dataclass(frozen=True)
class Table:
    heads: list[str]
    rows: list[list[str]]
    words: int
    """How many columns, from the left, hold words and not numbers."""


def match_table(matches: Sequence[Match]) -> Table:
    """Makes a row for each match. It leaves out a column that no match was measured by."""
    measures = [
        measure
        for measure in MEASURES
        if any(
            match.bd_rate(measure) is not None or _is_missing(match, measure) for match in matches
        )
    ]
    rows = []
    for match in matches:
        doubt = "?" if match.warnings else ""
        rates = [match.bd_rate(measure) for measure in measures]
        blank = "" if match.task == "decode" else "n/a"
        rows.append(
            [
                TASK_TITLES[match.task],
                match.ours,
                match.peer,
                speed(match.ours_fps),
                f"{match.speed_ratio:.2f}x{'?' if match.speed_warning else ''}",
                *(blank if rate is None else f"{rate:+.1f}%{doubt}" for rate in rates),
            ]
        )
    heads = ["Task", "Subject", "Anchor", "fps", "Speed", *(each.title for each in measures)]
    if all(match.task == OPEN_TASK for match in matches):
        return Table(heads[1:], [row[1:] for row in rows], 2)
    return Table(heads, rows, 3)


def point_table(curves: Sequence[Curve]) -> Table:
    points = [(curve, point) for curve in curves for point in curve.points]
    measures = [m for m in MEASURES if any(getattr(p, m.member) is not None for _, p in points)]
    heads = ["Encoder", "Point", "kbit/s", *(each.title for each in measures), "CPU s", "Wall s"]
    has_memory = any(point.peak_memory for _, point in points)
    rows = []
    for curve, point in points:
        row = [curve.encoder, point.setting, f"{point.bitrate / 1000:,.0f}"]
        row += [format_score(each.member, getattr(point, each.member)) for each in measures]
        row += [f"{seconds or 0:.3f}" for seconds in (point.cpu_seconds, point.wall_seconds)]
        if has_memory:
            row.append(f"{point.peak_memory / 2**20:,.0f}" if point.peak_memory else "")
        rows.append(row)
    return Table([*heads, "MiB"] if has_memory else heads, rows, 2)


def tables_of(clip: ClipResult) -> Iterator[Table]:
    """Yields the points of the user's own encoders, and then the matches."""
    if curves := [curve for curve in clip.curves if curve.task == OPEN_TASK and curve.points]:
        yield point_table(curves)
    if clip.matches:
        yield match_table(clip.matches)


def warnings_of(clip: ClipResult) -> list[str]:
    """Lists why the clip's figures may mislead."""
    warnings = [warning for curve in clip.curves for warning in curve.warnings]
    for match in clip.matches:
        warnings += filter(None, [*match.warnings, match.speed_warning])
    if any(curve.points for curve in clip.curves):
        warnings += length_warnings(clip, clip.curves)
    return list(dict.fromkeys(warnings))


def notes_of(clip: ClipResult) -> list[str]:
    """Lists what was converted, and why each missing BD-rate is n/a."""
    notes = list(clip.notes)
    for curve in clip.curves:
        notes += [f"{curve.encoder}: {note}" for point in curve.points for note in point.notes]
    for match in clip.matches:
        titles = defaultdict(list)
        for measure in MEASURES:
            if _is_missing(match, measure):
                titles[match.missing[measure.member]].append(measure.title)
        for reason, names in titles.items():
            notes.append(
                f"{match.ours} against {match.peer} is n/a by {', '.join(names)}: {reason}"
            )
    return list(dict.fromkeys(notes))


def verdicts(results: Results) -> Iterator[tuple[bool, str, list[str]]]:
    """Yields whether it is good news, a title and its lines: for conformance, then the baseline."""
    verified = [check for check in results.checks if check.aspect == "conforms"]
    if broken := _lines(verified, "failed"):
        yield False, f"{counted(len(broken), 'encode')} broke the standard", broken
    elif verified:
        yield True, "Every stream that was verified conforms", []
    if results.judgements is None:
        return
    if errors := _lines(results.judgements, "error"):
        yield False, "Nothing could be judged against the baseline", errors
    elif failed := _lines(results.judgements, "failed"):
        yield False, f"{counted(len(failed), 'regression')} against the baseline", failed
    else:
        yield True, "No regression against the baseline", _lines(results.judgements, "passed")


def not_judged(results: Results) -> list[str]:
    return _lines(results.judgements or [], "skipped")


def speed(fps: float) -> str:
    return f"{fps:,.0f}" if fps >= 100 else f"{fps:.1f}"


def description(clip: ClipResult) -> str:
    return f"{counted(clip.frames, 'frame')} of {clip.width}x{clip.height}, {clip.sample_format}"


def machines(results: Results) -> list[str]:
    form = "Measured with macroblock {macroblock} ({simd}) and FFmpeg {ffmpeg} on {processor}."
    return list(dict.fromkeys(form.format(**c.machine) for c in results.clips if c.machine))


def junit(results: Results) -> bytes:
    suites = defaultdict(list)
    for check in results.checks:
        headline, *details = check.message.split("\n")
        case = Case(
            f"{check.subject}: {check.aspect}", check.verdict, headline, [headline, *details]
        )
        suites[f"macroblock bench: {check.clip}"].append(case)
    return junit_xml(list(suites.items()))


def markdown(results: Results) -> str:
    return "\n\n".join(filter(None, _markdown_blocks(results))) + "\n"


def _markdown_blocks(results: Results) -> Iterator[str]:
    yield "## macroblock bench"
    for _, title, lines in verdicts(results):
        yield f"**{title}**"
        yield _markdown_list("", lines)
    yield _markdown_list("Note: ", not_judged(results))
    if len(results.clips) > 1 and results.summary:
        yield "### All clips"
        yield _markdown_table(match_table(results.summary))
    for clip in results.clips:
        yield f"### {_escaped(clip.name)}"
        if not clip.error:
            yield description(clip)
        yield _markdown_list("Not measured: ", clip.errors)
        yield from map(_markdown_table, tables_of(clip))
        yield _markdown_list("Warning: ", warnings_of(clip))
        yield _markdown_list("Note: ", notes_of(clip))
    yield " ".join([LEGEND, *map(_escaped, machines(results))])


def _markdown_table(table: Table) -> str:
    rule = ["---"] * table.words + ["---:"] * (len(table.heads) - table.words)
    rows = ([_escaped(cell) for cell in row] for row in table.rows)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (table.heads, rule, *rows))


def _markdown_list(lead: str, items: list[str]) -> str:
    return "\n".join(f"- {lead}{'<br>'.join(map(_escaped, item.splitlines()))}" for item in items)


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&#~$!])", r"\\\1", printable(text))


def _lines(checks: list[Check], verdict: str) -> list[str]:
    return [str(check) for check in checks if check.verdict == verdict]


def _is_missing(match: Match, measure: Measure) -> bool:
    """Whether there is no BD-rate, although the measure was taken."""
    return match.missing.get(measure.member, NOT_MEASURED) != NOT_MEASURED
