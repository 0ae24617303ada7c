"""Closed captions in the pictures of a stream (ATSC A/53 Part 4, 6.2.3).

Captions are runs of three-byte constructs: a byte with cc_valid and cc_type, and two of data.
"""

import re
from bisect import bisect_right
from collections import deque
from fractions import Fraction
from typing import TypeAlias

from macroblock.errors import SettingError

TimedCaptions: TypeAlias = deque[tuple[float, bytes]]
"""Each frame's time and captions, in display order."""

MAX_CONSTRUCTS = 31

_A53 = b"GA94\x03"
# These are ITU-T T.35's codes for the United States and for ATSC.
_T35_ATSC = b"\xb5\x00\x31"
_USER_DATA = b"\0\0\1\xb2"
# A DVD puts a whole GOP's captions before it, in a format of its own.
_DVD = b"CC\x01\xf8"
_MPEG2_MARK = re.compile(_USER_DATA + b"(" + _A53 + b"|" + _DVD + b")")
_MAX_BLOCK_BYTES = 256
_VALID = 0x04
_LINE_21_RATE = Fraction(30000, 1001)
_CONSTRUCTS_PER_SECOND = 600
_PADDING = b"\xfa\0\0"


def user_data(captions: bytes) -> bytes:
    """The payload of MPEG-2 user data that holds these constructs."""
    if len(captions) % 3 or len(captions) > 3 * MAX_CONSTRUCTS:
        raise SettingError(
            f"the captions have {len(captions)} bytes; "
            f"a frame takes up to {MAX_CONSTRUCTS} constructs of three bytes"
        )
    # No construct can make a start code once its marker bits are set.
    marked = bytearray(captions)
    marked[::3] = bytes(first | 0xF8 for first in captions[::3])
    process_cc_data = 0x40
    return _A53 + bytes([process_cc_data | len(captions) // 3, 0xFF]) + marked + b"\xff"


def sei(captions: bytes) -> bytes:
    """The payload of an H.264 SEI NAL unit that holds them, with its stop bit (A/72 Part 1)."""
    message = _T35_ATSC + user_data(captions)
    registered_user_data = 4
    return bytes([registered_user_data, len(message)]) + message + b"\x80"


class CaptionFinder:
    """Watches the bytes that go into one of our decoders, and finds each frame's captions.

    MPEG-2 may come in pieces of any size. H.264 must come an access unit at a time.
    """

    def __init__(self) -> None:
        self._pushed = 0
        self._tail = b""
        self._in_pictures: dict[int, bytes] = {}
        self._in_groups: dict[int, bytes] = {}
        self._in_access_units: list[tuple[int, int, bytes]] = []

    def add(self, data: bytes) -> None:
        window = self._tail + data
        origin = self._pushed - len(self._tail)
        # A block that the last piece cut short is found again, and replaces its first reading.
        for mark in _MPEG2_MARK.finditer(window):
            block = window[mark.end() : mark.end() + _MAX_BLOCK_BYTES]
            if mark[1] == _A53:
                self._in_pictures[origin + mark.start()] = _a53_constructs(block)
            else:
                self._in_groups[origin + mark.start()] = _dvd_constructs(block)
        captions = b"".join(
            _a53_constructs(rest[:_MAX_BLOCK_BYTES].replace(b"\0\0\3", b"\0\0"))
            for rest in data.split(_T35_ATSC + _A53)[1:]
        )
        if captions:
            self._in_access_units.append((self._pushed, self._pushed + len(data), captions))
        self._pushed += len(data)
        self._tail = window[-_MAX_BLOCK_BYTES:]

    def take(self, offset: int, size: int) -> bytes:
        """The captions of the frame that has these bytes of the stream."""
        groups = [place for place in self._in_groups if place < offset]
        pictures = [place for place in self._in_pictures if offset <= place < offset + size]
        blocks = [*map(self._in_groups.pop, groups), *map(self._in_pictures.pop, pictures)]
        if blocks:  # They must not be found again in the tail.
            self._tail = self._tail[max(0, len(self._tail) - (self._pushed - offset - size)) :]
        index = bisect_right(self._in_access_units, offset, key=lambda unit: unit[0]) - 1
        if index >= 0 and offset < self._in_access_units[index][1]:
            blocks.append(self._in_access_units.pop(index)[2])
        return b"".join(blocks)


def _a53_constructs(block: bytes) -> bytes:
    if not block or not block[0] & 0x40:
        return b""
    count = min(block[0] & 0x1F, (len(block) - 2) // 3)
    return block[2 : 2 + 3 * max(count, 0)]


def _dvd_constructs(block: bytes) -> bytes:
    """After a byte of flags, each pair of line 21 follows 0xFF or 0xFE. The fields alternate."""
    constructs = []
    field = 0 if block[:1] >= b"\x80" else 1
    for start in range(1, len(block) - 2, 3):
        if block[start] < 0xFE:
            break
        constructs.append(bytes([0xFC | field]) + block[start + 1 : start + 3])
        field ^= 1
    return b"".join(constructs)


class CaptionQueue:
    """Shares a source's captions among frames at `rate`, so that none is lost or repeated.

    Line 21 takes one pair for each field of 29.97 Hz video, and CEA-708 has the rest of 9600 bit/s.
    """

    def __init__(
        self, source: TimedCaptions, rate: Fraction, start: float, *, is_same_rate: bool
    ) -> None:
        self._source = source
        self._rate = rate
        self._start = start
        self._frames = 0
        self._lines: tuple[deque[bytes], ...] = (deque(), deque())
        self._digital: deque[bytes] = deque()
        self._is_one_to_one = is_same_rate
        self.has_captions = False

    def next_frame(self) -> bytes:
        due = self._start + (self._frames + 0.5) / self._rate
        arrived = []
        while self._source and self._source[0][0] < due:
            time, captions = self._source.popleft()
            if time >= self._start - 0.5 / self._rate:
                arrived.append(captions)
        self._frames += 1
        if not (arrived or self.has_captions):
            return b""
        self.has_captions = True
        # While each frame has its own captions, they pass byte for byte.
        self._is_one_to_one &= len(arrived) <= 1 and sum(map(len, arrived)) <= 3 * MAX_CONSTRUCTS
        if self._is_one_to_one:
            return b"".join(arrived)
        for captions in arrived:
            self._enqueue(captions)
        return self._dequeue()

    def _enqueue(self, captions: bytes) -> None:
        for start in range(0, len(captions) - 2, 3):
            construct = captions[start : start + 3]
            cc_type = construct[0] & 3
            if not construct[0] & _VALID:
                continue
            if cc_type > 1:
                self._digital.append(construct)
            elif construct[1:] != b"\x80\x80":  # This pair is line 21's filler.
                self._lines[cc_type].append(construct)

    def _dequeue(self) -> bytes:
        pairs_per_frame = _LINE_21_RATE / self._rate
        pairs = int(self._frames * pairs_per_frame) - int((self._frames - 1) * pairs_per_frame)
        constructs = []
        for _ in range(min(pairs, MAX_CONSTRUCTS // 2)):
            for field, line in enumerate(self._lines):
                constructs.append(line.popleft() if line else bytes([0xFC | field, 0x80, 0x80]))
        room = min(round(_CONSTRUCTS_PER_SECOND / self._rate), MAX_CONSTRUCTS)
        while len(constructs) < room:
            constructs.append(self._digital.popleft() if self._digital else _PADDING)
        return b"".join(constructs)
