"""Finds from one receiver's reports the bit rate that its link carries.

Heavy loss or a standing queue brings the rate to a little under what got through. Light loss holds
it, since radio links lose packets at any rate. Otherwise it grows, slowly near the last limit.
"""

import math
from typing import NamedTuple

_WINDOW_SECONDS = 0.35
_HEAVY_LOSS = 0.10
_LIGHT_LOSS = 0.02
_LONG_QUEUE = 0.12
_SHORT_QUEUE = 0.04
"""Queueing delays, in seconds above the shortest round trip."""
_BACK_OFF = 0.8
_GROWTH = 0.15
_CAUTIOUS_GROWTH = 0.04
"""The shares by which the rate grows each second."""
_MIN_SHARE = 1 / 16
_LIMIT_MEMORY = 12.0
_ROUTE_MEMORY = 30.0


class Progress(NamedTuple):
    """The running counts of packets at the time when a receiver report came."""

    time: float
    sent: int
    """The number of the next packet to be sent."""
    repairs: int
    highest: int
    lost: int
    waited: float
    """How long ago the packet after `highest` was sent: the round trip is now at least that."""


class RateController:
    def __init__(self, ceiling: int) -> None:
        self._ceiling = ceiling
        self.bitrate = float(ceiling)
        self._limit = math.inf
        """The bit rate that got through when the link was last full."""
        self._limit_time = 0.0
        self._last: Progress | None = None
        self._cut_at = -math.inf
        """The first packet that was sent after the last cut."""
        self._shortest_trips = [math.inf, math.inf]
        self._forget_at = -math.inf

    def note_round_trip(self, seconds: float, now: float) -> None:
        if now >= self._forget_at:  # Otherwise a longer route would look like a queue for ever.
            self._shortest_trips = [self._shortest_trips[1], seconds]
            self._forget_at = now + _ROUTE_MEMORY
        self._shortest_trips[1] = min(self._shortest_trips[1], seconds)

    def note_progress(self, new: Progress, packet_bits: float) -> None:
        """Adjusts `bitrate` after a report. `packet_bits` is the mean size of recent packets."""
        old = self._last = self._last or new
        if new.time - old.time >= _WINDOW_SECONDS:
            self._last = new
            if new.highest > old.highest:
                rate = self._next_rate(old, new, packet_bits)
                self.bitrate = min(max(rate, _MIN_SHARE * self._ceiling), self._ceiling)

    def _next_rate(self, old: Progress, new: Progress, packet_bits: float) -> float:
        rate = self.bitrate
        seconds = new.time - old.time
        expected = new.highest - old.highest
        missing = min(max(0, new.lost - old.lost), expected)
        # One long wait may only have been behind a key picture.
        queue = min(old.waited, new.waited) - min(self._shortest_trips)
        tolerated = _HEAVY_LOSS * expected
        if missing > tolerated + math.sqrt(tolerated) or queue > _LONG_QUEUE:
            if old.highest < self._cut_at or new.waited < old.waited - _SHORT_QUEUE:
                return rate  # The last cut has yet to show, or is draining the queue.
            # Repairs shared the link, and were presumably lost as often.
            offered = (expected + new.repairs - old.repairs) * packet_bits / seconds
            self._limit = offered * (1 - missing / expected)
            self._cut_at = new.sent
            self._limit_time = new.time
            to_drain = 1 - min(max(queue, 0.0) / 3, 0.3)
            return min(0.95 * rate, max(_BACK_OFF * to_drain * self._limit, rate / 3))
        if new.time - self._limit_time > _LIMIT_MEMORY:
            self._limit = math.inf
        if missing > _LIGHT_LOSS * expected or queue > _SHORT_QUEUE:
            is_probing = 0.7 * self._limit < rate < 1.25 * self._limit
            return 0.95 * rate if is_probing else rate
        is_near = _BACK_OFF * self._limit <= rate < 1.1 * self._limit
        return rate * (1 + (_CAUTIOUS_GROWTH if is_near else _GROWTH) * min(seconds, 5.0))
