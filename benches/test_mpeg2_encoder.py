"""The MPEG-2 encoder's speed, bits and quality, beside FFmpeg's."""

import statistics
import time
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pytest

import macroblock as mb
from macroblock.media.quality import bd_rate, decibels, ssim
from macroblock.video.transcoding import encoded
from support import checks, clips, ffmpeg
from support.timing import gain_from_a_second_thread

CLIPS = [
    *("foreman.mp4", "flower.mp4", "mobile.mp4", "football.mp4"),
    *("hall_monitor.mp4", "container.mp4", "news.mp4", "pets.avi"),
]
QSCALES = (3, 5, 8, 13)
FRAMES = 48
# FFmpeg at its best: rate-distortion modes, trellis quantisation and a wider, finer search.
TUNED = {
    "mbd": "rd", "trellis": 2, "cmp": "satd", "subcmp": "satd", "dia_size": 2, "last_pred": 2,
    "mpv_flags": "+mv0", "intra_vlc": 1, "bidir_refine": 4, "i_qfactor": 0.6,
}  # fmt: skip


@dataclass
class Sweep:
    """An encoder's results on one clip, over QSCALES."""

    seconds: float = 0
    psnr: list = field(default_factory=list)
    ssim: list = field(default_factory=list)


def race(frames, **contenders):
    """A Sweep for each. Given frames and a qscale, a contender sets up the work to be timed."""
    sweeps = {name: Sweep() for name in contenders}
    for qscale in QSCALES:
        # They take turns, so that noise treats them alike.
        rounds = [[timed(each(frames, qscale)) for each in contenders.values()] for _ in range(2)]
        for sweep, *runs in zip(sweeps.values(), *rounds, strict=True):
            seconds, stream = min(runs)
            decoded = ffmpeg.decode(stream)
            planes = [checks.psnr(decoded, frames, plane) for plane in range(3)]
            similarity = np.mean([ssim(a.y, b.y) for a, b in zip(decoded, frames, strict=True)])
            sweep.seconds += seconds
            sweep.psnr.append((np.average(planes, weights=(6, 1, 1)), len(stream)))
            sweep.ssim.append((decibels(255**2 * (1 - similarity)), len(stream)))
    return sweeps


def timed(work):
    start = time.process_time()
    stream = checks.joined(work())
    return time.process_time() - start, stream


def ours(**settings):
    def prepare(frames, qscale):
        size = frames[0].width, frames[0].height
        encoder = mb.Mpeg2Encoder(*size, qscale=qscale, threads=1, **settings)
        return lambda: list(encoded(encoder, frames))

    return prepare


def theirs(**options):
    def prepare(frames, qscale):
        # Its rate control, held at a floor of quality, keeps its own I, P and B quantiser ratios.
        floor = {"lmin": 118 * qscale, "qmin": 1, "b": 2 * 10**9, "bt": 2 * 10**9}
        encoder = ffmpeg.encoder(frames[0], g=12, bf=2, **floor, **options)
        pictures = [*ffmpeg.numbered_pictures(frames), None]
        encoder.open()
        return lambda: [packet for picture in pictures for packet in encoder.encode(picture)]

    return prepare


@cache
def races():
    presets = {preset: ours(preset=preset) for preset in ("fast", "balanced", "best")}
    contenders = {"default": theirs(), **presets, "tuned": theirs(**TUNED)}
    return [race(clips.load_clip(name, FRAMES), **contenders) for name in CLIPS]


def compared(races, tested, anchor):
    """Speed, and per cent more bits at equal PSNR and at equal SSIM."""
    pairs = [(sweeps[anchor], sweeps[tested]) for sweeps in races]
    return (
        statistics.geometric_mean(a.seconds / t.seconds for a, t in pairs),
        statistics.mean(bd_rate(a.psnr, t.psnr) for a, t in pairs),
        statistics.mean(bd_rate(a.ssim, t.ssim) for a, t in pairs),
    )


def described(figures, anchor):
    speed, by_psnr, by_ssim = figures
    return (
        f"{speed:.2f}x {anchor}; bits {by_psnr:+.1f}% at equal PSNR, {by_ssim:+.1f}% at equal SSIM"
    )


@pytest.mark.parametrize(
    ("preset", "speed_anchor", "least_speed", "bits_anchor", "most_bits"),
    [
        ("fast", "default", 2.5, "default", 0),
        ("balanced", "default", 1, "tuned", 0),
        ("best", "tuned", 1, "tuned", -10),
    ],
    ids=["fast", "balanced", "best"],
)
def test_preset(preset, speed_anchor, least_speed, bits_anchor, most_bits, report):
    figures = {name: compared(races(), preset, name) for name in ("default", "tuned")}
    for name, found in figures.items():
        report(described(found, f"FFmpeg {name}"))
    by_clip = sorted(compared([sweeps], preset, bits_anchor)[1] for sweeps in races())
    report(f"by clip, {by_clip[0]:+.0f}% to {by_clip[-1]:+.0f}% of FFmpeg {bits_anchor}")
    assert figures[speed_anchor][0] >= least_speed
    assert figures[bits_anchor][1] <= most_bits


@pytest.mark.parametrize("structure", ["frame", "field"])
def test_interlaced_footage(structure, report):
    frames = clips.woven(clips.load_clip("football.mp4", 2 * FRAMES))
    peers = {"default": theirs(flags="+ildct+ilme"), "tuned": theirs(flags="+ildct+ilme", **TUNED)}
    sweeps = race(frames, ours=ours(structure=structure), **peers)
    for name in peers:
        report(described(compared([sweeps], "ours", name), f"FFmpeg {name} with +ildct+ilme"))
    assert compared([sweeps], "ours", "default")[1] < 0


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
def test_a_second_thread_at_1080p(preset, benchmark, report):
    frames = clips.load_clip("road_1080p.264", 24)

    def work(threads):
        return checks.encode_packets(frames, preset=preset, threads=threads)

    benchmark.pedantic(work, [2], rounds=1)
    gain, ceiling = gain_from_a_second_thread(work)
    report(f"{gain:.2f}x; two separate jobs get {ceiling:.2f}x")
    assert gain >= 1.6
