"""Runs the recorder, its integrations and its server, until a signal comes."""

import asyncio
import ctypes
import platform
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from macroblock.errors import Error
from macroblock.recorder.integrations import Integrations
from macroblock.recorder.log import log
from macroblock.recorder.recorder import Recorder
from macroblock.web.watch.server import WatchServer

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_STOPS = signal.SIGINT, signal.SIGTERM
_RELOADS = [signal.SIGHUP] if hasattr(signal, "SIGHUP") else []


def serve(config: Path, listen: str | None, announce: Callable[[str, str | None], None]) -> None:
    """`announce` is given the page's address, and at the first start the admin's password."""
    _keep_frames_memory()
    with Recorder(config, listen=listen) as recorder:
        asyncio.run(_serve(recorder, announce))


async def _serve(recorder: Recorder, announce: Callable[[str, str | None], None]) -> None:
    with _signals() as signals:
        async with Integrations(recorder) as integrations:
            async with WatchServer(recorder, integrations) as server:
                # Only now, or a port in use would lose the one showing of the password.
                announce(server.url, await asyncio.to_thread(recorder.accounts.first_password))
                while await signals.get() not in _STOPS:
                    await asyncio.to_thread(_reload, recorder)
            await asyncio.to_thread(recorder.close)  # while the ends of events can still go out


def _keep_frames_memory() -> None:
    """glibc would give each frame's memory back to the system, and fault it in again."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 4 << 20)
        mallopt(_M_TRIM_THRESHOLD, 8 << 20)


def _reload(recorder: Recorder) -> None:
    try:
        recorder.reload()
    except Error as error:
        log.error("nothing has changed: %s", error)
    else:
        log.info("the cameras and the sensors have been read again")


@contextmanager
def _signals() -> Iterator[asyncio.Queue[int]]:
    loop, caught = asyncio.get_running_loop(), asyncio.Queue[int]()
    before = {number: signal.getsignal(number) for number in (*_STOPS, *_RELOADS)}
    for number in before:
        try:
            loop.add_signal_handler(number, caught.put_nowait, number)
        except NotImplementedError:  # on Windows
            signal.signal(number, lambda got, _: loop.call_soon_threadsafe(caught.put_nowait, got))
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
