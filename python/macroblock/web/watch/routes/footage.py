"""Routes for recorded footage: the timeline, stills, playback and export."""

import asyncio
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from typing import IO, Any
from urllib.parse import quote

from aiohttp import web

from macroblock.errors import InputError, SettingError
from macroblock.recorder.analysis.paths import points_of
from macroblock.recorder.footage import stills
from macroblock.recorder.footage.clips import Clip
from macroblock.recorder.storage.store import Store
from macroblock.web.watch.access import VIEWERS, Routes
from macroblock.web.watch.request import MAX_TIME, Call
from macroblock.web.watch.site import Workers

MAX_TIMELINE_EVENTS = 5000
MAX_PLAYBACK_SECONDS = 30
MAX_EXPORT_BYTES = 8 * 2**30
_MIN_PLAYBACK_SECONDS = 0.1
_CHUNK = 256 * 1024
_SEND_TIMEOUT = 60
_FLAG = ("true", "false")
_MAX_OBJECT_SECONDS = 600
_MAX_OBJECT_EVENTS = 200

routes = Routes()


def recorded_camera(call: Call, name: str) -> str:
    """Raises 404 unless the camera exists, or was removed and still has footage."""
    if name not in call.recorder.cameras and name not in call.recorder.store.usage().by_camera:
        call.site.camera(name)
    return name


@routes.add("GET", "/api/cameras/{name}/timeline", VIEWERS, "start", "end")
async def timeline(call: Call) -> web.Response:
    camera, store = recorded_camera(call, call.name), call.recorder.store
    start, end = call.period(call.time("end", call.now) - 86_400, call.now)

    def gather() -> dict[str, Any]:
        events = store.events(camera, None, start, end, MAX_TIMELINE_EVENTS + 1)
        return {
            "footage": store.spans(camera, start, end),
            "events": [
                {"id": event.id, "kind": event.kind, "start": event.start, "end": event.end}
                for event in events[:MAX_TIMELINE_EVENTS]
            ],
            "complete": len(events) <= MAX_TIMELINE_EVENTS,
        }

    return web.json_response(await asyncio.to_thread(gather))


@routes.add("GET", "/api/cameras/{name}/objects", VIEWERS, "start", "end")
async def objects(call: Call) -> web.Response:
    camera = recorded_camera(call, call.name)
    start, end = call.period()
    if end - start > _MAX_OBJECT_SECONDS:
        raise SettingError(f"start and end may be at most {_MAX_OBJECT_SECONDS} seconds apart")

    running = call.recorder.cameras.get(camera)
    current = running.motion.in_progress() if running else None

    def gather() -> list[dict[str, Any]]:
        found = []
        for event in call.recorder.store.events(camera, "motion", start, end, _MAX_OBJECT_EVENTS):
            if current and current.id == event.id:
                event = current
            paths: dict[int, list[list[float]]] = {}
            for time, number, box in points_of(event.paths, event.start):
                paths.setdefault(number, []).append([time, *box])
            labels = {seen["id"]: seen.get("label") for seen in event.objects}
            for number, path in paths.items():
                if path[0][0] <= end and path[-1][0] >= start:
                    label = labels.get(number)
                    found.append({"event": event.id, "id": number, "label": label, "path": path})
        return found

    return web.json_response(await asyncio.to_thread(gather))


@routes.add("GET", "/api/cameras/{name}/still", VIEWERS, "time", "width", "key")
async def still(call: Call) -> web.Response:
    is_recorded = call.request.query.get("time", "now") != "now"
    time, width = call.time("time", call.now), call.integer("width", 16, 8192)
    name = recorded_camera(call, call.name)
    is_key = call.choice("key", _FLAG) == "true"
    camera = None if is_recorded else call.site.camera(name)

    def make() -> bytes | None:
        if camera:
            frame = camera.key_still() if is_key else camera.still()
        else:
            find = stills.key_still_at if is_key else stills.still_at
            frame = find(call.recorder.store, name, time)
        return None if frame is None else stills.jpeg(frame, width)

    if not (jpeg := await call.site.stills.submit(make)):
        lack = "no footage at that time" if is_recorded else "no picture yet"
        raise web.HTTPNotFound(text=f"camera {name!r} has {lack}")
    headers = {"Content-Disposition": _disposition("inline", name, time, "jpg")}
    return web.Response(body=jpeg, content_type="image/jpeg", headers=headers)


