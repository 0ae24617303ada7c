"""The recorder's events, as they are stored and sent."""

import secrets
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, NamedTuple, NotRequired, TypeAlias, get_args

from typing_extensions import TypedDict  # pydantic cannot check typing's before Python 3.12

Kind: TypeAlias = Literal["motion", "sensor", "offline", "frozen", "lost", "storage"]
KINDS: tuple[Kind, ...] = get_args(Kind)
ALERT_KINDS: tuple[Kind, ...] = ("motion", "sensor")
"""These kinds say that something happened in view. The others report faults."""
Box: TypeAlias = list[float]
"""A box is left, top, width and height, as fractions of the picture."""


class SeenObject(TypedDict):
    id: int
    box: Box
    zones: list[str]
    label: NotRequired[str | None]
    """This is "person", "vehicle" or "animal". Events from before labels lack the key."""


class EventObject(SeenObject):
    start: float
    end: float
    confidence: NotRequired[float | None]
    class_name: NotRequired[str | None]


class Thumbnail(NamedTuple):
    """An event's JPEGs."""

    whole: bytes
    """This is the whole picture, with the boxes drawn on it."""
    crop: bytes | None
    """This shows the subject. Events without objects, and those from before crops, have none."""

    def jpeg(self, *, crop: bool) -> bytes:
        return self.crop if crop and self.crop else self.whole


@dataclass(frozen=True)
class Event:
    """Something that happened at a camera. Times are UTC seconds since the epoch."""

    camera: str
    """This is empty for a storage event, which concerns every camera."""
    kind: Kind
    start: float
    peak: float
    """This is the time of the picture that shows the event best."""
    end: float | None = None
    """This is None while the event is in progress."""
    label: str | None = None
    """This is the sensor's name, or what is wrong with the camera."""
    zones: list[str] = field(default_factory=list)
    objects: list[EventObject] = field(default_factory=list)
    boxes: list[Box] = field(default_factory=list)
    """These are the boxes of its objects at the peak, with the subject's first."""
    paths: str = field(default="", repr=False)
    """Once it has ended, this has its objects' boxes over time, as `analysis.paths` packs them."""
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    alert: bool = True
    """This is False if the camera was not armed, or if no object has a label that it alerts on."""
    label_problem: str | None = None
    """This says why some of its objects were not shown to the recogniser in time."""
    reviewed: bool = False
    revision: int = field(default=0, compare=False)
    """This counts the times that it was announced again in progress, because of its labels."""

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (seen.get("label") for seen in self.objects))))

    def overlaps(self, start: float | None, end: float | None) -> bool:
        """Says whether the event overlaps a time, either end of which may be open."""
        is_over = start is not None and self.end is not None and self.end < start
        return not is_over and (end is None or self.start < end)

    def as_json(self) -> dict[str, Any]:
        fields: dict[str, Any] = {"id": self.id} | asdict(self) | {"labels": self.labels}
        del fields["paths"], fields["revision"]
        for seen in fields["objects"]:
            for key in ("label", "confidence", "class_name"):
                seen.setdefault(key, None)
        return fields
