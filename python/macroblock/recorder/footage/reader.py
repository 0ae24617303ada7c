"""Reads a camera's segments as one stream, which may grow or lose a segment meanwhile."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Literal, NamedTuple, TypeAlias

import av
from av.audio.codeccontext import AudioCodecContext
from av.container import InputContainer

from macroblock.codecs import nal
from macroblock.codecs.picture_decoder import PictureDecoder
from macroblock.codecs.table import CODECS
from macroblock.containers.demuxer import AvPacket
from macroblock.errors import MalformedError
from macroblock.media.frame import Frame
from macroblock.media.picture import Picture
from macroblock.media.timing import USUAL_PERIOD
from macroblock.recorder.log import log
from macroblock.recorder.storage.segment import Segment

Continuity: TypeAlias = Literal["flow", "splice", "gap"]
"""A mini-GOP continues the last one's stream, or starts a new one at once or after a gap."""

GAP = 1.0
"""Footage is missing where segments are more than this many seconds apart."""
PRECISION = 0.0015
"""Times are equal within this many seconds, since Matroska stores milliseconds."""
_MAX_MINI_GOP = 32
# The container says all that is needed, so FFmpeg need not decode ahead to find out.
_QUICK_OPEN = {"probesize": "32", "analyzeduration": "1", "threads": "1"}


class AudioPacket(NamedTuple):
    packet: AvPacket
    time: float
    context: AudioCodecContext


@dataclass
class MiniGop:
    """An anchor picture and the B pictures shown before it. A stream can end after any of these."""

    segment: Segment
    pictures: list[Picture]
    sounds: list[AudioPacket] = field(default_factory=list)
    period: float = USUAL_PERIOD
    continuity: Continuity = "flow"

    @property
    def start(self) -> float:
        return min(picture.time for picture in self.pictures)

    @property
    def latest(self) -> float:
        return self.pictures[0].time

    @property
    def end(self) -> float:
        return self.latest + self.period

    def shifted(self, seconds: float) -> "MiniGop":
        pictures = [replace(picture, time=picture.time + seconds) for picture in self.pictures]
        sounds = [sound._replace(time=sound.time + seconds) for sound in self.sounds]
        return replace(self, pictures=pictures, sounds=sounds)


def read(segments: Iterable[Segment], start: float) -> Generator[MiniGop, None, None]:
    """Reads from the last key picture at or before `start`. Times are UTC."""
    last: MiniGop | None = None
    for segment in segments:
        for group in _groups_in(segment, None if last else start):
            if not last or last.segment is not segment:
                group.continuity = _continuity(last, group)
            if group.continuity != "flow":
                del group.pictures[1:]  # they may be predicted from what came before
            last = group
            yield group


def starting_at(segments: list[Segment], time: float) -> list[Segment]:
    """Drops the segments not needed to decode `time`. An open GOP needs the previous segment."""
    first = max(0, sum(segment.start <= time + PRECISION for segment in segments) - 1)
    if first and _can_continue(*segments[first - 1 : first + 1]):
        with closing(read([segments[first]], time)) as groups:
            group = next(groups, None)
        if not group or group.start > time + PRECISION:
            first -= 1
    return segments[first:]


def begins_refresh(codec: str, key: Picture) -> bool:
    """Says whether a key picture only begins an intra refresh, and so is not whole by itself."""
    syntax = CODECS[codec].nal_syntax
    return syntax is not None and not syntax.is_intra(nal.nal_units(key.data))


def shown_at_once(codec: str, key: Picture) -> Picture:
    """Decoders show nothing until a refresh is complete, which would leave a hole in the video."""
    syntax = CODECS[codec].nal_syntax
    if syntax and begins_refresh(codec, key):
        return replace(key, data=syntax.as_recovery_point(nal.nal_units(key.data)))
    return key


def decoding_start(segments: list[Segment], time: float) -> float:
    """Returns the time to read from, for a whole picture at `time`.

    That is `time` itself, unless an intra refresh is under way: then it lies in the one before.
    """
    with closing(read(starting_at(segments, time), time)) as groups:
        first = next(groups, None)
    if not first or first.start > time + PRECISION:
        return time
    is_refreshing = begins_refresh(first.segment.codec, first.pictures[0])
    return first.start - first.period / 2 if is_refreshing else time


