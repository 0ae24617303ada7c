"""The intra fast path."""

from itertools import product

import numpy as np
import pytest

import macroblock as mb
from macroblock.media.quality import bd_rate
from support import clips

WIDTH, HEIGHT, MACROBLOCKS = 128, 96, 48
NEVER = 10**6


def brightened(*changes):
    """A still scene, in which each frame adds a level, or one for each macroblock, to the last."""
    first = clips.moving_clip(WIDTH, HEIGHT, 1)[0]
    frames = [mb.Frame(first.y // 2, first.u, first.v)]
    for change in changes:
        grid = np.broadcast_to(np.uint8(change), MACROBLOCKS).reshape(6, 8)
        frames.append(mb.Frame(frames[-1].y + grid.repeat(16, 0).repeat(16, 1), first.u, first.v))
    return frames


def reused(frames, gop=1, reuse_max_age=NEVER, **settings):
    """How many macroblocks of each frame after the first kept their modes."""
    encoder = mb.H264Encoder(WIDTH, HEIGHT, gop=gop, reuse_max_age=reuse_max_age, **settings)
    totals = []
    for frame in frames:
        encoder.encode(frame)
        totals.append(encoder.statistics.reused)
    assert totals[0] == 0
    return list(np.diff(totals))


def test_a_noiseless_still_scene_is_reused_although_its_threshold_is_zero():
    assert reused(brightened(0, 0)) == [MACROBLOCKS] * 2


def test_nothing_is_reused_when_it_is_off():
    assert reused(brightened(0, 0), intra_reuse=False) == [0, 0]


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({}, 32),  # A is 2 levels a sample, so K is 3
        ({"reuse_alpha": 1.49}, 24),
        ({"reuse_alpha": 2}, 40),
        ({"reuse_k1": 512}, 32),
        ({"reuse_k1": 511}, 16),
        ({"reuse_k1": 511, "reuse_beta": 0}, 8),
        ({"preset": "best"}, 48),
        ({"preset": "best", "reuse_recheck": False}, 32),
    ],
    ids=str,
)
def test_the_threshold_follows_the_mean_change_a_frame_earlier(settings, count):
    assert reused(brightened(2, np.arange(MACROBLOCKS) // 8), **settings)[1] == count


def test_under_slow_change_every_macroblock_is_searched_in_its_turn():
    frames = brightened(*[1] * 12)
    assert reused(frames) == [MACROBLOCKS] * 12
    assert reused(frames, reuse_max_age=6) == [MACROBLOCKS - 8] * 12


def test_it_works_at_the_default_settings():
    encoder = mb.H264Encoder(WIDTH, HEIGHT)
    for frame in brightened() * 51:
        encoder.encode(frame)
    assert encoder.statistics.reused >= MACROBLOCKS - 1


def test_intra_8x8_modes_are_reused():
    encoder = mb.H264Encoder(WIDTH, HEIGHT, gop=1, profile="high", reuse_max_age=NEVER)
    for frame in brightened(0):
        encoder.encode(frame)
    assert encoder.statistics.reused == MACROBLOCKS
    assert encoder.statistics.intra_8x8 > MACROBLOCKS / 2


def test_it_gives_way_when_the_scene_is_busy():
    calm = np.full(MACROBLOCKS, 2)
    busy = np.where(np.arange(MACROBLOCKS) % 4 == 0, 20, calm)
    assert reused(brightened(2, calm, 0)) == [MACROBLOCKS] * 3
    assert reused(brightened(2, busy))[1] == 0


def test_a_change_between_key_pictures_counts():
    one = np.arange(MACROBLOCKS) == 9
    assert reused(brightened(0, 30 * one, 0), gop=3) == [0, 0, MACROBLOCKS - 1]


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
def test_it_costs_few_bits_on_a_fixed_camera(preset):
    frames, curves = clips.load_clip("hall_monitor.mp4", 12), {False: [], True: []}
    for qp, intra_reuse in product((24, 32, 36, 28), curves):
        encoder = mb.H264Encoder(
            352, 288, qp=qp, gop=1, preset=preset, intra_reuse=intra_reuse, measure=True
        )
        packets = [encoder.encode(frame)[0] for frame in frames]
        psnr = np.mean([packet.psnr[0] for packet in packets])
        curves[intra_reuse].append((psnr, sum(map(len, packets))))
    assert bd_rate(curves[False], curves[True]) < 3.5
    assert 0.6 < encoder.statistics.reused_share < 11 / 12
