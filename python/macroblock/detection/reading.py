"""`detect` and `detect_events`: the detector, run over a whole video."""

from collections.abc import Iterable, Iterator
from typing import Unpack

from macroblock import _core
from macroblock.codecs import native
from macroblock.codecs.decoder import Tally
from macroblock.containers import y4m
from macroblock.containers.source import Source
from macroblock.detection import maps
from macroblock.detection.analysis import Analysis
from macroblock.detection.events import events_of
from macroblock.detection.results import Detection, Event
from macroblock.detection.settings import Options, Settings
from macroblock.video.reader import Reader
from macroblock.video.reading import MPEG_CODECS, mpeg_chunks, open_video


def detect(
    source: Source,
    threads: int | None = None,
    *,
    stream: int = 0,
    strict: bool = False,
    **settings: Unpack[Options],
) -> Reader[Detection]:
    """What moves in each frame of a fixed camera's video. MPEG-1/2 is read without its pixels.

    method        "background", or "published" for that of Kim, Choi and Park
    sensitivity   from 0 to 1 (0.5)
    min_size      pixels on the longer side of an object's box (16)
    min_duration  seconds for which an object must be seen to raise an event (0.5)
    gap           seconds without an object that end an event (2)
    max_duration  seconds after which an event is ended and another begun (600)
    zones         polygons by name; if there are any, only objects in them raise events
    ignore        polygons in which nothing is detected

    A polygon is a list of (x, y): in pixels, or in shares of the picture if none is over 1.
    """
    analysis = Analysis(Settings.of(settings), 1 / 25)
    opened, demuxer = open_video(source, stream, threads, strict)
    found: Iterable[maps.BlockMap]
    if opened.kind == "y4m":
        with opened.blamed():
            header = y4m.read_header(opened.file)
        tally = Tally("rawvideo", header.frame_rate)
        found = (maps.from_frame(f, f.time) for f in y4m.read_frames(opened.file, header))
    elif demuxer and demuxer.codec not in MPEG_CODECS:
        from macroblock.detection.other_codecs import file_maps

        tally = Tally(demuxer.codec, demuxer.frame_rate)
        found = file_maps(demuxer, tally, threads, strict)
    else:
        # Reading the maps is a third of the work, so more threads would mostly wait.
        tally, decoder = Tally("mpeg2video"), _core.MapDecoder(threads=threads or 1, strict=strict)
        found = map(maps.from_stream, native.maps(decoder, mpeg_chunks(opened, demuxer), tally))
    return Reader(opened, demuxer, tally, _detections(analysis, found))


def detect_events(
    source: Source,
    threads: int | None = None,
    *,
    stream: int = 0,
    strict: bool = False,
    **settings: Unpack[Options],
) -> Iterator[Event]:
    """As `detect`, but gives only each event, once it has finished."""
    return events_of(detect(source, threads, stream=stream, strict=strict, **settings))


def _detections(analysis: Analysis, found: Iterable[maps.BlockMap]) -> Iterator[Detection]:
    for each in found:
        yield from analysis.push(each)
    yield from analysis.flush()
