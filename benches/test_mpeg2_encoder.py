"""The MPEG-2 encoder's speed, bits and quality, beside FFmpeg's."""

from functools import cache
from statistics import fmean, geometric_mean

import pytest

import macroblock as mb
from encoder_races import (
    FRAMES,
    bits_cell,
    extra_bits,
    ffmpeg_job,
    footage,
    our_job,
    race,
    speed_cell,
    speeds,
)
from support import checks, clips
from support.timing import gain_from_a_second_thread, meets

PRESETS = ["fast", "balanced", "best"]
QSCALES = (3, 5, 8, 13)
# VMAF hardly changes between the finer quantisers.
COARSE_QSCALES = (6, 9, 14, 21)
# FFmpeg at its best: rate-distortion modes, trellis quantisation and a wider, finer search.
TUNED = {
    "mbd": "rd", "trellis": 2, "cmp": "satd", "subcmp": "satd", "dia_size": 2, "last_pred": 2,
    "mpv_flags": "+mv0", "intra_vlc": 1, "bidir_refine": 4, "i_qfactor": 0.6,
}  # fmt: skip
# For each preset and peer, these hold on the fitted footage: the least speed, and the most extra
# bits at equal PSNR and at equal VMAF.
TARGETS = {
    ("fast", "default"): (3, 0, -8),
    ("balanced", "default"): (1.4, 0, 0),
    ("balanced", "tuned"): (1, -8, 0),
    ("best", "tuned"): (2, -15, -17),
}


def ours(**settings):
    return lambda frames, qscale: our_job(mb.Mpeg2Encoder, frames, qscale=qscale, **settings)


def theirs(**options):
    def prepare(frames, qscale):
        # Its rate control, held at a floor of quality, keeps its own I, P and B quantiser ratios.
        floor = {"lmin": 118 * qscale, "qmin": 1, "b": 2 * 10**9, "bt": 2 * 10**9}
        return ffmpeg_job("mpeg2video", frames, g=12, bf=2, **floor, **options)

    return prepare


@cache
def races(origin, qscales):
    presets = {preset: ours(preset=preset) for preset in PRESETS}
    contenders = {"default": theirs(), **presets, "tuned": theirs(**TUNED)}
    return [
        race(frames, qscales, contenders, vmaf=qscales == COARSE_QSCALES)
        for frames in footage(origin, "fixed") + footage(origin, "moving")
    ]


@pytest.mark.parametrize(("preset", "peer"), TARGETS)
@pytest.mark.parametrize("origin", ["held out", "fitted"])
def test_preset(origin, preset, peer, figure):
    fine = races(origin, QSCALES), preset, peer
    coarse = races(origin, COARSE_QSCALES), preset, peer
    figure(
        "mpeg2-presets",
        f"`{preset}` beside {peer}, {origin}",
        speed_cell(*fine),
        bits_cell(*fine, "PSNR"),
        bits_cell(*coarse, "VMAF"),
        bits_cell(*coarse, "worst frames"),
    )
    targets = TARGETS[preset, peer] if origin == "fitted" else (1, 0, 0)
    least_speed, most_by_psnr, most_by_vmaf = targets
    assert meets(geometric_mean(speeds(*fine)), least_speed)
    assert fmean(extra_bits(*fine, "PSNR")) <= most_by_psnr
    assert fmean(extra_bits(*coarse, "VMAF")) <= most_by_vmaf


def test_interlaced_footage(figure):
    frames = clips.woven(clips.load_clip("football.mp4", 2 * FRAMES))
    structures = {structure: ours(structure=structure) for structure in ("frame", "field")}
    peers = {"default": theirs(flags="+ildct+ilme"), "tuned": theirs(flags="+ildct+ilme", **TUNED)}
    results = [race(frames, QSCALES, structures | peers)]
    for structure in structures:
        cells = (bits_cell(results, structure, peer, "PSNR") for peer in peers)
        figure("mpeg2-interlace", f"`{structure}`", *cells)
        assert fmean(extra_bits(results, structure, "default", "PSNR")) < 0


@pytest.mark.parametrize("preset", PRESETS)
def test_a_second_thread_at_1080p(preset, figure):
    frames = clips.load_clip("road_1080p.264", 24)
    gain, ceiling = gain_from_a_second_thread(
        lambda threads: checks.encode_packets(frames, preset=preset, threads=threads)
    )
    figure("mpeg2-threads", f"`{preset}`", f"{gain:.2f}x", f"{ceiling:.2f}x")
    # Two cores of a virtual machine may be one core's two threads, so the ceiling is measured.
    assert meets(gain, 0.8 * min(ceiling, 2))
