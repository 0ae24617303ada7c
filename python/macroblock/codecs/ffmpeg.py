"""Decodes through PyAV the codecs that macroblock has no decoder for."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, Generic, TypeAlias, cast

import av
import numpy as np
from av.sidedata.sidedata import SideDataContainer, Type
from av.video.codeccontext import VideoCodecContext
from av.video.stream import VideoStream
from numpy.typing import NDArray

from macroblock import _core
from macroblock.codecs.decoder import Chunk, Item, Tally
from macroblock.errors import InputError, MalformedError, SettingError, UnsupportedError
from macroblock.media.conversion import colour_of, conversions_of, from_av, is_full_range
from macroblock.media.frame import Chroma, Frame, Ratio
from macroblock.media.layout import Orientation, with_chroma
from macroblock.media.macroblock_map import MacroblockMap, MapInfo, turn_upright
from macroblock.media.scaler import planes_of
from macroblock.media.validation import FFMPEG_OPTIONS, MAX_PIXELS

AvPacket: TypeAlias = "av.Packet[Any]"
Regrade: TypeAlias = Callable[[av.VideoFrame], av.VideoFrame]

# These are keyed by FFmpeg's AVPictureType and AVFieldOrder.
_PICTURE_TYPES = {1: "I", 2: "P", 3: "B", 4: "P", 5: "I", 6: "P", 7: "B"}
_TOP_FIELD_FIRST = {2: True, 3: False, 4: True, 5: False}
_CODECS_THAT_EXPORT_VECTORS = frozenset(
    ("h264", "mpeg4", "h263", "h263p", "flv1", "msmpeg4v2", "msmpeg4v3", "wmv1", "wmv2")
)
# Both microseconds and RTP's 90 kHz are whole numbers of these ticks.
_LIVE_TICKS_PER_SECOND = 9_000_000


def packet_of(data: bytes) -> AvPacket:
    """A packet that is safe to decode.

    FFmpeg's decoders read a little past a packet's end, where they expect zeros. `av.Packet(data)`
    would borrow the bytes as they are, with whatever lies after them.
    """
    packet: AvPacket = av.Packet(len(data))
    if data:
        packet.update(data)
    return packet


def live_context(
    name: str, extradata: bytes | None = None, *, shows_all: bool = False
) -> VideoCodecContext:
    """A decoder for packets that come from no container.

    If it `shows_all`, pictures that lack their references come out too, as damaged. H.265's
    always do.
    """
    try:
        context = av.CodecContext.create(name, "r")
    except (ValueError, TypeError):
        context = None
    if not isinstance(context, VideoCodecContext):
        raise SettingError(
            f"codec is {name!r}; it must be mpeg2, h264, h265 or a video decoder of FFmpeg's"
        )
    context.extradata = extradata
    context.options = dict(FFMPEG_OPTIONS)
    if shows_all or context.name == "hevc":  # Otherwise it drops such frames.
        context.options["flags"] = "+output_corrupt"
    return context


class FfmpegDecoder(ABC, Generic[Item]):
    """FFmpeg's decoder of a container's stream, or of a `live_context`.

    A packet that cannot be decoded is counted, and raises MalformedError only if `strict`.
    `period` is the duration of a frame that has none. A live decoder should keep to one thread:
    each frame thread holds a frame back, and slice threads conceal nothing. A `draft` is decoded
    without the loop filter.
    """

    def __init__(
        self,
        source: VideoStream | VideoCodecContext,
        tally: Tally,
        *,
        threads: int | None = 1,
        strict: bool = False,
        period: float | None = None,
        draft: bool = False,
    ) -> None:
        self.tally = tally
        self._stream = source if isinstance(source, VideoStream) else None
        self._context = source.codec_context if isinstance(source, VideoStream) else source
        if self._context.is_open:
            self._context.flush_buffers()
        else:
            self._context.thread_type = "AUTO"
            self._context.thread_count = threads or 0
            if draft:
                self._context.options = {**self._context.options, "skip_loop_filter": "all"}
        self._strict = strict
        self._period = period
        self._tick = float(self._stream.time_base or 0) if self._stream else None
        # AVI stamps only the order of decoding, so a frame is shown when it leaves the decoder.
        container = self._stream.container.format.name if self._stream else None
        self._shown_at_dts = container == "avi"
        self._is_bare = container in ("h264", "hevc")
        self._orientation: Orientation | None = None
        self._has_size = False
        self._count = 0
        self._end = 0.0

    def decode(self, data: bytes, time: float | None = None) -> list[Item]:
        if not data:  # FFmpeg would take an empty packet for the end of the stream.
            return []
        return self.decode_packet(packet_of(data), time)

    def decode_many(self, chunks: Sequence[Chunk]) -> Iterator[Item]:
        """Each picture is given before the next is decoded, so that few are in memory at once."""
        return (item for chunk in chunks for item in self.decode(*chunk))

    def split(self, data: bytes | None) -> list[bytes]:
        """The pictures that this piece of a bare stream completes. None ends the stream."""
        return [] if data == b"" else [bytes(packet) for packet in self._context.parse(data)]

    def decode_packet(self, packet: "AvPacket | None", time: float | None) -> list[Item]:
        if packet is not None and time is not None:
            packet.pts = round(time / self._tick if self._tick else time * _LIVE_TICKS_PER_SECOND)
        return [self._item_of(picture) for picture in self.pictures(packet)]

    def flush(self) -> list[Item]:
        items = self.decode_packet(None, None)
        # FFmpeg forgets a size that it has refused.
        if self._stream and not (self._has_size or self._context.width):
            raise InputError(
                "it has no frame that can be decoded: "
                f"its size is missing, or over the limit of {MAX_PIXELS} pixels"
            )
        return items

    def pictures(self, packet: "AvPacket | None") -> list[av.VideoFrame]:
        """FFmpeg's own pictures. A packet of None ends the stream."""
        try:
            pictures = self._context.decode(packet)
        except av.FFmpegError as error:
            if self._strict:
                where = "the end" if packet is None else f"byte {packet.pos}"
                raise MalformedError(f"FFmpeg cannot decode {where}: {error.strerror}") from None
            self.tally.skipped_pictures += 1
            self.tally.skipped_bytes += 0 if packet is None else packet.size
            return []
        self._has_size = self._has_size or bool(self._context.width)
        return pictures

    @abstractmethod
    def _convert(
        self, picture: av.VideoFrame, time: float, duration: float, damage: str | None
    ) -> Item: ...

    def _item_of(self, picture: av.VideoFrame) -> Item:
        if self._stream and self._count == 0:
            self._orientation = orientation_of(picture)
        damage = None
        if picture.is_corrupt:
            if self._strict:
                raise MalformedError(f"frame {self._count} is damaged")
            damage = f"FFmpeg concealed part of frame {self._count}"
        self._count += 1
        time, duration = self._timing_of(picture)
        return self._convert(picture, time, duration, damage)

    def _timing_of(self, picture: av.VideoFrame) -> tuple[float, float]:
        """When the picture is shown, and for how long."""
        stamp = picture.dts if self._shown_at_dts else picture.pts
        if stamp is None:
            time = self._end
        else:
            time = stamp * self._tick if self._tick else stamp / _LIVE_TICKS_PER_SECOND
        duration = picture.duration * (self._tick or 0) or self._period
        # A packet that holds one field lasts half as long as its frame.
        if self._period and duration and (self._is_bare or picture.interlaced_frame):
            is_field = 0.4 < duration / self._period < 0.6
            duration = max(duration, self._period) if self._is_bare or is_field else duration
        if duration is None:
            rate = self._context.framerate
            duration = float(1 / rate) if rate else 0.0
        self._end = time + duration
        return time, duration


