"""Keeps other sites that are open in the user's browser away from our servers."""

from collections.abc import Collection

from aiohttp import web
from aiohttp.typedefs import Handler

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' blob:; media-src blob:; object-src 'none'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
LOOPBACK = "127.0.0.1"
_LOOPBACK_NAMES = (LOOPBACK, "localhost", "[::1]")


def host_name(authority: str) -> str:
    """Returns the host in lower case. The port is dropped, so that a tunnel may use any."""
    name, colon, port = authority.lower().rpartition(":")
    return name if colon and port.isdecimal() else authority.lower()


def refuse_other_sites(request: web.Request, proxies: Collection[str] = ()) -> None:
    """`proxies` are the public names, with any port, under which a proxy shows the page."""
    followed_link = request.method == "GET" and request.headers.get("Sec-Fetch-Dest") == "document"
    foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    if (foreign and not followed_link) or not _is_own_origin(request, proxies):
        raise web.HTTPForbidden(text="requests from other sites are refused")


def _is_own_origin(request: web.Request, proxies: Collection[str]) -> bool:
    if "Origin" not in request.headers:
        return True
    scheme, _, authority = request.headers["Origin"].lower().partition("://")
    schemes = ("https",) if request.secure else ("http", "https")  # a proxy may have ended TLS
    return scheme in schemes and authority in (request.headers.get("Host", "").lower(), *proxies)


def require_json(request: web.Request) -> None:
    """Another site's form cannot send this type, and its script would need CORS permission."""
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="the request must be application/json")


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    response.headers.setdefault("Cache-Control", "no-store")


def guard_loopback(app: web.Application) -> None:
    """Protects a loopback server. A site that uses DNS rebinding still sends its own Host."""
    app.middlewares.insert(0, _refuse_other_hosts)
    app.on_response_prepare.append(add_headers)


@web.middleware
async def _refuse_other_hosts(request: web.Request, handler: Handler) -> web.StreamResponse:
    if host_name(request.headers.get("Host", "")) not in _LOOPBACK_NAMES:
        raise web.HTTPMisdirectedRequest(text="this server answers only to localhost")
    refuse_other_sites(request)
    if request.method not in ("GET", "HEAD"):
        require_json(request)
    return await handler(request)
