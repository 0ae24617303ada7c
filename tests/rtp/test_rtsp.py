"""The RTSP server's answers, with no sockets and a clock of the test's own."""

import asyncio
import hashlib
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from macroblock import rtp
from macroblock.rtp.rtsp import authentication
from macroblock.rtp.rtsp.authentication import Gate
from macroblock.rtp.rtsp.channel import Channel
from macroblock.rtp.rtsp.connection import Connection, Service
from macroblock.rtp.wire import packet, rtcp
from support import network

URL = "rtsp://host/door"
UDP, TCP = "RTP/AVP;unicast;client_port=5000-5001", "RTP/AVP/TCP;unicast;interleaved=0-1"


class Client:
    """Both the host of a connection and its one UDP link."""

    port, is_congested = 7000, False

    def __init__(self, service):
        self.written, self.sent, self.now, self.open_links = b"", [], 0.0, 0
        self.connection = Connection(service, self, "192.0.2.9", 0.0)

    def write(self, data):
        self.written += data

    def open_udp(self, on_control):
        self.on_control, self.open_links = on_control, self.open_links + 1
        return self

    def send(self, datagrams):
        self.sent += datagrams

    def close(self):
        self.open_links -= 1

    def ask(self, method, url=URL, **headers):
        lines = [f"{method} {url} RTSP/1.0", "CSeq: 3", *(f"{k}: {v}" for k, v in headers.items())]
        self.written = b""
        self.connection.receive("\r\n".join([*lines, "", ""]).encode(), self.now)
        head, _, self.body = (
            self.written[self.written.index(b"RTSP/1.0") :].decode().partition("\r\n\r\n")
        )
        self.headers = dict(line.split(": ", 1) for line in head.split("\r\n")[1:])
        assert self.headers["CSeq"] == "3"
        return int(head.split()[1])

    def play(self, transport=UDP):
        assert self.ask("SETUP", f"{URL}/trackID=0", Transport=transport) == 200
        self.session = self.headers["Session"].partition(";")[0]
        assert self.ask("PLAY", Session=self.session) == 200
        return self

    def wait(self, seconds):
        until = self.now + seconds
        while (deadline := self.connection.deadline) <= until:
            self.now = max(self.now, deadline)
            self.connection.poll(self.now)
        self.now = until

    @property
    def packets(self):
        return [packet.parse(d.data) for d in self.sent if not d.control]


@pytest.fixture
def service():
    return Service({"door": Channel(rtp.Description("h264", bitrate=4_000_000))})


@pytest.fixture(scope="module")
def pictures():
    return network.pictures_of(network.video("h264"))[1]


def test_a_session_from_describe_to_teardown(service, pictures):
    client, channel = Client(service), service.channels["door"]
    for picture in pictures[:13]:
        channel.push(picture, 0)
    assert client.ask("OPTIONS", "*") == 200 and "GET_PARAMETER" in client.headers["Public"]
    assert client.ask("DESCRIBE") == 200 and client.headers["Content-Base"] == f"{URL}/"
    assert len(rtp.Description.parse(client.body).parameter_sets) == 2
    assert client.body.endswith("a=control:trackID=0\r\n")
    info = client.play().headers["RTP-Info"]
    client.wait(1)
    first = client.packets[0]
    assert info == f"url={URL}/trackID=0;seq={first.sequence};rtptime={first.timestamp}"
    assert sum(p.marker for p in client.packets) == 3  # from the last key picture
    assert {d.address for d in client.sent} == {("192.0.2.9", 5000), ("192.0.2.9", 5001)}
    assert client.ask("TEARDOWN", Session=client.session) == 200
    assert isinstance(rtcp.parse(client.sent[-1].data)[-1], rtcp.Goodbye)
    assert (client.open_links, channel.viewers, service.budget.spent) == (0, [], 0)
    assert client.ask("PLAY", Session=client.session) == 454


@pytest.mark.parametrize(
    ("transport", "status", "granted"),
    [
        (UDP, 200, "RTP/AVP;unicast;client_port=5000-5001;server_port=7000-7001;ssrc="),
        ("RTP/AVP/TCP", 200, "RTP/AVP/TCP;unicast;interleaved=0-1;ssrc="),
        (f"RTP/SAVP;client_port=5000,RTP/AVP;multicast, {TCP}", 200, TCP),
        (f"{UDP};destination=192.0.2.9", 200, UDP),
        (f"{UDP};destination=192.0.2.10", 403, ""),
        (f"{UDP};destination=example.com", 403, ""),
        ("RTP/AVP;unicast;client_port=53-54", 461, ""),
        ("RTP/AVP;unicast;client_port=65535", 461, ""),
        ("RTP/AVP/TCP;interleaved=255", 461, ""),
        (f"{UDP};mode=record", 461, ""),
        ("", 461, ""),
    ],
)
def test_media_goes_only_to_the_client_that_asked(service, transport, status, granted):
    client = Client(service)
    assert client.ask("SETUP", Transport=transport) == status
    assert client.headers.get("Transport", "").startswith(granted)
    assert service.sessions == (status == 200)


