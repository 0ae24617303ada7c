"""Sign-in sessions, and the rate limit on wrong passwords."""

import hashlib
import ipaddress
import secrets
import threading
import time
import unicodedata
from collections import deque
from collections.abc import Callable
from typing import Literal

from pydantic import BaseModel, ValidationError

from macroblock.containers.output import write_private
from macroblock.recorder.accounts import Accounts, Identity
from macroblock.recorder.storage.volume import Volume

FILE_NAME = "sessions.json"
_SAVE_SECONDS = 2.0
_USE_PRECISION = 600.0
"""A session's last use is noted to within this many seconds, which keeps writes rare."""
LIFETIME = 30 * 86_400
IDLE_LIFETIME = 3 * 86_400
MAX_PER_USER = 32
FAILURES_PER_ADDRESS = 5
FAILURES_PER_NAME = 20
PAUSE = 60.0
"""One failure is forgiven after this many seconds."""
_SLOTS = 4096
_MAX_TRUSTED = 256


class _Session(BaseModel):
    name: str
    stamp: str
    began: float
    used: float


class _SessionFile(BaseModel):
    version: Literal[1] = 1
    sessions: dict[str, _Session]
    """They are keyed by the hash of the cookie, so the file signs nobody in."""


class Sessions:
    """Sessions are looked up in memory. A thread saves them, so that they survive a restart."""

    def __init__(
        self, accounts: Accounts, volume: Volume, clock: Callable[[], float] = time.time
    ) -> None:
        self._accounts, self._volume, self.clock = accounts, volume, clock
        self._path = volume.folder / FILE_NAME
        self._lock = threading.Lock()
        self._sessions: dict[str, _Session] = {}
        self._is_loaded = self._is_changed = self._is_closed = False
        self._wakeup = threading.Event()
        self._sync()
        self._saver = threading.Thread(target=self._run_saver, name="sessions", daemon=True)
        self._saver.start()

    def close(self) -> None:
        self._is_closed = True
        self._wakeup.set()
        self._saver.join(_SAVE_SECONDS)

    def begin(self, identity: Identity) -> str:
        """Returns the cookie's value. It may end the user's least recently used session."""
        secret, now = secrets.token_urlsafe(32), self.clock()
        with self._lock:
            sessions = {key: each for key, each in self._sessions.items() if self._user_of(each)}
            own = [key for key, session in sessions.items() if session.name == identity.name]
            if len(own) >= MAX_PER_USER:
                del sessions[min(own, key=lambda key: sessions[key].used)]
            sessions[_key(secret)] = _Session(
                name=identity.name, stamp=identity.stamp, began=now, used=now
            )
            self._sessions = sessions
        self._save_soon()
        return secret

    def identity(self, secret: str) -> Identity | None:
        session = self._sessions.get(_key(secret))
        if not session or not (identity := self._user_of(session)):
            return None
        if abs(self.clock() - session.used) > _USE_PRECISION:
            session.used = self.clock()
            self._save_soon()
        return identity

    def end(self, secret: str) -> None:
        with self._lock:
            if self._sessions.pop(_key(secret), None):
                self._save_soon()

    def _user_of(self, session: _Session) -> Identity | None:
        """Returns the session's user, unless it has expired or the account has changed."""
        is_current = self.clock() < min(session.began + LIFETIME, session.used + IDLE_LIFETIME)
        identity = self._accounts.user(session.name)
        return identity if is_current and identity and identity.stamp == session.stamp else None

    def _save_soon(self) -> None:
        self._is_changed = True
        self._wakeup.set()

    def _run_saver(self) -> None:
        is_last = False
        while not is_last:
            self._wakeup.wait(_SAVE_SECONDS)
            self._wakeup.clear()
            is_last = self._is_closed
            self._sync()

    def _sync(self) -> None:
        """Loads the file once, and saves any change. A storage fault only postpones that."""
        if self._is_loaded and not self._is_changed:
            return
        try:
            self._volume.check()
            if not self._is_loaded:
                self._load()
            if self._is_changed:
                with self._lock:
                    self._is_changed = False
                    data = _SessionFile(sessions=self._sessions).model_dump_json().encode()
                write_private(self._path, data)
        except OSError:
            self._is_changed = True

    def _load(self) -> None:
        try:
            saved = _SessionFile.model_validate_json(self._path.read_bytes()).sessions
        except (FileNotFoundError, ValidationError):  # at worst, everybody signs in again
            saved = {}
        with self._lock:
            self._sessions = saved | self._sessions
        self._is_loaded = True


def _key(secret: str) -> str:
    """Hashes a secret, so that the time of a look-up reveals nothing about it."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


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
