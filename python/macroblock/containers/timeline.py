"""Puts a container's streams on one clock, and closes the jumps of a joined or broken recording."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from macroblock.codecs.ffmpeg import AvPacket

LONGEST_GAP = 10.0
"""A gap in the video of this many seconds is a jump of its clock. A shorter one is kept."""
# Stamps may be this many seconds from where the packet before them leads, and still follow on.
_JITTER = 0.2
# A multiplexer puts sound at most this many seconds before or after its video.
_INTERLEAVING = 2.0
_MAX_WAITING = 20_000


@dataclass(eq=False)
class _Span:
    """A stretch of the video between two jumps. Its start and end are on the closed clock."""

    offset: float
    start: float
    end: float = math.inf

    def holds(self, stamp: float) -> bool:
        return self.start - _JITTER <= stamp + self.offset <= self.end + _JITTER / 2


class _Waiting(NamedTuple):
    packet: "AvPacket"
    stamp: float
    step: float
    """How far the stamp is from the end of the stream's packet before it."""
    arrival: float
    """The video's time when the packet was read."""
    arrival_span: _Span


class Timeline:
    """The video alone decides where the clock jumps. Other streams take the video's offsets, so
    that whatever shared a stamp in the source shares a time.

    `offset` is added to stamps until the first jump. There are none unless `may_jump`.
    """

    def __init__(self, offset: float, may_jump: bool) -> None:
        self._spans = deque([_Span(offset, -math.inf)], maxlen=64)
        self._may_jump = may_jump
        self._now = -math.inf
        """The time at which the next video packet is due to be decoded."""
        self._waiting: deque[_Waiting] = deque()
        self._next_stamps: dict[int, float] = {}
        self._last_spans: dict[int, _Span] = {}
        self.unmatched_seconds = 0.0
        """How much sound was dropped because the video that went with it is missing."""

    @property
    def offset(self) -> float:
        return self._spans[-1].offset

    def video_time(self, packet: "AvPacket", tick: float, *, is_splice: bool) -> float | None:
        """When the packet is shown, if it says. Its stamps are in units of `tick` seconds.

        Where another source is known to be spliced in, even the least overlap is a jump.
        """
        if self._may_jump and packet.dts is not None:
            step = packet.dts * tick + self.offset - self._now
            overlap = tick if is_splice else _JITTER
            if math.isfinite(step) and not -overlap < step < LONGEST_GAP:
                self._spans[-1].end = self._now
                self._spans.append(_Span(self.offset - step, self._now))
            self._now = (packet.dts + (packet.duration or 0)) * tick + self.offset
        return None if packet.pts is None else packet.pts * tick + self.offset

    def add(self, packet: "AvPacket") -> None:
        """Takes a packet of sound or subtitles. `release` gives it back with its time."""
        if packet.pts is None:
            return
        stamp = packet.pts * float(packet.time_base)
        step = stamp - self._next_stamps.get(packet.stream_index, stamp)
        self._next_stamps[packet.stream_index] = stamp + _seconds_of(packet)
        self._waiting.append(_Waiting(packet, stamp, step, self._now, self._spans[-1]))

    def release(self, *, at_end: bool = False) -> Iterator[tuple["AvPacket", float]]:
        """The waiting packets, as far as the video has shown which span they belong to."""
        while self._waiting and (at_end or self._is_settled(self._waiting[0])):
            waiting = self._waiting.popleft()
            span = self._span_of(waiting)
            self._last_spans[waiting.packet.stream_index] = span
            if span.holds(waiting.stamp):
                yield waiting.packet, waiting.stamp + span.offset
            else:
                self.unmatched_seconds += _seconds_of(waiting.packet)

    def _is_settled(self, waiting: _Waiting) -> bool:
        if not self._may_jump or len(self._waiting) > _MAX_WAITING:
            return True
        span = self._last_spans.get(waiting.packet.stream_index)
        follows_on = abs(waiting.step) < _JITTER and span is self._spans[-1]
        is_passed = waiting.stamp + self.offset <= self._now
        return (follows_on and is_passed) or self._now > waiting.arrival + _INTERLEAVING

    def _span_of(self, waiting: _Waiting) -> _Span:
        """The span that the packet belongs to. If that does not hold it, it is dropped."""
        last = self._last_spans.get(waiting.packet.stream_index)
        holding = [span for span in self._spans if span.holds(waiting.stamp)]

        def distance(span: _Span) -> float:
            return abs(waiting.stamp + span.offset - waiting.arrival)

        if last and abs(waiting.step) < _JITTER:
            # Sound that runs on through a jump of the video must come out beside it again.
            close = (span for span in holding if distance(span) < _INTERLEAVING / 2)
            return last if last in holding else next(close, last)
        # The stamps of joined parts overlap, so only the place in the file tells them apart.
        votes = Counter(each.arrival_span for each in self._run_from(waiting))
        nearby = (span for span in holding if span in votes or distance(span) < _INTERLEAVING)
        return max(nearby, key=votes.__getitem__, default=waiting.arrival_span)

    def _run_from(self, first: _Waiting) -> Iterator[_Waiting]:
        """The packet, and those of its stream that follow on from it within a second or two."""
        yield first
        for waiting in self._waiting:
            if waiting.packet.stream_index == first.packet.stream_index:
                if abs(waiting.step) >= _JITTER or waiting.stamp > first.stamp + _INTERLEAVING:
                    return
                yield waiting


def _seconds_of(packet: "AvPacket") -> float:
    return (packet.duration or 0) * float(packet.time_base)
