"""The Transport header (RFC 2326, 12.39): how a client wants its media."""

import ipaddress
import re
from dataclasses import dataclass

from macroblock.rtp.rtsp.messages import Refusal

_CLIENT_PORTS = range(1024, 65536)
_CHANNELS = range(256)


@dataclass(frozen=True)
class Transport:
    protocol: str
    media: int
    control: int
    """This and `media` are the client's ports, or channels if `interleaved`."""

    @property
    def interleaved(self) -> bool:
        return self.protocol.endswith("/TCP")

    def header(self, server_port: int, ssrc: int) -> str:
        pair = f"{self.media}-{self.control}"
        ports = f"client_port={pair};server_port={server_port}-{server_port + 1}"
        where = f"interleaved={pair}" if self.interleaved else ports
        return f"{self.protocol};unicast;{where};ssrc={ssrc:08X}"


def choose(header: str, client: str, free_channel: int) -> Transport:
    """Returns the first acceptable offer, or raises Refusal. Media goes only to the client."""
    status = 461
    for offer in header.split(","):
        protocol, *words = offer.split(";")
        protocol = protocol.strip().upper()
        pairs = (word.partition("=") for word in words)
        options = {name.strip().lower(): value.strip('" ') for name, _, value in pairs}
        if (
            not re.fullmatch(r"RTP/AVPF?(/UDP|/TCP)?", protocol)
            or "multicast" in options
            or options.get("mode", "PLAY").upper() != "PLAY"
        ):
            continue
        if not _is_same_host(options.get("destination") or client, client):
            status = 403
        elif protocol.endswith("/TCP"):
            if numbers := _pair(options.get("interleaved", str(free_channel)), _CHANNELS):
                return Transport(protocol, *numbers)
        elif numbers := _pair(options.get("client_port", ""), _CLIENT_PORTS):
            return Transport(protocol, *numbers)
    raise Refusal(status)


def _pair(text: str, allowed: range) -> tuple[int, int] | None:
    if not (found := re.fullmatch(r"([0-9]{1,5})(?:-([0-9]{1,5}))?", text)):
        return None
    first = int(found[1])
    second = int(found[2] or int(found[1]) + 1)
    return (first, second) if first != second and first in allowed and second in allowed else None


def _is_same_host(named: str, client: str) -> bool:
    try:
        return ipaddress.ip_address(named.strip("[]")) == ipaddress.ip_address(client)
    except ValueError:
        return False
