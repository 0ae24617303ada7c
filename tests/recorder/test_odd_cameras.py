"""Cameras as they really are, all on one recorder. FFmpeg reads what it stores."""

import io
import json
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import cycle
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import pytest
from PIL import Image

from macroblock.recorder.ingest.sources.http import JpegSplitter
from support import cameras, ffmpeg, programs, watching
from support import scripted_camera as script
from support.watching import until

pytestmark = [programs.needs("ffmpeg"), pytest.mark.xdist_group("odd cameras")]
LENGTH = len(cameras.frames())
LOOPS = 60
LEVELS = range(0, 256, 28)
SYSTEM_PYTHON = "/usr/bin/python3"
AAC = "m=audio 0 RTP/AVP 97\r\na=rtpmap:97 MPEG4-GENERIC/16000/1\r\na=control:1\r\n"
GSTREAMER_SOUND = {
    "aac": ("audio/x-raw,rate=32000,channels=2 ! voaacenc ! rtpmp4gpay", "aac"),
    "latm": ("audio/x-raw,rate=32000,channels=1 ! voaacenc ! rtpmp4apay", "aac"),
    "udp-only-alaw": ("alawenc ! rtppcmapay", "pcm_s16le"),
    "opus": ("opusenc ! rtpopuspay", "opus"),
    "g722": ("avenc_g722 ! rtpg722pay", "pcm_s16le"),
    "g726": ("avenc_g726 ! rtpg726pay", "pcm_s16le"),
    "mp2": ("twolamemp2enc ! rtpmpapay", "mp2"),
    "l16": ("audio/x-raw,rate=16000,channels=1 ! rtpL16pay", "pcm_s16le"),
    "ac3 by ffmpeg": ("avenc_ac3 ! rtpac3pay", "ac3"),
}


def jpeg(level, **options):
    Image.new("RGB", (64, 48), (level,) * 3).save(file := io.BytesIO(), "JPEG", **options)
    return file.getvalue()


@contextmanager
def web_camera(streams):
    """Serves each stream's pieces, 25 a second, behind a SHA-256 digest."""
    guard = script.digest_guard("Sun%2024", "SHA-256")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            with suppress(OSError):
                refusal = guard("GET", str(self.headers).replace("\n", "\r"))
                self.wfile.write(f"HTTP/1.0 {refusal or '200 OK' + chr(10)}\r\n".encode())
                for piece in [] if refusal else streams[self.path[1:]]:
                    self.wfile.write(piece)
                    time.sleep(0.04)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://ann:Sun%2024@127.0.0.1:{server.server_port}"
        server.shutdown()


def looped_as(folder, format, *options):
    """Gives the clip with AAC in a container, in a piece for each picture."""
    line = f"-stream_loop {LOOPS} -i clip.mp4 -c copy -f {format}"
    command = [*programs.FFMPEG, *line.split(), *options, "-"]
    data = subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout
    size = len(data) // (LENGTH * (LOOPS + 1))
    return [data[at : at + size] for at in range(0, len(data), size)]


