"""The H.264 encoder beside x264; the intra fast path, seeds, threads and memory."""

import time
from functools import cache
from itertools import islice
from statistics import fmean, geometric_mean

import pytest

import macroblock as mb
from macroblock.media.quality import bd_rate
from support import checks, clips, ffmpeg
from support.timing import best_times

FIXED_CAMERAS = ["hall_monitor.mp4", "container.mp4", "news.mp4", "pets.avi"]
MOVING_CAMERAS = ["foreman.mp4", "football.mp4", "mobile.mp4"]
PAPERS_CLIPS = ["container.mp4", "hall_monitor.mp4", "akiyo.mp4", "news.mp4"]
PRESETS = ["fast", "balanced", "best"]

load = cache(clips.load_clip)


def ours(**settings):
    """A contender: given frames and a QP, it sets up the work that is to be timed."""

    def prepare(frames, qp, seeds=None):
        encoder = mb.H264Encoder(frames[0].width, frames[0].height, qp=qp, threads=1, **settings)
        pairs = zip(frames, seeds or [None] * len(frames), strict=True)
        return lambda: [encoder.encode(frame, seeds=found)[0] for frame, found in pairs]

    return prepare


def x264(gop):
    options = {"preset": "superfast", "tune": "psnr,zerolatency", "profile": "baseline", "g": gop}
    options["x264-params"] = "ipratio=1" if gop == 1 else "scenecut=0"

    def prepare(frames, qp):
        context = ffmpeg.encoder(frames[0], "libx264", qp=qp, **options)
        pictures = [*ffmpeg.numbered_pictures(frames), None]
        context.open()
        return lambda: [packet for picture in pictures for packet in context.encode(picture)]

    return prepare


def run(contender, frames, qp):
    """Its CPU seconds, its PSNR of each plane and its bytes."""
    work, start = contender(frames, qp), time.process_time()
    stream = checks.joined(work())
    seconds, decoded = time.process_time() - start, ffmpeg.decode(stream, format="h264")
    return seconds, [checks.psnr(frames, decoded, plane) for plane in range(3)], len(stream)


def race(tested, anchor, all_frames):
    """How many times as fast the first is, and its BD-rate with Y, U and V weighted 6:1:1."""
    speeds, rates = [], []
    for frames in all_frames:
        runs = [[run(side, frames, qp) for side in (anchor, tested)] for qp in (24, 28, 32, 36)]
        sides = list(zip(*runs, strict=True))
        theirs, own = (sum(seconds for seconds, _, _ in side) for side in sides)
        speeds.append(theirs / own)
        curves = ([(fmean(psnr, (6, 1, 1)), size) for _, psnr, size in side] for side in sides)
        rates.append(bd_rate(*curves))
    return geometric_mean(speeds), fmean(rates)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(("cameras", "gop"), [("fixed", 1), ("fixed", 50), ("moving", 50)])
def test_beside_x264(cameras, gop, preset, report):
    footage = [load(name, 48) for name in (FIXED_CAMERAS if cameras == "fixed" else MOVING_CAMERAS)]
    speed, rate = race(ours(gop=gop, preset=preset), x264(gop), footage)
    report(f"{speed:.2f}x the speed of superfast, {rate:+.1f}% bits")
    if (cameras, preset) == ("fixed", "balanced"):
        assert speed >= (1.25 if gop == 1 else 1)
        assert rate <= 3.5


def x264_by_eye(preset, profile):
    """x264 at constant quality with its own perceptual tuning, and no delay."""
    options = {"preset": preset, "tune": "zerolatency", "profile": profile, "g": 50}
    options["x264-params"] = "scenecut=0"

    def prepare(frames, qp):
        context = ffmpeg.encoder(frames[0], "libx264", crf=qp - 3, **options)
        pictures = [*ffmpeg.numbered_pictures(frames), None]
        context.open()
        return lambda: [packet for picture in pictures for packet in context.encode(picture)]

    return prepare


def vmaf_sweep(contender, frames):
    """Its CPU seconds, and its VMAF and bytes at four low rates."""
    seconds, curve = 0, []
    for qp in (28, 33, 38, 43):
        work, start = contender(frames, qp), time.process_time()
        stream = checks.joined(work())
        seconds += time.process_time() - start
        decoded = ffmpeg.decode(stream, format="h264")
        curve.append((mb.compare(frames, decoded, vmaf="vmaf_v0.6.1neg").vmaf, len(stream)))
    return seconds, curve


