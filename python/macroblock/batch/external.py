"""Runs a user's program, such as a decoder or an encoder, with no shell and within limits."""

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
_LOG_LINES = 12
# A child's peak memory starts at its parent's, so a small interpreter stands between us and the
# program. It writes what the program used to a file, and ends as the program did.
_METER = """
import os, signal, sys, time
report, *words = sys.argv[1:]
start = time.perf_counter()
try:
    pid = os.posix_spawnp(words[0], words, os.environ, setsigdef=(signal.SIGPIPE, signal.SIGXFSZ))
except OSError as error:
    print(f"{words[0]}: {error.strerror}", file=sys.stderr)
    sys.exit(127)
_, status, usage = os.wait4(pid, 0)
with open(report, "w") as file:
    print(usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss, file=file)
code = os.waitstatus_to_exitcode(status)
if code < 0:
    if -code != signal.SIGKILL:
        signal.signal(-code, signal.SIG_DFL)
    os.kill(os.getpid(), -code)
sys.exit(code)
"""


@dataclass(frozen=True)
class Usage:
    """What one run of an encoder used, with its threads and the processes that it waited for."""

    cpu_seconds: float
    wall_seconds: float
    peak_memory: int | None
    """The largest resident set of any one process, in bytes."""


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

        Its messages go to a file beside `output`, and the error ends with the last of them.
        """
        self._run((), source, output, values, log_lines=1)

    def measure(self, source: Path, output: Path, **values: str) -> Usage:
        """As `run`, but returns what the program used, and an error has more of its messages."""
        if not hasattr(os, "wait4"):  # Windows gives only the wall time.
            start = time.perf_counter()
            self._run((), source, output, values, _LOG_LINES)
            seconds = time.perf_counter() - start
            return Usage(seconds, seconds, None)
        report = output.with_name("usage")
        meter = sys.executable, "-I", "-S", "-c", _METER, str(report)
        self._run(meter, source, output, values, _LOG_LINES)
        cpu_seconds, wall_seconds, peak = map(float, report.read_text().split())
        # macOS counts the peak in bytes, and other systems in kibibytes.
        return Usage(
            cpu_seconds, wall_seconds, int(peak) * (1 if sys.platform == "darwin" else 1024)
        )

    def _run(
        self,
        meter: tuple[str, ...],
        source: Path,
        output: Path,
        values: dict[str, str],
        log_lines: int,
    ) -> None:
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
                    [*meter, *words],
                    stdin=stdin,
                    stdout=stdout,
                    stderr=stderr,
                    start_new_session=True,
                )
            except OSError as error:
                raise file_error(words[0], error) from None
            stack.callback(_kill_group, process)
            problem = self._wait(process, output, log)
            crashed = process.returncode is None or process.returncode < 0
        if problem is None and not _file_size(output):
            problem = "wrote nothing"
        if problem:
            message = f"{self.role} {problem}{_last_lines(log, log_lines)}"
            raise ProgramError(message, crashed)

    def _wait(self, process: subprocess.Popen[bytes], *files: Path) -> str | None:
        """Waits for the program, and says what went wrong if anything did."""
        deadline = time.monotonic() + self.timeout
        while (remaining := deadline - time.monotonic()) > 0:
            with suppress(subprocess.TimeoutExpired):
                code = process.wait(min(remaining, 0.2))
                return describe_exit(code) if code else None
            if sum(map(_file_size, files)) > MAX_OUTPUT_BYTES:
                return f"wrote more than {MAX_OUTPUT_BYTES:,} bytes"
        return f"did not finish in {self.timeout:g} s"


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


def _last_lines(log: Path, count: int) -> str:
    """Returns the end of the log as the end of a message: after a colon, or on lines of its own."""
    with log.open("rb") as file:
        file.seek(max(0, _file_size(log) - 400 * count))
        text = file.read().decode(errors="replace")
    lines = [line.strip()[:400] for line in text.splitlines() if line.strip()][-count:]
    if len(lines) > 1:
        return ". Its last messages were:\n" + "\n".join(lines)
    return f": {lines[0]}" if lines else ""
