"""`decode`, `macroblocks` and `read`: each picks the way to read a source from its content."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, TypeVar

from macroblock.codecs.decoder import Chunk, decode_all
from macroblock.codecs.table import Y4M, open_decoder, open_mapper
from macroblock.containers import y4m
from macroblock.containers.source import Source
from macroblock.containers.video_track import VideoTrack
from macroblock.media.frame import CHROMAS, Chroma, Frame, conversion_notes
from macroblock.media.layout import with_chroma
from macroblock.media.macroblock_map import MacroblockMap, measure_frame
from macroblock.media.validation import check_choice, check_span
from macroblock.video.index import entry_before
from macroblock.video.reader import Reader

if TYPE_CHECKING:
    from macroblock.codecs.ffmpeg import FfmpegDecoder, Regrade
    from macroblock.containers.demuxer import Demuxer

Item = TypeVar("Item")


def decode(
    source: Source,
    threads: int | None = None,
    *,
    stream: int = 0,
    strict: bool = False,
    start: float | None = None,
    end: float | None = None,
) -> Reader[Frame]:
    """The frames of an MPEG-1/2 video exactly as they were coded, bare or in a container.

    `stream` counts the container's video streams from 0. Damage is concealed and flagged, and
    what cannot be decoded is skipped and counted; with `strict`, damage raises MalformedError.
    Only the frames from `start` to before `end` are given. Both are in seconds.
    """
    track = VideoTrack(source, stream, threads, strict)
    track.require("decoder")
    select_span(track, start, end)
    return Reader(track, coded_frames(track, track.chunks()))


def macroblocks(
    source: Source,
    threads: int | None = None,
    *,
    stream: int = 0,
    strict: bool = False,
    start: float | None = None,
    end: float | None = None,
) -> Reader[MacroblockMap]:
    """As `decode`, but gives each frame's macroblock data and reconstructs no pixels."""
    track = VideoTrack(source, stream, threads, strict)
    track.require("mapper")
    select_span(track, start, end)
    return Reader(track, maps_of(track))


def read(
    source: Source,
    threads: int | None = None,
    *,
    stream: int = 0,
    strict: bool = False,
    chroma: Chroma | None = None,
    start: float | None = None,
    end: float | None = None,
) -> Reader[Frame]:
    """The frames of any video: upright, eight-bit and limited-range. The options are `decode`'s.

    They have the `chroma` sampling given, or else the nearest to the source's.
    """
    if chroma is not None:
        check_choice("chroma", chroma, CHROMAS)
    track = VideoTrack(source, stream, threads, strict)
    select_span(track, start, end)
    return read_track(track, chroma)


def select_span(
    track: VideoTrack, start: float | None, end: float | None, *, early: float = 0.0
) -> None:
    """Makes a Reader of the track give only these seconds. It seeks, unless the source is a pipe.

    Reading begins at least `early` seconds before `start`.
    """
    with track.input.blamed():
        check_span(start, end)
        if start and start > early and track.can_seek:
            track.resume(entry_before(track, frames_of, start - early))
    track.start = start
    track.end = end


def read_track(
    track: VideoTrack, chroma: Chroma | None = None, chunks: Iterator[Chunk] | None = None
) -> Reader[Frame]:
    return Reader(track, frames_of(track, chroma, chunks))


def frames_of(
    track: VideoTrack,
    chroma: Chroma | None = None,
    chunks: Iterator[Chunk] | None = None,
    regrade: "Regrade | None" = None,
) -> Iterator[Frame]:
    """The frames of `read`, from the track's entry on.

    `chunks` stand in for the track's own, where the caller reads them too. `regrade` is given the
    pictures that FFmpeg decodes.
    """
    demuxer = track.demuxer
    if track.codec is Y4M:
        frames = _y4m_frames(track)
    elif demuxer and not track.codec.decoder:
        from macroblock.codecs.ffmpeg import FrameDecoder

        options = _ffmpeg_options(track)
        decoder = FrameDecoder(
            demuxer.video, track.tally, chroma=chroma, regrade=regrade, **options
        )
        frames = _through_ffmpeg(decoder, track)
    elif demuxer and demuxer.has_index:
        frames = _as_container_shows(track, demuxer, chunks or track.chunks())
    else:
        frames = coded_frames(track, chunks or track.chunks())
    return (with_chroma(frame, chroma) for frame in frames) if chroma else frames


def maps_of(track: VideoTrack) -> Iterator[MacroblockMap]:
    """The stream's own maps, from the track's entry on."""
    mapper = open_mapper(track.codec, track.tally, threads=track.threads, strict=track.strict)
    return decode_all(mapper, track.chunks())


def coded_frames(track: VideoTrack, chunks: Iterable[Chunk]) -> Iterator[Frame]:
    """The frames that our own decoder makes of the track's chunks."""
    decoder = open_decoder(track.codec, track.tally, threads=track.threads, strict=track.strict)
    return decode_all(decoder, chunks)


def maps_of_any_codec(track: VideoTrack) -> Iterator[MacroblockMap]:
    """The stream's own maps if its codec has a mapper, or else maps measured on its frames."""
    if track.codec is Y4M:
        return (measure_frame(frame, frame.time) for frame in _y4m_frames(track))
    if track.demuxer and not track.codec.mapper:
        from macroblock.codecs.ffmpeg import MeasuringMapper

        measurer = MeasuringMapper(track.demuxer.video, track.tally, **_ffmpeg_options(track))
        return _through_ffmpeg(measurer, track)
    # Parsing is a third of a detector's work, so more threads would mostly wait.
    mapper = open_mapper(track.codec, track.tally, threads=track.threads or 1, strict=track.strict)
    return decode_all(mapper, track.chunks())


def _y4m_frames(track: VideoTrack) -> Iterator[Frame]:
    with track.input.blamed():
        header = y4m.read_header(track.input.file)
    track.tally.frame_rate = header.frame_rate
    track.tally.conversions = conversion_notes(
        depth=header.depth, full_range=header.full_range, alpha=header.alpha
    )
    if not track.entry.offset:
        return y4m.read_frames(track.input.file, header)
    track.input.file.seek(track.entry.offset)
    return y4m.read_frames(track.input.file, header, round(track.entry.time * header.frame_rate))


def _ffmpeg_options(track: VideoTrack) -> dict[str, Any]:
    assert track.demuxer
    return {"threads": track.threads, "strict": track.strict, "period": track.demuxer.period}


def _through_ffmpeg(decoder: "FfmpegDecoder[Item]", track: VideoTrack) -> Iterator[Item]:
    for packet, time in track.packets():
        yield from decoder.decode_packet(packet, time)
    yield from decoder.flush()


def _as_container_shows(
    track: VideoTrack, demuxer: "Demuxer", chunks: Iterator[Chunk]
) -> Iterator[Frame]:
    """Our decoder's frames, with the aspect ratio and the rotation that their container gives."""
    from macroblock.codecs.ffmpeg import stated_aspect, stated_orientation

    first = list(islice(chunks, 1))
    aspect = stated_aspect(demuxer.video)
    turn = stated_orientation(demuxer.video, first[0][0]) if first else None
    track.tally.turned = turn is not None
    for frame in coded_frames(track, chain(first, chunks)):
        frame.sample_aspect = aspect or frame.sample_aspect
        yield turn.apply(frame) if turn else frame
