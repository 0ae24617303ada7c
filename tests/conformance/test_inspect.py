import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import macroblock as mb
from macroblock import charts
from macroblock.conformance.inspect import inspection, plots
from macroblock.conformance.inspect.frame_plots import close_up
from macroblock.conformance.inspect.inspection import inspect
from support import clips, ffmpeg, headers

CLIP = clips.moving_clip(count=13)
STREAM = ffmpeg.encode(CLIP, b=400_000, maxrate=2_000_000, bufsize=327_680)


@pytest.fixture(autouse=True)
def _stream_in_a_file(cli):
    Path("in.m2v").write_bytes(STREAM)


def test_the_pictures_agree_with_an_independent_reader(cli):
    report = json.loads(cli("inspect", "in.m2v", "--json", "--headers").out)
    pictures, wanted = report["pictures"], headers.headers(STREAM, headers.PICTURE)
    assert [(p["offset"], p["type"], p["temporal_reference"]) for p in pictures] == [
        (w.offset, " IPB"[w.type], w.temporal_reference) for w in wanted
    ]
    assert [8 * p["size"] for p in pictures] == [r.bits for r in headers.replay(STREAM)]
    assert {(sum(p["macroblocks"].values()), p["quantiser"]) for p in pictures} == {(24, 3)}
    assert pictures[0]["headers"]["sequence_header"]["horizontal_size_value"] == 96
    assert (report["frame_count"], report["duration"]) == (13, pytest.approx(13 / 25))
    assert report["bitrate"] == round(8 * len(STREAM) * 25 / 13)
    (sequence,) = report["sequences"]
    assert (sequence["bit_rate"], sequence["buffer_size"]) == (2_000_000, 327_680)


def test_the_table_shows_each_sequence_and_says_what_it_leaves_out(cli):
    Path("in.m2v").write_bytes(STREAM + ffmpeg.encode(clips.moving_clip(48, 32, 17)))
    shown = cli("inspect", "in.m2v").out
    assert (
        "96x64 4:2:0" in shown and "48x32 4:2:0, progressive, 25 fps, from coded frame 13" in shown
    )
    assert "and 6 more pictures" in shown
    assert len(re.findall(r"^\d+ +[IPB] ", cli("inspect", "in.m2v", "--all").out, re.M)) == 30
    assert "picture_coding_type=1" in cli("inspect", "in.m2v", "--headers", "--pictures=1").out


def test_the_plots_show_every_subject_under_the_files_own_name(cli):
    name = "$x^$ <&> 映像.m2v"
    Path(name).write_bytes(STREAM[:-40])
    outcome = cli("inspect", name, "--plot", "out.svg", "--frame", 3)
    assert (outcome.code, outcome.err) == (0, "")
    words = {text.strip() for text in ElementTree.parse("out.svg").getroot().itertext()}
    subjects = {"Bit rate", "Decoder buffer", "Macroblock kinds", "Mean quantiser", "lost"}
    assert words >= {name, "Frame 3 (P): vectors", *subjects}


def test_a_long_stream_with_no_buffer_model_and_no_motion_is_plotted(cli, monkeypatch):
    monkeypatch.setattr(plots, "_MAX_COLUMNS", 4)
    Path("flat").write_bytes(ffmpeg.encode(clips.flat_clip(16, 16, 9), g=1))
    assert cli("inspect", "flat", "--plot", "out.PNG").code == 0
    with Image.open("out.PNG") as sheet:
        assert sheet.format == "PNG" and len(sheet.getcolors(2**24)) > 100


def test_the_plotted_figures_are_the_streams():
    line = plots._Timeline(inspect(STREAM))
    with charts.figure(4, 4) as figure:
        plots._plot_buffer(axis := figure.subplots(), line)
        drawn = 1000 * axis.lines[0].get_ydata()
    removals = headers.replay(STREAM)
    assert drawn[::2] - drawn[1::2] == pytest.approx([removal.bits for removal in removals])
    assert drawn[0] == pytest.approx(removals[0].level)
    counts = close_up(ffmpeg.encode(CLIP, bf=0), 0, None).vector_counts
    dy, dx = np.subtract(np.unravel_index(counts.argmax(), counts.shape), len(counts) // 2)
    assert (dx, dy) == (2, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("in.m2v --plot out.gif", "use .png"),
        ("in.m2v --plot out.png --frame 13", "the last frame is 12"),
        ("in.m2v --html out.html --frame 13", "the last frame is 12"),
        ("in.m2v --frame 1", "only to --plot"),
        ("in.y4m", "error: in.y4m: its video is uncompressed Y4M"),
        ("headers", "no picture"),
    ],
)
def test_what_cannot_be_shown_is_one_line_and_leaves_no_file(cli, arguments, message):
    Path("in.y4m").write_bytes(clips.y4m_bytes(CLIP))
    Path("headers").write_bytes(STREAM[:22])
    outcome = cli("inspect", *arguments.split())
    assert outcome.code == 2 and message in outcome.err and not list(Path().glob("out*"))


def test_without_matplotlib_only_the_plots_are_refused(cli, monkeypatch):
    monkeypatch.setattr(charts, "find_spec", lambda _: None)
    assert cli("inspect", "in.m2v").code == 0
    assert "pip install matplotlib" in cli("inspect", "in.m2v", "--plot", "out.png").err


def test_each_picture_has_its_display_index_its_time_and_its_findings(cli):
    late = STREAM[headers.start_codes(STREAM, headers.SEQUENCE)[1][0] :]
    Path("in.m2v").write_bytes(late)
    report = json.loads(cli("inspect", "in.m2v", "--json").out)
    pictures = report["pictures"]
    shown = sorted((p["display_index"], p["display_time"], p["type"]) for p in pictures[3:])
    frames = list(enumerate(mb.decode(late)))[1:]
    assert shown == [(index, frame.time, frame.picture_type) for index, frame in frames]
    # The two B frames after the first I frame lack a reference.
    assert [p["display_index"] for p in pictures[:3]] == [0, None, None]
    rules = [[finding["rule"] for finding in p["findings"]] for p in pictures[:4]]
    assert rules == [[], ["gop.missing-reference"], ["gop.missing-reference"], []]
    assert report["findings"][0]["count"] == 2
    assert (
        len(re.findall(r"^\d+ +B .* gop.missing-reference$", cli("inspect", "in.m2v").out, re.M))
        == 2
    )


def test_pictures_are_handed_on_while_the_stream_is_read_and_are_not_kept(cli):
    stream = ffmpeg.encode(clips.moving_clip(count=12), g=1, qmin=1, qmax=1) * 20
    shares = []
    result = inspection.inspect(stream, keep=0, on_picture=lambda _, share: shares.append(share))
    assert (result.pictures, result.frames, len(shares)) == ([], 240, 240)
    assert shares[0] < 0.5
    assert json.loads(cli("inspect", "in.m2v", "--json", "--pictures=0").out)["pictures"] == []
