"""The detector's settings, checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Literal, TypeAlias, TypedDict

from macroblock.detection.zones import Polygon, checked_polygon
from macroblock.errors import SettingError
from macroblock.media.validation import check_choice

Method: TypeAlias = Literal["background", "published"]
METHODS = ("background", "published")
_DAY = 86_400


class Options(TypedDict, total=False):
    """The fields of `Settings`, as keyword arguments."""

    method: Method
    sensitivity: float
    min_size: float
    min_duration: float
    gap: float
    max_duration: float
    zones: Mapping[str, Polygon]
    ignore: Iterable[Polygon]


@dataclass
class Settings:
    method: Method = "background"
    sensitivity: float = 0.5
    """Higher values, from 0 to 1, detect fainter motion."""
    min_size: float = 16
    """The minimum length of the longer side of an object's box, in pixels."""
    min_duration: float = 0.5
    """The seconds for which an object must be seen to raise an event."""
    gap: float = 2.0
    """The seconds without an object that end an event."""
    max_duration: float = 600.0
    """The seconds after which an event is ended and another begun."""
    zones: Mapping[str, Polygon] = field(default_factory=dict)
    """If there are any, only objects in them raise events."""
    ignore: Iterable[Polygon] = ()

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_number("sensitivity", self.sensitivity, 0, 1)
        check_number("min_size", self.min_size, 0, 16_384)
        check_number("min_duration", self.min_duration, 0, _DAY)
        check_number("gap", self.gap, 0, _DAY)
        check_number("max_duration", self.max_duration, 1, _DAY)
        is_mapping = isinstance(self.zones, Mapping)
        if not is_mapping or not all(isinstance(name, str) and name for name in self.zones):
            raise SettingError("zones must be a dictionary of polygons by their names")
        if not isinstance(self.ignore, Iterable):
            raise SettingError("ignore must be a list of polygons")
        self.zones = {n: checked_polygon(f"zone {n!r}", p) for n, p in self.zones.items()}
        numbered = enumerate(self.ignore, 1)
        self.ignore = [checked_polygon(f"ignored polygon {n}", p) for n, p in numbered]

    @staticmethod
    def of(options: Options) -> "Settings":
        if unknown := options.keys() - Options.__annotations__.keys():
            raise SettingError(f"the detector has no setting {min(unknown)}")
        return Settings(**options)

    @property
    def gain(self) -> float:
        """The factor on all evidence of motion: from 0.33, through 1 by default, to 1.73."""
        return float((9 if self.sensitivity < 0.5 else 3) ** (self.sensitivity - 0.5))


def check_number(setting: str, value: object, low: float, high: float) -> None:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise SettingError(f"{setting} is {value!r}; it must be from {low:,} to {high:,}")
