"""Made-up benchmark results, on which doubling the bit rate gains 3 dB."""

from dataclasses import replace

from macroblock.bench.curves import match_curves
from macroblock.bench.results import ClipResult, Curve, Point


def curve(name="mine", bits=1.0, fps=100.0, psnrs=(30, 33, 36, 39), task="encode", **changes):
    """`bits` scales every bit rate. An encoder named ref is the anchor."""
    points = [
        Point(
            f"q {n}",
            bits * 1e5 * 2**n,
            db,
            1 - 10 ** (-db / 30),
            fps,
            db + 5,
            db + 6,
            2 * db,
            db - 1,
        )
        for n, db in enumerate(psnrs)
    ]
    points = [replace(point, **changes) for point in points]
    return Curve(task, name, False, points, command=name, is_subject=name != "ref")


def clip(*curves, name="a", frames=48):
    """Matches the first curve with the second, if there is one."""
    matches = [match_curves(*curves)] if len(curves) == 2 else []
    return ClipResult(name, 96, 64, frames, matches=matches, curves=list(curves), fps=25)
