"""Events, and the sensors that raise them."""

import asyncio
import re
from typing import Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

from aiohttp import web
from pydantic import Field

from macroblock.detection.labels.recogniser import LABELS
from macroblock.recorder.config import values
from macroblock.recorder.config.schedule import WeeklyPeriod
from macroblock.recorder.events import KINDS, Event
from macroblock.recorder.storage.event_filter import EventFilter
from macroblock.web.bodies import Body, read_object
from macroblock.web.watch.access import ADMINS, SENSORS, VIEWERS, Routes
from macroblock.web.watch.request import MAX_TIME, Call
from macroblock.web.watch.routes.footage import recorded_camera

MAX_PAGE = 1000
_FILTERS = (
    *("camera", "kind", "start", "end", "zone", "object", "min_duration", "max_duration"),
    *("hours", "timezone", "reviewed", "alert"),
)

routes = Routes()


class _SensorState(Body):
    active: bool | None = Field(None, description="true or false, or left out for a pulse")


class _Review(Body):
    ids: list[str] = Field(max_length=MAX_PAGE, description=f"a list of up to {MAX_PAGE:,} ids")
    reviewed: bool = Field(True, description="true or false")


@routes.add("GET", "/api/events", VIEWERS, *_FILTERS, "before", "limit")
async def list_events(call: Call) -> web.Response:
    if (camera := call.request.query.get("camera")) is not None:
        call.check_may_see(camera)
        recorded_camera(call, camera)
    start, end = call.period(0, MAX_TIME)
    wanted = EventFilter(
        camera=camera,
        among=call.signed_in().cameras,
        kind=call.choice("kind", KINDS),
        start=start,
        end=end,
        zone=call.parsed("zone", _zone_name),
        label=call.choice("object", LABELS),
        min_duration=call.number("min_duration", MAX_TIME),
        max_duration=call.number("max_duration", MAX_TIME),
        hours=call.parsed("hours", WeeklyPeriod.parse),
        timezone=call.parsed("timezone", _time_zone),
        is_reviewed=call.flag("reviewed"),
        is_alert=call.flag("alert"),
        before=call.parsed("before", _position),
    )
    limit = call.integer("limit", 1, MAX_PAGE) or 100
    events = await asyncio.to_thread(call.recorder.store.find_events, wanted, limit)
    return web.json_response(_described(call, events))


def _zone_name(text: str) -> str:
    """A zone that has been removed can still be asked for."""
    if not values.is_name(text):
        raise ValueError("a zone's name")
    return text


def _time_zone(text: str) -> ZoneInfo:
    if not values.is_time_zone(text):
        raise ValueError("a zone like Europe/Paris")
    return ZoneInfo(text)


def _position(text: str) -> tuple[float, str]:
    if not (match := re.fullmatch(r"([0-9]{1,11}(?:\.[0-9]{1,20})?),(\w{1,64})", text)):
        raise ValueError("an event's start and id, with a comma between them")
    return float(match[1]), match[2]


def _described(call: Call, events: list[Event]) -> list[dict[str, Any]]:
    protected = {span.id for span in call.recorder.store.protected}
    links = call.recorder.links
    return [links.describe(event) | {"protected": event.id in protected} for event in events]


@routes.add("POST", "/api/events/reviewed", ADMINS)
async def mark_reviewed(call: Call) -> web.Response:
    review = _Review.of(await read_object(call.request))
    await asyncio.to_thread(call.recorder.store.set_reviewed, review.ids, review.reviewed)
    return web.Response(status=204)


@routes.add("GET", "/api/events/{id}", VIEWERS)
async def one_event(call: Call) -> web.Response:
    return web.json_response(_described(call, [await find_event(call)])[0])


@routes.add("GET", "/api/events/{id}/thumbnail", VIEWERS, "crop")
async def thumbnail(call: Call) -> web.Response:
    event, crop = await find_event(call), bool(call.flag("crop"))
    jpeg = await call.site.stills.submit(lambda: call.recorder.thumbnail(event, crop=crop))
    if not jpeg:
        raise web.HTTPNotFound(text="there is no picture of this event")
    return web.Response(body=jpeg, content_type="image/jpeg")


@routes.add("GET", "/api/events/{id}/clip", VIEWERS)
async def clip(call: Call) -> web.Response:
    event = await find_event(call)
    if not event.camera:
        raise web.HTTPNotFound(text="this event has no camera")
    before, after = call.recorder.store.margins(event.camera)
    start = max(event.start - before, 0)
    end = max(call.now if event.end is None else event.end + after, start + 1)
    # The address is relative, so that it also holds behind a proxy that adds a prefix.
    export = f"../../cameras/{quote(event.camera)}/export?start={start:.3f}&end={end:.3f}"
    return web.Response(status=307, headers={"Location": export})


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
