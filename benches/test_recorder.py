"""Many cameras at once, fifty kills, a hung disk, and the live view's delay and cost.

The cameras and the viewers run on the same machine. Linux only: it reads /proc.
"""

import asyncio
import json
import os
import re
import statistics
import subprocess
import time
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from random import Random

import aiohttp
import av
import pytest

import macroblock as mb
from macroblock.recorder.media import batch_size
from replayed_cameras import replaying
from support import browsing, cameras, clips, disks, kills, programs, watching
from support.cameras import FPS

NAMES = [f"camera {number}" for number in range(1, 17)]
SECONDS = int(os.environ.get("MACROBLOCK_BENCH_SECONDS", 600))
FULL_HD_SECONDS = int(os.environ.get("MACROBLOCK_BENCH_SECONDS", 30))
FOOTAGE = "detect/pets/h264.mp4"  # 768x576 at 1 Mbit/s, with people walking all the time


@contextmanager
def recording(folder, kind, names=NAMES):
    """All are recorded all the time, with detection on."""
    footage = clips.data_file(FOOTAGE)
    with replaying(footage) as address:
        if kind == "h264":
            settings = {name: f"{address}/{n}" for n, name in enumerate(names)}
        else:
            with mb.read(footage) as frames:
                (folder / "raw.y4m").write_bytes(clips.y4m_bytes(list(islice(frames, 10 * FPS))))
            raw = {"source": "raw.y4m", "loop": True, "encoder": "mpeg2", "record": "always"}
            settings = dict.fromkeys(names, raw)
        watching.configure(folder, settings)
        with watching.watch(folder) as watch:
            watching.until(lambda: all(watch.footage(name) for name in names))
            yield watch


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def megabytes(process, which="VmRSS"):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(rf"{which}:\s*(\d+)", status)[1]) / 1024


def cores_during(process, work):
    before, began = cpu_seconds(process), time.monotonic()
    result = work()
    return (cpu_seconds(process) - before) / (time.monotonic() - began), result


def stored_frames(folder, name):
    count = 0
    for path in watching.files_of(folder, name):
        with av.open(path) as segment:
            count += sum(packet.size > 0 for packet in segment.demux(video=0))
    return count


@pytest.mark.parametrize("kind", ["h264", "raw"])
def test_16_cameras(kind, tmp_path, figure):
    with recording(tmp_path, kind) as watch:

        def sample():
            return [time.sleep(SECONDS / 20) or megabytes(watch.process) for _ in range(20)]

        cores, memory = cores_during(watch.process, sample)
        healths = [camera["health"] for camera in watch.get("/api/cameras")]
        spans = [watch.footage(name) for name in NAMES]
        events = len(watch.get("/api/events?kind=motion&limit=1000"))
        peak = megabytes(watch.process, "VmHWM")
        assert watch.stop() == 0
    faults = "frames_dropped", "frames_unanalysed", "reconnects"
    counts = {fault: sum(health[fault] for health in healths) for fault in faults}
    stored = [stored_frames(tmp_path, name) for name in NAMES]
    early, late = statistics.mean(memory[4:8]), statistics.mean(memory[-4:])
    figure(
        "16 cameras",
        {"h264": "H.264 by RTSP, at 1 Mbit/s", "raw": "Raw, encoded as MPEG-2"}[kind],
        f"{SECONDS} s",
        f"{cores:.2f}",
        f"{early:.0f}, {late:.0f}, {peak:.0f} MB",
        f"{counts['frames_dropped']:,} of {sum(stored):,}",
        f"{counts['frames_unanalysed']:,}",
    )
    for ((start, end),), count, health in zip(spans, stored, healths, strict=True):
        assert end - start >= SECONDS and count >= max(health["frames"], FPS * (end - start - 0.1))
    assert peak < 1000 and late < 1.05 * early
    assert not any(counts.values()) and events >= len(NAMES)


