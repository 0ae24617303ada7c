"""An RTSP camera on loopback that sends whatever a test gives it, right or wrong.

It shares no code with our server, so that the two cannot agree on a mistake.
"""

import hashlib
import re
import socket
import socketserver
import struct
import threading
import time
from contextlib import contextmanager, suppress
from functools import cache
from typing import NamedTuple

import av
import numpy as np

from macroblock.rtp.payloads import FORMATS
from support import network

H264 = "m=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:0\r\n"
AU_HEADERS = "mode=AAC-hbr;sizelength=13;indexlength=3;indexdeltalength=3"


class Packet(NamedTuple):
    due: float
    track: int
    payload_type: int
    timestamp: int
    marker: bool
    payload: bytes


def video_packets(clip, *, fps=25, ticks=None, loops=1, size=1200):
    description, pictures = network.pictures_of(clip)
    packets = []
    for number, picture in enumerate(pictures * loops):
        payloads = FORMATS[description.codec].split(picture.data, size)
        stamp = number * (90000 // fps if ticks is None else ticks)
        for index, payload in enumerate(payloads, 1):
            packets.append(Packet(number / fps, 0, 96, stamp, index == len(payloads), payload))
    return packets


@cache
def tone(codec, rate, seconds, layout="mono"):
    """Gives the frames of a 440 Hz tone in one of FFmpeg's codecs."""
    encoder = av.CodecContext.create(codec, "w")
    encoder.sample_rate, encoder.layout = rate, layout
    encoder.format = encoder.codec.audio_formats[0]
    wave = np.sin(np.arange(rate * seconds) * (2 * np.pi * 440 / rate)).astype("f4") / 4
    packets = []
    for start in range(0, len(wave), 320):
        frame = av.AudioFrame.from_ndarray(wave[None, start : start + 320], "fltp", "mono")
        frame.sample_rate, frame.pts = rate, start
        packets += encoder.encode(frame)
    return [bytes(packet) for packet in packets]


def with_adts(frame):
    """Puts the header of AAC-LC, 16 kHz and one channel before a frame."""
    return (0xFFF16040001FFC | (len(frame) + 7) << 13).to_bytes(7) + frame


def with_au_header(frame):
    return struct.pack(">HH", 16, len(frame) << 3) + frame


def sound_packets(payloads, samples, rate, payload_type=97):
    return [
        Packet(n * samples / rate, 1, payload_type, 777_000 + n * samples, True, payload)
        for n, payload in enumerate(payloads)
    ]


def digest_guard(password, *algorithms, accepted=None, user="ann"):
    """Gives a `quirk` that offers these digests, and accepts those in `accepted`."""

    def quirk(method, request):
        said = dict(re.findall(r'(\w+)="?([^",\r]*)', request))
        for algorithm in accepted or algorithms:

            def hashed(text, algorithm=algorithm):
                return hashlib.new(algorithm.replace("-", ""), text.encode()).hexdigest()

            key, what = hashed(f"{user}:cam:{password}"), hashed(f"{method}:{said.get('uri')}")
            if said.get("response") == hashed(f"{key}:abc:{what}"):
                return None
        offer = 'WWW-Authenticate: Digest realm="cam", nonce="abc", algorithm={}\r\n'
        return "401 Unauthorized\r\n" + "".join(map(offer.format, algorithms))

    return quirk


class _Handler(socketserver.StreamRequestHandler):
    def handle(self):
        self.routes, self.lock = {}, threading.Lock()
        with suppress(OSError, ValueError):
            while request := "".join(self.head()):
                if not self.answer(request.split()[0], request):
                    return

    def head(self):
        while line := self.rfile.readline().strip():
            yield line.decode() + "\r\n"

    def answer(self, method, request):
        camera = self.server
        camera.requests.append(request)
        head, body = "200 OK\r\nSession: 1;timeout=1\r\n", ""
        odd = camera.quirk(method, request)
        if odd == "hang up":
            return False
        if odd:
            head = odd
        elif method == "OPTIONS":
            head += "Public: DESCRIBE, SETUP, PLAY, GET_PARAMETER\r\n"
        elif method == "DESCRIBE":
            body = f"v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=x\r\nt=0 0\r\n{camera.media}"
        elif method == "SETUP":
            transport = re.search("Transport: .*\n", request)[0]
            track = int(request.split()[1][-1])
            self.routes[track] = re.search(r"(interleaved|client_port)=(\d+)", transport).groups()
            head += transport
        head += re.search("CSeq: .*\n", request)[0] + f"Content-Length: {len(body)}\r\n"
        with self.lock:
            self.wfile.write(f"RTSP/1.0 {head}\r\n{body}".encode())
        if method == "PLAY" and not odd:
            threading.Thread(target=self.play, daemon=True).start()
        return "Connection: close" not in head

    def play(self):
        began, counts = time.monotonic(), dict.fromkeys(self.routes, 65500)
        with suppress(OSError, ValueError), socket.socket(type=socket.SOCK_DGRAM) as udp:
            for packet in sorted(self.server.packets, key=lambda packet: packet.due):
                if packet.track not in self.routes:
                    continue
                if (early := began + packet.due / self.server.speed - time.monotonic()) > 0:
                    time.sleep(early)
                counts[packet.track] += 1
                fields = packet.payload_type | packet.marker << 7, counts[packet.track] % 65536
                data = struct.pack(">BBHII", 128, *fields, packet.timestamp, packet.track + 1)
                data += packet.payload
                kind, number = self.routes[packet.track]
                if kind == "client_port":
                    udp.sendto(data, ("127.0.0.1", int(number)))
                    continue
                with self.lock:
                    self.wfile.write(struct.pack(">cBH", b"$", int(number), len(data)) + data)


@contextmanager
def scripted(packets, media=H264, quirk=lambda method, request: None, speed=1):
    """Gives the camera, with its `url` and the `requests` that it has had.

    `quirk` may answer a request in its place, with a status and headers or with "hang up".
    """
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Handler) as camera:
        camera.daemon_threads = True
        camera.packets, camera.media, camera.quirk, camera.speed = packets, media, quirk, speed
        camera.requests, camera.url = [], f"rtsp://127.0.0.1:{camera.server_address[1]}/s"
        threading.Thread(target=camera.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield camera
        finally:
            camera.shutdown()
