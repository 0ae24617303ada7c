"""Cameras: their settings, their live view and their health."""

import asyncio

from aiohttp import web

from macroblock.web.bodies import MAX_JSON_BYTES, read_object
from macroblock.web.watch.access import ADMINS, VIEWERS, Routes
from macroblock.web.watch.request import Call
from macroblock.web.watch.viewer import Viewer

routes = Routes()


@routes.add("GET", "/api/cameras", VIEWERS)
async def list_cameras(call: Call) -> web.Response:
    return web.json_response(call.site.describe_cameras(call.signed_in().role))


@routes.add("GET", "/api/cameras/{name}", VIEWERS)
async def one_camera(call: Call) -> web.Response:
    return _camera_response(call)


def _camera_response(call: Call, status: int = 200) -> web.Response:
    described = call.site.describe_camera(call.site.camera(call.name), call.signed_in().role)
    return web.json_response(described, status=status)


@routes.add("PATCH", "/api/cameras/{name}", ADMINS)
async def change_camera(call: Call) -> web.Response:
    call.site.camera(call.name)
    changes = await read_object(call.request)
    await asyncio.to_thread(call.recorder.set_camera, call.name, changes)
    return _camera_response(call)


@routes.add("POST", "/api/cameras/{name}", ADMINS)
async def add_camera(call: Call) -> web.Response:
    settings = await read_object(call.request)
    if call.name in call.recorder.cameras:
        raise web.HTTPConflict(text=f"there is a camera {call.name!r} already")
    await asyncio.to_thread(call.recorder.set_camera, call.name, settings)
    return _camera_response(call, 201)


@routes.add("DELETE", "/api/cameras/{name}", ADMINS)
async def remove_camera(call: Call) -> web.Response:
    call.site.camera(call.name)
    await asyncio.to_thread(call.recorder.remove_camera, call.name)
    return web.Response(status=204)


@routes.add("GET", "/api/live", VIEWERS)
async def live(call: Call) -> web.StreamResponse:
    socket = web.WebSocketResponse(
        timeout=1, heartbeat=20, compress=False, max_msg_size=MAX_JSON_BYTES
    )
    if not socket.can_prepare(call.request):
        raise web.HTTPUpgradeRequired(text="this route is a WebSocket")
    with call.site.viewers.slot():
        await socket.prepare(call.request)
        call.site.sockets.add(socket)
        try:
            await Viewer(call, socket).run()
        finally:
            call.site.sockets.discard(socket)
    return socket


@routes.add("GET", "/metrics", VIEWERS)
async def metrics(call: Call) -> web.Response:
    body, content_type = call.site.integrations.metrics()
    return web.Response(body=body, headers={"Content-Type": content_type})
