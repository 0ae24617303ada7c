import io
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import av
import pytest

import macroblock as mb
from macroblock.conformance.reference import Departures
from macroblock.conformance.verify import ffmpeg_checks, findings
from macroblock.testing import assert_conforms, assert_decodes_match
from support import checks, clips, ffmpeg, headers

CLIP = clips.moving_clip(count=13)
STREAM = ffmpeg.encode(CLIP)
SEQUENCES = [offset for offset, _ in headers.start_codes(STREAM, headers.SEQUENCE)]
WITH_BUFFER = {"maxrate": "4M", "bufsize": "1M"}
OTHER = ffmpeg.encode_packets(CLIP, "mpeg4", g=5, bf=0, qmin=3, qmax=3)


def without_markers(stream):
    """With the marker bit of each time code cleared."""
    for offset, _ in headers.start_codes(stream, headers.GOP):
        stream = headers.with_bits(stream, offset, 12, 1, 0)
    return stream


def errors(report):
    return [finding for finding in report.findings if finding.severity == "error"]


@pytest.mark.parametrize(
    ("source", "frames"),
    [
        (STREAM, 13),
        (ffmpeg.container(CLIP, "mpegts", "mpeg2video", options=WITH_BUFFER), 13),
        (ffmpeg.container(CLIP, "mov", "mpeg2video", options=WITH_BUFFER), 13),
        (STREAM + b"\0\0\1\xb7" + ffmpeg.encode(clips.moving_clip(48, 32, 5)), 18),
        (ffmpeg.encode(clips.flat_clip(16, 16, 1)), 1),
    ],
    ids=["bare", "transport", "mov", "resized", "tiny"],
)
def test_a_good_stream_is_ok_and_every_frame_is_compared(source, frames):
    shares = []
    report = mb.verify(io.BytesIO(source), on_frame=shares.append)
    assert (report.ok, report.frames, report.identical_frames) == (True, frames, frames)
    assert (report.name, report.codec, len(shares)) == ("the input", "mpeg2video", frames)
    alone = mb.verify(source, ffmpeg=False)
    assert (alone.findings, alone.frames, alone.identical_frames) == (report.findings, frames, None)


def test_a_broken_rule_is_placed_and_its_repeats_are_grouped():
    (finding,) = errors(mb.verify(without_markers(STREAM)))
    groups = headers.start_codes(STREAM, headers.GOP)
    assert (finding.rule, finding.offset, finding.count) == (
        "syntax.marker-bit", groups[0][0], len(groups),
    )  # fmt: skip
    assert (finding.found, finding.allowed) == ("0", "1")
    assert f"found 0; allowed 1; {len(groups)} times, first at byte {groups[0][0]}" in str(finding)


def test_a_late_start_is_only_a_warning():
    report = mb.verify(STREAM[SEQUENCES[1] :])
    assert report.ok and report.findings
    assert report.notes[0].startswith("skipped 2 frames")


def test_pictures_before_the_first_header_are_not_held_against_our_decoder():
    long = ffmpeg.encode(CLIP * 2)
    second = headers.start_codes(long, headers.SEQUENCE)[1][0]
    report = mb.verify(long[second + 4 :])
    assert report.ok and report.identical_frames == report.frames > 0


def test_damage_is_told_once_and_can_be_ignored():
    report = mb.verify(STREAM[:-40])
    assert [finding.rule for finding in errors(report)] == ["stream.cut-short"]
    assert (report.frames, report.identical_frames) == (13, 12)
    assert mb.verify(STREAM[:-40], ignore="stream.cut-short").ok


def test_damage_that_no_check_explains_is_still_an_error(monkeypatch):
    harmless = mb.Finding(rule="stream.no-end-code", severity="warning", message="")
    monkeypatch.setattr(findings, "finding_of", lambda *_: harmless)
    for broken in (STREAM[:-40], STREAM[:30]):
        assert [finding.rule for finding in errors(mb.verify(broken))] == ["decode.damage"]


@pytest.mark.parametrize(
    "names", ["syntax.marker-bit", "syntax", ["level", "*marker*"], "gop, syntax"]
)
def test_rules_are_named_by_id_family_or_pattern(names):
    report = mb.verify(without_markers(STREAM), ffmpeg=False, ignore=names)
    assert report.ok and [finding.rule for finding in report.ignored] == ["syntax.marker-bit"]


