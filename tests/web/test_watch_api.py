"""The JSON API of a running recorder."""

import asyncio
import io
import json
import re
import subprocess
from urllib.parse import urljoin

import aiohttp
import av
import pytest
from PIL import Image

from macroblock.web.watch.routes import ROUTES
from support import clips, ffmpeg, programs, watching
from support.watching import until

pytestmark = pytest.mark.xdist_group("api")
CAMERAS = {"door": "walk.mp4", "뜰 yard": "walk.m2v"}


def size_of(picture):
    return Image.open(io.BytesIO(picture)).size


def test_the_manual_lists_every_route():
    page = (clips.ROOT / "docs/reference/http-api.md").read_text()
    listed = set(re.findall(r"`(GET|POST|PUT|PATCH|DELETE) (/[^`?]*)", page))
    real = {(r.method, re.sub(r"{(\w+)}", lambda m: m[1].upper(), r.path)) for r in ROUTES}
    assert listed == {route for route in real if route[1].startswith(("/api", "/metrics"))}


def test_cameras_and_their_health(watch):
    found = {camera["name"]: camera for camera in watch.get("/api/cameras")}
    health = found["door"]["health"]
    assert (health["state"], health["codec"], health["audio"]) == ("live", "h264", "aac")
    assert found["gone"]["health"]["problem"] == "Connection refused"
    assert "settings" not in watch.ask("GET", "/api/cameras/door", role="viewer").json
    assert b'macroblock_camera_state{camera="gone",state="offline"} 1' in watch.get("/metrics")
    assert watch.get("/api/storage")["by_camera"]["door"] > 0


@pytest.mark.parametrize("camera", CAMERAS)
def test_events_thumbnails_and_stills(watch, camera):
    path = f"/api/events?camera={camera}&kind=motion"
    event = until(lambda: [event for event in watch.get(path) if event["end"]])[-1]
    assert watch.get(f"/api/events/{event['id']}") == event
    assert size_of(watch.get(f"/api/events/{event['id']}/thumbnail")) == (320, 240)
    assert size_of(watch.get(f"/api/cameras/{camera}/still?width=160")) == (160, 120)
    assert size_of(watch.get(f"/api/cameras/{camera}/still?time={event['peak']}")) == (320, 240)
    assert event not in watch.get(f"{path}&start={event['end'] + 0.01}")


@pytest.mark.parametrize("camera", CAMERAS)
def test_an_export_is_one_mp4_of_the_frames_as_they_came(watch, camera, tmp_path):
    start = watch.footage(camera)[0][0]
    answer = watch.ask("GET", f"/api/cameras/{camera}/export?start={start + 1.5}&end={start + 4.5}")
    assert re.match(r'attachment; filename="[\w-]+\.mp4"', answer.headers["Content-Disposition"])
    numbers = watching.numbers_in(ffmpeg.decode(answer.body), watch.folder / CAMERAS[camera])
    watching.assert_unbroken(numbers, 100)
    assert 12 < numbers[0] <= 37 and numbers[0] + len(numbers) == pytest.approx(113, abs=4)
    with av.open(io.BytesIO(answer.body)) as file:
        assert len(file.streams.audio) == (camera == "door")


def test_an_event_is_filtered_reviewed_cropped_downloaded_and_found_by_its_place(watch):
    events = "/api/events?camera=door&kind=motion"
    event = until(lambda: [event for event in watch.get(events) if event["end"]])[-1]
    assert watch.ask("POST", "/api/events/reviewed", {"ids": [event["id"]]}).status == 204
    assert watch.get(f"{events}&reviewed=true") == [event | {"reviewed": True}]
    assert watch.get(f"{events}&before={event['start']},{event['id']}") == []
    assert watch.get(f"{events}&min_duration=60") == watch.get(f"{events}&zone=lawn") == []
    path = f"/api/events/{event['id']}"
    assert watch.get(f"{path}/thumbnail?crop=true") != watch.get(f"{path}/thumbnail")
    export = urljoin(f"{path}/clip", watch.ask("GET", f"{path}/clip").headers["Location"])
    assert len(ffmpeg.decode(watch.get(export))) > 25 * (event["end"] - event["start"])
    box = ",".join(map(str, event["boxes"][0]))
    span = watch.get(f"/api/cameras/door/search?start={event['start']}&box={box}")[0]
    assert span["start"] <= event["peak"] <= span["end"] and event["id"] in span["events"]
    assert watch.get("/api/cameras/door/search?box=0,0.9,1,0.1") == []