class FrameDecoder(FfmpegDecoder[Frame]):
    """Gives frames in `chroma`, or else in the sampling that is nearest to their own.

    `regrade` may replace a picture's colours while it still has its whole depth.
    """

    def __init__(
        self,
        source: VideoStream | VideoCodecContext,
        tally: Tally,
        *,
        chroma: Chroma | None = None,
        regrade: Regrade | None = None,
        **options: Any,
    ) -> None:
        super().__init__(source, tally, **options)
        self._chroma = chroma
        self._regrade = regrade
        self._pixels: tuple[str, bool] | None = None
        self._aspect = stated_aspect(self._stream) if self._stream else None
        self._top_field_first: bool | None = None
        # An H.264 stream may mix progressive pictures with interlaced ones, so only they can say.
        is_h264 = self._context.codec.canonical_name == "h264"
        self._stated_order = None if is_h264 else _TOP_FIELD_FIRST.get(self._context.field_order)

    def _convert(
        self, picture: av.VideoFrame, time: float, duration: float, damage: str | None
    ) -> Frame:
        pixels = picture.format.name, is_full_range(picture)
        if pixels != self._pixels:
            self._pixels = pixels
            for note in conversions_of(picture):
                self.tally.note_conversion(note)
        if self.tally.captions is not None and (captions := side_data(picture, Type.A53_CC)):
            self.tally.captions.append((time, bytes(captions)))
        frame = frame_of(self._regrade(picture) if self._regrade else picture, self._chroma)
        frame.time = time
        frame.duration = duration
        frame.damage = damage
        frame.sample_aspect = self._aspect or stated_aspect(self._context) or (1, 1)
        if picture.interlaced_frame:
            if self._top_field_first is None:
                self._top_field_first = _is_top_field_first(picture)
            frame.interlaced = True
            frame.top_field_first = self._top_field_first
        elif self._stated_order is not None:
            frame.interlaced = True
            frame.top_field_first = self._stated_order
        return self._orientation.apply(frame) if self._orientation else frame


class PlainDecoder(FfmpegDecoder[Frame]):
    """Gives upright frames with as little work as can be: 4:2:0 stays in its own range."""

    def _convert(
        self, picture: av.VideoFrame, time: float, duration: float, damage: str | None
    ) -> Frame:
        frame = _plain_frame(picture)
        frame.time = time
        frame.duration = duration
        frame.damage = damage
        return self._orientation.apply(frame) if self._orientation else frame


