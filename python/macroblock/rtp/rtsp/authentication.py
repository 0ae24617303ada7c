"""Digest authentication (RFC 7616) for the server, and its rate limit on wrong passwords."""

import hashlib
import hmac
import re
from collections.abc import Callable, Mapping
from ipaddress import IPv6Network
from typing import Self

REALM = "macroblock"
_FIELD = re.compile(r'(?<![\w-])(\w+) ?= ?(?:"((?:[^"\\]|\\.)*)"|([^\s,"]*))')


def challenge(nonce: str) -> str:
    return f'Digest realm="{REALM}", nonce="{nonce}"'


def read_credentials(header: str) -> dict[str, str]:
    scheme, _, fields = header.partition(" ")
    found = _FIELD.findall(fields) if scheme.lower() == "digest" else []
    return {name.lower(): re.sub(r"\\(.)", r"\1", quoted) or bare for name, quoted, bare in found}


def digest_key(name: str, password: str, realm: str = REALM) -> str:
    """Returns H(A1), which a server can keep in place of the password (3.2.2.2)."""
    return _md5(name, realm, password)


def answer(fields: Mapping[str, str], method: str, password: str) -> str:
    """Returns the `response` that goes with the other fields of an Authorization header."""
    secret = digest_key(fields.get("username", ""), password, fields.get("realm", ""))
    return _response(fields, method, secret)


def is_valid(fields: Mapping[str, str], method: str, secret: str | None) -> bool:
    """Checks a client's response. `secret` is the user's key, or None for an unknown user."""
    # The same work is done for an unknown user, so that the time does not tell who exists.
    expected = _response(fields, method, secret or "")
    given = fields.get("response", "").lower().encode(errors="replace")
    return hmac.compare_digest(expected.encode(), given) and secret is not None


def _response(fields: Mapping[str, str], method: str, secret: str) -> str:
    """Computes the request digest (3.2.2.1)."""
    names = ("nonce", "nc", "cnonce", "qop") if "qop" in fields else ("nonce",)
    return _md5(secret, *(fields.get(n, "") for n in names), _md5(method, fields.get("uri", "")))


def _md5(*parts: str) -> str:
    return hashlib.md5(":".join(parts).encode(errors="surrogateescape")).hexdigest()


MAX_FAILURES = 10
FORGIVEN_AFTER = 30.0
"""Seconds in which an address earns one more attempt."""
_MAX_ADDRESSES = 4096


class Gate:
    """`key_of` gives a user's digest key, or None for a name that may not watch.

    `may_watch` takes a user and a stream's name, and says whether that user may have it.
    """

    def __init__(
        self,
        key_of: Callable[[str], str | None],
        may_watch: Callable[[str, str], bool] = lambda user, stream: True,
    ) -> None:
        self.key_of = key_of
        self.may_watch = may_watch
        self._forgiven_at: dict[str, float] = {}

    @classmethod
    def for_passwords(cls, users: Mapping[str, str]) -> Self:
        return cls(lambda name: digest_key(name, users[name]) if name in users else None)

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
