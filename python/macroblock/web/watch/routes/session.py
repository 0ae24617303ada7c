"""Signing in and out, and changing one's own password."""

import logging
import math

from aiohttp import web

from macroblock.recorder.accounts import Identity
from macroblock.web.watch.access import PUBLIC, VIEWERS, Routes
from macroblock.web.watch.request import Call, unauthorized
from macroblock.web.watch.sessions import LIFETIME

routes = Routes()
log = logging.getLogger("macroblock.web")


@routes.add("POST", "/api/session", PUBLIC)
async def sign_in(call: Call) -> web.Response:
    body = await call.texts("name", "password")
    if not (identity := await _verified(call, body["name"], body["password"])):
        raise unauthorized("the name or the password is wrong")
    return _new_session(call, identity)


@routes.add("GET", "/api/session", VIEWERS)
async def who(call: Call) -> web.Response:
    return _describe(call.signed_in())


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
    body = await call.texts("password", "new_password")
    if not await _verified(call, name, body["password"]):
        raise web.HTTPForbidden(text="the present password is wrong")
    await call.site.sign_ins.do(lambda: accounts.set_user(name, password=body["new_password"]))
    if not (identity := accounts.user(name)):
        raise unauthorized("the user has been removed")
    return _new_session(call, identity)


async def _verified(call: Call, name: str, password: str) -> Identity | None:
    site, address = call.site, call.address()
    with site.sign_ins.one():
        if wait := math.ceil(site.attempts.begin(address, name)):
            raise web.HTTPTooManyRequests(
                text=f"too many wrong passwords; try again in {wait} seconds",
                headers={"Retry-After": str(wait)},
            )
        identity = await site.sign_ins.run(lambda: call.recorder.accounts.sign_in(name, password))
    if identity:
        site.attempts.succeeded(address, name)
    else:
        log.warning("a sign-in from %r failed", address)  # the name may be a misplaced password
    return identity


def _new_session(call: Call, identity: Identity) -> web.Response:
    call.site.sessions.end(call.cookie)
    response, headers = _describe(identity), call.request.headers
    response.set_cookie(
        call.site.cookie,
        call.site.sessions.begin(identity),
        max_age=LIFETIME,
        httponly=True,
        samesite="Strict",
        # The browser's own origin tells of TLS that a proxy has ended.
        secure=call.request.secure or headers.get("Origin", "").startswith("https:"),
    )
    return response


def _describe(identity: Identity) -> web.Response:
    return web.json_response({"name": identity.name, "role": identity.role})
