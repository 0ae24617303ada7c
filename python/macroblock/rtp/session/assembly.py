"""Turns ordered packets into timed pictures, and marks the pictures that a loss has damaged."""

import math
from collections import deque

from macroblock.errors import MalformedError
from macroblock.media.picture import Picture
from macroblock.media.timing import USUAL_PERIOD
from macroblock.rtp.payloads import FORMATS
from macroblock.rtp.payloads.base import Assembled
from macroblock.rtp.session.description import Description
from macroblock.rtp.session.statistics import ReceiverStatistics
from macroblock.rtp.wire.packet import CLOCK_RATE, RtpPacket, extend

# B pictures make timestamps step back, but by fewer seconds than this.
_MAX_STEP_BACK = 2.0
_MAX_STEP_AHEAD = 10.0  # A step ahead may exceed the time that really passed by so many seconds.


class Timeline:
    """Turns RTP timestamps into seconds from the first picture, also when they repeat or jump."""

    def __init__(self, fps: float | None) -> None:
        self._period = 1 / fps if fps else USUAL_PERIOD
        self._recent: deque[int] = deque(maxlen=32)
        self._anchor: tuple[int, int] | None = None
        """The last new timestamp, and the time that it was given, in ticks."""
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
                if -_MAX_STEP_BACK < step / CLOCK_RATE < waited + _MAX_STEP_AHEAD:
                    time = (self._anchor[1] + step) / CLOCK_RATE
            self._anchor = (frame.timestamp, round(time * CLOCK_RATE))
            self._arrival = now
        self._recent.append(frame.timestamp)
        self._latest = time if self._latest is None else max(self._latest, time)
        return time


class Assembly:
    """Gives out pictures, beginning with the first at which a decoder can start."""

    def __init__(self, description: Description, statistics: ReceiverStatistics) -> None:
        self._assembler = FORMATS[description.codec].assembler(description.parameter_sets)
        self._timeline = Timeline(description.fps)
        self._statistics = statistics
        self._pictures: list[Picture] = []
        self._started = False
        self._awaits_key = True
        """Whether references may be missing. An undamaged key picture clears it."""
        self._recovered_at = 0.0
        self.needs_key = False

    def add(self, packets: list[RtpPacket | None], now: float) -> None:
        """Takes packets in order. None stands for a run of packets that were lost."""
        for packet in packets:
            try:
                if packet:
                    for frame in self._assembler.add(packet):
                        self._emit(frame, now)
                    continue
            except MalformedError as error:
                self._statistics.count_malformed(error)
            self._assembler.lose()
            self._awaits_key = self.needs_key = True

    def flush(self, now: float) -> None:
        for frame in self._assembler.flush():
            self._emit(frame, now)

    def restart(self, now: float) -> None:
        """Prepares for another stream, or for the same stream under new sequence numbers."""
        self.flush(now)
        self._timeline.restart()
        self._assembler.lose()
        self._awaits_key = True

    def take(self) -> list[Picture]:
        pictures = self._pictures
        self._pictures = []
        return pictures

    def _emit(self, frame: Assembled, now: float) -> None:
        counts = self._statistics
        self._started |= frame.has_headers
        if not self._started:
            counts.skipped += 1
            self.needs_key = True
            return
        time = self._timeline.time_of(frame, now)
        if self._awaits_key and frame.key and not frame.damaged:
            self._awaits_key = False
            self._recovered_at = time if counts.pictures else -math.inf
        self._awaits_key |= frame.damaged
        self.needs_key = self._awaits_key
        # B pictures that are shown before a key picture also refer to the GOP before it.
        damaged = self._awaits_key or time < self._recovered_at
        if not damaged and time > self._recovered_at:
            self._recovered_at = -math.inf
        counts.pictures += 1
        counts.damaged += damaged
        counts.bytes += len(frame.data)
        self._pictures.append(Picture(frame.data, time, key=frame.key, damaged=damaged))
