"""Gives footage that has no motion index one, by running the detector over it in the background."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass

from macroblock.batch.runner import usable_cores
from macroblock.detection.detector import Detector
from macroblock.detection.results import Detection
from macroblock.detection.settings import Options
from macroblock.errors import Error, SettingError
from macroblock.recorder.analysis.priority import lower_priority
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.footage import reader
from macroblock.recorder.log import log
from macroblock.recorder.media import as_rate
from macroblock.recorder.storage.motion_log import MotionLog
from macroblock.recorder.storage.segment import Segment
from macroblock.recorder.storage.store import Store
from macroblock.recorder.storage.volume import StorageUnavailableError

_RUN_SECONDS = 180
"""One detector takes consecutive segments up to this length."""
_LEAD_IN_SECONDS = 6
"""It starts this much earlier, to learn the background."""

_Key = tuple[str, float]
"""This is a segment's camera and start."""


@dataclass
class _Job:
    segment: Segment
    settings: CameraSettings | None
    is_taken: bool = False
    position: float = 0.0
    """It has been scanned up to this UTC time."""


class Scanner:
    """Any thread may call it. It takes the latest search first, and there the newest footage."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._jobs: dict[_Key, _Job] = {}
        self._failed: set[_Key] = set()
        self._max_workers, self._workers = max(usable_cores() // 2, 1), 0
        self._pool = ThreadPoolExecutor(self._max_workers, "scan", lower_priority, (10,))
        self._closing = threading.Event()

    def close(self) -> None:
        with self._lock:
            self._closing.set()
        self._pool.shutdown()

    def request(self, segments: list[Segment], settings: CameraSettings | None) -> None:
        """Queues one camera's segments, which are in order. A removed camera has no settings."""
        with self._lock:
            for segment in segments:
                if (key := _key(segment)) not in self._failed:
                    self._jobs[key] = self._jobs.pop(key, _Job(segment, settings))
            while self._jobs and self._workers < self._max_workers and not self._closing.is_set():
                self._workers += 1
                self._pool.submit(self._work)

    def remaining(self, segments: list[Segment]) -> float:
        """Returns how many seconds of these segments still wait to be scanned."""
        with self._lock:
            jobs = [job for segment in segments if (job := self._jobs.get(_key(segment)))]
        # A segment counts for a little until its index has been stored.
        return sum(max(job.segment.end - max(job.position, job.segment.start), 0.1) for job in jobs)

    def has_failed(self, segment: Segment) -> bool:
        return _key(segment) in self._failed

    def _work(self) -> None:
        while run := self._next_run():
            try:
                self._scan_or_retry(run)
            except StorageUnavailableError:
                pass  # The next search asks for these again.
            except Exception as error:
                path = run[0].segment.path
                is_fault = not isinstance(error, Error)
                log.warning("%s cannot be searched: %s", path, error, exc_info=is_fault)
                self._failed.update(_key(job.segment) for job in run)
            with self._lock:
                for job in run:
                    del self._jobs[_key(job.segment)]

    def _next_run(self) -> list[_Job]:
        """Takes the last job, with those that lead up to it. A worker that gets none ends."""
        with self._lock:
            run: list[_Job] = []
            for job in reversed(self._jobs.values()):
                if self._closing.is_set() or (run and (job.is_taken or not _leads_to(job, run))):
                    break
                if not job.is_taken:
                    job.is_taken = True
                    run.insert(0, job)
            self._workers -= not run
            return run

    def _scan_or_retry(self, run: list[_Job]) -> None:
        settings = run[0].settings
        options: Options = {}
        if settings:
            options = {"sensitivity": settings.sensitivity, "min_size": settings.min_size}
        try:
            self._scan(run, options | {"ignore": settings.ignore if settings else ()})
        except SettingError:  # A motion mask does not fit the size that the camera had then.
            self._scan(run, options)

    def _scan(self, run: list[_Job], options: Options) -> None:
        first, last = run[0].segment, run[-1].segment
        start = first.start - _LEAD_IN_SECONDS
        segments = self._store.segments(first.camera, start, last.end)
        jobs = {job.segment.start: job for job in run}
        motion = MotionLog()
        detector = None
        with closing(reader.read(segments, start)) as groups:
            for group in groups:
                if self._closing.is_set():
                    return
                detections: list[Detection] = []
                if detector is None or group.continuity != "flow":
                    detections = detector.flush() if detector else []
                    detector = _detector_for(group, options)
                detections += detector.push_many((each.data, each.time) for each in group.pictures)
                motion.count_video(sum(len(each.data) for each in group.pictures))
                for detection in detections:
                    motion.add(detection)
                if job := jobs.get(group.segment.start):
                    job.position = group.end
        for detection in detector.flush() if detector else ():
            motion.add(detection)
        for job in run:
            if job.position or job.segment.is_open:  # An open one may have no picture yet.
                self._store.motion.keep_scan(job.segment, motion.packed(job.segment))
            else:
                self._store.volume.check()
                log.warning("%s cannot be searched: no picture can be read", job.segment.path)
                self._failed.add(_key(job.segment))


def _detector_for(group: reader.MiniGop, options: Options) -> Detector:
    """It rests on quiet footage, and leaves out the loop filter, as a camera's detector does."""
    codec = group.segment.codec
    detector = Detector(codec=codec, fps=as_rate(1 / group.period), sampling=True, **options)
    detector.set_draft(codec == "h264")
    return detector


def _key(segment: Segment) -> _Key:
    return segment.camera, segment.start


def _leads_to(job: _Job, run: list[_Job]) -> bool:
    before, first, last = job.segment, run[0].segment, run[-1].segment
    is_short = last.end - before.start <= _RUN_SECONDS
    return is_short and before.camera == first.camera and not reader.is_gap(before, first)
