"""Keeps one stream connected, and puts what it sends on the recorder's clock."""

import re
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from typing import Protocol

import av

from macroblock.batch.runner import usable_cores
from macroblock.errors import Error, InputError, MalformedError
from macroblock.media.frame import Frame
from macroblock.media.picture import Picture, check_size
from macroblock.recorder.config import addresses
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.health import Meter, State
from macroblock.recorder.ingest.clock import Clock
from macroblock.recorder.ingest.compressor import Compressor
from macroblock.recorder.ingest.freeze_detector import FreezeDetector
from macroblock.recorder.ingest.sources import open_source
from macroblock.recorder.ingest.sources.base import OpenSource
from macroblock.recorder.log import log
from macroblock.recorder.media import (
    Arrival,
    CurrentGroup,
    Sound,
    TimedPacket,
    VideoFormat,
    batch_size,
    headers_of,
)

FIRST_PAUSE, LONGEST_PAUSE = 0.5, 30.0
_STEADY_SECONDS = 10.0
_SETTLING_SECONDS = 0.15
_LONGEST_WAIT_FOR_KEY = 60.0
_LONGEST_FREEZE_PAUSE = 3600.0
# More encoders at once than cores would only fight over the caches and the interpreter's lock.
_ENCODING, _PATIENCE = threading.Semaphore(usable_cores()), 0.15


class Listener(Protocol):
    """It is called on the link's thread."""

    @property
    def is_watched(self) -> bool: ...
    def on_packet(self, link: "Connection", shot: TimedPacket, frame: Frame | None) -> None: ...
    def on_sound(self, link: "Connection", sound: Sound) -> None: ...
    def on_break(self, link: "Connection") -> None: ...
    def on_change(self, link: "Connection") -> None: ...


