"""Settings and accounts. These tests change the recorder, so their module comes last."""

import io
import re
import tomllib

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from page.looking import (
    pixels,
    settings_of,
)
from support import browsing, cameras
from support.watching import until

pytestmark = pytest.mark.xdist_group("page")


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
    for key in ("order", "groups", "position"):  # The live view's tests have set these.
        saved.pop(key, None)
    assert saved == {"loop": True, "record": "always", "source": "walk.mp4", "sensitivity": 0.6}
    assert (watch.folder / "watch.toml").read_text("utf-8").startswith("# Keep this remark.")
    until(lambda: watch.get("/api/events?camera=door")[0]["zones"] == ["path"])
    assert watch.health("door")["since"] == since


def test_alerts_are_limited_to_labels_and_modes_and_the_mode_is_switched(page, watch):
    page.go("setup?camera=shed")
    expect(page.get_by_text("this camera must label them")).to_be_visible()
    expect(page.get_by_role("group", name="Alert only on")).to_be_hidden()
    page.go("setup?camera=gone")
    page.get_by_role("group", name="Alert only on").get_by_label("Person").check()
    page.get_by_label("Alerts of this zone").select_option("only")
    page.get_by_role("group", name="Labels of this zone").get_by_label("Vehicle").check()
    page.get_by_label("Zone name").fill("drive")
    page.get_by_role("group", name="modes").get_by_label("away").check()
    page.press_button("Save")
    expect(page.get_by_role("alert")).to_have_text("Saved")
    saved = settings_of(watch, "gone")
    assert (saved["alert_labels"], saved["alert_modes"]) == (["person"], ["away"])
    assert saved["zone_labels"] == {"drive": ["person", "vehicle"]}
    page.get_by_label("Arming mode").select_option("home")
    until(lambda: watch.get("/api/arming")["mode"] == "home")


def test_a_camera_is_added_and_removed_and_text_stays_text(page, watch):
    page.go("setup?add=1")
    page.get_by_label("Name").fill("<img src=x>")
    page.get_by_label("Source").fill("rtsp://bo:hush@127.0.0.1:1/<b>x")
    page.press_button("Add")
    expect(page.get_by_role("alert")).to_contain_text('"<img src=x>" is no name')
    page.get_by_label("Name").fill("hatch")
    page.press_button("Add")
    expect(page.locator(".connection-test")).to_contain_text("Connection refused")
    assert settings_of(watch, "hatch") is None
    page.press_button("Add anyway")
    expect(page.locator(".zones")).to_contain_text("Connection refused")
    expect(page.locator("[name=source]")).to_have_value("rtsp://bo:••••@127.0.0.1:1/<b>x")
    page.press_button("Remove this camera")
    until(lambda: settings_of(watch, "hatch") is None)


def test_a_new_camera_shows_its_picture_or_the_reason_why_not(page, watch):
    with cameras.RtspCameras() as rtsp:
        address = rtsp.show("main", cameras.clip())
        page.go("setup?add=1")
        page.get_by_label("Name").fill("drive")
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
        until(lambda: settings_of(watch, "drive") is None)


def test_leaving_an_unsaved_zone_warns(own_tab):
    page, questions = own_tab, []
    page.on("dialog", lambda dialog: questions.append(dialog.message) or dialog.dismiss())
    page.go("setup?camera=shed")
    page.get_by_role("button", name="Draw a zone").click()
    page.get_by_role("link", name="Health").click()
    expect(page).to_have_url(re.compile("#setup"))
    assert questions == ["Leave without saving your changes?"]
    page.get_by_role("button", name="Remove", exact=True).click()
    page.get_by_role("link", name="Health").click()
    expect(page.locator(".figures")).to_be_visible()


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
    page.go("setup?add=1")
    page.get_by_role("link", name="Users and tokens").click()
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


def test_a_viewer_on_a_phone_sees_all_but_the_set_up_until_removed(page, browser, watch):
    page.go("account")
    users = page.locator(".card", has_text="Users")
    users.get_by_label("Name").fill("bo")
    users.get_by_label("Password").fill("long enough")
    page.press_button("Add a user")
    expect(users).to_contain_text("bo viewer")
    phone = browser.new_page(viewport={"width": 360, "height": 640}, is_mobile=True, has_touch=True)
    browsing.sign_in(phone, watch.url, "admin", "wrong")
    expect(phone.get_by_role("alert")).to_contain_text("is wrong")
    browsing.sign_in_again(phone, "bo", "long enough")
    views = {
        "Events": ".event",
        "Search": ".box-board",
        "Playback": "video",
        "Map": ".marker",
        "Health": "dl",
    }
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
    phone.close()


def test_an_event_is_protected_and_a_held_deletion_is_confirmed(page, watch):
    """It deletes footage, so it comes last."""
    event = watch.get("/api/events?camera=door&limit=5")[-1]
    page.go("events?camera=door")
    protect = page.locator(f"[data-id='{event['id']}']").get_by_label("Protected")
    protect.click()
    expect(protect).to_have_attribute("aria-pressed", "true")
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
