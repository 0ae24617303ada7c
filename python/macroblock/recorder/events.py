"""The recorder's events, as they are stored and sent."""

import secrets
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, TypeAlias, get_args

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


class EventObject(SeenObject):
    start: float
    end: float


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
    """These are the boxes of its objects at the peak."""
    paths: str = field(default="", repr=False)
    """Once it has ended, this has its objects' boxes over time, as `analysis.paths` packs them."""
    id: str = field(default_factory=lambda: secrets.token_hex(8))

    def overlaps(self, start: float | None, end: float | None) -> bool:
        """Says whether the event overlaps a time, either end of which may be open."""
        is_over = start is not None and self.end is not None and self.end < start
        return not is_over and (end is None or self.start < end)

    def as_json(self) -> dict[str, Any]:
        fields = {"id": self.id} | asdict(self)
        del fields["paths"]
        return fields
