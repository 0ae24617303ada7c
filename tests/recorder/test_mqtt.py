"""MQTT, with Mosquitto as the broker and as the other clients."""

import asyncio
import json
import os
import re
import signal
import socket
from contextlib import AsyncExitStack, suppress
from dataclasses import replace

import pytest
from integration_stand_ins import (
    DOOR,
    NO_LINKS,
    Broker,
    Recorder,
    hurry,
    metric,
    needs_broker,
)

from macroblock.recorder.events import Event
from macroblock.recorder.integrations.hub import Integrations
from macroblock.recorder.integrations.mqtt import Mqtt
from support import cameras, checks, scenes, watching
from support.programs import FFMPEG, ended, needs, run, running, until

DELIVERED = {"to": "mqtt", "outcome": "delivered"}
pytestmark = needs_broker


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    hurry(monkeypatch)


def with_broker(folder, **sensors):
    broker = Broker(folder)
    mqtt = {"host": "127.0.0.1", "port": broker.port, "prefix": "mb"}
    sensors = {name: {"cameras": [DOOR], "topic": topic} for name, topic in sensors.items()}
    return broker, Recorder(folder, mqtt=mqtt, sensors=sensors)


def payloads(messages, topic):
    return [payload for _, name, payload in messages if name == f"mb/{topic}"]


def test_events_and_states_reach_the_broker(tmp_path):
    broker, recorder = with_broker(tmp_path)
    event = Event(DOOR, "motion", 5, 6)

    async def check():
        async with broker.running(), broker.heard() as live:
            async with Integrations(recorder):
                await until(lambda: payloads(live, "status"))
                recorder.notify(event)
                recorder.cameras[DOOR].state = "frozen"
                recorder.notify(recorder.cameras[DOOR].health())
                await until(lambda: "frozen" in payloads(live, f"cameras/{DOOR}/state"))
                await until(lambda: payloads(live, "events"))
                async with broker.heard() as late:
                    await until(lambda: len(late) == 9)
                assert sorted(late) == [
                    ("1", f"mb/cameras/{DOOR}/alerts", "ON"),
                    ("1", f"mb/cameras/{DOOR}/detection", "ON"),
                    ("1", f"mb/cameras/{DOOR}/health", '{"problem": null, "detection": "on"}'),
                    ("1", f"mb/cameras/{DOOR}/motion", "ON"),
                    ("1", f"mb/cameras/{DOOR}/problem", "OFF"),
                    ("1", f"mb/cameras/{DOOR}/recording", "ON"),
                    ("1", f"mb/cameras/{DOOR}/state", "frozen"),
                    ("1", "mb/status", "online"),
                    ("1", "mb/storage", "ok"),
                ]
                recorder.notify(replace(event, end=7))
                await until(lambda: len(payloads(live, "events")) == 2)
                recorder.set_cameras()
            await until(lambda: payloads(live, "status") == ["online", "offline"])
        assert payloads(live, f"cameras/{DOOR}/motion") == ["OFF", "ON", "OFF", ""]
        assert list(map(json.loads, payloads(live, "events"))) == [
            event.as_json() | NO_LINKS | {"phase": "start"},
            event.as_json() | NO_LINKS | {"phase": "end", "end": 7},
        ]

    run(check())


def test_sensors_trigger_and_a_retained_message_is_no_pulse(tmp_path):
    broker, recorder = with_broker(tmp_path, bell="home/+/bell", gate="home/gate", all="mb/events")

    async def check():
        async with broker.running():
            await broker.publish("home/front/bell", "ring", "-r")
            await broker.publish("home/gate", "OPEN", "-r")
            async with Integrations(recorder) as integrations, broker.heard() as live:
                recorder.notify(Event(DOOR, "sensor", 5, 6))
                await until(
                    lambda: metric(integrations, "macroblock_deliveries_total", **DELIVERED)
                )
                await until(lambda: payloads(live, "status"))
                for topic, payload in (("gate", " closed\n"), ("back/bell", "ring"), ("gate", "1")):
                    await broker.publish(f"home/{topic}", payload, "-r")
                await until(lambda: len(recorder.triggers) >= 4)
                broker.process.kill()
                await until(lambda: len(recorder.triggers) >= 5)

    run(check())
    gate = [("gate", True), ("gate", False)]
    assert recorder.triggers == [*gate, ("bell", None), *gate]


