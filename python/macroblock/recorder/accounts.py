"""Who may sign in: users with passwords, and tokens for programs. The file holds only hashes."""

import hashlib
import hmac
import os
import re
import secrets
import tempfile
import threading
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from macroblock.containers.output import sync_folder
from macroblock.containers.source import file_error
from macroblock.errors import LimitError, MalformedError, SettingError, UnsupportedError
from macroblock.json_file import read_json
from macroblock.media.validation import check_choice
from macroblock.rtp.rtsp.authentication import digest_key

UserRole: TypeAlias = Literal["admin", "viewer"]
Role: TypeAlias = Literal["admin", "viewer", "sensor"]
USER_ROLES, TOKEN_ROLES = get_args(UserRole), get_args(Role)

FILE_NAME = "accounts.json"
VERSION = 1
MAX_ACCOUNTS = 1000
PASSWORD_LENGTHS = range(8, 1025)
_LONGEST_NAME = 64
# A token's name and secret stand in RTSP addresses, so neither may need escaping.
_TOKEN_NAME = re.compile(rf"[\w.-]{{1,{_LONGEST_NAME}}}", re.ASCII)
_UNMISTAKABLE = "abcdefghjkmnpqrstuvwxyz23456789"
# Each hash takes 32 MiB, so a burst of sign-ins waits its turn.
_HASHING = threading.BoundedSemaphore(2)

_Hex: TypeAlias = Annotated[str, Field(pattern=r"^([0-9a-f]{2})+$")]


@dataclass(frozen=True)
class Identity:
    name: str
    role: Role
    stamp: str
    """Changes whenever the password or the role does."""


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Password(_Record):
    """By scrypt (RFC 7914). The costs are stored, so that they can be raised."""

    log_n: int = Field(default=15, ge=1, le=15)
    r: int = Field(default=8, ge=1, le=64)
    p: int = Field(default=3, ge=1, le=16)
    salt: _Hex = Field(default_factory=lambda: secrets.token_hex(16))
    hash: _Hex = "00"

    @classmethod
    def of(cls, password: str) -> Self:
        if not isinstance(password, str) or len(password) not in PASSWORD_LENGTHS:
            least, most = PASSWORD_LENGTHS[0], PASSWORD_LENGTHS[-1]
            raise SettingError(f"a password must have {least} to {most:,} characters")
        made = cls()
        made.hash = made._hash_of(password)
        return made

    def matches(self, password: str) -> bool:
        return hmac.compare_digest(self._hash_of(password), self.hash)

    def _hash_of(self, password: str) -> str:
        text, salt = _composed(password).encode(errors="surrogatepass"), bytes.fromhex(self.salt)
        with _HASHING:
            n = 1 << self.log_n
            return hashlib.scrypt(text, salt=salt, n=n, r=self.r, p=self.p, maxmem=1 << 29).hex()


class _User(_Record):
    role: UserRole
    scrypt: _Password
    stamp: _Hex = Field(default_factory=lambda: secrets.token_hex(8))


class _Token(_Record):
    """A secret is 192 random bits, so a fast hash protects it."""

    role: Role
    sha256: _Hex
    digest_key: _Hex
    stamp: _Hex = Field(default_factory=lambda: secrets.token_hex(8))


class _Contents(_Record):
    version: int
    users: dict[str, _User] = {}
    tokens: dict[str, _Token] = {}


