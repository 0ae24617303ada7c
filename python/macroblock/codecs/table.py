"""What macroblock can do with each codec. Code above this table does not ask which codec it has."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from macroblock import _core
from macroblock.codecs import h264_encoder, mpeg2_encoder, mpeg2_syntax, nal
from macroblock.codecs.decoder import (
    Decoder,
    NativeDecoder,
    Tally,
    wrap_frame,
    wrap_map,
    wrap_map_with_frame,
)
from macroblock.codecs.encoder import Encoder
from macroblock.codecs.fallback import FallbackDecoder, NarrowingDecoder
from macroblock.errors import SettingError, UnsupportedError
from macroblock.media.frame import Frame
from macroblock.media.layout import Footage
from macroblock.media.macroblock_map import MacroblockMap
from macroblock.media.validation import check_choice

if TYPE_CHECKING:
    from macroblock.codecs.ffmpeg import FrameDecoder

Checker: TypeAlias = _core.Checker | _core.H264Checker

ELEMENTARY = "es"
"""The name that stands for no container at all."""


class Headers(Protocol):
    """Remembers a stream's headers, so that a decoder can join at any key picture."""

    @property
    def parameter_sets(self) -> tuple[bytes, ...]:
        """The headers that go into a session description."""

    @property
    def stream_bytes(self) -> bytes:
        """The headers as they stand in an elementary stream."""

    def completed(self, data: bytes) -> bytes:
        """A frame, with the headers put before it if it is a key picture that lacks them."""


@dataclass(frozen=True)
class Encoding:
    encoder_class: Callable[..., Encoder]
    encoder_for: Callable[..., Encoder]
    """Takes a Footage, and settings by keyword."""


@dataclass(frozen=True)
class Codec:
    """One row of the table. A codec that only FFmpeg knows has a row with nothing but its names."""

    name: str
    ffmpeg_name: str
    aliases: tuple[str, ...] = ()
    titles: tuple[str, ...] = ()
    """What messages call the formats that it covers."""
    decoder: Callable[..., _core.Decoder] | None = None
    mapper: Callable[..., _core.MapDecoder] | None = None
    mapping_decoder: Callable[..., _core.MappingDecoder] | None = None
    maps_stand_alone: bool = False
    """Whether its maps say what their pictures show, and all their blocks share two references."""
    falls_back: bool = False
    """Whether reading hands FFmpeg the streams that our decoder refuses."""
    checker: Callable[..., Checker] | None = None
    encoding: Encoding | None = None
    nal_syntax: nal.Syntax | None = None
    states_frame_rate: bool = False
    """Whether its headers always give a frame rate, which then overrules the container's."""
    is_low_delay: Callable[[bytes], bool | None] = lambda _: None
    """Whether a picture's headers rule out reordering. It gives None if they do not say."""
    bare_format: str = ""
    """FFmpeg's demuxer of its elementary stream."""
    bare_suffixes: tuple[str, ...] = ()
    containers: tuple[str, ...] = ()
    end_code: bytes = b""
    """What its elementary stream must end with."""

    @property
    def is_read_natively(self) -> bool:
        """Whether `read` uses our decoder. FFmpeg's H.264 outruns our portable kernels."""
        return bool(self.decoder) and not (self.falls_back and _core.simd_tier() == "scalar")

    def headers(self, parameter_sets: tuple[bytes, ...] = ()) -> Headers:
        if self.nal_syntax:
            return nal.ParameterSets(self.nal_syntax, parameter_sets)
        return mpeg2_syntax.SequenceHeaders()

    def unpacker(self, extradata: bytes | None) -> Callable[[bytes], bytes]:
        """A function that turns a container's packets, in turn, into an elementary stream."""
        if not extradata:
            return bytes
        if self.nal_syntax:
            return nal.Unpacker(self.nal_syntax, extradata)
        return mpeg2_syntax.Unpacker(extradata)

    def container_for(self, suffix: str) -> str:
        """ELEMENTARY or one of `containers`, for a file's suffix or a container's name."""
        name = suffix.lower().removeprefix(".")
        if name in ("", ELEMENTARY, *self.bare_suffixes):
            return ELEMENTARY
        if name not in self.containers:
            known = ", ".join(f".{other}" for other in (*self.bare_suffixes, *self.containers))
            raise SettingError(f"{self.name} cannot be written to .{name}; use one of {known}")
        return name

    @property
    def encoder_class(self) -> Callable[..., Encoder]:
        return self._encoding().encoder_class

    def encoder_for(self, footage: Footage, **settings: Any) -> Encoder:
        """An encoder that keeps all that it can of the footage, unless a setting says otherwise."""
        self.check_settings(settings)
        return self._encoding().encoder_for(footage, **settings)

    def check_settings(self, settings: dict[str, Any]) -> None:
        known = inspect.signature(self.encoder_class).parameters.keys() - {"width", "height"}
        if unknown := sorted(settings.keys() - known):
            raise SettingError(f"the {self.name} encoder has no setting {unknown[0]}")

    def require(self, ability: str) -> None:
        """Raises UnsupportedError unless the row has this "decoder", "mapper" or "checker"."""
        if getattr(self, ability) is None:
            able = [codec for codec in CODECS.values() if getattr(codec, ability)]
            *others, last = (title for codec in able for title in codec.titles)
            found = "uncompressed Y4M" if self is Y4M else self.ffmpeg_name
            raise UnsupportedError(
                f"its video is {found}, and this needs {', '.join(others)} or {last}"
            )

    def _encoding(self) -> Encoding:
        if self.encoding is None:
            choices = " or ".join(ENCODABLE)
            raise SettingError(f"{self.name} is only passed through; encode as {choices}")
        return self.encoding


