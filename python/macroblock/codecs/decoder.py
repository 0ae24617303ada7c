"""The interface of every decoder and mapper, and the driver of the extension's."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from operator import itemgetter
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

from macroblock import _core
from macroblock.codecs.captions import CaptionFinder, TimedCaptions
from macroblock.media.frame import Frame, Plane
from macroblock.media.macroblock_map import MacroblockMap, MapInfo

Item = TypeVar("Item")
Item_co = TypeVar("Item_co", covariant=True)

Chunk: TypeAlias = tuple[bytes, float | None]
"""A piece of a stream, and the time of the first picture that starts in it, if that is known."""

_FFMPEG_NAMES = {"mpeg1": "mpeg1video", "mpeg2": "mpeg2video"}


@dataclass
class Tally:
    """What a decoder has learnt of its stream so far."""

    codec: str
    frame_rate: Fraction | None = None
    states_rate: bool = True
    """It is False once `frame_rate` has had to be assumed."""
    skipped_bytes: int = 0
    skipped_pictures: int = 0
    turned: bool = False
    conversions: list[str] = field(default_factory=list)
    """What has been done to the samples, in words."""
    captions: TimedCaptions | None = None
    """If this is set, the decoder adds the captions that it meets."""
    edits: list[tuple[int, float | None]] = field(default_factory=list)
    """From the first chunk that an edit list hides: each chunk's offset, and its time or None."""
    stamps: deque[tuple[int, float | None]] = field(default_factory=lambda: deque(maxlen=1024))
    """The offset and the time of the last chunks, where a container's times are to be kept."""

    def stamped_time(self, info: _core.FrameInfo) -> float:
        """The container's time for a frame, which a decoder mends if it does not rise."""
        # A frame's headers may be in the chunk before, and its second field in the chunk after.
        offset = info.offset + (0 if info.field_pictures else info.size - 1)
        index = bisect_right(self.stamps, offset, key=itemgetter(0))
        stamp = self.stamps[index - 1][1] if index else None
        return info.time if stamp is None else stamp

    def edited_time(self, offset: int, time: float) -> float | None:
        """The time of the frame at this offset of the stream, or None if it is hidden."""
        index = bisect_right(self.edits, offset, key=lambda edit: edit[0])
        return self.edits[index - 1][1] if index else time

    def forget_skips(self) -> None:
        """What is skipped on the way to a place in the stream was not wanted."""
        self.skipped_bytes = self.skipped_pictures = 0

    def note_conversion(self, note: str) -> None:
        if note not in self.conversions:
            self.conversions.append(note)


class Decoder(Protocol[Item_co]):
    """Takes a stream in coding order, and gives frames or maps in display order.

    The result of one call must be read to its end before the next call.
    """

    tally: Tally

    def decode(self, data: bytes, time: float | None = None) -> Iterable[Item_co]: ...

    def flush(self) -> Iterable[Item_co]: ...


def decode_all(decoder: Decoder[Item], chunks: Iterable[Chunk]) -> Iterator[Item]:
    for data, time in chunks:
        yield from decoder.decode(data, time)
    yield from decoder.flush()


class NativeDecoder(Generic[Item]):
    """Drives a decoder or a mapper of the extension.

    `wrap` makes an item of what it gives. `unpack` turns a packet into elementary stream.
    """

    def __init__(
        self,
        core: _core.Decoder | _core.MapDecoder | _core.MappingDecoder | _core.Pipeline,
        wrap: Callable[..., Item],
        unpack: Callable[[bytes], bytes],
        tally: Tally,
    ) -> None:
        self.tally = tally
        self.last_info: _core.FrameInfo | None = None
        """It describes the item that was given last."""
        self._core: Any = core
        self._wrap: Callable[..., Any] = wrap
        self._unpack = unpack
        self._has_sequence = False
        self._skips = 0, 0
        self._captions = CaptionFinder()

    def decode(
        self, data: bytes, time: float | None = None, *, is_whole: bool = False
    ) -> Iterator[Item]:
        """If the piece `is_whole`, its last picture need not wait for the next to begin."""
        return self.decode_many([(data, time)], is_whole=is_whole)

    def decode_many(self, chunks: Sequence[Chunk], *, is_whole: bool = False) -> Iterator[Item]:
        """Takes several pieces before it decodes any, so that the extension can work in batches."""
        for data, time in chunks:
            data = self._unpack(data)
            if self.tally.captions is not None:
                self._captions.add(data)
            self._core.push(data, time)
        if is_whole:
            self._core.end_packet()
        return self._pull()

    def set_draft(self, is_draft: bool) -> None:
        self._core.set_draft(is_draft)

    def flush(self) -> Iterator[Item]:
        self._core.finish()
        return self._pull()

    def _pull(self) -> Iterator[Item]:
        tally = self.tally
        # Pulling one at a time lets the decoder reuse the buffers that the caller has dropped.
        for pulled in iter(self._core.pull, None):
            info = self.last_info = pulled[-1]
            if not self._has_sequence:
                self._note_sequence(info.sequence)
                self.note_skips()
            item = self._wrap(*pulled)
            if tally.stamps:
                item.time = tally.stamped_time(info)
            if tally.edits:
                if (time := tally.edited_time(info.offset, item.time)) is None:
                    continue
                item.time = time
            if tally.captions is not None and (
                found := self._captions.take(info.offset, info.size)
            ):
                tally.captions.append((item.time, found))
            yield item
        self.note_skips()

    def note_skips(self) -> None:
        skipped_bytes, skipped_pictures = self._skips
        self._skips = self._core.skipped_bytes, self._core.skipped_pictures
        self.tally.skipped_bytes += self._skips[0] - skipped_bytes
        self.tally.skipped_pictures += self._skips[1] - skipped_pictures

    def _note_sequence(self, sequence: _core.SequenceInfo) -> None:
        self._has_sequence = True
        self.tally.codec = _FFMPEG_NAMES.get(sequence.codec, sequence.codec)
        if not self.tally.frame_rate:
            self.tally.frame_rate = Fraction(*sequence.frame_rate)
            self.tally.states_rate = sequence.states_frame_rate


def wrap_frame(y: Plane, u: Plane, v: Plane, info: _core.FrameInfo) -> Frame:
    # The constructor would check the planes again, which slows small pictures noticeably.
    frame = Frame.__new__(Frame)
    sequence = info.sequence
    frame.y, frame.u, frame.v = y, u, v
    frame.picture_type = info.picture_type
    frame.time = info.time
    frame.duration = info.duration
    frame.damage = info.damage
    frame.interlaced = info.interlaced
    frame.top_field_first = info.top_field_first
    frame.sample_aspect = sequence.sample_aspect
    frame.colour = sequence.colour
    frame.full_range = sequence.full_range
    return frame


def wrap_map(
    data: Plane, partitions: _core.PartitionMap | None, info: _core.FrameInfo
) -> MacroblockMap:
    sequence = info.sequence
    map_info = MapInfo(
        sequence.width,
        sequence.height,
        info.picture_type,
        info.time,
        info.duration,
        info.reference_distances,
        info.damage,
        sequence.chroma,
        partitions=partitions,
    )
    if info.field_pictures:
        map_info.first_field = 0 if info.top_field_first else 1
    return MacroblockMap(data, map_info)


def wrap_map_with_frame(
    y: Plane,
    u: Plane,
    v: Plane,
    data: Plane,
    partitions: _core.PartitionMap | None,
    info: _core.FrameInfo,
) -> MacroblockMap:
    block_map = wrap_map(data, partitions, info)
    block_map.info.frame = wrap_frame(y, u, v, info)
    return block_map
