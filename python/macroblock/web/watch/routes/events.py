"""Events, and the sensors that raise them."""

import asyncio

from aiohttp import web

from macroblock.errors import SettingError
from macroblock.recorder.events import KINDS, Event
from macroblock.recorder.footage import stills
from macroblock.web.watch.access import SENSORS, VIEWERS, Routes
from macroblock.web.watch.request import Call
from macroblock.web.watch.routes.footage import recorded_camera
from macroblock.web.watch.times import LATEST

routes = Routes()


@routes.add("GET", "/api/events", VIEWERS, "camera", "kind", "start", "end", "limit")
async def list_events(call: Call) -> web.Response:
    if (camera := call.request.query.get("camera")) is not None:
        await recorded_camera(call, camera)
    start, end = call.period(0, LATEST)
    kind, limit = call.choice("kind", KINDS), call.whole("limit", 1, 1000) or 100
    events = await asyncio.to_thread(call.recorder.store.events, camera, kind, start, end, limit)
    return web.json_response([event.as_json() for event in events])


@routes.add("GET", "/api/events/{id}", VIEWERS)
async def one_event(call: Call) -> web.Response:
    return web.json_response((await _event(call)).as_json())


@routes.add("GET", "/api/events/{id}/thumbnail", VIEWERS)
async def thumbnail(call: Call) -> web.Response:
    event = await _event(call)
    jpeg = await call.site.stills.do(lambda: stills.thumbnail(call.recorder.store, event))
    if not jpeg:
        raise web.HTTPNotFound(text="there is no footage of this event")
    return web.Response(body=jpeg, content_type="image/jpeg")


async def _event(call: Call) -> Event:
    wanted = call.request.match_info["id"]
    if not (event := await asyncio.to_thread(call.recorder.store.event, wanted)):
        raise web.HTTPNotFound(text=f"there is no event {wanted[:80]!r}")
    return event


@routes.add("GET", "/api/sensors", VIEWERS)
async def list_sensors(call: Call) -> web.Response:
    sensors = call.recorder.config.sensors
    return web.json_response([{"name": n, "cameras": s.cameras} for n, s in sensors.items()])


@routes.add("POST", "/api/sensors/{name}", SENSORS, "active")
async def trigger(call: Call) -> web.Response:
    if call.name not in call.recorder.config.sensors:
        raise web.HTTPNotFound(text=f"there is no sensor {call.name[:80]!r}")
    in_query = {"true": True, "false": False}.get(call.choice("active", ("true", "false")) or "")
    active = (await call.fields("active")).get("active", in_query)
    if not isinstance(active, bool | None):
        raise SettingError("active must be true or false, or left out for a pulse")
    await asyncio.to_thread(call.recorder.trigger, call.name, active)
    return web.Response(status=204)
