"""`detect` and `detect_events`: the detector, run over a whole video."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Unpack

from macroblock.containers.source import Source, rereadable
from macroblock.containers.video_track import VideoTrack
from macroblock.detection.analysis import Analysis
from macroblock.detection.events import events_of
from macroblock.detection.labels.labeller import Labeller, keep_only
from macroblock.detection.labels.recogniser import checked_labels
from macroblock.detection.results import Detection, Event
from macroblock.detection.settings import Options, Settings
from macroblock.media.macroblock_map import MacroblockMap
from macroblock.media.timing import TIME_TOLERANCE
from macroblock.video.reader import Reader
from macroblock.video.reading import maps_of_any_codec, select_span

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
    checked = Settings.of(settings)
    track = VideoTrack(source, stream, threads, strict, sequential=not start)
    select_span(track, start, end)
    return Reader(track, _detections(checked, maps_of_any_codec(track), start))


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

    With `labels=True`, each object gets a `label` and a `confidence`. A list such as ["person"]
    keeps only the objects with those labels, and the events that have one. `model` is a Hugging
    Face name, a folder or a `Recogniser`, and turns labels on.
    """
    run = partial(
        detect, threads=threads, stream=stream, strict=strict, start=start, end=end, **settings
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


def _detections(
    settings: Settings, maps: Iterator[MacroblockMap], start: float | None
) -> Iterator[Detection]:
    """The maps before `start` lead in from their I picture, and take the indices below 0."""
    lead_in: list[MacroblockMap] = []
    for block_map in maps if start else ():
        if block_map.time >= (start or 0) - TIME_TOLERANCE:
            maps = chain(lead_in, [block_map], maps)
            break
        if block_map.picture_type == "I" or block_map.info.measured:
            lead_in.clear()
        lead_in.append(block_map)
    analysis = Analysis(settings, 1 / 25, first_index=-len(lead_in))
    for block_map in maps:
        yield from analysis.push(block_map)
    yield from analysis.flush()
