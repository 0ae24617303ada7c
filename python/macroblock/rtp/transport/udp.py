"""A sender and a receiver on UDP sockets, for asyncio."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

from macroblock.errors import InputError, SettingError
from macroblock.media.picture import Picture
from macroblock.rtp.session.description import Description, DescriptionSource
from macroblock.rtp.session.limits import Budget, check_seconds
from macroblock.rtp.session.receiver import Receiver
from macroblock.rtp.session.sender import Sender
from macroblock.rtp.session.statistics import ReceiverStatistics, SenderStatistics
from macroblock.rtp.transport import event_loop, sockets
from macroblock.rtp.wire.packet import Address


class UdpSender:
    """Sends a stream by UDP. Use it with `async with`. `settings` are those of `Sender`.

    Destinations are "rtp://HOST:PORT" or (host, port). Each takes the description's bit rate from
    `budget`. `interface` names the network interface for multicast.
    """

    def __init__(
        self,
        description: Description,
        destinations: Iterable[str | Address],
        *,
        budget: Budget | None = None,
        interface: str | None = None,
        **settings: Any,
    ) -> None:
        self._named = [sockets.parse_address(_as_text(each)) for each in destinations]
        if not self._named:
            raise SettingError("a sender needs a destination")
        if budget and budget.limit is not None and not description.bitrate:
            raise SettingError("a budget needs the description to give a bit rate")
        self._sender = Sender(description, epoch=time.time() - time.monotonic(), **settings)
        self._budget = budget or Budget()
        self._interface = interface
        self._finished = asyncio.Event()
        self._failure: Exception | None = None
        self._wake = event_loop.guarded(self._work, self._fail)
        self.descriptions: list[Description] = []
        """The description for each destination's receiver, once the sender is open."""

    async def __aenter__(self) -> Self:
        description = self._sender.description
        addresses = [(await asyncio.to_thread(sockets.resolve, h), port) for h, port in self._named]
        for address in addresses:
            self._sender.add(address)
        self._budget.admit(self, len(addresses) * (description.bitrate or 0))
        try:
            self._pair = sockets.sending_pair(addresses, description.ttl, self._interface)
        except BaseException:
            self._budget.release(self)
            raise
        self.descriptions = [description.to(*address) for address in addresses]
        self._now = asyncio.get_running_loop().time
        self._timer = event_loop.Timer(self._wake)
        read = event_loop.guarded(self._read, self._fail)
        event_loop.watch(self._pair, lambda: event_loop.read_datagrams(self._pair.media), read)
        return self

    async def __aexit__(self, failure: object, *_: object) -> None:
        try:
            if not failure:
                await self.finish()
        finally:
            self._sender.abort(self._now())
            self._wake()
            self._timer.cancel()
            event_loop.close_pair(self._pair)
            self._budget.release(self)

    def push(self, picture: Picture) -> None:
        """Sends a picture now. Call it on the event loop's thread."""
        if self._failure:
            raise self._failure
        self._sender.push(picture, self._now())
        self._wake()

    async def finish(self) -> None:
        """Ends the stream, and waits until the receivers have it all or their time is up."""
        self._sender.finish()
        self._wake()
        await self._finished.wait()
        if self._failure:
            raise self._failure

    def take_key_request(self) -> bool:
        """Returns whether a receiver wants a key picture now, and forgets the request."""
        return self._sender.take_key_request(self._now())

    @property
    def target_bitrate(self) -> int | None:
        """The rate that the slowest receiver can take, or None if that is unknown."""
        return self._sender.target_bitrate

    @property
    def statistics(self) -> SenderStatistics:
        return self._sender.statistics

    def _read(self) -> None:
        for data, address in event_loop.read_datagrams(self._pair.control):
            self._sender.receive_control(data, address, self._now())
        self._wake()

    def _work(self) -> None:
        event_loop.transmit(self._pair, self._sender.poll(self._now()))
        self._timer.set(self._sender.deadline)
        if self._sender.finished:
            self._finished.set()

    def _fail(self, failure: Exception) -> None:
        self._failure = self._failure or failure
        self._finished.set()


