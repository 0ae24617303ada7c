"""Sign-in sessions, and the rate limit on wrong passwords."""

import hashlib
import ipaddress
import secrets
import time
import unicodedata
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from macroblock.recorder.accounts import Accounts, Identity

LIFETIME = 30 * 86_400
IDLE_LIFETIME = 3 * 86_400
MAX_PER_USER = 32
FAILURES_PER_ADDRESS = 5
FAILURES_PER_NAME = 20
PAUSE = 60.0
"""One failure is forgiven after this many seconds."""
_SLOTS = 4096
_MAX_TRUSTED = 256


@dataclass
class _Session:
    identity: Identity
    began: float
    used: float


class Sessions:
    """Sessions live in memory, and end with the process."""

    def __init__(self, accounts: Accounts, clock: Callable[[], float] = time.time) -> None:
        self._accounts, self.clock = accounts, clock
        self._sessions: dict[bytes, _Session] = {}

    def begin(self, identity: Identity) -> str:
        """Returns the cookie's value. It may end the user's least recently used session."""
        self._sessions = {key: s for key, s in self._sessions.items() if self._is_valid(s)}
        own = [key for key, s in self._sessions.items() if s.identity.name == identity.name]
        if len(own) >= MAX_PER_USER:
            del self._sessions[min(own, key=lambda key: self._sessions[key].used)]
        secret = secrets.token_urlsafe(32)
        self._sessions[_key(secret)] = _Session(identity, self.clock(), self.clock())
        return secret

    def identity(self, secret: str) -> Identity | None:
        session = self._sessions.get(_key(secret))
        if not session or not self._is_valid(session):
            self.end(secret)
            return None
        session.used = self.clock()
        return session.identity

    def end(self, secret: str) -> None:
        self._sessions.pop(_key(secret), None)

    def _is_valid(self, session: _Session) -> bool:
        return (
            self.clock() < min(session.began + LIFETIME, session.used + IDLE_LIFETIME)
            and self._accounts.user(session.identity.name) == session.identity
        )


def _key(secret: str) -> bytes:
    """Hashes a secret, so that the time of a look-up reveals nothing about it."""
    return hashlib.sha256(secret.encode(errors="replace")).digest()


class _FailureTable:
    """Holds the time at which each key's failures will all be forgiven. Keys share slots by a
    secret hash, so a flood of new keys can neither grow the table nor push a key out of it."""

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


class SignInLimiter:
    """An attempt counts as a failure from its start, so that many at once gain nothing."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock = clock
        self._addresses, self._names = (
            _FailureTable(FAILURES_PER_ADDRESS),
            _FailureTable(FAILURES_PER_NAME),
        )
        # Strangers cannot lock a user out of an address from which that user has signed in.
        self._trusted: deque[tuple[str, str]] = deque(maxlen=_MAX_TRUSTED)

    def begin(self, address: str, name: str) -> float:
        """Returns the seconds to wait, or 0 if the attempt may go ahead."""
        network, name, now = _network(address), _case_folded(name), self.clock()
        wait = self._addresses.wait(network, now)
        if (network, name) not in self._trusted:
            wait = max(wait, self._names.wait(name, now))
        if wait > 0:
            return wait
        self._addresses.add(network, now, 1)
        if (network, name) not in self._trusted:
            self._names.add(name, now, 1)
        return 0

    def succeeded(self, address: str, name: str) -> None:
        network, name, now = _network(address), _case_folded(name), self.clock()
        self._addresses.add(network, now, -1)
        if (network, name) not in self._trusted:
            self._names.add(name, now, -1)
            self._trusted.append((network, name))


def _case_folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _network(address: str) -> str:
    """Reduces an IPv6 address to its /64, since one customer has all of that."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or int(parsed) >> 64)
