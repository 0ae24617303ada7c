"""One recorder, one browser and one tab serve all the tests, since each is slow to start."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from macroblock.recorder.storage.index import Index
from page import history
from page.looking import PASSWORD
from support import browsing, cameras, watching
from support.recognisers import write_model
from support.watching import until

TRIANGLE = [[0, 0], [1, 0], [1, 1]]
NO_VIEW = "live?camera=-"
GO = """view => new Promise(resolve => {
    const main = document.querySelector("main");
    const check = () => (main.ariaBusy === "false" ? resolve() : setTimeout(check, 5));
    const before = location.href;
    location.hash = view;
    if (location.href === before) check();
    else addEventListener("hashchange", check, { once: true });
})"""
TIDY = """async () => {
    if (document.fullscreenElement) await document.exitFullscreen();
    document.querySelector("dialog")?.close();
    document.getElementById("toast").hidden = true;
    document.activeElement.blur();
    localStorage.clear();
}"""


@pytest.fixture(scope="package")
def watch(tmp_path_factory, scene_files):
    """A walker passes `door` (H.264 and AAC) and `뜰 yard` (MPEG-2) every 4 s. `shed` is quiet.

    At the door, a network that goes by colour takes the walker for a person.

    `gate` (H.265, with H.264 as its sub-stream) records when the bell rings. `gone` is offline,
    and has old events. `porch` sees a theft, and then ends.
    """
    folder = tmp_path_factory.mktemp("page")
    small = {"small.h264": cameras.clip(), "small.h265": cameras.clip("h265")}
    for name, data in (scene_files | small | {"theft.m2v": history.theft()}).items():
        (folder / name).write_bytes(data)
    always = {"loop": True, "record": "always"}
    brief = {"loop": True, "pre_roll": 0, "post_roll": 0.5, "detect": False}
    settings = {
        "door": always | {"source": "walk.mp4"},
        "뜰 yard": always | {"source": "walk.m2v"},
        "shed": always | {"source": "quiet.h264"},
        "gate": brief | {"source": "small.h265", "substream": "small.h264"},
        "gone": {"source": "rtsp://ann:hush-hush@127.0.0.1:1/x", "zones": {"path": TRIANGLE}},
        "porch": {"source": "theft.m2v", "record": "always"},
    }
    sensors = {"bell": {"cameras": ["gate"], "duration": 0.5}}
    tables = {"storage": {"segment": 3}, "arming": {"modes": ["home", "away"], "mode": "away"}}
    tables["labels"] = {"model": str(write_model(folder / "model"))}
    for name in ("뜰 yard", "shed", "porch"):
        settings[name]["labels"] = False
    path = watching.configure(folder, settings, sensors=sensors, **tables)
    path.write_text(f"# Keep this remark.\n{path.read_text('utf-8')}", "utf-8")
    watching.add_user(folder, "admin", PASSWORD)
    with closing(Index(folder / "recordings", lambda _: (0, 0))) as index:
        index.put_events(history.OLD_EVENTS)
    with watching.watch(folder) as running:
        running.token("admin")
        with ThreadPoolExecutor(1) as pool:
            running.ringing = pool.submit(ring_twice, running)  # The first tests run meanwhile.
            yield running
        assert running.stop() == 0


def ring_twice(watch):
    frames = 10
    for count in (1, 2):
        until(lambda frames=frames: watch.health("gate")["frames"] > frames)
        watch.ask("POST", "/api/sensors/bell")
        until(lambda count=count: len(watch.footage("gate")) == count)
        until(lambda: not watch.health("gate")["recording"])
        frames = watch.health("gate")["frames"] + 50


@pytest.fixture(scope="package")
def gate_footage(watch):
    """Gives two spans of the gate's footage, with a gap between them."""
    watch.ringing.result()
    return watch.footage("gate")


@pytest.fixture(scope="package")
def browser():
    with browsing.chromium() as running:
        yield running


@pytest.fixture(scope="package")
def admin(watch, browser):
    return browser.new_context(timezone_id="Asia/Kolkata", viewport=browsing.SMALL_DESKTOP)


def prepared(page, url):
    """Adds `go`, which opens a view and waits for it, and `press_button`."""

    def go(view):
        if page.url == "about:blank":
            page.goto(f"{url}#{view}")
            page.wait_for_selector("main[aria-busy=false]", state="attached")
        else:
            page.evaluate(GO, view)

    page.go = go
    page.press_button = lambda name: page.get_by_role("button", name=name, exact=True).click()
    page.faults = []
    page.on("pageerror", lambda error: page.faults.append(error))
    page.on("console", lambda line: "Security Policy" in line.text and page.faults.append(line))
    return page


@contextmanager
def faultless(page):
    page.faults.clear()
    yield page
    assert not page.faults


@pytest.fixture(scope="package")
def shared_tab(admin, watch):
    page = prepared(admin.new_page(), watch.url)
    page.on("dialog", lambda dialog: dialog.accept())
    browsing.sign_in(page, f"{watch.url}#{NO_VIEW}", "admin", PASSWORD)
    page.wait_for_selector("main[aria-busy=false]")
    return page


@pytest.fixture
def page(shared_tab):
    """The shared tab, signed in as the admin. A test that patches the browser takes `own_tab`."""
    with faultless(shared_tab):
        yield shared_tab
        shared_tab.unroute_all(behavior="ignoreErrors")
        shared_tab.emulate_media(media="null")
        shared_tab.evaluate(TIDY)
        shared_tab.go(NO_VIEW)


@pytest.fixture
def own_tab(shared_tab, admin, watch):
    with admin.new_page() as page, faultless(prepared(page, watch.url)):
        yield page
