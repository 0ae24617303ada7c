"""Every kind of camera at once, good and bad, on one recorder. FFmpeg reads what it stores."""

import os
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import pytest

import macroblock as mb
from macroblock import rtp
from support import cameras, checks, clips, ffmpeg, network, programs, watching
from support.watching import until

pytestmark = [programs.needs("ffmpeg"), pytest.mark.xdist_group("sources")]
PASSED_ON = {
    "h264": lambda: cameras.clip("h264"),
    "h264 with B": lambda: cameras.clip("h264", b_frames=2),
    "h265": lambda: cameras.clip("h265", b_frames=2),
    "mpeg2": lambda: cameras.clip("mpeg2"),
}
LENGTH = len(cameras.frames())


def send_with_sound(folder, stack):
    """FFmpeg sends H.264 and G.711, as many cameras do."""
    ports = programs.free_port(), programs.free_port()
    video, sound = (f"-f rtp rtp://127.0.0.1:{port}" for port in ports)
    line = (
        "-re -f lavfi -i testsrc=176x144 -re -f lavfi -i sine=440:r=8000 -sdp_file sound.sdp "
        f"-map 0 -c libx264 -pix_fmt yuv420p -tune zerolatency -g 10 {video} "
        f"-map 1 -c pcm_mulaw {sound}"
    )
    sender = stack.enter_context(subprocess.Popen([*programs.FFMPEG, *line.split()], cwd=folder))
    stack.callback(sender.kill)
    until(lambda: (folder / "sound.sdp").exists() and (folder / "sound.sdp").stat().st_size)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    (folder / "clip.m2v").write_bytes(cameras.clip("mpeg2", b_frames=2))
    (folder / "clip.y4m").write_bytes(clips.y4m_bytes(cameras.frames()))
    (folder / "junk.mp4").write_bytes(bytes(range(256)) * 20)
    mp4 = ffmpeg.container(cameras.frames(), "mp4", "libx264", audio="aac")
    (folder / "clip.mp4").write_bytes(mp4)
    (folder / "clip.h264").write_bytes(cameras.clip())
    session = rtp.Description("h264", "127.0.0.1", programs.free_port())
    (folder / "ours.sdp").write_text(str(session))
    always = {"record": "always"}
    with ExitStack() as stack:
        rtsp = stack.enter_context(cameras.RtspCameras())
        web = stack.enter_context(cameras.http_camera())
        silent = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
        urls = {name: rtsp.show(name, clip()) for name, clip in PASSED_ON.items()}
        send_with_sound(folder, stack)
        good = urls | {
            "udp": always | {"source": urls["h264"], "transport": "udp"},
            "mjpeg": f"{web}/video",
            "sound": "sound.sdp",
            "looped": always | {"source": "clip.mp4", "loop": True},
        }
        ending = {
            "file": "clip.m2v",
            "mp4": "clip.mp4",
            "raw-h264": "clip.y4m",
            "raw-mpeg2": always | {"source": "clip.y4m", "encoder": "mpeg2"},
        }
        bad = {
            "wrong password": urls["h264"].replace("w0rd", "word"),
            "no stream": urls["h264"] + "x",
            "silent": {"source": f"rtsp://127.0.0.1:{silent}/x", "timeout": 1},
            "playlist": f"{web}/page.m3u8",
            "junk": "junk.mp4",
            "absent": "absent.mp4",
        }
        everything = good | ending | bad | {"sdp": "ours.sdp"}
        watching.configure(folder, everything, storage={"segment": 1})
        watch = stack.enter_context(watching.watch(folder))
        until(lambda: programs.unread_at(session.port) is not None)
        checks.run_python(
            "-m", "macroblock", "send", folder / "clip.h264", f"rtp://127.0.0.1:{session.port}"
        )
        until(lambda: all(watch.health(name)["frames"] > 2 * LENGTH for name in good))
        until(lambda: all(watch.health(name)["state"] == "ended" for name in ending))
        until(lambda: all(watch.health(name)["state"] == "offline" for name in bad))
        health = {name: watch.health(name) for name in everything}
        said = watch.ask("GET", "/api/cameras").body + watch.get("/metrics")
        said += watch.ask("GET", "/api/events").body
        assert watch.stop() == 0
    return SimpleNamespace(folder=folder, health=health, said=said.decode() + watch.log)


@pytest.mark.parametrize("name", [*PASSED_ON, "udp"])
def test_rtsp_video_is_stored_as_it_came(run, name):
    frames = watching.recorded(run.folder, name)
    numbers = watching.numbers_in(frames, PASSED_ON.get(name, cameras.clip)())
    assert len(numbers) > 2 * LENGTH and len(watching.files_of(run.folder, name)) > 2
    watching.assert_unbroken(numbers[:-3], LENGTH)  # the stop may come between B pictures
    assert (run.health[name]["frames_dropped"], run.health[name]["reconnects"]) == (0, 0)