class Accounts:
    """Thread-safe. A change that another process makes to the file counts at once."""

    def __init__(self, folder: Path) -> None:
        self.path = Path(folder) / FILE_NAME
        self._lock = threading.RLock()
        self._contents = _Contents(version=VERSION)
        self._read_as: tuple[int, ...] | None = None
        self._current()

    def first_password(self) -> str | None:
        """Makes the user "admin" if there is no user, and gives its password."""
        with self._lock:
            if self._current().users:
                return None
            self.set_user("admin", password := _random_password(), "admin")
            return password

    def sign_in(self, name: str, password: str) -> Identity | None:
        """An unknown name takes as long as a known one."""
        user = self._current().users.get(name := _composed(name))
        matches = (user.scrypt if user else _Password()).matches(password)
        return Identity(name, user.role, user.stamp) if user and matches else None

    def user(self, name: str) -> Identity | None:
        user = self._current().users.get(name := _composed(name))
        return Identity(name, user.role, user.stamp) if user else None

    def users(self) -> list[Identity]:
        return [Identity(n, u.role, u.stamp) for n, u in sorted(self._current().users.items())]

    def set_user(self, name: str, password: str | None = None, role: str | None = None) -> Identity:
        """Adds a user, by default as a viewer, or changes what is given."""
        name = _checked_user_name(name)
        if role is not None:
            check_choice("role", role, USER_ROLES)
        hashed = None if password is None else _Password.of(password)
        with self._changing() as contents:
            old = contents.users.get(name)
            if old and not hashed and role in (None, old.role):
                return Identity(name, old.role, old.stamp)
            if not (hashed := hashed or (old.scrypt if old else None)):
                raise SettingError(f"the new user {name!r} needs a password")
            fields = {"role": role or (old.role if old else "viewer"), "scrypt": hashed}
            user = contents.users[name] = _User.model_validate(fields)
        return Identity(name, user.role, user.stamp)

    def remove_user(self, name: str) -> None:
        with self._changing() as contents:
            _taken_from(contents.users, "user", _composed(name))

    def reset_password(self, name: str) -> str:
        with self._lock:
            _taken_from(dict(self._current().users), "user", _composed(name))
            self.set_user(name, password := _random_password())
            return password

    def make_token(self, name: str, role: str) -> str:
        """Gives the secret, which cannot be had again."""
        if not isinstance(name, str) or not _TOKEN_NAME.fullmatch(name):
            raise SettingError(
                f"a token's name must be 1 to {_LONGEST_NAME} of the letters A to Z, digits, "
                "dots, - and _"
            )
        check_choice("role", role, TOKEN_ROLES)
        secret = f"mb_{secrets.token_hex(24)}"
        with self._changing() as contents:
            if name in contents.tokens:
                raise SettingError(f"a token is called {name!r} already")
            hashes = {"sha256": _sha256(secret), "digest_key": digest_key(name, secret)}
            contents.tokens[name] = _Token.model_validate({"role": role, **hashes})
        return secret

    def tokens(self) -> list[Identity]:
        return [Identity(n, t.role, t.stamp) for n, t in sorted(self._current().tokens.items())]

    def remove_token(self, name: str) -> None:
        with self._changing() as contents:
            _taken_from(contents.tokens, "token", name)

    def bearer(self, secret: str) -> Identity | None:
        given = _sha256(secret)
        for name, token in self._current().tokens.items():
            if hmac.compare_digest(token.sha256, given):
                return Identity(name, token.role, token.stamp)
        return None

    def digest_key(self, name: str) -> str | None:
        """What RTSP checks a sign-in against, if that token may watch."""
        token = self._current().tokens.get(name)
        return token.digest_key if token and token.role != "sensor" else None

    def _current(self) -> _Contents:
        """Never changed once it has been given out."""
        with self._lock:
            try:
                status = self.path.stat()
            except FileNotFoundError:
                self._contents, self._read_as = _Contents(version=VERSION), None
            except OSError as error:
                raise file_error(self.path, error) from error
            else:
                mark = status.st_ino, status.st_mtime_ns, status.st_size
                if mark != self._read_as:
                    self._contents, self._read_as = _read(self.path), mark
            return self._contents

    @contextmanager
    def _changing(self) -> Iterator[_Contents]:
        with self._lock:
            old = self._current()
            yield (new := old.model_copy(deep=True))
            if _has_admin(old) and not _has_admin(new):
                raise SettingError("that is the last admin; make another user an admin first")
            if max(len(new.users), len(new.tokens)) > MAX_ACCOUNTS:
                raise LimitError(f"there can be {MAX_ACCOUNTS:,} users, and as many tokens")
            _write(self.path, new)
            self._read_as = None


def _read(path: Path) -> _Contents:
    found = read_json(path)
    version = found.get("version") if isinstance(found, dict) else None
    if isinstance(version, int) and version > VERSION:
        raise UnsupportedError(f"{path}: its version is {version}; this macroblock reads {VERSION}")
    try:
        return _Contents.model_validate(found)
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(map(str, fault["loc"])) or "the whole"
        raise MalformedError(f"{path}: {where}: {fault['msg']}") from None


def _write(path: Path, contents: _Contents) -> None:
    """A temporary file is private to its owner from the start."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        handle, partial = tempfile.mkstemp(".part", ".accounts-", path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(contents.model_dump_json(indent=1).encode() + b"\n")
                file.flush()
                os.fsync(handle)
            Path(partial).replace(path)
        finally:
            Path(partial).unlink(missing_ok=True)
        sync_folder(path.parent)  # or a power cut could bring a removed account back
    except OSError as error:
        raise file_error(path, error) from error


_Account = TypeVar("_Account")


def _taken_from(accounts: dict[str, _Account], kind: str, name: str) -> _Account:
    if name not in accounts:
        raise SettingError(f"no {kind} is called {name[:_LONGEST_NAME]!r}")
    return accounts.pop(name)


def _has_admin(contents: _Contents) -> bool:
    return any(user.role == "admin" for user in contents.users.values())


def _checked_user_name(name: str) -> str:
    name = _composed(name) if isinstance(name, str) else ""
    allowed = all(unicodedata.category(c)[0] in "LMN" or c in " .@-_" for c in name)
    if not (allowed and name == name.strip() and 0 < len(name) <= _LONGEST_NAME):
        raise SettingError(
            f"a user's name must be 1 to {_LONGEST_NAME} letters, digits, dots, @, - and _, "
            "with spaces only between them"
        )
    return name


def _composed(text: str) -> str:
    """Keyboards differ in how they spell an accent."""
    return unicodedata.normalize("NFC", text)


def _sha256(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="surrogatepass")).hexdigest()


def _random_password() -> str:
    groups = ("".join(secrets.choice(_UNMISTAKABLE) for _ in range(4)) for _ in range(4))
    return "-".join(groups)
