"""What `verify` finds."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

Severity: TypeAlias = Literal["error", "warning"]


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One rule that a stream breaks, told by the first place where it does."""

    rule: str
    """A stable id, such as "buffer.underflow"."""
    severity: Severity
    message: str
    clause: str | None = None
    """Of ITU-T H.262."""
    offset: int | None = None
    """In bytes of the elementary stream."""
    picture: int | None = None
    """The frame's number from 0, in coding order; in display order for a decoded frame's rules."""
    found: str | None = None
    allowed: str | None = None
    count: int = 1
    """How often it happens."""

    @property
    def values(self) -> str:
        """What was found against what is allowed."""
        return "; ".join(_labelled(("found ", self.found), ("allowed ", self.allowed)))

    @property
    def place(self) -> str:
        """Where and how often, and the clause."""
        offset = None if self.offset is None else f"{self.offset:,}"
        where = ", ".join(_labelled(("frame ", self.picture), ("byte ", offset)))
        if self.count > 1:
            where = f"{self.count:,} times{', first at ' if where else ''}{where}"
        return "; ".join(filter(None, (where, self.clause and f"H.262 {self.clause}")))

    def __str__(self) -> str:
        details = "; ".join(filter(None, (self.values, self.place)))
        return f"{self.severity} [{self.rule}] {self.message}" + f" ({details})" * bool(details)


@dataclass(frozen=True, kw_only=True)
class Report:
    name: str
    codec: str
    """FFmpeg's name for it, such as "mpeg2video"."""
    frames: int
    """Those that were decoded; without FFmpeg's comparison, those that are coded."""
    identical_frames: int | None = None
    """Those that equal FFmpeg's on every sample; None if none were compared."""
    findings: list[Finding] = field(default_factory=list)
    ignored: list[Finding] = field(default_factory=list)
    """The findings of the rules that were to be ignored."""
    notes: list[str] = field(default_factory=list)
    """What was not checked."""

    @property
    def ok(self) -> bool:
        """Whether no finding is an error."""
        return all(finding.severity != "error" for finding in self.findings)


def _labelled(*values: tuple[str, object]) -> list[str]:
    return [f"{label}{value}" for label, value in values if value not in (None, "")]
