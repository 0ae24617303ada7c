"""Limits how fast passwords can be guessed, in tables of a fixed size."""

import hashlib
import ipaddress
import secrets
import time
import unicodedata
from collections import deque
from collections.abc import Callable

FAILURES_PER_ADDRESS = 5
FAILURES_PER_NAME = 20
PAUSE = 60.0
"""Seconds after which one failure is forgiven."""
_SLOTS = 4096
_MOST_FAMILIAR = 256


class _Debts:
    """For each key, the time at which all its failures will be forgiven. Keys share slots by a
    secret hash: a flood of new keys can neither grow the table nor push a debt out of it."""

    def __init__(self, allowed: int) -> None:
        self._credit = (allowed - 1) * PAUSE
        self._salt = secrets.token_bytes(16)
        self._cleared = [0.0] * _SLOTS

    def wait(self, key: str, now: float) -> float:
        return self._cleared[self._slot(key)] - self._credit - now

    def add(self, key: str, now: float, failures: int) -> None:
        slot = self._slot(key)
        self._cleared[slot] = max(self._cleared[slot], now) + failures * PAUSE

    def _slot(self, key: str) -> int:
        digest = hashlib.blake2s(key.encode(errors="replace"), key=self._salt).digest()
        return int.from_bytes(digest) % _SLOTS


class Attempts:
    """An attempt counts as a failure from its start, so that many at once gain nothing."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock = clock
        self._addresses, self._names = _Debts(FAILURES_PER_ADDRESS), _Debts(FAILURES_PER_NAME)
        # Strangers cannot lock a user out of an address from which that user has signed in.
        self._familiar: deque[tuple[str, str]] = deque(maxlen=_MOST_FAMILIAR)

    def begin(self, address: str, name: str) -> float:
        """0 if the attempt may go on; else the seconds to wait."""
        network, name, now = _network(address), _folded(name), self.clock()
        wait = self._addresses.wait(network, now)
        if (network, name) not in self._familiar:
            wait = max(wait, self._names.wait(name, now))
        if wait > 0:
            return wait
        self._addresses.add(network, now, 1)
        if (network, name) not in self._familiar:
            self._names.add(name, now, 1)
        return 0

    def succeeded(self, address: str, name: str) -> None:
        network, name, now = _network(address), _folded(name), self.clock()
        self._addresses.add(network, now, -1)
        if (network, name) not in self._familiar:
            self._names.add(name, now, -1)
            self._familiar.append((network, name))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _network(address: str) -> str:
    """One IPv6 customer has a whole /64."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or int(parsed) >> 64)
