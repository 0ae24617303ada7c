"""Splits what a camera sends into responses and interleaved packets (RFC 2326, 7 and 10.12)."""

import re
from dataclasses import dataclass

from macroblock.errors import MalformedError

MAX_HEAD_BYTES = 16 * 1024
MAX_BODY_BYTES = 64 * 1024
MAX_JUNK_BYTES = 1 << 20

_INTERLEAVED = ord("$")
_END_OF_HEAD = re.compile(rb"\r?\n\r?\n")
_FIRST_LINE = re.compile(rb"RTSP/\d\.\d +(\d{3})[^\r\n]*|[A-Z_]{4,16} [!-~]+ RTSP/\d\.\d")
_COULD_BE_A_LINE = re.compile(rb"[A-Z][ -~]*\r?")
# After junk, reading resumes at a response, or at a packet of RTP version 2 on a low channel.
_RESUMPTION = re.compile(rb"RTSP/1|\$[\0-\7]..[\x80-\xbf]", re.DOTALL)
_RESUMPTION_BYTES = 6


@dataclass(frozen=True)
class Response:
    status: int
    """This is 0 for a request that the camera has sent."""
    headers: list[tuple[str, str]]
    """The names are in lower case. No value holds a control character."""
    body: bytes = b""

    def all(self, name: str) -> list[str]:
        return [value for key, value in self.headers if key == name]

    def get(self, name: str) -> str:
        return next(iter(self.all(name)), "")

    def options(self, name: str) -> dict[str, str]:
        """Reads a header of the form WORD;NAME=VALUE;... The names are in lower case."""
        pairs = (word.partition("=") for word in self.get(name).split(";"))
        return {key.strip().lower(): value.strip('" ') for key, _, value in pairs}


class ResponseParser:
    """Takes a connection's bytes in pieces of any size. Results gather in its attributes.

    A camera whose send buffer overflows leaves bytes out, so junk is skipped and counted.
    """

    def __init__(self) -> None:
        self.responses: list[Response] = []
        self.channels: dict[int, list[bytes]] = {}
        """The packets of each channel that the caller has put here. Other channels are dropped."""
        self.junk_bytes = 0
        self._recent_junk = 0
        self._rest = b""

    def feed(self, data: bytes) -> None:
        """Raises MalformedError if a message is too large, or if only junk comes."""
        data = self._rest + data
        size = len(data)
        channels = self.channels
        at = 0
        while at + 4 <= size:
            if self._recent_junk:
                at = self._skip_junk(data, at)
                if self._recent_junk:
                    break
            if data[at] == _INTERLEAVED:
                end = at + 4 + (data[at + 2] << 8 | data[at + 3])
                if end > size:
                    break
                packets = channels.get(data[at + 1])
                if packets is not None:
                    packets.append(data[at + 4 : end])
            else:
                end = self._read_text(data, at)
                if end == at:
                    break
            at = end
        self._rest = data[at:]

    def _read_text(self, data: bytes, at: int) -> int:
        """Returns the offset after the message at `at`, or `at` itself if more must come first."""
        if data[at] in b"\r\n\0 ":
            return at + 1
        first = _FIRST_LINE.match(data, at, at + MAX_HEAD_BYTES)
        if not first:
            if len(data) - at < MAX_HEAD_BYTES and _COULD_BE_A_LINE.fullmatch(data, at):
                return at
            self._count_junk(1)
            return at + 1
        blank = _END_OF_HEAD.search(data, at, at + MAX_HEAD_BYTES)
        if not blank:
            if len(data) - at >= MAX_HEAD_BYTES:
                raise MalformedError(f"its reply has over {MAX_HEAD_BYTES:,} bytes of headers")
            return at
        headers = _read_headers(data[first.end() : blank.start()])
        length = dict(headers).get("content-length") or "0"
        if not re.fullmatch(r"[0-9]{1,9}", length) or int(length) > MAX_BODY_BYTES:
            raise MalformedError(
                f"its reply's Content-Length is {length[:20]!r}; the limit is {MAX_BODY_BYTES:,}"
            )
        end = blank.end() + int(length)
        if end > len(data):
            return at
        self.responses.append(Response(int(first[1] or 0), headers, data[blank.end() : end]))
        return end

    def _skip_junk(self, data: bytes, at: int) -> int:
        found = _RESUMPTION.search(data, at)
        end = found.start() if found else max(at, len(data) - _RESUMPTION_BYTES)
        self._count_junk(end - at)
        if found:
            self._recent_junk = 0
        return end

    def _count_junk(self, count: int) -> None:
        self.junk_bytes += count
        self._recent_junk += count
        if self._recent_junk > MAX_JUNK_BYTES:
            raise MalformedError("what it sends is not RTSP")


def _read_headers(head: bytes) -> list[tuple[str, str]]:
    unfolded = re.sub(r"\r?\n[ \t]+", " ", head.decode(errors="surrogateescape"))
    headers = []
    for line in unfolded.split("\n"):
        name, colon, value = re.sub(r"[\0-\x1f\x7f]", " ", line).partition(":")
        if colon:
            headers.append((name.strip().lower(), value.strip()))
    return headers
