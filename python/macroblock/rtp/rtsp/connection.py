"""The server's side of one connection. It takes bytes and the time, and answers by a `Host`."""

import math
import re
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeAlias
from urllib.parse import unquote

from macroblock.rtp.errors import BudgetError
from macroblock.rtp.payloads.audio import AudioFormat
from macroblock.rtp.rtsp import authentication, messages, transport
from macroblock.rtp.rtsp.authentication import Gate
from macroblock.rtp.rtsp.channel import Channel, Link, Viewer
from macroblock.rtp.rtsp.messages import Interleaved, Refusal, Request
from macroblock.rtp.session.limits import Budget
from macroblock.rtp.session.sender import SOUND_PAYLOAD_TYPE, Sender, SoundSender
from macroblock.rtp.wire.packet import Address, Datagram

_Answer: TypeAlias = tuple[dict[str, str], str]

TRACK = "trackID=0"
SOUND_TRACK = "trackID=1"
MAX_SESSIONS_OF_A_CLIENT = 8
_MAX_WRONG_PASSWORDS = 5
_FIRST_REQUEST_SECONDS = 10.0
_PATH = re.compile(r"(?:rtsp[su]?://[^/]*)?/*([^?#]*)", re.IGNORECASE)


@dataclass
class Service:
    """What a server's connections share."""

    channels: dict[str, Channel] = field(default_factory=dict)
    gate: Gate | None = None
    budget: Budget = field(default_factory=Budget)
    timeout: float = 60.0
    max_sessions: int = 64
    sender_settings: dict[str, Any] = field(default_factory=dict)
    sessions: int = 0


class Host(Protocol):
    """The owner of the connection's sockets."""

    @property
    def is_congested(self) -> bool: ...

    def write(self, data: bytes) -> None: ...

    def open_udp(self, on_control: Callable[[bytes, Address, float], None]) -> Link: ...


class _InterleavedLink:
    port = 0

    def __init__(self, host: Host, channels: tuple[int, int]) -> None:
        self._host = host
        self.channels = channels

    @property
    def is_congested(self) -> bool:
        return self._host.is_congested

    def send(self, datagrams: list[Datagram]) -> None:
        self._host.write(b"".join(Interleaved(d.address[1], d.data).pack() for d in datagrams))

    def close(self) -> None:
        """Does nothing, since the connection outlives the session."""


