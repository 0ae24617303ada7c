"""Runs motion detection and live decoding on threads that recording never waits for."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TypeAlias

from macroblock.codecs.picture_decoder import PictureDecoder
from macroblock.detection import results
from macroblock.detection.detector import Detector
from macroblock.detection.settings import Options
from macroblock.errors import Error, SettingError
from macroblock.media.frame import Frame
from macroblock.media.picture import Picture
from macroblock.recorder.analysis.backlog import Backlog, Job
from macroblock.recorder.analysis.motion_events import MotionEvents
from macroblock.recorder.analysis.trigger import RecordingTrigger
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.events import SeenObject
from macroblock.recorder.listeners import Listeners
from macroblock.recorder.log import log
from macroblock.recorder.media import GopCache, TimedPacket, as_rate

# Past this lag in seconds, decoding leaves out the loop filter. H.264 has it only for viewers.
_DRAFT_LAG = 0.5
# Past these lags, detection skips frames. The second holds while somebody watches.
_SKIPPING_LAG = 4.0
_WATCHED_LAG = 0.25
_SKIPPING_STEP = 3
# A new detector decodes every picture until it has learnt its view. Cameras that start together can
# overload a machine that they will fit, so for this many seconds a lag is waited out.
_STARTING_SECONDS = 60.0
_OBSERVED_INTERVAL = 0.07

FrameObjects: TypeAlias = tuple[float, list[SeenObject]]
"""This is a frame's UTC time, with its objects."""


@dataclass(frozen=True)
class Preview:
    frame: Frame
    time: float
    objects: list[SeenObject]


