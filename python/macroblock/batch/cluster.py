"""A Dask cluster as an executor that gives up, where Dask would wait for ever."""

import asyncio
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar

from macroblock.errors import SettingError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

CONNECT_SECONDS = 10.0
# This is long enough for a cluster that starts its workers on demand.
SECONDS_WITHOUT_WORKERS = 300.0
_POLL_SECONDS = 1.0


class Cluster(Executor):
    def __init__(self, address: str) -> None:
        self._client = _connect(address)
        self._executor: Executor = self._client.get_executor(pure=False)
        self._unfinished: set[Future[Any]] = set()
        self._lock = threading.Lock()
        self._failure: str | None = None
        self._closing = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        with self._lock:
            if self._failure:
                raise BrokenExecutor(self._failure)
            future = self._executor.submit(_OpaqueCall(fn, args, kwargs))
            self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Leaves the cluster running. It drops the jobs of a client that has gone."""
        if wait and not cancel_futures:
            self._executor.shutdown()
        self._closing.set()
        self._client.close()

    def _watch(self) -> None:
        last_had_workers = time.monotonic()
        failure = None
        while not failure and not self._closing.wait(_POLL_SECONDS):
            with suppress(Exception):  # The status tells whether the connection is lost for good.
                if self._client.nthreads():
                    last_had_workers = time.monotonic()
            if self._client.status in ("closing", "closed"):
                failure = "the scheduler has gone"
            elif time.monotonic() - last_had_workers > SECONDS_WITHOUT_WORKERS:
                failure = f"the cluster has had no worker for {SECONDS_WITHOUT_WORKERS:g} s"
        with self._lock:
            self._failure = failure or "the cluster has been left"
        for future in self._unfinished.copy():
            future.cancel()


class _OpaqueCall:
    """A call that Dask cannot look into: it would rebuild dataclasses and run tuples as tasks."""

    def __init__(self, fn: Callable[..., Any], args: Any, kwargs: Any) -> None:
        self._call = fn, args, kwargs
        self.__name__ = "macroblock"

    def __call__(self) -> Any:
        fn, args, kwargs = self._call
        return fn(*args, **kwargs)


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise SettingError("a cluster needs Dask: pip install distributed") from None
    # Given no address, Dask would start a cluster; given a malformed one, it fails to shut down.
    parts = re.fullmatch(r"((tcp|tls|wss?)://)?([\w.-]+|\[[\w:.%]+\]):([0-9]{1,5})", address)
    if not parts or int(parts[4]) > 65535:
        raise SettingError(f"the scheduler is {address!r}; it must be like tcp://HOST:8786")
    dask: Any = distributed
    try:
        asyncio.run(_try_connection(dask, address))
        return dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        reason = str(error) or f"no answer in {CONNECT_SECONDS:g} s"
        raise SettingError(f"no Dask scheduler can be reached at {address}: {reason}") from None


async def _try_connection(dask: Any, address: str) -> None:
    """A client would wait for ever on a port that accepts and says nothing, as a web server's."""
    security = dask.Security().get_connection_args("client")
    connecting = dask.comm.connect(address, timeout=2 * CONNECT_SECONDS, **security)
    (await asyncio.wait_for(connecting, CONNECT_SECONDS)).abort()
