"""Opens a storage folder: locks it, repairs unfinished segments and updates the index."""

import os
import sqlite3
import time
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import av
from av.container import InputContainer

from macroblock.containers.demuxer import AvPacket
from macroblock.errors import FileError
from macroblock.recorder.events import Event
from macroblock.recorder.log import log
from macroblock.recorder.media import KEPT_CODECS
from macroblock.recorder.storage.index import NAME, DamagedIndexError, Index, Margins
from macroblock.recorder.storage.monitor import Monitor
from macroblock.recorder.storage.segment import (
    TAG,
    Segment,
    append_seal,
    is_tagged,
    is_unfinished,
    path_for,
    read_seal,
    start_named,
    sync,
    tag_for,
)
from macroblock.video.reader import counted


def lock_folder(folder: Path) -> sqlite3.Connection:
    """Takes the folder until the result is closed. SQLite's locking works on every system."""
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


def open_index(folder: Path, margins: Margins) -> Index:
    """Opens the index. A damaged one is set aside, for `reconcile` to rebuild."""
    try:
        return Index(folder, margins)
    except DamagedIndexError as error:
        kept = f"{NAME}.damaged-{time.time_ns()}"
        for suffix in ("", "-wal", "-shm"):
            if (file := folder / f"{NAME}{suffix}").exists():
                file.rename(folder / f"{kept}{suffix}")
        log.warning("%s; it is kept as %s, and rebuilt from the segments", error, kept)
    return Index(folder, margins)


def reconcile(folder: Path, index: Index, monitor: Monitor, deleted: Container[Path]) -> None:
    """Brings the index into line with the files. We deleted those in `deleted` ourselves."""
    for camera in {*index.bytes_by_camera(), *_folders(folder)}:
        known = index.entries(camera)
        names = dict(_segment_names(folder / camera))
        recovered: list[Segment] = []
        events: list[Event] = []
        losses: list[tuple[float, float, str]] = []
        missing = [start for start in known if start not in names]
        for start in missing:
            end, is_open = known[start]
            if not is_open and path_for(folder, camera, start) not in deleted:
                losses.append((start, end - start, "segments have disappeared from the disk"))
        for start, name in sorted(names.items()):
            if start in known and not known[start][1]:
                continue
            path = folder / camera / name
            if sealed := read_seal(path):
                recovered.append(sealed[0])
                events += sealed[1]
            elif segment := salvage(path, start, index, is_claimed=start in known):
                recovered.append(segment)
                losses.append((segment.end, 0, "the recording was cut off here"))
            else:
                missing.append(start)
        index.put_segments(recovered)
        index.put_events([event for event in events if event.end != event.start or not known])
        index.forget_segments(camera, missing)
        for start, seconds, reason in sorted(losses):
            monitor.lose(camera, start, seconds, 0, reason)
        if recovered:
            log.info("%s: recovered %s", camera, counted(len(recovered), "segment"))
    index.end_open_events()


def salvage(path: Path, start: float, index: Index, *, is_claimed: bool) -> Segment | None:
    """Repairs a file without a seal. `is_claimed` says that the index lists it as open."""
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


def sealed_segments(folder: Path) -> tuple[int, Iterator[Segment]]:
    """Returns the footage's size and its segments, oldest first, without using the index."""
    files = sorted(
        (start, folder / camera / name)
        for camera in _folders(folder)
        for start, name in _segment_names(folder / camera)
    )
    seals = (read_seal(path) for _, path in files)
    return sum(path.lstat().st_size for _, path in files), (seal[0] for seal in seals if seal)


def _folders(folder: Path) -> list[str]:
    with os.scandir(folder) as entries:
        return [entry.name for entry in entries if entry.is_dir() and entry.name.isprintable()]


def _segment_names(folder: Path) -> Iterator[tuple[float, str]]:
    try:
        with os.scandir(folder) as entries:
            names = [entry.name for entry in entries]
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return
    for name in names:
        if (start := start_named(name)) is not None:
            yield start, name


def repair(path: Path, start: float, events_in: Callable[[Segment], list[Event]]) -> Segment | None:
    """Gives an unfinished segment a duration, a seek table and a seal.

    Returns None if it holds no picture. Without space for a copy it stays as it is, and plays.
    """
    if (segment := _read(path, start, lambda _: None)) is None:
        return None
    copy = path.with_name(f".{path.name}.mending")
    try:
        _copy(segment, copy)
        append_seal(copy, replace(segment, size=copy.stat().st_size), events_in(segment))
        copy.replace(path)
        sync(path)
    except (OSError, av.FFmpegError):
        with suppress(OSError):
            copy.unlink()
    return replace(segment, size=path.stat().st_size)


def _open(path: Path) -> InputContainer:
    return av.open(f"file:{path}", "r", "matroska", metadata_errors="replace")


def _copy(segment: Segment, copy: Path) -> None:
    options = {"avoid_negative_ts": "disabled", "max_interleave_delta": "1"}
    with av.open(f"file:{copy}", "w", "matroska", container_options=options) as output:
        output.metadata[TAG] = tag_for(segment.path)
        with _open(segment.path) as source:
            streams = [output.add_stream_from_template(s, opaque=True) for s in source.streams]
        order = -(10**9)

        def write(packet: AvPacket) -> None:
            nonlocal order
            order += 1  # Matroska stores no decoding times
            packet.stream, packet.dts = streams[packet.stream_index], order
            output.mux_one(packet)

        _read(segment.path, segment.start, write)


def _read(path: Path, start: float, on_packet: Callable[[AvPacket], None]) -> Segment | None:
    """Passes on every whole packet, and returns the segment that they make up."""
    try:
        source = _open(path)
    except av.FFmpegError as error:
        if isinstance(error, OSError) and path.stat().st_size > 1 << 16:
            raise  # the disk's fault, perhaps, and too much to give up
        return None
    with source:
        if not source.streams.video:
            return None
        video, end = source.streams.video[0], None
        packets = source.demux()
        while True:
            try:
                packet = next(packets)
            except (StopIteration, av.FFmpegError):
                break
            if packet.size and packet.pts is not None:
                if packet.stream_index == video.index:
                    end = max(end or 0, packet.pts + (packet.duration or 1))
                on_packet(packet)
        context = video.codec_context
        codec = context and KEPT_CODECS.get(context.codec.canonical_name)
        if end is None or not codec:
            return None
        audio = next((s.codec_context.codec.canonical_name for s in source.streams.audio), None)
        end_time = round(start + end / 1000, 3)
        return Segment(
            path.parent.name, path, start, end_time, 0, codec, context.width, context.height, audio
        )
