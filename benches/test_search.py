"""The motion index on real footage: its size, its scan, and a week's search over HTTP."""

import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from functools import cache
from statistics import median

import pytest

from macroblock.recorder.config.settings import Config
from macroblock.recorder.events import Event
from macroblock.recorder.media import TimedPacket, VideoFormat
from macroblock.recorder.search.scanner import Scanner
from macroblock.recorder.storage.index import Index
from macroblock.recorder.storage.segment import Segment, path_for
from macroblock.recorder.storage.store import Store
from support import clips, network, watching

SCENES = {
    "PETS 2009, where people walk all the time": "detect/pets/h264.mp4",
    "Six visitors to a room": "cameras/six-visitors.mp4",
    "A gate at night": "cameras/night-gate.mp4",
}
MINUTES_A_WEEK = 7 * 24 * 60
START = 1_700_000_000.0
EVENTS_A_MINUTE = 5


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    @cache
    def scan(name):
        """Returns the scene's segment, its index, and the CPU time of its scan."""
        description, pictures = network.pictures_of(clips.data_file(name))
        period = max(picture.time for picture in pictures) / (len(pictures) - 1)
        format = VideoFormat.of(description.codec, pictures[0].data, 1 / period)
        config = Config.of({"storage": {"segment": 3600}}, tmp_path_factory.mktemp("scene"))
        with closing(Store(config)) as store:
            for picture in pictures:
                timed = replace(picture, time=START + picture.time, decode_time=None)
                store.queue.put("door", TimedPacket(timed, format, None, period))
            store.queue.end_segment("door")
        with closing(Store(config)) as store, closing(Scanner(store)) as scanner:
            (segment,) = store.segments("door", 0, 2 * START)
            began = time.process_time()
            scanner.request([segment], None)
            while scanner.remaining([segment]):
                time.sleep(0.1)
            seconds = time.process_time() - began
            [[motion]] = store.motion.stored("door", 0, 2 * START)
        return segment, motion.rectangles, seconds

    return scan


def fill_a_week(folder, segment, rectangles):
    """Repeats a scene's index for a week. The segments' files are empty, since none is read."""
    (folder / "door").mkdir(parents=True)
    length = segment.end - segment.start
    starts = [round(START + n * length, 3) for n in range(round(60 * MINUTES_A_WEEK / length))]
    segments = [
        Segment(
            "door", path_for(folder, "door", start), start, start + length, 0, "h264", 1, 1, None
        )
        for start in starts
    ]
    times = [START + 60 * n / EVENTS_A_MINUTE for n in range(EVENTS_A_MINUTE * MINUTES_A_WEEK)]
    with closing(Index(folder, lambda _: (0, 0))) as index:
        index.put_events([Event("door", "motion", t, t, t + 5, paths=500 * "A") for t in times])
        index.put_segments(segments)
        before = pages_in_bytes(folder)
        for each in segments:
            each.path.touch()
            index.put_motion(each, rectangles)
        return (pages_in_bytes(folder) - before) / len(segments)


def pages_in_bytes(folder):
    with closing(sqlite3.connect(folder / "index.sqlite")) as database:
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        return database.execute(query).fetchone()[0]


def seconds_of(running, path):
    times = []
    for _ in range(5):
        began = time.perf_counter()
        running.get(path)
        times.append(time.perf_counter() - began)
    return median(times)


@pytest.mark.parametrize("scene", SCENES)
def test_a_week_is_searched_within_a_second_from_a_small_index(scene, scanned, tmp_path, figure):
    segment, rectangles, scan_seconds = scanned(SCENES[scene])
    share = fill_a_week(tmp_path / "recordings", segment, rectangles) / segment.size
    watching.configure(tmp_path, {"door": {"source": "rtsp://127.0.0.1:1/", "record": "never"}})
    with watching.watch(tmp_path) as running:
        search = f"/api/cameras/door/search?start={START}&box="
        assert running.get(f"{search}0,0,1,1")
        small, whole = (
            seconds_of(running, search + box) for box in ("0.45,0.45,0.1,0.1", "0,0,1,1")
        )
        page = max(
            seconds_of(running, f"/api/events?camera=door&{query}")
            for query in (f"before={START + 86_400},0", "object=animal", "hours=Sun 03:00-03:05")
        )
    speed = (segment.end - segment.start) / scan_seconds
    times = (f"{seconds:.2f} s" for seconds in (small, whole, page))
    figure("search", scene, f"{share:.2%}", f"{speed:.0f}x", *times)
    assert share < 0.01 and max(small, whole) < 1
