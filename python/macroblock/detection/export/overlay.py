"""Draws detections over their frames."""

from dataclasses import replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from macroblock.containers.source import Source
from macroblock.containers.video_track import VideoTrack
from macroblock.detection.results import Detection, MovingObject, Sighting
from macroblock.detection.settings import Settings
from macroblock.detection.zones import in_pixels
from macroblock.media.frame import Frame, Plane
from macroblock.media.layout import with_chroma
from macroblock.video.reader import Reader
from macroblock.video.reading import coded_frames, read_track, select_span

_Colour: TypeAlias = tuple[int, int, int]

# These colours are YCbCr, and all are light enough for black text.
_COLOURS = (
    (190, 40, 150), (170, 165, 45), (150, 75, 60), (135, 165, 200), (160, 60, 190), (155, 190, 130),
)  # fmt: skip
_ZONE, _IGNORED, _BLACK = (220, 140, 100), (90, 128, 128), (16, 128, 128)
# An arrow shows where an object will be after this many seconds.
_ARROW_SECONDS = 0.3


def frames_as_detected(
    source: Source, threads: int | None, stream: int, start: float | None = None
) -> Reader[Frame]:
    """As `read`, but frames that have the stream's own maps stay as they were coded, like those."""
    track = VideoTrack(source, stream, threads)
    select_span(track, start, None)
    if track.codec.maps_stand_alone:
        return Reader(track, coded_frames(track, track.chunks()))
    return read_track(track)


def draw(frame: Frame, detection: Detection, settings: Settings, scale: float = 1) -> Frame:
    """Returns a copy that shows the zones, the moving blocks, and each object's box and velocity.

    `scale` enlarges the lines and the text, for a picture that will be shrunk.
    """
    frame = with_chroma(frame, "420")
    frame = replace(frame, y=frame.y.copy(), u=frame.u.copy(), v=frame.v.copy())
    thickness = max(2, 2 * round(scale * frame.height / 500))
    font_size = max(11, round(scale * frame.height / 36))
    tinted = detection.blocks.repeat(4, 0).repeat(4, 1)[: frame.u.shape[0], : frame.u.shape[1]]
    for plane, tint in ((frame.u, 70), (frame.v, 90)):
        plane[tinted] = plane[tinted] // 4 * 3 + tint // 4
    outlines = [("", p, _IGNORED) for p in settings.ignore]
    outlines += [(name, polygon, _ZONE) for name, polygon in settings.zones.items()]
    for name, polygon, colour in outlines:
        corners = in_pixels(polygon, detection.size)
        _draw_line(frame, (*corners, corners[0]), thickness, colour)
        if name:
            x, y = min(corners, key=sum)
            _draw_label(frame, name, round(x), round(y), font_size, colour)
    for moving in detection.objects:
        sighting = detection.event.objects.get(moving.id) if detection.event else None
        _draw_object(frame, moving, sighting, thickness, font_size)
    return frame


def _draw_object(
    frame: Frame, moving: MovingObject, sighting: Sighting | None, thickness: int, font_size: int
) -> None:
    x, y, width, height = moving.box
    colour = _COLOURS[moving.id % len(_COLOURS)]
    for left, top in ((x, y), (x, y + height - thickness)):
        _paint(frame, np.full((thickness, width), 255, np.uint8), left, top, colour)
    for left, top in ((x, y), (x + width - thickness, y)):
        _paint(frame, np.full((height, thickness), 255, np.uint8), left, top, colour)
    # Points are complex numbers here, so that a multiplication turns the arrow's barbs.
    start = complex(x + width / 2, y + height / 2)
    step = complex(*moving.velocity) * _ARROW_SECONDS
    if abs(step) >= 4 * thickness:
        tip, barb = start + step, step / abs(step) * 3 * thickness
        path = start, tip, tip - barb * (1 + 0.7j), tip, tip - barb * (1 - 0.7j)
        _draw_line(frame, tuple((point.real, point.imag) for point in path), thickness, colour)
    caption = str(moving.id)
    if sighting and sighting.label:
        caption += f" {sighting.class_name} {sighting.confidence:.0%}"
    _draw_label(frame, caption, x, y - len(_render_text(caption, font_size)), font_size, colour)


def _draw_label(frame: Frame, text: str, x: int, y: int, font_size: int, colour: _Colour) -> None:
    stencil = _render_text(text, font_size)
    _paint(frame, np.full_like(stencil, 255), x, y, colour)
    _paint(frame, stencil, x, y, _BLACK)


@lru_cache(maxsize=256)
def _render_text(text: str, font_size: int) -> Plane:
    text = "".join(filter(str.isprintable, text[:40]))
    font = ImageFont.load_default(font_size)
    image = Image.new("L", (round(font.getlength(text)) // 2 * 2 + 6, font_size // 2 * 2 + 4))
    ImageDraw.Draw(image).text((3, 0), text, 255, font)
    return np.asarray(image)


def _draw_line(
    frame: Frame, points: tuple[tuple[float, float], ...], thickness: int, colour: _Colour
) -> None:
    xs, ys = zip(*points, strict=True)
    left, top = max(int(min(xs)) - thickness, 0), max(int(min(ys)) - thickness, 0)
    right = min(int(max(xs)) + thickness, frame.width)
    bottom = min(int(max(ys)) + thickness, frame.height)
    if left < right and top < bottom:
        image = Image.new("L", (right - left, bottom - top))
        ImageDraw.Draw(image).line([(x - left, y - top) for x, y in points], 255, thickness)
        _paint(frame, np.asarray(image), left, top, colour)


def _paint(frame: Frame, stencil: Plane, x: int, y: int, colour: _Colour) -> None:
    """Lays a colour on the frame through a stencil, whose 255 is opaque."""
    x, y = max(x, 0), max(y, 0)
    for plane, value, step in zip(frame.planes, colour, (1, 2, 2), strict=True):
        alpha = stencil[::step, ::step]
        place = plane[y // step :, x // step :][: alpha.shape[0], : alpha.shape[1]]
        alpha = alpha[: place.shape[0], : place.shape[1]]
        covered = alpha != 0
        share = alpha[covered].astype(np.uint16)
        place[covered] = (place[covered] * (255 - share) + value * share) // 255
