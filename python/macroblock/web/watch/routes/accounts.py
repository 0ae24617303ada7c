"""Routes for signing in, and for managing users and tokens."""

import asyncio
import logging
import math
from typing import Annotated, TypeAlias

from aiohttp import web
from pydantic import Field

from macroblock.errors import SettingError
from macroblock.recorder.accounts import Identity
from macroblock.web.bodies import Body, read_object
from macroblock.web.watch.access import ADMINS, PUBLIC, VIEWERS, Routes
from macroblock.web.watch.request import Call, unauthorized
from macroblock.web.watch.sessions import LIFETIME

routes = Routes()
log = logging.getLogger("macroblock.web")

_Text: TypeAlias = Annotated[
    str, Field(max_length=1024, description="a string of at most 1,024 characters")
]


class _Credentials(Body):
    name: _Text
    password: _Text


class _PasswordChange(Body):
    password: _Text
    new_password: _Text


class _Role(Body):
    role: _Text = "viewer"
    cameras: list[str] | None = Field(
        None, max_length=256, description="a list of cameras' names, or null for all"
    )


class _NewUser(_Role):
    password: _Text


class _UserChange(_Role):
    password: _Text = ""


@routes.add("POST", "/api/session", PUBLIC)
async def sign_in(call: Call) -> web.Response:
    body = _Credentials.of(await read_object(call.request))
    if not (identity := await _verified(call, body.name, body.password)):
        raise unauthorized("the name or the password is wrong")
    return _new_session(call, identity)


@routes.add("GET", "/api/session", VIEWERS)
async def current_session(call: Call) -> web.Response:
    return web.json_response(_described(call.signed_in()))


@routes.add("DELETE", "/api/session", VIEWERS)
async def sign_out(call: Call) -> web.Response:
    call.site.sessions.end(call.cookie)
    response = web.Response(status=204)
    response.del_cookie(call.site.cookie)
    return response


@routes.add("PUT", "/api/session/password", VIEWERS)
async def change_password(call: Call) -> web.Response:
    if call.token is not None:
        raise web.HTTPForbidden(text="a token has no password")
    name, accounts = call.signed_in().name, call.recorder.accounts
    body = _PasswordChange.of(await read_object(call.request))
    if not await _verified(call, name, body.password):
        raise web.HTTPForbidden(text="the current password is wrong")
    await call.site.sign_ins.submit(lambda: accounts.set_user(name, password=body.new_password))
    if not (identity := accounts.user(name)):
        raise unauthorized("the user has been removed")
    return _new_session(call, identity)


async def _verified(call: Call, name: str, password: str) -> Identity | None:
    site, address = call.site, call.address()
    if not call.recorder.accounts.is_loaded:
        await site.refresh_accounts()  # this refuses the attempt before it counts as a failure
    with site.sign_ins.slot():
        if wait := math.ceil(site.attempts.begin(address, name)):
            raise web.HTTPTooManyRequests(
                text=f"too many wrong passwords; try again in {wait} seconds",
                headers={"Retry-After": str(wait)},
            )
        await site.refresh_accounts()
        identity = await site.sign_ins.run(lambda: call.recorder.accounts.sign_in(name, password))
    if identity:
        site.attempts.succeeded(address, name)
    else:
        log.warning("a sign-in from %r failed", address)  # the name may be a misplaced password
    return identity


def _new_session(call: Call, identity: Identity) -> web.Response:
    call.site.sessions.end(call.cookie)
    response = web.json_response(_described(identity))
    response.set_cookie(
        call.site.cookie,
        call.site.sessions.begin(identity),
        max_age=LIFETIME,
        httponly=True,
        samesite="Strict",
        # The browser's own origin tells of TLS that a proxy has ended.
        secure=call.request.secure or call.request.headers.get("Origin", "").startswith("https:"),
    )
    return response


@routes.add("GET", "/api/users", ADMINS)
async def list_users(call: Call) -> web.Response:
    return web.json_response([_described(user) for user in call.recorder.accounts.users()])


@routes.add("POST", "/api/users/{name}", ADMINS)
async def add_user(call: Call) -> web.Response:
    body = _NewUser.of(await read_object(call.request))
    if call.recorder.accounts.user(call.name):
        raise web.HTTPConflict(text=f"there is a user {call.name!r} already")
    return web.json_response(await _set_user(call, body), status=201)


@routes.add("PATCH", "/api/users/{name}", ADMINS)
async def change_user(call: Call) -> web.Response:
    _check_exists(call, "user", call.recorder.accounts.users())
    body = _UserChange.of(await read_object(call.request))
    return web.json_response(await _set_user(call, body))


@routes.add("DELETE", "/api/users/{name}", ADMINS)
async def remove_user(call: Call) -> web.Response:
    _check_exists(call, "user", call.recorder.accounts.users())
    await asyncio.to_thread(call.recorder.accounts.remove_user, call.name)
    return web.Response(status=204)


@routes.add("GET", "/api/tokens", ADMINS)
async def list_tokens(call: Call) -> web.Response:
    return web.json_response([_described(token) for token in call.recorder.accounts.tokens()])


@routes.add("POST", "/api/tokens/{name}", ADMINS)
async def add_token(call: Call) -> web.Response:
    body = _Role.of(await read_object(call.request))
    _check_cameras(call, body)
    if any(token.name == call.name for token in call.recorder.accounts.tokens()):
        raise web.HTTPConflict(text=f"there is a token {call.name!r} already")
    secret = await asyncio.to_thread(
        call.recorder.accounts.make_token, call.name, body.role, body.cameras
    )
    return web.json_response({"name": call.name, **body.model_dump(), "secret": secret}, status=201)


@routes.add("DELETE", "/api/tokens/{name}", ADMINS)
async def remove_token(call: Call) -> web.Response:
    _check_exists(call, "token", call.recorder.accounts.tokens())
    await asyncio.to_thread(call.recorder.accounts.remove_token, call.name)
    return web.Response(status=204)


def _check_cameras(call: Call, body: _Role) -> None:
    known = {*call.recorder.cameras, *call.recorder.store.usage().by_camera}
    for name in body.cameras or ():
        if name not in known:
            raise SettingError(f"there is no camera {name[:80]!r}")


async def _set_user(call: Call, body: _Role) -> dict[str, object]:
    _check_cameras(call, body)
    accounts, fields = call.recorder.accounts, body.model_dump(exclude_unset=True)
    return _described(
        await call.site.sign_ins.submit(lambda: accounts.set_user(call.name, **fields))
    )


def _check_exists(call: Call, kind: str, known: list[Identity]) -> None:
    if all(identity.name != call.name for identity in known):
        raise web.HTTPNotFound(text=f"there is no {kind} {call.name[:80]!r}")


def _described(identity: Identity) -> dict[str, object]:
    return {"name": identity.name, "role": identity.role, "cameras": identity.cameras}
