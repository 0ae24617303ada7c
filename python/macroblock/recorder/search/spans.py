"""Answers a search from the motion index."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from macroblock.recorder.events import Box
from macroblock.recorder.storage.event_filter import labels_in
from macroblock.recorder.storage.index import EventOutline, SegmentMotion
from macroblock.recorder.storage.motion_log import RECTANGLE, SCALE
from macroblock.recorder.storage.segment import Segment
from macroblock.recorder.storage.store import Store

MAX_SPANS = 5000
MAX_EVENTS = 100
"""A span names at most this many events."""
_MAX_PAUSE = 2
"""Motion that stops for up to this many seconds is still one span."""
_PEAK_SHARE = 0.8
"""The peak is in the first second with this share of the span's highest coverage.

Later seconds may cover as much with nobody there, since the place of a taken thing looks new.
"""


@dataclass
class Span:
    """A time in which something moved in the box."""

    start: float
    end: float
    peak: float
    """This is the best time to see what moved."""
    coverage: float
    """At most this share of the box moved in one second."""
    events: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)


class Findings(NamedTuple):
    spans: list[Span]
    is_cut: bool
    """Older spans were left out, since there are more than MAX_SPANS."""
    unindexed: list[Segment]
    """These segments have not been searched."""
    seconds: float
    """This is the length of all the footage, with theirs."""


def find_spans(store: Store, camera: str, start: float, end: float, box: Box) -> Findings:
    """Returns the spans from `start` to `end` in which something moved in a box, oldest first."""
    # A segment that is stored between these two steps is found twice, which does no harm.
    recent, unindexed = store.motion.recent(camera, start, end)
    pages = []
    length = sum(segment.end - segment.start for segment in unindexed)
    for page in chain([recent], store.motion.stored(camera, start, end)):
        pages.append(_moving_seconds(page, box))
        length += sum(segment.end - segment.start for segment in page)
    seconds = np.concatenate(pages)
    seconds = seconds[(seconds[:, 1] > start) & (seconds[:, 0] < end)]
    seconds[:, :2] = seconds[:, :2].clip(start, end)
    spans, is_cut = _joined(_in_order(seconds))
    if spans:
        _add_events(spans, store.event_outlines(camera, spans[0].start, spans[-1].end))
    return Findings(spans, is_cut, unindexed, length)


def _moving_seconds(segments: list[SegmentMotion], box: Box) -> NDArray[np.float64]:
    """Returns a row for each second with motion in the box: its start, its end and its coverage."""
    left, top, width, height = (SCALE * share for share in box)
    right, bottom = left + width, top + height
    rectangles = np.frombuffer(b"".join(each.rectangles for each in segments), RECTANGLE)
    hits = np.flatnonzero(
        (rectangles["right"] > math.floor(left))
        & (rectangles["left"] <= math.ceil(right) - 1)
        & (rectangles["bottom"] > math.floor(top))
        & (rectangles["top"] <= math.ceil(bottom) - 1)
    )
    if not len(hits):
        return np.empty((0, 3))
    # Tables of each edge's place in the box, from 0 to 1, save converting every rectangle.
    across = ((np.arange(SCALE + 1, dtype=np.float32) - left) / width).clip(0, 1)
    down = ((np.arange(SCALE + 1, dtype=np.float32) - top) / height).clip(0, 1)
    found = rectangles.take(hits)
    areas = across.take(found["right"]) - across.take(found["left"])
    areas *= down.take(found["bottom"]) - down.take(found["top"])

    limits = np.cumsum([len(each.rectangles) // RECTANGLE.itemsize for each in segments])
    is_first = np.diff(found["second"], prepend=found["second"][:1]) != 0
    is_first[0] = True
    segment_starts = np.searchsorted(hits, limits)
    is_first[segment_starts[segment_starts < len(hits)]] = True
    firsts = np.flatnonzero(is_first)
    owners = np.searchsorted(limits, hits[firsts], "right")
    starts, ends = np.array([(each.start, each.end) for each in segments])[owners].T
    seconds = np.floor(starts) + found["second"][firsts]
    coverage = np.add.reduceat(areas, firsts)
    return np.stack([np.maximum(seconds, starts), np.minimum(seconds + 1, ends), coverage], 1)


def _in_order(seconds: NDArray[np.float64]) -> NDArray[np.float64]:
    """Sorts the seconds, and makes one row of a second that lies in two segments."""
    seconds = seconds[np.argsort(seconds[:, 0], kind="stable")]
    firsts = np.flatnonzero(np.diff(np.floor(seconds[:, 0]), prepend=-np.inf))
    merged: NDArray[np.float64] = np.maximum.reduceat(seconds, firsts)
    merged[:, 0] = seconds[firsts, 0]
    return merged


def _joined(seconds: NDArray[np.float64]) -> tuple[list[Span], bool]:
    """Joins the seconds into the newest spans, and says whether there were more."""
    if not len(seconds):
        return [], False
    starts, ends, coverage = seconds.T
    firsts = [0, *(np.flatnonzero(starts[1:] - ends[:-1] > _MAX_PAUSE) + 1).tolist()]
    likeliest = _likeliest_times(seconds)
    spans = []
    for first, after in list(zip(firsts, [*firsts[1:], len(seconds)], strict=True))[-MAX_SPANS:]:
        highest = float(coverage[first:after].max())
        peak = first + int((coverage[first:after] >= _PEAK_SHARE * highest).argmax())
        times = starts[first], ends[after - 1], likeliest[peak]
        start, end, peak_time = (round(float(time), 3) for time in times)
        spans.append(Span(start, end, peak_time, round(min(highest, 1), 3)))
    return spans, len(firsts) > MAX_SPANS


def _likeliest_times(seconds: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns the time in each second at which the moving thing is likeliest to be in the box.

    A thing that is there in two seconds running is there between them, but perhaps in the middle
    of neither. So the time leans towards the neighbour that has more coverage. It leans forward
    only as the thing arrives, since later coverage may be of the place that it has left.
    """
    starts, ends, coverage = seconds.T
    is_joined = starts[1:] - ends[:-1] < 0.5
    before = np.append(0, coverage[:-1] * is_joined)
    after = np.append(coverage[1:] * is_joined, 0)
    lean = (after - before) / np.maximum(after + before, 1e-9)
    lean[(before > 0) & (lean > 0)] = 0
    times: NDArray[np.float64] = starts + (ends - starts) * (1 + lean) / 2
    return times


def _add_events(spans: list[Span], events: list[EventOutline]) -> None:
    """A camera's motion events follow one another, so those of a span are a slice of them."""
    ids = [event[0] for event in events]
    starts = [event[1] for event in events]
    ends = list(accumulate((event[2] for event in events), max))
    tags = [event[3] for event in events]
    for span in spans:
        first, after = bisect_right(ends, span.start), bisect_left(starts, span.end)
        span.events = ids[first:after][:MAX_EVENTS]
        span.labels = labels_in("".join(tags[first:after]))
