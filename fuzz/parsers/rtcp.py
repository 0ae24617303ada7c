"""RTCP gives messages or our own error, they survive packing, and a sender withstands them.

Each record is a byte that says how long to wait and who is speaking, and then a datagram.
"""

from collections.abc import Iterator
from random import Random

from macroblock import MalformedError
from macroblock.rtp.session.description import Description
from macroblock.rtp.session.sender import Sender
from macroblock.rtp.wire import packet, rtcp
from parsers.material import joined, pictures, records

_RECEIVER, _GROUP, _STRANGER = "127.0.0.2", "239.1.2.3", "127.0.0.3"
_BITRATE = 10**6


def seeds() -> Iterator[bytes]:
    sender = _sender(0)
    ours, first = sender.ssrc, sender.next_sequence
    block = rtcp.ReportBlock(ours, 40, 3, first + 2, 100, 1 << 16, 1 << 10)
    messages: list[rtcp.Message] = [
        rtcp.Report(7, (block,)),
        rtcp.Report(7, (block, block), rtcp.SenderInfo(1 << 40, 2, 3, 4)),
        rtcp.Cname(7, "viewer"),
        rtcp.Nack(7, ours, (first, first + 2, first + 40)),
        rtcp.PictureLoss(7, ours),
        rtcp.SequenceRange(7, 1, 9, 97, opening=True),
        rtcp.Ack(7, ours, first + 3),
        rtcp.Goodbye((7,)),
    ]
    for mode in range(4):
        yield joined(bytes([0x80 | mode]) + message.pack() for message in messages)
        yield bytes([0x80 | mode]) + rtcp.pack(messages)


def check(data: bytes) -> None:
    sender, now = _sender(data[0] if data else 0), 0.0
    for index, record in enumerate(records(data)[:16]):
        _check_packing(record[1:])
        if index < 3:
            sender.push(pictures("h264")[index], now)
        elif index == 12:
            sender.finish()
        sender.poll(now)
        now += 2.0 ** (record[0] >> 4) / 4096
        host = _STRANGER if record[0] & 4 else _RECEIVER
        sender.receive_control(record[1:], (host, 7001 if record[0] & 8 else 5005), now)
        for datagram in sender.poll(now):
            assert datagram.address[0] != _STRANGER or data[0] & 2, "sent to one who only asked"
            (rtcp if datagram.control else packet).parse(datagram.data)
        assert 0 < (sender.target_bitrate or 0) <= _BITRATE
    sender.finish()
    for _ in range(500):
        sender.poll(now)
        if sender.finished:
            return
        now = max(now, sender.deadline)
    raise AssertionError("the sender never ends")


def _sender(mode: int) -> Sender:
    return Sender(
        Description("h264", bitrate=_BITRATE),
        [(_GROUP if mode & 2 else _RECEIVER, 5004)],
        packet_size=280,
        acknowledged=bool(mode & 1),
        linger=0.2,
        random=Random(0),
    )


def _check_packing(datagram: bytes) -> None:
    try:
        messages = rtcp.parse(datagram)
    except MalformedError:
        return
    for message in messages:
        if isinstance(message, rtcp.Cname) and len(message.cname.encode()) > 255:
            continue  # replacement characters have lengthened it; we only pack our own name
        (back,) = rtcp.parse(message.pack())
        if isinstance(message, rtcp.Nack) and isinstance(back, rtcp.Nack):
            assert set(back.sequences) == set(message.sequences)
        else:
            assert back == message
