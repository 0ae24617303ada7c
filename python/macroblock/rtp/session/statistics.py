"""What each end counts, what a receiver reports, and when reports are due (RFC 3550, 6.3)."""

import math
from dataclasses import dataclass, field
from random import Random

from macroblock.errors import MalformedError
from macroblock.rtp.wire.packet import CLOCK_RATE, extend
from macroblock.rtp.wire.rtcp import ReportBlock, middle_bits


@dataclass
class _Counts:
    pictures: int = 0
    bytes: int = 0
    """The size of those pictures."""
    packets: int = 0
    malformed: int = 0
    """Packets that break their format's rules, and were dropped."""
    first_fault: str | None = None
    """What was wrong with the first of them."""
    foreign: int = 0
    """Packets of another sender, host or payload type, which were dropped."""
    key_requests: int = 0

    def count_malformed(self, error: MalformedError) -> None:
        self.malformed += 1
        self.first_fault = self.first_fault or str(error)


@dataclass
class ReceiverStatistics(_Counts):
    """What a receiver has counted since it started."""

    damaged: int = 0
    """Pictures that were marked as damaged."""
    skipped: int = 0
    """Pictures before the first key picture, or that a slow reader had no room for."""
    repaired: int = 0
    """Packets that came when they were asked for again."""
    lost: int = 0
    """Packets that had not come by their deadline."""
    late: int = 0
    duplicates: int = 0
    restarts: int = 0
    """Changes of SSRC, and jumps of the sequence number."""
    jitter: float = 0.0
    """The interarrival jitter that was last reported, in seconds."""


@dataclass
class PeerStatistics:
    """One receiver, as the sender sees it. Loss is counted before repair."""

    host: str
    port: int
    reports: int = 0
    lost: int = 0
    fraction_lost: float = 0.0
    """The share of packets lost between its last two reports."""
    jitter: float = 0.0
    round_trip: float | None = None
    repairs: int = 0
    missed_acks: int = 0


@dataclass
class SenderStatistics(_Counts):
    """What a sender has counted since it started, and what each receiver has reported."""

    dropped: int = 0
    """Pictures that were not sent, because too much was waiting."""
    receivers: list[PeerStatistics] = field(default_factory=list)


_CONTROL_SHARE = 0.05
_USUAL_MINIMUM = 5.0
# With feedback the minimum is free (RFC 4585, 3.4); this one keeps rate control quick.
_SHORTEST_MINIMUM = 0.5
_ASSUMED_BITRATE = 64_000
_UDP_AND_IP_BYTES = 28


class ReceptionStatistics:
    """Counts one source's packets, as they were before any repair."""

    def __init__(self) -> None:
        self._lowest = self._highest = self._received = 0
        self._reported = 0, 0
        self._transit = 0
        self.jitter = 0.0
        """The interarrival jitter, in ticks of the RTP clock."""

    def add(self, number: int, timestamp: int, now: float) -> None:
        transit = int(now * CLOCK_RATE) - timestamp
        if self._received:
            change = abs(extend(transit - self._transit, 0, 32))
            self.jitter += (change - self.jitter) / 16
            if number > self._highest:
                self._highest = number
            elif number < self._lowest:
                self._lowest = number
        else:
            self._lowest = self._highest = number
        self._transit = transit
        self._received += 1

    def block(
        self, ssrc: int, last_report: tuple[int, float] | None, now: float
    ) -> ReportBlock | None:
        """`last_report` is the NTP time in the source's last sender report, and when it came."""
        if not self._received:
            return None
        expected = self._highest - self._lowest + 1
        lost = expected - self._received
        newly_expected = expected - self._reported[0]
        newly_lost = lost - self._reported[1]
        self._reported = expected, lost
        fraction = min(255, 256 * max(0, newly_lost) // max(1, newly_expected))
        ntp, arrival = last_report or (0, now)
        delay = int((now - arrival) * 65536)
        return ReportBlock(
            ssrc, fraction, lost, self._highest, int(self.jitter), middle_bits(ntp), delay
        )


class ReportTimer:
    """Keeps the reports of a session with one sender to a twentieth of its bandwidth."""

    def __init__(self, bitrate: int | None, random: Random, *, sending: bool) -> None:
        self._bitrate = bitrate or _ASSUMED_BITRATE
        self._random = random
        self._sending = sending
        self._mean_bytes = 100.0
        self._last = 0.0
        self._initial = True
        self.members = 2
        self.feedback = False
        self.deadline = math.inf

    def start(self, now: float) -> None:
        self._last = now
        self.deadline = now + self._interval()

    def count(self, size: int) -> None:
        """Takes note of a compound packet that was sent or received."""
        self._mean_bytes += (size + _UDP_AND_IP_BYTES - self._mean_bytes) / 16

    def is_due(self, now: float) -> bool:
        if now < self.deadline:
            return False
        self.deadline = self._last + self._interval()  # This is timer reconsideration (6.3.6).
        if now < self.deadline:
            return False
        self._initial = False
        self.start(now)
        return True

    def _interval(self) -> float:
        bytes_a_second = _CONTROL_SHARE * self._bitrate / 8
        sharers = self.members
        if self.members >= 4:  # The sender has a quarter to itself.
            bytes_a_second *= 0.25 if self._sending else 0.75
            sharers = 1 if self._sending else self.members - 1
        reduced = 0.0 if self.feedback else 360_000 / self._bitrate
        minimum = max(_SHORTEST_MINIMUM, min(reduced, _USUAL_MINIMUM)) / (1 + self._initial)
        interval = max(minimum, sharers * self._mean_bytes / bytes_a_second)
        # The divisor makes up for reconsideration, which favours long intervals (6.3.1).
        return interval * self._random.uniform(0.5, 1.5) / (math.e - 1.5)
