"""Says which events are wanted, both as SQL and as a test of an event that is still in memory."""

import json
import time
from collections.abc import Collection
from dataclasses import dataclass
from datetime import tzinfo

from macroblock.detection.labels.recogniser import LABELS
from macroblock.recorder.config.schedule import WeeklyPeriod
from macroblock.recorder.events import Event


@dataclass(frozen=True, kw_only=True)
class EventFilter:
    """An event must pass every test that is not None."""

    camera: str | None = None
    among: Collection[str] | None = None
    """These are the cameras that the user may see."""
    kind: str | None = None
    start: float | None = None
    end: float | None = None
    zone: str | None = None
    label: str | None = None
    """An object must have this label. With a zone, the same object must have been in it."""
    min_duration: float | None = None
    max_duration: float | None = None
    hours: WeeklyPeriod | None = None
    """The event must start in this period."""
    timezone: tzinfo | None = None
    is_reviewed: bool | None = None
    is_alert: bool | None = None
    before: tuple[float, str] | None = None
    """This is the start and the id of the last event of the page before."""

    def matches(self, event: Event) -> bool:
        duration = (time.time() if event.end is None else event.end) - event.start
        return (
            self.camera in (None, event.camera)
            and (self.among is None or event.camera in self.among)
            and self.kind in (None, event.kind)
            and event.overlaps(self.start, self.end)
            and (self._tag is None or self._tag in tags_of(event))
            and (self.min_duration is None or duration >= self.min_duration)
            and (self.max_duration is None or duration <= self.max_duration)
            and (not self.hours or event.start < self.hours.latest(event.start, self.timezone)[1])
            and self.is_reviewed in (None, event.reviewed)
            and self.is_alert in (None, event.alert)
            and (self.before is None or (event.start, event.id) < self.before)
        )

    def as_sql(self) -> tuple[list[str], list[object]]:
        """Returns the conditions and their values. It leaves `hours` to the caller."""
        among = None if self.among is None else json.dumps(list(self.among))
        wanted: dict[str, object] = {
            "camera = ?": self.camera,
            "camera IN (SELECT value FROM json_each(?))": among,
            "kind = ?": self.kind,
            "(end >= ? OR is_open)": self.start,
            "start < ?": self.end,
            "instr(tags, ?)": self._tag,
            "end - start >= ?": self.min_duration,
            "end - start <= ?": self.max_duration,
            "is_reviewed = ?": self.is_reviewed,
            "is_alert = ?": self.is_alert,
        }
        conditions = [condition for condition, value in wanted.items() if value is not None]
        values = [wanted[condition] for condition in conditions]
        if self.before:
            conditions.append("(start, id) < (?, ?)")
            values += self.before
        return conditions, values

    @property
    def _tag(self) -> str | None:
        return _tag(self.zone, self.label) if self.zone or self.label else None


def tags_of(event: Event) -> str:
    """Returns the event's zones and labels, alone and in pairs, as one text to search in."""
    tags = {_tag(zone, None) for zone in event.zones}
    for seen in event.objects:
        if label := seen.get("label"):
            tags.update(_tag(zone, label) for zone in (None, *seen["zones"]))
    return "".join(sorted(tags))


def labels_in(tags: str) -> list[str]:
    return [label for label in LABELS if _tag(None, label) in tags]


def _tag(zone: str | None, label: str | None) -> str:
    """No zone's name can have a bracket or a slash."""
    return f"[{zone or ''}/{label or ''}]"
