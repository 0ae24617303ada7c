"""Routes for a camera's own video: endless MP4 for programs, and a WebSocket for the page."""

import asyncio
import json
import threading
import time
from collections.abc import AsyncIterator
from contextlib import ExitStack, suppress
from typing import Any

from aiohttp import WSCloseCode, web

from macroblock.recorder.analysis.analyser import FrameObjects
from macroblock.recorder.camera import Camera
from macroblock.recorder.live.fragments import FragmentWriter
from macroblock.recorder.live.tap import MAX_KEPT_BYTES, Item, size_of
from macroblock.recorder.log import log
from macroblock.recorder.media import TimedPacket
from macroblock.web.watch.access import VIEWERS, Routes
from macroblock.web.watch.request import Call
from macroblock.web.watch.viewer import SIGNED_OUT

MAX_WAITING_BYTES = MAX_KEPT_BYTES + (4 << 20)
MAX_WAITING_SECONDS = 2.0
KEY_PATIENCE_SECONDS = 5.0
"""A socket that has had nothing to start from in this much video is closed with NO_KEY_PICTURE."""
NO_KEY_PICTURE = 4408
_MAX_BATCH_MILLISECONDS = 500
_MAX_WAITING_DETECTIONS = 64
_CHECK_SECONDS = 0.5
_SEND_TIMEOUT = 30.0
_FLAG = ("true", "false")

routes = Routes()


class _Subscription(ExitStack):
    """Takes one camera's packets from its thread to the event loop.

    A viewer that falls behind misses everything up to the next key picture, and delays nobody.
    """

    def __init__(self, call: Call, camera: Camera, *, is_socket: bool) -> None:
        super().__init__()
        self._call = call
        self._camera = camera
        self._loop = asyncio.get_running_loop()
        self._arrived = asyncio.Event()
        self._lock = threading.Lock()
        # The lock guards these six.
        self._items: list[Item] = []
        self._bytes = 0
        self._waiting_since = 0.0
        self._awaits_key = True
        self._skipped_seconds = 0.0
        self._detections: list[FrameObjects] = []
        self._has_begun = False
        self._is_socket = is_socket
        self._batch_seconds = (call.integer("batch", 0, _MAX_BATCH_MILLISECONDS) or 0) / 1000
        is_small = call.choice("stream", ("main", "sub")) == "sub"
        self.with_sound = call.choice("sound", _FLAG) != "false"
        self._tap = camera.live_tap(prefer_small=is_small)
        self._is_small = is_small
        self.callback(self._tap.subscribe(self._on_item))
        if is_socket:
            self.callback(camera.observe(self._on_objects))

    @property
    def lacks_key(self) -> bool:
        """Says whether a socket should give up. It counts video, so a busy machine has no say."""
        is_waiting = self._is_socket and not self._has_begun
        return is_waiting and self._skipped_seconds > KEY_PATIENCE_SECONDS

    async def batches(self) -> AsyncIterator[list[Item]]:
        """Yields what has come. It ends at a sign-out, or if the stream is no longer the one."""
        while self._is_current() and not self.lacks_key:
            next_check = self._loop.call_later(_CHECK_SECONDS, self._arrived.set)
            while self._loop.time() < next_check.when():
                self._arrived.clear()
                with self._lock:
                    items = self._items
                    self._items = []
                    self._bytes = 0
                if items:
                    yield items
                elif self._loop.time() < next_check.when() - 0.01:
                    await self._arrived.wait()
                else:
                    break
            next_check.cancel()

    def take_detections(self) -> list[FrameObjects]:
        with self._lock:
            detections = self._detections
            self._detections = []
        return detections

    def _is_current(self) -> bool:
        camera = self._camera
        is_same = self._call.recorder.cameras.get(camera.name) is camera
        is_best = camera.live_tap(prefer_small=self._is_small) is self._tap
        identity = self._call.identity()
        return is_same and is_best and identity is not None and identity.may_see(camera.name)

    def _on_item(self, item: Item) -> None:
        is_picture = isinstance(item, TimedPacket)
        now = time.monotonic()
        with self._lock:
            is_late = self._items and now - self._waiting_since > MAX_WAITING_SECONDS
            if is_late or self._bytes > MAX_WAITING_BYTES:
                self._items = []
                self._bytes = 0
                self._awaits_key = True
            if isinstance(item, TimedPacket) and item.picture.key:
                self._awaits_key = False
                self._has_begun = True
            elif isinstance(item, TimedPacket) and not self._has_begun:
                self._skipped_seconds += item.period
            if self._awaits_key or not (is_picture or self.with_sound):
                return
            if not self._items:
                self._waiting_since = now
            self._items.append(item)
            self._bytes += size_of(item)
        # Sound goes along with the next picture, which saves waking the loop for it.
        if now - self._waiting_since >= self._batch_seconds + (0 if is_picture else 0.1):
            with suppress(RuntimeError):  # The loop has just closed.
                self._loop.call_soon_threadsafe(self._arrived.set)

    def _on_objects(self, detection: FrameObjects) -> None:
        with self._lock:
            self._detections.append(detection)
            del self._detections[:-_MAX_WAITING_DETECTIONS]


