"""Bad networks for the transport: a simulated one with its own clock, and a relay on loopback."""

import asyncio
import heapq
import itertools
import math
from dataclasses import dataclass, field
from functools import cache
from random import Random

import macroblock as mb
from macroblock import rtp
from macroblock.rtp.transport import event_loop, sockets
from support import checks, clips, ffmpeg

SENDER = ("sender", 4000)
CODECS = ["mpeg2", "h264"]
CARRIED = [*CODECS, "h265"]


@cache
def video(codec, count=30, size=(176, 144), fps=50):
    """A bare stream with B pictures, and slices both smaller and larger than a packet."""
    frames = clips.moving_clip(*size, count)
    if codec == "mpeg2":
        return checks.joined(checks.encode_packets(frames, fps=fps, qscale=2, gop=9, threads=1))
    if codec == "h265":
        x265 = "log-level=0:pools=none:frame-threads=1:keyint=10:bframes=2:qp=10:info=0"
        return ffmpeg.encode(frames, "libx265", fps, preset="ultrafast", **{"x265-params": x265})
    return ffmpeg.encode(frames, "libx264", fps, g=10, bf=2, qp=10, preset="veryfast", slices=2)


def pictures_of(data):
    with rtp.Feed(data) as feed:
        return feed.description, list(feed)


@dataclass
class Link:
    """One direction. `drop` is given each datagram, and says whether to lose it."""

    loss: float = 0.0
    delay: float = 0.001
    jitter: float = 0.0
    duplicates: float = 0.0
    capacity: float = math.inf
    queue_seconds: float = 0.2
    drop: object = None
    seed: int = 0
    dropped: int = 0
    _free_at: float = field(default=0.0, init=False)

    def __post_init__(self):
        self._random = Random(self.seed)

    def arrivals(self, datagram, now):
        random, start = self._random, max(now, self._free_at)
        chosen = self.drop and self.drop(datagram)
        if chosen or start - now > self.queue_seconds or random.random() < self.loss:
            self.dropped += 1
            return []
        self._free_at = start + 8 * (len(datagram.data) + 28) / self.capacity
        copies = 1 + (random.random() < self.duplicates)
        return [self._free_at + self.delay + random.random() * self.jitter for _ in range(copies)]


def bad_links(loss=0.05, seed=0):
    """There and back: with loss, reordering, duplicates and 50 ms of delay each."""
    return [Link(loss, 0.05, 0.02, 0.03, seed=2 * seed + n) for n in range(2)]


def losing_once(indices):
    """A `drop` for those of the stream's packets, which lets their repairs through."""
    seen = {}

    def drop(datagram):
        if datagram.control or datagram.data[1] & 127 == 97 or datagram.data in seen:
            return False
        return seen.setdefault(datagram.data, len(seen)) in indices

    return drop


def losing_for_good(index):
    """A `drop` for that packet and for all its repairs."""
    payloads = []

    def drop(datagram):
        payloads.extend([datagram.data[12:]] * (not datagram.control))
        return len(payloads) > index and datagram.data.endswith(payloads[index])

    return drop


class Far:
    """A receiver at the far end of its links. A `mute` one knows only plain RTP."""

    def __init__(self, receiver, there, back, mute):
        self.receiver, self.there, self.back, self.mute = receiver, there, back, mute
        self.pictures, self.times = [], []
        self.present = lambda now: True


