"""Offers each camera's video, as it comes, to RTSP players that have a token."""

import asyncio
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from ipaddress import ip_address
from typing import TYPE_CHECKING, Self
from urllib.parse import quote

from macroblock.errors import Error
from macroblock.recorder.log import log
from macroblock.recorder.media import VideoFormat, parameter_sets_of
from macroblock.rtp import Description, NetworkError, Picture, RtspServer, RtspStream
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
        server = RtspServer(
            address, users=Gate(self._recorder.accounts.digest_key), max_sessions=MAX_SESSIONS
        )
        return await server.__aenter__()

    async def _check_tokens(self) -> None:
        while True:
            await asyncio.sleep(_TOKEN_CHECK_SECONDS)
            self._server.expel_former_users()


class _Relay:
    """Takes pictures from a camera's thread to the event loop.

    While nobody watches, it only keeps those since the last key picture, and wakes nothing.
    """

    def __init__(self, server: RtspServer, name: str) -> None:
        self._server, self._name, self._loop = server, name, asyncio.get_running_loop()
        self._stream: RtspStream | None = None
        self._published: VideoFormat | None = None
        self._untap: Callable[[], None] = lambda: None
        self._lock = threading.Lock()
        # The lock guards the rest.
        self._camera: Camera | None = None
        self._format: VideoFormat | None = None
        self._waiting: list[Picture] = []
        self._waiting_bytes = 0
        self._is_watched = self._has_had_key = False

    @property
    def viewers(self) -> int:
        stream = self._stream
        return stream.viewers if stream else 0

    def follow(self, camera: "Camera") -> None:
        """Viewers stay with a camera that is replaced, if its video is of the same kind."""
        if camera is not self._camera:
            self._untap()
            with self._lock:
                self._camera, self._has_had_key = camera, False
                self._format = self._format or camera.format
            self._untap = camera.tap(lambda picture: self._on_picture(camera, picture))
            self._forward()

    def close(self) -> None:
        self._untap()
        with self._lock:
            self._camera, self._format, self._waiting = None, None, []
        self._forward()

    def _on_picture(self, camera: "Camera", picture: Picture) -> None:
        with self._lock:
            if camera is not self._camera or not (picture.key or self._has_had_key):
                return
            is_new = picture.key and _kind(camera.format) != _kind(self._format)
            if picture.key:
                self._format, self._has_had_key = camera.format, True
                if is_new or not self._is_watched:
                    self._waiting, self._waiting_bytes = [], 0
            self._waiting.append(picture)
            self._waiting_bytes += len(picture.data)
            is_due = is_new or self._is_watched or self._waiting_bytes > MAX_REPLAY_BYTES
        if is_due:
            with suppress(RuntimeError):  # the loop has just closed
                self._loop.call_soon_threadsafe(self._forward)

    def _forward(self, *, to_new_viewer: bool = False) -> None:
        with self._lock:
            if to_new_viewer and _kind(self._format) != _kind(self._published):
                return  # the call that ends this stream is on its way
            self._is_watched = to_new_viewer or self.viewers > 0
            format, pictures = self._format, self._waiting
            self._waiting, self._waiting_bytes = [], 0
        if _kind(format) != _kind(self._published):
            self._publish(format)
        for picture in pictures:
            with suppress(Error):  # one that is too large, or has nothing to send
                if self._stream:
                    self._stream.push(picture)

    def _publish(self, format: VideoFormat | None) -> None:
        """A player cannot be told of another codec or size, so it is told of the end."""
        if self._stream:
            self._stream.withdraw()
        self._stream, self._published = None, format
        if format:
            parameter_sets = parameter_sets_of(format.codec, format.headers)
            description = Description(format.codec, fps=format.fps, parameter_sets=parameter_sets)
            self._stream = self._server.publish(
                self._name, description, on_play=lambda: self._forward(to_new_viewer=True)
            )


def _kind(format: VideoFormat | None) -> tuple[str, int, int] | None:
    return (format.codec, format.width, format.height) if format else None
