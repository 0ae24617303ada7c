"""Decides when packets leave: spread over time and, in the acknowledged mode, in groups.

Spreading a picture's packets means that no queue on the way has to hold them all.

In the acknowledged mode of Kim, Choi and Park the sender waits after each group for every receiver.
The wait is bounded. A receiver that lets it run out is not waited for again until it has answered
in time, and one that never answers is never waited for.
"""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from macroblock.rtp.session.peer import Peer

MAX_BYTES = 32 << 20
# Packets leave on a grid of this many seconds, so that many streams share each wake-up.
_TICK = 0.004
_HEADROOM = 2.5
"""Packets leave at least this many times faster than the stream's own rate."""
_MAX_PACE = 100e6 / 8  # Every pace is in bytes a second.
_MIN_BITRATE = 400_000


class QueuedPayload(NamedTuple):
    payload: bytes
    timestamp: int
    marker: bool


class Pacer:
    """All that waits leaves within `spread` seconds, if 100 Mbit/s are enough for that."""

    def __init__(self, spread: float) -> None:
        self._spread = max(spread, _TICK)
        self._queue: deque[QueuedPayload] = deque()
        self._pace = self._min_pace = 1.0
        self._free_at = -math.inf
        self.bytes = 0

    def __len__(self) -> int:
        return len(self._queue)

    def add(self, payloads: list[bytes], timestamp: int, bitrate: float, now: float) -> None:
        """Queues the payloads of one picture."""
        self._min_pace = _HEADROOM * max(bitrate, _MIN_BITRATE) / 8
        behind = self._pace if self._queue else 0.0
        if not self._queue:
            self._free_at = now
        self._queue.extend(QueuedPayload(payload, timestamp, False) for payload in payloads[:-1])
        self._queue.append(QueuedPayload(payloads[-1], timestamp, True))
        self.bytes += sum(map(len, payloads))
        self._pace = max(behind, self._needed_pace())

    def resume(self, now: float) -> None:
        """Restarts after a pause, so that what has piled up does not leave in one burst."""
        self._free_at = now
        self._pace = self._needed_pace()

    def take(self, now: float, limit: float = math.inf) -> list[QueuedPayload]:
        due: list[QueuedPayload] = []
        self._free_at = max(self._free_at, now - 4 * _TICK)  # A late call must cause no burst.
        while self._queue and self._free_at < now + _TICK and len(due) < limit:
            due.append(self._queue.popleft())
            self.bytes -= len(due[-1].payload)
            self._free_at += len(due[-1].payload) / self._pace
        return due

    @property
    def deadline(self) -> float:
        return math.ceil(self._free_at / _TICK) * _TICK if self._queue else math.inf

    def _needed_pace(self) -> float:
        return max(self._min_pace, min(self.bytes / self._spread, _MAX_PACE))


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
