"""Accepts connections within a limit, so that strangers cannot use up the file descriptors."""

import asyncio
import logging
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from aiohttp import web

from macroblock.rtp.transport.event_loop import MAX_SERVER_CONNECTIONS

MAX_CONNECTIONS = MAX_SERVER_CONNECTIONS
SILENT_SECONDS = 10.0
"""A connection that has not signed in is closed after this long without a request."""
_SWEEP_SECONDS = 1.0

log = logging.getLogger("macroblock.web")


@dataclass
class _Connection:
    socket: socket.socket
    deadline: float
    is_signed_in: bool = False


class Connections:
    """At the limit, a new connection displaces the oldest one that has not signed in."""

    def __init__(self) -> None:
        self._connections: dict[int, _Connection] = {}
        """They are keyed by file descriptor, the oldest first."""
        self._handshakes: set[asyncio.Task[None]] = set()

    def on_request(self, request: web.Request, *, is_signed_in: bool) -> None:
        """Notes a request. aiohttp's keep-alive timeout takes over once it is signed in."""
        peer = request.transport and request.transport.get_extra_info("socket")
        if connection := peer and self._connections.get(peer.fileno()):
            connection.deadline = time.monotonic() + SILENT_SECONDS
            connection.is_signed_in |= is_signed_in

    async def serve(
        self,
        listener: socket.socket,
        protocol: Callable[[], asyncio.Protocol],
        tls: ssl.SSLContext | None,
    ) -> None:
        """Accepts connections until it is cancelled."""
        loop = asyncio.get_running_loop()
        listener.setblocking(False)
        sweeper = asyncio.create_task(self._close_silent())
        try:
            while True:
                await asyncio.sleep(0)  # this lets displaced connections close during a flood
                try:
                    client, _ = await loop.sock_accept(listener)
                except ConnectionError:
                    continue
                except OSError as error:
                    log.error("a connection cannot be accepted: %s", error.strerror)
                    await asyncio.sleep(_SWEEP_SECONDS)
                    continue
                if self._admit(client):
                    handshake = asyncio.create_task(_attach(client, protocol, tls))
                    self._handshakes.add(handshake)
                    handshake.add_done_callback(self._handshakes.discard)
        finally:
            for task in (sweeper, *self._handshakes):
                task.cancel()

    def _admit(self, client: socket.socket) -> bool:
        self._forget_closed()
        if len(self._connections) >= MAX_CONNECTIONS:
            strangers = (key for key, each in self._connections.items() if not each.is_signed_in)
            if (oldest := next(strangers, None)) is None:
                client.close()
                return False
            self._close(oldest)
        self._connections[client.fileno()] = _Connection(client, time.monotonic() + SILENT_SECONDS)
        return True

    async def _close_silent(self) -> None:
        was_crowded = False
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            self._forget_closed()
            is_crowded = len(self._connections) >= MAX_CONNECTIONS
            if is_crowded and not was_crowded:
                log.warning("the page has its limit of %d connections", MAX_CONNECTIONS)
            was_crowded = is_crowded
            for key, connection in list(self._connections.items()):
                if not connection.is_signed_in and time.monotonic() > connection.deadline:
                    self._close(key)

    def _forget_closed(self) -> None:
        for key in [key for key, each in self._connections.items() if each.socket.fileno() < 0]:
            del self._connections[key]

    def _close(self, key: int) -> None:
        """The transport owns the socket, and closes it when it sees the end of the stream."""
        with suppress(OSError):
            self._connections.pop(key).socket.shutdown(socket.SHUT_RDWR)


async def _attach(
    client: socket.socket, protocol: Callable[[], asyncio.Protocol], tls: ssl.SSLContext | None
) -> None:
    try:
        await asyncio.get_running_loop().connect_accepted_socket(protocol, client, ssl=tls)
    except OSError:  # the client has left, or does not speak TLS
        client.close()