def rtsp_cameras():
    video = script.video_packets(cameras.clip(), loops=LOOPS)
    frames = script.tone("aac", 16000, 4) * (LOOPS // 2)

    def with_sound(payloads, described):
        return video + script.sound_packets(payloads, 1024, 16000), script.H264 + described

    fmtp = f"a=fmtp:97 {script.AU_HEADERS}"
    plain = list(map(script.with_au_header, frames))
    adts = [script.with_au_header(script.with_adts(frame)) for frame in frames]
    return {
        "no config": with_sound(plain, f"{AAC}{fmtp}\r\n"),
        "no config by ffmpeg": with_sound(plain, f"{AAC}{fmtp}\r\n"),
        "adts": with_sound(adts, f"{AAC}{fmtp};config=1190\r\n"),
        "misnumbered": with_sound(plain, f"{AAC}{fmtp.replace('97', '96')};config=1408\r\n"),
        "noise": with_sound([script.with_au_header(b"\x3f" * 99)] * len(frames), AAC),
        "unknown sound": with_sound(plain, AAC.replace("MPEG4-GENERIC", "X-OWN")),
        "sound refused": (
            video,
            script.H264 + AAC,
            lambda _, text: "/s/1 " in text and "500 No\r\n",
        ),
        "wrong codec": (video, script.H264.replace("H264", "H265")),
        "no tcp": (video, script.H264, lambda _, text: "/TCP" in text and "461 No\r\n"),
        "no tcp by ffmpeg": (video, script.H264, lambda _, text: "/TCP" in text and "461 No\r\n"),
        "percent by ffmpeg": (video, script.H264, script.digest_guard("Sun%2024", "MD5")),
        "kilohertz": (script.video_packets(cameras.clip(), loops=LOOPS, ticks=40),),
    }


def start_gstreamer(stack):
    """Gives its cameras' addresses, or none if GStreamer's server is not installed."""
    scene = "videotestsrc is-live=true pattern=ball ! video/x-raw,format=I420,width=64,height=48"
    video = f"{scene} ! openh264enc gop-size=15 ! rtph264pay name=pay0"
    pipelines = {
        name.replace(" ", "-"): f"{video} audiotestsrc is-live=true ! {sound} name=pay1"
        for name, (sound, _) in GSTREAMER_SOUND.items()
    }
    pipelines["jpeg"] = f"{scene} ! jpegenc ! rtpjpegpay name=pay0"
    program = Path(script.__file__).with_name("gstreamer_server.py")
    with suppress(FileNotFoundError):
        command = [SYSTEM_PYTHON, "-I", program, json.dumps(pipelines)]
        server = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(server.kill)
        if port := server.stdout.readline().strip():
            return {
                f"gst {name}": f"rtsp://ann:secret@127.0.0.1:{port}/{name}" for name in pipelines
            }
    return {}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    mp4 = ffmpeg.container(cameras.frames(), "mp4", "libx264", audio="aac")
    (folder / "clip.mp4").write_bytes(mp4)
    web_streams = {
        "flv": looped_as(folder, "flv"),
        "mp4": looped_as(folder, "mp4", "-movflags", "empty_moov", "-frag_duration", "200000"),
        "ts": looped_as(folder, "mpegts"),
        "boundary last": cycle(jpeg(n) + b"\r\n--edge\r\n" for n in LEVELS),
    }
    with ExitStack() as stack:
        sources = start_gstreamer(stack)
        for name, arguments in rtsp_cameras().items():
            url = stack.enter_context(script.scripted(*arguments)).url
            sources[name] = url.replace("://", "://ann:Sun%2024@")
        web = stack.enter_context(
            web_camera({k.replace(" ", "%20"): v for k, v in web_streams.items()})
        )
        sources |= {name: f"{web}/{name}" for name in web_streams}
        settings = {
            name: {"source": source, "record": "always", "detect": False, "timeout": 60}
            | ({"rtsp_client": "ffmpeg"} if name.endswith(" by ffmpeg") else {})
            for name, source in sources.items()
        }
        with watching.recorder(folder, settings) as recorder:
            each = recorder.cameras
            until(lambda: all(camera.health().frames > 2 * LENGTH for camera in each.values()))
            health = {name: camera.health() for name, camera in each.items()}
    return SimpleNamespace(folder=folder, health=health)


def assert_has_the_tone(run, name, codec):
    assert run.health[name].audio == codec
    frames = []
    for path in watching.files_of(run.folder, name):
        with av.open(path) as segment:
            frames += segment.decode(audio=0) if segment.streams.audio else []
    step = 1 if frames[0].format.is_planar else frames[0].layout.nb_channels
    wave = np.concatenate([frame.to_ndarray()[0, ::step] for frame in frames])
    rate = frames[0].sample_rate
    assert len(wave) / rate > 2  # The recorder ran for at least 100 frames.
    assert np.abs(np.fft.rfft(wave)).argmax() * rate / len(wave) == pytest.approx(440, abs=10)
    assert run.health[name].problem is None


def test_the_video_of_every_rtsp_camera_is_stored_whole(run):
    for name in rtsp_cameras():
        numbers = watching.numbers_in(watching.recorded(run.folder, name), cameras.clip())
        assert len(numbers) > 2 * LENGTH and numbers[0] == 0, name
        watching.assert_unbroken(numbers, LENGTH)


@pytest.mark.parametrize("name", ["no config", "no config by ffmpeg", "adts", "misnumbered", "flv"])
def test_misdescribed_sound_is_mended(run, name):
    assert_has_the_tone(run, name, "aac")


@pytest.mark.parametrize(
    ("name", "words"),
    [("noise", "cannot be decoded"), ("unknown sound", "X-OWN"), ("sound refused", "status 500")],
)
def test_sound_that_is_left_out_is_explained(run, name, words):
    assert words in run.health[name].problem
    assert (run.health[name].state, run.health[name].audio) == ("live", None)


def test_wrong_timestamps_are_corrected_from_the_first_segment_on(run):
    with av.open(watching.files_of(run.folder, "kilohertz")[0]) as segment:
        times = [packet.pts / 1000 for packet in segment.demux() if packet.size]
    assert np.median(np.diff(times)) > 0.02  # By its timestamps that would be 0.0004.


@pytest.mark.parametrize("name", ["flv", "mp4", "ts"])
def test_video_over_http_is_stored_as_it_came(run, name):
    numbers = watching.numbers_in(watching.recorded(run.folder, name), run.folder / "clip.mp4")
    watching.assert_unbroken(numbers[: 2 * LENGTH - 4], LENGTH)


def test_mjpeg_needs_no_proper_boundaries(run):
    levels = [frame.y.mean() for frame in watching.recorded(run.folder, "boundary last")]
    assert levels[:100] == pytest.approx([16 + n * 219 / 255 for n in LEVELS] * 10, abs=10)


@pytest.mark.parametrize("name", [*GSTREAMER_SOUND, "jpeg"])
def test_gstreamers_server_is_recorded(run, name):
    camera = f"gst {name.replace(' ', '-')}"
    if camera not in run.health:
        pytest.skip("GStreamer's RTSP server must be installed, with its Python binding")
    assert len(watching.recorded(run.folder, camera)) > 2 * LENGTH
    assert run.health[camera].reconnects == 0
    if name != "jpeg":
        assert_has_the_tone(run, camera, GSTREAMER_SOUND[name][1])


@pytest.mark.parametrize("size", [1, 2, 50, 10**6])
def test_jpeg_pictures_are_found_among_anything(size):
    with_thumbnail = jpeg(1, exif=b"Exif\0\0" + jpeg(2))
    wanted = [with_thumbnail, jpeg(3, progressive=True), jpeg(4)[:-2] + b"\r\n--x\r\n", jpeg(5)]
    stream = jpeg(6)[-40:] + b"--\xff\r\nContent-Length: 1\r\n\r\n" + b"".join(wanted)
    splitter = JpegSplitter()
    pieces = (stream[at : at + size] for at in range(0, len(stream), size))
    assert [picture for piece in pieces for picture in splitter.feed(piece)] == wanted
