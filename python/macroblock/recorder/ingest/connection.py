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
from macroblock.recorder.health import RateMeter, State
from macroblock.recorder.ingest.clock import Clock
from macroblock.recorder.ingest.frame_encoder import FrameEncoder
from macroblock.recorder.ingest.freeze_detector import FreezeDetector
from macroblock.recorder.ingest.sources import open_source
from macroblock.recorder.ingest.sources.base import OpenSource
from macroblock.recorder.log import log
from macroblock.recorder.media import (
    Arrival,
    GopCache,
    Sound,
    TimedPacket,
    VideoFormat,
    batch_size,
    headers_of,
)

FIRST_PAUSE, MAX_PAUSE = 0.5, 30.0
_STEADY_SECONDS = 10.0
_SETTLING_SECONDS = 0.15
_MAX_WAIT_FOR_KEY = 60.0
_MAX_FREEZE_PAUSE = 3600.0
# More encoders at once than cores would only fight over the caches and the interpreter's lock.
_ENCODING, _MAX_ENCODER_WAIT = threading.Semaphore(usable_cores()), 0.15


class Listener(Protocol):
    """Receives a connection's packets and changes of state, on the connection's thread."""

    @property
    def is_watched(self) -> bool: ...
    def on_packet(self, sender: "Connection", packet: TimedPacket, frame: Frame | None) -> None: ...
    def on_sound(self, sender: "Connection", sound: Sound) -> None: ...
    def on_break(self, sender: "Connection") -> None: ...
    def on_change(self, sender: "Connection") -> None: ...


