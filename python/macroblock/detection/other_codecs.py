"""Fills maps from what FFmpeg decodes: block means from the frame, vectors from its export."""

from collections.abc import Iterator
from typing import cast

import av
import numpy as np
from av.sidedata.sidedata import SideDataContainer, Type
from av.video.codeccontext import VideoCodecContext
from numpy.typing import NDArray

from macroblock import _core
from macroblock.codecs.decoder import Tally
from macroblock.codecs.ffmpeg import PICTURE_TYPES
from macroblock.containers.demuxer import AvPacket, Demuxer
from macroblock.detection.maps import BlockMap
from macroblock.errors import MalformedError, SettingError, UnsupportedError
from macroblock.media.conversion import from_av, planes_of
from macroblock.media.frame import Frame, Plane
from macroblock.media.orientation import Orientation
from macroblock.media.validation import FFMPEG_OPTIONS
from macroblock.video.other_codecs import pictures

# The codecs whose vectors FFmpeg exports.
_EXPORTING = frozenset(
    ("h264", "mpeg4", "h263", "h263p", "flv1", "msmpeg4v2", "msmpeg4v3", "wmv1", "wmv2")
)
_TICKS = 1_000_000


class PictureMapper:
    """To be made before its decoder decodes anything, and given its pictures in order."""

    def __init__(self, decoder: VideoCodecContext) -> None:
        self.exports = decoder.codec.canonical_name in _EXPORTING
        if self.exports:
            decoder.options = {**decoder.options, "flags2": "+export_mvs"}
        self.turn: Orientation | None = None
        self._since_anchor = 0

    def map_of(self, picture: av.VideoFrame, time: float, duration: float) -> BlockMap:
        if picture.format.name in ("yuv420p", "yuvj420p"):  # the range does not matter here
            y, u, v = planes_of(picture)
        else:
            try:
                y, u, v = from_av(picture, "420").planes
            except av.FFmpegError:
                name = picture.format.name
                raise UnsupportedError(f"pixel format {name} cannot be read") from None
        found = BlockMap(
            _core.measure_blocks(y, u, v, self._exported(picture)),
            (picture.width, picture.height),
            PICTURE_TYPES.get(picture.pict_type, "I") if self.exports else "I",
            time,
            duration,
            # The export does not say which picture a vector points into: take the last anchor.
            (self._since_anchor + 1, 1),
            damaged=picture.is_corrupt,
        )
        self.count(found.picture_type)
        if self.turn:
            y = _turn_upright(found, Frame(y, u, v), self.turn)
        found.luma = None if self.exports else y
        return found

    def count(self, picture_type: str) -> None:
        """`map_of` does this itself."""
        self._since_anchor = self._since_anchor + 1 if picture_type == "B" else 0

    def _exported(self, picture: av.VideoFrame) -> NDArray[np.uint8] | None:
        if not self.exports:
            return None
        # `picture.side_data` would tie the picture into a cycle, which frees it late.
        vectors = SideDataContainer(picture).get(Type.MOTION_VECTORS)  # type: ignore[call-arg]
        return None if vectors is None else np.frombuffer(cast(bytes, vectors), np.uint8)


def file_maps(
    demuxer: Demuxer, tally: Tally, threads: int | None, strict: bool
) -> Iterator[BlockMap]:
    """With the times that `read` gives the frames."""
    mapper = PictureMapper(demuxer.video.codec_context)
    period, unit = float(1 / (demuxer.frame_rate or 25)), float(demuxer.video.time_base or 0)
    end = 0.0
    # On several threads, FFmpeg may export a picture's vectors before it has decoded them all.
    for index, picture in enumerate(
        pictures(demuxer, tally, 1 if mapper.exports else threads, strict)
    ):
        if index == 0:
            mapper.turn = Orientation.of(picture)
        if strict and picture.is_corrupt:
            raise MalformedError(f"frame {index} is damaged")
        stamp = picture.dts if demuxer.format == "avi" else picture.pts
        found = mapper.map_of(
            picture, end if stamp is None else stamp * unit, picture.duration * unit or period
        )
        end = found.time + found.duration
        yield found


class PacketDecoder:
    """Decodes a live stream. A packet that cannot be decoded is counted, and is no error."""

    def __init__(self, codec: str, extradata: bytes | None, period: float, draft: bool) -> None:
        try:
            decoder = av.CodecContext.create("hevc" if codec == "h265" else codec, "r")
        except (ValueError, TypeError):
            decoder = None
        if not isinstance(decoder, VideoCodecContext):
            raise SettingError(
                f"codec is {codec!r}; it must be mpeg2, h264, h265 or a video decoder of FFmpeg's"
            )
        decoder.thread_count = 1  # each further thread would hold back a frame
        decoder.extradata, decoder.options = extradata, dict(FFMPEG_OPTIONS)
        if draft:
            decoder.options["skip_loop_filter"] = "all"
        self._decoder, self._mapper = decoder, PictureMapper(decoder)
        self._period, self._end = period, 0.0
        self.picture: av.VideoFrame | None = None
        self.skipped = 0

    def push(self, data: bytes, time: float | None, *, mapped: bool = True) -> list[BlockMap]:
        if not data:  # FFmpeg would take it for the end
            return []
        packet = av.Packet(data)
        packet.pts = None if time is None else round(time * _TICKS)
        return self._decode(packet, mapped)

    def flush(self) -> list[BlockMap]:
        return self._decode(None)

    def frame(self) -> Frame | None:
        return None if self.picture is None else from_av(self.picture, None)

    def _decode(self, packet: "AvPacket | None", mapped: bool = True) -> list[BlockMap]:
        try:
            decoded = self._decoder.decode(packet)
        except av.FFmpegError:
            self.skipped += packet is not None
            return []
        maps = []
        for self.picture in decoded:
            time = self._end if self.picture.pts is None else self.picture.pts / _TICKS
            self._end = time + self._period
            if mapped:
                maps.append(self._mapper.map_of(self.picture, time, self._period))
            else:
                self._mapper.count(PICTURE_TYPES.get(self.picture.pict_type, "I"))
        return maps


def _turn_upright(found: BlockMap, frame: Frame, turn: Orientation) -> Plane:
    """Measures the upright frame and turns the vectors to suit. Gives its luma."""
    frame, stored = turn.apply(frame), found.records
    stored = (stored.T if turn.transpose else stored)[:: turn.row_step, :: turn.column_step]
    found.data, found.size = _core.measure_blocks(*frame.planes, None), (frame.width, frame.height)
    vectors = stored["vectors"][..., :: -1 if turn.transpose else 1]
    found.records["vectors"] = vectors * (turn.column_step, turn.row_step)
    for name in ("kind", "directions"):
        found.records[name] = stored[name]
    return frame.y
