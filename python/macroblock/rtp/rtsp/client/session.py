"""A session with a camera: it describes, sets up and plays, and then reads the media."""

import re
import selectors
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from macroblock.errors import InputError
from macroblock.media.picture import Picture
from macroblock.rtp.rtsp.client.control import (
    STOP_CHECK_SECONDS,
    ControlConnection,
    Endpoint,
    Stopped,
)
from macroblock.rtp.rtsp.client.login import Login, SignInError
from macroblock.rtp.rtsp.client.presentation import Presentation, Track, read_presentation
from macroblock.rtp.rtsp.client.responses import Response
from macroblock.rtp.rtsp.client.tracks import (
    AudioFrame,
    AudioReceiver,
    TrackReceiver,
    VideoReceiver,
)
from macroblock.rtp.transport.event_loop import read_datagrams
from macroblock.rtp.transport.sockets import PortPair
from macroblock.rtp.wire import rtcp
from macroblock.rtp.wire.packet import RtpPacket

MAX_REDIRECTS = 3
_DEFAULT_SESSION_TIMEOUT = 60
# A camera sends a picture's packets over some milliseconds. Waking for each costs more than all
# the parsing, so the client sleeps this many seconds while a picture is incomplete.
_GATHERING_SECONDS = 0.008
_REPAIR_CHECK_SECONDS = 0.02
_GOODBYE_GRACE = 0.5
_REASONS = {
    404: "it has no stream at this path (404)",
    453: "it has no bandwidth left for another viewer (453)",
    503: "it is busy, or has too many viewers (503)",
}


class RefusedError(InputError):
    """The camera has answered a request with an error status."""

    def __init__(self, method: str, status: int) -> None:
        super().__init__(_REASONS.get(status, f"it answers {method} with status {status}"))
        self.status = status


class TransportError(InputError):
    """The camera does not send by the transport that was asked for."""


@dataclass
class _Route:
    """Where one track's datagrams gather until they are taken."""

    receiver: TrackReceiver
    media: list[bytes] = field(default_factory=list)
    control: list[bytes] = field(default_factory=list)
    ports: PortPair | None = None
    sources: tuple[str, ...] = ()
    """The hosts whose datagrams are accepted. The first is the camera's own address."""
    report_port: int | None = None


