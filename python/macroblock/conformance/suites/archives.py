"""Takes one stream out of an archive. No name in the archive decides where anything is written."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeVar

from macroblock.errors import Error, LimitError, MalformedError

Member = TypeVar("Member")

MAX_BYTES = 8 * 2**30
MAX_MEMBERS = 200_000

_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_DAMAGE = (
    OSError, EOFError, RuntimeError, ValueError,
    zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError,
)  # fmt: skip


def unpacked(source: Path, member: str, scratch: Path) -> Path:
    """The source itself if it is no archive; else its `member`, as a file in `scratch`."""
    # Some decoders go by the suffix.
    target = scratch / PurePosixPath(member).name
    try:
        return _unpacked(source, member, target)
    except _DAMAGE as error:
        if isinstance(error, Error) or getattr(error, "errno", None):
            raise
        raise MalformedError(f"{source.name} cannot be unpacked: {error}") from None


def copy_limited(source: IO[bytes], target: IO[bytes], what: str) -> None:
    left = MAX_BYTES
    while data := source.read(2**20):
        left -= len(data)
        if left < 0:
            raise LimitError(f"{what} is larger than the limit of {MAX_BYTES:,} bytes")
        target.write(data)


def _unpacked(source: Path, member: str, target: Path) -> Path:
    head = _head(source)
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        with zipfile.ZipFile(source) as archive:
            files = ((info.filename, info) for info in archive.infolist() if not info.is_dir())
            with archive.open(_chosen(files, member)) as file:
                return _saved(file, target)
    for magic, open_compressed in _COMPRESSIONS.items():
        if head.startswith(magic):
            with open_compressed(source) as file:
                source = _saved(file, target)
    if _head(source)[257:262] != b"ustar":
        return source
    if source == target:
        source = target.rename(target.with_name(f"{target.name}.tar"))
    with tarfile.open(source, "r:") as tar:
        chosen = _chosen(((info.name, info if info.isreg() else None) for info in tar), member)
        content = chosen and tar.extractfile(chosen)
        if not content:
            raise MalformedError(f"{member} is a link or a folder in its archive")
        return _saved(content, target)


def _chosen(members: Iterable[tuple[str, Member]], wanted: str) -> Member:
    """By its path; or else, as suite files often have it, the only one of that name."""
    listed = [(PurePosixPath(n.replace("\\", "/")), m) for n, m in islice(members, MAX_MEMBERS + 1)]
    if len(listed) > MAX_MEMBERS:
        raise LimitError(f"the archive has more than {MAX_MEMBERS:,} members")
    path = PurePosixPath(wanted)
    matches = [member for name, member in listed if name == path] or [
        member for name, member in listed if name.name.lower() == path.name.lower()
    ]
    if len(matches) != 1:
        raise MalformedError(f"the archive has {len(matches) or 'no'} files named {wanted}")
    return matches[0]


def _saved(content: IO[bytes], target: Path) -> Path:
    with target.open("xb") as file:
        copy_limited(content, file, f"unpacked, {target.name}")
    return target


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)
