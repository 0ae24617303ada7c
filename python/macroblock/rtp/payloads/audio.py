"""Sound in RTP: AAC (RFC 3640, RFC 6416), Opus (RFC 7587), MPEG audio (RFC 2250) and RFC 3551's.

Cameras often describe their sound wrongly, so `identify` checks the description against packets.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from macroblock.errors import MalformedError, UnsupportedError
from macroblock.rtp.wire.packet import RtpPacket

STATIC_TYPES = {
    0: ("PCMU", 8000, 1),
    3: ("GSM", 8000, 1),
    4: ("G723", 8000, 1),
    8: ("PCMA", 8000, 1),
    9: ("G722", 8000, 1),
    10: ("L16", 44100, 2),
    11: ("L16", 44100, 1),
    14: ("MPA", 90000, 1),
}
"""The name, clock rate and channels of the types that need no rtpmap (RFC 3551, table 4)."""
AAC_RATES = (
    96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350,
)  # fmt: skip
"""The rates by their sampling frequency index (ISO/IEC 14496-3, table 1.18)."""
AAC_FRAME_SAMPLES = 1024

_SAMPLE_CODECS = {
    "PCMU": "pcm_mulaw",
    "PCMA": "pcm_alaw",
    "G711U": "pcm_mulaw",
    "G711A": "pcm_alaw",
    "L8": "pcm_u8",
    "L16": "pcm_s16be",
    "L24": "pcm_s24be",
}
_FRAME_ENCODINGS = ("MPEG4-GENERIC", "MP4A-LATM", "OPUS", "MPA", "G722")
_G726 = re.compile(r"(AAL2-)?G726-(16|24|32|40)")
_AAC_LC = 2
_CHANNEL_PAIR_ELEMENT = 1
_FILL_ELEMENT = 6
_MAX_FRAME_BYTES = 1 << 16
_RATES = range(4000, 192_001)


@dataclass(frozen=True)
class AudioFormat:
    codec: str
    """FFmpeg's name for the codec."""
    rate: int
    channels: int
    config: bytes = b""
    """AAC's AudioSpecificConfig."""
    bits: int = 0
    """The size of a G.726 code word."""


class Claim(NamedTuple):
    """What a description says of its sound."""

    payload_type: int
    encoding: str
    clock_rate: int
    channels: int
    parameters: Mapping[str, str]


class Depacketiser:
    """Takes each payload, after `header_bytes`, as one frame."""

    def __init__(self, format: AudioFormat, clock_rate: int, header_bytes: int = 0) -> None:
        self.format = format
        self.clock_rate = clock_rate
        self._header_bytes = header_bytes

    def add(self, packet: RtpPacket) -> list[bytes]:
        """Returns the frames that the packet completes, or raises MalformedError."""
        frame = packet.payload[self._header_bytes :]
        return [frame] if frame else []

    @property
    def frame_seconds(self) -> float:
        """The step between the frames of one packet, of which only AAC has several."""
        return AAC_FRAME_SAMPLES / self.format.rate


def is_known(encoding: str) -> bool:
    return encoding in _SAMPLE_CODECS or encoding in _FRAME_ENCODINGS or bool(_G726.match(encoding))


def identify(claim: Claim, packets: Sequence[RtpPacket]) -> Depacketiser:
    """Returns what reads these packets. Raises InputError, with the reason, if nothing does."""
    sent_type = packets[0].payload_type
    static = None
    if sent_type in STATIC_TYPES:
        static = Claim(sent_type, *STATIC_TYPES[sent_type], {})
    if static and (sent_type != claim.payload_type or not is_known(claim.encoding)):
        claim = static
    if claim.encoding in ("MPEG4-GENERIC", "MP4A-LATM"):
        try:
            return _identify_aac(claim, packets)
        except MalformedError:
            if not static:
                raise
            claim = static  # Anpviz describes its G.711, on payload type 0, as AAC.
    if static and {static.encoding, claim.encoding} == {"PCMU", "PCMA"}:
        claim = claim._replace(encoding=_likely_g711_law(packets, claim.encoding))
    return _for_claim(claim, packets[0].payload)


def aac_config(rate: int, channels: int, object_type: int = _AAC_LC) -> bytes:
    """Writes an AudioSpecificConfig (ISO/IEC 14496-3, 1.6.2.1), or raises MalformedError."""
    if rate not in AAC_RATES or not 1 <= channels <= 7:
        raise MalformedError(f"its AAC has no configuration, and none fits {rate} Hz")
    return (object_type << 11 | AAC_RATES.index(rate) << 7 | channels << 3).to_bytes(2)


