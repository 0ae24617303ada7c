"""Maps a camera's timestamps to the recorder's clock.

Timestamps give the spacing of the pictures, which network jitter blurs. Arrival times give the time
of day, which cameras get wrong. No packet arrives early, so the smallest recent delay is the best
estimate of the offset between the two clocks. If timestamps run at the wrong rate altogether, they
are scaled first, so that footage plays at the speed at which it arrived.
"""

import math
from collections import deque
from itertools import pairwise
from statistics import median_low

_WINDOW_SECONDS = 2.0
_MAX_DRIFT = 2.0
"""An error of more than this many seconds is corrected by a step instead of by slewing."""
_TOLERANCE = 0.05
_SLEW_SECONDS = 5.0
_MAX_SLEW = 0.25
_REORDERED_PICTURES = 18
_MAX_TIMESTAMP_LEAD = 1.0
"""A timestamp that gains more than this many seconds on its arrival counts as a jump."""
_MIN_PERIOD = 0.002
SETTLING_SECONDS = 0.15
MAX_SETTLING_SECONDS = 3.0
_RATE_WINDOWS = 4
_RATE_WINDOW_SECONDS = 1.0
_RATE_TOLERANCE = 1.08
"""Slewing makes up for a rate that is wrong by less than this factor."""
_SOUND_TOLERANCE = 0.08
_MAX_SOUND_SKEW = 1.0


def keeps_pace(first: list[tuple[float, float]]) -> bool:
    """Says whether the latest of these (timestamp, arrival) pairs advance together."""
    _, now = first[-1]
    earlier = [stamp for stamp, arrival in first if now - arrival >= SETTLING_SECONDS]
    if not earlier:
        return False
    waited = now - first[len(earlier) - 1][1]
    return 0.8 < (max(stamp for stamp, _ in first) - max(earlier)) / waited < 1.25


class _RateCorrection:
    """Scales timestamps whose rate has been wrong, in the same way, for several seconds in a row.

    A stall and the burst after it, or a jump, upset only one or two windows, and change nothing.
    """

    def __init__(self) -> None:
        self.factor = 1.0
        self._origin = self._scaled_origin = 0.0
        self._window_start: tuple[float, float] | None = None
        self._highest = -math.inf
        self._windows: deque[tuple[float, float]] = deque(maxlen=_RATE_WINDOWS)
        """These are the seconds that passed in each window, by timestamps and by arrivals."""

    def scaled(self, stamp: float) -> float:
        return self._scaled_origin + (stamp - self._origin) * self.factor

    def set_factor(self, factor: float, stamp: float) -> None:
        self._scaled_origin = self.scaled(stamp)
        self._origin = stamp
        self.factor = 1.0 if 1 / _RATE_TOLERANCE < factor < _RATE_TOLERANCE else factor
        self._windows.clear()

    def observe(self, stamp: float, arrival: float) -> None:
        self._highest = max(self._highest, stamp)  # B pictures make timestamps step back.
        start_stamp, start_arrival = self._window_start or (stamp, arrival)
        if self._window_start and abs(arrival - start_arrival) < _RATE_WINDOW_SECONDS:
            return
        self._windows.append((self._highest - start_stamp, arrival - start_arrival))
        self._window_start = (self._highest, arrival)
        self._highest = -math.inf
        factors = [real / stamped for stamped, real in self._windows if stamped > 0 and real > 0]
        if len(factors) < _RATE_WINDOWS or max(factors) > 1.5 * min(factors):
            return
        too_slow = min(factors) > self.factor * _RATE_TOLERANCE
        too_fast = max(factors) < self.factor / _RATE_TOLERANCE
        if too_slow or too_fast:
            stamped, real = map(sum, zip(*self._windows, strict=True))
            self.set_factor(real / stamped, stamp)


class _SoundOffset:
    """Places sound by its least recent delay. It moves in rare steps, since each can be heard."""

    def __init__(self) -> None:
        self._offset: float | None = None
        self._window_start = 0.0
        self._min_delays = [math.inf, math.inf]

    def follow(self, stamp: float, arrival: float) -> float:
        if abs(arrival - self._window_start) >= _WINDOW_SECONDS:
            self._min_delays = [self._min_delays[1], math.inf]
            self._window_start = arrival
        self._min_delays[1] = min(self._min_delays[1], arrival - stamp)
        delay = min(self._min_delays)
        if self._offset is None or abs(delay - self._offset) > _SOUND_TOLERANCE:
            self._offset = delay
        return stamp + self._offset