@routes.add("GET", "/api/cameras/{name}/playback", VIEWERS, "start", "seconds", "width")
async def playback(call: Call) -> web.StreamResponse:
    camera, store = recorded_camera(call, call.name), call.recorder.store
    start, seconds = call.time("start"), call.integer("seconds", 1, MAX_PLAYBACK_SECONDS) or 6
    width = call.integer("width", 16, 16_384)

    def plan() -> Clip:
        first = _next_footage(store, camera, start)
        return Clip(store, camera, first, first + seconds, for_browser=True, max_width=width)

    return await _send_clip(call, call.site.playbacks, plan, "inline")


def _next_footage(store: Store, camera: str, time: float) -> float:
    for reach in (3600, MAX_TIME):  # the short range is quicker to query
        for start, end in store.spans(camera, time, time + reach):
            if end - max(start, time) >= _MIN_PLAYBACK_SECONDS:
                return max(start, time)
    raise web.HTTPNotFound(text=f"camera {camera!r} has no footage from that time on")


@routes.add(
    "GET", "/api/cameras/{name}/export", VIEWERS, "start", "end", "codec", "clock", "utc_offset"
)
async def export(call: Call) -> web.StreamResponse:
    camera, store = recorded_camera(call, call.name), call.recorder.store
    start, end = call.period(end=call.now)
    as_h264 = call.choice("codec", ("copy", "h264")) == "h264"
    with_clock = call.choice("clock", _FLAG) == "true"
    zone = _zone(call)

    def plan() -> Clip:
        if not (segments := store.segments(camera, start, end)):
            raise web.HTTPNotFound(text=f"camera {camera!r} has no footage from start to end")
        size = sum(segment.size for segment in segments)
        room = min(MAX_EXPORT_BYTES, shutil.disk_usage(tempfile.gettempdir()).free // 2)
        if size > room:
            raise SettingError(
                f"start and end span {size / 2**20:,.0f} MiB of footage; "
                f"one export can hold {room / 2**20:,.0f} MiB"
            )
        return Clip(
            store,
            camera,
            start,
            end,
            for_browser=False,
            as_h264=as_h264,
            zone=zone,
            with_clock=with_clock,
        )

    return await _send_clip(call, call.site.exports, plan, "attachment")


def _zone(call: Call) -> timezone:
    minutes = call.request.query.get("utc_offset", "0")
    if not re.fullmatch(r"-?[0-9]{1,3}", minutes):
        raise SettingError(f"utc_offset is {minutes[:80]!r}; it must be minutes, from -999 to 999")
    return timezone(timedelta(minutes=int(minutes)))


async def _send_clip(
    call: Call, workers: Workers, plan: Callable[[], Clip], disposition: str
) -> web.StreamResponse:
    """Writes the whole clip before sending it, so that a failure never gives a short file."""
    cancelled = threading.Event()
    with workers.slot(), tempfile.TemporaryFile() as file:

        def make() -> Clip:
            clip = plan()
            clip.write(file, cancelled)
            return clip

        try:
            clip = await workers.run(make, cancelled.set)
        except InputError as error:
            raise web.HTTPNotFound(text=str(error)) from None
        response = web.StreamResponse(
            headers={
                "Content-Type": clip.mime_type if disposition == "inline" else "video/mp4",
                "Content-Disposition": _disposition(disposition, call.name, clip.start, "mp4"),
                "Footage-Start": repr(clip.start),
                "Footage-End": repr(clip.end),
                "Frame-Period": repr(clip.period),
            }
        )
        response.content_length = file.seek(0, os.SEEK_END)
        file.seek(0)
        await _stream(call, response, file)
    return response


async def _stream(call: Call, response: web.StreamResponse, file: IO[bytes]) -> None:
    """A client that has stopped reading, or has been signed out, is cut off."""
    with suppress(TimeoutError, ConnectionError):
        await response.prepare(call.request)
        while call.identity():
            if not (chunk := await asyncio.to_thread(file.read, _CHUNK)):
                return
            await asyncio.wait_for(response.write(chunk), _SEND_TIMEOUT)
    if call.request.transport:
        call.request.transport.abort()


def _disposition(kind: str, camera: str, time: float, suffix: str) -> str:
    """Gives an ASCII file name for curl, and the true one for browsers (RFC 6266)."""
    name = f"{camera}-{datetime.fromtimestamp(time, UTC):%Y%m%dT%H%M%SZ}.{suffix}"
    plain = re.sub(r"[^A-Za-z0-9.-]", "_", name)
    return f"{kind}; filename=\"{plain}\"; filename*=UTF-8''{quote(name, safe='')}"
