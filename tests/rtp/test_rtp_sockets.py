"""Real sockets on loopback, and the two commands."""

import asyncio
import json
import os
import re
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle, islice
from pathlib import Path

import pytest

import macroblock as mb
from macroblock import rtp
from macroblock.rtp.rtsp.connection import Connection
from macroblock.rtp.transport import udp
from support import checks, clips, ffmpeg, network, programs
from support.network import CODECS, Relay, assert_intact, bad_links
from support.programs import ended, free_port, needs, run, running, unread_at, until

ENVIRONMENT = os.environ | {"PYTHONPATH": checks.PACKAGE_HOME}


def command(*arguments, **options):
    return running(sys.executable, "-m", "macroblock", *arguments, env=ENVIRONMENT, **options)


def test_every_picture_crosses_a_lossy_relay():
    async def check(codec, acknowledged):
        with rtp.Feed(network.video(codec), loop=True) as feed:
            description, pictures = feed.description, list(islice(feed, 60))
        there, back = bad_links(0.05, seed=acknowledged)
        # A busy machine may stop for longer than the usual deadlines.
        patient = {"acknowledged": acknowledged, "linger": 2.5}
        async with (
            rtp.UdpReceiver(description, listen="127.0.0.1:0", latency=2.5, timeout=30) as receiver,
            Relay(receiver.description.port, there, back) as relay,
            rtp.UdpSender(description, [f"rtp://127.0.0.1:{relay.port}"], **patient) as sender,
        ):
            for picture in pictures:
                sender.push(picture)
                await asyncio.sleep(0.02)
            finishing = asyncio.create_task(sender.finish())
            assert_intact([picture async for picture in receiver], pictures)
            await finishing
        assert there.dropped and receiver.statistics.repaired and not receiver.timed_out
        assert sender.statistics.receivers[0].round_trip > 0.1

    run(*(check(codec, acknowledged) for codec in CODECS for acknowledged in (False, True)))


def test_receivers_steer_a_live_encoder_over_sockets():
    def endless():
        return rtp.Feed(cycle(clips.moving_clip()), codec="h264", gop=5000, fps=50)

    async def check(there, is_steered):
        with endless() as feed:
            async with (
                rtp.UdpReceiver(feed.description, listen="127.0.0.1:0", latency=0.1) as receiver,
                Relay(receiver.description.port, there, network.Link()) as relay,
                rtp.UdpSender(feed.description, [("127.0.0.1", relay.port)], linger=0) as sender,
            ):
                playing, pictures = asyncio.create_task(rtp.play(feed, sender)), []
                while not is_steered(pictures):
                    pictures.append(await anext(receiver))
                playing.cancel()
                await asyncio.wait([playing])

    def has_forced_key(pictures):
        assert len(pictures) < 4000
        return any(p.key and not p.damaged for p in pictures[1:])

    def has_slowed(pictures):  # from 750 bytes a frame
        return len(pictures) > 20 and sum(len(p.data) for p in pictures[-20:]) < 20 * 400

    run(
        check(network.Link(drop=network.losing_for_good(20)), has_forced_key),
        check(network.Link(capacity=150_000, queue_seconds=5), has_slowed),
    )


def has_ipv6():
    try:
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as trial:
            trial.bind(("::1", 0))
    except OSError:
        return False
    return True


@pytest.mark.parametrize("host", ["localhost", "[::1]"])
def test_the_blocking_calls_serve_several_receivers(host):
    if ":" in host and not has_ipv6():
        pytest.skip("this machine has no IPv6 loopback")
    frames, budget = clips.moving_clip(count=5), rtp.Budget(10**6)
    receptions = [rtp.receive(rtp.Description("h264"), listen=f"{host}:0") for _ in range(2)]
    urls = [f"rtp://{host}:{reception.description.port}" for reception in receptions]
    with pytest.raises(rtp.BudgetError, match="1,200,000 bit/s are needed"):
        rtp.send(frames, *urls, codec="h264", bitrate=600_000, budget=budget)
    counts = rtp.send(frames, *urls, codec="h264", bitrate=500_000, budget=budget, low_delay=True)
    assert (counts.pictures, len(counts.receivers), budget.spent) == (5, 2, 0)
    for reception in receptions:
        assert checks.psnr(list(reception.frames()), frames) > 35
        assert not reception.timed_out


def test_a_reader_that_falls_behind_resumes_at_a_key_picture(monkeypatch):
    monkeypatch.setattr(udp, "MAX_UNREAD_BYTES", 1)
    description, pictures = network.pictures_of(network.video("h264"))

    async def check():
        async with (
            rtp.UdpReceiver(description, listen="127.0.0.1:0") as receiver,
            rtp.UdpSender(description, [("127.0.0.1", receiver.description.port)]) as sender,
        ):
            for part in (pictures[:5], pictures[5:11]):
                for picture in part:
                    sender.push(picture)
                await until(lambda: receiver.statistics.pictures == sender.statistics.pictures)
                assert (await anext(receiver)).key
        assert receiver.statistics.skipped == 9

    run(check())


