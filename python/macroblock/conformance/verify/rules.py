"""Every rule of `verify`, and the user's say in how much each matters."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import cache
from typing import Any

from macroblock import _core
from macroblock.conformance.verify.report import Finding, Severity
from macroblock.errors import SettingError


@dataclass(frozen=True)
class Rule:
    id: str
    severity: Severity
    clause: str | None
    meaning: str

    def broken(self, message: str, **details: Any) -> Finding:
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
_OF_DECODING = (
    UNREADABLE, DAMAGE, SAMPLES, FRAMES, FFMPEG_ERROR, FFMPEG_CONCEALED, FFMPEG_LATE_START,
)  # fmt: skip


@cache
def all_rules() -> tuple[Rule, ...]:
    return (*(Rule(*row) for row in _core.CHECK_RULES), *_OF_DECODING)


class Policy:
    """Rules are named by id, by family ("buffer") or by a pattern ("*"). Ignoring wins."""

    def __init__(self, ignore: str | Iterable[str] = (), promote: str | Iterable[str] = ()) -> None:
        self.ignored = _rules_named("ignore", ignore)
        self.promoted = _rules_named("promote", promote)

    def applied(self, findings: list[Finding]) -> tuple[list[Finding], list[Finding]]:
        """The findings that count, errors first; and those that are ignored."""
        kept = [
            replace(finding, severity="error") if finding.rule in self.promoted else finding
            for finding in findings
            if finding.rule not in self.ignored
        ]
        kept.sort(key=lambda finding: finding.severity != "error")
        return kept, [finding for finding in findings if finding.rule in self.ignored]


def _rules_named(setting: str, names: str | Iterable[str]) -> frozenset[str]:
    known = [rule.id for rule in all_rules()]
    listed = ",".join(map(str, [names] if isinstance(names, str) else names))
    chosen: set[str] = set()
    for name in listed.replace(",", " ").split():
        matches = [rule for rule in known if fnmatchcase(rule, name) or rule.startswith(f"{name}.")]
        if not matches:
            close = get_close_matches(name, known, n=1)
            hint = f"did you mean {close[0]}?" if close else "`verify --list-rules` shows them"
            raise SettingError(f"{setting} names {name!r}, which is no rule; {hint}")
        chosen.update(matches)
    return frozenset(chosen)
