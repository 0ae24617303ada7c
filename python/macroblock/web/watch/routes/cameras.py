"""Cameras: their settings, their live view and their health."""

import asyncio
import base64
from typing import Annotated, TypeAlias

from aiohttp import web
from pydantic import Field

from macroblock.errors import InputError
from macroblock.recorder.footage import stills
from macroblock.recorder.ingest.probe import Probe
from macroblock.web.bodies import MAX_JSON_BYTES, Body, read_object
from macroblock.web.watch.access import ADMINS, VIEWERS, Routes
from macroblock.web.watch.request import Call
from macroblock.web.watch.viewer import Viewer

routes = Routes()

_Position: TypeAlias = Annotated[bool, Field(description="true or false")]


class _Switches(Body):
    detection: _Position = True
    recording: _Position = True
    alerts: _Position = True


@routes.add("GET", "/api/cameras", VIEWERS)
async def list_cameras(call: Call) -> web.Response:
    return web.json_response(call.site.describe_cameras(call.signed_in()))


@routes.add("GET", "/api/cameras/{name}", VIEWERS)
async def one_camera(call: Call) -> web.Response:
    return _camera_response(call)


def _camera_response(call: Call, status: int = 200) -> web.Response:
    described = call.site.describe_camera(call.site.camera(call.name), call.signed_in())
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


@routes.add("PATCH", "/api/cameras/{name}/switches", ADMINS)
async def set_switches(call: Call) -> web.Response:
    call.site.camera(call.name)
    switches = _Switches.of(await read_object(call.request)).model_dump(exclude_unset=True)
    await asyncio.to_thread(call.recorder.set_switches, call.name, switches)
    return web.json_response(call.site.camera(call.name).settings.switches)


@routes.add("POST", "/api/cameras/{name}/test", ADMINS)
async def test_camera(call: Call) -> web.Response:
    """Tries the camera, which need not exist yet, with the body's settings."""
    changes = await read_object(call.request)
    probe = Probe(await asyncio.to_thread(call.recorder.preview_camera, call.name, changes))

    def describe() -> dict[str, object]:
        try:
            probed = probe.run()
        except InputError as error:
            return {"problem": str(error)}
        video, audio = probed.packet.format, probed.packet.audio
        return {
            "problem": None,
            "codec": video.codec,
            "width": video.width,
            "height": video.height,
            "audio": audio.codec_context.codec.canonical_name if audio else None,
            "jpeg": base64.b64encode(stills.jpeg(probed.frame, 960)).decode(),
        }

    with call.site.probes.slot():
        return web.json_response(await call.site.probes.run(describe, probe.cancel))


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
    if call.signed_in().cameras is not None:
        raise web.HTTPForbidden(text="the metrics cover every camera, and you are limited to some")
    body, content_type = call.site.integrations.metrics()
    return web.Response(body=body, headers={"Content-Type": content_type})
