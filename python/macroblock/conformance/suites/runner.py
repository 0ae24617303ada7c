"""Decodes one test vector, and judges the result."""

import hashlib
import re
import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from macroblock.batch.external import Command, ProgramError
from macroblock.conformance.suites.library import Library
from macroblock.conformance.suites.suite_file import Vector
from macroblock.containers import y4m
from macroblock.containers.source import Y4M_MAGIC, Input
from macroblock.errors import Error, InputError, MalformedError
from macroblock.video.reading import decode

# This is what fluster allows, since two inverse DCTs that both conform may differ.
DEFAULT_TOLERANCE = 2


@dataclass(frozen=True)
class Verdict:
    passed: bool
    message: str


@dataclass(frozen=True)
class Trial:
    """A vector, and how it is to be run."""

    vector: Vector
    library: Library
    decoder: Command | None = None
    """The decoder under test, or None for ours."""
    tolerance: int | None = None
    """If given, samples are compared with FFmpeg's even where there is an MD5."""


def run_trial(trial: Trial) -> Verdict:
    """Returns the decoder's verdict. Raises if the vector cannot be fetched or judged."""
    vector = trial.vector
    with tempfile.TemporaryDirectory(prefix="macroblock-") as name:
        scratch = Path(name)
        (scratch / "in").mkdir()
        stream = trial.library.stream(vector, scratch / "in")
        try:
            if trial.decoder:
                pieces = _external_planes(trial.decoder, stream, vector.output_format, scratch)
            else:
                pieces = _our_planes(stream)
            if vector.result and trial.tolerance is None:
                return _judge_by_md5(pieces, vector.result)
            tolerance = DEFAULT_TOLERANCE if trial.tolerance is None else trial.tolerance
            return _judge_by_samples(pieces, stream, tolerance)
        except ProgramError as error:
            return Verdict(False, str(error))


def _our_planes(stream: Path) -> Iterator[bytes]:
    try:
        with decode(stream, threads=1) as frames:
            for frame in frames:
                yield from (plane.tobytes() for plane in frame.planes)
    except InputError as error:
        raise ProgramError(str(error).removeprefix(f"{stream}: ")) from None


def _external_planes(
    decoder: Command, stream: Path, pixel_format: str, scratch: Path
) -> Iterator[bytes]:
    """Runs the decoder, and returns the bare planes of its frames in pieces of any size."""
    if decoder.uses("format") and not re.fullmatch(r"\w+", pixel_format):
        raise MalformedError(f"the output format {pixel_format[:40]!r} is no pixel format")
    output = scratch / "decoded.yuv"
    decoder.run(stream, output, format=pixel_format)
    return _bare_planes(output)


def _bare_planes(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        if not file.peek(len(Y4M_MAGIC)).startswith(Y4M_MAGIC):
            yield from iter(lambda: file.read(2**20), b"")
            return
        try:
            header = y4m.read_header(file)
        except Error as error:
            raise ProgramError(f"the decoder's output cannot be read: {error}") from None
        samples = sum(rows * columns for rows, columns in header.plane_shapes())
        while line := file.readline(y4m.MAX_LINE):
            if not line.startswith(b"FRAME"):
                raise ProgramError("a frame of the decoder's Y4M does not start with FRAME")
            yield file.read(samples * (1 if header.depth == 8 else 2))


def _judge_by_md5(pieces: Iterator[bytes], wanted: str) -> Verdict:
    digest = hashlib.md5(usedforsecurity=False)
    for piece in pieces:
        digest.update(piece)
    if digest.hexdigest() == wanted:
        return Verdict(True, "the MD5 matches")
    return Verdict(False, f"the MD5 is {digest.hexdigest()}, not {wanted}")


def _judge_by_samples(pieces: Iterator[bytes], stream: Path, tolerance: int) -> Verdict:
    from macroblock.conformance.reference import first_difference, reference_pictures, samples_of

    output = _PieceReader(pieces)
    frames = 0
    exact = True
    with closing(Input(stream)) as opened:
        for picture in reference_pictures(opened):
            wanted = samples_of(picture)
            planes = []
            for plane in wanted:
                data = output.read(plane.nbytes)
                if len(data) < plane.nbytes:
                    return Verdict(False, f"the output ends before FFmpeg's, in frame {frames}")
                planes.append(np.frombuffer(data, plane.dtype).reshape(plane.shape))
            if difference := first_difference(planes, wanted, tolerance):
                return Verdict(False, f"frame {frames} differs from FFmpeg's in {difference}")
            exact = exact and all(map(np.array_equal, planes, wanted))
            frames += 1
    if not frames:
        raise InputError("FFmpeg decodes no frame of it, so there is nothing to compare with")
    if output.read(1):
        return Verdict(False, f"the output goes on after FFmpeg's {frames:,} frames")
    closeness = "identical to" if exact else f"within {tolerance} of"
    return Verdict(True, f"all samples are {closeness} FFmpeg's")


class _PieceReader:
    """Reads pieces of any size as if they were one file."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = pieces
        self._buffer = bytearray()

    def read(self, size: int) -> bytearray:
        while len(self._buffer) < size and (piece := next(self._pieces, None)) is not None:
            self._buffer += piece
        data = self._buffer[:size]
        del self._buffer[:size]
        return data
