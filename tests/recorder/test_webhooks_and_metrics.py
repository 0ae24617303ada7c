"""Webhooks, and metrics as Prometheus's parser reads them."""

import asyncio
import hashlib
import hmac
import json
import logging
import sys
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest
from aiohttp import web
from integration_stand_ins import DOOR, NO_LINKS, Recorder, hurry, metric, unused_port

from macroblock.recorder.events import Event
from macroblock.recorder.integrations import webhooks
from macroblock.recorder.integrations.hub import Integrations
from support.programs import run, until


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    hurry(monkeypatch)


@asynccontextmanager
async def hooks(**answers):
    """Each path gives its statuses in turn and then 204, or never answers if it has None."""
    got, closing = {name: [] for name in answers}, asyncio.Event()

    async def take(request):
        name = request.match_info["name"]
        got[name].append((request.headers, await request.read()))
        if answers[name] is None:
            await closing.wait()
        status = answers[name].pop(0) if answers[name] else 204
        return web.Response(status=status, headers={"Location": "/elsewhere"})

    application = web.Application()
    application.router.add_route("*", "/{name}", take)
    await (runner := web.AppRunner(application, access_log=None)).setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    try:
        yield f"http://127.0.0.1:{runner.addresses[0][1]}", got
    finally:
        closing.set()
        await runner.cleanup()


def test_a_hook_hears_of_a_label_once_and_under_a_delivery_of_its_own(tmp_path):
    event = Event(DOOR, "motion", 5, 6)
    seen = {"id": 1, "box": [0, 0, 1, 1], "zones": [], "start": 5, "end": 6, "label": "person"}
    labelled = replace(event, objects=[seen], revision=1)

    async def check():
        async with hooks(hook=[]) as (base, got):
            recorder = Recorder(tmp_path, webhooks=[{"url": f"{base}/hook"}])
            async with Integrations(recorder):
                for notice in (event, labelled, labelled, replace(labelled, end=7)):
                    recorder.notify(notice)
                await until(lambda: len(got["hook"]) >= 3)
            return got["hook"]

    (calls,) = run(check())
    told = [(body["phase"], body["labels"]) for body in (json.loads(body) for _, body in calls)]
    assert told == [("start", []), ("update", ["person"]), ("end", ["person"])]
    assert len({headers["X-Macroblock-Delivery"] for headers, _ in calls}) == 3


def test_hooks_get_signed_events_in_order_whatever_the_others_do(tmp_path, caplog):
    event, other = Event(DOOR, "motion", 5, 6), Event(DOOR, "sensor", 5, 6)
    answers = {"good": [], "shaky": [503, 429], "moved": [307] * 3, "hung": None, "elsewhere": []}

    async def check():
        async with hooks(**answers) as (base, got):
            urls = [f"{base}/{name}?key=hush" for name in list(answers)[:4]]
            urls += [f"http://me:hush@127.0.0.1:{unused_port()}/hush", f"https{base[4:]}/hush"]
            settings = [{"url": url} for url in urls]
            settings[0] |= {"secret": "sésame", "kinds": ["motion"]}
            recorder = Recorder(tmp_path, webhooks=settings)
            async with Integrations(recorder) as integrations:
                for notice in (event, other, replace(event, end=7)):
                    recorder.notify(notice)
                for number, outcome, count in (
                    (1, "delivered", 2), (2, "delivered", 3), (3, "failed", 3), (5, "failed", 3),
                    (6, "failed", 3),
                ):  # fmt: skip
                    labels = {"to": f"webhook {number}", "outcome": outcome}
                    name = "macroblock_deliveries_total"
                    await until(lambda: metric(integrations, name, **labels) == count)  # noqa: B023
                assert metric(integrations, "macroblock_deliveries_waiting", to="webhook 4") == 2
            return got

    with caplog.at_level(logging.DEBUG, "macroblock"):
        (got,) = run(check())
    assert [len(requests) for requests in got.values()] == [2, 5, 3, 1, 0]
    assert json.loads(got["good"][1][1]) == event.as_json() | NO_LINKS | {"phase": "end", "end": 7}
    for headers, body in got["good"]:
        signed = hmac.new(
            "sésame".encode(), f"{headers['X-Macroblock-Time']}.".encode() + body, hashlib.sha256
        )
        assert headers["X-Macroblock-Signature"] == f"sha256={signed.hexdigest()}"
    sent = [headers["X-Macroblock-Delivery"] for headers, _ in got["shaky"]]
    assert sent == [*[f"{event.id}-start"] * 3, f"{other.id}-start", f"{event.id}-end"]
    assert "webhook 3 fails: it answers 307" in caplog.text and "2 works again" in caplog.text
    assert caplog.text.count("webhook 5 fails: connection refused") == 1
    assert "webhook 6 fails: its certificate" in caplog.text and "hush" not in caplog.text


def test_a_hook_that_hangs_times_out_and_its_queue_is_bounded(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(webhooks, "TIMEOUT", 0.05)

    async def check():
        async with hooks(hung=None) as (base, got):
            recorder = Recorder(tmp_path, webhooks=[{"url": f"{base}/hung"}])
            async with Integrations(recorder) as integrations:
                for start in range(1500):
                    recorder.notify(Event(DOOR, "motion", start, start, end=start))
                await until(lambda: len(got["hung"]) > 1)
                labels = {"to": "webhook 1", "outcome": "dropped"}
                assert metric(integrations, "macroblock_deliveries_total", **labels) == 500
                assert json.loads(got["hung"][0][1])["start"] >= 500

    run(check())
    assert caplog.text.count("too far behind") == 1 and "has not answered" in caplog.text


def test_metrics_give_cameras_storage_events_and_the_process(tmp_path):
    recorder, event = Recorder(tmp_path), Event(DOOR, "motion", 5, 6)
    recorder.in_progress = [event]

    async def check():
        async with Integrations(recorder) as integrations:
            for notice in (event, replace(event, end=7), Event(DOOR, "motion", 8, 9)):
                recorder.notify(notice)
        return integrations

    (integrations,) = run(check())
    for name, labels, value in (
        ("camera_state", {"camera": DOOR, "state": "live"}, 1),
        ("camera_state", {"camera": DOOR, "state": "offline"}, 0),
        ("camera_frames_total", {"camera": DOOR}, 7),
        ("camera_frames_unanalysed_total", {"camera": DOOR}, 2),
        ("events_total", {"camera": DOOR, "kind": "motion"}, 2),
        ("events_total", {"camera": DOOR, "kind": "sensor"}, 0),
        ("events_in_progress", {"camera": DOOR, "kind": "motion"}, 1),
        ("storage_bytes", {"camera": DOOR}, 8),
        ("storage_evicted_segments_total", {}, 4),
        ("storage_limit_bytes", {}, None),
    ):
        assert metric(integrations, f"macroblock_{name}", **labels) == value, name
    assert sys.platform != "linux" or metric(integrations, "process_resident_memory_bytes") > 1e6
    assert integrations.stream_url(DOOR) is None