def test_a_sensor_is_triggered_by_a_call(watch):
    assert watch.ask("POST", "/api/sensors/bell?active=true", role="sensor").status == 204
    (event,) = watch.get("/api/events?camera=shed")
    assert (event["label"], event["end"]) == ("bell", None)
    until(lambda: watch.footage("shed"))
    assert watch.ask("POST", "/api/sensors/bell", {"active": False}, role="sensor").status == 204
    assert watch.get(f"/api/events/{event['id']}")["end"]


def test_a_search_scans_footage_that_detection_did_not_see(watch):
    watch.ask("POST", "/api/sensors/bell")
    start, end = until(lambda: watch.footage("shed"))[0]
    path = f"/api/cameras/shed/search?start={start}&end={end}"
    first = watch.ask("GET", f"{path}&wait=0")
    assert first.status == 202 and 0 <= float(first.headers["Scan-Progress"]) <= 1
    done = watch.ask("GET", path)
    assert (done.status, done.json, done.headers["Search-Complete"]) == (200, [], "true")


def test_an_event_and_a_span_are_protected(watch):
    event = until(
        lambda: [event for event in watch.get("/api/events?camera=door") if event["end"]]
    )[0]
    assert (
        watch.ask("POST", f"/api/events/{event['id']}/protect").json["start"] == event["start"] - 3
    )
    span = watch.ask("POST", "/api/cameras/door/protect?start=-1h", {"note": "theft"}).json
    assert [each["id"] for each in watch.get("/api/protected")] == [event["id"], span["id"]]
    assert watch.get("/api/storage")["protected_bytes"] > 0
    statuses = [
        watch.ask("DELETE", f"/api/protected/{each['id']}").status for each in (event, span, span)
    ]
    assert statuses == [204, 204, 404]
    assert watch.ask("POST", "/api/storage/confirm-deletion").status == 409


def test_an_event_s_links_need_no_sign_in_and_open_nothing_else(watch):
    event, other = until(
        lambda: (
            (events := watch.get("/api/events?camera=door&kind=motion"))[1:] and events[::-1][:2]
        )
    )
    foreign = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"}

    def fetch(url, **headers):
        return watch.ask(
            "GET", "/" + url.removeprefix(watch.url), role=None, headers=foreign | headers
        )

    picture, clip = fetch(event["snapshot_url"]), fetch(event["clip_url"])
    assert size_of(picture.body) == (320, 240)
    assert picture.headers["Cross-Origin-Resource-Policy"] == "cross-origin"
    assert len(ffmpeg.decode(clip.body)) > 25 * (event["end"] - event["start"])
    part = fetch(event["clip_url"], Range="bytes=4-7")
    assert (part.status, part.body) == (206, b"ftyp")
    url = event["snapshot_url"]
    for wrong in (
        url.replace(event["id"], other["id"]),
        url.replace("snapshot.jpg", "clip.mp4"),
        url.replace("expires=", "expires=9"),
        url.partition("&")[0],
    ):
        assert fetch(wrong).status == 401


def test_switches_are_saved_and_act_without_a_reconnection(watch):
    path, since = "/api/cameras/shed/switches", watch.health("shed")["since"]
    assert watch.ask("PATCH", path, {"recording": False, "alerts": False}).json == {
        "detection": False,
        "recording": False,
        "alerts": False,
    }
    assert "paused = true" in (watch.folder / "watch.toml").read_text("utf-8")
    until(lambda: not watch.health("shed")["recording"])
    watch.ask("POST", "/api/sensors/bell?active=true")
    assert not watch.health("shed")["recording"]
    watch.ask("PATCH", path, {"recording": True, "alerts": True, "detection": True})
    until(lambda: watch.health("shed")["recording"] and watch.health("shed")["detection"] != "off")
    watch.ask("POST", "/api/sensors/bell?active=false")
    assert watch.health("shed")["since"] == since
    assert "must be true or false" in watch.ask("PATCH", path, {"alerts": "no"}).json["error"]


