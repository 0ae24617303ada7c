"""Tries a camera's address once, for the page's connection test."""

import threading
from dataclasses import dataclass

from macroblock.errors import InputError
from macroblock.media.frame import Frame
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.ingest.connection import Connection
from macroblock.recorder.media import Sound, TimedPacket, decode_pictures

MAX_SECONDS = 20.0


@dataclass(frozen=True)
class Probed:
    packet: TimedPacket
    frame: Frame


class Probe:
    """Listens to one connection until its first picture or its first failure."""

    is_watched = True

    def __init__(self, settings: CameraSettings) -> None:
        self._connection = Connection("a connection test", settings.source, settings, self)
        self._done = threading.Event()
        self._result: Probed | None = None
        self._problem = f"no key picture came in {MAX_SECONDS:g} s"

    def run(self) -> Probed:
        """Returns the first picture, or raises InputError with the reason why there is none."""
        self._connection.thread.start()
        self._done.wait(MAX_SECONDS)
        self._connection.stop()
        self._connection.thread.join(1)  # many cameras take only a few connections
        if self._result is None:
            raise InputError(self._problem)
        return self._result

    def cancel(self) -> None:
        self._done.set()

    def on_packet(self, sender: Connection, packet: TimedPacket, frame: Frame | None) -> None:
        if not self._done.is_set():
            # A camera without key pictures shows something only after several pictures.
            frames = decode_pictures(packet.format.codec, sender.gop.pictures)
            if frame := frame or next(frames, None):
                self._result = Probed(packet, frame)
                self._done.set()

    def on_sound(self, sender: Connection, sound: Sound) -> None:
        pass

    def on_break(self, sender: Connection) -> None:
        pass

    def on_change(self, sender: Connection) -> None:
        if sender.problem and not self._done.is_set():
            self._problem = sender.problem
            self._done.set()
