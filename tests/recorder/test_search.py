"""The motion index, and the search that reads it."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from stored_footage import FOR_EVER, T0, config, opened, record, settle

from macroblock.detection.results import Detection
from macroblock.recorder.events import Event
from macroblock.recorder.media import TimedPacket, VideoFormat
from macroblock.recorder.search import spans
from macroblock.recorder.search.scanner import Scanner
from macroblock.recorder.storage import motion_index
from macroblock.recorder.storage.motion_log import MotionLog, covering
from macroblock.recorder.storage.segment import Segment
from support import cameras, network, scenes
from support.watching import until

EVERYWHERE, LEFT, RIGHT = [0, 0, 1, 1], [0, 0, 0.5, 1], [0.5, 0, 0.5, 1]


def detection(time, columns=slice(0)):
    mask = np.zeros((10, 20), bool)
    mask[2:7, columns] = True
    return Detection(0, time, (320, 160), mask, mask, [object()] if mask.any() else [])


def watch(store, first, last, moving=()):
    """`moving` maps a second to the columns of macroblocks that move in it."""
    for tick in range(4 * first, 4 * last):
        store.motion.log("door").add(
            detection(T0 + tick / 4, dict(moving).get(tick // 4, slice(0)))
        )


def find(store, box, start=0, end=FOR_EVER):
    return spans.find_spans(store, "door", start, end, box)


def times(findings):
    return [(span.start - T0, span.end - T0) for span in findings.spans]


@given(arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=20)), st.integers(1, 400))
def test_rectangles_cover_a_mask_once_and_exactly_if_there_may_be_enough(mask, limit):
    painted = np.zeros(mask.shape, int)
    for left, top, right, bottom in (rectangles := covering(mask, limit)):
        painted[top:bottom, left:right] += 1
    assert len(rectangles) <= limit and painted.max() <= 1 and painted[mask].all()
    assert limit < mask.sum() or (painted == mask).all()


@pytest.mark.parametrize("bitrate", [50_000, 4_000_000])
def test_even_constant_ragged_motion_takes_under_a_hundredth_of_the_video(bitrate):
    log, random = MotionLog(), np.random.default_rng(0)
    for second in range(60):
        log.count_video(bitrate // 8)
        log.add(replace(detection(T0 + second, slice(9)), mask=random.random((10, 20)) < 0.3))
    packed = log.packed(Segment("door", None, T0, T0 + 60, 0, "h264", 320, 160, None))
    assert 60 * 6 <= len(packed) < 60 * bitrate / 8 / 100


def test_a_box_finds_its_times_in_memory_and_then_in_the_index(tmp_path, monkeypatch):
    monkeypatch.setattr(motion_index, "_PAGE_SEGMENTS", 2)
    person = {"id": 1, "box": LEFT, "zones": [], "start": T0, "end": T0, "label": "person"}
    event = Event("door", "motion", T0 + 1.5, T0, T0 + 2.5, objects=[person])
    with opened(tmp_path) as store:
        store.keep_event(event)
        watch(store, 0, 10, {1: slice(2, 4), 3: slice(2, 7), 4: slice(12, 14), 8: slice(8, 12)})
        record(store, 10)
        in_memory = find(store, LEFT)
    with opened(tmp_path) as store:
        assert find(store, LEFT) == in_memory and not in_memory.unindexed
        assert times(in_memory) == [(1, 4), (8, 9)]
        first, second = in_memory.spans
        assert (first.peak - T0, first.coverage) == (3.5, pytest.approx(0.25, abs=0.01))
        assert (first.events, first.labels, second.events) == ([event.id], ["person"], [])
        assert times(find(store, RIGHT)) == [(4, 5), (8, 9)]
        assert times(find(store, EVERYWHERE, T0 + 3.5, T0 + 6)) == [(3.5, 5)]
        assert times(find(store, [0, 0.75, 1, 0.25])) == []
        monkeypatch.setattr(spans, "MAX_SPANS", 1)
        assert times(find(store, LEFT)) == [(8, 9)] and find(store, LEFT).is_cut


def test_the_peak_is_when_the_thing_is_surely_there_and_not_what_it_leaves_behind(tmp_path):
    passer = {1: slice(0, 9), 2: slice(8, 14)}
    thief = {6: slice(0, 9), 7: slice(0, 10), 8: slice(0, 10)}
    leaver = {12: slice(0, 1), 13: slice(0, 10), 14: slice(0, 10)}
    with opened(tmp_path) as store:
        watch(store, 0, 16, passer | thief | leaver)
        record(store, 16)
        assert [span.peak - T0 for span in find(store, LEFT).spans] == [2, 7, 13.5]


def test_what_the_detector_may_have_missed_gets_no_index(tmp_path):
    with opened(tmp_path) as store:
        watch(store, 0, 4)
        store.motion.log("door").add(detection(T0 + 5), is_complete=False)
        watch(store, 6, 8)
        record(store, 10)
    with opened(tmp_path) as store:
        assert [segment.start - T0 for segment in find(store, LEFT).unindexed] == [4, 8]


def test_the_index_goes_with_its_footage_and_is_not_kept_without_any(tmp_path):
    def rows():
        with closing(sqlite3.connect(tmp_path / "recordings/index.sqlite")) as database:
            return database.execute("SELECT count(*) FROM motion").fetchone()[0]

    with opened(tmp_path) as store:
        watch(store, 0, 20, dict.fromkeys(range(20), slice(4)))
        record(store, 4)
        assert times(find(store, LEFT)) == [(0, 4)]
    assert rows() == 2
    with opened(tmp_path, confirm=True, max_age="1d") as store:
        until(lambda: rows() == 0)
        assert find(store, LEFT).spans == []


def test_footage_without_an_index_is_scanned_and_then_has_one(tmp_path, caplog):
    walk = scenes.scene(150, scenes.Walker(5, 10, 2, first=75, last=125), size=(160, 96))
    pictures = network.pictures_of(cameras.coded(list(walk), "h264"))[1]
    format = VideoFormat.of("h264", pictures[0].data, 25)
    # This mask covers no block of so small a picture.
    settings = config(tmp_path, {"door": {"ignore": [[[0, 0], [0.01, 0], [0, 0.01]]]}})
    with opened(tmp_path) as store, closing(Scanner(store)) as scanner:
        for picture in pictures:
            timed = replace(picture, time=T0 + picture.time, decode_time=None)
            store.queue.put("door", TimedPacket(timed, format, None, 1 / 25))
        store.queue.end_segment("door")
        settle(store)
        record(store, 2, T0 + 100)
        *_, ruined = segments = find(store, EVERYWHERE).unindexed
        ruined.path.write_bytes(bytes(ruined.size))
        scanner.request(segments, settings.cameras["door"])
        until(lambda: not scanner.remaining(segments))
        assert scanner.has_failed(ruined) and "cannot be searched" in caplog.text
    with opened(tmp_path) as store:
        assert find(store, EVERYWHERE).unindexed == [ruined]
        assert times(find(store, EVERYWHERE)) in ([(3, 5)], [(3, 6)])
        assert times(find(store, [0, 0.8, 1, 0.2])) == []