def test_a_sensor_s_new_topic_is_heard_without_a_restart(tmp_path):
    broker, recorder = with_broker(tmp_path, gate="old")

    async def check():
        async with broker.running(), broker.heard() as live, Integrations(recorder):
            await until(lambda: payloads(live, "status"))
            await broker.publish("new", "open", "-r")
            recorder.config = with_broker(tmp_path, gate="new")[1].config
            recorder.notify(recorder.config)
            await until(lambda: recorder.triggers == [("gate", True)])

    run(check())


def test_a_broker_may_come_late_restart_and_hang(tmp_path, caplog):
    broker, recorder = with_broker(tmp_path)

    async def check():
        async with AsyncExitStack() as stack:
            integrations = await stack.enter_async_context(Integrations(recorder))
            for count in (1, 2):
                await until(lambda: metric(integrations, "macroblock_mqtt_connected") == 0)
                await until(lambda: "MQTT broker at" in caplog.text)
                recorder.notify(Event(DOOR, "offline", 5, 6))
                async with broker.running(), broker.heard() as live:
                    await until(lambda: len({topic for _, topic, _ in live} - {"mb/events"}) == 9)
                    await until(
                        lambda n=count: (
                            metric(integrations, "macroblock_deliveries_total", **DELIVERED) == n
                        )
                    )
                    if count == 2:
                        broker.process.send_signal(signal.SIGSTOP)
                        await stack.aclose()
            assert len(asyncio.all_tasks()) == 2  # this one, and that of `run`

    run(check())


def test_the_last_will_says_that_the_recorder_is_gone(tmp_path):
    broker, recorder = with_broker(tmp_path)

    async def check():
        async with broker.running(), broker.heard() as live, Integrations(recorder) as integrations:
            await until(lambda: payloads(live, "status"))
            clients[0]._client.socket().shutdown(socket.SHUT_RDWR)
            await until(lambda: payloads(live, "status") == ["online", "offline", "online"])
            assert metric(integrations, "macroblock_mqtt_connected") == 1

    clients, make = [], Mqtt._client
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Mqtt, "_client", lambda self: clients.append(make(self)) or clients[-1])
        run(check())


def test_the_will_of_a_dropped_link_does_not_outlast_the_new_one(tmp_path):
    broker = Broker(tmp_path)
    links = []

    async def relay(reader, writer):
        """Stands for a router that can drop a link without telling the broker."""
        upstream_reader, upstream = await asyncio.open_connection("127.0.0.1", broker.port)
        links.append((writer, upstream))

        async def copy(source, target):
            with suppress(ConnectionError):
                while data := await source.read(4096):
                    target.write(data)

        await asyncio.gather(copy(reader, upstream), copy(upstream_reader, writer))

    async def check():
        async with broker.running(), broker.heard() as live:
            router = await asyncio.start_server(relay, "127.0.0.1", 0)
            mqtt = {"host": "127.0.0.1", "port": router.sockets[0].getsockname()[1], "prefix": "mb"}
            async with Integrations(Recorder(tmp_path, mqtt=mqtt)):
                await until(lambda: payloads(live, "status"))
                links[0][0].close()
                await until(lambda: payloads(live, "status").count("online") > 1)
                seen = payloads(live, "status")
                links[0][1].close()  # only now would the broker notice
                await broker.publish("mb/marker", "end")
                await until(lambda: payloads(live, "marker"))
                assert payloads(live, "status") == seen and seen[-1] == "online"
                await broker.publish("mb/status", "offline", "-r")  # the will of another client id
                await until(lambda: payloads(live, "status") == [*seen, "offline", "online"])
            router.close()
            for link in links[1]:
                link.close()

    run(check())


def test_the_topics_of_a_camera_that_was_removed_during_a_stop_are_cleared(tmp_path):
    broker, recorder = with_broker(tmp_path)

    async def check():
        async with broker.running():
            for topic in ("cameras/old/state", "cameras/old/motion", "not/ours"):
                await broker.publish(f"mb/{topic}", "ON", "-r")
            async with broker.heard() as live:
                await until(lambda: len(live) == 3)
                async with Integrations(recorder):
                    await until(lambda: "" in payloads(live, "cameras/old/state"))
                    await until(lambda: "" in payloads(live, "cameras/old/motion"))
            assert payloads(live, "not/ours") == ["ON"]
            assert "" not in payloads(live, f"cameras/{DOOR}/state")

    run(check())


