"""`verify`: whether a stream keeps the standard's rules, and decodes as it does in FFmpeg."""

from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

from macroblock import _core
from macroblock.codecs.decoder import wrap_frame
from macroblock.codecs.mpeg2_targets import TARGETS, Target
from macroblock.conformance.stream_checks import CheckerPass, FrameNumbers
from macroblock.conformance.verify import findings as rules
from macroblock.conformance.verify.findings import Finding, Report, VideoStream
from macroblock.conformance.verify.targets import TargetCheck, wrong_codec
from macroblock.conformance.verify.transport import check_transport
from macroblock.containers.source import Input, Source, rereadable
from macroblock.containers.video_track import VideoTrack
from macroblock.errors import UnsupportedError
from macroblock.media.validation import check_choice
from macroblock.video.reader import counted

if TYPE_CHECKING:
    from macroblock.conformance.verify.ffmpeg_checks import Comparison

_Progress: TypeAlias = Callable[[float | None], None]

# A stream that breaks only these rules still has one right decode of each whole frame.
_DECODE_UNAFFECTED = ("buffer.", "level.", rules.CUT_SHORT)


def verify(
    source: Source,
    *,
    stream: int = 0,
    ffmpeg: bool = True,
    ignore: str | Iterable[str] = (),
    promote: str | Iterable[str] = (),
    target: str | None = None,
    capture: bool | None = None,
    threads: int | None = None,
    on_frame: _Progress | None = None,
) -> Report:
    """Checks MPEG-1/2 or H.264 against its standard and, with `ffmpeg`, against FFmpeg's decode.

    Of any other codec it reports FFmpeg's decoding errors. A source that cannot be checked at all
    raises InputError.

    `ignore` and `promote` (warnings to errors) name rules by id, by family or by a pattern.
    `target` ("dvd", "atsc" or "xdcam-hd422") adds that format's limits. With `capture`, a cut end
    is only a warning; by default that holds for transport streams. `on_frame` is given the share
    of the source read so far.
    """
    policy = rules.Policy(ignore, promote)
    if target is not None:
        check_choice("target", target, TARGETS)
    with (
        rereadable(source) as (name, source),
        closing(VideoTrack(source, stream, threads, sequential=True)) as track,
    ):
        job = _Job(source, stream, track, TARGETS.get(target or ""), on_frame or (lambda _: None))
        if not track.codec.checker:
            report = _check_with_ffmpeg(job, ffmpeg)
        elif ffmpeg:
            report = _check_and_compare(job)
        else:
            report = _check_alone(job)
        findings = [*report.findings, *_container_findings(job)]
        others = [each for each in video_streams(track) if each.number != stream]
    if capture or (capture is None and is_transport(track)):
        findings = rules.as_capture(findings)
    findings, ignored = policy.apply(findings)
    return replace(
        report, name=name, findings=findings, ignored=ignored, stream=stream, other_streams=others
    )


def is_transport(track: VideoTrack) -> bool:
    return track.demuxer is not None and track.demuxer.format == "mpegts"


def video_streams(track: VideoTrack) -> list[VideoStream]:
    """Lists the video streams of the track's container. A bare stream has no container."""
    streams = []
    for number, video in enumerate(track.demuxer.videos if track.demuxer else ()):
        pid = video.id if is_transport(track) else None
        if decoder := video.codec_context:
            codec = decoder.codec.canonical_name
            streams.append(VideoStream(number, codec, decoder.width, decoder.height, pid))
        else:
            streams.append(VideoStream(number, "unknown", 0, 0, pid))
    return streams


@dataclass(frozen=True)
class _Job:
    source: Source
    """A form of the source that can be opened again."""
    stream: int
    track: VideoTrack
    target: Target | None
    advance: _Progress


def _run_checker(job: _Job, checks: CheckerPass, on_decoded: Callable[..., None]) -> Report:
    """Runs a pass to its end, and returns the findings of the checker and of the target."""
    codec = job.track.codec
    target = TargetCheck(job.target) if job.target and codec.name == "mpeg2" else None
    codec_name = codec.ffmpeg_name
    frames = 0
    for item in checks:
        if isinstance(item, tuple):
            on_decoded(*item)
            continue
        if item.frame == 0 and item.sequence.codec == "mpeg1":
            codec_name = "mpeg1video"
        if target and isinstance(item, _core.PictureRecord):
            target.add(item)
        while frames <= item.frame:
            job.advance(job.track.input.progress)
            frames += 1
    findings = [rules.finding_of(each, checks.standard) for each in checks.checker.findings]
    if target:
        findings += target.finish()
    elif job.target:
        findings.append(wrong_codec(job.target, codec_name))
    return Report(
        name=job.track.input.name,
        codec=codec_name,
        frames=checks.checker.frames,
        findings=findings,
        notes=checks.checker.notes,
    )


def _check_alone(job: _Job) -> Report:
    report = _run_checker(job, CheckerPass(job.track), lambda *_: None)
    # Display indices take a second pass. Nearly every capture has a cut end, which needs none.
    placed = [f.worst or f for f in report.findings if f.rule != rules.CUT_SHORT]
    coded = [f.coded_index for f in placed if f.coded_index is not None]
    if not coded:
        return report
    numbers = _frame_numbers(job, max(coded))
    return replace(report, findings=[rules.with_both_numbers(f, numbers) for f in report.findings])


# No encoder shows a frame this many frames after it has coded it.
_MAX_REORDERING = 256