def test_an_rtp_session_is_stored_whole(run):
    checks.assert_same_frames(watching.recorded(run.folder, "sdp"), network.decoded(cameras.clip()))


@pytest.mark.parametrize(("name", "file"), [("mp4", "clip.mp4"), ("file", "clip.m2v")])
def test_a_file_is_stored_whole(run, name, file):
    joined = run.folder / f"{name}.txt"
    joined.write_text("".join(f"file '{path}'\n" for path in watching.files_of(run.folder, name)))
    with av.open(joined, format="concat", options={"safe": "0"}) as segments:
        frames = [mb.Frame(*ffmpeg.planes(picture)) for picture in segments.decode(video=0)]
    checks.assert_same_frames(frames, network.decoded(run.folder / file))


def test_a_looped_file_follows_on_from_itself(run):
    numbers = watching.numbers_in(watching.recorded(run.folder, "looped"), run.folder / "clip.mp4")
    watching.assert_unbroken(numbers[:-4], LENGTH)


@pytest.mark.parametrize(
    ("name", "codec"), [("raw-h264", "h264"), ("raw-mpeg2", "mpeg2"), ("mjpeg", "h264")]
)
def test_raw_and_mjpeg_cameras_are_encoded(run, name, codec):
    assert run.health[name]["codec"] == codec
    frames = watching.recorded(run.folder, name)[:LENGTH]
    assert min(checks.psnr([a], [b]) for a, b in zip(frames, cameras.frames(), strict=True)) > 32


@pytest.mark.parametrize(("name", "codec"), [("sound", "pcm_s16le"), ("mp4", "aac")])
def test_sound_is_kept(run, name, codec):
    with av.open(watching.files_of(run.folder, name)[0]) as segment:
        assert segment.streams.audio[0].codec_context.name == run.health[name]["audio"] == codec
        rate, seconds = segment.streams.audio[0].rate, segment.duration / av.time_base
        wave = np.concatenate([frame.to_ndarray()[0] for frame in segment.decode(audio=0)])
    assert len(wave) / rate == pytest.approx(seconds, abs=0.35)
    assert np.abs(np.fft.rfft(wave)).argmax() * rate / len(wave) == pytest.approx(440, abs=3)


def test_each_segment_plays_by_itself(run):
    for camera in (run.folder / "recordings").glob("*/"):
        for path in sorted(camera.iterdir())[-2:]:
            watching.assert_plays(path)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("wrong password", "refuses the user name or the password"),
        ("no stream", "404"),
        ("silent", "nothing came for 1 s"),
        ("playlist", "neither MJPEG nor a transport stream"),
        ("junk", "junk.mp4"),
        ("absent", "No such file"),
    ],
)
def test_a_bad_camera_says_why(run, name, words):
    assert words.lower() in run.health[name]["problem"].lower()
    assert f"{name} is offline" in run.said


def test_no_password_is_shown_or_logged(run):
    assert "rtsp://ann:" in run.said
    assert not any(part in run.said for part in ("w0rd", "p@ss", "p%40ss"))


@pytest.fixture
def driver(tmp_path):
    source, driver = Path(__file__).with_name("video_device.c"), tmp_path / "driver.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", driver, source, "-ldl"], check=True)
    return driver


@programs.needs("cc")
def test_a_device_is_asked_for_the_format_that_reaches_the_rate(driver):
    program = """if True:
        from macroblock.recorder.config.settings import CameraSettings
        from macroblock.recorder.ingest.sources.device import choose_format
        for asked in ({}, {"fps": 25}, {"fps": 30}, {"fps": 60}, {"size": "1280x720"}):
            print(choose_format("/dev/video99", CameraSettings(source="/dev/video99", **asked)))
    """
    environment = os.environ | {"LD_PRELOAD": str(driver)}
    chosen = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert chosen.split() == ["None", "yuyv422", "mjpeg", "mjpeg", "mjpeg"]


@programs.needs("cc")
def test_a_device_is_recorded_and_its_stall_is_noticed(tmp_path, driver):
    settings = {"source": "/dev/video99", "record": "always", "timeout": 1, "fps": 25}
    watching.configure(tmp_path, {"usb": settings})
    with watching.watch(tmp_path, LD_PRELOAD=str(driver)) as watch:
        (stall, *_) = until(lambda: watch.get("/api/events?kind=offline"))
        assert stall["label"] == "nothing came for 1 s"
        until(lambda: watch.health("usb")["frames"] > 50)
        assert watch.stop() == 0
    first = watching.files_of(tmp_path, "usb")[0]
    levels = [frame.y.mean() for frame in ffmpeg.decode(first)]
    assert levels == pytest.approx([16 + 4 * number for number in range(50)], abs=1.9)
