"""Routes for the storage's state, held deletions and protected footage."""

import asyncio
from dataclasses import asdict, replace
from typing import Any

from aiohttp import web
from pydantic import Field

from macroblock.recorder.storage.index import ProtectedSpan
from macroblock.web.bodies import Body, read_object
from macroblock.web.watch.access import ADMINS, VIEWERS, Routes
from macroblock.web.watch.request import Call
from macroblock.web.watch.routes.events import find_event
from macroblock.web.watch.routes.footage import recorded_camera

routes = Routes()


class _Retention(Body):
    """The configuration checks these values."""

    max_size: Any = None
    max_age: Any = None
    event_max_age: Any = None


class _Protection(Body):
    note: str = Field("", max_length=200, description="a string of at most 200 characters")


@routes.add("GET", "/api/storage", VIEWERS)
async def storage(call: Call) -> web.Response:
    usage, identity = call.recorder.store.usage(), call.signed_in()
    if identity.cameras is not None:
        sizes = {name: size for name, size in usage.by_camera.items() if identity.may_see(name)}
        # The sentences on retention and on a held deletion may name other cameras.
        faults = dict(usage.faults)
        faults.pop("held", None)
        usage = replace(
            usage,
            bytes=sum(sizes.values()),
            by_camera=sizes,
            faults=faults,
            problem=next(iter(faults.values()), None),
            held_deletion=None,
            retention=[],
        )
    return web.json_response(asdict(usage))


@routes.add("PATCH", "/api/storage", ADMINS)
async def change_retention(call: Call) -> web.Response:
    changes = _Retention.of(await read_object(call.request)).model_dump(exclude_unset=True)
    await asyncio.to_thread(call.recorder.set_retention, changes)
    return web.json_response(asdict(call.recorder.store.usage()))


@routes.add("POST", "/api/storage/confirm-deletion", ADMINS)
async def confirm_deletion(call: Call) -> web.Response:
    store = call.recorder.store
    if not store.usage().held_deletion:
        raise web.HTTPConflict(text="no deletion is held")
    await asyncio.to_thread(store.confirm_deletion)
    return web.Response(status=204)


@routes.add("GET", "/api/protected", VIEWERS)
async def list_protected(call: Call) -> web.Response:
    identity, spans = call.signed_in(), call.recorder.store.protected
    return web.json_response([asdict(span) for span in spans if identity.may_see(span.camera)])


@routes.add("POST", "/api/cameras/{name}/protect", ADMINS, "start", "end")
async def protect_span(call: Call) -> web.Response:
    camera = recorded_camera(call, call.name)
    start, end = call.period(end=call.now)
    span = ProtectedSpan(camera, start, end, _Protection.of(await read_object(call.request)).note)
    await asyncio.to_thread(call.recorder.store.protect, span)
    return web.json_response(asdict(span), status=201)


@routes.add("POST", "/api/events/{id}/protect", ADMINS)
async def protect_event(call: Call) -> web.Response:
    span = await asyncio.to_thread(call.recorder.store.protect_event, await find_event(call))
    return web.json_response(asdict(span), status=201)


@routes.add("DELETE", "/api/protected/{id}", ADMINS)
async def unprotect(call: Call) -> web.Response:
    span_id, store = call.request.match_info["id"], call.recorder.store
    if all(span.id != span_id for span in store.protected):
        raise web.HTTPNotFound(text=f"nothing is protected as {span_id[:80]!r}")
    await asyncio.to_thread(store.unprotect, span_id)
    return web.Response(status=204)
