"""The sending end of a session. It takes pictures, datagrams and the time, and does no I/O."""

import math
from collections.abc import Iterable
from dataclasses import replace
from random import Random, SystemRandom

from macroblock.errors import LimitError, MalformedError, SettingError
from macroblock.media.picture import Picture, check_size
from macroblock.rtp.payloads import FORMATS
from macroblock.rtp.session import pacing
from macroblock.rtp.session.description import Description, is_multicast
from macroblock.rtp.session.limits import check_seconds
from macroblock.rtp.session.pacing import AcknowledgedGroups
from macroblock.rtp.session.peer import History, Peer
from macroblock.rtp.session.statistics import ReportTimer, SenderStatistics
from macroblock.rtp.wire import rtcp
from macroblock.rtp.wire.packet import (
    CLOCK_RATE,
    HEADER,
    REPAIR_OVERHEAD,
    Address,
    Datagram,
    RtpPacket,
    extend,
)

PACKET_SIZE = 1400
# The smallest size holds MPEG's largest header, of 261 bytes (RFC 2250, 3.1).
PACKET_SIZES = range(280, 65001)
MAX_PEERS = 256
SPREAD = 0.1
LOW_DELAY_SPREAD = 0.025
_PEER_TIMEOUT = 25.0  # This is five usual report intervals (RFC 3550, 6.3.5).
KEY_INTERVAL = 0.5
_CLOSING_INTERVAL = 0.1
SOUND_PAYLOAD_TYPE = 98
_SOUND_REPORT_INTERVAL = 2.5
_MAX_AAC_BYTES = 1 << 13


def check_packet_size(size: int) -> None:
    if not isinstance(size, int) or size not in PACKET_SIZES:
        raise SettingError(
            f"packet_size is {size!r}; it must be from {PACKET_SIZES[0]} to {PACKET_SIZES[-1]}"
        )


