"""Makes pictures of packets that are in order, and knows which of them a loss has harmed."""

import math

from macroblock.errors import MalformedError
from macroblock.media.picture import Picture
from macroblock.rtp.packet import RtpPacket
from macroblock.rtp.payloads import FORMATS
from macroblock.rtp.payloads.base import Assembled
from macroblock.rtp.sdp import Description
from macroblock.rtp.statistics import ReceiverStatistics
from macroblock.rtp.timeline import Timeline


class Assembly:
    """Pictures come out from the first that a decoder can start with."""

    def __init__(self, description: Description, statistics: ReceiverStatistics) -> None:
        self._assembler = FORMATS[description.codec].assembler(description.parameter_sets)
        self._timeline = Timeline(description.fps)
        self._statistics = statistics
        self._pictures: list[Picture] = []
        self._started = False
        self._unsure = True
        """Whether the references may be missing, until a whole key picture comes."""
        self._mended_at = 0.0
        self.needs_key = False

    def add(self, packets: list[RtpPacket | None], now: float) -> None:
        """None stands for packets that were lost."""
        for packet in packets:
            try:
                if packet:
                    for frame in self._assembler.add(packet):
                        self._emit(frame, now)
                    continue
            except MalformedError as error:
                self._statistics.count_malformed(error)
            self._assembler.lose()
            self._unsure = self.needs_key = True

    def flush(self, now: float) -> None:
        for frame in self._assembler.flush():
            self._emit(frame, now)

    def restart(self, now: float) -> None:
        """The packets that follow may be of another stream, or of the same under new numbers."""
        self.flush(now)
        self._timeline.restart()
        self._assembler.lose()
        self._unsure = True

    def take(self) -> list[Picture]:
        pictures, self._pictures = self._pictures, []
        return pictures

    def _emit(self, frame: Assembled, now: float) -> None:
        counts = self._statistics
        self._started |= frame.has_headers
        if not self._started:
            counts.skipped += 1
            self.needs_key = True
            return
        time = self._timeline.time_of(frame, now)
        if self._unsure and frame.key and not frame.damaged:
            self._unsure, self._mended_at = False, time if counts.pictures else -math.inf
        self._unsure |= frame.damaged
        self.needs_key = self._unsure
        # B pictures that are shown before a key picture lean on the one before it too.
        damaged = self._unsure or time < self._mended_at
        if not damaged and time > self._mended_at:
            self._mended_at = -math.inf
        counts.pictures += 1
        counts.damaged += damaged
        counts.bytes += len(frame.data)
        self._pictures.append(Picture(frame.data, time, key=frame.key, damaged=damaged))
