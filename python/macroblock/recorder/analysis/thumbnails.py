"""Gives each event its thumbnail from the pictures in memory, before it is announced."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field

from macroblock.media.picture import Picture
from macroblock.recorder.events import Box, Event
from macroblock.recorder.footage import stills
from macroblock.recorder.log import log
from macroblock.recorder.media import GopCache, TimedPacket, decode_pictures

# Detection may name a picture this many seconds after it arrived.
_HISTORY_SECONDS = 8.0
_MAX_HISTORY_BYTES = 32 << 20
_MAX_SNAPSHOTS = 64


@dataclass
class _Snapshot:
    """A picture that is decoded only when somebody needs it."""

    codec: str
    gop: list[Picture]
    time: float
    boxes: list[Box]
    _lock: threading.Lock = field(default_factory=threading.Lock)
    _jpeg: bytes | None = None

    def jpeg(self) -> bytes | None:
        with self._lock:
            if self._jpeg is None:
                shown = None
                for frame in decode_pictures(self.codec, list(self.gop)):
                    if shown and frame.time > self.time + 0.001:
                        break
                    shown = frame
                if shown:
                    self._jpeg = stills.jpeg(shown, stills.THUMBNAIL_WIDTH, self.boxes)
            return self._jpeg


class Thumbnails:
    """Keeps one camera's recent GOPs, and the snapshots of its events until they are saved."""

    def __init__(self, pool: Executor, save: Callable[[Event, bytes], None]) -> None:
        self._pool, self._save = pool, save
        self._lock = threading.Lock()
        self._current = GopCache()
        self._gops: deque[tuple[str, list[Picture]]] = deque()
        self._snapshots: dict[str, _Snapshot] = {}

    def add(self, packet: TimedPacket) -> None:
        """Takes each picture of the stream that is analysed."""
        self._current.add(packet.picture)
        if not (packet.picture.key and self._current.pictures):
            return
        with self._lock:
            self._gops.append((packet.format.codec, self._current.pictures))
            size = sum(len(picture.data) for _, gop in self._gops for picture in gop)
            while len(self._gops) > 1:
                age = packet.picture.time - self._gops[1][1][0].time
                if 0 <= age < _HISTORY_SECONDS and size <= _MAX_HISTORY_BYTES:
                    break
                size -= sum(len(picture.data) for picture in self._gops.popleft()[1])

    def capture(self, event: Event) -> None:
        """Takes the picture of an event's peak, in place of any earlier one."""
        with self._lock:
            gops = [(codec, gop) for codec, gop in self._gops if gop[0].time <= event.peak]
            if not gops and event.id not in self._snapshots:
                gops = list(self._gops)[:1]
            if not gops:
                return
            codec, gop = gops[-1]
            # The last picture before an outage shows a fault well, but not what set a sensor off.
            if event.kind == "sensor" and event.peak - gop[-1].time > _HISTORY_SECONDS:
                return
            self._snapshots[event.id] = _Snapshot(codec, gop, event.peak, event.boxes)
            if len(self._snapshots) > _MAX_SNAPSHOTS:
                del self._snapshots[next(iter(self._snapshots))]

    def jpeg(self, event_id: str) -> bytes | None:
        """Returns a thumbnail that has not been saved yet. It may have to decode a GOP."""
        snapshot = self._snapshots.get(event_id)
        return snapshot.jpeg() if snapshot else None

    def save(self, event: Event) -> None:
        """Saves an event's thumbnail in the background, and forgets it if the event has ended."""
        if event.id in self._snapshots:
            self._pool.submit(self._render_and_save, event)

    def _render_and_save(self, event: Event) -> None:
        try:
            if jpeg := self.jpeg(event.id):
                self._save(event, jpeg)
        except Exception:
            log.exception("%s: a thumbnail could not be made", event.camera)
        if event.end is not None:
            with self._lock:
                self._snapshots.pop(event.id, None)
