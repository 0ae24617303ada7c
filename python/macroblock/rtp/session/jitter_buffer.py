"""Puts packets in order, waits a bounded time for the missing, and says when to ask for them."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from macroblock.rtp.session.reports import Arrivals
from macroblock.rtp.wire.packet import RtpPacket, extend
from macroblock.rtp.wire.rtcp import Span

MAX_PACKETS = 8192
MAX_BYTES = 32 << 20
_MAX_REQUESTS = 256
_LEAST_WAIT = 0.01


@dataclass(slots=True)
class _Hole:
    noticed: float
    ask_at: float
    first_asked: float = 0.0
    tries: int = 0


class ReorderBuffer:
    """Packets are known by their sequence numbers, extended so as never to wrap."""

    def __init__(self, first: int, latency: float) -> None:
        self.latency = latency
        self.next = first
        """The number of the next packet to leave."""
        self.end = first
        """One more than the highest number that is known to have been sent."""
        self.lost = 0
        self.round_trip = 0.1
        """From a request to its repair."""
        self.next_request = math.inf
        self._held: dict[int, RtpPacket] = {}
        self._held_bytes = 0
        self._holes: dict[int, _Hole] = {}
        self._disorder = 0.0
        """How long a packet that was only overtaken has lately kept us waiting."""

    def lacks(self, number: int) -> bool:
        return number in self._holes

    def expect(self, end: int, now: float) -> None:
        """Says that all packets before `end` have been sent."""
        self._open_holes(range(self.end, end), now)
        self.end = max(self.end, end)

    def start_at(self, first: int, now: float) -> None:
        """Moves the start, before any packet has left. No packet that came is given up."""
        self._open_holes(range(first, self.next), now)
        self.next = min(self.next, first)
        while self.next < first and self.lacks(self.next):
            del self._holes[self.next]
            self.next += 1

    def add(self, number: int, packet: RtpPacket, now: float) -> bool:
        """Takes a packet that is new or lacking, and says whether it answers a request."""
        self._held[number] = packet
        self._held_bytes += len(packet.payload)
        if number >= self.end:
            if number > self.end:
                self.expect(number, now)
            self.end = number + 1
            return False
        hole = self._holes.pop(number)
        if not hole.tries:
            self._note_disorder(now - hole.noticed)
            return False
        # After several tries it is not known which was answered, so the sample may be too long.
        waited = now - hole.first_asked
        self.round_trip += (waited - self.round_trip) / (8 if hole.tries == 1 else 64)
        return True

    def overtaken(self, number: int) -> None:
        """Says that a packet has come by itself, so that any request for it was too hasty."""
        if hole := self._holes.get(number):
            hole.tries = 0

    def release(self, now: float) -> list[RtpPacket | None]:
        """The packets that can leave, with None for each run that was given up."""
        leaving: list[RtpPacket | None] = []
        while self.next < self.end:
            if packet := self._held.pop(self.next, None):
                self._held_bytes -= len(packet.payload)
                leaving.append(packet)
            elif now >= self.deadline or self.is_full:
                del self._holes[self.next]
                self.lost += 1
                if not leaving or leaving[-1]:
                    leaving.append(None)
            else:
                break
            self.next += 1
        return leaving

    def requests(self, now: float) -> list[int]:
        """The packets to ask for now."""
        if now < self.next_request:
            return []
        due = sorted(n for n, hole in self._holes.items() if hole.ask_at <= now)[:_MAX_REQUESTS]
        for number in due:
            hole = self._holes[number]
            hole.first_asked = hole.first_asked if hole.tries else now
            hole.tries += 1
            wait = 1.25 * self.round_trip + _LEAST_WAIT
            # Past half of its time, a packet is asked for without waiting for the last answer.
            hurried = hole.tries > 1 and now - hole.noticed > self.latency / 2
            hole.ask_at = now + (wait / 2 if hurried else wait) + _LEAST_WAIT * (hole.tries - 1)
        soonest = min((hole.ask_at for hole in self._holes.values()), default=math.inf)
        self.next_request = max(soonest, now + _LEAST_WAIT)
        return due

    @property
    def deadline(self) -> float:
        """When the packet that holds the others up is given up."""
        hole = self._holes.get(self.next)
        return hole.noticed + self.latency if hole else math.inf

    @property
    def is_full(self) -> bool:
        return self.end - self.next > MAX_PACKETS or self._held_bytes > MAX_BYTES

    def _open_holes(self, numbers: range, now: float) -> None:
        if numbers:
            ask_at = now + _LEAST_WAIT + self._disorder
            self._holes.update((number, _Hole(now, ask_at)) for number in numbers)
            self.next_request = min(self.next_request, ask_at)

    def _note_disorder(self, waited: float) -> None:
        self._disorder = min(max(waited, 0.98 * self._disorder), self.latency / 8)


MAX_DROPOUT = 3000
"""A longer step ahead is a restart, and not a loss (RFC 3550, A.1)."""
_UNQUESTIONED_STEP = 256
_MAX_REACH_BACK = 128
_GUESSED_REACH_BACK = 32


class Fate(Enum):
    TAKEN = auto()
    REPAIRED = auto()
    DUPLICATE = auto()
    LATE = auto()
    STRAY = auto()
    """It does not fit this run: the sender may have started another."""


def is_worth_joining(span: Span) -> bool:
    """A stream that is closing is, only if all of it can still be had."""
    return not span.closing or (
        span.opening and (span.end - span.start) & 0xFFFF <= _MAX_REACH_BACK
    )


class Source:
    """Nothing leaves until the start is known: from the sender's word, or after `latency`."""

    def __init__(self, ssrc: int, first: int, latency: float, now: float) -> None:
        self.ssrc = ssrc
        self.buffer = ReorderBuffer(first, latency)
        self.arrivals = Arrivals()
        self.heard = self._met = now
        self.last: int | None = None
        """One more than the stream's last number, once the sender has said so."""
        self._first = first
        self._first_timestamp: int | None = None
        self._settled = False
        # They tell a duplicate from a sender whose numbers have jumped back.
        self._fingerprints: list[tuple[int, int] | None] = [None] * MAX_PACKETS

    def add(self, packet: RtpPacket, now: float, *, is_repair: bool = False) -> Fate:
        buffer = self.buffer
        number = extend(packet.sequence, buffer.end)
        fingerprint = number, hash((packet.timestamp, packet.payload[-64:]))
        if number - buffer.end > _UNQUESTIONED_STEP:
            return Fate.LATE if is_repair else Fate.STRAY
        if not self._settled and 0 < buffer.next - number <= _UNQUESTIONED_STEP:
            buffer.start_at(number, now)
        if number >= buffer.end or buffer.lacks(number):
            if self._first_timestamp is None:
                self._first_timestamp = packet.timestamp
            self._fingerprints[number % MAX_PACKETS] = fingerprint
            self.heard = now
            asked = buffer.add(number, packet, now)
            fate = Fate.REPAIRED if asked or is_repair else Fate.TAKEN
        else:
            fate = self._fate_of_old(fingerprint, packet.timestamp, now)
        if fate is Fate.STRAY:
            return Fate.LATE if is_repair else fate
        if not is_repair:
            self.arrivals.add(number, packet.timestamp, now)
        return fate

    def note_original(self, packet: RtpPacket) -> None:
        """For a sender whose repairs look different: this packet is not one."""
        self.buffer.overtaken(extend(packet.sequence, self.buffer.end))

    def guess_start(self, now: float) -> None:
        """Has the packets before the first one asked for, in case there were any."""
        self.buffer.start_at(self.buffer.next - _GUESSED_REACH_BACK, now)

    def note_span(self, span: Span, now: float) -> None:
        buffer = self.buffer
        end = extend(span.end, buffer.end)
        if abs(end - buffer.end) > MAX_DROPOUT or buffer.is_full:
            return
        if not self._settled:
            start = end - ((end - span.start) & 0xFFFF)
            near = span.opening and self._first - start <= _MAX_REACH_BACK
            self.settle(now, start if near else None)
        buffer.expect(end, now)
        self.last = end if span.closing else self.last

    def settle(self, now: float, first: int | None = None) -> None:
        """Fixes the start: by default at the earliest packet that has come."""
        self.buffer.start_at(self.buffer.end if first is None else first, now)
        self._first, self._settled = self.buffer.next, True

    def release(self, now: float) -> list[RtpPacket | None]:
        if not self._settled:
            if now < self.deadline and not self.buffer.is_full:
                return []
            self.settle(now)
        return self.buffer.release(now)

    def drain(self) -> list[RtpPacket | None]:
        return self.release(math.inf)

    @property
    def deadline(self) -> float:
        return self.buffer.deadline if self._settled else self._met + self.buffer.latency

    def _fate_of_old(self, fingerprint: tuple[int, int], timestamp: int, now: float) -> Fate:
        number = fingerprint[0]
        known = self._fingerprints[number % MAX_PACKETS]
        if known and known[0] == number:
            return Fate.DUPLICATE if known == fingerprint else Fate.STRAY
        if number >= self._first:
            return Fate.LATE if self.buffer.end - number <= MAX_PACKETS else Fate.STRAY
        first = self._first_timestamp
        from_before = first is None or extend(timestamp, first, 32) <= first
        soon = now - self._met < 1 + self.buffer.latency
        near = self._first - number <= _UNQUESTIONED_STEP
        return Fate.LATE if from_before and soon and near else Fate.STRAY
