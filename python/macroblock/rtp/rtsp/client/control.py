"""The connection to a camera: its socket, its TLS, and requests that are signed and answered."""

import selectors
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Self
from urllib.parse import quote, urljoin, urlsplit

from macroblock.errors import InputError, MalformedError
from macroblock.rtp.rtsp.client.login import Login
from macroblock.rtp.rtsp.client.responses import Response, ResponseParser

_DEFAULT_PORTS = {"rtsp": 554, "rtsps": 322, "http": 80, "https": 443}
_READ_BYTES = 1 << 16
_MAX_READS = 64
STOP_CHECK_SECONDS = 0.25


class Stopped(Exception):
    """The caller has asked the client to stop."""


@dataclass(frozen=True)
class Endpoint:
    """An address without its user name and password."""

    url: str
    scheme: str
    host: str
    port: int

    @classmethod
    def of(cls, url: str) -> Self:
        """Raises InputError for an address that has no host, or an unknown scheme."""
        url = quote(url, safe="".join(map(chr, range(0x21, 0x7F))), errors="surrogateescape")
        with suppress(ValueError, KeyError):
            parts = urlsplit(url)
            port = parts.port or _DEFAULT_PORTS[parts.scheme]
            if parts.hostname and parts.scheme in _DEFAULT_PORTS:
                bare = url.replace(parts.netloc, parts.netloc.rpartition("@")[2], 1)
                return cls(bare, parts.scheme, parts.hostname, port)
        raise InputError("its address, or one that it redirects to, cannot be read")

    @property
    def has_tls(self) -> bool:
        return self.scheme.endswith("s")

    def redirected(self, location: str, login: Login) -> tuple["Endpoint", Login]:
        """Follows a redirection. The password goes to no other host, and TLS is not given up."""
        try:
            location = urljoin(self.url, location) if location else ""
        except ValueError:
            location = ""
        target = Endpoint.of(location)
        if target.scheme[:4] != self.scheme[:4] or (self.has_tls and not target.has_tls):
            raise InputError(f"it redirects from {self.scheme}:// to {target.scheme}://")
        if own_login := urlsplit(location).netloc.rpartition("@")[0]:
            return target, Login(own_login)
        return target, login if target.host == self.host else Login()

    def connect(self, timeout: float, tls: ssl.SSLContext | None) -> socket.socket:
        """Connects directly, whatever proxy the environment names."""
        try:
            plain = socket.create_connection((self.host, self.port), timeout)
        except UnicodeError:
            raise InputError("its host's name is not valid") from None
        if not self.has_tls:
            return plain
        try:
            return (tls or ssl.create_default_context()).wrap_socket(
                plain, server_hostname=self.host
            )
        except ssl.SSLCertVerificationError as error:
            raise InputError(f"its certificate is not trusted: {error.verify_message}") from None
        except ssl.SSLError as error:
            raise MalformedError(f"it does not speak TLS as expected ({error.reason})") from None
        finally:
            plain.close()


class ControlConnection:
    """Blocks for at most `timeout` seconds at a time, and raises Stopped once `should_stop`."""

    def __init__(
        self,
        endpoint: Endpoint,
        login: Login,
        timeout: float,
        tls: ssl.SSLContext | None,
        should_stop: Callable[[], bool],
    ) -> None:
        self.endpoint = endpoint
        self.login = login
        self.session: str | None = None
        self._timeout = timeout
        self._tls = tls
        self._should_stop = should_stop
        self._sequence = 0
        login.restart()
        self._connect()

    def request(self, method: str, url: str, headers: dict[str, str] | None = None) -> Response:
        """Sends a request, signs in if need be, and returns the answer whatever its status."""
        may_reconnect = False
        while True:
            try:
                self.send(method, url, headers)
                response = self._await_response()
            except ConnectionError:
                # Some cameras hang up after each refusal.
                if not may_reconnect:
                    raise
                may_reconnect = False
                self.close()
                self._connect()
                continue
            if response.status != 401:
                self.login.note_accepted()
                return response
            self.login.note_refused(response.all("www-authenticate"))
            may_reconnect = self.session is None

    def send(self, method: str, url: str, headers: dict[str, str] | None = None) -> None:
        """Sends a request without waiting for its answer."""
        self._sequence += 1
        fields = {"CSeq": str(self._sequence), "User-Agent": "macroblock"}
        if self.session:
            fields["Session"] = self.session
        fields |= self.login.headers(method, url) | (headers or {})
        self._write(f"{method} {url} RTSP/1.0", fields)

    def read(self) -> None:
        """Gives the parser what has come. Raises ConnectionError if the camera has hung up."""
        for count in range(_MAX_READS):
            try:
                data = self.socket.recv(_READ_BYTES)
            except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
                return
            except (ConnectionError, ssl.SSLEOFError):
                data = b""
            if not data and count:
                return  # What came before the end is handed on first.
            if not data:
                raise ConnectionError("it has closed the connection")
            self.parser.feed(data)
            # TLS gives one record for each call, however many are waiting.
            if len(data) < _READ_BYTES and not self.endpoint.has_tls:
                return

    def take_responses(self) -> list[Response]:
        """Returns the responses that have come. The camera's own requests are answered here."""
        messages = self.parser.responses
        self.parser.responses = []
        for message in messages:
            if not message.status:  # Some servers ask for OPTIONS to see that the client lives.
                self._write("RTSP/1.0 200 OK", {"CSeq": message.get("cseq")})
        return [message for message in messages if message.status]

    def close(self) -> None:
        self.socket.close()

    def _connect(self) -> None:
        self.socket = self.endpoint.connect(self._timeout, self._tls)
        self.socket.setblocking(False)
        self.parser = ResponseParser()

    def _write(self, first_line: str, fields: dict[str, str]) -> None:
        lines = [first_line, *(f"{name}: {value}" for name, value in fields.items()), "", ""]
        self.socket.settimeout(self._timeout)
        try:
            self.socket.sendall("\r\n".join(lines).encode(errors="surrogateescape"))
        except ssl.SSLEOFError:
            raise ConnectionError("it has closed the connection") from None
        finally:
            self.socket.setblocking(False)

    def _await_response(self) -> Response:
        deadline = time.monotonic() + self._timeout
        with selectors.DefaultSelector() as selector:
            selector.register(self.socket, selectors.EVENT_READ)
            while (left := deadline - time.monotonic()) > 0:
                if self._should_stop():
                    raise Stopped
                if selector.select(min(left, STOP_CHECK_SECONDS)):
                    self.read()
                # One request is open at a time, so CSeq, which some cameras get wrong, is unused.
                if responses := self.take_responses():
                    return responses[-1]
                if self.parser.junk_bytes and self._sequence == 1:
                    raise MalformedError("what it sends is not RTSP")
        raise TimeoutError
