"""Live video and playback, by the API and in Chromium."""

import io
import re
import subprocess
from datetime import datetime, timedelta, timezone
from pathlib import Path

import av
import numpy as np
import pytest
from playwright.sync_api import expect

from support import browsing, cameras, ffmpeg, programs, watching
from support.watching import until

pytestmark = pytest.mark.xdist_group("video page")
DECODED = ["-vsync", "passthrough", "-c:v", "ffvhuff", "-c:a", "pcm_s16le", "-ac", "1"]
# This is the left side of the walker, who is dark, in a picture of 320x240.
WALKER = """picture => {
    const pen = new OffscreenCanvas(320, 240).getContext("2d");
    pen.drawImage(picture, 0, 0, 320, 240);
    return pen.getImageData(0, 54, 320, 1).data.findIndex((v, at) => at % 4 == 1 && v < 50) / 4;
}"""


@pytest.fixture(scope="module")
def watch(tmp_path_factory, scene_files):
    """A walker passes `door` (H.264 and AAC) and `yard` (MPEG-2) every 4 s. `shed` is quiet."""
    folder = tmp_path_factory.mktemp("video")
    for name, data in (scene_files | {"small.h265": cameras.clip("h265")}).items():
        (folder / name).write_bytes(data)
    (folder / "small.h264").write_bytes(cameras.clip())
    always = {"loop": True, "record": "always"}
    brief = {"loop": True, "pre_roll": 0, "post_roll": 0.5, "detect": False}
    settings = {
        "door": always | {"source": "walk.mp4"},
        "yard": always | {"source": "walk.m2v"},
        "shed": always | {"source": "quiet.h264"},
        "gate": brief | {"source": "small.h265", "substream": "small.h264"},
    }
    sensors = {"bell": {"cameras": ["gate"], "duration": 0.5}}
    watching.configure(folder, settings, sensors=sensors, storage={"segment": 3})
    with watching.watch(folder) as running:
        for count in (1, 2):  # This leaves a gap in the gate's footage.
            until(lambda: running.health("gate")["frames"] > 10)
            running.ask("POST", "/api/sensors/bell")
            until(lambda: running.health("gate")["recording"])
            until(lambda: not running.health("gate")["recording"])
            until(lambda count=count: len(running.footage("gate")) == count)
            frames = running.health("gate")["frames"]
            until(lambda frames=frames: running.health("gate")["frames"] > frames + 50)
        yield running
        assert running.stop() == 0
        assert "Traceback" not in running.log


@pytest.fixture(scope="module")
def browser():
    with browsing.chromium() as running:
        yield running


@pytest.fixture(scope="module")
def admin(browser, watch):
    context = browser.new_context(timezone_id="Asia/Kolkata")
    browsing.sign_in(page := context.new_page(), watch.url, "admin", watch.password)
    page.wait_for_selector(".tile")
    page.close()
    return context


@pytest.fixture
def page(admin, watch):
    page, faults = admin.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    page.go = lambda view: page.goto(f"{watch.url}#{view}")
    page.press_button = lambda name: page.get_by_role("button", name=name, exact=True).click()
    yield page
    page.close()
    assert not faults


def playhead(page):
    return float(page.locator(".playhead").get_attribute("data-time"))


def is_ready(video):
    return video.evaluate("video => video.readyState > 1 && !video.seeking")


def open_paused(page, view, time):
    """Opens playback, and waits until it shows the frame at this time."""
    page.add_init_script(
        "window.held = true; const { play } = HTMLMediaElement.prototype;"
        "HTMLMediaElement.prototype.play = async function () { if (!held) await play.call(this) }"
    )
    page.go(f"playback?{view}&time={time}")
    until(lambda: is_ready(page.locator("video").first))
    page.evaluate("held = false")
    expect(page.locator(".play")).to_have_text("Play")


def point_at(page, time):
    timeline = page.locator(".timeline")
    box = timeline.bounding_box()
    start, span = (float(timeline.get_attribute(f"data-{name}")) for name in ("start", "span"))
    return box["x"] + box["width"] * (time - start) / span, box["y"] + 40


