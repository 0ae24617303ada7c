"""Decodes a stream of any codec into what a method of detection takes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from macroblock import _core
from macroblock.codecs.decoder import Chunk, NativeDecoder, Tally, wrap_frame, wrap_map_with_frame
from macroblock.codecs.fallback import FallbackDecoder
from macroblock.codecs.table import Codec, open_mapper
from macroblock.detection.background import Foreground
from macroblock.media.frame import Frame, with_limited_range
from macroblock.media.macroblock_map import MacroblockMap

if TYPE_CHECKING:
    from macroblock.codecs.ffmpeg import FfmpegDecoder

Decoded: TypeAlias = Foreground | Frame | MacroblockMap
"""The pipeline's own decoders give foregrounds. The others give what has yet to be analysed."""


@dataclass
class _FfmpegOptions:
    """A fallback holds these rather than its `Feed`, so that no cycle keeps the frames alive."""

    codec: Codec
    tally: Tally
    gives_maps: bool
    strict: bool
    period: float | None
    is_draft: bool = False

    def open(self, shows_all: bool, extradata: bytes | None = None) -> "FfmpegDecoder[Any]":
        from macroblock.codecs import ffmpeg

        context = ffmpeg.live_context(self.codec.ffmpeg_name, extradata, shows_all=shows_all)
        decoder = ffmpeg.MeasuringMapper if self.gives_maps else ffmpeg.PlainDecoder
        return decoder(
            context, self.tally, strict=self.strict, period=self.period, draft=self.is_draft
        )


class Feed:
    """The decoder of one stream of packets.

    The default method has a `pipeline`, which decodes what it can, and takes FFmpeg's frames of the
    rest. The published method has none, and gets maps. `period` is the duration of a frame that has
    none. The other options are those of `open_decoder`.
    """

    def __init__(
        self,
        codec: Codec,
        pipeline: _core.Pipeline | None,
        tally: Tally | None = None,
        *,
        threads: int = 1,
        strict: bool = False,
        extradata: bytes | None = None,
        period: float | None = None,
        has_packets: bool | None = None,
        fixed_period: float | None = None,
    ) -> None:
        """A `fixed_period` is every frame's duration, whatever the stream says."""
        self.tally = tally or Tally(codec.ffmpeg_name)
        self._codec = codec
        self._pipeline = pipeline
        self._threads = threads
        self._strict = strict
        self._extradata = extradata
        self._has_packets = has_packets
        self._fixed_period = fixed_period
        self._ffmpeg = _FfmpegOptions(codec, self.tally, pipeline is None, strict, period)
        self._frame: Frame | None = None
        self._decoder = self._open()

    def decode(self, data: bytes, time: float | None = None) -> Iterator[Decoded]:
        return self.decode_many([(data, time)])

    def decode_many(self, chunks: Sequence[Chunk]) -> Iterator[Decoded]:
        return self._noting_frames(self._decoder.decode_many(chunks))

    def flush(self) -> Iterator[Decoded]:
        return self._noting_frames(self._decoder.flush())

    def skip(self, data: bytes, time: float | None) -> None:
        """Decodes a packet for the sake of later pictures, and analyses nothing."""
        if self._pipeline:
            self._pipeline.set_blind(True)
        try:
            for _ in self.decode(data, time):
                pass
        finally:
            if self._pipeline:
                self._pipeline.set_blind(False)

    def set_draft(self, is_draft: bool) -> list[Decoded]:
        """Turns the loop filter off or on. Returns what FFmpeg held, as it must be opened anew."""
        if is_draft == self._ffmpeg.is_draft:
            return []
        self._ffmpeg.is_draft = is_draft
        if self._codec.is_read_natively:
            self._decoder.set_draft(is_draft)
            return []
        held = list(self.flush())
        self._decoder = self._open()
        return held

    def restart(self) -> None:
        """Replaces a decoder that has failed, since it would stay so."""
        self.tally.skipped_pictures += 1
        self._decoder = self._open()

    def last_frame(self) -> Frame | None:
        frame = self._frame
        if frame is None and self._pipeline and (pulled := self._pipeline.last_frame()):
            frame = wrap_frame(*pulled)
        return frame and with_limited_range(frame)

    def _open(self) -> Any:
        codec = self._codec
        if not codec.is_read_natively:
            return self._ffmpeg.open(False, self._extradata)
        unpack = codec.unpacker(self._extradata)
        options: dict[str, Any] = {"threads": self._threads, "strict": self._strict}
        native: NativeDecoder[Any]
        if self._pipeline:
            self._pipeline.open(codec.name, period=self._fixed_period, **options)
            own_unpack = bytes if codec.falls_back else unpack
            native = NativeDecoder(self._pipeline, Foreground, own_unpack, self.tally)
        elif codec.maps_stand_alone:
            return open_mapper(codec, self.tally, extradata=self._extradata, **options)
        else:
            assert codec.mapping_decoder
            core = codec.mapping_decoder(**options)
            native = NativeDecoder(core, wrap_map_with_frame, bytes, self.tally)
        if not codec.falls_back:
            return native
        native.set_draft(self._ffmpeg.is_draft)
        return FallbackDecoder(native, self._ffmpeg.open, unpack, self._has_packets)

    def _noting_frames(self, items: Iterable[Decoded]) -> Iterator[Decoded]:
        for item in items:
            if not isinstance(item, Foreground):
                self._frame = item if isinstance(item, Frame) else item.frame
            yield item
