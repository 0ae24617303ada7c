"""Offers each camera's own video, with its sound as AAC, to RTSP players that have a token."""

import asyncio
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from ipaddress import ip_address
from typing import TYPE_CHECKING, Self
from urllib.parse import quote

from macroblock.errors import Error
from macroblock.recorder.live.sound import AacSound, sound_kind
from macroblock.recorder.live.tap import Item, size_of
from macroblock.recorder.log import log
from macroblock.recorder.media import Sound, TimedPacket, parameter_sets_of
from macroblock.rtp import Description, NetworkError, RtspServer, RtspStream
from macroblock.rtp.rtsp.authentication import Gate
from macroblock.rtp.rtsp.channel import MAX_REPLAY_BYTES
from macroblock.rtp.transport.sockets import show_address

if TYPE_CHECKING:
    from macroblock.recorder.camera import Camera
    from macroblock.recorder.recorder import Recorder

DEFAULT_ADDRESS = "127.0.0.1:8554"
MAX_SESSIONS = 256
_TOKEN_CHECK_SECONDS = 1.0


class Restream:
    def __init__(self, recorder: "Recorder") -> None:
        self._recorder = recorder
        self._relays: dict[str, _Relay] = {}

    async def __aenter__(self) -> Self:
        listen = self._recorder.config.rtsp.listen
        try:
            self._server = await self._listening(listen or DEFAULT_ADDRESS)
        except NetworkError:
            if listen:
                raise
            self._server = await self._listening("127.0.0.1:0")
            log.warning("%s is taken, so RTSP is at %s", DEFAULT_ADDRESS, self.url(""))
        self._token_checker = asyncio.create_task(self._check_tokens())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._token_checker.cancel()
        for relay in self._relays.values():
            relay.close()
        await self._server.__aexit__()

    def url(self, camera: str) -> str:
        host, port = self._server.address
        host = socket.gethostname() if ip_address(host).is_unspecified else host
        return f"rtsp://{show_address((host, port))}/{quote(camera)}"

    def viewers(self) -> dict[str, int]:
        return {name: relay.viewers for name, relay in self._relays.copy().items()}

    def follow_cameras(self) -> None:
        if self._token_checker.cancelling():
            return
        cameras = self._recorder.cameras
        for name in self._relays.keys() - cameras.keys():
            self._relays.pop(name).close()
        for name, camera in cameras.items():
            if name not in self._relays:
                self._relays[name] = _Relay(self._server, name)
            self._relays[name].follow(camera)

    async def _listening(self, address: str) -> RtspServer:
        gate = Gate(self._recorder.accounts.digest_key, self._recorder.accounts.token_may_see)
        server = RtspServer(address, users=gate, max_sessions=MAX_SESSIONS)
        return await server.__aenter__()

    async def _check_tokens(self) -> None:
        while True:
            await asyncio.sleep(_TOKEN_CHECK_SECONDS)
            self._server.expel_former_users()


class _Relay:
    """Takes pictures and sound from a camera's thread to the event loop.

    While nobody watches, it only keeps the pictures since the last key picture, and wakes nothing.
    """

    def __init__(self, server: RtspServer, name: str) -> None:
        self._server = server
        self._name = name
        self._loop = asyncio.get_running_loop()
        self._stream: RtspStream | None = None
        self._published: TimedPacket | None = None
        self._sound: AacSound | None = None
        self._untap: Callable[[], None] = lambda: None
        self._lock = threading.Lock()
        # The lock guards the rest.
        self._camera: Camera | None = None
        self._key: TimedPacket | None = None
        self._waiting: list[Item] = []
        self._waiting_bytes = 0
        self._is_watched = self._has_had_key = False

    @property
    def viewers(self) -> int:
        stream = self._stream
        return stream.viewers if stream else 0

    def follow(self, camera: "Camera") -> None:
        """Viewers stay with a camera that is replaced, if its stream is of the same kind."""
        if camera is not self._camera:
            self._untap()
            tap = camera.live_tap()
            with self._lock:
                self._camera = camera
                self._has_had_key = False
                self._key = self._key or tap.last_key
            self._untap = tap.listen(lambda item: self._on_item(camera, item))
            self._forward()

    def close(self) -> None:
        self._untap()
        with self._lock:
            self._camera = self._key = None
            self._waiting = []
        self._forward()

    def _on_item(self, camera: "Camera", item: Item) -> None:
        key = item if isinstance(item, TimedPacket) and item.picture.key else None
        with self._lock:
            if camera is not self._camera or not (key or self._has_had_key):
                return
            if isinstance(item, Sound) and not self._is_watched:
                return
            is_new = key is not None and _kind(key) != _kind(self._key)
            if key:
                self._key = key
                self._has_had_key = True
                if is_new or not self._is_watched:
                    self._waiting = []
                    self._waiting_bytes = 0
            self._waiting.append(item)
            self._waiting_bytes += size_of(item)
            is_due = is_new or self._is_watched or self._waiting_bytes > MAX_REPLAY_BYTES
        if is_due:
            with suppress(RuntimeError):  # The loop has just closed.
                self._loop.call_soon_threadsafe(self._forward)

    def _forward(self, *, to_new_viewer: bool = False) -> None:
        with self._lock:
            key = self._key
            is_new = _kind(key) != _kind(self._published)
            if to_new_viewer and is_new:
                return  # The call that ends this stream is on its way.
            self._is_watched = to_new_viewer or self.viewers > 0
            items = self._waiting
            self._waiting = []
            self._waiting_bytes = 0
        if is_new:
            self._publish(key)
        for item in items if self._stream else ():
            with suppress(Error):  # A picture may be too large, or have nothing to send.
                self._push(item)

    def _push(self, item: Item) -> None:
        assert self._stream
        if isinstance(item, TimedPacket):
            self._stream.push(item.picture)
        elif self._sound:
            for frame in self._sound.frames(item):
                self._stream.push_aac(frame.data, frame.time)

    def _publish(self, key: TimedPacket | None) -> None:
        """A player cannot be told of another codec, size or sound, so it is told of the end."""
        if self._stream:
            self._stream.withdraw()
        self._stream = self._sound = None
        self._published = key
        if not key:
            return
        format = key.format
        parameter_sets = parameter_sets_of(format.codec, format.headers)
        description = Description(format.codec, fps=format.fps, parameter_sets=parameter_sets)
        self._stream = self._server.publish(
            self._name, description, on_play=lambda: self._forward(to_new_viewer=True)
        )
        if key.audio:
            self._sound = AacSound(key.audio)
            self._stream.offer_aac(self._sound.format.rate, self._sound.format.channels)


def _kind(key: TimedPacket | None) -> tuple[object, ...] | None:
    if not key:
        return None
    return key.format.codec, key.format.width, key.format.height, sound_kind(key.audio)
