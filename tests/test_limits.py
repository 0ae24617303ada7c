"""Input past each limit of docs/reference/limits.md, in a process whose memory is capped."""

import io
import os
import socket
import subprocess
import sys
import time
import zlib
from contextlib import ExitStack, contextmanager, suppress
from urllib.parse import urlsplit

import av
import pytest

from macroblock import rtp
from macroblock.rtp.wire.packet import RtpPacket
from support import checks, clips, ffmpeg, headers, programs
from support.watching import until

pytestmark = programs.needs("prlimit")
CAP = 512 << 20


@contextmanager
def capped(*arguments, **streams):
    """The cap is on written memory, so that mapped libraries do not count."""
    command = ["prlimit", f"--data={CAP}", sys.executable, "-m", "macroblock", *map(str, arguments)]
    environment = {"PYTHONPATH": checks.PACKAGE_HOME, "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT} | streams
    with subprocess.Popen(command, env=os.environ | environment, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def small(codec="mpeg2video"):
    return ffmpeg.encode(clips.moving_clip(count=3), codec)


def huge_mpeg2():
    data = bytearray(small())
    data[4:7] = b"\xff\xff\xff"
    extension = data.index(b"\0\0\1\xb5")
    data[extension + 5] |= 1
    data[extension + 6] |= 0xE0
    return bytes(data)


def huge_png():
    def chunk(body):
        return (len(body) - 4).to_bytes(4) + body + zlib.crc32(body).to_bytes(4)

    head = chunk(b"IHDR" + 2 * (16_000).to_bytes(4) + bytes([8, 2, 0, 0, 0]))
    return b"\x89PNG\r\n\x1a\n" + head + chunk(b"IDAT" + zlib.compress(bytes(99))) + chunk(b"IEND")


def huge_matroska():
    with av.open(file := io.BytesIO(), "w", "matroska") as output:
        video = output.add_stream("mjpeg", 25, width=16_000, height=16_000, pix_fmt="yuvj420p")
        packet = av.Packet(b"\xff\xd8\xff\xd9")
        packet.stream, packet.pts = video, 0
        output.mux(packet)
    return file.getvalue()


def huge_h264():
    """A sequence parameter set of 1000 by 1000 macroblocks, before the pictures of a small one."""
    side = f"{1000:019b}"
    bits = f"11011010 0{side}{side}11001".replace(" ", "")
    sps = b"\0\0\0\1\x67\x42\0\x1e" + int(bits.ljust(56, "0"), 2).to_bytes(7)
    data = small("libx264")
    return sps + data[data.index(b"\0\0\1\x68") :]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (huge_mpeg2, "16383x16383"),
        (lambda: b"YUV4MPEG2 W16384 H16384 C444p16\nFRAME\n", "over the limit"),
        (lambda: b"YUV4MPEG2 W99999999999 H2\nFRAME\n", "the limit is 16384"),
        (lambda: b"YUV4MPEG2 W2 H2 X" + bytes(1 << 20), "longer than 65536"),
        (huge_png, "over the limit"),
        (huge_matroska, "over the limit"),
        (huge_h264, "over the limit"),
    ],
)
@pytest.mark.parametrize("command", [["encode", "in", "out.m2v"], ["detect", "in"]], ids=str)
def test_too_large_a_picture_or_header(make, words, command, tmp_path):
    (tmp_path / "in").write_bytes(make())
    with capped(*command, "--threads", 1, cwd=tmp_path) as process:
        said = process.stdout.read().decode()
        assert (process.wait(), words in said, "Traceback" in said) == (2, True, False), said
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


def test_too_large_an_output(tmp_path):
    (tmp_path / "in").write_bytes(small())
    for codec in ("mpeg2", "h264"):
        arguments = "encode", "in", "out", "--codec", codec, "--size", "16000x16000"
        with capped(*arguments, cwd=tmp_path) as process:
            said = process.stdout.read()
            assert (process.wait(), said.count(b"\n")) == (2, 1), said


