"""Our RTSP client must take no more CPU than FFmpeg's, from the socket to a source's pictures."""

import multiprocessing
import socket
import threading
import time
from itertools import islice

import pytest

from macroblock.media.picture import Picture
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.ingest.sources import open_source
from macroblock.rtp.rtsp.client.login import Login
from support import clips, ffmpeg
from support import scripted_camera as script
from support.timing import meets

FPS = 25
SECONDS = 8
LINK_BYTES_PER_SECOND = 100e6 / 8
G711 = "m=audio 0 RTP/AVP 0\r\na=control:1\r\n"


def camera_packets(bitrate, has_sound):
    """Each picture's packets leave one by one, as on a camera's 100 Mbit/s link."""
    frames = clips.noise_clip(352, 288, 2 * FPS)
    control = f"keyint=50:bframes=0:bitrate={bitrate}:vbv-maxrate={bitrate}:vbv-bufsize={bitrate}"
    clip = ffmpeg.encode(frames, "libx264", preset="ultrafast", **{"x264-params": control})
    packets = []
    free_at = 0
    for packet in script.video_packets(clip, loops=SECONDS, size=1400):
        free_at = max(free_at, packet.due) + len(packet.payload) / LINK_BYTES_PER_SECOND
        packets.append(packet._replace(due=free_at))
    sound = [bytes(range(160))] * (100 * SECONDS) if has_sound else []
    return packets + script.sound_packets(sound, 160, 8000, 0)


def serve(packets, media, urls):
    with script.scripted(packets, media) as camera:
        camera.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        urls.put(camera.url)
        time.sleep(10 * SECONDS)


@pytest.mark.parametrize("transport", ["tcp", "udp"])
@pytest.mark.parametrize(("kilobits", "has_sound"), [(500, False), (4000, True), (16000, False)])
def test_cpu_against_ffmpegs_client(transport, kilobits, has_sound, figure):
    context = multiprocessing.get_context("fork")
    urls = context.Queue()
    arguments = camera_packets(kilobits, has_sound), script.H264 + G711 * has_sound, urls
    camera = context.Process(target=serve, args=arguments, daemon=True)
    camera.start()
    url = urls.get()
    shares = {}

    def read(client):
        settings = CameraSettings(source=url, transport=transport, rtsp_client=client)
        with open_source(url, settings, Login(), threading.Event()) as source:
            pictures = (item for item, _ in source.items if isinstance(item, Picture))
            list(islice(pictures, FPS))
            began = time.thread_time()
            assert len(list(islice(pictures, FPS * SECONDS))) == FPS * SECONDS
            shares[client] = (time.thread_time() - began) / SECONDS

    readers = [threading.Thread(target=read, args=[name]) for name in ("macroblock", "ffmpeg")]
    for reader in readers:
        reader.start()
    for reader in readers:
        reader.join()
    camera.kill()
    ours, theirs = shares["macroblock"], shares["ffmpeg"]
    label = f"{kilobits / 1000:g} Mbit/s{' with G.711' * has_sound}, {transport.upper()}"
    figure("rtsp-client", label, f"{ours:.2%}", f"{theirs:.2%}")
    assert meets(theirs / ours, 1)
