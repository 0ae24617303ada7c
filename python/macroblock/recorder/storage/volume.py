"""Recognises the storage folder by a mark, so that an unmounted disk is never taken for it."""

import errno
import json
import os
import re
import secrets
import shutil
import sqlite3
from contextlib import suppress
from pathlib import Path

from macroblock.containers.output import sync_folder, whole_file
from macroblock.errors import FileError
from macroblock.recorder.log import log

MARK = "storage-id"
_NO_SPACE_ERRORS = (errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC))
_NEARLY_FULL_BYTES = 1 << 20


class StorageUnavailableError(FileError):
    """The storage is unmounted, broken or not answering. It may come back."""


class Volume:
    """The storage folder.

    A folder without a mark is either new or an empty mount point. To tell them apart at a start,
    a note beside `config_file` says where the storage was last mounted.
    """

    def __init__(self, folder: Path, config_file: Path | None = None) -> None:
        self.folder = folder.absolute()
        self._note = config_file and config_file.absolute().with_name(f".{config_file.name}.mount")
        self._mark: bytes | None = None

    def check(self) -> None:
        """Raises StorageUnavailableError unless the folder is the storage, or may become it."""
        mark = self._read_mark()
        if self._mark is not None and mark != self._mark:
            raise StorageUnavailableError(
                f"the storage at {self.folder} is missing: it is unmounted, or its {MARK} is gone"
            )
        if mark is None and (mount := self._noted_mount()) not in (None, mount_point(self.folder)):
            raise StorageUnavailableError(
                f"the storage at {self.folder} is missing: {mount} is not mounted "
                f"(to record there anyway, delete {self._note})"
            )

    def claim(self) -> None:
        """Marks the folder if it has no mark, and from then on accepts no other."""
        if self._read_mark() is None:
            with whole_file(self.folder / MARK) as file:
                file.write(secrets.token_hex(16).encode() + b"\n")
            sync_folder(self.folder)
        self._mark = self._read_mark()
        self._write_note()

    def disk_size(self) -> int:
        existing = next(path for path in (self.folder, *self.folder.parents) if path.exists())
        return shutil.disk_usage(existing).total

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.folder).free

    def is_out_of_space(self, error: BaseException | None) -> bool:
        """Says whether an error, or the one that caused it, comes from a full disk."""
        if isinstance(error, OSError):
            return error.errno in _NO_SPACE_ERRORS or self.is_out_of_space(error.__cause__)
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN):  # these hide their errno
            with suppress(OSError):
                return self.free_bytes() < _NEARLY_FULL_BYTES
        return code == sqlite3.SQLITE_FULL

    def describe(self, error: OSError | sqlite3.Error) -> str:
        if self.is_out_of_space(error):
            return f"the disk of {self.folder} is full"
        if isinstance(error, FileError):
            return str(error)
        reason = getattr(error, "strerror", None) or error
        return f"the storage at {self.folder} cannot be written: {reason}"

    def _read_mark(self) -> bytes | None:
        try:
            return (self.folder / MARK).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            problem = f"the storage at {self.folder} cannot be read: {error.strerror}"
            raise StorageUnavailableError(problem) from None

    def _noted_mount(self) -> Path | None:
        with suppress(OSError, ValueError, KeyError, TypeError):
            if self._note:
                return Path(json.loads(self._note.read_bytes())[str(self.folder)])
        return None

    def _write_note(self) -> None:
        mount = mount_point(self.folder)
        if not self._note or mount == self._noted_mount():
            return
        try:
            if mount == mount_point(self._note):  # the two can only go missing together
                self._note.unlink(missing_ok=True)
                return
            with whole_file(self._note, overwrite=True) as file:
                file.write(json.dumps({str(self.folder): str(mount)}).encode())
        except OSError as error:
            log.warning("a start with %s unmounted will not be noticed: %s", mount, error)


def mount_point(path: Path) -> Path:
    """Returns the mount point of the file system that holds a path, which need not exist."""
    path = Path(os.path.realpath(path))
    listed = _linux_mount_points()  # `ismount` misses a bind mount within one file system
    places = (place for place in (path, *path.parents) if place in listed or os.path.ismount(place))
    return next(places, Path(path.anchor))


def _linux_mount_points() -> set[Path]:
    try:
        lines = Path("/proc/self/mounts").read_bytes().splitlines()
    except OSError:
        return set()

    def unescaped(field: bytes) -> bytes:
        """Undoes the octal escapes of spaces and backslashes."""
        return re.sub(rb"\\([0-7]{3})", lambda match: bytes([int(match[1], 8)]), field)

    return {Path(os.fsdecode(unescaped(line.split()[1]))) for line in lines}
