"""Reads any video and writes it in one of macroblock's codecs."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from macroblock._core import Packet
from macroblock.codecs.encoder import Encoder
from macroblock.codecs.h264_encoder import H264Encoder, H264Statistics
from macroblock.codecs.table import ENCODABLE, find_codec
from macroblock.containers import frame_writer
from macroblock.containers.output import Destination, suffix_of, whole_file
from macroblock.containers.packet_writer import PacketWriter
from macroblock.containers.source import Source
from macroblock.containers.video_track import VideoTrack
from macroblock.errors import SettingError
from macroblock.media.frame import Colour, Frame
from macroblock.media.layout import Footage
from macroblock.media.macroblock_map import MacroblockMap
from macroblock.media.timing import Rate, parse_rate, parse_ratio
from macroblock.media.validation import check_colour, check_whole_numbers
from macroblock.video.conforming import Conformer, survey
from macroblock.video.reader import Reader
from macroblock.video.reading import macroblocks, read_track

_CODED_SUFFIXES = (
    f".{name}" for codec in ENCODABLE.values() for name in (*codec.bare_suffixes, *codec.containers)
)
FRAME_SUFFIXES = (".y4m", *dict.fromkeys(_CODED_SUFFIXES), *frame_writer.IMAGE_SUFFIXES)
"""The files that `write_frames` can write."""


@dataclass(frozen=True)
class Transcoded:
    """What `transcode` wrote."""

    codec: str
    width: int
    height: int
    fps: Fraction
    frames: int
    video_bytes: int
    tick: Fraction
    """Seconds in the unit of the packets' times."""
    audio: list[str]
    """The codec of each sound track that was carried over."""
    notes: list[str]
    """All that was changed or left out, in words."""
    statistics: H264Statistics | None = None
    """The H.264 encoder's counts of macroblocks."""

    @property
    def duration(self) -> float:
        return float(self.frames / self.fps)

    @property
    def bitrate(self) -> float:
        return 8 * self.video_bytes / self.duration


def transcode(
    source: Source,
    destination: Destination,
    *,
    codec: str | None = None,
    container: str | None = None,
    overwrite: bool = False,
    stream: int = 0,
    strict: bool = False,
    audio: bool = True,
    size: tuple[int, int] | None = None,
    fps: Rate | None = None,
    aspect: Rate | None = None,
    colour: Colour | None = None,
    threads: int | None = None,
    on_packet: Callable[[Packet, float | None], None] | None = None,
    **settings: Any,
) -> Transcoded:
    """Encodes a video into a file whose suffix picks the container, unless `container` does.

    `settings` go to the encoder. The size, rate, field order, aspect ratio and colour come from
    the source. `size` and `fps` convert it; `aspect` (of the whole picture, such as "16:9") and
    `colour` correct what it says of itself. `on_packet` is given each packet, and the share of
    the source read so far.
    """
    suffix = f".{container}" if container else suffix_of(destination)
    chosen = find_codec(codec, suffix)
    container = chosen.container_for(suffix)
    chosen.check_settings(settings)
    display_aspect = None if aspect is None else parse_ratio(aspect, "aspect")
    with ExitStack() as stack:
        track = VideoTrack(source, stream, threads, strict)
        reader = stack.enter_context(read_track(track))
        file = stack.enter_context(whole_file(destination, overwrite=overwrite))
        output = stack.enter_context(
            PacketWriter(file, chosen, container, track.demuxer if audio else None)
        )
        footage, frames = survey(reader, _relabelled(reader, display_aspect, colour))
        footage = _converted(footage, size, fps, display_aspect)
        encoder = chosen.encoder_for(footage, threads=threads, **settings)
        _check_granted(encoder, size, fps)
        output.start(encoder, origin=footage.start)
        conformer = Conformer(encoder.layout, encoder.fps)
        frames = conformer.conform(frames)
        if isinstance(encoder, H264Encoder) and track.codec.mapper:
            packets = _seeded(encoder, _with_maps(frames, source, stream, threads))
        else:
            packets = encoded(encoder, frames)
        for packet in packets:
            output.write(packet)
            if on_packet:
                on_packet(packet, reader.progress)
    return Transcoded(
        codec=chosen.name,
        width=encoder.layout.width,
        height=encoder.layout.height,
        fps=encoder.fps,
        frames=output.frames,
        video_bytes=output.video_bytes,
        tick=encoder.tick,
        audio=output.audio,
        notes=reader.notes + conformer.notes + output.notes,
        statistics=encoder.statistics if isinstance(encoder, H264Encoder) else None,
    )


