"""YUV4MPEG2: a line of tags, then each frame's planes after a line of its own."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import accumulate, count
from typing import IO

import numpy as np

from macroblock.containers.source import Y4M_MAGIC
from macroblock.errors import LimitError, MalformedError, UnsupportedError
from macroblock.media.frame import Frame, Plane, Ratio, chroma_shape
from macroblock.media.layout import Footage
from macroblock.media.validation import check_pixels

MAX_SIDE = 16384
MAX_LINE = 65536

_LAYOUT = re.compile(
    r"(?P<sampling>420|411|422|444|mono)"
    r"(?:jpeg|mpeg2|paldv|(?P<alpha>(?<=444)alpha)|p?(?P<depth>8|9|10|12|14|16))?"
)


@dataclass(frozen=True)
class Header:
    width: int
    height: int
    frame_rate: Fraction
    sample_aspect: Ratio
    interlace: str
    sampling: str
    depth: int
    alpha: bool
    full_range: bool

    def plane_shapes(self) -> list[tuple[int, int]]:
        luma = self.height, self.width
        if self.sampling == "mono":
            return [luma]
        if self.sampling == "411":
            chroma = self.height, (self.width + 3) // 4
        else:
            chroma = chroma_shape(*luma, self.sampling)
        return [luma, chroma, chroma] + [luma] * self.alpha


def read_header(file: io.BufferedIOBase) -> Header:
    words = _words(file.readline(MAX_LINE + 1), "the Y4M header")
    if words[:1] != [Y4M_MAGIC.decode()]:
        raise MalformedError("the Y4M header does not start with YUV4MPEG2 and a space")
    tags = {word[0]: word[1:] for word in words[1:]}
    extras = dict(word[1:].upper().partition("=")[::2] for word in words if word[0] == "X")
    named = tags.get("C", extras.get("YSCSS", "420"))
    layout = _LAYOUT.fullmatch(named.lower())
    if not layout:
        raise UnsupportedError(f"the Y4M colour space {named[:40]!r} is not one that can be read")
    interlace = tags.get("I", "p")
    if interlace not in ("p", "t", "b", "m", "?"):
        raise MalformedError(f"the Y4M tag I is {interlace[:40]!r}; it must be p, t, b, m or ?")
    aspect = _ratio(tags, "A") or Fraction(1)
    width, height = _side(tags, "W"), _side(tags, "H")
    check_pixels(width, height)
    return Header(
        width=width,
        height=height,
        frame_rate=_ratio(tags, "F") or Fraction(25),
        sample_aspect=aspect.as_integer_ratio(),
        interlace=interlace,
        sampling=layout["sampling"],
        depth=int(layout["depth"] or 8),
        alpha=bool(layout["alpha"]),
        full_range=extras.get("COLORRANGE") == "FULL",
    )


def read_planes(file: io.BufferedIOBase, header: Header) -> Iterator[tuple[list[Plane], str]]:
    """Yields each frame's planes at their own depth, with the letter of its field order."""
    shapes = header.plane_shapes()
    starts = [0, *accumulate(rows * columns for rows, columns in shapes)]
    sample = np.dtype(np.uint8 if header.depth == 8 else "<u2")
    size = starts.pop() * sample.itemsize
    for index in count():
        line = file.readline(MAX_LINE + 1)
        if not line.strip() and not file.read(MAX_LINE).strip() and not file.read(1):
            return  # the end, perhaps after a stray newline
        words = _words(line, f"the header of Y4M frame {index}")
        if words[:1] != ["FRAME"]:
            raise MalformedError(
                f"Y4M frame {index} starts with {line[:12]!r}, not FRAME; "
                "the size or the colour space in the header may be wrong"
            )
        data = file.read(size)
        if len(data) < size:
            raise MalformedError(f"Y4M frame {index} is cut short: {len(data)} of {size} bytes")
        places = zip(shapes, starts, strict=True)
        planes = [np.ndarray(shape, sample, data, at * sample.itemsize) for shape, at in places]
        yield planes, _field_order(header, words)


def frame_offsets(file: io.BufferedIOBase, header: Header) -> Iterator[int]:
    """Where each frame's line starts. The samples are passed over, and nothing is checked."""
    samples = sum(rows * columns for rows, columns in header.plane_shapes())
    while (line := file.readline(MAX_LINE + 1)).strip():
        yield file.tell() - len(line)
        file.seek(samples if header.depth == 8 else 2 * samples, io.SEEK_CUR)


