"""Our RTSP client: against real cameras' replies, and against cameras that misbehave."""

import asyncio
import base64
import re
import secrets
import time
from random import Random

import pytest

import macroblock as mb
from macroblock import rtp
from macroblock.rtp.payloads import fmtp
from macroblock.rtp.rtsp.client import responses, tracks
from macroblock.rtp.rtsp.client.control import Endpoint, Stopped
from macroblock.rtp.rtsp.client.login import Login, SignInError, read_challenges
from macroblock.rtp.rtsp.client.presentation import VIDEO_CODECS, Track, read_presentation
from macroblock.rtp.rtsp.client.responses import Response, ResponseParser
from macroblock.rtp.rtsp.client.session import ClientSession, TransportError
from macroblock.rtp.wire import rtcp
from macroblock.rtp.wire.packet import RtpPacket
from support import cameras, checks, clips, network
from support.scripted_camera import H264, digest_guard, scripted, tone, video_packets

URL = "rtsp://camera.invalid/live"


def captured(name):
    """Reads a real camera's reply. The files were made anonymous, which changed their lengths."""
    data = clips.data_file(f"rtsp/{name}.txt").read_bytes()
    if data.startswith(b"v=0"):
        return Response(200, [], data)
    head, body = re.split(rb"\r?\n\r?\n", data, maxsplit=1)
    head = re.sub(rb"Content-Length: \d+", b"Content-Length: %d" % len(body), head)
    parser = ResponseParser()
    parser.feed(head + b"\r\n\r\n" + body)
    (response,) = parser.responses
    assert not parser.junk_bytes
    return response


@pytest.mark.parametrize("path", clips.data_files("rtsp/*.txt"))
def test_every_real_reply_is_read(path):
    response = captured(path.stem)
    assert response.status == (401 if "unauthorized" in path.stem else 200)
    if response.body:
        video = read_presentation(response, URL).video
        codec = VIDEO_CODECS[video.encoding]
        sets = fmtp.read(codec, video.parameters)
        assert [tracks.codec_of(unit) for unit in sets] == [codec] * (2 + (codec == "h265"))
    elif "setup" in path.stem:
        assert response.options("transport").keys() & {"interleaved", "server_port"}


@pytest.mark.parametrize(
    ("name", "ending", "sound"),
    [
        ("anjvision_describe", "rtsp://127.168.1.10:554/stream0/trackID=1", None),
        ("dahua_describe_h264_aac_onvif", "&proto=Onvif/trackID=0", ("MPEG4-GENERIC", 48000)),
        ("foscam_describe", "/videoMain/track1", ("PCMU", 8000)),
        ("geovision_sdp", "rtsp://127.168.5.237/media/video1/video", None),
        ("h264dvr_describe", ":554/camera/trackID=3", ("PCMA", 8000)),
        ("hikvision_describe", "/101/trackID=1?transportmode=unicast&profile=Profile_1", None),
        ("missing_content_type_describe", f"{URL}/streamid=0", ("MPEG4-GENERIC", 48000)),
        ("tplink_sdp", f"{URL}/track1", ("PCMA", 8000)),
        ("ubiquiti_sdp", f"{URL}/trackID=2", ("MPEG4-GENERIC", 48000)),
        ("vstarcam_describe", f"{URL}/track0", ("PCMA", 8000)),
    ],
)
def test_real_cameras_tracks_are_found(name, ending, sound):
    found = read_presentation(captured(name), URL)
    assert found.video.url.endswith(ending)
    assert (found.audio and (found.audio.encoding, found.audio.clock_rate)) == sound


@pytest.mark.parametrize("seed", range(20))
def test_messages_survive_any_cutting_and_junk_between_them(seed):
    random = Random(seed)
    sent = [b"\x80" + random.randbytes(random.randrange(11, 1500)) for _ in range(30)]
    stream = b""
    for number, packet in enumerate(sent):
        if number % 7 == 3:
            stream += b"RTSP/1.0 200 OK\r\nCSeq: %d\r\nContent-Length: 2\r\n\r\n$$" % number
        if number % 11 == 5:
            stream += bytes(random.randrange(0x80, 0x100) for _ in range(random.randrange(1, 99)))
        stream += b"$\0" + len(packet).to_bytes(2) + packet
    parser = ResponseParser()
    parser.channels[0] = []
    while stream:
        size = random.choice([1, 2, 5, 100, 3000])
        parser.feed(stream[:size])
        stream = stream[size:]
    assert parser.channels[0] == sent
    assert [response.get("cseq") for response in parser.responses] == ["3", "10", "17", "24"]


