"""What a benchmark measures, as it is saved."""

import math
import platform
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator, Field

from macroblock.junit import Verdict

FORMAT, VERSION = "macroblock-bench", 2

# A report is read back as a baseline, and these types say what it may hold.
_Positive: TypeAlias = Annotated[float, Field(strict=True, gt=0, lt=1e100)]
_Score: TypeAlias = Annotated[float, Field(strict=True, gt=-1e6, lt=1e6)]
_BdRate: TypeAlias = Annotated[float, Field(strict=True, gt=-100, lt=1e100)]
# JSON has no infinity, which is the PSNR of an exact copy, so that is saved as null.
_Psnr: TypeAlias = Annotated[
    float, Field(strict=True, ge=0), BeforeValidator(lambda x: math.inf if x is None else x)
]


@dataclass(frozen=True)
class Measure:
    member: str
    """Its name in a `Point`. A `Match` has it after `bd_rate_`."""
    name: str
    """Its name on the command line."""
    title: str


MEASURES = (
    Measure("psnr", "psnr-y", "PSNR Y"),
    Measure("psnr_u", "psnr-u", "PSNR U"),
    Measure("psnr_v", "psnr-v", "PSNR V"),
    Measure("ssim", "ssim", "SSIM"),
    Measure("vmaf", "vmaf", "VMAF"),
    Measure("worst_psnr", "worst", "Worst"),
)


@dataclass(frozen=True)
class Point:
    """One encode of one clip."""

    setting: str
    bitrate: _Positive
    psnr: _Psnr
    """The PSNR of the luma planes."""
    ssim: _Score
    fps: _Positive
    """The frames encoded in a second of CPU time."""
    psnr_u: _Score | None = None
    psnr_v: _Score | None = None
    vmaf: _Score | None = None
    worst_psnr: _Score | None = None
    """The luma PSNR of the worst tenth of the frames."""
    worst_frames: list[int] = field(default_factory=list)
    """The numbers of up to five of those frames, the worst first."""
    asked_bitrate: _Positive | None = None
    cpu_seconds: float | None = None
    wall_seconds: float | None = None
    peak_memory: int | None = None
    """The largest resident set in bytes. Only an outside program has one of its own."""
    processor: str = ""
    is_timed_now: bool = True
    """This is false if the times were kept from an earlier run."""
    findings: list[str] | None = None
    """The errors that `verify` finds in the stream, or None if it was not verified."""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Curve:
    """One encoder's points on one clip."""

    task: str
    encoder: str
    ours: bool
    points: list[Point]
    command: str = ""
    """What the encoder's name stood for in this run."""
    is_subject: bool = False
    """Whether a baseline gates it."""
    warnings: list[str] = field(default_factory=list)
    error: str | None = None

    @property
    def fps(self) -> float:
        """The speed of all its points together."""
        return len(self.points) / sum(1 / point.fps for point in self.points)


@dataclass(frozen=True)
class Match:
    """A subject, which is called `ours`, against its anchor, which is called `peer`."""

    task: str
    ours: str
    peer: str
    ours_fps: _Positive
    peer_fps: _Positive
    speed_ratio: _Positive
    bd_rate_psnr: _BdRate | None = None
    """How many per cent more bits the subject needs than the anchor, for equal luma PSNR."""
    bd_rate_ssim: _BdRate | None = None
    bd_rate_psnr_u: _BdRate | None = None
    bd_rate_psnr_v: _BdRate | None = None
    bd_rate_vmaf: _BdRate | None = None
    bd_rate_worst_psnr: _BdRate | None = None
    missing: dict[str, str] = field(default_factory=dict)
    """Why a BD-rate is None, by its measure's member."""
    warnings: list[str] = field(default_factory=list)
    """Why the BD-rates may mislead."""
    speed_warning: str | None = None
    """Why the speed ratio may mislead. A baseline does not judge such a ratio."""

    @property
    def key(self) -> tuple[str, str, str]:
        return self.task, self.ours, self.peer

    def bd_rate(self, measure: Measure) -> float | None:
        rate: float | None = getattr(self, f"bd_rate_{measure.member}")
        return rate


@dataclass(frozen=True)
class Crop:
    """Part of one frame, as an encoder gave it."""

    caption: str
    url: str
    """A data URL of a PNG image."""


