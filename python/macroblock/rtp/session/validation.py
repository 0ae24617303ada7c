"""Checks of the transport's settings, and the random names that RTP asks for."""

import base64
from numbers import Real
from random import Random

from macroblock.errors import SettingError

MAX_SECONDS = 10**7


def check_seconds(**settings: float | None) -> None:
    for setting, value in settings.items():
        if value is not None and not (isinstance(value, Real) and 0 <= value <= MAX_SECONDS):
            raise SettingError(f"{setting} is {value!r}; it must be 0 to {MAX_SECONDS:,} seconds")


def random_cname(random: Random) -> str:
    """It says nothing of the user or the host (RFC 7022, 4.2)."""
    return base64.b64encode(random.randbytes(12)).decode()
