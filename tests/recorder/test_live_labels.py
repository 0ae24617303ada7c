"""Labels in the recorder. Most tests feed one camera by hand, so that no real time passes."""

import json
import multiprocessing
import threading
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import pytest
from integration_stand_ins import Broker, needs_broker
from stored_footage import T0

import macroblock as mb
from macroblock.recorder.analysis import label_queue
from macroblock.recorder.analysis.camera_labels import CameraLabels
from macroblock.recorder.analysis.motion_events import MotionEvents
from macroblock.recorder.analysis.recent_gops import GopDecoder, RecentGops
from macroblock.recorder.config.file import ConfigFile
from macroblock.recorder.config.settings import Config
from macroblock.recorder.integrations.hub import Integrations
from macroblock.recorder.media import TimedPacket, VideoFormat
from support import cameras, network, programs, scenes, watching
from support.recognisers import ByColour, write_model
from support.watching import until

# A bluish box walks along the top, and later a yellowish one along the bottom.
BLUE = scenes.Walker(10, 10, 2, 0, 24, 40, first=25, last=85, luma=60, cb=200)
YELLOW = scenes.Walker(10, 120, 2, 0, 40, 24, first=55, last=115, luma=200, cb=50)
ZONES = {
    "path": [[0, 0], [1, 0], [1, 0.5], [0, 0.5]],
    "road": [[0, 0.6], [1, 0.6], [1, 1], [0, 1]],
}


@cache
def clip(codec="mpeg2"):
    frames = list(scenes.scene(125, BLUE, YELLOW, size=(192, 160)))
    return cameras.coded(frames, codec, **({"b_frames": 2} if codec == "mpeg2" else {}))


def packets(codec="mpeg2"):
    pictures = network.pictures_of(clip(codec))[1]
    format = VideoFormat.of(codec, pictures[0].data, 25)
    for picture in pictures:
        timed = replace(picture, time=T0 + picture.time, decode_time=None)
        yield TimedPacket(timed, format, None, 1 / 25)


class StandIn(ByColour):
    """It takes the place of the recogniser's process."""

    def __init__(self, *, cost=0.0, error=None, hangs=False, **classes):
        super().__init__(**classes)
        self.cost, self.error, self.hangs = cost, error, hangs
        self.cpu_seconds, self.closed = 0.0, threading.Event()

    def load(self):
        if self.error:
            raise self.error

    def recognise(self, image):
        if self.hangs:
            self.closed.wait()
        self.cpu_seconds += self.cost
        return super().recognise(image)

    def close(self):
        self.closed.set()


@contextmanager
def running_queue(monkeypatch, recogniser, config):
    monkeypatch.setattr(label_queue, "RecogniserProcess", lambda _: recogniser)
    with closing(label_queue.LabelQueue()) as queue:
        queue.configure(config.labels)
        until(lambda: queue.state != "loading")
        yield queue


def config_of(folder, labels=(), **camera):
    tables = {"labels": dict(labels), "cameras": {"door": {"source": "demo:1"} | camera}}
    return Config.of(tables, folder)


def play(monkeypatch, recogniser, config, codec="mpeg2"):
    """Each look is answered, or is overdue, before the next picture comes."""
    settings, gops = config.cameras["door"], RecentGops()
    seen = SimpleNamespace(events=[], live=set())
    with running_queue(monkeypatch, recogniser, config) as queue:
        looks, put = [], queue.put
        queue.put = lambda look: (looks.append(look), put(look))
        labels = CameraLabels("door", settings, gops, queue)
        events = MotionEvents("door", labels, seen.events.append, lambda _: None)
        detector = mb.Detector(codec=codec, zones=settings.zones)

        def is_over(look):
            waited = label_queue.time.monotonic() - look.asked
            return look.outcome != "waiting" or waited > config.labels.max_wait

        for packet in packets(codec):
            gops.add(packet)
            for detection in detector.push(packet.picture.data, packet.picture.time):
                events.follow(detection.event)
                events.follow_labels(detection)
                seen.live |= {each["label"] for each in events.seen_objects(detection)}
            until(lambda: all(map(is_over, looks)))
        events.finish()
        seen.state, seen.problem = labels.state, labels.problem
    return seen


