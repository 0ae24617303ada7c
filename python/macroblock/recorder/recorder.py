"""The recorder, which connects the cameras and the sensors to the storage."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, TypeAlias

from macroblock.batch.runner import usable_cores
from macroblock.errors import SettingError
from macroblock.recorder.accounts import Accounts
from macroblock.recorder.analysis.label_queue import LabelQueue
from macroblock.recorder.analysis.priority import lower_priority
from macroblock.recorder.camera import Camera
from macroblock.recorder.config.file import ConfigFile
from macroblock.recorder.config.settings import CameraSettings, Config
from macroblock.recorder.events import ALERT_KINDS, Event
from macroblock.recorder.footage import stills
from macroblock.recorder.health import Health
from macroblock.recorder.links import EventLinks
from macroblock.recorder.listeners import Listeners
from macroblock.recorder.log import log
from macroblock.recorder.search.scanner import Scanner
from macroblock.recorder.sensors import Sensors
from macroblock.recorder.storage.store import Store

Notice: TypeAlias = Event | Health | Config

_STOPPING_SECONDS = 1.0
_LIVE_TABLES = ("cameras", "sensors", "arming", "labels")
"""These tables of the configuration can change without a restart."""


class Recorder:
    """Records inside a `with` block. Any thread may call it, and listeners must not block."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        listen: str | None = None,
        confirm_deletion: bool = False,
    ) -> None:
        """Reads the configuration file at `path`. `listen` overrides its web.listen.

        `confirm_deletion` lets changed retention settings delete any amount at this start.
        """
        self._confirm_deletion = confirm_deletion
        self._file = ConfigFile(Path(path))
        self.config = self._file.read()
        if listen is not None:
            web = self.config.web.model_copy(update={"listen": listen})
            self.config = self.config.model_copy(update={"web": web})
        self.cameras: dict[str, Camera] = {}
        """A change replaces this dictionary, so any thread may iterate over it."""
        self._listeners, self._sensors = Listeners[Notice](), Sensors(self._on_sensor)
        self._in_progress: dict[str, Event] = {}
        self._disarmed: set[str] = set()
        """These events in progress began while their camera was not armed."""
        self.labels = LabelQueue()
        self._changing = threading.RLock()
        self._is_open = False
        self._closed = threading.Event()

    def __enter__(self) -> Self:
        self.store = Store(
            self.config,
            self._announce,
            config_file=self._file.path,
            confirm_deletion=self._confirm_deletion,
        )
        # More threads than cores would only fight over the interpreter's lock.
        self._analysis_pool = ThreadPoolExecutor(usable_cores(), "analysis", lower_priority, (3,))
        self.scanner = Scanner(self.store)
        self._is_open = True
        try:
            self.accounts = Accounts(self.store.folder, self.store.volume.check)
            self.accounts.follow_file(self._closed)
            self.links = EventLinks(self.config.web, self.store.volume)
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
            self._analysis_pool.shutdown()
            self.labels.close()
            self.scanner.close()
            self.store.close()
            self._closed.set()

    def subscribe(self, listener: Callable[[Notice], None]) -> Callable[[], None]:
        """Sends events (at start and end), health and settings. Returns an unsubscriber."""
        return self._listeners.add(listener)

    def events_in_progress(self) -> list[Event]:
        return list(self._in_progress.copy().values())

    def thumbnail(self, event: Event, *, crop: bool = False) -> bytes | None:
        """Returns an event's JPEG from memory, the index or the footage. It may block."""
        camera = self.cameras.get(event.camera)
        if camera and (unsaved := camera.thumbnails.unsaved(event.id)):
            return unsaved.jpeg(crop=crop)
        return stills.thumbnail(self.store, event, crop=crop)

    def trigger(self, sensor: str, active: bool | None = None) -> None:
        """Turns a sensor on or off. None is a pulse of the sensor's duration."""
        if not (settings := self.config.sensors.get(sensor)):
            known = ", ".join(self.config.sensors) or "none"
            raise SettingError(f"there is no sensor {sensor!r}; there are: {known}")
        if self._is_open:
            self._sensors.report(sensor, settings, active)

    def set_camera(self, name: str, changes: Mapping[str, Any]) -> None:
        with self._changing:
            self._apply(self._file.set_camera(name, changes))

    def preview_camera(self, name: str, changes: Mapping[str, Any]) -> CameraSettings:
        with self._changing:
            return self._file.preview_camera(name, changes)

    def set_switches(self, name: str, switches: Mapping[str, bool]) -> None:
        """Turns a camera's detection, recording or alerts on or off, in the file too."""
        with self._changing:
            if not (settings := self.config.cameras.get(name)):
                raise SettingError(f"there is no camera {name!r}")
            changes: dict[str, Any] = {}
            for switch, is_on in switches.items():
                changes |= settings.changes_to_switch(switch, is_on)
            if changes:
                self.set_camera(name, changes)
            for switch, is_on in switches.items():
                if is_on != settings.switches[switch]:
                    log.info("%s: %s switched %s", name, switch, "on" if is_on else "off")

    def set_retention(self, changes: Mapping[str, Any]) -> None:
        with self._changing:
            self._apply(self._file.set_keys("storage", changes))

    def set_mode(self, mode: str) -> None:
        """Changes the arming mode, in the file too."""
        with self._changing:
            arming = self.config.arming
            if mode not in arming.modes:
                known = ", ".join(arming.modes) or "none"
                raise SettingError(f"there is no mode {mode[:80]!r}; arming.modes are: {known}")
            if mode != arming.current:
                self._apply(self._file.set_keys("arming", {"mode": mode}))
                log.info("the arming mode is now %s", mode)

    def remove_camera(self, name: str) -> None:
        with self._changing:
            self._apply(self._file.remove_camera(name))

    def reload(self) -> None:
        """Reads the cameras, sensors, arming modes, labels and retention from the file again."""
        with self._changing:
            config = self._file.read()
            # A file that is caught while it is being written may end before its cameras.
            if self.cameras and "cameras" not in config.model_fields_set:
                raise SettingError(
                    f"{self._file.path} has no cameras; to stop them all, give it a [cameras] line"
                )
            self.store.check_settings(config)
            self._apply(config)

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
        storage = config.storage.model_copy(update={"path": self.config.storage.path})
        tables = {name: getattr(config, name) for name in _LIVE_TABLES}
        self.config = self.config.model_copy(update=tables | {"storage": storage})
        self.store.update_settings(self.config)
        self.labels.configure(config.labels)
        self.cameras = {
            name: kept.get(name)
            or Camera(name, settings, self.store, self._analysis_pool, self.labels, self._notify)
            for name, settings in config.cameras.items()
        }
        for name, camera in self.cameras.items():
            if name in kept:
                camera.update_settings(config.cameras[name])
            else:
                camera.start()
        for event in self.events_in_progress():
            if event.camera not in kept and event.kind == "sensor":
                self._on_sensor(event)
        self._listeners.notify(self.config)

    def _on_sensor(self, event: Event) -> None:
        if camera := self.cameras.get(event.camera):
            camera.trigger(event)
        else:
            self._notify(event)

    def _notify(self, notice: Event | Health) -> None:
        if not isinstance(notice, Event):
            self._listeners.notify(notice)
        elif notice.end is not None or notice.revision or notice.id not in self._in_progress:
            event = self._with_arming(notice)
            self.store.keep_event(event)
            self._announce(event)

    def _with_arming(self, event: Event) -> Event:
        """The start decides, so that arming on the way out does not report whoever is leaving."""
        is_new = event.id not in self._in_progress
        if is_new and event.kind in ALERT_KINDS and not self.config.is_armed(event.camera):
            self._disarmed.add(event.id)
        if event.id not in self._disarmed:
            return event
        if event.end is not None:
            self._disarmed.remove(event.id)
        return replace(event, alert=False)

    def _announce(self, event: Event) -> None:
        if event.end is None:
            self._in_progress[event.id] = event
        else:
            self._in_progress.pop(event.id, None)
        self._listeners.notify(event)


def _stop(cameras: Iterable[Camera]) -> None:
    cameras, deadline = list(cameras), time.monotonic() + _STOPPING_SECONDS
    for camera in cameras:
        camera.stop()
    for camera in cameras:
        camera.close(deadline)
