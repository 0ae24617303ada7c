"""Takes a storage folder for one recorder, and opens its index."""

import errno
import shutil
import sqlite3
import time
from pathlib import Path

from macroblock.errors import FileError
from macroblock.recorder.log import log
from macroblock.recorder.storage.index import NAME, DamagedIndexError, Index
from macroblock.recorder.storage.recovery import oldest_sealed, reconcile

_NO_ROOM = (errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC))
_TIGHT_BYTES = 1 << 20


def lock(folder: Path) -> sqlite3.Connection:
    """Closing it lets go. SQLite's lock works on every system, and ends with its process."""
    holder = sqlite3.connect(folder / "recorder.lock", timeout=0, check_same_thread=False)
    try:
        holder.execute("PRAGMA journal_mode = OFF")
        holder.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        holder.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise FileError(f"{folder} is in use by another recorder") from None
        raise
    return holder


def reconciled_index(folder: Path) -> Index:
    while True:
        index = None
        try:
            index = Index(folder)
            reconcile(folder, index)
            return index
        except DamagedIndexError as error:
            kept = f"{NAME}.damaged-{time.time_ns()}"
            for suffix in ("", "-wal", "-shm"):
                if (file := folder / f"{NAME}{suffix}").exists():
                    file.rename(folder / f"{kept}{suffix}")
            log.warning("%s; it is kept as %s, and rebuilt from the segments", error, kept)
        except (OSError, sqlite3.Error) as error:
            if index:
                index.close()
            if not is_for_want_of_room(error, folder) or not (oldest := oldest_sealed(folder)):
                raise
            oldest.unlink()


def is_for_want_of_room(error: OSError | sqlite3.Error, folder: Path) -> bool:
    if isinstance(error, OSError):
        return error.errno in _NO_ROOM
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    is_vague = code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
    return code == sqlite3.SQLITE_FULL or (
        is_vague and shutil.disk_usage(folder).free < _TIGHT_BYTES
    )
