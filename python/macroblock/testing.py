"""Assertions for your own tests of an encoder or a decoder. They need no test framework."""

from collections.abc import Iterable
from contextlib import ExitStack, closing
from itertools import zip_longest
from typing import Any, cast

from macroblock.conformance.reference import first_difference
from macroblock.conformance.verify.findings import Report
from macroblock.conformance.verify.verification import verify
from macroblock.containers.source import Source, rereadable
from macroblock.errors import InputError, SettingError
from macroblock.media.validation import check_whole_numbers
from macroblock.video.comparison import Comparison, MismatchError, Thresholds, compare
from macroblock.video.raw import RawFrame, RawReader, SampleFormat, VideoOrFrames, is_source
from macroblock.video.reading import read

__all__ = ["assert_conforms", "assert_decodes_match", "assert_quality"]


def assert_conforms(source: Source, **options: Any) -> Report:
    """Fails with every finding if `verify`, whose options it takes, finds an error."""
    __tracebackhide__ = True  # pytest then shows the caller's line.
    report = verify(source, **options)
    if not report.ok:
        findings = "".join(f"\n  {finding}" for finding in report.findings)
        raise AssertionError(f"{report.name} does not conform:{findings}")
    return report


def assert_decodes_match(
    actual: VideoOrFrames, expected: VideoOrFrames, *, tolerance: int = 0
) -> None:
    """Fails at the first sample that differs by more than `tolerance`, or on a missing frame.

    Each side is any video, or Frames. Two videos are compared at their own bit depth, and
    `tolerance` is in its codes. Frames have eight bits, so beside them a video is
    reduced as by `read`.
    """
    __tracebackhide__ = True
    check_whole_numbers(tolerance=tolerance)
    with ExitStack() as stack:
        videos: list[VideoOrFrames] = [actual, expected]
        keeps_samples = False
        if is_source(actual) and is_source(expected):
            videos = [stack.enter_context(rereadable(cast(Source, each)))[1] for each in videos]
            keeps_samples = _would_lose_samples(*map(_first_format, videos))
        if not keeps_samples:
            videos = [
                stack.enter_context(read(cast(Source, each))) if is_source(each) else each
                for each in videos
            ]
        first, second = (stack.enter_context(closing(RawReader(each))) for each in videos)
        problem = _mismatch(first, second, tolerance)
    if problem:
        raise AssertionError(problem)


def assert_quality(
    reference: VideoOrFrames,
    distorted: VideoOrFrames,
    *,
    min_psnr: float | None = None,
    min_ssim: float | None = None,
    min_vmaf: float | None = None,
    min_frame_psnr: float | None = None,
    min_frame_ssim: float | None = None,
    min_frame_vmaf: float | None = None,
    **options: Any,
) -> Comparison:
    """Fails if `compare`, whose options it takes, finds less than any minimum that is given.

    `min_psnr` holds for each of Y, U and V, and `min_frame_psnr` for the luma of every frame. It
    also fails if the sizes or the lengths differ, or if the frames seem to be offset.
    """
    __tracebackhide__ = True
    thresholds = Thresholds(
        min_psnr, min_ssim, min_vmaf, min_frame_psnr, min_frame_ssim, min_frame_vmaf
    )
    if thresholds == Thresholds():
        raise SettingError("assert_quality needs a minimum, such as min_psnr=35")
    options.setdefault("vmaf", thresholds.needs_vmaf)
    try:
        result = compare(reference, distorted, **options)
    except MismatchError as error:
        raise AssertionError(str(error)) from None
    if failures := thresholds.failures(result):
        raise AssertionError("; ".join(failures))
    return result


def _first_format(video: VideoOrFrames) -> SampleFormat:
    with closing(RawReader(video, threads=1)) as reader:
        for frame in reader:
            return frame.format
    raise InputError(f"{reader.name}: it has no frame that can be decoded")


def _would_lose_samples(first: SampleFormat, second: SampleFormat) -> bool:
    """Whether `read` could make different videos equal, by reducing their depth or their range."""
    is_reduced = first.full_range or first.sampling == "mono"
    return max(first.depth, second.depth) > 8 or (first == second and is_reduced)


def _mismatch(
    actual: Iterable[RawFrame], expected: Iterable[RawFrame], tolerance: int
) -> str | None:
    index = -1
    for index, (frame, wanted) in enumerate(zip_longest(actual, expected)):
        if frame is None or wanted is None:
            return f"the {'actual' if wanted else 'expected'} video ends first, at frame {index}"
        if _describe(frame) != _describe(wanted):
            return f"frame {index} is {_describe(frame)}, not {_describe(wanted)}"
        if difference := first_difference(frame.planes, wanted.planes, tolerance):
            return f"frame {index} differs in {difference}"
    return "neither video has a frame" if index < 0 else None


def _describe(frame: RawFrame) -> str:
    width, height = frame.size
    return f"{width}x{height} {str(frame.format).removeprefix('8-bit ')}"
