"""Passes each frame through a method's segmentation, the linker and the event builder."""

from collections.abc import Iterable
from itertools import count

import numpy as np

from macroblock import _core
from macroblock.detection.background import BackgroundMethod, Foreground, Masks
from macroblock.detection.events import EventBuilder
from macroblock.detection.feeds import Decoded
from macroblock.detection.objects import ObjectFinder
from macroblock.detection.published import PublishedMethod
from macroblock.detection.results import Detection
from macroblock.detection.settings import Settings
from macroblock.detection.zones import Zones
from macroblock.media.frame import Frame
from macroblock.media.timing import TIME_TOLERANCE

# A frame's duration is held between these, in seconds, however late the next frame comes.
_MIN_DURATION = 1e-3
_MAX_DURATION = 2.0


class _View:
    """The stages that depend on the picture's size."""

    def __init__(
        self, size: tuple[int, int], blocks: tuple[int, int], settings: Settings, ids: "count[int]"
    ) -> None:
        self.size = size
        self.blocks = blocks
        self.zones = Zones(settings.zones, settings.ignore, size, blocks)
        self.finder = ObjectFinder(size, settings, self.zones, ids)
        no_blocks = np.zeros(blocks, bool)
        no_macroblocks = no_blocks[::2, ::2].copy()
        no_blocks.flags.writeable = False
        no_macroblocks.flags.writeable = False
        self.nothing: Masks = no_macroblocks, no_blocks, ()
        """The frames that are left out share these masks."""


class Analysis:
    """Takes what is decoded, in display order. `period` is the duration of a frame that has none.

    With `sampling`, the default method leaves out most frames while nothing moves, and their
    detections are empty. The frames before `start` get none, and only lead in to the others.
    """

    def __init__(
        self,
        settings: Settings,
        period: float,
        first_index: int = 0,
        *,
        sampling: bool = False,
        start: float | None = None,
    ) -> None:
        self._settings = settings
        self._period = period
        self._max_delay = max(_MAX_DURATION, settings.gap)
        self._sampling = sampling
        self._start = start and start - TIME_TOLERANCE
        self._method = self._new_method()
        self._view: _View | None = None
        self._frames = count(first_index)
        self._ids = count(1)
        self._last_input: float | None = None
        self._last_output: float | None = None
        self.events = EventBuilder(settings)

    @property
    def pipeline(self) -> _core.Pipeline | None:
        """The pipeline for a `Feed`, if the method has one. Each flush replaces it."""
        return self._method.pipeline

    def push(self, item: Decoded) -> list[Detection]:
        if isinstance(item, Foreground):
            return self._follow([item])
        if self._start and isinstance(item, Frame) and item.time < self._start:
            return []
        return self._follow(self._method.push(item))

    def drain(self) -> list[Detection]:
        """Analyses the frames that wait for later ones."""
        return self._follow(self._method.flush())

    def flush(self) -> list[Detection]:
        detections = self.drain()
        self.events.finish()
        self._method = self._new_method()
        self._view = self._last_input = self._last_output = None
        return detections

    def _new_method(self) -> BackgroundMethod | PublishedMethod:
        if self._settings.method == "published":
            return PublishedMethod(self._settings)
        return BackgroundMethod(self._settings, self._period, sampling=self._sampling)

    def _follow(self, foregrounds: Iterable[Foreground]) -> list[Detection]:
        detections = []
        for foreground in foregrounds:
            view = self._view_of(foreground)
            if self._start and foreground.time < self._start:
                continue
            self._start = None
            foreground.duration = self._step_to(foreground)
            if foreground.masks or self.events.event or view.finder.tracks:
                detections.append(self._detection(view, foreground))
            else:
                detections.append(self._idle_detection(view, foreground))
        return detections

    def _view_of(self, foreground: Foreground) -> _View:
        view = self._view
        if foreground.masks:
            size = foreground.size
            rows, columns = foreground.masks[1].shape
            if view is None or view.size != size or view.blocks != (rows, columns):
                view = self._view = _View(size, (rows, columns), self._settings, self._ids)
        assert view, "a view's first frame is never left out"
        return view

    def _step_to(self, foreground: Foreground) -> float:
        """A live camera's times say more than the rate that it claims."""
        step = 0 if self._last_input is None else foreground.time - self._last_input
        self._last_input = foreground.time
        if _MIN_DURATION <= step <= _MAX_DURATION:
            return step
        return min(max(foreground.duration or self._period, _MIN_DURATION), _MAX_DURATION)

    def _idle_detection(self, view: _View, foreground: Foreground) -> Detection:
        """A frame that is left out changes nothing, unless a track or an event has yet to end."""
        mask, blocks, _ = view.nothing
        self._last_output = foreground.time
        return Detection(
            next(self._frames),
            foreground.time,
            view.size,
            mask,
            blocks,
            [],
            damaged=foreground.damaged,
        )

    def _detection(self, view: _View, foreground: Foreground) -> Detection:
        mask, blocks, rows = foreground.masks or view.nothing
        index, time = next(self._frames), foreground.time
        if self._last_output is not None:
            delay = time - self._last_output
            if delay > self._max_delay or delay < -_MAX_DURATION:
                # No object is followed across a jump in time.
                self.events.finish()
                view.finder = ObjectFinder(view.size, self._settings, view.zones, self._ids)
        self._last_output = time
        objects, tracks = view.finder.push(rows, index, time, foreground.duration)
        detection = Detection(index, time, view.size, mask, blocks, objects)
        detection.damaged = foreground.damaged
        self.events.push(detection, tracks, view.finder.tracks, foreground.duration)
        return detection
