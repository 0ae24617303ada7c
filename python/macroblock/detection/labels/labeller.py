"""Labels the objects of each finished event, from their best views."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median_high

from macroblock.detection.labels.recogniser import Recogniser
from macroblock.detection.labels.voting import (
    MAX_VIEWS,
    View,
    Vote,
    count_votes,
    is_settled,
    view_of,
    vote_on,
)
from macroblock.detection.results import Detection, Event
from macroblock.media.frame import Frame

# An object's candidate views are halved whenever there are more than this.
_MAX_CANDIDATES = 64


@dataclass
class _Candidates:
    """Every `stride`-th view of one object, so that memory is bounded however long it stays."""

    views: list[View] = field(default_factory=list)
    stride: int = 1
    count: int = 0

    def best(self) -> list[View]:
        """Returns the best view from each part of the object's life, the best first."""
        # A box far above the usual size has mostly taken in a shadow or a neighbour.
        areas = sorted(view.box.area for view in self.views)
        ideal = median_high(areas[len(areas) // 2 :])

        def merit(view: View) -> float:
            return view.clarity * min(view.box.area / ideal, ideal / view.box.area)

        limits = [len(self.views) * part // MAX_VIEWS for part in range(MAX_VIEWS + 1)]
        parts = [self.views[first:last] for first, last in pairwise(limits) if first < last]
        return sorted((max(part, key=merit) for part in parts), key=merit, reverse=True)


class Labeller:
    """Labels events as they finish. `frame_at` returns the frame that is shown at a time."""

    def __init__(self, recogniser: Recogniser, frame_at: Callable[[float], Frame]) -> None:
        self._recogniser = recogniser
        self._frame_at = frame_at
        self._candidates: dict[int, _Candidates] = defaultdict(_Candidates)

    def labelling(self, detections: Iterable[Detection]) -> Iterator[Detection]:
        """Passes detections on. An event is labelled before the first one after it is yielded."""
        event = None
        for detection in detections:
            if event and detection.event is not event:
                self._label(event)
            event = detection.event
            if event:
                self._note_views(detection, event)
            yield detection
        if event:
            self._label(event)

    def _note_views(self, detection: Detection, event: Event) -> None:
        for moving in detection.objects:
            if moving.id not in event.objects:
                continue
            candidates = self._candidates[moving.id]
            if candidates.count % candidates.stride == 0:
                view = view_of(moving.box, detection)
                candidates.views.append(view)
                if len(candidates.views) > _MAX_CANDIDATES:
                    candidates.views = candidates.views[::2]
                    candidates.stride *= 2
            candidates.count += 1

    def _label(self, event: Event) -> None:
        """Works in rounds, each in order of time, so that the decoder mostly moves forwards."""
        waiting = {number: each.best() for number, each in self._candidates.items()}
        self._candidates.clear()
        votes: dict[int, list[Vote | None]] = defaultdict(list)
        while waiting:
            for number in sorted(waiting, key=lambda number: waiting[number][0].time):
                view = waiting[number].pop(0)
                votes[number].append(vote_on(self._recogniser, self._frame_at(view.time), view.box))
                if not waiting[number] or is_settled(votes[number]):
                    del waiting[number]
        for number, cast_votes in votes.items():
            count_votes(event.objects[number], cast_votes)


def keep_only(event: Event, labels: frozenset[str] | None) -> bool:
    """Removes the objects that have other labels, and says whether any is left."""
    if labels is not None:
        event.objects = {n: each for n, each in event.objects.items() if each.label in labels}
    return bool(event.objects)
