"""Runs someone else's decoder, with no shell and within limits."""

import os
import re
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from macroblock.batch.processes import ending
from macroblock.containers import y4m
from macroblock.containers.source import Y4M_MAGIC, file_error
from macroblock.errors import Error, MalformedError, SettingError

MAX_OUTPUT_BYTES = 32 * 2**30
_PLACEHOLDER = re.compile(r"\{(input|output|format)\}")
_SHELL_WORDS = frozenset(("|", "<", ">", ">>", "2>", "2>&1", "&&", "||", ";"))


class DecoderError(Error):
    """The decoder under test gave no result."""


@dataclass(frozen=True)
class OutsideDecoder:
    words: tuple[str, ...]
    seconds: float

    @staticmethod
    def parse(command: str, seconds: float) -> "OutsideDecoder":
        """The command is split into words before any name is put in, so a name stays one word."""
        try:
            words = tuple(shlex.split(command))
        except ValueError as error:
            raise SettingError(f"the decoder's command cannot be read: {error}") from None
        if not words:
            raise SettingError("the decoder's command is empty")
        if operator := next((word for word in words if word in _SHELL_WORDS), None):
            raise SettingError(
                f"the decoder's command has {operator}, but no shell runs it; "
                "without {input} or {output} it uses standard input or output"
            )
        return OutsideDecoder(words, seconds)

    def decode(self, stream: Path, pixel_format: str, scratch: Path) -> Iterator[bytes]:
        """The bare planes of its frames, in pieces of any size."""
        output, log = scratch / "decoded.yuv", scratch / "messages"
        if not re.fullmatch(r"\w+", pixel_format) and self._uses("format"):
            raise MalformedError(f"the output format {pixel_format[:40]!r} is no pixel format")
        # An absolute path cannot be taken for an option.
        values = {"input": stream.absolute(), "output": output.absolute(), "format": pixel_format}
        words = [_PLACEHOLDER.sub(lambda m: str(values[m[1]]), word) for word in self.words]
        with ExitStack() as stack:
            messages = stack.enter_context(log.open("wb"))
            source = stack.enter_context(
                Path(os.devnull if self._uses("input") else stream).open("rb")
            )
            sink = messages if self._uses("output") else stack.enter_context(output.open("wb"))
            try:
                process = subprocess.Popen(
                    words, stdin=source, stdout=sink, stderr=messages, start_new_session=True
                )
            except OSError as error:
                raise file_error(words[0], error) from None
            stack.callback(_stop, process)
            code = self._wait(process, output, log)
        if code:
            raise DecoderError(f"the decoder {ending(code)}{_last_words(log)}")
        if not _size(output):
            raise DecoderError(f"the decoder wrote nothing{_last_words(log)}")
        return _bare_planes(output)

    def _uses(self, placeholder: str) -> bool:
        return any(f"{{{placeholder}}}" in word for word in self.words)

    def _wait(self, process: subprocess.Popen[bytes], *files: Path) -> int:
        deadline = time.monotonic() + self.seconds
        while (left := deadline - time.monotonic()) > 0:
            with suppress(subprocess.TimeoutExpired):
                return process.wait(min(left, 0.2))
            if sum(map(_size, files)) > MAX_OUTPUT_BYTES:
                raise DecoderError(f"the decoder wrote more than {MAX_OUTPUT_BYTES:,} bytes")
        raise DecoderError(f"the decoder did not finish in {self.seconds:g} s")


def _stop(process: subprocess.Popen[bytes]) -> None:
    """With all that it has started."""
    if process.returncode is None and sys.platform != "win32":
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _last_words(log: Path) -> str:
    with log.open("rb") as file:
        file.seek(max(0, _size(log) - 400))
        lines = file.read().decode(errors="replace").strip().splitlines()
    return f": {lines[-1].strip()}" if lines else ""


def _bare_planes(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        if not file.peek(len(Y4M_MAGIC)).startswith(Y4M_MAGIC):
            yield from iter(lambda: file.read(2**20), b"")
            return
        try:
            header = y4m.read_header(file)
        except Error as error:
            raise DecoderError(f"the decoder's output cannot be read: {error}") from None
        samples = sum(rows * columns for rows, columns in header.plane_shapes())
        while line := file.readline(y4m.MAX_LINE):
            if not line.startswith(b"FRAME"):
                raise DecoderError("a frame of the decoder's Y4M does not start with FRAME")
            yield file.read(samples * (1 if header.depth == 8 else 2))
