"""Spreads a picture's packets over time, so that no queue on the way has to hold them all."""

import math
from collections import deque
from typing import NamedTuple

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
