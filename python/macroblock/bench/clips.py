"""The frames that every encoder is given."""

import hashlib
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import chain, dropwhile, islice, takewhile
from pathlib import Path

import numpy as np

from macroblock import _core
from macroblock.demo import street_scene
from macroblock.errors import InputError, LimitError
from macroblock.video.conforming import Conformer, survey
from macroblock.video.raw import RawFrame, RawReader, SampleFormat
from macroblock.video.reading import read

GENERATED = "generated street"
MAX_BYTES = 2 * 2**30
_MIN_SIDE = 16


@dataclass(frozen=True)
class ClipSource:
    """Says which frames a clip has. A job carries this, and its worker loads the frames."""

    path: str | None
    """This is None for the generated scene."""
    count: int
    """The most frames to take."""
    is_reduced: bool = False
    """Whether the frames are reduced to what our encoders take: eight-bit limited-range 4:2:0."""
    start: float = 0.0
    end: float = float("inf")

    def load(self) -> "Clip":
        """Returns the clip. The last two are kept, since a worker's jobs mostly share one."""
        stamp = None
        if self.path and Path(self.path).is_file():
            status = Path(self.path).stat()
            stamp = status.st_ino, status.st_mtime_ns, status.st_size
        elif self.path and Path(self.path).exists():
            raise InputError("a clip is read more than once, so it must be a file")
        return _load(self, stamp)


@dataclass(frozen=True)
class Clip:
    source: ClipSource
    frames: list[RawFrame]
    """They have one even size and one format, and are taken as progressive."""
    rate: Fraction
    notes: list[str] = field(default_factory=list)

    @property
    def size(self) -> tuple[int, int]:
        return self.frames[0].size

    @property
    def format(self) -> SampleFormat:
        return self.frames[0].format

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(f"{self.size} {self.format} {self.rate}".encode())
        for frame in self.frames:
            for plane in frame.planes:
                digest.update(np.ascontiguousarray(plane).data)
        return digest.hexdigest()[:32]

    def write_y4m(self, path: Path) -> None:
        sampling, depth = self.format.sampling, self.format.depth
        if depth > 8:
            sampling += str(depth) if sampling == "mono" else f"p{depth}"
        elif sampling == "420":
            sampling = "420mpeg2"
        width, height = self.size
        rate = f"{self.rate.numerator}:{self.rate.denominator}"
        levels = "FULL" if self.format.full_range else "LIMITED"
        header = f"YUV4MPEG2 W{width} H{height} F{rate} Ip A1:1 C{sampling} XCOLORRANGE={levels}\n"
        with path.open("wb") as file:
            file.write(header.encode())
            for frame in self.frames:
                file.write(b"FRAME\n")
                file.writelines(np.ascontiguousarray(plane).data for plane in frame.planes)


def blank_clip() -> Clip:
    """Makes a clip that is enough to try an encoder's settings on."""
    luma, chroma = np.full((128, 128), 128, np.uint8), np.full((64, 64), 128, np.uint8)
    frame = RawFrame([luma, chroma, chroma], SampleFormat())
    return Clip(ClipSource(None, 1), [frame], Fraction(25))


@lru_cache(maxsize=2)
def _load(source: ClipSource, stamp: object) -> Clip:
    """`stamp` keeps a file that has changed from being served from the cache."""
    if source.path is None:
        _check_size(street_scene.WIDTH, street_scene.HEIGHT, 1.5, source.count)
        frames = map(RawFrame.from_frame, street_scene.street_scene(source.count))
        return _collect(source, frames, Fraction(street_scene.FPS), None)
    if not source.is_reduced:
        with closing(RawReader(source.path, threads=1)) as raw:
            clip = _collect(source, raw, raw.frame_rate or Fraction(25), None)
            clip.notes.extend(raw.notes)
            return clip
    with closing(RawReader(source.path, threads=1)) as raw:
        stated = next((frame.format for frame in raw), None)
    with read(source.path, threads=1, chroma="420") as reader:
        footage, surveyed = survey(reader, reader)
        frames = map(RawFrame.from_frame, Conformer(footage.layout, None).conform(surveyed))
        rate = Fraction(*_core.nearest_frame_rate(footage.rate.as_integer_ratio()))
        return _collect(source, frames, rate, stated)


def _collect(
    source: ClipSource, frames: Iterable[RawFrame], rate: Fraction, stated: SampleFormat | None
) -> Clip:
    """Takes the frames that are asked for. `stated` is their format before any reduction."""
    frames = dropwhile(lambda frame: source.start and frame.time < source.start - 1e-6, frames)
    frames = islice(takewhile(lambda frame: frame.time < source.end - 1e-6, frames), source.count)
    first = next(frames, None)
    if first is None:
        raise InputError("it has no frame that can be decoded in the time asked for")
    width, height = first.size
    format = first.format.as_ycbcr
    bytes_per_pixel = sum(plane.nbytes for plane in first.planes) / (width * height)
    _check_size(width, height, bytes_per_pixel, source.count)
    kept = []
    notes: list[str] = []
    for frame in chain([first], frames):
        if frame.size != first.size and not notes:
            notes.append(f"scaled the frames of another size to {width}x{height}")
        kept.append(_even(frame.converted(format, first.size)))
    if (stated or first.format) != format:
        notes.append(f"converted it from {stated or first.format} to {format}")
    if kept[0].size != first.size:
        notes.append("dropped its odd last row or column, since few encoders take one")
    return Clip(source, kept, rate, notes)


def _check_size(width: int, height: int, bytes_per_pixel: float, count: int) -> None:
    if min(width, height) < _MIN_SIDE:
        raise InputError(f"it is {width}x{height}; a side must be at least {_MIN_SIDE}")
    max_count = int(MAX_BYTES / (width * height * bytes_per_pixel))
    if count > max_count:
        raise LimitError(
            f"{count:,} frames of {width}x{height} pass the limit of {MAX_BYTES >> 30} GiB; "
            f"ask for {max_count:,} at most"
        )


def _even(frame: RawFrame) -> RawFrame:
    """Copies a frame without an odd last row or column."""
    luma = frame.planes[0]
    planes = []
    for plane in frame.planes:
        # A plane that is halved has one sample for the odd row or column, as the others have.
        rows, columns = np.subtract(plane.shape, np.remainder(luma.shape, 2))
        planes.append(plane[:rows, :columns].copy())
    return replace(frame, planes=planes)
