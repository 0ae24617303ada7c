"""Cuts stretches out of a video by copying their packets."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TypeAlias

import av
from av.stream import Stream

from macroblock.containers import y4m
from macroblock.containers.demuxer import AvPacket, Demuxer
from macroblock.containers.muxer import takes_audio, unnamed
from macroblock.containers.source import Input
from macroblock.errors import UnsupportedError
from macroblock.video.conforming import survey
from macroblock.video.reading import read

Span: TypeAlias = tuple[float, float]

# By FFmpeg's demuxer, the suffix of a clip. Any other goes into Matroska.
_BARE = {"mpegvideo": "m2v", "h264": "h264", "hevc": "h265", "m4v": "m4v"}
_CONTAINERS = {"mov": "mp4", "mpegts": "ts", "mpeg": "mpg", "avi": "avi"}
_MUXERS = {
    "mp4": "mp4",
    "mov": "mov",
    "ts": "mpegts",
    "mpg": "vob",
    "avi": "avi",
    "mkv": "matroska",
}
_MP4_CODECS = ("h264", "hevc", "av1", "vp9", "mpeg4", "mpeg2video")
# Packets without times are timed in coding order, which can be so many frames from display order.
_REORDERING = 4
# The seconds by which a container may hold sound before or after its video.
_INTERLEAVING = 2.0


def cut_clips(
    source: Path, spans: Sequence[Span], path_for: Callable[[int, str], Path], stream: int = 0
) -> list[str]:
    """Writes each span, from the key frame at or before its start, with its sound.

    The spans are in seconds and in order. `path_for` takes a span's number and a suffix. Gives
    notes on what was left out.
    """
    if not spans:
        return []
    with closing(Input(source)) as opened, opened.blamed():
        if opened.kind == "y4m":
            return _cut_frames(source, spans, path_for)
        firsts = _first_packets(Demuxer(opened, stream), spans)
    with closing(Input(source)) as opened, opened.blamed():
        demuxer = Demuxer(opened, stream)
        try:
            return _cut_packets(demuxer, spans, firsts, path_for)
        except (av.FFmpegError, ValueError) as error:
            if isinstance(error, OSError):
                raise
            raise UnsupportedError(f"FFmpeg cannot copy its packets into a clip: {error}") from None


def _timed(demuxer: Demuxer) -> Iterator[tuple[AvPacket, float, bool]]:
    """Each packet from the first key frame, its time, and whether that is known and not counted."""
    is_stamped = demuxer.format not in (*_BARE, "avi")
    period, counted, started = float(1 / (demuxer.frame_rate or 25)), 0.0, False
    for packet, time in demuxer.packets():
        if started := started or packet.is_keyframe:
            if demuxer.format == "avi" and packet.dts is not None:
                counted = float(packet.dts * packet.time_base)
            elif is_stamped and time is not None:
                counted = time
            yield packet, counted, is_stamped and time is not None
            counted += float((packet.duration or 0) * packet.time_base) or period


def _first_packets(demuxer: Demuxer, spans: Sequence[Span]) -> list[int]:
    """For each span, the number of the packet that it begins with."""
    firsts: list[int] = []
    slack, key = _REORDERING / float(demuxer.frame_rate or 25), 0
    for number, (packet, time, is_known) in enumerate(_timed(demuxer)):
        if packet.is_keyframe:
            while (
                len(firsts) < len(spans)
                and spans[len(firsts)][0] < time + slack * (not is_known) - 1e-6
            ):
                firsts.append(key)
            key = number
    return firsts + [key] * (len(spans) - len(firsts))


def _cut_packets(
    demuxer: Demuxer, spans: Sequence[Span], firsts: list[int], path_for: Callable[[int, str], Path]
) -> list[str]:
    kind = demuxer.format.split(",")[0]
    suffix = _BARE.get(kind) or _CONTAINERS.get(kind, "mkv")
    if suffix == "mp4" and demuxer.codec not in _MP4_CODECS:
        suffix = "mov"
    if suffix == "mp4" and not all(takes_audio("mp4", track) for track in demuxer.audio):
        suffix = "mov" if demuxer.codec not in ("av1", "vp9") else "mkv"
    tracks = [track for track in demuxer.audio if suffix == "avi" or takes_audio(suffix, track)]
    clips: list[_Clip] = []

    recent: deque[tuple[AvPacket, float]] = deque(maxlen=1000)

    def copy_sound(packet: AvPacket, time: float) -> None:
        recent.append((packet, time))
        for clip in clips:
            clip.write_sound(packet, time)

    demuxer.audio_sinks = {track.index: copy_sound for track in tracks}
    slack, begun = _REORDERING / float(demuxer.frame_rate or 25), 0
    try:
        for number, (packet, time, is_known) in enumerate(_timed(demuxer)):
            for clip in list(clips):
                clip.write(packet, time if is_known else time - slack, is_known)
                if clip.is_whole and time > clip.latest + _INTERLEAVING:
                    clips.remove(clip)
                    clip.close()
            while begun < len(spans) and firsts[begun] <= number:
                clips.append(
                    _Clip(path_for(begun, f".{suffix}"), demuxer, tracks, time, spans[begun][1])
                )
                clips[-1].write(packet, time, is_known)
                for sound in recent:
                    clips[-1].write_sound(*sound)
                begun += 1
            if begun == len(spans) and not clips:
                break
        while clips:
            clips.pop().close()
    finally:
        for clip in clips:
            with suppress(av.FFmpegError, OSError):
                clip.close()
    left_out = len(demuxer.audio) - len(tracks)
    return [f"left audio out of the clips: .{suffix} cannot hold it"] * bool(left_out)


class _Clip:
    def __init__(
        self, path: Path, source: Demuxer, tracks: Sequence[Stream], start: float, end: float
    ) -> None:
        self._start, self._end = start, end
        self.latest, self.is_whole = -math.inf, False
        # An open GOP's leading pictures cannot be decoded. A program stream keeps them all the
        # same, since the times that would tell them are partly FFmpeg's guesses.
        self._drops_leading = path.suffix != ".mpg"
        self._last_stamps: dict[int, int] = {}
        self._streams: dict[int, Stream] = {}
        # A stream that gives its headers only once must give them again.
        header = source.video.codec_context.extradata or b""
        self._header = header if header.startswith((b"\0\0\1", b"\0\0\0\1")) else b""
        with ExitStack() as stack:
            self._file = stack.enter_context(path.open("wb"))
            muxer = _MUXERS.get(path.suffix[1:])
            self._output = muxer and stack.enter_context(
                av.open(unnamed(self._file), "w", format=muxer)
            )
            for stream in [source.video, *tracks] if self._output else []:
                assert self._output
                self._streams[stream.index] = self._output.add_stream_from_template(
                    stream, opaque=True
                )
            self._stack = stack.pop_all()

    def write(self, packet: AvPacket, time: float, is_known: bool) -> None:
        # The B pictures after an anchor are shown before it, so the clip ends before an anchor.
        # Without times, only a key frame is known to be one.
        is_anchor = is_known or packet.is_keyframe or time > self._end + _INTERLEAVING
        self.is_whole |= is_anchor and time > self.latest >= self._end
        if self.is_whole or (is_known and time < self._start and self._drops_leading):
            return
        self.latest = max(self.latest, time)
        data, self._header = self._with_header(bytes(packet)), b""
        if self._output:
            self._mux(packet, data, time - self._start if is_known else None)
        else:
            self._file.write(data)

    def write_sound(self, packet: AvPacket, time: float) -> None:
        if self._start <= time <= max(self._end, self.latest):
            self._mux(packet, bytes(packet), time - self._start)

    def close(self) -> None:
        self._stack.close()

    def _with_header(self, data: bytes) -> bytes:
        return data if self._header in data[: len(self._header) + 256] else self._header + data

    def _mux(self, packet: AvPacket, data: bytes, time: float | None) -> None:
        assert self._output
        copy, index = av.Packet(data), packet.stream_index
        copy.stream, copy.time_base = self._streams[index], packet.time_base
        copy.is_keyframe, copy.duration = packet.is_keyframe, packet.duration
        last = self._last_stamps.get(index)
        if time is None:
            stamp = 0 if last is None else last + (packet.duration or 1)
        else:
            shown = round(time / packet.time_base)
            lead = (
                packet.pts - packet.dts
                if packet.pts is not None and packet.dts is not None
                else None
            )
            if lead is None:  # Matroska stores no decoding times, and FFmpeg guesses none at first
                lead = _REORDERING * (packet.duration or 1)
            stamp = shown - lead if last is None else max(shown - lead, last + 1)
            copy.pts = max(shown, stamp)
        copy.dts = self._last_stamps[index] = stamp
        self._output.mux_one(copy)


def _cut_frames(
    source: Path, spans: Sequence[Span], path_for: Callable[[int, str], Path]
) -> list[str]:
    """Y4M has only key frames."""
    with read(source) as reader:
        footage, frames = survey(reader, reader)
        for frame in frames:
            for number, (start, end) in enumerate(spans):
                if start < frame.time + frame.duration and frame.time < end:
                    with path_for(number, ".y4m").open("ab") as file:
                        if not file.tell():
                            y4m.write_header(file, footage)
                        y4m.write_frame(file, frame)
    return []
