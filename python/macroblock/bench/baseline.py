"""Judges a run by an earlier one.

A subject's compression is compared with its own earlier curve, so no change to an anchor can pass
or fail it. Its speed is a ratio to the anchor's in the same run, so a slow machine does no harm.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, geometric_mean

from pydantic import TypeAdapter, ValidationError

from macroblock.bench.curves import bd_rate, quality_of, rising_points
from macroblock.bench.plan import OPEN_TASK
from macroblock.bench.results import (
    FORMAT,
    MEASURES,
    VERSION,
    Check,
    ClipResult,
    Curve,
    Match,
    Measure,
    Point,
    subject_title,
)
from macroblock.errors import InputError, MalformedError, UnsupportedError
from macroblock.json_file import read_json
from macroblock.junit import Verdict
from macroblock.media import quality

USUAL_SPEED_TOLERANCE = 20
_USUAL_GATES = [measure for measure in MEASURES if measure.member in ("psnr", "ssim")]
# Encoders trade one measure for another, so an `--encoder` is judged by their mean. PSNR, SSIM and
# VMAF count equally, and within PSNR the planes count 6:1:1.
_WEIGHTS = {"psnr": 6, "psnr_u": 1, "psnr_v": 1, "ssim": 8, "vmaf": 8}
# Where curves cannot be compared, scores this close count as equal. For SSIM that is decibels.
_SAME_QUALITY = 0.05


@dataclass(frozen=True)
class Tolerances:
    """How much worse a subject may get, in per cent."""

    rate: float = 1
    speed: float | None = None
    """Without one the usual tolerance holds, and an `--encoder` may trade speed for fewer bits."""
    gates: Sequence[Measure] = ()
    """The measures that are each judged alone, if the user has chosen any."""


@dataclass(frozen=True)
class Baseline:
    path: Path
    version: int
    clips: dict[str, ClipResult]

    @staticmethod
    def read(path: Path) -> "Baseline":
        document = read_json(path)
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise MalformedError(f"{path}: it is not the JSON of `macroblock bench`")
        version = document.get("version")
        if not isinstance(version, int) or not 1 <= version <= VERSION:
            raise UnsupportedError(
                f"{path}: its version is {repr(version)[:20]}, "
                f"and this release reads versions 1 to {VERSION}"
            )
        try:
            clips = TypeAdapter(list[ClipResult]).validate_python(document.get("clips"))
        except ValidationError as error:
            first = error.errors()[0]
            place = "/".join(map(str, ("clips", *first["loc"])))
            raise MalformedError(f"{path}: at {place}: {first['msg'].lower()}") from None
        return Baseline(path, version, {_key(clip.name): clip for clip in clips})

    def knows(self, name: str) -> bool:
        return _key(name) in self.clips

    def judge(self, clips: list[ClipResult], tolerances: Tolerances) -> list[Check]:
        """Returns a check of each subject's compression on each clip, and one of its speed."""
        checks: list[Check] = []
        pairs: list[tuple[ClipResult, ClipResult]] = []
        for clip in clips:
            old = self.clips.get(_key(clip.name))
            if clip.error:
                continue
            if old is None or _size(old) != _size(clip):
                has = f"has it as {_size(old)}" if old and old.frames else "lacks it"
                message = f"it is not judged: the baseline {has}"
                checks.append(Check(clip.name, "the clip", "is known", "skipped", message))
                continue
            if old.digest and old.digest != clip.digest:
                message = "its frames are not quite those that the baseline was made with"
                checks.append(Check(clip.name, "the clip", "is unchanged", "skipped", message))
            pairs.append((old, clip))
            checks += self._judge_compression(old, clip, tolerances)
        checks += _judge_speed(pairs, tolerances)
        if not any(check.verdict in ("passed", "failed") for check in checks):
            reason = f" ({checks[0]})" if checks else ""
            message = f"it has no result in common with this run{reason}"
            checks.append(Check(str(self.path), "the baseline", "applies", "error", message))
        return checks

    def _judge_compression(
        self, old: ClipResult, clip: ClipResult, tolerances: Tolerances
    ) -> Iterator[Check]:
        for curve in clip.curves:
            if not curve.is_subject or curve.error:
                continue
            subject = subject_title(curve.task, curve.encoder)
            before = _curve_of(old, curve.task, curve.encoder)
            stated = [m for m in old.matches if (m.task, m.ours) == (curve.task, curve.encoder)]
            if before is None and not (self.version == 1 and stated):
                yield Check(clip.name, subject, "is known", "skipped", "it is not in the baseline")
                continue
            is_open = curve.task == OPEN_TASK and not tolerances.gates
            if is_open and (overall := _overall_change(before, curve)):
                change, parts = overall
                message = f"{_describe_change(change)} for equal quality ({parts})"
                outcome: Verdict = "passed" if change <= tolerances.rate else "failed"
                yield Check(clip.name, subject, "bits at equal quality", outcome, message)
                continue
            for measure in tolerances.gates or _USUAL_GATES:
                verdict = None
                if self.version == 1 and stated:
                    verdict = _against_version_1(stated[0], old, clip, curve, measure, tolerances)
                if verdict is None and before:
                    verdict = _against_own_curve(before, curve, measure, tolerances.rate)
                aspect = f"bits at equal {measure.title}"
                if verdict is None:
                    message = f"{measure.title} is not judged: one of the two runs lacks it"
                    yield Check(clip.name, subject, aspect, "skipped", message)
                else:
                    passes, message = verdict
                    yield Check(
                        clip.name, subject, aspect, "passed" if passes else "failed", message
                    )


