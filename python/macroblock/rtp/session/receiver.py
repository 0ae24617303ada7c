"""The receiving end of a session. It takes datagrams and the time, and does no I/O."""

import math
from dataclasses import dataclass
from random import Random, SystemRandom

from macroblock.errors import MalformedError
from macroblock.media.picture import Picture
from macroblock.rtp.session.assembly import Assembly
from macroblock.rtp.session.description import Description
from macroblock.rtp.session.jitter_buffer import MAX_DROPOUT, Arrival, Source, is_worth_joining
from macroblock.rtp.session.limits import check_seconds
from macroblock.rtp.session.statistics import ReceiverStatistics, ReportTimer
from macroblock.rtp.wire import packet as rtp
from macroblock.rtp.wire import rtcp
from macroblock.rtp.wire.packet import Address, Datagram, RtpPacket, extend

REPAIR_LATENCY = 1.0
PLAIN_LATENCY = 0.2
_KEY_REQUEST_INTERVAL = 0.5
# A goodbye can overtake the last packets, since it comes to another port.
_GOODBYE_GRACE = 0.2
_PACKETS_TO_RESTART = 3
_MAX_STRAYS = 512
# Another sender takes over only when the first has been silent for so long.
_TAKEOVER_SILENCE = 0.2


@dataclass(frozen=True, slots=True)
class _Stray:
    """A packet that does not fit the current source. A few in a row mean that it has restarted."""

    packet: RtpPacket
    address: Address