_ROWS = (
    Codec(
        "mpeg2",
        "mpeg2video",
        aliases=("mpeg1", "mpeg1video"),
        titles=("MPEG-1", "MPEG-2"),
        decoder=partial(_core.Decoder, codec="mpeg2"),
        mapper=partial(_core.MapDecoder, codec="mpeg2"),
        mapping_decoder=partial(_core.MappingDecoder, codec="mpeg2"),
        maps_stand_alone=True,
        checker=_core.Checker,
        encoding=Encoding(mpeg2_encoder.Mpeg2Encoder, mpeg2_encoder.encoder_for),
        states_frame_rate=True,
        is_low_delay=mpeg2_syntax.is_low_delay,
        bare_format="mpegvideo",
        bare_suffixes=("m2v", "mpv"),
        containers=("ts", "mpg", "mpeg", "vob", "mkv", "mov", "mp4", "mxf"),
        end_code=mpeg2_syntax.END_CODE,
    ),
    Codec(
        "h264",
        "h264",
        titles=("H.264",),
        decoder=partial(_core.Decoder, codec="h264"),
        mapper=partial(_core.MapDecoder, codec="h264"),
        mapping_decoder=partial(_core.MappingDecoder, codec="h264"),
        falls_back=True,
        encoding=Encoding(h264_encoder.H264Encoder, h264_encoder.encoder_for),
        checker=_core.H264Checker,
        nal_syntax=nal.H264(),
        bare_format="h264",
        bare_suffixes=("h264", "264"),
        containers=("ts", "mkv", "mov", "mp4"),
    ),
    Codec(
        "h265",
        "hevc",
        titles=("H.265",),
        nal_syntax=nal.H265(),
        bare_format="hevc",
        bare_suffixes=("h265", "hevc"),
        containers=("ts", "mkv", "mov", "mp4"),
    ),
)
CODECS = {codec.name: codec for codec in _ROWS}
"""The codecs whose pictures can be recorded and sent as they are."""
ENCODABLE = {codec.name: codec for codec in _ROWS if codec.encoding}
Y4M = Codec("y4m", "rawvideo")


def codec_named(name: str) -> Codec:
    """The row for our name of a codec or FFmpeg's."""
    for codec in _ROWS:
        if name in (codec.name, codec.ffmpeg_name, *codec.aliases):
            return codec
    return Codec(name, name)


def find_codec(name: str | None, suffix: str) -> Codec:
    """The codec to encode in: the one named, or else the first that such a file can hold."""
    if name is not None:
        check_choice("codec", name, ENCODABLE)
        return CODECS[name]
    for codec in ENCODABLE.values():
        if suffix.removeprefix(".") in (*codec.bare_suffixes, *codec.containers):
            return codec
    return CODECS["mpeg2"]


def open_decoder(
    codec: Codec,
    tally: Tally | None = None,
    *,
    threads: int | None = None,
    strict: bool = False,
    extradata: bytes | None = None,
    has_packets: bool | None = False,
) -> Decoder[Frame]:
    """A decoder of any codec to limited-range frames: ours where it serves, and else FFmpeg's.

    `extradata` is any header that a container or a session description holds apart.
    `has_packets` says whether each piece is a whole picture, or with None that this is not known.
    """
    tally = tally or Tally(codec.ffmpeg_name)
    if codec.decoder and not codec.falls_back:
        core = codec.decoder(threads=threads, strict=strict)
        return NativeDecoder(core, wrap_frame, codec.unpacker(extradata), tally)

    def open_ffmpeg(shows_all: bool, extradata: bytes | None = None) -> "FrameDecoder":
        from macroblock.codecs import ffmpeg

        context = ffmpeg.live_context(codec.ffmpeg_name, extradata, shows_all=shows_all)
        return ffmpeg.FrameDecoder(context, tally, threads=threads, strict=strict)

    if not (codec.decoder and codec.is_read_natively):
        return open_ffmpeg(False, extradata)
    core = codec.decoder(threads=threads, strict=strict)
    native = NativeDecoder(core, wrap_frame, bytes, tally)
    return NarrowingDecoder(
        FallbackDecoder(native, open_ffmpeg, codec.unpacker(extradata), has_packets)
    )


def open_exact_decoder(
    codec: Codec, tally: Tally, *, threads: int | None = None, strict: bool = False
) -> Decoder[Frame]:
    """Our decoder, whose frames are as they were coded. Raises UnsupportedError without one."""
    codec.require("decoder")
    assert codec.decoder
    return NativeDecoder(codec.decoder(threads=threads, strict=strict), wrap_frame, bytes, tally)


def open_mapper(
    codec: Codec,
    tally: Tally | None = None,
    *,
    threads: int | None = None,
    strict: bool = False,
    extradata: bytes | None = None,
    pixels: bool = False,
) -> Decoder[MacroblockMap]:
    """As `open_exact_decoder`, for the stream's own maps. With `pixels`, each has its frame."""
    codec.require("mapper")
    open_core = codec.mapping_decoder if pixels else codec.mapper
    assert open_core
    core = open_core(threads=threads, strict=strict)
    core.postpone_residuals()
    tally = tally or Tally(codec.ffmpeg_name)
    wrap = wrap_map_with_frame if pixels else wrap_map
    return NativeDecoder(core, wrap, codec.unpacker(extradata), tally)


def open_checker(codec: Codec, **options: Any) -> Checker:
    """The checker of the codec's rules. Raises UnsupportedError if it has none."""
    codec.require("checker")
    assert codec.checker
    return codec.checker(**options)
