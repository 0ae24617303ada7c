"""As much of MPEG-1/2's syntax as it takes to find frames and to time them (H.262, 6.2)."""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Generic, NamedTuple, TypeVar

from macroblock.errors import LimitError
from macroblock.media.picture import MAX_PICTURE_BYTES

Stamp = TypeVar("Stamp")

PREFIX = b"\0\0\1"
PICTURE, LAST_SLICE, SEQUENCE, SEQUENCE_END, GROUP = 0x00, 0xAF, 0xB3, 0xB7, 0xB8
I_PICTURE, P_PICTURE, B_PICTURE = 1, 2, 3

START_CODE = re.compile(rb"\0\0\x01.", re.DOTALL)
_BOUNDARY = re.compile(rb"\0\0\x01[\0\xb3\xb7\xb8]")
_SLICE = re.compile(rb"\0\0\x01[\x01-\xaf]")
_SEQUENCE_EXTENSION = re.compile(rb"\0\0\x01\xb5([\x10-\x1f].{5})", re.DOTALL)
_CODING_EXTENSION = re.compile(rb"\0\0\x01\xb5([\x80-\x8f].{3})", re.DOTALL)
_LONGEST_LOOK = 1 << 17
"""Bytes: more than any real headers or slice take. It bounds the work for each packet."""
# Table 6-4
_RATES = dict(
    enumerate(("24000/1001", "24", "25", "30000/1001", "30", "50", "60000/1001", "60"), 1)
)


class Sequence(NamedTuple):
    frame_rate: Fraction = Fraction(25)
    rows: int = 0
    progressive: bool = True
    low_delay: bool = False


@dataclass(frozen=True)
class FrameHeaders:
    """What stands before a frame's first slice."""

    sequence: Sequence | None
    starts_group: bool
    temporal_reference: int
    picture_type: int
    is_field: bool
    top_field_first: bool
    repeat_first_field: bool

    def duration(self, sequence: Sequence) -> float:
        """In seconds (6.3.10)."""
        repeated = 2 + 2 * self.top_field_first if sequence.progressive else 1
        return (2 + repeated * self.repeat_first_field) / (2 * float(sequence.frame_rate))

    @property
    def key(self) -> bool:
        return self.sequence is not None and self.picture_type == I_PICTURE


def above_slices(data: bytes | bytearray) -> bytes:
    first_slice = _SLICE.search(data, 0, _LONGEST_LOOK)
    return bytes(data[: first_slice.start() if first_slice else _LONGEST_LOOK])


def read_headers(data: bytes | bytearray) -> FrameHeaders:
    """Whatever is missing or cut short reads as zeros."""
    head = above_slices(data)
    picture = int.from_bytes(head.partition(PREFIX + b"\0")[2][:2].ljust(2, b"\0"))
    extension = _CODING_EXTENSION.search(head)
    structure, flags = (extension[1][2] & 3, extension[1][3]) if extension else (3, 0)
    return FrameHeaders(
        sequence=_read_sequence(head),
        starts_group=PREFIX + bytes([GROUP]) in head,
        temporal_reference=picture >> 6,
        picture_type=picture >> 3 & 7,
        is_field=structure in (1, 2),
        top_field_first=bool(flags & 0x80),
        repeat_first_field=bool(flags & 0x02),
    )


def _read_sequence(head: bytes) -> Sequence | None:
    header = head.partition(PREFIX + bytes([SEQUENCE]))[2][:4]
    if len(header) < 4:
        return None
    height, rate = int.from_bytes(header[1:3]) & 0xFFF, Fraction(_RATES.get(header[3] & 15, 25))
    if not (found := _SEQUENCE_EXTENSION.search(head)):
        return Sequence(rate, (height + 15) // 16)
    progressive, last = bool(found[1][1] & 0x08), found[1][5]
    rate *= Fraction((last >> 5 & 3) + 1, (last & 31) + 1)
    rows = (height + 15) // 16 if progressive else (height + 31) // 32 * 2
    return Sequence(rate, rows, progressive, bool(last & 0x80))


class FrameSplitter(Generic[Stamp]):
    """Cuts a stream that comes in pieces of any size into frames. Two fields are one frame."""

    def __init__(self) -> None:
        self.pending = bytearray()
        self.pictures = 0
        """How many picture headers `pending` holds."""
        self._searched = 0
        self._stamp: Stamp | None = None

    def add(self, data: bytes, stamp: Stamp | None) -> list[tuple[bytes, Stamp | None]]:
        """The frames that this piece ends, each with the stamp of the piece that it began in."""
        pending, frames = self.pending, []
        pending += data
        while found := _BOUNDARY.search(pending, self._searched):
            code, self._searched = pending[found.end() - 1], found.end()
            if self.pictures and not (code == PICTURE and self.lacks_second_field):
                end = found.end() if code == SEQUENCE_END else found.start()
                frames.append((bytes(pending[:end]), self._stamp))
                del pending[:end]
                self._searched -= end
                self.pictures = 0
            if code == PICTURE:
                self._stamp = self._stamp if self.pictures else stamp
                self.pictures += 1
        self._searched = max(self._searched, len(pending) - 3)
        if len(pending) > MAX_PICTURE_BYTES:
            self.flush()
            raise LimitError(f"a picture is larger than {MAX_PICTURE_BYTES:,} bytes")
        return frames

    def flush(self) -> list[tuple[bytes, Stamp | None]]:
        frames = [(bytes(self.pending), self._stamp)] if self.pictures else []
        self.pending.clear()
        self.pictures = self._searched = 0
        return frames

    @property
    def lacks_second_field(self) -> bool:
        return self.pictures == 1 and read_headers(self.pending).is_field

    @property
    def last_code(self) -> int | None:
        at = self.pending.rfind(PREFIX, -_LONGEST_LOOK, -1)
        return self.pending[at + 3] if at >= 0 else None
