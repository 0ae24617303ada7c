"""Finds a test vector's stream: in a folder, beside its suite file, or in a cache of downloads.

A stream may be in an archive. No name in the archive decides where anything is written.
"""

import bz2
import gzip
import hashlib
import http.client
import lzma
import os
import tarfile
import time
import urllib.error
import urllib.request
import zipfile
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeVar
from urllib.parse import quote, unquote, urlsplit

from macroblock.conformance.suites.suite_file import Vector, leaves_folder
from macroblock.containers.output import whole_file
from macroblock.errors import Error, FileError, LimitError, MalformedError, UnsupportedError

Member = TypeVar("Member")

MAX_BYTES = 8 * 2**30
MAX_MEMBERS = 200_000
RETRY_PAUSES = (1.0, 4.0)
_SOCKET_TIMEOUT = 60.0
_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_STREAM_SUFFIXES = (".264", ".h264", ".26l", ".avc", ".jsv", ".jvt", ".m1v", ".m2v", ".bits")
_ARCHIVE_ERRORS = (
    OSError, EOFError, RuntimeError, ValueError,
    zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError,
)  # fmt: skip


class MissingVectorError(FileError):
    """A vector's file is not where it should be."""


@dataclass(frozen=True)
class Library:
    """Where the streams of one suite are."""

    suite_name: str
    suite_folder: Path
    local: Path | None = None
    """A folder that has them all, so that nothing is downloaded."""
    cache: Path | None = None

    def stream(self, vector: Vector, scratch: Path) -> Path:
        """Returns the vector's stream, which is in `scratch` if it had to be unpacked."""
        if self.local:
            source = self._find_local(self.local, vector)
        elif "://" in vector.source:
            source = _cached_download(vector, self.cache or _default_cache())
        else:
            source = _check_md5(self.suite_folder / vector.source, vector)
        return unpack(source, vector.input_file, scratch)

    def _find_local(self, local: Path, vector: Vector) -> Path:
        """Looks where `fluster download` puts a vector, and then in all the subfolders."""
        levels = [(self.suite_name, vector.name), (vector.name,), (self.suite_name,), ()]
        for level in levels:
            if any(map(leaves_folder, level)):
                continue
            folder = local.joinpath(*level)
            if (source := folder / _file_name(vector)).is_file():
                return _check_md5(source, vector)
            if (stream := folder / vector.input_file).is_file():
                return stream  # It is already unpacked, and the checksum is the archive's.
        return self._search(local, vector)

    def _search(self, local: Path, vector: Vector) -> Path:
        files = [Path(folder, name) for folder, _, names in os.walk(local) for name in names]
        # Collections of unpacked streams often name each after its vector.
        renamed = [vector.name + suffix for suffix in _STREAM_SUFFIXES]
        source_name = _file_name(vector)
        for name in (source_name, PurePosixPath(vector.input_file).name, *renamed):
            matches = sorted(file for file in files if file.name.lower() == name.lower())
            # Several vectors may have a stream of the same name, each in a folder of its own.
            matches = [file for file in matches if vector.name in file.parent.parts] or matches
            if name == source_name and vector.checksum and matches:
                right = (file for file in matches if _md5_of(file) == vector.checksum)
                return next(right, None) or _check_md5(matches[0], vector)
            if len(matches) > 1 and len(set(map(_md5_of, matches))) > 1:
                raise FileError(f"{local} has {len(matches)} different files named {name}")
            if matches:
                return matches[0]
        wanted = " or ".join(dict.fromkeys((vector.input_file, source_name)))
        raise MissingVectorError(f"{local} has no {wanted}")


