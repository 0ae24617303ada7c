"""FFmpeg, GStreamer and Wireshark judge what is sent, and send what is received."""

import asyncio
import os
import re
import signal
import socket
import subprocess
from contextlib import AsyncExitStack
from itertools import islice

import pytest

from macroblock import rtp
from macroblock.rtp.video.saving import save
from support import network
from support.network import CARRIED, CODECS, Link, Relay, losing_for_good
from support.programs import (
    FFMPEG,
    GSTREAMER,
    ended,
    free_port,
    needs,
    raw_video,
    run,
    running,
    unread_at,
    until,
)

# FFmpeg gives the first picture of an RTP stream no time, and would complain of that itself.
RAW = ["-vf", "setpts=N/TB", "-vsync", "passthrough", "-f", "rawvideo", "-"]
QUICK_START = ["-probesize", "32", "-analyzeduration", "0", "-fpsprobesize", "0"]
ELEMENT = {"mpeg2": "rtpmpv", "h264": "rtph264", "h265": "rtph265"}
CAPS = {"mpeg2": "MPV,payload=32", "h264": "H264,payload=96", "h265": "H265,payload=96"}
# Without a size, GStreamer's socket holds too little for a busy machine.
ROOM = "buffer-size=4000000"


def matroska(codec, folder, count=30):
    with rtp.Feed(network.video(codec), loop=True) as feed:
        save(islice(feed, count), feed.description, folder / f"{codec}.mkv")
    return folder / f"{codec}.mkv"


def sink(codec, path):
    form = ["!", f"video/x-{codec},stream-format=byte-stream,alignment=au"] * (codec != "mpeg2")
    return [f"{ELEMENT[codec]}depay", *form, "!", "filesink", "buffer-mode=2", f"location={path}"]


async def collected(receiver, process):
    """All that a sender which may not say goodbye has sent."""
    await ended(process)
    await until(lambda: not unread_at(receiver.description.port))
    receiver.stop()
    return [picture async for picture in receiver]


def assert_received(pictures, receiver, codec):
    network.assert_same_video(b"".join(map(bytes, pictures)), network.video(codec))
    counts = receiver.statistics
    assert (counts.pictures, counts.damaged, counts.malformed) == (30, 0, 0)
    # The peers' own timestamps can be a frame out.
    assert sorted(p.time for p in pictures) == pytest.approx([n / 50 for n in range(30)], abs=0.03)


@needs("ffmpeg")
def test_ffmpeg_receives_every_picture(tmp_path):
    async def check(codec):
        port, sdp = free_port(), tmp_path / f"{codec}.sdp"
        feed = rtp.Feed(network.video(codec))
        sdp.write_text(str(feed.description.to("127.0.0.1", port)))
        reading = ["-protocol_whitelist", "file,udp,rtp", "-localaddr", "127.0.0.1", "-i", sdp]
        async with running(
            *FFMPEG, *QUICK_START, "-buffer_size", 4000000, *reading, *RAW
        ) as ffmpeg:
            output = asyncio.create_task(ended(ffmpeg))
            await until(lambda: unread_at(port + 1) is not None)
            async with rtp.UdpSender(feed.description, [("127.0.0.1", port)], linger=0.4) as sender:
                await rtp.play(feed, sender)
                await until(lambda: not unread_at(port))
            assert await output == (raw_video(network.video(codec)), "")

    run(*map(check, CARRIED))


@needs("ffmpeg")
def test_every_picture_comes_from_ffmpeg(tmp_path):
    async def check(codec, source, name):
        sdp, port = tmp_path / f"{name}.sdp", free_port()
        url = f"rtp://127.0.0.1:{port}?localaddr=127.0.0.1"
        sending = ["-i", source, "-c", "copy", "-f", "rtp", "-rtpflags", "send_bye"]
        async with running(*FFMPEG, *sending, "-frames", 0, "-sdp_file", sdp, url) as ffmpeg:
            await ended(ffmpeg)
        async with rtp.UdpReceiver(sdp) as receiver, running(*FFMPEG, "-re", *sending, url) as peer:
            pictures = [picture async for picture in receiver]
            await ended(peer)
        assert_received(pictures, receiver, codec)

    bare = tmp_path / "bare.m2v"  # for which FFmpeg has no timestamps to give
    bare.write_bytes(network.video("mpeg2"))
    run(*(check(c, matroska(c, tmp_path), c) for c in CARRIED), check("mpeg2", bare, "bare"))


@needs("gst-launch-1.0")
def test_gstreamer_receives_every_picture(tmp_path):
    async def check(codec):
        port, path = free_port(), tmp_path / codec
        feed = rtp.Feed(network.video(codec))
        caps = f"caps=application/x-rtp,media=video,clock-rate=90000,encoding-name={CAPS[codec]}"
        source = ["udpsrc", "address=127.0.0.1", f"port={port}", ROOM, caps]
        async with running(*GSTREAMER, *source, "!", *sink(codec, path)) as gstreamer:
            await until(lambda: unread_at(port) is not None, gstreamer)
            async with rtp.UdpSender(feed.description, [("127.0.0.1", port)], linger=0) as sender:
                await rtp.play(feed, sender)
            await until(lambda: path.stat().st_size >= sender.statistics.bytes, gstreamer)
        network.assert_same_video(path, network.video(codec))

    run(*map(check, CARRIED))


