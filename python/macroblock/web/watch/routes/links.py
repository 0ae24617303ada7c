"""Routes for an event's signed links. They need no sign-in, and any site may embed them."""

import asyncio
import io
import tempfile
import threading
from typing import IO

from aiohttp import web

from macroblock.errors import InputError
from macroblock.recorder.events import Event
from macroblock.recorder.footage.clips import Clip
from macroblock.web.watch.access import PUBLIC, Routes
from macroblock.web.watch.request import Call, unauthorized

MAX_CLIP_SECONDS = 120
_CHUNK = 256 * 1024
_SEND_TIMEOUT = 30
_HEADERS = {"Cross-Origin-Resource-Policy": "cross-origin"}

routes = Routes()


@routes.add("GET", "/links/{id}/snapshot.jpg", PUBLIC)
async def snapshot(call: Call) -> web.Response:
    event = await _linked_event(call)
    if not (jpeg := await call.site.stills.submit(lambda: call.recorder.thumbnail(event))):
        raise web.HTTPNotFound(text="there is no picture of this event")
    return web.Response(body=jpeg, content_type="image/jpeg", headers=_HEADERS)


@routes.add("GET", "/links/{id}/clip.mp4", PUBLIC)
async def clip(call: Call) -> web.StreamResponse:
    event = await _linked_event(call)
    settings = call.recorder.config.cameras.get(event.camera)
    start = event.start - (settings.pre_roll if settings else 0)
    end = call.now if event.end is None else event.end + (settings.post_roll if settings else 0)
    end = min(max(end, start + 1), start + MAX_CLIP_SECONDS)
    cancelled = threading.Event()
    with call.site.links.slot(), tempfile.TemporaryFile() as file:

        def make() -> None:
            Clip(call.recorder.store, event.camera, start, end, for_browser=False).write(
                file, cancelled
            )

        try:
            await call.site.links.run(make, cancelled.set)
        except InputError as error:
            raise web.HTTPNotFound(text=str(error)) from None
        return await _send_range(call, file)


async def _linked_event(call: Call) -> Event:
    event_id, query = call.request.match_info["id"], call.request.query
    signed = query.get("expires", ""), query.get("signature", "")
    if not call.recorder.links.is_valid(event_id, call.request.url.name, *signed):
        raise unauthorized("this link is wrong, or has expired")
    call.site.connections.on_request(call.request, is_signed_in=True)
    if not (event := await asyncio.to_thread(call.recorder.store.event, event_id)):
        raise web.HTTPNotFound(text="this event has been deleted")
    return event


async def _send_range(call: Call, file: IO[bytes]) -> web.StreamResponse:
    """Sends the file, or the part that is asked for. Safari plays no video without ranges."""
    size = file.seek(0, io.SEEK_END)
    try:
        first, end, _ = call.request.http_range.indices(size)
    except ValueError:
        first = end = 0
    if first >= end:
        headers = {"Content-Range": f"bytes */{size}"}
        raise web.HTTPRequestRangeNotSatisfiable(text="the clip has no such range", headers=headers)
    response = web.StreamResponse(
        headers=_HEADERS | {"Content-Type": "video/mp4", "Accept-Ranges": "bytes"}
    )
    response.content_length = end - first
    if "Range" in call.request.headers:
        response.set_status(206)
        response.headers["Content-Range"] = f"bytes {first}-{end - 1}/{size}"
    file.seek(first)
    try:
        await response.prepare(call.request)
        while chunk := await asyncio.to_thread(file.read, min(_CHUNK, end - file.tell())):
            await asyncio.wait_for(response.write(chunk), _SEND_TIMEOUT)
    except (TimeoutError, ConnectionError):
        if call.request.transport:
            call.request.transport.abort()
    return response
