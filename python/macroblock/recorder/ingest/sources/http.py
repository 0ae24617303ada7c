"""Opens an HTTP camera. The content decides its format, since the headers are often wrong."""

import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection, HTTPException, HTTPResponse
from typing import IO, cast
from urllib.parse import urlsplit

import av

from macroblock.codecs.ffmpeg import packet_of
from macroblock.errors import InputError, LimitError, MalformedError
from macroblock.media.picture import MAX_PICTURE_BYTES
from macroblock.media.timing import USUAL_PERIOD
from macroblock.recorder.config import addresses
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.ingest.sources import demuxed
from macroblock.recorder.ingest.sources.base import OpenSource, tls_context
from macroblock.recorder.media import Arrival
from macroblock.rtp.rtsp.client.control import Endpoint
from macroblock.rtp.rtsp.client.login import Login, SignInError
from macroblock.rtp.rtsp.client.session import MAX_REDIRECTS

_READ_BYTES = 1 << 16
_SNIFFED_BYTES = 8192
_START_OF_IMAGE = b"\xff\xd8\xff"
# No playlist is among these formats, so a server cannot point at files or other services.
_SIGNATURES = {
    "flv": re.compile(rb"FLV\x01"),
    "mp4": re.compile(rb"....ftyp", re.DOTALL),
    "mpegts": re.compile(rb".{0,187}?(?:G.{187}){2}G", re.DOTALL),
    "mjpeg": re.compile(rb".*?" + _START_OF_IMAGE, re.DOTALL),
}
# Inside a JPEG's scan, 0xFF is followed by 0 or by a restart marker (ITU-T T.81, B.1.1).
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")
_SOI, _EOI, _SOS = 0xD8, 0xD9, 0xDA


@contextmanager
def open_http(address: str, settings: CameraSettings, login: Login) -> Iterator[OpenSource]:
    with ExitStack() as stack:
        body = _Body(_get(stack, Endpoint.of(addresses.without_login(address)), settings, login))
        format = body.sniff()
        if format == "mjpeg":
            source = OpenSource((), None, 1 / settings.fps if settings.fps else USUAL_PERIOD)
            source.items = _jpeg_frames(body, source, settings.timeout)
            yield source
            return
        options = {"protocol_whitelist": "none"}
        with demuxed.open_demuxed(cast(IO[bytes], body), format, options, settings) as source:
            yield source


def _get(
    stack: ExitStack, endpoint: Endpoint, settings: CameraSettings, login: Login
) -> HTTPResponse:
    """Signs in and follows redirections. `stack` closes the response."""
    redirects = 0
    login.restart()
    while True:
        parts = urlsplit(endpoint.url)
        target = (parts.path or "/") + (parts.query and f"?{parts.query}")
        headers = {"Host": parts.netloc, "User-Agent": "macroblock", "Accept": "*/*"}
        headers |= login.headers("GET", target)
        connection = stack.enter_context(closing(HTTPConnection(endpoint.host)))
        tls = tls_context(settings) if endpoint.has_tls else None
        connection.sock = endpoint.connect(settings.timeout, tls)
        try:
            encoded = {k: v.encode(errors="surrogateescape") for k, v in headers.items()}
            connection.request("GET", target, headers=encoded)
            response = stack.enter_context(connection.getresponse())
        except HTTPException:
            raise MalformedError("its answer is not HTTP") from None
        if response.status in range(200, 300):
            login.note_accepted()
            return response
        stack.close()
        location = response.getheader("Location")
        if response.status == 401:
            login.note_refused(response.headers.get_all("WWW-Authenticate", []))
        elif response.status == 403:
            raise SignInError("it refuses the user name or the password")
        elif response.status in range(300, 400) and location and redirects < MAX_REDIRECTS:
            redirects += 1
            endpoint, login = endpoint.redirected(location, login)
        else:
            raise InputError(f"it answers with HTTP status {response.status}")


class _Body:
    """A response's bytes, as soon as they come."""

    def __init__(self, response: HTTPResponse) -> None:
        self._response = response
        self._head = b""

    def sniff(self) -> str:
        """Returns the format that the first bytes show. They can still be read afterwards."""
        while len(self._head) < _SNIFFED_BYTES and (data := self._read_more(_SNIFFED_BYTES)):
            self._head += data
            for format, signature in _SIGNATURES.items():
                if signature.match(self._head):
                    return format
        raise InputError("what it sends is neither MJPEG nor a transport stream, FLV or MP4")

    def read(self, size: int) -> bytes:
        data = self._head[:size] or self._read_more(size)
        self._head = self._head[size:]
        return data

    def _read_more(self, size: int) -> bytes:
        try:
            return self._response.read1(size)
        except (HTTPException, ValueError):  # A chunk is cut short, or has no valid size.
            return b""


class JpegSplitter:
    """Finds JPEG pictures by their markers, whatever boundaries and headers lie between them."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._searched = 0
        """The picture at the buffer's start has been searched up to here. 0 means no picture."""
        self._has_scan = False

    def feed(self, data: bytes) -> Iterator[bytes]:
        """Yields the pictures that are now complete. Raises LimitError if one is too large."""
        buffer = self._buffer
        buffer += data
        while self._searched or self._find_start():
            marker = _MARKER.search(buffer, self._searched)
            if not marker:
                self._searched = max(self._searched, len(buffer) - 1)
                break
            code = buffer[marker.start() + 1]
            if code in (_SOI, _EOI):  # Some cameras leave the end marker out.
                end = marker.end() if code == _EOI else marker.start()
                if self._has_scan:
                    yield bytes(buffer[:end])
                del buffer[:end]
                self._searched = 0
            elif len(buffer) < marker.end() + 2:
                break
            else:
                # A segment is skipped whole, because it may hold a thumbnail with its own markers.
                length = int.from_bytes(buffer[marker.end() : marker.end() + 2])
                self._searched = marker.end() + length
                self._has_scan |= code == _SOS
        if len(buffer) > MAX_PICTURE_BYTES:
            raise LimitError(f"it sends a JPEG picture of over {MAX_PICTURE_BYTES:,} bytes")

    def _find_start(self) -> bool:
        start = self._buffer.find(_START_OF_IMAGE)
        if start < 0:
            del self._buffer[:-2]
            return False
        del self._buffer[:start]
        self._searched = 2
        self._has_scan = False
        return True


def _jpeg_frames(body: _Body, source: OpenSource, timeout: float) -> Iterator[Arrival]:
    splitter = JpegSplitter()
    decoder = demuxed.FrameDecoder(av.CodecContext.create("mjpeg", "r"))
    last_frame = time.monotonic()
    while data := body.read(_READ_BYTES):
        for jpeg in splitter.feed(data):
            arrival = time.time()
            frames = decoder(packet_of(jpeg), time.monotonic())
            source.dropped += not frames
            for frame in frames:
                yield Arrival(frame, arrival)
                last_frame = time.monotonic()
        if time.monotonic() - last_frame > timeout:
            raise InputError(f"no picture came for {timeout:g} s")
