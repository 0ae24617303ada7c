"""RTCP: the packets of RFC 3550 (6.4 to 6.7), the feedback of RFC 4585 (6), and two of ours."""

import base64
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from random import Random
from typing import NamedTuple, TypeAlias

from macroblock.errors import MalformedError

_SR, _RR, _SDES, _BYE, _APP, _TRANSPORT_FEEDBACK, _PAYLOAD_FEEDBACK = range(200, 207)
_CNAME = 1
_GENERIC_NACK, _PLI, _FIR = 1, 1, 4
# Another layout would take another subtype, since unknown ones are passed over.
_APP_NAME = b"MBLK"
_RANGE = 0
_ACK = 1

_HEADER = struct.Struct("!BBH")
_SENDER_INFO = struct.Struct("!QIII")
_BLOCK = struct.Struct("!IB3sIIII")
_RANGE_BODY = struct.Struct("!I4sHHBBH")
_ACK_BODY = struct.Struct("!I4sIH2x")
_MAX_NACK_ENTRIES = 512
_NTP_ERA = 2_208_988_800


def ntp_time(unix_time: float) -> int:
    return int((unix_time + _NTP_ERA) * 2**32) % 2**64


def middle_bits(ntp: int) -> int:
    """Shortens an NTP time to the form that a report block quotes, in units of 1/65536 second."""
    return ntp >> 16 & 0xFFFFFFFF


def random_cname(random: Random) -> str:
    """Makes a canonical name that says nothing of the user or the host (RFC 7022, 4.2)."""
    return base64.b64encode(random.randbytes(12)).decode()


class SenderInfo(NamedTuple):
    ntp: int
    timestamp: int
    packets: int
    octets: int


class ReportBlock(NamedTuple):
    """A reception report: what a receiver has had from one source (RFC 3550, 6.4.1)."""

    ssrc: int
    fraction_lost: int
    """The share of packets lost since the last report, in 256ths."""
    lost: int
    highest: int
    jitter: int
    last_report: int
    delay_since_report: int

    def pack(self) -> bytes:
        lost = max(-0x800000, min(self.lost, 0x7FFFFF)).to_bytes(3, signed=True)
        words = self.highest, self.jitter, self.last_report, self.delay_since_report
        return _BLOCK.pack(self.ssrc, self.fraction_lost, lost, *(word % 2**32 for word in words))


@dataclass(frozen=True)
class Report:
    """A sender report if it has `sent`, else a receiver report."""

    ssrc: int
    blocks: tuple[ReportBlock, ...] = ()
    sent: SenderInfo | None = None

    def pack(self) -> bytes:
        info = _SENDER_INFO.pack(*self.sent) if self.sent else b""
        body = self.ssrc.to_bytes(4) + info + b"".join(block.pack() for block in self.blocks)
        return _with_header(len(self.blocks), _SR if self.sent else _RR, body)


@dataclass(frozen=True)
class Cname:
    """An SDES chunk's canonical name."""

    ssrc: int
    cname: str

    def pack(self) -> bytes:
        text = self.cname.encode()
        chunk = self.ssrc.to_bytes(4) + bytes([_CNAME, len(text)]) + text
        return _with_header(1, _SDES, chunk + bytes(4 - len(chunk) % 4))


@dataclass(frozen=True)
class Goodbye:
    ssrcs: tuple[int, ...]

    def pack(self) -> bytes:
        return _with_header(
            len(self.ssrcs), _BYE, b"".join(ssrc.to_bytes(4) for ssrc in self.ssrcs)
        )


@dataclass(frozen=True)
class Nack:
    ssrc: int
    media_ssrc: int
    sequences: tuple[int, ...]

    def pack(self) -> bytes:
        entries: list[int] = []  # Each entry is a packet's number and a mask of the next sixteen.
        for sequence in self.sequences:
            if entries and 1 <= (after := (sequence - entries[-2]) & 0xFFFF) <= 16:
                entries[-1] |= 1 << (after - 1)
            else:
                entries += sequence, 0
        body = struct.pack(f"!II{len(entries)}H", self.ssrc, self.media_ssrc, *entries)
        return _with_header(_GENERIC_NACK, _TRANSPORT_FEEDBACK, body)


@dataclass(frozen=True)
class PictureLoss:
    """A PLI. A full intra request (RFC 5104, 4.3.1) is read as one too."""

    ssrc: int
    media_ssrc: int

    def pack(self) -> bytes:
        return _with_header(_PLI, _PAYLOAD_FEEDBACK, struct.pack("!II", self.ssrc, self.media_ssrc))


@dataclass(frozen=True)
class SequenceRange:
    """Says which packets have been sent, since no gap shows the loss of the first or last ones."""

    ssrc: int
    start: int
    """The stream's first sequence number, if `opening`."""
    end: int
    """The next sequence number to be sent."""
    repair_type: int
    members: int = 2
    opening: bool = False
    """Whether the first packet can still be sent again."""
    closing: bool = False
    """Whether no more will be sent."""
    wants_ack: bool = False

    def pack(self) -> bytes:
        flags = self.opening | self.closing << 1 | self.wants_ack << 2
        fields = self.start, self.end, flags, self.repair_type, self.members
        return _with_header(_RANGE, _APP, _RANGE_BODY.pack(self.ssrc, _APP_NAME, *fields))


