"""One camera: its connections, its analysis and its recording."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

from macroblock.detection.results import Detection
from macroblock.media.frame import Frame
from macroblock.recorder.analysis.analyser import Analyser, FrameObjects, Preview
from macroblock.recorder.analysis.camera_labels import CameraLabels
from macroblock.recorder.analysis.label_queue import LabelQueue
from macroblock.recorder.analysis.motion_events import MotionEvents
from macroblock.recorder.analysis.occupancy import ZoneOccupancy
from macroblock.recorder.analysis.recent_gops import RecentGops
from macroblock.recorder.analysis.thumbnails import Thumbnails
from macroblock.recorder.analysis.trigger import RecordingTrigger
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.events import Event, Thumbnail
from macroblock.recorder.footage.reader import begins_refresh
from macroblock.recorder.health import Health
from macroblock.recorder.ingest.connection import Connection
from macroblock.recorder.live.tap import Tap
from macroblock.recorder.media import Sound, TimedPacket, VideoFormat, decode_pictures
from macroblock.recorder.storage.recording import Recording
from macroblock.recorder.storage.store import Store


class Camera:
    """Calls `notify` with each of its events, and with its health whenever that changes."""

    def __init__(
        self,
        name: str,
        settings: CameraSettings,
        store: Store,
        analysis_pool: Executor,
        label_queue: LabelQueue,
        notify: Callable[[Event | Health], None],
    ) -> None:
        self.name, self.settings, self._notify = name, settings, notify
        self._store = store
        self._recording = Recording(name, settings, store.queue)
        self._trigger = RecordingTrigger(name, settings, self._recording.keep)
        self._gops = RecentGops()
        self.thumbnails = Thumbnails(self._gops, analysis_pool, self._save_thumbnail)
        self._labels = CameraLabels(name, settings, self._gops, label_queue)
        self.motion = MotionEvents(name, self._labels, self.trigger, self.thumbnails.capture)
        self._analyser = Analyser(name, settings, self.motion, self._trigger, analysis_pool)
        self.occupancy = ZoneOccupancy(lambda: notify(self.health()))
        self._analyser.detections.add(self.motion.follow_labels)
        self._analyser.detections.add(self.occupancy.on_detection)
        self._motion_log = store.motion.log(name)
        self._analyser.detections.add(self._index_motion)
        self._dropped = 0
        """The main connection had dropped this many frames at its last picture."""
        self._main = self._analysed = Connection(name, settings.source, settings, self)
        self._sub: Connection | None = None
        if settings.substream:
            silent = settings.model_copy(update={"audio": False})
            self._sub = Connection(f"{name} (sub-stream)", settings.substream, silent, self)
        self._connections = [connection for connection in (self._main, self._sub) if connection]
        self._taps = {connection: Tap() for connection in self._connections}
        self._lock = threading.Lock()
        self._fault: Event | None = None
        self._is_stopped = False

    def start(self) -> None:
        for connection in self._connections:
            connection.thread.start()

    def stop(self) -> None:
        """Returns at once, so that many cameras can stop side by side. `close` follows."""
        self._analyser.stop()
        for connection in self._connections:
            connection.stop()

    def close(self, deadline: float) -> None:
        """Finishes the recording. It waits for silent connections until the monotonic deadline."""
        self._analyser.join()
        for connection in self._connections:
            connection.thread.join(max(deadline - time.monotonic(), 0))
        with self._lock:
            self._is_stopped = True
            self._end_fault()
        self._trigger.on_break()
        self._recording.close()

    def update_settings(self, settings: CameraSettings) -> None:
        """Applies settings that need no reconnection. Detection follows at a key picture."""
        self.settings = self._recording.settings = self._labels.settings = settings
        self._analyser.settings = self._trigger.settings = settings

    def trigger(self, event: Event) -> None:
        """Announces an event that triggers recording. Call it at the start and at the end."""
        if event.kind == "motion" and event.end is not None:
            self.occupancy.clear()
        self._recording.follow(event)
        self._announce(event)

    def watch(self, viewer: Callable[[Preview], None]) -> Callable[[], None]:
        return self._analyser.watch(viewer)

    def observe(self, viewer: Callable[[FrameObjects], None]) -> Callable[[], None]:
        """Gives `viewer` the objects of each analysed frame. Returns a function that stops it."""
        return self._analyser.observers.add(viewer)

    def live_tap(self, *, prefer_small: bool = False) -> Tap:
        """Returns the main stream's packets, or the sub-stream's if that is preferred and live."""
        if prefer_small and self._sub and self._sub.state == "live":
            return self._taps[self._sub]
        return self._taps[self._main]

    def key_still(self) -> Frame | None:
        """Decodes the latest key picture of the smallest stream, which is quicker than `still`."""
        key = self.live_tap(prefer_small=True).last_key
        if not key or begins_refresh(key.format.codec, key.picture):
            return self.still()
        return next(decode_pictures(key.format.codec, [key.picture]), None)

    def still(self) -> Frame | None:
        """Decodes the latest picture, if there is one."""
        if not self.format:
            return None
        pictures = list(self._main.gop.pictures)
        last = deque(decode_pictures(self.format.codec, pictures), maxlen=1)
        return last[0] if last else None

    @property
    def format(self) -> VideoFormat | None:
        return self._main.format

    @property
    def is_watched(self) -> bool:
        return self._analyser.is_watched or any(self._taps.values())

    def health(self) -> Health:
        connection, format, source = self._main, self.format, self._main.source
        monitor, reason = self._store.monitor, self._recording.reason
        problem = connection.problem
        if self.settings.recording_mode != "never":
            problem = problem or monitor.failure()
        problem = problem or self._analyser.problem or self._trigger.problem
        problem = problem or monitor.recent_loss(self.name)
        if not problem and self._sub and self._sub.problem:
            problem = f"its sub-stream: {self._sub.problem}"
        problem = problem or self._labels.problem
        audio = source.audio if source else None
        fps, bitrate = connection.meter.rates()
        return Health(
            camera=self.name,
            state=connection.state,
            since=connection.since,
            problem=problem or (source.note if source else None),
            codec=format.codec if format else None,
            width=format.width if format else None,
            height=format.height if format else None,
            audio=audio.codec_context.codec.canonical_name if audio else None,
            fps=fps,
            bitrate=bitrate,
            recording=reason is not None,
            frames=connection.meter.frames,
            bytes=connection.meter.bytes,
            frames_dropped=connection.dropped + monitor.lost_frames[self.name],
            frames_unanalysed=self._analyser.skipped,
            reconnects=connection.reconnects,
            recording_reason=reason,
            detection=self._trigger.blindness or ("on" if self.settings.detect else "off"),
            seconds_lost=round(monitor.lost_seconds.get(self.name, 0.0), 2),
            labels=self._labels.state,
        )

    def on_packet(self, connection: Connection, packet: TimedPacket, frame: Frame | None) -> None:
        if connection is self._main:
            self._trigger.on_packet(packet)
            self._recording.push(packet)
            self._motion_log.count_video(len(packet.picture.data))
            if connection.dropped != self._dropped:
                self._report_dropped(connection.dropped - self._dropped, packet)
        self._taps[connection].push(packet)
        with self._lock:
            # Detection falls back to the main stream while the sub-stream is down.
            best = self._sub if self._sub and self._sub.state == "live" else self._main
            if connection is best and connection is not self._analysed and packet.picture.key:
                self._analysed = connection
                self._analyser.interrupt()
            if connection is self._analysed:
                self._gops.add(packet)
                self._analyser.feed(packet, frame)

    def on_sound(self, connection: Connection, sound: Sound) -> None:
        self._recording.push(sound)
        self._taps[connection].push(sound)

    def on_break(self, connection: Connection) -> None:
        self._taps[connection].interrupt()
        if connection is self._main:
            self._trigger.on_break()
            self._recording.interrupt()
        if connection is self._analysed:
            self._analyser.interrupt()

    def on_change(self, connection: Connection) -> None:
        with self._lock:
            if self._is_stopped:
                return
            state = self._main.state
            if self._fault and self._fault.kind != state:
                self._end_fault()
            if not self._fault and (state == "offline" or state == "frozen"):
                since = self._main.since
                self._fault = Event(self.name, state, since, since, label=self._main.problem)
                self._announce(self._fault)
            self._notify(self.health())

    def _index_motion(self, detection: Detection) -> None:
        self._motion_log.add(detection, is_complete=self._trigger.problem is None)

    def _end_fault(self) -> None:
        if fault := self._fault:
            self._fault = None
            self._announce(replace(fault, end=max(time.time(), fault.start)))

    def _announce(self, event: Event) -> None:
        """Sees to an event's thumbnail first, since a receiver may ask for it at once."""
        if event.end is None and not event.revision:
            self.thumbnails.capture(event)
        self._notify(event)
        if event.end is not None or self.settings.recording_mode == "never":
            self.thumbnails.save(event)

    def _save_thumbnail(self, event: Event, thumbnail: Thumbnail) -> None:
        self._store.keep_thumbnail(
            event.id, thumbnail, is_only_copy=self.settings.recording_mode == "never"
        )

    def _report_dropped(self, count: int, packet: TimedPacket) -> None:
        self._dropped += count
        if self._recording.reason:
            seconds = count / packet.format.fps
            reason = "the machine is too slow to encode its frames"
            if self._main.source and self._main.source.is_live:
                reason = "packets from the camera were lost or damaged"
            self._store.monitor.lose(self.name, packet.picture.time - seconds, seconds, 0, reason)
