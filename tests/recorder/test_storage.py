"""The invariants of docs/design/storage.md. Pictures are pushed as fast as they can be stored."""

import shutil
import sqlite3
import time
from contextlib import closing
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stored_footage import FOR_EVER, T0, opened, packets, record

import macroblock as mb
from macroblock.recorder.events import Event
from macroblock.recorder.storage import segment as marks
from support import cameras, ffmpeg, kills, network, programs, watching
from support.cameras import FPS


def contents(store):
    return store.segments("door", 0, FOR_EVER), store.events()


def test_segments_follow_on_and_are_named_in_utc(tmp_path):
    with opened(tmp_path) as store:
        record(store, 6)
        assert store.spans("door", 0, FOR_EVER) == [(T0, T0 + 6)]
        assert store.usage().bytes == sum(s.path.stat().st_size for s in contents(store)[0])
    names = [path.name for path in watching.files_of(tmp_path, "door")]
    assert names == [f"20231114T2213{second}.000Z.mkv" for second in (20, 22, 24)]
    numbers = watching.numbers_in(watching.recorded(tmp_path, "door"), cameras.clip())
    assert numbers == [*range(50)] * 3


@pytest.mark.parametrize("harm", ["deleted", "overwritten", "cut short"])
def test_the_index_is_rebuilt_from_the_segments(tmp_path, harm):
    with opened(tmp_path) as store:
        store.keep_event(Event("door", "motion", T0 + 1, T0 + 2, T0 + 3, zones=["문"]))
        record(store, 6)
        before = contents(store)
    index = tmp_path / "recordings" / "index.sqlite"
    if harm == "deleted":
        index.unlink()
    else:
        index.write_bytes(b"x" * 5000 if harm == "overwritten" else index.read_bytes()[:6000])
    with opened(tmp_path) as store:
        assert contents(store) == before and len(before[1]) == 1


def test_storage_can_be_moved(tmp_path):
    with opened(tmp_path) as store:
        record(store, 4)
    (tmp_path / "recordings").rename(tmp_path / "moved")
    with opened(tmp_path, path="moved") as store:
        assert [segment.path.exists() for segment in contents(store)[0]] == [True, True]


@pytest.mark.parametrize(
    ("change", "words"),
    [("user_version = 99", "needs a later macroblock"), ("application_id = 7", "another program")],
)
def test_a_strange_index_is_refused_and_left_alone(tmp_path, change, words):
    with opened(tmp_path):
        pass
    with closing(sqlite3.connect(index := tmp_path / "recordings" / "index.sqlite")) as database:
        database.execute(f"PRAGMA {change}")
    before = index.read_bytes()
    with pytest.raises(mb.FileError, match=words), opened(tmp_path):
        pass
    assert index.read_bytes() == before


def test_a_segment_that_someone_deleted_is_forgotten(tmp_path):
    with opened(tmp_path) as store:
        record(store, 6)
    watching.files_of(tmp_path, "door")[1].unlink()
    with opened(tmp_path) as store:
        assert store.spans("door", 0, FOR_EVER) == [(T0, T0 + 2), (T0 + 4, T0 + 6)]
        (event,) = watching.until(lambda: store.events(kind="lost"))
        assert (event.start, store.usage().seconds_lost) == (T0 + 2, 2)


def test_the_oldest_footage_of_any_camera_goes_first(tmp_path):
    with opened(tmp_path, max_size="400kB") as store:
        record(store, 4, camera="yard")
        store.keep_event(Event("yard", "motion", T0, T0, T0 + 1))
        record(store, 40, T0 + 10)
        watching.until(lambda: store.usage().bytes <= 400_000)
        ((start, end),) = store.spans("door", 0, FOR_EVER)
        assert start > T0 + 10 and end == T0 + 50
        watching.until(lambda: not store.events())
    sizes = [path.stat().st_size for path in tmp_path.glob("recordings/*/*.mkv")]
    assert 300_000 < sum(sizes) <= 400_000 and not watching.files_of(tmp_path, "yard")


