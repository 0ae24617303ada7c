"""Real disks that fill up, hang and vanish. benches/test_recorder.py has the long stall."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from stored_footage import T0, opened, push, record, settle, spans

from macroblock.recorder.storage import monitor, retention
from macroblock.recorder.storage import store as store_module
from support import cameras, disks, watching
from support.cameras import FPS
from support.watching import until

pytestmark = pytest.mark.xdist_group("disks")
FAILING = b"\nmacroblock_storage_failing 1.0"


def assert_unbroken(folder):
    numbers = watching.numbers_in(watching.recorded(folder, "door"), cameras.clip())
    watching.assert_unbroken(numbers, 2 * FPS)


def footage_fills_the_disk(folder):
    retention.GRACE_SECONDS = 0.2
    disks.mount_memory(folder, 2)
    with opened(folder, min_free=0) as store:
        record(store, 160)
        assert store.usage().evicted_segments > 10 and store.usage().seconds_lost == 0
        ((start, end),) = spans(store)
        assert start > T0 + 20 and end == T0 + 160
    assert_unbroken(folder)


def another_program_fills_it_briefly(folder):
    disks.mount_memory(folder, 4)
    with opened(folder) as store:
        record(store, 40)
        ballast = disks.fill(folder)
        push(store, 4, T0 + 40)
        until(lambda: store.usage().failing and store.events(kind="storage"))
        assert "is full" in store.usage().problem
        ballast.unlink()
        settle(store)
        until(lambda: store.events(kind="storage")[0].end and not store.usage().failing)
        assert spans(store) == [(T0, T0 + 44)]
    assert_unbroken(folder)


def another_program_takes_all_that_is_freed(folder):
    retention.GRACE_SECONDS = 0.2
    retention._INDEX_BYTES = 0  # this archive stands for a large one
    disks.mount_memory(folder, 6)
    with opened(folder) as store:
        record(store, 100)
        before = store.usage().bytes
        until(lambda: disks.fill(folder) and store.usage().held_deletion)
        for _ in range(10):
            time.sleep(0.1)
            disks.fill(folder)
        assert 0.87 * before < store.usage().bytes <= 0.9 * before
        store.confirm_deletion()
        record(store, 10, T0 + 100)
        assert spans(store)[-1][1] == T0 + 110 and store.usage().bytes > 0.75 * before


def it_is_full_at_the_start(folder):
    retention.GRACE_SECONDS = 0.2
    disks.mount_memory(folder, 4)
    with opened(folder) as store:
        record(store, 80)
    disks.fill(folder)
    with opened(folder) as store:
        record(store, 4, T0 + 80)
        ((start, end),) = spans(store)
        assert start < T0 + 40 and end == T0 + 84


def it_is_full_at_the_first_start(folder):
    watching.configure(folder, {"door": "demo:1"})
    disks.mount_memory(folder / "recordings", 1)
    disks.fill(folder / "recordings")
    done = watching.command(folder)
    assert done.returncode == 2 and "No space left on device" in done.stderr, done.stderr


def it_hangs_for_longer_than_the_buffer_lasts(folder):
    monitor.STALL_SECONDS, store_module._MAX_WAIT_SECONDS = 0.5, 0.1
    disks.mount_image(folder / "recordings", 32)
    with opened(folder, write_buffer="200kB") as store:
        record(store, 2)
        with disks.frozen(folder / "recordings"):
            push(store, 20, T0 + 2)
            until(lambda: "stalled" in store.usage().faults)
            assert 190_000 > store.usage().buffered_bytes / 1.1 > 100_000
        settle(store)
        record(store, 2, T0 + 22)
        (_, hole_start), (hole_end, _) = spans(store)
        (event,) = until(lambda: [event for event in store.events(kind="lost") if event.end])
        assert (event.start, event.end) == pytest.approx((hole_start, hole_end), abs=0.01)
        assert store.usage().seconds_lost == pytest.approx(hole_end - hole_start, abs=0.01)
        assert (
            store.monitor.lost_frames["door"] + len(watching.recorded(folder, "door")) == 24 * FPS
        )


def _looping(folder):
    (folder / "clip.h264").write_bytes(cameras.clip())
    door = {"source": "clip.h264", "loop": True, "record": "always", "detect": False}
    watching.configure(folder, {"door": door}, storage={"segment": 1})


def it_hangs_under_a_running_recorder(folder):
    disks.mount_image(folder / "recordings", 32)
    _looping(folder)
    with watching.watch(folder) as watch:
        until(lambda: watch.footage("door"))
        with disks.frozen(folder / "recordings"):
            until(lambda: FAILING in watch.get("/metrics"))
            assert "does not respond" in watch.health("door")["problem"]
            assert watch.get("/api/storage")["buffered_bytes"] > 0
        until(lambda: not watch.get("/api/storage")["failing"])
        assert watch.get("/api/events?kind=storage") and not watch.get("/api/events?kind=lost")
        assert watch.stop() == 0
    assert len(watching.recorded(folder, "door")) > 5 * FPS
    assert_unbroken(folder)


def it_is_unmounted_under_a_running_recorder(folder):
    disk, point = folder / "disk", folder / "recordings"
    disks.mount_memory(disk, 16)
    disks.bind(disk, point)
    _looping(folder)
    with watching.watch(folder) as watch:
        until(lambda: watch.footage("door"))
        disks.unmount(point)
        until(lambda: "is missing" in (watch.health("door")["problem"] or ""))
        assert FAILING in watch.get("/metrics")
        assert watch.ask("POST", "/api/tokens/other", {}).status == 503
        assert watch.ask("GET", "/api/cameras/door/timeline").status == 503
        time.sleep(1.5)
        assert not list(point.iterdir())
        disks.bind(disk, point)
        back = time.time()
        until(
            lambda: not watch.get("/api/storage")["failing"] and watch.footage("door")[-1][1] > back
        )
        footage, lost = watch.footage("door"), watch.health("door")["seconds_lost"]
        missing = footage[-1][1] - footage[0][0] - sum(end - start for start, end in footage)
        assert missing < lost + 0.05 and lost < 1
        assert watch.stop() == 0
        token = watch.token("admin")

    disks.unmount(point)
    assert "is not mounted" in watching.command(folder, "--new-token", "stray").stderr
    with watching.watch(folder) as watch:
        headers = {"Authorization": f"Bearer {token}"}
        assert watch.ask("GET", "/metrics", role=None, headers=headers).status == 503
        assert not list(point.iterdir())
        disks.bind(disk, point)
        until(
            lambda: (
                watch.ask("GET", "/api/cameras/door/timeline", role=None, headers=headers).status
                == 200
            )
        )


SCENARIOS = [
    it_hangs_under_a_running_recorder,
    it_is_unmounted_under_a_running_recorder,
    it_hangs_for_longer_than_the_buffer_lasts,
    footage_fills_the_disk,
    another_program_fills_it_briefly,
    another_program_takes_all_that_is_freed,
    it_is_full_at_the_start,
    it_is_full_at_the_first_start,
]


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    """They run side by side, since each mostly waits."""
    with ThreadPoolExecutor(3) as pool:
        yield {
            scenario: pool.submit(disks.run_isolated, scenario, tmp_path_factory.mktemp("disk"))
            for scenario in SCENARIOS
        }


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_storage_copes_when(trials, scenario):
    trials[scenario].result()
