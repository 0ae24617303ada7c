"""Turns one track's packets into pictures or sound. This module does no I/O."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from random import SystemRandom
from typing import NamedTuple

from macroblock.errors import InputError, MalformedError, UnsupportedError
from macroblock.media.picture import Picture
from macroblock.rtp.payloads import FORMATS, audio, fmtp
from macroblock.rtp.payloads.base import Assembler
from macroblock.rtp.rtsp.client.presentation import VIDEO_CODECS, Track
from macroblock.rtp.session.jitter_buffer import MAX_DROPOUT, ReorderBuffer
from macroblock.rtp.wire import packet as rtp
from macroblock.rtp.wire import rtcp
from macroblock.rtp.wire.packet import RtpPacket, extend

REORDER_SECONDS = 0.2
_REPORT_SECONDS = 5.0
_MAX_MISORDER = 256
_STRAYS_TO_RESTART = 3
_PACKETS_TO_OVERRULE = 8
_MAX_UNDECIDED_PACKETS = 64
_SOUND_PACKETS_TO_JUDGE = 3
_RTCP_TYPES = range(64, 96)  # RTCP on the media's channel looks like these (RFC 5761, 4).
_COMFORT_NOISE = 13

# These types of NAL unit or payload are evidence for a codec.
_H264_TYPES = frozenset({1, 5, 7, 8, 9, 24, 28})
_H265_TYPES = frozenset({1, 2, 4, 5, 6, 7, 8, 9, *range(16, 22), *range(32, 41), 48, 49})


class AudioFrame(NamedTuple):
    data: bytes
    time: float


class TrackReceiver:
    """Puts a track's packets in order, and keeps its clock and its reports.

    On TCP nothing is reordered, so each packet is passed on whatever its sequence number says.
    """

    def __init__(self, track: Track, *, is_ordered: bool) -> None:
        self.track = track
        self.packets = 0
        self.lost = 0
        self.gaps = 0
        """The number of runs of packets that were lost or malformed."""
        self.said_goodbye = False
        self._is_ordered = is_ordered
        self._payload_type: int | None = None
        self._buffer: ReorderBuffer | None = None
        self._last: RtpPacket | None = None
        self._strays: list[RtpPacket] = []
        self._ticks: int | None = None
        self._sender_report: tuple[rtcp.SenderInfo, float] | None = None
        random = SystemRandom()
        self._name = rtcp.Cname(random.getrandbits(32), rtcp.random_cname(random))
        self._next_report = 0.0
        self._reported = (0, 0)

    def ordered(self, datagrams: Iterable[bytes], now: float) -> list[RtpPacket | None]:
        """Returns the packets that can be used now, with None for each run that was lost."""
        packets: list[RtpPacket | None] = []
        buffer = self._buffer
        for data in datagrams:
            try:
                packet = rtp.parse(data)
            except MalformedError:
                continue
            if packet.payload_type != self._payload_type and not self._adopts(packet):
                continue
            self.packets += 1
            if buffer and buffer.let_through(packet.sequence):
                packets.append(packet)
            else:
                packets += self._out_of_turn(packet, now)
                buffer = self._buffer
            self._last = packet
        if buffer and buffer.next != buffer.end:
            packets += self._release(buffer, now)
        return packets

    def receive_control(self, data: bytes, now: float) -> None:
        if not self._last:
            return
        with suppress(MalformedError):
            for message in rtcp.parse(data):
                match message:
                    case rtcp.Report(self._last.ssrc, _, rtcp.SenderInfo() as sent):
                        self._sender_report = (sent, now)
                    case rtcp.Goodbye(ssrcs) if self._last.ssrc in ssrcs:
                        self.said_goodbye = True

    def feedback(self, now: float) -> bytes | None:
        """Returns the RTCP packet that is due: a report, with any requests for lost packets."""
        buffer = self._buffer
        if not buffer or not self._last:
            return None
        missing = buffer.requests(now) if self.track.takes_nack else []
        if not missing and now < self._next_report:
            return None
        self._next_report = now + _REPORT_SECONDS
        newly_lost = self.lost - self._reported[0]
        newly_expected = newly_lost + self.packets - self._reported[1]
        self._reported = (self.lost, self.packets)
        fraction = min(255, 256 * newly_lost // max(1, newly_expected))
        quoted = delay = 0
        if self._sender_report:
            quoted = rtcp.middle_bits(self._sender_report[0].ntp)
            delay = int(65536 * (now - self._sender_report[1]))
        source = self._last.ssrc
        block = rtcp.ReportBlock(source, fraction, self.lost, buffer.end - 1, 0, quoted, delay)
        messages: list[rtcp.Message] = [rtcp.Report(self._name.ssrc, (block,)), self._name]
        if missing:
            sequences = tuple(number & 0xFFFF for number in missing)
            messages.append(rtcp.Nack(self._name.ssrc, source, sequences))
        return rtcp.pack(messages)

    def seconds(self, timestamp: int) -> float:
        """Converts a timestamp to seconds that do not wrap."""
        self._ticks = timestamp if self._ticks is None else extend(timestamp, self._ticks, 32)
        return self._ticks / self.track.clock_rate

    @property
    def wall_clock_offset(self) -> float | None:
        """The camera's time of day minus `seconds`, once a sender report has told it."""
        if not self._sender_report or self._ticks is None:
            return None
        sent = self._sender_report[0]
        return sent.ntp / 2**32 - extend(sent.timestamp, self._ticks, 32) / self.track.clock_rate

    @property
    def is_waiting(self) -> bool:
        """Whether a missing packet holds others up."""
        return self._buffer is not None and self._buffer.next != self._buffer.end

    def _adopts(self, packet: RtpPacket) -> bool:
        """A misnumbered track keeps the first type that comes, until the described one does."""
        kind = packet.payload_type
        is_other = kind in self.track.other_types or kind in _RTCP_TYPES or kind == _COMFORT_NOISE
        if kind == self.track.payload_type or (self._payload_type is None and not is_other):
            self._payload_type = kind
        return kind == self._payload_type

    def _out_of_turn(self, packet: RtpPacket, now: float) -> list[RtpPacket | None]:
        buffer = self._buffer
        if not buffer:
            self._buffer = ReorderBuffer(packet.sequence + 1, REORDER_SECONDS)
            return [packet]
        number = extend(packet.sequence, buffer.end)
        step = number - buffer.end
        if self._is_ordered:
            if 0 < step < MAX_DROPOUT:
                self.lost += step
                self.gaps += 1
            buffer.next = buffer.end = number + 1
            return [packet]
        if 0 <= step < MAX_DROPOUT or buffer.lacks(number):
            self._strays = []
            buffer.add(number, packet, now)
            return self._release(buffer, now)
        if -_MAX_MISORDER < step < 0:
            return []  # The packet is late, or a duplicate.
        # A few packets in a row far from the expected number mean that the camera has restarted.
        if self._strays and packet.sequence != (self._strays[-1].sequence + 1) & 0xFFFF:
            self._strays = []
        self._strays.append(packet)
        if len(self._strays) < _STRAYS_TO_RESTART:
            return []
        packets = [*self._release(buffer, float("inf")), None, *self._strays]
        self._buffer = ReorderBuffer(packet.sequence + 1, REORDER_SECONDS)
        self._strays = []
        return packets

    def _release(self, buffer: ReorderBuffer, now: float) -> list[RtpPacket | None]:
        packets = buffer.release(now)
        if buffer.lost:
            self.lost += buffer.lost
            self.gaps += packets.count(None)
            buffer.lost = 0
        return packets


