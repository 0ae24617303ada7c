"""RTSP requests and responses, and the packets that are interleaved with them (RFC 2326, 10.12)."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

MAX_HEAD_BYTES = MAX_BODY_BYTES = 8192

_END_OF_HEAD = re.compile(rb"\r?\n\r?\n")
_REQUEST_LINE = re.compile(r"([A-Za-z_]{1,32}) +([^\0- \x7f]+) +(RTSP/\d\.\d) *")
_HEADER = re.compile(r"([\w-]+)[ \t]*:([^\0-\x08\n-\x1f\x7f]*)")
_REASONS = {
    200: "OK",
    400: "Bad Request",
    401: "Unauthorized",
    403: "Forbidden",
    404: "Not Found",
    413: "Request Entity Too Large",
    451: "Parameter Not Understood",
    453: "Not Enough Bandwidth",
    454: "Session Not Found",
    455: "Method Not Valid in This State",
    461: "Unsupported Transport",
    501: "Not Implemented",
    503: "Service Unavailable",
    505: "RTSP Version Not Supported",
    551: "Option not supported",
}


class Refusal(Exception):
    """Raised to answer a request with an error status."""

    def __init__(self, status: int, headers: Mapping[str, str] | None = None) -> None:
        self.status = status
        self.headers = headers or {}


@dataclass(frozen=True)
class Request:
    method: str
    url: str
    version: str
    headers: dict[str, str]
    """The names are in lower case. No value holds a line break."""
    body: bytes = b""


class Interleaved(NamedTuple):
    channel: int
    data: bytes

    def pack(self) -> bytes:
        return b"$" + bytes([self.channel]) + len(self.data).to_bytes(2) + self.data


def response(status: int, headers: Mapping[str, str], body: str = "") -> bytes:
    lines = [f"RTSP/1.0 {status} {_REASONS[status]}"]
    lines += [f"{name}: {value}" for name, value in headers.items()]
    if body:
        lines.append(f"Content-Length: {len(body.encode())}")
    return "\r\n".join([*lines, "", body]).encode(errors="surrogateescape")


class Parser:
    """Splits a connection's bytes, which come in pieces of any size, into messages."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> Iterator[Request | Interleaved]:
        """Yields the messages that are now complete. Raises Refusal if the framing is broken."""
        self._buffer += data
        while message := self._next():
            yield message

    def _next(self) -> Request | Interleaved | None:
        buffer = self._buffer
        if buffer.startswith((b"\r", b"\n")):
            buffer[:] = buffer.lstrip(b"\r\n")
        if buffer.startswith(b"$"):
            end = 4 + int.from_bytes(buffer[2:4])
            if len(buffer) < end:
                return None
            packet = Interleaved(buffer[1], bytes(buffer[4:end]))
            del buffer[:end]
            return packet
        if not (found := _END_OF_HEAD.search(buffer, 0, MAX_HEAD_BYTES)):
            if len(buffer) >= MAX_HEAD_BYTES:
                raise Refusal(413)
            return None
        method, url, version, headers = _read_head(buffer[: found.start()])
        length = headers.get("content-length", "0")
        if not re.fullmatch(r"[0-9]{1,18}", length):
            raise Refusal(400)
        if int(length) > MAX_BODY_BYTES:
            raise Refusal(413)
        end = found.end() + int(length)
        if len(buffer) < end:
            return None
        request = Request(method, url, version, headers, bytes(buffer[found.end() : end]))
        del buffer[:end]
        return request


def _read_head(head: bytearray) -> tuple[str, str, str, dict[str, str]]:
    unfolded = re.sub(r"\r?\n[ \t]+", " ", head.decode(errors="surrogateescape"))
    first, *lines = re.split(r"\r?\n", unfolded)
    if not (request := _REQUEST_LINE.fullmatch(first)):
        raise Refusal(400)
    headers: dict[str, str] = {}
    for line in lines:
        if not (header := _HEADER.fullmatch(line)):
            raise Refusal(400)
        name = header[1].lower()
        value = header[2].strip()
        headers[name] = f"{headers[name]},{value}" if name in headers else value
    return request[1], request[2], request[3], headers