def split_adts(data: bytes) -> list[bytes]:
    """Returns the frames inside ADTS headers, or nothing if the data is not all such frames."""
    frames = []
    at = 0
    while at < len(data):
        header = int.from_bytes(data[at : at + 7].ljust(7, b"\0"))
        size = header >> 13 & 0x1FFF
        header_bytes = 7 if header >> 40 & 1 else 9  # A CRC follows unless protection is absent.
        if header >> 40 & 0xFFF6 != 0xFFF0 or not header_bytes < size <= len(data) - at:
            return []
        frames.append(data[at + header_bytes : at + size])
        at += size
    return frames


def _for_claim(claim: Claim, payload: bytes) -> Depacketiser:
    rate = claim.clock_rate
    if claim.encoding == "OPUS":  # The rtpmap always says 2 channels; the TOC byte has the truth.
        return Depacketiser(AudioFormat("opus", 48000, 2 if payload[0] & 4 else 1), 48000)
    if claim.encoding == "MPA":
        is_layer_3 = payload[5:6] and payload[5] >> 1 & 3 == 1
        # The decoder finds the true rate and channels in each frame's header.
        return Depacketiser(AudioFormat("mp3" if is_layer_3 else "mp2", 48000, 2), 90000, 4)
    if claim.encoding == "G722":  # Its clock runs at half of its rate (RFC 3551, 4.5.2).
        return Depacketiser(AudioFormat("g722", 16000, 1), rate)
    if not is_known(claim.encoding):
        raise UnsupportedError(f"it is {claim.encoding or 'unnamed'}, which cannot be recorded")
    if rate not in _RATES or claim.channels > 8:
        raise MalformedError(f"it is said to have {claim.channels} channels at {rate} Hz")
    if g726 := _G726.match(claim.encoding):
        codec = "g726" if g726[1] else "g726le"
        return Depacketiser(AudioFormat(codec, rate, 1, bits=int(g726[2]) // 8), rate)
    return Depacketiser(AudioFormat(_SAMPLE_CODECS[claim.encoding], rate, claim.channels), rate)


def _likely_g711_law(packets: Sequence[RtpPacket], named: str) -> str:
    """Settles a type that contradicts its name. Each law has its own codes for quiet samples."""
    segments = [byte >> 4 & 7 for packet in packets for byte in packet.payload]
    if segments.count(7) > len(segments) / 2:
        return "PCMU"
    return "PCMA" if segments.count(5) > len(segments) / 2 else named


class _Aac(Depacketiser):
    """Joins the packets of one timestamp, and takes the frames out of one kind of framing."""

    def __init__(self, claim: Claim, framing: str) -> None:
        super().__init__(AudioFormat("aac", claim.clock_rate, claim.channels), claim.clock_rate)
        self._framing = framing
        self._size_bits = _number(claim.parameters, "sizelength", 13)
        self._index_bits = _number(claim.parameters, "indexlength", 3)
        self._delta_bits = _number(claim.parameters, "indexdeltalength", self._index_bits)
        self._part = b""
        self._timestamp = 0
        self.adts_header = b""

    def add(self, packet: RtpPacket) -> list[bytes]:
        earlier = self._part if packet.timestamp == self._timestamp else b""
        self._part = b""
        self._timestamp = packet.timestamp
        if self._framing == "headers":
            units = self._after_au_headers(packet, earlier)
        elif self._framing == "latm":
            units = self._after_lengths(packet, earlier)
        elif split_adts(packet.payload):
            units = [packet.payload]
        else:
            raise MalformedError("it is not ADTS")
        frames = []
        for unit in units:
            inside = split_adts(unit)  # Some cameras leave the ADTS header on each frame.
            if inside:
                self.adts_header = unit[:7]
            frames += inside or [unit]
        return frames

    def _after_au_headers(self, packet: RtpPacket, earlier: bytes) -> list[bytes]:
        """Reads the AU header section and the units that it gives sizes for (RFC 3640, 3.2)."""
        payload = packet.payload
        header_bits = int.from_bytes(payload[:2])
        start = 2 + (header_bits + 7) // 8
        if not self._size_bits or not header_bits or start >= len(payload):
            raise MalformedError("its AU headers do not fit")
        headers = int.from_bytes(payload[2:start])
        sizes = []
        used = 0
        while used < header_bits:
            used += self._size_bits
            if used > header_bits:
                raise MalformedError("its AU headers do not fit")
            sizes.append(headers >> (8 * (start - 2) - used) & ((1 << self._size_bits) - 1))
            used += self._delta_bits if len(sizes) > 1 else self._index_bits
        data = earlier + payload[start:]
        if len(sizes) == 1 and sizes[0] > len(data) and not packet.marker:
            self._keep(data)  # Each fragment states the size of the whole frame.
            return []
        if sum(sizes) != len(data) or not all(sizes):
            if split_adts(data):  # Some count the frame without the ADTS header that they send.
                return [data]
            raise MalformedError("its AU sizes do not add up")
        units = []
        at = 0
        for size in sizes:
            units.append(data[at : at + size])
            at += size
        return units

    def _after_lengths(self, packet: RtpPacket, earlier: bytes) -> list[bytes]:
        """Reads PayloadLengthInfo and PayloadMux (ISO/IEC 14496-3, 1.7.3)."""
        data = earlier + packet.payload
        units = []
        at = 0
        while at < len(data):
            start = at
            while data[at] == 255 and at + 1 < len(data):
                at += 1
            size = sum(data[start : at + 1])
            units.append(data[at + 1 : at + 1 + size])
            at += 1 + size
        if at > len(data) and not packet.marker:
            self._keep(data)
            return []
        if at > len(data) or not all(units):
            raise MalformedError("its LATM lengths do not add up")
        return units

    def _keep(self, part: bytes) -> None:
        if len(part) > _MAX_FRAME_BYTES:
            raise MalformedError("an AAC frame is too large")
        self._part = part


def _identify_aac(claim: Claim, packets: Sequence[RtpPacket]) -> Depacketiser:
    """Tries the described framing first, and then the others."""
    is_latm = claim.encoding == "MP4A-LATM"
    usual = claim._replace(parameters={})
    trials = [(claim, "adts"), (claim, "headers"), (usual, "headers"), (claim, "latm")]
    if is_latm:
        trials.insert(1, trials.pop())
    for assumed, framing in trials:
        with suppress(MalformedError):
            trial = _Aac(assumed, framing)
            frames = [frame for packet in packets for frame in trial.add(packet)]
            if frames:
                break
    else:
        raise MalformedError("its AAC is in no known framing")
    depacketiser = _Aac(assumed, framing)
    depacketiser.format = _aac_format(claim, trial.adts_header, frames[-1])
    return depacketiser


def _aac_format(claim: Claim, adts_header: bytes, frame: bytes) -> AudioFormat:
    """An ADTS header is believed first, then config=, and then the rtpmap."""
    config = _described_config(claim)
    if adts_header:
        bits = int.from_bytes(adts_header[2:4])
        # The profile, the frequency index and the channels are each moved to their new place.
        object_type = (bits >> 14) + 1
        config = (object_type << 11 | (bits >> 10 & 15) << 7 | (bits >> 6 & 7) << 3).to_bytes(2)
    bits = int.from_bytes(config[:2])
    index = bits >> 7 & 15
    channels = bits >> 3 & 15
    sent_channels = _channels_in(frame)
    if len(config) < 2 or not bits >> 11 or index >= len(AAC_RATES):
        channels = claim.channels if claim.channels > 2 else sent_channels or claim.channels
        config = aac_config(claim.clock_rate, channels)
        return AudioFormat("aac", claim.clock_rate, channels, config)
    if bits >> 11 == _AAC_LC and channels <= 2 and sent_channels not in (None, channels):
        assert sent_channels
        channels = sent_channels
        config = aac_config(AAC_RATES[index], channels)
    return AudioFormat("aac", AAC_RATES[index], channels or claim.channels, config)


def _described_config(claim: Claim) -> bytes:
    try:
        config = bytes.fromhex(claim.parameters.get("config", "")[:128])
    except ValueError:
        return b""
    if claim.encoding != "MP4A-LATM":
        return config
    # A StreamMuxConfig has 15 bits before the AudioSpecificConfig, which SBR makes longer.
    inner = (int.from_bytes(config[:6].ljust(6, b"\0")) >> 1 & 0xFFFFFFFF).to_bytes(4)
    return inner[:2] if inner[0] >> 3 == _AAC_LC else inner


def _channels_in(frame: bytes) -> int | None:
    """Reads whether a frame's first sound element is a single channel or a pair (4.4.2.1)."""
    element = frame[0] >> 5
    if element == _FILL_ELEMENT and len(frame) > 2:  # Encoders put their name in one of these.
        count = frame[0] >> 1 & 15
        at = 7 + 8 * count
        if count == 15:
            at = 15 + 8 * (14 + (int.from_bytes(frame[:2]) >> 1 & 255))
        element = int.from_bytes(frame[at // 8 :][:2].ljust(2, b"\xff")) >> (13 - at % 8) & 7
    return element + 1 if element <= _CHANNEL_PAIR_ELEMENT else None


def _number(parameters: Mapping[str, str], name: str, default: int) -> int:
    text = parameters.get(name, "")
    return int(text) if re.fullmatch(r"[0-9]|[12][0-9]", text) else default
