"""One live connection. It carries the pictures of a whole grid, events and health.

Nothing queues: a picture is chosen only when the viewer has room for it, and notices replace each
other. So a slow viewer sees fewer pictures, never older ones, and costs bounded memory.
"""

import asyncio
import time
from collections import deque
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, web
from pydantic import ConfigDict, Field, PositiveInt, ValidationError

from macroblock.recorder.accounts import Identity
from macroblock.recorder.camera import Camera
from macroblock.recorder.events import Event
from macroblock.web.bodies import Body
from macroblock.web.watch.request import Call

SIGNED_OUT = 4401
PICTURES_A_SECOND = 96
"""This rate is shared by all the cameras that a viewer watches."""
MAX_CAMERAS = 256
MAX_UNACKNOWLEDGED = 8
_SLOW_ROUND_TRIP = 0.25
_MAX_WAITING_EVENTS = 256


class _Subscription(Body):
    model_config = ConfigDict(extra="ignore")
    watch: dict[str, PositiveInt] = Field(max_length=MAX_CAMERAS)


class _Window:
    """Limits the pictures in flight, like TCP's window. It narrows when the link is congested."""

    def __init__(self) -> None:
        self._size = 2
        self._sent: deque[float] = deque()
        self._lock, self._has_space = asyncio.Lock(), asyncio.Event()

    async def enter(self) -> None:
        async with self._lock:
            while len(self._sent) >= self._size:
                self._has_space.clear()
                await self._has_space.wait()
            self._sent.append(time.monotonic())

    def acknowledge(self) -> None:
        if self._sent:
            is_slow = time.monotonic() - self._sent.popleft() > _SLOW_ROUND_TRIP
            size = self._size // 2 if is_slow else self._size + 1
            self._size = min(max(size, 1), MAX_UNACKNOWLEDGED)
            self._has_space.set()

    def withdraw(self) -> None:
        """Gives back the place of a picture that was not sent after all."""
        if self._sent:
            self._sent.pop()
        self._has_space.set()


class Viewer:
    def __init__(self, call: Call, socket: web.WebSocketResponse) -> None:
        self._call, self._socket = call, socket
        self._window, self._tasks = _Window(), asyncio.TaskGroup()
        self._widths: dict[str, int] = {}
        self._streams: dict[Camera, asyncio.Task[None]] = {}
        self._events: dict[str, Event] = {}
        self._is_state_stale = True
        self._has_notices = asyncio.Event()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()

        def pass_on(notice: object) -> None:
            if not loop.is_closed():
                loop.call_soon_threadsafe(self._on_notice, notice)

        unsubscribe = self._call.recorder.subscribe(pass_on)
        try:
            async with self._tasks:
                others = [
                    self._tasks.create_task(job)
                    for job in (self._send_notices(), self._close_on_sign_out())
                ]
                await self._listen()
                for task in (*others, *self._streams.values()):
                    task.cancel()
        except* ConnectionError:
            pass
        finally:
            unsubscribe()

    async def _listen(self) -> None:
        async for message in self._socket:
            if message.type is WSMsgType.ERROR:
                return
            if message.data == "ack":
                self._window.acknowledge()
                continue
            try:
                self._widths = _Subscription.model_validate_json(message.data).watch
            except ValidationError:
                usage = (
                    f'send ack, or {{"watch": {{CAMERA: WIDTH}}}} for at most {MAX_CAMERAS} cameras'
                )
                await self._socket.close(code=WSCloseCode.UNSUPPORTED_DATA, message=usage.encode())
                return
            self._update_streams()

    async def _close_on_sign_out(self) -> None:
        while self._call.identity():
            await asyncio.sleep(0.5)
        self._widths = {}
        self._update_streams()
        await self._socket.close(code=SIGNED_OUT, message=b"signed out", drain=False)

    def _on_notice(self, notice: object) -> None:
        if isinstance(notice, Event) and len(self._events) < _MAX_WAITING_EVENTS:
            self._events[notice.id] = notice
        else:
            self._is_state_stale = True
        self._has_notices.set()

    async def _send_notices(self) -> None:
        while True:
            self._has_notices.clear()
            while self._events:
                event = self._events.pop(next(iter(self._events)))
                if (identity := self._call.identity()) and identity.may_see(event.camera):
                    await self._socket.send_json({"type": "event", "event": event.as_json()})
            if self._is_state_stale and (identity := self._call.identity()):
                self._is_state_stale = False
                self._update_streams()  # a camera may have been replaced
                await self._socket.send_json(self._state(identity))
            await self._has_notices.wait()

    def _state(self, identity: Identity) -> dict[str, Any]:
        events = self._call.recorder.events_in_progress()
        return {
            "type": "state",
            "time": time.time(),
            "cameras": self._call.site.describe_cameras(identity),
            "events": [event.as_json() for event in events if identity.may_see(event.camera)],
        }

    def _update_streams(self) -> None:
        cameras = self._call.recorder.cameras
        identity = self._call.identity()
        names = [name for name in self._widths if identity and identity.may_see(name)]
        wanted = [cameras[name] for name in names if name in cameras]
        for camera in self._streams.keys() - wanted:
            self._streams.pop(camera).cancel()
        for camera in wanted:
            if camera not in self._streams:
                self._streams[camera] = self._tasks.create_task(self._send_images(camera))

    async def _send_images(self, camera: Camera) -> None:
        with self._call.site.feeds.hold(camera) as feed:
            shown, due = 0, time.monotonic()
            while True:
                await feed.wait_for_frame(shown)
                await self._window.enter()
                interval = len(self._streams) / PICTURES_A_SECOND
                try:
                    image = feed.image(self._widths[camera.name], shown, min(interval, 0.25))
                    message = await asyncio.shield(image.message)
                except asyncio.CancelledError:
                    self._window.withdraw()
                    raise
                await self._socket.send_bytes(message)
                shown = image.number
                due = max(due + interval, time.monotonic())
                await asyncio.sleep(due - time.monotonic())
