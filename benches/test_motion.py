"""The motion searches beside FFmpeg's `mestimate` and beside their papers, and scene cuts."""

from functools import cache

import numpy as np
import pytest

import macroblock as mb
from macroblock._core import MOTION_METHODS
from macroblock.media.quality import decibels, mean_square_error
from motion_timing import by_us, speed
from support import checks, clips
from support.known_motion import angular_errors, at_block_centres, predicted, warped
from support.timing import best_times, drain, meets

CLIPS = ("foreman", "flower", "mobile", "football", "hall_monitor", "container", "news", "garden")

# Kim, Choi and Park, tables 2 and 3. Football stands in for their Basket.
CODED_METHODS = ("full", "three-step", "diamond", "hybrid")
PAPER_PSNR = {
    "frame": {
        "football": (28.96, 27.55, 28.17, 28.48),
        "flower": (30.57, 28.76, 29.11, 29.94),
        "mobile": (28.42, 27.01, 27.54, 28.03),
    },
    "field": {
        "football": (29.56, 28.34, 28.97, 29.05),
        "flower": (31.30, 28.97, 29.44, 30.81),
        "mobile": (29.08, 27.91, 28.27, 28.83),
    },
}
BITS_PER_PIXEL = 3e6 / (720 * 576 * 25)
# Yim and Chung: each clip's share of full search's trials, in per cent.
PAPER_SHARES = {
    "garden": ("Flower Garden", 38),
    "bikes": ("With cuts", 42),
    "miss_am": ("Miss America", 12),
}
# Jang, Kim, Kim and Choi: how much less angular error variable blocks have than 7x7 ones.
PAPER_GAIN = 0.27


@cache
def footage(name, count):
    return clips.load_clip(f"{name}.mp4", count)


def verdict(holds):
    return "Yes" if holds else "**No**"


def span(values):
    return f"{min(values):+.2f} to {max(values):+.2f} dB"


@cache
def prediction(name, count, method):
    """The PSNR of each frame's prediction from the one before, and the trials that it took."""
    frames = footage(name, count)
    fields = list(mb.estimate_motion(frames, method))
    steps = zip(frames, frames[1:], fields, strict=False)
    errors = [mean_square_error(predicted(a.y, field), b.y) for a, b, field in steps]
    return decibels(np.mean(errors)), sum(field.trials for field in fields)


def against_full(name, count, method):
    """The decibels lost, and the share of full search's trials in per cent."""
    (best, every), (ours, trials) = (prediction(name, count, m) for m in ("full", method))
    return best - ours, 100 * trials / every


@pytest.mark.parametrize("method", MOTION_METHODS)
def test_each_method(method, figure):
    loss, share = np.mean([against_full(name, 25, method) for name in CLIPS], axis=0)
    count = 4 if method == "full" else 25
    times, ratios = zip(*(speed(footage(name, count), method) for name in CLIPS), strict=True)
    ratio = np.median(ratios) if all(ratios) else None
    cells = f"{loss:.2f}", f"{share:.1f}%", f"{np.mean(times) * 1e9:,.0f}"
    figure("motion", f"`{method}`", *cells, f"{ratio:.1f}x" if ratio else "")
    assert loss < 1
    assert ratio is None or meets(ratio, 5)


@cache
def coded_psnr(name, structure, method):
    """At BITS_PER_PIXEL, between the two quantisers whose rates lie around it."""
    frames = footage(name, 49) if structure == "progressive" else clips.woven(footage(name, 98))

    @cache
    def point(qscale):
        packets = checks.encode_packets(
            frames, qscale=qscale, gop=12, b_frames=2, motion=method, search_range=31,
            structure=structure, scene_cuts=False, reconstruct=True,
        )  # fmt: skip
        bits = 8 * len(checks.joined(packets)) / (len(frames) * frames[0].y.size)
        return np.log(bits / BITS_PER_PIXEL), checks.psnr(checks.reconstructions(packets), frames)

    fine, coarse = 1, 31
    while coarse - fine > 1:
        middle = (fine + coarse) // 2
        fine, coarse = (middle, coarse) if point(middle)[0] > 0 else (fine, middle)
    (above, better), (below, worse) = point(fine), point(coarse)
    return worse + (better - worse) * -below / (above - below)


