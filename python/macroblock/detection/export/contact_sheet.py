"""A contact sheet: a row of pictures for each event."""

from collections.abc import Callable, Iterable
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
class EventSamples:
    """An event, with some of the frames in which it has objects."""

    event: Event
    detections: list[Detection] = field(default_factory=list)
    """This holds every `stride`-th of those frames."""
    stride: int = 1
    count: int = 0

    def add(self, detection: Detection) -> None:
        if self.event.last_frame < detection.index or not detection.objects:
            return
        if self.count % self.stride == 0:
            self.detections.append(replace(detection, event=None))
            if len(self.detections) > 4 * _COLUMNS:
                self.detections = self.detections[::2]
                self.stride *= 2
        self.count += 1

    def chosen(self) -> list[Detection]:
        """Picks frames spread over the event, with its peak in place of the nearest one."""
        peak = self.event.peak
        detections = self.detections or [peak]
        places = {len(detections) * (2 * n + 1) // (2 * _COLUMNS) for n in range(_COLUMNS)}
        spread = [detections[place] for place in sorted(places)]
        nearest = min(spread, key=lambda detection: abs(detection.time - peak.time))
        return [peak if detection is nearest else detection for detection in spread]


class ContactSheet:
    """Takes every detection, and then the frames. It keeps the MAX_EVENTS longest events."""

    def __init__(self, settings: Settings, describe_time: Callable[[float], str] = clock) -> None:
        self._settings = settings
        self._describe_time = describe_time
        self._rows: list[EventSamples] = []
        self.left_out = 0

    def add(self, detection: Detection) -> None:
        if event := detection.event:
            if not self._rows or self._rows[-1].event is not event:
                self.add_row(EventSamples(event))
            self._rows[-1].add(detection)

    def add_row(self, row: EventSamples) -> None:
        self._trim()
        self._rows.append(row)

    def picture(self, frames: Iterable[Frame]) -> Image.Image:
        """Draws the sheet from all the frames of the video, as far as it needs them."""
        numbered = enumerate(frames)
        frame_number, frame = next(numbered)

        def frame_of(detection: Detection) -> Frame:
            nonlocal frame_number, frame
            while frame_number < detection.index and (following := next(numbered, None)):
                frame_number, frame = following
            return frame

        return self.draw(frame_of)

    def draw(self, frame_of: Callable[[Detection], Frame]) -> Image.Image:
        """Draws the sheet. `frame_of` is asked for the frames in order of index."""
        self._trim()
        wanted = [
            (column, row, replace(detection, event=each.event))
            for row, each in enumerate(self._rows)
            for column, detection in enumerate(each.chosen())
        ]
        tiles = {
            (column, row): self._tile(frame_of(detection), detection)
            for column, row, detection in sorted(wanted, key=lambda place: place[2].index)
        }
        pitch = max((tile.height for tile in tiles.values()), default=0) + _CAPTION + _MARGIN
        size = _COLUMNS * (_TILE + _MARGIN) + _MARGIN, max(len(self._rows), 1) * pitch
        sheet = Image.new("RGB", size, _BACKGROUND)
        font = ImageFont.load_default(16)
        captions = [self._caption(row.event) for row in self._rows]
        for row, caption in enumerate(captions or ["No events"]):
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
            self._describe_time(detection.time),
            _TEXT,
            font,
            stroke_width=2,
            stroke_fill=_BACKGROUND,
        )
        return tile

    def _caption(self, event: Event) -> str:
        names = "".join(filter(str.isprintable, ", ".join(event.labels + event.zones)[:120]))
        times = f"{self._describe_time(event.start)} to {self._describe_time(event.end)}"
        objects = counted(len(event.objects), "object")
        return "      ".join([f"Event {event.id}", times, objects, names])
