"""The page of `inspect --html`, in a real browser."""

import json
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

import macroblock as mb
from macroblock.conformance.inspect import page as page_module
from support import browsing, clips, ffmpeg, headers

CLIP = clips.moving_clip(count=13)
SOUND = ffmpeg.encode(CLIP)
# The first slice of the B frame that is shown as frame 11 has a quantiser of 0.
BROKEN = headers.with_bits(SOUND, headers.start_codes(SOUND, 1)[-1][0], 0, 5, 0)


def indices(path):
    elements = re.findall(r'class="frame">(.*?)</script>', Path(path).read_text())
    return [json.loads(text)["index"] for text in elements]


def test_one_steps_through_frames_and_from_a_finding_to_its_frame(cli):
    name = "<!--<script>{script}&.m2v"
    Path(name).write_bytes(BROKEN)
    assert cli("inspect", name, "--html", "out.html").code == 0
    with browsing.chromium() as browser:
        page = browser.new_page()
        problems = []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda message: problems.append(message.text))
        page.on("request", lambda r: r.url.startswith(("data:", "file:")) or problems.append(r.url))
        page.goto(Path("out.html").absolute().as_uri())
        expect(page.locator("h1")).to_have_text(name)
        expect(page.locator("#frame-title")).to_have_text("Frame 0, at 0.000 s")
        for _ in range(3):
            page.keyboard.press("ArrowRight")
        expect(page.locator("#frame-title")).to_have_text("Frame 3, at 0.120 s")

        canvas = page.locator("#picture")
        box = canvas.bounding_box()
        canvas.hover(position={"x": box["width"] * 2.5 / 6, "y": box["height"] * 1.5 / 4})
        block_map = list(mb.macroblocks(BROKEN))[3]
        dx, dy = block_map.vectors[1, 2, 0]
        values = f"qscale 3, {block_map.bits[1, 2]} bits, forward vector ({dx:g}, {dy:g})"
        expect(page.locator("#macroblock")).to_have_text(f"Row 1, column 2: forward, {values}")

        drawings = set()
        for overlay in ("Picture", "Types", "Quantisers", "Bits", "Vectors"):
            page.get_by_label(overlay, exact=True).click()
            drawings.add(canvas.evaluate("canvas => canvas.toDataURL()"))
        assert len(drawings) == 5

        page.get_by_role("button", name="Show frame 11").click()
        expect(page.locator("#frame-title")).to_contain_text("Frame 11")
        expect(page.locator("#frame-findings")).to_contain_text("macroblock.value")
        expect(page.locator("#pictures")).to_contain_text("picture_coding_extension")
        assert problems == []


@pytest.mark.parametrize("limit", [{"MAX_FRAMES": 3}, {"MAX_BYTES": 10**6 + 24_000}])
def test_a_page_at_its_limit_keeps_the_findings_frames_and_says_so(cli, monkeypatch, limit):
    for name, value in limit.items():
        monkeypatch.setattr(page_module, name, value)
    Path("in.m2v").write_bytes(BROKEN)
    outcome = cli("inspect", "in.m2v", "--html", "out.html", "--frame", 2)
    *run, marked = indices("out.html")
    assert marked == 11 and run == list(range(2, 2 + len(run))) and 1 < len(run) < 8
    assert f"the page has {len(run) + 1} of 13 frames: 2 to {run[-1]}, and" in outcome.out