@pytest.mark.parametrize("codec", ["mpeg2", "h264"])
def test_an_event_is_announced_again_at_each_new_label(monkeypatch, tmp_path, codec):
    seen = play(monkeypatch, model := StandIn(), config_of(tmp_path), codec)
    assert [(event.revision, event.labels, event.end is None) for event in seen.events] == [
        (0, [], True),
        (1, ["person"], True),
        (2, ["person", "vehicle"], True),
        (2, ["person", "vehicle"], False),
    ]
    last = seen.events[-1]
    assert [each["class_name"] for each in last.objects] == ["person", "car"]
    assert all(event.alert and not event.label_problem for event in seen.events)
    assert last.boxes[0][1] < 0.2, "the person is the subject"
    assert seen.live == {None, "person", "vehicle"} and len(model.images) <= 4


@pytest.mark.parametrize(
    ("rules", "labels_at_alert"),
    [
        ({"alert_labels": ["person"]}, ["person"]),
        ({"alert_labels": ["vehicle", "animal"]}, ["person", "vehicle"]),
        ({"alert_labels": ["animal"]}, None),
        ({"zones": ZONES, "zone_labels": {"path": ["vehicle"], "road": ["person"]}}, None),
        ({"zones": ZONES, "alert_labels": ["animal"], "zone_labels": {"road": []}}, ["person"]),
    ],
)
def test_a_camera_or_a_zone_alerts_only_on_its_labels(
    monkeypatch, tmp_path, rules, labels_at_alert
):
    events = play(monkeypatch, StandIn(), config_of(tmp_path, **rules)).events
    assert next((event.labels for event in events if event.alert), None) == labels_at_alert
    assert not events[0].alert and events[-1].alert == (labels_at_alert is not None)


@pytest.mark.parametrize(
    ("fault", "state"),
    [
        ({"error": mb.FileError("there is no model")}, "down"),
        ({"hangs": True}, "behind"),
        ({"cost": 1000}, "behind"),
    ],
    ids=["no model", "a hang", "the budget is spent"],
)
def test_without_the_recogniser_it_alerts_anyway_and_says_so(monkeypatch, tmp_path, fault, state):
    config = config_of(tmp_path, {"max_wait": 0.1}, alert_labels=["animal"])
    seen = play(monkeypatch, model := StandIn(**fault), config)
    alert = next(event for event in seen.events if event.alert)
    assert alert.end is None and alert.label_problem == f"the recogniser is {state}"
    assert seen.state == state and seen.problem.endswith("so any motion may alert")
    assert len(model.images) <= 1


def test_the_queue_is_bounded_and_cameras_take_turns(monkeypatch, tmp_path):
    gops, model, order = RecentGops(), StandIn(), []
    gops.add(next(packets()))
    view = label_queue.View(T0, (0, 0, 16, 16), 1)
    with running_queue(monkeypatch, model, config_of(tmp_path)) as queue:
        monkeypatch.setattr(queue, "_answer", lambda look, _: order.append(look))
        with queue._changed:  # This holds the worker back.
            road = [label_queue.Look("road", gops.oldest(), view, n > 0) for n in range(40)]
            door = label_queue.Look("door", gops.oldest(), view, True)
            for look in (*road, door):
                queue.put(look)
            assert len(queue) == label_queue.MAX_WAITING + 1
        until(lambda: len(order) == label_queue.MAX_WAITING + 1)
    assert order[:3] == [road[1], door, road[2]] and road[0].outcome == "dropped"


