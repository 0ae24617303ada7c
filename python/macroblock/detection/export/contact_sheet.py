"""A contact sheet: a row of pictures for each event."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from PIL import Image, ImageDraw, ImageFont

from macroblock.detection.export.overlay import draw
from macroblock.detection.results import Detection, Event
from macroblock.detection.settings import Settings
from macroblock.media.frame import Frame
from macroblock.media.timing import clock
from macroblock.video.reader import counted

MAX_EVENTS = 50
_COLUMNS, _TILE, _MARGIN, _CAPTION = 4, 384, 8, 28
_BACKGROUND, _TEXT = "#16181d", "#e8eaee"


@dataclass
class _Row:
    event: Event
    samples: list[Detection] = field(default_factory=list)
    """Every `stride`-th of its frames with an object."""
    stride: int = 1
    count: int = 0

    def add(self, detection: Detection) -> None:
        if self.count % self.stride == 0:
            self.samples.append(replace(detection, event=None))
            if len(self.samples) > 4 * _COLUMNS:
                self.samples = self.samples[::2]
                self.stride *= 2
        self.count += 1

    def chosen(self) -> list[Detection]:
        """Picks frames spread over the event, with its peak in place of the nearest one."""
        places = {len(self.samples) * (2 * n + 1) // (2 * _COLUMNS) for n in range(_COLUMNS)}
        spread = [self.samples[place] for place in sorted(places)]
        peak = self.event.peak
        nearest = min(spread, key=lambda detection: abs(detection.index - peak.index))
        return [peak if detection is nearest else detection for detection in spread]


class ContactSheet:
    """Takes every detection, and then the frames. It keeps the MAX_EVENTS longest events."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._rows: list[_Row] = []
        self.left_out = 0

    def add(self, detection: Detection) -> None:
        event = detection.event
        if event is None or event.last_frame < detection.index or not detection.objects:
            return
        if not self._rows or self._rows[-1].event is not event:
            self._trim()
            self._rows.append(_Row(event))
        self._rows[-1].add(detection)

    def picture(self, frames: Iterable[Frame]) -> Image.Image:
        self._trim()
        wanted = {
            detection.index: (column, row, detection)
            for row, each in enumerate(self._rows)
            for column, detection in enumerate(each.chosen())
        }
        tiles = {}
        for index, frame in zip(range(max(wanted, default=-1) + 1), frames, strict=False):
            if index in wanted:
                column, row, detection = wanted[index]
                tiles[column, row] = self._tile(frame, detection)
        pitch = max((tile.height for tile in tiles.values()), default=0) + _CAPTION + _MARGIN
        size = _COLUMNS * (_TILE + _MARGIN) + _MARGIN, max(len(self._rows), 1) * pitch
        sheet = Image.new("RGB", size, _BACKGROUND)
        font = ImageFont.load_default(16)
        for row, caption in enumerate([_caption(row.event) for row in self._rows] or ["No events"]):
            ImageDraw.Draw(sheet).text((_MARGIN, row * pitch + 6), caption, _TEXT, font)
        for (column, row), tile in tiles.items():
            sheet.paste(tile, (_MARGIN + column * (_TILE + _MARGIN), row * pitch + _CAPTION))
        return sheet

    def _trim(self) -> None:
        if len(self._rows) > MAX_EVENTS:
            self._rows.remove(min(self._rows, key=lambda row: row.event.duration))
            self.left_out += 1

    def _tile(self, frame: Frame, detection: Detection) -> Image.Image:
        width = frame.width * frame.sample_aspect[0] / frame.sample_aspect[1]
        shrink = _TILE / max(width, frame.height)
        size = max(round(width * shrink), 1), max(round(frame.height * shrink), 1)
        drawn = draw(frame, detection, self._settings, scale=1.6)
        tile = Image.fromarray(drawn.to_rgb()).resize(size, Image.Resampling.LANCZOS)
        font = ImageFont.load_default(13)
        ImageDraw.Draw(tile).text(
            (5, size[1] - 18),
            clock(detection.time),
            _TEXT,
            font,
            stroke_width=2,
            stroke_fill=_BACKGROUND,
        )
        return tile


def _caption(event: Event) -> str:
    zones = "".join(filter(str.isprintable, ", ".join(event.zones)[:120]))
    times = f"{clock(event.start)} to {clock(event.end)}"
    return "      ".join([f"Event {event.id}", times, counted(len(event.objects), "object"), zones])
