"""A segment's name, and the tag and the seal that mark its file as ours."""

import json
import os
import re
import stat
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path

from pydantic import TypeAdapter

from macroblock.containers.output import sync_folder
from macroblock.recorder.events import Event

VERSION = 2
"""Version 2 adds to a seal its events' labels, and the events of lost footage and the storage."""
TAG = "MACROBLOCK_SEGMENT"
_NAME = re.compile(r"[0-9]{8}T[0-9]{6}\.[0-9]{3}Z\.mkv")
_HEAD_BYTES = 1 << 16
_SEGMENT = bytes.fromhex("1853806701")  # Matroska's outermost element; its size takes seven bytes
_UNFINISHED = _SEGMENT + 7 * b"\xff"
_VOID = b"\xec\x01"  # an element that players skip, with a size in seven bytes (RFC 8794, 11.3.2)
_SEAL_END = b"macroblock seal"
_MAX_SEAL_BYTES = 16 << 20


@dataclass(frozen=True)
class Segment:
    camera: str
    path: Path
    start: float
    """This UTC time, to the millisecond, is time 0 in the file."""
    end: float
    size: int
    codec: str
    width: int
    height: int
    audio: str | None
    is_open: bool = False


@dataclass(frozen=True)
class _Seal:
    tag: str
    start: float
    end: float
    codec: str
    width: int
    height: int
    audio: str | None
    events: list[Event]


_SEAL = TypeAdapter(_Seal)


def path_for(folder: Path, camera: str, start: float) -> Path:
    seconds, milliseconds = divmod(round(1000 * start), 1000)
    stamp = datetime.fromtimestamp(seconds, UTC)
    return folder / camera / f"{stamp:%Y%m%dT%H%M%S}.{milliseconds:03}Z.mkv"


def start_named(name: str) -> float | None:
    try:
        if _NAME.fullmatch(name):
            return round(datetime.fromisoformat(name.removesuffix(".mkv")).timestamp(), 3)
    except ValueError:
        pass
    return None


def tag_for(path: Path, version: int = VERSION) -> str:
    """The tag names the file's own path, so a copy that someone keeps elsewhere is not ours."""
    return f"{version} {path.parent.name}/{path.name}"


def is_tagged(path: Path) -> bool:
    head = _head(path)
    return any(tag.encode() in head for tag in _readable_tags(path))


def is_unfinished(path: Path) -> bool:
    return _UNFINISHED in _head(path)[:128]


def append_seal(path: Path, segment: Segment, events: list[Event]) -> int:
    """Appends what the index needs to rebuild the segment's row. Returns the file's new size."""
    facts = segment.start, segment.end, segment.codec, segment.width, segment.height, segment.audio
    fields = asdict(_Seal(tag_for(segment.path), *facts, events))
    for event in fields["events"]:
        del event["paths"], event["reviewed"], event["revision"]  # Only the index has these.
    text = json.dumps(fields).encode()
    body = text + len(text).to_bytes(4) + _SEAL_END
    seal = _VOID + len(body).to_bytes(7) + body
    size = segment.size + len(seal)
    with path.open("r+b") as file:
        # Players complain of anything outside the Segment element, so that is stretched first.
        if (element := file.read(128).find(_SEGMENT)) >= 0:
            inside = file.seek(element + len(_SEGMENT)) + 7
            file.write((size - inside).to_bytes(7))
        file.seek(segment.size)
        file.write(seal)
    sync(path)
    return size


def read_seal(path: Path) -> tuple[Segment, list[Event]] | None:
    if not _is_regular(path):
        return None
    try:
        with path.open("rb") as file:
            size = file.seek(-4 - len(_SEAL_END), os.SEEK_END) + 4 + len(_SEAL_END)
            length, mark = int.from_bytes(file.read(4)), file.read()
            if mark != _SEAL_END or length > _MAX_SEAL_BYTES:
                return None
            file.seek(-length - 4 - len(mark), os.SEEK_END)
            seal = _SEAL.validate_json(file.read(length))
    except (OSError, ValueError):
        return None
    if seal.tag not in _readable_tags(path) or seal.start != start_named(path.name):
        return None
    facts = seal.start, seal.end, size, seal.codec, seal.width, seal.height, seal.audio
    return Segment(path.parent.name, path, *facts), seal.events


def sync(path: Path) -> None:
    """Flushes a file to the disk, and then its folder."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
    sync_folder(path.parent)


def _readable_tags(path: Path) -> list[str]:
    return [tag_for(path, version) for version in range(1, VERSION + 1)]


def _is_regular(path: Path) -> bool:
    try:
        return stat.S_ISREG(path.lstat().st_mode)
    except OSError:
        return False


def _head(path: Path) -> bytes:
    try:
        if _is_regular(path):
            with path.open("rb") as file:
                return file.read(_HEAD_BYTES)
    except OSError:
        pass
    return b""