@pytest.mark.parametrize("codec", ["mpeg2", "h264"])
def test_any_recent_frame_is_decoded_in_any_order(codec):
    gops, decoder, frames = RecentGops(), GopDecoder(), network.decoded(clip(codec))
    for packet in packets(codec):
        gops.add(packet)
    for number in (3, 3, 8, 4, 124, 123, 0):
        frame = decoder.frame_at(gops.holding(T0 + number / 25), T0 + number / 25)
        assert frame.time == pytest.approx(T0 + number / 25, rel=0, abs=0.001)
        assert (frame.y == frames[number].y).all()
    assert gops.holding(T0 - 1) is None


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"cameras": {"a": {"alert_labels": ["person"]}}}, "needs a .labels. table"),
        ({"labels": {}, "cameras": {"a": {"alert_labels": ["cat"]}}}, '"person", "vehicle" or'),
        ({"labels": {}, "cameras": {"a": {"zone_labels": {"x": []}}}}, "the zones are: none"),
        ({"cameras": {"a": {"alert_modes": ["away"]}}}, "arming.modes are: none"),
        ({"arming": {"modes": ["home"], "mode": "Home"}, "cameras": {}}, "modes are: home"),
    ],
)
def test_a_rule_that_could_never_hold_is_refused(tmp_path, tables, words):
    sources = {name: {"source": "demo:1"} | own for name, own in tables["cameras"].items()}
    with pytest.raises(mb.SettingError, match=words):
        Config.of(tables | {"cameras": sources}, tmp_path)


def test_a_zone_takes_its_rule_with_it(tmp_path):
    rules = {"path": ["person"], "road": ["vehicle"]}
    door = {"source": "demo:1", "zones": ZONES, "zone_labels": rules}
    file = ConfigFile(watching.configure(tmp_path, {"door": door}, labels={}))
    changed = file.set_camera("door", {"zones": {"road": ZONES["road"]}})
    assert changed.cameras["door"].zone_labels == {"road": ("vehicle",)}
    assert file.set_camera("door", {"zones": None}).cameras["door"].zone_labels == {}


@needs_broker
def test_home_assistant_sees_labels_sets_the_mode_and_is_told_of_a_crash(tmp_path, monkeypatch):
    """This has a real broker, and a real process with a tiny network."""
    broker = Broker(tmp_path)
    monkeypatch.setattr(label_queue, "FIRST_PAUSE", 60)
    (tmp_path / "walk.m2v").write_bytes(clip())
    write_model(tmp_path / "colours")
    door = {"source": "walk.m2v", "loop": True, "zones": ZONES, "alert_modes": ["away"]}
    tables = {
        "mqtt": {"host": "127.0.0.1", "port": broker.port, "prefix": "mb", "home_assistant": True},
        "labels": {"model": "colours"},
        "arming": {"modes": ["home", "away"]},
    }

    async def check(recorder, others):
        async with broker.running(), broker.heard("#", "%x") as live, Integrations(recorder) as hub:

            def heard(topic):
                return [bytes.fromhex(payload) for _, name, payload in live if name == topic]

            def events():
                return [json.loads(message) for message in heard("mb/events")]

            await programs.until(lambda: heard("mb/status"))
            topics = {name for _, name, _ in live if name.endswith("/config")}
            entities = {e["name"]: e for e in (json.loads(heard(topic)[-1]) for topic in topics)}

            def states(name):
                return heard(entities[name]["state_topic"])

            assert entities["Arming mode"]["options"] == ["home", "away"]
            await programs.until(lambda: b"ON" in states("Person in path"))
            await programs.until(lambda: b"ON" in states("Vehicle in road"))
            assert b"ON" in states("Person") and b"ON" not in states("Animal")
            assert b"ON" not in states("Person in road")
            await programs.until(
                lambda: any(e["phase"] == "update" and e["labels"] for e in events())
            )
            assert b'label_looks_total{camera="door",outcome="answered"}' in hub.metrics()[0]

            await broker.publish(entities["Arming mode"]["command_topic"], "away")
            await programs.until(lambda: states("Arming mode") == [b"home", b"away"])
            assert 'mode = "away"' in (tmp_path / "watch.toml").read_text()
            assert not events()[0]["alert"] and recorder.config.is_armed("door")

            (network_process,) = set(multiprocessing.active_children()) - others
            network_process.kill()
            await programs.until(lambda: states("Animal")[-1] == b"None")
            health = recorder.cameras["door"].health()
            assert (health.state, health.labels) == ("live", "down")

    others = set(multiprocessing.active_children())
    with watching.recorder(tmp_path, {"door": door}, **tables) as recorder:
        programs.run(check(recorder, others))
