"""A receiver takes any datagrams in each payload format, and a frame survives being cut up.

The first byte picks the format. Each record is a byte that says how long to wait and which port
it comes to, and then a datagram.
"""

import math
from collections.abc import Iterator
from random import Random

from macroblock import MalformedError
from macroblock.media.picture import Picture
from macroblock.rtp.payloads import FORMATS
from macroblock.rtp.session.description import Description
from macroblock.rtp.session.receiver import Receiver
from macroblock.rtp.session.sender import Sender
from macroblock.rtp.wire import packet, rtcp
from parsers.material import joined, pictures, records

_CODECS = list(FORMATS)
_ADDRESS = "127.0.0.1", 5004
_ROOM = 266


def seeds() -> Iterator[bytes]:
    for index, codec in enumerate(_CODECS):
        sender = Sender(Description(codec), [_ADDRESS], packet_size=280, random=Random(0))
        for picture in pictures(codec):
            sender.push(picture, 0)
        sender.finish()
        sent = [bytes([0x40 | d.control]) + d.data for now in (0, 1, 9) for d in sender.poll(now)]
        repair = packet.as_repair(packet.parse(sent[2][1:]), 97, 1, 2)
        late = [*sent[:2], *sent[3:-1], b"\x40" + repair.pack(), sent[-1]]
        for datagrams in (sent, sent[1:], sent[::2], late):
            yield bytes([index]) + joined(datagrams)
            yield bytes([0x80 | index]) + joined(datagrams)


def check(data: bytes) -> None:
    if not data:
        return
    codec, feedback = _CODECS[(data[0] & 0x7F) % len(_CODECS)], data[0] < 0x80
    receiver = Receiver(Description(codec, nack=feedback, pli=feedback), random=Random(0))
    now = 0.0
    for record in records(data[1:])[:40]:
        now += 2.0 ** (record[0] >> 4) / 4096
        if record[0] & 1:
            receiver.receive_control(record[1:], _ADDRESS, now)
        else:
            _check_packing(record[1:])
            receiver.receive_media(record[1:], _ADDRESS, now)
        for datagram in receiver.poll(now):
            rtcp.parse(datagram.data)
        assert not math.isnan(receiver.deadline)
    receiver.finish(now)
    received = receiver.take()
    assert len(received) == receiver.statistics.pictures
    for picture in received:
        assert math.isfinite(picture.time)
        assert 0 < len(picture.data) <= 4 * len(data)
    for picture in received[:3]:
        _check_relaying(codec, picture)


def _check_packing(datagram: bytes) -> None:
    try:
        parsed = packet.parse(datagram)
    except MalformedError:
        return
    assert packet.parse(parsed.pack()) == parsed


def _check_relaying(codec: str, picture: Picture) -> None:
    """What was received may be sent on, and then no second hop changes it."""
    try:
        once = _relayed(codec, FORMATS[codec].headers(()).completed(picture.data))
    except MalformedError:
        return
    if len(once) == 1 and not picture.damaged:
        assert _relayed(codec, once[0]) == once


def _relayed(codec: str, frame: bytes) -> list[bytes]:
    payloads, assembler = FORMATS[codec].split(frame, _ROOM), FORMATS[codec].assembler(())
    assert all(0 < len(payload) <= _ROOM for payload in payloads)
    done = []
    for number, payload in enumerate(payloads, 1):
        done += assembler.add(packet.RtpPacket(96, number == len(payloads), number, 0, 1, payload))
    return [assembled.data for assembled in done + assembler.flush()]
