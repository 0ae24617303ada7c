"""H.264 through `verify`, `inspect` and a suite. `tests/rules` has the checker's own rules."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import av
import pytest

import macroblock as mb
from support import clips, ffmpeg
from support.suites import md5, run_suite, vector, zipped

CLIP = clips.moving_clip(count=13)
OPTIONS = {"g": "6", "bf": "2", "qp": "24", "x264-params": "b-adapt=0:scenecut=0:slices=2"}
PACKETS = ffmpeg.encode_packets(CLIP, "libx264", **OPTIONS)
STREAM = b"".join(PACKETS)


def findings_of(source, **options):
    # x264 sets a bit of its own in the padding of every other CABAC slice.
    return mb.verify(source, ignore="syntax.padding", **options).findings


def without_last_slice(coded_index):
    packets = list(PACKETS)
    packets[coded_index] = packets[coded_index].rpartition(b"\0\0\1")[0]
    return b"".join(packets)


def ten_bit_stream():
    encoder = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height, encoder.pix_fmt = 96, 64, "yuv420p10le"
    encoder.framerate = 25
    pictures = [each.reformat(format="yuv420p10le") for each in ffmpeg.numbered_pictures(CLIP[:4])]
    return b"".join(bytes(packet) for each in [*pictures, None] for packet in encoder.encode(each))


@pytest.mark.parametrize("container", [None, "mp4", "matroska", "mpegts"])
def test_a_sound_stream_passes_and_equals_ffmpegs_decode(container):
    source = ffmpeg.container(CLIP, container, "libx264", options=OPTIONS) if container else STREAM
    report = mb.verify(source)
    assert (report.codec, report.frames, report.identical_frames) == ("h264", 13, 13)
    assert findings_of(source) == findings_of(source, ffmpeg=False) == []


@pytest.mark.parametrize("compare", [True, False])
def test_a_finding_cites_h264_and_has_both_frame_numbers(compare):
    broken = without_last_slice(3)
    (finding,) = findings_of(broken, ffmpeg=compare)
    ((index, frame),) = [each for each in enumerate(mb.decode(broken)) if each[1].damaged]
    assert (finding.rule, finding.standard) == ("slice.missing", "H.264")
    assert (finding.coded_index, finding.display_index, finding.time) == (3, index, frame.time)
    assert index != 3


def test_the_containers_frame_rate_is_held_to_the_level():
    options = {"qp": "40", "level": "1"}
    reports = [
        findings_of(ffmpeg.container(CLIP, "mp4", "libx264", times=times, options=options))
        for times in ([n / 25 for n in range(13)], [n / 100 for n in range(13)])
    ]
    assert [[f.rule for f in each] for each in reports] == [[], ["level.macroblock-rate"]]


def test_a_capture_may_start_and_end_anywhere():
    capture = b"".join(PACKETS[3:])[:-30]
    assert [f.rule for f in mb.verify(capture).findings if f.severity == "error"] == [
        "stream.cut-short"
    ]
    report = mb.verify(capture, capture=True)
    assert report.ok and report.identical_frames >= 6
    assert not [f for f in report.findings if f.rule.startswith(("reference.", "decode."))]


def test_what_we_cannot_decode_has_its_headers_checked_and_ffmpegs_errors_reported():
    stream = ten_bit_stream()
    report = mb.verify(stream)
    assert (report.ok, report.frames, report.identical_frames) == (True, 4, 0)
    assert any("FFmpeg decoded it instead" in note for note in report.notes)
    profile = stream.index(b"\0\0\1\x67") + 4
    as_high = stream[:profile] + bytes([100]) + stream[profile + 1 :]
    assert "level.profile" in [finding.rule for finding in mb.verify(as_high).findings]
    middle = len(stream) // 2
    damaged = mb.verify(stream[:middle] + b"\xff" * 40 + stream[middle + 40 :])
    assert not damaged.ok and damaged.findings[0].rule.startswith("ffmpeg.")


def test_a_picture_that_is_cropped_on_the_left_equals_ffmpegs():
    cropped = ffmpeg.encode(CLIP[:3], "libx264", **{"x264-params": "crop-rect=6,2,0,0"})
    assert next(mb.decode(cropped)).width == 90
    assert mb.verify(cropped).identical_frames == 3


def test_no_target_takes_h264():
    assert [f.rule for f in findings_of(STREAM, target="atsc")] == ["target.codec"]


def test_inspect_lists_the_pictures_and_the_headers_by_the_standards_names(cli):
    Path("in.264").write_bytes(STREAM)
    pictures = json.loads(cli("inspect", "in.264", "--json", "--headers").out)["pictures"]
    assert [picture["size"] for picture in pictures] == [len(packet) for packet in PACKETS]
    shown = sorted(pictures, key=lambda picture: picture["display_index"])
    wanted = [av.video.frame.PictureType(each.pict_type).name for each in ffmpeg.pictures(STREAM)]
    assert [picture["type"] for picture in shown] == wanted
    assert [picture["picture_order_count"] for picture in shown[:6]] == [0, 2, 4, 6, 8, 10]
    assert pictures[0]["headers"]["seq_parameter_set"]["pic_width_in_mbs_minus1"] == 5
    text = cli("inspect", "in.264", "--headers", "--pictures=2").out
    assert "H.264 High profile at level 1" in text and "first_mb_in_slice=12" in text
    assert re.search(r"^Coded +Type +Frame +Time +POC +Offset +Bytes +QP ", text, re.M)


def test_inspect_plots_h264_and_writes_its_page(cli):
    Path("in.264").write_bytes(without_last_slice(3))
    assert cli("inspect", "in.264", "--plot", "out.svg", "--html", "out.html").code == 0
    words = {text.strip() for text in ElementTree.parse("out.svg").getroot().itertext()}
    assert words >= {"QP", "lost", "Its quantisers"}
    elements = re.findall(r'class="frame">(.*?)</script>', Path("out.html").read_text())
    frames = [json.loads(text) for text in elements]
    assert [frame["index"] for frame in frames] == list(range(13))
    for frame in frames:
        rules = [finding["rule"] for finding in frame["pictures"][0]["findings"]]
        assert ("slice.missing" in rules) == bool(frame["damage"])


def test_inspect_lists_what_it_cannot_decode(cli):
    Path("in.264").write_bytes(ten_bit_stream())
    outcome = cli("inspect", "in.264", "--json", "--html", "out.html", "--plot", "out.svg")
    report = json.loads(outcome.out)
    assert [picture["display_index"] for picture in report["pictures"]] == [None] * 4
    assert any("no display index" in note for note in report["notes"])


def test_our_decoder_runs_a_suite_like_the_jvt_ones(cli):
    archive = zipped({"A_B.jsv": STREAM, "readme.txt": b"words"})
    Path("A_B.zip").write_bytes(archive)
    samples = b"".join(p.tobytes() for frame in ffmpeg.decode(STREAM) for p in frame.planes)
    entry = vector("A_B", "A_B.zip", archive, input_file="A_B.jsv", result=md5(samples))
    assert run_suite(cli, [entry], codec="H.264") == (0, ["passed: the MD5 matches"])
