"""Counts the instructions that the hot paths execute, and fails if one has grown.

    python scripts/count_instructions.py            # compare with benches/instructions.json
    python scripts/count_instructions.py --record   # accept the present counts

Time is too noisy to gate on, but Valgrind's count is the same in every run. Only the extension's
own instructions count, so Python and NumPy can change freely. The recorded counts are those of a
release build for x86-64 with AVX2. The inputs in benches/streams are generated video, which FFmpeg
and x264 encoded.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Iterable
from pathlib import Path

BENCHES = Path(__file__).parents[1] / "benches"
RECORD = BENCHES / "instructions.json"
TOLERANCE = 0.05
# Valgrind closes one count and opens the next whenever this function of the C library is called.
MARKER = "getppid"


def jobs() -> dict[str, Callable[[], object]]:
    """Returns each hot path by its name."""
    import macroblock as mb

    def drain(items: Iterable[object]) -> None:
        deque(items, maxlen=0)

    def reading(name: str, file: str) -> dict[str, Callable[[], object]]:
        data = (BENCHES / "streams" / file).read_bytes()
        return {
            f"{name} decode": lambda: drain(mb.decode(data, threads=1)),
            f"{name} vectors": lambda: drain(
                block_map.vectors for block_map in mb.macroblocks(data, threads=1)
            ),
            f"{name} check": lambda: mb.verify(data, ffmpeg=False),
            f"{name} detect": lambda: drain(mb.detect(data, threads=1)),
        }

    frames = list(mb.decode(BENCHES / "streams/mpeg2.m2v", threads=1))[6:13]

    def encoding(kind: Callable[..., mb.Mpeg2Encoder | mb.H264Encoder], **settings: object) -> None:
        encoder = kind(frames[0].width, frames[0].height, threads=1, **settings)
        for frame in frames:
            encoder.encode(frame)
        encoder.flush()

    return {
        **reading("MPEG-2", "mpeg2.m2v"),
        **reading("H.264 CAVLC", "cavlc.h264"),
        **reading("H.264 CABAC", "cabac.h264"),
        "MPEG-2 encode, fast": lambda: encoding(mb.Mpeg2Encoder, preset="fast"),
        "MPEG-2 encode, balanced": lambda: encoding(mb.Mpeg2Encoder, preset="balanced"),
        "H.264 encode, Baseline": lambda: encoding(mb.H264Encoder),
        "H.264 encode, High": lambda: encoding(mb.H264Encoder, profile="high"),
    }


def run_jobs() -> None:
    """Runs under Valgrind. It prints each job's name, and marks its start and its end."""
    for name, job in jobs().items():
        print(name)
        os.getppid()
        job()
        os.getppid()


def extension_instructions(profile: str) -> int:
    """Adds up the extension's own costs in one of callgrind's profiles."""
    total = 0
    is_ours = False
    is_call = False
    for line in profile.splitlines():
        if line.startswith("ob="):
            is_ours = "_core." in Path(line).name
        elif line[:1].isdigit() and is_ours and not is_call:
            total += int(line.split()[1])
        # The line after a call holds the callee's cost, which is counted where it is defined.
        is_call = line.startswith("calls=")
    return total


def count() -> dict[str, int]:
    with tempfile.TemporaryDirectory() as folder:
        command = [
            "valgrind",
            "--quiet",
            "--tool=callgrind",
            f"--callgrind-out-file={folder}/profile",
            f"--dump-before={MARKER}",
            "--compress-strings=no",
            "--compress-pos=no",
            sys.executable,
            __file__,
            "--run-jobs",
        ]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        names = subprocess.check_output(command, env=environment, text=True).splitlines()
        profiles = sorted(Path(folder).glob("profile.*"), key=lambda path: int(path.suffix[1:]))
        if len(profiles) != 2 * len(names):
            sys.exit(f"{len(names)} jobs gave {len(profiles)} profiles; who else calls {MARKER}?")
        counts = [extension_instructions(path.read_text()) for path in profiles[1::2]]
    return dict(zip(names, counts, strict=True))


def compare(counts: dict[str, int], recorded: dict[str, int]) -> bool:
    """Prints each job's change, and returns whether all are within the tolerance.

    A count that has fallen fails too, or else a later loss could hide in the gain.
    """
    is_sound = counts.keys() == recorded.keys()
    for name, found in counts.items():
        change = found / recorded.get(name, found) - 1
        is_within = abs(change) <= TOLERANCE
        is_sound &= is_within
        print(f"{name:26}{found:14,}{change:+8.1%}{'' if is_within else '  CHANGED'}")
    return is_sound


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--record", action="store_true", help="accept the present counts")
    parser.add_argument("--run-jobs", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.run_jobs:
        run_jobs()
        return
    version = subprocess.check_output([sys.executable, "-m", "macroblock", "--version"], text=True)
    if not shutil.which("valgrind") or "avx2" not in version.lower():
        print("Instructions were not counted: that needs Valgrind and a CPU with AVX2.")
        return
    counts = count()
    if arguments.record:
        RECORD.write_text(json.dumps(counts, indent=2) + "\n")
    if not compare(counts, json.loads(RECORD.read_text())):
        sys.exit(f"Counts changed by over {TOLERANCE:.0%}. If that is meant, run with --record.")


if __name__ == "__main__":
    main()
