"""What starts and stops a recording, and what a camera's faults do. All run in real time."""

import io
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pytest
from PIL import Image

from macroblock.recorder.events import Event
from support import cameras, clips, ffmpeg, scenes, watching
from support.cameras import FPS
from support.watching import until

pytestmark = pytest.mark.xdist_group("triggers")
ARRIVES, LEAVES, LENGTH = 125, 165, 225
LEARNT = 2 * FPS + 20
"""By this frame, detection has learnt the scene and the GOP has ended."""
RESTING_GOP = 110
"""A quiet camera holds its pictures for this long, which is more than detection may lag."""
WALKER = scenes.Walker(10, 30, 5, first=ARRIVES, last=LEAVES)
UPPER, LOWER = [[0, 0], [1, 0], [1, 0.5], [0, 0.5]], [[0, 0.6], [1, 0.6], [1, 1], [0, 1]]
NUISANCES = {
    "rain": {"nuisances": [scenes.rain]},
    "insect": {"nuisances": [scenes.insect]},
    "dim": {"noise": 6},
    "cloud": {"nuisances": [scenes.cloud(50)]},
    "lamp": {"nuisances": [scenes.lamp(75)]},
}


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    """A recorder that has played each scene to its end, with the walker's clip as `clip`."""
    folder, walk = tmp_path_factory.mktemp("scenes"), list(scenes.scene(LENGTH, WALKER))
    files = {
        "walk.h264": cameras.coded(walk),
        "walk.m2v": cameras.coded(walk, "mpeg2"),
        "walk.y4m": clips.y4m_bytes(walk),
        "long.h264": cameras.coded(walk, gop=75),
        "resting.h264": cameras.coded(list(scenes.scene(LENGTH)), gop=RESTING_GOP),
        "empty.h264": cameras.coded(list(scenes.scene(LENGTH))),
    }
    files |= {
        f"{n}.h264": cameras.coded(list(scenes.scene(200, **o))) for n, o in NUISANCES.items()
    }
    for name, data in files.items():
        (folder / name).write_bytes(data)
    rolls = {"pre_roll": 1, "post_roll": 0.5}
    settings = {name.replace(".", "-"): {"source": name} | rolls for name in files} | {
        "zoned": {"source": "walk.h264", "zones": {"path": UPPER, "lawn": LOWER}},
        "elsewhere": {"source": "walk.h264", "zones": {"lawn": LOWER}} | rolls,
        "zones only": {
            "source": "walk.h264",
            "zones": {"lawn": LOWER},
            "record_outside_zones": False,
        },
        "brief": {"source": "walk.h264", "min_duration": 5} | rolls,
        "ignored": {"source": "walk.h264", "ignore": [UPPER]},
        "blind": {"source": "walk.h264", "detect": False},
        "never": {"source": "walk.h264", "record": "never"},
        "sub": {"source": "empty.h264", "substream": "walk.m2v"} | rolls,
    }
    with watching.recorder(folder, settings) as recorder:

        def fetch_thumbnail(notice):
            if isinstance(notice, Event) and notice.end is None:
                announced[notice.camera] = recorder.thumbnail(recorder.store.event(notice.id))

        announced = {}
        recorder.subscribe(fetch_thumbnail)
        until(lambda: all(c.health().state == "ended" for c in recorder.cameras.values()))
    with watching.recorder(folder, {}) as recorder:
        recorder.folder, recorder.files, recorder.announced = folder, files, announced
        yield recorder


def kept(played, camera, file):
    """Returns the first and the last frame of the last run of footage."""
    start = played.store.spans(camera, 0, time.time())[-1][0]
    paths = [segment.path for segment in played.store.segments(camera, start, time.time())]
    frames = [frame for path in paths for frame in ffmpeg.decode(path)]
    numbers = watching.numbers_in(frames, played.files[file])
    watching.assert_unbroken(numbers, LENGTH)
    return numbers[0], numbers[-1]


@pytest.mark.parametrize("camera", ["walk-h264", "walk-m2v", "walk-y4m", "sub", "never"])
def test_a_walker_raises_one_event(played, camera):
    (event,) = played.store.events(camera)
    assert event.end - event.start == pytest.approx((LEAVES - ARRIVES) / FPS, abs=0.6)
    assert event.start <= event.peak <= event.end
    (box,) = event.boxes
    assert box[1] + box[3] / 2 == pytest.approx((30 + 24) / 240, abs=0.06)