def test_hybrid_search_beside_its_paper(figure):
    names = list(PAPER_PSNR["frame"])
    methods = (*CODED_METHODS, "hybrid-raster", "hybrid-published")
    for structure in ("progressive", "frame", "field"):
        for name in names:
            cells = [f"{coded_psnr(name, structure, method):.2f}" for method in methods]
            for index, theirs in enumerate(PAPER_PSNR.get(structure, {}).get(name, ())):
                cells[index] += f" ({theirs:.2f})"
            figure("hybrid-search", f"{name.title()}, `{structure}`", *cells)

    def gains(method, other):
        cases = [(name, structure) for name in names for structure in PAPER_PSNR]
        return [coded_psnr(*case, method) - coded_psnr(*case, other) for case in cases]

    for method in ("hybrid", "hybrid-published"):
        full, diamond = gains(method, "full"), gains(method, "diamond")
        claim = f"`{method}` is at most 0.63 dB below full search"
        figure("claims", claim, span(full), verdict(min(full) >= -0.63))
        claim = f"`{method}` is 0.08 dB or more above diamond"
        figure("claims", claim, span(diamond), verdict(min(diamond) >= 0.08))
    meander = gains("hybrid", "hybrid-raster")
    claim = "The meander gains up to 0.6 dB over raster order"
    figure("claims", claim, span(meander), verdict(max(meander) >= 0.3))
    assert min(gains("hybrid", "full")) >= -0.63


def test_temporal_activity_beside_its_paper(figure):
    results = [against_full(name, 100, "temporal-activity") for name in PAPER_SHARES]
    for (name, (title, theirs)), (loss, ours) in zip(PAPER_SHARES.items(), results, strict=True):
        cells = f"{theirs}%", f"{ours:.0f}%", f"{loss:.2f}"
        figure("temporal-activity", f"{name} ({title})", *cells)
    losses, shares = np.transpose(results)
    theirs = np.mean([share for _, share in PAPER_SHARES.values()])
    claim = f"`temporal-activity` needs {theirs:.0f}% of the trials on average"
    figure("claims", claim, f"{shares.mean():.0f}%", verdict(shares.mean() <= theirs))
    claim = "`temporal-activity` predicts as well as full search"
    figure("claims", claim, f"Up to {losses.max():.2f} dB worse", verdict(losses.max() < 0.005))
    assert losses.max() < 0.1 and shares.mean() < 50


def warp_errors(**motion):
    """The mean angular error of 7x7, 15x15 and variable blocks, away from the picture's edges."""
    errors = []
    for name in CLIPS:
        picture = footage(name, 25)[0].y[40:220, 80:260]
        moved, truth = warped(picture, **motion)
        for method, block in (("full", 7), ("full", 15), ("variable-block", 7)):
            (field,) = mb.estimate_motion([picture, moved], method, block)
            edge = 15 // block
            angles = angular_errors(field.vectors, at_block_centres(truth, field))
            errors.append(angles[edge:-edge, edge:-edge].mean())
    return np.reshape(errors, (-1, 3)).mean(axis=0)