class Receiver:
    """Receives one stream, with no I/O of its own.

    Give it each datagram, then call `poll`, and again at `deadline`. `take` returns pictures.
    A picture comes out as soon as it is whole. A missing packet holds it up for at most `latency`
    seconds: by default 1 if the sender retransmits, else 0.2.
    """

    def __init__(
        self,
        description: Description,
        *,
        latency: float | None = None,
        random: Random | None = None,
    ) -> None:
        check_seconds(latency=latency)
        random = random or SystemRandom()
        self.description = description
        self.statistics = ReceiverStatistics()
        self.finished = False
        """Whether the sender has said goodbye and all that can still come has, or `finish` ran."""
        self.last_heard: float | None = None
        self._latency = latency
        self._name = rtcp.Cname(random.getrandbits(32), rtcp.random_cname(random))
        self._timer = ReportTimer(description.bitrate, random, sending=False)
        self._nack = description.nack
        self._pli = description.pli
        self._timer.feedback = self._nack or self._pli
        self._repair_type = description.repair_type
        self._assembly = Assembly(description, self.statistics)
        self._source: Source | None = None
        self._strays: list[_Stray] = []
        self._media_address: Address | None = None
        self._control_address: Address | None = None
        self._last_report: tuple[int, float] | None = None
        self._owed_ack: int | None = None
        self._next_key_request = -math.inf
        self._ends_at = math.inf
        self._outbox: list[Datagram] = []

    def receive_media(self, data: bytes, address: Address, now: float) -> None:
        """Takes a datagram that came to the RTP port."""
        try:
            packet = rtp.parse(data)
        except MalformedError as error:
            self.statistics.count_malformed(error)
            return
        source = self._source
        wanted = self.description.payload_type
        if self.finished:
            return
        if packet.payload_type == wanted:
            self._take(packet, address, now)
        elif packet.payload_type == self._repair_type and source:
            if len(packet.payload) > rtp.REPAIR_OVERHEAD:  # A shorter one only probes the link.
                original = rtp.from_repair(packet, wanted, source.ssrc)
                self._count(source.add(original, now, is_repair=True))
        else:
            self.statistics.foreign += 1
            return
        self.last_heard = now
        if self._source:
            self._release(self._source, self._source.release(now), now)

    def receive_control(self, data: bytes, address: Address, now: float) -> None:
        """Takes a datagram that came to the RTCP port."""
        try:
            messages = rtcp.parse(data)
        except MalformedError as error:
            self.statistics.count_malformed(error)
            return
        self._timer.count(len(data))
        # A sequence range is read first, since it can introduce the sender that the rest is about.
        messages.sort(key=lambda message: not isinstance(message, rtcp.SequenceRange))
        for message in messages:
            if (
                isinstance(message, rtcp.SequenceRange)
                and not self._source
                and is_worth_joining(message)
            ):
                self._follow(message.ssrc, message.end, now)
            if not (source := self._source):
                return
            match message:
                case rtcp.Report(source.ssrc, _, rtcp.SenderInfo() as sent):
                    self._control_address = address
                    self._last_report = (sent.ntp, now)
                case rtcp.SequenceRange(source.ssrc):
                    self._take_range(message, source, now)
                case rtcp.Goodbye(ssrcs) if source.ssrc in ssrcs:
                    self._ends_at = min(self._ends_at, now + _GOODBYE_GRACE)

    def poll(self, now: float) -> list[Datagram]:
        """Does what is due, and gives the datagrams to send."""
        if now >= self._takeover_time:
            self._restart(now)
        if (source := self._source) and not self.finished:
            self._release(source, source.release(now), now)
            buffer = source.buffer
            said_goodbye = now >= self._ends_at and source.deadline == math.inf
            if said_goodbye or (source.last is not None and buffer.next >= source.last):
                self.finish(now)
            elif (feedback := self._feedback(source, now)) or self._timer.is_due(now):
                self._report(source, feedback, now)
            if self._timer.deadline <= now:  # The feedback has just carried the report.
                self._timer.start(now)
        outbox = self._outbox
        self._outbox = []
        return outbox

    @property
    def deadline(self) -> float:
        """The time at which `poll` next has something to do, if nothing arrives."""
        if not (source := self._source) or self.finished:
            return math.inf
        return min(
            source.deadline if source.deadline < math.inf else self._ends_at,
            source.buffer.next_request if self._nack else math.inf,
            self._next_key_request if self._pli and self._assembly.needs_key else math.inf,
            self._timer.deadline,
            self._takeover_time,
        )

    def take(self) -> list[Picture]:
        """Returns the pictures that were completed since the last call, in coding order."""
        return self._assembly.take()

    def finish(self, now: float) -> None:
        """Gives up waiting, lets out what there is, and says goodbye."""
        if self._takeover_time < math.inf:
            self._restart(now)
        if (source := self._source) and not self.finished:
            self._release(source, source.drain(), now)
            self._assembly.flush(now)
            done = rtcp.Ack(self._name.ssrc, source.ssrc, source.buffer.next & 0xFFFF)
            goodbye = rtcp.Goodbye((self._name.ssrc,))
            self._report(source, [goodbye] if source.last is None else [done, goodbye], now)
        self.finished = True

    @property
    def latency(self) -> float:
        """The seconds for which a missing packet is awaited."""
        if self._latency is not None:
            return self._latency
        return REPAIR_LATENCY if self._nack else PLAIN_LATENCY

    def _take(self, packet: RtpPacket, address: Address, now: float) -> None:
        if not (source := self._source):
            source = self._follow(packet.ssrc, packet.sequence, now)
            source.add(packet, now)
            if self._nack:
                source.guess_start(now)
            arrival = Arrival.TAKEN
        elif packet.ssrc != source.ssrc or self._continues_strays(packet):
            arrival = Arrival.STRAY
        else:
            if self._repair_type is not None:
                source.note_original(packet)
            arrival = source.add(packet, now)
        if arrival is Arrival.STRAY:
            self._add_stray(source, _Stray(packet, address), now)
            return
        self._count(arrival)
        if arrival is Arrival.TAKEN:
            self._media_address = address
            if self._strays:
                self._drop_strays()

    def _count(self, arrival: Arrival) -> None:
        counts = self.statistics
        if arrival is Arrival.DUPLICATE:
            counts.duplicates += 1
        elif arrival is Arrival.LATE:
            counts.late += 1
        else:
            counts.packets += 1
            counts.repaired += arrival is Arrival.REPAIRED

    def _follow(self, ssrc: int, first: int, now: float) -> Source:
        self._source = Source(ssrc, first, self.latency, now)
        self._control_address = self._last_report = self._owed_ack = None
        self._ends_at = math.inf
        self._timer.start(now)
        return self._source

    def _continues_strays(self, packet: RtpPacket) -> bool:
        """After a short jump back, the new numbers would soon seem to continue the old ones."""
        if not self._strays:
            return False
        last = self._strays[-1].packet
        return last.ssrc == packet.ssrc and (packet.sequence - last.sequence) & 0xFFFF == 1

    def _add_stray(self, source: Source, stray: _Stray, now: float) -> None:
        if self._strays:
            last = self._strays[-1].packet
            packet = stray.packet
            step = abs(extend(packet.sequence - last.sequence, 0))
            if last.ssrc != packet.ssrc or step > 64:
                self._drop_strays()
            elif not step:
                self.statistics.duplicates += 1
                return
        self._strays.append(stray)
        confirmed = stray.packet.ssrc == source.ssrc and len(self._strays) >= _PACKETS_TO_RESTART
        if confirmed or len(self._strays) >= _MAX_STRAYS:
            self._restart(now)

    def _drop_strays(self) -> None:
        self.statistics.foreign += len(self._strays)
        self._strays = []

    @property
    def _takeover_time(self) -> float:
        if self._source and len(self._strays) >= _PACKETS_TO_RESTART and not self.finished:
            return self._source.heard + _TAKEOVER_SILENCE
        return math.inf

    def _restart(self, now: float) -> None:
        """Follows the strays: they are the same run after a long loss, or a new one."""
        source = self._source
        strays = self._strays
        self._strays = []
        assert source
        first = min(strays, key=lambda s: extend(s.packet.sequence, strays[0].packet.sequence))
        number = extend(first.packet.sequence, source.buffer.end)
        if first.packet.ssrc == source.ssrc and 0 < number - source.buffer.end <= MAX_DROPOUT:
            source.buffer.expect(number, now)
        else:
            self._release(source, source.drain(), now)
            self._assembly.restart(now)
            self.statistics.restarts += 1
            source = self._follow(first.packet.ssrc, first.packet.sequence, now)
            source.settle(now)
        self._media_address = first.address
        for stray in strays:
            arrival = source.add(stray.packet, now)
            self._count(Arrival.LATE if arrival is Arrival.STRAY else arrival)

    def _take_range(self, sent: rtcp.SequenceRange, source: Source, now: float) -> None:
        # Only our own sender says this, and it takes feedback whatever the description says.
        self._nack = self._pli = self._timer.feedback = True
        self._timer.members = max(2, sent.members)
        is_distinct = sent.repair_type != self.description.payload_type
        self._repair_type = sent.repair_type if is_distinct else None
        source.buffer.latency = self.latency
        source.note_range(sent, now)
        if sent.wants_ack:
            self._owed_ack = extend(sent.end, source.buffer.end)

    def _release(self, source: Source, packets: list[RtpPacket | None], now: float) -> None:
        if packets:
            self.statistics.lost += source.buffer.lost
            source.buffer.lost = 0
            self._assembly.add(packets, now)

    def _feedback(self, source: Source, now: float) -> list[rtcp.Message]:
        messages: list[rtcp.Message] = []
        ssrcs = self._name.ssrc, source.ssrc
        if self._nack and (numbers := source.buffer.requests(now)):
            messages.append(rtcp.Nack(*ssrcs, tuple(number & 0xFFFF for number in numbers)))
        if self._pli and self._assembly.needs_key and now >= self._next_key_request:
            # A key picture takes a round trip to come, and may then wait for repairs.
            self._next_key_request = now + _KEY_REQUEST_INTERVAL + source.buffer.round_trip
            self.statistics.key_requests += 1
            messages.append(rtcp.PictureLoss(*ssrcs))
        if self._owed_ack is not None and source.buffer.next >= self._owed_ack:
            self._owed_ack = None
            messages.append(rtcp.Ack(*ssrcs, source.buffer.next & 0xFFFF))
        return messages

    def _report(self, source: Source, more: list[rtcp.Message], now: float) -> None:
        self.statistics.jitter = source.reception.jitter / rtp.CLOCK_RATE
        address = self._control_address
        if not address and self._media_address and self._media_address[1] < 0xFFFF:
            address = self._media_address[0], self._media_address[1] + 1
        if address:
            block = source.reception.block(source.ssrc, self._last_report, now)
            report = rtcp.Report(self._name.ssrc, (block,) if block else ())
            data = rtcp.pack([report, self._name, *more])
            self._timer.count(len(data))
            self._outbox.append(Datagram(data, address, True))
