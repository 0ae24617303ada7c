"""`verify`: whether a stream keeps the standard's rules, and decodes as it does in FFmpeg."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

from macroblock import _core
from macroblock.conformance.stream_checks import checking
from macroblock.conformance.verify import rules
from macroblock.conformance.verify.report import Finding, Report
from macroblock.containers.rereadable import rereadable
from macroblock.containers.source import Input, Source
from macroblock.errors import InputError, UnsupportedError
from macroblock.video.reader import counted
from macroblock.video.reading import MPEG_CODECS, decode, open_video

if TYPE_CHECKING:
    from macroblock.containers.demuxer import Demuxer

_Advance: TypeAlias = Callable[[float | None], None]

# Breaking these rules leaves no doubt about the samples of any whole frame.
_NO_EXCUSE = ("buffer.", "level.", "stream.cut-short")


def verify(
    source: Source,
    *,
    stream: int = 0,
    ffmpeg: bool = True,
    ignore: str | Iterable[str] = (),
    promote: str | Iterable[str] = (),
    threads: int | None = None,
    on_frame: _Advance | None = None,
) -> Report:
    """Checks an MPEG-1/2 video against the standard and, with `ffmpeg`, against FFmpeg's decode.

    Of any other codec it reports FFmpeg's decoding errors. A source that cannot be checked at all
    raises InputError. `ignore` and `promote` (warnings to errors) name rules by id, by family or
    by a pattern. `on_frame` is given the share of the source read so far.
    """
    policy, advance = rules.Policy(ignore, promote), on_frame or (lambda _: None)
    with ExitStack() as stack:
        name, source = stack.enter_context(rereadable(source)) if ffmpeg else (None, source)
        opened, demuxer = open_video(source, stream, threads)
        stack.callback(opened.close)
        if opened.kind != "mpeg" and not (demuxer and demuxer.codec in MPEG_CODECS):
            report = _other_codec(opened, demuxer, ffmpeg, advance)
        else:
            checks = _StreamChecks(opened, demuxer, advance)
            report = _compared(checks, source, stream, threads) if ffmpeg else checks.report()
    if demuxer and demuxer.unreadable:
        report.findings.append(rules.UNREADABLE.broken(demuxer.unreadable))
    findings, ignored = policy.applied(report.findings)
    return replace(report, name=name or report.name, findings=findings, ignored=ignored)


class _StreamChecks:
    """The checker's pass, which can keep step with a decoder's for the sake of progress."""

    def __init__(self, opened: Input, demuxer: "Demuxer | None", advance: _Advance) -> None:
        self._opened, self._advance = opened, advance
        self._checker = _core.Checker(pictures=True)
        self._steps = checking(self._checker, opened, demuxer)
        self._codec, self._frames = "mpeg2video", 0

    def reach(self, frames: float) -> None:
        while self._frames < frames:
            with self._opened.blamed():
                if next(self._steps, False) is False:
                    return
            for picture in self._checker.take_pictures()[-1:]:
                self._codec = f"{picture.sequence.codec}video"
            for _ in range(self._checker.frames - self._frames):
                self._advance(self._opened.progress)
            self._frames = self._checker.frames

    def report(self) -> Report:
        self.reach(float("inf"))
        findings = findings_of(self._checker)
        return Report(
            name=self._opened.name, codec=self._codec, frames=self._frames, findings=findings
        )


def findings_of(checker: _core.Checker) -> list[Finding]:
    return [
        Finding(
            rule=found.rule,
            severity=found.severity,
            message=found.message,
            clause=found.clause or None,
            offset=found.offset,
            picture=found.picture,
            found=found.found or None,
            allowed=found.allowed or None,
            count=found.count,
        )
        for found in checker.findings
    ]


def _compared(checks: _StreamChecks, source: Source, stream: int, threads: int | None) -> Report:
    from macroblock.conformance.reference import reference_pictures
    from macroblock.conformance.verify.ffmpeg_checks import Comparison

    comparison, failure = Comparison(), None
    with decode(source, threads, stream=stream) as reader, closing(Input(source)) as again:
        try:
            for _ in comparison.run(reader, reference_pictures(again, stream)):
                checks.reach(comparison.frames)
        except InputError as error:
            failure = str(error).removeprefix(f"{reader.name}: ")
    report = checks.report()
    found = comparison.findings
    if failure:
        found[rules.DAMAGE.id] = rules.DAMAGE.broken(f"it cannot be decoded: {failure}")
    broken = [finding.rule for finding in report.findings if finding.severity == "error"]
    if broken:
        found.pop(rules.DAMAGE.id, None)  # a stream check has said it better
    if not all(rule.startswith(_NO_EXCUSE) for rule in broken):
        found = {rule: _excused(finding) for rule, finding in found.items()}
    notes = [note for note in reader.notes if note.startswith("skipped")]
    if failure and rules.DAMAGE.id not in found:
        notes.append(f"not compared with FFmpeg from frame {comparison.frames:,} on: {failure}")
    if comparison.damaged:
        notes.append(f"{counted(comparison.damaged, 'damaged frame')} not compared with FFmpeg")
    return replace(
        report,
        frames=comparison.frames,
        identical_frames=comparison.identical,
        findings=[*report.findings, *found.values()],
        notes=notes,
    )


def _excused(finding: Finding) -> Finding:
    message = f"{finding.message}; decoders may differ on a broken stream"
    return replace(finding, severity="warning", message=message)


def _other_codec(
    opened: Input, demuxer: "Demuxer | None", ffmpeg: bool, advance: _Advance
) -> Report:
    with opened.blamed():
        if demuxer is None:
            raise UnsupportedError("it is uncompressed Y4M, so there is no stream to check")
        if not ffmpeg:
            raise UnsupportedError(f"its video is {demuxer.codec}, which only FFmpeg can check")
        from macroblock.conformance.verify.ffmpeg_checks import DecodingErrors

        errors = DecodingErrors()
        for _ in errors.run(demuxer):
            advance(opened.progress)
    note = (
        f"only FFmpeg's decoding errors are reported for {demuxer.codec}: its syntax, profile, "
        "level and buffer are not checked, and its samples are not compared"
    )
    return Report(
        name=opened.name,
        codec=demuxer.codec,
        frames=errors.frames,
        findings=errors.findings,
        notes=[note],
    )