class Decoder:
    """Decodes mini-GOPs to frames in display order."""

    def __init__(self) -> None:
        self._decoder: PictureDecoder | None = None

    def decode(self, group: MiniGop) -> Iterator[Frame]:
        pictures = group.pictures.copy()
        if not self._decoder or group.continuity != "flow":
            yield from self.flush()
            self._decoder = PictureDecoder(group.segment.codec, threads=1)
            pictures[0] = shown_at_once(group.segment.codec, pictures[0])
        for picture in pictures:
            yield from self._decoder.decode(picture)

    def flush(self) -> list[Frame]:
        return self._decoder.flush() if self._decoder else []


def open_segment(segment: Segment) -> InputContainer:
    return av.open(str(segment.path.absolute()), "r", "matroska", _QUICK_OPEN)


def is_gap(before: Segment, after: Segment) -> bool:
    return abs(after.start - before.end) > GAP


def _continuity(last: MiniGop | None, group: MiniGop) -> Continuity:
    if not last or is_gap(last.segment, group.segment):
        return "gap"
    follows = last.latest < group.start < last.end + 2 * last.period
    return "flow" if follows and _can_continue(last.segment, group.segment) else "splice"


def _can_continue(before: Segment, after: Segment) -> bool:
    old, new = ((segment.codec, segment.width, segment.height) for segment in (before, after))
    return old == new and not is_gap(before, after)


def _groups_in(segment: Segment, start: float | None) -> Iterator[MiniGop]:
    group, sounds = None, list[AudioPacket]()
    for item in _contents(segment, start):
        if isinstance(item, AudioPacket):
            sounds.append(item)
            continue
        picture, period = item
        if group and picture.time < group.latest and len(group.pictures) < _MAX_MINI_GOP:
            group.pictures.append(picture)
        elif group or picture.key:
            if group:
                yield group
                sounds = []
            group = MiniGop(segment, [picture], sounds, period)
    if group:
        yield group


def _contents(
    segment: Segment, start: float | None
) -> Iterator[tuple[Picture, float] | AudioPacket]:
    """Yields audio, and pictures with their durations, up to any damage in the segment."""
    try:
        # A seek can fail, or land too late, in a file that has no index yet.
        if start is not None and start > segment.start:
            items = _from_file(segment, start)
            first = next((item for item in items if not isinstance(item, AudioPacket)), None)
            if first and first[0].key and first[0].time <= start + PRECISION:
                yield from chain([first], items)
                return
            items.close()
        yield from _from_file(segment, None)
    except FileNotFoundError:
        pass  # retention was quicker
    except (av.FFmpegError, MalformedError) as error:
        if not segment.is_open:
            log.warning("%s cannot be read to its end: %s", segment.path, error)


def _from_file(
    segment: Segment, start: float | None
) -> Generator[tuple[Picture, float] | AudioPacket, None, None]:
    with open_segment(segment) as container:
        if not container.streams.video:
            return
        video = container.streams.video[0]
        if start is not None:
            try:
                container.seek(int((start + PRECISION - segment.start) * av.time_base))
            except av.FFmpegError:
                return
        codec = CODECS[segment.codec]
        extradata = video.codec_context.extradata
        if codec.nal_syntax:
            complete = codec.unpacker(extradata)
        else:
            complete = codec.headers().completed
            complete(extradata or b"")
        for packet in container.demux(video, *container.streams.audio[:1]):
            if not packet.size or packet.pts is None:
                continue
            unit = float(packet.time_base)
            time = segment.start + packet.pts * unit
            if isinstance(context := packet.stream.codec_context, AudioCodecContext):
                yield AudioPacket(packet, time, context)
            elif packet.stream_index == video.index:
                data = bytes(packet)
                data = complete(data)
                period = (packet.duration or 0) * unit or USUAL_PERIOD
                yield Picture(data, time, key=packet.is_keyframe), period
