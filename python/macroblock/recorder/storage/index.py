"""The SQLite index of segments, of their motion, and of events."""

import json
import math
import secrets
import sqlite3
import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from macroblock.errors import FileError
from macroblock.recorder.events import ALERT_KINDS, Event, Thumbnail
from macroblock.recorder.storage.event_filter import EventFilter, tags_of
from macroblock.recorder.storage.segment import Segment, path_for

NAME = "index.sqlite"
VERSION = 2
MAX_EVENTS = 100_000
_MAX_THUMBNAILS = 2000
_MAX_THUMBNAILS_WITHOUT_FOOTAGE = 20_000
_MAX_SEALED_EVENTS = 1000
_PAGE_ROWS = 200
LONGEST_SEGMENT = 7200
"""No segment lasts this many seconds, which bounds the rows that a search must look at."""
_APPLICATION = int.from_bytes(b"mblk")
_VERSION_1 = f"""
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
"""
_VERSION_2 = """
ALTER TABLE segments ADD COLUMN has_event INTEGER NOT NULL DEFAULT 0;
CREATE INDEX segments_by_class ON segments (camera, has_event, end);
ALTER TABLE thumbnails ADD COLUMN is_only_copy INTEGER NOT NULL DEFAULT 0;
CREATE INDEX thumbnails_by_class ON thumbnails (is_only_copy);
ALTER TABLE thumbnails ADD COLUMN crop BLOB;
ALTER TABLE events ADD COLUMN is_alert INTEGER NOT NULL DEFAULT 1;
ALTER TABLE events ADD COLUMN is_reviewed INTEGER NOT NULL DEFAULT 0;
ALTER TABLE events ADD COLUMN tags TEXT NOT NULL DEFAULT '';
DROP INDEX events_by_start;
-- This holds all that a filter tests, so that only the events that pass are read.
CREATE INDEX events_by_start
    ON events (start, id, camera, kind, end, is_open, is_alert, is_reviewed, tags);
CREATE TABLE motion (
    camera TEXT NOT NULL, start REAL NOT NULL, rectangles BLOB NOT NULL, UNIQUE (camera, start)
);
"""
_MIGRATIONS = (_VERSION_1, _VERSION_2)
"""Each script raises the schema by one version. A new index runs them all."""
_SEGMENT_COLUMNS = "camera, start, end, size, codec, width, height, audio"
_IS_UNPROTECTED = """NOT EXISTS (
    SELECT 1 FROM protected AS span
    WHERE span.camera = {table}.camera AND span.end > {table}.start AND span.start <= {table}.end
)"""
_DETAILS = ("peak", "label", "zones", "objects", "boxes", "paths", "label_problem")
_EVENT_COLUMNS = "id, camera, kind, start, end, is_open, is_alert, is_reviewed, details"


Margins: TypeAlias = Callable[[str], tuple[float, float]]
"""This gives a camera's pre-roll and post-roll, which count as part of its events."""
EventOutline: TypeAlias = tuple[str, float, float, str]
"""This is an event's id, start, end and tags."""


class DamagedIndexError(FileError):
    pass


@dataclass(frozen=True)
class ProtectedSpan:
    """A stretch of one camera's footage and events that retention must not delete."""

    camera: str
    start: float
    end: float
    note: str = ""
    id: str = field(default_factory=lambda: secrets.token_hex(8))

    def covers(self, segment: Segment) -> bool:
        overlaps = self.end > segment.start and self.start <= segment.end
        return overlaps and self.camera == segment.camera


class SegmentMotion(NamedTuple):
    """A segment's times, and its part of the motion index, as `motion_log` packs that."""

    start: float
    end: float
    rectangles: bytes


