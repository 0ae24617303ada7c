"""Cameras' clocks, simulated."""

from itertools import pairwise
from random import Random

import pytest

from macroblock.recorder.ingest.clock import Clock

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
