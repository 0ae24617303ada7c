"""Users with passwords, and tokens for programs. The accounts file holds only hashes."""

import hashlib
import hmac
import re
import secrets
import threading
import unicodedata
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import EllipsisType
from typing import Annotated, Literal, Self, TypeAlias, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from macroblock.containers.output import write_private
from macroblock.containers.source import file_error
from macroblock.errors import Error, LimitError, MalformedError, SettingError, UnsupportedError
from macroblock.json_file import read_json
from macroblock.media.validation import check_choice
from macroblock.recorder.log import log
from macroblock.recorder.storage.volume import StorageUnavailableError
from macroblock.rtp.rtsp.authentication import digest_key

UserRole: TypeAlias = Literal["admin", "viewer"]
Role: TypeAlias = Literal["admin", "viewer", "sensor"]
USER_ROLES, TOKEN_ROLES = get_args(UserRole), get_args(Role)

FILE_NAME = "accounts.json"
VERSION = 2
"""Version 2 only adds `cameras`, so a file of version 1 reads as it is."""
MAX_ACCOUNTS = 1000
PASSWORD_LENGTHS = range(8, 1025)
_MAX_NAME_LENGTH = 64
_REFRESH_SECONDS = 0.25
# A token's name and secret stand in RTSP addresses, so neither may need escaping.
_TOKEN_NAME = re.compile(rf"[\w.-]{{1,{_MAX_NAME_LENGTH}}}", re.ASCII)
_UNAMBIGUOUS_CHARACTERS = "abcdefghjkmnpqrstuvwxyz23456789"
# Each hash takes 32 MiB, so a burst of sign-ins waits its turn.
_HASHING = threading.BoundedSemaphore(2)

_Hex: TypeAlias = Annotated[str, Field(pattern=r"^([0-9a-f]{2})+$")]


@dataclass(frozen=True)
class Identity:
    name: str
    role: Role
    stamp: str
    """This changes with the password, role or cameras, which ends the account's sessions."""
    cameras: tuple[str, ...] | None = None
    """A viewer may be limited to these cameras. None means all of them."""

    def may_see(self, camera: str) -> bool:
        return self.cameras is None or camera in self.cameras


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Password(_Record):
    """An scrypt hash (RFC 7914). Its costs are stored, so that a later release can raise them."""

    log_n: int = Field(default=15, ge=1, le=15)
    r: int = Field(default=8, ge=1, le=64)
    p: int = Field(default=3, ge=1, le=16)
    salt: _Hex = Field(default_factory=lambda: secrets.token_hex(16))
    hash: _Hex = "00"

    @classmethod
    def of(cls, password: str) -> Self:
        if not isinstance(password, str) or len(password) not in PASSWORD_LENGTHS:
            minimum, maximum = PASSWORD_LENGTHS[0], PASSWORD_LENGTHS[-1]
            raise SettingError(f"a password must have {minimum} to {maximum:,} characters")
        hashed = cls()
        hashed.hash = hashed._hash_of(password)
        return hashed

    def matches(self, password: str) -> bool:
        return hmac.compare_digest(self._hash_of(password), self.hash)

    def _hash_of(self, password: str) -> str:
        text, salt = _normalised(password).encode(errors="surrogatepass"), bytes.fromhex(self.salt)
        with _HASHING:
            n = 1 << self.log_n
            return hashlib.scrypt(text, salt=salt, n=n, r=self.r, p=self.p, maxmem=1 << 29).hex()


class _Account(_Record):
    role: Role
    cameras: list[str] | None = None
    stamp: _Hex = Field(default_factory=lambda: secrets.token_hex(8))

    def identity(self, name: str) -> Identity:
        cameras = None if self.cameras is None else tuple(self.cameras)
        return Identity(name, self.role, self.stamp, cameras)


class _User(_Account):
    role: UserRole
    scrypt: _Password


class _Token(_Account):
    """A secret is 192 random bits, so a fast hash protects it."""

    sha256: _Hex
    digest_key: _Hex


class _Contents(_Record):
    version: int
    users: dict[str, _User] = {}
    tokens: dict[str, _Token] = {}


