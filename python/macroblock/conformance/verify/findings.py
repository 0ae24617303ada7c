"""The rules of `verify`, the findings that cite them, and the report that lists those."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import cache
from typing import Any, Literal, TypeAlias

from macroblock import _core
from macroblock.conformance.stream_checks import STANDARDS, FrameNumbers, Standard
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
    """The clause of `standard` that states the rule."""
    standard: str | None = None
    """The ITU-T recommendation, such as "H.262"."""
    offset: int | None = None
    """The position in the elementary stream, in bytes."""
    picture: int | None = None
    """The same as `coded_index`, but `display_index` for the rules about decoded frames."""
    coded_index: int | None = None
    """The frame's number in coding order, from 0."""
    display_index: int | None = None
    """The frame's index among those that `decode` gives, if it is one of them."""
    time: float | None = None
    """The time at which the frame is shown, in seconds."""
    found: str | None = None
    allowed: str | None = None
    count: int = 1
    """How many times the stream breaks the rule."""
    worst: "Finding | None" = None
    """The repeat that is furthest past the limit, if one is worse than the first."""

    @property
    def values(self) -> str:
        """The value that was found and the values that are allowed, in words."""
        found = self.found and f"found {self.found}"
        allowed = self.allowed and f"allowed {self.allowed}"
        return _join("; ", found, allowed)

    @property
    def place(self) -> str:
        """The frame, the time, the byte, the count and the clause, in words."""
        where = self._position
        if self.count > 1:
            where = _join(", first at ", f"{self.count:,} times", where)
        return _join("; ", where, self.clause and _join(" ", self.standard, self.clause))

    @property
    def worst_case(self) -> str:
        """The values and the position of `worst` in words, or "" if there is none."""
        if self.worst is None:
            return ""
        return f"worst: {_join('; ', self.worst.values, self.worst._position)}"

    @property
    def _position(self) -> str:
        return _join(
            ", ",
            None if self.display_index is None else f"frame {self.display_index}",
            None if self.time is None else f"{self.time:.3f} s",
            None if self.coded_index is None else f"coded frame {self.coded_index}",
            None if self.offset is None else f"byte {self.offset:,}",
        )

    def __str__(self) -> str:
        text = f"{self.severity} [{self.rule}] {self.message}"
        details = _join("; ", self.values, self.place, self.worst_case)
        return f"{text} ({details})" if details else text


def finding_of(source: _core.StreamFinding, standard: Standard) -> Finding:
    """Converts a checker's finding. It has no display index yet."""
    finding = Finding(
        rule=source.rule,
        severity=source.severity,
        message=source.message,
        clause=source.clause or None,
        standard=standard.name,
        offset=source.offset,
        picture=source.picture,
        coded_index=source.picture,
        found=source.found or None,
        allowed=source.allowed or None,
    )
    worst = None
    if source.worst:
        offset, frame, found, allowed = source.worst
        worst = replace(
            finding, offset=offset, picture=frame, coded_index=frame, found=found, allowed=allowed
        )
    return replace(finding, count=source.count, worst=worst)


def with_both_numbers(finding: Finding, numbers: FrameNumbers) -> Finding:
    """Completes a finding that has only its frame's coded index, or only its display index."""
    if finding.worst:
        finding = replace(finding, worst=with_both_numbers(finding.worst, numbers))
    coded = finding.coded_index
    if coded is None and finding.display_index is not None:
        coded = numbers.coded(finding.display_index)
    displayed = None if coded is None else numbers.displayed(coded)
    if displayed is None:
        return finding
    return replace(finding, coded_index=coded, display_index=displayed[0], time=displayed[1])


def as_capture(findings: list[Finding]) -> list[Finding]:
    """Makes a cut end a warning, since a capture stops wherever the recording did."""
    cuts = (CUT_SHORT, UNREADABLE.id)
    return [replace(f, severity="warning") if f.rule in cuts else f for f in findings]


class Collector:
    """Groups findings as a checker does: it keeps the first and the worst, and counts the rest."""

    def __init__(self) -> None:
        self.by_key: dict[object, Finding] = {}
        self._excesses: dict[object, float] = {}

    @property
    def findings(self) -> list[Finding]:
        return list(self.by_key.values())

    def add(self, finding: Finding, *, key: object = None, excess: float = 0) -> None:
        """Adds an occurrence. Those of one `key`, which is by default the rule, are repeats."""
        key = key or finding.rule
        first = self.by_key.get(key)
        if first is None:
            self.by_key[key] = finding
            self._excesses[key] = excess
            return
        worst = finding if excess > self._excesses[key] else first.worst
        self._excesses[key] = max(excess, self._excesses[key])
        self.by_key[key] = replace(first, count=first.count + 1, worst=worst)


@dataclass(frozen=True)
class VideoStream:
    """One of the video streams in a container."""

    number: int
    """The value of `stream` that selects it."""
    codec: str
    width: int
    height: int
    pid: int | None
    """Its packet identifier, in a transport stream."""

    def __str__(self) -> str:
        size = f"{self.width}x{self.height}" if self.width else None
        pid = None if self.pid is None else f"PID {self.pid:#x}"
        return f"{self.number} ({_join(', ', self.codec, size, pid)})"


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
    stream: int = 0
    """Which of the container's video streams was checked."""
    other_streams: list[VideoStream] = field(default_factory=list)
    """The container's other video streams."""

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
    standard: str | None = None

    def finding(self, message: str, **details: Any) -> Finding:
        return Finding(rule=self.id, severity=self.severity, message=message, **details)


CUT_SHORT = "stream.cut-short"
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
LOST_PACKETS = Rule("transport.lost-packets", "warning", None, "transport packets are missing")
CORRUPT_PACKETS = Rule(
    "transport.corrupt-packets", "warning", None, "a receiver marked transport packets as corrupt"
)
LOST_SYNC = Rule("transport.sync", "warning", None, "data interrupts the transport packets")
TARGET_RULES = {
    name: Rule(f"target.{name}", "error", None, f"the target does not allow {subject}")
    for name, subject in {
        "codec": "the codec, profile or level",
        "size": "the picture size",
        "frame-rate": "the frame rate at this size and scanning",
        "aspect": "the display aspect ratio",
        "chroma": "the chroma format",
        "bit-rate": "the stated bit rate",
        "buffer": "the buffer size or delay",
        "gop": "so long a GOP",
        "b-frames": "so many B frames in a row",
        "low-delay": "low delay",
    }.items()
}
_OTHER_RULES = (
    UNREADABLE, LOST_PACKETS, CORRUPT_PACKETS, LOST_SYNC, *TARGET_RULES.values(),
    DAMAGE, SAMPLES, FRAMES, FFMPEG_ERROR, FFMPEG_CONCEALED, FFMPEG_LATE_START,
)  # fmt: skip


@cache
def all_rules() -> tuple[Rule, ...]:
    """Returns every rule. Two standards share an id where their rules mean the same."""
    of_standards = (Rule(*row, each.name) for each in STANDARDS.values() for row in each.rules)
    return (*of_standards, *_OTHER_RULES)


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
