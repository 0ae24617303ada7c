"""One live connection. It carries the pictures of a whole grid, events and health.

Nothing queues: a picture is chosen only when the viewer has room for it, and notices replace each
other. So a slow viewer sees fewer pictures, never older ones, and costs bounded memory.
"""

import asyncio
import json
import time
from collections import deque
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, web

from macroblock.errors import SettingError
from macroblock.recorder.camera import Camera
from macroblock.recorder.events import Event
from macroblock.web.watch.describing import describe_cameras
from macroblock.web.watch.request import Call

SIGNED_OUT = 4401
PICTURES_A_SECOND = 96
"""For a viewer's whole grid."""
MOST_CAMERAS = 256
MOST_UNACKNOWLEDGED = 8
_SLOW_ROUND_TRIP = 0.25
_MOST_WAITING_EVENTS = 256


class _Window:
    """How many pictures may be on their way. It narrows when they begin to queue on the link."""

    def __init__(self) -> None:
        self._size = 2
        self._sent: deque[float] = deque()
        self._turns, self._room = asyncio.Lock(), asyncio.Event()

    async def enter(self) -> None:
        async with self._turns:
            while len(self._sent) >= self._size:
                self._room.clear()
                await self._room.wait()
            self._sent.append(time.monotonic())

    def acknowledge(self) -> None:
        if self._sent:
            is_slow = time.monotonic() - self._sent.popleft() > _SLOW_ROUND_TRIP
            size = self._size // 2 if is_slow else self._size + 1
            self._size = min(max(size, 1), MOST_UNACKNOWLEDGED)
            self._room.set()

    def withdraw(self) -> None:
        """For a picture that was not sent after all."""
        if self._sent:
            self._sent.pop()
        self._room.set()


class Viewer:
    def __init__(self, call: Call, socket: web.WebSocketResponse) -> None:
        self._call, self._socket = call, socket
        self._window, self._tasks = _Window(), asyncio.TaskGroup()
        self._widths: dict[str, int] = {}
        self._showing: dict[Camera, asyncio.Task[None]] = {}
        self._events: dict[str, Event] = {}
        self._is_state_stale = True
        self._news = asyncio.Event()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()

        def pass_on(notice: object) -> None:
            if not loop.is_closed():
                loop.call_soon_threadsafe(self._note, notice)

        unsubscribe = self._call.recorder.subscribe(pass_on)
        try:
            async with self._tasks:
                others = [self._tasks.create_task(job) for job in (self._tell(), self._guard())]
                await self._listen()
                for task in (*others, *self._showing.values()):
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
                self._widths = _wanted_widths(message.data)
            except SettingError as error:
                code = WSCloseCode.UNSUPPORTED_DATA
                await self._socket.close(code=code, message=str(error).encode())
                return
            self._arrange()

    async def _guard(self) -> None:
        while self._call.identity():
            await asyncio.sleep(0.5)
        self._widths = {}
        self._arrange()
        await self._socket.close(code=SIGNED_OUT, message=b"signed out", drain=False)

    def _note(self, notice: object) -> None:
        if isinstance(notice, Event) and len(self._events) < _MOST_WAITING_EVENTS:
            self._events[notice.id] = notice
        else:
            self._is_state_stale = True
        self._news.set()

    async def _tell(self) -> None:
        while True:
            self._news.clear()
            while self._events:
                event = self._events.pop(next(iter(self._events)))
                await self._socket.send_json({"type": "event", "event": event.as_json()})
            if self._is_state_stale and (identity := self._call.identity()):
                self._is_state_stale = False
                self._arrange()  # a camera may have been replaced
                await self._socket.send_json(self._state(identity.role))
            await self._news.wait()

    def _state(self, role: str) -> dict[str, Any]:
        return {
            "type": "state",
            "time": time.time(),
            "cameras": describe_cameras(self._call.site, role),
            "events": [event.as_json() for event in self._call.recorder.events_in_progress()],
        }

    def _arrange(self) -> None:
        cameras = self._call.recorder.cameras
        wanted = [cameras[name] for name in self._widths if name in cameras]
        for camera in self._showing.keys() - wanted:
            self._showing.pop(camera).cancel()
        for camera in wanted:
            if camera not in self._showing:
                self._showing[camera] = self._tasks.create_task(self._show(camera))

    async def _show(self, camera: Camera) -> None:
        with self._call.site.feeds.hold(camera) as feed:
            shown, due = 0, time.monotonic()
            while True:
                await feed.wait_for_frame(shown)
                await self._window.enter()
                interval = len(self._showing) / PICTURES_A_SECOND
                try:
                    painting = feed.painting(self._widths[camera.name], shown, min(interval, 0.25))
                    message = await asyncio.shield(painting.message)
                except asyncio.CancelledError:
                    self._window.withdraw()
                    raise
                await self._socket.send_bytes(message)
                shown, due = painting.number, max(due + interval, time.monotonic())
                await asyncio.sleep(due - time.monotonic())


def _wanted_widths(text: str | bytes) -> dict[str, int]:
    try:
        widths = json.loads(text)["watch"]
    except (ValueError, KeyError, TypeError, RecursionError):
        widths = None
    if (
        not isinstance(widths, dict)
        or len(widths) > MOST_CAMERAS
        or not all(type(width) is int and width > 0 for width in widths.values())
    ):
        raise SettingError(
            f'send ack, or {{"watch": {{CAMERA: WIDTH}}}} for at most {MOST_CAMERAS} cameras'
        )
    return widths
