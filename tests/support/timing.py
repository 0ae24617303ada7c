"""Timing for the benchmarks, on machines that may be noisy."""

import math
import time
from concurrent.futures import ThreadPoolExecutor

NOISE = 0.15
"""On a shared machine, a ratio of speeds moves by up to this much from one run to the next."""


def best_times(*works, rounds=3, clock=time.process_time):
    """The least time of each. They run in turn, so that noise treats them alike."""
    best = [math.inf] * len(works)
    for _ in range(rounds):
        for number, work in enumerate(works):
            start = clock()
            work()
            best[number] = min(best[number], clock() - start)
    return best


def gain_from_a_second_thread(work):
    """How many times as fast `work(threads=2)` is; and, as the most that this machine allows,
    how much more two jobs of one thread each get done than one."""

    def side_by_side():
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(work, [1, 1]))

    works = lambda: work(1), lambda: work(2), side_by_side
    one, two, pair = best_times(*works, rounds=7, clock=time.perf_counter)
    return one / two, 2 * one / pair


def drain(items):
    return sum(1 for _ in items)


def meets(ratio, target):
    """Whether a ratio of speeds reaches its target, as far as one run on a shared machine shows."""
    return ratio >= (1 - NOISE) * target
