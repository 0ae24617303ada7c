"""Joins protocol logic to an event loop: a timer, sockets, and a thread for blocking callers."""

import asyncio
import math
import socket
import sys
import threading
from collections.abc import Callable, Coroutine, Iterable
from contextlib import suppress
from typing import Any, TypeVar

from macroblock.rtp.transport.sockets import PortPair
from macroblock.rtp.wire.packet import Address, Datagram

Result = TypeVar("Result")

MAX_SERVER_CONNECTIONS = 192 if sys.platform == "win32" else 256
"""On Windows a selector loop fails above 512 sockets, and the recorder's has two servers."""

_MAX_READS = 512
"""A socket is read at most so often in a row, so that a flood cannot starve the others."""


class Timer:
    """Calls back no later than the time last set. It may call back early."""

    def __init__(self, callback: Callable[[], None]) -> None:
        self._callback = callback
        self._loop = asyncio.get_running_loop()
        self._handle: asyncio.TimerHandle | None = None

    def set(self, deadline: float) -> None:
        if deadline < (self._handle.when() if self._handle else math.inf):
            self.cancel()
            self._handle = self._loop.call_at(max(deadline, 0), self._fire)

    def cancel(self) -> None:
        if self._handle:
            self._handle.cancel()
            self._handle = None

    def _fire(self) -> None:
        self._handle = None
        self._callback()


def guarded(
    work: Callable[[], None], on_failure: Callable[[Exception], None]
) -> Callable[[], None]:
    """Hands a callback's failure to `on_failure`. The loop would only log it, and waiters hang."""

    def call() -> None:
        try:
            work()
        except Exception as error:
            on_failure(error)

    return call


def read_datagrams(source: socket.socket) -> list[tuple[bytes, Address]]:
    """Returns the datagrams that are waiting at a non-blocking socket."""
    arrived = []
    with suppress(OSError):
        for _ in range(_MAX_READS):
            data, address = source.recvfrom(65536)
            arrived.append((data, address[:2]))
    return arrived


def transmit(pair: PortPair, datagrams: Iterable[Datagram]) -> None:
    """Sends datagrams. One that the system refuses is lost, and repaired like any other loss."""
    for data, address, control in datagrams:
        try:
            (pair.control if control else pair.media).sendto(data, address)
        except OSError:
            continue


def watch(pair: PortPair, on_media: Callable[[], object], on_control: Callable[[], object]) -> None:
    loop = asyncio.get_running_loop()
    loop.add_reader(pair.media, on_media)
    loop.add_reader(pair.control, on_control)


def close_pair(pair: PortPair) -> None:
    if pair.media.fileno() >= 0:
        loop = asyncio.get_running_loop()
        loop.remove_reader(pair.media)
        loop.remove_reader(pair.control)
        pair.close()


class LoopThread:
    """An event loop on a thread of its own, so that a busy caller delays no packet or report."""

    def __init__(self) -> None:
        self.loop = asyncio.SelectorEventLoop()
        self._thread = threading.Thread(target=self.loop.run_forever, name="rtp", daemon=True)
        self._thread.start()

    def run(self, work: Coroutine[Any, Any, Result]) -> Result:
        future = asyncio.run_coroutine_threadsafe(work, self.loop)
        try:
            return future.result()
        finally:
            future.cancel()

    def close(self) -> None:
        if not self.loop.is_closed():
            self.run(asyncio.sleep(0))  # This lets cancelled work unwind.
            self.loop.call_soon_threadsafe(self.loop.stop)
            self._thread.join()
            self.loop.close()