@pytest.mark.parametrize(("profile", "preset"), [("baseline", "superfast"), ("high", "veryfast")])
@pytest.mark.parametrize("cameras", ["fixed", "moving"])
def test_beside_x264_by_vmaf(cameras, profile, preset, report):
    speeds, rates = [], []
    for name in FIXED_CAMERAS if cameras == "fixed" else [*MOVING_CAMERAS, "flower.mp4"]:
        their_seconds, their_curve = vmaf_sweep(x264_by_eye(preset, profile), load(name, 48))
        seconds, curve = vmaf_sweep(ours(profile=profile), load(name, 48))
        speeds.append(their_seconds / seconds)
        rates.append(bd_rate(their_curve, curve))
    report(f"{geometric_mean(speeds):.2f}x the speed of {preset}, {fmean(rates):+.1f}% bits")
    assert fmean(rates) <= (-30 if cameras == "fixed" else -5)


@pytest.mark.parametrize("recheck", [True, False])
def test_reuse_beside_the_full_search(recheck, report):
    reusing, searching = (
        ours(gop=1, preset="best", intra_reuse=reuse, reuse_recheck=recheck)
        for reuse in (True, False)
    )
    speed, rate = race(reusing, searching, [load(name, 48) for name in FIXED_CAMERAS])
    report(f"{speed:.2f}x the speed, {rate:+.1f}% bits")
    if recheck:
        assert speed >= 2.5
        assert rate <= 3.5


@pytest.mark.parametrize(
    ("preset", "recheck"), [("fast", False), ("balanced", False), ("best", False), ("best", True)]
)
def test_the_papers_table(preset, recheck, report):
    rows = {}
    for name in PAPERS_CLIPS:
        sides = [
            ours(gop=1, preset=preset, intra_reuse=reuse, reuse_recheck=recheck)
            for reuse in (False, True)
        ]
        frames = load(name, 120)
        full, reuse = best_times(*(lambda s=side, f=frames: s(f, 28)() for side in sides))
        (_, full_psnr, full_size), (_, psnr, size) = (run(side, frames, 28) for side in sides)
        rows[name] = 100 * (reuse / full - 1), psnr[0] - full_psnr[0], 100 * (size / full_size - 1)
    rows["mean"] = tuple(map(fmean, zip(*rows.values(), strict=True)))
    for name, (seconds, psnr, bits) in rows.items():
        report(f"{name}: time {seconds:+.0f}%, PSNR {psnr:+.2f} dB, bits {bits:+.2f}%")
    assert rows["mean"][0] < 0


@pytest.mark.parametrize("name", ["track/bmx-trees", "track/car-shadow", "detect/highway"])
def test_seeds_from_mpeg2(name, report):
    path = next(clips.data_file(name).glob("*.m2v"))
    frames = list(islice(mb.decode(path), 24))

    def seeded(frames, qp):
        return lambda: ours()(frames, qp, list(islice(mb.macroblocks(path, 1), len(frames))))()

    speed, rate = race(seeded, ours(), [frames])
    report(f"{speed:.2f}x the speed, with the reading of the maps; {rate:+.1f}% bits")
    assert rate < 0.5


@pytest.mark.parametrize("gop", [1, 50])
def test_1080p_on_one_thread_and_on_two(gop, benchmark, report):
    frames = load("road_1080p.264", 30)
    works = [
        lambda n=n: checks.encode_packets(frames, mb.H264Encoder, qp=28, gop=gop, threads=n)
        for n in (1, 2)
    ]
    benchmark.pedantic(works[0], rounds=2)
    one, two = best_times(*works, clock=time.perf_counter)
    report(f"{len(frames) / one:.0f} frames a second, and {len(frames) / two:.0f}")
    assert two < one


PEAKS = """
import re, numpy as np, macroblock as mb
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
shapes = [(1080, 1920), (540, 960), (540, 960)]
frames = [mb.Frame(*(np.random.randint(0, 256, s, np.uint8) for s in shapes)) for _ in range(2)]
make, before = mb.H264Encoder, peak()
encoder = make(1920, 1080, gop=10, qp=0, preset="best")
for index in range(12):
    encoder.encode(frames[index % 2])
print(before, peak())
"""


def test_memory_at_1080p(report):
    """Noise at QP 0 makes the largest packets that there are."""
    before, after = (int(n) / 1e6 for n in checks.run_python("-c", PEAKS).stdout.split())
    report(f"{after - before:.0f} MB for the encoder, {after:.0f} MB for the process")
    assert after < 200