@pytest.mark.parametrize(
    ("camera", "file"),
    [
        ("walk-h264", "walk.h264"),
        ("walk-m2v", "walk.m2v"),
        ("sub", "empty.h264"),
        ("elsewhere", "walk.h264"),
        ("brief", "walk.h264"),
    ],
)
def test_its_footage_has_the_pre_roll_and_the_post_roll(played, camera, file):
    first, last = kept(played, camera, file)
    assert ARRIVES - 2 * FPS < first <= ARRIVES - FPS
    assert last >= LEAVES + FPS / 2


def test_a_gop_longer_than_the_pre_roll_is_kept_from_its_key_picture(played):
    assert kept(played, "long-h264", "long.h264")[0] <= 75


def test_an_event_names_its_zones(played):
    (event,) = played.store.events("zoned")
    assert event.zones == event.objects[0]["zones"] == ["path"]


@pytest.mark.parametrize(
    "camera",
    [*(f"{name}-h264" for name in NUISANCES), "elsewhere", "zones only", "brief", "ignored"],
)
def test_no_event(played, camera):
    assert played.store.events(camera) == []


@pytest.mark.parametrize("camera", ["empty-h264", "dim-h264", "zones only", "ignored"])
def test_without_motion_only_the_time_of_learning_is_recorded(played, camera):
    assert 2 * FPS <= len(watching.recorded(played.folder, camera)) <= LEARNT


def test_a_camera_whose_pictures_are_held_back_is_not_taken_to_lag(played):
    assert len(watching.recorded(played.folder, "resting-h264")) == RESTING_GOP


@pytest.mark.parametrize("camera", ["never", "blind"])
def test_no_footage(played, camera):
    assert watching.files_of(played.folder, camera) == []


def test_an_event_has_its_thumbnail_when_it_is_announced_and_keeps_it(played):
    assert set(played.announced) >= {"never", "walk-h264", "walk-m2v", "walk-y4m", "sub"}
    assert all(played.announced.values())
    (event,) = played.store.events("never")
    assert has_box(played.announced["never"]) and has_box(played.thumbnail(event))


def has_box(jpeg):
    red, _, blue = np.moveaxis(np.asarray(Image.open(io.BytesIO(jpeg))).astype(int), 2, 0)
    return (red - blue > 120).sum() > 100


def test_a_sensor_records_its_cameras(tmp_path):
    (tmp_path / "quiet.h264").write_bytes(cameras.quiet())
    quiet = {
        "source": "quiet.h264",
        "loop": True,
        "pre_roll": 0.5,
        "post_roll": 0.5,
        "detect": False,
    }
    sensors = {"gate": {"cameras": ["a", "b"], "duration": 0.3}}
    with watching.recorder(tmp_path, dict.fromkeys("abc", quiet), sensors=sensors) as recorder:
        until(lambda: all(camera.health().frames > FPS for camera in recorder.cameras.values()))
        recorder.trigger("gate", True)
        recorder.trigger("gate")  # a pulse does not end what is held on
        time.sleep(0.6)
        assert [event.label for event in recorder.events_in_progress()] == ["gate", "gate"]
        recorder.trigger("gate", False)
        recorder.trigger("gate")
        until(lambda: not any(camera.health().recording for camera in recorder.cameras.values()))
        for camera in "ab":
            pulse, held = recorder.store.events(camera)
            ((start, end),) = recorder.store.spans(camera, 0, time.time())
            assert pulse.end - pulse.start >= 0.3
            assert start <= held.start - 0.5 and end >= pulse.end + 0.45
    assert not watching.files_of(tmp_path, "c")


def reboot(folder):
    with cameras.RtspCameras() as rtsp:
        with watching.recorder(folder, {"door": rtsp.show("door", cameras.clip())}) as recorder:
            health = recorder.cameras["door"].health
            until(lambda: health().frames > FPS)
            rtsp.power_off()
            until(lambda: health().state == "offline")
            time.sleep(2)
            tries = health().reconnects
            rtsp.power_on()
            until(lambda: health().state == "live" and health().recording)
            time.sleep(0.5)
            (event,) = recorder.store.events("door")
        assert event.kind == "offline" and event.end - event.start >= 2
        assert 1 <= tries <= 4  # each pause is twice the last
        assert len([ffmpeg.decode(path) for path in watching.files_of(folder, "door")]) == 2


