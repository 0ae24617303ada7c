"""Decodes one test vector, and judges the result."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from macroblock.conformance.difference import first_difference
from macroblock.conformance.suites.external_decoder import DecoderError, OutsideDecoder
from macroblock.conformance.suites.library import Library
from macroblock.conformance.suites.suite_file import Vector
from macroblock.containers.source import Input
from macroblock.errors import InputError
from macroblock.video.reading import decode

# What fluster allows, since two inverse DCTs that both conform may differ.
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
    decoder: OutsideDecoder | None = None
    """None for ours."""
    tolerance: int | None = None
    """If given, samples are compared with FFmpeg's even where there is an MD5."""


def run_trial(trial: Trial) -> Verdict:
    """A decoder's fault is a verdict; a vector that cannot be had or judged raises."""
    vector = trial.vector
    with tempfile.TemporaryDirectory(prefix="macroblock-") as name:
        scratch = Path(name)
        (scratch / "in").mkdir()
        stream = trial.library.stream(vector, scratch / "in")
        try:
            if trial.decoder:
                pieces = trial.decoder.decode(stream, vector.output_format, scratch)
            else:
                pieces = _our_planes(stream)
            if vector.result and trial.tolerance is None:
                return _by_md5(pieces, vector.result)
            tolerance = DEFAULT_TOLERANCE if trial.tolerance is None else trial.tolerance
            return _by_sample(pieces, stream, tolerance)
        except DecoderError as error:
            return Verdict(False, str(error))


def _our_planes(stream: Path) -> Iterator[bytes]:
    try:
        with decode(stream, threads=1) as frames:
            for frame in frames:
                yield from (plane.tobytes() for plane in frame.planes)
    except InputError as error:
        raise DecoderError(str(error).removeprefix(f"{stream}: ")) from None


def _by_md5(pieces: Iterator[bytes], wanted: str) -> Verdict:
    digest = hashlib.md5(usedforsecurity=False)
    for piece in pieces:
        digest.update(piece)
    if digest.hexdigest() == wanted:
        return Verdict(True, "the MD5 matches")
    return Verdict(False, f"the MD5 is {digest.hexdigest()}, not {wanted}")


def _by_sample(pieces: Iterator[bytes], stream: Path, tolerance: int) -> Verdict:
    from macroblock.conformance.reference import reference_pictures, samples_of

    output, frames, exact = _Output(pieces), 0, True
    with closing(Input(stream)) as opened:
        for picture in reference_pictures(opened):
            planes, wanted = [], samples_of(picture)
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


class _Output:
    """Pieces of any size, read as a file."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._buffer = pieces, bytearray()

    def read(self, size: int) -> bytearray:
        while len(self._buffer) < size and (piece := next(self._pieces, None)) is not None:
            self._buffer += piece
        data = self._buffer[:size]
        del self._buffer[:size]
        return data
