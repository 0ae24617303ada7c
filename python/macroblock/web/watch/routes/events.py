"""Events, and the sensors that raise them."""

import asyncio

from aiohttp import web
from pydantic import Field

from macroblock.recorder.events import KINDS, Event
from macroblock.web.bodies import Body, read_object
from macroblock.web.watch.access import SENSORS, VIEWERS, Routes
from macroblock.web.watch.request import MAX_TIME, Call
from macroblock.web.watch.routes.footage import recorded_camera

routes = Routes()


class _SensorState(Body):
    active: bool | None = Field(None, description="true or false, or left out for a pulse")


@routes.add("GET", "/api/events", VIEWERS, "camera", "kind", "start", "end", "limit")
async def list_events(call: Call) -> web.Response:
    if (camera := call.request.query.get("camera")) is not None:
        call.check_may_see(camera)
        recorded_camera(call, camera)
    start, end = call.period(0, MAX_TIME)
    kind, limit = call.choice("kind", KINDS), call.integer("limit", 1, 1000) or 100
    store, among = call.recorder.store, call.signed_in().cameras
    events = await asyncio.to_thread(store.events, camera, kind, start, end, limit, among)
    return web.json_response([call.recorder.links.describe(event) for event in events])


@routes.add("GET", "/api/events/{id}", VIEWERS)
async def one_event(call: Call) -> web.Response:
    return web.json_response(call.recorder.links.describe(await find_event(call)))


@routes.add("GET", "/api/events/{id}/thumbnail", VIEWERS)
async def thumbnail(call: Call) -> web.Response:
    event = await find_event(call)
    jpeg = await call.site.stills.submit(lambda: call.recorder.thumbnail(event))
    if not jpeg:
        raise web.HTTPNotFound(text="there is no picture of this event")
    return web.Response(body=jpeg, content_type="image/jpeg")


async def find_event(call: Call) -> Event:
    wanted = call.request.match_info["id"]
    event = await asyncio.to_thread(call.recorder.store.event, wanted)
    if not (event and call.signed_in().may_see(event.camera)):
        raise web.HTTPNotFound(text=f"there is no event {wanted[:80]!r}")
    return event


@routes.add("GET", "/api/sensors", VIEWERS)
async def list_sensors(call: Call) -> web.Response:
    identity, described = call.signed_in(), []
    for name, sensor in call.recorder.config.sensors.items():
        cameras = list(filter(identity.may_see, sensor.cameras))
        if cameras or identity.cameras is None:
            described.append({"name": name, "cameras": cameras})
    return web.json_response(described)


@routes.add("POST", "/api/sensors/{name}", SENSORS, "active")
async def trigger(call: Call) -> web.Response:
    if call.name not in call.recorder.config.sensors:
        raise web.HTTPNotFound(text=f"there is no sensor {call.name[:80]!r}")
    in_query = call.choice("active", ("true", "false"))
    defaults = {"active": in_query == "true"} if in_query else {}
    active = _SensorState.of(defaults | await read_object(call.request)).active
    await asyncio.to_thread(call.recorder.trigger, call.name, active)
    return web.Response(status=204)
