"""A named live stream of the server, and its viewers. This module does no I/O."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from macroblock.media.picture import Picture, check_size
from macroblock.rtp.payloads import FORMATS
from macroblock.rtp.payloads.audio import AudioFormat
from macroblock.rtp.session.description import Description
from macroblock.rtp.session.sender import KEY_INTERVAL, Sender, SoundSender
from macroblock.rtp.wire.packet import Datagram

MAX_REPLAY_BYTES = 2 << 20
MAX_REPLAY_PICTURES = 300
_MEASURED_SECONDS = 10.0
_MEASURED_PICTURES = 2400


class Link(Protocol):
    """The transport to one viewer: UDP, or the RTSP connection itself."""

    port: int
    """The server's RTP port, or 0 if there is none."""

    @property
    def is_congested(self) -> bool: ...

    def send(self, datagrams: list[Datagram]) -> None: ...

    def close(self) -> None: ...


@dataclass(eq=False)
class Viewer:
    sender: Sender
    link: Link
    channel: "Channel"
    url: str
    heard: float
    playing: bool = False
    awaits_key: bool = True
    has_played: bool = False
    sound: tuple[SoundSender, Link, str] | None = None
    """If the viewer has set the sound up, this has its sender, its link and its address."""
    has_sound_ended: bool = False

    @property
    def links(self) -> list[Link]:
        return [self.link, self.sound[1]] if self.sound else [self.link]

    def offer(self, picture: Picture, now: float, age: float = 0.0) -> None:
        """A viewer that cannot keep up misses the rest of a GOP, and holds up nobody."""
        starts = picture.key or not self.channel.has_had_key
        self.awaits_key = self.link.is_congested or (self.awaits_key and not starts)
        if not self.awaits_key:
            self.sender.push(picture, now, age=age)

    def offer_sound(self, frame: bytes, time: float, now: float) -> None:
        if self.sound and not self.link.is_congested:
            sender, link, _ = self.sound
            if datagrams := sender.datagrams(frame, time, now):
                link.send(datagrams)

    def poll(self, now: float) -> None:
        if datagrams := self.sender.poll(now):
            self.link.send(datagrams)
        if self.sound and self.sender.finished and not self.has_sound_ended:
            self.has_sound_ended = True
            sender, link, _ = self.sound
            link.send([sender.goodbye(now)])


class Channel:
    """A new viewer is sent the pictures since the last key picture, so that it starts at once."""

    def __init__(self, description: Description, on_play: Callable[[], None] | None = None) -> None:
        self._on_play = on_play
        self.sound: AudioFormat | None = None
        """This is the format of the stream's AAC, if it has any."""
        self._description = replace(description, host="0.0.0.0", port=0)
        self._headers = FORMATS[description.codec].headers(description.parameter_sets)
        self.viewers: list[Viewer] = []
        self.ended = False
        self.has_had_key = False
        """Viewers join a stream that never has a key picture at any picture."""
        self._replay: list[Picture] = []
        self._replay_bytes = 0
        self._sizes: deque[tuple[float, int]] = deque(maxlen=_MEASURED_PICTURES)
        self._key_granted = -math.inf

    @property
    def description(self) -> Description:
        """The description, with the latest parameter sets and, if need be, a measured rate."""
        bitrate = self._description.bitrate
        if not bitrate and self._sizes:
            seconds = max(1.0, self._sizes[-1][0] - self._sizes[0][0])
            bitrate = min(round(8 * sum(size for _, size in self._sizes) / seconds), 10**9)
        sets = self._headers.parameter_sets
        return replace(self._description, bitrate=bitrate, parameter_sets=sets)

    def push(self, picture: Picture, now: float) -> None:
        check_size(picture)
        picture = replace(picture, data=self._headers.completed(picture.data))
        self._sizes.append((now, len(picture.data)))
        while self._sizes[0][0] < now - _MEASURED_SECONDS:
            self._sizes.popleft()
        self._keep_for_replay(picture)
        for viewer in self.viewers:
            if viewer.playing:
                viewer.offer(picture, now)

    def push_sound(self, frame: bytes, time: float, now: float) -> None:
        for viewer in self.viewers:
            if viewer.playing:
                viewer.offer_sound(frame, time, now)

    def start(self, viewer: Viewer, now: float) -> None:
        if self._on_play:
            self._on_play()
        viewer.playing = viewer.awaits_key = True
        if not viewer.has_played:
            for picture in self._replay:
                viewer.offer(picture, now, age=self._replay[-1].due - picture.due)
        viewer.has_played = True

    def end(self) -> None:
        self.ended = True
        self._replay = []
        for viewer in self.viewers:
            viewer.playing = False
            viewer.sender.finish()

    def take_key_request(self, now: float) -> bool:
        if now < self._key_granted + KEY_INTERVAL:
            return False
        playing = [viewer for viewer in self.viewers if viewer.playing]
        wanted = [viewer.sender.take_key_request(now) for viewer in playing]
        wanted += [v.awaits_key and not v.link.is_congested for v in playing]
        if any(wanted):
            self._key_granted = now
        return any(wanted)

    def _keep_for_replay(self, picture: Picture) -> None:
        if picture.key:
            self.has_had_key = True
            self._replay = []
            self._replay_bytes = 0
        if picture.key or self._replay:
            self._replay.append(picture)
            self._replay_bytes += len(picture.data)
        if self._replay_bytes > MAX_REPLAY_BYTES or len(self._replay) > MAX_REPLAY_PICTURES:
            self._replay = []
