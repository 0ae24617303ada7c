"""What the targets share: small coded pictures, and one input read as many records."""

from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from macroblock.codecs.mpeg2_syntax import FrameSplitter
from macroblock.media.picture import Picture

_STREAMS = Path(__file__).parents[2] / "conformance" / "streams"
# A mark, and not a length, so that bytes can be put in and taken out of a record.
_MARK = b"\xfe\xed\xfa\xce"
# No slice is decoded, so only the first bytes of each unit need be right.
_FILLING = bytes(range(1, 200))
_NAL_UNITS = {
    "h264": ([b"\x67\x42\xc0\x1e\x80", b"\x68\xce\x80", b"\x65\x88" + 3 * _FILLING], b"\x41\x9a"),
    "h265": (
        [b"\x40\1\x0c\1", b"\x42\1\1" + 13 * b"\x80", b"\x44\1\xc1", b"\x26\1\xaf" + 3 * _FILLING],
        b"\2\1\xd0",
    ),
}


def joined(records: Iterable[bytes]) -> bytes:
    return _MARK.join(records)


def records(data: bytes) -> list[bytes]:
    return [record for record in data.split(_MARK) if record]


def pieces(data: bytes, size: int) -> Iterator[bytes]:
    return (data[at : at + size] for at in range(0, len(data), size))


@cache
def pictures(codec: str) -> list[Picture]:
    """A key picture, then two others."""
    if codec == "mpeg2":
        found = FrameSplitter[int]().add((_STREAMS / "field-pictures.m2v").read_bytes(), 0)
        frames = [frame[:700] for frame, _ in found[:3]]
    else:
        key, start = _NAL_UNITS[codec]
        units = key, [start + _FILLING[:20]], [start + _FILLING]
        frames = [b"\0\0\0\1".join([b"", *frame]) for frame in units]
    return [Picture(frame, index / 25, key=not index) for index, frame in enumerate(frames)]