def _frame_numbers(job: _Job, last_frame: int) -> FrameNumbers:
    """Parses the stream again, until the frames up to `last_frame` have been shown."""
    with closing(VideoTrack(job.source, job.stream, sequential=True)) as track:
        mapper = track.codec.mapper and track.codec.mapper(threads=job.track.threads)
        checks = CheckerPass(track, mapper)
        for item in checks:
            if not isinstance(item, tuple) and item.frame > last_frame + _MAX_REORDERING:
                break
    return checks.numbers


def _check_and_compare(job: _Job) -> Report:
    from macroblock.conformance.reference import Departures, reference_pictures
    from macroblock.conformance.verify.ffmpeg_checks import Comparison

    assert job.track.codec.decoder
    checks = CheckerPass(job.track, job.track.codec.decoder(threads=job.track.threads))
    with (
        closing(Input(job.source)) as again,
        closing(Departures(job.source, job.stream)) as departures,
    ):
        comparison = Comparison(reference_pictures(again, job.stream), departures)
        report = _run_checker(job, checks, lambda *pulled: comparison.add(wrap_frame(*pulled)))
        if comparison.frames and not checks.decoding_error:
            comparison.finish()
    differences, notes = _judge_comparison(comparison, checks, report.findings)
    frames = comparison.frames
    if isinstance(checks.decoding_error, UnsupportedError) and job.track.codec.falls_back:
        # Our checker has not read such slices either, so FFmpeg's errors are all that is known.
        with closing(VideoTrack(job.source, job.stream)) as track:
            quiet = replace(job, track=track, target=None, advance=lambda _: None)
            by_ffmpeg = _check_with_ffmpeg(quiet, ffmpeg=True)
        differences += by_ffmpeg.findings
        frames = by_ffmpeg.frames
        notes.append("FFmpeg decoded it instead, and any errors that it met are reported")
    findings = [*report.findings, *differences]
    return replace(
        report,
        frames=frames,
        identical_frames=comparison.identical,
        findings=[rules.with_both_numbers(finding, checks.numbers) for finding in findings],
        notes=[*notes, *report.notes],
    )


def _judge_comparison(
    comparison: "Comparison", checks: CheckerPass, checked: list[Finding]
) -> tuple[list[Finding], list[str]]:
    """Returns the comparison's findings, weighed against the checker's, and its notes."""
    by_rule: dict[Any, Finding] = dict(comparison.collector.by_key)
    failure = checks.decoding_error or (None if comparison.frames else "it has no whole frame")
    if failure and not (isinstance(failure, UnsupportedError) and checks.track.codec.falls_back):
        by_rule[rules.DAMAGE.id] = rules.DAMAGE.finding(f"it cannot be decoded: {failure}")
    errors = (finding.rule for finding in checked if finding.severity == "error")
    broken = [rule for rule in errors if not rule.startswith("target.")]
    if broken:
        by_rule.pop(rules.DAMAGE.id, None)  # The checker's finding is more precise.
    findings = list(by_rule.values())
    if not all(rule.startswith(_DECODE_UNAFFECTED) for rule in broken):
        findings = [_as_warning(finding) for finding in findings]

    notes = []
    assert checks.decoder
    if checks.decoder.skipped_bytes or checks.decoder.skipped_pictures:
        skipped = counted(checks.decoder.skipped_bytes, "byte")
        if checks.decoder.skipped_pictures:
            skipped = f"{counted(checks.decoder.skipped_pictures, 'frame')} ({skipped})"
        notes.append(f"skipped {skipped} that cannot be decoded")
    if failure and rules.DAMAGE.id not in by_rule:
        notes.append(f"not compared with FFmpeg from frame {comparison.frames:,} on: {failure}")
    if comparison.damaged:
        notes.append(f"{counted(comparison.damaged, 'damaged frame')} not compared with FFmpeg")
    for reason, count in comparison.excused.items():
        notes.append(f"{counted(count, 'frame')} not compared: {reason}")
    return findings, notes


def _as_warning(finding: Finding) -> Finding:
    message = f"{finding.message}; decoders may differ on a broken stream"
    return replace(finding, severity="warning", message=message)


def _check_with_ffmpeg(job: _Job, ffmpeg: bool) -> Report:
    opened = job.track.input
    demuxer = job.track.demuxer
    with opened.blamed():
        if demuxer is None:
            raise UnsupportedError("it is uncompressed Y4M, so there is no stream to check")
        if not ffmpeg:
            raise UnsupportedError(f"its video is {demuxer.codec}, which only FFmpeg can check")
        from macroblock.conformance.verify.ffmpeg_checks import DecodingErrors

        errors = DecodingErrors()
        for _ in errors.run(demuxer):
            job.advance(opened.progress)
    findings = errors.findings
    if job.target:
        findings.append(wrong_codec(job.target, demuxer.codec))
    note = (
        f"only FFmpeg's decoding errors are reported for {demuxer.codec}: its syntax, profile, "
        "level and buffer are not checked, and its samples are not compared"
    )
    return Report(
        name=opened.name, codec=demuxer.codec, frames=errors.frames, findings=findings, notes=[note]
    )


def _container_findings(job: _Job) -> list[Finding]:
    demuxer = job.track.demuxer
    if demuxer is None:
        return []
    findings = [rules.UNREADABLE.finding(demuxer.unreadable)] if demuxer.unreadable else []
    if is_transport(job.track):
        with closing(Input(job.source)) as opened, opened.blamed():
            findings += check_transport(opened.file, demuxer.video.id, demuxer.origin)
    return findings