def test_a_client_that_stops_reading_misses_pictures():
    picture = rtp.Picture(b"\0\0\1\x67\1\0\0\1\x65\x80" + b"x" * 200_000, 0, key=True)

    async def check():
        async with rtp.RtspServer("127.0.0.1:0", packet_size=60000, spread=0) as server:
            stream = server.publish("a", rtp.Description("h264"))
            reader, writer = await asyncio.open_connection(*server.address)
            writer.write(b"SETUP /a RTSP/1.0\r\nCSeq: 1\r\nTransport: RTP/AVP/TCP\r\n\r\n")
            session = (await reader.readuntil(b"\r\n\r\n")).partition(b"Session:")[2]
            writer.write(b"PLAY /a RTSP/1.0\r\nCSeq: 2\r\nSession:" + session)
            await stream.watched()
            (viewer,) = stream._channel.viewers
            await until(lambda: stream.push(picture) or viewer.link.is_congested)
            sent = viewer.sender.statistics.pictures
            stream.push(picture)
            assert viewer.sender.statistics.pictures == sent
            writer.transport.abort()
            await until(lambda: not stream.viewers)

    run(check())


def test_the_server_listens_on_loopback_and_names_a_taken_port():
    assert rtp.RtspServer().address == ("127.0.0.1", 8554)

    async def check():
        async with rtp.RtspServer("127.0.0.1:0") as first:
            with pytest.raises(
                rtp.NetworkError, match=r"cannot listen on 127.0.0.1:\d+: .* in use"
            ):
                await rtp.RtspServer(f"127.0.0.1:{first.address[1]}").__aenter__()

    run(check())


@needs()
@pytest.mark.parametrize(("codec", "output"), [("mpeg2", "out.m2v"), ("h264", "out.y4m")])
def test_send_and_receive(codec, output, cli):
    Path("clip").write_bytes(network.video(codec))
    port = free_port()
    url = f"rtp://127.0.0.1:{port}"
    assert cli("send", "clip", url, "--sdp", "a.sdp", "--sdp-only").code == 0

    def send():
        run(until(lambda: unread_at(port + 1) is not None))
        return checks.run_python(
            "-m", "macroblock", "send", "clip", url, "--acknowledged", "--json"
        )

    with ThreadPoolExecutor() as pool:
        sending = pool.submit(send)
        outcome = cli("receive", "a.sdp", output, "--timeout", 60)
    assert (outcome.code, outcome.out, outcome.err) == (0, f"{output}: 30 frames of {codec}\n", "")
    network.assert_same_video(output, network.video(codec))
    report = json.loads(sending.result().stdout)
    assert (report["frame_count"], report["encoded"], report["receivers"][0]["lost"]) == (
        30,
        False,
        0,
    )


@needs()
def test_ctrl_c_keeps_the_recording_and_duration_ends_another(tmp_path):
    description, _ = network.pictures_of(network.video("h264"))
    ports = [free_port(), free_port()]
    (tmp_path / "a.sdp").write_text(str(description.to("127.0.0.1", ports[0])))
    timed = ["--duration", "0.39", "--listen", f"127.0.0.1:{ports[1]}", "--container", "h264"]

    async def check():
        async with (
            command("receive", "a.sdp", "out.mp4", "--timeout", "0", cwd=tmp_path) as stopped,
            command("receive", "a.sdp", "-", "--timeout", "0", *timed, cwd=tmp_path) as limited,
            rtp.UdpSender(description, [("127.0.0.1", port) for port in ports], linger=0) as sender,
        ):
            await until(
                lambda: any(tmp_path.glob(".*.part")) and unread_at(ports[1] + 1) is not None
            )
            output = asyncio.create_task(ended(limited))
            await rtp.play(rtp.Feed(network.video("h264")), sender)
            assert len(network.decoded((await output)[0])) == 20
            await until(lambda: not sender._sender._pacer and not unread_at(ports[0]))
            stopped.send_signal(signal.SIGINT)
            assert await ended(stopped, 130) == (b"out.mp4: 30 frames of h264\n", "")

    run(check())
    network.assert_same_video(tmp_path / "out.mp4", network.video("h264"))