class VideoReceiver(TrackReceiver):
    codec: str | None = None
    """This is known once the first packets have shown it."""

    def __init__(self, track: Track, *, is_ordered: bool) -> None:
        super().__init__(track, is_ordered=is_ordered)
        self._assembler: Assembler | None = None
        self._undecided: list[RtpPacket] = []
        self.parameter_sets: tuple[bytes, ...] = ()
        self.is_mid_picture = False

    def receive(self, datagrams: Iterable[bytes], now: float) -> list[Picture]:
        """Raises UnsupportedError if the video is in no codec that can be received."""
        packets = self.ordered(datagrams, now)
        if not self._assembler:
            packets = self._identify(packets)
        assembler = self._assembler
        if not assembler or not packets:
            return []
        frames = []
        for packet in packets:
            if packet is None:
                assembler.lose()
                continue
            try:
                frames += assembler.add(packet)
            except MalformedError:
                self.gaps += 1
                assembler.lose()
        self.is_mid_picture = not (packets[-1] and packets[-1].marker)
        return [
            Picture(frame.data, self.seconds(frame.timestamp), key=frame.key, damaged=frame.damaged)
            for frame in frames
        ]

    def _identify(self, packets: list[RtpPacket | None]) -> list[RtpPacket | None]:
        """Holds packets back until they show their codec, and then returns them all."""
        self._undecided += filter(None, packets)
        described = VIDEO_CODECS.get(self.track.encoding)
        payloads = (packet.payload for packet in self._undecided)
        votes = [vote for vote in map(codec_of, payloads) if vote is not None]
        votes = votes[:_PACKETS_TO_OVERRULE]
        is_contradicted = len(set(votes)) == 1 and votes[0] not in ("", described)
        if is_contradicted and len(votes) == _PACKETS_TO_OVERRULE:
            self.codec = votes[0]
        elif (is_contradicted or not votes) and len(self._undecided) < _MAX_UNDECIDED_PACKETS:
            return []
        elif described:
            self.codec = described
        else:
            raise UnsupportedError(f"its video is {self.track.encoding or 'in an unnamed codec'}")
        # Parameter sets that cannot be read do no harm, since most cameras repeat them in band.
        with suppress(MalformedError):
            self.parameter_sets = fmtp.read(self.codec, self.track.parameters)
        self._assembler = FORMATS[self.codec].assembler(self.parameter_sets)
        held: list[RtpPacket | None] = [*self._undecided]
        self._undecided = []
        return held


