"""The recorder's page, in Chromium."""

import io
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from support import browsing, cameras, ffmpeg
from support.watching import until

pytestmark = pytest.mark.xdist_group("page")
ALARMED = re.compile("alarmed")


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
    page.on("dialog", lambda dialog: dialog.accept())
    page.go = lambda view: page.goto(f"{watch.url}#{view}")
    page.press_button = lambda name: page.get_by_role("button", name=name, exact=True).click()
    yield page
    page.close()
    assert not faults


def settings_of(watch, camera):
    return tomllib.loads((watch.folder / "watch.toml").read_text("utf-8"))["cameras"].get(camera)


def pixels(locator):
    return np.asarray(Image.open(io.BytesIO(locator.screenshot())).convert("RGB")).astype(int)


def playhead(page):
    return float(page.locator(".playhead").get_attribute("data-time"))


def test_the_live_grid_shows_pictures_boxes_and_faults(page):
    page.go("live")
    expect(page.locator(".tile b")).to_have_text(["door", "뜰 yard", "shed", "gone"])
    expect(page.locator(".tile.down")).to_contain_text("Connection refused")
    for tile in page.locator(".tile").all()[:2]:
        expect(tile).to_have_class(ALARMED)
    expect(page.locator(".tile .boxes").first).to_have_attribute("data-objects", "1")
    boxed = """canvas => {
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        return data.some((red, at) => at % 4 == 0 && red > 240 && data[at + 2] < 60);
    }"""
    until(lambda: page.locator(".tile canvas.screen").evaluate(boxed))  # MPEG-2 comes as JPEG.
    quiet = page.locator(".tile").nth(2)
    expect(quiet.locator("video")).to_have_attribute("data-time", re.compile("."))
    expect(quiet.locator(".boxes")).to_have_attribute("data-objects", "0")
    assert pixels(quiet).std() > 10


def test_pictures_stop_when_nobody_looks(page):
    pictures = []
    page.on("websocket", lambda socket: socket.on("framereceived", lambda f: pictures.append(f)))
    page.go("live")
    expect(page.locator("video").first).to_have_attribute("data-time", re.compile("."))
    page.get_by_role("link", name="Health").click()
    expect(page.locator(".figures")).to_contain_text("3 of 4")

    def none_come():
        pictures.clear()
        page.wait_for_timeout(500)
        return not any(isinstance(each, bytes) for each in pictures)

    until(none_come, 10)


@pytest.mark.parametrize("camera", ["door", "뜰 yard"])
def test_an_event_plays_across_segments_and_seeks(page, watch, camera):
    page.go(f"events?camera={camera}")
    first = page.locator(".event").last
    until(lambda: first.locator("img").evaluate("picture => picture.naturalWidth"))
    first.click()
    start = watch.footage(camera)[0][0]
    expect(page.locator(".play")).to_have_text("Pause")
    page.get_by_label("Speed").select_option("4")
    until(lambda: playhead(page) > start + 4.5)
    assert pixels(page.locator("video")).std() > 10
    page.press_button("Pause")
    expect(page.locator(".play")).to_have_text("Play")
    before = playhead(page)
    page.press_button("−10 s")  # noqa: RUF001
    until(lambda: playhead(page) == pytest.approx(max(before - 10, start), abs=0.3))
    assert page.locator("video").evaluate("video => video.error") is None


def test_what_is_chosen_while_footage_loads_holds_once_it_is_there(page, watch):
    start, held = watch.footage("door")[0][0], []
    # A browser need not fire this event for a clip that opens, paused, at its first frame.
    page.add_init_script("addEventListener('timeupdate', e => e.stopPropagation(), true)")
    page.route("**/playback?*", lambda route: held.append(route), times=1)
    page.go(f"playback?camera=door&time={start - 100}")
    expect(page.locator(".stage")).to_contain_text("Loading")
    expect(page.get_by_role("progressbar", name="Buffering")).to_be_visible()
    page.press_button("Pause")
    page.get_by_label("Speed").select_option("2")
    held[0].continue_()
    expect(page.locator(".stage")).not_to_contain_text("Loading")
    expect(page.get_by_role("progressbar", name="Buffering")).to_be_hidden()
    assert playhead(page) == pytest.approx(start, abs=0.05)
    expect(page.locator(".play")).to_have_text("Play")
    assert page.locator("video").evaluate("v => [v.paused, v.playbackRate]") == [True, 2]