def stall(folder):
    with cameras.RtspCameras() as rtsp:
        settings = {n: {"source": rtsp.show(n, cameras.quiet()), "record": "always"} for n in "ab"}
        settings["a"]["timeout"] = 1
        with watching.recorder(folder, settings) as recorder:
            health = recorder.cameras["a"].health
            until(lambda: health().state == "live")
            rtsp.stalled.add("a")
            until(lambda: health().state == "offline")
            rtsp.stalled.clear()
            until(lambda: health().state == "live")
            assert {(e.camera, e.kind) for e in recorder.store.events()} == {("a", "offline")}
    numbers = watching.numbers_in(watching.recorded(folder, "b"), cameras.quiet())
    watching.assert_unbroken(numbers, 2 * FPS)


def freeze(folder):
    frozen = cameras.coded([next(scenes.scene(1))] * FPS * 7)  # rate control settles in 4 s
    with cameras.RtspCameras() as rtsp:
        clips = {"frozen": frozen, "still": cameras.quiet()}
        settings = {n: {"source": rtsp.show(n, c), "frozen_after": 1} for n, c in clips.items()}
        with watching.recorder(folder, settings) as recorder:
            health = recorder.cameras["frozen"].health
            until(lambda: health().state == "frozen" and health().reconnects)
            rtsp.show("frozen", cameras.quiet())
            until(lambda: health().state == "live")
            (event,) = recorder.store.events()
            assert (event.camera, event.kind) == ("frozen", "frozen") and event.end


def change_of_size(folder):
    with cameras.RtspCameras() as rtsp:
        with watching.recorder(folder, {"a": rtsp.show("a", cameras.clip())}) as recorder:
            health = recorder.cameras["a"].health
            until(lambda: health().width == 176)
            rtsp.show("a", cameras.quiet())
            frames = until(lambda: health().width == 320 and health().frames)
            until(lambda: health().frames > frames + 10)
        sizes = [{f.width for f in ffmpeg.decode(p)} for p in watching.files_of(folder, "a")]
        assert sizes == [{176}, {320}]


def blind_detector(folder, break_it, state, words):
    """Nothing moves, so only the detector's fault can start the second recording."""
    (folder / "quiet.h264").write_bytes(cameras.quiet())
    settings = {"source": "quiet.h264", "loop": True, "pre_roll": 0, "post_roll": 0}
    with watching.recorder(folder, {"a": settings}) as recorder:
        health = recorder.cameras["a"].health
        until(lambda: health().recording_reason == "learning")
        until(lambda: health().detection == "on" and not health().recording)
        broken_at = time.time()
        with break_it(recorder.cameras["a"]._analyser):
            until(lambda: health().recording_reason == health().detection == state)
            assert words in health().problem and "is recorded" in health().problem
            mended_at = time.time()
        until(lambda: not health().recording)
        spans = recorder.store.spans("a", 0, time.time())
        assert any(start < broken_at + 0.1 and end > mended_at - 0.5 for start, end in spans)


def lagging_detector(folder):
    @contextmanager
    def hanging(analyser):
        released, detect = threading.Event(), analyser._detect
        with patch.object(analyser, "_detect", lambda *job: released.wait() and detect(*job)):
            try:
                yield
            finally:
                released.set()

    blind_detector(folder, hanging, "lagging", "falling behind")


def failing_detector(folder):
    def failing(analyser):
        return patch.object(analyser, "_detect", side_effect=MemoryError("no memory"))

    blind_detector(folder, failing, "failing", "detection")


FAULTS = [lagging_detector, failing_detector, reboot, stall, freeze, change_of_size]


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    """They run side by side, since each mostly waits."""
    with ThreadPoolExecutor(len(FAULTS)) as pool:
        yield {test: pool.submit(test, tmp_path_factory.mktemp("fault")) for test in FAULTS}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_camera_recovers_from(trials, fault):
    trials[fault].result()
