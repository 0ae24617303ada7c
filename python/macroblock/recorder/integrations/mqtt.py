"""Publishes events and states to an MQTT broker, and listens there for sensors and switches."""

import asyncio
import hashlib
import json
import socket
import ssl
import time
from collections import deque
from contextlib import suppress
from typing import TYPE_CHECKING

import aiomqtt

from macroblock.detection.labels.recogniser import LABELS
from macroblock.errors import Error, SettingError
from macroblock.recorder.config.settings import SWITCHES, Config, MqttSettings, SensorSettings
from macroblock.recorder.events import ALERT_KINDS, Event
from macroblock.recorder.integrations import home_assistant
from macroblock.recorder.integrations.outbox import (
    CLOSING_SECONDS,
    MAX_PAUSE,
    MAX_WAITING,
    Outbox,
    as_message,
    pause_after,
)
from macroblock.recorder.log import log

if TYPE_CHECKING:
    from macroblock.recorder.camera import Camera
    from macroblock.recorder.recorder import Recorder

_TIMEOUT, _KEEP_ALIVE = 10.0, 30
_AT_LEAST_ONCE = 1


class Mqtt:
    name = "mqtt"

    def __init__(self, recorder: "Recorder", settings: MqttSettings) -> None:
        self._recorder, self._settings = recorder, settings
        self._status, self._events = f"{settings.prefix}/status", f"{settings.prefix}/events"
        self.outbox = Outbox[Event]("the MQTT broker")
        self._camera_topics = f"{settings.prefix}/cameras/#"
        self._mode = f"{settings.prefix}/mode"
        self.is_connected = False
        self._has_switches = (
            settings.home_assistant if settings.switches is None else settings.switches
        )
        self._discovery: dict[str, str] = {}
        self._discovered: Config | None = None
        self._snapshots: dict[str, bytes] = {}
        """Each camera's last snapshot is kept by its topic."""
        self._snapshot_tasks: dict[str, asyncio.Task[None]] = {}
        self._retained: dict[str, str | bytes] = {}
        """The broker should hold these payloads. An empty payload clears its topic."""
        self._changes: deque[tuple[str, str | bytes]] = deque()
        self._held_on: set[str] = set()

    def start(self) -> None:
        self._task = asyncio.create_task(self._run())

    async def close(self) -> None:
        for task in self._snapshot_tasks.values():
            task.cancel()
        self.show_cameras(set())
        await self.outbox.close(self._task, CLOSING_SECONDS * self.is_connected)

    def send(self, event: Event) -> None:
        self.outbox.put(event)
        if self._settings.home_assistant and event.kind in ALERT_KINDS:
            if earlier := self._snapshot_tasks.get(event.camera):
                earlier.cancel()
            self._snapshot_tasks[event.camera] = asyncio.create_task(self._show_snapshot(event))

    def show_cameras(self, moving: set[str]) -> None:
        """Publishes whatever has changed. `moving` names the cameras with a motion event."""
        wanted: dict[str, str | bytes] = dict.fromkeys(self._retained, "")
        wanted |= self._current_discovery()
        for name, camera in self._recorder.cameras.items():
            topic = f"{self._settings.prefix}/cameras/{name}"
            wanted |= _camera_payloads(
                topic, camera, name in moving, self._recorder.config.has_labels(name)
            )
            if snapshot := self._snapshots.get(f"{topic}/snapshot"):
                wanted[f"{topic}/snapshot"] = snapshot
        if mode := self._recorder.config.arming.current:
            wanted[self._mode] = mode
        is_failing = self._recorder.store.usage().failing
        wanted[f"{self._settings.prefix}/storage"] = "failing" if is_failing else "ok"
        self._changes += (item for item in wanted.items() if item not in self._retained.items())
        self._retained = wanted
        if len(self._changes) > MAX_WAITING + len(wanted):
            self._changes = deque(wanted.items())
        self.outbox.wakeup.set()

    def _current_discovery(self) -> dict[str, str]:
        config = self._recorder.config
        if self._settings.home_assistant and config is not self._discovered:
            self._discovered = config
            self._discovery = home_assistant.discovery(config, self._settings)
        return self._discovery

    async def _show_snapshot(self, event: Event) -> None:
        with suppress(Error):  # the storage is away, and the picture has left memory
            if jpeg := await asyncio.to_thread(self._recorder.thumbnail, event):
                topic = f"{self._settings.prefix}/cameras/{event.camera}/snapshot"
                self._snapshots[topic] = self._retained[topic] = jpeg
                # While the broker is away, only the newest picture waits.
                self._changes = deque(change for change in self._changes if change[0] != topic)
                self._changes.append((topic, jpeg))
                self.outbox.wakeup.set()

    async def _run(self) -> None:
        failures, problem = 0, None
        while not self.outbox.is_closing:
            began = time.monotonic()
            try:
                async with self._client() as client:
                    log.info("connected to the MQTT broker")
                    self.is_connected, problem = True, None
                    return await self._session(client)
            except (aiomqtt.MqttError, OSError, ValueError) as error:
                if str(error) != problem:
                    problem = str(error)
                    where = f"{self._settings.host}:{self._settings.port}"
                    log.warning("the MQTT broker at %s fails: %s", where, problem)
            finally:
                self.is_connected = False
            for sensor in list(self._held_on):  # its end could be missed
                await self._trigger(sensor, False)
            failures = 1 if time.monotonic() - began > MAX_PAUSE else failures + 1
            await asyncio.sleep(pause_after(failures))

    def _client(self) -> aiomqtt.Client:
        settings = self._settings
        return aiomqtt.Client(
            settings.host,
            settings.port,
            identifier=settings.client_id or self._default_client_id(),
            username=settings.username,
            password=settings.password.get_secret_value() if settings.password else None,
            tls_context=ssl.create_default_context() if settings.tls else None,
            will=aiomqtt.Will(self._status, "offline", _AT_LEAST_ONCE, retain=True),
            timeout=_TIMEOUT,
            keepalive=_KEEP_ALIVE,
            max_queued_incoming_messages=MAX_WAITING,
        )

    def _default_client_id(self) -> str:
        """With the same id, a new connection replaces the old one, whose will cannot come late.

        MQTT 3.1.1 (3.1.3.1) guarantees only ids of up to 23 letters and digits.
        """
        place = (
            f"{socket.gethostname()} {self._recorder.config.storage.path} {self._settings.prefix}"
        )
        return "macroblock" + hashlib.sha256(place.encode(errors="replace")).hexdigest()[:13]

    async def _session(self, client: aiomqtt.Client) -> None:
        """Listens and publishes until either fails. Only listening notices a lost link at once."""
        tasks = [asyncio.create_task(job(client)) for job in (self._listen, self._publish)]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            while running := [task for task in tasks if task.cancel()]:
                await asyncio.wait(running, timeout=0.1)
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _publish(self, client: aiomqtt.Client) -> None:
        outbox, subscribed = self.outbox, set[str]()
        self._changes = deque([*self._retained.items(), (self._status, "online")])
        own_topics = {
            self._status,
            f"{self._mode}/#",
            self._camera_topics,
            home_assistant.topic_filter(self._settings),
        }
        if not self._settings.home_assistant:
            own_topics.remove(home_assistant.topic_filter(self._settings))
        while self._changes or outbox.waiting or not outbox.is_closing:
            wanted = {
                sensor.topic for sensor in self._recorder.config.sensors.values() if sensor.topic
            }
            wanted |= own_topics
            if wanted != subscribed:
                await _change_topics(client, subscribed, wanted)
                subscribed = wanted
            elif self._changes:
                await client.publish(*self._changes.popleft(), _AT_LEAST_ONCE, retain=True)
            elif outbox.waiting:
                event = outbox.waiting.popleft()
                try:
                    await client.publish(
                        self._events, as_message(event, self._recorder.links), _AT_LEAST_ONCE
                    )
                except BaseException:
                    outbox.waiting.appendleft(event)
                    raise
                outbox.outcomes["delivered"] += 1
            else:
                await outbox.wait()
        await client.publish(self._status, "offline", _AT_LEAST_ONCE, retain=True)

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            if message.topic.value == self._events:
                continue  # or a sensor with a wide filter would trigger itself for ever
            self._correct(message)
            if message.topic.matches(f"{self._settings.prefix}/cameras/+/+/set"):
                await self._switch(message)
            elif message.topic.value == f"{self._mode}/set":
                await self._set_mode(message)
            for name, sensor in self._recorder.config.sensors.items():
                if sensor.topic and message.topic.matches(sensor.topic):
                    active = _parse_payload(sensor, message.payload)
                    # A retained message may be of any age: still a state, but no new pulse.
                    if active is not None or not message.retain:
                        await self._trigger(name, active)

    def _correct(self, message: aiomqtt.Message) -> None:
        """Undoes what the broker holds wrongly under our own topics."""
        topic = message.topic.value
        filters = self._camera_topics, self._mode, home_assistant.topic_filter(self._settings)
        is_stale = (
            message.retain
            and topic not in self._retained
            and any(map(message.topic.matches, filters))
        )
        if topic == self._status and message.payload == b"offline" and not message.retain:
            # This is the will of an earlier connection that had another client id.
            if not self.outbox.is_closing:
                self._changes.append((topic, "online"))
        elif (
            is_stale
            and topic.endswith("/snapshot")
            and topic.removesuffix("snapshot") + "state" in self._retained
        ):
            self._snapshots[topic] = self._retained[topic] = message.payload
        elif is_stale:
            self._changes.append((topic, ""))  # its camera or zone was removed during a stop
        self.outbox.wakeup.set()

    def _is_command(self, message: aiomqtt.Message) -> bool:
        # A retained command may be of any age, and would undo every later change.
        return self._has_switches and not message.retain and bool(message.payload)

    async def _set_mode(self, message: aiomqtt.Message) -> None:
        if not self._is_command(message):
            return
        mode = message.payload.decode(errors="replace").strip()
        try:
            await asyncio.to_thread(self._recorder.set_mode, mode)
        except Error as error:
            log.warning("the command at %s is refused: %s", message.topic.value, error)

    async def _switch(self, message: aiomqtt.Message) -> None:
        if not self._is_command(message):
            return
        *_, camera, switch, _ = message.topic.value.split("/")
        is_on = {b"ON": True, b"OFF": False}.get(message.payload.strip().upper())
        try:
            if switch not in SWITCHES or is_on is None:
                raise SettingError(f"send ON or OFF to one of {', '.join(SWITCHES)}")
            await asyncio.to_thread(self._recorder.set_switches, camera, {switch: is_on})
        except Error as error:
            log.warning("the command at %.200s is refused: %s", message.topic.value, error)

    async def _trigger(self, sensor: str, active: bool | None) -> None:
        if active:
            self._held_on.add(sensor)
        elif active is False:
            self._held_on.discard(sensor)
        with suppress(SettingError):  # the sensor has just been removed
            await asyncio.to_thread(self._recorder.trigger, sensor, active)