def test_nothing_plays_on_where_there_is_no_footage(page, watch):
    page.go(f"playback?camera=door&time={watch.footage('door')[0][0]}")
    expect(page.locator("video")).to_have_js_property("paused", False)
    page.get_by_label("Go to").fill("2099-01-01T00:00")
    expect(page.locator(".stage")).to_contain_text("There is no footage")
    expect(page.locator(".play")).to_have_text("Play")
    assert page.locator("video").evaluate("video => video.paused")


def test_the_frame_on_show_is_the_one_of_that_time(page, watch):
    """At 2 s into the clip, the walker's left side is at 135 of 320 pixels."""
    time = watch.footage("뜰 yard")[0][0] + 2
    page.add_init_script("HTMLMediaElement.prototype.play = async () => {}")
    page.go(f"playback?camera=뜰 yard&time={time + 0.01}")
    video = page.locator("video")
    until(lambda: video.evaluate("video => video.readyState > 1 && !video.seeking"))
    dark = video.evaluate("""video => {
        const pen = new OffscreenCanvas(320, 240).getContext("2d");
        pen.drawImage(video, 0, 0);
        return pen.getImageData(0, 54, 320, 1).data.findIndex((v, at) => at % 4 == 1 && v < 50) / 4;
    }""")
    assert dark == pytest.approx(135, abs=4)


def test_playback_passes_over_a_gap_and_says_where_it_ends(page, watch):
    for count in (1, 2):
        watch.ask("POST", "/api/sensors/bell")
        until(lambda: watch.health("shed")["recording"])
        until(lambda: not watch.health("shed")["recording"])
        until(lambda count=count: len(watch.footage("shed")) == count)
        page.wait_for_timeout(1600 * (count == 1))
    start = watch.footage("shed")[0][0]
    page.go(f"playback?camera=shed&time={start - 100}")
    expect(page.locator(".stage")).to_contain_text("The footage ends here")
    assert playhead(page) == pytest.approx(watch.footage("shed")[1][1], abs=0.2)


def test_the_timeline_seeks_and_a_range_is_exported(page, watch):
    start = watch.footage("door")[0][0]
    page.go(f"playback?camera=door&time={start}")
    page.press_button("Pause")
    page.press_button("Start here")
    first = playhead(page)
    page.get_by_role("slider").press("ArrowRight")
    until(lambda: playhead(page) >= first + 4.9)
    page.press_button("End here")
    with page.expect_download() as download:
        page.press_button("Export MP4")
    assert re.fullmatch(r"door-\d{8}T\d{6}Z\.mp4", download.value.suggested_filename)
    assert len(ffmpeg.decode(Path(download.value.path()))) >= 120
    page.get_by_role("slider").click(position={"x": 2, "y": 40})
    until(lambda: start <= playhead(page) < start + 3)  # before the footage, so at its start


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


def test_a_drawn_zone_applies_at_once_and_the_file_keeps_its_comments(page, watch):
    since = watch.health("door")["since"]
    page.go("setup?camera=door")
    expect(page.locator("canvas")).to_have_attribute("data-time", re.compile("."))
    expect(page.get_by_label("Sensitivity")).to_have_value("0.5")
    page.press_button("Draw a zone")
    board, corners = page.locator(".zones"), [(0.02, 0.02), (0.98, 0.02), (0.98, 0.5), (0.02, 0.5)]
    box = board.bounding_box()
    for x, y in corners:
        board.click(position={"x": x * box["width"], "y": y * box["height"]})
    board.locator(".handle").first.click()
    expect(board).not_to_have_class(re.compile("drawing"))
    page.get_by_label("Zone name").fill("path")
    expect(board.locator(".names")).to_have_text("path")
    page.get_by_label("Sensitivity").fill("0.6")
    expect(page.locator("output")).to_have_text("0.60")
    until(lambda: settings_of(watch, "door").get("sensitivity"))
    expect(page.locator(".detected")).to_contain_text("1 object detected")
    page.press_button("Save")
    expect(page.get_by_role("alert")).to_have_text("Saved")
    saved = settings_of(watch, "door")
    assert np.allclose(saved.pop("zones")["path"], corners, atol=0.01)
    assert saved == {"loop": True, "record": "always", "source": "walk.mp4", "sensitivity": 0.6}
    assert (watch.folder / "watch.toml").read_text("utf-8").startswith("# Keep this remark.")
    until(lambda: watch.get("/api/events?camera=door")[0]["zones"] == ["path"])
    assert watch.health("door")["since"] == since