def _default_cache() -> Path:
    if chosen := os.environ.get("MACROBLOCK_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "macroblock")


def _md5_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()


def _file_name(vector: Vector) -> str:
    path = unquote(urlsplit(vector.source).path) if "://" in vector.source else vector.source
    name = PurePosixPath(path.replace("\\", "/")).name
    return "source" if leaves_folder(name) or "\0" in name else name


def _check_md5(path: Path, vector: Vector) -> Path:
    if not path.is_file():
        raise MissingVectorError(f"{path}: there is no such file")
    if vector.checksum and (digest := _md5_of(path)) != vector.checksum:
        raise MalformedError(f"{path} has the MD5 {digest}, not {vector.checksum}")
    return path


def _cached_download(vector: Vector, cache: Path) -> Path:
    url = vector.source
    if not url.lower().startswith(("http://", "https://")):
        raise UnsupportedError(f"{url} cannot be downloaded; only http and https can")
    key = vector.checksum or hashlib.sha256(url.encode()).hexdigest()
    path = cache / "vectors" / key / _file_name(vector)
    if path.is_file() and vector.checksum in (None, _md5_of(path)):
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    for pause in (*RETRY_PAUSES, None):
        try:
            _download(url, path, vector.checksum)
            break
        except _TransferError as error:
            if pause is None or error.permanent:
                raise FileError(f"{url} cannot be downloaded: {error}") from None
            time.sleep(pause)
    return path


class _TransferError(Exception):
    def __init__(self, reason: object, *, permanent: bool = False) -> None:
        super().__init__(reason)
        self.permanent = permanent


def _download(url: str, path: Path, checksum: str | None) -> None:
    """Downloads a file. It takes its name only once it is verified, so workers may race."""
    address = quote(url, safe="%/:=&?~#+!$,;'@()*[]")
    with whole_file(path, overwrite=True) as file:
        try:
            with _opener().open(address, timeout=_SOCKET_TIMEOUT) as response:
                _copy_limited(response, file, url)
                if response.length:
                    raise _TransferError(f"it was cut short by {response.length:,} bytes")
        except urllib.error.HTTPError as error:
            error.close()
            permanent = error.code < 500 and error.code != 429
            raise _TransferError(f"HTTP {error.code} {error.reason}", permanent=permanent) from None
        except (OSError, http.client.HTTPException) as error:
            raise _TransferError(getattr(error, "reason", error)) from None
        file.flush()
        if checksum and (digest := _md5_of(Path(file.name))) != checksum:
            raise _TransferError(f"its MD5 is {digest}, not {checksum}", permanent=True)


def _opener() -> urllib.request.OpenerDirector:
    """Makes an opener that knows only HTTP, so that no redirect leads to another protocol."""
    opener = urllib.request.OpenerDirector()
    opener.addheaders = [("User-Agent", "macroblock")]
    for handler in (
        urllib.request.ProxyHandler(),
        urllib.request.HTTPHandler(),
        urllib.request.HTTPSHandler(),
        urllib.request.HTTPRedirectHandler(),
        urllib.request.HTTPDefaultErrorHandler(),
        urllib.request.HTTPErrorProcessor(),
        urllib.request.UnknownHandler(),
    ):
        opener.add_handler(handler)
    return opener


def unpack(source: Path, member: str, scratch: Path) -> Path:
    """Extracts `member` into `scratch` and returns it. A source that is no archive is returned."""
    # Some decoders go by the suffix.
    target = scratch / PurePosixPath(member).name
    try:
        return _extract(source, member, target)
    except _ARCHIVE_ERRORS as error:
        if isinstance(error, Error) or getattr(error, "errno", None):
            raise
        raise MalformedError(f"{source.name} cannot be unpacked: {error}") from None


def _copy_limited(source: IO[bytes], target: IO[bytes], what: str) -> None:
    remaining = MAX_BYTES
    while data := source.read(2**20):
        remaining -= len(data)
        if remaining < 0:
            raise LimitError(f"{what} is larger than the limit of {MAX_BYTES:,} bytes")
        target.write(data)


def _extract(source: Path, member: str, target: Path) -> Path:
    head = _head(source)
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        with zipfile.ZipFile(source) as archive:
            files = ((info.filename, info) for info in archive.infolist() if not info.is_dir())
            with archive.open(_find_member(files, member)) as file:
                return _save(file, target)
    for magic, open_compressed in _COMPRESSIONS.items():
        if head.startswith(magic):
            with open_compressed(source) as file:
                source = _save(file, target)
    if _head(source)[257:262] != b"ustar":
        return source
    if source == target:
        source = target.rename(target.with_name(f"{target.name}.tar"))
    with tarfile.open(source, "r:") as tar:
        chosen = _find_member(((info.name, info if info.isreg() else None) for info in tar), member)
        content = chosen and tar.extractfile(chosen)
        if not content:
            raise MalformedError(f"{member} is a link or a folder in its archive")
        return _save(content, target)


def _find_member(members: Iterable[tuple[str, Member]], wanted: str) -> Member:
    """Finds a member by its path, or else by its name alone, as suite files often give it."""
    limited = islice(members, MAX_MEMBERS + 1)
    listed = [(PurePosixPath(name.replace("\\", "/")), member) for name, member in limited]
    if len(listed) > MAX_MEMBERS:
        raise LimitError(f"the archive has more than {MAX_MEMBERS:,} members")
    path = PurePosixPath(wanted)
    matches = [member for name, member in listed if name == path]
    if not matches:
        matches = [member for name, member in listed if name.name.lower() == path.name.lower()]
    if len(matches) != 1:
        raise MalformedError(f"the archive has {len(matches) or 'no'} files named {wanted}")
    return matches[0]


def _save(content: IO[bytes], target: Path) -> Path:
    with target.open("xb") as file:
        _copy_limited(content, file, f"unpacked, {target.name}")
    return target


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)