@dataclass(frozen=True)
class Ack:
    """The receiver needs no packet before `end`."""

    ssrc: int
    media_ssrc: int
    end: int

    def pack(self) -> bytes:
        return _with_header(
            _ACK, _APP, _ACK_BODY.pack(self.ssrc, _APP_NAME, self.media_ssrc, self.end)
        )


Message: TypeAlias = Report | Cname | Goodbye | Nack | PictureLoss | SequenceRange | Ack


def pack(messages: Iterable[Message]) -> bytes:
    return b"".join(message.pack() for message in messages)


def parse(data: bytes) -> list[Message]:
    """Reads a compound packet and skips messages of unknown types, or raises MalformedError."""
    messages: list[Message] = []
    offset = 0
    try:
        while True:
            flags, kind, words = _HEADER.unpack_from(data, offset)
            end = offset + 4 + 4 * words
            if flags >> 6 != 2 or not 192 <= kind <= 223:
                raise MalformedError(f"RTCP byte {offset}: version {flags >> 6}, type {kind}")
            padding = (data[end - 1] or end) if flags & 0x20 and end <= len(data) else 0
            if end > len(data) or padding > 4 * words:
                raise MalformedError(f"RTCP byte {offset}: the length or the padding is too great")
            messages += _read(kind, flags & 0x1F, data[offset + 4 : end - padding])
            offset = end
            if offset == len(data):
                return messages
    except (struct.error, IndexError):
        raise MalformedError(f"RTCP byte {offset}: the packet is cut short") from None


def _with_header(count: int, kind: int, body: bytes) -> bytes:
    return _HEADER.pack(0x80 | count, kind, len(body) // 4) + body


def _read(kind: int, count: int, body: bytes) -> Iterator[Message]:
    if kind in (_SR, _RR):
        yield _read_report(body, count, kind == _SR)
    elif kind == _SDES:
        yield from _read_names(body, count)
    elif kind == _BYE:
        yield Goodbye(struct.unpack_from(f"!{count}I", body))
    elif (kind, count) == (_TRANSPORT_FEEDBACK, _GENERIC_NACK):
        ssrc, media_ssrc = struct.unpack_from("!II", body)
        # The shift puts a set bit below the mask, which stands for the first packet itself.
        sequences = (
            (first + step) & 0xFFFF
            for first, mask in struct.iter_unpack("!HH", body[8:][: 4 * _MAX_NACK_ENTRIES])
            for step in range(17)
            if (mask << 1 | 1) >> step & 1
        )
        yield Nack(ssrc, media_ssrc, tuple(sequences))
    elif (kind, count) == (_PAYLOAD_FEEDBACK, _PLI):
        yield PictureLoss(*struct.unpack_from("!II", body))
    elif (kind, count) == (_PAYLOAD_FEEDBACK, _FIR):
        for (media_ssrc,) in struct.iter_unpack("!I4x", body[8:]):
            yield PictureLoss(int.from_bytes(body[:4]), media_ssrc)
    elif (kind, count, body[4:8]) == (_APP, _RANGE, _APP_NAME):
        ssrc, _, start, end, flags, repair_type, members = _RANGE_BODY.unpack_from(body)
        yield SequenceRange(
            ssrc, start, end, repair_type, members, *(bool(flags & n) for n in (1, 2, 4))
        )
    elif (kind, count, body[4:8]) == (_APP, _ACK, _APP_NAME):
        ssrc, _, media_ssrc, end = _ACK_BODY.unpack_from(body)
        yield Ack(ssrc, media_ssrc, end)


def _read_report(body: bytes, count: int, from_sender: bool) -> Report:
    (ssrc,) = struct.unpack_from("!I", body)
    sent = SenderInfo(*_SENDER_INFO.unpack_from(body, 4)) if from_sender else None
    start = 4 + _SENDER_INFO.size * from_sender
    blocks = []
    for index in range(count):
        source, fraction, lost, *rest = _BLOCK.unpack_from(body, start + index * _BLOCK.size)
        blocks.append(ReportBlock(source, fraction, int.from_bytes(lost, signed=True), *rest))
    return Report(ssrc, tuple(blocks), sent)


def _read_names(body: bytes, count: int) -> Iterator[Cname]:
    offset = 0
    for _ in range(count):
        (ssrc,) = struct.unpack_from("!I", body, offset)
        offset += 4
        # Some senders leave out the closing zero where the items end on a word.
        while offset != len(body) and body[offset]:
            (text,) = struct.unpack_from(f"{body[offset + 1]}s", body, offset + 2)
            if body[offset] == _CNAME:
                yield Cname(ssrc, text.decode(errors="replace"))
            offset += 2 + len(text)
        offset += 4 - offset % 4
