"""Compares rate-quality curves by Bjontegaard's delta rate, and says when it cannot be trusted."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from macroblock.bench.results import MEASURES, ClipResult, Curve, Match, Measure, Point
from macroblock.errors import InputError

NOT_MEASURED = "it was not measured"

# A point counts only if it scores this much more than the one below it. For SSIM that is decibels.
_MIN_GAIN = 0.1
# Two points coincide if their bit rates are within this share of each other.
_SAME_RATE = 0.02
# An encoder has missed its rate if it is off by more than this share.
_MAX_RATE_MISS = 0.2
# A BD-rate is doubtful if it covers less than this share of the shorter curve.
_MIN_OVERLAP = 0.5
# In a shorter clip, the first key picture takes too large a share of the bits.
_MIN_FRAMES = 24
# Rate control needs about this many seconds to settle.
_MIN_RATE_CONTROL_SECONDS = 4


def quality_of(point: Point, measure: Measure) -> float | None:
    """Returns a point's score on the scale on which curves are compared."""
    score: float | None = getattr(point, measure.member)
    if measure.member != "ssim" or score is None:
        return score
    # SSIM crowds towards 1, so it is taken in decibels, as x264 and FFmpeg print it.
    return -10 * math.log10(1 - score) if score < 1 else math.inf


def rising_points(curve: Curve, measure: Measure) -> list[tuple[float, float]]:
    """Returns the (quality, bit rate) of each point that gains by its extra bits.

    Raises InputError, with the reason, if fewer than two do.
    """
    points = sorted(curve.points, key=lambda point: point.bitrate)
    scored = [(q, p.bitrate) for p in points if (q := quality_of(p, measure)) is not None]
    if not scored:
        raise InputError(NOT_MEASURED)
    rising: list[tuple[float, float]] = []
    for quality, bitrate in scored:
        if quality < math.inf and (not rising or quality > rising[-1][0] + _MIN_GAIN):
            rising.append((quality, bitrate))
    if len(rising) >= 2:
        return rising
    if any(quality == math.inf for quality, _ in scored):
        raise InputError(f"{curve.encoder} is lossless")
    if len(scored) == 1:
        raise InputError(f"{curve.encoder} has only one point")
    raise InputError(f"the quality of {curve.encoder} does not rise with its bit rate")


def bd_rate(anchor: Curve, subject: Curve, measure: Measure) -> float:
    """Returns how many per cent more bits the subject needs than the anchor for equal quality.

    The logarithm of each rate is interpolated by monotonic cubic pieces (PCHIP), as in JVET's and
    AOM's test conditions. One cubic through all points can swing wildly between them. Raises
    InputError, with the reason, if there is no such figure.
    """
    curves = rising_points(anchor, measure), rising_points(subject, measure)
    low, high = _common_range(*curves)
    if low >= high:
        higher = anchor if curves[0][0][0] > curves[1][0][0] else subject
        raise InputError(
            f"the curves do not overlap: every point of {higher.encoder} scores higher"
        )
    anchor_mean, subject_mean = (_mean_log_rate(curve, low, high) for curve in curves)
    return 100 * math.expm1(subject_mean - anchor_mean)


def match_curves(subject: Curve, anchor: Curve) -> Match:
    rates: dict[str, float | None] = {}
    missing = {}
    for measure in MEASURES:
        try:
            rates[f"bd_rate_{measure.member}"] = bd_rate(anchor, subject, measure)
        except InputError as error:
            missing[measure.member] = str(error)
    warnings = [*subject.warnings, *anchor.warnings]
    if "psnr" not in missing:
        curves = [rising_points(each, MEASURES[0]) for each in (subject, anchor)]
        low, high = _common_range(*curves)
        if high - low < _MIN_OVERLAP * min(curve[-1][0] - curve[0][0] for curve in curves):
            warnings.append(
                f"{subject.encoder} and {anchor.encoder} share only {high - low:.1f} dB of luma "
                "PSNR; choose --points that give both the same range"
            )
    return Match(
        subject.task,
        subject.encoder,
        anchor.encoder,
        ours_fps=subject.fps,
        peer_fps=anchor.fps,
        speed_ratio=subject.fps / anchor.fps,
        **rates,
        missing=missing,
        warnings=warnings,
        speed_warning=_speed_warning(subject, anchor),
    )


