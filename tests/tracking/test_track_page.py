"""The page, served by the command and driven in Chromium; and its server's guards."""

import http.client
import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from support import browsing, checks, clips
from support.tracking import WIDTH, coded, mean_overlap, overlap, scene

pytestmark = pytest.mark.xdist_group("track page")
FRAMES, TRUTH = scene()
NAME = "<img src=x> & co.m2v"
JSON = {"Content-Type": "application/json"}


@contextmanager
def serving(folder, frames):
    """The command, with its page's address as `url`."""
    (folder / NAME).write_bytes(coded(frames))
    (folder / "tmp").mkdir()
    command = [sys.executable, "-m", "macroblock", "track", NAME, "--no-browser", "-o", "out"]
    environment = os.environ | {"PYTHONPATH": checks.PACKAGE_HOME, "TMPDIR": str(folder / "tmp")}
    with subprocess.Popen(
        command,
        cwd=folder,
        env=environment,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A test run in the background would pass on its deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            process.url = re.search(r"http://\S+", process.stderr.readline())[0]
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def browser():
    with browsing.chromium() as running:
        yield running


class User:
    """Acts at places in the frame, and waits for each answer."""

    def __init__(self, browser, url):
        self.page, self.errors = browser.new_page(viewport=browsing.SMALL_DESKTOP), []
        self.page.on("pageerror", lambda error: self.errors.append(error))
        self.page.goto(url)
        expect(self.page.locator("#video")).to_have_text(re.compile(r"\d frames"))
        self.wait()

    def wait(self):
        expect(self.page.locator("body")).to_have_attribute("aria-busy", "false")

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=isinstance(name, str)).click()
        self.wait()

    def drag(self, *places):
        area = self.page.locator("canvas").bounding_box()
        zoom = area["width"] / WIDTH
        for number, (x, y) in enumerate(places):
            self.page.mouse.move(area["x"] + (x + 0.5) * zoom, area["y"] + (y + 0.5) * zoom)
            if not number:
                self.page.mouse.down()
        self.page.mouse.up()
        self.wait()

    def track(self, label="Track"):
        self.press(label)
        expect(self.page.locator("#hint")).to_contain_text("Scrub through")
        self.wait()

    def scrub(self, frame):
        self.page.get_by_label("Frame", exact=True).fill(str(frame))
        expect(self.page.locator("canvas")).to_have_attribute("data-frame", str(frame))
        self.wait()

    def colour(self, x, y):
        """As the canvas shows it."""
        script = """(canvas, place) => [...canvas.getContext("2d").getImageData(
            ...place.map((part) => part * canvas.width), 1, 1).data]"""
        return np.array(self.page.locator("canvas").evaluate(script, [x / WIDTH, y / WIDTH])[:3])

    def export(self, folder):
        self.press("Export")
        expect(self.page.locator("#output")).to_contain_text("Exported to out")
        return [np.array(Image.open(path)) for path in sorted(folder.glob("out/masks/*"))]


def test_choose_track_scrub_correct_and_export(browser, tmp_path):
    with serving(tmp_path, FRAMES) as process:
        user = User(browser, process.url)
        page = user.page
        expect(page.locator("#video")).to_contain_text(NAME)
        expect(page.locator("#track")).to_be_disabled()
        plain = user.colour(150, 98)
        user.drag((14, 16), (74, 64))
        user.press("Add object")
        user.drag((172, 122), (128, 74))
        assert np.abs(user.colour(150, 98) - plain).sum() > 30
        user.track()
        expect(page.locator("#objects .choose")).to_have_text(
            ["Object 1 14 frames", "Object 2 14 frames"]
        )
        before = user.export(tmp_path)
        assert mean_overlap(before, TRUTH) > 0.85

        user.scrub(6)
        user.press(re.compile("^Object 1"))
        user.drag((62, 46))
        user.press("Undo")
        assert np.array_equal(user.export(tmp_path), before)
        user.press("Cut")
        user.drag((62, 20), (62, 45), (62, 72))
        user.press("Pick")
        user.drag((66, 46))
        user.track("Track from frame 6")
        after = user.export(tmp_path)
        assert np.array_equal(after[:6], before[:6])
        dropped = np.argwhere(before[6] != after[6])
        assert not after[6][46, 66] and dropped[:, 1].min() >= 62
        assert not np.array_equal(after[7], before[7])

        user.scrub(0)
        user.press("Play")
        expect(page.locator("#counter")).to_have_text("13 / 13")
        page.keyboard.press("ArrowLeft")
        expect(page.locator("canvas")).to_have_attribute("data-frame", "12")
        user.press("Finish")
        expect(page.locator("body")).to_contain_text("You can close this tab")
        assert process.communicate(timeout=30) == ("out: 2 objects in 14 frames\n", "")
        assert process.returncode == 0 and not user.errors
        assert not list((tmp_path / "tmp").iterdir())
        page.close()


