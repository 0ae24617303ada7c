"""Decodes one test vector, and judges the result."""

import hashlib
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from macroblock.batch.external import Command, ProgramError
from macroblock.conformance.reference import (
    DEPARTURES,
    Departures,
    Planes,
    first_difference,
    reference_pictures,
    samples_of,
)
from macroblock.conformance.suites.library import Library, MissingVectorError
from macroblock.conformance.suites.suite_file import Vector
from macroblock.containers import y4m
from macroblock.containers.source import Y4M_MAGIC, Input
from macroblock.errors import Error, InputError, MalformedError, UnsupportedError
from macroblock.video.reader import counted
from macroblock.video.reading import decode

_Output: TypeAlias = Callable[[], Iterator[bytes]]
"""Each call returns the bare planes of a decoder's frames, in pieces of any size."""

# This is what fluster allows, since two inverse DCTs that both conform may differ.
DEFAULT_TOLERANCE = 2


@dataclass(frozen=True)
class Verdict:
    result: Literal["passed", "failed", "skipped"]
    message: str


@dataclass(frozen=True)
class Trial:
    """A vector, and how it is to be run."""

    vector: Vector
    library: Library
    decoder: Command | None = None
    """The decoder under test, or None for ours."""
    tolerance: int | None = None
    """If given, samples are compared with the reference's even where there is an MD5."""
    reference: Command | str = "ffmpeg"
    """A command, or one of `suite_file.REFERENCES`."""
    negative: bool = False
    skip_missing: bool = False


def run_trial(trial: Trial) -> Verdict:
    """Returns the decoder's verdict. Raises if the vector cannot be fetched or judged."""
    with tempfile.TemporaryDirectory(prefix="macroblock-") as name:
        scratch = Path(name)
        (scratch / "in").mkdir()
        try:
            stream = trial.library.stream(trial.vector, scratch / "in")
        except MissingVectorError:
            if trial.skip_missing:
                return Verdict("skipped", "it is missing")
            raise
        try:
            if trial.decoder:
                output = _run(trial.decoder, stream, trial.vector.output_format, scratch / "test")
            else:
                output = partial(_our_planes, stream, strict=trial.negative)
            if trial.negative:
                return _judge_negative(output, trial.vector.result)
            return _judge(trial, output, stream, scratch)
        except ProgramError as error:
            # To crash or to hang is no way to refuse a stream.
            refused = trial.negative and not error.crashed
            return Verdict("passed" if refused else "failed", str(error))


def _judge(trial: Trial, output: _Output, stream: Path, scratch: Path) -> Verdict:
    wanted = trial.vector.result
    if wanted is None or trial.tolerance is not None:
        tolerance = DEFAULT_TOLERANCE if trial.tolerance is None else trial.tolerance
        return _judge_by_samples(output, _Reference(trial, stream, scratch), tolerance)
    digest = _md5_of(output)
    if digest == wanted:
        return Verdict("passed", "the MD5 matches")
    # An MD5 cannot say where the frames differ, but the reference decoder's frames can.
    try:
        place = _judge_by_samples(output, _Reference(trial, stream, scratch), 0).message
    except InputError as error:
        place = str(error).removeprefix(f"{stream}: ")
    return Verdict("failed", f"the MD5 is {digest}, not {wanted}; {place}")


def _judge_negative(output: _Output, unwanted: str | None) -> Verdict:
    """Judges a decoder that has not refused a broken stream, unless it does so now."""
    digest = _md5_of(output)
    if unwanted in (None, digest):
        return Verdict("failed", "the stream is broken, yet it decodes as if it were sound")
    return Verdict("passed", "the MD5 differs, as it must for a broken stream")


def _our_planes(stream: Path, *, strict: bool) -> Iterator[bytes]:
    try:
        with decode(stream, threads=1, strict=strict) as frames:
            for frame in frames:
                yield from (plane.tobytes() for plane in frame.planes)
    except InputError as error:
        raise ProgramError(str(error).removeprefix(f"{stream}: ")) from None