class Index:
    """Any thread may use it. An open event's `end` column says how long it is known to last."""

    def __init__(self, folder: Path, margins: Margins) -> None:
        self._folder, self._margins = folder, margins
        self.lock = threading.RLock()
        self._database = sqlite3.connect(folder / NAME, check_same_thread=False)
        try:
            self._prepare()
        except BaseException:
            self._database.close()
            raise

    def close(self) -> None:
        with self.lock:
            self._database.close()

    def put_segments(self, segments: Iterable[Segment]) -> None:
        with self._change() as database:
            for segment in segments:
                before, after = self._margins(segment.camera)
                has_event = self._rows(
                    f"""SELECT 1 FROM events WHERE camera = ? AND end >= ? AND +start < ?
                    AND kind IN {ALERT_KINDS} LIMIT 1""",
                    segment.camera,
                    segment.start - after,
                    segment.end + before,
                )
                columns = [getattr(segment, name) for name in _SEGMENT_COLUMNS.split(", ")]
                row = *columns, segment.is_open, bool(has_event)
                database.execute("REPLACE INTO segments VALUES (?,?,?,?,?,?,?,?,?,?)", row)

    def forget_segments(self, camera: str, starts: Iterable[float]) -> None:
        with self._change() as database:
            rows = [(camera, start) for start in starts]
            database.executemany("DELETE FROM motion WHERE camera = ? AND start = ?", rows)
            database.executemany("DELETE FROM segments WHERE camera = ? AND start = ?", rows)

    def closed_segments(self, camera: str, start: float, end: float) -> list[Segment]:
        where = "camera = ? AND end > ? AND +start < ? AND NOT is_open"
        return self._segments(where, camera, start, end)

    def put_motion(self, segment: Segment, rectangles: bytes) -> None:
        """Does nothing if the segment has been deleted meanwhile."""
        with self._change() as database:
            database.execute(
                """REPLACE INTO motion
                SELECT camera, start, ? FROM segments WHERE camera = ? AND start = ?""",
                (rectangles, segment.camera, segment.start),
            )

    def motion(self, camera: str, start: float, end: float, limit: int) -> list[SegmentMotion]:
        """Returns the motion of the first segments that start between two times."""
        rows = self._rows(
            """SELECT start, end, rectangles FROM motion CROSS JOIN segments USING (camera, start)
            WHERE camera = ? AND start > ? AND start < ? ORDER BY motion.start LIMIT ?""",
            *(camera, start, end, limit),
        )
        return [SegmentMotion(*row) for row in rows]

    def segments_without_motion(self, camera: str, start: float, end: float) -> list[Segment]:
        return self._segments(
            """camera = ? AND start > ? AND start < ? AND +end > ? AND NOT is_open AND NOT EXISTS (
                SELECT 1 FROM motion WHERE camera = segments.camera AND start = segments.start
            ) ORDER BY start""",
            *(camera, start - LONGEST_SEGMENT, end, start),
        )

    def deletable_segments(
        self, camera: str | None = None, has_event: bool | None = None, before: float = math.inf
    ) -> Iterator[Segment]:
        """Yields the closed, unprotected segments that end before a time, the oldest first."""
        # The + keeps SQLite from walking all cameras' segments to find one camera's.
        filters = {"is_open = ?" if camera is None else "+is_open = ?": 0, "end < ?": before}
        optional = {"camera = ?": camera, "has_event = ?": has_event}
        given = filters | {test: value for test, value in optional.items() if value is not None}
        where = " AND ".join([*given, _IS_UNPROTECTED.format(table="segments")])
        query = f"{where} AND (end, camera, start) > (?, ?, ?) ORDER BY end, camera, start LIMIT ?"
        position = -math.inf, "", -math.inf
        while page := self._segments(query, *given.values(), *position, _PAGE_ROWS):
            yield from page
            position = page[-1].end, page[-1].camera, page[-1].start

    def written_since(self, time: float) -> tuple[int, float | None]:
        """Returns the size of the closed segments that end after a time, and when they begin."""
        query = "SELECT total(size), min(start) FROM segments WHERE is_open = 0 AND end > ?"
        [(size, start)] = self._rows(query, time)
        return int(size), start

    def oldest_start(self) -> float | None:
        oldest = self._segments("is_open = 0 ORDER BY end LIMIT 1")
        return oldest[0].start if oldest else None

    def set_protected(self, spans: Iterable[ProtectedSpan]) -> None:
        with self._change() as database:
            database.execute("DELETE FROM protected")
            rows = ((span.camera, span.start, span.end) for span in spans)
            database.executemany("INSERT INTO protected VALUES (?,?,?)", rows)

    def protected_bytes(self) -> Counter[str]:
        rows = self._rows(
            f"""SELECT camera, sum(size) FROM (
                SELECT DISTINCT segment.camera, segment.start, size
                FROM protected AS span CROSS JOIN segments AS segment
                ON segment.camera = span.camera
                AND segment.start > span.start - {LONGEST_SEGMENT} AND segment.start < span.end
                AND +segment.end >= span.start AND NOT is_open
            ) GROUP BY camera"""
        )
        return Counter(dict(rows))

    def entries(self, camera: str) -> dict[float, tuple[float, bool]]:
        """Maps the start of each of a camera's segments to its end, and whether it is open."""
        rows = self._rows("SELECT start, end, is_open FROM segments WHERE camera = ?", camera)
        return {start: (end, bool(is_open)) for start, end, is_open in rows}

    def bytes_by_camera(self) -> dict[str, int]:
        return dict(self._rows("SELECT camera, sum(size) FROM segments GROUP BY camera"))

    def put_events(self, events: Collection[Event], now: float = 0.0) -> None:
        """Adds or updates events. One that has ended never gets shorter by being put again."""
        rows = (
            (
                *(event.id, event.camera, event.kind, event.start),
                max(now, event.start) if event.end is None else event.end,
                event.end is None,
                json.dumps({name: getattr(event, name) for name in _DETAILS}),
                *(event.alert, event.reviewed, tags_of(event)),
            )
            for event in events
        )
        with self._change() as database:
            database.executemany(
                """INSERT INTO events VALUES (?,?,?,?,?,?,?,?,?,?) ON CONFLICT (id) DO UPDATE
                SET end = excluded.end, is_open = excluded.is_open, details = excluded.details,
                    is_alert = excluded.is_alert, tags = excluded.tags
                WHERE is_open OR (NOT excluded.is_open AND excluded.end > end)""",
                rows,
            )
            for event in events:
                if event.kind in ALERT_KINDS:
                    self._mark_footage(
                        event.camera, event.start, event.end or max(now, event.start)
                    )

    def prolong_open_events(self, now: float) -> None:
        with self._change() as database:
            database.execute("UPDATE events SET end = max(start, ?) WHERE is_open = 1", (now,))

    def end_open_events(self) -> None:
        with self._change() as database:
            database.execute("UPDATE events SET is_open = 0 WHERE is_open = 1")

    def forget_events(self, before: float, camera: str | None = None) -> None:
        """Removes the unprotected events that ended before a time."""
        which = "is_open = 0" if camera is None else "camera = :camera AND NOT is_open"
        where = f"{which} AND end <= :before AND {_IS_UNPROTECTED.format(table='events')}"
        with self._change() as database:
            database.execute(
                f"DELETE FROM events WHERE {where}", {"before": before, "camera": camera}
            )

    def cameras_with_events(self) -> list[str]:
        return [camera for (camera,) in self._rows("SELECT DISTINCT camera FROM events")]

    def limit_events(self) -> None:
        query = "SELECT end FROM events WHERE is_open = 0 ORDER BY end DESC LIMIT 1 OFFSET ?"
        for (end,) in self._rows(query, MAX_EVENTS):
            self.forget_events(end)

    def events(self, wanted: EventFilter, limit: int) -> list[Event]:
        """Returns the newest events that pass a filter."""
        conditions, values = wanted.as_sql()
        where = " AND ".join(["start >= ?", "start < ?", *conditions])
        newest = f"INDEXED BY events_by_start WHERE {where} ORDER BY start DESC, id DESC LIMIT ?"
        # SQLite takes only one upper bound for its walk of the index, so that must be the least.
        end = math.inf if wanted.end is None else wanted.end
        if wanted.before:
            end = min(end, math.nextafter(wanted.before[0], math.inf))
        if not wanted.hours:
            return self._events(newest, -math.inf, end, *values, limit)
        events: list[Event] = []
        while len(events) < limit:
            if not (rows := self._rows(f"SELECT start FROM events {newest}", 0, end, *values, 1)):
                break
            first, last = wanted.hours.latest(rows[0][0], wanted.timezone)
            events += self._events(newest, first, min(last, end), *values, limit - len(events))
            end = first
        return events

    def event(self, identity: str) -> Event | None:
        return next(iter(self._events("WHERE id = ?", identity)), None)

    def event_outlines(self, camera: str, start: float, end: float) -> list[EventOutline]:
        """Returns the motion events that overlap a time, oldest first, without their details."""
        return self._rows(
            """SELECT id, start, end, tags FROM events INDEXED BY events_by_start
            WHERE start < ? AND camera = ? AND kind = 'motion' AND end > ? ORDER BY start""",
            *(end, camera, start),
        )

    def set_reviewed(self, events: Collection[str], is_reviewed: bool) -> None:
        with self._change() as database:
            rows = ((is_reviewed, event) for event in events)
            database.executemany("UPDATE events SET is_reviewed = ? WHERE id = ?", rows)

    def events_in(self, segment: Segment) -> list[Event]:
        """Returns the events for a segment's seal: its own, and the faults since the one before.

        An open one gets no length, so that any later copy wins.
        """
        earlier = self._segments(
            "camera = ? AND start < ? ORDER BY start DESC LIMIT 1", segment.camera, segment.start
        )
        since = min(earlier[0].end, segment.start) if earlier else -math.inf
        events = self._events(
            f"""WHERE (camera IN (?1, '') AND end >= ?2 OR is_open = 1 AND +camera IN (?1, ''))
            AND +start < ?4 AND (+end >= ?3 OR is_open OR kind NOT IN {ALERT_KINDS})
            ORDER BY +start DESC LIMIT {_MAX_SEALED_EVENTS}""",
            *(segment.camera, since, segment.start, segment.end),
        )
        return [replace(event, end=event.start) if event.end is None else event for event in events]

    def thumbnail(self, event: str) -> Thumbnail | None:
        rows = self._rows("SELECT jpeg, crop FROM thumbnails WHERE event = ?", event)
        return Thumbnail(*rows[0]) if rows else None

    def put_thumbnail(self, event: str, thumbnail: Thumbnail, is_only_copy: bool) -> None:
        limit = _MAX_THUMBNAILS_WITHOUT_FOOTAGE if is_only_copy else _MAX_THUMBNAILS
        with self._change() as database:
            database.execute(
                "REPLACE INTO thumbnails SELECT id, ?, ?, ? FROM events WHERE id = ?",
                (thumbnail.whole, is_only_copy, thumbnail.crop, event),
            )
            database.execute(
                """DELETE FROM thumbnails WHERE rowid IN (SELECT rowid FROM thumbnails
                WHERE is_only_copy = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)""",
                (is_only_copy, limit),
            )

    def _mark_footage(self, camera: str, start: float, end: float) -> None:
        """Notes that the segments around an event have one."""
        before, after = self._margins(camera)
        self._database.execute(
            """UPDATE segments SET has_event = 1
            WHERE camera = ? AND start > ? AND start <= ? AND +end > ? AND NOT has_event""",
            (camera, start - before - LONGEST_SEGMENT, end + after, start - before),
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
        self._database.executescript(
            "PRAGMA temp_store = MEMORY; CREATE TEMP TABLE protected (camera TEXT, start, end);"
            "CREATE INDEX temp.protected_by_camera ON protected (camera, end);"
        )
        if is_new or version < VERSION:
            self._migrate(0 if is_new else version)

    def _migrate(self, version: int) -> None:
        """Raises the schema to the current version in one transaction."""
        with self._change() as database:
            database.executescript("BEGIN;" + "".join(_MIGRATIONS[version:]))
            query = f"SELECT camera, start, end FROM events WHERE kind IN {ALERT_KINDS}"
            for row in self._rows(query) if version < 2 else ():
                self._mark_footage(*row)
            if version < 2:
                with_zones = self._events("WHERE json_array_length(details, '$.zones')")
                tags = [(tags_of(event), event.id) for event in with_zones]
                database.executemany("UPDATE events SET tags = ? WHERE id = ?", tags)
            database.execute(f"PRAGMA user_version = {VERSION}")

    @contextmanager
    def _change(self) -> Iterator[sqlite3.Connection]:
        with self.lock, self._database:
            yield self._database

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self.lock:
            return self._database.execute(query, values).fetchall()

    def _segments(self, where: str, *values: object) -> list[Segment]:
        rows = self._rows(f"SELECT {_SEGMENT_COLUMNS} FROM segments WHERE {where}", *values)
        return [
            Segment(camera, path_for(self._folder, camera, start), start, *rest)
            for camera, start, *rest in rows
        ]

    def _events(self, clauses: str, *values: object) -> list[Event]:
        events = []
        for row in self._rows(f"SELECT {_EVENT_COLUMNS} FROM events {clauses}", *values):
            name, camera, kind, start, end, is_open, is_alert, is_reviewed, details = row
            fields = json.loads(details) | {"alert": bool(is_alert), "reviewed": bool(is_reviewed)}
            end = None if is_open else end
            events.append(Event(camera, kind, start, end=end, id=name, **fields))
        return events
