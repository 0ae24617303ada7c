"""`compare`: how close one video is to another."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from numbers import Real
from statistics import fmean

from macroblock.errors import InputError, SettingError
from macroblock.media.quality import overall_psnr
from macroblock.media.validation import check_choice
from macroblock.video.measures import (
    VMAF_MODELS,
    AlignmentCheck,
    FrameQuality,
    Meter,
    Misalignment,
)
from macroblock.video.raw import RawFrame, RawReader, SampleFormat, VideoOrFrames
from macroblock.video.reader import counted

TITLES = {
    "psnr_y": "PSNR Y",
    "psnr_u": "PSNR U",
    "psnr_v": "PSNR V",
    "ssim": "SSIM",
    "vmaf": "VMAF",
}
MEASURES = tuple(TITLES)


class MismatchError(InputError):
    """Two videos differ in size, length or alignment, so that scores would mislead."""


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The result of `compare`. A PSNR is in decibels, and is infinite if nothing differs."""

    psnr_y: float
    """The PSNR of the mean square error over all frames, as FFmpeg's `psnr` filter gives it."""
    psnr_u: float | None
    """This is None for grey video, as `psnr_v` is."""
    psnr_v: float | None
    ssim: float
    """The mean SSIM of the luma planes."""
    vmaf: float | None
    """The mean VMAF. If it was asked for and is None, a note says why."""
    width: int
    height: int
    depth: int
    """The bit depth at which the frames were compared."""
    offset: int
    frames: list[FrameQuality] = field(repr=False)
    notes: list[str]
    """All that was converted, left out or suspect, in words."""

    def worst(self, count: int = 1, *, by: str = "psnr_y") -> list[FrameQuality]:
        """Returns the frames that score lowest by one measure, the lowest first."""
        check_choice("by", by, MEASURES)
        scored = [frame for frame in self.frames if getattr(frame, by) is not None]
        return sorted(scored, key=lambda frame: getattr(frame, by))[:count]


def compare(
    reference: VideoOrFrames,
    distorted: VideoOrFrames,
    *,
    vmaf: bool | str = True,
    offset: int | None = None,
    shortest: bool = False,
    scale: bool = False,
    start: float | None = None,
    end: float | None = None,
    threads: int | None = None,
    on_frame: Callable[[float | None], None] | None = None,
) -> Comparison:
    """Measures the PSNR, SSIM and VMAF of `distorted`, frame by frame, at the videos' own depth.

    Each is any video, or a series of Frames. Frames are paired in order, whatever their times.
    InputError is raised if the sizes or the lengths differ, or if the frames seem to be offset.

    vmaf        False skips VMAF, which takes most of the time; a model's name chooses that model
    offset      pairs distorted frame N with reference frame N + offset
    shortest    stops at the end of the shorter video
    scale       scales the distorted frames to the reference's size
    start, end  the part to measure, in seconds of the reference
    on_frame    is called after each frame with the share of the reference that has been read
    """
    if threads == 0:
        raise SettingError("threads is 0; it must be 1 or more, or None for every core")
    if offset is not None and (isinstance(offset, bool) or not hasattr(offset, "__index__")):
        raise SettingError(f"offset is {offset!r}; it must be a whole number of frames")
    options = Options(_vmaf_model(vmaf), offset, shortest, scale, _span(start, end), threads)
    with (
        closing(RawReader(reference, threads=threads)) as first,
        closing(RawReader(distorted, threads=threads)) as second,
    ):
        advance = on_frame or (lambda _: None)
        result = compare_frames(first, second, options, lambda: advance(first.progress))
    result.notes.extend(f"{each.name}: {note}" for each in (first, second) for note in each.notes)
    return result