class Clock:
    """`period` is the expected time between pictures, and follows the measured one."""

    def __init__(self, period: float) -> None:
        self.period = period
        self.latest = -math.inf
        """This is the latest time that any picture was given."""
        self._offset = 0.0
        self._rate = _RateCorrection()
        self._sound = _SoundOffset()
        self._newest_stamp: float | None = None
        self._previous = self._arrival = self._window_start = 0.0
        self._min_delays = [math.inf, math.inf]
        """These are the minimum of arrival minus timestamp in the last window and in this one."""
        self._since_newest = 0

    def settle(self, first: list[tuple[float, float]]) -> None:
        """Sets the offset from the (timestamp, arrival) pairs of the first burst of pictures."""
        self._measure_rate(first)
        first = [(self._rate.scaled(stamp), arrival) for stamp, arrival in first]
        stamp, arrival = first[0]
        delays = (arrived - stamped for stamped, arrived in first if abs(stamped - stamp) < 30)
        self._restart(stamp, arrival, min(delays))
        self._previous = self._newest_stamp = stamp - self.period

    def picture_time(self, stamp: float, arrival: float, key: bool) -> float:
        """Returns a picture's UTC time. It can step, even backwards, only at a key picture."""
        if self._newest_stamp is None:
            self.settle([(stamp, arrival)])
        assert self._newest_stamp is not None
        self._rate.observe(stamp, arrival)
        stamp = self._rate.scaled(stamp)
        ahead = stamp - self._newest_stamp
        waited = max(arrival - self._arrival, 0)
        self._since_newest += 1
        reach = max(_REORDERED_PICTURES * self.period, 0.5)
        is_reordered = -reach < ahead < 0 and not key and self._since_newest <= _REORDERED_PICTURES
        if stamp == self._previous or not is_reordered:
            if not 0 < ahead < max(waited, 8 * self.period) + _MAX_TIMESTAMP_LEAD:
                step = max(min(arrival - self.latest, waited), _MIN_PERIOD)
                self._restart(stamp, arrival, self.latest + step - stamp)
            else:
                self._correct_offset(stamp, arrival, ahead, key)
                step = ahead
            self._learn_period(step / self._since_newest)
            self._newest_stamp, self._arrival, self._since_newest = stamp, arrival, 0
            self.latest = stamp + self._offset
        self._previous = stamp
        return stamp + self._offset

    def sound_time(self, stamp: float, arrival: float, offset: float | None = 0.0) -> float:
        """Returns the UTC time of sound. `offset` puts its timestamp on the pictures' clock.

        If that is unknown or proves wrong, the sound is placed by its own arrival times.
        """
        by_arrival = self._sound.follow(stamp, arrival)
        if offset is not None and self._rate.factor == 1:
            in_step = self._rate.scaled(stamp + offset) + self._offset
            # A busy recorder reads everything late, so the pictures are evidence too.
            skew = min(abs(in_step - by_arrival), abs(in_step - self.latest))
            if skew < _MAX_SOUND_SKEW + self.period:
                return in_step
        return by_arrival

    def _measure_rate(self, first: list[tuple[float, float]]) -> None:
        """Takes the rate and the period from the first pictures, as far as they show them."""
        stamps = sorted({stamp for stamp, _ in first})
        if len(stamps) < 3:
            return
        step = median_low(later - earlier for earlier, later in pairwise(stamps))
        # The first second is left out, since it may hold a GOP that the camera had kept.
        steady = [pair for pair in first if pair[1] - first[0][1] >= 1]
        if len(steady) >= 3 and not keeps_pace(first):
            stamped = max(stamp for stamp, _ in steady) - min(stamp for stamp, _ in steady)
            real = steady[-1][1] - steady[0][1]
            is_regular = 0.5 < stamped / (step * (len(steady) - 1)) < 2
            if real >= 1 and is_regular:
                self._rate.set_factor(real / stamped, first[0][0])
        # Descriptions often state a rate that the camera is not set to.
        period = step * self._rate.factor
        if 1 / 120 <= period <= 2 and not 0.97 < period / self.period < 1.03:
            self.period = period

    def _restart(self, stamp: float, arrival: float, offset: float) -> None:
        self._offset, self._arrival, self._window_start = offset, arrival, arrival
        self._min_delays = [offset, arrival - stamp]

    def _correct_offset(self, stamp: float, arrival: float, ahead: float, key: bool) -> None:
        if abs(arrival - self._window_start) >= _WINDOW_SECONDS:
            self._min_delays, self._window_start = [self._min_delays[1], math.inf], arrival
        self._min_delays[1] = min(self._min_delays[1], arrival - stamp)
        error = min(self._min_delays) - self._offset
        if abs(error) > _MAX_DRIFT and key:
            self._offset += error
        elif abs(error) > _TOLERANCE:
            slew = max(-_MAX_SLEW, min(error / _SLEW_SECONDS, _MAX_SLEW))
            self._offset += slew * min(ahead, _SLEW_SECONDS / 2)

    def _learn_period(self, measured: float) -> None:
        self.period += (min(measured, 3 * self.period) - self.period) / 16
        self.period = max(self.period, _MIN_PERIOD)
