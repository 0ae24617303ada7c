"""Cuts stretches out of a video by copying their packets."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple, TypeAlias

from av import AudioFrame
from av.audio.stream import AudioStream

from macroblock.containers import y4m
from macroblock.containers.delivery import SoundSettings, delivery_for
from macroblock.containers.demuxer import AvPacket, Demuxer
from macroblock.containers.muxer import MUXERS, Muxer, takes_audio
from macroblock.containers.sound import CopiedTrack, EncodedTrack, is_decodable, track_for
from macroblock.containers.source import Input
from macroblock.errors import UnsupportedError
from macroblock.media.timing import DecodingClock
from macroblock.video.conforming import survey
from macroblock.video.reading import read

Span: TypeAlias = tuple[float, float]

# By FFmpeg's demuxer, the suffix of a clip. Any other goes into Matroska.
_BARE = {"mpegvideo": "m2v", "h264": "h264", "hevc": "h265", "m4v": "m4v"}
_CONTAINERS = {"mov": "mp4", "mpegts": "ts", "mpeg": "mpg", "avi": "avi"}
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
        except ValueError as error:
            raise UnsupportedError(f"FFmpeg cannot copy its packets into a clip: {error}") from None


def _timed(demuxer: Demuxer) -> Iterator[tuple[AvPacket, float, bool]]:
    """Each packet from the first key frame, its time, and whether that is known and not counted."""
    is_stamped = demuxer.format not in (*_BARE, "avi")
    counted = 0.0
    started = False
    for packet, time in demuxer.packets():
        started = started or packet.is_keyframe
        if started:
            if demuxer.format == "avi" and packet.dts is not None:
                counted = float(packet.dts * packet.time_base)
            elif is_stamped and time is not None:
                counted = time
            yield packet, counted, is_stamped and time is not None
            counted += float((packet.duration or 0) * packet.time_base) or demuxer.period


def _first_packets(demuxer: Demuxer, spans: Sequence[Span]) -> list[int]:
    """For each span, the number of the packet that it begins with."""
    firsts: list[int] = []
    last_key = 0
    for number, (packet, time, is_known) in enumerate(_timed(demuxer)):
        if packet.is_keyframe:
            latest = time if is_known else time + _REORDERING * demuxer.period
            while len(firsts) < len(spans) and spans[len(firsts)][0] < latest - 1e-6:
                firsts.append(last_key)
            last_key = number
    return firsts + [last_key] * (len(spans) - len(firsts))


def _cut_packets(
    demuxer: Demuxer, spans: Sequence[Span], firsts: list[int], path_for: Callable[[int, str], Path]
) -> list[str]:
    kind = demuxer.format.split(",")[0]
    suffix = _BARE.get(kind) or _CONTAINERS.get(kind, "mkv")
    if suffix == "mp4" and demuxer.codec not in _MP4_CODECS:
        suffix = "mov"
    if suffix == "mp4" and not all(takes_audio("mp4", track) for track in demuxer.audio):
        suffix = "mov" if demuxer.codec not in ("av1", "vp9") else "mkv"
    has_sound = suffix in MUXERS
    tracks = [track for track in demuxer.audio if has_sound and is_decodable(track)]
    copied = [track for track in tracks if suffix == "avi" or takes_audio(suffix, track)]
    # What cannot be copied is decoded once for all the clips, which may overlap.
    converters = {t.index: _track_for(t, suffix, False) for t in tracks if t not in copied}
    clips: list[_Clip] = []

    recent: deque[_Sound] = deque(maxlen=1000)

    def copy_sound(packet: AvPacket, time: float) -> None:
        converter = converters.get(packet.stream_index)
        decoded = converter.decode(packet) if isinstance(converter, EncodedTrack) else []
        recent.append(_Sound(packet, decoded, time))
        for clip in clips:
            clip.write_sound(recent[-1])

    demuxer.audio_sinks = {track.index: copy_sound for track in tracks}
    slack = _REORDERING * demuxer.period
    begun = 0
    try:
        for number, (packet, time, is_known) in enumerate(_timed(demuxer)):
            for clip in list(clips):
                clip.write(packet, time if is_known else time - slack, is_known)
                if clip.is_whole and time > clip.latest + _INTERLEAVING:
                    clips.remove(clip)
                    clip.close()
            while begun < len(spans) and firsts[begun] <= number:
                sound = {t.index: _track_for(t, suffix, t in copied) for t in tracks}
                path = path_for(begun, f".{suffix}")
                clips.append(_Clip(path, demuxer, sound, time, spans[begun][1]))
                clips[-1].write(packet, time, is_known)
                for each in recent:
                    clips[-1].write_sound(each)
                begun += 1
            if begun == len(spans) and not clips:
                break
        while clips:
            clips.pop().close()
    finally:
        for clip in clips:
            clip.abandon()
    notes = [note for converter in converters.values() for note in converter.notes]
    if len(tracks) < len(demuxer.audio):
        notes.append("left audio out of the clips: none of it was found in a known format")
    return notes


def _track_for(source: AudioStream, suffix: str, is_copied: bool) -> CopiedTrack | EncodedTrack:
    if is_copied:
        return CopiedTrack(source)
    return track_for(source, delivery_for(suffix), SoundSettings())


class _Sound(NamedTuple):
    packet: AvPacket
    decoded: list[AudioFrame]
    time: float


class _Clip:
    def __init__(
        self,
        path: Path,
        source: Demuxer,
        tracks: dict[int, CopiedTrack | EncodedTrack],
        start: float,
        end: float,
    ) -> None:
        self._start = start
        self._end = end
        self.latest = -math.inf
        self.is_whole = False
        # An open GOP's leading pictures cannot be decoded. A program stream keeps them all the
        # same, since the times that would tell them are partly FFmpeg's guesses.
        self._drops_leading = path.suffix != ".mpg"
        self._tracks = tracks
        self._clock = DecodingClock()
        self._last_stamp: int | None = None
        # A stream that gives its headers only once must give them again.
        header = source.video.codec_context.extradata or b""
        self._header = header if header.startswith((b"\0\0\1", b"\0\0\0\1")) else b""
        with ExitStack() as stack:
            self._file = stack.enter_context(path.open("wb"))
            self._muxer = None
            if path.suffix[1:] in MUXERS:
                self._muxer = stack.enter_context(Muxer.for_file(self._file, path.suffix[1:]))
                self._video = self._muxer.add_stream(source.video)
                for track in tracks.values():
                    track.open(self._muxer)
            self._stack = stack.pop_all()

    def write(self, packet: AvPacket, time: float, is_known: bool) -> None:
        # The B pictures after an anchor are shown before it, so the clip ends before an anchor.
        # Without times, only a key frame is known to be one.
        is_anchor = is_known or packet.is_keyframe or time > self._end + _INTERLEAVING
        self.is_whole |= is_anchor and time > self.latest >= self._end
        if self.is_whole or (is_known and time < self._start and self._drops_leading):
            return
        self.latest = max(self.latest, time)
        data = self._with_header(bytes(packet))
        self._header = b""
        if self._muxer:
            self._mux(packet, data, time - self._start if is_known else None)
        else:
            self._file.write(data)

    def write_sound(self, sound: _Sound) -> None:
        track = self._tracks[sound.packet.stream_index]
        if sound.time > max(self._end, self.latest):
            return
        if isinstance(track, EncodedTrack):  # It cuts the samples from before the start.
            track.write_decoded(sound.decoded, sound.time - self._start)
        elif sound.time >= self._start:
            track.write(sound.packet, sound.time - self._start)

    def close(self) -> None:
        for track in self._tracks.values():
            track.finish()
        self._stack.close()

    def abandon(self) -> None:
        if self._muxer:
            self._muxer.abandon()
        self._file.close()

    def _with_header(self, data: bytes) -> bytes:
        return data if self._header in data[: len(self._header) + 256] else self._header + data

    def _mux(self, packet: AvPacket, data: bytes, time: float | None) -> None:
        assert self._muxer
        period = packet.duration or 1
        pts = None
        if time is None:
            (dts,) = self._clock.times(
                [0 if self._last_stamp is None else self._last_stamp + period], 0
            )
        else:
            # Matroska stores no decoding times, and FFmpeg guesses none at first.
            delay = _REORDERING * period
            if packet.pts is not None and packet.dts is not None:
                delay = packet.pts - packet.dts
            pts = round(time / packet.time_base)
            (dts,) = self._clock.times([pts], delay)
        self._last_stamp = dts
        self._muxer.write(
            self._video,
            data,
            packet.time_base,
            pts=pts,
            dts=dts,
            duration=packet.duration,
            key=packet.is_keyframe,
        )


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
