"""A sender on UDP sockets."""

import asyncio
import time
from collections.abc import Iterable
from typing import Any, Self

from macroblock.errors import SettingError
from macroblock.media.picture import Picture
from macroblock.rtp import driving, sockets
from macroblock.rtp.budget import Budget
from macroblock.rtp.packet import Address
from macroblock.rtp.sdp import Description
from macroblock.rtp.sender import Sender
from macroblock.rtp.statistics import SenderStatistics


class UdpSender:
    """Use it with `async with`. `settings` are those of `Sender`.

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
        self._budget, self._interface = budget or Budget(), interface
        self._finished = asyncio.Event()
        self._failure: Exception | None = None
        self._wake = driving.guarded(self._work, self._fail)
        self.descriptions: list[Description] = []
        """For the receiver at each destination, once it is open."""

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
        self._now, self._alarm = asyncio.get_running_loop().time, driving.Alarm(self._wake)
        read = driving.guarded(self._read, self._fail)
        driving.watch(self._pair, lambda: driving.datagrams_at(self._pair.media), read)
        return self

    async def __aexit__(self, failure: object, *_: object) -> None:
        try:
            if not failure:
                await self.finish()
        finally:
            self._sender.abort(self._now())
            self._wake()
            self._alarm.cancel()
            driving.shut(self._pair)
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
        return self._sender.take_key_request(self._now())

    @property
    def target_bitrate(self) -> int | None:
        return self._sender.target_bitrate

    @property
    def statistics(self) -> SenderStatistics:
        return self._sender.statistics

    def _read(self) -> None:
        for data, address in driving.datagrams_at(self._pair.control):
            self._sender.receive_control(data, address, self._now())
        self._wake()

    def _work(self) -> None:
        driving.transmit(self._pair, self._sender.poll(self._now()))
        self._alarm.set(self._sender.deadline)
        if self._sender.finished:
            self._finished.set()

    def _fail(self, failure: Exception) -> None:
        self._failure = self._failure or failure
        self._finished.set()


def _as_text(destination: str | Address) -> str:
    return destination if isinstance(destination, str) else sockets.show_address(destination)