def test_home_assistant_finds_each_entity_and_its_switches_work(tmp_path):
    """The test knows no topic but those that discovery names, just as Home Assistant does."""
    broker = Broker(tmp_path)
    walk = scenes.scene(100, scenes.Walker(10, 30, 5, first=25, last=70))
    (tmp_path / "walk.m2v").write_bytes(cameras.coded(list(walk), "mpeg2"))
    zones = {"길": [[0, 0], [1, 0], [1, 0.5], [0, 0.5]], "lawn": [[0, 0.6], [1, 0.6], [1, 1]]}
    settings = {DOOR: {"source": "walk.m2v", "loop": True, "zones": zones}}
    mqtt = {"host": "127.0.0.1", "port": broker.port, "prefix": "mb", "home_assistant": True}
    stale, foreign = (f"homeassistant/switch/{node}/old/config" for node in ("mb", "other"))

    async def check(recorder):
        async with broker.running(), broker.heard("#", "%x") as live:

            def heard(topic):
                return [bytes.fromhex(payload) for _, name, payload in live if name == topic]

            for topic in (stale, foreign):
                await broker.publish(topic, "{}", "-r")
            await broker.publish(f"mb/cameras/{DOOR}/recording/set", "OFF", "-r")
            await until(lambda: heard(stale) and heard(foreign))
            async with Integrations(recorder):
                await until(lambda: heard("mb/status") and heard(stale)[-1] == b"")
                topics = {name for _, name, _ in live if name.endswith("/config")} - {
                    stale,
                    foreign,
                }
                entities = {}
                for topic in topics:
                    assert re.fullmatch(r"homeassistant/\w+/[\w-]+/[\w-]+/config", topic, re.ASCII)
                    entity = json.loads(heard(topic)[-1])
                    assert heard(entity["availability_topic"]) == [b"online"]
                    assert "image_topic" in entity or heard(entity["state_topic"])
                    entities[entity["name"]] = entity
                assert (
                    len({entity["unique_id"] for entity in entities.values()}) == len(topics) == 10
                )

                def states(name):
                    return heard(entities[name]["state_topic"])

                await until(lambda: b"ON" in states("Motion in 길") and b"ON" in states("Motion"))
                snapshots = entities["Last snapshot"]["image_topic"]
                await until(
                    lambda: heard(snapshots) and heard(snapshots)[0].startswith(b"\xff\xd8")
                )
                for name in ("Detection", "Recording", "Alerts"):
                    assert states(name) == [b"ON"]
                    await broker.publish(entities[name]["command_topic"], "OFF")
                    await until(lambda name=name: states(name) == [b"ON", b"OFF"])
                await until(lambda: states("Motion in 길")[-1] == states("Motion")[-1] == b"OFF")
                assert states("Motion in lawn") == [b"OFF"] and heard(foreign) == [b"{}"]
                await asyncio.to_thread(recorder.remove_camera, DOOR)
                await until(lambda: sum(heard(topic)[-1] == b"" for topic in topics) == 9)
                await until(lambda: heard(snapshots)[-1] == b"")

    with watching.recorder(tmp_path, settings, mqtt=mqtt) as recorder:
        run(check(recorder))


LOOP_OF_WINDOWS = """
import asyncio

class Loop(asyncio.SelectorEventLoop):
    def add_reader(self, *_):
        raise NotImplementedError

    add_writer = remove_reader = remove_writer = add_reader

class Policy(asyncio.DefaultEventLoopPolicy):
    new_event_loop = Loop

asyncio.set_event_loop_policy(Policy())
"""


@needs("ffmpeg")
def test_mqtt_and_udp_work_where_the_default_loop_cannot_watch_sockets(tmp_path):
    broker = Broker(tmp_path)
    (tmp_path / "sitecustomize.py").write_text(LOOP_OF_WINDOWS)
    (tmp_path / "door.264").write_bytes(cameras.clip())
    mqtt = {"host": "127.0.0.1", "port": broker.port, "prefix": "mb"}
    watching.configure(tmp_path, {"door": {"source": "door.264", "loop": True}}, mqtt=mqtt)
    python_path = os.pathsep.join([str(tmp_path), checks.PACKAGE_HOME])

    async def check():
        async with broker.running(), broker.heard() as live:
            with watching.watch(tmp_path, PYTHONPATH=python_path) as watch:
                await until(lambda: payloads(live, "status") == ["online"])
                await until(lambda: watch.get("/api/cameras/door")["stream"])
                login = f"//viewer-{watch.process.pid}:{watch.token('viewer')}@"
                url = watch.get("/api/cameras/door")["stream"].replace("//", login)
                source = ["-probesize", "32", "-rtsp_transport", "udp", "-i", url]
                async with running(*FFMPEG, *source, "-frames", 1, "-f", "rawvideo", "-") as player:
                    samples, _ = await ended(player)
                assert len(samples) == sum(plane.size for plane in cameras.frames()[0].planes)

    run(check())
