import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from macroblock.bench import page, summary
from macroblock.bench.curves import bd_rate, curve_warnings, length_warnings, match_curves
from macroblock.bench.results import MEASURES
from support.curves import clip, curve

PSNR = MEASURES[0]


def through(pairs):
    made = curve(psnrs=[psnr for psnr, _ in pairs])
    points = [replace(p, bitrate=rate) for p, (_, rate) in zip(made.points, pairs, strict=True)]
    return replace(made, points=points)


def test_every_measure_has_the_subjects_extra_bits():
    match = match_curves(curve(bits=0.8, fps=50), curve("ref"))
    assert [match.bd_rate(measure) for measure in MEASURES] == pytest.approx([-20] * 6)
    assert (match.speed_ratio, match.warnings, match.missing) == (0.5, [], {})


def test_the_fit_is_scipys_pchip():
    anchor = through([(30.1, 100), (33.9, 260), (34.4, 700), (41, 1500)])
    subject = through([(29, 90), (32.5, 150), (37, 480), (39.2, 1300)])
    # This is from scipy.interpolate.PchipInterpolator's integrals of the two logarithms.
    assert bd_rate(anchor, subject, PSNR) == pytest.approx(-37.6705207)


@given(st.lists(st.tuples(st.floats(0.11, 9), st.floats(1.01, 5)), min_size=2, max_size=6))
def test_the_fit_never_leaves_the_points_on_either_side(steps):
    pairs = [(20, 1000)]
    for gain, growth in steps:
        pairs.append((pairs[-1][0] + gain, pairs[-1][1] * growth))
    for (low, cheap), (high, dear) in zip(pairs, pairs[1:], strict=False):  # noqa: RUF007
        middle = math.sqrt(cheap * dear)
        change = bd_rate(through([(low, cheap), (high, dear)]), through(pairs), PSNR)
        assert cheap <= middle * (1 + change / 100) <= dear


@pytest.mark.parametrize(
    ("psnrs", "reason"),
    [
        ((50, 51, 52, 53), "do not overlap: every point of mine scores higher"),
        ((35, 35, 35, 35), "the quality of mine does not rise"),
        ((math.inf,) * 4, "mine is lossless"),
        ((35,), "mine has only one point"),
    ],
)
def test_a_missing_bd_rate_has_its_reason(psnrs, reason):
    result = clip(curve(psnrs=psnrs), curve("ref"))
    assert result.matches[0].bd_rate_psnr is None
    assert "n/a" in summary.match_table(result.matches).rows[0]
    assert any("n/a by PSNR Y" in note and reason in note for note in summary.notes_of(result))


def test_a_measure_that_was_not_taken_has_no_column():
    result = clip(curve(vmaf=None), curve("ref", vmaf=None))
    assert "VMAF" not in summary.match_table(result.matches).heads and not summary.notes_of(result)


def test_doubtful_points_and_clips_get_warnings():
    points = curve().points
    assert curve_warnings("it", [replace(p, asked_bitrate=1.1 * p.bitrate) for p in points]) == []
    (missed,) = curve_warnings("it", [replace(p, asked_bitrate=p.bitrate / 2) for p in points])
    assert "missed its asked rate at 4 of 4 points" in missed and "100 kbit/s for 50" in missed
    assert "q 0 and q 1 of it coincide;" in curve_warnings("it", curve(bitrate=1e5).points)[0]
    assert "in quality" in curve_warnings("it", curve(psnrs=(30, 33, 33, 36)).points)[0]
    assert "share only 1.0 dB" in match_curves(curve(psnrs=(38, 41, 44)), curve("ref")).warnings[0]
    for frames, asked, count in ((23, None, 1), (24, None, 0), (99, 1e5, 1), (100, 1e5, 0)):
        assert len(length_warnings(clip(frames=frames), [curve(asked_bitrate=asked)])) == count


def test_a_win_over_an_anchor_with_a_warning_is_not_shown_in_green():
    sound = match_curves(curve(bits=0.73), curve("ref"))
    doubtful = match_curves(curve(bits=0.73), replace(curve("ref"), warnings=["it overshot"]))
    assert 'better">-27.0%<' in page._match_table([sound])
    assert 'warning">-27.0%?<' in page._match_table([doubtful])
    assert "better" not in page._match_table([doubtful])
