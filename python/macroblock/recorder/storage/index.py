"""The SQLite index of segments and events."""

import json
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from macroblock.errors import FileError
from macroblock.recorder.events import Event
from macroblock.recorder.storage.segment import Segment, path_for

NAME = "index.sqlite"
VERSION = 1
MAX_EVENTS = 100_000
_MAX_THUMBNAILS = 2000
_APPLICATION = int.from_bytes(b"mblk")
_SCHEMA = f"""
BEGIN;
CREATE TABLE segments (
    camera TEXT NOT NULL, start REAL NOT NULL, end REAL NOT NULL, size INTEGER NOT NULL,
    codec TEXT NOT NULL, width INTEGER NOT NULL, height INTEGER NOT NULL, audio TEXT,
    is_open INTEGER NOT NULL, PRIMARY KEY (camera, start)
) WITHOUT ROWID;
CREATE INDEX segments_by_camera ON segments (camera, end);
CREATE INDEX segments_by_age ON segments (is_open, end);
CREATE TABLE events (
    id TEXT PRIMARY KEY, camera TEXT NOT NULL, kind TEXT NOT NULL, start REAL NOT NULL,
    end REAL NOT NULL, is_open INTEGER NOT NULL, details TEXT NOT NULL
);
CREATE INDEX events_by_start ON events (start);
CREATE INDEX events_by_camera ON events (camera, end);
CREATE INDEX events_by_age ON events (is_open, end);
CREATE TABLE thumbnails (
    event TEXT NOT NULL UNIQUE REFERENCES events ON DELETE CASCADE, jpeg BLOB NOT NULL
);
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {VERSION};
COMMIT;
"""
_DETAILS = ("peak", "label", "zones", "objects", "boxes")


class DamagedIndexError(FileError):
    pass