@needs("gst-launch-1.0")
def test_every_picture_comes_from_gstreamer(tmp_path):
    async def check(codec, *source):
        description = rtp.Description(codec, nack=False, pli=False, repair_type=None)
        async with rtp.UdpReceiver(description, listen="127.0.0.1:0") as receiver:
            to = ["udpsink", "host=127.0.0.1", f"port={receiver.description.port}"]
            async with running(*GSTREAMER, *source, "!", *to) as gstreamer:
                assert_received(await collected(receiver, gstreamer), receiver, codec)

    def demuxed(codec, *options):
        source = f"location={matroska(codec, tmp_path)}"
        return codec, "filesrc", source, "!", "matroskademux", "!", f"{ELEMENT[codec]}pay", *options

    # Unparsed, it is cut anywhere and has one timestamp throughout.
    (tmp_path / "bare").write_bytes(network.video("mpeg2"))
    bare = [
        "filesrc",
        f"location={tmp_path / 'bare'}",
        "!",
        "video/mpeg,mpegversion=2,systemstream=false",
    ]
    run(
        check(*demuxed("mpeg2")),
        check(*demuxed("h264", "aggregate-mode=zero-latency", "seqnum-offset=65500")),
        check(*demuxed("h265", "aggregate-mode=zero-latency")),
        check("mpeg2", *bare, "!", "rtpmpvpay"),
    )


@needs("gst-launch-1.0")
def test_gstreamer_answers_our_requests_for_repair(tmp_path):
    source = matroska("h264", tmp_path, 1500)

    async def check(repair_type, *repairer):
        feedback, lost = free_port(), (0, 1, 20, 21, 45)
        there = Link(drop=network.losing_once(lost))
        description = rtp.Description("h264", repair_type=repair_type)
        async with (
            rtp.UdpReceiver(description, listen="127.0.0.1:0", latency=30) as receiver,
            Relay(receiver.description.port, there, Link(), feedback) as relay,
        ):
            pipeline = f"""rtpsession name=session rtp-profile=avpf
                filesrc location={source} ! matroskademux ! rtph264pay ! {" ".join(repairer)}
                ! session.send_rtp_sink
                session.send_rtp_src ! udpsink host=127.0.0.1 port={relay.port}
                udpsrc address=127.0.0.1 port={feedback} ! session.recv_rtcp_sink"""
            async with running(*GSTREAMER, *pipeline.split()) as gstreamer:
                await until(lambda: receiver.statistics.repaired >= len(lost), gstreamer)
                await until(lambda: receiver.statistics.packets > 150, gstreamer)
                receiver.stop()
        pictures = [picture async for picture in receiver][:20]
        network.assert_intact(pictures, network.pictures_of(network.video("h264"))[1][:20])

    run(
        check(None, "rtprtxqueue", "max-size-packets=1000"),
        check(97, "rtprtxsend", "max-size-packets=1000", "payload-type-map=map,96=(uint)97"),
    )


async def served(codec, player, **settings):
    """Plays a clip to the one player that `player(url)` starts; gives what that printed."""
    feed = rtp.Feed(network.video(codec))
    async with rtp.RtspServer("127.0.0.1:0", users={"guard": "p:ss w"}, **settings) as server:
        stream = server.publish("front door", feed.description)
        async with running(*player(stream.url.replace("//", "//guard:p%3Ass%20w@"))) as process:
            output = asyncio.create_task(ended(process))
            await until(lambda: stream.viewers or output.done())
            await rtp.play(feed, stream)
            await stream.finish()
            return await output


@needs("ffmpeg")
def test_ffmpeg_plays_from_the_server():
    async def check(codec, transport):
        def player(url):
            return *FFMPEG, *QUICK_START, "-rtsp_transport", transport, "-i", url, *RAW

        assert await served(codec, player) == (raw_video(network.video(codec)), "")

    run(*(check(codec, transport) for codec in CARRIED for transport in ("udp", "tcp")))


@needs("gst-launch-1.0")
def test_gstreamer_plays_from_the_server(tmp_path):
    # As it quits, rtspsrc now and then cuts off its own PAUSE before sending it, and exits with 1.
    own_race = r"gst_rtspsrc_pause .*\s+Could not send message. \(Received end-of-file\)"

    async def check(codec, transport, replays=2):
        path = tmp_path / f"{codec}-{transport}"

        def player(url):
            source = ["rtspsrc", f"location={url}", f"protocols={transport}", "latency=200"]
            return *GSTREAMER, *source, "!", *sink(codec, path)

        try:
            await served(codec, player)
        except AssertionError as failure:
            if not replays or not re.search(own_race, str(failure)):
                raise
            network.assert_same_video(path, network.video(codec))
            await check(codec, transport, replays - 1)
        network.assert_same_video(path, network.video(codec))

    run(*(check(codec, transport) for codec in CARRIED for transport in ("udp", "tcp")))


