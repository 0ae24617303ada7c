"""Finds the tracks in a camera's answer to DESCRIBE, however carelessly that is written."""

import re
from contextlib import suppress
from dataclasses import dataclass, field

from macroblock.errors import InputError
from macroblock.rtp.payloads import FORMATS, audio
from macroblock.rtp.rtsp.client.responses import Response
from macroblock.rtp.wire import sdp
from macroblock.rtp.wire.packet import CLOCK_RATE

VIDEO_CODECS = {payload.encoding_name: codec for codec, payload in FORMATS.items()}
VIDEO_CODECS["HEVC"] = "h265"
_STATIC_VIDEO = {26: "JPEG", 31: "H261", 32: "MPV", 33: "MP2T", 34: "H263"}
_ANY_NUMBER = r"\d+"
_RTPMAP = re.compile(r"rtpmap: ?\d+ ([\w.-]{1,40})(?:/(\d{1,7}))?(?:/(\d{1,2}))?", re.I | re.A)


@dataclass(frozen=True)
class Track:
    """What the description claims of one stream."""

    url: str
    payload_type: int
    encoding: str
    """The encoding's name is in upper case, and empty if there is none."""
    clock_rate: int
    channels: int = 1
    parameters: dict[str, str] = field(default_factory=dict)
    fps: float | None = None
    takes_nack: bool = False
    other_types: frozenset[int] = frozenset()
    """The other payload types of the stream, such as retransmissions and comfort noise."""


@dataclass(frozen=True)
class Presentation:
    url: str
    """PLAY and TEARDOWN name this address."""
    video: Track
    audio: Track | None


def read_presentation(response: Response, url: str) -> Presentation:
    """Picks a video and a sound track from the DESCRIBE of `url`, or raises InputError."""
    base = response.get("content-base") or response.get("content-location")
    if base and "://" not in base and not base.startswith("/"):  # Anjvision leaves out the scheme.
        base = f"{url.partition('://')[0]}://{base}"
    base = _resolve(url, base)
    session, *sections = sdp.sections(response.body)
    videos = []
    sounds = []
    for lines in sections:
        kind = lines[0].value.lower()
        # ONVIF marks the channel to a camera's loudspeaker as sendonly.
        is_backchannel = kind.startswith("audio") and sdp.find(lines, "a", "sendonly")
        if kind.startswith("video"):
            videos += _tracks(lines, session, base, is_video=True)
        elif kind.startswith("audio") and not is_backchannel:
            sounds += _tracks(lines, session, base, is_video=False)
    if not videos:
        raise InputError("it sends no video")
    return Presentation(
        _resolve(base, sdp.attribute(session, "control")),
        min(videos, key=lambda track: track.encoding not in VIDEO_CODECS),
        min(sounds, key=lambda track: not audio.is_known(track.encoding), default=None),
    )


def _tracks(
    lines: list[sdp.Line], session: list[sdp.Line], base: str, *, is_video: bool
) -> list[Track]:
    """Returns a track for each payload type of one media section."""
    numbers = []
    for word in lines[0].value.split()[3:35]:
        with suppress(ValueError):
            numbers.append(int(word))
    url = _resolve(base, sdp.attribute(lines, "control"))
    tracks = []
    for number in numbers:
        own_map = sdp.find(lines, "a", f"rtpmap: ?{number} ")
        parameters = sdp.parameters(lines, str(number))
        # With one format, a line that has another number can only be misnumbered.
        if len(numbers) == 1:
            own_map = own_map or sdp.find(lines, "a", "rtpmap:")
            parameters = parameters or sdp.parameters(lines, _ANY_NUMBER)
        if is_video:
            encoding, rate, channels = _STATIC_VIDEO.get(number, ""), CLOCK_RATE, 1
        else:
            encoding, rate, channels = audio.STATIC_TYPES.get(number, ("", 8000, 1))
        if own_map and (found := _RTPMAP.match(own_map.value)):
            encoding = found[1].upper()
            rate = int(found[2] or 0) or rate
            channels = int(found[3] or 0) or 1
        track = Track(
            url,
            number,
            encoding,
            rate,
            channels,
            parameters,
            fps=sdp.frame_rate(lines + session),
            takes_nack=bool(sdp.find(lines, "a", rf"rtcp-fb:({number}|\*) nack$")),
            other_types=frozenset(numbers) - {number},
        )
        tracks.append(track)
    return tracks


def _resolve(base: str, control: str) -> str:
    """Appends a relative address, even after a query: cameras expect that, and not RFC 3986."""
    control = re.sub(r"[\0- \x7f]", lambda found: f"%{ord(found[0]):02X}", control)
    if control in ("", "*"):
        return base
    if re.match(r"\w+://", control):
        return control
    if control.startswith("/"):
        return "/".join(base.split("/")[:3]) + control
    return f"{base.removesuffix('/')}/{control}"