@pytest.mark.parametrize(
    "data",
    [
        b"RTSP/1.0 200 OK\r\nContent-Length: 70000\r\n\r\n",
        b"RTSP/1.0 200 OK\r\nContent-Length: -1\r\n\r\n",
        b"RTSP/1.0 200 OK\r\n" + b"A: b\r\n" * 4000,
        b"\xff" * (responses.MAX_JUNK_BYTES + 100),
    ],
    ids=["long body", "negative length", "long head", "junk"],
)
def test_a_reply_past_the_limits_is_refused(data):
    with pytest.raises(mb.MalformedError):
        ResponseParser().feed(data)


@pytest.mark.parametrize(
    ("algorithm", "response"),
    [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ],
)
def test_the_digests_of_rfc_7616(monkeypatch, algorithm, response):
    client_nonce = "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ"
    monkeypatch.setattr(secrets, "token_hex", lambda _: client_nonce)
    login = Login("Mufasa:Circle of Life")
    login.note_refused(
        [
            f'Basic realm="a, b", Digest realm="http-auth@example.org", qop="auth, auth-int", '
            f'algorithm={algorithm}, nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", '
            'opaque="FQhe"'
        ]
    )
    (answer,) = read_challenges(login.headers("GET", "/dir/index.html").values())
    wanted = {"response": response, "nc": "00000001", "qop": "auth", "opaque": "FQhe"}
    assert wanted.items() <= answer.fields.items()
    assert "nc=00000002" in login.headers("GET", "/")["Authorization"]


def test_basic_serves_only_where_there_is_no_digest():
    login = Login("ann:p%40ss")
    login.note_refused(['Basic realm="x"'])
    assert base64.b64decode(login.headers("PLAY", URL)["Authorization"][6:]) == b"ann:p@ss"
    login = Login("ann:wrong")
    offers = ['Basic realm="x"', captured("longse_unauthorized").get("www-authenticate")]
    login.note_refused(offers)
    assert login.headers("PLAY", URL)["Authorization"].startswith("Digest")
    with pytest.raises(SignInError):
        login.note_refused(offers)


def test_an_expired_nonce_is_no_wrong_password_but_endless_ones_end():
    login = Login("ann:secret")
    login.note_refused(['Digest realm="x", nonce="1"'])
    login.note_accepted()
    login.note_refused(['Digest realm="x", nonce="2"'])
    assert 'nonce="2"' in login.headers("PLAY", URL)["Authorization"]
    with pytest.raises(SignInError):
        for _ in range(5):
            login.note_refused(['Digest realm="x", nonce="3", stale=true'])


def watch(camera, login="", transport="tcp", count=20):
    """Gives the camera's first pictures, and the session."""
    login = Login(login) if isinstance(login, str) else login
    with ClientSession(camera.url, login, timeout=10) as session:
        session.play(transport, with_audio=True)
        pictures = []
        for batch, _ in session.batches():
            pictures += batch
            if len(pictures) >= count:
                return pictures[:count], session


def assert_shows(pictures, clip):
    frames = network.decoded(b"".join(picture.data for picture in pictures))
    checks.assert_same_frames(frames, network.decoded(clip)[: len(pictures)])


@pytest.fixture(scope="module")
def packets():
    return video_packets(cameras.clip(), size=400)