def test_warnings_can_be_promoted_and_a_misspelt_rule_is_refused():
    report = mb.verify(STREAM, promote="*", ignore="buffer")
    assert [finding.rule for finding in errors(report)] == ["stream.no-end-code"]
    with pytest.raises(mb.SettingError, match=r"did you mean buffer\.underflow"):
        mb.verify(STREAM, ignore="buffer.underflw")


def test_a_difference_is_placed_by_frame_plane_and_macroblock(monkeypatch):
    real, calls = ffmpeg_checks.samples_of, iter(range(13))

    def spoilt(picture):
        y, u, v = (plane.copy() for plane in real(picture))
        if next(calls) in (5, 6):
            v[17, 40] ^= 1
            v[23, 25] ^= 1
        return y, u, v

    monkeypatch.setattr(ffmpeg_checks, "samples_of", spoilt)
    report = mb.verify(STREAM)
    (finding,) = errors(report)
    assert (finding.rule, finding.picture, finding.count) == ("reference.samples", 5, 2)
    assert "plane V, in the macroblock at row 2, column 3" in finding.message
    assert report.identical_frames == 11
    calls = iter(range(13))
    report = mb.verify(without_markers(STREAM), ignore="syntax")
    assert report.ok and "reference.samples" in [finding.rule for finding in report.findings]


@pytest.mark.parametrize(("ours", "theirs"), [(13, 11), (11, 13)])
def test_frames_that_only_one_decoder_has_are_errors(ours, theirs):
    pictures = iter(list(ffmpeg.pictures(STREAM))[:theirs])
    compared = ffmpeg_checks.Comparison(pictures, Departures(STREAM))
    for frame in list(mb.decode(STREAM))[:ours]:
        compared.add(frame)
    compared.finish()
    (finding,) = compared.collector.findings
    assert (finding.rule, finding.picture, finding.count) == ("reference.frames", 11, 2)


