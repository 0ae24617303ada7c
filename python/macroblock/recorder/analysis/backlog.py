"""Queues a camera's pictures for analysis, and runs them in batches on a shared thread pool."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

from macroblock.media.frame import Frame
from macroblock.recorder.media import TimedPacket, batch_size

_MAX_BATCH = 12
_MAX_LAG = 5.0
_MAX_PATIENT_LAG = 20.0
_MAX_WAITING_BYTES = 32 << 20


@dataclass(frozen=True, slots=True)
class Job:
    packet: TimedPacket
    frame: Frame | None

    @property
    def size(self) -> int:
        return len(self.packet.picture.data) + (2 * self.frame.y.size if self.frame else 0)


class Backlog:
    """A queue that never blocks. When it overflows, it empties and restarts at a key picture."""

    def __init__(
        self,
        workers: Executor,
        work: Callable[[list[Job] | None, float], None],
        is_urgent: Callable[[], bool],
    ) -> None:
        """`work` receives a batch (None for a break in the stream) and the lag in seconds."""
        self._workers, self._work, self._is_urgent = workers, work, is_urgent
        self._lock, self._is_idle = threading.Lock(), threading.Event()
        self._is_idle.set()
        self._waiting: deque[Job | None] = deque()
        self._waiting_bytes = 0
        self._needs_key, self._has_overflowed, self._is_stopped = True, False, False
        self.dropped = 0
        self.is_patient = False
        """While this is set, pictures may wait for longer before they are dropped."""

    def put(self, job: Job) -> None:
        with self._lock:
            if self._is_stopped:
                return
            max_lag = _MAX_PATIENT_LAG if self.is_patient else _MAX_LAG
            is_late = len(self._waiting) * job.packet.period > max_lag + job.packet.period
            if is_late or (self._waiting and self._waiting_bytes > _MAX_WAITING_BYTES):
                self.dropped += sum(waiting is not None for waiting in self._waiting)
                self._waiting = deque([None] if None in self._waiting else [])
                self._waiting_bytes = 0
                self._needs_key = self._has_overflowed = True
            if self._needs_key and not job.packet.picture.key:
                if self._has_overflowed:
                    self.dropped += 1
                return
            self._needs_key = self._has_overflowed = False
            self._waiting.append(job)
            self._waiting_bytes += job.size
            if self._is_due():
                self._schedule()

    def interrupt(self) -> None:
        with self._lock:
            self._waiting.append(None)
            self._needs_key = True
            self._schedule()

    def wake(self) -> None:
        """Schedules a batch, even an empty one."""
        with self._lock:
            self._schedule()

    def stop(self) -> None:
        """Discards the waiting pictures, and ends with a break."""
        with self._lock:
            self._waiting = deque([None])
            self._schedule()
            self._is_stopped = True

    def join(self) -> None:
        self._is_idle.wait()

    def _schedule(self) -> None:
        if self._is_idle.is_set() and not self._is_stopped:
            self._is_idle.clear()
            self._workers.submit(self._run_batch)

    def _is_due(self) -> bool:
        first = self._waiting[0] if self._waiting else None
        if first is None or self._is_urgent() or None in self._waiting:
            return bool(self._waiting)
        return len(self._waiting) >= batch_size(first.packet.period)

    def _run_batch(self) -> None:
        """Runs one short batch, so that a costly camera does not hold up the others."""
        try:
            with self._lock:
                waiting = len(self._waiting)
                jobs = self._next_jobs()
            self._work(jobs, waiting * jobs[0].packet.period if jobs else 0.0)
        finally:
            with self._lock:
                if self._is_due():
                    self._workers.submit(self._run_batch)
                else:
                    self._is_idle.set()

    def _next_jobs(self) -> list[Job] | None:
        """Takes the jobs up to the next key picture or break. Returns None for a break."""
        if self._waiting and self._waiting[0] is None:
            self._waiting.popleft()
            return None
        jobs: list[Job] = []
        while self._waiting and (job := self._waiting[0]) and len(jobs) < _MAX_BATCH:
            if jobs and job.packet.picture.key:
                break
            jobs.append(job)
            self._waiting.popleft()
            self._waiting_bytes -= job.size
        return jobs