@pytest.mark.parametrize(
    ("typed", "guard"),
    [
        ("secret", digest_guard("secret", "SHA-256")),
        ("secret", digest_guard("secret", "SHA-256", "MD5", accepted=["MD5"])),
        ("secret", digest_guard("secret", "MD5", "SHA-256", accepted=["SHA-256"])),
        ("Sun%2024", digest_guard("Sun%2024", "MD5", "SHA-256")),
        ("Sun%2024", digest_guard("Sun 24", "MD5")),
    ],
    ids=["SHA-256", "only MD5 works", "only SHA-256 works", "as typed", "as an escape"],
)
def test_a_camera_is_signed_in_to_and_the_way_is_remembered(packets, typed, guard):
    login = Login(f"ann:{typed}")
    with scripted(packets, quirk=guard, speed=100) as camera:
        assert_shows(watch(camera, login)[0], cameras.clip())
        del camera.requests[:]
        watch(camera, login)
        signed = [each for each in camera.requests if "Authorization" in each]
        assert all(guard(each.split()[0], each) is None for each in signed)


def test_a_wrong_password_is_tried_once(packets):
    with scripted(packets, quirk=digest_guard("secret", "MD5")) as camera:
        with pytest.raises(SignInError, match="refuses"):
            watch(camera, "ann:wrong")
        assert len(camera.requests) == 2


def test_a_camera_may_hang_up_after_its_challenge(packets):
    def quirk(*request):
        challenge = digest_guard("secret", "MD5")(*request)
        return challenge and f"{challenge}Connection: close\r\n"

    with scripted(packets, quirk=quirk, speed=100) as camera:
        assert watch(camera, "ann:secret")


@pytest.mark.parametrize("refusal", ["461 Unsupported Transport\r\n", "400 Bad\r\n", "hang up"])
def test_a_refusal_of_tcp_is_told_apart(packets, refusal):
    def quirk(_, request):
        return "/TCP" in request and refusal

    with scripted(packets, quirk=quirk, speed=20) as camera:
        with pytest.raises(TransportError):
            watch(camera)
        assert_shows(watch(camera, transport="udp")[0], cameras.clip())


def test_the_session_is_kept_alive_in_a_way_that_the_camera_knows_and_then_ended():
    def quirk(method, _):
        return method == "GET_PARAMETER" and "501 Not Implemented\r\n"

    with scripted(video_packets(cameras.clip(), loops=30), quirk=quirk) as camera:
        with ClientSession(camera.url, Login()) as session:
            session.play("tcp", with_audio=False)
            next(_ for _ in session.batches() if len(camera.requests) > 5)
        deadline = time.monotonic() + 10
        while "TEARDOWN" not in camera.requests[-1] and time.monotonic() < deadline:
            time.sleep(0.01)
        after_play = camera.requests[4:]
    methods = [request.split()[0] for request in after_play]
    assert methods[:2] == ["GET_PARAMETER", "OPTIONS"] and methods[-1] == "TEARDOWN"
    assert all("Session: 1\r\n" in request for request in after_play)


def test_a_redirection_is_followed_but_the_password_stays_with_its_host(packets):
    with scripted(packets, quirk=digest_guard("secret", "MD5"), speed=100) as target:
        moved = f"302 Moved\r\nLocation: {target.url}\r\n"
        with scripted([], quirk=lambda *_: moved) as camera:
            assert watch(camera, "ann:secret")
    login, here = Login("ann:secret"), Endpoint.of("rtsps://camera.invalid/a")
    assert not here.redirected("rtsps://other.invalid/b", login)[1].readings
    with pytest.raises(mb.InputError, match="rtsps:// to rtsp://"):
        here.redirected(URL, login)


def test_a_silent_camera_times_out_or_is_left_when_asked():
    with scripted([]) as camera:
        with ClientSession(camera.url, Login(), timeout=0.5) as session:
            session.play("tcp", with_audio=False)
            with pytest.raises(TimeoutError):
                next(session.batches())
        stop = []
        with ClientSession(camera.url, Login(), timeout=600, should_stop=lambda: stop) as session:
            session.play("tcp", with_audio=False)
            stop.append(True)
            with pytest.raises(Stopped):
                next(session.batches())


@pytest.mark.parametrize("codec", ["h264", "h265"])
@pytest.mark.parametrize("named", ["H264", "H265", "JPEG", "MP4V-ES"])
def test_the_packets_decide_the_codec(codec, named):
    sent = [packet._replace(payload_type=35) for packet in video_packets(cameras.clip(codec))]
    with scripted(sent, H264.replace("H264", named), speed=100) as camera:
        pictures, session = watch(camera)
    assert session.video.codec == codec
    assert_shows(pictures, cameras.clip(codec))