def _against_own_curve(
    old: Curve, new: Curve, measure: Measure, tolerance: float
) -> tuple[bool, str] | None:
    """Returns whether the new curve passes, and why; or None if the measure is missing."""
    if any(quality_of(point, measure) is None for point in (*old.points, *new.points)):
        return None
    try:
        change = bd_rate(old, new, measure)
    except InputError as error:
        # There is no BD-rate, but a curve passes if it equals or beats every earlier point.
        if all(_is_matched(point, new, measure, tolerance) for point in old.points):
            return True, f"it is as good by {measure.title} at every point of the baseline"
        return False, f"it is not as good by {measure.title} as the baseline's points ({error})"
    return change <= tolerance, f"{_describe_change(change)} for equal {measure.title}"


def _overall_change(old: Curve | None, new: Curve | None) -> tuple[float, str] | None:
    """Returns the weighted mean of the BD-rates against an earlier curve, and each in words."""
    changes = {}
    for measure in MEASURES:
        if old and new and measure.member in _WEIGHTS:
            with suppress(InputError):
                changes[measure] = bd_rate(old, new, measure)
    if MEASURES[0] not in changes:
        return None
    mean = fmean(changes.values(), [_WEIGHTS[measure.member] for measure in changes])
    return mean, ", ".join(f"{measure.title} {change:+.1f}%" for measure, change in changes.items())


def _describe_change(change: float) -> str:
    if round(change, 1) == 0:
        return "it needs as many bits as before"
    return f"it needs {abs(change):.1f}% {'more' if change > 0 else 'fewer'} bits than before"


def _is_matched(old: Point, new: Curve, measure: Measure, tolerance: float) -> bool:
    needed = (quality_of(old, measure) or 0) - _SAME_QUALITY
    affordable = [p for p in new.points if p.bitrate <= old.bitrate * (1 + tolerance / 100)]
    return any((quality_of(point, measure) or 0) >= needed for point in affordable)


