"""Finds a test vector's stream: in a folder, beside its suite file, or in a cache of downloads."""

import hashlib
import http.client
import os
import time
import urllib.error
import urllib.request
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import quote, unquote, urlsplit

from macroblock.conformance.suites.archives import copy_limited, unpacked
from macroblock.conformance.suites.suite_file import Vector, leaves_folder
from macroblock.containers.output import whole_file
from macroblock.errors import FileError, MalformedError, UnsupportedError

SILENT_SECONDS = 60.0
RETRY_PAUSES = (1.0, 4.0)


@dataclass(frozen=True)
class Library:
    """Where the streams of one suite are."""

    suite_name: str
    suite_folder: Path
    local: Path | None = None
    """A folder that has them all, so that nothing is downloaded."""
    cache: Path | None = None

    def stream(self, vector: Vector, scratch: Path) -> Path:
        """Its file, which is in `scratch` if it had to be unpacked."""
        if self.local:
            source = self._in_local(self.local, vector)
        elif "://" in vector.source:
            source = _downloaded(vector, self.cache or default_cache())
        else:
            source = _checked(self.suite_folder / vector.source, vector)
        return unpacked(source, vector.input_file, scratch)

    def _in_local(self, local: Path, vector: Vector) -> Path:
        """Laid out as by `fluster download`, from any level of it, or all in one folder."""
        levels = [(self.suite_name, vector.name), (vector.name,), (self.suite_name,), ()]
        for level in levels:
            if any(map(leaves_folder, level)):
                continue
            folder = local.joinpath(*level)
            if (source := folder / _file_name(vector)).is_file():
                return _checked(source, vector)
            if (stream := folder / vector.input_file).is_file():
                return stream  # unpacked already; the checksum is the archive's
        wanted = " or ".join(dict.fromkeys((vector.input_file, _file_name(vector))))
        raise FileError(f"{local} has no {wanted}")


def default_cache() -> Path:
    if chosen := os.environ.get("MACROBLOCK_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "macroblock")


def md5_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()


def _file_name(vector: Vector) -> str:
    path = unquote(urlsplit(vector.source).path) if "://" in vector.source else vector.source
    name = PurePosixPath(path.replace("\\", "/")).name
    return "source" if leaves_folder(name) or "\0" in name else name


def _checked(path: Path, vector: Vector) -> Path:
    if not path.is_file():
        raise FileError(f"{path}: there is no such file")
    if vector.checksum and (digest := md5_of(path)) != vector.checksum:
        raise MalformedError(f"{path} has the MD5 {digest}, not {vector.checksum}")
    return path


def _downloaded(vector: Vector, cache: Path) -> Path:
    url = vector.source
    if not url.lower().startswith(("http://", "https://")):
        raise UnsupportedError(f"{url} cannot be downloaded; only http and https can")
    key = vector.checksum or hashlib.sha256(url.encode()).hexdigest()
    path = cache / "vectors" / key / _file_name(vector)
    if path.is_file() and vector.checksum in (None, md5_of(path)):
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    for pause in (*RETRY_PAUSES, None):
        try:
            _download(url, path, vector.checksum)
            break
        except _TransferError as error:
            if pause is None or error.lasting:
                raise FileError(f"{url} cannot be downloaded: {error}") from None
            time.sleep(pause)
    return path


class _TransferError(Exception):
    def __init__(self, reason: object, *, lasting: bool = False) -> None:
        super().__init__(reason)
        self.lasting = lasting


def _download(url: str, path: Path, checksum: str | None) -> None:
    """The file takes its name only once it is whole and right, so that workers may race."""
    address = quote(url, safe="%/:=&?~#+!$,;'@()*[]")
    with whole_file(path, overwrite=True) as file:
        try:
            with _opener().open(address, timeout=SILENT_SECONDS) as response:
                copy_limited(response, file, url)
                if response.length:
                    raise _TransferError(f"it was cut short by {response.length:,} bytes")
        except urllib.error.HTTPError as error:
            error.close()
            lasting = error.code < 500 and error.code != 429
            raise _TransferError(f"HTTP {error.code} {error.reason}", lasting=lasting) from None
        except (OSError, http.client.HTTPException) as error:
            raise _TransferError(getattr(error, "reason", error)) from None
        file.flush()
        if checksum and (digest := md5_of(Path(file.name))) != checksum:
            raise _TransferError(f"its MD5 is {digest}, not {checksum}", lasting=True)


def _opener() -> urllib.request.OpenerDirector:
    """One that knows only HTTP, so that no redirect can lead to another protocol."""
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
