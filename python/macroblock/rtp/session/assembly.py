"""Makes pictures of packets that are in order, and knows which of them a loss has harmed."""

import math
from collections import deque

from macroblock.errors import MalformedError
from macroblock.media.picture import Picture
from macroblock.rtp.payloads import FORMATS
from macroblock.rtp.payloads.base import USUAL_PERIOD, Assembled
from macroblock.rtp.session.description import Description
from macroblock.rtp.session.statistics import ReceiverStatistics
from macroblock.rtp.wire.packet import CLOCK_RATE, RtpPacket, extend

# Seconds. B pictures step back, but not so far; a step ahead may be no more than the wait for it.
_LONGEST_STEP_BACK = 2.0
_LONGEST_SURPRISE = 10.0


class Timeline:
    """The first picture is at 0."""

    def __init__(self, fps: float | None) -> None:
        self._period = 1 / fps if fps else USUAL_PERIOD
        self._recent: deque[int] = deque(maxlen=32)
        self._anchor: tuple[int, int] | None = None
        """The last timestamp that was believed, and its time in ticks."""
        self._latest: float | None = None
        self._arrival = 0.0

    def restart(self) -> None:
        self._anchor = None
        self._recent.clear()

    def time_of(self, frame: Assembled, now: float) -> float:
        period = frame.period or self._period
        time = 0.0 if self._latest is None else self._latest + frame.ahead * period
        if frame.timestamp not in self._recent:
            if self._anchor:
                step = extend(frame.timestamp - self._anchor[0], 0, 32)
                waited = now - self._arrival
                if -_LONGEST_STEP_BACK < step / CLOCK_RATE < waited + _LONGEST_SURPRISE:
                    time = (self._anchor[1] + step) / CLOCK_RATE
            self._anchor, self._arrival = (frame.timestamp, round(time * CLOCK_RATE)), now
        self._recent.append(frame.timestamp)
        self._latest = time if self._latest is None else max(self._latest, time)
        return time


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
