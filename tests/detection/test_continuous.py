import json
from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import macroblock as mb
from macroblock.detection.continuous import stretches
from macroblock.detection.continuous.recording import Part, Recording, time_in_name
from support import browsing, checks, clips, ffmpeg, scenes

# Each walker crosses a joint between the files, which are two seconds long.
WALKERS = scenes.Walker(5, 10, 2, first=30, last=85), scenes.Walker(5, 40, 2, first=175, last=230)
FRAMES = list(scenes.scene(250, *WALKERS, size=(160, 96)))
PIECES = [FRAMES[first : first + 50] for first in range(0, 250, 50)]
FILES = [ffmpeg.container(piece, "mp4", "libx264", options={"g": "25"}) for piece in PIECES]
SECONDS = ["235956", "235958", "000000", "000002", "000004"]


def write_files(names, contents=FILES):
    Path("in").mkdir()
    for name, data in zip(names, contents, strict=True):
        Path("in", name).write_bytes(data)


def timed_names():
    return [f"door_2025030{1 if time > '2' else 2}_{time}.mp4" for time in SECONDS]


def report(cli, *arguments):
    outcome = cli("detect", "in", "--continuous", "--json", *arguments)
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)["videos"][0]


def spans(events):
    return [time for event in events for time in (event["start"], event["end"])]


def test_short_files_give_the_events_of_the_whole_with_their_times_of_day(cli):
    write_files(timed_names())
    whole = [time for e in mb.detect_events(clips.y4m_bytes(FRAMES)) for time in (e.start, e.end)]
    video = report(cli, "--sheet=s.png", "--joined=j.mp4", "--clips=c", "--padding=0.2")
    assert spans(video["events"]) == pytest.approx(whole, abs=0.13) and len(whole) == 4
    assert (video["frame_count"], video["object_count"], video["notes"]) == (250, 2, [])
    first, second = video["events"]
    assert first["time"].startswith("2025-03-01T23:59:57.")
    assert second["time"].startswith("2025-03-02T00:00:03.")
    assert (second["file"], second["file_time"]) == (
        "in/door_20250302_000002.mp4",
        pytest.approx(second["start"] - 6),
    )
    assert first["clips"] == ["c/event-001-01.mp4", "c/event-001-02.mp4"]
    assert all(len(ffmpeg.decode(Path(name))) >= 20 for name in first["clips"] + second["clips"])
    joined = list(mb.read("j.mp4"))
    seconds = sum(event["end"] - event["start"] + 0.4 for event in video["events"])
    assert len(joined) == pytest.approx(25 * seconds, abs=2)
    assert checks.psnr(joined[30:31], FRAMES[round(25 * first["start"]) + 25 :][:1]) > 32
    assert Image.open("s.png").height > 2 * 200
    assert (
        "2025-03-02 00:00:03  door_20250302_000002.mp4" in cli("detect", "in", "--continuous").out
    )


def test_stretches_join_into_the_same_events_and_objects(cli, monkeypatch):
    write_files(timed_names())
    whole = report(cli)
    monkeypatch.setattr(stretches, "STRETCH_SECONDS", 1)
    apart = report(cli, "-j1", "--sheet=s.png")
    assert spans(apart["events"]) == pytest.approx(spans(whole["events"]), abs=0.13)
    assert [[each["id"] for each in event["objects"]] for event in apart["events"]] == [[1], [2]]
    assert report(cli, "-j2")["events"] == apart["events"] and apart["frame_count"] == 250
    assert len(report(cli, "-j1", "--gap=5")["events"]) == 1


def test_only_the_end_of_a_long_file_leads_in(cli, monkeypatch):
    halves = FRAMES[:200], FRAMES[200:]
    write_files(
        ["9.m2v", "10.m2v"], [checks.joined(checks.encode_packets(half)) for half in halves]
    )
    whole = report(cli)
    assert "in order of name" in whole["notes"][0] and whole["events"][0]["time"] is None
    monkeypatch.setattr(stretches, "STRETCH_SECONDS", 1)
    monkeypatch.setattr(stretches, "LEAD_IN_SECONDS", 3)
    apart = report(cli, "-j1")
    assert spans(apart["events"]) == pytest.approx(spans(whole["events"]), abs=0.13)
    assert (apart["object_count"], apart["frame_count"], len(apart["events"])) == (2, 250, 2)


def test_metadata_orders_the_files_and_a_break_keeps_its_length(cli):
    def stamped(piece, time):
        def prepare(video):
            video.container.metadata["creation_time"] = f"2025-03-01T{time}Z"

        return ffmpeg.container(piece, "mp4", "libx264", prepare=prepare)

    times = "10:00:00", "10:00:02", "11:00:00", "11:00:02"
    files = [stamped(PIECES[n], time) for n, time in zip((0, 1, 3, 4), times, strict=True)]
    write_files(["d.mp4", "c.mp4", "b.mp4", "a.mp4"], files)
    video = report(cli, "--gap=7200", "--max-duration=9000", "-j1")
    assert [event["time"][11:19] for event in video["events"]] == ["10:00:01", "11:00:01"]
    assert video["events"][1]["start"] == pytest.approx(3601, abs=0.2)
    assert video["notes"] == ["the recording has 1 break; no event spans one"]