def read_frames(file: io.BufferedIOBase, header: Header, first: int = 0) -> Iterator[Frame]:
    """`first` is the number of the frame at which the file stands."""
    period = float(1 / header.frame_rate)
    for index, (planes, order) in enumerate(read_planes(file, header), first):
        yield Frame(
            *_normalised(planes, header),
            time=index * period,
            duration=period,
            interlaced=order in ("t", "b"),
            top_field_first=order != "b",
            sample_aspect=header.sample_aspect,
        )


def write_header(file: IO[bytes], footage: Footage) -> None:
    layout, rate = footage.layout, footage.rate
    order = "p" if not footage.interlaced else "t" if footage.top_field_first else "b"
    sampling = "420mpeg2" if layout.chroma == "420" else layout.chroma
    file.write(
        f"YUV4MPEG2 W{layout.width} H{layout.height} F{rate.numerator}:{rate.denominator}"
        f" I{order} A{layout.sample_aspect[0]}:{layout.sample_aspect[1]} C{sampling}\n".encode()
    )


def write_frame(file: IO[bytes], frame: Frame) -> None:
    file.write(b"FRAME\n")
    write_planes(file, frame)


def write_planes(file: IO[bytes], frame: Frame) -> None:
    for plane in frame.planes:
        file.write(np.ascontiguousarray(plane).data)


def _words(line: bytes, what: str) -> list[str]:
    if len(line) > MAX_LINE:
        raise LimitError(f"{what} is longer than {MAX_LINE} bytes")
    if not line.endswith(b"\n"):
        raise MalformedError(f"{what} is cut short")
    return [word.decode("latin-1") for word in line.split()]


def _side(tags: dict[str, str], tag: str) -> int:
    if tag not in tags:
        raise MalformedError(f"the Y4M header has no {tag} tag")
    if not re.fullmatch(r"[0-9]{1,20}", tags[tag]) or not int(tags[tag]):
        raise MalformedError(f"the Y4M tag {tag} is {tags[tag][:40]!r}, not a positive number")
    if int(tags[tag]) > MAX_SIDE:
        raise LimitError(f"the Y4M tag {tag} is {tags[tag]}; the limit is {MAX_SIDE}")
    return int(tags[tag])


def _ratio(tags: dict[str, str], tag: str) -> Fraction | None:
    """None where the tag is absent, or has a zero, which means unknown."""
    terms = re.fullmatch(r"([0-9]{1,10}):([0-9]{1,10})", tags.get(tag, "0:0"))
    if not terms:
        raise MalformedError(f"the Y4M tag {tag} is {tags[tag][:40]!r}, not a ratio like 25:1")
    numerator, denominator = map(int, terms.groups())
    return Fraction(numerator, denominator) if numerator and denominator else None


def _field_order(header: Header, frame_words: list[str]) -> str:
    if header.interlace != "m":
        return header.interlace
    # In mixed video each frame's I tag gives its field order, then whether it is interlaced.
    tag = next((word for word in frame_words if word[0] == "I"), "")
    return tag[1].lower() if tag[2:3] == "i" else "p"


def _normalised(planes: list[Plane], header: Header) -> list[Plane]:
    """Y, U and V at eight bits and limited range, in a sampling that a Frame can hold."""
    planes = planes[:3]
    if header.depth > 8 or header.full_range:
        luma, chroma = _levels(header.depth, header.full_range)
        planes = [(chroma if n else luma).take(p, mode="clip") for n, p in enumerate(planes)]
    if header.sampling == "mono":
        planes += [np.full(chroma_shape(header.height, header.width, "420"), 128, np.uint8)] * 2
    elif header.sampling == "411":
        planes[1:] = [p.repeat(2, axis=1)[:, : (header.width + 1) // 2] for p in planes[1:]]
    return planes


@cache
def _levels(depth: int, full_range: bool) -> tuple[Plane, Plane]:
    """Tables from luma and chroma codes to eight-bit limited range, by H.273's equations."""
    codes = np.arange(1 << depth)
    if full_range:
        luma = 16 + 219 * codes / codes[-1]
        chroma = 128 + 224 * (codes - (1 << depth - 1)) / codes[-1]
    else:
        luma = chroma = np.minimum(codes / (1 << depth - 8), 255)
    return (luma + 0.5).astype(np.uint8), (chroma + 0.5).astype(np.uint8)
