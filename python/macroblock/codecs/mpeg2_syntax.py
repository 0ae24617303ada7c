"""Finds the frames of an MPEG-1/2 stream by their start codes. The crate reads their headers."""

import re
from typing import Generic, TypeVar

from macroblock._core import Mpeg2Headers
from macroblock.errors import LimitError
from macroblock.media.picture import MAX_PICTURE_BYTES

Stamp = TypeVar("Stamp")

# These are the start codes of H.262 table 6-1, and the picture_coding_types of table 6-12.
PREFIX = b"\0\0\1"
PICTURE, LAST_SLICE, SEQUENCE, SEQUENCE_END, GROUP = 0x00, 0xAF, 0xB3, 0xB7, 0xB8
I_PICTURE, P_PICTURE, B_PICTURE = 1, 2, 3
SEQUENCE_HEADER = PREFIX + bytes([SEQUENCE])
END_CODE = PREFIX + bytes([SEQUENCE_END])

START_CODE = re.compile(rb"\0\0\x01.", re.DOTALL)
_FRAME_BOUNDARY = re.compile(rb"\0\0\x01[\0\xb3\xb7\xb8]")
_GROUP_OR_PICTURE = re.compile(rb"\0\0\x01[\0\xb8]")
_END_OF_EXTENSIONS = re.compile(rb"\0\0\x01[\0\xb2\xb7\xb8]")
_QUANT_MATRIX_EXTENSION = re.compile(rb"\0\0\x01\xb5[\x30-\x3f]")
# No real headers or slice take this many bytes. It bounds the work for each packet.
_MAX_SEARCH_BYTES = 1 << 17


def read_headers(data: bytes | bytearray) -> Mpeg2Headers:
    return Mpeg2Headers(data if isinstance(data, bytes) else bytes(data[:_MAX_SEARCH_BYTES]))


def is_low_delay(data: bytes) -> bool | None:
    sequence = read_headers(data).sequence
    return sequence.low_delay if sequence else None


def without_slices(frame: bytes) -> bytes:
    """The frame's headers alone, with those of any second field."""
    parts = []
    offset = 0
    while boundary := _FRAME_BOUNDARY.search(frame, offset):
        head = frame[boundary.start() : boundary.start() + _MAX_SEARCH_BYTES]
        parts.append(head[: read_headers(head).size])
        offset = boundary.start() + len(parts[-1])
    return b"".join(parts)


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
        pending = self.pending
        pending += data
        frames = []
        while boundary := _FRAME_BOUNDARY.search(pending, self._searched):
            self._searched = boundary.end()
            code = pending[boundary.end() - 1]
            if self.pictures and not (code == PICTURE and self.lacks_second_field):
                end = boundary.end() if code == SEQUENCE_END else boundary.start()
                frames.append((bytes(pending[:end]), self._stamp))
                del pending[:end]
                self._searched -= end
                self.pictures = 0
            if code == PICTURE:
                if not self.pictures:
                    self._stamp = stamp
                self.pictures += 1
        self._searched = max(self._searched, len(pending) - len(PREFIX))
        if len(pending) > MAX_PICTURE_BYTES:
            self.flush()
            raise LimitError(f"a picture is larger than {MAX_PICTURE_BYTES:,} bytes")
        return frames

    def flush(self) -> list[tuple[bytes, Stamp | None]]:
        frames = [(bytes(self.pending), self._stamp)] if self.pictures else []
        self.pending.clear()
        self.pictures = 0
        self._searched = 0
        return frames

    @property
    def lacks_second_field(self) -> bool:
        return self.pictures == 1 and read_headers(self.pending).is_field

    @property
    def last_code(self) -> int | None:
        offset = self.pending.rfind(PREFIX, -_MAX_SEARCH_BYTES, -1)
        return self.pending[offset + len(PREFIX)] if offset >= 0 else None


class SequenceHeaders:
    """Remembers the last sequence header, and repeats it before each GOP that lacks one."""

    parameter_sets: tuple[bytes, ...] = ()

    def __init__(self) -> None:
        self.repeatable = b""
        """The header with all that follows it, or nothing once a picture has loaded matrices."""
        self.stream_bytes = b""
        """The header and its extensions, without any user data."""

    def completed(self, data: bytes) -> bytes:
        headers = read_headers(data)
        if headers.sequence:
            head = data[data.index(SEQUENCE_HEADER) : headers.size]
            self.repeatable = _GROUP_OR_PICTURE.split(head, maxsplit=1)[0]
            self.stream_bytes = _END_OF_EXTENSIONS.split(head, maxsplit=1)[0]
        elif headers.starts_group and headers.picture_type == I_PICTURE:
            data = self.repeatable + data
        if _QUANT_MATRIX_EXTENSION.search(data):
            self.repeatable = b""  # Repeating it would undo these matrices.
        return data


class Unpacker:
    """Puts a container's copy of the sequence header before a stream that starts without one."""

    def __init__(self, header: bytes) -> None:
        self._header = header

    def __call__(self, data: bytes) -> bytes:
        header = self._header
        self._header = b""
        if not header or data.startswith(header[:4]):
            return data
        # The end code tells the decoder that a GOP need not start at this picture.
        return header + END_CODE + data