async def _fragments(subscription: _Subscription) -> AsyncIterator[tuple[FragmentWriter, bytes]]:
    """Yields the MP4 in pieces. A new writer means a new format, and so a new initialisation."""
    writer = None
    async for items in subscription.batches():
        while items:
            data = b""
            if not writer or not writer.takes(items[0]):
                writer = FragmentWriter(items, with_sound=subscription.with_sound)
                data = writer.initialisation()
            count = next((n for n, item in enumerate(items) if not writer.takes(item)), len(items))
            data += writer.fragments(items[:count])
            items = items[count:]
            if data:
                yield writer, data


@routes.add("GET", "/api/cameras/{name}/live.mp4", VIEWERS, "stream", "sound")
async def live_file(call: Call) -> web.StreamResponse:
    camera = call.site.camera(call.name)
    if camera.format is None:
        raise web.HTTPNotFound(text=f"camera {call.name!r} has no picture yet")
    response = web.StreamResponse(headers={"Content-Type": "video/mp4"})
    with (
        call.site.streams.slot(),
        _Subscription(call, camera, is_socket=False) as subscription,
        suppress(ConnectionError, TimeoutError),
    ):
        await response.prepare(call.request)
        first = None
        async for writer, data in _fragments(subscription):
            first = first or writer
            if writer is not first:  # A file has one format, so the player must ask again.
                break
            async with asyncio.timeout(_SEND_TIMEOUT):
                await response.write(data)
        return response
    _cut_off(call)
    return response


@routes.add("GET", "/api/cameras/{name}/live", VIEWERS, "stream", "sound", "batch")
async def live_socket(call: Call) -> web.StreamResponse:
    camera = call.site.camera(call.name)
    socket = web.WebSocketResponse(timeout=1, compress=False, max_msg_size=1024)
    if not socket.can_prepare(call.request):
        raise web.HTTPUpgradeRequired(text="this route is a WebSocket")
    with call.site.streams.slot(), _Subscription(call, camera, is_socket=True) as subscription:
        await socket.prepare(call.request)
        call.site.sockets.add(socket)
        subscription.callback(call.site.sockets.discard, socket)
        sending = asyncio.create_task(_send_fragments(call, socket, subscription))
        subscription.callback(sending.cancel)
        async for _ in socket:  # The viewer has nothing to say, but its closing must be read.
            pass
    return socket


async def _send_fragments(
    call: Call, socket: web.WebSocketResponse, subscription: _Subscription
) -> None:
    """Each message is a line of JSON, and then a piece of the MP4."""
    announced = None
    origin = last_key = None
    try:
        async for writer, data in _fragments(subscription):
            heading: dict[str, Any] = {}
            if writer is not announced:
                heading["type"] = writer.mime_type
                announced = writer
                last_key = None
            if writer.origin != origin:
                heading["origin"] = origin = writer.origin
            if writer.last_key != last_key:
                heading["key"] = last_key = writer.last_key
            if detections := subscription.take_detections():
                heading["objects"] = detections
            line = json.dumps(heading, separators=(",", ":")).encode()
            async with asyncio.timeout(_SEND_TIMEOUT):
                await socket.send_bytes(line + b"\n" + data)
        code = NO_KEY_PICTURE if subscription.lacks_key else WSCloseCode.OK
        await socket.close(code=code if call.identity() else SIGNED_OUT, drain=False)
    except (ConnectionError, TimeoutError):
        _cut_off(call)
    except Exception:
        _cut_off(call)
        log.exception("the live stream of %s has failed", call.name)


def _cut_off(call: Call) -> None:
    if call.request.transport:
        call.request.transport.abort()
