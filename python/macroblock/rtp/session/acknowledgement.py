"""The acknowledged mode of Kim, Choi and Park: send a group, then wait for every receiver.

The wait is bounded. A receiver that lets it run out is not waited for again until it has answered
in time, and one that never answers is never waited for.
"""

import math
from collections import deque
from collections.abc import Iterable

from macroblock.rtp.session.peer import Peer

MAX_GROUP = 1024
_REQUEST_INTERVAL = 0.05


class AcknowledgedGroups:
    """A group holds the packets queued while the last one was acknowledged, so delay grows it."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self.remaining = 0
        """How many packets of this group have still to be sent."""
        self.waiting = False
        self._closed: deque[tuple[int, float]] = deque(maxlen=256)
        """The sequence number and the time at which each recent group ended."""
        self._request_at = math.inf

    def open(self, packets: int) -> None:
        self.remaining = min(packets, MAX_GROUP)

    def close(self, end: int, now: float) -> None:
        self._closed.append((end, now))
        self.waiting = True
        self._request_at = now

    def should_request_ack(self, now: float) -> bool:
        if not self.waiting or now < self._request_at:
            return False
        self._request_at = now + _REQUEST_INTERVAL
        return True

    def note_ack(self, peer: Peer, now: float) -> None:
        """Starts waiting for this receiver again, if none of its acknowledgements is overdue."""
        owed = (time for end, time in self._closed if end > peer.acked)
        peer.awaited |= now - next(owed, now) < self._timeout / 2

    def check_acks(self, peers: Iterable[Peer], now: float) -> None:
        """Ends the wait, if all have answered or its time is up."""
        end, since = self._closed[-1]
        owing = [peer for peer in peers if peer.awaited and peer.acked < end]
        if owing and now < since + self._timeout:
            return
        for peer in owing:
            peer.awaited = False
            peer.statistics.missed_acks += 1
        self.waiting = False

    @property
    def deadline(self) -> float:
        return min(self._request_at, self._closed[-1][1] + self._timeout)