@dataclass(frozen=True)
class Thresholds:
    """The lowest scores that pass: of the whole video, and of each frame."""

    min_psnr: float | None = None
    min_ssim: float | None = None
    min_vmaf: float | None = None
    min_frame_psnr: float | None = None
    min_frame_ssim: float | None = None
    min_frame_vmaf: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and (not isinstance(value, Real) or math.isnan(value)):
                raise SettingError(f"{name} is {value!r}; it must be a number")

    @property
    def needs_vmaf(self) -> bool:
        return self.min_vmaf is not None or self.min_frame_vmaf is not None

    def failures(self, result: Comparison) -> list[str]:
        """Says which scores are too low. Raises InputError if VMAF is needed and is missing."""
        if self.needs_vmaf and result.vmaf is None:
            reason = next((note for note in result.notes if "VMAF" in note), "it was turned off")
            raise InputError(f"a minimum is set for VMAF, but there is none: {reason}")
        failures = []
        minimums = [self.min_psnr] * 3 + [self.min_ssim, self.min_vmaf]
        for name, minimum in zip(MEASURES, minimums, strict=True):
            score = getattr(result, name)
            if minimum is not None and score is not None and score < minimum:
                failures.append(f"{TITLES[name]} is {format_score(name, score)}, below {minimum:g}")
        for name, minimum in (
            ("psnr_y", self.min_frame_psnr),
            ("ssim", self.min_frame_ssim),
            ("vmaf", self.min_frame_vmaf),
        ):
            if minimum is None:
                continue
            if count := sum(getattr(frame, name) < minimum for frame in result.frames):
                (worst,) = result.worst(by=name)
                failures.append(
                    f"{TITLES[name]} is below {minimum:g} in {counted(count, 'frame')}; "
                    f"frame {worst.index:,} has {format_score(name, getattr(worst, name))}"
                )
        return failures


def format_score(measure: str, score: float | None) -> str:
    if score is None:
        return "n/a"
    return f"{score:.4f}" if measure == "ssim" else f"{score:.2f}"


@dataclass(frozen=True)
class Options:
    """The checked arguments of `compare`."""

    vmaf_model: str | None = None
    offset: int | None = None
    shortest: bool = False
    scale: bool = False
    span: tuple[float, float] = (-math.inf, math.inf)
    threads: int | None = 1


def compare_frames(
    references: Iterable[RawFrame],
    distorted: Iterable[RawFrame],
    options: Options,
    on_pair: Callable[[], None] = lambda: None,
) -> Comparison:
    pairing = Pairing(references, distorted, options)
    alignment = AlignmentCheck()
    with ExitStack() as stack:
        meter = None
        for index, reference, frame in pairing:
            if meter is None:
                threads = options.threads or os.cpu_count() or 1
                meter = Meter(reference.size, reference.format, options.vmaf_model, threads)
                stack.enter_context(closing(meter))
            meter.push(index, reference, frame)
            alignment.push(reference, frame)
            on_pair()
        if meter is None:
            raise InputError(pairing.why_empty())
        frames = meter.finish()
    notes = [*pairing.notes, *meter.notes]
    misalignment = alignment.misalignment()
    hint = misalignment and _describe_offset(misalignment, frames, options.offset or 0)
    if pairing.length_problem and not options.shortest:
        remedy = hint or "--shortest (shortest=True) compares the frames that both have"
        raise MismatchError(f"{pairing.length_problem}; {remedy}")
    is_certain = misalignment and misalignment.gain >= 1 and 2 * misalignment.count > len(frames)
    if is_certain and options.offset is None:
        raise MismatchError(f"{hint}, and --offset 0 compares them as they are")
    notes += [note for note in (pairing.length_problem, hint) if note]
    has_chroma = reference.format.sampling != "mono"
    vmafs = [frame.vmaf for frame in frames if frame.vmaf is not None]
    return Comparison(
        psnr_y=overall_psnr(frame.psnr_y for frame in frames),
        psnr_u=overall_psnr(frame.psnr_u or 0 for frame in frames) if has_chroma else None,
        psnr_v=overall_psnr(frame.psnr_v or 0 for frame in frames) if has_chroma else None,
        ssim=fmean(frame.ssim for frame in frames),
        vmaf=fmean(vmafs) if vmafs else None,
        width=reference.size[0],
        height=reference.size[1],
        depth=reference.format.depth,
        offset=options.offset or 0,
        frames=frames,
        notes=notes,
    )


