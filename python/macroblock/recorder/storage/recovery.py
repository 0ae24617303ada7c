"""Brings the index into line with the files, at each start."""

import os
from collections.abc import Iterator
from pathlib import Path

from macroblock.recorder.events import Event
from macroblock.recorder.log import log
from macroblock.recorder.storage.index import Index
from macroblock.recorder.storage.repair import repair
from macroblock.recorder.storage.segment import (
    Segment,
    is_tagged,
    is_unfinished,
    read_seal,
    start_named,
)
from macroblock.video.reader import counted


def reconcile(folder: Path, index: Index) -> None:
    for camera in {*index.bytes_by_camera(), *_folders(folder)}:
        known = index.starts(camera)
        names = dict(_candidates(folder / camera))
        found: list[Segment] = []
        events: list[Event] = []
        gone = [start for start in known if start not in names]
        for start, name in sorted(names.items()):
            if known.get(start, True):
                path = folder / camera / name
                if sealed := read_seal(path):
                    found.append(sealed[0])
                    events += sealed[1]
                elif segment := salvage(path, start, index, is_claimed=start in known):
                    found.append(segment)
                else:
                    gone.append(start)
        index.put_segments(found)
        index.put_events(event for event in events if event.end != event.start or not known)
        index.forget_segments(camera, gone)
        if found:
            log.info("%s: recovered %s", camera, counted(len(found), "segment"))
    index.end_open_events()


def salvage(path: Path, start: float, index: Index, *, is_claimed: bool) -> Segment | None:
    """What can be kept of a file without a seal. `is_claimed` says that the index has it open."""
    try:
        if is_tagged(path) and (is_claimed or is_unfinished(path)):
            if segment := repair(path, start, index.events_in):
                return segment
            path.unlink()
        elif is_claimed and not path.is_symlink() and path.is_file() and not path.stat().st_size:
            path.unlink()
    except OSError as error:
        log.warning("%s cannot be recovered: %s", path, error.strerror)
    return None


def oldest_sealed(folder: Path) -> Path | None:
    """For when the disk is too full to open the index."""
    files = sorted(
        (start, folder / camera / name)
        for camera in _folders(folder)
        for start, name in _candidates(folder / camera)
    )
    return next((path for _, path in files if read_seal(path)), None)


def _folders(folder: Path) -> list[str]:
    with os.scandir(folder) as entries:
        return [entry.name for entry in entries if entry.is_dir() and entry.name.isprintable()]


def _candidates(folder: Path) -> Iterator[tuple[float, str]]:
    try:
        with os.scandir(folder) as entries:
            names = [entry.name for entry in entries]
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return
    for name in names:
        if (start := start_named(name)) is not None:
            yield start, name
