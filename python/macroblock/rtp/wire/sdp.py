"""The lines of a session description (RFC 8866, 5)."""

import codecs
import re
from dataclasses import dataclass

from macroblock.errors import InputError, MalformedError


@dataclass(frozen=True)
class Line:
    number: int
    kind: str
    value: str

    def fault(self, why: str) -> MalformedError:
        return MalformedError(f"line {self.number} ({self.kind}={self.value[:60]}): {why}")

    def match(self, pattern: str, example: str) -> re.Match[str]:
        if found := re.fullmatch(pattern, self.value, re.IGNORECASE | re.ASCII):
            return found
        raise self.fault(f"it must be like {self.kind}={example}")


def _decoded(data: bytes) -> str:
    """Only names can be outside ASCII, so a wrong guess at a code page does no harm."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    return data.decode("utf-8", "replace")


def sections(data: str | bytes) -> list[list[Line]]:
    """Returns the session's lines, then each stream's. Text such as FFmpeg's "SDP:" is skipped."""
    text = data if isinstance(data, str) else _decoded(data)
    sections: list[list[Line]] = [[]]
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text.lstrip("\ufeff")), 1):
        if found := re.fullmatch(r"([a-z]) ?= ?(.*)", " ".join(line.rstrip("\0\x1a").split())):
            if found[1] == "m":
                sections.append([])
            sections[-1].append(Line(number, found[1], found[2]))
    if not any(line.kind in "vm" for section in sections for line in section):
        raise InputError("it is not a session description (SDP)")
    return sections


def find(lines: list[Line], kind: str, pattern: str = "") -> Line | None:
    for line in lines:
        if line.kind == kind and re.match(pattern, line.value, re.IGNORECASE):
            return line
    return None


def attribute(lines: list[Line], name: str) -> str:
    """Returns the value of the first a=NAME:VALUE, or "" if there is none."""
    line = find(lines, "a", f"{name}:")
    return line.value.partition(":")[2].strip() if line else ""


def frame_rate(lines: list[Line]) -> float | None:
    line = find(lines, "a", r"framerate: ?[0-9]{1,3}(\.[0-9]+)?$")
    return (line and float(line.value.partition(":")[2])) or None


def parameters(lines: list[Line], number: str) -> dict[str, str]:
    """Reads the a=fmtp line of the payload type that the pattern `number` matches."""
    line = find(lines, "a", f"fmtp: ?{number} ")
    text = line.value.partition(":")[2].strip().partition(" ")[2] if line else ""
    pairs = (part.partition("=") for part in text.split(";"))
    return {name.strip().lower(): value.strip() for name, _, value in pairs if name.strip()}