def test_a_bad_file_spares_the_rest_and_no_event_means_no_file(cli):
    write_files(timed_names(), [*FILES[:2], b"ruined", *FILES[3:]])
    outcome = cli("detect", "in", "--continuous", "-j1")
    assert outcome.code == 2 and "4 files: 2 events" in outcome.out and "000000.mp4" in outcome.err
    quiet = "--zone=0.9,0.9,0.3,0.3", "--sheet=s.png", "--joined=j.mp4", "--clips=c"
    outcome = cli("detect", "in", "--continuous", "-j1", *quiet)
    assert "0 events" in outcome.out and "no file was written" in outcome.err
    assert [path.name for path in Path().iterdir()] == ["in"]


@pytest.mark.parametrize("rounding", [-1e-9, 0, 1e-9])
@pytest.mark.parametrize(
    ("length", "pause", "follows_on"), [(2, 1, True), (2, 2, False), (10, 2, True), (10, 3, False)]
)
def test_rounding_does_not_decide_what_is_a_break(length, pause, follows_on, rounding):
    times = datetime(2025, 3, 1), datetime(2025, 3, 1, second=length + pause)
    parts = [Part(str(time), 50, 0, length + rounding, time, None) for time in times]
    assert Recording.arrange(parts)[0].parts[1].follows_on == follows_on


def test_a_zone_can_be_a_rectangle(cli):
    write_files(timed_names())
    for zone in ("low=0,64,160,32", "low=0,0.67,1,0.33"):
        (event,) = report(cli, "-j1", "--zone", zone)["events"]
        assert event["zones"] == ["low"] and event["start"] > 6


def test_a_zone_can_be_drawn_on_a_page(cli):
    write_files(timed_names())
    hostile = "--zone", "</script>{jpeg} $x=0,0,16,16"
    assert cli("detect", "in", "--continuous", "--draw-zones=z.html", *hostile).code == 0
    with browsing.chromium() as browser:
        page = browser.new_page(viewport={"width": 640, "height": 800})
        page.goto(Path("z.html").absolute().as_uri())
        box = page.locator("#picture").bounding_box()

        def at(x, y):
            return box["x"] + x * box["width"], box["y"] + y * box["height"]

        assert (
            page.get_by_label("Options").input_value().startswith("--zone _script_jpeg_x=0,0,0.1")
        )
        page.get_by_role("button", name="Remove").click()
        page.mouse.move(*at(0.02, 0.67))
        page.mouse.down()
        page.mouse.move(*at(1.02, 1.02))
        page.mouse.up()
        page.get_by_label("Zone's name").fill("low path")
        page.get_by_label("Motion mask").check()
        for corner in ((0.8, 0.1), (0.95, 0.1), (0.95, 0.3), (0.8, 0.1)):
            page.mouse.click(*at(*corner))
        options = page.get_by_label("Options").input_value().split()
    assert options[::2] == ["--zone", "--ignore"] and options[3].count(",") == 5
    (event,) = report(cli, "-j1", *options)["events"]
    assert event["zones"] == ["low_path"] and event["start"] > 6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--draw-zones in/a.mp4 --overwrite", "must end in .html"),
        ("--continuous --overlay a.mp4", "cannot go with --continuous"),
        ("--continuous --joined a.gif", "must end in"),
        ("--continuous --joined in/a.mp4 --overwrite", "one of the inputs"),
        ("--joined a.mp4", "needs --continuous"),
    ],
)
def test_bad_usage_is_refused(cli, arguments, message):
    write_files(["a.mp4"], FILES[:1])
    outcome = cli("detect", "in", *arguments.split())
    assert outcome.code == 2 and message in outcome.err


@pytest.mark.parametrize(
    ("name", "zone"),
    [
        ("door/20240131T235958.000Z.mkv", UTC),
        ("cam1_2024-01-31_23-59-58.mp4", None),
        ("RecM01_20240131_235958_000028_6732808_1A2B.mp4", None),
        ("ch01_20240131235958.mp4", None),
        ("2023-05-05/2024-01-31 23.59.58.mkv", None),
        ("2024-01-31/001/dav/23/23.59.58-00.00.28[M][0@0][0].dav", None),
        ("recordings/2024-01-31/23/door/59.58.mp4", None),
        ("door-1706745598.mp4", UTC),
        ("1706745598000.mp4", UTC),
    ],
)
def test_recorders_names_give_their_time(name, zone):
    assert time_in_name(Path("/videos", name)) == datetime(2024, 1, 31, 23, 59, 58, tzinfo=zone)


@pytest.mark.parametrize("name", ["0001.mp4", "20241331_235958.mp4", "2024-01-31_23-59-58/a.mp4"])
def test_other_names_give_none(name):
    assert time_in_name(Path("/videos", name)) is None


@given(st.text("0129-_./TZ ", max_size=30))
def test_any_name_gives_a_time_or_none(name):
    assert isinstance(time_in_name(Path(f"/2024{name}.mp4")), datetime | None)
