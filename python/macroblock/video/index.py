"""Finds when each frame of a video is shown, and where a decoder can start, without decoding it."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from macroblock.codecs import mpeg2_syntax, nal
from macroblock.codecs.decoder import Chunk
from macroblock.codecs.table import Y4M
from macroblock.containers import y4m
from macroblock.containers.passthrough import mpeg2_frames
from macroblock.containers.video_track import Entry, VideoTrack
from macroblock.errors import LimitError
from macroblock.media.frame import Frame
from macroblock.media.timing import TIME_TOLERANCE

if TYPE_CHECKING:
    from macroblock.containers.demuxer import Bookmark, Demuxer

FramesOf: TypeAlias = Callable[[VideoTrack], Iterator[Frame]]

# No codec shows a frame more than this many frames from its place in coding order.
_MAX_REORDERING = 16
# A container's own index is searched this many seconds early, as it may go by decoding times.
_SEEK_MARGIN = 1.0


@dataclass
class Index:
    times: NDArray[np.float64]
    """The time of each frame, in display order."""
    entries: list[Entry]
    """In order of time. The first is the start of the stream."""
    is_exact: bool
    """Whether a decoder gave the times. Otherwise they are what the packets lead one to expect."""

    def entry_for(self, time: float) -> Entry:
        """The last entry from which the frame at this time can be decoded."""
        after = bisect_right(self.entries, time + TIME_TOLERANCE, key=lambda entry: entry.time)
        return self.entries[after - 1]

    def number_of(self, entry: Entry) -> int:
        """The index of the first frame that decoding from the entry gives rightly."""
        return int(np.searchsorted(self.times, entry.time - TIME_TOLERANCE))


def build_index(track: VideoTrack, frames_of: FramesOf, until: float = math.inf) -> Index:
    """Reads a track that can seek, from its start to a little after the time `until`.

    `frames_of` decodes the track. It is needed only where the packets cannot show which frames
    come out: in the first GOP of a stream that is cut, and in some codecs with no stamps.
    """
    if track.codec is Y4M:
        return _scan_y4m(track, until)
    if track.codec.name == "mpeg2":
        try:
            return _scan_mpeg2(track, until)
        except LimitError:  # The decoder takes larger pictures than the scan does.
            return index_by_decoding(track, frames_of, [], until)
    assert track.demuxer
    return _PacketScan(track, track.demuxer, until).index(frames_of)


def index_by_decoding(
    track: VideoTrack, frames_of: FramesOf, entries: list[Entry], until: float = math.inf
) -> Index:
    """An index from a whole decode. It keeps those of the entries that still have a sure place."""
    track.resume(None)
    times = []
    for frame in frames_of(track):
        times.append(frame.time)
        if frame.time > until:
            break
    rises = bool(np.all(np.diff(times) > 0))
    stamped = [entry for entry in entries[1:] if rises and not entry.needs_stamp]
    return Index(np.array(times), [Entry(), *stamped], is_exact=True)


def entry_before(track: VideoTrack, frames_of: FramesOf, time: float) -> Entry | None:
    """Where to decode from to reach this time, or None for the start of the stream."""
    demuxer = track.demuxer
    if demuxer and demuxer.has_index and (landed := demuxer.seek(time - _SEEK_MARGIN)):
        packet, key_time = landed
        syntax = track.codec.nal_syntax
        unpacker = syntax and nal.Unpacker(syntax, demuxer.video.codec_context.extradata)
        is_whole = not (syntax and unpacker) or syntax.is_intra(unpacker.units(bytes(packet)))
        if 0 < key_time <= time and packet.is_keyframe and not packet.is_discard and is_whole:
            return Entry(key_time, demuxer.bookmark)
        if key_time <= 0:
            return None
    track.resume(None)
    index = build_index(track, frames_of, time)
    entry = index.entry_for(time)
    return None if entry is index.entries[0] else entry


def _scan_y4m(track: VideoTrack, until: float) -> Index:
    header = y4m.read_header(track.input.file)
    period = float(1 / header.frame_rate)
    entries = []
    for number, offset in enumerate(y4m.frame_offsets(track.input.file, header)):
        entries.append(Entry(number * period, offset=offset))
        if number * period > until:
            break
    times = np.array([entry.time for entry in entries])
    return Index(times, [Entry(), *entries[1:]], is_exact=True)


def _scan_mpeg2(track: VideoTrack, until: float) -> Index:
    """Our mapper is given the headers without the slices. So it orders, skips and times the frames
    just as the decoder does, at a small part of the cost."""
    assert track.codec.mapper
    mapper = track.codec.mapper(threads=1)
    headers = mpeg2_syntax.SequenceHeaders()
    chunk_starts: deque[tuple[int, Bookmark | None]] = deque()
    skimmed_starts: list[int] = []
    frames: list[tuple[int, Entry | None]] = []
    times: list[float] = []
    entries = [Entry()]

    def noted_chunks() -> Iterator[Chunk]:
        start = 0
        for data, time in track.chunks():
            chunk_starts.append((start, track.demuxer.bookmark if track.demuxer else None))
            start += len(data)
            yield data, time

    def entry_at(offset: int, skimmed: bytes) -> Entry | None:
        while len(chunk_starts) > 1 and chunk_starts[1][0] <= offset:
            chunk_starts.popleft()
        start, bookmark = chunk_starts[0]
        headers.completed(skimmed)
        own = mpeg2_syntax.read_headers(skimmed)
        if own.picture_type != mpeg2_syntax.I_PICTURE or not (own.sequence or headers.repeatable):
            return None
        # The first chunk may have a container's header put before it, which moves its offsets.
        if bookmark and not start:
            return None
        prefix = b"" if own.sequence else headers.repeatable
        return Entry(0, bookmark, offset - start if bookmark else offset, prefix, needs_stamp=True)

    def pull() -> None:
        for *_, info in iter(mapper.pull, None):
            offset, entry = frames[bisect_right(skimmed_starts, info.offset) - 1]
            time = track.tally.edited_time(offset, info.time)
            if time is not None:
                times.append(time)
                if entry and len(times) > 1:
                    entries.append(entry._replace(time=time))

    offset = skimmed_offset = 0
    for data, stamp in mpeg2_frames(noted_chunks()):
        skimmed = mpeg2_syntax.without_slices(data)
        frames.append((offset, entry_at(offset, skimmed)))
        skimmed_starts.append(skimmed_offset)
        offset += len(data)
        skimmed_offset += len(skimmed)
        mapper.push(skimmed, stamp)
        pull()
        if times and times[-1] > until:
            break
    else:
        mapper.finish()
        pull()
    return Index(np.array(times), entries, is_exact=True)


class _Key(NamedTuple):
    frames_before: int
    packets_before: int
    bookmark: "Bookmark"
    prefix: bytes


class _PacketScan:
    """Takes each packet for one frame, unless it is a second field or an edit list hides it."""

    def __init__(self, track: VideoTrack, demuxer: "Demuxer", until: float) -> None:
        self._track = track
        self._demuxer = demuxer
        self._until = until
        self._syntax = syntax = track.codec.nal_syntax
        self._unpacker = syntax and nal.Unpacker(syntax, demuxer.video.codec_context.extradata)
        self._is_bare = demuxer.format == track.codec.bare_format
        self._stamps: list[float | None] = []
        self._durations: list[float] = []
        self._keys: list[_Key] = []
        self._leading: list[int] = []
        """For each key, how many frames are coded after it and shown before it."""
        self._may_lead = False
        self._starts_at_key = False
        self._scan()

    def _scan(self) -> None:
        demuxer = self._demuxer
        tick = float(demuxer.video.time_base or 0)
        has_fields = (
            self._track.codec.name == "h264" and demuxer.video.codec_context.field_order > 1
        )
        awaits_field = False
        elapsed = 0.0
        for number, (packet, time) in enumerate(demuxer.packets()):
            duration = (packet.duration or 0) * tick or demuxer.period
            is_field = has_fields and 0.4 < duration / demuxer.period < 0.6
            awaits_field = is_field and not awaits_field
            if is_field and not awaits_field:
                continue
            if packet.is_keyframe or number == 0:
                self._look_at_key(number, bytes(packet), packet.is_keyframe, packet.is_discard)
            elif self._may_lead and self._syntax and self._unpacker:
                self._may_lead = self._syntax.may_lead(self._unpacker.units(bytes(packet)))
                self._leading[-1] += self._may_lead
            if packet.is_discard:
                continue
            if demuxer.format == "avi":
                time = None if packet.dts is None else packet.dts * tick
            self._stamps.append(None if self._is_bare else time)
            self._durations.append(max(duration, demuxer.period) if self._is_bare else duration)
            elapsed = elapsed + self._durations[-1] if self._stamps[-1] is None else time or 0.0
            if elapsed > self._until + _MAX_REORDERING * demuxer.period:
                break

    def _look_at_key(self, number: int, data: bytes, is_key: bool, is_hidden: bool) -> None:
        prefix = b""
        may_have_leading = False
        if self._syntax and self._unpacker:
            units = self._unpacker.units(data)
            is_key = is_key and self._syntax.is_intra(units)
            may_have_leading = self._syntax.may_have_leading(units)
            prefix = b"" if self._unpacker.has_lengths else self._unpacker.sets.stream_bytes
        self._starts_at_key |= is_key and number == 0
        self._may_lead = is_key and not is_hidden and may_have_leading
        if is_key and not is_hidden:
            self._keys.append(_Key(len(self._stamps), number, self._demuxer.bookmark, prefix))
            self._leading.append(0)

    def index(self, frames_of: FramesOf) -> Index:
        demuxer = self._demuxer
        stamps = [stamp for stamp in self._stamps if stamp is not None]
        is_stamped = len(stamps) == len(self._stamps)
        is_reordered = demuxer.video.codec_context.has_b_frames
        if is_reordered and (demuxer.format == "avi" or not (is_stamped or self._is_bare)):
            return self._decoded_index(frames_of, stamps if is_stamped else [])
        # A stream that is cut loses frames at its start. Only a decoder can say how many.
        keys = [key for key in self._keys if key.packets_before]
        leading = self._leading[len(self._keys) - len(keys) :]
        head: list[Frame] = []
        first = 0
        if not self._starts_whole(stamps if is_stamped else []):
            keys, leading = (keys, leading) if self._starts_at_key else (keys[1:], leading[1:])
            first = keys[0].frames_before if keys else len(self._stamps)
            head = self._head(frames_of, keys[0].packets_before if keys else None)
        if is_stamped:
            times = [frame.time for frame in head] + sorted(stamps[first:])
            key_times = [stamps[key.frames_before] for key in keys]
        else:
            end = head[-1].time + head[-1].duration if head else 0.0
            later = list(accumulate(self._durations[first:], initial=end))[:-1]
            times = [frame.time for frame in head] + later
            places = (key.frames_before + count for key, count in zip(keys, leading, strict=True))
            key_times = [later[place - first] for place in places]
        # Seeking to a first key picture costs less than opening the container again.
        first_key = next((key.bookmark for key in self._keys if not key.packets_before), None)
        entries = [Entry(bookmark=first_key)]
        for key, time in zip(keys, key_times, strict=True):
            if time > entries[-1].time:
                entries.append(Entry(time, key.bookmark, 0, key.prefix, not is_stamped))
        return Index(np.array(times), entries, is_exact=False)

    def _starts_whole(self, stamps: list[float]) -> bool:
        """Whether the first packet is a key picture, and no frame is shown before it."""
        if not self._starts_at_key:
            return False
        is_hidden = not self._keys or self._keys[0].packets_before > 0
        if stamps and not is_hidden:
            return stamps[0] == min(stamps[:_MAX_REORDERING])
        return is_hidden or not self._leading[0]

    def _head(self, frames_of: FramesOf, packets: int | None) -> list[Frame]:
        """The frames of the first so many packets, without their samples."""
        self._track.resume(None, packets=packets)
        pixel = np.zeros((1, 1), np.uint8)
        head = []
        for frame in frames_of(self._track):
            head.append(Frame(pixel, pixel, pixel, time=frame.time, duration=frame.duration))
            if packets is None and frame.time > self._until:
                break
        return head

    def _decoded_index(self, frames_of: FramesOf, decoding_times: list[float]) -> Index:
        """AVI shows a frame when it leaves the decoder, some packets after it went in."""
        entries = [Entry()]
        for key in self._keys:
            settled = key.frames_before + _MAX_REORDERING
            if key.packets_before and settled < len(decoding_times):
                entries.append(Entry(decoding_times[settled], key.bookmark, 0, key.prefix))
        return index_by_decoding(self._track, frames_of, entries, self._until)