def full_hd_footage(folder, scene):
    """Ten seconds as a camera codes them: High profile at 3 Mbit/s, with a GOP of two seconds.

    The quiet scene is the busy one's first frame. Both get a sensor's noise.
    """
    path = folder / f"{scene}.mp4"
    if not path.exists():
        still = "trim=end_frame=1,scale=1920:1080,loop=-1:1" if scene == "quiet" else "null"
        filters = f"{still},scale=1920:1080,noise=c0s=4:c0f=t,setpts=N/{FPS}/TB"
        rate = "bitrate=3000:vbv-maxrate=3000:vbv-bufsize=3000"
        coding = f"{rate}:keyint={2 * FPS}:scenecut=0:bframes=0:ref=1"
        command = [*programs.FFMPEG, "-i", clips.data_file(FOOTAGE), "-vf", filters, "-r", str(FPS)]
        command += ["-frames:v", str(10 * FPS), "-preset", "veryfast", "-x264-params", coding]
        subprocess.run([*command, "-y", folder / "unfinished.mp4"], check=True)
        (folder / "unfinished.mp4").rename(path)
    return path


def cores_to_decode(path, seconds):
    """Has FFmpeg decode one camera in real time, and returns the cores that this takes.

    It runs beside the recorder, since the machine's speed can change by half within a minute.
    """
    began, began_cpu, frames = time.monotonic(), time.thread_time(), 0
    while frames < seconds * FPS:
        with av.open(path) as container:
            video = container.streams.video[0]
            video.codec_context.thread_count = 1
            for _ in container.decode(video):
                frames += 1
                if frames % batch_size(1 / FPS) == 0:  # As the recorder does, to keep caches warm.
                    time.sleep(max(began + frames / FPS - time.monotonic(), 0))
    return (time.thread_time() - began_cpu) * FPS / frames


@pytest.mark.parametrize(("scene", "count"), [("busy", 16), ("quiet", 48)])
def test_1080p_cameras(scene, count, tmp_path, request, figure):
    """All are recorded all the time, with detection on. The first seconds are not timed."""
    footage = full_hd_footage(request.config.cache.mkdir("footage"), scene)
    names = [f"camera {number}" for number in range(count)]
    with replaying(footage) as address:
        watching.configure(tmp_path, {name: f"{address}/{n}" for n, name in enumerate(names)})
        with watching.watch(tmp_path) as watch:
            watching.until(lambda: all(watch.footage(name) for name in names))
            time.sleep(15)
            decode = partial(cores_to_decode, footage, FULL_HD_SECONDS)
            cores, ffmpeg_cores = cores_during(watch.process, decode)
            healths = [camera["health"] for camera in watch.get("/api/cameras")]
            events = len(watch.get("/api/events?kind=motion&limit=1000"))
            peak = megabytes(watch.process, "VmHWM")
            assert watch.stop() == 0
    frames, dropped, unanalysed = (
        sum(health[key] for health in healths)
        for key in ("frames", "frames_dropped", "frames_unanalysed")
    )
    share = cores / (count * ffmpeg_cores)
    cells = f"{cores:.2f}", f"{share:.2f}", f"{peak:.0f} MB", f"{unanalysed:,} of {frames:,}"
    figure("1080p cameras", f"{count} {scene}", *cells)
    assert events >= count if scene == "busy" else events == 0
    assert dropped == unanalysed == 0 and share < 0.9 and peak < 1000


def test_fifty_kills(tmp_path, report):
    with cameras.RtspCameras() as rtsp:
        kills.prepare(tmp_path, rtsp)
        random = Random(0)
        losses = [
            loss for _ in range(50) for loss in kills.kill_and_measure(tmp_path, rtsp, random)
        ]
    report(f"lost {statistics.median(losses):.2f} s at the median, {max(losses):.2f} s at most")
    assert max(losses) <= 1


def sixteen_cameras_on_a_hung_disk(folder):
    """Prints the peak of the queue, the peak of memory and the slowest answer of /metrics."""
    noise = ["-f", "lavfi", "-i", "testsrc2=640x360:d=8,noise=alls=20:allf=t"]
    rate = ["-b:v", "4M", "-maxrate", "4M", "-bufsize", "2M", "-g", "50", "-preset", "ultrafast"]
    subprocess.run([*programs.FFMPEG, *noise, *rate, folder / "clip.mp4"], check=True)
    camera = {"source": "clip.mp4", "loop": True, "record": "always", "detect": False}
    watching.configure(folder, dict.fromkeys(NAMES, camera))
    disks.mount_image(folder / "recordings", 1500)
    with watching.watch(folder) as watch:
        watching.until(lambda: all(watch.footage(name) for name in NAMES))
        slowest, deadline = 0, time.monotonic() + 60
        with disks.frozen(folder / "recordings"):
            while (asked := time.monotonic()) < deadline:
                watch.get("/metrics")
                slowest = max(slowest, time.monotonic() - asked)
                time.sleep(0.5)
            storage = watch.get("/api/storage")
        watching.until(lambda: not watch.get("/api/storage")["failing"])
        assert storage["failing"] and watch.get("/api/storage")["seconds_lost"] == 0
        assert all(len(watch.footage(name)) == 1 for name in NAMES)
        frames = [watch.health(name)["frames"] for name in NAMES]
        print(storage["buffered_bytes"] / 1e6, megabytes(watch.process, "VmHWM"), slowest)
        assert watch.stop() == 0
    assert all(
        stored_frames(folder, name) >= count for name, count in zip(NAMES, frames, strict=True)
    )