class Sender:
    """Sends one stream to any number of addresses, which are numeric and may be multicast groups.

    `push` pictures when they are due and give it each RTCP datagram; after either call `poll`,
    and again at `deadline`. `epoch` is the Unix time at which `now` was 0.

    A picture's packets are spread over up to `spread` seconds. If `acknowledged`, each group of
    packets waits up to `ack_timeout` seconds for the receivers to confirm the one before. After
    `finish`, receivers have `linger` seconds to ask for what they lack.
    """

    def __init__(
        self,
        description: Description,
        destinations: Iterable[Address] = (),
        *,
        packet_size: int = PACKET_SIZE,
        spread: float = SPREAD,
        acknowledged: bool = False,
        ack_timeout: float = 0.5,
        linger: float = 2.0,
        epoch: float = 0.0,
        random: Random | None = None,
    ) -> None:
        check_packet_size(packet_size)
        check_seconds(spread=spread, ack_timeout=ack_timeout, linger=linger)
        self._random = random = random or SystemRandom()
        self.description = description
        self.ssrc = random.getrandbits(32)
        self.first_timestamp = random.getrandbits(32)
        self.finished = False
        self._counts = SenderStatistics()
        self._cname = rtcp.random_cname(random)
        self._epoch = epoch
        self._linger = linger
        self._format = FORMATS[description.codec]
        self._headers = self._format.headers(description.parameter_sets)
        self._payload_size = packet_size - HEADER.size - REPAIR_OVERHEAD
        self._pacer = pacing.Pacer(spread)
        self._history = History(random.getrandbits(16))
        self._groups = AcknowledgedGroups(ack_timeout) if acknowledged else None
        self._timer = ReportTimer(description.bitrate, random, sending=True)
        self._timer.feedback = description.nack or description.pli
        self._destinations: list[Peer] = []
        self._members: dict[Address, Peer] = {}
        """Receivers of a multicast group, by the address that they report from."""
        self._origin: float | None = None
        self._clock = 0.0, 0.0
        """The last picture's due time, and when it was pushed."""
        self._awaits_key = self._wants_key = self._finishing = False
        self._key_granted = -math.inf
        self._closed_at = self._next_closing = math.inf
        self._outbox: list[Datagram] = []
        for address in destinations:
            self.add(address)

    def add(self, address: Address, control_port: int | None = None) -> None:
        """Sends to one more address from now on. RTCP uses the next port up, by default."""
        if len(self._destinations) >= MAX_PEERS:
            raise LimitError(f"a sender has at most {MAX_PEERS} destinations")
        if any(peer.media == address for peer in self._destinations):
            raise SettingError(f"{address[0]} port {address[1]} is a destination twice")
        control = address[0], address[1] + 1 if control_port is None else control_port
        self._destinations.append(self._new_peer(address, control))

    def push(self, picture: Picture, now: float, *, age: float = 0.0) -> None:
        """Queues a picture. Raises LimitError if it is too large, or SettingError after the end.

        `age` is the seconds by which a replayed picture is late, which the reports allow for.
        """
        if self._finishing:
            raise SettingError("a picture was pushed after the stream's end")
        check_size(picture)
        data = self._headers.completed(picture.data)
        if self._pacer.bytes > pacing.MAX_BYTES or (self._awaits_key and not picture.key):
            self._counts.dropped += 1
            self._awaits_key = self._wants_key = True
            return
        payloads = self._format.split(data, self._payload_size)
        self._awaits_key = False
        self._clock = (picture.due + age, now)
        if self._origin is None:
            self._origin = picture.time
            self._timer.start(now)
            self._report(now)  # This tells the receivers where the stream starts.
        self._pacer.add(payloads, self._timestamp(picture.time), self.target_bitrate or 0, now)
        self._counts.pictures += 1
        self._counts.bytes += len(data)

    def receive_control(self, data: bytes, address: Address, now: float) -> bool:
        """Takes an RTCP datagram, and says whether it was valid and from a receiver."""
        try:
            messages = rtcp.parse(data)
        except MalformedError as error:
            self._counts.count_malformed(error)
            return False
        if not (peer := self._peer_at(address, messages)):
            self._counts.foreign += 1
            return False
        peer.heard = now
        peer.left = False
        self._timer.count(len(data))
        for message in messages:
            self._handle_feedback(message, peer, now)
        return True

    def poll(self, now: float) -> list[Datagram]:
        """Does what is due, and gives the datagrams to send."""
        if self._origin is not None and not self.finished:
            if self._groups:
                self._send_in_groups(self._groups, now)
            else:
                self._send(self._pacer.take(now), now)
            if self._finishing and not self._pacer:
                self._close(now)
            if not self.finished and self._timer.is_due(now):
                self._expire(now)
                self._report(now)
        outbox = self._outbox
        self._outbox = []
        return outbox

    @property
    def deadline(self) -> float:
        """The time at which `poll` next has something to do, if nothing arrives."""
        if self.finished:
            return math.inf
        sending = self._groups if self._groups and self._groups.waiting else self._pacer
        return min(sending.deadline, self._timer.deadline, self._next_closing)

    def finish(self) -> None:
        """Ends the stream. It is `finished` once all is sent and the receivers have had time."""
        self._finishing = True
        self.finished |= self._origin is None

    def abort(self, now: float) -> None:
        """Says goodbye at once."""
        if self._origin is not None and not self.finished:
            self._report(now, goodbye=True)
        self._finishing = self.finished = True

    def take_key_request(self, now: float) -> bool:
        """Says whether the next picture should be a key picture, at most twice a second."""
        if not self._wants_key or now < self._key_granted + KEY_INTERVAL:
            return False
        self._wants_key = False
        self._key_granted = now
        return True

    @property
    def target_bitrate(self) -> int | None:
        """The bit rate that the slowest receiver's link carries, up to the description's."""
        rates = [round(peer.rate.bitrate) for peer in self._peers if peer.rate]
        return min(rates, default=self.description.bitrate)

    def _clock_reading(self, now: float) -> tuple[int, float]:
        """Returns the NTP time, and the stream's time that goes with it."""
        due, pushed = self._clock
        return rtcp.ntp_time(self._epoch + now), due + now - pushed

    @property
    def next_sequence(self) -> int:
        """The number that the next picture's first packet will have."""
        return (self._history.end + len(self._pacer)) & 0xFFFF

    @property
    def statistics(self) -> SenderStatistics:
        return replace(self._counts, receivers=[replace(peer.statistics) for peer in self._peers])

    @property
    def _peers(self) -> list[Peer]:
        return [*self._destinations, *self._members.values()]

    def _new_peer(self, media: Address, control: Address) -> Peer:
        return Peer(media, control, self._random.getrandbits(32), self._random.getrandbits(16))

    def _timestamp(self, time: float) -> int:
        return (self.first_timestamp + round((time - (self._origin or 0)) * CLOCK_RATE)) % 2**32

    def _peer_at(self, address: Address, messages: list[rtcp.Message]) -> Peer | None:
        """Finds a report's sender among the destinations, so that repairs go to nobody else."""
        on_host = [peer for peer in self._destinations if peer.media[0] == address[0]]
        known = next((p for p in on_host if p.control == address), self._members.get(address))
        if known:
            return known
        if not any(is_multicast(peer.media[0]) for peer in self._destinations):
            return on_host[0] if len(on_host) == 1 else None  # It may report from any port.
        if (
            len(self._members) >= MAX_PEERS
            or address[1] < 2
            or not any(map(self._is_ours, messages))
        ):
            return None
        self._members[address] = self._new_peer((address[0], address[1] - 1), address)
        return self._members[address]

    def _is_ours(self, message: rtcp.Message) -> bool:
        if isinstance(message, rtcp.Report):
            return any(block.ssrc == self.ssrc for block in message.blocks)
        return getattr(message, "media_ssrc", None) == self.ssrc

    def _handle_feedback(self, message: rtcp.Message, peer: Peer, now: float) -> None:
        match message:
            case rtcp.Report(_, blocks):
                ntp = rtcp.ntp_time(self._epoch + now)
                for block in blocks:
                    if block.ssrc == self.ssrc:
                        peer.note_block(block, self._history, self.description.bitrate, ntp, now)
            case rtcp.Nack(_, self.ssrc):
                repairs = peer.repairs(message, self._history, self.description.repair_type, now)
                self._outbox += [Datagram(repair.pack(), peer.media, False) for repair in repairs]
            case rtcp.PictureLoss(_, self.ssrc):
                self._wants_key = True
                self._counts.key_requests += 1
            case rtcp.Ack(_, self.ssrc, end):
                peer.sends_feedback = True
                peer.acked = max(peer.acked, extend(end, self._history.end))
                if self._groups:
                    self._groups.note_ack(peer, now)
            case rtcp.Goodbye():
                peer.forget()
                peer.left = True

    def _send(self, queued: list[pacing.QueuedPayload], now: float) -> None:
        history = self._history
        payload_type = self.description.payload_type
        for payload, timestamp, marker in queued:
            packet = RtpPacket(
                payload_type, marker, history.end & 0xFFFF, timestamp, self.ssrc, payload
            )
            history.add(packet, now)
            data = packet.pack()
            for peer in self._destinations:
                self._outbox.append(Datagram(data, peer.media, False))
        self._counts.packets += len(queued)

    def _send_in_groups(self, groups: AcknowledgedGroups, now: float) -> None:
        while True:
            if groups.should_request_ack(now):
                self._report(now, wants_ack=True)
            if groups.waiting:
                groups.check_acks(self._peers, now)
            if groups.waiting or not self._pacer:
                return
            if not groups.remaining:
                groups.open(len(self._pacer))
                self._pacer.resume(now)
            queued = self._pacer.take(now, groups.remaining)
            self._send(queued, now)
            groups.remaining -= len(queued)
            if groups.remaining:
                return
            groups.close(self._history.end, now)

    def _close(self, now: float) -> None:
        if self._closed_at == math.inf:
            self._closed_at = self._next_closing = now
        # A plain receiver gets time too: a goodbye makes some drop what they have not yet read.
        owing = (p for p in self._peers if not p.left and p.acked < self._history.end)
        patience = max(
            (self._linger if p.sends_feedback else self._linger / 2 for p in owing), default=0
        )
        if now >= self._closed_at + patience:
            self.abort(now)
        elif now >= self._next_closing:
            self._next_closing = now + _CLOSING_INTERVAL
            self._report(now, wants_ack=True)

    def _expire(self, now: float) -> None:
        self._history.forget(now)
        for peer in self._peers:
            if now - peer.heard > _PEER_TIMEOUT:
                peer.forget()
                if not self._finishing:
                    self._members.pop(peer.control, None)
        self._timer.members = 1 + len(self._peers)

    def _report(self, now: float, *, wants_ack: bool = False, goodbye: bool = False) -> None:
        history = self._history
        repair_type = self.description.repair_type
        ntp, time = self._clock_reading(now)
        sent = rtcp.SenderInfo(
            ntp,
            self._timestamp(time),
            (history.end - history.first) % 2**32,
            history.octets % 2**32,
        )
        sequence_range = rtcp.SequenceRange(
            self.ssrc,
            history.first & 0xFFFF,
            history.end & 0xFFFF,
            self.description.payload_type if repair_type is None else repair_type,
            self._timer.members,
            opening=history.holds_first,
            closing=self._closed_at < math.inf,
            wants_ack=wants_ack,
        )
        for peer in self._destinations:
            streams = {self.ssrc: sent}
            if peer.repair_octets:  # Repairs are a second stream with the same CNAME (RFC 4588, 6).
                counts = peer.statistics.repairs % 2**32, peer.repair_octets % 2**32
                streams[peer.repair_ssrc] = rtcp.SenderInfo(sent.ntp, sent.timestamp, *counts)
            messages: list[rtcp.Message] = [rtcp.Report(n, (), info) for n, info in streams.items()]
            messages += [rtcp.Cname(ssrc, self._cname) for ssrc in streams]
            if self.description.nack:
                messages.append(sequence_range)
            if goodbye:
                messages.append(rtcp.Goodbye(tuple(streams)))
            data = rtcp.pack(messages)
            self._timer.count(len(data))
            self._outbox.append(Datagram(data, peer.control, True))