def _run(decoder: Command, stream: Path, pixel_format: str, folder: Path) -> _Output:
    """Runs another decoder, whose files go into a new `folder`."""
    if decoder.uses("format") and not re.fullmatch(r"\w+", pixel_format):
        raise MalformedError(f"the output format {pixel_format[:40]!r} is no pixel format")
    folder.mkdir()
    output = folder / "decoded.yuv"
    decoder.run(stream, output, format=pixel_format)
    return partial(_bare_planes, output)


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


def _md5_of(output: _Output) -> str:
    digest = hashlib.md5(usedforsecurity=False)
    for piece in output():
        digest.update(piece)
    return digest.hexdigest()


class _Reference:
    """The decoder whose frames are taken to be right."""

    def __init__(self, trial: Trial, stream: Path, scratch: Path) -> None:
        self.stream = stream
        self.is_ffmpeg = trial.reference == "ffmpeg"
        self.name = "FFmpeg" if self.is_ffmpeg else "the reference"
        self._trial = trial
        self._scratch = scratch

    def frames(self) -> Iterator[Planes]:
        if isinstance(self._trial.reference, Command):
            return self._frames_of(self._trial.reference)
        return self._ffmpeg_frames() if self.is_ffmpeg else self._our_frames()

    def _ffmpeg_frames(self) -> Iterator[Planes]:
        with closing(Input(self.stream)) as opened:
            yield from map(samples_of, reference_pictures(opened))

    def _our_frames(self) -> Iterator[Planes]:
        with decode(self.stream, threads=1) as frames:
            yield from (list(frame.planes) for frame in frames)

    def _frames_of(self, command: Command) -> Iterator[Planes]:
        pixel_format = self._trial.vector.output_format
        try:
            output = _run(command, self.stream, pixel_format, self._scratch / "reference")
            reader = _PieceReader(output())
            for model in self._models():
                if (planes := reader.read_like(model)) is None:
                    return
                yield planes
        except ProgramError as error:
            raise InputError(str(error)) from None

    def _models(self) -> Iterator[Planes]:
        """Yields frames of the right sizes for ever, since bare planes do not state theirs."""
        try:
            frames = self._our_frames()
            model = next(frames)
        except InputError:
            frames = self._ffmpeg_frames()
            model = next(frames, [])
        if not model:
            raise UnsupportedError("the size of its frames is not known")
        yield model
        for model in frames:
            yield model
        yield from repeat(model)


def _judge_by_samples(output: _Output, reference: _Reference, tolerance: int) -> Verdict:
    reader = _PieceReader(output())
    name = reference.name
    frames = 0
    exact = True
    excused: Counter[str] = Counter()
    with closing(Departures(reference.stream)) as departures:
        for wanted in reference.frames():
            planes = reader.read_like(wanted)
            if planes is None:
                return Verdict("failed", f"the output ends before {name}'s, in frame {frames}")
            if (difference := first_difference(planes, wanted, tolerance)) is None:
                exact = exact and all(map(np.array_equal, planes, wanted))
            elif reference.is_ffmpeg and (reason := departures.at(frames)):
                excused[reason] += 1
            else:
                return Verdict("failed", f"frame {frames} differs from {name}'s in {difference}")
            frames += 1
        if reference.is_ffmpeg and not frames and departures.at(0) == DEPARTURES["d-picture"]:
            excused[DEPARTURES["d-picture"]] = 0
    if excused and excused.total() == frames:
        return Verdict("skipped", f"{'; '.join(excused)}; name another --reference")
    if not frames:
        raise InputError(f"{name} decodes no frame of it, so there is nothing to compare with")
    if reader.read(1):
        return Verdict("failed", f"the output goes on after {name}'s {frames:,} frames")
    closeness = "identical to" if exact else f"within {tolerance} of"
    message = f"all samples are {closeness} {name}'s"
    for reason, count in excused.items():
        message += f", but for {counted(count, 'frame')} where {reason}"
    return Verdict("passed", message)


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

    def read_like(self, model: Planes) -> Planes | None:
        """Reads a frame with the shapes and the depth of `model`, or returns None at the end."""
        planes = []
        for plane in model:
            data = self.read(plane.nbytes)
            if len(data) < plane.nbytes:
                return None
            planes.append(np.frombuffer(data, plane.dtype).reshape(plane.shape))
        return planes
