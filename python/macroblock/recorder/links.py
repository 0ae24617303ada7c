"""Signed, expiring addresses of an event's snapshot and clip, which need no sign-in."""

import hmac
import secrets
import time
from typing import Any
from urllib.parse import urlencode

from macroblock.containers.output import write_private
from macroblock.recorder.config.settings import WebSettings
from macroblock.recorder.events import Event
from macroblock.recorder.log import log
from macroblock.recorder.storage.volume import Volume

FILE_NAME = "link-key"
_KEY_BYTES = 32
_SIGNATURE_BYTES = 16


class EventLinks:
    """A link's expiry follows from its event's start, so no viewer can get a fresh one later."""

    def __init__(self, settings: WebSettings, volume: Volume) -> None:
        self._settings = settings
        self._key = _load_key(volume)
        self.server_url: str | None = None
        """The server sets this when it listens. `web.public_url` overrides it."""

    @property
    def base_url(self) -> str | None:
        url = self._settings.public_url or self.server_url
        return url and url.rstrip("/") + "/"

    def describe(self, event: Event) -> dict[str, Any]:
        """Returns an event's JSON with its links, which are null once they have expired."""
        urls = {
            "snapshot_url": self.url(event, "snapshot.jpg"),
            "clip_url": self.url(event, "clip.mp4"),
        }
        return event.as_json() | urls

    def url(self, event: Event, file: str) -> str | None:
        expires = int(event.start + self._settings.link_lifetime)
        if not self.base_url or not event.camera or expires < time.time():
            return None
        query = urlencode(
            {"expires": expires, "signature": self._sign(event.id, file, str(expires))}
        )
        return f"{self.base_url}links/{event.id}/{file}?{query}"

    def is_valid(self, event_id: str, file: str, expires: str, signature: str) -> bool:
        expected = self._sign(event_id, file, expires).encode()
        is_ours = hmac.compare_digest(expected, signature.encode(errors="replace"))
        return is_ours and time.time() <= int(expires)

    def _sign(self, *parts: str) -> str:
        message = "\n".join(parts).encode(errors="replace")
        return hmac.digest(self._key, message, "sha256")[:_SIGNATURE_BYTES].hex()


def _load_key(volume: Volume) -> bytes:
    """Reads the key, or makes it. Without storage, it lasts only as long as the process."""
    path, key = volume.folder / FILE_NAME, secrets.token_bytes(_KEY_BYTES)
    try:
        volume.check()
        if path.exists() and len(stored := path.read_bytes()) == _KEY_BYTES:
            return stored
        write_private(path, key)
    except OSError as error:
        log.warning("links to events will not outlive this run: %s", error)
    return key