def curve_warnings(name: str, points: list[Point]) -> list[str]:
    """Says what is wrong with one encoder's points."""
    warnings = []
    asked = [(point.bitrate, point.asked_bitrate) for point in points if point.asked_bitrate]
    missed = [(got, wanted) for got, wanted in asked if abs(got / wanted - 1) > _MAX_RATE_MISS]
    if missed:
        got, wanted = max(missed, key=lambda pair: abs(math.log(pair[0] / pair[1])))
        warnings.append(
            f"{name} missed its asked rate at {len(missed)} of {len(asked)} points, at worst with "
            f"{got / 1000:,.0f} kbit/s for {wanted / 1000:,.0f}; use a longer clip, or quantisers"
        )
    for lower, higher in pairwise(sorted(points, key=lambda point: point.bitrate)):
        both = f"the points {lower.setting} and {higher.setting} of {name}"
        if higher.bitrate < lower.bitrate * (1 + _SAME_RATE):
            warnings.append(f"{both} coincide; check that the encoder uses its point")
            break
        if higher.psnr <= lower.psnr + _MIN_GAIN < math.inf:
            warnings.append(f"{both} coincide in quality, so the dearer is left out")
            break
    return warnings


def length_warnings(clip: ClipResult, curves: list[Curve]) -> list[str]:
    seconds = clip.frames / clip.fps
    if clip.frames < _MIN_FRAMES:
        return [
            f"the clip is too short: in fewer than {_MIN_FRAMES} frames, the first key picture "
            "takes too many of the bits"
        ]
    has_rates = any(point.asked_bitrate for curve in curves for point in curve.points)
    if has_rates and seconds < _MIN_RATE_CONTROL_SECONDS:
        return [
            f"the clip is too short: rate control needs {_MIN_RATE_CONTROL_SECONDS} s to settle; "
            "raise --frames"
        ]
    return []


def _speed_warning(subject: Curve, anchor: Curve) -> str | None:
    points = [*subject.points, *anchor.points]
    if not all(point.is_timed_now for point in points):
        return f"the times of {anchor.encoder} were kept from an earlier run"
    if len({point.processor for point in points}) > 1:
        return "the points were timed on processors of different kinds"
    return None


def _common_range(*curves: list[tuple[float, float]]) -> tuple[float, float]:
    return max(curve[0][0] for curve in curves), min(curve[-1][0] for curve in curves)


def _mean_log_rate(curve: list[tuple[float, float]], low: float, high: float) -> float:
    """Integrates the interpolated curve from one quality to another, and divides by the range."""
    qualities, rates = np.transpose(curve)
    logs = np.log(rates)
    slopes = _pchip_slopes(qualities, logs)
    area = 0.0
    for index, width in enumerate(np.diff(qualities)):
        # This is the cubic Hermite piece, in t from 0 at one point to 1 at the next.
        rise = logs[index + 1] - logs[index]
        first, second = slopes[index : index + 2] * width
        piece = [logs[index], first, 3 * rise - 2 * first - second, first + second - 2 * rise]
        ends = np.clip((np.array([low, high]) - qualities[index]) / width, 0, 1)
        start, end = np.polynomial.Polynomial(piece).integ()(ends)
        area += width * (end - start)
    return float(area / (high - low))


def _pchip_slopes(x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns Fritsch and Butland's slopes at the points of a curve that never falls."""
    widths = np.diff(x)
    secants = np.maximum(np.diff(y) / widths, 1e-12)
    if len(x) == 2:
        return np.repeat(secants, 2)
    # An inner slope is a weighted harmonic mean of the secants on each side.
    left, right = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    inner = (left + right) / (left / secants[:-1] + right / secants[1:])

    def end_slope(near: int, far: int) -> float:
        """This is the slope of the parabola through the three points at one end."""
        share = widths[near] / (widths[near] + widths[far])
        return max(0.0, float(secants[near] + share * (secants[near] - secants[far])))

    return np.array([end_slope(0, 1), *inner, end_slope(-1, -2)])
