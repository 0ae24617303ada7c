"""The arming mode, which decides which cameras alert and who is notified."""

import asyncio

from aiohttp import web
from pydantic import Field

from macroblock.web.bodies import Body, read_object
from macroblock.web.watch.access import ADMINS, VIEWERS, Routes
from macroblock.web.watch.request import Call

routes = Routes()


class _Arming(Body):
    mode: str = Field(description="the name of a mode")


@routes.add("GET", "/api/arming", VIEWERS)
async def arming(call: Call) -> web.Response:
    return _arming_response(call)


def _arming_response(call: Call) -> web.Response:
    settings = call.recorder.config.arming
    return web.json_response({"mode": settings.current, "modes": settings.modes})


@routes.add("PATCH", "/api/arming", ADMINS)
async def set_mode(call: Call) -> web.Response:
    mode = _Arming.of(await read_object(call.request)).mode
    await asyncio.to_thread(call.recorder.set_mode, mode)
    return _arming_response(call)