class MeasuringMapper(FfmpegDecoder[MacroblockMap]):
    """Makes maps of decoded pictures: block means are measured, and FFmpeg exports the vectors."""

    def __init__(
        self, source: VideoStream | VideoCodecContext, tally: Tally, **options: Any
    ) -> None:
        super().__init__(source, tally, **options)
        context = self._context
        self._exports_vectors = context.codec.canonical_name in _CODECS_THAT_EXPORT_VECTORS
        if self._exports_vectors and not context.is_open:
            context.options = {**context.options, "flags2": "+export_mvs"}
            # On several threads, FFmpeg may export a picture's vectors before all are decoded.
            context.thread_count = 1
        self._since_anchor = 0

    def _convert(
        self, picture: av.VideoFrame, time: float, duration: float, damage: str | None
    ) -> MacroblockMap:
        frame = _plain_frame(picture)
        y, u, v = with_chroma(frame, "420").planes
        # The export does not say which picture a vector points into, so the last anchor is taken.
        distances = (self._since_anchor + 1, 1)
        picture_type = self._follow(picture)
        info = MapInfo(picture.width, picture.height, picture_type, time, duration, distances)
        info.damage = damage
        info.measured = True
        info.frame = frame
        info.luma = None if self._exports_vectors else y
        block_map = MacroblockMap(_core.measure_blocks(y, u, v, self._vectors_of(picture)), info)
        if self._orientation:
            turn_upright(block_map, frame, self._orientation)
        return block_map

    def _follow(self, picture: av.VideoFrame) -> str:
        """Notes that the picture has passed, and gives its type."""
        picture_type = _PICTURE_TYPES.get(picture.pict_type, "I") if self._exports_vectors else "I"
        self._since_anchor = self._since_anchor + 1 if picture_type == "B" else 0
        return picture_type

    def _vectors_of(self, picture: av.VideoFrame) -> NDArray[np.uint8] | None:
        if not self._exports_vectors:
            return None
        vectors = side_data(picture, Type.MOTION_VECTORS)
        return None if vectors is None else np.frombuffer(vectors, np.uint8)


def _plain_frame(picture: av.VideoFrame) -> Frame:
    if picture.format.name in ("yuv420p", "yuvj420p") and is_full_range(picture):
        return Frame(*planes_of(picture), colour=colour_of(picture), full_range=True)
    return frame_of(picture)


def side_data(picture: av.VideoFrame, kind: Type) -> bytes | None:
    # `picture.side_data` would tie the picture into a reference cycle, which frees it late.
    return cast(bytes | None, SideDataContainer(picture).get(kind))  # type: ignore[call-arg]


def frame_of(picture: av.VideoFrame, chroma: Chroma | None = None) -> Frame:
    try:
        frame = from_av(picture, chroma)
    except av.FFmpegError:
        raise UnsupportedError(f"pixel format {picture.format.name} cannot be read") from None
    frame.picture_type = _PICTURE_TYPES.get(picture.pict_type)
    return frame


def stated_aspect(video: VideoStream | VideoCodecContext) -> Ratio | None:
    aspect = video.sample_aspect_ratio
    return aspect.as_integer_ratio() if aspect and aspect > 0 else None


def orientation_of(picture: av.VideoFrame) -> Orientation | None:
    matrix = side_data(picture, Type.DISPLAYMATRIX)
    return None if matrix is None else Orientation.from_display_matrix(bytes(matrix))


def stated_orientation(video: VideoStream, first_picture: bytes) -> Orientation | None:
    """PyAV shows a container's display matrix only on a picture, so one is decoded for it."""
    context = video.codec_context
    try:
        if context.is_open:
            context.flush_buffers()
        else:
            context.thread_count = 1
        pictures = [*video.decode(packet_of(first_picture)), *video.decode(None)]
    except av.FFmpegError:
        return None
    return orientation_of(pictures[0]) if pictures else None


def orientation_in_h264(start: bytes) -> Orientation | None:
    """Returns the turn that an SEI message gives the first picture in the start of a stream."""
    context = live_context("h264")
    context.thread_count = 1
    for packet in [*context.parse(start), *context.parse(None), None]:
        with suppress(av.FFmpegError):
            for picture in context.decode(packet):
                return orientation_of(picture)
    return None


def _is_top_field_first(picture: av.VideoFrame) -> bool:
    """PyAV does not show this flag, but a filter can test it."""
    graph = av.filter.Graph()
    graph.link_nodes(
        graph.add_buffer(
            width=picture.width,
            height=picture.height,
            format=picture.format,
            time_base=picture.time_base or 1,  # type: ignore[arg-type]
        ),
        graph.add("select", "eq(interlace_type,TOPFIRST)"),
        graph.add("buffersink"),
    ).configure()
    graph.push(picture)
    try:
        graph.pull()
    except av.BlockingIOError:
        return False
    return True
