"""The H.264 checker on whole streams: ours, x264's, and the ITU's."""

from collections import Counter
from fractions import Fraction
from functools import cache
from random import Random

import pytest
from checking import checked_h264
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from test_encoded_streams import hard_clip

import macroblock as mb
from macroblock import _core
from support import clips, ffmpeg

LIMITED = "vbv-maxrate=200:vbv-bufsize=100:force-cfr=1"
X264_SETTINGS = {
    "pyramid": "bframes=3:b-adapt=0:ref=4:weightp=2:direct=temporal",
    "cavlc": "cabac=0:slices=3:partitions=all",
    "constant": f"{LIMITED}:bitrate=200:nal-hrd=cbr:aud=1",
    "variable": f"{LIMITED}:crf=10:nal-hrd=vbr",
    "interlaced": f"{LIMITED}:crf=20:nal-hrd=vbr:interlaced=1:bff=1",
    "refresh": f"{LIMITED}:crf=20:nal-hrd=vbr:intra-refresh=1",
}


@cache
def by_x264(name):
    options = {"x264-params": f"keyint=8:threads=1:{X264_SETTINGS[name]}"}
    return ffmpeg.encode(hard_clip(96, 64, 20), "libx264", **options)


def broken_rules(checker):
    # x264 signs its streams in the padding of each slice.
    return {finding.rule for finding in checker.findings} - {"syntax.padding"}


@pytest.mark.parametrize("name", X264_SETTINGS)
def test_x264s_streams_pass(name):
    stream = by_x264(name)
    checker = checked_h264(stream)
    assert broken_rules(checker) == set()
    records = checker.take_pictures()
    types = Counter(picture.pict_type for picture in ffmpeg.pictures(stream, format="h264"))
    assert sorted(Counter(each.picture_type for each in records).values()) == sorted(types.values())
    assert sum(each.size for each in records) == len(stream)
    assert all(sum(each.macroblocks.values()) == 24 for each in records)
    assert ("own NAL HRD" in checker.notes[0]) == ("nal-hrd" in X264_SETTINGS[name])


def test_the_buffer_level_is_the_one_that_x264_states():
    records = checked_h264(by_x264("constant")).take_pictures()
    periods = [each for each in records if "buffering_period" in each.headers]
    assert len(periods) >= 3
    # Near the end, the stream has too few bits left to fill the buffer.
    for record in periods[:2]:
        delay = record.headers["buffering_period"]["initial_cpb_removal_delay"]
        assert record.buffer_level == pytest.approx(
            delay / 90_000 * record.sequence.bit_rate, abs=5
        )


def test_findings_come_with_each_frame_that_has_them():
    stream = by_x264("cavlc")
    first_slices = [each.offset for each in checked_h264(stream).take_pictures()]
    marked = bytearray(stream)
    for frame in (2, 5):
        marked[first_slices[frame] + 3] |= 0x80
    checker = checked_h264(bytes(marked), frame_findings=True)
    [finding] = checker.findings
    assert (finding.rule, finding.clause, finding.count) == ("syntax.forbidden-bit", "7.4.1", 2)
    assert [each.picture for each in checker.take_frame_findings()] == [2, 5]
    assert (finding.rule, "error", "7.4.1", finding.message) in _core.H264_CHECK_RULES


@pytest.mark.parametrize("name", X264_SETTINGS)
def test_a_capture_has_no_error_but_its_cut_end(name):
    stream, random = by_x264(name), Random(name)
    for _ in range(40):
        start = random.randrange(len(stream) // 8)
        end = len(stream) - random.randrange(len(stream) // 8)
        findings = checked_h264(stream[start:end]).findings
        errors = {finding.rule for finding in findings if finding.severity == "error"}
        assert errors <= {"stream.cut-short"}, (start, end)


@pytest.mark.parametrize("name", X264_SETTINGS)
def test_damage_is_a_finding_in_any_chunks(name):
    stream, random = by_x264(name), Random(name)
    noticed = 0
    for _ in range(100):
        damaged = bytearray(stream)
        for _ in range(8):
            damaged[random.randrange(len(stream))] ^= 1 << random.randrange(8)
        cut = random.randrange(len(stream))
        whole = checked_h264(bytes(damaged))
        in_two = checked_h264(bytes(damaged[:cut]), bytes(damaged[cut:]))
        places = [[(f.rule, f.offset, f.count) for f in each.findings] for each in (whole, in_two)]
        assert places[0] == places[1]
        noticed += bool(broken_rules(whole))
    assert noticed > 80


def test_a_finished_checker_takes_no_more():
    with pytest.raises(ValueError, match="finished"):
        checked_h264(b"").push(b"\0")


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    size=st.sampled_from([(2, 2), (50, 34), (96, 64), (176, 144), (16, 480)]),
    fps=st.sampled_from([1, 15, Fraction(30000, 1001), 120, 240]),
    rate=st.sampled_from(
        [
            {"qp": 0},
            {"qp": 12},
            {"qp": 51},
            {"qp": 5, "max_bitrate": 60_000},
            {"bitrate": 64_000},
            {"bitrate": 300_000, "max_bitrate": 2_000_000, "buffer_size": 100_000},
        ]
    ),
    options=st.fixed_dictionaries(
        {
            "preset": st.sampled_from(["fast", "balanced", "best"]),
            "profile": st.sampled_from(["baseline", "high"]),
            "gop": st.sampled_from([1, 2, 7, 50]),
            "sample_aspect": st.sampled_from([1, Fraction(16, 11), Fraction(7, 5)]),
        }
    ),
)
def test_our_encoder_passes_at_every_setting(size, fps, rate, options):
    try:
        encoder = mb.H264Encoder(*size, fps, threads=1, **rate, **options)
    except mb.SettingError:
        reject()
    packets = [packet for frame in hard_clip(*size, 20) for packet in encoder.encode(frame)]
    checker = checked_h264(*map(bytes, packets + encoder.flush()))
    assert [(each.message, each.found, each.allowed) for each in checker.findings] == []
    assert checker.frames == 20


@pytest.mark.parametrize("path", clips.data_files("h264/*.264"))
def test_the_conformance_streams_have_no_error(path):
    checker = checked_h264(path.read_bytes())
    assert [each.rule for each in checker.findings if each.severity == "error"] == []
    assert checker.frames > 0
    assert not any(each.macroblocks["lost"] for each in checker.take_pictures())
