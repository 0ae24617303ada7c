import json
import math
import re
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import macroblock as mb
from macroblock.bench.baseline import Baseline, Tolerances
from macroblock.bench.results import MEASURES, Results
from support.curves import clip, curve

REF = curve("ref")
# This is what the first release needed of a baseline.
VERSION_1 = """{"format": "macroblock-bench", "version": 1, "clips": [{"name": "a", "width": 96,
"height": 64, "frames": 48, "matches": [{"task": "mpeg2", "ours": "mine", "peer": "ref",
"ours_fps": 600, "peer_fps": 200, "speed_ratio": 3, "bd_rate_psnr": -10, "bd_rate_ssim": -10}]}]}"""


def saved(*clips):
    return json.dumps(Results(list(clips), 3).document())


@pytest.fixture
def judge(tmp_path):
    """Gives the messages of the checks that have one verdict."""

    def judging(text, *clips, verdict="failed", **tolerances):
        (tmp_path / "baseline.json").write_text(text)
        checks = Baseline.read(tmp_path / "baseline.json").judge(clips, Tolerances(**tolerances))
        return "\n".join(check.message for check in checks if check.verdict == verdict)

    return judging


@pytest.mark.parametrize(
    ("subject", "anchor", "complaint"),
    [
        (curve(), REF, ""),
        (replace(curve(bits=0.8), command="other options"), REF, ""),
        (curve(bits=1.009), REF, ""),
        (replace(curve(bits=1.02), command="other options"), REF, "needs 2.0% more bits"),
        (curve(), curve("ref", bits=0.5), ""),
        (curve(), curve("ref", bits=2), ""),
        (curve(bits=1.5), curve("ref", bits=1.5), "needs 50.0% more bits"),
        (curve(fps=10), curve("ref", fps=10), ""),
        (curve(fps=81), REF, ""),
        (curve(fps=79), REF, "the speed ratio fell from 1.00 to 0.79"),
        (curve(fps=30, bits=0.9), REF, ""),
        (curve(psnrs=(40, 43, 46, 49)), REF, ""),
        (curve(psnrs=(20, 23, 26, 29)), REF, "not as good by PSNR Y"),
    ],
)
def test_only_a_worse_subject_is_a_regression(judge, subject, anchor, complaint):
    failures = judge(saved(clip(curve(), REF)), clip(subject, anchor, name="./a"))
    assert complaint in failures and bool(failures) == bool(complaint)


def test_bits_buy_no_time_if_a_tolerance_is_given_or_the_encoder_is_ours(judge):
    slower = clip(curve(fps=30, bits=0.9), REF)
    assert "fell" in judge(saved(clip(curve(), REF)), slower, speed=50)
    assert not judge(saved(clip(curve(), REF)), clip(curve(fps=1), REF), speed=100)
    anchor = curve("ref", task="h264")
    slower = clip(curve(fps=30, bits=0.9, task="h264"), anchor)
    assert "fell" in judge(saved(clip(curve(task="h264"), anchor)), slower)


def test_measures_may_be_traded_unless_one_is_gated(judge):
    def shifted(**decibels):
        points = curve().points
        moved = [replace(p, **{k: getattr(p, k) + d for k, d in decibels.items()}) for p in points]
        return clip(replace(curve(), points=moved))

    baseline = saved(clip(curve()))
    assert not judge(baseline, shifted(psnr=-0.2, vmaf=0.5))
    assert "PSNR Y" in judge(baseline, shifted(psnr=-0.2, vmaf=0.5), gates=MEASURES[:1])
    assert "PSNR U +58.7%" in judge(baseline, shifted(psnr_u=-2))
    assert "Worst" in judge(baseline, shifted(worst_psnr=-1), gates=MEASURES)


@pytest.mark.parametrize("psnrs", [(35,), (math.inf, math.inf)], ids=["one point", "lossless"])
def test_a_subject_without_a_curve_is_judged_by_its_points(judge, psnrs):
    def result(bits):
        return clip(curve(bits=bits, psnrs=psnrs, psnr_u=None, psnr_v=None, vmaf=None))

    assert not judge(saved(result(1)), result(0.9))
    assert "not as good" in judge(saved(result(1)), result(1.1))


