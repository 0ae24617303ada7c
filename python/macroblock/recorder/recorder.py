"""Joins the cameras, the sensors and the storage."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self, TypeAlias

from macroblock.batch.runner import usable_cores
from macroblock.errors import SettingError
from macroblock.recorder.accounts import Accounts
from macroblock.recorder.camera import Camera
from macroblock.recorder.config.file import ConfigFile
from macroblock.recorder.config.settings import Config
from macroblock.recorder.events import Event
from macroblock.recorder.health import Health
from macroblock.recorder.listeners import Listeners
from macroblock.recorder.sensors import Sensors
from macroblock.recorder.storage.store import Store

Notice: TypeAlias = Event | Health | Config

_STOPPING_SECONDS = 1.0


class Recorder:
    """It records inside `with`. Any thread may call it, and listeners must return at once."""

    def __init__(self, path: str | os.PathLike[str], *, listen: str | None = None) -> None:
        """`listen` stands in for the file's web.listen."""
        self._file = ConfigFile(Path(path))
        self.config = self._file.read()
        if listen is not None:
            web = self.config.web.model_copy(update={"listen": listen})
            self.config = self.config.model_copy(update={"web": web})
        self.cameras: dict[str, Camera] = {}
        """It is replaced whole at a change."""
        self._listeners, self._sensors = Listeners[Notice](), Sensors(self._on_sensor)
        self._in_progress: dict[str, Event] = {}
        self._changing = threading.RLock()
        self._is_open = False

    def __enter__(self) -> Self:
        self.store = Store(self.config.storage)
        # More threads than cores would only fight over the interpreter's lock.
        self._analysts = ThreadPoolExecutor(usable_cores(), "analysis", _give_way)
        self._is_open = True
        try:
            self.accounts = self.store.with_room(lambda: Accounts(self.store.folder))
            self._apply(self.config)
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._changing:
            if not self._is_open:
                return
            self._is_open = False
            for name in self._sensors.active:
                self._sensors.end(name)
            _stop(self.cameras.values())
            self._analysts.shutdown()
            self.store.close()

    def subscribe(self, listener: Callable[[Notice], None]) -> Callable[[], None]:
        """Each event comes when it begins and when it ends. Gives what unsubscribes."""
        return self._listeners.add(listener)

    def events_in_progress(self) -> list[Event]:
        return list(self._in_progress.copy().values())

    def trigger(self, sensor: str, active: bool | None = None) -> None:
        """None is a pulse of the sensor's duration."""
        if not (settings := self.config.sensors.get(sensor)):
            known = ", ".join(self.config.sensors) or "none"
            raise SettingError(f"there is no sensor {sensor!r}; there are: {known}")
        if self._is_open:
            self._sensors.say(sensor, settings, active)

    def set_camera(self, name: str, changes: Mapping[str, Any]) -> None:
        with self._changing:
            self._apply(self._file.set_camera(name, changes))

    def remove_camera(self, name: str) -> None:
        with self._changing:
            self._apply(self._file.remove_camera(name))

    def reload(self) -> None:
        """Takes the cameras and the sensors from the file again."""
        with self._changing:
            self._apply(self._file.read())

    def _apply(self, config: Config) -> None:
        if not self._is_open:
            return
        kept = {
            name: camera
            for name, camera in self.cameras.items()
            if name in config.cameras
            and config.cameras[name].connection == camera.settings.connection
        }
        for name in self._sensors.active:
            if config.sensors.get(name) != self.config.sensors.get(name):
                self._sensors.end(name)
        _stop(camera for name, camera in self.cameras.items() if name not in kept)
        self.config = self.config.model_copy(
            update={"cameras": config.cameras, "sensors": config.sensors}
        )
        self.cameras = {
            name: kept.get(name) or Camera(name, settings, self.store, self._analysts, self._tell)
            for name, settings in config.cameras.items()
        }
        for name, camera in self.cameras.items():
            camera.adopt(config.cameras[name]) if name in kept else camera.start()
        for event in self.events_in_progress():
            if event.camera not in kept and event.kind == "sensor":
                self._on_sensor(event)
        self._listeners.tell(self.config)

    def _on_sensor(self, event: Event) -> None:
        camera = self.cameras.get(event.camera)
        camera.trigger(event) if camera else self._tell(event)

    def _tell(self, notice: Event | Health) -> None:
        if isinstance(notice, Event):
            if notice.end is not None:
                self._in_progress.pop(notice.id, None)
            elif notice.id in self._in_progress:
                return
            else:
                self._in_progress[notice.id] = notice
            self.store.keep_event(notice)
        self._listeners.tell(notice)


def _give_way() -> None:
    """To the threads that record. Only on Linux does a thread have a priority of its own."""
    if sys.platform == "linux":
        os.nice(3)


def _stop(cameras: Iterable[Camera]) -> None:
    cameras, deadline = list(cameras), time.monotonic() + _STOPPING_SECONDS
    for camera in cameras:
        camera.stop()
    for camera in cameras:
        camera.close(deadline)
