"""Checks the NEON kernels from an x86-64 machine, under QEMU.

    scripts/arm/with_tools .venv/bin/python scripts/arm/check.py [STEP ...]

The steps are below, and all run by default. `streams` and `encoders` compare with the package that
is installed here. The public test data adds to those two, and `count` needs it.
"""

import argparse
import csv
import hashlib
import json
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice, product
from pathlib import Path

import macroblock as mb

ROOT = Path(__file__).parents[2]
sys.path[:0] = [str(ROOT / "tests"), str(ROOT / "benches")]
import figures_page  # noqa: E402
from support import checks, clips  # noqa: E402

CARGO_OPTIONS = ["--quiet", "--package", "macroblock", "--target", "aarch64-unknown-linux-gnu"]
PRESETS = ["fast", "balanced", "best"]
# These are the settings of rust/core/examples/job.rs.
ENCODERS = {
    "mpeg2": (mb.Mpeg2Encoder, {"qscale": 5}),
    "h264": (mb.H264Encoder, {"qp": 27}),
    "h264-high": (mb.H264Encoder, {"qp": 27, "profile": "high"}),
}
SEARCHES = ["full", "hexagon", "hybrid", "temporal-activity", "variable-block"]
COUNTED_STREAMS = [
    "streams/mssg-mediabench-352x240i.m2v",
    "streams/tmpgenc-mpeg2-352x240.m2v",
    "h264/BA3_SVA_C.264",
    "h264/HCBP2_HHI_A.264",
    "h264/FRExt2_Panasonic_C.264",
    "cameras/axis-ceiling-1080p.264",
]
COUNTED_CLIP = "foreman.mp4"
COUNTED_FRAMES = 12


@dataclass(frozen=True)
class Job:
    """A run of rust/core/examples/job.rs."""

    title: str
    words: list[str]
    input: bytes

    @classmethod
    def decoding(cls, stream: Path) -> "Job":
        codec = "h264" if stream.suffix == ".264" else "mpeg2"
        return cls(f"decode {codec}, {stream.name}", ["decode", codec], stream.read_bytes())

    @classmethod
    def on_frames(cls, words: list[str], name: str, frames: list[mb.Frame]) -> "Job":
        size = [str(frames[0].width), str(frames[0].height)]
        return cls(f"{' '.join(words)}, {name}", words + size, b"".join(map(samples_of, frames)))

    def md5(self) -> str:
        return md5(self._emulate([], [], "neon"))

    def instructions(self, tier: str, plugin: Path) -> Counter[str]:
        """Returns the instructions that each function executed, with no output written."""
        log = plugin.with_suffix(".log")
        self._emulate(["-plugin", str(plugin), "-d", "plugin", "-D", str(log)], ["--discard"], tier)
        counts = Counter[str]()
        for line in log.read_text().splitlines():
            count, function = line.split(maxsplit=1)
            counts[function] += int(count)
        return counts

    def _emulate(self, qemu_options: list[str], options: list[str], tier: str) -> bytes:
        command = ["qemu-aarch64", *qemu_options, build_program(), *options, *self.words]
        environment = os.environ | {"MACROBLOCK_SIMD": tier}
        return subprocess.check_output(command, input=self.input, env=environment)


def samples_of(frame: mb.Frame) -> bytes:
    return b"".join(plane.tobytes() for plane in frame.planes)


def md5(data: bytes) -> str:
    return hashlib.md5(data).hexdigest()


@cache
def build_program() -> str:
    command = ["cargo", "build", *CARGO_OPTIONS, "--release", "--example", "job"]
    output = subprocess.check_output([*command, "--message-format=json-render-diagnostics"])
    messages = map(json.loads, output.splitlines())
    return next(message["executable"] for message in messages if message.get("executable"))


def build_plugin(folder: Path) -> Path:
    banner = subprocess.check_output(["qemu-aarch64", "--version"], text=True)
    api_version = 1 if int(re.findall(r"version (\d+)", banner)[0]) < 9 else 2
    source, plugin = Path(__file__).with_name("instructions.c"), folder / "instructions.so"
    options = ["-O2", "-shared", "-fPIC", f"-DAPI_VERSION={api_version}"]
    subprocess.run(["cc", *options, source, "-o", plugin], check=True)
    return plugin


