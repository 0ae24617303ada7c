"""Each tutorial runs in a shell as a reader would type it, and prints what the page shows.

In the output that a page shows, `...` stands for any text. The numbers may differ too, because they
depend on FFmpeg's version and on the machine, except in the tutorials that are listed as exact.
"""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass

import pytest

from support import checks, clips, programs

TUTORIALS = sorted((clips.ROOT / "docs/guide/tutorials").glob("*.md"))
EXACT = {"vectors-in-numpy"}
SAVED_FILE = r"Save\s+this\s+as\s+`(.*?)`:\n\n```\w+\n(.*?)^```"
STEP = r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)"
NUMBER = r"[-+]?\d[\d,.]*"


@dataclass
class Step:
    command: str
    shown: str


def steps_of(page):
    sessions = re.findall(r"^```console\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    return [Step(*step) for step in re.findall(STEP, "".join(sessions), re.MULTILINE)]


def run(steps, folder):
    """Runs the steps in one shell. Returns what each one printed, and its exit code."""
    (folder / "bin").mkdir()
    for name, arguments in {"python": "", "macroblock": "-m macroblock"}.items():
        program = folder / "bin" / name
        program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} {arguments} "$@"\n')
        program.chmod(0o755)
    # The last command keeps the exit code for a step that prints it.
    ending = 'code=$?; echo "<exit code $code>"; (exit $code)'
    environment = {
        "PATH": f"{folder / 'bin'}:{os.environ['PATH']}",
        "PYTHONPATH": checks.PACKAGE_HOME,
        "no_proxy": "127.0.0.1",
    }
    with subprocess.Popen(
        ["bash", "-c", "\n".join(f"{step.command}\n{ending}" for step in steps)],
        cwd=folder,
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as shell:
        try:
            printed, _ = shell.communicate(timeout=600)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    return re.findall(r"(.*?)<exit code (\d+)>\n", printed, re.DOTALL)


def matches(shown, printed, is_exact):
    def plain(text):
        return " ".join((text if is_exact else re.sub(NUMBER, "#", text)).split())

    parts = (re.escape(plain(part)) for part in shown.split("..."))
    return re.fullmatch(".*".join(parts), plain(printed))


@programs.needs("bash", "curl", "ffmpeg")
@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
def test_the_tutorial_prints_what_it_shows(path, tmp_path):
    page = path.read_text().replace("8080", str(programs.free_port()))
    for name, text in re.findall(SAVED_FILE, page, re.DOTALL | re.MULTILINE):
        (tmp_path / name).write_text(text)
    steps = steps_of(page)
    assert steps
    following = [step.command for step in steps[1:]] + [""]
    for step, (printed, code), then in zip(steps, run(steps, tmp_path), following, strict=True):
        story = f"$ {step.command}\n{printed}"
        is_exit_code = step.command == "echo $?"
        assert matches(step.shown, printed, path.stem in EXACT or is_exit_code), story
        assert code == "0" or then == "echo $?", story
