"""One video track of any source: a container, a bare stream or Y4M."""

import math
import os
from collections import deque
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain, islice
from typing import TYPE_CHECKING, NamedTuple

from macroblock.codecs import nal
from macroblock.codecs.decoder import Chunk, Decoder, Tally, decode_all
from macroblock.codecs.fallback import Item, Timed
from macroblock.codecs.nal import without_slice_data
from macroblock.codecs.table import CODECS, Y4M, codec_named
from macroblock.containers.source import Input, Source
from macroblock.errors import SettingError
from macroblock.media.layout import Orientation
from macroblock.media.macroblock_map import MacroblockMap
from macroblock.media.validation import check_whole_numbers

if TYPE_CHECKING:
    from macroblock.containers.demuxer import AvPacket, Bookmark, Demuxer

# A chunk is large enough to make the calls cheap, and small enough to stay in the cache.
_CHUNK_BYTES = 128 * 1024
# No decoder holds this many packets back, even that of a quiet camera which is read in batches.
_MAX_PENDING = 1024


class Entry(NamedTuple):
    """A place at which a decoder can start. With no fields given, it is the start of the stream."""

    time: float = -math.inf
    """The frames from this time on come out right."""
    bookmark: "Bookmark | None" = None
    offset: int = 0
    """The bytes to pass over: of the bookmark's packet, or else of the file."""
    prefix: bytes = b""
    """The headers that are in force there."""
    needs_stamp: bool = False
    """Whether the first picture must be told its `time`."""


class _ContainerTiming:
    """Gives frames their container's durations, for a codec whose own headers need state none."""

    def __init__(self, demuxer: "Demuxer") -> None:
        self._period = demuxer.period
        self._tick = float(demuxer.video.time_base or 0)
        self._is_avi = demuxer.format == "avi"
        self._reordering = demuxer.video.codec_context.reorder_depth
        self._durations: dict[float | None, float] = {}
        self._decoding_times: deque[float] = deque()

    @property
    def unstamped_period(self) -> float | None:
        return self._period if self._is_avi else None

    def restart(self) -> None:
        self._decoding_times.clear()

    def note(self, packet: "AvPacket", time: float | None) -> float | None:
        """Returns the time to push the packet with."""
        if self._is_avi:
            if packet.dts is not None:
                self._decoding_times.append(packet.dts * self._tick)
            return None
        self._durations[time] = (packet.duration or 0) * self._tick
        if len(self._durations) > _MAX_PENDING:
            del self._durations[next(iter(self._durations))]
        return time

    def timed(self, items: Iterator[Item], tally: Tally) -> Iterator[Item]:
        items = map(self._with_duration, items)
        return self._at_decoding_times(items, tally) if self._is_avi else items

    def _with_duration(self, item: Item) -> Item:
        duration = self._durations.pop(item.time, 0) or self._period
        # A packet that holds one field lasts half as long as its frame.
        is_field = 0.4 < duration / self._period < 0.6 and _is_interlaced(item)
        item.duration = self._period if is_field else duration
        return item

    def _at_decoding_times(self, items: Iterator[Item], tally: Tally) -> Iterator[Item]:
        """AVI stamps only the order of decoding. A frame is shown when reordering lets it out."""
        times = self._decoding_times
        waiting: deque[Item] = deque()
        passed = 0
        end = 0.0
        for item in chain(items, [None]):
            if item:
                waiting.append(item)
            while times and passed < self._reordering + tally.skipped_pictures:
                times.popleft()
                passed += 1
            while waiting and (times or not item or len(waiting) > self._reordering):
                shown = waiting.popleft()
                shown.time = times.popleft() if times else end
                end = shown.time + shown.duration
                yield shown


def _is_interlaced(item: Timed) -> bool:
    if isinstance(item, MacroblockMap):
        return item.info.first_field is not None
    return bool(getattr(item, "interlaced", False))