def test_speed_is_judged_over_all_clips(judge):
    def run(first, second):
        return clip(curve(fps=first), REF), clip(curve(fps=second), REF, name="b")

    assert not judge(saved(*run(100, 100)), *run(70, 100))
    assert "fell" in judge(saved(*run(100, 100)), *run(70, 80))


@pytest.mark.parametrize(
    ("result", "reason"),
    [
        (clip(curve(fps=1)), "needs an --anchor"),
        (clip(curve(fps=1), replace(REF, command="new")), "the command of ref has changed"),
        (clip(curve(fps=1), curve("ref", is_timed_now=False)), "kept from an earlier run"),
        (clip(curve(fps=1), curve("ref", processor="other")), "processors of different kinds"),
    ],
)
def test_an_unfair_speed_is_not_judged_and_says_so(judge, result, reason):
    baseline = saved(clip(curve(), REF))
    assert not judge(baseline, result) and reason in judge(baseline, result, verdict="skipped")


def test_what_cannot_be_compared_is_said_and_never_passes_alone(judge):
    baseline, known = saved(clip(curve())), clip(curve())
    assert "lacks it" in judge(baseline, known, clip(curve(), name="new"), verdict="skipped")
    assert not judge(baseline, known, clip(curve(), name="new"), verdict="error")
    for other in (clip(curve(), frames=9), clip(curve("renamed"))):
        assert "no result in common" in judge(baseline, other, verdict="error")


@pytest.mark.parametrize(
    ("bits", "fps", "complaint"),
    [
        (0.905, 241, ""),
        (0.9, 239, "the speed ratio fell from 3.00 to 2.39"),
        (0.92, 300, "by PSNR Y against ref rose from -10.0% to -8.0%"),
    ],
)
def test_a_baseline_of_version_1_still_gates(judge, bits, fps, complaint):
    result = clip(curve(bits=bits, fps=fps, task="mpeg2"), curve("ref", task="mpeg2"))
    failures = judge(VERSION_1, result)
    assert complaint in failures and bool(failures) == bool(complaint)


def test_a_better_peer_is_no_regression_against_version_1(judge):
    old = clip(curve(task="mpeg2"), curve("ref", task="mpeg2"))
    new = clip(curve(task="mpeg2"), curve("ref", bits=0.5, task="mpeg2"))
    assert not judge(saved(old).replace('"version": 2', '"version": 1'), new)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "reads versions 1 to 2"),
        ("macroblock-bench", "other", "not the JSON of"),
        ('"speed_ratio": 3', '"speed_ratio": NaN', "clips/0/matches/0/speed_ratio"),
        ('"speed_ratio": 3', '"speed_ratio": "3"', "should be a valid number"),
        ('"ours_fps"', '"fps"', "ours_fps: field required"),
    ],
)
def test_a_bad_baseline_is_refused(judge, old, new, message):
    with pytest.raises(mb.InputError, match=message):
        judge(VERSION_1.replace(old, new))


@given(
    st.sampled_from([VERSION_1, saved(clip(curve(), REF))]),
    st.integers(0, 400),
    st.sampled_from(["null", "[]", "{}", "true", '""', "1e999", "9" * 400, "1e-300", "1e99"])
    | st.floats().map(json.dumps),
)
def test_any_value_is_judged_or_refused(judge, text, number, new):
    values = list(re.finditer(r'(?<=: )("[^"]*"|[\w.-]+)', text))
    value = values[number % len(values)]
    with suppress(mb.InputError):
        changed = text[: value.start()] + new + text[value.end() :]
        assert isinstance(judge(changed, clip(curve(), REF), gates=MEASURES), str)
        assert isinstance(
            judge(changed, clip(curve(task="mpeg2"), curve("ref", task="mpeg2"))), str
        )
