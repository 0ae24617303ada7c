"""Keeps one stream connected, and puts what it sends on the recorder's clock."""

import math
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
from macroblock.recorder.ingest.clock import (
    MAX_SETTLING_SECONDS,
    SETTLING_SECONDS,
    Clock,
    keeps_pace,
)
from macroblock.recorder.ingest.entry_points import EntryPoints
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
from macroblock.rtp.rtsp.client.control import Stopped
from macroblock.rtp.rtsp.client.login import Login

FIRST_PAUSE = 0.5
MAX_PAUSE = 30.0
_STEADY_SECONDS = 10.0
_MAX_SETTLING_ITEMS = 1024
# The pre-roll of a camera that records on motion has to hold a whole GOP.
_MAX_HELD_GOP_BYTES = 48 << 20
_NO_KEY_PICTURES = "it sends no key pictures, so a clip may begin with an incomplete picture"
_MAX_WAIT_FOR_KEY = 60.0
_MAX_FREEZE_PAUSE = 3600.0
# More encoders at once than cores would only fight over the caches and the interpreter's lock.
_ENCODING = threading.Semaphore(usable_cores())
_MAX_ENCODER_WAIT = 0.15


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
        self._name = name
        self._address = address
        self._settings = settings
        self._listener = listener
        self._login = Login(addresses.login_of(address))
        self._stop = threading.Event()
        self._freeze = FreezeDetector(settings.frozen_after)
        self._freeze_pause = settings.frozen_after
        self._next_reconnect = 0.0
        self._dropped_before = 0
        self.source: OpenSource | None = None
        self.state: State = "connecting"
        self.since = time.time()
        self.problem: str | None = None
        self.format: VideoFormat | None = None
        self.gop = GopCache()
        self.meter = RateMeter()
        self.reconnects = 0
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
            with open_source(self._address, self._settings, self._login, self._stop) as source:
                self._dropped_before = self.dropped
                self.source = source
                if not self._read(source):
                    return "frozen", self.problem
            return ("offline", "the stream has stopped") if source.is_live else ("ended", None)
        except Stopped:
            return "ended", None
        except (Error, OSError, av.FFmpegError) as error:
            return "offline", self._describe(error)
        except Exception as error:
            log.error("%s: %s", self._name, self._describe(error))
            log.debug("the fault in %s", self._name, exc_info=True)
            return "offline", f"a fault in macroblock ({type(error).__name__})"

    def _read(self, source: OpenSource) -> bool:
        """Reads the source to its end. Returns False if it gave up on a frozen picture."""
        clock = Clock(source.period)
        encoder = FrameEncoder(self._settings)
        codec = source.codec or encoder.codec
        headers = None
        max_gop_bytes = _MAX_HELD_GOP_BYTES if self._settings.record == "motion" else math.inf
        entry_points = EntryPoints(codec, source.parameter_sets, max_gop_bytes)
        items = _settled(source, clock) if source.is_live else source.items
        fps = 1 / clock.period if source.is_live and source.codec else 1 / source.period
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
                    heard = clock.sound_time(item.time, arrival, source.sound_offset)
                    self._listener.on_sound(self, item._replace(time=heard))
                continue
            last_picture = now
            frame = item if isinstance(item, Frame) else None
            if isinstance(item, Frame):
                item.time = clock.picture_time(item.time, arrival, True)
                data, key = encoder.encode(item, clock.period)
                picture = Picture(data, item.time, key=key)
            else:
                check_size(item)
                item = entry_points.mark(item, clock.latest if headers else arrival)
                if item.key and source.note in (None, _NO_KEY_PICTURES):
                    source.note = _NO_KEY_PICTURES if entry_points.is_making_them else None
                shown = clock.picture_time(item.time, arrival, item.key)
                picture = replace(item, time=shown, decode_time=clock.latest)
            if picture.key and (new_headers := headers_of(codec, picture.data)) != headers:
                try:
                    self._set_format(VideoFormat.of(codec, picture.data, fps))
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
            self._freeze_pause = self._settings.frozen_after
            self._next_reconnect = 0.0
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


def _settled(source: OpenSource, clock: Clock) -> Iterator[Arrival]:
    """Sets the clock from the first items, and then yields all of them.

    A camera whose timestamps keep pace with their arrival is held up for a moment. Any other is
    held for a few seconds, so that its true rate is known from the first picture on.
    """
    items = iter(source.items)
    first: list[Arrival] = []
    stamps: list[tuple[float, float]] = []
    try:
        for each in items:
            first.append(each)
            waited = abs(each.arrival - first[0].arrival)
            if waited >= MAX_SETTLING_SECONDS or len(first) >= _MAX_SETTLING_ITEMS:
                break
            if not isinstance(each.item, Sound):
                stamps.append((each.item.time, each.arrival))
                # Raw frames are too large to hold for long.
                if waited >= SETTLING_SECONDS and (not source.codec or keeps_pace(stamps)):
                    break
    except (Error, OSError, av.FFmpegError) as error:
        items = _failing(error)  # What came before the failure is still recorded.
    if stamps:
        clock.settle(stamps)
    return chain(_drain(first), items)


def _failing(error: Exception) -> Iterator[Arrival]:
    yield from ()
    raise error


def _drain(items: list[Arrival]) -> Iterator[Arrival]:
    while items:
        yield items.pop(0)