def test_start_codes_inside_a_unit_are_understood():
    """Some cameras wrap a whole key picture, headers and all, as one fragmented SPS."""
    _, pictures = network.pictures_of(cameras.clip())
    datagrams = []
    for number, picture in enumerate(pictures):
        unit = picture.data.lstrip(b"\0")[1:]
        half = len(unit) // 2
        for flag, part in ((0x80, unit[1:half]), (0x40, unit[half:])):
            payload = bytes([unit[0] & 0xE0 | 28, flag | unit[0] & 31]) + part
            packet = RtpPacket(96, flag == 0x40, len(datagrams), 3600 * number, 1, payload)
            datagrams.append(packet.pack())
    receiver = tracks.VideoReceiver(Track(URL, 96, "H264", 90000), is_ordered=True)
    got = receiver.receive(datagrams, 0)
    assert [picture.key for picture in got] == [picture.key for picture in pictures]
    assert_shows(got, cameras.clip())


def datagrams_of(packets, first=65500):
    return [
        RtpPacket(
            96, packet.marker, (first + n) % 65536, packet.timestamp, 1, packet.payload
        ).pack()
        for n, packet in enumerate(packets)
    ]


@pytest.mark.parametrize("seed", range(10))
def test_udp_is_put_in_order_across_a_restart_of_its_numbers(packets, seed):
    random = Random(seed)
    half = next(n for n, packet in enumerate(packets) if packet.due == 0.8)
    sent = datagrams_of(packets[:half]) + datagrams_of(packets[half:], first=20000)
    order = [n + (0 if abs(n - half) < 9 or not n else random.uniform(0, 4)) for n in range(999)]
    arriving = [sent[n] for n in sorted(range(len(sent)), key=order.__getitem__)]
    arriving.insert(30, arriving[20])
    receiver = tracks.VideoReceiver(Track(URL, 96, "H264", 90000), is_ordered=False)
    got = [p for n, data in enumerate(arriving) for p in receiver.receive([data], n / 1000)]
    assert (len(got), receiver.lost) == (50, 0)
    assert_shows(got, cameras.clip())


def test_a_lost_packet_is_asked_for_and_then_counted(packets):
    sent = datagrams_of(packets, first=0)
    receiver = tracks.VideoReceiver(
        Track(URL, 96, "H264", 90000, takes_nack=True), is_ordered=False
    )
    before = receiver.receive(sent[:40] + sent[41:], 0)
    (nack,) = (m for m in rtcp.parse(receiver.feedback(0.05)) if isinstance(m, rtcp.Nack))
    after = receiver.receive([], tracks.REORDER_SECONDS)
    assert (nack.sequences, receiver.lost, receiver.gaps) == ((40,), 1, 1)
    assert after and len(before + after) >= 49


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_our_servers_reports_align_its_sound_with_a_replayed_gop(transport):
    """The sound begins with picture 8, although the viewer is first sent the pictures from 0."""
    description, pictures = network.pictures_of(cameras.clip())
    frames = tone("aac", 16000, 1)

    def listen(url):
        shown, heard = [], []
        with ClientSession(url, Login()) as session:
            session.play(transport, with_audio=True)
            for video, sound in session.batches():
                shown += video
                heard += sound
                if len(heard) >= 5 and session.sound_offset is not None:
                    return heard[0].time + session.sound_offset - shown[0].time, heard

    async def serve():
        async with rtp.RtspServer("127.0.0.1:0", linger=0) as server:
            stream = server.publish("door", description)
            stream.offer_aac(16000, 1)
            for picture in pictures[:8]:
                stream.push(picture)
            listening = asyncio.create_task(asyncio.to_thread(listen, stream.url))
            await stream.watched()
            for number, picture in enumerate(pictures[8:]):
                stream.push(picture)
                stream.push_aac(frames[number % len(frames)], pictures[8].time + 0.064 * number)
                await asyncio.wait([listening], timeout=0.04)
            return await listening

    offset, heard = asyncio.run(serve())
    assert offset == pytest.approx(8 / 25, abs=0.15)
    assert [frame.data for frame in heard[:5]] == frames[:5]