class Connection:
    """Reads one stream on a thread of its own, and reconnects with exponential back-off."""

    def __init__(
        self, name: str, address: str, settings: CameraSettings, listener: Listener
    ) -> None:
        self._name, self._address, self._settings, self._listener = (
            name,
            address,
            settings,
            listener,
        )
        self._stop = threading.Event()
        self._freeze = FreezeDetector(settings.frozen_after)
        self._freeze_pause, self._next_reconnect = settings.frozen_after, 0.0
        self._dropped_before = 0
        self.source: OpenSource | None = None
        self.state: State = "connecting"
        self.since = time.time()
        self.problem: str | None = None
        self.format: VideoFormat | None = None
        self.gop, self.meter, self.reconnects = GopCache(), RateMeter(), 0
        # The thread is a daemon, because nothing can interrupt FFmpeg's wait for a silent camera.
        self.thread = threading.Thread(target=self._run, name=name, daemon=True)

    def stop(self) -> None:
        self._stop.set()

    @property
    def dropped(self) -> int:
        return self._dropped_before + (self.source.dropped if self.source else 0)

    def _run(self) -> None:
        pause = FIRST_PAUSE
        while not self._stop.is_set():
            began, frames = time.monotonic(), self.meter.frames
            state, problem = self._connect()
            self.gop.clear()
            if self._stop.is_set():
                return
            self._listener.on_break(self)
            self._set_state(state, problem)
            if state == "ended":
                return
            lasted = time.monotonic() - began
            if lasted >= _STEADY_SECONDS and self.meter.frames > frames:
                pause = FIRST_PAUSE
            # A timeout was pause enough, and an RTP port must stay open.
            self._stop.wait(0 if lasted >= self._settings.timeout else pause)
            pause = min(2 * pause, MAX_PAUSE)
            self.reconnects += 1

    def _connect(self) -> tuple[State, str | None]:
        """Reads until the stream ends. Returns the resulting state and the reason for it."""
        try:
            with open_source(self._address, self._settings, self._stop) as source:
                self._dropped_before = self.dropped
                self.source = source
                if not self._read(source):
                    return "frozen", self.problem
            return ("offline", "the stream has stopped") if source.is_live else ("ended", None)
        except (Error, OSError, av.FFmpegError) as error:
            return "offline", self._describe(error)
        except Exception as error:
            log.error("%s: %s", self._name, self._describe(error))
            log.debug("the fault in %s", self._name, exc_info=True)
            return "offline", f"a fault in macroblock ({type(error).__name__})"

    def _read(self, source: OpenSource) -> bool:
        """Reads the source to its end. Returns False if it gave up on a frozen picture."""
        clock, encoder = Clock(source.period), FrameEncoder(self._settings)
        codec, headers = source.codec or encoder.codec, None
        items = _settled(iter(source.items), clock) if source.is_live else source.items
        if source.codec is None:
            items = self._batched(items, clock)
        began = last_picture = time.monotonic()
        for item, arrival in items:
            now = time.monotonic()
            if self._stop.is_set():
                break
            if isinstance(item, Sound):
                if now - last_picture > self._settings.timeout and source.is_live:
                    raise InputError(f"no picture came for {self._settings.timeout:g} s")
                if headers is not None:
                    self._listener.on_sound(self, item._replace(time=clock.sound_time(item.time)))
                continue
            last_picture = now
            frame = item if isinstance(item, Frame) else None
            if isinstance(item, Frame):
                item.time = clock.picture_time(item.time, arrival, True)
                data, key = encoder.encode(item, clock.period)
                picture = Picture(data, item.time, key=key)
            else:
                check_size(item)
                shown = clock.picture_time(item.time, arrival, item.key)
                picture = replace(item, time=shown, decode_time=clock.latest)
            if picture.key and (new_headers := headers_of(codec, picture.data)) != headers:
                try:
                    self._set_format(VideoFormat.of(codec, picture.data, 1 / source.period))
                    headers = new_headers
                except MalformedError:
                    picture = replace(picture, key=False)
            if headers is None or self.format is None:
                if now - began > _MAX_WAIT_FOR_KEY:
                    raise InputError(f"no usable key picture came in {now - began:.0f} s")
                continue
            packet = TimedPacket(picture, self.format, source.audio, clock.period)
            if not self._deliver(packet, frame, source.is_live):
                return False
        return True

    def _batched(self, items: Iterable[Arrival], clock: Clock) -> Iterator[Arrival]:
        """Groups raw frames so that they are encoded a few at a time, unless someone watches."""
        batch: list[Arrival] = []
        try:
            for arrival in items:
                batch.append(arrival)
                if self._listener.is_watched or len(batch) >= batch_size(clock.period):
                    with _encoder_slot(arrival.arrival):
                        yield from _drain(batch)
        except Exception:
            yield from batch
            raise
        yield from batch

    def _deliver(self, packet: TimedPacket, frame: Frame | None, can_freeze: bool) -> bool:
        """Passes a picture on. Returns False if the camera is frozen and due to reconnect."""
        if can_freeze and frame:
            self._freeze.push_frame(frame)
        elif can_freeze and packet.picture.key:
            self._freeze.push_key(packet, self.gop.pictures)
        self.gop.add(packet.picture)
        self.meter.count(len(packet.picture.data))
        if not self._freeze.is_frozen:
            self._freeze_pause, self._next_reconnect = self._settings.frozen_after, 0.0
            self._set_state("live", None)
        else:
            self._set_state("frozen", "its picture is frozen")
            if time.monotonic() >= self._next_reconnect:
                self._freeze_pause = min(2 * self._freeze_pause, _MAX_FREEZE_PAUSE)
                self._next_reconnect = time.monotonic() + self._freeze_pause
                return False
        self._listener.on_packet(self, packet, frame)
        return True

    def _set_format(self, format: VideoFormat) -> None:
        if format != self.format:
            self.format = format
            if self.state == "live":
                self._listener.on_change(self)

    def _set_state(self, state: State, problem: str | None) -> None:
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

    def _describe(self, error: Exception) -> str:
        """Words an error for the user. FFmpeg's full message would reveal the password."""
        if isinstance(error, av.ExitError | TimeoutError):
            return f"nothing came for {self._settings.timeout:g} s"
        if isinstance(error, av.HTTPUnauthorizedError | av.HTTPForbiddenError):
            return "it refuses the user name or the password"
        is_unreadable = isinstance(error, av.FFmpegError) and isinstance(error, ValueError)
        if is_unreadable and addresses.kind_of(self._address) == "http":
            return "what it sends is neither MJPEG nor a transport stream"
        text = getattr(error, "strerror", None) or str(error)
        return re.sub(r"\w+://\S*@\S*", "its address", text)


@contextmanager
def _encoder_slot(arrival: float) -> Iterator[None]:
    """Waits briefly for a free encoder. A camera that is running late goes ahead without one."""
    time_left = arrival + _MAX_ENCODER_WAIT - time.time()
    has_slot = _ENCODING.acquire(timeout=min(max(time_left, 0), _MAX_ENCODER_WAIT))
    try:
        yield
    finally:
        if has_slot:
            _ENCODING.release()


def _settled(items: Iterator[Arrival], clock: Clock) -> Iterator[Arrival]:
    """Sets the clock from the first burst of items, and then yields all of them."""
    first: list[Arrival] = []
    for arrival in items:
        first.append(arrival)
        if abs(arrival.arrival - first[0].arrival) >= _SETTLING_SECONDS or len(first) >= 256:
            break
    if stamps := [(item.time, came) for item, came in first if not isinstance(item, Sound)]:
        clock.settle(stamps)
    return chain(_drain(first), items)


def _drain(items: list[Arrival]) -> Iterator[Arrival]:
    while items:
        yield items.pop(0)