def flow_errors(path, part):
    errors = []
    with np.load(path) as pair:
        for method, block in (("full", 8), ("full", 16), ("variable-block", 8)):
            (field,) = mb.estimate_motion([pair["second"], pair["first"]], method, block)
            truth = pair["flow"][block // 2 :: block, block // 2 :: block]
            vectors = field.vectors[: truth.shape[0], : truth.shape[1]][part]
            known = abs(truth[part]).max(axis=-1) < 1e6
            errors.append(angular_errors(vectors[known], truth[part][known]).mean())
    return errors


def test_variable_blocks_beside_their_paper(figure):
    paths = sorted(clips.data_file("flow").glob("*.npz"))
    both = warp_errors(zoom=1.05, degrees=2, shift=(2, -2))
    cases = {
        "Zoom by 1.05": warp_errors(zoom=1.05),
        "Rotation by 2 degrees": warp_errors(degrees=2),
        "Both, and a shift of (2, -2)": both,
        "Middlebury": np.mean([flow_errors(path, np.s_[:]) for path in paths], axis=0),
        "Middlebury without the edge blocks": np.mean(
            [flow_errors(path, np.s_[1:-1, 1:-1]) for path in paths], axis=0
        ),
    }
    for name, (small, large, variable) in cases.items():
        cells = (f"{error:.1f}" for error in (small, large, variable))
        figure("variable-blocks", name, *cells, f"{1 - variable / small:.0%}")
    gain = 1 - both[2] / both[0]
    claim = f"Variable blocks have {PAPER_GAIN:.0%} less error than small ones"
    figure("claims", claim, f"{gain:.0%}", verdict(gain >= PAPER_GAIN))
    assert gain >= PAPER_GAIN


def test_cuts_in_edited_clips(figure):
    def lit(plane, gain, offset):
        return np.clip(plane * gain + offset, 0, 255).astype(np.uint8)

    def woven(top, bottom):
        return np.where(np.arange(len(top))[:, None] % 2, bottom, top)

    shots = [[frame.y[:240] for frame in footage(name, 100)[40:56]] for name in CLIPS]
    pairs = [(a, b) for a in shots for b in shots if a is not b]
    ramp = np.clip(np.arange(-4, 12) / 8, 0, 1)
    cases = {
        "A cut, at each place in a group of four": [
            (a[:at] + b[at:], [at]) for a, b in pairs for at in range(6, 10)
        ],
        "A cut between two fields": [([*a[:8], woven(a[8], b[8]), *b[9:]], [9]) for a, b in pairs],
        "A cut through 1 to 3 black frames": [
            (a[:7] + [lit(a[0], 0, 16)] * count + b[7:], [7 + count])
            for a, b in pairs
            for count in (1, 2, 3)
        ],
        "A flash of 1 to 3 frames": [
            ([lit(f, 1.5, offset) if 6 <= n < 6 + length else f for n, f in enumerate(a)], [])
            for a in shots
            for length in (1, 2, 3)
            for offset in (40, 255)
        ],
        "A fade out and in, 8 frames each": [
            ([lit(f, s, 16 - 16 * s) for f, s in zip(a + b, [*ramp[::-1], *ramp], strict=True)], [])
            for a, b in pairs
        ],
        "A dissolve of 8 frames": [
            ([lit(f, 1 - s, g * s) for f, g, s in zip(a, b, ramp, strict=True)], [])
            for a, b in pairs
        ],
        "A sudden pan, of 20 to 60 pixels a frame": [
            ([np.roll(f, round(8 * s * step), 1) for f, s in zip(a, ramp, strict=True)], [])
            for a in shots
            for step in (20, 40, 60)
        ],
    }
    mistakes = 0
    for name, edits in cases.items():
        results = [(set(mb.scene_cuts(frames)), set(truth)) for frames, truth in edits]
        missed = sum(len(truth - found) for found, truth in results)
        false = sum(len(found - truth) for found, truth in results)
        figure("cuts", name, str(len(edits)), str(missed), str(false))
        mistakes += missed + false
    assert mistakes == 0


@pytest.mark.parametrize("name", ["foreman.mp4", "bikes.mp4", "road_1080p.264"])
def test_finding_cuts_costs_less_than_a_diamond_search(name, report):
    frames = clips.load_clip(name, 50)
    works = lambda: drain(mb.scene_cuts(frames)), lambda: by_us(frames, "diamond")
    cuts, search = best_times(*works, rounds=7)
    report(f"{cuts * 256e9 / frames[0].y.size / len(frames):.0f} ns a macroblock")
    assert meets(search / cuts, 1)