def compare(cases: Iterator[tuple[Job, str]]) -> None:
    """Runs each job, and exits at the end unless all gave the MD5 that is beside them."""
    verdicts = []
    for job, expected in cases:
        verdicts.append(job.md5() == expected)
        print("same   " if verdicts[-1] else "DIFFERS", job.title, flush=True)
    print(f"{sum(verdicts)} of {len(verdicts)} are the same")
    if not all(verdicts):
        sys.exit(1)


def stream_cases() -> Iterator[tuple[Job, str]]:
    suite = ROOT / "conformance"
    for vector in json.loads((suite / "suite.json").read_text())["test_vectors"]:
        yield Job.decoding(suite / vector["source"]), vector["result"]
    if not clips.DATA.is_dir():
        print(clips.NO_DATA)
        return
    with (clips.DATA / "h264" / "expected.tsv").open() as table:
        for name, checksum, _ in islice(csv.reader(table, delimiter="\t"), 1, None):
            yield Job.decoding(clips.DATA / "h264" / name), checksum
    for stream in sorted(clips.DATA.glob("streams/*.m[12]v")):
        yield Job.decoding(stream), md5(b"".join(map(samples_of, mb.decode(stream))))


def encoder_cases() -> Iterator[tuple[Job, str]]:
    videos = {
        "a moving texture": clips.moving_clip(200, 150, 8),
        "black and white noise": clips.noise_clip(96, 64, 3, extremes=True),
    }
    if clips.DATA.is_dir():
        videos[COUNTED_CLIP] = clips.load_clip(COUNTED_CLIP, 5)
    for name, frames in videos.items():
        for codec, preset in product(ENCODERS, PRESETS):
            encoder, settings = ENCODERS[codec]
            packets = checks.encode_packets(frames, encoder, preset=preset, **settings)
            yield (
                Job.on_frames(["encode", codec, preset], name, frames),
                md5(checks.joined(packets)),
            )
        for method in SEARCHES:
            fields = mb.estimate_motion(frames, method, subpixel=4)
            vectors = b"".join(field.vectors.astype("<f4").tobytes() for field in fields)
            yield Job.on_frames(["search", method], name, frames), md5(vectors)


def counted_jobs() -> Iterator[Job]:
    for name in COUNTED_STREAMS:
        yield Job.decoding(clips.DATA / name)
    frames = clips.load_clip(COUNTED_CLIP, COUNTED_FRAMES)
    for codec, preset in product(ENCODERS, ["fast", "balanced"]):
        yield Job.on_frames(["encode", codec, preset], COUNTED_CLIP, frames)
    yield Job.on_frames(["search", "hybrid"], COUNTED_CLIP, frames)


def count_instructions(top: int, writes_figures: bool) -> None:
    """Prints a table of millions of instructions, with the `top` functions under each row."""
    if not clips.DATA.is_dir():
        print(clips.NO_DATA)
        return
    print("| Job | Scalar | NEON | Ratio |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        plugin = build_plugin(Path(folder))
        for job in counted_jobs():
            scalar = job.instructions("scalar", plugin).total()
            by_function = job.instructions("neon", plugin)
            neon = by_function.total()
            cells = [job.title, f"{scalar / 1e6:.0f}", f"{neon / 1e6:.0f}", f"{scalar / neon:.1f}x"]
            print("|", " | ".join(cells), "|", flush=True)
            if writes_figures:
                figures_page.write(figures_page.Row("arm", job.title, tuple(cells[1:])))
            for function, count in by_function.most_common(top):
                print(f"{count / neon:8.1%} {function}")


def main() -> None:
    lint = ["cargo-clippy", "clippy", *CARGO_OPTIONS, "--all-targets", "--", "-D", "warnings"]
    steps = {
        "lint": lambda: subprocess.run(lint, check=True),
        "kernels": lambda: subprocess.run(
            ["cargo", "test", *CARGO_OPTIONS, "--lib", "dsp::"], check=True
        ),
        "streams": lambda: compare(stream_cases()),
        "encoders": lambda: compare(encoder_cases()),
        "count": lambda: count_instructions(arguments.top, arguments.write_figures),
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("steps", nargs="*", metavar="STEP", help=", ".join(steps))
    parser.add_argument("--top", type=int, default=0, help="how many functions `count` lists")
    parser.add_argument("--write-figures", action="store_true", help="keep what `count` finds")
    arguments = parser.parse_args()
    if unknown := set(arguments.steps) - set(steps):
        parser.error(f"there is no step {', '.join(sorted(unknown))}")
    os.chdir(ROOT)
    for step in arguments.steps or steps:
        steps[step]()


if __name__ == "__main__":
    main()
