"""`detect` and `detect_events`: the detector, run over a whole video."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING, Unpack

from macroblock.codecs.table import CODECS
from macroblock.containers.source import Source, rereadable
from macroblock.containers.video_track import VideoTrack
from macroblock.detection.analysis import Analysis
from macroblock.detection.events import events_of
from macroblock.detection.labels.labeller import Labeller, keep_only
from macroblock.detection.labels.recogniser import checked_labels
from macroblock.detection.results import Detection, Event
from macroblock.detection.settings import Options, Settings
from macroblock.detection.video_decoding import decode_track
from macroblock.media.timing import USUAL_PERIOD
from macroblock.video.reader import Reader
from macroblock.video.reading import select_span

if TYPE_CHECKING:
    from macroblock.detection.labels.onnx_model import Model


def detect(
    source: Source,
    threads: int | None = None,
    *,
    stream: int = 0,
    strict: bool = False,
    start: float | None = None,
    end: float | None = None,
    **settings: Unpack[Options],
) -> Reader[Detection]:
    """Yields what moves in each frame of a fixed camera's video. MPEG-1/2 needs no decoding.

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
    return _read(source, threads, stream, strict, start, end, Settings.of(settings), sampling=False)


def detect_events(
    source: Source,
    threads: int | None = None,
    *,
    stream: int = 0,
    strict: bool = False,
    start: float | None = None,
    end: float | None = None,
    labels: bool | Iterable[str] = False,
    model: "Model" = None,
    **settings: Unpack[Options],
) -> Iterator[Event]:
    """As `detect`, but yields only each event, once it has finished.

    It does less work than `detect`: while nothing moves it looks at only a few frames a second, and
    goes back over the others once something does. So its events can differ by a few frames.

    With `labels=True`, each object gets a `label` and a `confidence`. A list such as ["person"]
    keeps only the objects with those labels, and the events that have one. `model` is a Hugging
    Face name, a folder or a `Recogniser`, and turns labels on.
    """
    run = partial(
        _read,
        threads=threads,
        stream=stream,
        strict=strict,
        start=start,
        end=end,
        settings=Settings.of(settings),
        # Damage shows only in the frames that are decoded.
        sampling=not strict,
    )
    wanted = checked_labels(labels)
    if labels is False and model is None:
        return events_of(run(source))
    from macroblock.detection.frames import FrameFinder
    from macroblock.detection.labels.onnx_model import open_recogniser

    recogniser = open_recogniser(model, threads)
    with ExitStack() as stack:
        _, source = stack.enter_context(rereadable(source))
        reader = stack.enter_context(run(source))
        finder = stack.enter_context(closing(FrameFinder(source, threads, stream)))
        detections = Labeller(recogniser, finder.frame_at).labelling(reader)
        return _kept_events(detections, wanted, stack.pop_all())


def _kept_events(
    detections: Iterator[Detection], labels: frozenset[str] | None, files: ExitStack
) -> Iterator[Event]:
    with files:
        yield from (event for event in events_of(detections) if keep_only(event, labels))


def _read(
    source: Source,
    threads: int | None,
    stream: int,
    strict: bool,
    start: float | None,
    end: float | None,
    settings: Settings,
    *,
    sampling: bool,
) -> Reader[Detection]:
    sequential = not start and CODECS["h264"].is_read_natively
    track = VideoTrack(source, stream, threads, strict, sequential=sequential)
    select_span(track, start, end)
    analysis = Analysis(settings, float(USUAL_PERIOD), sampling=sampling, start=start)
    return Reader(track, _detections(track, analysis))


def _detections(track: VideoTrack, analysis: Analysis) -> Iterator[Detection]:
    for item in decode_track(track, analysis.pipeline):
        yield from analysis.push(item)
    yield from analysis.flush()
