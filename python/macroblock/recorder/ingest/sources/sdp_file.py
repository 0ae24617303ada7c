"""RTP sessions that an SDP file describes."""

import io
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from macroblock.errors import UnsupportedError
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.ingest.sources import network
from macroblock.recorder.ingest.sources.base import OpenSource
from macroblock.recorder.media import Arrival
from macroblock.rtp.blocking import receive
from macroblock.rtp.payloads.base import USUAL_PERIOD
from macroblock.rtp.session import description as sdp


def is_description(path: str) -> bool:
    return re.match(r"\s*(SDP:\s*)?v=0\s", _text(path, 64)) is not None


@contextmanager
def open_session(path: str, settings: CameraSettings) -> Iterator[OpenSource]:
    """Our receiver repairs loss. FFmpeg's takes over where there is sound, or another codec."""
    try:
        description = sdp.Description.read(path)
    except UnsupportedError:
        description = None
    text = _text(path, sdp.MAX_BYTES)
    if description is None or (settings.audio and re.search(r"^m=audio", text, re.MULTILINE)):
        options = {"protocol_whitelist": "rtp,udp", **network.UDP_OPTIONS}
        with network.opened(io.BytesIO(text.encode()), "sdp", options, settings) as signal:
            yield signal
        return
    with receive(description, timeout=settings.timeout) as pictures:
        items = (Arrival(picture, time.time()) for picture in pictures)
        fps = settings.fps or description.fps
        yield OpenSource(items, description.codec, 1 / fps if fps else USUAL_PERIOD)


def _text(path: str, most: int) -> str:
    """Empty for what is no regular file, since reading a pipe would take its bytes."""
    try:
        if not Path(path).is_file():
            return ""
        with Path(path).open("rb") as file:
            data = file.read(most)
    except OSError:
        return ""
    is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    return data.decode("utf-16" if is_wide else "utf-8-sig", "replace")
