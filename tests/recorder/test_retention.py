"""What retention deletes, what it keeps, and when it asks first."""

import logging
import shutil
import sqlite3
import time
from contextlib import closing

import pytest
from stored_footage import config, opened, record, spans

import macroblock as mb
from macroblock.recorder.events import Event
from macroblock.recorder.storage.index import _VERSION_1, ProtectedSpan
from support import watching
from support.watching import until

HOUR = 3600
NOW = round(time.time())


def hours_kept(store, camera="door"):
    return [round((NOW - start) / HOUR) for start, _ in spans(store, camera)]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Two cameras have a segment from 1 to 8 hours ago. At 7 hours the door's has an event."""
    folder = tmp_path_factory.mktemp("retention")
    with opened(folder, cameras={"yard": {}}) as store:
        for hours in range(8, 0, -1):
            for camera in ("door", "yard"):
                record(store, 2, NOW - hours * HOUR, camera)
        start = NOW - 7 * HOUR
        store.keep_event(Event("door", "motion", start + 0.5, start + 1, start + 1, id="walker"))
    return folder


@pytest.fixture
def folder(original, tmp_path):
    shutil.copytree(original / "recordings", tmp_path / "recordings")
    return tmp_path


@pytest.mark.parametrize(
    "settings",
    [{"max_age": "6m"}, {"max_size": "100kB"}, {"cameras": {"door": {"max_age": "5.5h"}}}],
    ids=["age", "size", "one camera"],
)
def test_a_large_deletion_is_held_until_it_is_confirmed(folder, settings):
    for _ in range(2):  # a restart confirms nothing
        with opened(folder, **settings) as store:
            record(store, 2, time.time())
            assert hours_kept(store)[:8] == hours_kept(store, "yard") == [8, 7, 6, 5, 4, 3, 2, 1]
            assert hours_kept(store)[-1] == 0
            assert "would delete" in until(lambda: store.events(kind="storage"))[0].label
            assert store.usage().held_deletion.bytes > 0 and not store.usage().failing
    with opened(folder, **settings) as store:
        until(lambda: store.usage().held_deletion)
        store.confirm_deletion()
        until(lambda: hours_kept(store)[0] < 6)
        assert store.usage().problem is None
    with opened(folder, **settings) as store:
        record(store, 2, time.time() + 60)
        assert store.usage().held_deletion is None


def test_a_small_deletion_goes_ahead_and_is_logged_in_summary(folder, caplog):
    with caplog.at_level(logging.INFO), opened(folder, max_age="6.5h") as store:
        until(lambda: hours_kept(store, "yard") == hours_kept(store) == [6, 5, 4, 3, 2, 1])
        until(lambda: not store.events())
    assert caplog.text.count("deleted") == 2  # the other is in the start's description
    assert "deleted 4 segments" in caplog.text and "kept for 390 minutes" in caplog.text


def test_unchanged_settings_delete_any_amount(folder, monkeypatch):
    with opened(folder, max_age="9h"):
        pass
    clock = time.time
    monkeypatch.setattr(time, "time", lambda: clock() + 7.5 * HOUR)
    with opened(folder, max_age="9h") as store:
        until(lambda: hours_kept(store) == [1])


def test_the_old_limits_hold_while_new_ones_wait(folder):
    with opened(folder, max_age="9h"):  # Settings count as the old ones once they have been used.
        pass
    with opened(folder, max_age="9h") as store:
        store.update_settings(config(folder, max_age=60))
        until(lambda: store.usage().held_deletion)
        record(store, 2, NOW - 10 * HOUR)
        until(lambda: store.usage().evicted_segments == 1)
        assert hours_kept(store)[0] == 8
        store.update_settings(config(folder, max_age="9h"))
        until(lambda: not store.usage().held_deletion)


def rewrite_as_version_1(path):
    newer = path.rename(path.with_name("newer.sqlite"))
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.executescript(_VERSION_1 + "PRAGMA user_version = 1")
        database.execute("ATTACH ? AS newer", [str(newer)])
        for table in ("segments", "events", "thumbnails"):
            names = ", ".join(row[1] for row in database.execute(f"PRAGMA table_info({table})"))
            database.execute(f"INSERT INTO {table} SELECT {names} FROM newer.{table}")
    newer.unlink()


@pytest.mark.parametrize("index", ["as it is", "rebuilt", "version 1"])
def test_each_camera_keeps_footage_with_and_without_events_for_its_own_time(folder, index):
    path = folder / "recordings" / "index.sqlite"
    if index == "version 1":
        rewrite_as_version_1(path)
    elif index == "rebuilt":
        with opened(folder) as store:  # only a seal can bring an event back
            store.segments("door", 0, NOW)[1].path.unlink()
        with opened(folder) as store:
            record(store, 2, NOW - 7 * HOUR)
        path.unlink()
    door = {"max_age": "2.5h", "event_max_age": "1d"}
    with opened(folder, max_age="4.5h", cameras={"door": door}, confirm=True) as store:
        until(lambda: hours_kept(store) == [7, 2, 1] and hours_kept(store, "yard") == [4, 3, 2, 1])
        assert store.event("walker")


def test_a_camera_has_its_own_size_and_keeps_its_limits_when_it_is_removed(folder):
    yard = {"max_size": "100kB", "max_age": "1d"}
    with opened(folder, cameras={"yard": yard}, confirm=True) as store:
        until(lambda: store.usage().by_camera["yard"] <= 100_000)
        assert len(hours_kept(store)) == 8
    with opened(folder, max_age=60, confirm=True) as store:
        until(lambda: not hours_kept(store))
        assert hours_kept(store, "yard")


def test_what_is_protected_stays_even_after_the_index_is_rebuilt(folder):
    limit = 4 * watching.files_of(folder, "door")[0].stat().st_size
    span = ProtectedSpan("yard", NOW - 5.5 * HOUR, NOW - 3.5 * HOUR)
    with opened(folder) as store:
        store.protect(span)
        store.protect_event(store.event("walker"))
        store.update_settings(config(folder, max_age="1.5h", max_size=limit))
        until(lambda: store.usage().held_deletion)
        store.confirm_deletion()
        # Protected footage does not count towards max_size, so it never displaces new footage.
        until(lambda: (hours_kept(store), hours_kept(store, "yard")) == ([7, 1], [5, 4, 1]))
        assert store.usage().bytes > limit and store.event("walker")
    (folder / "recordings" / "index.sqlite").unlink()
    with opened(folder, max_age="1.5h", max_size=limit) as store:
        store.unprotect(span.id)
        until(lambda: hours_kept(store, "yard") == [1])
        assert hours_kept(store) == [7, 1]


def test_an_event_that_is_protected_in_progress_is_protected_to_its_end(tmp_path):
    with opened(tmp_path, cameras={"door": {"pre_roll": 3, "post_roll": 5}}) as store:
        store.keep_event(event := Event("door", "sensor", NOW, NOW))
        store.protect_event(event)
        store.keep_event(Event("door", "sensor", NOW, NOW, NOW + 9, id=event.id))
        until(lambda: [(span.start, span.end) for span in store.protected] == [(NOW - 3, NOW + 14)])


def test_a_damaged_list_of_protected_footage_stops_the_start(folder):
    (folder / "recordings" / "retention.json").write_text("{")
    with pytest.raises(mb.FileError, match=r"retention\.json is damaged"):
        opened(folder, max_age=1, confirm=True)
    assert len(watching.files_of(folder, "door")) == 8
