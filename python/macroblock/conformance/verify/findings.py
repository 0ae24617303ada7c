"""The rules of `verify`, the findings that cite them, and the report that lists those."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import cache
from typing import Any, Literal, TypeAlias

from macroblock import _core
from macroblock.errors import SettingError

Severity: TypeAlias = Literal["error", "warning"]


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One rule that a stream breaks, with the first place where it does."""

    rule: str
    """A stable id, such as "buffer.underflow"."""
    severity: Severity
    message: str
    clause: str | None = None
    """The clause of ITU-T H.262 that states the rule."""
    offset: int | None = None
    """The position in the elementary stream, in bytes."""
    picture: int | None = None
    """The frame's number from 0, in coding order; in display order for a decoded frame's rules."""
    found: str | None = None
    allowed: str | None = None
    count: int = 1
    """How many times the stream breaks the rule."""

    @property
    def values(self) -> str:
        """The value that was found and the values that are allowed, in words."""
        found = self.found and f"found {self.found}"
        allowed = self.allowed and f"allowed {self.allowed}"
        return _join("; ", found, allowed)

    @property
    def place(self) -> str:
        """The frame, the byte, the count and the clause, in words."""
        frame = None if self.picture is None else f"frame {self.picture}"
        byte = None if self.offset is None else f"byte {self.offset:,}"
        where = _join(", ", frame, byte)
        if self.count > 1:
            where = _join(", first at ", f"{self.count:,} times", where)
        return _join("; ", where, self.clause and f"H.262 {self.clause}")

    def __str__(self) -> str:
        text = f"{self.severity} [{self.rule}] {self.message}"
        details = _join("; ", self.values, self.place)
        return f"{text} ({details})" if details else text


@dataclass(frozen=True, kw_only=True)
class Report:
    """The result of verifying one video."""

    name: str
    codec: str
    """FFmpeg's name for the codec, such as "mpeg2video"."""
    frames: int
    """The number of frames decoded or, without FFmpeg's comparison, the number coded."""
    identical_frames: int | None = None
    """How many frames equal FFmpeg's on every sample, or None if none were compared."""
    findings: list[Finding] = field(default_factory=list)
    ignored: list[Finding] = field(default_factory=list)
    """The findings of the rules that were to be ignored."""
    notes: list[str] = field(default_factory=list)
    """What was not checked."""

    @property
    def ok(self) -> bool:
        """Whether no finding is an error."""
        return all(finding.severity != "error" for finding in self.findings)


def _join(separator: str, *parts: str | None) -> str:
    return separator.join(part for part in parts if part)


@dataclass(frozen=True)
class Rule:
    id: str
    severity: Severity
    clause: str | None
    meaning: str

    def finding(self, message: str, **details: Any) -> Finding:
        return Finding(rule=self.id, severity=self.severity, message=message, **details)


UNREADABLE = Rule("container.unreadable", "error", None, "the container ends in unreadable data")
DAMAGE = Rule(
    "decode.damage", "error", None, "our decoder meets damage that no stream check explains"
)
SAMPLES = Rule("reference.samples", "error", None, "a frame differs from FFmpeg's decode")
FRAMES = Rule("reference.frames", "error", None, "FFmpeg decodes more frames, or fewer")
FFMPEG_ERROR = Rule("ffmpeg.error", "error", None, "FFmpeg reports an error in another codec")
FFMPEG_CONCEALED = Rule(
    "ffmpeg.concealed", "error", None, "FFmpeg conceals part of a frame of another codec"
)
FFMPEG_LATE_START = Rule(
    "ffmpeg.late-start", "warning", None, "another codec's stream starts before its first key frame"
)
_DECODING_RULES = (
    UNREADABLE, DAMAGE, SAMPLES, FRAMES, FFMPEG_ERROR, FFMPEG_CONCEALED, FFMPEG_LATE_START,
)  # fmt: skip


@cache
def all_rules() -> tuple[Rule, ...]:
    return (*(Rule(*row) for row in _core.CHECK_RULES), *_DECODING_RULES)


class Policy:
    """The rules that the user ignores, and those promoted to errors. Ignoring takes precedence.

    A rule is named by its id, by its family ("buffer") or by a pattern ("*").
    """

    def __init__(self, ignore: str | Iterable[str] = (), promote: str | Iterable[str] = ()) -> None:
        self.ignored = _rules_named("ignore", ignore)
        self.promoted = _rules_named("promote", promote)

    def apply(self, findings: list[Finding]) -> tuple[list[Finding], list[Finding]]:
        """Returns the findings that count, with errors first, and those that are ignored."""
        kept = [
            replace(finding, severity="error") if finding.rule in self.promoted else finding
            for finding in findings
            if finding.rule not in self.ignored
        ]
        kept.sort(key=lambda finding: finding.severity != "error")
        return kept, [finding for finding in findings if finding.rule in self.ignored]


def _rules_named(setting: str, names: str | Iterable[str]) -> frozenset[str]:
    known = [rule.id for rule in all_rules()]
    listed = names if isinstance(names, str) else ",".join(map(str, names))
    chosen: set[str] = set()
    for name in listed.replace(",", " ").split():
        matches = [rule for rule in known if fnmatchcase(rule, name) or rule.startswith(f"{name}.")]
        if not matches:
            close = get_close_matches(name, known, n=1)
            hint = f"did you mean {close[0]}?" if close else "`verify --list-rules` shows them"
            raise SettingError(f"{setting} names {name!r}, which is no rule; {hint}")
        chosen.update(matches)
    return frozenset(chosen)