class Analyser:
    """Runs one camera's detector. When it lags, it analyses fewer frames."""

    def __init__(
        self,
        camera: str,
        settings: CameraSettings,
        events: MotionEvents,
        trigger: RecordingTrigger,
        workers: Executor,
    ) -> None:
        self._camera, self.settings = camera, settings
        self._events, self._trigger = events, trigger
        self._viewers = Listeners[Preview]()
        self.observers = Listeners[FrameObjects]()
        """They draw boxes over video that they decode themselves."""
        self._observed: FrameObjects = (0.0, [])
        self.detections = Listeners[results.Detection]()
        self._backlog = Backlog(workers, self._run_batch, lambda: self.is_watched)
        self._last: Job | None = None
        self._gop = GopCache()
        self._detector: Detector | None = None
        self._options: Options | None = None
        self._detection: results.Detection | None = None
        self._decoder: PictureDecoder | None = None
        self._worst_lag = 0.0
        """This is the largest lag since the last key picture."""
        self._started_at = 0.0
        """This is the time of the detector's first picture."""
        self._skipped = 0
        self.problem: str | None = None
        self._logged_problem: str | None = None

    def feed(self, packet: TimedPacket, frame: Frame | None) -> None:
        if packet.format.codec == "mpeg2" and not self._viewers:
            frame = None  # its map is enough, and its memory is used again while it is warm
        self._backlog.put(Job(packet, frame))

    def interrupt(self) -> None:
        self._backlog.interrupt()

    def watch(self, viewer: Callable[[Preview], None]) -> Callable[[], None]:
        unsubscribe = self._viewers.add(viewer)
        self._backlog.wake()
        return unsubscribe

    @property
    def is_watched(self) -> bool:
        return bool(self._viewers)

    @property
    def skipped(self) -> int:
        return self._backlog.dropped + self._skipped

    def stop(self) -> None:
        self._backlog.stop()

    def join(self) -> None:
        """Waits until its last event has ended."""
        self._backlog.join()

    def _run_batch(self, jobs: list[Job] | None, lag: float) -> None:
        try:
            if jobs is None:
                self._reset()
            elif jobs:
                self._analyse(jobs, lag)
            self._send_preview([job.packet.picture for job in jobs or []])
        except Exception as error:
            self._fail(error)

    def _analyse(self, jobs: list[Job], lag: float) -> None:
        packet = jobs[0].packet
        if packet.picture.key:
            options = _options_of(self.settings)
            if self._last and (
                packet.format != self._last.packet.format or options != self._options
            ):
                self._reset()
            if self._last is None:
                self._options, self.problem = options, None
                self._trigger.on_restart()
                self._detector = None if options is None else _detector_for(packet, options)
                self._started_at = packet.picture.time
                self._backlog.is_patient = self._detector is not None
        elif self._last is None:
            return
        self._last = jobs[-1]
        for job in jobs:
            self._gop.add(job.packet.picture)
        try:
            if self._detector:
                self._detect(self._detector, jobs, lag)
        except SettingError as error:
            if not self._options:
                raise
            self._report(f"{error}, so its zones and motion masks are not used")
            self._detector = _detector_for(packet, {**self._options, "zones": {}, "ignore": ()})
            self._trigger.on_restart()

    def _detect(self, detector: Detector, jobs: list[Job], lag: float) -> None:
        is_mpeg = jobs[0].packet.format.codec == "mpeg2"
        items: list[tuple[Frame | bytes, float]] = []
        for job in jobs:
            picture = job.packet.picture
            # An MPEG-2 picture's macroblock map says more than its frame does.
            items.append((job.frame if job.frame and not is_mpeg else picture.data, picture.time))
        age = items[0][1] - self._started_at
        # An event must not be told late, and a viewer must not wait.
        if detector.event or self._viewers or abs(age) > _STARTING_SECONDS:
            self._backlog.is_patient = False
        max_lag = _WATCHED_LAG if self._viewers else _SKIPPING_LAG
        self._worst_lag = max(self._worst_lag, lag)
        if jobs[0].packet.picture.key:
            is_late = self._worst_lag > min(max_lag, _DRAFT_LAG)
            is_unseen = jobs[0].packet.format.codec == "h264" and not self._viewers
            self._follow(detector.set_draft(is_late or is_unseen))
            self._worst_lag = 0.0
        detector.keep_frame_current(self.is_watched)
        if is_mpeg or lag <= max_lag or detector.is_quiet or self._backlog.is_patient:
            self._follow(detector.push_many(items))
            if detector.is_quiet:
                self._trigger.on_quiet(items[-1][1])
            return
        # The numbers end at 0, so that the newest picture is always analysed.
        for number, item in enumerate(items, 1 - len(items)):
            if number % _SKIPPING_STEP:
                detector.skip(*item)
                self._skipped += 1
            else:
                self._follow(detector.push(*item))

    def _follow(self, detections: list[results.Detection]) -> None:
        for detection in detections:
            self._detection = detection
            self._trigger.on_detection(detection)
            self._events.follow(detection.event)
            self._events.note_boxes(detection)
            if self.observers:
                self._tell_observers(detection)
            self.detections.notify(detection)
        self._events.report_peak()

    def _tell_observers(self, detection: results.Detection) -> None:
        """A quiet scene is told only once, and a busy one about twelve times a second."""
        time, objects = self._observed
        if (objects or detection.objects) and not 0 <= detection.time - time < _OBSERVED_INTERVAL:
            self._observed = (round(detection.time, 3), self._events.seen_objects(detection))
            self.observers.notify(self._observed)

    def _reset(self) -> None:
        if self._detector:
            self._follow(self._detector.flush())
        self._detector = self._decoder = self._last = None
        self._events.finish()
        self._gop.clear()
        self._detection = None

    def _send_preview(self, pictures: list[Picture]) -> None:
        """Sends viewers the newest frame. `pictures` are those of the current batch."""
        if not self._viewers or self._last is None:
            self._decoder = None
            return
        packet, frame = self._last.packet, self._last.frame
        if frame is None and self._detector and packet.format.codec != "mpeg2":
            frame = self._detector.frame
            frame = frame and replace(frame, sample_aspect=packet.format.sample_aspect)
        elif frame is None:
            if self._decoder is None:
                self._decoder = PictureDecoder(packet.format.codec, threads=1)
                pictures = self._gop.pictures
            for picture in pictures:
                if frames := self._decoder.decode(picture):
                    frame = frames[-1]
        if frame:
            objects = self._events.seen_objects(self._detection) if self._detection else []
            self._viewers.notify(Preview(frame, packet.picture.due, objects))

    def _fail(self, error: Exception) -> None:
        self._detector = self._decoder = self._last = None
        self._events.finish()
        self._trigger.on_restart(has_failed=True)
        problem = self._trigger.with_consequence(f"detection failed ({error})")
        self._report(problem, trace=not isinstance(error, Error))

    def _report(self, problem: str, *, trace: bool = False) -> None:
        if problem != self._logged_problem:
            log.warning("%s: %s", self._camera, problem, exc_info=trace)
        self.problem = self._logged_problem = problem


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


def _detector_for(packet: TimedPacket, options: Options) -> Detector:
    return Detector(
        codec=packet.format.codec, fps=as_rate(1 / packet.period), sampling=True, **options
    )
