"""`decode`, `macroblocks` and `read`: each picks the way to read a source from its content."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

from macroblock.codecs.decoder import Chunk
from macroblock.codecs.table import (
    CODECS,
    Y4M,
    open_decoder,
    open_exact_decoder,
    open_mapper,
)
from macroblock.containers import y4m
from macroblock.containers.source import Source
from macroblock.containers.video_track import VideoTrack
from macroblock.media.frame import CHROMAS, HLG, PQ, Chroma, Frame, conversion_notes
from macroblock.media.layout import with_chroma
from macroblock.media.macroblock_map import MacroblockMap
from macroblock.media.validation import check_choice, check_span
from macroblock.video.index import entry_before
from macroblock.video.reader import Reader

if TYPE_CHECKING:
    from macroblock.codecs.ffmpeg import FfmpegDecoder, Regrade

Item = TypeVar("Item")

_NATIVE_PIXELS = ("yuv420p", "yuvj420p", "gray")


def decode(
    source: Source,
    threads: int | None = None,
    *,
    stream: int = 0,
    strict: bool = False,
    start: float | None = None,
    end: float | None = None,
) -> Reader[Frame]:
    """The frames of an MPEG-1/2 or H.264 video exactly as they were coded, bare or in a container.

    `stream` counts the container's video streams from 0. Damage is concealed and flagged, and
    what cannot be decoded is skipped and counted; with `strict`, damage raises MalformedError.
    Only the frames from `start` to before `end` are given. Both are in seconds.
    """
    track = VideoTrack(source, stream, threads, strict, sequential=not start)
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
    pixels: bool = False,
) -> Reader[MacroblockMap]:
    """As `decode`, but gives each frame's macroblock data.

    No pixels are reconstructed, unless `pixels` asks for each map's `frame` too.
    """
    track = VideoTrack(source, stream, threads, strict, sequential=not start)
    track.require("mapper")
    select_span(track, start, end)
    return Reader(track, maps_of(track, pixels=pixels))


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
    sequential = not start and CODECS["h264"].is_read_natively
    track = VideoTrack(source, stream, threads, strict, sequential=sequential)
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
    elif demuxer and not (suits_our_decoder(track, regrade) and track.codec.is_read_natively):
        from macroblock.codecs.ffmpeg import FrameDecoder

        frames = through_ffmpeg(FrameDecoder, track, chroma=chroma, regrade=regrade)
    else:
        ours = open_decoder(
            track.codec,
            track.tally,
            threads=track.threads,
            strict=track.strict,
            has_packets=bool(demuxer),
        )
        frames = track.decoded(ours, chunks)
        frames = _as_shown(track, frames)
    return (with_chroma(frame, chroma) for frame in frames) if chroma else frames


def suits_our_decoder(track: VideoTrack, regrade: "Regrade | None" = None) -> bool:
    """Whether our decoder can read the track, or at least begin to."""
    if not (track.codec.falls_back and track.demuxer):
        return bool(track.codec.decoder)
    # Reading a stream that is refused from its start would only waste a pass.
    context = track.demuxer.video.codec_context
    is_regraded = regrade is not None and context.color_trc in (PQ, HLG)
    return context.pix_fmt in _NATIVE_PIXELS and not is_regraded


def maps_of(track: VideoTrack, *, pixels: bool = False) -> Iterator[MacroblockMap]:
    """The stream's own maps, from the track's entry on."""
    mapper = open_mapper(
        track.codec, track.tally, threads=track.threads, strict=track.strict, pixels=pixels
    )
    return track.decoded(mapper)


def coded_frames(track: VideoTrack, chunks: Iterable[Chunk]) -> Iterator[Frame]:
    """The frames that our own decoder makes of the track's chunks."""
    decoder = open_exact_decoder(
        track.codec, track.tally, threads=track.threads, strict=track.strict
    )
    return track.decoded(decoder, chunks)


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


def through_ffmpeg(
    decoder_class: Callable[..., "FfmpegDecoder[Item]"], track: VideoTrack, **options: Any
) -> Iterator[Item]:
    """What one of the kinds of `FfmpegDecoder` makes of a container's packets."""
    assert track.demuxer
    options |= {"threads": track.threads, "strict": track.strict, "period": track.demuxer.period}
    return _decoded_packets(decoder_class(track.demuxer.video, track.tally, **options), track)


def _decoded_packets(decoder: "FfmpegDecoder[Item]", track: VideoTrack) -> Iterator[Item]:
    for packet, time in track.packets():
        yield from decoder.decode_packet(packet, time)
    yield from decoder.flush()


def _as_shown(track: VideoTrack, frames: Iterator[Frame]) -> Iterator[Frame]:
    """Our decoder's frames, upright, and with the aspect ratio that their container gives."""
    aspect = None
    if track.demuxer and track.demuxer.has_index:
        from macroblock.codecs.ffmpeg import stated_aspect

        aspect = stated_aspect(track.demuxer.video)
    for frame in frames:
        turn = track.orientation
        track.tally.turned = turn is not None
        frame.sample_aspect = aspect or frame.sample_aspect
        yield turn.apply(frame) if turn else frame
