"""The site plan's picture. An upload is decoded and written anew, so only its pixels are kept."""

import asyncio
import io
from pathlib import Path

from aiohttp import web
from PIL import Image, ImageOps

from macroblock.containers.output import whole_file
from macroblock.errors import LimitError, MalformedError
from macroblock.web.bodies import read_body
from macroblock.web.watch.access import ADMINS, VIEWERS, Routes
from macroblock.web.watch.request import Call

MOST_BYTES = 16 * 2**20
MOST_PIXELS = 32_000_000
LONGEST_SIDE = 2400

routes = Routes()


def _path(call: Call) -> Path:
    return call.recorder.store.folder / "site-plan.webp"


@routes.add("GET", "/api/plan", VIEWERS)
async def show_plan(call: Call) -> web.Response:
    try:
        picture = await asyncio.to_thread(_path(call).read_bytes)
    except FileNotFoundError:
        return call.site.files.response("blank-plan.svg")
    return web.Response(body=picture, content_type="image/webp")


@routes.add("PUT", "/api/plan", ADMINS)
async def replace_plan(call: Call) -> web.Response:
    with call.site.uploads.one():
        upload = await read_body(call.request, MOST_BYTES)
        await call.site.uploads.run(lambda: _keep(_decoded(upload), _path(call)))
    return web.Response(status=204)


@routes.add("DELETE", "/api/plan", ADMINS)
async def remove_plan(call: Call) -> web.Response:
    await asyncio.to_thread(_path(call).unlink, missing_ok=True)
    return web.Response(status=204)


def _decoded(upload: bytes) -> Image.Image:
    too_large = LimitError(f"the plan must have at most {MOST_PIXELS:,} pixels")
    try:
        picture: Image.Image = Image.open(io.BytesIO(upload), formats=("PNG", "JPEG", "WEBP"))
        picture.draft(None, (LONGEST_SIDE, LONGEST_SIDE))
        if picture.width * picture.height <= MOST_PIXELS:
            ImageOps.exif_transpose(picture, in_place=True)
            if picture.mode == "I;16":
                picture = picture.point(lambda level: level / 256)
            picture = picture.convert("RGBA")
            picture.thumbnail((LONGEST_SIDE, LONGEST_SIDE))
            # A drawing with no background is meant for white paper.
            paper = Image.new("RGB", picture.size, "white")
            paper.paste(picture, mask=picture)
            return paper
    except Image.DecompressionBombError:
        pass
    except (OSError, ValueError, SyntaxError, EOFError):
        raise MalformedError("the plan must be a whole PNG, JPEG or WebP picture") from None
    raise too_large


def _keep(picture: Image.Image, path: Path) -> None:
    with whole_file(path, overwrite=True) as file:
        picture.save(file, "WEBP", quality=90)