def codec_of(payload: bytes) -> str | None:
    """Tells "h264" from "h265" by a payload's header. It gives "" for neither, None if unsure."""
    # An H.264 SEI unit has the header of a rare H.265 slice.
    if len(payload) < 2 or payload[0] == 6:
        return None
    # H.265 has a zero bit, the type, six zero bits for the base layer, and a temporal id from 1.
    if not payload[0] & 0x81 and 1 <= payload[1] <= 7 and payload[0] >> 1 in _H265_TYPES:
        return "h265"
    return "h264" if payload[0] & 0x9F in _H264_TYPES else ""


class AudioReceiver(TrackReceiver):
    def __init__(self, track: Track, *, is_ordered: bool) -> None:
        super().__init__(track, is_ordered=is_ordered)
        self._depacketiser: audio.Depacketiser | None = None
        self._undecided: list[RtpPacket] = []
        self.format: audio.AudioFormat | None = None
        """This is known once the first packets have shown it."""
        self.problem: str | None = None
        """Why the sound cannot be used."""

    def receive(self, datagrams: Iterable[bytes], now: float) -> list[AudioFrame]:
        packets = self.ordered(datagrams, now)
        if not self._depacketiser:
            packets = self._identify(packets)
        depacketiser = self._depacketiser
        frames = []
        for packet in filter(None, packets):
            assert depacketiser
            time = self.seconds(packet.timestamp)
            try:
                units = depacketiser.add(packet)
            except MalformedError:
                self.gaps += 1
                continue
            for index, unit in enumerate(units):
                frames.append(AudioFrame(unit, time + index * depacketiser.frame_seconds))
        return frames

    def _identify(self, packets: list[RtpPacket | None]) -> list[RtpPacket | None]:
        """Judges a few packets at a time, so that a bad start does not cost all the sound."""
        self._undecided += (packet for packet in packets if packet and packet.payload)
        if len(self._undecided) < _SOUND_PACKETS_TO_JUDGE:
            return []
        held = self._undecided
        self._undecided = []
        track = self.track
        claim = audio.Claim(
            track.payload_type, track.encoding, track.clock_rate, track.channels, track.parameters
        )
        try:
            self._depacketiser = audio.identify(claim, held)
        except InputError as error:
            self.problem = str(error)
            return []
        self.format = self._depacketiser.format
        self.problem = None
        self.track = replace(track, clock_rate=self._depacketiser.clock_rate)
        return [*held]
