"""The RTSP server on its sockets."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Self, cast
from urllib.parse import quote

from macroblock.errors import SettingError
from macroblock.media.picture import Picture
from macroblock.media.validation import check_whole_numbers
from macroblock.rtp.payloads.audio import AAC_RATES, AudioFormat, aac_config
from macroblock.rtp.rtsp.authentication import Gate
from macroblock.rtp.rtsp.channel import Channel
from macroblock.rtp.rtsp.connection import Connection, Service
from macroblock.rtp.session.description import Description
from macroblock.rtp.session.limits import Budget, check_seconds
from macroblock.rtp.session.sender import PACKET_SIZE, SPREAD, check_packet_size
from macroblock.rtp.transport import event_loop, sockets
from macroblock.rtp.wire.packet import Address, Datagram

MAX_CONNECTIONS = event_loop.MAX_SERVER_CONNECTIONS
# A client misses pictures with so many bytes unread, and is disconnected at the second limit.
_CONGESTED_BYTES = 1 << 20
_MAX_UNSENT_BYTES = 64 << 20
_CLOSING_SECONDS = 2.0


class RtspServer:
    """Serves live streams. Use it with `async with`, and call it on the event loop's thread.

    `users` maps names to passwords, and is read at each sign-in; with None, anyone may watch.
    A session ends after `timeout` seconds with no request and no report. With `repair`, the
    description offers retransmissions as a second format (RFC 4588), which Android's player
    rejects. Without it, a packet that a player asks for is sent again as a plain copy.
    """

    def __init__(
        self,
        listen: str = "127.0.0.1:8554",
        *,
        users: Mapping[str, str] | Gate | None = None,
        budget: Budget | None = None,
        timeout: float = 60.0,
        max_sessions: int = 64,
        packet_size: int = PACKET_SIZE,
        spread: float = SPREAD,
        linger: float = 2.0,
        repair: bool = False,
    ) -> None:
        check_seconds(timeout=timeout, spread=spread, linger=linger)
        check_whole_numbers(max_sessions=max_sessions)
        check_packet_size(packet_size)
        self.address = sockets.parse_address(listen, ports=range(65536))
        """Once the server is open, this has the port that was picked for port 0."""
        epoch = time.time() - time.monotonic()
        sending = {"packet_size": packet_size, "spread": spread, "linger": linger, "epoch": epoch}
        gate = Gate.for_passwords(users) if isinstance(users, Mapping) else users
        self._service = Service({}, gate, budget or Budget(), timeout, max_sessions, sending)
        self._repair = repair
        self._clients: set[_Client] = set()
        self._changed = asyncio.Event()

    async def __aenter__(self) -> Self:
        host = await asyncio.to_thread(sockets.resolve, self.address[0])
        with sockets.as_network_error(f"cannot listen on {sockets.show_address(self.address)}"):
            self._listener = await asyncio.get_running_loop().create_server(
                lambda: _Client(self._service, self._clients, self._changed), host, self.address[1]
            )
        self.address = self._listener.sockets[0].getsockname()[:2]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._listener.close()
        if not self._service.channels:  # Players that were told of the end may leave by themselves.
            with suppress(TimeoutError):
                await asyncio.wait_for(self._until(lambda: not self._service.sessions), 1.0)
        for client in list(self._clients):
            client.close()
        await self._until(lambda: not self._clients)

    def publish(
        self, name: str, description: Description, *, on_play: Callable[[], None] | None = None
    ) -> "RtspStream":
        """Offers a stream at rtsp://HOST:PORT/NAME. The description's address is not used.

        `on_play` is called just before a viewer starts, and may push pictures that were held back.
        """
        if not name or not name.isprintable() or name != name.strip("/") or len(name) > 255:
            raise SettingError(
                f"the stream's name is {name!r}; it must be 1 to 255 printable characters, "
                "with no slash at either end"
            )
        if name in self._service.channels:
            raise SettingError(f"a stream is called {name!r} already")
        repair_type = description.repair_type if self._repair else None
        channel = Channel(replace(description, name=name, repair_type=repair_type), on_play)
        self._service.channels[name] = channel
        return RtspStream(self, name, channel)

    def expel_former_users(self) -> None:
        """Closes the connections of those who have been removed, or given another password."""
        if gate := self._service.gate:
            for client in list(self._clients):
                if any(gate.key_of(n) != key for n, key in client.connection.signed_in.items()):
                    client.close()

    def _wake(self, channel: Channel) -> None:
        for client in list(self._clients) if channel.viewers else ():
            if client.connection.watches(channel):
                client.wake()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._changed.clear()
            await self._changed.wait()


class RtspStream:
    """A published stream. While nobody watches it, a picture costs next to nothing."""

    def __init__(self, server: RtspServer, name: str, channel: Channel) -> None:
        self._server = server
        self._channel = channel
        self.name = name

    def push(self, picture: Picture) -> None:
        """Sends a picture now to all who watch."""
        self._channel.push(picture, time.monotonic())
        self._server._wake(self._channel)

    def offer_aac(self, rate: int, channels: int) -> None:
        """Adds a track of AAC-LC sound for the players that come from now on."""
        if rate not in AAC_RATES or channels not in range(1, 7):
            raise SettingError(f"AAC cannot have {channels!r} channels at {rate!r} Hz")
        self._channel.sound = AudioFormat("aac", rate, channels, aac_config(rate, channels))

    def push_aac(self, frame: bytes, seconds: float) -> None:
        """Sends a raw AAC frame now. `seconds` is its time on the clock of the pictures."""
        self._channel.push_sound(frame, seconds, time.monotonic())

    def take_key_request(self) -> bool:
        """Returns whether a viewer wants a key picture now, and forgets the request."""
        return self._channel.take_key_request(time.monotonic())

    @property
    def target_bitrate(self) -> int | None:
        """The rate that the slowest viewer can take, or None if that is unknown."""
        rates = (viewer.sender.target_bitrate for viewer in self._channel.viewers)
        return min(filter(None, rates), default=None)

    @property
    def url(self) -> str:
        return f"rtsp://{sockets.show_address(self._server.address)}/{quote(self.name)}"

    @property
    def viewers(self) -> int:
        """The number of viewers who are playing the stream."""
        return sum(viewer.playing for viewer in self._channel.viewers)

    async def watched(self, viewers: int = 1) -> None:
        """Waits until at least so many viewers are playing the stream."""
        await self._server._until(lambda: self.viewers >= viewers)

    async def finish(self) -> None:
        """Withdraws the stream, and waits until its viewers have been told that it has ended."""
        self.withdraw()
        await self._server._until(lambda: not self._channel.viewers)

    def withdraw(self) -> None:
        """Ends the stream, and frees its name at once."""
        channels = self._server._service.channels
        if channels.get(self.name) is self._channel:
            del channels[self.name]
        self._channel.end()
        self._server._wake(self._channel)


class _UdpLink:
    is_congested = False

    def __init__(
        self, host: str, on_control: Callable[[list[tuple[bytes, Address]]], None]
    ) -> None:
        self._pair = pair = sockets.PortPair(host)
        self.port = pair.port
        event_loop.watch(
            pair,
            lambda: event_loop.read_datagrams(pair.media),  # Players send these to open a firewall.
            lambda: on_control(event_loop.read_datagrams(pair.control)),
        )

    def send(self, datagrams: list[Datagram]) -> None:
        event_loop.transmit(self._pair, datagrams)

    def close(self) -> None:
        event_loop.close_pair(self._pair)


class _Client(asyncio.Protocol):
    def __init__(self, service: Service, clients: set["_Client"], changed: asyncio.Event) -> None:
        self._service = service
        self._clients = clients
        self._changed = changed
        self.wake = event_loop.guarded(self._work, self._fail)
        self._timer = event_loop.Timer(self.wake)
        self._abort_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        peer = transport.get_extra_info("peername")
        self.connection = Connection(self._service, self, peer[0] if peer else "", time.monotonic())
        if not peer or len(self._clients) >= MAX_CONNECTIONS:
            self._transport.abort()
            return
        self._clients.add(self)
        self.wake()

    def data_received(self, data: bytes) -> None:
        self.connection.receive(data, time.monotonic())
        self.wake()

    def connection_lost(self, exc: Exception | None) -> None:
        self.connection.close(time.monotonic())
        self._timer.cancel()
        if self._abort_timer:
            self._abort_timer.cancel()
        self._clients.discard(self)
        self._changed.set()

    def close(self) -> None:
        self.connection.close(time.monotonic())
        self.wake()

    def _work(self) -> None:
        self.connection.poll(time.monotonic())
        self._timer.set(self.connection.deadline)
        self._changed.set()
        if self.connection.closed and not self._transport.is_closing():
            self._transport.close()
            loop = asyncio.get_running_loop()
            self._abort_timer = loop.call_later(_CLOSING_SECONDS, self._transport.abort)

    def _fail(self, failure: Exception) -> None:
        self._transport.abort()
        report = {"message": "an RTSP connection has failed", "exception": failure}
        asyncio.get_running_loop().call_exception_handler(report)

    @property
    def is_congested(self) -> bool:
        return self._transport.get_write_buffer_size() > _CONGESTED_BYTES

    def write(self, data: bytes) -> None:
        if self._transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
            self._transport.abort()
        if not self._transport.is_closing():
            self._transport.write(data)

    def open_udp(self, on_control: Callable[[bytes, Address, float], None]) -> _UdpLink:
        def take(arrived: list[tuple[bytes, Address]]) -> None:
            for data, address in arrived:
                on_control(data, address, time.monotonic())
            self.wake()

        return _UdpLink(self._transport.get_extra_info("sockname")[0], take)
