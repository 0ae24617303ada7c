"""A camera's pictures that wait for analysis, and their turns on threads that cameras share."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

from macroblock.media.frame import Frame
from macroblock.recorder.media import TimedPacket, batch_size

_MOST_IN_A_TURN = 12
_LONGEST_LAG = 5.0
_MOST_WAITING_BYTES = 32 << 20


@dataclass(frozen=True, slots=True)
class Job:
    shot: TimedPacket
    frame: Frame | None

    @property
    def size(self) -> int:
        return len(self.shot.picture.data) + (2 * self.frame.y.size if self.frame else 0)


class Backlog:
    """Nobody waits to put a picture in: when it is too long, it starts again at a key picture."""

    def __init__(
        self,
        workers: Executor,
        work: Callable[[list[Job] | None, float], None],
        is_urgent: Callable[[], bool],
    ) -> None:
        """`work` gets a turn's jobs, or None for a break in the stream, and the seconds of lag."""
        self._workers, self._work, self._is_urgent = workers, work, is_urgent
        self._lock, self._is_idle = threading.Lock(), threading.Event()
        self._is_idle.set()
        self._waiting: deque[Job | None] = deque()
        self._waiting_bytes = 0
        self._needs_key, self._has_overflowed, self._is_stopped = True, False, False
        self.dropped = 0

    def put(self, job: Job) -> None:
        with self._lock:
            if self._is_stopped:
                return
            is_late = len(self._waiting) * job.shot.period > _LONGEST_LAG + job.shot.period
            if is_late or (self._waiting and self._waiting_bytes > _MOST_WAITING_BYTES):
                self.dropped += sum(each is not None for each in self._waiting)
                self._waiting = deque([None] if None in self._waiting else [])
                self._waiting_bytes, self._needs_key, self._has_overflowed = 0, True, True
            if self._needs_key and not job.shot.picture.key:
                self.dropped += self._has_overflowed
                return
            self._needs_key = self._has_overflowed = False
            self._waiting.append(job)
            self._waiting_bytes += job.size
            if self._is_due():
                self._ask_for_turn()

    def interrupt(self) -> None:
        with self._lock:
            self._waiting.append(None)
            self._needs_key = True
            self._ask_for_turn()

    def hurry(self) -> None:
        """Asks for a turn, even if nothing waits."""
        with self._lock:
            self._ask_for_turn()

    def stop(self) -> None:
        """Leaves a break in the place of what waits."""
        with self._lock:
            self._waiting = deque([None])
            self._ask_for_turn()
            self._is_stopped = True

    def join(self) -> None:
        self._is_idle.wait()

    def _ask_for_turn(self) -> None:
        if self._is_idle.is_set() and not self._is_stopped:
            self._is_idle.clear()
            self._workers.submit(self._take_turn)

    def _is_due(self) -> bool:
        first = self._waiting[0] if self._waiting else None
        if first is None or self._is_urgent() or None in self._waiting:
            return bool(self._waiting)
        return len(self._waiting) >= batch_size(first.shot.period)

    def _take_turn(self) -> None:
        """A turn is short, so that a camera that is costly to analyse does not hold up the rest."""
        try:
            with self._lock:
                waiting = len(self._waiting)
                jobs = self._next_jobs()
            self._work(jobs, waiting * jobs[0].shot.period if jobs else 0.0)
        finally:
            with self._lock:
                if self._is_due():
                    self._workers.submit(self._take_turn)
                else:
                    self._is_idle.set()

    def _next_jobs(self) -> list[Job] | None:
        """Up to a key picture or a break; None for the break itself."""
        if self._waiting and self._waiting[0] is None:
            self._waiting.popleft()
            return None
        jobs: list[Job] = []
        while self._waiting and (job := self._waiting[0]) and len(jobs) < _MOST_IN_A_TURN:
            if jobs and job.shot.picture.key:
                break
            jobs.append(job)
            self._waiting.popleft()
            self._waiting_bytes -= job.size
        return jobs
