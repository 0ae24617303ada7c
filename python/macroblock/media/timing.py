"""Frame rates, the retiming that fits frames to a constant one, and decoding times."""

import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import TypeAlias

from macroblock.errors import LimitError, SettingError
from macroblock.media.frame import Frame

Rate: TypeAlias = int | float | str | Fraction | tuple[int, int]

USUAL_PERIOD = 1 / 25
"""The seconds for which a frame is taken to last, if nothing says."""
TIME_TOLERANCE = 1e-4
"""Times that differ by fewer seconds than this are one time, rounded in two ways."""
MAX_GAP_SECONDS = 3600
_MAX_TERM = 2**31 - 1
_COMMON_RATES = [Fraction(n) for n in (10, 12, 15, 20, 24, 25, 30, 48, 50, 60, 100, 120)]
_NTSC_RATES = [Fraction(n * 1000, 1001) for n in (12, 15, 24, 30, 48, 60, 120)]


class DecodingClock:
    """Gives decoding times to pictures that have only presentation times, as from RTP or Matroska.

    A group's presentation times, sorted and put `delay` earlier, are its decoding times. They
    always rise, and none is later than its picture's own presentation time unless that fell back.
    """

    def __init__(self) -> None:
        self._last: int | None = None

    def times(self, shown: Sequence[int], delay: int) -> list[int]:
        """`shown` is in coding order, and ends before a picture that is shown after all of them."""
        decoded = [min(slot - delay, own) for slot, own in zip(sorted(shown), shown, strict=True)]
        # The pictures may be reordered by more than `delay` allows for.
        for index in reversed(range(len(decoded) - 1)):
            decoded[index] = min(decoded[index], decoded[index + 1] - 1)
        for index, time in enumerate(decoded):
            self._last = time if self._last is None else max(time, self._last + 1)
            decoded[index] = self._last
        return decoded


def parse_ratio(value: Rate, setting: str) -> Fraction:
    """A positive ratio from a number, a pair, or text like "30000/1001" or "16:9"."""
    try:
        if isinstance(value, tuple):
            ratio = Fraction(*value)
        else:
            above, _, below = str(value).replace(":", "/").partition("/")
            ratio = (Fraction(float(above)) / Fraction(float(below or 1))).limit_denominator(10**6)
    except (ValueError, TypeError, ZeroDivisionError, OverflowError):
        ratio = Fraction(0)
    if not 0 < ratio.numerator <= _MAX_TERM or ratio.denominator > _MAX_TERM:
        raise SettingError(f"{setting} is {value!r}; it must be a positive number or ratio")
    return ratio


def parse_rate(fps: Rate) -> Fraction:
    """As `parse_ratio`, where 29.97 and its kin stand for the exact rates."""
    rate = parse_ratio(fps, "fps")
    return next((exact for exact in _NTSC_RATES if abs(rate / exact - 1) < 2e-4), rate)


def likely_rate(guessed: Fraction | None, average: Fraction | None) -> Fraction | None:
    """A container's frame rate. FFmpeg's guess is its time base where the rate varies."""
    if guessed and (guessed <= 60 or (guessed <= 240 and guessed == average)):
        return guessed
    return _rounded(average) if average and average <= 240 else None


def shown_rate(first: Sequence[Frame], stated: Fraction | None) -> Fraction:
    """The rate at which a video that starts with these frames shows each of them once."""
    if stated is None:
        span = first[-1].time - first[0].time
        return _rounded(Fraction((len(first) - 1) / span)) if span > 0 else Fraction(25)
    # Soft pulldown holds frames for 2 and 3 fields, or for 2 and 3 frames, in turn.
    fields = [round(frame.duration * stated * 2) for frame in first[:4]]
    if fields[:2] == fields[2:] and sorted(fields[:2]) in ([2, 3], [4, 6]):
        return stated * 4 / sum(fields[:2])
    # A container may play a stream faster than its headers say; no frame should be lost to that.
    gaps = [later.time - frame.time for frame, later in pairwise(first)]
    steady = len(gaps) > 2 and min(gaps) > 0.9 * max(gaps)
    if steady and 1 / 61 < sum(gaps) / len(gaps) < 0.9 / stated:
        return _rounded(Fraction(len(gaps) / sum(gaps)))
    # The mean of a rate that varies widely would drop the frames that come close together.
    if gaps and 1 / 61 < min(gaps) < 0.6 / stated:
        return _rounded(Fraction(1 / min(gaps)))
    return stated


def retime(frames: Iterable[Frame], rate: Fraction) -> Iterator[tuple[Frame, int]]:
    """Each frame, with the number of periods for which to show it so that the duration holds."""
    frames = iter(frames)
    held = next(frames, None)
    if held is None:
        return
    start = held.time
    fps = float(rate)
    shown = 0

    def periods_until(time: float) -> int:
        if time - start - shown / fps > MAX_GAP_SECONDS:
            raise LimitError(
                f"the frame at {start + shown / fps:.3f} s lasts until {time:.3f} s; "
                f"the limit is {MAX_GAP_SECONDS} s a frame"
            )
        exact = (time - start) * fps - shown
        # Time stamps jitter: only a clear drift is worth a dropped or a repeated frame.
        return 1 if abs(exact - 1) < 0.75 else max(0, math.floor(exact + 0.5))

    for frame in frames:
        periods = periods_until(frame.time)
        yield held, periods
        held = frame
        shown += periods
    yield held, max(periods_until(held.time + held.duration), 0 if shown else 1)


def _rounded(measured: Fraction) -> Fraction:
    closest = min(_COMMON_RATES + _NTSC_RATES, key=lambda rate: abs(rate - measured))
    if abs(closest / measured - 1) < 0.02:
        return closest
    return Fraction(min(math.ceil(measured), 240))


def clock(time: float) -> str:
    """Seconds as HH:MM:SS.mmm."""
    minutes, milliseconds = divmod(round(abs(time) * 1000), 60_000)
    sign = "-" if time < 0 else ""
    return f"{sign}{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
