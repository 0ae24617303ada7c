"""Finishes a segment whose writer could not: it gets a duration, a seek table and a seal."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import av
from av.container import InputContainer

from macroblock.containers.demuxer import AvPacket
from macroblock.recorder.events import Event
from macroblock.recorder.media import KEPT_CODECS
from macroblock.recorder.storage.segment import TAG, Segment, append_seal, sync, tag_for


def repair(path: Path, start: float, events_in: Callable[[Segment], list[Event]]) -> Segment | None:
    """None if it holds no picture. Without room for a copy it stays as it is, which also plays."""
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


def _read(path: Path, start: float, take: Callable[[AvPacket], None]) -> Segment | None:
    """Goes through the packets, as far as they are whole."""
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
                take(packet)
        context = video.codec_context
        codec = context and KEPT_CODECS.get(context.codec.canonical_name)
        if end is None or not codec:
            return None
        audio = next((s.codec_context.codec.canonical_name for s in source.streams.audio), None)
        facts = codec, context.width, context.height, audio
        return Segment(path.parent.name, path, start, round(start + end / 1000, 3), 0, *facts)
