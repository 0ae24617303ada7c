"""A list of callbacks that any thread may join, leave or call."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from macroblock.recorder.log import log

Item = TypeVar("Item")


class Listeners(Generic[Item]):
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callbacks: dict[object, Callable[[Item], None]] = {}

    def __bool__(self) -> bool:
        return bool(self._callbacks)

    def add(self, callback: Callable[[Item], None]) -> Callable[[], None]:
        """Adds a callback, and returns a function that removes it."""
        key = object()
        with self._lock:
            self._callbacks = self._callbacks | {key: callback}

        def remove() -> None:
            with self._lock:
                remaining = self._callbacks.copy()  # `notify` iterates without the lock
                remaining.pop(key, None)
                self._callbacks = remaining

        return remove

    def notify(self, item: Item) -> None:
        for callback in self._callbacks.values():
            try:
                callback(item)
            except Exception:  # a fault in a viewer must not stop a recording
                log.exception("a listener failed")