class Connection:
    """Answers one client. Its sessions end with it, and no other connection can name them."""

    def __init__(self, service: Service, host: Host, client: str, now: float) -> None:
        self._service = service
        self._host = host
        self._client = client
        self._parser = messages.Parser()
        self._sessions: dict[str, Viewer] = {}
        self._nonce = secrets.token_hex(16)
        self._wrong_passwords = 0
        self._idle_at = now + min(_FIRST_REQUEST_SECONDS, service.timeout)
        self.closed = False
        self.signed_in: dict[str, str | None] = {}
        """The digest key with which each user first signed in."""
        self._methods: dict[str, Callable[[Request, float], _Answer]] = {
            "OPTIONS": self._options,
            "DESCRIBE": self._describe,
            "SETUP": self._set_up,
            "PLAY": self._play,
            "PAUSE": self._pause,
            "TEARDOWN": self._tear_down,
            "GET_PARAMETER": self._keep_alive,
            "SET_PARAMETER": self._keep_alive,
        }

    def receive(self, data: bytes, now: float) -> None:
        arriving = self._parser.feed(data)
        try:
            while not self.closed and (message := next(arriving, None)):
                if isinstance(message, Request):
                    self._answer(message, now)
                else:
                    self._take_interleaved(message, now)
        except Refusal as refusal:
            self._host.write(messages.response(refusal.status, {}))
            self.close(now)

    def poll(self, now: float) -> None:
        for name, viewer in list(self._sessions.items()):
            viewer.poll(now)
            if now >= viewer.heard + self._service.timeout:
                self._end(name, now)
            elif viewer.sender.finished:
                self._release(viewer)
        if not self._sessions and now >= self._idle_at:
            self.close(now)

    @property
    def deadline(self) -> float:
        timeout = self._service.timeout
        viewers = self._sessions.values()
        idle_at = math.inf if self.closed else self._idle_at
        return min((min(v.sender.deadline, v.heard + timeout) for v in viewers), default=idle_at)

    def watches(self, channel: Channel) -> bool:
        return any(viewer.channel is channel for viewer in self._sessions.values())

    def close(self, now: float) -> None:
        for name in list(self._sessions):
            self._end(name, now)
        self.closed = True

    def _answer(self, request: Request, now: float) -> None:
        number = request.headers.get("cseq", "")
        common = {"CSeq": number} if re.fullmatch(r"[0-9]{1,10}", number) else {}
        try:
            if not common:
                raise Refusal(400)
            headers, body = self._handle(request, now)
            status = 200
        except Refusal as refusal:
            status = refusal.status
            headers = dict(refusal.headers)
            body = ""
        self._host.write(
            messages.response(status, common | {"Server": "macroblock"} | headers, body)
        )
        if self._wrong_passwords >= _MAX_WRONG_PASSWORDS:
            self.close(now)

    def _handle(self, request: Request, now: float) -> _Answer:
        if request.version != "RTSP/1.0":
            raise Refusal(505)
        if request.method not in self._methods:
            raise Refusal(501, self._public())
        if "require" in request.headers:
            raise Refusal(551, {"Unsupported": request.headers["require"]})
        # The other methods need a session, which only this connection's SETUP can have made.
        if request.method in ("DESCRIBE", "SETUP"):
            self._authenticate(request, now)
            self._idle_at = now + self._service.timeout
        elif self._service.gate is None or self._sessions:
            self._idle_at = now + self._service.timeout
        for viewer in self._sessions.values():
            viewer.heard = now
        return self._methods[request.method](request, now)

    def _authenticate(self, request: Request, now: float) -> None:
        if (gate := self._service.gate) is None:
            return
        if gate.is_barred(self._client, now):
            raise Refusal(403)
        fields = authentication.read_credentials(request.headers.get("authorization", ""))
        # Some players sign the stream's address where they ask for its track's.
        signed = _stream_name(fields.get("uri", "")) == _stream_name(request.url)
        name = fields.get("username", "")
        key = gate.key_of(name)
        is_attempt = fields.get("nonce") == self._nonce  # Another nonce is an old connection's.
        if not (is_attempt and authentication.is_valid(fields, request.method, key) and signed):
            self._wrong_passwords += bool(fields)
            if is_attempt:
                gate.note_failure(self._client, now)
            raise Refusal(401, {"WWW-Authenticate": authentication.challenge(self._nonce)})
        if not gate.may_watch(name, _stream_name(request.url)):
            raise Refusal(404)  # The user is not told that the stream exists.
        self.signed_in.setdefault(name, key)

    def _public(self) -> dict[str, str]:
        return {"Public": ", ".join(self._methods)}

    def _options(self, request: Request, now: float) -> _Answer:
        return self._public(), ""

    def _describe(self, request: Request, now: float) -> _Answer:
        channel = self._channel(request)
        description = channel.description
        if ":" in self._client:
            description = description.to("::", 0)
        session, _, media = str(description).partition("\r\nm=")
        body = f"{session}\r\na=control:*\r\na=range:npt=now-\r\nm={media}a=control:{TRACK}\r\n"
        if channel.sound:
            body += _sound_section(channel.sound)
        base = request.url.partition("?")[0].rstrip("/")
        return {"Content-Base": f"{base}/", "Content-Type": "application/sdp"}, body

    def _set_up(self, request: Request, now: float) -> _Answer:
        service = self._service
        channel = self._channel(request)
        is_sound = request.url.partition("?")[0].rstrip("/").endswith(f"/{SOUND_TRACK}")
        if "session" in request.headers:
            name = self._session_name(request)
            if is_sound:
                return self._set_up_sound(request, name, channel)
        if is_sound or "session" in request.headers:
            raise Refusal(455)  # The video is set up first, and only once.
        chosen = self._choose_transport(request)
        if (
            service.sessions >= service.max_sessions
            or len(self._sessions) >= MAX_SESSIONS_OF_A_CLIENT
        ):
            raise Refusal(503)
        name = secrets.token_hex(8)
        description = channel.description
        sender = Sender(description, **service.sender_settings)
        sender.add((self._client, chosen.media), chosen.control)
        try:
            service.budget.admit(sender, description.bitrate or 0)
            link = self._open_link(chosen, lambda *arrival: self._take_control(name, *arrival))
        except (BudgetError, OSError) as error:
            service.budget.release(sender)
            raise Refusal(453 if isinstance(error, BudgetError) else 503) from None
        self._sessions[name] = viewer = Viewer(sender, link, channel, request.url, now)
        channel.viewers.append(viewer)
        service.sessions += 1
        return {
            "Transport": chosen.header(link.port, sender.ssrc),
            "Session": f"{name};timeout={max(1, int(service.timeout))}",
        }, ""

    def _set_up_sound(self, request: Request, name: str, channel: Channel) -> _Answer:
        viewer = self._sessions[name]
        if not channel.sound or viewer.channel is not channel:
            raise Refusal(404)
        if viewer.sound or viewer.has_played:
            raise Refusal(455)
        chosen = self._choose_transport(request)
        try:
            link = self._open_link(chosen, lambda *_: None)
        except OSError:
            raise Refusal(503) from None
        addresses = (self._client, chosen.media), (self._client, chosen.control)
        sender = SoundSender(viewer.sender, channel.sound.rate, *addresses)
        viewer.sound = (sender, link, request.url)
        return {"Transport": chosen.header(link.port, sender.ssrc), "Session": name}, ""

    def _choose_transport(self, request: Request) -> transport.Transport:
        links = (link for viewer in self._sessions.values() for link in viewer.links)
        taken = {n for link in links if isinstance(link, _InterleavedLink) for n in link.channels}
        free = next(n for n in range(0, 256, 2) if not taken & {n, n + 1})
        chosen = transport.choose(request.headers.get("transport", ""), self._client, free)
        if chosen.interleaved and taken & {chosen.media, chosen.control}:
            return replace(chosen, media=free, control=free + 1)
        return chosen

    def _open_link(
        self, chosen: transport.Transport, on_control: Callable[[bytes, Address, float], None]
    ) -> Link:
        if chosen.interleaved:
            return _InterleavedLink(self._host, (chosen.media, chosen.control))
        return self._host.open_udp(on_control)

    def _play(self, request: Request, now: float) -> _Answer:
        name = self._session_name(request)
        viewer = self._sessions[name]
        headers = {"Session": name, "Range": "npt=0.000-"}
        if viewer.channel.ended:
            raise Refusal(455)
        if not viewer.playing:
            start = "" if viewer.has_played else f";rtptime={viewer.sender.first_timestamp}"
            headers["RTP-Info"] = f"url={viewer.url};seq={viewer.sender.next_sequence}{start}"
            if viewer.sound:
                sound, _, url = viewer.sound
                start = "" if viewer.has_played else f";rtptime={sound.first_timestamp}"
                headers["RTP-Info"] += f",url={url};seq={sound.next_sequence}{start}"
            viewer.channel.start(viewer, now)
        return headers, ""

    def _pause(self, request: Request, now: float) -> _Answer:
        name = self._session_name(request)
        self._sessions[name].playing = False
        return {"Session": name}, ""

    def _tear_down(self, request: Request, now: float) -> _Answer:
        self._end(self._session_name(request), now)
        return {}, ""

    def _keep_alive(self, request: Request, now: float) -> _Answer:
        if request.body.strip():
            raise Refusal(451)
        if "session" not in request.headers:
            return {}, ""
        return {"Session": self._session_name(request)}, ""

    def _channel(self, request: Request) -> Channel:
        if not (channel := self._service.channels.get(_stream_name(request.url))):
            raise Refusal(404)
        return channel

    def _session_name(self, request: Request) -> str:
        name = request.headers.get("session", "").partition(";")[0].strip()
        if name not in self._sessions:
            raise Refusal(454)
        return name

    def _interleaved(self) -> dict[str, _InterleavedLink]:
        links = ((name, viewer.link) for name, viewer in self._sessions.items())
        return {name: link for name, link in links if isinstance(link, _InterleavedLink)}

    def _take_interleaved(self, packet: Interleaved, now: float) -> None:
        for name, link in self._interleaved().items():
            if packet.channel == link.channels[1]:
                self._take_control(name, packet.data, (self._client, packet.channel), now)

    def _take_control(self, name: str, data: bytes, address: Address, now: float) -> None:
        viewer = self._sessions.get(name)
        if viewer and viewer.sender.receive_control(data, address, now):
            viewer.heard = now

    def _release(self, viewer: Viewer) -> None:
        self._service.budget.release(viewer.sender)
        if viewer in viewer.channel.viewers:
            viewer.channel.viewers.remove(viewer)

    def _end(self, name: str, now: float) -> None:
        viewer = self._sessions.pop(name)
        viewer.sender.abort(now)
        viewer.poll(now)
        for link in viewer.links:
            link.close()
        self._release(viewer)
        self._service.sessions -= 1


def _stream_name(url: str) -> str:
    path = _PATH.match(url)
    return unquote(re.sub(f"/({TRACK}|{SOUND_TRACK})$", "", path[1].rstrip("/")) if path else "")


def _sound_section(sound: AudioFormat) -> str:
    """Describes AAC in the mode AAC-hbr (RFC 3640, 3.3.6)."""
    number = SOUND_PAYLOAD_TYPE
    framing = "mode=AAC-hbr;sizelength=13;indexlength=3;indexdeltalength=3"
    return (
        f"m=audio 0 RTP/AVP {number}\r\n"
        f"a=rtpmap:{number} MPEG4-GENERIC/{sound.rate}/{sound.channels}\r\n"
        f"a=fmtp:{number} streamtype=5;profile-level-id=1;{framing};config={sound.config.hex()}\r\n"
        f"a=control:{SOUND_TRACK}\r\n"
    )
