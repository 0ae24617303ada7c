"""RTP packets (RFC 3550, 5.1) and their retransmissions (RFC 4588, 4)."""

import struct
from typing import NamedTuple, TypeAlias

from macroblock.errors import MalformedError

CLOCK_RATE = 90_000
HEADER = struct.Struct("!BBHII")
REPAIR_OVERHEAD = 2

Address: TypeAlias = tuple[str, int]


class Datagram(NamedTuple):
    """A UDP payload, and the address to send it to."""

    data: bytes
    address: Address
    control: bool
    """Whether it is RTCP rather than RTP."""


class RtpPacket(NamedTuple):
    payload_type: int
    marker: bool
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes

    def pack(self) -> bytes:
        payload_type, marker, sequence, timestamp, ssrc, payload = self
        return HEADER.pack(0x80, marker << 7 | payload_type, sequence, timestamp, ssrc) + payload


def parse(data: bytes) -> RtpPacket:
    """Reads a packet without its CSRCs, header extension and padding, or raises MalformedError."""
    if len(data) < HEADER.size:
        raise MalformedError(f"an RTP packet has {len(data)} bytes, fewer than its header")
    flags, marker_and_type, sequence, timestamp, ssrc = HEADER.unpack_from(data)
    start = HEADER.size
    end = len(data)
    if flags != 0x80:  # Most packets are version 2 with no CSRC, extension or padding.
        if flags >> 6 != 2:
            raise MalformedError(f"an RTP packet has version {flags >> 6}, not 2")
        start += 4 * (flags & 0x0F)
        if flags & 0x10:
            start += 4 + 4 * int.from_bytes(data[start + 2 : start + 4])
        if flags & 0x20:
            end -= data[-1] or end  # The count includes itself, so 0 is wrong.
        if start > end:
            raise MalformedError(
                f"SSRC {ssrc:08x}, packet {sequence}: header and padding exceed {len(data)} bytes"
            )
    marker = marker_and_type > 0x7F
    return RtpPacket(marker_and_type & 0x7F, marker, sequence, timestamp, ssrc, data[start:end])


def as_repair(packet: RtpPacket, payload_type: int, sequence: int, ssrc: int) -> RtpPacket:
    payload = packet.sequence.to_bytes(2) + packet.payload
    return RtpPacket(payload_type, packet.marker, sequence, packet.timestamp, ssrc, payload)


def from_repair(repair: RtpPacket, payload_type: int, ssrc: int) -> RtpPacket:
    sequence = int.from_bytes(repair.payload[:2])
    payload = repair.payload[2:]
    return RtpPacket(payload_type, repair.marker, sequence, repair.timestamp, ssrc, payload)


def extend(value: int, near: int, bits: int = 16) -> int:
    """Undoes a counter's wrapping: returns the number nearest `near` whose low bits are `value`."""
    half = 1 << (bits - 1)
    return near + ((value - near + half) & (2 * half - 1)) - half
