"""What a container, or a target's own multiplex, asks of the streams in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from macroblock.errors import SettingError
from macroblock.media.validation import check_choice, check_whole_numbers

SOUND_CODECS = ("copy", "aac", "ac3", "mp2", "pcm")

_PROGRAM_STREAMS = ("mpg", "mpeg", "vob")
_PCM = frozenset({"pcm_s16le", "pcm_s24le"})


@dataclass(frozen=True)
class SoundSettings:
    """What the user asks of the sound. Whatever is None follows the source and the delivery."""

    codec: str | None = None
    bitrate: int | None = None
    rate: int | None = None
    tracks: Sequence[int] | None = None
    """The tracks to keep, in this order. They count from 0."""

    def __post_init__(self) -> None:
        if self.codec is not None:
            check_choice("audio_codec", self.codec, SOUND_CODECS)
        check_whole_numbers(audio_bitrate=self.bitrate, audio_rate=self.rate)
        for track in self.tracks or ():
            check_whole_numbers(audio_tracks=track)
        if self.rate is not None and not 8_000 <= self.rate <= 192_000:
            raise SettingError(f"audio_rate is {self.rate}; it must be from 8000 to 192000")
        if self.bitrate and self.codec in ("copy", "pcm"):
            raise SettingError(f"audio_bitrate cannot be set when audio_codec is {self.codec}")


@dataclass(frozen=True)
class Delivery:
    container: str
    """A key of MUXERS, or ELEMENTARY."""
    title: str
    sound_codec: str = "aac"
    """What sound is encoded to, if it cannot be copied."""
    sound_codecs: frozenset[str] | None = None
    """The codecs that are allowed, if not all that the container can hold."""
    sample_rate: int | None = None
    mono_tracks: int = 0
    """If this is not 0, each channel is a track, and silent ones make up this number."""
    payload_rate: int | None = None
    """The bits a second that the multiplex has for video and sound together."""
    options: dict[str, str] = field(default_factory=dict)


def delivery_for(container: str, target: str | None = None) -> Delivery:
    """A target has a say only in its own containers. In others it limits just the video."""
    if target == "dvd" and container in _PROGRAM_STREAMS:
        # Pack headers and navigation packs take about 3% of a disc's 10.08 Mbit/s.
        return Delivery(
            "dvd",
            "a DVD",
            sound_codec="ac3",
            sound_codecs=frozenset({"ac3"}),
            sample_rate=48_000,
            payload_rate=9_780_000,
            options={"muxrate": "10080000", "packetsize": "2048"},
        )
    if target == "atsc" and container == "ts":
        # This is 8-VSB's rate (A/53 Part 2). Headers, tables and padding take about 4% of it.
        return Delivery(
            "ts",
            "ATSC",
            sound_codec="ac3",
            sound_codecs=frozenset({"ac3"}),
            sample_rate=48_000,
            payload_rate=18_600_000,
            options={"muxrate": "19392658"},
        )
    if container == "mxf":
        tracks = 8 if target == "xdcam-hd422" else 2
        return Delivery("mxf", ".mxf", "pcm", _PCM, 48_000, mono_tracks=tracks)
    if target == "xdcam-hd422" and container == "mov":
        return Delivery("mov", "XDCAM HD422", "pcm", _PCM, 48_000)
    return Delivery(container, f".{container}", "ac3" if container in _PROGRAM_STREAMS else "aac")