class SoundSender:
    """Sends AAC frames (RFC 3640, mode AAC-hbr) on the clock of a video's sender."""

    def __init__(self, video: Sender, rate: int, media: Address, control: Address) -> None:
        self._video = video
        self._rate = rate
        self._media = media
        self._control = control
        self.ssrc = video._random.getrandbits(32)
        self.first_timestamp = video._random.getrandbits(32)
        self.next_sequence = video._random.getrandbits(16)
        self._packets = self._octets = 0
        self._next_report = -math.inf

    def datagrams(self, frame: bytes, time: float, now: float) -> list[Datagram]:
        """Returns a frame's packets and any report that is due. Nothing precedes the video."""
        origin = self._video._origin
        if origin is None or time < origin or len(frame) >= _MAX_AAC_BYTES:
            return []
        datagrams = []
        if now >= self._next_report:
            self._next_report = now + _SOUND_REPORT_INTERVAL
            datagrams.append(self._report(now))
        header = (16 << 16 | len(frame) << 3).to_bytes(
            4
        )  # One AU header of 16 bits gives the size.
        room = self._video._payload_size - len(header)
        timestamp = self._timestamp(time)
        for start in range(0, len(frame), room):
            payload = header + frame[start : start + room]
            is_last = start + room >= len(frame)
            packet = RtpPacket(
                SOUND_PAYLOAD_TYPE, is_last, self.next_sequence, timestamp, self.ssrc, payload
            )
            datagrams.append(Datagram(packet.pack(), self._media, False))
            self.next_sequence = (self.next_sequence + 1) & 0xFFFF
            self._packets += 1
            self._octets += len(payload)
        return datagrams

    def goodbye(self, now: float) -> Datagram:
        return self._report(now, rtcp.Goodbye((self.ssrc,)))

    def _timestamp(self, time: float) -> int:
        ticks = round((time - (self._video._origin or 0)) * self._rate)
        return (self.first_timestamp + ticks) % 2**32

    def _report(self, now: float, *more: rtcp.Message) -> Datagram:
        ntp, time = self._video._clock_reading(now)
        counts = self._packets % 2**32, self._octets % 2**32
        report = rtcp.Report(self.ssrc, (), rtcp.SenderInfo(ntp, self._timestamp(time), *counts))
        name = rtcp.Cname(self.ssrc, self._video._cname)  # One name tells a player to align them.
        return Datagram(rtcp.pack([report, name, *more]), self._control, True)
