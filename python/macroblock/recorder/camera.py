"""One camera: its links, its analysis and its recording."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

from macroblock.media.frame import Frame
from macroblock.media.picture import Picture
from macroblock.recorder.analysis.analyser import Analyser, Preview
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.events import Event
from macroblock.recorder.health import Health
from macroblock.recorder.ingest.connection import Connection
from macroblock.recorder.listeners import Listeners
from macroblock.recorder.media import Sound, TimedPacket, VideoFormat, decoded
from macroblock.recorder.storage.recording import Recording
from macroblock.recorder.storage.store import Store


class Camera:
    """`tell` is given its events, and its health whenever that changes."""

    def __init__(
        self,
        name: str,
        settings: CameraSettings,
        store: Store,
        analysts: Executor,
        tell: Callable[[Event | Health], None],
    ) -> None:
        self.name, self.settings, self._tell = name, settings, tell
        self._recording = Recording(name, settings, store)
        self._analyser = Analyser(name, settings, self.trigger, analysts)
        self._main = self._analysed = Connection(name, settings.source, settings, self)
        self._sub: Connection | None = None
        if settings.substream:
            silent = settings.model_copy(update={"audio": False})
            self._sub = Connection(f"{name} (sub-stream)", settings.substream, silent, self)
        self._links = [link for link in (self._main, self._sub) if link]
        self._taps = Listeners[Picture]()
        self._lock = threading.Lock()
        self._fault: Event | None = None
        self._is_stopped = False

    def start(self) -> None:
        for link in self._links:
            link.thread.start()

    def stop(self) -> None:
        """Returns at once, so that many cameras can stop side by side. `close` follows."""
        self._analyser.stop()
        for link in self._links:
            link.stop()

    def close(self, deadline: float) -> None:
        """`deadline` is the monotonic time until which a silent link is waited for."""
        self._analyser.join()
        for link in self._links:
            link.thread.join(max(deadline - time.monotonic(), 0))
        with self._lock:
            self._is_stopped = True
            self._end_fault()
        self._recording.close()

    def adopt(self, settings: CameraSettings) -> None:
        """Settings that need no new connection. Detection takes them at the next key picture."""
        self.settings = self._recording.settings = self._analyser.settings = settings

    def trigger(self, event: Event) -> None:
        """Takes an event that starts a recording: when it begins, and when it ends."""
        self._tell(event)
        self._recording.follow(event)

    def watch(self, viewer: Callable[[Preview], None]) -> Callable[[], None]:
        return self._analyser.watch(viewer)

    def tap(self, taker: Callable[[Picture], None]) -> Callable[[], None]:
        return self._taps.add(taker)

    def still(self) -> Frame | None:
        pictures, format = list(self._main.group.pictures), self.format
        return next(iter(deque(decoded(format.codec, pictures), 1)), None) if format else None

    @property
    def format(self) -> VideoFormat | None:
        return self._main.format

    @property
    def is_watched(self) -> bool:
        return self._analyser.is_watched

    def health(self) -> Health:
        link, format, signal = self._main, self.format, self._main.signal
        sub = self._sub.problem if self._sub else None
        sub_problem = f"its sub-stream: {sub}" if sub else None
        problems = link.problem, self._recording.problem, self._analyser.problem, sub_problem
        audio = signal.audio if signal else None
        fps, bitrate = link.meter.rates()
        return Health(
            camera=self.name,
            state=link.state,
            since=link.since,
            problem=next(filter(None, (*problems, signal.note if signal else None)), None),
            codec=format.codec if format else None,
            width=format.width if format else None,
            height=format.height if format else None,
            audio=audio.codec_context.codec.canonical_name if audio else None,
            fps=fps,
            bitrate=bitrate,
            recording=self._recording.is_on,
            frames=link.meter.frames,
            bytes=link.meter.bytes,
            frames_dropped=link.dropped + self._recording.dropped,
            frames_unanalysed=self._analyser.skipped,
            reconnects=link.reconnects,
        )

    def on_packet(self, link: Connection, shot: TimedPacket, frame: Frame | None) -> None:
        if link is self._main:
            self._recording.push(shot)
            self._taps.tell(shot.picture)
        with self._lock:
            # Without its sub-stream, a camera must not go blind.
            best = self._sub if self._sub and self._sub.state == "live" else self._main
            if link is best and link is not self._analysed and shot.picture.key:
                self._analysed = link
                self._analyser.interrupt()
            if link is self._analysed:
                self._analyser.feed(shot, frame)

    def on_sound(self, link: Connection, sound: Sound) -> None:
        self._recording.push(sound)

    def on_break(self, link: Connection) -> None:
        if link is self._main:
            self._recording.interrupt()
        if link is self._analysed:
            self._analyser.interrupt()

    def on_change(self, link: Connection) -> None:
        with self._lock:
            if self._is_stopped:
                return
            state = self._main.state
            if self._fault and self._fault.kind != state:
                self._end_fault()
            if not self._fault and (state == "offline" or state == "frozen"):
                since = self._main.since
                self._fault = Event(self.name, state, since, since, label=self._main.problem)
                self._tell(self._fault)
            self._tell(self.health())

    def _end_fault(self) -> None:
        if fault := self._fault:
            self._fault = None
            self._tell(replace(fault, end=max(time.time(), fault.start)))
