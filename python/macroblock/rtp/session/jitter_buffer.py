"""The jitter buffer: it orders one sender's packets, and requests and waits for missing ones."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from macroblock.rtp.session.statistics import ReceptionStatistics
from macroblock.rtp.wire.packet import RtpPacket, extend
from macroblock.rtp.wire.rtcp import SequenceRange

MAX_PACKETS = 8192
MAX_BYTES = 32 << 20
_MAX_REQUESTS = 256
_MIN_WAIT = 0.01


@dataclass(slots=True)
class _MissingPacket:
    noticed: float
    ask_at: float
    first_asked: float = 0.0
    tries: int = 0


class ReorderBuffer:
    """Holds packets by their sequence numbers, which are extended so that they never wrap."""

    def __init__(self, first: int, latency: float) -> None:
        self.latency = latency
        self.next = first
        """The number of the next packet to leave."""
        self.end = first
        """One more than the highest number that is known to have been sent."""
        self.lost = 0
        self.round_trip = 0.1
        """The seconds from a request to its retransmission."""
        self.next_request = math.inf
        self._held: dict[int, RtpPacket] = {}
        self._held_bytes = 0
        self._missing: dict[int, _MissingPacket] = {}
        self._reorder_delay = 0.0
        """The seconds by which reordered packets have recently been late."""

    def lacks(self, number: int) -> bool:
        return number in self._missing

    def let_through(self, sequence: int) -> bool:
        """Counts a packet as gone if it is the next one and nothing waits, and says whether so."""
        if self.next != self.end or sequence != self.next & 0xFFFF:
            return False
        self.next = self.end = self.next + 1
        return True

    def expect(self, end: int, now: float) -> None:
        """Says that all packets before `end` have been sent."""
        self._mark_missing(range(self.end, end), now)
        self.end = max(self.end, end)

    def start_at(self, first: int, now: float) -> None:
        """Moves the start, before any packet has left. No packet that came is given up."""
        self._mark_missing(range(first, self.next), now)
        self.next = min(self.next, first)
        while self.next < first and self.lacks(self.next):
            del self._missing[self.next]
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
        missing = self._missing.pop(number)
        if not missing.tries:
            self._note_reordering(now - missing.noticed)
            return False
        # After several tries it is not known which was answered, so the sample may be too long.
        waited = now - missing.first_asked
        self.round_trip += (waited - self.round_trip) / (8 if missing.tries == 1 else 64)
        return True

    def overtaken(self, number: int) -> None:
        """Says that a packet has come by itself, so that any request for it was too hasty."""
        if missing := self._missing.get(number):
            missing.tries = 0

    def release(self, now: float) -> list[RtpPacket | None]:
        """Returns the packets that can leave, with None for each run that was given up."""
        leaving: list[RtpPacket | None] = []
        while self.next < self.end:
            if packet := self._held.pop(self.next, None):
                self._held_bytes -= len(packet.payload)
                leaving.append(packet)
            elif now >= self.deadline or self.is_full:
                del self._missing[self.next]
                self.lost += 1
                if not leaving or leaving[-1]:
                    leaving.append(None)
            else:
                break
            self.next += 1
        return leaving

    def requests(self, now: float) -> list[int]:
        """Returns the numbers of the packets to ask for now."""
        if now < self.next_request:
            return []
        due = sorted(n for n, missing in self._missing.items() if missing.ask_at <= now)[
            :_MAX_REQUESTS
        ]
        for number in due:
            missing = self._missing[number]
            missing.first_asked = missing.first_asked if missing.tries else now
            missing.tries += 1
            wait = 1.25 * self.round_trip + _MIN_WAIT
            # Past half of its time, a packet is asked for without waiting for the last answer.
            hurried = missing.tries > 1 and now - missing.noticed > self.latency / 2
            missing.ask_at = now + (wait / 2 if hurried else wait) + _MIN_WAIT * (missing.tries - 1)
        soonest = min((missing.ask_at for missing in self._missing.values()), default=math.inf)
        self.next_request = max(soonest, now + _MIN_WAIT)
        return due

    @property
    def deadline(self) -> float:
        """The time at which the packet that holds up the others is given up."""
        missing = self._missing.get(self.next)
        return missing.noticed + self.latency if missing else math.inf

    @property
    def is_full(self) -> bool:
        return self.end - self.next > MAX_PACKETS or self._held_bytes > MAX_BYTES

    def _mark_missing(self, numbers: range, now: float) -> None:
        if numbers:
            ask_at = now + _MIN_WAIT + self._reorder_delay
            self._missing.update((number, _MissingPacket(now, ask_at)) for number in numbers)
            self.next_request = min(self.next_request, ask_at)

    def _note_reordering(self, waited: float) -> None:
        self._reorder_delay = min(max(waited, 0.98 * self._reorder_delay), self.latency / 8)


MAX_DROPOUT = 3000
"""A longer step ahead is a restart, and not a loss (RFC 3550, A.1)."""
_MAX_MISORDER = 256
_MAX_REACH_BACK = 128
_GUESSED_REACH_BACK = 32


class Arrival(Enum):
    TAKEN = auto()
    REPAIRED = auto()
    DUPLICATE = auto()
    LATE = auto()
    STRAY = auto()
    """It does not fit this run: the sender may have started another."""


def is_worth_joining(sent: SequenceRange) -> bool:
    """A stream that is ending is worth joining only if all of it can still be retransmitted."""
    return not sent.closing or (
        sent.opening and (sent.end - sent.start) & 0xFFFF <= _MAX_REACH_BACK
    )


class Source:
    """One SSRC's packets. None leaves until the sender names the first, or `latency` has passed."""

    def __init__(self, ssrc: int, first: int, latency: float, now: float) -> None:
        self.ssrc = ssrc
        self.buffer = ReorderBuffer(first, latency)
        self.reception = ReceptionStatistics()
        self.heard = self._first_heard = now
        self.last: int | None = None
        """One more than the stream's last number, once the sender has said so."""
        self._first = first
        self._first_timestamp: int | None = None
        self._settled = False
        # Fingerprints tell a duplicate from a sender whose numbers have jumped back.
        self._fingerprints: list[tuple[int, int] | None] = [None] * MAX_PACKETS

    def add(self, packet: RtpPacket, now: float, *, is_repair: bool = False) -> Arrival:
        buffer = self.buffer
        number = extend(packet.sequence, buffer.end)
        fingerprint = number, hash((packet.timestamp, packet.payload[-64:]))
        if number - buffer.end > _MAX_MISORDER:
            return Arrival.LATE if is_repair else Arrival.STRAY
        if not self._settled and 0 < buffer.next - number <= _MAX_MISORDER:
            buffer.start_at(number, now)
        if number >= buffer.end or buffer.lacks(number):
            if self._first_timestamp is None:
                self._first_timestamp = packet.timestamp
            self._fingerprints[number % MAX_PACKETS] = fingerprint
            self.heard = now
            asked = buffer.add(number, packet, now)
            arrival = Arrival.REPAIRED if asked or is_repair else Arrival.TAKEN
        else:
            arrival = self._classify_old(fingerprint, packet.timestamp, now)
        if arrival is Arrival.STRAY:
            return Arrival.LATE if is_repair else arrival
        if not is_repair:
            self.reception.add(number, packet.timestamp, now)
        return arrival

    def note_original(self, packet: RtpPacket) -> None:
        """Notes that a packet is no retransmission, which its payload type shows under RFC 4588."""
        self.buffer.overtaken(extend(packet.sequence, self.buffer.end))

    def guess_start(self, now: float) -> None:
        """Requests the packets before the first one that came, in case there were any."""
        self.buffer.start_at(self.buffer.next - _GUESSED_REACH_BACK, now)

    def note_range(self, sent: SequenceRange, now: float) -> None:
        buffer = self.buffer
        end = extend(sent.end, buffer.end)
        if abs(end - buffer.end) > MAX_DROPOUT or buffer.is_full:
            return
        if not self._settled:
            start = end - ((end - sent.start) & 0xFFFF)
            near = sent.opening and self._first - start <= _MAX_REACH_BACK
            self.settle(now, start if near else None)
        buffer.expect(end, now)
        self.last = end if sent.closing else self.last

    def settle(self, now: float, first: int | None = None) -> None:
        """Fixes the start: by default at the earliest packet that has come."""
        self.buffer.start_at(self.buffer.end if first is None else first, now)
        self._first = self.buffer.next
        self._settled = True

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
        return self.buffer.deadline if self._settled else self._first_heard + self.buffer.latency

    def _classify_old(self, fingerprint: tuple[int, int], timestamp: int, now: float) -> Arrival:
        number = fingerprint[0]
        known = self._fingerprints[number % MAX_PACKETS]
        if known and known[0] == number:
            return Arrival.DUPLICATE if known == fingerprint else Arrival.STRAY
        if number >= self._first:
            return Arrival.LATE if self.buffer.end - number <= MAX_PACKETS else Arrival.STRAY
        first = self._first_timestamp
        from_before = first is None or extend(timestamp, first, 32) <= first
        soon = now - self._first_heard < 1 + self.buffer.latency
        near = self._first - number <= _MAX_MISORDER
        return Arrival.LATE if from_before and soon and near else Arrival.STRAY
