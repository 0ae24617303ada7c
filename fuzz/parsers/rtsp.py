"""An RTSP connection answers any bytes alike in any pieces, and keeps nothing once it is closed.

The first byte says whether a password is needed, and how long the pieces are.
"""

import re
from collections.abc import Callable, Iterator
from itertools import count
from random import Random
from types import SimpleNamespace
from unittest.mock import patch

from macroblock.rtp.rtsp import authentication, connection
from macroblock.rtp.rtsp.authentication import Gate
from macroblock.rtp.rtsp.channel import Channel
from macroblock.rtp.rtsp.messages import Interleaved
from macroblock.rtp.session.description import Description
from macroblock.rtp.wire import rtcp
from macroblock.rtp.wire.packet import Address, Datagram
from parsers.material import pictures, pieces

_CLIENT, _URL, _PASSWORD = "127.0.0.1", "rtsp://127.0.0.1/door", "secret"
_NONCE, _FIRST_SESSION = "0" * 32, "1".zfill(16)
_HEAD = re.compile(rb"RTSP/1\.0 (\d{3}) [ -~]+\r\n([\w-]+: [^\r\n\0]*\r\n)*\r\n")


class _Host:
    """Stands for the connection's socket, and for its pairs of UDP ports."""

    is_congested, port = False, 6000

    def __init__(self) -> None:
        self.written: list[bytes] = []
        self.open_pairs = 0

    def write(self, data: bytes) -> None:
        self.written.append(data)

    def open_udp(self, on_control: Callable[[bytes, Address, float], None]) -> "_Host":
        self.open_pairs += 1
        return self

    def send(self, datagrams: list[Datagram]) -> None:
        assert all(host == _CLIENT and port >= 1024 for _, (host, port), _ in datagrams)

    def close(self) -> None:
        self.open_pairs -= 1


def seeds() -> Iterator[bytes]:
    session = f"Session: {_FIRST_SESSION}"
    report = Interleaved(1, rtcp.pack([rtcp.Report(7), rtcp.Cname(7, "viewer")])).pack()
    for transport in (
        "RTP/AVP/TCP;unicast;interleaved=0-1",
        'RTP/AVP;multicast,RTP/AVP/UDP;client_port=5004-5005;destination=127.0.0.1;mode="PLAY"',
    ):
        for locked in (False, True):
            requests = [
                _request("OPTIONS", "User-Agent: a\r\n player", False),
                _request("DESCRIBE", "Accept: application/sdp", locked),
                _request("SETUP", f"Transport: {transport}", locked),
                _request("PLAY", session, False) + report,
                _request("GET_PARAMETER", "Content-Length: 2", False) + b"\r\n",
                _request("PAUSE", session, False),
                _request("TEARDOWN", "Require: nothing", False),
                _request("TEARDOWN", session, False),
            ]
            yield bytes([0x40 | locked]) + b"".join(requests)
            yield bytes([0x40 | locked]) + b"".join(requests[2:4])


def check(data: bytes) -> None:
    if not data:
        return
    locked, requests = bool(data[0] & 1), data[1:]
    written = _converse([requests], locked)
    assert _converse(list(pieces(requests, 1 + data[0] // 2)), locked) == written
    for answer in written:
        if answer.startswith(b"$"):
            continue
        head = _HEAD.match(answer)
        assert head, "a client's text has broken an answer's lines"
        length = re.search(rb"\nContent-Length: (\d+)", head[0])
        assert len(answer) - head.end() == (int(length[1]) if length else 0)
        if locked and (length or b"\nSession:" in head[0]):
            assert re.search(rb"(?i)authorization[^:]*:\s*digest", requests)


def _request(method: str, header: str, signed: bool) -> bytes:
    lines = [f"{method} {_URL} RTSP/1.0", "CSeq: 1", header]
    if signed:
        fields = {"username": "ann", "realm": authentication.REALM, "nonce": _NONCE, "uri": _URL}
        fields["response"] = authentication.answer(fields, method, _PASSWORD)
        lines.append("Authorization: Digest " + ", ".join(f'{n}="{v}"' for n, v in fields.items()))
    return "\r\n".join([*lines, "", ""]).encode()


def _converse(arrivals: list[bytes], locked: bool) -> list[bytes]:
    channel, host, numbers = Channel(Description("h264")), _Host(), count()
    channel.push(pictures("h264")[0], 0)
    gate = Gate.for_passwords({"ann": _PASSWORD}) if locked else None
    service = connection.Service({"door": channel}, gate, sender_settings={"random": Random(0)})
    # The fuzzer could never guess a random nonce or session.
    countable = SimpleNamespace(token_hex=lambda size: str(next(numbers)).zfill(2 * size))
    with patch.object(connection, "secrets", countable):
        client = connection.Connection(service, host, _CLIENT, 0)
        for data in arrivals:
            if not client.closed:
                client.receive(data, 0)
    assert service.sessions <= connection.MAX_SESSIONS_OF_A_CLIENT
    for now in (1, 100, 200):
        client.poll(now)
    assert client.closed
    assert (service.sessions, channel.viewers, host.open_pairs) == (0, [], 0)
    return host.written
