"""Finding things again: the events, and the search by a box."""

import re
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from playwright.sync_api import expect

from page.history import FIRST_DAY, INDIA, OLD_EVENTS, PARCEL
from page.looking import open_paused, pixels, playhead
from support import ffmpeg
from support.watching import until

pytestmark = pytest.mark.xdist_group("page")
OLD = "events?camera=gone&kind=motion"


def listed(page):
    return page.locator(".event-card").evaluate_all("cards => cards.map(card => card.dataset.id)")


def card_of(page, event_id):
    return page.locator(f"[data-id='{event_id}']")


def drag_box(page, box):
    """The box is in the pixels of a picture of 320x240."""
    board = page.locator(".box-board").bounding_box()
    left, top, width, height = (side * board["width"] / 320 for side in box)
    page.mouse.move(board["x"] + left, board["y"] + top)
    page.mouse.down()
    page.mouse.move(board["x"] + left + width, board["y"] + top + height, steps=2)
    page.mouse.up()


def test_each_filter_narrows_the_events(page):
    page.go(OLD)
    wanted = OLD_EVENTS

    def assert_narrowed_to(keeps):
        nonlocal wanted
        count = len(wanted)
        wanted = list(filter(keeps, wanted))
        assert 0 < len(wanted) < count
        until(lambda: listed(page) == [event.id for event in wanted])

    page.get_by_label("Label", exact=True).select_option("Person")
    assert_narrowed_to(lambda event: event.labels == ["person"])
    expect(page.locator(".event .badge").first).to_have_text("Person")
    page.get_by_label("Length").select_option("5 s or longer")
    assert_narrowed_to(lambda event: event.end - event.start >= 5)
    page.get_by_label("Zone").select_option("path")
    assert_narrowed_to(lambda event: event.zones)
    page.get_by_label("From time of day").fill("12:00")
    assert_narrowed_to(lambda event: datetime.fromtimestamp(event.start, INDIA).hour >= 12)
    page.get_by_label("Label", exact=True).select_option("Vehicle")
    expect(page.locator(".empty")).to_have_text("No event matches these filters.")


def test_events_are_grouped_load_on_scrolling_and_keep_their_place_on_back(page, watch):
    page.go(OLD)
    until(lambda: page.evaluate("void scrollTo(0, 1e6)") or len(listed(page)) == len(OLD_EVENTS))
    assert listed(page) == [event.id for event in OLD_EVENTS]
    days = [FIRST_DAY + timedelta(days=1), FIRST_DAY]
    expect(page.locator(".day h2")).to_have_text([f"{d:%A, %B} {d.day}, {d.year}" for d in days])
    expect(page.locator(".hour .count")).to_have_text(["3"] * 40)
    expect(page.locator(".hour h3").first).to_have_text(re.compile(r"3:00.PM . 4:00.PM"))

    event = OLD_EVENTS[100]
    card = card_of(page, event.id)
    card.scroll_into_view_if_needed()
    place = card.bounding_box()
    card.locator(".event").click()
    expect(page.locator(".theatre")).to_be_visible()
    page.go_back()
    expect(card).to_have_class(re.compile("reviewed"))  # Opening it has marked it.
    assert card.bounding_box() == place
    card.get_by_label("Reviewed").click()
    until(lambda: not watch.get(f"/api/events/{event.id}")["reviewed"])

    page.get_by_role("button", name="Mark as reviewed").first.click()
    expect(page.locator(".reviewed")).to_have_count(3)
    page.get_by_label("Status").select_option("Reviewed")
    until(lambda: listed(page) == [event.id for event in OLD_EVENTS[:3]])


def test_an_event_shows_its_subject_and_downloads_with_one_click(page, watch):
    event = until(lambda: [e for e in watch.get("/api/events?camera=door") if e["end"]])[0]
    page.go("events?camera=door")
    card = card_of(page, event["id"])
    until(lambda: card.locator("img").evaluate("picture => picture.naturalWidth"))
    # The dark walker is 2% of the whole picture.
    assert (pixels(card.locator("img"))[40:, :, 1] < 60).mean() > 0.05
    with page.expect_download() as download:
        card.get_by_label("Download").click()
    assert len(ffmpeg.decode(Path(download.value.path()))) > 25 * (event["end"] - event["start"])


def test_a_new_event_joins_the_list(page, watch):
    page.go("events?camera=gate")
    before = listed(page)
    watch.ask("POST", "/api/sensors/bell")
    until(lambda: listed(page)[1:] == before)
    expect(page.locator(".event-foot").first).to_contain_text(re.compile(r"\d s"))
    expect(page.locator(".event-details").first).to_have_text("bell")


def test_a_box_around_a_parcel_finds_who_took_it(page, watch):
    until(lambda: watch.health("porch")["state"] == "ended")
    assert len(watch.get("/api/events?camera=porch&kind=motion")) == 3
    start = watch.footage("porch")[0][0]
    open_paused(page, "camera=porch", start + 1)
    page.press_button("Search this picture")
    board, status = page.locator(".box-board"), page.locator(".results [role=status]")
    picture = pixels(board)
    left, top = (round((side + 16) * len(picture) / 240) for side in PARCEL[:2])
    assert picture[top, left, 1] < 80  # The parcel is still there.
    drag_box(page, PARCEL)
    expect(status).to_have_text("Something moved there once.")
    result = page.locator(".results .event")
    moved = [float(result.get_attribute(f"data-{edge}")) - start for edge in ("start", "end")]
    assert 5 < moved[0] <= 8 <= moved[1] < 12.5
    until(lambda: (pixels(result.locator(".thumbnail")).min(axis=2) > 190).mean() > 0.03)
    until(lambda: pixels(result.locator(".after"))[10:25, 20:40, 1].mean() > 90)  # It is gone.

    result.click()
    expect(page.locator(".play")).to_have_text("Pause")
    assert playhead(page) > start + moved[0] - 1.1
    page.go_back()
    expect(status).to_have_text("Something moved there once.")
    drag_box(page, (140, 10, 40, 90))
    expect(status).to_have_text("Something moved there 2 times.")
    drag_box(page, (4, 110, 30, 30))
    expect(status).to_contain_text("Nothing moved there")


def test_a_scan_shows_its_progress_and_what_it_has_found(page, watch):
    start, held = watch.footage("door")[0][0], []
    span = {"start": start, "end": start + 2, "peak": start + 1, "labels": ["person"]}
    page.route("**/search?*", lambda route: held.append(route))
    page.go("search?camera=door")
    for key in ("ArrowLeft", "Shift+ArrowDown", "Enter"):
        page.locator(".box-board").press(key)
    until(lambda: page.evaluate("0") or held)
    assert "box=0.38%2C0.4%2C0.2%2C0.22" in held[0].request.url
    headers = {"Scan-Progress": "0.25", "Scan-Remaining": "10800"}
    held[0].fulfill(status=202, headers=headers, json=[span])
    expect(page.get_by_label("Scanned")).to_have_js_property("value", 0.25)
    expect(page.locator(".results")).to_contain_text("3 h of it to go, 1 found so far")
    expect(page.locator(".results .badge")).to_have_text("Person")
    page.press_button("Stop")
    expect(page.locator(".results")).to_contain_text("not complete")
    expect(page.get_by_label("Scanned")).to_be_hidden()