def test_a_lost_object_is_shown_given_again_and_removed(browser, tmp_path):
    with serving(
        tmp_path, FRAMES[:5] + clips.moving_clip(192, 128, 3, seed=5) + scene(seed=3)[0][:4]
    ) as process:
        user = User(browser, process.url)
        page = user.page
        user.press("Pick")
        user.drag((40, 40))
        expect(page.get_by_role("alert")).to_contain_text("drag a box around it")
        page.keyboard.press("b")
        user.drag((14, 16), (74, 64))
        user.track()
        user.press(re.compile("Object 1 lost at frame 5 the scene changed"))
        expect(page.locator("#counter")).to_have_text("5 / 11")
        user.scrub(8)
        user.drag((14, 16), (74, 64))
        user.track("Track from frame 8")
        masks = user.export(tmp_path)
        assert not np.any(masks[5:8]) and overlap(masks[11] > 0, TRUTH[3] == 1) > 0.85
        expect(page.locator("#losses")).to_contain_text("back at frame 8")
        (loss,) = json.loads((tmp_path / "out/track.json").read_text())["losses"]
        assert loss == {
            "number": 1,
            "frame": 5,
            "reason": "the scene changed",
            "found": 8,
            "uncertain": False,
        }

        page.reload()
        user.press("Remove object 1")
        expect(page.locator("#objects .choose")).to_have_text(["Object 1 new"])
        expect(page.locator("#losses li")).to_have_count(0)
        user.press("Box")
        user.drag((14, 16), (74, 64))
        user.press("Finish")
        user.press("Go back")
        assert process.poll() is None and not user.errors
        page.close()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("page"), FRAMES) as process:
        yield urlsplit(process.url)


def ask(server, path, body=None, headers=None):
    with closing(http.client.HTTPConnection(server.hostname, server.port, timeout=30)) as link:
        target = path if path.startswith("/") else server.path + path
        link.request("GET" if body is None else "POST", target, body, headers or {})
        answer = link.getresponse()
        return answer.status, answer.read().decode(errors="replace"), answer.headers


BOX = json.dumps({"frame": 0, "number": 1, "box": [14, 16, 60, 48]})


@pytest.mark.parametrize(
    ("path", "body", "headers", "status"),
    [
        ("api/state", None, {"Host": "rebound.example"}, 421),
        ("api/state", None, {"Host": "localhost.rebound.example:80"}, 421),
        ("api/frames/0", None, {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"}, 403),
        ("", None, {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"}, 403),
        ("api/box", BOX, JSON | {"Origin": "http://other.example"}, 403),
        ("api/box", BOX, JSON | {"Origin": "http://127.0.0.1:1"}, 403),
        ("api/box", BOX, JSON | {"Origin": "null"}, 403),
        ("api/box", BOX, {"Content-Type": "text/plain"}, 415),
        ("/api/box", BOX, JSON, 404),
        ("/", None, {}, 404),
        ("..%2Fserver.py", None, {}, 404),
        ("api/box", BOX + " " * 70_000, JSON, 413),
    ],
    ids=lambda value: str(value)[:40],
)
def test_strangers_are_refused(path, body, headers, status, server):
    assert ask(server, path, body, headers)[0] == status
    assert json.loads(ask(server, "api/state")[1])["objects"] == []


def test_the_page_is_on_loopback_and_cannot_be_framed(server):
    status, _, headers = ask(server, "", headers={"Host": "localhost:2222"})
    assert (status, server.hostname) == (200, "127.0.0.1")
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("action", "body", "message"),
    [
        ("box", "[", "must be a JSON object"),
        ("box", "[" * 20_000, "must be a JSON object"),
        ("box", '{"frame": true}', "frame must be a whole number"),
        ("box", '{"frame": 99, "number": 1}', "frame is 99"),
        ("box", '{"frame": 0, "number": 256}', "number is 256"),
        ("box", '{"frame": 0, "number": 1, "box": [0, 0, 999, 9]}', "reaches outside"),
        ("box", '{"frame": 0, "number": 1, "box": [0, 0, NaN, "9"]}', "is neither"),
        ("box", f'{{"frame": 0, "number": 1, "box": [0, 0, 9, {10**400}]}}', "is neither"),
        ("toggle", '{"frame": 0, "number": 1, "x": -1, "y": 0}', "outside the picture"),
        ("undo", '{"frame": 0, "number": 1}', "nothing to undo"),
        ("track", '{"method": "layers"}', "no object yet"),
        ("track", '{"method": []}', "one of layers, published"),
        ("export", "{}", "no object yet"),
    ],
    ids=lambda value: value[:40],
)
def test_a_bad_order_is_explained(action, body, message, server):
    status, text, _ = ask(server, f"api/{action}", body, JSON)
    assert status == 400 and message in text


def test_ctrl_c_stops_a_job_and_leaves_nothing(tmp_path):
    with serving(tmp_path, FRAMES * 10) as process:
        server = urlsplit(process.url)
        assert ask(server, "api/box", BOX, JSON)[0] == 200
        assert ask(server, "api/track", '{"method": "layers"}', JSON)[0] == 200
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=30) == ("", "note: nothing was exported\n")
        assert not list((tmp_path / "tmp").iterdir())


def test_a_busy_port_is_named(cli, tmp_path):
    (tmp_path / "in.m2v").write_bytes(coded(FRAMES))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        outcome = cli("track", "in.m2v", "--no-browser", "--port", port)
    assert outcome.code == 2 and f"port {port} cannot be used" in outcome.err
