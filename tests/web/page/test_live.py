"""Live video: in the grid, for one camera, and for other programs."""

import io
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import av
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from page.looking import (
    ALARMED,
    WALKER,
    note_drawn_text,
    pixels,
    settings_of,
)
from support import ffmpeg, programs, watching
from support.watching import until

pytestmark = pytest.mark.xdist_group("page")
DECODED = ["-vsync", "passthrough", "-c:v", "ffvhuff", "-c:a", "pcm_s16le", "-ac", "1"]


def assert_is_the_door(watch, frames, sound):
    numbers = watching.numbers_in(frames, watch.folder / "walk.mp4")
    watching.assert_unbroken(numbers[:-4], 100)
    wave = np.concatenate([frame.to_ndarray()[0] for frame in sound])
    assert len(numbers) > 40 and len(wave) > 24000
    assert np.abs(np.fft.rfft(wave)).argmax() * 48000 / len(wave) == pytest.approx(440, abs=5)


@pytest.fixture(scope="module")
def received(watch):
    """Gives what FFmpeg makes of each way to a stream. They run side by side, in real time."""
    token = watch.token("viewer")
    bearer = ["-headers", f"Authorization: Bearer {token}\r\n"]
    login = f"//viewer-{watch.process.pid}:{token}@"
    restream = watch.get("/api/cameras/door")["stream"].replace("//", login)
    sources = {
        "live.mp4": [*bearer, "-i", f"{watch.url}api/cameras/door/live.mp4"],
        "h265": [*bearer, "-i", f"{watch.url}api/cameras/gate/live.mp4"],
        "tcp": ["-rtsp_transport", "tcp", "-i", restream],
        "udp": ["-rtsp_transport", "udp", "-i", restream],
    }

    def receive(source):
        command = [*programs.FFMPEG, "-analyzeduration", "500000", *source, "-t", "3", *DECODED]
        return subprocess.run([*command, "-f", "matroska", "-"], capture_output=True, timeout=60)

    with ThreadPoolExecutor(len(sources)) as pool:
        return dict(zip(sources, pool.map(receive, sources.values()), strict=True))


@programs.needs("ffmpeg")
@pytest.mark.parametrize("way", ["live.mp4", "tcp", "udp"])
def test_other_programs_get_the_cameras_own_video_with_sound(watch, received, way):
    done = received[way]
    assert (done.returncode, done.stderr) == (0, b"")
    with av.open(io.BytesIO(done.stdout)) as file:
        assert_is_the_door(watch, ffmpeg.decode(done.stdout), file.decode(audio=0))


@programs.needs("ffmpeg")
def test_h265_is_passed_on_sample_for_sample(watch, received):
    done = received["h265"]
    assert (done.returncode, done.stderr) == (0, b"")
    numbers = watching.numbers_in(ffmpeg.decode(done.stdout), watch.folder / "small.h265")
    assert len(numbers) > 60
    watching.assert_unbroken(numbers, 50)


def test_live_video_needs_a_camera_and_valid_parameters(watch):
    assert watch.ask("GET", "/api/cameras/nowhere/live.mp4").status == 404
    assert watch.ask("GET", "/api/cameras/door/live.mp4?stream=third").status == 400
    assert watch.ask("GET", "/api/cameras/door/live").status == 426
    assert watch.ask("GET", "/api/cameras/door/objects?start=-1h&end=now").status == 400


def test_the_live_grid_shows_pictures_boxes_and_faults(page):
    page.go("live")
    expect(page.locator(".tile b")).to_have_text(
        ["door", "뜰 yard", "shed", "gate", "gone", "porch"]
    )
    expect(page.locator(".tile.down").first).to_contain_text("Connection refused")
    for tile in page.locator(".tile").all()[:2]:
        expect(tile).to_have_class(ALARMED)
    expect(page.locator(".tile .boxes").first).to_have_attribute("data-objects", "1")
    boxed = """canvas => {
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        return data.some((red, at) => at % 4 == 0 && red > 240 && data[at + 2] < 60);
    }"""
    until(lambda: page.get_by_label("뜰 yard, live").evaluate(boxed))  # MPEG-2 comes as JPEG.
    quiet = page.locator(".tile").nth(2)
    page.get_by_label("When to show live video").select_option("always")
    expect(quiet.locator("video")).to_have_attribute("data-time", re.compile("."))
    expect(quiet.locator(".boxes")).to_have_attribute("data-objects", "0")
    assert pixels(quiet).std() > 10


def test_the_grid_plays_what_moves_and_shows_a_still_of_the_rest(page):
    sockets = []
    page.on("websocket", lambda socket: sockets.append(socket.url))
    page.go("live")
    door, yard, shed, gate = (page.locator(".tile").nth(number) for number in range(4))
    expect(door.locator("video")).to_have_attribute("data-time", re.compile("."))
    expect(yard).to_have_attribute("data-mode", "jpeg")  # No browser plays MPEG-2.
    expect(gate.locator("video")).to_have_js_property("videoWidth", 176)  # This is its sub-stream.
    assert sockets and all("stream=sub" in url for url in sockets)  # not even for a moment
    expect(shed).to_contain_text("Quiet")
    expect(shed.locator("img")).to_have_js_property("naturalWidth", 320)
    assert shed.locator("video, canvas").count() == 0
    box, size = page.locator(".grid").bounding_box(), page.viewport_size
    assert box["width"] > size["width"] - 40 and 0 <= size["height"] - box["y"] - box["height"] < 20
    page.get_by_label("When to show live video").select_option("always")
    expect(shed.locator("video")).to_have_js_property("paused", False)
    page.get_by_label("When to show live video").select_option("motion")
    expect(shed.locator("video")).to_have_count(0)


