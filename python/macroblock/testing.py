"""Assertions for your own tests of an encoder or a decoder. They need no test framework."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import zip_longest
from typing import Any, cast

from macroblock.conformance.reference import first_difference
from macroblock.conformance.verify.findings import Report
from macroblock.conformance.verify.verification import verify
from macroblock.containers.source import Source
from macroblock.media.frame import Frame
from macroblock.media.validation import check_whole_numbers
from macroblock.video.reading import read

__all__ = ["assert_conforms", "assert_decodes_match"]


def assert_conforms(source: Source, **options: Any) -> Report:
    """Fails with every finding if `verify`, whose options it takes, finds an error."""
    __tracebackhide__ = True  # pytest then shows the caller's line
    report = verify(source, **options)
    if not report.ok:
        findings = "".join(f"\n  {finding}" for finding in report.findings)
        raise AssertionError(f"{report.name} does not conform:{findings}")
    return report


def assert_decodes_match(
    actual: Source | Iterable[Frame], expected: Source | Iterable[Frame], *, tolerance: int = 0
) -> None:
    """Fails at the first sample that differs by more than `tolerance`, or on a missing frame.

    Each side is any video that `read` takes, or frames.
    """
    __tracebackhide__ = True
    check_whole_numbers(tolerance=tolerance)
    with ExitStack() as stack:
        problem = _mismatch(_frames(actual, stack), _frames(expected, stack), tolerance)
    if problem:
        raise AssertionError(problem)


def _frames(video: Source | Iterable[Frame], stack: ExitStack) -> Iterable[Frame]:
    named = isinstance(video, str | os.PathLike | bytes | bytearray | memoryview)
    if named or hasattr(video, "read"):
        return stack.enter_context(read(cast(Source, video)))
    return cast(Iterable[Frame], video)


def _mismatch(actual: Iterable[Frame], expected: Iterable[Frame], tolerance: int) -> str | None:
    index = -1
    for index, (frame, wanted) in enumerate(zip_longest(actual, expected)):
        if frame is None or wanted is None:
            return f"the {'actual' if wanted else 'expected'} video ends first, at frame {index}"
        got, shape = (f"{f.width}x{f.height} {':'.join(f.chroma)}" for f in (frame, wanted))
        if got != shape:
            return f"frame {index} is {got}, not {shape}"
        if difference := first_difference(frame.planes, wanted.planes, tolerance):
            return f"frame {index} differs in {difference}"
    return "neither video has a frame" if index < 0 else None