def _camera_payloads(
    topic: str, camera: "Camera", is_moving: bool, has_labels: bool
) -> dict[str, str]:
    health = camera.health()
    flags = {"motion": is_moving, "problem": health.problem is not None} | camera.settings.switches
    for zone in camera.settings.zones:
        flags[f"zones/{zone}/motion"] = (zone, None) in camera.occupancy.present
    payloads = {f"{topic}/{name}": "ON" if is_on else "OFF" for name, is_on in flags.items()}
    if has_labels:
        # Home Assistant shows "None" as unknown. OFF would claim that nobody is there.
        absent = "None" if health.labels in ("loading", "down") else "OFF"
        for place in (None, *camera.settings.zones):
            for label in LABELS:
                name = f"zones/{place}/{label}" if place else label
                is_present = (place, label) in camera.occupancy.present
                payloads[f"{topic}/{name}"] = "ON" if is_present else absent
    payloads[f"{topic}/state"] = health.state
    # Counters are left out, or the message would be sent again every few seconds.
    details = {"problem": health.problem, "detection": health.detection}
    if has_labels:
        details["labels"] = health.labels
    payloads[f"{topic}/health"] = json.dumps(details)
    return payloads


async def _change_topics(client: aiomqtt.Client, old: set[str], new: set[str]) -> None:
    for topic in old - new:
        await client.unsubscribe(topic)
    for topic in new - old:
        codes = await client.subscribe(topic, _AT_LEAST_ONCE)
        if any(getattr(code, "is_failure", False) for code in codes):
            log.warning("the MQTT broker does not let this user subscribe to %s", topic)


def _parse_payload(sensor: SensorSettings, payload: bytes) -> bool | None:
    """Returns True for on, False for off, and None for a pulse."""
    word = payload.decode(errors="replace").strip().casefold()
    if word in map(str.casefold, sensor.on):
        return True
    return False if word in map(str.casefold, sensor.off) else None
