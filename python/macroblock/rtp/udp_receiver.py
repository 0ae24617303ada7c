"""A receiver on UDP sockets."""

import asyncio
import math
from collections import deque
from dataclasses import replace
from typing import Self

from macroblock.errors import InputError
from macroblock.media.picture import Picture
from macroblock.rtp import driving, sockets
from macroblock.rtp.receiver import Receiver
from macroblock.rtp.sdp import Description, DescriptionSource
from macroblock.rtp.settings import check_seconds
from macroblock.rtp.statistics import ReceiverStatistics

MAX_UNREAD_BYTES = 64 << 20
_BYTES_OF_KEEPING = 256


class UdpReceiver:
    """Use it with `async with`, and take its pictures with `async for`.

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
        """Once it is open, with the address at which it listens."""
        if listen is not None:
            address = sockets.parse_address(listen, ports=range(65535))
            self.description = self.description.to(*address)
        elif not self.description.port:
            raise InputError("the description gives port 0; --listen (listen=) names a real one")
        self._receiver = Receiver(self.description, latency=latency)
        self._timeout, self._interface = math.inf if timeout is None else timeout, interface
        self._unread: deque[Picture] = deque()
        self._unread_bytes = 0
        self._awaits_key = False
        self._changed = asyncio.Event()
        self._failure: Exception | None = None
        self._wake = driving.guarded(self._work, self._end)
        self.timed_out = False

    async def __aenter__(self) -> Self:
        host = await asyncio.to_thread(sockets.resolve, self.description.host)
        self._pairs = sockets.receiving_pairs(host, self.description.port, self._interface)
        self.description = self.description.to(host, self._pairs[0].port)
        self._now, self._alarm = asyncio.get_running_loop().time, driving.Alarm(self._wake)
        self._opened = self._now()
        for pair in self._pairs:
            driving.watch(pair, self._wake, self._wake)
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
        self._unread_bytes -= len(picture.data) + _BYTES_OF_KEEPING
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
            media, control = map(driving.datagrams_at, (pair.media, pair.control))
            now = self._now()
            for data, address in media:
                receiver.receive_media(data, address, now)
            for data, address in control:
                receiver.receive_control(data, address, now)
        silent_at = (receiver.last_heard or self._opened) + self._timeout
        if now >= silent_at and not receiver.finished:
            self.timed_out = True
            receiver.finish(now)
        driving.transmit(self._pairs[-1], receiver.poll(now))
        for picture in receiver.take():
            self._keep(picture)
        if receiver.finished:
            self._end()
        else:
            self._alarm.set(min(receiver.deadline, silent_at))

    def _end(self, failure: Exception | None = None) -> None:
        self._failure = failure
        self._alarm.cancel()
        self._changed.set()
        for pair in self._pairs:
            driving.shut(pair)

    def _keep(self, picture: Picture) -> None:
        is_full = self._unread_bytes > MAX_UNREAD_BYTES
        self._awaits_key = is_full or (self._awaits_key and not picture.key)
        if self._awaits_key:
            self._receiver.statistics.skipped += 1
            return
        self._unread.append(picture)
        self._unread_bytes += len(picture.data) + _BYTES_OF_KEEPING
        self._changed.set()
