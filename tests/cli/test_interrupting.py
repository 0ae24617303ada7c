"""Ctrl-C stops each command in the middle of work that would take minutes, and leaves no file."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from macroblock.cli.group import COMMANDS
from support import checks, clips, ffmpeg, programs

pytestmark = programs.needs()
LINES = [
    "demo IN --frames 50000",
    "encode IN out.ts --preset best",
    "decode IN out/%05d.png",
    "vectors IN out.npz --motion full",
    "scenes IN",
    "detect IN --overlay out.mp4 --clips out",
    "track IN --box 40,40,64,64 -o out",
    "inspect IN --plot out.png",
    "verify IN IN --junit out.xml",
    "compare IN IN -o out.html",
    "bench IN -o out.json",
    "send IN rtp://127.0.0.1:9 --codec h264",
]


def test_every_command_is_tried():
    """Two others keep what they have recorded, and have tests of their own. One needs PyTorch."""
    assert {line.split()[0] for line in LINES} == set(COMMANDS) - {
        "receive",
        "watch",
        "convert-model",
    }


@pytest.fixture(scope="module")
def long_video(tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "in.m2v"
    path.write_bytes(ffmpeg.encode(clips.moving_clip(720, 576, 12), qmin=31, qmax=31) * 3000)
    yield path
    path.unlink()


def has_worked(process, seconds):
    """With its workers, which are in its process group."""
    ticks = 0
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            fields = path.read_text().rpartition(")")[2].split()
        except OSError:
            continue
        ticks += (int(fields[11]) + int(fields[12])) * (int(fields[2]) == process.pid)
    return ticks >= seconds * os.sysconf("SC_CLK_TCK")


@pytest.mark.parametrize("line", LINES, ids=lambda line: line.split()[0])
def test_ctrl_c(line, long_video, tmp_path):
    arguments = [str(long_video) if word == "IN" else word for word in line.split()]
    with subprocess.Popen(
        [sys.executable, "-m", "macroblock", *arguments],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": checks.PACKAGE_HOME, "TMPDIR": str(tmp_path)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        process_group=0,
    ) as process:
        try:
            while not has_worked(process, 1.2) and process.poll() is None:
                time.sleep(0.05)
            assert process.poll() is None, process.stderr.read()
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
            assert (process.wait(programs.PATIENCE), process.stderr.read().strip()) == (130, b"")
        finally:
            process.kill()
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


INTERRUPTED_METER = """
import gc, sys, macroblock as mb
from macroblock.video.measures import Meter
def collect_and_interrupt(meter, collect=Meter._collect):
    collect(meter)
    if len(meter._frames) >= 2:
        raise KeyboardInterrupt
Meter._collect = collect_and_interrupt
try:
    mb.compare(sys.argv[1], sys.argv[1])
except KeyboardInterrupt:
    print("interrupted")
gc.collect()
"""


def test_vmaf_says_nothing_if_it_is_interrupted_within_a_frame(long_video):
    done = checks.run_python("-c", INTERRUPTED_METER, long_video)
    assert (done.stdout.strip(), done.stderr) == (b"interrupted", b"")