def test_a_disk_that_hangs_for_a_minute(tmp_path, report):
    output = disks.run_isolated(sixteen_cameras_on_a_hung_disk, tmp_path)
    queued, memory, slowest = map(float, output.split())
    report(f"{queued:.0f} MB queued, {memory:.0f} MB at most; metrics in {slowest:.2f} s")
    assert queued > 450 and slowest < 1


def delays(ages):
    worst = statistics.quantiles(ages, n=100)[-1]
    return worst, f"{statistics.median(ages):.2f} s behind, {worst:.2f} s at the 99th percentile"


@contextmanager
def recording_with_substreams(folder):
    """Each camera has a sub-stream of 384x288, at the same frame rate."""
    footage, small = clips.data_file(FOOTAGE), folder / "small.mp4"
    coding = ["-s", "384x288", "-preset", "superfast", "-b:v", "300k", "-g", "50", "-bf", "0"]
    subprocess.run([*programs.FFMPEG, "-i", footage, *coding, small], check=True)
    with replaying(footage) as main, replaying(small) as sub:
        settings = {
            name: {"source": f"{main}/{n}", "substream": f"{sub}/{n}", "record": "always"}
            for n, name in enumerate(NAMES)
        }
        watching.configure(folder, settings)
        with watching.watch(folder) as watch:
            watching.until(lambda: all(watch.footage(name) for name in NAMES))
            yield watch


@pytest.mark.parametrize("stream", ["sub-streams", "main streams"])
def test_the_live_grid(stream, tmp_path, figure):
    """A picture's time is that of its arrival at the recorder."""
    sample = """() => {
        const ages = () => [...document.querySelectorAll("video[data-time]")]
            .map(video => Date.now() / 1000 - video.dataset.time);
        self.samples = [];
        setInterval(() => samples.push([Date.now() / 1000, ages()]), 250);
    }"""
    has_subs = stream == "sub-streams"
    # The cost afterwards is set beside FFmpeg's at the time, since the machine's speed swings.
    decode = partial(cores_to_decode, clips.data_file(FOOTAGE), 6)
    with (
        recording_with_substreams(tmp_path) if has_subs else recording(tmp_path, "h264") as watch,
        browsing.unattended_tab(tmp_path / "browser", 1280, 780) as attached,
    ):
        with attached() as page:
            browsing.sign_in(page, f"{watch.url}#account", "admin", watch.password)
            page.wait_for_selector(".card")
            page.evaluate("localStorage['macroblock-live-mode'] = 'always'")
            unwatched, ffmpeg_before = cores_during(watch.process, decode)
            page.get_by_role("link", name="Live").click()
            watching.until(lambda: page.locator("video[data-time]").count() == len(NAMES))
            page.evaluate(sample)
        time.sleep(3)
        began = time.time()
        watched, _ = cores_during(watch.process, lambda: time.sleep(10))
        with attached() as page:
            samples = [ages for at, ages in page.evaluate("samples") if began < at < began + 10]
            page.goto("about:blank")
        left, ffmpeg_after = cores_during(watch.process, decode)
    playing = min(map(len, samples))
    worst, words = delays([age for ages in samples for age in ages])
    growth = (left / ffmpeg_after) / (unwatched / ffmpeg_before)
    note = f"{playing} of 16 play throughout; {growth:.2f} times the unwatched cost afterwards"
    figure("live", f"16 {stream}", words, f"{unwatched:.2f}", f"{watched:.2f}", note)
    assert len(samples) > 30 and playing == len(NAMES) and worst < 1 and growth < 1.15


