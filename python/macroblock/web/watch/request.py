"""One request: who sent it, and its parameters, checked."""

import ipaddress
import time
from collections.abc import Collection, Iterable
from typing import Any

from aiohttp import web

from macroblock.errors import SettingError
from macroblock.recorder.accounts import Identity
from macroblock.web.bodies import read_object
from macroblock.web.watch.site import Site
from macroblock.web.watch.times import parse_time


class Call:
    def __init__(self, site: Site, request: web.Request) -> None:
        self.site, self.request, self.recorder = site, request, site.recorder
        self.now = time.time()
        # Any other scheme is meant for a proxy in front.
        scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
        self.token = secret.strip() if scheme.lower() == "bearer" else None
        self.cookie = request.cookies.get(site.cookie, "")

    @property
    def name(self) -> str:
        """The name in the path."""
        return self.request.match_info["name"]

    def identity(self) -> Identity | None:
        """As of this moment, so that a long call can ask again."""
        if self.token is None:
            return self.site.sessions.identity(self.cookie)
        return self.recorder.accounts.bearer(self.token) if self.token.isascii() else None

    def signed_in(self) -> Identity:
        if identity := self.identity():
            return identity
        raise unauthorized(
            "sign in, or send the header Authorization: Bearer TOKEN"
            if self.token is None
            else "the token is unknown"
        )

    def address(self) -> str:
        """The client's. Only a proxy on this machine is believed about that."""
        peer = self.request.remote or ""
        forwarded = self.request.headers.getall("X-Forwarded-For", [])
        if forwarded and self.recorder.config.web.hosts and _is_loopback(peer):
            return forwarded[-1].rpartition(",")[2].strip()[:64]
        return peer

    def allow_only(self, parameters: Collection[str]) -> None:
        query = self.request.query
        _refuse_unknown("parameter", query, parameters)
        for name in query:
            if len(query.getall(name)) > 1:
                raise SettingError(f"{name} is given more than once")

    def time(self, parameter: str, default: float | None = None) -> float:
        if (text := self.request.query.get(parameter)) is not None:
            return parse_time(parameter, text, self.now)
        if default is None:
            raise SettingError(f"{parameter} is missing; it must be a time")
        return default

    def period(self, start: float | None = None, end: float | None = None) -> tuple[float, float]:
        """From the parameters `start` and `end`, given their defaults."""
        start, end = self.time("start", start), self.time("end", end)
        if end <= start:
            raise SettingError("end must be later than start")
        return start, end

    def whole(self, parameter: str, least: int, most: int) -> int | None:
        if (text := self.request.query.get(parameter)) is None:
            return None
        if not (text.isdecimal() and len(text) < 10 and least <= int(text) <= most):
            raise SettingError(
                f"{parameter} is {text[:80]!r}; it must be a whole number from {least} to {most:,}"
            )
        return int(text)

    def choice(self, parameter: str, allowed: Collection[str]) -> str | None:
        text = self.request.query.get(parameter)
        if text is not None and text not in allowed:
            raise SettingError(
                f"{parameter} is {text[:80]!r}; it must be one of {', '.join(allowed)}"
            )
        return text

    async def fields(self, *allowed: str) -> dict[str, Any]:
        body = await read_object(self.request)
        _refuse_unknown("field", body, allowed)
        return body

    async def texts(self, *needed: str, optional: Collection[str] = ()) -> dict[str, str]:
        """A body whose fields are all strings. Their values may be secret, and are not repeated."""
        body = await self.fields(*needed, *optional)
        for name in (*needed, *body):
            if not isinstance(body.get(name), str) or len(body[name]) > 1024:
                raise SettingError(f"{name} must be a string of at most 1,024 characters")
        return body


def unauthorized(reason: str) -> web.HTTPUnauthorized:
    return web.HTTPUnauthorized(text=reason, headers={"WWW-Authenticate": "Bearer"})


def _refuse_unknown(what: str, names: Iterable[str], allowed: Collection[str]) -> None:
    for name in names:
        if name not in allowed:
            known = ", ".join(allowed) or "none"
            raise SettingError(f"there is no {what} {name[:80]!r}; this route takes {known}")


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return False