@needs("ffmpeg")
def test_send_serves_a_player(tmp_path):
    (tmp_path / "clip").write_bytes(network.video("mpeg2"))
    serving = ["--serve", "door", "--listen", "127.0.0.1:0", "--user", "a", "--password", "b"]

    async def check():
        async with command("send", tmp_path / "clip", *serving) as server:
            url = (await server.stderr.readline()).decode().split()[1].replace("//", "//a:b@")
            reading = ["-rtsp_transport", "tcp", "-i", url, "-vsync", "0", "-f", "rawvideo", "-"]
            async with running(*programs.FFMPEG, *reading) as player:
                assert (await ended(player))[0] == programs.raw_video(network.video("mpeg2"))
            assert await ended(server) == (b"sent 30 frames of mpeg2, as they were\n", "")

    run(check())


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("send clip", "name a destination"),
        ("send clip udp://127.0.0.1:PORT", "is not an address such as rtp://127.0.0.1:5004"),
        ("send clip rtp://127.0.0.1:65535", "must be from 1 to 65534"),
        ("send clip rtp://127.0.0.1:PORT rtp://127.0.0.1:PORT", "a destination twice"),
        ("send clip rtp://127.0.0.1:PORT --sdp a.sdp", "a.sdp exists already"),
        ("send clip rtp://127.0.0.1:PORT --budget 10k", "of the budget's 10,000 are left"),
        (
            "send clip rtp://127.0.0.1:PORT --packet-size 100",
            "packet_size is 100; it must be from 280",
        ),
        ("send clip rtp://127.0.0.1:PORT --ttl 256", "ttl is 256"),
        ("send clip rtp://127.0.0.1:PORT --interface nowhere", "interface is 'nowhere'"),
        ("send clip --serve a --listen 127.0.0.1:0 --user b", "--user goes with --password"),
        ("send clip --serve /a --listen 127.0.0.1:0", "no slash at either end"),
        ("send a.sdp rtp://127.0.0.1:PORT", "a.sdp: "),
        ("receive clip out.m2v", "clip: it is"),
        ("receive none.sdp out.m2v", "none.sdp: No such file"),
        ("receive a.sdp out.h264", "mpeg2 cannot be written to .h264"),
        ("receive a.sdp a.sdp --container ts", "a.sdp exists already"),
        ("receive a.sdp out.m2v --latency nan", "latency is nan"),
        ("receive a.sdp out.mp4 --timeout 0.05", "no video came to 127.0.0.1:PORT in"),
        ("receive a.sdp out.y4m --timeout 0.05", "no video came"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_file(line, words, cli):
    port = free_port()
    Path("clip").write_bytes(network.video("mpeg2"))
    Path("a.sdp").write_text(str(rtp.Description("mpeg2", port=port)))
    outcome = cli(*line.replace("PORT", str(port)).split())
    assert outcome.code == 2 and outcome.err.count("\n") == 1
    assert words.replace("PORT", str(port)) in outcome.err
    assert sorted(path.name for path in Path().iterdir()) == ["a.sdp", "clip"]


def exhausted(*_):
    raise MemoryError


def test_a_failure_on_the_event_loop_ends_a_receiver_after_its_pictures(monkeypatch):
    description, pictures = network.pictures_of(network.video("h264"))

    async def check():
        async with (
            rtp.UdpReceiver(description, listen="127.0.0.1:0") as receiver,
            rtp.UdpSender(description, [("127.0.0.1", receiver.description.port)]) as sender,
        ):
            sender.push(pictures[0])
            await until(lambda: receiver.statistics.pictures)
            monkeypatch.setattr(rtp.Receiver, "receive_media", exhausted)
            sender.push(pictures[1])
            await until(lambda: unread_at(receiver.description.port) is None)
            assert (await anext(receiver)).data == pictures[0].data
            with pytest.raises(MemoryError):
                await anext(receiver)

    run(check())


def test_a_failure_on_the_event_loop_ends_a_sender(monkeypatch):
    description, pictures = network.pictures_of(network.video("h264"))

    async def check():
        with pytest.raises(MemoryError):
            async with rtp.UdpSender(description, [("127.0.0.1", free_port())]) as sender:
                sender.push(pictures[0])
                asyncio.get_running_loop().call_soon(
                    monkeypatch.setattr, rtp.Sender, "poll", exhausted
                )

    run(check())


def test_a_failure_on_the_event_loop_closes_an_rtsp_connection(monkeypatch):
    async def check():
        async with rtp.RtspServer("127.0.0.1:0", timeout=1) as server:
            reader, writer = await asyncio.open_connection(*server.address)
            writer.write(b"OPTIONS * RTSP/1.0\r\nCSeq: 1\r\n\r\n")
            await reader.readuntil(b"\r\n\r\n")
            monkeypatch.setattr(Connection, "poll", exhausted)
            assert await reader.read() == b""
            writer.close()

    run(check())


def test_the_manuals_examples_run(cli, capsys):
    Path("clip.mp4").write_bytes(ffmpeg.container(clips.moving_clip(count=3), "mp4", "libx264"))
    page, names = (clips.ROOT / "docs/guide/rtp.md").read_text(), {}
    for example in re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        exec(example, names)
    assert capsys.readouterr().out.count("False") == 3 and "restream" in names


def test_silence_says_what_came_instead():
    reception = rtp.receive(rtp.Description("h264"), listen="127.0.0.1:0", timeout=None)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stranger:
        stranger.sendto(b"\x80\x20" + bytes(14), ("127.0.0.1", reception.description.port))
    run(until(lambda: reception.statistics.foreign))
    reception.stop()
    with pytest.raises(mb.InputError, match="there came 1 packet not of payload type 96"):
        list(reception)