def write_frames(
    reader: Reader[Frame],
    frames: Iterable[Frame],
    path: Path,
    *,
    overwrite: bool = False,
    threads: int | None = None,
    codec: str | None = None,
) -> list[str]:
    """Writes frames that were made from the reader's, as images or video by the path's suffix.

    Gives notes on what was changed to fit the file.
    """
    suffix = suffix_of(path)
    footage, frames = survey(reader, frames)
    if suffix in frame_writer.IMAGE_SUFFIXES:
        conformer = Conformer(None, None)
        frame_writer.write_images(conformer.conform(frames), path, overwrite=overwrite)
    elif suffix == ".y4m":
        conformer = Conformer(footage.layout, footage.rate)
        frame_writer.write_y4m(conformer.conform(frames), footage, path, overwrite=overwrite)
    else:
        chosen = find_codec(codec, suffix)
        encoder = chosen.encoder_for(footage, threads=threads)
        conformer = Conformer(encoder.layout, encoder.fps)
        with (
            whole_file(path, overwrite=overwrite) as file,
            PacketWriter(file, chosen, chosen.container_for(suffix)) as output,
        ):
            output.start(encoder, origin=footage.start)
            for packet in encoded(encoder, conformer.conform(frames)):
                output.write(packet)
    return conformer.notes


def encoded(encoder: Encoder, frames: Iterable[Frame]) -> Iterator[Packet]:
    """All the packets of these frames."""
    for frame in frames:
        yield from encoder.encode(frame)
    yield from encoder.flush()


def _with_maps(
    frames: Iterable[Frame], source: Source, stream: int, threads: int | None
) -> Iterator[tuple[Frame, MacroblockMap | None]]:
    """Each frame with the source's own map, unless it was scaled or turned.

    The source is read a second time for the maps, so a pipe or an open file gives none.
    """
    named = isinstance(source, str | os.PathLike) and Path(source).is_file()
    if not named and not isinstance(source, bytes | bytearray | memoryview):
        yield from ((frame, None) for frame in frames)
        return
    with macroblocks(source, threads, stream=stream) as maps:
        block_map = next(maps, None)
        for frame in frames:
            while block_map is not None and block_map.time < frame.time:
                block_map = next(maps, None)
            fits = block_map and (block_map.height, block_map.width) == frame.y.shape
            yield frame, block_map if fits else None


def _seeded(
    encoder: H264Encoder, pairs: Iterable[tuple[Frame, MacroblockMap | None]]
) -> Iterator[Packet]:
    for frame, seeds in pairs:
        yield from encoder.encode(frame, seeds=seeds)


def _relabelled(
    frames: Iterable[Frame], display_aspect: Fraction | None, colour: Colour | None
) -> Iterator[Frame]:
    for frame in frames:
        if display_aspect:
            frame.sample_aspect = (display_aspect * frame.height / frame.width).as_integer_ratio()
        if colour:
            frame.colour = check_colour(colour)
        yield frame


def _converted(
    footage: Footage, size: tuple[int, int] | None, fps: Rate | None, aspect: Fraction | None
) -> Footage:
    if size:
        width, height = size
        check_whole_numbers(width=width, height=height)
        if not width or not height:
            raise SettingError(f"size is {width}x{height}; neither side may be 0")
        pixel = (aspect * height / width).as_integer_ratio() if aspect else (1, 1)
        layout = replace(footage.layout, width=width, height=height, sample_aspect=pixel)
        footage = replace(footage, layout=layout)
    return footage if fps is None else replace(footage, rate=parse_rate(fps))


def _check_granted(encoder: Encoder, size: tuple[int, int] | None, fps: Rate | None) -> None:
    """What the source has may be adapted, but what was asked for may not."""
    width, height = encoder.layout.width, encoder.layout.height
    if size and tuple(size) != (width, height):
        raise SettingError(f"size is {size[0]}x{size[1]}; the nearest allowed is {width}x{height}")
    if fps is not None and parse_rate(fps) != encoder.fps:
        raise SettingError(f"fps is {fps}; the nearest allowed is {encoder.fps}")