class Index:
    """Any thread may use it. An open event's `end` column says how long it is known to last."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.RLock()
        self._database = sqlite3.connect(folder / NAME, check_same_thread=False)
        try:
            self._prepare()
        except BaseException:
            self._database.close()
            raise

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def put_segments(self, segments: Iterable[Segment]) -> None:
        rows = (
            (s.camera, s.start, s.end, s.size, s.codec, s.width, s.height, s.audio, s.is_open)
            for s in segments
        )
        with self._change() as database:
            database.executemany("REPLACE INTO segments VALUES (?,?,?,?,?,?,?,?,?)", rows)

    def forget_segments(self, camera: str, starts: Iterable[float]) -> None:
        with self._change() as database:
            rows = ((camera, start) for start in starts)
            database.executemany("DELETE FROM segments WHERE camera = ? AND start = ?", rows)

    def closed_segments(self, camera: str, start: float, end: float) -> list[Segment]:
        where = "camera = ? AND end > ? AND +start < ? AND NOT is_open"
        return self._segments(where, camera, start, end)

    def oldest_segment(self) -> Segment | None:
        return next(iter(self._segments("is_open = 0 ORDER BY end LIMIT 1")), None)

    def starts(self, camera: str) -> dict[float, bool]:
        """Maps the start of each of a camera's segments to whether it is open."""
        return dict(self._rows("SELECT start, is_open FROM segments WHERE camera = ?", camera))

    def bytes_by_camera(self) -> dict[str, int]:
        return dict(self._rows("SELECT camera, sum(size) FROM segments GROUP BY camera"))

    def put_events(self, events: Iterable[Event], now: float = 0.0) -> None:
        """An event never gets shorter by being put again, once it has ended."""
        rows = (
            (
                *(event.id, event.camera, event.kind, event.start),
                max(now, event.start) if event.end is None else event.end,
                event.end is None,
                json.dumps({name: getattr(event, name) for name in _DETAILS}),
            )
            for event in events
        )
        with self._change() as database:
            database.executemany(
                """INSERT INTO events VALUES (?,?,?,?,?,?,?) ON CONFLICT (id) DO UPDATE
                SET end = excluded.end, is_open = excluded.is_open, details = excluded.details
                WHERE is_open OR (NOT excluded.is_open AND excluded.end > end)""",
                rows,
            )

    def prolong_open_events(self, now: float) -> None:
        with self._change() as database:
            database.execute("UPDATE events SET end = max(start, ?) WHERE is_open = 1", (now,))

    def end_open_events(self) -> None:
        with self._change() as database:
            database.execute("UPDATE events SET is_open = 0 WHERE is_open = 1")

    def forget_events(self, before: float, camera: str | None = None) -> None:
        which = "is_open = 0" if camera is None else "camera = :camera AND NOT is_open"
        with self._change() as database:
            values = {"before": before, "camera": camera}
            database.execute(f"DELETE FROM events WHERE {which} AND end <= :before", values)

    def limit_events(self) -> None:
        query = "SELECT end FROM events WHERE is_open = 0 ORDER BY end DESC LIMIT 1 OFFSET ?"
        for (end,) in self._rows(query, MAX_EVENTS):
            self.forget_events(end)

    def events(
        self,
        camera: str | None,
        kind: str | None,
        start: float | None,
        end: float | None,
        limit: int,
    ) -> list[Event]:
        wanted = {
            "camera = ?": camera,
            "kind = ?": kind,
            "(end >= ? OR is_open)": start,
            "start < ?": end,
        }
        given = {test: value for test, value in wanted.items() if value is not None}
        where = " AND ".join(given) or "1"
        return self._events(f"{where} ORDER BY start DESC LIMIT ?", *given.values(), limit)

    def event(self, identity: str) -> Event | None:
        return next(iter(self._events("id = ?", identity)), None)

    def events_in(self, segment: Segment) -> list[Event]:
        """Returns a segment's events. An open one gets no length, so that any later copy wins."""
        events = self.events(segment.camera, None, segment.start, segment.end, 1000)
        return [replace(event, end=event.start) if event.end is None else event for event in events]

    def thumbnail(self, event: str) -> bytes | None:
        rows = self._rows("SELECT jpeg FROM thumbnails WHERE event = ?", event)
        return bytes(rows[0][0]) if rows else None

    def put_thumbnail(self, event: str, jpeg: bytes) -> None:
        with self._change() as database:
            database.execute(
                "REPLACE INTO thumbnails SELECT id, ? FROM events WHERE id = ?", (jpeg, event)
            )
            database.execute(
                "DELETE FROM thumbnails WHERE rowid <= (SELECT max(rowid) FROM thumbnails) - ?",
                (_MAX_THUMBNAILS,),
            )

    def _prepare(self) -> None:
        path = self._folder / NAME
        try:
            [(application,)] = self._rows("PRAGMA application_id")
            [(version,)] = self._rows("PRAGMA user_version")
            is_new = not self._rows("SELECT 1 FROM sqlite_master LIMIT 1")
            if not is_new and application != _APPLICATION:
                raise FileError(f"{path} is another program's database")
            if version > VERSION:
                raise FileError(f"{path} has format {version}, and needs a later macroblock")
            if self._rows("PRAGMA quick_check(1)") != [("ok",)]:
                raise DamagedIndexError(f"{path} is damaged")
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError:
            raise DamagedIndexError(f"{path} is damaged") from None
        # What a power cut takes from the index is read from the files again.
        self._database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA foreign_keys = ON;"
            "PRAGMA wal_autocheckpoint = 100; PRAGMA journal_size_limit = 500000;"
        )
        if is_new:
            self._database.executescript(_SCHEMA)

    @contextmanager
    def _change(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._database:
            yield self._database

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._database.execute(query, values).fetchall()

    def _segments(self, where: str, *values: object) -> list[Segment]:
        rows = self._rows(f"SELECT * FROM segments WHERE {where}", *values)
        return [Segment(row[0], path_for(self._folder, *row[:2]), *row[1:-1]) for row in rows]

    def _events(self, where: str, *values: object) -> list[Event]:
        rows = self._rows(f"SELECT * FROM events WHERE {where}", *values)
        return [
            Event(camera, kind, start, end=None if is_open else end, id=name, **json.loads(details))
            for name, camera, kind, start, end, is_open, details in rows
        ]
