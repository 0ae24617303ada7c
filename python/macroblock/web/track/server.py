"""The page's routes. All lie under a secret path, which keeps the machine's other users out."""

import asyncio
import os
import secrets
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import numpy as np
from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import ConfigDict, Field

from macroblock.errors import Error, SettingError
from macroblock.tracking.drawing import object_layer
from macroblock.web import guards
from macroblock.web.bodies import Body, read_object
from macroblock.web.files import Files
from macroblock.web.track.project import Project
from macroblock.web.track.store import png

STATIC = Path(__file__).with_name("static")
MAX_CUT_POINTS = 2000

_Integer: TypeAlias = Annotated[int, Field(gt=-(2**31), lt=2**31, description="a whole number")]


class _Object(Body):
    model_config = ConfigDict(extra="ignore")
    number: _Integer


class _Edit(Body):
    """Names an object in a frame. Each action reads the other fields that it needs."""

    model_config = ConfigDict(extra="ignore")
    frame: _Integer
    number: _Integer
    x: _Integer = -1
    y: _Integer = -1
    box: list[Any] = Field([], max_length=4, description="a list of at most 4")
    points: list[Any] = Field(
        [], max_length=MAX_CUT_POINTS, description=f"a list of at most {MAX_CUT_POINTS:,}"
    )


def serve(project: Project, port: int, announce: Callable[[str], None]) -> None:
    """Serves the page until it says that it is finished. Port 0 picks any free port."""
    try:
        listener = socket.create_server((guards.LOOPBACK, port))
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise SettingError(f"port {port} cannot be used: {reason}") from None

    async def run() -> None:
        root, finished = f"/{secrets.token_urlsafe(12)}/", asyncio.Event()
        runner = web.AppRunner(_application(project, root, finished), shutdown_timeout=2)
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            announce(f"http://{guards.LOOPBACK}:{listener.getsockname()[1]}{root}")
            await finished.wait()
        finally:
            await runner.cleanup()

    with listener:
        asyncio.run(run())


def _application(project: Project, root: str, finished: asyncio.Event) -> web.Application:
    files = Files(STATIC)

    async def static(request: web.Request) -> web.Response:
        return files.response(request.match_info.get("name", "index.html"))

    async def state(_: web.Request) -> web.Response:
        return web.json_response(await asyncio.to_thread(project.state))

    async def image(request: web.Request) -> web.Response:
        kind = request.match_info["kind"]
        index = project.check_frame(int(request.match_info["index"]))
        body = await asyncio.to_thread(_image, project, kind, index)
        return web.Response(
            body=body, content_type="image/jpeg" if kind == "frames" else "image/png"
        )

    async def act(request: web.Request) -> web.Response:
        body = await read_object(request)
        if request.match_info["action"] == "finish":
            finished.set()
        else:
            await asyncio.to_thread(_act, project, request.match_info["action"], body)
        return await state(request)

    app = web.Application(middlewares=[_explain_errors])
    guards.guard_loopback(app)
    app.router.add_get(root, static)
    app.router.add_get(root + "{name}", static)
    app.router.add_get(root + "api/state", state)
    app.router.add_get(root + "api/{kind:frames|objects|regions}/{index:[0-9]{1,9}}", image)
    app.router.add_post(root + "api/{action}", act)
    return app


@web.middleware
async def _explain_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except Error as error:
        raise web.HTTPBadRequest(text=str(error)) from None


def _image(project: Project, kind: str, index: int) -> bytes:
    if kind == "frames":
        return project.store.picture(index).read_bytes()
    if kind == "objects":
        return png(object_layer(project.labels(index)))
    editor = project.editor
    if not editor or editor.index != index or not editor.selection:
        return png(np.zeros((1, 1, 3), np.uint8))
    regions = editor.selection.regions.astype("<u4")  # a region's number is in R, G and B
    return png(regions.view(np.uint8).reshape(*regions.shape, 4)[..., :3])


def _act(project: Project, action: str, body: dict[str, Any]) -> None:
    match action:
        case "track":
            project.track(str(body.get("method")))
        case "stop":
            project.stop()
        case "export":
            project.export()
        case "remove":
            project.remove(_Object.of(body).number)
        case "open":
            edit = _Edit.of(body)
            project.open_editor(edit.frame, edit.number)
        case "box" | "toggle" | "cut" | "undo":
            edit = _Edit.of(body)
            with project.editing(edit.frame, edit.number) as editor:
                if action == "box":
                    editor.choose_box(edit.box, project.neighbour(editor.index))
                elif action == "toggle":
                    editor.toggle(edit.x, edit.y)
                elif action == "cut":
                    editor.cut(edit.points)
                else:
                    editor.undo()
        case _:
            raise web.HTTPNotFound
