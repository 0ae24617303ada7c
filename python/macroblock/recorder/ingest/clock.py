"""Puts a camera's time stamps on the recorder's clock.

Stamps give the spacing of the pictures, which the network blurs, and arrivals give the time of
day, which cameras get wrong. The least delay of the last seconds is truest: nothing comes early.
"""

import math

_WINDOW_SECONDS = 2.0
_LARGEST_DRIFT = 2.0
"""Seconds of error past which the clock steps."""
_TOLERANCE = 0.05
_SLEW_SECONDS = 5.0
_FASTEST_SLEW = 0.25
_REORDERED_PICTURES = 18
_LARGEST_SURPRISE = 1.0
"""Seconds by which a stamp may outrun its arrival before it counts as a step."""
_SHORTEST_PERIOD = 0.002


class Clock:
    """`period` is the expected time between pictures, and follows the measured one."""

    def __init__(self, period: float) -> None:
        self.period = period
        self.latest = -math.inf
        """The latest time given to a picture."""
        self._offset = self._sound_shift = 0.0
        self._front: float | None = None
        self._previous = self._arrival = self._window_start = 0.0
        self._least = [math.inf, math.inf]
        """Of arrival minus stamp: in the last window, and in this one."""
        self._run = 0

    def settle(self, first: list[tuple[float, float]]) -> None:
        """Takes the stamps and arrivals of the first pictures, which come in a burst."""
        stamp, arrival = first[0]
        lags = (came - stamped for stamped, came in first if abs(stamped - stamp) < 30)
        self._begin(stamp, arrival, min(lags))
        self._previous = self._front = stamp - self.period

    def picture_time(self, stamp: float, arrival: float, key: bool) -> float:
        """Only at a key picture can the time leap, and then it may go back."""
        if self._front is None:
            self.settle([(stamp, arrival)])
        assert self._front is not None
        ahead, waited = stamp - self._front, max(arrival - self._arrival, 0)
        self._run += 1
        reach = max(_REORDERED_PICTURES * self.period, 0.5)
        is_reordered = -reach < ahead < 0 and not key and self._run <= _REORDERED_PICTURES
        if stamp == self._previous or not is_reordered:
            if not 0 < ahead < max(waited, 8 * self.period) + _LARGEST_SURPRISE:
                step = max(min(arrival - self.latest, waited), _SHORTEST_PERIOD)
                self._begin(stamp, arrival, self.latest + step - stamp)
            else:
                self._follow(stamp, arrival, ahead, key)
                step = ahead
            self._learn_period(step / self._run)
            self._front, self._arrival, self._run = stamp, arrival, 0
            self.latest = stamp + self._offset
        self._previous = stamp
        return stamp + self._offset

    def sound_time(self, stamp: float) -> float:
        """Sound keeps its place among the pictures, unless its stamps are nowhere near theirs."""
        time = stamp + self._offset + self._sound_shift
        if abs(time - self.latest) > _LARGEST_DRIFT + self.period:
            in_step = abs(stamp + self._offset - self.latest) <= _LARGEST_DRIFT
            self._sound_shift = 0 if in_step else self.latest - stamp - self._offset
        return stamp + self._offset + self._sound_shift

    def _begin(self, stamp: float, arrival: float, offset: float) -> None:
        self._offset, self._arrival, self._window_start = offset, arrival, arrival
        self._least = [offset, arrival - stamp]

    def _follow(self, stamp: float, arrival: float, ahead: float, key: bool) -> None:
        if abs(arrival - self._window_start) >= _WINDOW_SECONDS:
            self._least, self._window_start = [self._least[1], math.inf], arrival
        self._least[1] = min(self._least[1], arrival - stamp)
        error = min(self._least) - self._offset
        if abs(error) > _LARGEST_DRIFT and key:
            self._offset += error
        elif abs(error) > _TOLERANCE:
            slew = max(-_FASTEST_SLEW, min(error / _SLEW_SECONDS, _FASTEST_SLEW))
            self._offset += slew * min(ahead, _SLEW_SECONDS / 2)

    def _learn_period(self, measured: float) -> None:
        self.period += (min(measured, 3 * self.period) - self.period) / 16
        self.period = max(self.period, _SHORTEST_PERIOD)