class ClientSession:
    """Connects and describes when it is made. Call `play`, and then iterate over `batches`.

    Its calls raise InputError or OSError, TimeoutError after `timeout` seconds with no answer or
    no picture, and Stopped soon after `should_stop` has become true.
    """

    def __init__(
        self,
        url: str,
        login: Login,
        *,
        timeout: float = 10.0,
        tls: ssl.SSLContext | None = None,
        should_stop: Callable[[], bool] = lambda: False,
    ) -> None:
        self._timeout = timeout
        self._should_stop = should_stop
        self._routes: list[_Route] = []
        self._selector: selectors.BaseSelector | None = None
        self._keep_alive_method = "OPTIONS"
        self._keep_alive_seconds = _DEFAULT_SESSION_TIMEOUT / 2
        self.audio: AudioReceiver | None = None
        self.audio_refusal: str | None = None
        endpoint = Endpoint.of(url)
        for _ in range(MAX_REDIRECTS + 1):
            self._control = ControlConnection(endpoint, login, timeout, tls, should_stop)
            try:
                response = self._describe()
                if response.status not in range(300, 400):
                    _check("DESCRIBE", response)
                    self.presentation: Presentation = read_presentation(response, endpoint.url)
                    return
            except BaseException:
                self._control.close()
                raise
            self._control.close()
            endpoint, login = endpoint.redirected(response.get("location"), login)
        raise InputError(f"it redirects more than {MAX_REDIRECTS} times")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def play(self, transport: str, *, with_audio: bool) -> None:
        """Starts the media by "tcp" or "udp". Raises TransportError if the camera will not."""
        is_tcp = transport == "tcp"
        self.video = VideoReceiver(self.presentation.video, is_ordered=is_tcp)
        try:
            self._set_up(self.video, is_tcp)
        except (RefusedError, ConnectionError) as error:
            # Status 461 is the proper refusal, but cameras use others too, or hang up.
            raise TransportError(str(error)) from None
        if with_audio and self.presentation.audio:
            audio = AudioReceiver(self.presentation.audio, is_ordered=is_tcp)
            try:
                self._set_up(audio, is_tcp)
                self.audio = audio
            except (RefusedError, TransportError, SignInError) as error:
                self.audio_refusal = str(error)
        headers = {"Range": "npt=0.000-"}
        _check("PLAY", self._control.request("PLAY", self.presentation.url, headers))

    def batches(self) -> Iterator[tuple[list[Picture], list[AudioFrame]]]:
        """Yields what each read has completed, until the camera says goodbye."""
        self._selector = selector = selectors.DefaultSelector()
        selector.register(self._control.socket, selectors.EVENT_READ)
        for route in self._routes:
            if route.ports:
                selector.register(route.ports.media, selectors.EVENT_READ)
                selector.register(route.ports.control, selectors.EVENT_READ)
        now = last_picture = time.monotonic()
        next_keep_alive = now + self._keep_alive_seconds
        while not self._should_stop():
            pictures = self.video.receive(_emptied(self._routes[0].media), now)
            sounds = self.audio.receive(_emptied(self._routes[1].media), now) if self.audio else []
            self._exchange_reports(now)
            if pictures or sounds:
                yield pictures, sounds
            if pictures:
                last_picture = now
            elif self.video.said_goodbye and now - last_picture > _GOODBYE_GRACE:
                return
            elif now - last_picture > self._timeout:
                raise TimeoutError
            if now >= next_keep_alive:
                next_keep_alive = now + self._keep_alive_seconds
                self._control.send(self._keep_alive_method, self.presentation.url)
            if self.video.is_mid_picture:
                time.sleep(_GATHERING_SECONDS)
            patience = _REPAIR_CHECK_SECONDS if self.video.is_waiting else STOP_CHECK_SECONDS
            self._read({key.fd for key, _ in selector.select(patience)})
            now = time.monotonic()
        raise Stopped

    @property
    def sound_offset(self) -> float | None:
        """The seconds that put the sound's times on the pictures' clock, if reports have told."""
        video = self.video.wall_clock_offset
        audio = self.audio.wall_clock_offset if self.audio else None
        return None if video is None or audio is None else audio - video

    def close(self) -> None:
        """Ends the session. Without TEARDOWN, some cameras go on sending for a minute."""
        if self._control.session:
            with suppress(OSError):
                self._control.send("TEARDOWN", self.presentation.url)
                # Closing with bytes unread resets the connection, and may lose the request.
                self._control.read()
            self._control.session = None
        if self._selector:
            self._selector.close()
        self._control.close()
        for route in self._routes:
            if route.ports:
                route.ports.close()

    def _describe(self) -> Response:
        url = self._control.endpoint.url
        options = self._control.request("OPTIONS", url)
        if "GET_PARAMETER" in options.get("public").upper():
            self._keep_alive_method = "GET_PARAMETER"
        return self._control.request("DESCRIBE", url, {"Accept": "application/sdp"})

    def _set_up(self, receiver: TrackReceiver, is_tcp: bool) -> None:
        route = _Route(receiver)
        self._routes.append(route)
        if is_tcp:
            self._set_up_tcp(route)
        else:
            self._set_up_udp(route)

    def _set_up_tcp(self, route: _Route) -> None:
        channels = self._control.parser.channels
        first = max(channels, default=-1) + 1
        offer = f"RTP/AVP/TCP;unicast;interleaved={first}-{first + 1}"
        granted = self._request_transport(route.receiver.track, offer)
        if "interleaved" not in granted and "server_port" in granted:
            raise TransportError("it answers a request for TCP with UDP")
        first = _first_number(granted.get("interleaved", ""), first)
        if first in channels:
            raise TransportError("it puts two tracks on one channel")
        channels[first] = route.media
        channels[first + 1] = route.control

    def _set_up_udp(self, route: _Route) -> None:
        connection = self._control.socket
        camera = connection.getpeername()[0]
        route.ports = ports = PortPair(connection.getsockname()[0])
        offer = f"RTP/AVP;unicast;client_port={ports.port}-{ports.port + 1}"
        granted = self._request_transport(route.receiver.track, offer)
        if "interleaved" in granted or "multicast" in granted:
            raise TransportError("it answers a request for UDP with another transport")
        route.sources = (camera, granted.get("source", camera))
        port = _first_number(granted.get("server_port", ""), 0)
        if 0 < port < 0xFFFF:
            route.report_port = port + 1
            # An empty packet to each port opens the way back through a firewall.
            with suppress(OSError):
                ports.media.sendto(RtpPacket(0, False, 0, 0, 0, b"").pack(), (camera, port))
                ports.control.sendto(rtcp.Report(0).pack(), (camera, port + 1))

    def _request_transport(self, track: Track, offer: str) -> dict[str, str]:
        response = self._control.request("SETUP", track.url, {"Transport": offer})
        _check("SETUP", response)
        # H264DVR names a new session for each track, and plays them all under the first.
        if not self._control.session:
            self._control.session = response.get("session").partition(";")[0].strip()
            stated = _first_number(response.options("session").get("timeout", ""), 0)
            seconds = min(stated or _DEFAULT_SESSION_TIMEOUT, _DEFAULT_SESSION_TIMEOUT)
            self._keep_alive_seconds = seconds / 2
        return response.options("transport")

    def _read(self, ready: set[int]) -> None:
        if self._control.socket.fileno() in ready:
            self._control.read()
            for response in self._control.take_responses():
                self._note_keep_alive(response)
        for route in self._routes:
            if route.ports and route.ports.media.fileno() in ready:
                route.media += _datagrams_from(route.sources, route.ports.media)
            if route.ports and route.ports.control.fileno() in ready:
                route.control += _datagrams_from(route.sources, route.ports.control)

    def _note_keep_alive(self, response: Response) -> None:
        control = self._control
        if response.status == 401:
            # A camera that goes on sending is not dropped for a refused keep-alive.
            with suppress(SignInError):
                control.login.note_refused(response.all("www-authenticate"))
                control.send(self._keep_alive_method, self.presentation.url)
            return
        control.login.note_accepted()
        if response.status >= 400 and self._keep_alive_method != "OPTIONS":
            self._keep_alive_method = "OPTIONS"
            control.send("OPTIONS", self.presentation.url)

    def _exchange_reports(self, now: float) -> None:
        """Reports go out by UDP only: some cameras take an interleaved one for a bad request."""
        for route in self._routes:
            while route.control:
                route.receiver.receive_control(route.control.pop(0), now)
            if route.ports and route.report_port and (report := route.receiver.feedback(now)):
                with suppress(OSError):
                    route.ports.control.sendto(report, (route.sources[0], route.report_port))
        if not self.audio:  # A track that was refused may have left a route.
            for route in self._routes[1:]:
                route.media.clear()


def _check(method: str, response: Response) -> None:
    if response.status == 403 and method == "DESCRIBE":
        raise SignInError("it refuses the user name or the password")
    if response.status not in range(200, 300):
        raise RefusedError(method, response.status)


def _first_number(text: str, default: int) -> int:
    found = re.match(r"\s*([0-9]{1,6})", text)
    return int(found[1]) if found else default


def _emptied(datagrams: list[bytes]) -> list[bytes]:
    taken = datagrams.copy()
    datagrams.clear()
    return taken


def _datagrams_from(hosts: tuple[str, ...], source: socket.socket) -> list[bytes]:
    return [data for data, address in read_datagrams(source) if address[0] in hosts]
