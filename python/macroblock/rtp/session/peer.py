"""What a sender knows of each receiver, and the recent packets that it can retransmit to them."""

import math
from collections import deque

from macroblock.rtp.session.congestion import Progress, RateController
from macroblock.rtp.session.statistics import PeerStatistics
from macroblock.rtp.wire import rtcp
from macroblock.rtp.wire.packet import CLOCK_RATE, Address, RtpPacket, as_repair, extend

_HISTORY_SECONDS = 3.0
_HISTORY_PACKETS = 16384


class History:
    def __init__(self, first: int) -> None:
        self.first = self.end = first
        """The stream's first sequence number and its next, extended so that they never wrap."""
        self.octets = 0
        self._kept: deque[tuple[RtpPacket, float]] = deque(maxlen=_HISTORY_PACKETS)
        self.mean_bits = 0.0
        """The mean size of recent payloads."""

    def __len__(self) -> int:
        return len(self._kept)

    def add(self, packet: RtpPacket, now: float) -> None:
        self._kept.append((packet, now))
        self.end += 1
        self.octets += len(packet.payload)
        self.mean_bits += (8 * len(packet.payload) - self.mean_bits) / min(len(self._kept), 128)

    def forget(self, now: float) -> None:
        while self._kept and self._kept[0][1] < now - _HISTORY_SECONDS:
            self._kept.popleft()

    def find(self, sequence: int) -> RtpPacket | None:
        back = self.end - extend(sequence, self.end)
        return self._kept[-back][0] if 0 < back <= len(self._kept) else None

    def age_of(self, number: int, now: float) -> float:
        """Returns the seconds since a packet was sent: a lower bound if it is old, 0 if unsent."""
        back = min(self.end - number, len(self._kept))
        return now - self._kept[-back][1] if back > 0 else 0.0

    @property
    def holds_first(self) -> bool:
        return self.end - len(self._kept) == self.first


# Repairs are held to a share of the stream, or they would deepen the congestion that caused them.
_REPAIR_SHARE = 0.3
_FIRST_REPAIRS = 128
_MIN_BURST = 32
_REPEAT_GUARD = 0.015
_MAX_ROUND_TRIP = 60.0


class Peer:
    def __init__(self, media: Address, control: Address, repair_ssrc: int, sequence: int) -> None:
        self.media = media
        self.control = control
        self.statistics = PeerStatistics(*media)
        self.heard = -math.inf
        self.rate: RateController | None = None
        self.sends_feedback = False
        """Whether it has sent a NACK or an acknowledgement, which plain receivers never do."""
        self.acked = -math.inf
        """It needs no packet before this number."""
        self.awaited = False
        self.left = False
        self.repair_ssrc = repair_ssrc
        self.repair_octets = 0
        self._repair_sequence = sequence
        self._allowance = float(_FIRST_REPAIRS)
        self._credited: int | None = None
        self._repeated: dict[int, float] = {}
        self._quoted_report = 0

    def forget(self) -> None:
        """Resets a receiver that has gone, so that the next one at its address starts afresh."""
        self.rate = None
        self.awaited = False
        self.sends_feedback = False
        self.heard = -math.inf

    def note_block(
        self, block: rtcp.ReportBlock, history: History, ceiling: int | None, ntp: int, now: float
    ) -> None:
        counts = self.statistics
        counts.reports += 1
        counts.lost = block.lost
        counts.fraction_lost = block.fraction_lost / 256
        counts.jitter = block.jitter / CLOCK_RATE
        if ceiling and not self.rate:
            self.rate = RateController(ceiling)
        if block.last_report not in (0, self._quoted_report):  # RFC 3550, 6.4.1
            self._quoted_report = block.last_report
            ticks = rtcp.middle_bits(ntp) - block.last_report - block.delay_since_report
            if -0.01 < (seconds := extend(ticks, 0, 32) / 65536) < _MAX_ROUND_TRIP:
                counts.round_trip = max(0.0, seconds)
                if self.rate:
                    self.rate.note_round_trip(counts.round_trip, now)
        if self.rate:
            highest = extend(block.highest, history.end)
            waited = history.age_of(highest + 1, now)
            progress = Progress(now, history.end, counts.repairs, highest, block.lost, waited)
            self.rate.note_progress(progress, history.mean_bits)

    def repairs(
        self, nack: rtcp.Nack, history: History, repair_type: int | None, now: float
    ) -> list[RtpPacket]:
        self.sends_feedback = True
        self._credit(history)
        self._repeated = {n: at for n, at in self._repeated.items() if now - at < _REPEAT_GUARD}
        repairs = []
        for sequence in nack.sequences:
            if self._allowance < 1:
                break
            packet = history.find(sequence)
            if not packet or sequence in self._repeated:
                continue
            self._allowance -= 1
            self._repeated[sequence] = now
            if repair_type is not None:
                self._repair_sequence = (self._repair_sequence + 1) & 0xFFFF
                packet = as_repair(packet, repair_type, self._repair_sequence, self.repair_ssrc)
                self.repair_octets += len(packet.payload)
            repairs.append(packet)
        self.statistics.repairs += len(repairs)
        return repairs

    def _credit(self, history: History) -> None:
        earned = _REPAIR_SHARE * (history.end - (self._credited or history.first))
        limit = max(_MIN_BURST, _REPAIR_SHARE * len(history) / _HISTORY_SECONDS)
        limit = max(limit, _FIRST_REPAIRS * history.holds_first)
        self._allowance = min(self._allowance + earned, limit)
        self._credited = history.end
