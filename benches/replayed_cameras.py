"""RTSP cameras that replay packets made beforehand, and so leave the cores to the recorder."""

import socketserver
import threading
import time
from contextlib import contextmanager, suppress
from itertools import count

from macroblock.rtp.payloads import FORMATS
from macroblock.rtp.rtsp.messages import Interleaved, Parser, Request, response
from macroblock.rtp.wire.packet import CLOCK_RATE, RtpPacket
from support import network
from support.cameras import FPS

GRANTS = {
    "DESCRIBE": {"Content-Type": "application/sdp"},
    "SETUP": {"Session": "1", "Transport": "RTP/AVP/TCP;unicast;interleaved=0-1"},
}


@contextmanager
def replaying(footage):
    """Gives their address. The camera at /N starts at the Nth key picture, and loops for ever."""
    description, pictures = network.pictures_of(footage)
    payloads = [FORMATS[description.codec].split(picture.data, 1400) for picture in pictures]
    keys = [number for number, picture in enumerate(pictures) if picture.key]

    class Camera(socketserver.BaseRequestHandler):
        def handle(self):
            parser = Parser()
            with suppress(ConnectionError):
                while data := self.request.recv(4096):
                    for request in (m for m in parser.feed(data) if isinstance(m, Request)):
                        self.answer(request)

        def answer(self, request):
            headers = {"CSeq": request.headers["cseq"]} | GRANTS.get(request.method, {})
            body = str(description) if request.method == "DESCRIBE" else ""
            self.request.sendall(response(200, headers, body))
            if request.method == "PLAY":
                self.play(keys[int(request.url.split("/")[3]) % len(keys)])

        def play(self, first):
            began, numbers = time.monotonic(), count()
            for frame in count():
                time.sleep(max(began + frame / FPS - time.monotonic(), 0))
                parts, stamp = payloads[(first + frame) % len(payloads)], frame * CLOCK_RATE // FPS
                packets = (
                    RtpPacket(96, n == len(parts), next(numbers) % 65536, stamp, 1, part)
                    for n, part in enumerate(parts, 1)
                )
                self.request.sendall(b"".join(Interleaved(0, p.pack()).pack() for p in packets))

    class Server(socketserver.ThreadingTCPServer):
        daemon_threads, request_queue_size = True, 64

    with Server(("127.0.0.1", 0), Camera) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"rtsp://127.0.0.1:{server.server_address[1]}"
        server.shutdown()
