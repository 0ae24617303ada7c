"""`send` and `receive`, for programs that have no event loop of their own."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractAsyncContextManager, ExitStack, suppress
from typing import Any, Self, TypeVar

from macroblock.codecs.picture_decoder import PictureDecoder
from macroblock.containers.output import Destination
from macroblock.errors import InputError
from macroblock.media.frame import Frame
from macroblock.media.picture import Picture
from macroblock.rtp.session.description import Description, DescriptionSource
from macroblock.rtp.session.limits import Budget, check_seconds
from macroblock.rtp.session.sender import LOW_DELAY_SPREAD, SPREAD
from macroblock.rtp.session.statistics import ReceiverStatistics, SenderStatistics
from macroblock.rtp.transport.event_loop import LoopThread
from macroblock.rtp.transport.sockets import show_address
from macroblock.rtp.transport.udp import UdpReceiver, UdpSender
from macroblock.rtp.video.feed import Feed, Video
from macroblock.rtp.video.playback import Outlet, Player
from macroblock.rtp.video.saving import save
from macroblock.rtp.wire.packet import Address
from macroblock.video.reader import counted

Entered = TypeVar("Entered")

_SENDER_SETTINGS = ("packet_size", "acknowledged", "ack_timeout", "linger", "interface")


class Session(ExitStack):
    """Keeps asynchronous context managers open, on an event loop that has its own thread."""

    def __init__(self) -> None:
        super().__init__()
        self.background = LoopThread()
        self.run = self.background.run
        self.callback(self.background.close)

    def open(self, manager: AbstractAsyncContextManager[Entered]) -> Entered:
        entered = self.run(manager.__aenter__())
        self.push(lambda *failure: self.run(manager.__aexit__(*failure)))
        return entered

    def play(
        self,
        feed: Feed,
        outlets: list[Outlet],
        *,
        real_time: bool = True,
        on_picture: Callable[[], None] | None = None,
    ) -> int:
        """Sends a feed and returns its count of pictures. It encodes here, where Ctrl-C reaches."""
        player = Player(feed, outlets, real_time=real_time)
        count = 0
        for picture in feed:
            self.run(player.deliver(picture))
            count += 1
            if on_picture:
                on_picture()
        return count


def send(
    source: Video,
    *destinations: str | Address,
    budget: Budget | None = None,
    real_time: bool = True,
    on_ready: Callable[[list[Description]], None] | None = None,
    **settings: Any,
) -> SenderStatistics:
    """Sends a video to each "rtp://HOST:PORT", and returns when it has ended.

    `on_ready` is given the description for each destination before the first packet leaves.
    `settings` are those of `Feed` and of `UdpSender`.
    """
    sending = {name: settings.pop(name) for name in _SENDER_SETTINGS if name in settings}
    sending["spread"] = settings.pop("spread", spread_for(settings.get("low_delay", False)))
    with Feed(source, **settings) as feed, Session() as session:
        if budget:
            feed.measure()
        sender = session.open(UdpSender(feed.description, destinations, budget=budget, **sending))
        if on_ready:
            on_ready(sender.descriptions)
        session.play(feed, [sender], real_time=real_time)
    return sender.statistics


def spread_for(low_delay: bool) -> float:
    return LOW_DELAY_SPREAD if low_delay else SPREAD


class Reception:
    """An iterator of a session's Pictures. It listens until they end, or until it is closed."""

    def __init__(self, receiver: UdpReceiver, duration: float | None) -> None:
        self._receiver = receiver
        self._duration = duration
        self.count = 0
        self._began = time.monotonic()
        self._ended = False
        self._session = Session()
        try:
            self._session.open(receiver)
        except BaseException:
            self._session.close()
            raise
        self.on_picture: Callable[[Picture], None] | None = None

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Picture:
        picture = None if self._ended else self._session.run(self._next())
        if picture and (self._duration is None or picture.time < self._duration):
            self.count += 1
            if self.on_picture:
                self.on_picture(picture)
            return picture
        had_ended = self._ended
        self.close()
        if not self.count and not had_ended:
            raise InputError(self._why_nothing_came())
        raise StopIteration

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def frames(self, threads: int | None = None) -> Iterator[Frame]:
        """Decodes the pictures as they come, and yields Frames in display order."""
        return PictureDecoder(self.description.codec, threads=threads).frames(self)

    def save(
        self,
        destination: Destination,
        *,
        container: str | None = None,
        overwrite: bool = False,
        threads: int | None = None,
    ) -> list[str]:
        """Writes the pictures to a file whose suffix picks the format. Returns notes on changes."""
        options: dict[str, Any] = {"container": container, "overwrite": overwrite}
        with self:
            return save(self, self.description, destination, threads=threads, **options)

    def stop(self) -> None:
        """Ends the pictures after those that have come. Any thread or signal handler may call."""
        with suppress(RuntimeError):  # It has ended already.
            self._session.background.loop.call_soon_threadsafe(self._receiver.stop)

    def close(self) -> None:
        self._ended = True
        self._session.close()

    @property
    def description(self) -> Description:
        """The stream's description, with the address at which the receiver listens."""
        return self._receiver.description

    @property
    def statistics(self) -> ReceiverStatistics:
        return self._receiver.statistics

    @property
    def timed_out(self) -> bool:
        """Whether it ended in silence, without a goodbye."""
        return self._receiver.timed_out

    async def _next(self) -> Picture | None:
        return await anext(self._receiver, None)

    def _why_nothing_came(self) -> str:
        counts = self.statistics
        wanted = self.description
        where = show_address((wanted.host, wanted.port))
        parts = [f"no video came to {where} in {time.monotonic() - self._began:.1f} s"]
        if counts.skipped:
            parts.append(f"{counted(counts.skipped, 'picture')} before any key picture")
        if counts.foreign:
            packets = counted(counts.foreign, "packet")
            parts.append(f"{packets} not of payload type {wanted.payload_type}")
        if counts.malformed:
            parts.append(f"{counts.malformed:,} malformed ({counts.first_fault})")
        return "; there came ".join(parts)


def receive(
    description: DescriptionSource,
    *,
    listen: str | None = None,
    timeout: float | None = 10.0,
    duration: float | None = None,
    latency: float | None = None,
    interface: str | None = None,
) -> Reception:
    """Starts to listen for the stream that an SDP file describes.

    The pictures end when the sender says goodbye, after `timeout` seconds of silence, or after
    `duration` seconds of video. If none came, reading them raises InputError.
    """
    check_seconds(duration=duration)
    receiver = UdpReceiver(
        description, listen=listen, timeout=timeout, latency=latency, interface=interface
    )
    return Reception(receiver, duration)