class Connection:
    def __init__(self, name: str, source: str, settings: CameraSettings, to: Listener) -> None:
        self._name, self._source, self._settings, self._listener = name, source, settings, to
        self._stop = threading.Event()
        self._freeze = FreezeDetector(settings.frozen_after)
        self._freeze_pause, self._next_thaw = settings.frozen_after, 0.0
        self._dropped_before = 0
        self.signal: OpenSource | None = None
        self.state: State = "connecting"
        self.since = time.time()
        self.problem: str | None = None
        self.format: VideoFormat | None = None
        self.group, self.meter, self.reconnects = CurrentGroup(), Meter(), 0
        # A daemon, since nothing can cut short FFmpeg's wait for a silent camera.
        self.thread = threading.Thread(target=self._run, name=name, daemon=True)

    def stop(self) -> None:
        self._stop.set()

    @property
    def dropped(self) -> int:
        return self._dropped_before + (self.signal.dropped if self.signal else 0)

    def _run(self) -> None:
        pause = FIRST_PAUSE
        while not self._stop.is_set():
            began, frames = time.monotonic(), self.meter.frames
            state, problem = self._connect()
            self.group.clear()
            if self._stop.is_set():
                return
            self._listener.on_break(self)
            self._enter(state, problem)
            if state == "ended":
                return
            lasted = time.monotonic() - began
            if lasted >= _STEADY_SECONDS and self.meter.frames > frames:
                pause = FIRST_PAUSE
            # A camera that was waited for has had its pause, and an RTP port must stay open.
            self._stop.wait(0 if lasted >= self._settings.timeout else pause)
            pause, self.reconnects = min(2 * pause, LONGEST_PAUSE), self.reconnects + 1

    def _connect(self) -> tuple[State, str | None]:
        """Reads until the stream ends. Gives the state that this leaves, and why."""
        try:
            with open_source(self._source, self._settings, self._stop) as signal:
                self._dropped_before, self.signal = self.dropped, signal
                if not self._read(signal):
                    return "frozen", self.problem
            return ("offline", "the stream has stopped") if signal.is_live else ("ended", None)
        except (Error, OSError, av.FFmpegError) as error:
            return "offline", self._explained(error)
        except Exception as error:
            log.error("%s: %s", self._name, self._explained(error))
            log.debug("the fault in %s", self._name, exc_info=True)
            return "offline", f"a fault in macroblock ({type(error).__name__})"

    def _read(self, signal: OpenSource) -> bool:
        """False if it is left because its picture is frozen."""
        clock, compressor = Clock(signal.period), Compressor(self._settings)
        codec, headers = signal.codec or compressor.codec, None
        items = _settled(iter(signal.items), clock) if signal.is_live else signal.items
        if signal.codec is None:
            items = self._batched(items, clock)
        began = pictured = time.monotonic()
        for item, arrival in items:
            now = time.monotonic()
            if self._stop.is_set():
                break
            if isinstance(item, Sound):
                if now - pictured > self._settings.timeout and signal.is_live:
                    raise InputError(f"no picture came for {self._settings.timeout:g} s")
                if headers is not None:
                    self._listener.on_sound(self, item._replace(time=clock.sound_time(item.time)))
                continue
            pictured, frame = now, item if isinstance(item, Frame) else None
            if isinstance(item, Frame):
                item.time = clock.picture_time(item.time, arrival, True)
                data, key = compressor.encode(item, clock.period)
                picture = Picture(data, item.time, key=key)
            else:
                check_size(item)
                shown = clock.picture_time(item.time, arrival, item.key)
                picture = replace(item, time=shown, decode_time=clock.latest)
            if picture.key and (found := headers_of(codec, picture.data)) != headers:
                try:
                    self._take_format(VideoFormat.of(codec, picture.data, 1 / signal.period))
                    headers = found
                except MalformedError:
                    picture = replace(picture, key=False)
            if headers is None or self.format is None:
                if now - began > _LONGEST_WAIT_FOR_KEY:
                    raise InputError(f"no usable key picture came in {now - began:.0f} s")
                continue
            shot = TimedPacket(picture, self.format, signal.audio, clock.period)
            if not self._deliver(shot, frame, signal.is_live):
                return False
        return True

    def _batched(self, items: Iterable[Arrival], clock: Clock) -> Iterator[Arrival]:
        """Raw frames are encoded a few at a time, unless someone is waiting to see them."""
        batch: list[Arrival] = []
        try:
            for each in items:
                batch.append(each)
                if self._listener.is_watched or len(batch) >= batch_size(clock.period):
                    with _turn_to_encode(each.arrival):
                        yield from _emptied(batch)
        except Exception:
            yield from batch
            raise
        yield from batch

    def _deliver(self, shot: TimedPacket, frame: Frame | None, can_freeze: bool) -> bool:
        if can_freeze and frame:
            self._freeze.push_frame(frame)
        elif can_freeze and shot.picture.key:
            self._freeze.push_key(shot, self.group.pictures)
        self.group.add(shot.picture)
        self.meter.count(len(shot.picture.data))
        if not self._freeze.is_frozen:
            self._freeze_pause, self._next_thaw = self._settings.frozen_after, 0.0
            self._enter("live", None)
        else:
            self._enter("frozen", "its picture is frozen")
            if time.monotonic() >= self._next_thaw:
                self._freeze_pause = min(2 * self._freeze_pause, _LONGEST_FREEZE_PAUSE)
                self._next_thaw = time.monotonic() + self._freeze_pause
                return False
        self._listener.on_packet(self, shot, frame)
        return True

    def _take_format(self, format: VideoFormat) -> None:
        if format != self.format:
            self.format = format
            if self.state == "live":
                self._listener.on_change(self)

    def _enter(self, state: State, problem: str | None) -> None:
        if (state, problem) == (self.state, self.problem):
            return
        if state != self.state:
            self.since = time.time()
        self.state, self.problem = state, problem
        if problem:
            log.warning("%s is %s: %s", self._name, state, problem)
        else:
            log.info("%s %s", self._name, "is live" if state == "live" else "has ended")
        self._listener.on_change(self)

    def _explained(self, error: Exception) -> str:
        """FFmpeg's whole message would have the address, and so the password."""
        if isinstance(error, av.ExitError | TimeoutError):
            return f"nothing came for {self._settings.timeout:g} s"
        if isinstance(error, av.HTTPUnauthorizedError | av.HTTPForbiddenError):
            return "it refuses the user name or the password"
        is_unreadable = isinstance(error, av.FFmpegError) and isinstance(error, ValueError)
        if is_unreadable and addresses.kind_of(self._source) == "http":
            return "what it sends is neither MJPEG nor a transport stream"
        text = getattr(error, "strerror", None) or str(error)
        return re.sub(r"\w+://\S*@\S*", "its address", text)


@contextmanager
def _turn_to_encode(arrival: float) -> Iterator[None]:
    """A camera that is getting late goes out of turn, and so also gets ahead of detection."""
    has_turn = _ENCODING.acquire(timeout=min(max(arrival + _PATIENCE - time.time(), 0), _PATIENCE))
    try:
        yield
    finally:
        if has_turn:
            _ENCODING.release()


def _settled(items: Iterator[Arrival], clock: Clock) -> Iterator[Arrival]:
    first: list[Arrival] = []
    for each in items:
        first.append(each)
        if abs(each.arrival - first[0].arrival) >= _SETTLING_SECONDS or len(first) >= 256:
            break
    if stamps := [(item.time, came) for item, came in first if not isinstance(item, Sound)]:
        clock.settle(stamps)
    return chain(_emptied(first), items)


def _emptied(items: list[Arrival]) -> Iterator[Arrival]:
    while items:
        yield items.pop(0)