def test_another_codec_gets_ffmpegs_errors_and_a_note_of_what_is_not_checked():
    good = mb.verify(b"".join(OTHER))
    assert (good.ok, good.codec, good.frames, good.findings) == (True, "mpeg4", 13, [])
    assert "buffer are not checked" in good.notes[0]
    cut = [packet[: len(packet) // 2] if n in (3, 8) else packet for n, packet in enumerate(OTHER)]
    report = mb.verify(b"".join(cut))
    first = errors(report)[0]
    assert (first.rule, first.picture, first.offset) == ("ffmpeg.error", 3, len(b"".join(cut[:3])))
    assert any(f.count == 2 and "Error at MB" in f.message for f in errors(report))
    assert av.logging.get_level() is None
    with pytest.raises(mb.UnsupportedError, match="only FFmpeg can check"):
        mb.verify(b"".join(OTHER), ffmpeg=False)


def test_another_codecs_late_start_is_only_a_warning():
    settings = {"x265-params": "keyint=5:bframes=0:open-gop=0:log-level=none:pools=none"}
    report = mb.verify(b"".join(ffmpeg.encode_packets(CLIP, "libx265", **settings)[2:]))
    assert (report.ok, report.codec, report.frames) == (True, "hevc", 8)
    assert {finding.rule for finding in report.findings} <= {"ffmpeg.late-start"}


def test_what_is_no_stream_raises_under_its_own_name():
    with pytest.raises(mb.InputError, match=r"^the input: it is not a video"):
        mb.verify(io.BytesIO(b"Only some words."))
    with pytest.raises(mb.UnsupportedError, match="uncompressed"):
        mb.verify(clips.y4m_bytes(CLIP))


@pytest.mark.parametrize("path", clips.data_files("streams/mssg-*"))
def test_every_whole_frame_of_a_public_stream_is_identical(path):
    report = mb.verify(path)
    assert report.identical_frames >= report.frames - 1 > 0
    assert not [f for f in report.findings if f.rule.startswith(("decode.", "reference."))]


def test_the_command_checks_every_file_and_exits_with_the_worst(cli):
    Path("good").write_bytes(STREAM)
    Path("cut").write_bytes(STREAM[:-40])
    assert cli("verify", "good").code == 0
    assert cli("verify", "good", "--promote", "*").code == 1
    assert "FFmpeg" not in cli("verify", "good", "--no-ffmpeg").out
    outcome = cli("verify", "cut", "good", "-j1")
    assert outcome.code == 1
    assert "cut: FAILED" in outcome.out and "good: ok" in outcome.out
    assert outcome.out.endswith("1 of 2 passed, 1 failed\n")
    outcome = cli("verify", "missing", "good", "cut", "--json", "-j2")
    assert (outcome.code, outcome.err) == (2, "error: missing: No such file or directory\n")
    assert [report["ok"] for report in json.loads(outcome.out)["reports"]] == [False, True, False]


def test_junit_has_a_case_for_each_file_whatever_its_name(cli):
    Path("in").mkdir()
    for name, data in {'a<&"\x1b.m2v': STREAM, "b.m2v": STREAM[:-40], "c.m2v": b""}.items():
        Path("in", name).write_bytes(data)
    assert "\x1b" not in cli("verify", "in", "-j1", "--junit", "out.xml").out
    root = ElementTree.parse("out.xml").getroot()
    assert [root.get(total) for total in ("tests", "failures", "errors")] == ["3", "1", "1"]
    good, cut, empty = root.iter("testcase")
    assert good.get("name") == 'in/a<&"\\x1b.m2v' and "warning" in good.findtext("system-out")
    assert cut.find("failure").get("message") == "stream.cut-short"
    assert empty.find("error").get("message") == "in/c.m2v: it is empty"
    again = cli("verify", "in", "--junit", "out.xml")
    assert (again.code, again.out) == (2, "") and "--overwrite" in again.err


def test_standard_input_can_be_checked():
    result = checks.run_python("-m", "macroblock", "verify", "-", input=STREAM)
    assert (result.returncode, result.stderr) == (0, b"")
    assert result.stdout.startswith(b"-: ok, 13 frames")


def test_the_rules_are_listed_as_they_would_apply(cli):
    listed = json.loads(cli("verify", "--list-rules", "--ignore=buffer", "--json").out)["rules"]
    severities = {rule["id"]: rule["severity"] for rule in listed}
    assert len({(rule["id"], rule["standard"]) for rule in listed}) == len(listed)
    assert (severities["buffer.underflow"], severities["ffmpeg.error"]) == ("ignored", "error")
    assert re.search(
        r"stream\.no-end-code +warning +H\.262 +6\.2", cli("verify", "--list-rules").out
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "name either streams"),
        ("a --suite b", "name either streams"),
        ("a --tolerance 1", "--tolerance applies only to --suite"),
        ("--suite b --ignore gop", "--ignore applies only to streams"),
        ("a --promote nonsense", "no rule"),
        ("a -", "cannot be mixed"),
    ],
)
def test_bad_usage_is_one_line(cli, arguments, message):
    outcome = cli("verify", *arguments.split())
    assert (outcome.code, outcome.err.count("\n")) == (2, 1) and message in outcome.err


def test_the_assertion_of_conformance_shows_the_findings():
    assert assert_conforms(STREAM).frames == 13
    with pytest.raises(AssertionError, match=r"error \[syntax\.marker-bit\]"):
        assert_conforms(without_markers(STREAM))
    assert_conforms(without_markers(STREAM), ignore="syntax")


def test_the_assertion_that_decodes_match_says_where_they_do_not():
    frames = ffmpeg.decode(STREAM)
    assert_decodes_match(STREAM, frames)
    luma = frames[4].y.copy()
    luma[20, 50] += 2
    spoilt = [*frames[:4], mb.Frame(luma, frames[4].u, frames[4].v), *frames[5:]]
    assert_decodes_match(clips.y4m_bytes(spoilt), io.BytesIO(STREAM), tolerance=2)
    for actual, expected, message in [
        (spoilt, STREAM, "frame 4 differs in plane Y, in the macroblock at row 1, column 3"),
        (frames[:12], STREAM, "the actual video ends first, at frame 12"),
        (STREAM, frames[:12], "the expected video ends first"),
        (clips.flat_clip(16, 16), STREAM, "frame 0 is 16x16 4:2:0, not 96x64 4:2:0"),
        ([], [], "neither"),
    ]:
        with pytest.raises(AssertionError, match=message):
            assert_decodes_match(actual, expected, tolerance=1)
