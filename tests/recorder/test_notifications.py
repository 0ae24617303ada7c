"""Notifications through Apprise, with its JSON service as the receiver; schedules; and links."""

import asyncio
import base64
import time
from dataclasses import replace
from datetime import datetime
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

import pytest
from aiohttp import web
from hypothesis import given
from hypothesis import strategies as st
from integration_stand_ins import DOOR, Recorder, hurry, metric, unused_port

import macroblock as mb
from macroblock.recorder.config.schedule import WeeklyPeriod
from macroblock.recorder.events import Event
from macroblock.recorder.integrations import notifications
from macroblock.recorder.integrations.hub import Integrations
from support.programs import run, until

MONDAY = 1
"""The first of January 2024 was a Monday."""


def test_a_notification_has_a_picture_and_a_link_and_keeps_to_its_rules(
    tmp_path, monkeypatch, caplog
):
    hurry(monkeypatch)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    now, got = time.time(), {"always": [], "closed": [], "yard": []}
    today = datetime.fromtimestamp(now, ZoneInfo("Pacific/Kiritimati"))
    motion = Event(DOOR, "motion", now, now, zones=["porch"])

    async def take(request):
        got[request.match_info["name"]].append(await request.json())
        return web.Response()

    async def check():
        application = web.Application()
        application.router.add_post("/{name}", take)
        await (runner := web.AppRunner(application, access_log=None)).setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        base = f"json://127.0.0.1:{runner.addresses[0][1]}"
        zone = {"timezone": "Pacific/Kiritimati"}
        services = [
            {"url": f"{base}/always", "schedule": [f"{today:%a}"]} | zone,
            {"url": f"{base}/closed", "schedule": ["Mon" if today.weekday() else "Tue"]} | zone,
            {"url": f"{base}/yard", "cameras": ["yard"], "cooldown": 0},
            {"url": f"json://me:hush@127.0.0.1:{unused_port()}/hush", "kinds": ["offline"]},
        ]
        recorder = Recorder(
            tmp_path,
            notifications=services,
            web={"public_url": "https://cameras.example/nvr"},
            cameras={DOOR: {"source": "demo:1"}, "yard": {"source": "demo:1"}},
        )
        async with Integrations(recorder) as integrations:
            recorder.notify(motion)
            recorder.notify(replace(motion, end=now + 1))
            recorder.notify(replace(motion, id="within the cooldown"))
            recorder.notify(Event("yard", "motion", now, now, alert=False))
            recorder.notify(Event(DOOR, "offline", now, now, label="it is unplugged"))
            recorder.notify(Event("", "storage", now, now, label="the disk is full"))
            await until(lambda: [len(each) for each in got.values()] == [3, 2, 1])
            labels = {"to": "notification 4", "outcome": "failed"}
            await until(lambda: metric(integrations, "macroblock_deliveries_total", **labels))
        await runner.cleanup()

    run(check())
    faults = [f"{DOOR} is offline", "The recorder's storage needs attention"]
    titles = [[message["title"] for message in each] for each in got.values()]
    assert titles == [[f"Motion at {DOOR}", *faults], faults, faults[1:]]
    message = got["always"][0]
    assert (
        f"porch\nClip: https://cameras.example/nvr/links/{motion.id}/clip.mp4?"
        in message["message"]
    )
    assert base64.b64decode(message["attachments"][0]["base64"]).endswith(motion.id.encode())
    assert "notification 4 fails" in caplog.text and "hush" not in caplog.text


def test_a_notification_waits_for_its_label_and_for_its_alert_and_follows_the_mode(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(notifications, "LABEL_WAIT", 60)
    sent = []
    service = SimpleNamespace(
        notify=lambda body, title, *_, **__: sent.append((title, body)) or True
    )
    monkeypatch.setattr(notifications, "open_service", lambda *_: service)
    dog = {"id": 1, "box": [], "zones": [], "label": "animal", "class_name": "dog"}
    start = Event(DOOR, "motion", 0, 0)
    quiet = replace(start, alert=False)
    announcements = [
        start,
        replace(start, objects=[dog], revision=1),
        replace(start, objects=[dog], end=5),
        replace(quiet, id="a moth"),
        replace(quiet, id="a moth", end=5),
        replace(quiet, id="unknown"),
        replace(start, id="unknown", label_problem="the recogniser is down", revision=1),
    ]

    async def check():
        services = [{"url": "x", "cooldown": 0, "modes": [mode]} for mode in ("home", "away")]
        arming = {"modes": ["home", "away"]}
        recorder = Recorder(tmp_path, notifications=services, labels={}, arming=arming)
        async with Integrations(recorder):
            for event in announcements:
                recorder.notify(event)
                await asyncio.sleep(0.01)
            await until(lambda: len(sent) == 2)

    run(check())
    assert [title for title, _ in sent] == [f"Animal at {DOOR}", f"Motion at {DOOR}"]
    assert "· dog" in sent[0][1] and "the recogniser is down" in sent[1][1]


def test_an_unknown_service_is_refused_without_showing_its_url(tmp_path):
    with pytest.raises(mb.SettingError, match=r"^notifications\[1\].url must be an Apprise URL"):
        Integrations(Recorder(tmp_path, notifications=[{"url": "pigeon://hush"}]))


@pytest.mark.parametrize(
    ("text", "inside", "outside"),
    [
        (
            "Mon-Fri 18:00-08:00",
            [(0, 18, 0), (1, 7, 59), (5, 7, 0)],
            [(0, 7, 0), (1, 8, 0), (5, 19, 0)],
        ),
        ("sat, SUN", [(5, 0, 0), (6, 23, 59)], [(0, 0, 0), (4, 23, 59)]),
        ("Fri-Mon 9:30 - 24:00", [(0, 9, 30), (6, 23, 59)], [(1, 0, 0), (4, 9, 29), (3, 12, 0)]),
        ("22:00-06:00", [(0, 5, 0), (3, 22, 0)], [(0, 6, 0)]),
    ],
)
def test_a_period_that_passes_midnight_belongs_to_its_first_day(text, inside, outside):
    period = WeeklyPeriod.parse(text)
    for day, hour, minute in inside + outside:
        moment = datetime(2024, 1, MONDAY + day, hour, minute)
        assert period.holds(moment) == ((day, hour, minute) in inside), moment


@given(
    st.lists(st.sampled_from(["Mon", "sun", "-", ",", " ", "24:00", "7:05", "25:00", "x"])).map(
        "".join
    )
)
def test_any_text_is_a_period_or_is_refused(text):
    try:
        period = WeeklyPeriod.parse(text)
    except ValueError as refusal:
        assert str(refusal).startswith("like")
    else:
        assert period.days and max(period.start, period.end) <= 24 * 60


def test_a_link_outlives_a_restart_and_expires(tmp_path, monkeypatch):
    settings = {"public_url": "https://cameras.example", "link_lifetime": "1h"}
    event = Event(DOOR, "motion", now := time.time(), now)
    url = Recorder(tmp_path, web=settings).links.url(event, "clip.mp4")
    links, query = Recorder(tmp_path, web=settings).links, dict(parse_qsl(urlsplit(url).query))
    assert links.is_valid(event.id, "clip.mp4", **query)
    monkeypatch.setattr(time, "time", lambda: now + 3601)
    assert not links.is_valid(event.id, "clip.mp4", **query) and not links.url(event, "clip.mp4")