def test_footage_goes_at_its_age(tmp_path):
    now = round(time.time())
    with opened(tmp_path, max_age="1h") as store:
        record(store, 2, now - 3700)
        record(store, 2, now - 3000)
        watching.until(lambda: store.spans("door", 0, FOR_EVER) == [(now - 3000, now - 2998)])
    assert len(watching.files_of(tmp_path, "door")) == 1


def test_nothing_is_deleted_that_was_not_written_here(tmp_path):
    with opened(tmp_path) as store:
        record(store, 6)
    first, second, third = watching.files_of(tmp_path, "door")
    folder, foreign = first.parent, ffmpeg.container(cameras.frames()[:3])
    shutil.copy(first, folder / "keep.mkv")
    shutil.copy(first, folder / "20200101T000000.000Z.mkv")
    (folder / "20200101T000001.000Z.mkv").write_bytes(foreign)
    (folder / "20200101T000002.000Z.mkv").touch()
    (folder / "20200101T000003.000Z.mkv").symlink_to(folder / "keep.mkv")
    shutil.copytree(folder, folder.with_name("backup"))
    second.write_bytes(foreign)
    others = {p: p.read_bytes() for p in tmp_path.glob("recordings/*/*") if p not in (first, third)}
    with opened(tmp_path, max_age=1, confirm=True) as store:
        watching.until(lambda: not store.usage().bytes)
    assert {path: path.read_bytes() for path in tmp_path.glob("recordings/*/*")} == others


def test_a_file_in_the_way_is_not_overwritten(tmp_path):
    with opened(tmp_path) as store:
        (path := marks.path_for(store.folder, "door", T0)).parent.mkdir()
        path.write_text("mine")
        record(store, 4)
        (event,) = watching.until(lambda: store.events(kind="lost"))
        assert "exists already" in event.label
        ((start, _),) = store.spans("door", 0, FOR_EVER)
        assert store.monitor.lost_frames["door"] == round(FPS * (start - T0)) < FPS
        assert store.spans("door", 0, FOR_EVER)[-1][1] == T0 + 4
    assert path.read_text() == "mine"


@pytest.fixture(scope="module")
def unfinished(tmp_path_factory):
    """The name and the bytes of a segment as they stand while it is written."""
    with opened(tmp_path_factory.mktemp("open"), segment=60) as store:
        for packet in packets(2):
            store.queue.put("door", packet)
        watching.until(lambda: store.spans("door", T0 + 1.5, FOR_EVER))
        (path,) = (store.folder / "door").iterdir()
        data = path.read_bytes()
        store.queue.end_segment("door")
    return path.name, data


@settings(max_examples=25)
@given(share=st.floats(0, 1), zeros=st.sampled_from([0, 4096]))
def test_a_segment_cut_anywhere_is_mended(unfinished, tmp_path_factory, share, zeros):
    """A power cut may also leave zeros after what was written."""
    folder, (name, data) = tmp_path_factory.mktemp("cut"), unfinished
    (path := folder / "recordings" / "door" / name).parent.mkdir(parents=True)
    path.write_bytes(data[: round(share * len(data))] + bytes(zeros))
    with opened(folder) as store:
        segments = contents(store)[0]
    assert segments or share < 0.3
    for segment in segments:
        assert marks.read_seal(path) == (segment, [])
        frames = network.decoded(path)
        whole = watching.numbers_in(frames[:-1], cameras.clip())
        assert whole == list(range(len(whole))) and len(frames) >= 40 * share - 10


@given(st.binary(max_size=200), st.integers(0, 2**32 - 1))
def test_a_false_seal_is_no_seal(tmp_path_factory, text, length):
    path = tmp_path_factory.getbasetemp() / "20231114T221320.000Z.mkv"
    for stated in (len(text), length):
        path.write_bytes(text + stated.to_bytes(4) + b"macroblock seal")
        assert marks.read_seal(path) is None


@programs.needs("ffmpeg")
def test_after_a_kill_every_segment_is_indexed_and_plays(tmp_path):
    """benches/test_recorder.py holds the loss to a second, over fifty kills."""
    with cameras.RtspCameras() as rtsp:
        kills.prepare(tmp_path, rtsp)
        for seed in range(2):
            assert len(kills.kill_and_measure(tmp_path, rtsp, Random(seed))) == len(kills.CODECS)
