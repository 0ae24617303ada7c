"""Answers a camera's challenges, in RTSP or HTTP: Basic (RFC 7617) and Digest (RFC 7616)."""

import base64
import hashlib
import re
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import unquote

from macroblock.errors import InputError

# The strongest comes first. Each has a "-sess" form too.
_HASHES = {"SHA-512-256": "sha512_256", "SHA-256": "sha256", "MD5": "md5"}
_BASIC = "Basic"
_MAX_CHALLENGES = 16
_MAX_FRESH_NONCES = 2
_WORD = re.compile(r'([\w-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,"]*)))?')


class SignInError(InputError):
    """The camera wants a user name and a password that it has not been given."""


@dataclass(frozen=True)
class Challenge:
    scheme: str
    """The name is in lower case, as are the keys of `fields`."""
    fields: dict[str, str]
    quoted: set[str]
    """The fields whose values the camera put in quotes."""

    @property
    def algorithm(self) -> str:
        """This is a key of `_HASHES`, or "Basic", or the name of something unknown."""
        if self.scheme != "digest":
            return self.scheme.capitalize()
        name = self.fields.get("algorithm", "").upper().removesuffix("-SESS") or "MD5"
        return "SHA-256" if name == "SHA256" else name


def read_challenges(headers: Iterable[str]) -> list[Challenge]:
    """Reads WWW-Authenticate headers, each of which may hold several challenges."""
    challenges: list[Challenge] = []
    for header in headers:
        for word in _WORD.finditer(header):
            name, quoted, bare = word.groups()
            name = name.lower()
            if quoted is None and bare is None:
                # Some cameras leave the quotes off qop=auth,auth-int.
                if not name.startswith("auth"):
                    challenges.append(Challenge(name, {}, set()))
            elif challenges and quoted is None:
                challenges[-1].fields[name] = bare
            elif challenges:
                challenges[-1].fields[name] = re.sub(r"\\(.)", r"\1", quoted)
                challenges[-1].quoted.add(name)
    return challenges[:_MAX_CHALLENGES]


class _Attempt(NamedTuple):
    user: str
    password: str
    algorithm: str


class Login:
    """The USER:PASSWORD of an address. It is tried with its escapes undone, and as it was typed.

    Keep it from one connection to the next. It then starts with what worked last, which matters
    because cameras lock an account after a few wrong attempts.
    """

    def __init__(self, typed: str = "") -> None:
        user, _, password = typed.partition(":")
        unescaped = [unquote(text, errors="surrogateescape") for text in (user, password)]
        readings = [(unescaped[0], unescaped[1]), (unescaped[0], password), (user, password)]
        self.readings = list(dict.fromkeys(readings)) if typed else []
        """These are the pairs of a user name and a password that may have been meant."""
        self._proven: _Attempt | None = None
        self.restart()

    def restart(self) -> None:
        """Prepares for a new connection."""
        self._current: tuple[_Attempt, Challenge] | None = None
        self._refused: set[_Attempt] = set()
        self._fresh_nonces = 0
        self._nonce_count = 0
        self._was_accepted = False

    def note_accepted(self) -> None:
        if self._current:
            self._proven = self._current[0]
            self._was_accepted = True
        self._refused.clear()
        self._fresh_nonces = 0

    def note_refused(self, headers: Iterable[str]) -> None:
        """Takes a 401's challenges and picks the next attempt. Raises SignInError at the last."""
        if not self.readings:
            raise SignInError("it needs a user name and a password")
        challenges = read_challenges(headers)
        # A nonce can expire, and not every camera then says stale=true.
        is_stale = any(each.fields.get("stale", "").lower() == "true" for each in challenges)
        if (is_stale or self._was_accepted) and self._fresh_nonces < _MAX_FRESH_NONCES:
            self._fresh_nonces += 1
        elif self._current:
            self._refused.add(self._current[0])
        self._was_accepted = False
        offered = _usable(challenges)
        attempts = [_Attempt(*reading, name) for name in offered for reading in self.readings]
        attempts.sort(key=lambda attempt: attempt != self._proven)
        for attempt in attempts:
            if attempt not in self._refused:
                self._current = (attempt, offered[attempt.algorithm])
                self._nonce_count = 0
                return
        raise SignInError("it refuses the user name or the password")

    def headers(self, method: str, uri: str) -> dict[str, str]:
        """Returns the Authorization header for a request, once there has been a challenge."""
        if not self._current:
            return {}
        attempt, challenge = self._current
        if attempt.algorithm == _BASIC:
            pair = f"{attempt.user}:{attempt.password}".encode(errors="surrogateescape")
            return {"Authorization": f"Basic {base64.b64encode(pair).decode()}"}
        self._nonce_count += 1
        fields = _digest_fields(attempt, challenge, method, uri, self._nonce_count)
        return {"Authorization": f"Digest {', '.join(fields)}"}


def _usable(challenges: list[Challenge]) -> dict[str, Challenge]:
    """Orders the challenges by strength. Basic shows the password, so it serves only alone."""
    named = {challenge.algorithm: challenge for challenge in challenges}
    digests = {
        name: named[name]
        for name, function in _HASHES.items()
        if name in named and function in hashlib.algorithms_available
    }
    if digests:
        return digests
    if _BASIC in named:
        return {_BASIC: named[_BASIC]}
    if not named:
        raise SignInError("it refuses the user name or the password")
    raise SignInError(f"it signs users in by {' or '.join(named)[:60]}, which is not supported")


def _digest_fields(
    attempt: _Attempt, challenge: Challenge, method: str, uri: str, count: int
) -> list[str]:
    """Computes the fields of a Digest answer (RFC 7616, 3.4)."""

    def hashed(*parts: str) -> str:
        data = ":".join(parts).encode(errors="surrogateescape")
        return hashlib.new(_HASHES[attempt.algorithm], data).hexdigest()

    given = challenge.fields
    realm = given.get("realm", "")
    nonce = given.get("nonce", "")
    client_nonce = secrets.token_hex(8)
    offered = re.findall(r"[\w-]+", given.get("qop", "").lower())
    qop = next((name for name in ("auth", "auth-int") if name in offered), None)
    is_session = given.get("algorithm", "").upper().endswith("-SESS")

    key = hashed(attempt.user, realm, attempt.password)
    if is_session:
        key = hashed(key, nonce, client_nonce)
    # No request has a body, so auth-int signs the hash of nothing.
    request = hashed(method, uri, hashed("")) if qop == "auth-int" else hashed(method, uri)
    counted = [f"{count:08x}", client_nonce, qop] if qop else []

    quoted = {"username": attempt.user, "realm": realm, "nonce": nonce, "uri": uri}
    quoted["response"] = hashed(key, nonce, *counted, request)
    bare = {"qop": qop, "nc": counted[0]} if qop else {}
    if qop or is_session:
        quoted["cnonce"] = client_nonce
    if "opaque" in given:
        quoted["opaque"] = given["opaque"]
    # The RFC forbids quotes here, but a camera that sends them may look for them.
    if "algorithm" in given:
        (quoted if "algorithm" in challenge.quoted else bare)["algorithm"] = given["algorithm"]
    fields = [f"{name}={_in_quotes(value)}" for name, value in quoted.items()]
    return fields + [f"{name}={value}" for name, value in bare.items()]


def _in_quotes(text: str) -> str:
    """Control characters are left out, so that no value can start another header."""
    escaped = re.sub(r'(["\\])', r"\\\1", re.sub(r"[\0-\x1f\x7f]", "", text))
    return f'"{escaped}"'
