"""What each end of a session has counted."""

from dataclasses import dataclass, field

from macroblock.errors import MalformedError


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
    dropped: int = 0
    """Pictures that were not sent, because too much was waiting."""
    receivers: list[PeerStatistics] = field(default_factory=list)
