"""Chooses when the recogniser looks at each object of a camera, and counts its votes."""

import math
import time
from dataclasses import dataclass, field, replace

import numpy as np

from macroblock.detection.labels.recogniser import LABELS
from macroblock.detection.labels.voting import (
    MAX_VIEWS,
    View,
    Vote,
    count_votes,
    is_settled,
    view_of,
)
from macroblock.detection.results import Detection, Event, Sighting
from macroblock.recorder.analysis.label_queue import LabelQueue, Look
from macroblock.recorder.analysis.recent_gops import RecentGops
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.health import LabelState
from macroblock.recorder.log import log

_PAUSES = (0.5, 0.8, 1.5, 3.0, 6.0)
"""These seconds pass between the looks at an object. The last repeats while it has no label."""
_BETTER_VIEW = 2.0
"""An object with a settled label is looked at again in a view with this many times the merit."""
_BEHIND_FOR = 30.0
"""A recogniser that was late is reported as behind for this many seconds."""
_NO_MASK = np.zeros((0, 0), bool)
_PROBLEMS: dict[LabelState, str] = {
    "loading": "the recogniser is still loading",
    "behind": "the recogniser is behind",
    "down": "the recogniser is down",
}


@dataclass
class _Subject:
    """One object of the event in progress."""

    sighting: Sighting
    portrait: Detection | None = None
    """This frame shows it best."""
    portrait_merit: float = 0.0
    view: View | None = None
    """This is its best view since the last look."""
    look: Look | None = None
    due: float = -math.inf
    votes: list[Vote | None] = field(default_factory=list)
    shown_merit: float = 0.0
    """This is the merit of the best view that the recogniser has seen."""
    is_settled: bool = False


