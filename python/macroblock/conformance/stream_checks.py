"""Feeds a stream to its codec's checker, and to a decoder that gives each frame its display index.

A checker counts frames in coding order. Users count them as `decode` gives them: in display order,
without those that cannot be decoded. Running both on the same bytes ties the two numbers together.
"""

import heapq
from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

from macroblock import _core
from macroblock.codecs.decoder import Chunk
from macroblock.codecs.table import open_checker
from macroblock.containers.video_track import VideoTrack
from macroblock.errors import InputError

Record: TypeAlias = _core.PictureRecord | _core.H264PictureRecord


@dataclass(frozen=True)
class Standard:
    """What reports say differently for each codec."""

    name: str
    """The ITU-T recommendation whose clauses the findings cite."""
    rules: list[tuple[str, Any, str, str]]
    quantiser_name: str
    quantiser_divisor: int
    """A map's quantiser over the one that users know."""
    order_field: str
    """The member of a picture's record that gives its place in display order."""
    order_heading: str
    checker_options: Callable[[VideoTrack], dict[str, Any]] = lambda _: {}
    """Returns what the checker needs to know of the container."""


def _h264_options(track: VideoTrack) -> dict[str, Any]:
    demuxer = track.demuxer
    if demuxer is None or demuxer.format == track.codec.bare_format:
        return {}  # Any rate that FFmpeg gives a bare stream is its own guess.
    rate = demuxer.video.average_rate or demuxer.frame_rate
    extradata = demuxer.video.codec_context.extradata
    return {
        "frame_rate": rate.limit_denominator(10**5).as_integer_ratio() if rate else None,
        # A configuration record starts with its version, 1, where a start code starts with 0.
        "rebuilt": bool(extradata and extradata[0]),
    }


STANDARDS = {
    "mpeg2": Standard("H.262", _core.CHECK_RULES, "qscale", 2, "temporal_reference", "Ref"),
    "h264": Standard(
        "H.264", _core.H264_CHECK_RULES, "QP", 1, "picture_order_count", "POC", _h264_options
    ),
}
"""The keys are the names of the codec table's rows."""


class FrameNumbers:
    """The display index and the time of each coded frame. It keeps 20 bytes for a frame."""

    def __init__(self) -> None:
        self._offsets = array("q")
        self._indices = array("i")
        self._times = array("d")
        # This is a heap of the decoded frames whose records have not come yet.
        self._unmatched: list[tuple[int, int, float]] = []

    def add_record(self, record: Record) -> None:
        # A frame whose headers cannot be read has no record, and so gets no bytes.
        while len(self._offsets) <= record.frame:
            self._offsets.append(record.offset)
            self._indices.append(-1)
            self._times.append(0)
        self._match(record.offset)

    def add_decoded(self, index: int, time: float, last_byte: int) -> None:
        heapq.heappush(self._unmatched, (last_byte, index, time))
        if self._offsets:
            self._match(self._offsets[-1])

    def finish(self) -> None:
        self._match(float("inf"))

    def displayed(self, coded_index: int) -> tuple[int, float] | None:
        """Returns a coded frame's display index and time, or None if it was not decoded."""
        if coded_index >= len(self._indices) or self._indices[coded_index] < 0:
            return None
        return self._indices[coded_index], self._times[coded_index]

    def coded(self, display_index: int) -> int | None:
        return self._indices.index(display_index) if display_index in self._indices else None

    def _match(self, before: float) -> None:
        while self._unmatched and self._unmatched[0][0] < before:
            last_byte, index, time = heapq.heappop(self._unmatched)
            frame = bisect_right(self._offsets, last_byte) - 1
            if frame >= 0 and self._indices[frame] < 0:
                self._indices[frame] = index
                self._times[frame] = time


class CheckerPass:
    """One pass over a track. `decoder` is a decoder or a mapper of the extension, or None."""

    def __init__(
        self,
        track: VideoTrack,
        decoder: _core.Decoder | _core.MapDecoder | None = None,
        *,
        frame_findings: bool = False,
    ) -> None:
        track.require("checker")
        self.track = track
        self.standard = STANDARDS[track.codec.name]
        self.checker = open_checker(
            track.codec,
            pictures=True,
            frame_findings=frame_findings,
            **self.standard.checker_options(track),
        )
        self.decoder = decoder
        self.numbers = FrameNumbers()
        self.decoded_frames = 0
        self.decoding_error: InputError | None = None
        """Why the decoder gave up. The checker goes on without it."""
        # From each of these bytes on, the decoder has been given so many more than the checker.
        self._shift_starts = [0]
        self._shifts = [0]

    def __iter__(self) -> Iterator[Record | tuple[Any, ...]]:
        """Yields the checker's records and what the decoder's `pull` gives, as they come."""
        checked_bytes = decoded_bytes = 0
        with self.track.input.blamed():
            for checked, (data, time) in _chunks(self.track):
                self.checker.push(checked)
                yield from self._records()
                shift = decoded_bytes + len(data) - checked_bytes - len(checked)
                if shift != self._shifts[-1]:
                    self._shift_starts.append(decoded_bytes)
                    self._shifts.append(shift)
                checked_bytes += len(checked)
                decoded_bytes += len(data)
                if self.decoder and not self.decoding_error:
                    self.decoder.push(data, time)
                    yield from self._frames(self.decoder)
            self.checker.finish()
            yield from self._records()
            if self.decoder and not self.decoding_error:
                self.decoder.finish()
                yield from self._frames(self.decoder)
        self.numbers.finish()

    def _records(self) -> Iterator[Record]:
        for record in self.checker.take_pictures():
            if self.decoder:
                self.numbers.add_record(record)
            yield record

    def _frames(self, decoder: _core.Decoder | _core.MapDecoder) -> Iterator[tuple[Any, ...]]:
        while True:
            try:
                pulled = decoder.pull()
            except InputError as error:
                self.decoding_error = error
                return
            if pulled is None:
                return
            info = pulled[-1]
            tally = self.track.tally
            time = tally.edited_time(info.offset, tally.stamped_time(info))
            if time is None:
                continue  # The container's edit list hides it, from `decode` and from FFmpeg too.
            last_byte = info.offset + max(info.size, 1) - 1
            shift = self._shifts[bisect_right(self._shift_starts, last_byte) - 1]
            self.numbers.add_decoded(self.decoded_frames, time, last_byte - shift)
            self.decoded_frames += 1
            yield pulled


def _chunks(track: VideoTrack) -> Iterator[tuple[bytes, Chunk]]:
    """Yields each piece of the stream as the checker takes it, and as a decoder does.

    The checker gets nothing added, since offsets and the buffer model count every byte. A
    broadcast's extradata is a copy of a later header. Other containers may hold the only one.
    """
    demuxer = track.demuxer
    if demuxer is None or demuxer.format not in ("mpeg", "mpegts"):
        for chunk in track.chunks():
            yield chunk[0], chunk
        return
    unpack = track.codec.unpacker(demuxer.video.codec_context.extradata)
    for packet, time in demuxer.packets():
        data = bytes(packet)
        yield data, (unpack(data), time)
