"""`decode`, `macroblocks` and `read`: each picks the way to read a source from its content."""

from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING

from macroblock import _core
from macroblock.codecs import native
from macroblock.codecs.decoder import Chunks, Tally
from macroblock.containers import y4m
from macroblock.containers.source import Input, Source
from macroblock.errors import SettingError, UnsupportedError
from macroblock.media.frame import CHROMAS, Chroma, Frame
from macroblock.media.layout import with_chroma
from macroblock.media.macroblock_map import MacroblockMap
from macroblock.media.validation import check_choice, check_whole_numbers
from macroblock.video.reader import Reader

if TYPE_CHECKING:
    from macroblock.containers.demuxer import Demuxer

MPEG_CODECS = ("mpeg1video", "mpeg2video")
# Large enough to make the calls cheap, and small enough to stay in the cache.
_CHUNK_BYTES = 128 * 1024


def decode(
    source: Source, threads: int | None = None, *, stream: int = 0, strict: bool = False
) -> Reader[Frame]:
    """The frames of an MPEG-1/2 video exactly as they were coded, bare or in a container.

    `stream` counts the container's video streams from 0. Damage is concealed and flagged, and
    what cannot be decoded is skipped and counted; with `strict`, damage raises MalformedError.
    """
    opened, demuxer = open_video(source, stream, threads, strict)
    chunks, tally = mpeg_chunks(opened, demuxer), Tally("mpeg2video")
    decoder = _core.Decoder(threads=threads, strict=strict)
    return Reader(opened, demuxer, tally, native.frames(decoder, chunks, tally))


def macroblocks(
    source: Source, threads: int | None = None, *, stream: int = 0, strict: bool = False
) -> Reader[MacroblockMap]:
    """As `decode`, but gives each frame's macroblock data and reconstructs no pixels."""
    opened, demuxer = open_video(source, stream, threads, strict)
    chunks, tally = mpeg_chunks(opened, demuxer), Tally("mpeg2video")
    decoder = _core.MapDecoder(threads=threads, strict=strict)
    return Reader(opened, demuxer, tally, native.maps(decoder, chunks, tally))


def read(
    source: Source,
    threads: int | None = None,
    *,
    stream: int = 0,
    strict: bool = False,
    chroma: Chroma | None = None,
) -> Reader[Frame]:
    """The frames of any video: upright, eight-bit and limited-range.

    They have the `chroma` sampling given, or else the nearest to the source's.
    """
    if chroma is not None:
        check_choice("chroma", chroma, CHROMAS)
    return read_opened(*open_video(source, stream, threads, strict), threads, strict, chroma)


def open_video(
    source: Source, stream: int = 0, threads: int | None = None, strict: bool = False
) -> "tuple[Input, Demuxer | None]":
    """The source, with a demuxer unless it is Y4M or a bare MPEG-1/2 stream."""
    check_whole_numbers(stream=stream, threads=threads)
    if threads == 0:
        raise SettingError("threads is 0; it must be 1 or more, or None for every core")
    opened = Input(source)
    with opened.blamed():
        if opened.kind != "container":
            if stream:
                raise SettingError(f"stream is {stream}; the only video stream is 0")
            return opened, None
        from macroblock.containers.demuxer import Demuxer

        return opened, Demuxer(opened, stream, strict=strict)


def mpeg_chunks(opened: Input, demuxer: "Demuxer | None") -> Chunks:
    """The pieces of the elementary stream of an opened MPEG-1/2 video."""
    if opened.kind == "mpeg":
        return _elementary_chunks(opened)
    if demuxer and demuxer.codec in MPEG_CODECS:
        return demuxer.mpeg_chunks()
    with opened.blamed():
        found = demuxer.codec if demuxer else "uncompressed Y4M"
        raise UnsupportedError(f"its video is {found}, and this needs MPEG-1 or MPEG-2")


def read_opened(
    opened: Input,
    demuxer: "Demuxer | None",
    threads: int | None = None,
    strict: bool = False,
    chroma: Chroma | None = None,
    chunks: Chunks | None = None,
) -> Reader[Frame]:
    """`chunks` stand in for `mpeg_chunks`, where the caller reads them too."""
    if opened.kind == "y4m":
        with opened.blamed():
            header = y4m.read_header(opened.file)
        tally = Tally("rawvideo", header.frame_rate)
        frames = y4m.read_frames(opened.file, header)
    elif demuxer and demuxer.codec not in MPEG_CODECS:
        from macroblock.video.other_codecs import decoded_frames

        tally = Tally(demuxer.codec, demuxer.frame_rate)
        frames = decoded_frames(demuxer, tally, chroma, threads, strict)
    else:
        tally, decoder = Tally("mpeg2video"), _core.Decoder(threads=threads, strict=strict)
        chunks = chunks or mpeg_chunks(opened, demuxer)
        if demuxer and demuxer.format.startswith(("mov", "matroska")):
            frames = _as_container_shows(decoder, demuxer, iter(chunks), tally)
        else:
            frames = native.frames(decoder, chunks, tally)
    if chroma:
        frames = (with_chroma(frame, chroma) for frame in frames)
    return Reader(opened, demuxer, tally, frames)


def _as_container_shows(
    decoder: _core.Decoder, demuxer: "Demuxer", chunks: Chunks, tally: Tally
) -> Iterator[Frame]:
    """MPEG-1/2 frames with the aspect ratio and the rotation that their container gives."""
    from macroblock.video.other_codecs import stated_aspect, stated_orientation

    first = []
    for data, time in chunks:
        first.append((data, time))
        if time is not None:
            break
    aspect = stated_aspect(demuxer.video)
    turn = stated_orientation(demuxer.video, b"".join(data for data, _ in first))
    tally.turned = turn is not None
    for frame in native.frames(decoder, chain(first, chunks), tally):
        frame.sample_aspect = aspect or frame.sample_aspect
        yield turn.apply(frame) if turn else frame


def _elementary_chunks(source: Input) -> Chunks:
    while data := source.file.read1(_CHUNK_BYTES):
        yield data, None
