"""`macroblock detect` and its files."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import macroblock as mb
from support import checks, clips, ffmpeg, scenes, scoring
from support.scenes import Walker

WALKERS = Walker(-32, 20, 6, first=35, last=69), Walker(-32, 80, 6, first=140, last=174)


@cache
def frames():
    def numbered(y, index):
        y[:2, -16:] = 20 + 200 * (index >> np.arange(16) // 2 & 1)
        return y

    return list(scenes.scene(200, *WALKERS, size=(176, 144), nuisances=[numbered]))


@cache
def stream():
    return ffmpeg.encode(frames(), g=12)


@pytest.fixture(autouse=True)
def inputs(tmp_path):
    (tmp_path / "in.m2v").write_bytes(stream())


def test_the_table(cli):
    outcome = cli("detect", "in.m2v", "--zone", "path=0,0.5, 1,0.5, 1,1, 0,1")
    heading, heads, row = outcome.out.splitlines()
    assert (outcome.code, heading) == (0, "in.m2v: 1 event and 2 objects in 200 frames")
    assert heads.split() == ["Event", "Zones", "Start", "End", "Seconds", "Objects"]
    assert row.split()[:2] == ["1", "path"] and row.split()[2].startswith("00:00:05.")


def test_json_lines_and_mot_say_what_python_says(cli):
    (report,) = json.loads(cli("detect", "in.m2v", "--json", "--jsonl", "a", "--mot", "b").out)[
        "videos"
    ]
    wanted = {d.index: {e.id: e.box for e in d.objects} for d in mb.detect(stream()) if d.objects}
    lines = [json.loads(line) for line in Path("a").read_text().splitlines()]
    shown = [line for line in lines if line["type"] == "frame"]
    assert {n["frame"]: {e["id"]: tuple(e["box"]) for e in n["objects"]} for n in shown} == wanted
    assert scoring.read_mot(Path("b").read_text()) == wanted
    marks = [line for line in lines if line["type"] != "frame"]
    assert [line.pop("type") for line in marks] == ["start", "end"] * 2
    assert marks[1::2] == report["events"]
    assert report["files"] == ["a", "b"]


def test_pipes(tmp_path):
    arguments = "-m", "macroblock", "detect", "-", "--jsonl", "-"
    plain = checks.run_python(*arguments, input=stream())
    assert json.loads(plain.stdout.splitlines()[-1])["type"] == "end"
    assert b"2 events" in plain.stderr
    assert checks.run_python(*arguments, "--clips", tmp_path, input=stream()).stdout == plain.stdout
    assert (tmp_path / "input-002.m2v").exists()


def test_the_overlay_and_the_sheet(cli):
    assert cli("detect", "in.m2v", "--overlay", "o.mp4", "--sheet", "s.png").code == 0
    drawn = ffmpeg.decode("o.mp4")
    assert (len(drawn), mb.read("o.mp4").codec) == (200, "h264")
    x, y, width, height = list(mb.detect(stream()))[55].objects[0].box
    change = np.abs(drawn[55].v - frames()[55].v.astype(int))
    assert change[(y + height) // 2 - 1, x // 2 : (x + width) // 2].mean() > 20
    assert change[50:].mean() < 3
    assert checks.psnr(drawn[:30], frames()[:30]) > 35
    sheet = np.asarray(Image.open("s.png"))
    is_picture = sheet[:, -300:].max(axis=(1, 2)) > 45
    assert np.count_nonzero(is_picture[1:] > is_picture[:-1]) == 2


def test_a_sheet_of_nothing_and_of_too_much(cli, monkeypatch):
    assert cli("detect", "in.m2v", "--sheet", "a.jpg", "--min-size", 999, "--clips", "c").code == 0
    assert Image.open("a.jpg").height < 50
    monkeypatch.setattr("macroblock.detection.export.contact_sheet.MAX_EVENTS", 1)
    assert "left the shortest 1 event off" in cli("detect", "in.m2v", "--sheet", "b.png").err


X264 = {"preset": "superfast", "g": "15"}
CUTTABLE = {
    ".m2v": stream,
    ".h264": lambda: ffmpeg.encode(frames(), "libx264", **X264),
    ".mp4": lambda: ffmpeg.container(frames(), "mp4", "libx264", audio="aac", options=X264),
    ".mkv": lambda: ffmpeg.container(frames(), "matroska", "libx264", audio="aac", options=X264),
    ".ts": lambda: ffmpeg.container(
        frames(),
        "mpegts",
        "libx265",
        audio="mp2",
        options={"preset": "ultrafast", "x265-params": "log-level=0:keyint=15"},
    ),
    ".mpg": lambda: ffmpeg.container(
        frames(), "vob", "mpeg2video", audio="mp2", options={"bf": "2", "qmax": "4"}
    ),
    ".avi": lambda: ffmpeg.container(frames(), "avi", "mpeg4", audio="mp2", options={"qmax": "4"}),
    ".y4m": lambda: clips.y4m_bytes(frames()),
}


@pytest.mark.parametrize("suffix", CUTTABLE)
def test_clips_hold_the_sources_own_frames(suffix, cli):
    Path("cam").write_bytes(CUTTABLE[suffix]())
    outcome = cli("detect", "cam", "--clips", "cut", "--padding", "0.2", "--json")
    events = json.loads(outcome.out)["videos"][0]["events"]
    assert [event["clip"] for event in events] == [f"cut/cam-00{n}{suffix}" for n in (1, 2)]
    places = {frame.y.tobytes(): n for n, frame in enumerate(ffmpeg.decode("cam"))}
    for event in events:
        held = [
            places[ffmpeg.planes(picture)[0].tobytes()]
            for picture in ffmpeg.pictures(event["clip"])
        ]
        first, last = event["first_frame"] - 5, event["last_frame"] + 5
        assert held == list(range(held[0], held[-1] + 1))
        assert first - 20 <= held[0] <= first and last <= held[-1] <= last + 20
        times = [frame.time for frame in mb.read(event["clip"])]
        # Small frames share a program stream's packs, and FFmpeg guesses their times.
        slack = 0.081 if suffix == ".mpg" else 0.001
        assert times - np.arange(len(held)) / 25 == pytest.approx(times[0], abs=slack)
        with ffmpeg.opened("cam") as source, ffmpeg.opened(event["clip"]) as clip:
            if source.streams.audio:
                seconds = sum(sound.samples for sound in clip.decode(audio=0)) / 48000
                assert seconds == pytest.approx(len(held) / 25, abs=0.5)


def test_clips_may_overlap(cli):
    Path("in.mp4").write_bytes(CUTTABLE[".mp4"]())
    assert cli("detect", "in.mp4", "--clips", ".", "--padding", 60).code == 0
    assert [len(ffmpeg.decode(f"in-00{n}.mp4")) for n in (1, 2)] == [200, 200]


def test_folders(cli):
    for name in ("site/a/cam.m2v", "site/b/cam.m2v", "site/b/ruined.mp4"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(stream() if name.endswith("v") else b"not a video")
    outcome = cli("detect", "site", "--mot", "out/{name}.txt", "--clips", "out", "-j", 2)
    assert (outcome.code, outcome.out.count("2 events")) == (2, 2)
    assert "ruined.mp4: it is not a video" in outcome.err
    endings = "-001.m2v", "-002.m2v", ".txt"
    assert sorted(p.name for p in Path("out").iterdir()) == [
        f"{n}-cam{e}" for n in "ab" for e in endings
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--zone 1,2,3", "must be corners"),
        ("--zone a=", "has 0 corners"),
        ("--zone a=0,0,1,1,0,1 --zone a=0,0,1,1,1,0", "two zones are named 'a'"),
        ("--ignore 0,0,1,1,nan,0", "coordinate nan"),
        ("--sensitivity 7", "from 0 to 1"),
        ("--padding -1", "padding is -1"),
        ("--overlay o.gif", "must end in"),
        ("--sheet s.txt", "must end in"),
        ("--mot taken", "exists already"),
        ("--mot a --jsonl a", "named for two"),
        ("--overlay in.m2v --overwrite", "named for two"),
        ("taken --mot a", "needs {name}"),
        ("taken --mot -", "one video"),
        ("--zone 900,900,999,900,999,999 --mot a --sheet s.png --overlay o.mp4", "covers no"),
    ],
)
def test_mistakes_get_one_line_and_leave_no_file(arguments, message, cli):
    Path("taken").write_text("kept")
    outcome = cli("detect", "in.m2v", *arguments.split())
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err
    assert sorted(path.name for path in Path().iterdir()) == ["in.m2v", "taken"]


def test_the_demo_detects(cli):
    report = json.loads(cli("demo", "in.m2v", "--frames", 70, "--json").out)
    assert (report["object_count"], report["event_count"]) == (1, 1)
    assert len(ffmpeg.decode("macroblock-demo/overlay.mp4")) == 70
    assert all(Path(name).stat().st_size for name in report["files"])