def test_a_camera_is_added_and_removed_and_text_stays_text(page, watch):
    page.go("setup?add=1")
    page.get_by_label("Name").fill("<img src=x>")
    page.get_by_label("Source").fill("rtsp://bo:hush@127.0.0.1:1/<b>x")
    page.press_button("Add")
    expect(page.get_by_role("alert")).to_contain_text('"<img src=x>" is no name')
    page.get_by_label("Name").fill("gate")
    page.press_button("Add")
    expect(page.locator(".connection-test")).to_contain_text("Connection refused")
    assert settings_of(watch, "gate") is None
    page.press_button("Add anyway")
    expect(page.locator(".zones")).to_contain_text("Connection refused")
    expect(page.locator("[name=source]")).to_have_value("rtsp://bo:••••@127.0.0.1:1/<b>x")
    page.press_button("Remove this camera")
    until(lambda: settings_of(watch, "gate") is None)


def test_a_new_camera_shows_its_picture_or_the_reason_why_not(page, watch):
    with cameras.RtspCameras() as rtsp:
        address = rtsp.show("main", cameras.clip())
        page.go("setup?add=1")
        page.get_by_label("Name").fill("porch")
        page.get_by_label("Source").fill(address.replace("w0rd", "word"))
        page.press_button("Add")
        expect(page.locator(".connection-test")).to_contain_text("the password")
        page.get_by_label("Source").fill(address)
        page.press_button("Test connection")
        expect(page.locator(".connection-test")).to_contain_text("Connected: H.264, 176")
        assert pixels(page.locator(".connection-test img")).std() > 10
        page.press_button("Add")
        expect(page.locator("[name=substream]")).to_be_visible()
        page.press_button("Test connection")  # now with the masked password
        expect(page.locator(".connection-test")).to_contain_text("Connected")
        page.press_button("Remove this camera")
        until(lambda: settings_of(watch, "porch") is None)


def test_leaving_an_unsaved_zone_warns(admin, watch):
    page, questions = admin.new_page(), []
    page.on("dialog", lambda dialog: questions.append(dialog.message) or dialog.dismiss())
    page.goto(f"{watch.url}#setup?camera=shed")
    page.get_by_role("button", name="Draw a zone").click()
    page.get_by_role("link", name="Health").click()
    expect(page).to_have_url(re.compile("#setup"))
    assert questions == ["Leave without saving your changes?"]
    page.get_by_role("button", name="Remove", exact=True).click()
    page.get_by_role("link", name="Health").click()
    expect(page.locator(".figures")).to_be_visible()
    page.close()


def test_retention_is_set_with_the_days_that_will_fit(page, watch):
    page.go("setup?storage=1")
    page.get_by_label("Keep footage (days)").fill("3000")
    page.get_by_label("Maximum size (GB)").fill("2.5")
    expect(page.locator(".estimate")).to_contain_text(
        re.compile(r"only about \d+ \w+ .* in 2.5 GB")
    )
    page.press_button("Save")
    expect(page.locator("form")).to_contain_text("Footage is kept for 3,000 days")
    stored = tomllib.loads((watch.folder / "watch.toml").read_text("utf-8"))["storage"]
    assert stored == {"segment": 3, "max_age": "3000d", "max_size": "2.5GB"}
    page.go("setup?camera=shed")
    expect(page.locator(".zones")).to_be_visible()
    page.get_by_label("Keep footage (days)").fill("7")
    page.press_button("Save")
    until(lambda: settings_of(watch, "shed").get("max_age") == "7d")


