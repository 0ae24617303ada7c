"""Session descriptions (RFC 8866) of one video stream."""

import ipaddress
import os
import re
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import IO, Self, TypeAlias

from macroblock.containers.source import file_error
from macroblock.errors import InputError, LimitError, MalformedError, SettingError, UnsupportedError
from macroblock.media.validation import check_choice, check_whole_numbers
from macroblock.rtp.payloads import FORMATS, fmtp
from macroblock.rtp.wire import sdp

MAX_BYTES = 64 * 1024
_REPAIR_TYPE = 97
_HOST = re.compile(r"[\w.:%-]{1,255}", re.ASCII)
_CODECS = {payload.encoding_name: codec for codec, payload in FORMATS.items()}
# Of RFC 3551's table 5, the video types that need no rtpmap.
_STATIC_TYPES = {"26": "JPEG", "31": "H261", "32": "MPV", "33": "MP2T", "34": "H263"}


@dataclass(frozen=True)
class Description:
    """What a receiver must know of a video stream. `str()` writes it as SDP."""

    codec: str
    """"mpeg2", which includes MPEG-1, "h264" or "h265"."""
    host: str = "127.0.0.1"
    """The address that the packets go to: the receiver's, or a multicast group's."""
    port: int = 0
    _: KW_ONLY
    payload_type: int = -1
    """The default is 32 for MPEG and 96 for the other codecs."""
    repair_type: int | None = _REPAIR_TYPE
    """The payload type of retransmissions, or None if they are plain copies."""
    nack: bool = True
    pli: bool = True
    bitrate: int | None = None
    fps: float | None = None
    parameter_sets: tuple[bytes, ...] = ()
    ttl: int = 1
    name: str = "macroblock"

    def __post_init__(self) -> None:
        check_choice("codec", self.codec, FORMATS)
        if self.payload_type == -1:
            object.__setattr__(self, "payload_type", FORMATS[self.codec].payload_type)
        limits = {"port": 65534, "payload_type": 127, "repair_type": 127, "ttl": 255}
        for setting, maximum in limits.items():
            value = getattr(self, setting)
            if value is not None and not (isinstance(value, int) and 0 <= value <= maximum):
                raise SettingError(f"{setting} is {value!r}; it must be from 0 to {maximum}")
        check_whole_numbers(bitrate=self.bitrate)
        if self.repair_type == self.payload_type:
            raise SettingError(f"payload_type and repair_type are both {self.payload_type}")
        if not _HOST.fullmatch(self.host):
            raise SettingError(f"host is {self.host!r}; it must be an address or a host's name")

    def __str__(self) -> str:
        main = self.payload_type
        repair = self.repair_type
        family, unspecified = ("IP6", "::") if ":" in self.host else ("IP4", "0.0.0.0")
        scope = f"/{self.ttl}" if family == "IP4" and is_multicast(self.host) else ""
        parameters = fmtp.write(self.codec, self.parameter_sets)
        # The profile is RTP/AVP despite the feedback, because plain players refuse RTP/AVPF.
        lines = [
            "v=0",
            f"o=- 0 0 IN {family} {unspecified}",
            f"s={''.join(filter(str.isprintable, self.name)) or '-'}",
            f"c=IN {family} {self.host}{scope}",
            "t=0 0",
            f"m=video {self.port} RTP/AVP {main}{'' if repair is None else f' {repair}'}",
            self.bitrate and f"b=AS:{-(-self.bitrate // 1000)}",
            f"a=rtpmap:{main} {FORMATS[self.codec].encoding_name}/90000",
            parameters and f"a=fmtp:{main} {parameters}",
            self.fps and f"a=framerate:{self.fps:.5g}",
            self.nack and f"a=rtcp-fb:{main} nack",
            self.pli and f"a=rtcp-fb:{main} nack pli",
        ]
        if repair is not None:
            lines += f"a=rtpmap:{repair} rtx/90000", f"a=fmtp:{repair} apt={main}"
        return "".join(f"{line}\r\n" for line in lines if line)

    def to(self, host: str, port: int) -> Self:
        """Returns the description of the same stream, sent to another address."""
        return replace(self, host=host, port=port)

    @staticmethod
    def parse(text: str | bytes) -> "Description":
        """Describes the first video stream of an SDP that can be received, or raises InputError."""
        if len(text) > MAX_BYTES:
            raise LimitError(f"it is larger than a session description may be, {MAX_BYTES:,} bytes")
        session, *media = sdp.sections(text)
        refusals = []
        for section in media:
            try:
                if section[0].value.lower().startswith("video"):
                    return _describe(session, section)
            except UnsupportedError as refusal:
                refusals.append(refusal)
            except SettingError as error:
                raise section[0].fault(str(error)) from None
        raise refusals[0] if refusals else InputError("it describes no video: it has no m=video")

    @staticmethod
    def read(source: "DescriptionSource") -> "Description":
        """Parses the SDP in a path, bytes or a binary file. Raises InputError if it cannot."""
        if isinstance(source, Description):
            return source
        if isinstance(source, bytes):
            return Description.parse(source)
        name = source if isinstance(source, str | os.PathLike) else "the description"
        try:
            if not isinstance(source, str | os.PathLike):
                return Description.parse(source.read(MAX_BYTES + 1))
            with Path(source).open("rb") as file:
                return Description.parse(file.read(MAX_BYTES + 1))
        except OSError as error:
            raise file_error(name, error) from error
        except InputError as error:
            raise type(error)(f"{name}: {error}") from None


