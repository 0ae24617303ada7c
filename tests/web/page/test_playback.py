"""Playback: the player, the timeline and export."""

import re
from datetime import datetime, timedelta, timezone
from pathlib import Path

import av
import pytest
from playwright.sync_api import expect

from page.looking import WALKER, note_drawn_text, open_paused, pixels, playhead, point_at
from support import ffmpeg
from support.watching import until

pytestmark = pytest.mark.xdist_group("page")


@pytest.fixture(scope="module", autouse=True)
def footage(watch, gate_footage):
    until(lambda: watch.health("뜰 yard")["frames"] > 175)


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


def test_what_is_chosen_while_footage_loads_holds_once_it_is_there(own_tab, watch):
    page = own_tab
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
    open_paused(page, "camera=뜰 yard", time + 0.01)
    assert page.locator("video").evaluate(WALKER) == pytest.approx(135, abs=4)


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
    path = "/api/events?camera=door&object=person"
    event = until(lambda: [event for event in watch.get(path) if event["end"]])[-1]
    drawn_text = note_drawn_text(page)
    open_paused(page, "camera=door", (event["start"] + event["end"]) / 2)
    video, boxes = page.locator("video"), page.locator(".boxes")
    expect(boxes).to_have_attribute("data-objects", "1")
    assert "person" in drawn_text()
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


def test_fast_speeds_show_key_pictures_and_stop_at_the_end(page, watch):
    start, end = watch.footage("door")[0]
    open_paused(page, "camera=door", start)
    page.get_by_label("Speed").select_option("64")
    with page.expect_request(lambda request: "key=true" in request.url):
        page.press_button("Play")
    until(lambda: playhead(page) > end - 2)
    expect(page.locator(".play")).to_have_text("Play")


def test_several_cameras_play_in_step_and_one_without_footage_says_so(page, watch, gate_footage):
    (_, gap_start), (gap_end, _) = gate_footage
    open_paused(page, "camera=door&with=gate", (gap_start + gap_end) / 2)
    expect(page.locator(".stage").nth(1)).to_contain_text("no footage at this time")
    time = watch.footage("door")[0][0] + 2.02
    page.go(f"playback?camera=door&time={time}")
    expect(page.locator(".stage")).to_have_count(1)
    page.get_by_label("Play beside it").select_option("뜰 yard")
    expect(page.locator(".stage")).to_have_count(2)
    # Both files started together, give or take a few frames, and so show the same walker.
    lead = 125 * (watch.footage("뜰 yard")[0][0] - watch.footage("door")[0][0])
    both = f"() => [...document.querySelectorAll('video')].map({WALKER})"

    def are_in_step():
        door, yard = page.evaluate(both)
        return min(door, yard) > 20 and abs(door - yard - lead) < 25

    until(are_in_step)


def test_video_that_must_be_encoded_is_scaled_to_the_view(watch):
    start = watch.footage("뜰 yard")[0][0]
    for camera, width in (("뜰 yard", 160), ("door", 320)):
        data = watch.get(f"/api/cameras/{camera}/playback?start={start}&seconds=1&width=160")
        assert ffmpeg.decode(data)[0].width == width


def test_a_dragged_range_is_exported_as_h264_with_its_time_and_its_gap(page, gate_footage):
    (start, first_end), (second_start, end) = gate_footage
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


def test_a_phone_has_the_camera_first_pinches_and_fills_its_screen_sideways(browser, page, watch):
    options = {"is_mobile": True, "has_touch": True, "storage_state": page.context.storage_state()}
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


def test_playback_passes_over_a_gap_and_says_where_it_ends(page, gate_footage):
    page.go(f"playback?camera=gate&time={gate_footage[0][0] - 100}")
    page.get_by_label("Speed").select_option("4")
    expect(page.locator(".stage")).to_contain_text("The footage ends here")
    assert playhead(page) == pytest.approx(gate_footage[1][1], abs=0.2)
