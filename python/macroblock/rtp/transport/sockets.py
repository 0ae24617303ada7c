"""Addresses, and the pairs of UDP sockets that a session uses."""

import errno
import ipaddress
import re
import socket
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from macroblock.errors import Error, SettingError
from macroblock.rtp.errors import NetworkError
from macroblock.rtp.session.description import is_multicast
from macroblock.rtp.wire.packet import Address

_BUFFER_BYTES = 4 << 20  # The system lowers it to its own limit.
_PORT_TRIES = 100
_ADDRESS = re.compile(r"(?:\[([\w:.%-]+)\]|([\w.-]+)):([0-9]{1,9})", re.ASCII)


def parse_address(text: str, *, ports: range = range(1, 65535)) -> Address:
    """Reads HOST:PORT, [IPV6]:PORT or rtp://HOST:PORT, or raises SettingError."""
    bare = text[6:].removesuffix("/") if text.lower().startswith("rtp://") else text
    if not (found := _ADDRESS.fullmatch(bare)):
        raise SettingError(
            f"{text!r} is not an address such as rtp://127.0.0.1:5004, HOST:5004 or [::1]:5004"
        )
    if int(found[3]) not in ports:
        raise SettingError(f"the port in {text} must be from {ports[0]} to {ports[-1]}")
    return found[1] or found[2], int(found[3])


def show_address(address: Address) -> str:
    return f"[{address[0]}]:{address[1]}" if ":" in address[0] else f"{address[0]}:{address[1]}"


def resolve(host: str) -> str:
    """Returns a host's numeric address, preferring IPv4. Raises NetworkError if it has none."""
    with as_network_error(f"cannot find {host}"):
        found = socket.getaddrinfo(host, None, type=socket.SOCK_DGRAM)
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])


@contextmanager
def as_network_error(what: str) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError) as error:
        if isinstance(error, Error):
            raise
        failure = NetworkError(f"{what}: {getattr(error, 'strerror', None) or error}")
        failure.errno = getattr(error, "errno", None)
        raise failure from None


class PortPair:
    """A socket for RTP, and one for RTCP on the next port up. Port 0 picks a free, even one."""

    def __init__(self, host: str, port: int = 0) -> None:
        with as_network_error(f"cannot listen on {show_address((host, port))}"):
            self.media, self.control = _bind_pair(host, port)
        self.port: int = self.media.getsockname()[1]

    def close(self) -> None:
        self.media.close()
        self.control.close()


def sending_pair(destinations: list[Address], ttl: int, interface: str | None) -> PortPair:
    """Opens a sender's sockets. They listen on loopback alone if all the packets go there."""
    hosts = [ipaddress.ip_address(host) for host, _ in destinations]
    if len({host.version for host in hosts}) > 1:
        raise SettingError("the destinations must all be IPv4, or all IPv6")
    if unspecified := next((host for host in hosts if host.is_unspecified), None):
        raise SettingError(f"{unspecified} is no destination; name the receiver's address")
    loopback, anywhere = ("::1", "::") if hosts[0].version == 6 else ("127.0.0.1", "0.0.0.0")
    local = loopback if all(host.is_loopback for host in hosts) else anywhere
    for address in destinations:
        with (
            as_network_error(f"cannot send to {show_address(address)}"),
            _udp_socket(local) as trial,
        ):
            _set_multicast(trial, ttl, interface)
            trial.connect(address)  # This finds the route, and sends nothing.
    pair = PortPair(local)
    for each in (pair.media, pair.control):
        _set_multicast(each, ttl, interface)
    return pair


def receiving_pairs(host: str, port: int, interface: str | None) -> list[PortPair]:
    """Opens a receiver's sockets. The last pair is the one to answer from.

    A member of a group has a second pair of its own, so that its repairs reach it although other
    members on its machine share the group's ports.
    """
    if not is_multicast(host):
        return [PortPair(host, port)]
    index = _interface_index(interface)
    group = ipaddress.ip_address(host)
    with ExitStack() as undo, as_network_error(f"cannot join the group {host}"):
        shared = PortPair(host, port)
        undo.callback(shared.close)
        for each in (shared.media, shared.control):
            if group.version == 6:
                request = group.packed + struct.pack("@I", index)
                each.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
            else:
                request = group.packed + bytes(4) + struct.pack("@i", index)
                each.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        own = PortPair("::" if group.version == 6 else "0.0.0.0")
        undo.pop_all()
    return [shared, own]


def _udp_socket(host: str) -> socket.socket:
    return socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)


def _bind_pair(host: str, port: int) -> tuple[socket.socket, socket.socket]:
    for _ in range(_PORT_TRIES):
        with ExitStack() as undo:
            media, control = (undo.enter_context(_udp_socket(host)) for _ in range(2))
            for each in (media, control):
                each.setblocking(False)
                each.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
                each.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
                each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, is_multicast(host))
            media.bind((host, port))
            chosen = media.getsockname()[1]
            if not port and chosen % 2:
                continue
            try:
                control.bind((host, chosen + 1))
            except OSError as error:
                if port or error.errno != errno.EADDRINUSE:
                    raise
                continue
            undo.pop_all()
            return media, control
    raise OSError(errno.EADDRINUSE, "no two neighbouring ports are free")


def _set_multicast(sending: socket.socket, ttl: int, interface: str | None) -> None:
    index = _interface_index(interface)
    if sending.family == socket.AF_INET6:
        sending.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, ttl)
        sending.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, index)
        return
    sending.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
    if index:
        request = bytes(8) + struct.pack("@i", index)
        sending.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, request)


def _interface_index(name: str | None) -> int:
    if name is None:
        return 0
    known = {each: index for index, each in socket.if_nameindex()}
    if name not in known:
        raise SettingError(f"interface is {name!r}; it must be one of {', '.join(known)}")
    return known[name]