DescriptionSource: TypeAlias = Description | str | os.PathLike[str] | bytes | IO[bytes]


def is_multicast(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_multicast
    except ValueError:
        return False


def _describe(session: list[sdp.Line], lines: list[sdp.Line]) -> Description:
    media = lines[0].match(
        r"video (\d{1,9})(?:/\d+)? (\S+)((?: \d{1,9})+)", "video 5004 RTP/AVP 96"
    )
    if media[2].upper() not in ("RTP/AVP", "RTP/AVPF"):
        raise UnsupportedError(f"its video is sent as {media[2]}, not as RTP/AVP or RTP/AVPF")
    names = {number: _encoding_name(lines, number) for number in media[3].split()[:128]}
    main = next((number for number, name in names.items() if name in _CODECS), None)
    if main is None:
        found = " or ".join(dict.fromkeys(names.values()))
        raise UnsupportedError(f"its video is {found}; only {', '.join(_CODECS)} are received")
    repairs = (n for n, name in names.items() if name == "RTX")
    repair = next((int(n) for n in repairs if sdp.parameters(lines, n).get("apt") == main), None)
    if not (connection := sdp.find(lines + session, "c")):
        raise lines[0].fault("no c= line gives its address")
    address = connection.match(r"IN IP([46]) ([^/ ]+)(?:/(\d{1,9}))?(?:/\d+)?", "IN IP4 127.0.0.1")
    bandwidth = sdp.find(lines + session, "b", r"AS: ?[0-9]{1,6}$")
    title = sdp.find(session, "s")
    codec = _CODECS[names[main]]
    return Description(
        codec,
        address[2],
        int(media[1]),
        payload_type=int(main),
        repair_type=repair,
        nack=bool(sdp.find(lines, "a", rf"rtcp-fb:({main}|\*) nack$")),
        pli=bool(sdp.find(lines, "a", rf"rtcp-fb:({main}|\*) nack pli$")),
        bitrate=(bandwidth and 1000 * int(bandwidth.value.partition(":")[2])) or None,
        fps=sdp.frame_rate(lines + session),
        parameter_sets=_parameter_sets(lines, main, codec),
        ttl=int(address[3] or 1) if address[1] == "4" else 1,
        name=title.value if title else "",
    )


def _encoding_name(lines: list[sdp.Line], number: str) -> str:
    if not (line := sdp.find(lines, "a", f"rtpmap: ?{number} ")):
        return _STATIC_TYPES.get(number, f"payload type {number}, which has no a=rtpmap")
    name, rate = line.match(r"rtpmap: ?\d+ ([^/]+)/(\d+).*", "rtpmap:96 H264/90000").groups()
    if name.upper() in _CODECS and rate != "90000":
        raise line.fault("the clock rate must be 90000")
    return name.upper()


def _parameter_sets(lines: list[sdp.Line], number: str, codec: str) -> tuple[bytes, ...]:
    try:
        return fmtp.read(codec, sdp.parameters(lines, number))
    except MalformedError as error:
        raise lines[0].fault(str(error)) from None
