"""How close a coded picture is to its source."""

import math
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.polynomial import Polynomial

from macroblock.errors import InputError
from macroblock.media.frame import Plane

Curve: TypeAlias = Sequence[tuple[float, float]]
"""Points of quality and rate."""


def mean_square_error(first: Plane, second: Plane) -> float:
    return float(np.mean(np.square(first.astype(np.int32) - second)))


def decibels(mean_square: float) -> float:
    """The PSNR of eight-bit samples; infinite for no error."""
    return 10 * math.log10(255**2 / mean_square) if mean_square else math.inf


def overall_psnr(psnrs: Iterable[float]) -> float:
    """The PSNR of several frames together, from that of each."""
    errors = [255**2 / 10 ** (psnr / 10) for psnr in psnrs]
    return decibels(sum(errors) / len(errors))


def ssim(first: Plane, second: Plane) -> float:
    """Structural similarity over 8x8 windows four pixels apart, as x264 and FFmpeg take it."""
    rows, columns = first.shape[0] // 4, first.shape[1] // 4
    a, b = (plane[: 4 * rows, : 4 * columns].astype(np.float64) for plane in (first, second))
    sums = np.stack([a, b, a * a + b * b, a * b]).reshape(4, rows, 4, columns, 4).sum(axis=(2, 4))
    sums = sums[:, 1:] + sums[:, :-1]
    mean_a, mean_b, squares, product = (sums[:, :, 1:] + sums[:, :, :-1]) / 64
    means_squared = mean_a**2 + mean_b**2
    variances, covariance = squares - means_squared, product - mean_a * mean_b
    c1, c2 = (0.01 * 255) ** 2, (0.03 * 255) ** 2
    brightness = (2 * mean_a * mean_b + c1) / (means_squared + c1)
    return float(np.mean(brightness * (2 * covariance + c2) / (variances + c2)))


def bd_rate(anchor: Curve, tested: Curve) -> float:
    """Per cent more bits than the anchor at equal quality: Bjontegaard's delta rate.

    The logarithm of each curve's rate is fitted with a cubic, or less for fewer than four points.
    """
    low = max(min(quality for quality, _ in curve) for curve in (anchor, tested))
    high = min(max(quality for quality, _ in curve) for curve in (anchor, tested))
    if low >= high:
        raise InputError("the two curves have no range of quality in common")
    areas = []
    for curve in (anchor, tested):
        qualities, rates = np.transpose(curve)
        area = Polynomial.fit(qualities, np.log(rates), min(3, len(curve) - 1)).integ()
        areas.append(area(high) - area(low))
    return 100 * math.expm1((areas[1] - areas[0]) / (high - low))
