"""Routes for the page's files and the site plan. Its URLs are relative, to suit any proxy."""

import asyncio
import io
from pathlib import Path

from aiohttp import web
from PIL import Image, ImageOps

from macroblock.containers.output import whole_file
from macroblock.errors import LimitError, MalformedError
from macroblock.web.bodies import read_body
from macroblock.web.watch.access import ADMINS, PUBLIC, VIEWERS, Routes
from macroblock.web.watch.request import Call

MAX_PLAN_BYTES = 16 * 2**20
MAX_PLAN_PIXELS = 32_000_000
MAX_PLAN_SIDE = 2400

routes = Routes()


@routes.add("GET", "/", PUBLIC)
async def front(call: Call) -> web.Response:
    """The sign-in page stands in for the page, so that a link into it survives signing in."""
    identity = call.identity()
    is_admitted = identity and identity.role in (VIEWERS or ())
    return call.site.files.response("index.html" if is_admitted else "sign-in.html")


@routes.add("GET", "/static/base.css", PUBLIC)
@routes.add("GET", "/static/app.webmanifest", PUBLIC)
@routes.add("GET", "/static/icon.png", PUBLIC)
@routes.add("GET", "/static/icon.svg", PUBLIC)
@routes.add("GET", "/static/sign-in.css", PUBLIC)
@routes.add("GET", "/static/sign-in.js", PUBLIC)
async def sign_in_file(call: Call) -> web.Response:
    return call.site.files.response(call.request.url.name)


@routes.add("GET", "/static/{name}", VIEWERS)
async def page_file(call: Call) -> web.Response:
    return call.site.files.response(call.name)


def _plan_path(call: Call) -> Path:
    """Raises StorageUnavailableError while the storage is away. It may block."""
    call.recorder.store.volume.check()
    return call.recorder.store.folder / "site-plan.webp"


@routes.add("GET", "/api/plan", VIEWERS)
async def show_plan(call: Call) -> web.Response:
    try:
        picture = await asyncio.to_thread(lambda: _plan_path(call).read_bytes())
    except FileNotFoundError:
        return call.site.files.response("blank-plan.svg")
    return web.Response(body=picture, content_type="image/webp")


@routes.add("PUT", "/api/plan", ADMINS)
async def replace_plan(call: Call) -> web.Response:
    with call.site.uploads.slot():
        upload = await read_body(call.request, MAX_PLAN_BYTES)
        await call.site.uploads.run(lambda: _save_plan(_decode_plan(upload), _plan_path(call)))
    return web.Response(status=204)


@routes.add("DELETE", "/api/plan", ADMINS)
async def remove_plan(call: Call) -> web.Response:
    await asyncio.to_thread(lambda: _plan_path(call).unlink(missing_ok=True))
    return web.Response(status=204)


def _decode_plan(upload: bytes) -> Image.Image:
    """Decodes an upload, so that only its pixels are kept."""
    too_large = LimitError(f"the plan must have at most {MAX_PLAN_PIXELS:,} pixels")
    try:
        picture: Image.Image = Image.open(io.BytesIO(upload), formats=("PNG", "JPEG", "WEBP"))
        picture.draft(None, (MAX_PLAN_SIDE, MAX_PLAN_SIDE))
        if picture.width * picture.height <= MAX_PLAN_PIXELS:
            ImageOps.exif_transpose(picture, in_place=True)
            if picture.mode == "I;16":
                picture = picture.point(lambda level: level / 256)
            picture = picture.convert("RGBA")
            picture.thumbnail((MAX_PLAN_SIDE, MAX_PLAN_SIDE))
            # A drawing with no background is meant for white paper.
            paper = Image.new("RGB", picture.size, "white")
            paper.paste(picture, mask=picture)
            return paper
    except Image.DecompressionBombError:
        pass
    except (OSError, ValueError, SyntaxError, EOFError):
        raise MalformedError("the plan must be a whole PNG, JPEG or WebP picture") from None
    raise too_large


def _save_plan(picture: Image.Image, path: Path) -> None:
    with whole_file(path, overwrite=True) as file:
        picture.save(file, "WEBP", quality=90)
