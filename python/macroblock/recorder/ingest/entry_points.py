"""Makes places to start in an H.264 or H.265 stream that has no key pictures.

Segments, clips and viewers all begin at key pictures. Some cameras refresh the picture a strip at a
time and never mark one. A recovery point message tells a decoder to start anyway, and the picture
is whole once the refresh has passed over it.
"""

from dataclasses import replace

from macroblock.codecs import nal
from macroblock.codecs.table import CODECS
from macroblock.media.picture import Picture

FIRST_WAIT = 15.0
"""Smart codecs send a key picture every 12 seconds or so, and that is worth waiting for."""
INTERVAL = 10.0
MAX_GOP_SECONDS = 600.0


class EntryPoints:
    """Leaves a GOP alone until it lasts ten minutes, or has more than `max_gop_bytes`."""

    def __init__(self, codec: str, parameter_sets: tuple[bytes, ...], max_gop_bytes: float) -> None:
        self._syntax = CODECS[codec].nal_syntax
        self._headers = CODECS[codec].headers(parameter_sets)
        self._max_gop_bytes = max_gop_bytes
        self._due: float | None = None
        self._gop_bytes = 0
        self._last_key: Picture | None = None
        self.is_making_them = False

    def mark(self, picture: Picture, now: float) -> Picture:
        """Returns the picture, as a key picture if one is overdue. `now` is in seconds."""
        if not self._syntax:
            return picture
        if picture.key:
            self._due = now + MAX_GOP_SECONDS
            self._gop_bytes = 0
            self._last_key = picture
            self.is_making_them = False
            return picture
        if self._due is None:
            self._due = now + FIRST_WAIT
        if not self._last_key:
            self._headers.completed(picture.data)  # This learns the headers that it may carry.
        self._gop_bytes += len(picture.data)
        if now < self._due and self._gop_bytes <= self._max_gop_bytes:
            return picture
        if self._last_key:
            self._headers.completed(self._last_key.data)
            self._last_key = None
        if not self._headers.parameter_sets:
            return picture
        self._due = now + INTERVAL
        self._gop_bytes = 0
        self.is_making_them = True
        units = nal.nal_units(picture.data)
        data = self._syntax.as_recovery_point(units, self._headers.parameter_sets)
        return replace(picture, data=data, key=True)