@pytest.mark.parametrize("filling", [b"\xff", b"\0", b"\0\0\1\1\xff"], ids=["one", "none", "many"])
@pytest.mark.parametrize("command", [["decode", "-", "out.yuv"], ["scenes", "-"]], ids=str)
def test_a_picture_whose_slices_never_end(filling, command, tmp_path):
    data, block = small(), filling * ((1 << 20) // len(filling))
    first_slice = headers.start_codes(data, 1)[0][0]
    with capped(*command, "--threads", 1, cwd=tmp_path, stdin=subprocess.PIPE) as process:
        process.stdin.write(data[: first_slice + 8])
        for _ in range(CAP // len(block) + 1 if len(filling) == 1 else 64):
            process.stdin.write(block)
        said, _ = process.communicate(data)
        assert process.returncode == 0, said


def test_too_large_a_description(tmp_path):
    with capped("receive", "/dev/zero", "out.m2v", cwd=tmp_path) as process:
        assert b"65,536 bytes" in process.stdout.read() and process.wait() == 2


@pytest.mark.parametrize("step", [1, 2], ids=["one endless picture", "every other packet lost"])
@pytest.mark.parametrize("codec", ["mpeg2", "h264"])
def test_a_receiver_under_a_flood_takes_the_video_that_follows(codec, step, tmp_path):
    described = rtp.Description(codec, port=(port := programs.free_port()))
    (tmp_path / "in.sdp").write_text(str(described))
    (tmp_path / "in").write_bytes(data := small("libx264" if codec == "h264" else "mpeg2video"))
    # The start of a slice, and then ever more of it.
    first, later = (b"\x7c\x81", b"\x7c\1") if codec == "h264" else (b"\0" * 6 + b"\1\1", bytes(4))
    arguments = "receive", "in.sdp", "out.yuv", "--latency", 10, "--timeout", 0, "--threads", 1
    with capped(*arguments, cwd=tmp_path) as process, socket.socket(type=socket.SOCK_DGRAM) as pipe:
        until(lambda: programs.unread_at(port) == 0)
        deadline = time.monotonic() + programs.PATIENCE
        for number in range(CAP // 60_000 + 1):
            payload = (later if number else first) + b"\xff" * 60_000
            packet = RtpPacket(described.payload_type, False, step * number, 0, 7, payload)
            pipe.sendto(packet.pack(), ("127.0.0.1", port))
            while number % 2 and (unread := programs.unread_at(port)) != 0:
                assert unread and time.monotonic() < deadline, "the receiver has given up"
        time.sleep(0.3)  # a new sender is followed once the old one has been silent
        rtp.send(tmp_path / "in", ("127.0.0.1", port))
        said, _ = process.communicate(timeout=programs.PATIENCE)
        assert process.returncode == 0, said
    assert (tmp_path / "out.yuv").read_bytes() == programs.raw_video(data)


def test_an_rtsp_server_under_too_much_of_everything(tmp_path):
    (tmp_path / "in").write_bytes(small())
    serve = "send", "in", "--serve", "door", "--listen", "127.0.0.1:0", "--loop"
    with capped(*serve, cwd=tmp_path) as process, ExitStack() as stack:
        url = next(word for word in process.stdout.readline().decode().split() if "://" in word)

        def ask(method, header, client=None):
            client = client or stack.enter_context(
                socket.create_connection(("127.0.0.1", urlsplit(url).port), programs.PATIENCE)
            )
            with suppress(ConnectionError):
                client.sendall(f"{method} {url} RTSP/1.0\r\nCSeq: 1\r\n{header}\r\n\r\n".encode())
                return client.recv(1000)[9:12]
            return b""

        assert ask("OPTIONS", "X: " + "x" * (1 << 22)) in (b"400", b"413", b"")
        assert ask("OPTIONS", f"Content-Length: {1 << 40}") in (b"400", b"413")
        sessions = [ask("SETUP", "Transport: RTP/AVP/TCP;interleaved=0-1") for _ in range(70)]
        assert sessions.count(b"200") == 64
        connections = [ask("OPTIONS", "X: y") for _ in range(300)]
        assert 100 < connections.count(b"200") <= 256 - 64
        assert process.poll() is None