class Pairing:
    """Yields (index, reference, distorted) with both frames in one size and one format."""

    def __init__(
        self, references: Iterable[RawFrame], distorted: Iterable[RawFrame], options: Options
    ) -> None:
        self.notes: list[str] = []
        self.length_problem: str | None = None
        """How the lengths differ. It is known once the pairs have run out."""
        self._references = _Counted(references)
        self._distorted = _Counted(distorted)
        self._options = options
        self._size: tuple[int, int] | None = None
        self._format: SampleFormat | None = None

    def __iter__(self) -> Iterator[tuple[int, RawFrame, RawFrame]]:
        offset = self._options.offset or 0
        start, end = self._options.span
        references = islice(enumerate(self._references), max(offset, 0), None)
        distorted = islice(self._distorted, max(-offset, 0), None)
        for (index, reference), frame in zip(references, distorted, strict=False):
            if reference.time >= end:
                return
            if reference.time >= start:
                yield index, *self._matched(index, reference, frame)
        for _ in chain(self._references, self._distorted):
            pass  # The rest of the longer video is counted.
        # An offset may have moved a video without shortening it, so that it ends that much apart.
        if self._references.count - self._distorted.count not in (0, offset):
            self.length_problem = (
                f"the reference has {counted(self._references.count, 'frame')}, "
                f"and the distorted video has {self._distorted.count:,}"
            )

    def why_empty(self) -> str:
        for name, video in (("reference", self._references), ("distorted video", self._distorted)):
            if not video.count:
                return f"the {name} has no frame that can be decoded"
        return "no frame is left to compare after the offset, the start and the end"

    def _matched(
        self, index: int, reference: RawFrame, frame: RawFrame
    ) -> tuple[RawFrame, RawFrame]:
        if self._size is None or self._format is None:
            self._size = reference.size
            depth = max(reference.format.depth, frame.format.depth)
            self._format = replace(reference.format.as_ycbcr, depth=depth)
        for name, each in (("reference", reference), ("distorted video", frame)):
            if each.size != self._size:
                sizes = "{}x{}".format(*each.size), "{}x{}".format(*self._size)
                if not self._options.scale:
                    raise MismatchError(
                        f"at frame {index} the {name} is {sizes[0]}, but the reference starts at "
                        f"{sizes[1]}; --scale (scale=True) scales it to that"
                    )
                self._note(f"scaled the {name} from {sizes[0]} to {sizes[1]}, bicubically")
            if each.format != self._format:
                self._note(f"converted the {name} from {each.format} to {self._format}")
        if reference.format.sampling == "rgb":  # It takes the matrix that the other was made with.
            reference = replace(reference, matrix=frame.matrix)
        elif frame.format.sampling == "rgb":
            frame = replace(frame, matrix=reference.matrix)
        return (
            reference.converted(self._format, self._size),
            frame.converted(self._format, self._size),
        )

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


class _Counted:
    """An iterator that counts the frames that it has given."""

    def __init__(self, frames: Iterable[RawFrame]) -> None:
        self._frames = iter(frames)
        self.count = 0

    def __iter__(self) -> "_Counted":
        return self

    def __next__(self) -> RawFrame:
        frame = next(self._frames)
        self.count += 1
        return frame


def _describe_offset(run: Misalignment, frames: list[FrameQuality], offset: int) -> str:
    first, last = frames[run.first].index, frames[run.first + run.count - 1].index
    direction = "later" if run.offset > 0 else "earlier"
    return (
        f"from frame {first:,} to {last:,}, the distorted video matches the reference "
        f"{counted(abs(run.offset), 'frame')} {direction} better, by {run.gain:.1f} dB; "
        f"--offset {offset + run.offset} (offset={offset + run.offset}) aligns those frames"
    )


def _vmaf_model(vmaf: bool | str) -> str | None:
    if isinstance(vmaf, bool):
        return VMAF_MODELS[0] if vmaf else None
    check_choice("vmaf", vmaf, VMAF_MODELS)
    return vmaf


def _span(start: float | None, end: float | None) -> tuple[float, float]:
    """Returns the limits less a microsecond, so that rounding moves no frame across them."""
    for name, value in (("start", start), ("end", end)):
        if value is not None and not (isinstance(value, int | float) and 0 <= value < math.inf):
            raise SettingError(f"{name} is {value!r}; it must be a number of seconds, from 0")
    if start is not None and end is not None and end <= start:
        raise SettingError(f"end is {end:g}; it must be after start, which is {start:g}")
    return -math.inf if start is None else start - 1e-6, math.inf if end is None else end - 1e-6
