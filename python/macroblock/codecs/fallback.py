"""Decodes with our decoder until the stream uses a tool that it refuses, and then with FFmpeg."""

from bisect import bisect_left, insort
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Generic, NamedTuple, Protocol, TypeVar

from macroblock import _core
from macroblock.codecs import nal
from macroblock.codecs.decoder import Chunk, Decoder, NativeDecoder, wrap_map
from macroblock.errors import InputError, UnsupportedError
from macroblock.media.frame import Frame, conversion_notes, with_limited_range
from macroblock.media.macroblock_map import MacroblockMap
from macroblock.media.timing import USUAL_PERIOD

if TYPE_CHECKING:
    from macroblock.codecs.ffmpeg import FfmpegDecoder


class Timed(Protocol):
    """Whatever is made of one frame."""

    time: float
    duration: float


Item = TypeVar("Item", bound=Timed)

# The stream is kept from its last I picture on, up to this size.
_MAX_HISTORY_BYTES = 32 << 20
# This leaves room for the pictures that our decoder still holds.
_MAX_HELD_BYTES = 128 << 20
# FFmpeg carries a packet's time to its frame. These two, which no stream has, mark a picture that
# is not to be given, and one that follows on from the frame before.
_UNWANTED = -1e9
_UNSTAMPED = -2e9


class _Piece(NamedTuple):
    offset: int
    data: bytes
    time: float | None


