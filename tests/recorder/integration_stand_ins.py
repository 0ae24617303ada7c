"""A recorder whose cameras and events are a test's to decide, and a real MQTT broker."""

import asyncio
import os
import shutil
import socket
from contextlib import asynccontextmanager
from dataclasses import replace
from types import SimpleNamespace

from prometheus_client.parser import text_string_to_metric_families

from macroblock.recorder.accounts import Accounts
from macroblock.recorder.config.settings import CameraSettings, Config
from macroblock.recorder.health import Health
from macroblock.recorder.integrations import outbox
from macroblock.recorder.links import EventLinks
from macroblock.recorder.listeners import Listeners
from macroblock.recorder.live.tap import Tap
from macroblock.recorder.media import TimedPacket, VideoFormat
from macroblock.recorder.storage.volume import Volume
from support import network
from support.programs import ended, needs, running

DOOR = "앞 door"
NO_LINKS = {"snapshot_url": None, "clip_url": None}
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin") or "mosquitto"
needs_broker = needs(MOSQUITTO, "mosquitto_sub")


class Camera:
    def __init__(self, name):
        self.name, self.format, self.state = name, None, "live"
        self._tap, self._clock = Tap(), 1_800_000_000
        self.live_tap, self.taps = lambda: self._tap, self._tap._listeners
        self.settings = CameraSettings(source="demo:1")

    def health(self):
        return Health(
            self.name, self.state, 0, None, "h264", 1, 1, None, 25, 1, True, 7, 9, 0, 2, 1
        )

    async def show(self, codec, part=slice(None)):
        pictures = network.pictures_of(network.video(codec))[1]
        self.format = VideoFormat.of(codec, pictures[0].data, 50)
        self._clock += 0.6 * (not part.start)
        for picture in pictures[part]:
            times = {"time": self._clock + picture.time, "decode_time": self._clock + picture.due}
            packet = TimedPacket(replace(picture, **times), self.format, None, 0.02)
            await asyncio.to_thread(self._tap.push, packet)


class Recorder:
    def __init__(self, folder, **tables):
        cameras = {DOOR: {"source": "demo:1"}}
        self.config = Config.of({"rtsp": {"enabled": False}, "cameras": cameras} | tables, folder)
        self.cameras, self.accounts, self.triggers = {DOOR: Camera(DOOR)}, Accounts(folder), []
        listeners, self.in_progress = Listeners(), []
        self.subscribe, self.notify = listeners.add, listeners.notify
        self.links = EventLinks(self.config.web, Volume(folder))
        usage = {"free": 5, "max_size": None, "oldest": 3.5, "evicted_segments": 4, "problem": None}
        usage |= {"faults": {}, "failing": False, "evicted_bytes": {}, "held_deletion": None}
        usage |= {"buffered_bytes": 0, "protected_bytes": 0, "by_camera": {DOOR: 8}}
        self.store = SimpleNamespace(usage=lambda: SimpleNamespace(**usage))

    def thumbnail(self, event):
        return b"a picture of " + event.id.encode()

    def events_in_progress(self):
        return self.in_progress

    def trigger(self, sensor, active):
        self.triggers.append((sensor, active))

    def set_cameras(self, *names):
        self.cameras = {name: Camera(name) for name in names}
        self.notify(self.config)


class Broker:
    def __init__(self, folder):
        self.port, self._file = unused_port(), folder / "mosquitto.conf"
        self._file.write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\n")
        self._client = ["-h", "127.0.0.1", "-p", self.port, "-q", 1]

    @asynccontextmanager
    async def running(self):
        async with running(MOSQUITTO, "-c", self._file) as self.process:
            while not (line := await self.process.stderr.readline()).endswith(b" running\n"):
                assert line
            yield

    async def publish(self, topic, payload, *options):
        async with running(
            "mosquitto_pub", *self._client, "-t", topic, "-m", payload, *options
        ) as p:
            await ended(p)

    @asynccontextmanager
    async def heard(self, topic="mb/#", payload="%p"):
        """A list that grows by each message's retain flag, topic and payload."""

        async def listen():
            async for line in process.stdout:
                messages.append(tuple(line.decode().rstrip("\n").split("|")))

        messages = []
        async with running(
            "mosquitto_sub", *self._client, "-t", topic, "-F", f"%r|%t|{payload}"
        ) as process:
            listening = asyncio.create_task(listen())
            yield messages
            listening.cancel()
            await asyncio.wait([listening])


def hurry(monkeypatch):
    monkeypatch.setattr(outbox, "FIRST_PAUSE", 0.01)
    monkeypatch.setattr(outbox, "MAX_PAUSE", 0.1)


def metric(integrations, name, **labels):
    families = text_string_to_metric_families(integrations.metrics()[0].decode())
    samples = (sample for family in families for sample in family.samples)
    return next((s.value for s in samples if (s.name, s.labels) == (name, labels)), None)


def unused_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]