def assert_is_the_door(watch, frames, sound):
    numbers = watching.numbers_in(frames, watch.folder / "walk.mp4")
    watching.assert_unbroken(numbers[:-4], 100)
    wave = np.concatenate([frame.to_ndarray()[0] for frame in sound])
    assert len(numbers) > 40 and len(wave) > 24000
    assert np.abs(np.fft.rfft(wave)).argmax() * 48000 / len(wave) == pytest.approx(440, abs=5)


@programs.needs("ffmpeg")
@pytest.mark.parametrize("way", ["live.mp4", "tcp", "udp"])
def test_other_programs_get_the_cameras_own_video_with_sound(watch, way):
    token = watch.token("viewer")
    if way == "live.mp4":
        source = ["-headers", f"Authorization: Bearer {token}\r\n"]
        source += ["-i", f"{watch.url}api/cameras/door/live.mp4"]
    else:
        login = f"//viewer-{watch.process.pid}:{token}@"
        source = [
            "-rtsp_transport",
            way,
            "-i",
            watch.get("/api/cameras/door")["stream"].replace("//", login),
        ]
    command = [*programs.FFMPEG, "-analyzeduration", "500000", *source, "-t", "3", *DECODED]
    done = subprocess.run([*command, "-f", "matroska", "-"], capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")
    with av.open(io.BytesIO(done.stdout)) as file:
        assert_is_the_door(watch, ffmpeg.decode(done.stdout), file.decode(audio=0))


def test_live_video_needs_a_camera_and_valid_parameters(watch):
    assert watch.ask("GET", "/api/cameras/nowhere/live.mp4").status == 404
    assert watch.ask("GET", "/api/cameras/door/live.mp4?stream=third").status == 400
    assert watch.ask("GET", "/api/cameras/door/live").status == 426
    assert watch.ask("GET", "/api/cameras/door/objects?start=-1h&end=now").status == 400


def test_the_grid_plays_what_moves_and_shows_a_still_of_the_rest(page):
    page.go("live")
    door, yard, shed, gate = (page.locator(".tile").nth(number) for number in range(4))
    expect(door.locator("video")).to_have_attribute("data-time", re.compile("."))
    expect(yard).to_have_attribute("data-mode", "jpeg")  # No browser plays MPEG-2.
    expect(gate.locator("video")).to_have_js_property("videoWidth", 176)  # This is its sub-stream.
    expect(shed).to_contain_text("Quiet")
    expect(shed.locator("img")).to_have_js_property("naturalWidth", 320)
    assert shed.locator("video, canvas").count() == 0
    box, size = page.locator(".grid").bounding_box(), page.viewport_size
    assert box["width"] > size["width"] - 40 and 0 <= size["height"] - box["y"] - box["height"] < 20
    page.get_by_label("When to show live video").select_option("always")
    expect(shed.locator("video")).to_have_js_property("paused", False)
    page.get_by_label("When to show live video").select_option("motion")
    expect(shed.locator("video")).to_have_count(0)


def test_one_camera_has_boxes_in_step_sound_zoom_and_full_screen(page):
    page.go("live?camera=door")
    # Where the box begins must be where the walker is, in the same frame.
    offset = f"""() => {{
        const [video, boxes] = [document.querySelector("video"), document.querySelector(".boxes")];
        if (!video || boxes.dataset.objects !== "1") return false;
        const scale = boxes.height / 240, bar = (boxes.width - 320 * scale) / 2;
        const row = boxes.getContext("2d").getImageData(0, 54 * scale, boxes.width, 1).data;
        const left = (row.findIndex((v, at) => at % 4 == 3 && v) / 4 - bar) / scale;
        const walker = ({WALKER})(video);
        return walker > 100 && Math.abs(left - walker) < 24;
    }}"""
    until(lambda: page.evaluate(offset))
    page.press_button("Sound")
    until(lambda: page.evaluate("document.querySelector('video')?.webkitAudioDecodedByteCount"))
    expect(page.locator("video")).to_have_js_property("muted", False)
    page.locator(".tile").hover()
    page.mouse.wheel(0, -400)
    width = page.locator(".tile").bounding_box()["width"]
    until(lambda: page.locator("video").bounding_box()["width"] > 2 * width)
    page.keyboard.press("f")
    until(lambda: page.evaluate("document.fullscreenElement?.className") == "grid single")


def test_jpeg_takes_over_where_there_is_no_media_source(page):
    page.add_init_script("delete window.MediaSource; delete window.ManagedMediaSource")
    page.go("live?camera=door")
    expect(page.locator("canvas.screen")).to_have_attribute("data-time", re.compile("."))


def test_cameras_are_ordered_and_grouped(page, watch):
    page.go("live")
    page.press_button("Arrange")
    page.press_button("Move yard up")
    page.get_by_label("Groups of door").fill("front, all day")
    page.get_by_label("Groups of gate").fill("front")
    page.press_button("Save")
    expect(page.locator(".tile b")).to_have_text(["yard", "door", "shed", "gate"])
    page.get_by_role("link", name="front").click()
    expect(page.locator(".tile b")).to_have_text(["door", "gate"])
    assert watch.get("/api/cameras/door")["groups"] == ["front", "all day"]


def test_the_timeline_previews_scrubs_and_zooms_and_stays_paused(page, watch):
    start = watch.footage("door")[0][0]
    open_paused(page, "camera=door", start)
    page.mouse.move(*point_at(page, start))
    page.mouse.wheel(0, -3000)
    expect(page.get_by_label("Span")).to_have_value("60")
    # The key picture of 2 s has the walker at 135.
    page.mouse.move(*point_at(page, start + 2.5))
    small, large = (page.locator(f"{where} .key-picture") for where in (".timeline-box", ".stage"))
    expect(small).to_be_visible()
    page.mouse.move(*point_at(page, start + 0.5))
    page.mouse.down()
    page.mouse.move(*point_at(page, start + 2.5), steps=5)
    expect(large).to_be_visible()
    until(lambda: large.evaluate(WALKER) == pytest.approx(135, abs=4))
    page.mouse.up()
    expect(large).to_be_hidden()
    assert playhead(page) == pytest.approx(start + 2.5, abs=0.1)
    assert page.locator("video").evaluate("video => video.paused")
    page.mouse.wheel(0, 9000)
    expect(page.get_by_label("Span")).to_have_value("604800")


def test_frames_are_stepped_with_their_boxes_and_labels(page, watch):
    event = until(lambda: [e for e in watch.get("/api/events?camera=door") if e["end"]])[-1]

    def with_labels(route):
        route.fulfill(json=[each | {"label": "person"} for each in route.fetch().json()])

    page.route("**/objects?*", with_labels)
    page.add_init_script("CanvasRenderingContext2D.prototype.fillText = text => self[text] = true")
    open_paused(page, "camera=door", (event["start"] + event["end"]) / 2)
    video, boxes = page.locator("video"), page.locator(".boxes")
    expect(boxes).to_have_attribute("data-objects", "1")
    assert page.evaluate("self.person")
    left = video.evaluate(WALKER)
    for key, steps in ((".", 1), (".", 2), (",", 1), (",", 0), (",", -1)):  # It walks 5 a frame.
        page.keyboard.press(key)
        until(lambda steps=steps: abs(video.evaluate(WALKER) - left - 5 * steps) <= 1)
    page.keyboard.press("b")
    expect(boxes).to_have_attribute("data-objects", "0")
    page.keyboard.press("Space")
    expect(video).to_have_js_property("paused", False)
    page.keyboard.press("+")
    page.keyboard.press("f")
    until(lambda: page.evaluate("document.fullscreenElement?.className") == "theatre")
    assert video.bounding_box()["width"] > 1.4 * page.locator(".stage").bounding_box()["width"]
    page.unroute_all(behavior="ignoreErrors")


def test_fast_speeds_show_key_pictures_and_stop_at_the_end(page, watch):
    start, end = watch.footage("door")[0]
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    open_paused(page, "camera=door", start)
    page.get_by_label("Speed").select_option("64")
    page.press_button("Play")
    until(lambda: playhead(page) > end - 2)
    expect(page.locator(".play")).to_have_text("Play")
    assert any("key=true" in url for url in asked)


def test_several_cameras_play_in_step_and_one_without_footage_says_so(page, watch):
    (_, gap_start), (gap_end, _) = watch.footage("gate")
    open_paused(page, "camera=door&with=gate", (gap_start + gap_end) / 2)
    expect(page.locator(".stage").nth(1)).to_contain_text("no footage at this time")
    time = watch.footage("door")[0][0] + 2.02
    page.go(f"playback?camera=door&time={time}")
    expect(page.locator(".stage")).to_have_count(1)
    page.get_by_label("Play beside it").select_option("yard")
    expect(page.locator(".stage")).to_have_count(2)
    # Both files started together, give or take a few frames, and so show the same walker.
    lead = 125 * (watch.footage("yard")[0][0] - watch.footage("door")[0][0])
    both = f"() => [...document.querySelectorAll('video')].map({WALKER})"

    def are_in_step():
        door, yard = page.evaluate(both)
        return min(door, yard) > 20 and abs(door - yard - lead) < 25

    until(are_in_step)


def test_video_that_must_be_encoded_is_scaled_to_the_view(watch):
    start = watch.footage("yard")[0][0]
    for camera, width in (("yard", 160), ("door", 320)):
        data = watch.get(f"/api/cameras/{camera}/playback?start={start}&seconds=1&width=160")
        assert ffmpeg.decode(data)[0].width == width


def test_a_dragged_range_is_exported_as_h264_with_its_time_and_its_gap(page, watch):
    (start, first_end), (second_start, end) = watch.footage("gate")
    open_paused(page, "camera=gate", start)
    page.get_by_label("Span").select_option("60")
    page.press_button("Drag a range")
    page.mouse.move(*point_at(page, start - 1))
    page.mouse.down()
    page.mouse.move(*point_at(page, end + 1), steps=3)
    page.mouse.up()
    page.get_by_label("Always H.264").check()
    with page.expect_download() as download:
        page.press_button("Export MP4")
    india = timezone(timedelta(minutes=330))
    told = [
        f"{datetime.fromtimestamp(t, india):%Y-%m-%d %H:%M:%S %Z}" for t in (start, second_start)
    ]
    with av.open(Path(download.value.path())) as file:
        assert file.streams.video[0].codec_context.name == "h264"
        created = datetime.fromisoformat(file.metadata["creation_time"]).timestamp()
        chapters = file.chapters()
        subtitles = [bytes(packet)[2:].decode() for packet in file.demux(subtitles=0)]
    assert created == pytest.approx(start, abs=1)
    assert [chapter["metadata"]["title"] for chapter in chapters] == told
    second = chapters[1]["start"] * chapters[1]["time_base"]
    assert second == pytest.approx(first_end - start, abs=0.05)
    assert subtitles[0] == told[0] and told[1] in subtitles


def test_a_phone_has_the_camera_first_pinches_and_fills_its_screen_sideways(browser, admin, watch):
    options = {"is_mobile": True, "has_touch": True, "storage_state": admin.storage_state()}
    phone = browser.new_page(viewport={"width": 360, "height": 640}, **options)
    phone.goto(f"{watch.url}#playback?camera=door")
    stage, choice = phone.locator(".stage"), phone.get_by_label("Camera", exact=True)
    assert choice.bounding_box()["y"] < stage.bounding_box()["y"]
    y = phone.locator(".timeline").bounding_box()["y"] + 40
    touch = phone.context.new_cdp_session(phone)
    for kind, reach in (("touchStart", 20), ("touchMove", 50), ("touchMove", 80), ("touchEnd", 0)):
        points = [{"x": 180 + side * reach, "y": y, "id": side + 1} for side in (-1, 1) if reach]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    until(lambda: float(phone.locator(".timeline").get_attribute("data-span")) < 200)
    phone.set_viewport_size({"width": 640, "height": 360})
    whole = {"x": 0, "y": 0, "width": 640, "height": 360}
    until(lambda: stage.bounding_box() == whole)
    phone.goto(f"{watch.url}#live?camera=door")
    until(lambda: phone.locator(".tile").bounding_box() == whole)
    phone.close()
