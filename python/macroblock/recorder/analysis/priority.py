"""Keeps analysis from slowing the recording down."""

import os
import sys


def lower_priority(steps: int) -> None:
    """Makes this thread yield to those that record. Only Linux has a priority for each thread."""
    if sys.platform == "linux":
        os.nice(steps)
