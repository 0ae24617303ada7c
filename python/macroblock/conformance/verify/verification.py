"""`verify`: whether a stream keeps the standard's rules, and decodes as it does in FFmpeg."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

from macroblock import _core
from macroblock.codecs.table import open_checker
from macroblock.conformance.stream_checks import run_checker
from macroblock.conformance.verify import findings as rules
from macroblock.conformance.verify.findings import Finding, Report
from macroblock.containers.source import Input, Source, rereadable
from macroblock.containers.video_track import VideoTrack
from macroblock.errors import InputError, UnsupportedError
from macroblock.video.reader import counted
from macroblock.video.reading import decode

if TYPE_CHECKING:
    from macroblock.containers.demuxer import Demuxer

_Progress: TypeAlias = Callable[[float | None], None]

# A stream that breaks only these rules still has one right decode of each whole frame.
_DECODE_UNAFFECTED = ("buffer.", "level.", "stream.cut-short")


def verify(
    source: Source,
    *,
    stream: int = 0,
    ffmpeg: bool = True,
    ignore: str | Iterable[str] = (),
    promote: str | Iterable[str] = (),
    threads: int | None = None,
    on_frame: _Progress | None = None,
) -> Report:
    """Checks an MPEG-1/2 video against the standard and, with `ffmpeg`, against FFmpeg's decode.

    Of any other codec it reports FFmpeg's decoding errors. A source that cannot be checked at all
    raises InputError. `ignore` and `promote` (warnings to errors) name rules by id, by family or
    by a pattern. `on_frame` is given the share of the source read so far.
    """
    policy = rules.Policy(ignore, promote)
    advance = on_frame or (lambda _: None)
    with ExitStack() as stack:
        name, source = stack.enter_context(rereadable(source)) if ffmpeg else (None, source)
        track = VideoTrack(source, stream, threads)
        opened, demuxer = track.input, track.demuxer
        stack.callback(opened.close)
        if not track.codec.checker:
            report = _check_with_ffmpeg(opened, demuxer, ffmpeg, advance)
        else:
            checks = _CheckerPass(track, advance)
            report = (
                _compare_decodes(checks, source, stream, threads) if ffmpeg else checks.report()
            )
    if demuxer and demuxer.unreadable:
        report.findings.append(rules.UNREADABLE.finding(demuxer.unreadable))
    findings, ignored = policy.apply(report.findings)
    return replace(report, name=name or report.name, findings=findings, ignored=ignored)


class _CheckerPass:
    """Runs the checker in steps, so that it keeps pace with a decoder and progress is even."""

    def __init__(self, track: VideoTrack, advance: _Progress) -> None:
        self._opened = track.input
        self._advance = advance
        self._checker = open_checker(track.codec, pictures=True)
        self._steps = run_checker(self._checker, track)
        self._codec = "mpeg2video"
        self._frames = 0

    def advance_to(self, frames: float) -> None:
        while self._frames < frames:
            with self._opened.blamed():
                if next(self._steps, False) is False:
                    return
            if pictures := self._checker.take_pictures():
                self._codec = f"{pictures[-1].sequence.codec}video"
            for _ in range(self._checker.frames - self._frames):
                self._advance(self._opened.progress)
            self._frames = self._checker.frames

    def report(self) -> Report:
        self.advance_to(float("inf"))
        findings = findings_of(self._checker)
        return Report(
            name=self._opened.name, codec=self._codec, frames=self._frames, findings=findings
        )


def findings_of(checker: _core.Checker) -> list[Finding]:
    return [
        Finding(
            rule=each.rule,
            severity=each.severity,
            message=each.message,
            clause=each.clause or None,
            offset=each.offset,
            picture=each.picture,
            found=each.found or None,
            allowed=each.allowed or None,
            count=each.count,
        )
        for each in checker.findings
    ]


def _compare_decodes(
    checks: _CheckerPass, source: Source, stream: int, threads: int | None
) -> Report:
    from macroblock.conformance.reference import reference_pictures
    from macroblock.conformance.verify.ffmpeg_checks import Comparison

    comparison = Comparison()
    failure = None
    with decode(source, threads, stream=stream) as reader, closing(Input(source)) as again:
        try:
            for _ in comparison.run(reader, reference_pictures(again, stream)):
                checks.advance_to(comparison.frames)
        except InputError as error:
            failure = str(error).removeprefix(f"{reader.name}: ")
    report = checks.report()
    by_rule = comparison.findings
    if failure:
        by_rule[rules.DAMAGE.id] = rules.DAMAGE.finding(f"it cannot be decoded: {failure}")
    broken = [finding.rule for finding in report.findings if finding.severity == "error"]
    if broken:
        by_rule.pop(rules.DAMAGE.id, None)  # The checker's finding is more precise.
    if not all(rule.startswith(_DECODE_UNAFFECTED) for rule in broken):
        by_rule = {rule: _as_warning(finding) for rule, finding in by_rule.items()}
    notes = [note for note in reader.notes if note.startswith("skipped")]
    if failure and rules.DAMAGE.id not in by_rule:
        notes.append(f"not compared with FFmpeg from frame {comparison.frames:,} on: {failure}")
    if comparison.damaged:
        notes.append(f"{counted(comparison.damaged, 'damaged frame')} not compared with FFmpeg")
    return replace(
        report,
        frames=comparison.frames,
        identical_frames=comparison.identical,
        findings=[*report.findings, *by_rule.values()],
        notes=notes,
    )


def _as_warning(finding: Finding) -> Finding:
    message = f"{finding.message}; decoders may differ on a broken stream"
    return replace(finding, severity="warning", message=message)


def _check_with_ffmpeg(
    opened: Input, demuxer: "Demuxer | None", ffmpeg: bool, advance: _Progress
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
