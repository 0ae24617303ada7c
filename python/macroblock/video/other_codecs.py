"""Decodes through PyAV the codecs that macroblock has no decoder for."""

from collections.abc import Iterator
from itertools import chain

import av
from av.video.stream import VideoStream

from macroblock.codecs.decoder import Tally
from macroblock.codecs.ffmpeg import frame_of, is_top_field_first
from macroblock.containers.demuxer import Demuxer
from macroblock.errors import InputError, MalformedError
from macroblock.media.frame import Chroma, Frame, Ratio
from macroblock.media.orientation import Orientation
from macroblock.media.validation import MAX_PIXELS

# By FFmpeg's AVFieldOrder; the others are unknown and progressive.
_TOP_FIELD_FIRST = {2: True, 3: False, 4: True, 5: False}


def decoded_frames(
    demuxer: Demuxer, tally: Tally, chroma: Chroma | None, threads: int | None, strict: bool
) -> Iterator[Frame]:
    video = demuxer.video
    period = float(1 / (demuxer.frame_rate or 25))
    unit, aspect = float(video.time_base or 0), stated_aspect(video) or (1, 1)
    stated_order = _TOP_FIELD_FIRST.get(video.codec_context.field_order)
    turn, top_field_first, end = None, None, 0.0
    for index, picture in enumerate(pictures(demuxer, tally, threads, strict)):
        frame = frame_of(picture, chroma)
        # AVI stamps only the order of decoding, so a frame is shown when it leaves the decoder.
        stamp = picture.dts if demuxer.format == "avi" else picture.pts
        frame.time = end if stamp is None else stamp * unit
        frame.duration = picture.duration * unit or period
        frame.sample_aspect = aspect
        end = frame.time + frame.duration
        if picture.is_corrupt:
            frame.damage = f"FFmpeg concealed part of frame {index}"
            if strict:
                raise MalformedError(f"frame {index} is damaged")
        if picture.interlaced_frame:
            if top_field_first is None:
                top_field_first = is_top_field_first(picture)
            frame.interlaced, frame.top_field_first = True, top_field_first
        elif stated_order is not None and demuxer.codec != "h264":
            frame.interlaced, frame.top_field_first = True, stated_order
        if index == 0:
            turn = Orientation.of(picture)
        yield turn.apply(frame) if turn else frame


def pictures(
    demuxer: Demuxer, tally: Tally, threads: int | None, strict: bool
) -> Iterator[av.VideoFrame]:
    """FFmpeg's decode, with time stamps from the start of the stream."""
    decoder = demuxer.video.codec_context
    decoder.thread_type, decoder.thread_count = "AUTO", threads or 0
    unit, has_decoded = float(demuxer.video.time_base or 1), False
    for packet, time in chain(demuxer.packets(), [(None, None)]):
        if packet is not None and time is not None:
            packet.pts = round(time / unit)
        try:
            yield from decoder.decode(packet)
        except av.FFmpegError as error:
            if strict:
                where = "the end" if packet is None else f"byte {packet.pos}"
                raise MalformedError(f"FFmpeg cannot decode {where}: {error.strerror}") from None
            tally.skipped_pictures += 1
            tally.skipped_bytes += 0 if packet is None else packet.size
        else:
            has_decoded = has_decoded or bool(decoder.width)
    if not (has_decoded or decoder.width):  # FFmpeg forgets a size that it has refused
        raise InputError(
            "it has no frame that can be decoded: "
            f"its size is missing, or over the limit of {MAX_PIXELS} pixels"
        )


def stated_aspect(video: VideoStream) -> Ratio | None:
    aspect = video.sample_aspect_ratio
    return aspect.as_integer_ratio() if aspect and aspect > 0 else None


def stated_orientation(video: VideoStream, data: bytes) -> Orientation | None:
    """PyAV tells a container's display matrix only on a picture, so one is decoded for it."""
    try:
        shown = [*video.decode(av.Packet(data)), *video.decode(None)]
    except av.FFmpegError:
        return None
    return Orientation.of(shown[0]) if shown else None