@programs.needs("ffmpeg")
def test_a_limited_token_sees_nothing_of_other_cameras(watch):
    secret = watch.ask("POST", "/api/tokens/yard", {"cameras": ["뜰 yard"]}).json["secret"]
    headers = {"Authorization": f"Bearer {secret}"}
    hidden = until(lambda: watch.get("/api/events?camera=door"))[0]["id"]
    span = watch.ask("POST", f"/api/events/{hidden}/protect").json
    for route in ROUTES:
        if route.method == "GET" and route.path.startswith(("/api/", "/metrics")):
            path = route.path.replace("{name}", "door").replace("{id}", hidden)
            answer = watch.ask("GET", path, role=None, headers=headers)
            if "{" in route.path:
                assert answer.status == 404, path
            else:
                assert b"door" not in answer.body and b"shed" not in answer.body, path
    watch.ask("DELETE", f"/api/protected/{span['id']}")
    assert watch.ask("GET", "/api/events?camera=door", role=None, headers=headers).status == 404
    (event,) = watch.ask("GET", "/api/events?limit=1", role=None, headers=headers).json
    assert event["camera"] == "뜰 yard"

    async def view():
        async with (
            aiohttp.ClientSession(headers=headers) as session,
            session.ws_connect(f"{watch.url}api/live") as socket,
        ):
            await socket.send_json({"watch": {"door": 100, "뜰 yard": 100}})
            await asyncio.to_thread(watch.ask, "POST", "/api/sensors/bell")
            pictures = 0
            while pictures < 20:
                data = (await socket.receive()).data
                if isinstance(data, bytes):
                    data, pictures = data.partition(b"\n")[0].decode(), pictures + 1
                    await socket.send_str("ack")
                assert "door" not in data and "shed" not in data

    asyncio.run(view())
    for camera, is_refused in (("door", True), ("뜰 yard", False)):
        url = watch.get(f"/api/cameras/{camera}")["stream"].replace("//", f"//yard:{secret}@")
        command = [
            *programs.FFMPEG,
            "-rtsp_transport",
            "tcp",
            "-i",
            url,
            "-frames",
            "1",
            "-f",
            "null",
            "-",
        ]
        assert (b"404" in subprocess.run(command, capture_output=True).stderr) == is_refused


def test_a_camera_is_added_changed_and_removed_while_the_others_run(watch):
    before, path = watch.health("door"), "/api/cameras/new one"
    assert watch.ask("POST", path, {"source": "demo:1", "record": "always"}).status == 201
    assert watch.ask("POST", path, {"source": "demo:1"}).status == 409
    until(lambda: watch.footage("new one"))
    since = watch.health("new one")["since"]
    changed = watch.ask("PATCH", path, {"sensitivity": 0.8}).json
    assert (changed["settings"]["sensitivity"], changed["health"]["since"]) == (0.8, since)
    watch.ask("PATCH", path, {"encoder": "mpeg2"})
    until(lambda: watch.health("new one")["codec"] == "mpeg2")
    assert watch.ask("DELETE", path).status == 204
    assert watch.ask("GET", path).status == 404 and watch.footage("new one")
    assert watch.health("door")["since"] == before["since"]


