"""Writes one HTML page, with no other files, on which zones are drawn over a video's frame."""

import base64
import hashlib
import io
import json
from importlib.resources import files

from PIL import Image

from macroblock.detection.settings import Settings
from macroblock.detection.zones import Polygon, in_pixels
from macroblock.media.frame import Frame

_MAX_WIDTH = 1920


def zone_page(frame: Frame, settings: Settings) -> bytes:
    """The page starts with the settings' zones and masks, and gives them as `detect`'s options."""

    def corners(polygon: Polygon) -> list[tuple[float, float]]:
        pixels = in_pixels(polygon, (frame.width, frame.height))
        return [(x / frame.width, y / frame.height) for x, y in pixels]

    shapes = [{"name": name, "corners": corners(each)} for name, each in settings.zones.items()]
    masks = [{"name": None, "corners": corners(each)} for each in settings.ignore]
    # Without a "<", no zone's name can end the element.
    data = json.dumps(shapes + masks).replace("<", "\\u003c")
    static = files(__package__) / "static"
    page, script = ((static / name).read_text("utf-8") for name in ("zones.html", "zones.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    parts = {"digest": digest, "jpeg": _jpeg(frame), "script": script, "shapes": data}
    for name, text in parts.items():  # The user's own text goes in last, and so stays as it is.
        page = page.replace(f"{{{name}}}", text)
    return page.encode()


def _jpeg(frame: Frame) -> str:
    """Returns the frame with square pixels, in base64."""
    width = frame.width * frame.sample_aspect[0] / frame.sample_aspect[1]
    scale = min(_MAX_WIDTH / width, 1)
    size = max(round(scale * width), 1), max(round(scale * frame.height), 1)
    file = io.BytesIO()
    Image.fromarray(frame.to_rgb()).resize(size).save(file, "JPEG", quality=88)
    return base64.b64encode(file.getvalue()).decode()