@needs("ffmpeg")
def test_ffmpeg_is_refused_with_a_wrong_password_or_a_spent_budget():
    async def check(password, words):
        description = rtp.Description("mpeg2", bitrate=2000)
        async with rtp.RtspServer(
            "127.0.0.1:0", users={"a": "b"}, budget=rtp.Budget(1999)
        ) as server:
            url = server.publish("door", description).url.replace("//", f"//a:{password}@")
            async with running(*FFMPEG, "-i", url, *RAW) as ffmpeg:
                _, complaint = await ffmpeg.communicate()
        assert ffmpeg.returncode and words in complaint.decode()

    run(check("wrong", "401 Unauthorized"), check("b", "453 Not Enough Bandwidth"))


@needs("tshark", "dumpcap", "ffmpeg")
@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="capturing needs root")
def test_wireshark_finds_nothing_malformed(tmp_path):
    capture, decoding = tmp_path / "capture.pcapng", []

    async def lossy_session(codec, receiver, relay):
        feed = rtp.Feed(network.video(codec))
        async with rtp.UdpSender(feed.description, [("127.0.0.1", relay.port)]) as sender:
            await rtp.play(feed, sender)
        assert [picture async for picture in receiver if picture.damaged]

    async def rtsp_session(server):
        feed = rtp.Feed(network.video("h264"))
        stream = server.publish("door", feed.description)
        async with running(
            *FFMPEG, "-rtsp_transport", "tcp", "-i", stream.url, "-f", "null", "-"
        ) as p:
            await stream.watched()
            await rtp.play(feed, stream)
            await stream.finish()
            await ended(p)

    async def record():
        async with AsyncExitStack() as stack:
            server = await stack.enter_async_context(rtp.RtspServer("127.0.0.1:0", linger=0))
            sessions, ports = [rtsp_session(server)], [f"tcp port {server.address[1]}"]
            decoding.extend(["-d", f"tcp.port=={server.address[1]},rtsp"])
            for codec in CODECS:
                receiver = rtp.UdpReceiver(
                    rtp.Description(codec), listen="127.0.0.1:0", latency=0.1
                )
                await stack.enter_async_context(receiver)
                # One packet never comes, so that there is a PLI as well as repairs.
                there = Link(drop=losing_for_good(30))
                relay = await stack.enter_async_context(
                    Relay(receiver.description.port, there, Link())
                )
                sessions.append(lossy_session(codec, receiver, relay))
                ports.append(f"udp portrange {relay.port}-{relay.port + 1}")
                decoding.extend(["-d", f"udp.port=={relay.port},rtp"])
                decoding.extend(["-d", f"udp.port=={relay.port + 1},rtcp"])
            beacon = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            beacon.bind(("127.0.0.1", 0))
            ports.append(f"udp port {beacon.getsockname()[1]}")
            decoding.extend(["-d", f"udp.port=={beacon.getsockname()[1]},data"])

            def is_captured(words):
                beacon.sendto(words, beacon.getsockname())
                return capture.exists() and words in capture.read_bytes()

            only_ours = f"host 127.0.0.1 and ({' or '.join(ports)})"
            async with running("dumpcap", "-i", "lo", "-f", only_ours, "-w", capture) as dumpcap:
                await until(lambda: is_captured(b"the capture has begun"), dumpcap)
                await asyncio.gather(*sessions)
                await until(lambda: is_captured(b"the capture may end"), dumpcap)
                dumpcap.send_signal(signal.SIGINT)
                await ended(dumpcap)

    run(record())
    fields = ["frame.protocols", "_ws.expert.message", "rtcp.pt", "rtp.p_type", "rtcp.length_check"]
    columns = [word for field in fields for word in ("-e", field)]
    command = ["tshark", "-r", capture, *decoding, "-d", "rtp.pt==96,h264", "-Tfields", *columns]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = [line.split("\t") for line in printed.splitlines()]
    protocols, remarks, control_types, media_types, checks = (
        {value for cell in column for value in re.split("[:,]", cell) if value}
        for column in zip(*rows, strict=True)
    )
    assert {"rtsp", "sdp", "rtp", "rtcp", "h264", "mpeg1"} <= protocols
    assert "_ws.malformed" not in protocols
    assert not [
        remark for remark in remarks if re.search("(?i)malformed|invalid|incorrect", remark)
    ]
    assert control_types == {str(number) for number in range(200, 207)}
    assert media_types == {"32", "96", "97"}
    assert checks <= {"1", "True"}
