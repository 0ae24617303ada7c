"""The wait for analysis, with turns that come when the test says."""

from types import SimpleNamespace

import pytest

from macroblock.recorder.analysis.backlog import Backlog, Job
from macroblock.recorder.media import TimedPacket
from macroblock.rtp import Picture


class Camera:
    """It has 25 pictures a second, and each twentieth is a key picture."""

    def __init__(self, is_watched=False):
        self._asked, self.lags = [], []
        workers = SimpleNamespace(submit=self._asked.append)
        self.backlog = Backlog(workers, self._work, lambda: is_watched)

    def send(self, first, end, data=b"x"):
        for number in range(first, end):
            picture = Picture(data, number, key=number % 20 == 0)
            self.backlog.put(Job(TimedPacket(picture, None, None, 0.04), None))

    def turns(self):
        self._turns = []
        while self._asked:
            assert len(self._asked) == 1
            self._asked.pop()()
        return self._turns

    def _work(self, jobs, lag):
        self._turns.append(jobs and (jobs[0].packet.picture.time, jobs[-1].packet.picture.time))
        self.lags.append(lag)


def test_turns_are_short_and_start_anew_at_key_pictures():
    (camera := Camera()).send(17, 50)
    assert camera.turns() == [(20, 31), (32, 39), (40, 49)]
    assert camera.lags == pytest.approx([1.2, 0.72, 0.4]) and camera.backlog.dropped == 0


@pytest.mark.parametrize(("is_watched", "turns"), [(False, []), (True, [(0, 1)])])
def test_a_few_pictures_wait_for_more_unless_someone_watches(is_watched, turns):
    (camera := Camera(is_watched)).send(0, 2)
    assert camera.turns() == turns


def test_a_break_keeps_its_place_and_a_key_picture_follows():
    (camera := Camera()).send(0, 2)
    camera.backlog.interrupt()
    camera.send(15, 30)
    assert camera.turns() == [(0, 1), None, (20, 29)] and camera.backlog.dropped == 0


@pytest.mark.parametrize(("size", "kept"), [(1, 140), (1 << 20, 120)], ids=["time", "bytes"])
def test_what_is_too_much_is_dropped_and_counted(size, kept):
    (camera := Camera()).send(0, 150, bytes(size))
    turns = camera.turns()
    assert (turns[0][0], turns[-1][1], camera.backlog.dropped) == (kept, 149, kept)


@pytest.mark.parametrize(("count", "dropped"), [(490, 0), (530, 520)])
def test_a_patient_backlog_waits_for_twenty_seconds(count, dropped):
    camera = Camera()
    camera.backlog.is_patient = True
    camera.send(0, count)
    assert (camera.turns()[0][0], camera.backlog.dropped) == (dropped, dropped)


def test_after_a_stop_only_a_break_comes():
    (camera := Camera()).send(0, 30)
    camera.backlog.stop()
    camera.send(40, 60)
    assert camera.turns() == [None]
    camera.backlog.join()
