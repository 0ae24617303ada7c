"""Users and tokens."""

import asyncio

from aiohttp import web

from macroblock.recorder.accounts import Identity
from macroblock.web.watch.access import ADMINS, Routes
from macroblock.web.watch.request import Call

routes = Routes()


@routes.add("GET", "/api/users", ADMINS)
async def list_users(call: Call) -> web.Response:
    return web.json_response([_described(user) for user in call.recorder.accounts.users()])


@routes.add("POST", "/api/users/{name}", ADMINS)
async def add_user(call: Call) -> web.Response:
    fields = await call.texts("password", optional=["role"])
    if call.recorder.accounts.user(call.name):
        raise web.HTTPConflict(text=f"there is a user {call.name!r} already")
    return web.json_response(await _set_user(call, fields), status=201)


@routes.add("PATCH", "/api/users/{name}", ADMINS)
async def change_user(call: Call) -> web.Response:
    _find(call, "user", call.recorder.accounts.users())
    return web.json_response(await _set_user(call, await call.texts(optional=["password", "role"])))


@routes.add("DELETE", "/api/users/{name}", ADMINS)
async def remove_user(call: Call) -> web.Response:
    _find(call, "user", call.recorder.accounts.users())
    await asyncio.to_thread(call.recorder.accounts.remove_user, call.name)
    return web.Response(status=204)


@routes.add("GET", "/api/tokens", ADMINS)
async def list_tokens(call: Call) -> web.Response:
    return web.json_response([_described(token) for token in call.recorder.accounts.tokens()])


@routes.add("POST", "/api/tokens/{name}", ADMINS)
async def add_token(call: Call) -> web.Response:
    role = (await call.texts(optional=["role"])).get("role", "viewer")
    if any(token.name == call.name for token in call.recorder.accounts.tokens()):
        raise web.HTTPConflict(text=f"there is a token {call.name!r} already")
    secret = await asyncio.to_thread(call.recorder.accounts.make_token, call.name, role)
    return web.json_response({"name": call.name, "role": role, "secret": secret}, status=201)


@routes.add("DELETE", "/api/tokens/{name}", ADMINS)
async def remove_token(call: Call) -> web.Response:
    _find(call, "token", call.recorder.accounts.tokens())
    await asyncio.to_thread(call.recorder.accounts.remove_token, call.name)
    return web.Response(status=204)


async def _set_user(call: Call, fields: dict[str, str]) -> dict[str, str]:
    accounts = call.recorder.accounts
    return _described(await call.site.sign_ins.do(lambda: accounts.set_user(call.name, **fields)))


def _find(call: Call, kind: str, known: list[Identity]) -> None:
    if all(each.name != call.name for each in known):
        raise web.HTTPNotFound(text=f"there is no {kind} {call.name[:80]!r}")


def _described(identity: Identity) -> dict[str, str]:
    return {"name": identity.name, "role": identity.role}
