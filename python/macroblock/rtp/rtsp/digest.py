"""Digest authentication (RFC 2617, 3), in the MD5 form that RTSP players know."""

import hashlib
import hmac
import re
from collections.abc import Mapping

REALM = "macroblock"
_FIELD = re.compile(r'(?<![\w-])(\w+) ?= ?(?:"((?:[^"\\]|\\.)*)"|([^\s,"]*))')


def challenge(nonce: str) -> str:
    return f'Digest realm="{REALM}", nonce="{nonce}"'


def read_credentials(header: str) -> dict[str, str]:
    scheme, _, fields = header.partition(" ")
    found = _FIELD.findall(fields) if scheme.lower() == "digest" else []
    return {name.lower(): re.sub(r"\\(.)", r"\1", quoted) or bare for name, quoted, bare in found}


def key(name: str, password: str, realm: str = REALM) -> str:
    """Returns H(A1), which a server can keep in place of the password (3.2.2.2)."""
    return _md5(name, realm, password)


def answer(fields: Mapping[str, str], method: str, password: str) -> str:
    """Returns the `response` that goes with the other fields of an Authorization header."""
    secret = key(fields.get("username", ""), password, fields.get("realm", ""))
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