class FallbackDecoder(Generic[Item]):
    """Takes H.264. At a refusal, FFmpeg decodes again from the last I picture, and the frames that
    have been given already are left out.

    `unpack` turns a packet into Annex B. `open_ffmpeg` is told whether it must show pictures that
    lack their references. `has_packets` says whether each piece is a whole picture. With None, the
    pieces themselves are to show that, and pictures wait for the next piece until they have.
    """

    def __init__(
        self,
        native: NativeDecoder[Item],
        open_ffmpeg: Callable[[bool], "FfmpegDecoder[Item]"],
        unpack: Callable[[bytes], bytes],
        has_packets: bool | None,
    ) -> None:
        self.tally = native.tally
        self.ffmpeg: FfmpegDecoder[Item] | None = None
        """It is set from the refusal on."""
        self._native: NativeDecoder[Item] = native
        self._open_ffmpeg: Callable[[bool], FfmpegDecoder[Item]] = open_ffmpeg
        self._unpack = unpack
        self._history: deque[_Piece] = deque()
        self._earlier_sets = nal.ParameterSets(nal.H264())
        self._starts_whole = True
        self._has_packets = has_packets
        self._must_check_pieces = has_packets is None
        self._given: list[int] = []
        """The offsets of the frames that have come out of the history, in order."""
        self._pushed = 0
        self._replayed = 0
        self._end = 0.0

    def decode(self, data: bytes, time: float | None = None) -> Iterator[Item]:
        return self.decode_many([(data, time)])

    def decode_many(self, chunks: Sequence[Chunk]) -> Iterator[Item]:
        chunks = [(self._unpacked(data), time) for data, time in chunks]
        if ffmpeg := self.ffmpeg:
            return (item for chunk in chunks for item in self._through_ffmpeg(ffmpeg, *chunk))
        for data, time in chunks:
            self._history.append(_Piece(self._pushed, data, time))
            self._pushed += len(data)
        return self._until_refused(
            self._native.decode_many(chunks, is_whole=bool(self._has_packets))
        )

    def set_draft(self, is_draft: bool) -> None:
        """It holds for our decoder only."""
        self._native.set_draft(is_draft)

    def flush(self) -> Iterator[Item]:
        if not self.ffmpeg:
            yield from self._until_refused(self._native.flush())
        if self.ffmpeg:
            yield from self._through_ffmpeg(self.ffmpeg, None, None)

    def _unpacked(self, data: bytes) -> bytes:
        """Turns a piece into Annex B, and learns from it whether the pieces are packets."""
        data = self._unpack(data)
        if self._must_check_pieces and data:
            if not data.startswith((nal.START_CODE, nal.START_CODE[1:])):
                self._has_packets = self._must_check_pieces = False
            elif not self._has_packets:
                self._has_packets = _ends_with_whole_picture(data)
        return data

    def _until_refused(self, items: Iterator[Item]) -> Iterator[Item]:
        try:
            for item in items:
                self._note_given(item)
                yield item
        except UnsupportedError:
            yield from self._replay()
            return
        # A stream that gives no frames must not be kept without end either.
        while len(self._history) > 1 and self._kept_bytes() > _MAX_HELD_BYTES:
            self._forget_before(self._history[1].offset, starts_whole=False)

    def _replay(self) -> Iterator[Item]:
        self._native.note_skips()
        self.ffmpeg = self._open_ffmpeg(not self._starts_whole)
        prefix = self._earlier_sets.stream_bytes
        self._replayed = self._history[0].offset - len(prefix)
        while self._history:
            _, data, time = self._history.popleft()
            yield from self._through_ffmpeg(self.ffmpeg, prefix + data, time)
            prefix = b""

    def _kept_bytes(self) -> int:
        return self._pushed - self._history[0].offset

    def _note_given(self, item: Item) -> None:
        info = self._native.last_info
        assert info
        self._end = item.time + item.duration
        insort(self._given, info.offset)
        if info.key and info.picture_type == "I":
            self._forget_before(info.offset, starts_whole=True)
        elif info.picture_type != "B" and self._kept_bytes() > _MAX_HISTORY_BYTES:
            self._forget_before(info.offset, starts_whole=False)

    def _forget_before(self, offset: int, *, starts_whole: bool) -> None:
        history = self._history
        if offset < history[0].offset:
            return
        forgotten = []
        while len(history) > 1 and history[1].offset <= offset:
            forgotten.append(history.popleft().data)
        start, data, time = history[0]
        forgotten.append(data[: offset - start])
        history[0] = _Piece(offset, data[offset - start :], time)
        if self._has_packets:
            forgotten = [nal.before_slices(nal.H264(), packet) for packet in forgotten]
        self._earlier_sets.completed(b"".join(forgotten))
        self._starts_whole = starts_whole
        del self._given[: bisect_left(self._given, offset)]

    def _through_ffmpeg(
        self, ffmpeg: "FfmpegDecoder[Item]", data: bytes | None, time: float | None
    ) -> Iterator[Item]:
        """Data of None ends the stream."""
        for picture in [data or b""] if self._has_packets else ffmpeg.split(data):
            start = self._replayed
            self._replayed += len(picture)
            is_given = bisect_left(self._given, start) < bisect_left(self._given, self._replayed)
            stamp = time if self._has_packets and time is not None else _UNSTAMPED
            if is_given or self.tally.edited_time(start, stamp) is None:
                stamp = _UNWANTED
            yield from self._new_items(ffmpeg.decode(picture, stamp))
        if data is None:
            yield from self._new_items(ffmpeg.flush())

    def _new_items(self, items: list[Item]) -> Iterator[Item]:
        for item in items:
            if item.time == _UNWANTED:
                continue
            if item.time == _UNSTAMPED:
                item.time = self._end
            item.duration = item.duration or float(USUAL_PERIOD)
            self._end = item.time + item.duration
            yield item


def _ends_with_whole_picture(data: bytes) -> bool:
    """Only parsing can tell, and only of a piece that has its parameter sets."""
    if nal.H264.SPS not in map(nal.H264().kind, nal.nal_units(data)):
        return False
    mapper = _core.MapDecoder(codec="h264", threads=1)
    mapper.push(data)
    mapper.finish()
    try:
        maps = [wrap_map(*pulled) for pulled in islice(iter(mapper.pull, None), 2)]
    except InputError as error:
        # What is refused cannot be parsed, so it is taken for a packet until a piece disproves it.
        return isinstance(error, UnsupportedError)
    return len(maps) == 1 and not (maps[0].kind == MacroblockMap.LOST).any()


class NarrowingDecoder:
    """Gives another decoder's frames in limited range."""

    def __init__(self, decoder: Decoder[Frame]) -> None:
        self.tally = decoder.tally
        self._decoder = decoder

    def decode(self, data: bytes, time: float | None = None) -> Iterator[Frame]:
        return map(self._narrowed, self._decoder.decode(data, time))

    def flush(self) -> Iterator[Frame]:
        return map(self._narrowed, self._decoder.flush())

    def _narrowed(self, frame: Frame) -> Frame:
        if frame.full_range:
            self.tally.note_conversion(*conversion_notes(depth=8, full_range=True, alpha=False))
        return with_limited_range(frame)
