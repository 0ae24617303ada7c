"""What a sender knows of one receiver."""

import math
from collections import deque

from macroblock.rtp.session.congestion import Progress, RateController
from macroblock.rtp.session.statistics import PeerStatistics
from macroblock.rtp.wire import rtcp
from macroblock.rtp.wire.packet import CLOCK_RATE, Address, RtpPacket, as_repair, extend

SECONDS = 3.0
MAX_PACKETS = 16384


class History:
    def __init__(self, first: int) -> None:
        self.first = self.end = first
        """The stream's first number and its next, extended so as never to wrap."""
        self.octets = 0
        self._kept: deque[tuple[RtpPacket, float]] = deque(maxlen=MAX_PACKETS)
        self.mean_bits = 0.0
        """Of a recent packet's payload."""

    def __len__(self) -> int:
        return len(self._kept)

    def add(self, packet: RtpPacket, now: float) -> None:
        self._kept.append((packet, now))
        self.end += 1
        self.octets += len(packet.payload)
        self.mean_bits += (8 * len(packet.payload) - self.mean_bits) / min(len(self._kept), 128)

    def forget(self, now: float) -> None:
        while self._kept and self._kept[0][1] < now - SECONDS:
            self._kept.popleft()

    def find(self, sequence: int) -> RtpPacket | None:
        back = self.end - extend(sequence, self.end)
        return self._kept[-back][0] if 0 < back <= len(self._kept) else None

    def age_of(self, number: int, now: float) -> float:
        """Seconds since that packet was sent, or at least so many; 0 if it has not been."""
        back = min(self.end - number, len(self._kept))
        return now - self._kept[-back][1] if back > 0 else 0.0

    @property
    def holds_first(self) -> bool:
        return self.end - len(self._kept) == self.first


# Repairs are held to a share of the stream, or they would deepen the congestion that caused them.
_REPAIR_SHARE = 0.3
_FIRST_REPAIRS = 128
_LEAST_BURST = 32
_REPEAT_GUARD = 0.015
_MAX_ROUND_TRIP = 60.0


class Peer:
    def __init__(self, media: Address, control: Address, repair_ssrc: int, sequence: int) -> None:
        self.media, self.control = media, control
        self.statistics = PeerStatistics(*media)
        self.heard = -math.inf
        self.rate: RateController | None = None
        self.asks = False
        """Whether it has shown that it knows more than plain RTP."""
        self.acked = -math.inf
        """It needs no packet before this number."""
        self.awaited = False
        self.left = False
        self.repair_ssrc, self.repair_octets = repair_ssrc, 0
        self._repair_sequence = sequence
        self._allowance = float(_FIRST_REPAIRS)
        self._credited: int | None = None
        self._repeated: dict[int, float] = {}
        self._quoted_report = 0

    def forget(self) -> None:
        """It has gone, and whoever answers from its address next starts afresh."""
        self.rate, self.awaited, self.asks, self.heard = None, False, False, -math.inf

    def note_block(
        self, block: rtcp.Block, history: History, ceiling: int | None, ntp: int, now: float
    ) -> None:
        counts = self.statistics
        counts.reports += 1
        counts.lost, counts.fraction_lost = block.lost, block.fraction_lost / 256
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
        self.asks = True
        self._credit(history)
        self._repeated = {n: at for n, at in self._repeated.items() if now - at < _REPEAT_GUARD}
        repairs = []
        for sequence in nack.sequences:
            if self._allowance < 1:
                break
            if sequence in self._repeated or not (packet := history.find(sequence)):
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
        most = max(_LEAST_BURST, _REPAIR_SHARE * len(history) / SECONDS)
        most = max(most, _FIRST_REPAIRS * history.holds_first)
        self._allowance, self._credited = min(self._allowance + earned, most), history.end
