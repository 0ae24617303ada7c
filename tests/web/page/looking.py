"""Ways to see what is on the page."""

import io
import re
import tomllib

import numpy as np
from PIL import Image
from playwright.sync_api import expect

from support.watching import until

PASSWORD = "quick to check"
ALARMED = re.compile("alarmed")
# This is the left side of the walker, who is dark, in a picture of 320x240.
WALKER = """picture => {
    const pen = new OffscreenCanvas(320, 240).getContext("2d");
    pen.drawImage(picture, 0, 0, 320, 240);
    return pen.getImageData(0, 54, 320, 1).data.findIndex((v, at) => at % 4 == 1 && v < 50) / 4;
}"""


def settings_of(watch, camera):
    return tomllib.loads((watch.folder / "watch.toml").read_text("utf-8"))["cameras"].get(camera)


def pixels(locator):
    """The element must be in view. Its own screenshot would wait for several idle frames."""
    png = locator.page.screenshot(clip=locator.bounding_box())
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB")).astype(int)


def playhead(page):
    return float(page.locator(".playhead").get_attribute("data-time"))


def point_at(page, time):
    timeline = page.locator(".timeline")
    box = timeline.bounding_box()
    start, span = (float(timeline.get_attribute(f"data-{name}")) for name in ("start", "span"))
    return box["x"] + box["width"] * (time - start) / span, box["y"] + 40


def is_ready(video):
    return video.evaluate("video => video.readyState > 1 && !video.seeking")


def open_paused(page, view, time):
    """Opens playback, and waits until it shows the frame at this time."""
    page.go(f"playback?{view}&time={time}&paused=1")
    until(lambda: is_ready(page.locator("video").first))
    expect(page.locator(".play")).to_have_text("Play")


def note_drawn_text(page):
    """Gives a function that returns the words drawn on any canvas since this call."""
    page.evaluate("""() => {
        const { prototype } = CanvasRenderingContext2D;
        self.fillText ??= prototype.fillText;
        self.drawn = new Set();
        prototype.fillText = function (text, ...place) {
            drawn.add(text);
            fillText.call(this, text, ...place);
        };
    }""")
    return lambda: page.evaluate("[...drawn]")
