"""Detects in a camera's pictures and shows them, on threads that recording never waits for."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from macroblock.codecs.picture_decoder import PictureDecoder
from macroblock.detection.detector import Detector
from macroblock.detection.results import Detection
from macroblock.detection.settings import Options
from macroblock.errors import Error, SettingError
from macroblock.media.frame import Frame
from macroblock.media.picture import Picture
from macroblock.recorder.analysis.backlog import Backlog, Job
from macroblock.recorder.analysis.motion_events import MotionEvents, seen_objects
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.events import Event, SeenObject
from macroblock.recorder.listeners import Listeners
from macroblock.recorder.log import log
from macroblock.recorder.media import CurrentGroup, TimedPacket, as_rate

# Seconds behind, past which it decodes a draft, and looks at only some frames.
_DRAFT_LAG, _EASY_LAG = 0.5, 4.0
_WATCHED_LAG = 0.25
_HURRIED_STEP = 3


@dataclass(frozen=True)
class Preview:
    frame: Frame
    time: float
    objects: list[SeenObject]


class Analyser:
    """When it falls behind, it cuts ever more corners."""

    def __init__(
        self,
        camera: str,
        settings: CameraSettings,
        on_event: Callable[[Event], None],
        workers: Executor,
    ) -> None:
        self._camera, self.settings = camera, settings
        self._events, self._viewers = MotionEvents(camera, on_event), Listeners[Preview]()
        self._backlog = Backlog(workers, self._take_turn, lambda: self.is_watched)
        self._last: Job | None = None
        self._group = CurrentGroup()
        self._detector: Detector | None = None
        self._options: Options | None = None
        self._detection: Detection | None = None
        self._decoder: PictureDecoder | None = None
        self._worst_lag = 0.0
        """Since the last key picture."""
        self._hurried_past = 0
        self.problem: str | None = None
        self._complaint: str | None = None

    def feed(self, shot: TimedPacket, frame: Frame | None) -> None:
        if shot.format.codec == "mpeg2" and not self._viewers:
            frame = None  # its map is enough, and its memory is used again while it is warm
        self._backlog.put(Job(shot, frame))

    def interrupt(self) -> None:
        self._backlog.interrupt()

    def watch(self, viewer: Callable[[Preview], None]) -> Callable[[], None]:
        leave = self._viewers.add(viewer)
        self._backlog.hurry()
        return leave

    @property
    def is_watched(self) -> bool:
        return bool(self._viewers)

    @property
    def skipped(self) -> int:
        return self._backlog.dropped + self._hurried_past

    def stop(self) -> None:
        self._backlog.stop()

    def join(self) -> None:
        """Waits until its last event has ended."""
        self._backlog.join()

    def _take_turn(self, jobs: list[Job] | None, lag: float) -> None:
        try:
            if jobs is None:
                self._reset()
            elif jobs:
                self._analyse(jobs, lag)
            self._show([job.shot.picture for job in jobs or []])
        except Exception as error:
            self._fail(error)

    def _analyse(self, jobs: list[Job], lag: float) -> None:
        shot = jobs[0].shot
        if shot.picture.key:
            options = _options_of(self.settings)
            if self._last and (shot.format != self._last.shot.format or options != self._options):
                self._reset()
            if self._last is None:
                self._options, self.problem = options, None
                self._detector = None if options is None else _detector_for(shot, options)
        elif self._last is None:
            return
        self._last = jobs[-1]
        for job in jobs:
            self._group.add(job.shot.picture)
        try:
            if self._detector:
                self._detect(self._detector, jobs, lag)
        except SettingError as error:
            if not self._options:
                raise
            self._complain(f"{error}, so its zones and ignored places are not used")
            self._detector = _detector_for(shot, {**self._options, "zones": {}, "ignore": ()})

    def _detect(self, detector: Detector, jobs: list[Job], lag: float) -> None:
        is_mpeg = jobs[0].shot.format.codec == "mpeg2"  # its own map says more than its frame does
        items = [
            ((not is_mpeg and job.frame) or job.shot.picture.data, job.shot.picture.time)
            for job in jobs
        ]
        patience = _WATCHED_LAG if self._viewers else _EASY_LAG
        self._worst_lag = max(self._worst_lag, lag)
        if jobs[0].shot.picture.key:
            self._follow(detector.set_draft(self._worst_lag > min(patience, _DRAFT_LAG)))
            self._worst_lag = 0.0
        if is_mpeg or lag <= patience:
            return self._follow(detector.push_many(items))
        for number, item in enumerate(items, 1 - len(items)):
            if number % _HURRIED_STEP:
                detector.skip(*item)
                self._hurried_past += 1
            else:
                self._follow(detector.push(*item))

    def _follow(self, detections: list[Detection]) -> None:
        for self._detection in detections:
            self._events.follow(self._detection.event)

    def _reset(self) -> None:
        detector, self._detector, self._decoder, self._last = self._detector, None, None, None
        self._follow(detector.flush() if detector else [])
        self._events.finish()
        self._group.clear()
        self._detection = None

    def _show(self, pictures: list[Picture]) -> None:
        """`pictures` are those of this turn."""
        if not self._viewers or self._last is None:
            self._decoder = None
            return
        shot, frame = self._last.shot, self._last.frame
        if frame is None and self._detector and shot.format.codec != "mpeg2":
            frame = self._detector.frame
            frame = frame and replace(frame, sample_aspect=shot.format.sample_aspect)
        elif frame is None:
            if self._decoder is None:
                self._decoder = PictureDecoder(shot.format.codec, threads=1)
                pictures = self._group.pictures
            for picture in pictures:
                frame = [frame, *self._decoder.decode(picture)][-1]
        if frame:
            objects = seen_objects(self._detection) if self._detection else []
            self._viewers.tell(Preview(frame, shot.picture.due, objects))

    def _fail(self, error: Exception) -> None:
        self._detector = self._decoder = self._last = None
        self._events.finish()
        self._complain(f"detection failed: {error}", trace=not isinstance(error, Error))

    def _complain(self, problem: str, *, trace: bool = False) -> None:
        if problem != self._complaint:
            log.warning("%s: %s", self._camera, problem, exc_info=trace)
        self.problem = self._complaint = problem


def _options_of(settings: CameraSettings) -> Options | None:
    if not settings.detect:
        return None
    return {
        "sensitivity": settings.sensitivity,
        "min_size": settings.min_size,
        "min_duration": settings.min_duration,
        "zones": settings.zones,
        "ignore": settings.ignore,
    }


def _detector_for(shot: TimedPacket, options: Options) -> Detector:
    return Detector(codec=shot.format.codec, fps=as_rate(1 / shot.period), **options)
