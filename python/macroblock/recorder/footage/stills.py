"""Single frames of the footage, and JPEG pictures of frames."""

import io
import math
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing

import av
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter
from PIL import Image, ImageDraw

from macroblock.errors import SettingError
from macroblock.media.conversion import same_matrix
from macroblock.media.frame import BT709, Frame
from macroblock.media.scaler import planes_of
from macroblock.recorder.events import Box, Event, Thumbnail
from macroblock.recorder.footage import reader
from macroblock.recorder.footage.reader import GAP, PRECISION, MiniGop
from macroblock.recorder.media import decode_pictures
from macroblock.recorder.storage.store import Store

THUMBNAIL_WIDTH = 480
CROP_SIZE = 320, 240
_CROP_MARGIN = 1.4
_MIN_CROP_WIDTH = 128
_QUALITY, _FULL_SIZE_QUALITY = 78, 90
_BOX_COLOUR = 255, 200, 40


class _Scaler(threading.local):
    def __init__(self) -> None:
        self.reformatter = VideoReformatter()


_scaler = _Scaler()


def still_at(store: Store, camera: str, time: float) -> Frame | None:
    """Returns the frame on show at a UTC time, or the nearest one within a second."""
    start = reader.decoding_start(store.segments(camera, time - GAP, time + GAP), time)
    segments = reader.starting_at(store.segments(camera, start - GAP, time + GAP), start)
    shown = None
    with closing(reader.read(segments, start)) as groups:
        for frame in _frames(groups):
            if frame.time > time + PRECISION:
                return shown or (frame if frame.time <= time + GAP else None)
            shown = frame
    return shown


def key_still_at(store: Store, camera: str, time: float) -> Frame | None:
    """Returns the last key picture before a UTC time. It is quick, since it decodes just one."""
    segments = store.segments(camera, time - GAP, time + GAP)
    with closing(reader.read(reader.starting_at(segments, time), time)) as groups:
        first = next(groups, None)
    if not first:
        return None
    if reader.begins_refresh(first.segment.codec, first.pictures[0]):
        return still_at(store, camera, first.start)
    return next(decode_pictures(first.segment.codec, first.pictures[:1]), None)


def thumbnail(store: Store, event: Event, *, crop: bool = False) -> bytes | None:
    """Returns a JPEG of the event's peak, or of its subject, or None if that was not recorded."""
    kept = store.thumbnail(event.id)
    if kept and (kept.crop or not (crop and event.boxes)):
        return kept.jpeg(crop=crop)
    if not (frame := still_at(store, event.camera, event.peak)):
        return kept.whole if kept else None
    made = thumbnail_of(frame, event.boxes)
    # Otherwise the peak may move, or its frame may have yet to reach the disk.
    if event.end is not None and event.peak - frame.time <= max(frame.duration, 0.1):
        store.keep_thumbnail(event.id, made)
    return made.jpeg(crop=crop)


def thumbnail_of(frame: Frame, boxes: list[Box]) -> Thumbnail:
    """The first box is the subject's."""
    return Thumbnail(jpeg(frame, THUMBNAIL_WIDTH, boxes), _crop(frame, boxes[0]) if boxes else None)


def _crop(frame: Frame, box: Box) -> bytes:
    """Encodes a box and its surroundings at CROP_SIZE."""
    left, top, width, height = box
    full_width = frame.width * frame.sample_aspect[0] / frame.sample_aspect[1]
    shape = CROP_SIZE[0] / CROP_SIZE[1]
    wanted = _CROP_MARGIN * max(width * full_width, height * frame.height * shape)
    span = min(max(wanted, _MIN_CROP_WIDTH), full_width, frame.height * shape)
    # A large subject is scaled down with the whole picture, which is quicker than afterwards.
    scale = min(CROP_SIZE[0] / span, 1)
    image = _image(frame, math.ceil(full_width * scale), math.ceil(frame.height * scale))
    x0, x1 = _centred((left + width / 2) * image.width, span * scale, image.width)
    y0, y1 = _centred((top + height / 2) * image.height, span * scale / shape, image.height)
    crop = image.resize(CROP_SIZE, Image.Resampling.BICUBIC, (x0, y0, x1, y1))
    file = io.BytesIO()
    crop.save(file, "JPEG", quality=_QUALITY)
    return file.getvalue()


def _centred(centre: float, length: float, limit: int) -> tuple[float, float]:
    """Returns the ends of a length about a centre, moved to lie between 0 and a limit."""
    start = max(min(centre - length / 2, limit - length), 0)
    return start, min(start + length, limit)


def jpeg(frame: Frame, width: int | None = None, boxes: Iterable[Sequence[float]] = ()) -> bytes:
    """Encodes a frame with square pixels, at most `width` wide, and draws the boxes on it."""
    if width is not None and not (isinstance(width, int) and width > 0):
        raise SettingError(f"width is {width!r}; it must be a whole number above 0")
    full_width = max(1, round(frame.width * frame.sample_aspect[0] / frame.sample_aspect[1]))
    width = min(width or full_width, full_width)
    image = _image(frame, width, max(1, round(frame.height * width / full_width)))
    for left, top, box_width, box_height in boxes:
        x, y = left * image.width, top * image.height
        corners = x, y, x + max(box_width, 0) * image.width, y + max(box_height, 0) * image.height
        ImageDraw.Draw(image).rectangle(corners, None, _BOX_COLOUR, max(2, width // 320))
    file = io.BytesIO()
    image.save(file, "JPEG", quality=_FULL_SIZE_QUALITY if width == full_width else _QUALITY)
    return file.getvalue()


def _image(frame: Frame, width: int, height: int) -> Image.Image:
    """Scales and converts with FFmpeg, which is faster than the bit-exact `Frame.to_rgb`."""
    picture = av.VideoFrame(frame.width, frame.height, f"yuv{frame.chroma}p")
    for target, plane in zip(planes_of(picture), frame.planes, strict=True):
        target[:] = plane
    matrix = Colorspace.ITU709 if same_matrix(frame.matrix, BT709[2]) else Colorspace.ITU601
    rgb = _scaler.reformatter.reformat(
        picture, width, height, "rgba", matrix, matrix, Interpolation.BILINEAR,
        ColorRange.MPEG, ColorRange.JPEG, threads=1,
    ).planes[0]  # fmt: skip
    return Image.frombytes("RGB", (width, height), rgb, "raw", "RGBX", rgb.line_size)  # type: ignore[arg-type]


def _frames(groups: Iterable[MiniGop]) -> Iterator[Frame]:
    decoder = reader.Decoder()
    for group in groups:
        yield from decoder.decode(group)
    yield from decoder.flush()