class Accounts:
    """The accounts file. It is thread-safe, and follows changes that other processes make.

    `check_storage` raises StorageUnavailableError while the folder is not mounted.
    """

    def __init__(self, folder: Path, check_storage: Callable[[], None] = lambda: None) -> None:
        self.path = Path(folder) / FILE_NAME
        self._check_storage = check_storage
        self._lock = threading.RLock()
        self._contents = _Contents(version=VERSION)
        self._file_signature: tuple[int, ...] | None = None
        self._is_followed = False
        self._refresh_wanted = threading.Event()
        self.is_loaded = False
        self.refreshes = 0
        with suppress(StorageUnavailableError):
            self._refresh()

    def follow_file(self, stop: threading.Event) -> None:
        """From now on, look-ups use memory alone, and a thread reads the file when it changes.

        So signing in works while the disk hangs or is unmounted.
        """
        self._is_followed = True
        threading.Thread(target=self._follow, args=[stop], name="accounts", daemon=True).start()

    def request_refresh(self) -> None:
        """Makes that thread look at the file now. `refreshes` counts the looks that it ends."""
        self._refresh_wanted.set()

    def first_password(self) -> str | None:
        """Creates the user "admin" if there is no user yet, and returns its password."""
        with self._lock:
            if self._refresh().users:
                return None
            password = _random_password()
            self.set_user("admin", password, "admin")
            return password

    def sign_in(self, name: str, password: str) -> Identity | None:
        """Checks a password. An unknown name takes as long as a known one."""
        name = _normalised(name)
        user = self._current().users.get(name)
        matches = (user.scrypt if user else _Password()).matches(password)
        return user.identity(name) if user and matches else None

    def user(self, name: str) -> Identity | None:
        name = _normalised(name)
        user = self._current().users.get(name)
        return user.identity(name) if user else None

    def users(self) -> list[Identity]:
        return [user.identity(name) for name, user in sorted(self._current().users.items())]

    def set_user(
        self,
        name: str,
        password: str | None = None,
        role: str | None = None,
        cameras: list[str] | EllipsisType | None = ...,
    ) -> Identity:
        """Adds a user, by default as a viewer of all cameras, or changes what is given."""
        name = _checked_user_name(name)
        if role is not None:
            check_choice("role", role, USER_ROLES)
        hashed = None if password is None else _Password.of(password)
        with self._changing() as contents:
            old = contents.users.get(name)
            role = role or (old.role if old else "viewer")
            if isinstance(cameras, EllipsisType):
                cameras = old.cameras if old and role == "viewer" else None
            _check_cameras(role, cameras)
            if old and not hashed:
                if (role, cameras) == (old.role, old.cameras):
                    return old.identity(name)
                hashed = old.scrypt
            if not hashed:
                raise SettingError(f"the new user {name!r} needs a password")
            fields = {"role": role, "cameras": cameras, "scrypt": hashed}
            user = contents.users[name] = _User.model_validate(fields)
        return user.identity(name)

    def remove_user(self, name: str) -> None:
        with self._changing() as contents:
            _check_exists(contents.users, "user", _normalised(name))
            del contents.users[_normalised(name)]

    def reset_password(self, name: str) -> str:
        with self._lock:
            _check_exists(self._refresh().users, "user", _normalised(name))
            password = _random_password()
            self.set_user(name, password)
            return password

    def make_token(self, name: str, role: str, cameras: list[str] | None = None) -> str:
        """Creates a token and returns its secret, which cannot be recovered later."""
        if not isinstance(name, str) or not _TOKEN_NAME.fullmatch(name):
            raise SettingError(
                f"a token's name must be 1 to {_MAX_NAME_LENGTH} of the letters A to Z, digits, "
                "dots, - and _"
            )
        check_choice("role", role, TOKEN_ROLES)
        _check_cameras(role, cameras)
        secret = f"mb_{secrets.token_hex(24)}"
        with self._changing() as contents:
            if name in contents.tokens:
                raise SettingError(f"a token is called {name!r} already")
            hashes = {"sha256": _sha256(secret), "digest_key": digest_key(name, secret)}
            contents.tokens[name] = _Token.model_validate(
                {"role": role, "cameras": cameras, **hashes}
            )
        return secret

    def tokens(self) -> list[Identity]:
        return [token.identity(name) for name, token in sorted(self._current().tokens.items())]

    def remove_token(self, name: str) -> None:
        with self._changing() as contents:
            _check_exists(contents.tokens, "token", name)
            del contents.tokens[name]

    def bearer(self, secret: str) -> Identity | None:
        given = _sha256(secret)
        for name, token in self._current().tokens.items():
            if hmac.compare_digest(token.sha256, given):
                return token.identity(name)
        return None

    def digest_key(self, name: str) -> str | None:
        """Returns the key for RTSP digest authentication, if that token may watch."""
        token = self._current().tokens.get(name)
        return token.digest_key if token and token.role != "sensor" else None

    def token_may_see(self, name: str, camera: str) -> bool:
        token = self._current().tokens.get(name)
        return token is not None and token.identity(name).may_see(camera)

    def _current(self) -> _Contents:
        """Returns the accounts, which callers must not change."""
        return self._contents if self._is_followed else self._refresh()

    def _refresh(self) -> _Contents:
        with self._lock:
            self._check_storage()
            try:
                status = self.path.stat()
            except FileNotFoundError:
                self._check_storage()  # it may have been unmounted just now
                self._contents, self._file_signature = _Contents(version=VERSION), None
            except OSError as error:
                raise file_error(self.path, error) from error
            else:
                signature = status.st_ino, status.st_mtime_ns, status.st_size
                if signature != self._file_signature:
                    self._contents, self._file_signature = _read(self.path), signature
            self.is_loaded = True
            return self._contents

    def _follow(self, stop: threading.Event) -> None:
        problem = None
        while not stop.is_set():
            self._refresh_wanted.wait(_REFRESH_SECONDS)
            self._refresh_wanted.clear()
            try:
                self._refresh()
                problem = None
            except StorageUnavailableError:
                pass  # the storage reports this itself
            except Error as error:
                if str(error) != problem:
                    log.error("the accounts stay as they were: %s", error)
                problem = str(error)
            self.refreshes += 1

    @contextmanager
    def _changing(self) -> Iterator[_Contents]:
        with self._lock:
            old = self._refresh()
            new = old.model_copy(deep=True)
            yield new
            if _has_admin(old) and not _has_admin(new):
                raise SettingError("that is the last admin; make another user an admin first")
            if max(len(new.users), len(new.tokens)) > MAX_ACCOUNTS:
                raise LimitError(f"there can be {MAX_ACCOUNTS:,} users, and as many tokens")
            new.version = VERSION
            write_private(self.path, new.model_dump_json(indent=1).encode() + b"\n")
            self._contents, self._file_signature = new, None