def test_wrong_requests_get_their_status(service):
    owner, client = Client(service).play(), Client(service)
    assert client.ask("DESCRIBE", "rtsp://host/window") == 404
    assert client.ask("RECORD") == 501
    assert client.ask("DESCRIBE", Require="magic") == 551
    assert client.ask("TEARDOWN", Session=owner.session) == 454
    assert owner.ask("SETUP", Session=owner.session, Transport=TCP) == 455
    assert not client.connection.closed


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", 400),
        (b"OPTIONS * RTSP/1.0\r\nCSeq: 1\rInjected: 1\r\n\r\n", 400),
        (b"OPTIONS * RTSP/1.0\r\nContent-Length: -1\r\n\r\n", 400),
        (b"OPTIONS * RTSP/1.0\r\nContent-Length: 9000\r\n\r\n", 413),
        (b"x" * 9000, 413),
    ],
    ids=range(5),
)
def test_what_is_not_rtsp_closes_the_connection(service, data, status):
    client = Client(service).play()
    client.written = b""
    client.connection.receive(data, 0)
    assert client.written.startswith(b"RTSP/1.0 %d " % status)
    assert client.connection.closed and not service.sessions


def test_the_budget_refuses_with_453_until_a_session_ends(service):
    service.budget = rtp.Budget(9_000_000)
    first, _, third = Client(service).play(), Client(service).play(TCP), Client(service)
    assert third.ask("SETUP", Transport=UDP) == 453 and not third.open_links
    first.connection.close(0)
    third.play()


def test_a_stream_with_no_stated_rate_is_charged_what_it_measures(pictures):
    channel = Channel(rtp.Description("h264"))
    for n in range(500):
        channel.push(rtp.Picture(b"\0\0\1\x41" + b"x" * 4996, n / 25), n / 25)
    assert channel.description.bitrate == pytest.approx(1_000_000, rel=0.01)


def test_sessions_are_limited(service):
    service.max_sessions = 10
    greedy, other = Client(service), Client(service)
    assert [greedy.ask("SETUP", Transport=TCP) for _ in range(9)] == [200] * 8 + [503]
    assert [other.ask("SETUP", Transport=TCP) for _ in range(3)] == [200, 200, 503]


@pytest.mark.parametrize("sign", ["request", "report", "interleaved-report", "stranger", "none"])
def test_a_session_lives_on_keep_alives_and_then_times_out(service, sign):
    client = Client(service).play(TCP if sign == "interleaved-report" else UDP)
    report = rtcp.Report(1).pack()
    client.wait(50)
    if sign == "request":
        assert client.ask("GET_PARAMETER", Session=client.session) == 200
    elif sign == "interleaved-report":
        client.connection.receive(b"$\1\0\x08" + report, client.now)
    elif sign != "none":
        client.on_control(
            report, ("192.0.2.9" if sign == "report" else "192.0.2.1", 5001), client.now
        )
    client.wait(50)
    assert service.sessions == (sign not in ("stranger", "none"))
    client.wait(11)
    assert (
        client.connection.closed and not service.sessions + service.budget.spent + client.open_links
    )


def test_a_connection_that_never_signs_in_is_soon_closed(service):
    service.gate, client = Gate.for_passwords({"a": "b"}), Client(service)
    client.wait(9)
    assert client.ask("OPTIONS") == 200
    client.wait(2)
    assert client.connection.closed


def test_a_slow_or_paused_viewer_resumes_at_a_key_picture(service, pictures):
    slow, paused, channel = Client(service).play(), Client(service).play(), service.channels["door"]
    for n, picture in enumerate(pictures):
        slow.is_congested = n in (3, 4)
        if n in (5, 15):
            assert paused.ask("PAUSE" if n == 5 else "PLAY", Session=paused.session) == 200
        channel.push(picture, 0)
        assert channel.take_key_request(n) == (5 <= n < 10 or 15 <= n < 20)
    for client, count in ((slow, 23), (paused, 15)):
        client.wait(2)
        assert sum(p.marker for p in client.packets) == count


def signed(nonce, user="guard", password="secret", uri=URL, method="DESCRIBE"):
    def md5(text):
        return hashlib.md5(text.encode()).hexdigest()

    answer = md5(f"{md5(f'{user}:macroblock:{password}')}:{nonce}:{md5(f'{method}:{uri}')}")
    fields = {
        "username": user,
        "realm": "macroblock",
        "nonce": nonce,
        "uri": uri,
        "response": answer,
    }
    return "Digest " + ", ".join(f'{name}="{value}"' for name, value in fields.items())


