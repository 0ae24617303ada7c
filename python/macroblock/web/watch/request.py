"""One API request: who sent it, and its validated parameters and body."""

import ipaddress
import re
import time
from collections.abc import Callable, Collection
from datetime import datetime
from typing import TypeVar

from aiohttp import web

from macroblock.errors import SettingError
from macroblock.recorder.accounts import Identity
from macroblock.web.watch.site import Site

T = TypeVar("T")

MAX_TIME = 32_503_680_000  # the year 3000, which refuses milliseconds
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_NUMBER = r"[0-9]{1,20}(?:\.[0-9]{1,20})?"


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
        """This is the name in the request's path."""
        return self.request.match_info["name"]

    def identity(self) -> Identity | None:
        """Returns who is signed in now. A long request asks again, to notice a sign-out."""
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

    def check_may_see(self, camera: str) -> None:
        """To a viewer who is limited to other cameras, a camera does not exist."""
        if not self.signed_in().may_see(camera):
            raise web.HTTPNotFound(text=f"there is no camera {camera[:80]!r}")

    def address(self) -> str:
        """Returns the client's address. X-Forwarded-For counts only from a proxy on this host."""
        peer = self.request.remote or ""
        forwarded = self.request.headers.getall("X-Forwarded-For", [])
        if forwarded and self.recorder.config.web.hosts and _is_loopback(peer):
            return forwarded[-1].rpartition(",")[2].strip()[:64]
        return peer

    def allow_only(self, parameters: Collection[str]) -> None:
        query = self.request.query
        for name in query:
            if name not in parameters:
                known = ", ".join(parameters) or "none"
                raise SettingError(f"there is no parameter {name[:80]!r}; this route takes {known}")
            if len(query.getall(name)) > 1:
                raise SettingError(f"{name} is given more than once")

    def time(self, parameter: str, default: float | None = None) -> float:
        if (text := self.request.query.get(parameter)) is not None:
            return parse_time(parameter, text, self.now)
        if default is None:
            raise SettingError(f"{parameter} is missing; it must be a time")
        return default

    def period(self, start: float | None = None, end: float | None = None) -> tuple[float, float]:
        """Returns the parameters `start` and `end`. The arguments are their defaults."""
        start, end = self.time("start", start), self.time("end", end)
        if end <= start:
            raise SettingError("end must be later than start")
        return start, end

    def integer(self, parameter: str, minimum: int, maximum: int) -> int | None:
        if (text := self.request.query.get(parameter)) is None:
            return None
        if not (text.isdecimal() and len(text) < 10 and minimum <= int(text) <= maximum):
            raise _wrong_value(parameter, text, f"a whole number from {minimum} to {maximum:,}")
        return int(text)

    def number(self, parameter: str, maximum: float) -> float | None:
        if (text := self.request.query.get(parameter)) is None:
            return None
        if not (re.fullmatch(_NUMBER, text) and float(text) <= maximum):
            raise _wrong_value(parameter, text, f"a number from 0 to {maximum:,}")
        return float(text)

    def flag(self, parameter: str) -> bool | None:
        text = self.choice(parameter, ("true", "false"))
        return None if text is None else text == "true"

    def parsed(self, parameter: str, parse: Callable[[str], T]) -> T | None:
        """`parse` raises a ValueError whose message completes "it must be ..."."""
        if (text := self.request.query.get(parameter)) is None:
            return None
        try:
            return parse(text)
        except ValueError as expected:
            raise _wrong_value(parameter, text, str(expected)) from None

    def choice(self, parameter: str, allowed: Collection[str]) -> str | None:
        text = self.request.query.get(parameter)
        if text is not None and text not in allowed:
            raise _wrong_value(parameter, text, f"one of {', '.join(allowed)}")
        return text


def unauthorized(reason: str) -> web.HTTPUnauthorized:
    return web.HTTPUnauthorized(text=reason, headers={"WWW-Authenticate": "Bearer"})


def _wrong_value(parameter: str, text: str, expected: str) -> SettingError:
    return SettingError(f"{parameter} is {text[:80]!r}; it must be {expected}")


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return False


def parse_time(parameter: str, text: str, now: float) -> float:
    """Parses seconds since 1970, ISO 8601 with a zone, `now`, or a time ago such as `-10m`."""
    time = _seconds(text, now)
    if time is None or not 0 <= time <= MAX_TIME:
        raise SettingError(
            f"{parameter} is {text[:80]!r}; it must be seconds since 1970, ISO 8601 with a zone "
            "(2026-03-29T01:30:00Z), now, or a time ago (-30s, -10m, -2h, -7d)"
        )
    return time


def _seconds(text: str, now: float) -> float | None:
    if text == "now":
        return now
    if re.fullmatch(_NUMBER, text):
        return float(text)
    if ago := re.fullmatch(f"-({_NUMBER})([smhd])", text):
        return now - float(ago[1]) * _UNITS[ago[2]]
    # A + that was not escaped arrives as a space.
    text = re.sub(r"([T ][0-9:.,]+) ([0-9:]+)$", r"\1+\2", text.upper())
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment.timestamp() if moment.tzinfo else None
