"""Sends a feed's pictures in real time, and lets the receivers steer its encoder."""

import asyncio
from collections.abc import Sequence
from typing import Protocol

from macroblock.media.picture import Picture
from macroblock.rtp.video.feed import Feed

# A source that stalls for longer is not caught up with: the burst would swamp the link.
_MAX_SECONDS_BEHIND = 1.0


class Outlet(Protocol):
    """A UdpSender, or a stream of an RtspServer."""

    def push(self, picture: Picture) -> None: ...

    def take_key_request(self) -> bool: ...

    @property
    def target_bitrate(self) -> int | None: ...


class Player:
    def __init__(self, feed: Feed, outlets: Sequence[Outlet], *, real_time: bool = True) -> None:
        self._feed = feed
        self._outlets = outlets
        self._real_time = real_time
        self._origin: float | None = None

    async def deliver(self, picture: Picture) -> None:
        """Pushes a picture when it is due, and passes the receivers' wishes to the encoder."""
        now = asyncio.get_running_loop().time()
        if self._origin is None or now - self._origin - picture.due > _MAX_SECONDS_BEHIND:
            self._origin = now - picture.due
        if self._real_time:
            await asyncio.sleep(self._origin + picture.due - now)
        for outlet in self._outlets:
            outlet.push(picture)
        rates = [rate for outlet in self._outlets if (rate := outlet.target_bitrate)]
        requests = [outlet.take_key_request() for outlet in self._outlets]
        self._feed.steer(min(rates, default=None), any(requests))


async def play(feed: Feed, *outlets: Outlet, real_time: bool = True) -> None:
    """Pushes each picture to the outlets when it is due. Reading and encoding run on a thread.

    Without `real_time`, each goes as soon as it is made: for a camera, which keeps its own time.
    """
    player = Player(feed, outlets, real_time=real_time)
    while True:
        reading = asyncio.ensure_future(asyncio.to_thread(next, feed, None))
        try:
            picture = await asyncio.shield(reading)
        except asyncio.CancelledError:
            await asyncio.wait([reading])  # The feed cannot be closed while it is being read.
            raise
        if picture is None:
            return
        await player.deliver(picture)