@pytest.mark.parametrize(
    ("call", "body", "status", "words"),
    [
        ("GET /api/events?limit=0", None, 400, "from 1 to 1,000"),
        ("GET /api/events?kind=x", None, 400, "one of motion, sensor"),
        ("GET /api/events?camera=x", None, 404, "no camera 'x'"),
        ("GET /api/events?sart=1", None, 400, "no parameter 'sart'"),
        ("GET /api/events?start=2026-03-29T01:30", None, 400, "with a zone"),
        ("GET /api/events?start=1800000000000", None, 400, "seconds since 1970"),
        ("GET /api/events/%00", None, 404, "no event"),
        ("GET /api/cameras/door/export?start=5&end=6", None, 404, "no footage"),
        ("GET /api/cameras/door/export?start=6&end=5", None, 400, "later than start"),
        ("GET /api/cameras/door/playback?start=2999-01-01T00:00Z", None, 404, "no footage"),
        ("GET /api/cameras/gone/still", None, 404, "no picture yet"),
        ("GET /api/events?object=cat", None, 400, "one of person, vehicle, animal"),
        ("GET /api/events?hours=night", None, 400, "hours is 'night'; it must be like"),
        ("GET /api/events?timezone=../x", None, 400, "a zone like Europe/Paris"),
        ("GET /api/events?before=7", None, 400, "an event's start and id"),
        ("GET /api/cameras/door/search?box=10,10,50,50", None, 400, "in shares of the picture"),
        ("GET /api/cameras/door/search?box=0,nan,1,1", None, 400, "in shares of the picture"),
        ("GET /api/cameras/door/search?box=1,0,1,1", None, 400, "some of the picture"),
        ("PATCH /api/arming", {"mode": "away"}, 400, "no mode 'away'; arming.modes are: none"),
        ("GET /api/live", None, 426, "WebSocket"),
        ("PATCH /api/cameras/door", {"record": 1}, 400, "cameras.door.record is 1; it must be"),
        ("PATCH /api/cameras/door", {"source": "/etc/passwd"}, 400, "only in the configuration"),
        ("PATCH /api/cameras/door", "[", 400, "a JSON object"),
        ("PATCH /api/cameras/door", " " * 70_000, 413, "at most 65,536 bytes"),
        ("POST /api/sensors/x", None, 404, "no sensor 'x'"),
        ("POST /api/users/ann", {"password": "short"}, 400, "8 to 1,024 characters"),
        ("DELETE /api/users/admin", None, 400, "the last admin"),
        ("PUT /api/plan", "<svg onload='x'/>", 400, "PNG, JPEG or WebP"),
        ("GET /api/nothing", None, 404, "no route"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_call_is_told_why(watch, call, body, status, words):
    answer = watch.ask(*call.split(), body)
    assert (answer.status, words in answer.json["error"]) == (status, True), answer.json


def test_a_viewer_who_does_not_keep_up_gets_no_backlog(watch):
    async def view():
        headers = {"Authorization": f"Bearer {watch.token('viewer')}"}
        async with (
            aiohttp.ClientSession(headers=headers) as session,
            session.ws_connect(f"{watch.url}api/live") as socket,
        ):

            async def picture():
                while not isinstance(data := (await socket.receive()).data, bytes):
                    assert json.loads(data)["type"] in ("state", "event")
                heading, _, jpeg = data.partition(b"\n")
                assert size_of(jpeg) == (160, 120)
                return json.loads(heading)["time"]

            await socket.send_json({"watch": {"door": 100}})
            await picture()
            early = await picture()
            await asyncio.sleep(1.5)
            for _ in range(2):
                await socket.send_str("ack")
            return await picture() - early

    assert asyncio.run(view()) > 0.5


@programs.needs("ffmpeg")
def test_a_camera_is_restreamed(watch):
    login = f"viewer-{watch.process.pid}:{watch.token('viewer')}@"
    url = watch.get("/api/cameras/뜰 yard")["stream"].replace("//", f"//{login}")
    command = [*programs.FFMPEG, "-rtsp_transport", "tcp", "-i", url, "-c", "copy", "-t", "1"]
    got = subprocess.run([*command, "-f", "mpeg2video", "-"], capture_output=True, check=True)
    numbers = watching.numbers_in(ffmpeg.decode(got.stdout)[2:-3], watch.folder / "walk.m2v")
    assert len(numbers) > 12
    watching.assert_unbroken(numbers, 100)