@dataclass(frozen=True)
class ClipResult:
    name: str
    width: int = 0
    height: int = 0
    frames: int = 0
    machine: dict[str, str] = field(default_factory=dict)
    matches: list[Match] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    error: str | None = None
    fps: float = 0
    sample_format: str = ""
    digest: str = ""
    """A hash of the frames that the encoders were given."""
    notes: list[str] = field(default_factory=list)

    @property
    def errors(self) -> list[str]:
        """Why the clip, or an encoder on it, could not be measured."""
        errors = [self.error, *(curve.error for curve in self.curves)]
        return [error for error in errors if error]


@dataclass(frozen=True)
class Check:
    """One judgement, which is one test case in JUnit."""

    clip: str
    subject: str
    aspect: str
    verdict: Verdict
    message: str = ""

    def __str__(self) -> str:
        return f"{self.clip}: {self.subject}: {self.message}"


@dataclass(frozen=True)
class Results:
    clips: list[ClipResult]
    repeats: int
    judgements: list[Check] | None = None
    """This is None without a baseline."""
    crops: dict[tuple[str, str], list[Crop]] = field(default_factory=dict)
    """The crops for each clip and task. Only the HTML page has them."""

    @property
    def regressions(self) -> list[str] | None:
        if self.judgements is None:
            return None
        return [str(check) for check in self.judgements if check.verdict == "failed"]

    @property
    def checks(self) -> list[Check]:
        """Whether each encoder ran and conforms, and then the baseline's judgements."""
        checks = []
        for clip in self.clips:
            if clip.error:
                checks.append(Check(clip.name, "the clip", "is read", "error", clip.error))
            for curve in clip.curves:
                checks += _checks_of(clip.name, curve)
        return checks + (self.judgements or [])

    @property
    def summary(self) -> list[Match]:
        """Each match over all clips: geometric means of speeds, and means of BD-rates."""
        groups = defaultdict(list)
        for clip in self.clips:
            for match in clip.matches:
                groups[match.key].append(match)
        return [_mean_match(group) for group in groups.values()]

    def document(self) -> dict[str, object]:
        """Returns the JSON report, in which an infinite PSNR is None."""

        def records(items: Iterable[Match | ClipResult | Check]) -> list[dict[str, object]]:
            return [asdict(item, dict_factory=_without_infinity) for item in items]

        return {
            "format": FORMAT,
            "version": VERSION,
            "summary": records(self.summary),
            "clips": records(self.clips),
            "repeats": self.repeats,
            "regressions": self.regressions,
            "checks": records(self.checks),
        }


def subject_title(task: str, encoder: str) -> str:
    """Our encoders have the same names in each of their tasks, so the task is added."""
    return encoder if task == "encode" else f"{task}, {encoder}"


def this_machine() -> dict[str, str]:
    import av

    from macroblock import _core

    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        model = next(line for line in lines if line.startswith("model name"))
        processor = model.partition(":")[2].strip()
    return {
        "processor": processor,
        "simd": _core.simd_tier(),
        "macroblock": _core.__version__,
        "ffmpeg": av.ffmpeg_version_info,
    }


def _checks_of(clip: str, curve: Curve) -> list[Check]:
    subject = subject_title(curve.task, curve.encoder)
    if curve.error:
        return [Check(clip, subject, "encodes", "error", curve.error)]
    checks = [Check(clip, subject, "encodes", "passed")]
    if broken := next((point for point in curve.points if point.findings), None):
        message = f"at {broken.setting} it does not conform: {'; '.join(broken.findings or ())}"
        checks.append(Check(clip, subject, "conforms", "failed", message))
    elif all(point.findings is not None for point in curve.points):
        checks.append(Check(clip, subject, "conforms", "passed"))
    return checks


def _mean_match(group: list[Match]) -> Match:
    rates: dict[str, Any] = {}
    missing = {}
    warnings = dict.fromkeys(warning for match in group for warning in match.warnings)
    for measure in MEASURES:
        known = [rate for match in group if (rate := match.bd_rate(measure)) is not None]
        rates[f"bd_rate_{measure.member}"] = fmean(known) if known else None
        if not known and measure.member in group[0].missing:
            missing[measure.member] = group[0].missing[measure.member]
        elif known and len(known) < len(group):
            warnings["some means leave out clips whose BD-rate is n/a"] = None
    return Match(
        *group[0].key,
        ours_fps=geometric_mean(match.ours_fps for match in group),
        peer_fps=geometric_mean(match.peer_fps for match in group),
        speed_ratio=geometric_mean(match.speed_ratio for match in group),
        **rates,
        missing=missing,
        warnings=list(warnings),
        speed_warning=next((match.speed_warning for match in group if match.speed_warning), None),
    )


def _without_infinity(members: list[tuple[str, object]]) -> dict[str, object]:
    return {name: None if value == math.inf else value for name, value in members}
