"""Files that are written whole or not at all."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TypeAlias

from macroblock.containers.source import file_error
from macroblock.errors import Error, FileError

Destination: TypeAlias = str | os.PathLike[str] | IO[bytes]


def suffix_of(destination: Destination) -> str:
    """In lower case, with its dot; empty for an open file."""
    return Path(destination).suffix.lower() if isinstance(destination, str | os.PathLike) else ""


@contextmanager
def whole_file(destination: Destination, *, overwrite: bool = False) -> Iterator[IO[bytes]]:
    """A file that takes its name only if the block ends well.

    An open file, a pipe or a device cannot be replaced, and is written as the bytes come.
    """
    if not isinstance(destination, str | os.PathLike):
        with _blamed(getattr(destination, "name", "the output")):
            yield destination
            destination.flush()
        return
    path = Path(destination)
    with _blamed(path):
        if path.exists() and not path.is_file():
            with path.open("wb") as file:
                yield file
            return
        check_free(path, overwrite)
        target = Path(os.path.realpath(path))
        partial = target.with_name(f".macroblock-{secrets.token_hex(8)}.part")
        try:
            with partial.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            check_free(path, overwrite)
            if target.exists():
                shutil.copymode(target, partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def whole_files(folder: Path, *, overwrite: bool = False) -> Iterator[Path]:
    """A scratch folder whose files all move into `folder`, if the block ends well."""
    with _blamed(folder):
        nearest = next(place for place in (folder, *folder.parents) if place.exists())
        with tempfile.TemporaryDirectory(".part", ".macroblock-", nearest) as scratch:
            yield Path(scratch)
            files = sorted(Path(scratch).iterdir())
            for file in files:
                check_free(folder / file.name, overwrite)
            folder.mkdir(parents=True, exist_ok=True)
            for file in files:
                file.replace(folder / file.name)


def write_private(path: Path, data: bytes) -> None:
    """Replaces a file atomically. `mkstemp` makes it private to its owner from the start."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        handle, partial = tempfile.mkstemp(".part", f".{path.stem}-", path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(handle)
            Path(partial).replace(path)
        finally:
            Path(partial).unlink(missing_ok=True)
        sync_folder(path.parent)  # or a power cut could bring the old contents back
    except OSError as error:
        raise file_error(path, error) from error


def check_free(path: Path, overwrite: bool) -> None:
    if not overwrite and path.exists():
        raise FileError(f"{path} exists already; --overwrite (overwrite=True) replaces it")


@contextmanager
def _blamed(name: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if isinstance(error, Error):
            raise
        raise file_error(name, error) from error


def sync_folder(folder: Path) -> None:
    """Puts the names in it on the disk. Windows has no such call."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
