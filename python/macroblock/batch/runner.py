"""Runs a job for each item, so that no failure costs another item its result."""

import os
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Generic, TypeAlias, TypeVar

from macroblock.errors import Error

Item = TypeVar("Item")
Result = TypeVar("Result")
_Attempt: TypeAlias = tuple[Result | None, str | None, float]

# This many jobs are submitted ahead, which is enough to fill a cluster behind one long file.
_WINDOW = 2048


@dataclass(frozen=True)
class Outcome(Generic[Item, Result]):
    item: Item
    result: Result | None
    error: str | None = None
    """Why there is no result, in one line."""
    seconds: float = 0.0


def run_batch(
    work: Callable[[Item], Result], items: Iterable[Item], executor: Executor | None = None
) -> Generator[Outcome[Item, Result], None, None]:
    """Yields the outcome of `work(item)` for each item in order. Without an executor it runs here.

    The work, the items and the results must pickle. A job whose worker is lost is run once
    more, alone, since the cause may have been another job or the memory that they took together.
    """
    if executor is None:
        yield from (Outcome(item, *_attempt(work, item)) for item in items)
        return
    waiting = iter(items)
    running: deque[tuple[Item, Future[_Attempt[Result]]]] = deque()
    try:
        while True:
            for item in islice(waiting, _WINDOW - len(running)):
                running.append((item, _submit(executor, work, item)))
            if not running:
                return
            item, future = running.popleft()
            if _worker_loss(future):
                for _, other in running:
                    _worker_loss(other)
                future = _submit(executor, work, item)
            loss = _worker_loss(future)
            yield Outcome(item, None, loss) if loss else Outcome(item, *future.result())
    finally:
        for _, future in running:
            future.cancel()


@contextmanager
def workers(
    count: int, *, jobs: int | None = None, scheduler: str | None = None
) -> Iterator[Executor | None]:
    """Yields the executor for `count` items: a Dask cluster's, or up to `jobs` processes.

    It is None where one process is all that can be used.
    """
    executor: Executor
    if scheduler is not None:
        from macroblock.batch.cluster import Cluster

        executor = Cluster(scheduler)
    elif (size := min(count, jobs or usable_cores())) > 1:
        from macroblock.batch.processes import Processes

        executor = Processes(size)
    else:
        yield None
        return
    try:
        yield executor
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _attempt(work: Callable[[Item], Result], item: Item) -> _Attempt[Result]:
    start = time.perf_counter()
    try:
        return work(item), None, time.perf_counter() - start
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A Rust panic is not an Exception.
        expected = isinstance(error, Error | OSError)
        reason = str(error) if expected else f"unexpected {type(error).__name__}: {error}"
        return None, reason, time.perf_counter() - start


def _submit(
    executor: Executor, work: Callable[[Item], Result], item: Item
) -> Future[_Attempt[Result]]:
    try:
        return executor.submit(_attempt, work, item)
    except Exception as error:  # The executor is broken for good.
        refused: Future[_Attempt[Result]] = Future()
        refused.set_exception(error)
        return refused


def _worker_loss(future: Future[_Attempt[Result]]) -> str | None:
    """Waits for a job, and says why its worker was lost. A job's own error is not a loss."""
    with suppress(CancelledError):
        error = future.exception()
        if error is None:
            return None
        if type(error).__name__ == "KilledWorker":  # Dask's message runs to a paragraph.
            return "its worker was lost: every worker that took it died"
        return f"its worker was lost: {error}"
    return "its worker was lost: the job was cancelled"
