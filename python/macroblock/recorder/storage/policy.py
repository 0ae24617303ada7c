"""What the settings say should be kept, as a value and in words."""

from typing import NamedTuple, Self, TypeVar

from pydantic import BaseModel, ConfigDict

from macroblock.errors import SettingError
from macroblock.recorder.config.settings import Config
from macroblock.recorder.config.values import DAY
from macroblock.video.reader import counted

_DEFAULT_MIN_FREE = 64 << 20
_Limit = TypeVar("_Limit", int, float)


class Rule(NamedTuple):
    """Limits in seconds and bytes. None is no limit, or for a camera, the storage's."""

    max_age: float | None = None
    event_max_age: float | None = None
    max_size: int | None = None


class Policy(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    storage: Rule = Rule()
    cameras: dict[str, Rule] = {}
    min_free: int | None = None

    @classmethod
    def of(cls, config: Config) -> Self:
        storage = config.storage
        return cls(
            storage=Rule(storage.max_age, storage.event_max_age, storage.max_size),
            cameras={
                name: Rule(camera.max_age, camera.event_max_age, camera.max_size)
                for name, camera in config.cameras.items()
            },
            min_free=storage.min_free,
        )

    def rule_for(self, camera: str) -> Rule:
        """Returns a camera's limits. Footage with an event never goes before footage without."""
        own = self.cameras.get(camera, Rule())
        max_age = own.max_age or self.storage.max_age
        event_max_age = own.event_max_age or self.storage.event_max_age or max_age
        return Rule(max_age, _looser(max_age, event_max_age), own.max_size)

    def reserve(self, disk_size: int) -> int:
        """Returns the bytes to leave free on the disk."""
        return min(_DEFAULT_MIN_FREE, disk_size // 20) if self.min_free is None else self.min_free

    def agreed_with(self, other: Self, disk_size: int) -> "Policy":
        """Returns the policy that deletes only what both of these delete."""

        def looser(one: Rule, another: Rule) -> Rule:
            return Rule(
                _looser(one.max_age, another.max_age),
                _looser(one.event_max_age, another.event_max_age),
                _looser(one.max_size, another.max_size),
            )

        names = self.cameras.keys() | other.cameras.keys()
        return Policy(
            storage=Rule(max_size=_looser(self.storage.max_size, other.storage.max_size)),
            cameras={name: looser(self.rule_for(name), other.rule_for(name)) for name in names},
            min_free=min(self.reserve(disk_size), other.reserve(disk_size)),
        )

    def check_fits(self, disk_size: int) -> None:
        if self.reserve(disk_size) >= disk_size:
            raise SettingError(
                f"storage.min_free is {show_bytes(self.reserve(disk_size))}; "
                f"it must be less than the disk's size, {show_bytes(disk_size)}"
            )

    def describe(self, disk_size: int) -> list[str]:
        """Says what is kept, in sentences."""
        lines = [f"Footage is kept {_show_rule(self.rule_for(''))}."]
        for name, own in self.cameras.items():
            if own != Rule():
                lines.append(f"Footage of {name} is kept {_show_rule(self.rule_for(name))}.")
        limits = f"less than {show_bytes(self.reserve(disk_size))} of the disk is free"
        if self.storage.max_size:
            limits = f"all footage exceeds {show_bytes(self.storage.max_size)}, or {limits}"
        return [*lines, f"The oldest footage is deleted when {limits}."]


def show_bytes(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def _show_duration(seconds: float) -> str:
    for unit, length in (("day", DAY), ("hour", 3600), ("minute", 60)):
        if seconds % length == 0:
            return counted(int(seconds // length), unit)
    return counted(round(seconds), "second")


def _show_rule(rule: Rule) -> str:
    text = (
        f"for {_show_duration(rule.max_age)}" if rule.max_age else "for as long as there is space"
    )
    if rule.event_max_age and rule.event_max_age != rule.max_age:
        text += f", or {_show_duration(rule.event_max_age)} if it has an event"
    if rule.max_size:
        text += f", up to {show_bytes(rule.max_size)}"
    return text


def _looser(one: _Limit | None, another: _Limit | None) -> _Limit | None:
    return None if one is None or another is None else max(one, another)
