"""How long a new process takes, with the interpreter's own start."""

import time

import pytest

from support import checks
from support.timing import best_times, meets

COMMANDS = {
    "`import macroblock`": ["-c", "import macroblock"],
    "`macroblock --help`": ["-m", "macroblock", "--help"],
}


def started_with(*arguments):
    def run():
        assert checks.run_python(*arguments).returncode == 0

    return run


@pytest.mark.parametrize("label", COMMANDS, ids=["import", "help"])
def test_start_up_is_quicker_than_importing_numpy(label, figure):
    """NumPy, PyAV and the commands are imported only when they are needed."""
    works = started_with(*COMMANDS[label]), started_with("-c", "import numpy")
    ours, numpy = best_times(*works, rounds=10, clock=time.perf_counter)
    figure("start-up", label, f"{1000 * ours:.0f} ms", f"{1000 * numpy:.0f} ms")
    assert meets(numpy / ours, 1)