def test_one_live_camera(tmp_path, figure):
    """Its start, its delay and its bit rate in a browser, and what it costs the server."""
    shown = "() => Date.now() / 1000 - document.querySelector('video').dataset.time"
    start = """name => new Promise(resolve => {
        const began = performance.now();
        addEventListener("playing", () => resolve((performance.now() - began) / 1000), true);
        location.hash = `live?camera=${name}`;
    })"""
    with recording(tmp_path, "h264", NAMES[:1]) as watch, browsing.chromium() as browser:
        page, sizes = browser.new_page(viewport={"width": 1280, "height": 780}), []
        page.on("websocket", lambda ws: ws.on("framereceived", lambda f: sizes.append(len(f))))
        browsing.sign_in(page, f"{watch.url}#account", "admin", watch.password)
        page.wait_for_selector(".card")
        unwatched, _ = cores_during(watch.process, lambda: page.wait_for_timeout(10_000))
        delay = page.evaluate(start, NAMES[0])
        page.wait_for_timeout(1000)
        sizes.clear()
        before = watch.health(NAMES[0])["bytes"]

        def sample():
            return [page.wait_for_timeout(250) or page.evaluate(shown) for _ in range(40)]

        watched, ages = cores_during(watch.process, sample)
        ratio = sum(sizes) / (watch.health(NAMES[0])["bytes"] - before)
    worst, words = delays(ages)
    note = f"It starts in {delay:.2f} s, and takes {ratio:.2f} times the camera's bit rate"
    figure("live", "One camera", words, f"{unwatched:.3f}", f"{watched:.3f}", note)
    assert delay < 1 and worst < 1 and ratio < 1.2 and watched - unwatched < 0.05


def test_16_cameras_as_video_to_a_browser_elsewhere(tmp_path, report):
    """This client takes the video, and leaves out the decoding."""

    async def view(session, url):
        ages, origin, began = [], 0, time.monotonic()
        async with session.ws_connect(url) as socket:
            while (seconds := time.monotonic() - began) < 20:
                heading, _, data = (await socket.receive_bytes()).partition(b"\n")
                origin = json.loads(heading).get("origin", origin)
                ticks = int.from_bytes(data.partition(b"tfdt")[2][4:12])
                ages += [time.time() - origin - ticks / 90_000] * (seconds > 2)
        return ages

    async def view_all(watch):
        headers = {"Authorization": f"Bearer {watch.token('viewer')}"}
        async with aiohttp.ClientSession(headers=headers) as session:
            urls = [f"{watch.url}api/cameras/{name}/live" for name in NAMES]
            each = await asyncio.gather(*(view(session, url) for url in urls))
            return [age for ages in each for age in ages]

    with recording(tmp_path, "h264") as watch:
        unwatched, _ = cores_during(watch.process, lambda: time.sleep(10))
        cores, ages = cores_during(watch.process, lambda: asyncio.run(view_all(watch)))
    worst, words = delays(ages)
    report(f"{words}; {unwatched:.2f} cores unwatched, {cores:.2f} watched")
    assert worst < 0.5


def test_16_cameras_sent_to_a_browser_elsewhere(tmp_path, report):
    """This client takes the pictures, and leaves out the painting."""

    async def view(watch):
        headers, ages = {"Authorization": f"Bearer {watch.token('viewer')}"}, []
        async with (
            aiohttp.ClientSession(headers=headers) as session,
            session.ws_connect(f"{watch.url}api/live") as socket,
        ):
            await socket.send_json({"watch": dict.fromkeys(NAMES, 320)})
            began = time.monotonic()
            while (seconds := time.monotonic() - began) < 25:
                if isinstance(data := (await socket.receive()).data, bytes):
                    await socket.send_str("ack")
                    shown = json.loads(data.partition(b"\n")[0])["time"]
                    ages += [time.time() - shown] * (seconds > 5)
        return ages

    with recording(tmp_path, "h264") as watch:
        cores, ages = cores_during(watch.process, lambda: asyncio.run(view(watch)))
    worst, words = delays(ages)
    report(f"{words}; {len(ages) / 20:.0f} pictures a second; {cores:.2f} cores")
    assert worst < 1
