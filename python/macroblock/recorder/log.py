"""The recorder's log, and a limit on how fast it can grow."""

import logging
import threading
import time
from collections.abc import Callable

log = logging.getLogger("macroblock.recorder")

BURST = 100
"""One statement may write this many lines at once, such as one for each camera."""
SECONDS_PER_LINE = 5.0


class RateLimit(logging.Filter):
    """A token bucket for each statement that logs. Its next line says how many were left out."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock, self._lock = clock, threading.Lock()
        self._full_at: dict[tuple[str, int], float] = {}
        """Each statement has its whole burst again at this time."""
        self._suppressed: dict[tuple[str, int], int] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        statement, now = (record.pathname, record.lineno), self._clock()
        with self._lock:
            full_at = max(self._full_at.get(statement, now), now) + SECONDS_PER_LINE
            if full_at > now + BURST * SECONDS_PER_LINE:
                self._suppressed[statement] = self._suppressed.get(statement, 0) + 1
                return False
            self._full_at[statement] = full_at
            suppressed = self._suppressed.pop(statement, 0)
        if suppressed:
            record.msg = f"{record.getMessage()} ({suppressed:,} similar lines were left out)"
            record.args = None
        return True
