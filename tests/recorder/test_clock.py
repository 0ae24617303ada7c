"""Cameras' clocks, simulated."""

from itertools import pairwise
from random import Random

import numpy as np
import pytest

from macroblock.recorder.ingest.clock import Clock, keeps_pace

T0, PERIOD = 1_800_000_000, 0.04


def times(stamp_of, arrival_of=lambda now: now, count=5000):
    """The true time, the arrival and the given time of each picture, with a jittery network."""
    clock, random, found = Clock(PERIOD), Random(0), []
    for number in range(count):
        now = number * PERIOD
        arrival = T0 + arrival_of(now) + random.expovariate(1 / 0.02)
        found.append(
            (T0 + now, arrival, clock.picture_time(stamp_of(now), arrival, not number % 25))
        )
    return found


@pytest.mark.parametrize(
    "stamp_of",
    [
        lambda now: now + 12345,
        lambda now: now * 1.01,
        lambda now: now * 0.99,
        lambda now: now + 3600 * (now > 60),
        lambda now: now - 3600 * (now > 60),
        lambda now: now % 47,
        lambda now: 0,
    ],
    ids=["offset", "fast", "slow", "spring", "autumn", "wrapping", "stuck"],
)
def test_times_are_the_recorders_and_rise(stamp_of):
    found = times(stamp_of)
    assert max(abs(given - true) for true, _, given in found) < 0.25
    assert all(a[2] < b[2] for a, b in pairwise(found))


def test_a_burst_after_a_hold_up_keeps_its_spacing():
    found = times(lambda now: now, lambda now: 61.5 if 60 < now < 61.5 else now)
    assert all(b[2] - a[2] == pytest.approx(PERIOD, abs=0.005) for a, b in pairwise(found))


@pytest.mark.parametrize("step", [3600, -3600])
def test_a_step_of_the_recorders_own_clock_is_followed(step):
    found = times(lambda now: now, lambda now: now + step * (now > 60))
    assert max(abs(given - arrival) for _, arrival, given in found[1650:]) < 0.25


def test_b_pictures_keep_their_order():
    clock, order = Clock(PERIOD), [0, *(n + d for n in range(0, 300, 3) for d in (3, 1, 2))]
    given = {n: clock.picture_time(n * PERIOD, T0 + i * PERIOD, not n) for i, n in enumerate(order)}
    assert sorted(given, key=given.get) == sorted(order)


@pytest.mark.parametrize("rate", [1 / 90, 0.3, 1 / 1.42, 0.88, 1.15, 2, 11.25])
def test_footage_plays_at_the_speed_at_which_it_came(rate):
    """The rate is wrong from the start, and right again after a minute."""
    random, clock = Random(0), Clock(PERIOD)
    stamps = np.cumsum([PERIOD * (rate if n < 1500 else 1) for n in range(3000)])
    came = [(s, T0 + n * PERIOD + random.expovariate(1 / 0.01)) for n, s in enumerate(stamps)]
    clock.settle(came[: next((n for n in range(2, 76) if keeps_pace(came[:n])), 76)])
    given = [clock.picture_time(*pair, not n % 25) for n, pair in enumerate(came)]
    assert given[375] - given[0] == pytest.approx(375 * PERIOD, rel=0.05)
    assert max(abs(given[n] - came[n][1]) for n in range(1500)) < 1
    assert np.median(np.diff(given[250:1500])) == pytest.approx(PERIOD, rel=0.02)
    assert np.median(np.diff(given[2250:])) == pytest.approx(PERIOD, rel=0.02)


@pytest.mark.parametrize(("offset", "error"), [(-500.2, -0.2), (None, 0), (-400, 0)])
def test_sound_follows_the_cameras_word_only_where_that_is_plausible(offset, error):
    clock = Clock(PERIOD)
    for number in range(100):
        now = number * PERIOD
        shown = clock.picture_time(now, T0 + now, True)
        heard = clock.sound_time(500 + now, T0 + now, offset)
        assert heard - shown == pytest.approx(error, abs=0.001)
