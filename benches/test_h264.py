"""The H.264 encoder beside x264; the intra fast path, seeds, threads and memory."""

import time
from itertools import islice
from statistics import fmean, geometric_mean

import pytest

import macroblock as mb
from encoder_races import (
    bits_cell,
    decode,
    extra_bits,
    ffmpeg_job,
    footage,
    our_job,
    race,
    speed_cell,
    speeds,
    timed,
)
from support import checks, clips
from support.timing import best_times, meets

PAPERS_CLIPS = ["container.mp4", "hall_monitor.mp4", "akiyo.mp4", "news.mp4"]
PRESETS = ["fast", "balanced", "best"]
QPS = (24, 28, 32, 36)
# VMAF hardly changes between the finer quantisers.
COARSE_QPS = (28, 33, 38, 43)


def ours(**settings):
    return lambda frames, qp: our_job(mb.H264Encoder, frames, qp=qp, **settings)


def x264_for_psnr(gop):
    options = {"preset": "superfast", "tune": "psnr,zerolatency", "profile": "baseline", "g": gop}
    options["x264-params"] = "ipratio=1" if gop == 1 else "scenecut=0"
    return lambda frames, qp: ffmpeg_job("libx264", frames, qp=qp, **options)


def x264_for_the_eye(profile):
    """Returns x264 at constant quality, with its own perceptual tuning and no delay."""
    preset = "superfast" if profile == "baseline" else "veryfast"
    options = {"preset": preset, "tune": "zerolatency", "profile": profile, "g": 50}
    options["x264-params"] = "scenecut=0"
    return lambda frames, qp: ffmpeg_job("libx264", frames, crf=qp - 3, **options)


@pytest.mark.parametrize("cameras", ["fixed", "moving"])
@pytest.mark.parametrize("profile", ["baseline", "high"])
@pytest.mark.parametrize("origin", ["held out", "fitted"])
def test_beside_x264_by_vmaf(origin, profile, cameras, figure):
    contenders = {"ours": ours(profile=profile), "x264": x264_for_the_eye(profile)}
    races = [race(frames, COARSE_QPS, contenders, vmaf=True) for frames in footage(origin, cameras)]
    pair = races, "ours", "x264"
    bits = (bits_cell(*pair, measure) for measure in ("PSNR", "VMAF", "worst frames"))
    figure("h264-profiles", f"`{profile}`, {cameras} cameras, {origin}", speed_cell(*pair), *bits)
    least_speed, most_bits = (2, -30) if cameras == "fixed" else (1, -5)
    if origin == "held out":
        least_speed, most_bits = 1, 0
    assert meets(geometric_mean(speeds(*pair)), least_speed)
    assert fmean(extra_bits(*pair, "VMAF")) <= most_bits


@pytest.mark.parametrize(("cameras", "gop"), [("fixed", 50), ("moving", 50), ("fixed", 1)])
def test_presets_beside_x264_by_psnr(cameras, gop, figure):
    contenders = {preset: ours(gop=gop, preset=preset) for preset in PRESETS}
    contenders["x264"] = x264_for_psnr(gop)
    races = [race(frames, QPS, contenders) for frames in footage("held out", cameras)]
    for preset in PRESETS:
        pair = races, preset, "x264"
        label = f"`{preset}`, {cameras} cameras{', all intra' if gop == 1 else ''}"
        figure("h264-presets", label, speed_cell(*pair), bits_cell(*pair, "PSNR"))
    if cameras == "fixed":
        assert meets(geometric_mean(speeds(races, "balanced", "x264")), 1.25 if gop == 1 else 1)
        assert fmean(extra_bits(races, "balanced", "x264", "PSNR")) <= 3.5


@pytest.mark.parametrize("origin", ["held out", "fitted"])
def test_reuse_beside_the_full_search(origin, figure):
    contenders = {reuse: ours(gop=1, preset="best", intra_reuse=reuse) for reuse in (True, False)}
    pair = [race(frames, QPS, contenders) for frames in footage(origin, "fixed")], True, False
    figure("h264-reuse", f"Fixed cameras, {origin}", speed_cell(*pair), bits_cell(*pair, "PSNR"))
    # Reuse gives way in a busy scene, so its speed depends on the footage.
    assert meets(geometric_mean(speeds(*pair)), 2.5 if origin == "fitted" else 1)
    assert fmean(extra_bits(*pair, "PSNR")) <= 3.5


def change_from_reuse(frames, **settings):
    """Returns the change in time and in bits, in per cent, and between them that in luma PSNR."""
    sides = [ours(gop=1, intra_reuse=reuse, **settings) for reuse in (False, True)]
    rounds = [[timed(side(frames, 28)) for side in sides] for _ in range(3)]
    (full_seconds, full), (seconds, reusing) = map(min, *rounds)
    psnr_change = checks.psnr(frames, decode(reusing)) - checks.psnr(frames, decode(full))
    return 100 * (seconds / full_seconds - 1), psnr_change, 100 * (len(reusing) / len(full) - 1)


@pytest.mark.parametrize(
    ("preset", "recheck"), [("fast", False), ("balanced", False), ("best", False), ("best", True)]
)
def test_the_papers_table(preset, recheck, figure):
    changes = [
        change_from_reuse(clips.load_clip(name, 120), preset=preset, reuse_recheck=recheck)
        for name in PAPERS_CLIPS
    ]
    seconds, psnr, bits = map(fmean, zip(*changes, strict=True))
    label = f"`{preset}`{', with the recheck' if recheck else ''}"
    figure("h264-paper", label, f"{seconds:+.0f}%", f"{psnr:+.2f} dB", f"{bits:+.2f}%")
    assert seconds < 0


@pytest.mark.parametrize("name", ["track/bmx-trees", "track/car-shadow", "detect/highway"])
def test_seeds_from_mpeg2(name, figure):
    path = next(clips.data_file(name).glob("*.m2v"))

    def seeded(frames, qp):
        encoder = mb.H264Encoder(frames[0].width, frames[0].height, qp=qp, threads=1)
        return lambda: [
            encoder.encode(frame, seeds=block_map)[0]
            for frame, block_map in zip(frames, mb.macroblocks(path, 1), strict=False)
        ]

    frames = list(islice(mb.decode(path), 24))
    pair = [race(frames, QPS, {"seeded": seeded, "plain": ours()})], "seeded", "plain"
    figure("h264-seeds", f"`{name}`", speed_cell(*pair), bits_cell(*pair, "PSNR"))
    assert fmean(extra_bits(*pair, "PSNR")) < 0.5


@pytest.mark.parametrize("gop", [50, 1])
def test_1080p_on_one_thread_and_on_two(gop, figure):
    frames = clips.load_clip("road_1080p.264", 30)
    works = [
        lambda n=n: checks.encode_packets(frames, mb.H264Encoder, qp=28, gop=gop, threads=n)
        for n in (1, 2)
    ]
    one, two = best_times(*works, clock=time.perf_counter)
    label = f"Frames a second{', all intra' if gop == 1 else ''}"
    cell = f"{len(frames) / one:.0f} on one thread, {len(frames) / two:.0f} on two"
    figure("h264-1080p", label, cell)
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


def test_memory_at_1080p(figure):
    """Noise at QP 0 makes the largest packets that there are."""
    before, after = (int(n) / 1e6 for n in checks.run_python("-c", PEAKS).stdout.split())
    cell = f"{after - before:.0f} MB, in a process of {after:.0f} MB"
    figure("h264-1080p", "Peak memory, on noise at QP 0", cell)
    assert after < 200
