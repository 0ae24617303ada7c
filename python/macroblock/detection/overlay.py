"""Draws detections over their frames."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from macroblock.containers.source import Source
from macroblock.detection.results import Detection, MovingObject
from macroblock.detection.settings import Settings
from macroblock.detection.zones import in_pixels
from macroblock.media.frame import Frame, Plane
from macroblock.media.layout import with_chroma
from macroblock.video.reader import Reader
from macroblock.video.reading import MPEG_CODECS, decode, open_video, read_opened

# In YCbCr, and all light enough for black writing.
_COLOURS = (
    (190, 40, 150), (170, 165, 45), (150, 75, 60), (135, 165, 200), (160, 60, 190), (155, 190, 130),
)  # fmt: skip
_ZONE, _IGNORED, _BLACK = (220, 140, 100), (90, 128, 128), (16, 128, 128)
# An arrow shows where an object will be after so many seconds.
_ARROW_SECONDS = 0.3


def frames_as_detected(source: Source, threads: int | None, stream: int) -> Reader[Frame]:
    """As `read`, but MPEG-1/2 stays as it was coded, like its maps."""
    opened, demuxer = open_video(source, stream, threads)
    if demuxer and demuxer.codec in MPEG_CODECS:
        opened.close()
        return decode(source, threads, stream=stream)
    return read_opened(opened, demuxer, threads)


def draw(frame: Frame, detection: Detection, settings: Settings, scale: float = 1) -> Frame:
    """A copy with the zones, the moving blocks tinted, and each object's box, id and velocity.

    `scale` enlarges the lines and the writing, for a picture that will be shrunk.
    """
    frame = with_chroma(frame, "420")
    frame = replace(frame, y=frame.y.copy(), u=frame.u.copy(), v=frame.v.copy())
    line = max(2, 2 * round(scale * frame.height / 500))
    letters = max(11, round(scale * frame.height / 36))
    tinted = detection.blocks.repeat(4, 0).repeat(4, 1)[: frame.u.shape[0], : frame.u.shape[1]]
    for plane, tint in ((frame.u, 70), (frame.v, 90)):
        plane[tinted] = plane[tinted] // 4 * 3 + tint // 4
    outlines = [("", p, _IGNORED) for p in settings.ignore]
    for name, polygon, colour in [*outlines, *((n, p, _ZONE) for n, p in settings.zones.items())]:
        corners = in_pixels(polygon, detection.size)
        _stroke(frame, (*corners, corners[0]), line, colour)
        if name:
            x, y = min(corners, key=sum)
            _label(frame, name, round(x), round(y), letters, colour)
    for found in detection.objects:
        _object(frame, found, line, letters)
    return frame


def _object(frame: Frame, found: MovingObject, line: int, letters: int) -> None:
    (x, y, width, height), colour = found.box, _COLOURS[found.id % len(_COLOURS)]
    for left, top in ((x, y), (x, y + height - line)):
        _paint(frame, np.full((line, width), 255, np.uint8), left, top, colour)
    for left, top in ((x, y), (x + width - line, y)):
        _paint(frame, np.full((height, line), 255, np.uint8), left, top, colour)
    start = complex(x + width / 2, y + height / 2)
    step = complex(*found.velocity) * _ARROW_SECONDS
    if abs(step) >= 4 * line:
        tip, barb = start + step, step / abs(step) * 3 * line
        path = start, tip, tip - barb * (1 + 0.7j), tip, tip - barb * (1 - 0.7j)
        _stroke(frame, tuple((point.real, point.imag) for point in path), line, colour)
    _label(frame, str(found.id), x, y - len(_writing(str(found.id), letters)), letters, colour)


def _label(frame: Frame, text: str, x: int, y: int, letters: int, colour: tuple[int, ...]) -> None:
    writing, x, y = _writing(text, letters), max(x, 0), max(y, 0)
    _paint(frame, np.full_like(writing, 255), x, y, colour)
    _paint(frame, writing, x, y, _BLACK)


@lru_cache(maxsize=256)
def _writing(text: str, letters: int) -> Plane:
    text, font = "".join(filter(str.isprintable, text[:40])), ImageFont.load_default(letters)
    image = Image.new("L", (round(font.getlength(text)) // 2 * 2 + 6, letters // 2 * 2 + 4))
    ImageDraw.Draw(image).text((3, 0), text, 255, font)
    return np.asarray(image)


def _stroke(
    frame: Frame, points: tuple[tuple[float, float], ...], line: int, colour: tuple[int, ...]
) -> None:
    across, down = zip(*points, strict=True)
    left, top = max(int(min(across)) - line, 0), max(int(min(down)) - line, 0)
    right, bottom = (
        min(int(max(across)) + line, frame.width),
        min(int(max(down)) + line, frame.height),
    )
    if left < right and top < bottom:
        image = Image.new("L", (right - left, bottom - top))
        ImageDraw.Draw(image).line([(x - left, y - top) for x, y in points], 255, line)
        _paint(frame, np.asarray(image), left, top, colour)


def _paint(frame: Frame, cover: Plane, x: int, y: int, colour: tuple[int, ...]) -> None:
    """Lays a colour on the frame through a stencil, whose 255 is opaque."""
    x, y = max(x, 0), max(y, 0)
    for plane, value, step in zip(frame.planes, colour, (1, 2, 2), strict=True):
        thinned = cover[::step, ::step]
        place = plane[y // step :, x // step :][: thinned.shape[0], : thinned.shape[1]]
        thinned = thinned[: place.shape[0], : place.shape[1]]
        covered = thinned != 0
        share = thinned[covered].astype(np.uint16)
        place[covered] = (place[covered] * (255 - share) + value * share) // 255
