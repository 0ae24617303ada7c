"""Gives each event its thumbnail from the pictures in memory, before it is announced."""

import threading
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field

from macroblock.recorder.analysis.recent_gops import HISTORY_SECONDS, Gop, GopDecoder, RecentGops
from macroblock.recorder.events import Event, Thumbnail
from macroblock.recorder.footage import stills
from macroblock.recorder.log import log

_MAX_SNAPSHOTS = 64


@dataclass
class _Snapshot:
    """A picture that is decoded only when somebody needs it."""

    gop: Gop
    event: Event
    _lock: threading.Lock = field(default_factory=threading.Lock)
    _thumbnail: Thumbnail | None = None

    def thumbnail(self) -> Thumbnail | None:
        with self._lock:
            if not self._thumbnail and (frame := GopDecoder().frame_at(self.gop, self.event.peak)):
                self._thumbnail = stills.thumbnail_of(frame, self.event.boxes)
            return self._thumbnail


class Thumbnails:
    """Keeps the snapshots of one camera's events until they are saved."""

    def __init__(
        self, gops: RecentGops, pool: Executor, save: Callable[[Event, Thumbnail], None]
    ) -> None:
        self._gops, self._pool, self._save = gops, pool, save
        self._lock = threading.Lock()
        self._snapshots: dict[str, _Snapshot] = {}

    def capture(self, event: Event) -> None:
        """Takes the picture of an event's peak, in place of any earlier one."""
        with self._lock:
            gop = self._gops.holding(event.peak)
            if not gop and event.id not in self._snapshots:
                gop = self._gops.oldest()
            if not gop:
                return
            # The last picture before an outage shows a fault well, but not what set a sensor off.
            if event.kind == "sensor" and event.peak - gop.pictures[-1].time > HISTORY_SECONDS:
                return
            self._snapshots[event.id] = _Snapshot(gop, event)
            if len(self._snapshots) > _MAX_SNAPSHOTS:
                del self._snapshots[next(iter(self._snapshots))]

    def unsaved(self, event_id: str) -> Thumbnail | None:
        """Returns a thumbnail that has not been saved yet. It may have to decode a GOP."""
        snapshot = self._snapshots.get(event_id)
        return snapshot.thumbnail() if snapshot else None

    def save(self, event: Event) -> None:
        """Saves an event's thumbnail in the background, and forgets it if the event has ended."""
        if event.id in self._snapshots:
            self._pool.submit(self._render_and_save, event)

    def _render_and_save(self, event: Event) -> None:
        try:
            if thumbnail := self.unsaved(event.id):
                self._save(event, thumbnail)
        except Exception:
            log.exception("%s: a thumbnail could not be made", event.camera)
        if event.end is not None:
            with self._lock:
                self._snapshots.pop(event.id, None)
