"""MPEG-1/2 video in RTP (RFC 2250, 3)."""

from itertools import pairwise

from macroblock._core import Mpeg2Sequence
from macroblock.codecs import mpeg2_syntax as syntax
from macroblock.codecs.mpeg2_syntax import GROUP, LAST_SLICE, PICTURE, SEQUENCE
from macroblock.errors import LimitError, MalformedError
from macroblock.rtp.payloads.base import Assembled
from macroblock.rtp.wire.packet import RtpPacket

_HEADER_BYTES = 4
# Bits of the video-specific header (3.4). T, AN and N are never sent: some receivers refuse them.
_HAS_SEQUENCE, _BEGINS_SLICE, _ENDS_SLICE = 1 << 13, 1 << 12, 1 << 11
_MIN_FRAGMENT = 16


def split(data: bytes, size: int) -> list[bytes]:
    """A payload holds whole slices, or part of one; headers start one, in the order of 3.1."""
    starts = [found.start() for found in syntax.START_CODE.finditer(data)]
    pictures = [at for at in starts if data[at + 3] == PICTURE]
    if not pictures:
        raise MalformedError("an MPEG frame has no picture header")
    room = size - _HEADER_BYTES
    payloads = []
    fields = _picture_fields(data, pictures[0])
    flags = 0
    begin = starts[0]
    last_header = None
    is_remainder = False

    def close(end: int) -> None:
        nonlocal begin, flags, is_remainder
        if end > begin:
            payloads.append((fields | flags).to_bytes(_HEADER_BYTES) + data[begin:end])
        begin = end
        flags = 0
        is_remainder = False

    for start, end in pairwise([*starts, len(data)]):
        code = data[start + 3]
        is_slice = PICTURE < code <= LAST_SLICE
        if code in (SEQUENCE, GROUP, PICTURE):
            if (last_header, code) not in ((SEQUENCE, GROUP), (GROUP, PICTURE)):
                close(start)
                coming = next((at for at in pictures if at >= start), pictures[-1])
                fields = _picture_fields(data, coming)
            last_header = code
        must_be_cut = is_slice and end - start > room and start - begin <= room - _MIN_FRAGMENT
        # An end code after slices would clear their E bit, and LIVE555 would wait for more of them.
        is_apart = is_remainder or code == syntax.SEQUENCE_END
        if is_apart or (end - begin > room and not must_be_cut):
            close(start)
        flags &= ~_ENDS_SLICE
        flags |= _BEGINS_SLICE if is_slice else _HAS_SEQUENCE * (code == SEQUENCE)
        while end - begin > room:
            close(begin + room)
            is_remainder = True
        flags |= _ENDS_SLICE * is_slice
    close(len(data))
    return payloads


def _picture_fields(data: bytes, at: int) -> int:
    """Reads the fields TR, P, FBV, BFC, FFV and FFC (3.4) from the picture header at `at`."""
    header = syntax.read_headers(data[at : at + 9])
    forward, backward = (
        full_pel << 3 | f_code
        for full_pel, f_code in zip(header.full_pel, header.f_codes, strict=True)
    )
    return header.temporal_reference << 16 | header.picture_type << 8 | backward << 4 | forward


def _stream_bytes(packet: RtpPacket) -> bytes:
    """Returns the payload after the header, and after MPEG-2's extension of it (3.4.1)."""
    payload = packet.payload
    start = _HEADER_BYTES
    if payload and payload[0] & 0x04:
        extension = int.from_bytes(payload[4:8])
        start += 4 + 4 * (extension & 1)  # D: composite display information
        if extension >> 30 & 1:  # E: more extensions, after their length in words
            start += 4 * max(1, int.from_bytes(payload[start : start + 1]))
    if start > len(payload):
        raise MalformedError(f"packet {packet.sequence}: the MPEG payload header is cut short")
    return payload[start:]


class Assembler:
    """Finds frames by their start codes, since senders fill in the payload header wrongly."""

    def __init__(self) -> None:
        self._frames = syntax.FrameSplitter[int]()
        self._sequence = Mpeg2Sequence()
        self._latest_reference = -1
        self._timestamp = 0
        self._damaged = self._searching = False

    def add(self, packet: RtpPacket) -> list[Assembled]:
        data = _stream_bytes(packet)
        done: list[Assembled] = []
        if self._searching:
            data, done = self._resume(data, packet.timestamp)
        self._timestamp = packet.timestamp
        try:
            done += self._assembled(self._frames.add(data, packet.timestamp))
        except LimitError as error:
            raise MalformedError(f"packet {packet.sequence}: {error}") from None
        if packet.marker and int.from_bytes(packet.payload[:4]) & _ENDS_SLICE and self._is_whole():
            done += self.flush()
        return done

    def lose(self) -> None:
        self._damaged = bool(self._frames.pending)
        self._searching = True

    def flush(self) -> list[Assembled]:
        done = self._assembled(self._frames.flush())
        self._damaged = False
        return done

    def _resume(self, data: bytes, timestamp: int) -> tuple[bytes, list[Assembled]]:
        """Skips to the first usable start code after a loss, and ends the frame if need be."""
        done = self.flush() if timestamp != self._timestamp else []
        for found in syntax.START_CODE.finditer(data):
            code = data[found.end() - 1]
            if PICTURE < code <= LAST_SLICE:
                # A slice is of no use without its picture's header. Rows that go back are not
                # this picture's.
                last = self._frames.last_code or 0
                usable = self._frames.pictures > 0 and not code < last <= LAST_SLICE
                done += [] if usable else self.flush()
            else:
                usable = code in (PICTURE, GROUP, SEQUENCE)
                second_field = code == PICTURE and self._frames.lacks_second_field
                done += self.flush() if usable and not second_field else []
            if usable:
                self._searching = False
                return data[found.start() :], done
        return b"", done

    def _is_whole(self) -> bool:
        """A marker saves waiting for the next frame, but only the bottom row bears it out."""
        headers = syntax.read_headers(self._frames.pending)
        rows = (headers.sequence or self._sequence).rows >> headers.is_field
        return self._frames.pictures > headers.is_field and self._frames.last_code == rows

    def _assembled(self, frames: list[tuple[bytes, int | None]]) -> list[Assembled]:
        done = []
        for data, timestamp in frames:
            headers = syntax.read_headers(data)
            self._sequence = headers.sequence or self._sequence
            if headers.starts_group:
                self._latest_reference = -1
            ahead = (headers.temporal_reference - self._latest_reference + 512) % 1024 - 512 or 1
            if ahead > 0:
                self._latest_reference = headers.temporal_reference
            rate_frames, rate_seconds = self._sequence.frame_rate
            period = rate_seconds / rate_frames
            opens = headers.sequence is not None
            done.append(
                Assembled(data, timestamp or 0, headers.key, opens, self._damaged, ahead, period)
            )
            self._damaged = False
        return done