class VideoTrack:
    """An opened source, with the row of its codec and the options that it is to be read with.

    Y4M and bare MPEG-1/2 have no demuxer, and are read without loading FFmpeg. So is bare H.264 if
    it is `sequential`: read once, from its start, and only as chunks.
    """

    def __init__(
        self,
        source: Source,
        stream: int = 0,
        threads: int | None = None,
        strict: bool = False,
        *,
        thorough: bool = False,
        sequential: bool = False,
    ) -> None:
        check_whole_numbers(stream=stream, threads=threads)
        if threads == 0:
            raise SettingError("threads is 0; it must be 1 or more, or None for every core")
        self.threads = threads
        self.strict = strict
        self.process = os.getpid()
        self.start: float | None = None
        self.end: float | None = None
        """Only the frames from `start` to before `end` are wanted."""
        self.entry = Entry()
        self.skim_until = -math.inf
        """Stamped pictures of NAL units from before this time are cut down to their headers."""
        self.first_chunk = b""
        self.first_packet = b""
        self.input = Input(source)
        self.demuxer: Demuxer | None = None
        with self.input.blamed():
            is_bare_h264 = sequential and self.input.is_bare_h264
            if self.input.kind == "container" and not is_bare_h264:
                from macroblock.containers import demuxer

                self.demuxer = demuxer.Demuxer(self.input, stream, strict=strict, thorough=thorough)
                self.codec = codec_named(self.demuxer.codec)
            elif stream:
                raise SettingError(f"stream is {stream}; the only video stream is 0")
            elif is_bare_h264:
                self.codec = CODECS["h264"]
            else:
                self.codec = Y4M if self.input.kind == "y4m" else CODECS["mpeg2"]
        self.tally = Tally(self.codec.ffmpeg_name)
        self._timing: _ContainerTiming | None = None
        if self.demuxer and not self.codec.states_frame_rate:
            self.tally.frame_rate = self.demuxer.frame_rate
            if self.demuxer.format != self.codec.bare_format:
                self._timing = _ContainerTiming(self.demuxer)

    def require(self, ability: str) -> None:
        """As `Codec.require`, with the source's name in the message."""
        with self.input.blamed():
            self.codec.require(ability)

    @cached_property
    def orientation(self) -> Orientation | None:
        """How the pictures are to be turned. It is known once the first chunk has been read."""
        if not (self.demuxer and self.demuxer.has_index):
            return self._orientation_in_stream()
        from macroblock.codecs.ffmpeg import stated_orientation

        # The container's decoder takes NAL units with their lengths, and MPEG-2 with its headers.
        first = self.first_packet if self.codec.nal_syntax else self.first_chunk
        return stated_orientation(self.demuxer.video, first)

    def _orientation_in_stream(self) -> Orientation | None:
        syntax = self.codec.nal_syntax
        if not isinstance(syntax, nal.H264):
            return None
        if not syntax.states_orientation(nal.nal_units(self.first_chunk)):
            return None
        from macroblock.codecs.ffmpeg import orientation_in_h264

        return orientation_in_h264(self.first_chunk)

    @property
    def unstamped_period(self) -> float | None:
        """The duration of a frame, if only the container knows it and chunks come without times."""
        return self._timing.unstamped_period if self._timing else None

    @property
    def can_seek(self) -> bool:
        return self.input.size is not None

    def resume(self, entry: Entry | None, *, packets: int | None = None) -> None:
        """Makes the next reading start at the entry or at the start, and take so many packets."""
        self.entry = entry or Entry()
        self.tally.edits.clear()
        self.tally.stamps.clear()
        self.tally.forget_skips()
        if self.codec.states_frame_rate:
            self.tally.frame_rate = None
        if self.demuxer:
            self.demuxer.resume(self.entry.bookmark, packets)
        else:
            self.input.file.seek(0 if self.codec is Y4M else self.entry.offset)

    def packets(self) -> Iterator[tuple["AvPacket", float | None]]:
        """The demuxer's packets, of which the first has the entry's headers and time."""
        from macroblock.codecs.ffmpeg import packet_of

        assert self.demuxer
        entry = self.entry
        packets = self.demuxer.packets()
        for packet, time in islice(packets, 1):
            if entry.prefix or entry.offset:
                whole = packet_of(entry.prefix + bytes(packet)[entry.offset :])
                for name in ("pts", "dts", "duration", "is_keyframe"):
                    setattr(whole, name, getattr(packet, name))
                packet = whole
            yield packet, entry.time if entry.needs_stamp else time
        yield from packets

    def chunks(self) -> Iterator[Chunk]:
        """The elementary stream, in pieces. H.264 and H.265 are in Annex B."""
        chunks = self._packet_chunks(self.demuxer) if self.demuxer else self._file_chunks()
        for data, time in islice(chunks, 1):
            self.first_chunk = data
            yield data, self.entry.time if self.entry.needs_stamp else time
        yield from chunks

    def decoded(
        self, decoder: Decoder[Item], chunks: Iterable[Chunk] | None = None
    ) -> Iterator[Item]:
        """What a decoder makes of the track's chunks, or of `chunks` that stand in for them."""
        items = decode_all(decoder, chunks or self.chunks())
        return self._timing.timed(items, self.tally) if self._timing else items

    def _file_chunks(self) -> Iterator[Chunk]:
        prefix = self.entry.prefix
        while data := self.input.file.read1(_CHUNK_BYTES):
            yield prefix + data, None
            prefix = b""

    def _packet_chunks(self, demuxer: "Demuxer") -> Iterator[Chunk]:
        # Any header or time that FFmpeg gives a bare stream is its own guess.
        is_bare = demuxer.format == self.codec.bare_format
        unpack = self.codec.unpacker(None if is_bare else demuxer.video.codec_context.extradata)
        syntax = self.codec.nal_syntax
        edits = self.tally.edits
        offset = 0
        if self._timing:
            self._timing.restart()
        for packet, time in self.packets():
            if not offset:
                self.first_packet = bytes(packet)
            if self._timing:
                time = self._timing.note(packet, time)
                self.tally.stamps.append((offset, time))
            data = unpack(bytes(packet))
            if syntax and time is not None and time < self.skim_until:
                data = without_slice_data(syntax, data)
            if edits or packet.is_discard:
                edits.append((offset, None if packet.is_discard else time))
            offset += len(data)
            yield data, None if is_bare else time

    def close(self) -> None:
        self.input.close()
