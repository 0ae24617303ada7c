"""Runs a user's program, such as a decoder under test, with no shell and within limits."""

import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from macroblock.containers.source import file_error
from macroblock.errors import Error, SettingError

MAX_OUTPUT_BYTES = 32 * 2**30
_SHELL_OPERATORS = frozenset(("|", "<", ">", ">>", "2>", "2>&1", "&&", "||", ";"))


class ProgramError(Error):
    """The program under test gave no result."""

    def __init__(self, message: str, crashed: bool = False) -> None:
        super().__init__(message)
        self.crashed = crashed
        """Whether it died or had to be stopped, rather than ending by itself."""


@dataclass(frozen=True)
class Command:
    """A command line in which placeholders such as {input} and {output} stand for values."""

    words: tuple[str, ...]
    role: str
    """What messages call the program, such as "the decoder"."""
    timeout: float
    """The longest that one run may take, in seconds."""

    @staticmethod
    def parse(text: str, role: str, timeout: float) -> "Command":
        """Splits the text into words before any value is put in, so a path stays one word."""
        try:
            words = tuple(shlex.split(text))
        except ValueError as error:
            raise SettingError(f"{role}'s command cannot be read: {error}") from None
        if not words:
            raise SettingError(f"{role}'s command is empty")
        if operator := next((word for word in words if word in _SHELL_OPERATORS), None):
            raise SettingError(
                f"{role}'s command has {operator}, but no shell runs it; "
                "without {input} or {output} it uses standard input or output"
            )
        return Command(words, role, timeout)

    def uses(self, placeholder: str) -> bool:
        return any(f"{{{placeholder}}}" in word for word in self.words)

    def run(self, source: Path, output: Path, **values: str) -> None:
        """Runs the program on `source`. Raises ProgramError unless it writes `output` and exits 0.

        Its messages go to a file beside `output`.
        """
        log = output.with_name("messages")
        # An absolute path cannot be taken for an option.
        values |= {"input": str(source.absolute()), "output": str(output.absolute())}
        words = [re.sub(r"\{(\w+)\}", lambda m: values.get(m[1], m[0]), w) for w in self.words]
        with ExitStack() as stack:
            stdin = stack.enter_context(Path(os.devnull if self.uses("input") else source).open())
            stderr = stack.enter_context(log.open("wb"))
            stdout = stderr if self.uses("output") else stack.enter_context(output.open("wb"))
            try:
                process = subprocess.Popen(
                    words, stdin=stdin, stdout=stdout, stderr=stderr, start_new_session=True
                )
            except OSError as error:
                raise file_error(words[0], error) from None
            stack.callback(_kill_group, process)
            code = self._wait(process, output, log)
        if code:
            raise ProgramError(f"{self.role} {describe_exit(code)}{_last_line(log)}", code < 0)
        if not _file_size(output):
            raise ProgramError(f"{self.role} wrote nothing{_last_line(log)}")

    def _wait(self, process: subprocess.Popen[bytes], *files: Path) -> int:
        deadline = time.monotonic() + self.timeout
        while (remaining := deadline - time.monotonic()) > 0:
            with suppress(subprocess.TimeoutExpired):
                return process.wait(min(remaining, 0.2))
            if sum(map(_file_size, files)) > MAX_OUTPUT_BYTES:
                raise ProgramError(
                    f"{self.role} wrote more than {MAX_OUTPUT_BYTES:,} bytes", crashed=True
                )
        raise ProgramError(f"{self.role} did not finish in {self.timeout:g} s", crashed=True)


def describe_exit(code: int) -> str:
    """Says how a process ended, from its exit code."""
    if code >= 0:
        return f"exited with code {code}"
    return f"was stopped by signal {-code} ({signal.strsignal(-code)})"


def _kill_group(process: subprocess.Popen[bytes]) -> None:
    """Ends the process if it still runs, with every process that it has started."""
    if process.returncode is None and sys.platform != "win32":
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()


def _file_size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _last_line(log: Path) -> str:
    with log.open("rb") as file:
        file.seek(max(0, _file_size(log) - 400))
        lines = file.read().decode(errors="replace").strip().splitlines()
    return f": {lines[-1].strip()}" if lines else ""
