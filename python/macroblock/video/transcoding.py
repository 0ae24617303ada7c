"""Reads any video and writes it in one of macroblock's codecs."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from macroblock._core import Packet
from macroblock.codecs.encoder import Encoder
from macroblock.codecs.h264_encoder import H264Encoder, H264Statistics
from macroblock.codecs.mpeg2_encoder import Mpeg2Encoder
from macroblock.codecs.table import ENCODABLE, Codec, find_codec
from macroblock.containers import frame_writer
from macroblock.containers.delivery import SoundSettings
from macroblock.containers.output import Destination, check_free, suffix_of, whole_file
from macroblock.containers.packet_writer import PacketWriter
from macroblock.containers.source import Source
from macroblock.containers.video_track import VideoTrack
from macroblock.errors import SettingError
from macroblock.media.frame import Colour, Frame
from macroblock.media.macroblock_map import MacroblockMap
from macroblock.media.timing import Rate
from macroblock.media.validation import check_size, check_span
from macroblock.video import two_pass
from macroblock.video.conforming import Conformer, survey
from macroblock.video.conversion import Conversion, Request
from macroblock.video.preparation import Box, Preparation
from macroblock.video.programme import survey_programme
from macroblock.video.reader import Reader
from macroblock.video.reading import frames_of, macroblocks, select_span

# A file holds sound at most this many seconds before its video.
_SOUND_LEAD = 2.0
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
    start: float | None = None,
    end: float | None = None,
    audio: bool = True,
    audio_codec: str | None = None,
    audio_bitrate: int | None = None,
    audio_rate: int | None = None,
    audio_tracks: Sequence[int] | None = None,
    subtitles: bool = True,
    captions: bool = True,
    size: tuple[int, int] | None = None,
    fps: Rate | None = None,
    aspect: Rate | None = None,
    colour: Colour | None = None,
    crop: Box | None = None,
    deinterlace: bool | None = None,
    inverse_telecine: bool = False,
    tone_map: bool = True,
    file_size: int | None = None,
    seed_search: bool = False,
    threads: int | None = None,
    on_packet: Callable[[Packet, float | None], None] | None = None,
    **settings: Any,
) -> Transcoded:
    """Encodes a video into a file whose suffix picks the container, unless `container` does.

    `settings` go to the encoder. The size, rate, field order, aspect ratio, colour and time code
    come from the source. `size`, `fps` and `crop` (left, top, width, height) convert it; `aspect`
    (of the whole picture, such as "16:9") and `colour` correct what it says of itself. `start` and
    `end` are seconds of the source. Sound is copied where the output can hold it, and otherwise
    encoded. `on_packet` is given each packet, and the share of the source read so far.

    MPEG-2 meets `file_size` (in bytes), or with `two_pass` an average `bitrate`, by encoding twice;
    `on_packet` sees only the second pass. `seed_search` starts H.264's motion search from the
    vectors of an MPEG-1/2 source.
    """
    suffix = f".{container}" if container else suffix_of(destination)
    chosen = find_codec(codec, suffix)
    container = chosen.container_for(suffix)
    target = settings.get("target")
    if file_size is not None:
        settings["two_pass"] = True
    if settings.get("two_pass"):
        two_pass.check_request(chosen, settings, file_size)
    if seed_search and chosen.name != "h264":
        raise SettingError(f"seed_search is for H.264, and the codec is {chosen.name}")
    _check_combination(chosen, settings, deinterlace, inverse_telecine)
    check_span(start, end)
    sound = SoundSettings(audio_codec, audio_bitrate, audio_rate, audio_tracks)
    request = Request(size and check_size(size), fps, aspect, deinterlace, inverse_telecine)

    def write(
        destination: Destination,
        on_packet: Callable[[Packet, float | None], None] | None,
        first_pass_encoder: Encoder | None = None,
    ) -> tuple[Encoder, Transcoded]:
        with ExitStack() as stack:
            track = VideoTrack(source, stream, threads, strict, thorough=audio or subtitles)
            stack.callback(track.close)
            file = stack.enter_context(whole_file(destination, overwrite=overwrite))
            prepare = Preparation(
                aspect=request.shape,
                colour=colour,
                top_field_first=settings.get("top_field_first"),
                time_scale=request.time_scale(track),
                crop=crop,
                may_be_d10=track.codec.name == "mpeg2",
                tone_map=tone_map,
                target=target,
            )
            span = [time and time / prepare.time_scale for time in (start, end)]
            programme = survey_programme(track, span[0], span[1], prepare.shaped)
            select_span(track, span[0], span[1], early=_SOUND_LEAD)
            output = stack.enter_context(PacketWriter(file, chosen, container, target))
            if audio:
                output.add_sound(track.demuxer, sound)
            if subtitles and track.demuxer:
                output.add_subtitles(track.demuxer)
            track.tally.captions = deque() if captions else None
            reader = stack.enter_context(Reader(track, frames_of(track, regrade=prepare.regrade)))
            job = Conversion(track, reader, prepare, programme, request)
            encoder = job.open_encoder(chosen, output, {"threads": threads, **settings})
            encoder = first_pass_encoder or encoder
            output.start(encoder, job.footage.start, end=end, timecode=job.timecode)
            frames = job.frames_for(encoder)
            if seed_search and track.codec.name == "mpeg2":
                pairs = _with_maps(frames, source, stream, threads, start)
            else:
                pairs = ((frame, None) for frame in frames)
            for packet in job.packets(encoder, pairs):
                output.write(packet)
                if on_packet:
                    on_packet(packet, reader.progress)
        return encoder, Transcoded(
            codec=chosen.name,
            width=encoder.layout.width,
            height=encoder.layout.height,
            fps=encoder.fps,
            frames=output.frames,
            video_bytes=output.video_bytes,
            tick=encoder.tick,
            audio=output.audio,
            notes=job.notes + output.notes,
            statistics=encoder.statistics if isinstance(encoder, H264Encoder) else None,
        )

    if not settings.get("two_pass"):
        return write(destination, on_packet)[1]
    if isinstance(destination, str | os.PathLike) and Path(destination).is_file():
        check_free(Path(destination), overwrite)
    with two_pass.first_pass_file(source, file_size) as scratch:
        encoder, first = write(scratch, None)
        video_bytes = two_pass.video_size(file_size, scratch, first.video_bytes, container)
    assert isinstance(encoder, Mpeg2Encoder)
    encoder.start_second_pass(size=video_bytes)
    _, done = write(destination, on_packet, encoder)
    wanted = video_bytes or settings["bitrate"] * done.duration / 8
    return replace(done, notes=done.notes + two_pass.notes_on(done.video_bytes, wanted))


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
    frames: Iterable[Frame], source: Source, stream: int, threads: int | None, start: float | None
) -> Iterator[tuple[Frame, MacroblockMap | None]]:
    """Each frame with the source's own map, unless it was scaled or turned.

    The source is read a second time for the maps, so a pipe or an open file gives none.
    """
    if not two_pass.can_be_read_twice(source):
        yield from ((frame, None) for frame in frames)
        return
    with macroblocks(source, threads, stream=stream, start=start) as maps:
        block_map = next(maps, None)
        for frame in frames:
            while block_map is not None and block_map.time < frame.time:
                block_map = next(maps, None)
            fits = block_map and (block_map.height, block_map.width) == frame.y.shape
            yield frame, block_map if fits else None


def _check_combination(
    codec: Codec, settings: dict[str, Any], deinterlace: bool | None, inverse_telecine: bool
) -> None:
    if (target := settings.get("target")) and codec.name != "mpeg2":
        raise SettingError(
            f"the target {target} is a format of MPEG-2, and the codec is {codec.name}"
        )
    codec.check_settings(settings)
    structure = settings.get("structure", "progressive")
    for name, is_on in (("deinterlace", deinterlace), ("inverse_telecine", inverse_telecine)):
        if is_on and structure != "progressive":
            raise SettingError(f"{name} makes progressive frames, and structure is {structure!r}")
