"""A pool of processes in which a death fails only the job that was running there.

In the standard library's pool a death fails every job, and the pool with them. In pebble's, so
does the death of an idle worker.
"""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import ParamSpec, TypeVar

from macroblock.batch.external import describe_exit

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_SECONDS_TO_STOP = 3


class Processes(ThreadPoolExecutor):
    """Each thread hands its jobs to a process of its own, and replaces it if it dies."""

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self._workers: dict[int, _Worker] = {}
        self._lock = threading.Lock()
        self._stopped = False

    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        return super().submit(self._run, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Without `wait`, running jobs are stopped too."""
        super().shutdown(wait, cancel_futures=cancel_futures)
        with self._lock:
            self._stopped = True
            for worker in self._workers.values():
                worker.process.terminate()
        super().shutdown()
        for worker in self._workers.values():
            worker.reap()

    def _run(self, job: Callable[[], Result]) -> Result:
        thread = threading.get_ident()
        with self._lock:
            if self._stopped:
                raise BrokenExecutor("the pool has been shut down")
            if thread not in self._workers:
                self._workers[thread] = _Worker()
            worker = self._workers[thread]
        result: Result
        try:
            worker.pipe.send(job)
            while not worker.pipe.poll(_SECONDS_TO_STOP):
                if self._stopped:  # It is deep in a codec, and has not seen the signal.
                    worker.process.kill()
            result, error = worker.pipe.recv()
        except (EOFError, OSError):
            with self._lock:
                del self._workers[thread]
            raise BrokenExecutor(f"the process {describe_exit(worker.reap())}") from None
        if error:
            raise error
        return result


class _Worker:
    def __init__(self) -> None:
        # A fork would inherit the locks of the codecs' threads, but not the threads.
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self.process.start()
        theirs.close()

    def reap(self) -> int:
        """Waits for the process to end, or kills it, and returns its exit code."""
        self.pipe.close()
        self.process.join(_SECONDS_TO_STOP)
        self.process.kill()
        self.process.join()
        return self.process.exitcode or 0


def _serve(pipe: Connection) -> None:
    # Ctrl-C is the parent's to act on. Unwinding removes a job's temporary files.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with suppress(EOFError, ConnectionError):
        while True:
            job = pipe.recv()
            try:
                reply: tuple[object, Exception | None] = job(), None
            except Exception as error:
                reply = None, error
            pipe.send(reply)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
