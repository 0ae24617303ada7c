"""Access control. Every route is declared with the roles that it admits."""

import ipaddress
import socket
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeAlias
from urllib.parse import urlsplit

from aiohttp import web

from macroblock.recorder.accounts import Identity
from macroblock.web import guards
from macroblock.web.watch.request import Call
from macroblock.web.watch.site import Site

Roles: TypeAlias = tuple[str, ...] | None
Action: TypeAlias = Callable[[Call], Awaitable[web.StreamResponse]]

PUBLIC: Roles = None
ADMINS: Roles = ("admin",)
VIEWERS: Roles = ("admin", "viewer")
SENSORS: Roles = ("admin", "sensor")


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    roles: Roles
    parameters: tuple[str, ...]
    """The query may have only these names."""
    action: Action

    async def answer(self, site: Site, request: web.Request) -> web.StreamResponse:
        call = Call(site, request)
        if self.roles is not PUBLIC:
            _check_role(call.signed_in(), self.roles or ())
        if self.path.startswith("/api/cameras/{name}"):
            call.check_may_see(call.name)
        if self.method == "POST" and call.token is None:
            guards.require_json(request)  # POST is the only unsafe method that a form can send
        if self.path.startswith("/api/"):
            call.allow_only(self.parameters)
        return await self.action(call)


class Routes(list[Route]):
    def add(
        self, method: str, path: str, roles: Roles, *parameters: str
    ) -> Callable[[Action], Action]:
        def declare(action: Action) -> Action:
            self.append(Route(method, path, roles, parameters, action))
            return action

        return declare


def _check_role(identity: Identity, roles: tuple[str, ...]) -> None:
    if identity.role not in roles:
        needed = " or ".join(roles)
        raise web.HTTPForbidden(text=f"this needs the role {needed}; yours is {identity.role}")


def refuse_other_hosts(site: Site, request: web.Request) -> None:
    settings = site.recorder.config.web
    extra = [host.lower() for host in settings.hosts]
    if settings.public_url:
        extra.append(urlsplit(settings.public_url).netloc.lower())
    machine = socket.gethostname().lower()
    own = ("localhost", machine, f"{machine}.local", settings.listen, *extra)
    name = guards.host_name(request.headers.get("Host", ""))
    # DNS rebinding needs a name, so any IP address is safe.
    if not _is_address(name) and name not in map(guards.host_name, own):
        raise web.HTTPMisdirectedRequest(
            text=f"this server does not answer to the name {name[:80]!r}; add it to web.hosts"
        )
    # A signed link carries its own authority, and is meant to be shown by other sites.
    if not request.path.startswith("/links/"):
        guards.refuse_other_sites(request, extra)


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name.removeprefix("[").removesuffix("]"))
    except ValueError:
        return False
    return True
