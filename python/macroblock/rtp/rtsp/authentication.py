"""Knows the server's users, and rate-limits the addresses that guess passwords."""

from collections.abc import Callable, Mapping
from ipaddress import IPv6Network
from typing import Self

from macroblock.rtp.rtsp import digest

MAX_FAILURES = 10
FORGIVEN_AFTER = 30.0
"""Seconds in which an address earns one more attempt."""
_MAX_ADDRESSES = 4096


class Gate:
    """`key_of` gives a user's digest key, or None for a name that may not watch."""

    def __init__(self, key_of: Callable[[str], str | None]) -> None:
        self.key_of = key_of
        self._forgiven_at: dict[str, float] = {}

    @classmethod
    def for_passwords(cls, users: Mapping[str, str]) -> Self:
        return cls(lambda name: digest.key(name, users[name]) if name in users else None)

    def is_barred(self, host: str, now: float) -> bool:
        owed = self._forgiven_at.get(_network_of(host), now) - now
        return owed > (MAX_FAILURES - 1) * FORGIVEN_AFTER

    def note_failure(self, host: str, now: float) -> None:
        network = _network_of(host)
        self._forgiven_at[network] = max(now, self._forgiven_at.pop(network, now)) + FORGIVEN_AFTER
        if len(self._forgiven_at) > _MAX_ADDRESSES:
            del self._forgiven_at[next(iter(self._forgiven_at))]


def _network_of(host: str) -> str:
    """One IPv6 host can use any address of its /64."""
    return str(IPv6Network((host.partition("%")[0], 64), strict=False)) if ":" in host else host