def _as_text(destination: str | Address) -> str:
    return destination if isinstance(destination, str) else sockets.show_address(destination)


MAX_UNREAD_BYTES = 64 << 20
_OVERHEAD_BYTES = 256


class UdpReceiver:
    """Receives a stream by UDP. Use it with `async with`, and take its pictures with `async for`.

    They end when the sender says goodbye, or after `timeout` seconds without a packet. It listens
    at the description's address, or at `listen` ("HOST:PORT"; port 0 picks a free one).
    """

    def __init__(
        self,
        description: DescriptionSource,
        *,
        listen: str | None = None,
        timeout: float | None = None,
        latency: float | None = None,
        interface: str | None = None,
    ) -> None:
        check_seconds(timeout=timeout)
        self.description = Description.read(description)
        """Once the receiver is open, this has the address at which it listens."""
        if listen is not None:
            address = sockets.parse_address(listen, ports=range(65535))
            self.description = self.description.to(*address)
        elif not self.description.port:
            raise InputError("the description gives port 0; --listen (listen=) names a real one")
        self._receiver = Receiver(self.description, latency=latency)
        self._timeout = math.inf if timeout is None else timeout
        self._interface = interface
        self._unread: deque[Picture] = deque()
        self._unread_bytes = 0
        self._awaits_key = False
        self._changed = asyncio.Event()
        self._failure: Exception | None = None
        self._wake = event_loop.guarded(self._work, self._end)
        self.timed_out = False

    async def __aenter__(self) -> Self:
        host = await asyncio.to_thread(sockets.resolve, self.description.host)
        self._pairs = sockets.receiving_pairs(host, self.description.port, self._interface)
        self.description = self.description.to(host, self._pairs[0].port)
        self._now = asyncio.get_running_loop().time
        self._timer = event_loop.Timer(self._wake)
        self._opened = self._now()
        for pair in self._pairs:
            event_loop.watch(pair, self._wake, self._wake)
        self._wake()
        return self

    async def __aexit__(self, *_: object) -> None:
        self.stop()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Picture:
        while not self._unread:
            if self._failure:
                raise self._failure
            if self._receiver.finished:
                raise StopAsyncIteration
            self._changed.clear()
            await self._changed.wait()
        picture = self._unread.popleft()
        self._unread_bytes -= len(picture.data) + _OVERHEAD_BYTES
        return picture

    def stop(self) -> None:
        """Ends the session. The pictures that have come can still be read."""
        if not self._failure:
            self._receiver.finish(self._now())
            self._wake()

    @property
    def statistics(self) -> ReceiverStatistics:
        return replace(self._receiver.statistics)

    def _work(self) -> None:
        receiver = self._receiver
        # Reading comes first even on a timer: after a stall, the missing packets may be waiting.
        for pair in self._pairs:
            media = event_loop.read_datagrams(pair.media)
            control = event_loop.read_datagrams(pair.control)
            now = self._now()
            for data, address in media:
                receiver.receive_media(data, address, now)
            for data, address in control:
                receiver.receive_control(data, address, now)
        silent_at = (receiver.last_heard or self._opened) + self._timeout
        if now >= silent_at and not receiver.finished:
            self.timed_out = True
            receiver.finish(now)
        event_loop.transmit(self._pairs[-1], receiver.poll(now))
        for picture in receiver.take():
            self._keep(picture)
        if receiver.finished:
            self._end()
        else:
            self._timer.set(min(receiver.deadline, silent_at))

    def _end(self, failure: Exception | None = None) -> None:
        self._failure = failure
        self._timer.cancel()
        self._changed.set()
        for pair in self._pairs:
            event_loop.close_pair(pair)

    def _keep(self, picture: Picture) -> None:
        is_full = self._unread_bytes > MAX_UNREAD_BYTES
        self._awaits_key = is_full or (self._awaits_key and not picture.key)
        if self._awaits_key:
            self._receiver.statistics.skipped += 1
            return
        self._unread.append(picture)
        self._unread_bytes += len(picture.data) + _OVERHEAD_BYTES
        self._changed.set()