def nonce_of(client):
    assert client.ask("DESCRIBE") == 401
    return re.search('nonce="(.+)"', client.headers["WWW-Authenticate"])[1]


def test_digest_authentication(service):
    service.gate = Gate.for_passwords({"guard": "secret"})
    client, other = Client(service), Client(service)
    nonce = nonce_of(client)
    assert client.ask("DESCRIBE", "rtsp://host/window") == 401  # not 404, which would tell
    assert client.ask("DESCRIBE", Authorization=signed(nonce)) == 200
    assert client.ask("SETUP", Transport=UDP) == 401
    track = {"url": f"{URL}/trackID=0", "Transport": UDP}
    assert client.ask("SETUP", Authorization=signed(nonce, method="SETUP"), **track) == 200
    own = nonce_of(other)
    wrong = [signed(nonce), signed(own, password="guess"), signed(own, user="nobody", password="")]
    for header in [*wrong, signed(own, uri="rtsp://host/window"), signed(own, method="SETUP")]:
        assert not other.connection.closed
        assert other.ask("DESCRIBE", Authorization=header) == 401
    assert other.connection.closed
    answered = other.written
    other.connection.receive(b"nonsense\r\n\r\n", 0)
    assert other.written == answered


def test_an_address_that_keeps_guessing_is_barred_for_a_while(service):
    service.gate = Gate.for_passwords({"guard": "secret"})

    def attempt(password, now=0, nonce=None):
        client = Client(service)
        client.now, own = now, client.connection._nonce
        return client.ask("DESCRIBE", Authorization=signed(nonce or own, password=password))

    assert {attempt("secret", nonce="stale") for _ in range(20)} == {401}
    assert [attempt("guess") for _ in range(11)] == [401] * 10 + [403]
    assert attempt("secret", now=29) == 403 and not service.gate.is_barred("192.0.2.10", 0)
    assert [attempt(word, now=30) for word in ("secret", "guess", "guess")] == [200, 401, 403]
    for n in range(10):
        service.gate.note_failure(f"2001:db8::{n}", 0)
    assert service.gate.is_barred("2001:db8::ff", 0)


def test_the_example_of_rfc_2617():
    fields = authentication.read_credentials(
        'Digest username="Mufasa", realm="testrealm@host.com", uri="/dir/index.html", qop=auth, '
        'nonce="dcd98b7102dd2f0e8b11d0f600bfb0c093", nc=00000001, cnonce="0a4f113b"'
    )
    assert (
        authentication.answer(fields, "GET", "Circle Of Life") == "6629fae49393a05397450978507c4ef1"
    )


TALK = (
    f"DESCRIBE {URL} RTSP/1.0\r\nCSeq: 1\r\nAuthorization: Digest a=1\r\n\r\n$\1\0\2ab"
    f"SETUP {URL} RTSP/1.0\nCSeq: 2\nTransport:\n {TCP}\nContent-Length: 2\n\nhi\r\n"
    "OPTIONS * RTSP/1.0\r\nCSeq: 3\r\n\r\n"
).encode()


@given(st.integers(1, 40), st.integers(0, len(TALK)), st.binary(max_size=4), st.booleans())
def test_requests_may_come_in_any_pieces_and_with_any_damage(step, at, damage, guarded):
    gate = Gate.for_passwords({"a": "b"}) if guarded else None
    client = Client(Service({"door": Channel(rtp.Description("mpeg2"))}, gate))
    talk = TALK[:at] + damage + TALK[at + len(damage) :]
    for start in range(0, len(talk), step):
        client.connection.receive(talk[start : start + step], 0)
    statuses = re.findall(rb"RTSP/1.0 (\d+) ", client.written)
    if talk == TALK:
        assert statuses == [b"401" if guarded else b"200"] * 2 + [b"200"]
    assert not (guarded and b"m=video" in client.written)


@pytest.mark.parametrize(("repair", "formats"), [(False, "96"), (True, "96 97")])
def test_a_second_format_is_offered_only_with_repair(repair, formats):
    async def describe():
        async with rtp.RtspServer("127.0.0.1:0", repair=repair) as server:
            url = server.publish("door", rtp.Description("h264")).url
            reader, writer = await asyncio.open_connection(*server.address)
            writer.write(f"DESCRIBE {url} RTSP/1.0\r\nCSeq: 1\r\n\r\n".encode())
            answer = await reader.readuntil(b"trackID=0")
            writer.close()
            return answer.decode()

    assert f"m=video 0 RTP/AVP {formats}\r\n" in asyncio.run(describe())