class CameraLabels:
    """Writes labels into the detector's events, on the analysis thread. It never waits."""

    def __init__(
        self, camera: str, settings: CameraSettings, gops: RecentGops, queue: LabelQueue
    ) -> None:
        self._camera, self.settings = camera, settings
        self._gops, self._queue = gops, queue
        self._subjects: dict[int, _Subject] = {}
        self._pending: dict[int, _Subject] = {}
        """These have a view to show, or wait for an answer."""
        self._late_at = -math.inf
        self.event_problem: str | None = None
        """This says why an object of the event in progress was not looked at in time."""
        self.answers = 0

    @property
    def state(self) -> LabelState:
        if not (self.settings.labels and self.settings.detect):
            return "off"
        is_behind = time.monotonic() - self._late_at < _BEHIND_FOR
        return "behind" if is_behind and self._queue.state == "on" else self._queue.state

    @property
    def problem(self) -> str | None:
        state = self.state
        if state not in ("behind", "down"):
            return None
        cause = f" ({self._queue.problem})" if state == "down" else ""
        effect = (
            "any motion may alert" if self.settings.has_label_rules else "labels may be missing"
        )
        return f"{_PROBLEMS[state]}{cause}, so {effect}"

    def is_alert(self, event: Event) -> bool:
        """Says whether an object is one that its zone alerts on. When in doubt, it is."""
        if self.event_problem or self.state == "off":
            return True
        sightings = event.objects.values()
        return any(self.settings.alerts_on(each.label, each.zones) for each in sightings)

    def subject(self) -> tuple[int, Detection] | None:
        """Returns the labelled object that matters most, with the frame that shows it best."""

        def rank(subject: _Subject) -> tuple[bool, bool, float]:
            label, zones = subject.sighting.label, subject.sighting.zones
            return self.settings.alerts_on(label, zones), label == LABELS[0], subject.portrait_merit

        best = max((s for s in self._subjects.values() if s.sighting.label), key=rank, default=None)
        return (best.sighting.id, best.portrait) if best and best.portrait else None

    def follow(self, detection: Detection, event: Event) -> None:
        """Takes each frame of an event."""
        if self.state == "off":
            return
        for moving in detection.objects:
            if sighting := event.objects.get(moving.id):
                self._note_view(sighting, view_of(moving.box, detection), detection)
        for number, subject in list(self._pending.items()):
            self._collect(subject)
            if subject.view and not subject.look and detection.time >= subject.due:
                self._ask(subject, subject.view, detection.time)
            if not (subject.view or subject.look):
                del self._pending[number]

    def settle(self) -> None:
        """Takes the last answers of an event that has ended."""
        for subject in self._pending.values():
            self._collect(subject)
            if subject.look and not subject.votes:
                self.event_problem = self.event_problem or self._cause_of_delay()

    def clear(self) -> None:
        self._queue.withdraw(self._camera)
        self._subjects, self._pending, self.event_problem = {}, {}, None

    def _note_view(self, sighting: Sighting, view: View, detection: Detection) -> None:
        if sighting.id not in self._subjects:
            self._subjects[sighting.id] = _Subject(sighting)
        subject = self._subjects[sighting.id]
        if _merit(view) > subject.portrait_merit:
            # A long event on a busy road would otherwise hold the masks of a thousand frames.
            subject.portrait = replace(detection, mask=_NO_MASK, blocks=_NO_MASK)
            subject.portrait_merit = _merit(view)
        if subject.is_settled and _merit(view) < _BETTER_VIEW * subject.shown_merit:
            return
        if not subject.view or _merit(view) >= _merit(subject.view):
            subject.view = view
            self._pending[sighting.id] = subject

    def _ask(self, subject: _Subject, view: View, now: float) -> None:
        subject.view = None
        subject.due = now + _PAUSES[min(len(subject.votes), len(_PAUSES) - 1)]
        label, zones = subject.sighting.label, subject.sighting.zones
        is_known = subject.is_settled or (label and self.settings.alerts_on(label, zones))
        is_urgent = not is_known and len(subject.votes) < MAX_VIEWS
        if gop := self._gops.holding(view.time):
            subject.look = Look(self._camera, gop, view, is_urgent)
            self._queue.put(subject.look)
            self._collect(subject)
        elif is_urgent:
            self._note_delay()

    def _collect(self, subject: _Subject) -> None:
        if not (look := subject.look):
            return
        outcome, settings = look.outcome, self._queue.settings
        is_overdue = time.monotonic() - look.asked > (settings.max_wait if settings else 0)
        if look.is_urgent and (outcome == "dropped" or (outcome == "waiting" and is_overdue)):
            self._note_delay()
        if outcome != "waiting":
            subject.look = None
        if outcome == "answered":
            self._count(subject, look.vote, look.view)

    def _count(self, subject: _Subject, vote: Vote | None, view: View) -> None:
        self.answers += 1
        sighting, votes = subject.sighting, subject.votes
        votes.append(vote)
        if len(votes) <= MAX_VIEWS:  # Later views can change a label, but not remove it.
            sighting.label = sighting.confidence = sighting.class_name = None
        count_votes(sighting, votes[-MAX_VIEWS:])
        # The first view is often of a part of the object, as it enters the picture.
        is_sure = (
            is_settled(votes[-2:]) if len(votes) > 1 else view.clarity == 1 and is_settled(votes)
        )
        is_confirmed = is_sure and vote is not None and vote.label == sighting.label
        subject.shown_merit = max(subject.shown_merit, _merit(view))
        subject.is_settled = is_confirmed or bool(sighting.label and len(votes) > len(_PAUSES))
        if subject.is_settled:
            subject.view = None

    def _note_delay(self) -> None:
        if self.state == "on":
            log.warning("%s: %s", self._camera, _PROBLEMS["behind"])
        if self._queue.state == "on":
            self._late_at = time.monotonic()
        self.event_problem = self.event_problem or self._cause_of_delay()

    def _cause_of_delay(self) -> str:
        return _PROBLEMS.get(self.state, _PROBLEMS["behind"])


def _merit(view: View) -> float:
    return view.clarity * view.box.area
