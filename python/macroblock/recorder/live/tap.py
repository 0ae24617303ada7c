"""Hands one stream's packets to live viewers, who each start from the last key picture."""

import threading
from collections.abc import Callable
from typing import TypeAlias

from macroblock.recorder.listeners import Listeners
from macroblock.recorder.media import Sound, TimedPacket

Item: TypeAlias = TimedPacket | Sound

MAX_KEPT_BYTES = 16 << 20
MAX_KEPT_SECONDS = 15.0
"""A viewer waits for the next key picture if the last is older, since catching up would be slow."""


def size_of(item: Item) -> int:
    return len(item.data if isinstance(item, Sound) else item.picture.data)


class Tap:
    """The camera's thread pushes, and listeners are called on it. Any thread may subscribe."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._viewers = Listeners[Item]()
        self._listeners = Listeners[Item]()
        self._kept: list[Item] = []
        self._kept_bytes = 0
        self.last_key: TimedPacket | None = None
        """This is None while the stream is down."""

    def __bool__(self) -> bool:
        """Says whether anybody watches."""
        return bool(self._viewers)

    def push(self, item: Item) -> None:
        with self._lock:
            if isinstance(item, TimedPacket) and item.picture.key:
                self.last_key = item
                self._kept = [item]
                self._kept_bytes = size_of(item)
            elif self._kept and self.last_key:
                self._kept.append(item)
                self._kept_bytes += size_of(item)
                time = item.time if isinstance(item, Sound) else item.picture.time
                is_old = time - self.last_key.picture.time > MAX_KEPT_SECONDS
                if is_old or self._kept_bytes > MAX_KEPT_BYTES:
                    self._kept = []
            self._viewers.notify(item)
        self._listeners.notify(item)

    def interrupt(self) -> None:
        with self._lock:
            self._kept = []
            self.last_key = None

    def listen(self, listener: Callable[[Item], None]) -> Callable[[], None]:
        """Gives `listener` each new item, and does not count it as a viewer."""
        return self._listeners.add(listener)

    def subscribe(self, viewer: Callable[[Item], None]) -> Callable[[], None]:
        """Gives `viewer` what was kept and then each new item. Returns a function that stops it."""
        with self._lock:
            for item in self._kept:
                viewer(item)
            return self._viewers.add(viewer)