def test_pictures_stop_when_nobody_looks(own_tab, watch):
    page, pictures = own_tab, []
    page.on("websocket", lambda socket: socket.on("framereceived", lambda f: pictures.append(f)))
    page.go("live")
    expect(page.locator("video").first).to_have_attribute("data-time", re.compile("."))
    page.get_by_role("link", name="Health").click()
    expect(page.locator(".figures")).to_contain_text(
        re.compile("[45] of 6")
    )  # The porch may have ended.

    def none_come_in_twelve_frames():
        pictures.clear()
        frames = watch.health("door")["frames"]
        until(lambda: watch.health("door")["frames"] > frames + 12)
        page.evaluate("0")  # This lets the listeners hear what has come.
        return not any(isinstance(each, bytes) for each in pictures)

    until(none_come_in_twelve_frames)


def test_one_camera_has_boxes_in_step_sound_zoom_and_full_screen(page):
    drawn_text = note_drawn_text(page)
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
    until(lambda: "person" in drawn_text())
    expect(page.locator(".caption .badge")).to_have_text("Person")
    page.press_button("Sound")
    until(lambda: page.evaluate("document.querySelector('video')?.webkitAudioDecodedByteCount"))
    expect(page.locator("video")).to_have_js_property("muted", False)
    page.locator(".tile").hover()
    page.mouse.wheel(0, -400)
    width = page.locator(".tile").bounding_box()["width"]
    until(lambda: page.locator("video").bounding_box()["width"] > 2 * width)
    page.keyboard.press("f")
    until(lambda: page.evaluate("document.fullscreenElement?.className") == "grid single")


def test_h265_is_offered_to_the_browser_and_comes_as_jpeg_if_it_declines(own_tab):
    own_tab.add_init_script(
        "MediaSource.isTypeSupported = type => { self.offered = type; return false }"
    )
    own_tab.go("live?camera=gate")
    expect(own_tab.locator("canvas.screen")).to_have_attribute("data-time", re.compile("."))
    # This is the Main profile, of the main tier, at level 2.
    assert own_tab.evaluate("offered") == 'video/mp4; codecs="hvc1.1.6.L60.90"'


def test_a_slow_viewer_gets_the_sub_stream_and_then_stills_but_never_jpeg_video(own_tab):
    page, sockets = own_tab, []
    page.on("websocket", lambda socket: sockets.append(socket.url.partition("api/")[2]))
    page.clock.install()
    page.go("live?camera=door")
    tile = page.locator(".tile")
    for stream in ("main", "sub"):
        expect(tile.locator("video")).to_have_attribute("data-time", re.compile("."))
        assert f"stream={stream}" in sockets[-1]
        tile.locator("video").evaluate("video => { video.pause(); video.play = async () => {} }")
        count = len(sockets)
        until(
            lambda count=count: (
                page.clock.run_for(1000) or len(sockets) > count or "Stills" in tile.inner_text()
            )
        )
    expect(tile).to_have_attribute("data-mode", "still")
    with page.expect_response("**/still?*key=true*"):
        page.clock.run_for(3000)
    page.clock.run_for(20_000)
    expect(tile).to_have_attribute("data-mode", "video")


def test_jpeg_takes_over_where_there_is_no_media_source(own_tab):
    page = own_tab
    page.add_init_script("delete window.MediaSource; delete window.ManagedMediaSource")
    page.go("live?camera=door")
    expect(page.locator("canvas.screen")).to_have_attribute("data-time", re.compile("."))


def test_a_still_is_saved_and_printed(page):
    page.go("live?camera=뜰 yard")
    page.press_button("Snapshot")
    expect(page.locator("figcaption")).to_contain_text(re.compile(r"뜰 yard.*GMT\+5:30"))
    with page.expect_download() as download:
        page.get_by_role("link", name="Save").click()
    assert download.value.suggested_filename.startswith("뜰 yard-")
    assert Image.open(download.value.path()).size == (320, 240)
    page.emulate_media(media="print")
    expect(page.locator("main")).to_be_hidden()
    expect(page.locator(".still img")).to_be_visible()


def test_cameras_are_ordered_and_grouped(page, watch):
    page.go("live")
    page.press_button("Arrange")
    page.press_button("Move 뜰 yard up")
    page.get_by_label("Groups of door").fill("front, all day")
    page.get_by_label("Groups of gate").fill("front")
    page.press_button("Save")
    expect(page.locator(".tile b")).to_have_text(
        ["뜰 yard", "door", "shed", "gate", "gone", "porch"]
    )
    page.get_by_role("link", name="front").click()
    expect(page.locator(".tile b")).to_have_text(["door", "gate"])
    assert watch.get("/api/cameras/door")["groups"] == ["front", "all day"]


def test_the_plan_lights_up_and_can_be_arranged(page, watch, tmp_path):
    page.go("plan")
    door = page.locator(".marker", has_text="door")
    expect(door).to_have_class(ALARMED)
    expect(page.locator(".marker", has_text="shed")).not_to_have_class(ALARMED)
    expect(page.get_by_text("Remove the plan")).to_be_hidden()
    Image.new("RGB", (600, 400), "tan").save(tmp_path / "plan.png")
    page.locator("[type=file]").set_input_files(tmp_path / "plan.png")
    expect(page.locator(".plan img")).to_have_js_property("naturalWidth", 600)
    expect(page.get_by_text("Remove the plan")).to_be_visible()
    page.press_button("Move cameras")
    door.drag_to(page.locator(".markers"), target_position={"x": 150, "y": 300})
    position = until(lambda: settings_of(watch, "door").get("position"))
    assert position == pytest.approx([0.25, 0.75], abs=0.01)
