"""Maps a camera's timestamps to the recorder's clock.

Timestamps give the spacing of the pictures, which network jitter blurs. Arrival times give the time
of day, which cameras get wrong. No packet arrives early, so the smallest recent delay is the best
estimate of the offset between the two clocks.
"""

import math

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


class Clock:
    """`period` is the expected time between pictures, and follows the measured one."""

    def __init__(self, period: float) -> None:
        self.period = period
        self.latest = -math.inf
        """This is the latest time that any picture was given."""
        self._offset = self._sound_shift = 0.0
        self._newest_stamp: float | None = None
        self._previous = self._arrival = self._window_start = 0.0
        self._min_delays = [math.inf, math.inf]
        """These are the minimum of arrival minus timestamp in the last window and in this one."""
        self._since_newest = 0

    def settle(self, first: list[tuple[float, float]]) -> None:
        """Sets the offset from the (timestamp, arrival) pairs of the first burst of pictures."""
        stamp, arrival = first[0]
        delays = (arrived - stamped for stamped, arrived in first if abs(stamped - stamp) < 30)
        self._restart(stamp, arrival, min(delays))
        self._previous = self._newest_stamp = stamp - self.period

    def picture_time(self, stamp: float, arrival: float, key: bool) -> float:
        """Returns a picture's UTC time. It can step, even backwards, only at a key picture."""
        if self._newest_stamp is None:
            self.settle([(stamp, arrival)])
        assert self._newest_stamp is not None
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

    def sound_time(self, stamp: float) -> float:
        """Returns the UTC time of audio, which is shifted if its timestamps are far off."""
        time = stamp + self._offset + self._sound_shift
        if abs(time - self.latest) > _MAX_DRIFT + self.period:
            in_step = abs(stamp + self._offset - self.latest) <= _MAX_DRIFT
            self._sound_shift = 0 if in_step else self.latest - stamp - self._offset
        return stamp + self._offset + self._sound_shift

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
