"""The page's files. Its addresses are all relative, so a proxy may put it under any path."""

from aiohttp import web

from macroblock.web.watch.access import PUBLIC, VIEWERS, Routes
from macroblock.web.watch.request import Call

routes = Routes()


@routes.add("GET", "/", PUBLIC)
async def front(call: Call) -> web.Response:
    """The sign-in page stands in for the page, so that a link into it survives signing in."""
    identity = call.identity()
    is_admitted = identity and identity.role in (VIEWERS or ())
    return call.site.files.response("index.html" if is_admitted else "sign-in.html")


@routes.add("GET", "/static/base.css", PUBLIC)
@routes.add("GET", "/static/icon.svg", PUBLIC)
@routes.add("GET", "/static/sign-in.css", PUBLIC)
@routes.add("GET", "/static/sign-in.js", PUBLIC)
async def sign_in_file(call: Call) -> web.Response:
    return call.site.files.response(call.request.url.name)


@routes.add("GET", "/static/{name}", VIEWERS)
async def page_file(call: Call) -> web.Response:
    return call.site.files.response(call.name)
