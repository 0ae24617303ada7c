"""The limit on how fast the log grows."""

import logging

from macroblock.recorder import log


def test_a_flood_from_one_statement_is_cut_short_and_counted():
    now = 0.0
    limit = log.RateLimit(lambda: now)

    def record(line):
        return logging.LogRecord("asyncio", logging.ERROR, "a.py", line, "%d%% failed", (5,), None)

    assert sum(limit.filter(record(1)) for _ in range(5000)) == log.BURST
    assert limit.filter(record(2))
    now += log.SECONDS_PER_LINE
    assert limit.filter(later := record(1)) and not limit.filter(record(1))
    assert later.getMessage() == "5% failed (4,900 similar lines were left out)"