class Simulation:
    def __init__(self, description, seed=0, group=None, **settings):
        self.now, self.description, self.group = 0.0, description, group
        self.random = Random(seed)
        self.sender = rtp.Sender(description, [group] * bool(group), random=self.random, **settings)
        self.far, self.sent = {}, []
        self._events, self._order = [], itertools.count()

    def receiver(self, there=None, back=None, *, mute=False, description=None, **settings):
        receiver = rtp.Receiver(description or self.description, random=self.random, **settings)
        host = f"receiver{len(self.far)}"
        self.far[host] = Far(receiver, there or Link(), back or Link(), mute)
        if not self.group:
            self.sender.add((host, 5000))
        return self.far[host]

    def at(self, time, action, *arguments):
        heapq.heappush(self._events, (time, next(self._order), action, arguments))

    def play(self, pictures, steer=None):
        """Runs until the sender and the network have nothing more to do."""
        pictures = iter(pictures)

        def push(picture):
            if picture:
                self.sender.push(picture, self.now)
            if steer:
                steer(self.sender.target_bitrate, self.sender.take_key_request(self.now))
            if following := next(pictures, None):
                self.at(following.due, push, following)
            else:
                self.sender.finish()

        self.at(0.0, push, None)
        ends, until = [self.sender, *(far.receiver for far in self.far.values())], math.inf
        for _ in range(10**6):
            coming = self._events[0][0] if self._events else math.inf
            time = min(coming, *(end.deadline for end in ends))
            until = min(until, self.now + 3) if self.sender.finished else until
            if time > until:
                return self
            self.now = max(self.now, time)
            if coming <= self.now:
                _, _, action, arguments = heapq.heappop(self._events)
                action(*arguments)
            self._poll()
        raise AssertionError(f"the simulation spins at {self.now}")

    def _poll(self):
        for datagram in self.sender.poll(self.now):
            self.sent.append((self.now, datagram))
            host = datagram.address[0]
            for far in [self.far[host]] if host in self.far else self.far.values():
                for time in far.there.arrivals(datagram, self.now):
                    self.at(time, self._arrive, far, datagram)
        for host, far in self.far.items():
            for datagram in far.receiver.poll(self.now):
                assert datagram.address == (SENDER[0], SENDER[1] + 1)
                if far.present(self.now) and not far.mute:
                    for time in far.back.arrivals(datagram, self.now):
                        self.at(time, self._answer, datagram.data, (host, 5001))
            for picture in far.receiver.take():
                far.pictures.append(picture)
                far.times.append(self.now)

    def _arrive(self, far, datagram):
        if far.present(self.now):
            receiver = far.receiver
            take = receiver.receive_control if datagram.control else receiver.receive_media
            take(datagram.data, (SENDER[0], SENDER[1] + datagram.control), self.now)

    def _answer(self, data, address):
        self.sender.receive_control(data, address, self.now)


class Relay:
    """Passes both ports of a session through two Links. Senders aim at its `port`."""

    def __init__(self, receiver_port, there, back, sender_control_port=None):
        self._front, self._rear = sockets.PortPair("127.0.0.1"), sockets.PortPair("127.0.0.1")
        self.port, self._receiver_port = self._front.port, receiver_port
        self._links, self._fixed, self._heard = (there, back), sender_control_port, None

    async def __aenter__(self):
        event_loop.watch(self._front, lambda: self._forward(False), lambda: self._forward(True))
        event_loop.watch(
            self._rear, lambda: event_loop.read_datagrams(self._rear.media), self._return
        )
        return self

    async def __aexit__(self, *_):
        event_loop.close_pair(self._front)
        event_loop.close_pair(self._rear)

    def _forward(self, control):
        for data, origin in event_loop.read_datagrams(
            self._front.control if control else self._front.media
        ):
            self._heard = origin[1] + (not control)
            self._carry(self._links[0], self._rear, data, self._receiver_port + control, control)

    def _return(self):
        for data, _ in event_loop.read_datagrams(self._rear.control):
            self._carry(self._links[1], self._front, data, self._fixed or self._heard, True)

    def _carry(self, link, pair, data, port, control):
        loop, datagram = (
            asyncio.get_running_loop(),
            rtp.Datagram(data, ("127.0.0.1", port), control),
        )
        for time in link.arrivals(datagram, loop.time()):
            loop.call_at(time, event_loop.transmit, pair, [datagram])


def assert_intact(got, sent):
    assert [p.data for p in got] == [p.data for p in sent]
    assert not any(p.damaged for p in got)
    assert [p.key for p in got] == [p.key for p in sent]
    assert all(abs(a.time - (b.time - sent[0].time)) < 1e-4 for a, b in zip(got, sent, strict=True))


def assert_same_video(got, wanted):
    """Two streams or files, as FFmpeg decodes them."""
    checks.assert_same_frames(*(decoded(each) for each in (got, wanted)))


def decoded(source):
    return [mb.Frame(*ffmpeg.planes(picture)) for picture in ffmpeg.pictures(source)]