def test_a_token_for_one_camera_is_made_and_copied(page, admin, watch):
    admin.grant_permissions(["clipboard-read", "clipboard-write"])
    page.go("account")
    tokens = page.locator(".card", has_text="API tokens")
    tokens.get_by_label("Name").fill("wall")
    tokens.get_by_label("All cameras").uncheck()
    tokens.get_by_label("shed").check()
    page.press_button("Add a token")
    page.press_button("Copy")
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    headers = {"Authorization": f"Bearer {page.evaluate('navigator.clipboard.readText()')}"}
    listed = watch.ask("GET", "/api/cameras", role=None, headers=headers).json
    assert [camera["name"] for camera in listed] == ["shed"]


def test_the_page_can_be_installed(page, watch):
    page.go("health")
    manifest = page.context.new_cdp_session(page).send("Page.getAppManifest")
    assert not manifest["errors"] and manifest["manifest"]["startUrl"] == watch.url
    icon = watch.ask("GET", "/static/icon.png", role=None).body
    assert Image.open(io.BytesIO(icon)).size == (512, 512)


def test_the_plan_lights_up_and_can_be_arranged(page, watch, tmp_path):
    page.go("plan")
    door = page.locator(".marker", has_text="door")
    expect(door).to_have_class(ALARMED)
    expect(page.locator(".marker", has_text="shed")).not_to_have_class(ALARMED)
    Image.new("RGB", (600, 400), "tan").save(tmp_path / "plan.png")
    page.locator("[type=file]").set_input_files(tmp_path / "plan.png")
    expect(page.locator(".plan img")).to_have_js_property("naturalWidth", 600)
    page.press_button("Move cameras")
    door.drag_to(page.locator(".markers"), target_position={"x": 150, "y": 300})
    position = until(lambda: settings_of(watch, "door").get("position"))
    assert position == pytest.approx([0.25, 0.75], abs=0.01)


def test_a_viewer_on_a_phone_sees_all_but_the_set_up_until_removed(page, browser, watch):
    page.go("account")
    users = page.locator(".card", has_text="Users")
    users.get_by_label("Name").fill("bo")
    users.get_by_label("Password").fill("long enough")
    page.press_button("Add a user")
    expect(users).to_contain_text("bo viewer")
    phone = browser.new_page(viewport={"width": 360, "height": 640}, is_mobile=True, has_touch=True)
    browsing.sign_in(phone, watch.url, "bo", "wrong")
    expect(phone.get_by_role("alert")).to_contain_text("is wrong")
    browsing.sign_in(phone, watch.url, "bo", "long enough")
    views = {"Events": ".event", "Playback": "video", "Map": ".marker", "Health": "dl"}
    for name, part in (views | {"Live": ".tile"}).items():
        phone.get_by_role("link", name=name, exact=True).tap()
        phone.wait_for_selector(part)
        assert phone.evaluate("document.documentElement.scrollWidth") == 360, name
    expect(phone.get_by_role("link", name="Settings")).to_be_hidden()
    page.press_button("Cameras")
    page.get_by_role("dialog").get_by_label("All cameras").uncheck()
    page.get_by_role("dialog").get_by_label("shed").check()
    page.press_button("Save")
    browsing.sign_in_again(phone, "bo", "long enough")
    expect(phone.locator(".tile b")).to_have_text(["shed"])
    users.locator("li", has_text="bo").get_by_role("button", name="Remove").click()
    expect(phone.get_by_role("button", name="Sign in")).to_be_visible()


def test_an_event_is_protected_and_a_held_deletion_is_confirmed(page, watch):
    """It deletes footage, so it comes last."""
    page.go("events?camera=door")
    page.locator(".event-card").last.hover()
    page.locator(".protect").last.click()
    expect(page.locator(".protect").last).to_have_text("Protected")
    (span,) = watch.get("/api/protected")
    assert watch.ask("PATCH", "/api/storage", {"max_age": 1}).status == 200
    page.locator("#storage-fault").click()
    expect(page.locator(".alert")).to_contain_text("would delete")
    assert watch.get("/api/storage")["evicted_segments"] == 0
    page.press_button("Confirm deletion")
    expect(page.locator("#storage-fault")).to_be_hidden()
    until(lambda: watch.get("/api/storage")["evicted_segments"])
    assert watch.footage("door")[0][0] < span["end"]
    page.press_button("Unprotect")
    until(lambda: not watch.get("/api/protected"))