def _against_version_1(
    stated: Match,
    old: ClipResult,
    clip: ClipResult,
    curve: Curve,
    measure: Measure,
    tolerances: Tolerances,
) -> tuple[bool, str] | None:
    """Version 1 states BD-rates from one cubic fit, so the same fit is made of the new curve.

    The peer's curve is taken from the baseline too, so that a change to it changes nothing.
    """
    then = stated.bd_rate(measure)
    peer = _curve_of(old, stated.task, stated.peer) or _curve_of(clip, stated.task, stated.peer)
    if then is None or peer is None:
        return None
    lead = f"the BD-rate by {measure.title} against {stated.peer}"
    try:
        now = quality.bd_rate(rising_points(peer, measure), rising_points(curve, measure))
    except (InputError, OverflowError):
        return False, f"{lead} was {then:+.1f}%, and the curves no longer overlap"
    passes = 100 + now <= (100 + then) * (1 + tolerances.rate / 100)
    return passes, f"{lead} {'went' if passes else 'rose'} from {then:+.1f}% to {now:+.1f}%"


def _judge_speed(
    pairs: list[tuple[ClipResult, ClipResult]], tolerances: Tolerances
) -> Iterator[Check]:
    """Judges each match over all clips together, which evens the noise out."""
    if tolerances.speed == 100:
        return
    keys = dict.fromkeys(match.key for _, clip in pairs for match in clip.matches)
    for key in keys:
        task, name, anchor = key
        title = f"{subject_title(task, name)} against {anchor}"
        runs = [
            (old, clip, then, now)
            for old, clip in pairs
            for then in old.matches
            for now in clip.matches
            if then.key == now.key == key
        ]
        reasons = (_why_speed_is_unfair(*run) for run in runs)
        if reason := next(filter(None, reasons), None) if runs else "the baseline lacks that pair":
            yield Check("all clips", title, "speed", "skipped", f"speed is not judged: {reason}")
            continue
        before = geometric_mean(then.speed_ratio for _, _, then, _ in runs)
        after = geometric_mean(now.speed_ratio for _, _, _, now in runs)
        direction = "fell" if after < before else "rose"
        message = f"the speed ratio {direction} from {before:.2f} to {after:.2f}"
        tolerance = USUAL_SPEED_TOLERANCE if tolerances.speed is None else tolerances.speed
        passes = after >= before * (1 - tolerance / 100)
        if not passes and tolerances.speed is None and task == OPEN_TASK:
            saving = _saving(pairs, task, name)
            if passes := saving > tolerances.rate:
                message += f", which buys {saving:.1f}% fewer bits"
        yield Check("all clips", title, "speed", "passed" if passes else "failed", message)
    anchored = {(task, name) for task, name, _ in keys}
    curves = (curve for _, clip in pairs for curve in clip.curves if curve.is_subject)
    for task, name in dict.fromkeys((c.task, c.encoder) for c in curves if not c.error):
        if (task, name) not in anchored:
            message = "speed is not judged: that needs an --anchor in the same run"
            yield Check("all clips", subject_title(task, name), "speed", "skipped", message)


def _why_speed_is_unfair(old: ClipResult, clip: ClipResult, then: Match, now: Match) -> str | None:
    if then.speed_warning:
        return f"in the baseline, {then.speed_warning}"
    before, after = (_curve_of(each, now.task, now.peer) for each in (old, clip))
    if before and after and before.command and before.command != after.command:
        return f"the command of {now.peer} has changed"
    return now.speed_warning


def _saving(pairs: list[tuple[ClipResult, ClipResult]], task: str, name: str) -> float:
    """Returns how many per cent fewer bits a subject needs than before, over all clips."""
    curves = ((_curve_of(old, task, name), _curve_of(clip, task, name)) for old, clip in pairs)
    savings = [-overall[0] for pair in curves if (overall := _overall_change(*pair))]
    return fmean(savings) if savings else -math.inf


def _curve_of(clip: ClipResult, task: str, name: str) -> Curve | None:
    usable = (curve for curve in clip.curves if curve.points and not curve.error)
    return next((curve for curve in usable if (curve.task, curve.encoder) == (task, name)), None)


def _key(name: str) -> str:
    return Path(name.replace("\\", "/")).as_posix()


def _size(clip: ClipResult) -> str:
    return f"{clip.frames} frames of {clip.width}x{clip.height}"
