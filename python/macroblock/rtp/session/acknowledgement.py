"""The acknowledged mode of Kim, Choi and Park: send a group, then wait for every receiver.

The wait is bounded. A receiver that lets it run out is not waited for again until it has answered
in time, and one that never answers is never waited for.
"""

import math
from collections import deque
from collections.abc import Iterable

from macroblock.rtp.session.peer import Peer

MAX_GROUP = 1024
_ASK_INTERVAL = 0.05


class Groups:
    """A group is all that was waiting when the last was acknowledged, so it grows with delay."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self.remaining = 0
        """Packets of this group that have still to be sent."""
        self.waiting = False
        self._closed: deque[tuple[int, float]] = deque(maxlen=256)
        """Where each recent group ended, and when."""
        self._ask_at = math.inf

    def open(self, packets: int) -> None:
        self.remaining = min(packets, MAX_GROUP)

    def close(self, end: int, now: float) -> None:
        self._closed.append((end, now))
        self.waiting, self._ask_at = True, now

    def should_ask(self, now: float) -> bool:
        if not self.waiting or now < self._ask_at:
            return False
        self._ask_at = now + _ASK_INTERVAL
        return True

    def note_ack(self, peer: Peer, now: float) -> None:
        """A receiver is waited for if it owes nothing that is overdue."""
        owed = (time for end, time in self._closed if end > peer.acked)
        peer.awaited |= now - next(owed, now) < self._timeout / 2

    def settle(self, peers: Iterable[Peer], now: float) -> None:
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
        return min(self._ask_at, self._closed[-1][1] + self._timeout)