def _read(path: Path) -> _Contents:
    document = read_json(path)
    version = document.get("version") if isinstance(document, dict) else None
    if isinstance(version, int) and version > VERSION:
        raise UnsupportedError(f"{path}: its version is {version}; this macroblock reads {VERSION}")
    try:
        return _Contents.model_validate(document)
    except ValidationError as error:
        first_error = error.errors()[0]
        where = ".".join(map(str, first_error["loc"])) or "the whole"
        raise MalformedError(f"{path}: {where}: {first_error['msg']}") from None


def _check_cameras(role: str, cameras: list[str] | None) -> None:
    if cameras is not None and role != "viewer":
        raise SettingError("only a viewer can be limited to cameras")


def _check_exists(names: Container[str], kind: str, name: str) -> None:
    if name not in names:
        raise SettingError(f"no {kind} is called {name[:_MAX_NAME_LENGTH]!r}")


def _has_admin(contents: _Contents) -> bool:
    return any(user.role == "admin" for user in contents.users.values())


def _checked_user_name(name: str) -> str:
    name = _normalised(name) if isinstance(name, str) else ""
    allowed = all(unicodedata.category(c)[0] in "LMN" or c in " .@-_" for c in name)
    if not (allowed and name == name.strip() and 0 < len(name) <= _MAX_NAME_LENGTH):
        raise SettingError(
            f"a user's name must be 1 to {_MAX_NAME_LENGTH} letters, digits, dots, @, - and _, "
            "with spaces only between them"
        )
    return name


def _normalised(text: str) -> str:
    """Composes accented letters, which keyboards encode in different ways."""
    return unicodedata.normalize("NFC", text)


def _sha256(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="surrogatepass")).hexdigest()


def _random_password() -> str:
    groups = ("".join(secrets.choice(_UNAMBIGUOUS_CHARACTERS) for _ in range(4)) for _ in range(4))
    return "-".join(groups)
