"""Serves a page's files from a table, so that no name in a request reaches the disk."""

from pathlib import Path

from aiohttp import web

_SHARED = Path(__file__).with_name("static")
# The types are stated here, because a system's own table may call a script plain text.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".png": "image/png",
    ".webmanifest": "application/manifest+json",
}


class Files:
    """Serves the files in `folder`, and those that all pages share."""

    def __init__(self, folder: Path) -> None:
        paths = (*_SHARED.iterdir(), *folder.iterdir())
        self._paths = {path.name: path for path in paths if path.suffix in _TYPES}

    def response(self, name: str) -> web.Response:
        if not (path := self._paths.get(name)):
            raise web.HTTPNotFound(text="there is no such file")
        charset = None if path.suffix == ".png" else "utf-8"
        return web.Response(
            body=path.read_bytes(), content_type=_TYPES[path.suffix], charset=charset
        )
