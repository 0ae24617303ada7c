"""The detector's accuracy, speed and memory."""

import sys
from functools import partial

import av
import numpy as np
import pytest

import macroblock as mb
from detection_scenes import SCENES, VERSIONS, footage
from fit_detection import held_out_scores
from support import checks, clips, ffmpeg, scoring
from support.timing import best_times, drain, meets

FILES = {"mpeg2.m2v": 20, "h264.mp4": 7}
"""With how many times the speed of MOG2 each must reach."""


def by_mog2(cv2, path):
    """OpenCV's MOG2 on FFmpeg's luma. A macroblock moves if a fifth of it does."""
    subtractor = cv2.createBackgroundSubtractorMOG2(detectShadows=False)
    for picture in ffmpeg.pictures(path):
        pixels = cv2.medianBlur(subtractor.apply(ffmpeg.planes(picture)[0]), 5)
        yield cv2.resize(pixels, None, fx=1 / 16, fy=1 / 16, interpolation=cv2.INTER_AREA) > 50


@pytest.fixture
def cv2():
    module = pytest.importorskip("cv2", reason="needs opencv-python-headless")
    module.setNumThreads(1)
    return module


def test_scenes_that_the_fit_left_out(cv2, figure):
    rows = []
    for scene in SCENES:
        path, truth = footage(scene, "h264.mp4")
        published = [found.mask for found in mb.detect(path, method="published")]
        peers = [scoring.f_measure(masks, truth) for masks in (list(by_mog2(cv2, path)), published)]
        rows.append([*held_out_scores(scene).values(), *peers])
    means = np.mean(rows, axis=0)
    for label, row in zip([*SCENES, "mean"], [*rows, means], strict=True):
        label = "PETS" if label == "pets" else label.replace("-", " ").title()
        figure("detection, held out", label, *(f"{score:.2f}" for score in row))
    assert min(means[:2]) >= 0.87
    assert all(min(row[:2]) >= row[len(VERSIONS)] - 0.05 for row in rows)


@pytest.mark.parametrize("file", FILES)
def test_speed_beside_mog2(file, cv2, figure):
    speeds = []
    for scene in SCENES:
        path, _ = footage(scene, file)
        (theirs,) = best_times(lambda path=path: drain(by_mog2(cv2, path)), rounds=1)
        (ours,) = best_times(lambda path=path: drain(mb.detect(path, 1)))
        speeds.append(theirs / ours)
    mean = np.exp(np.mean(np.log(speeds)))
    codec = "MPEG-2" if file.endswith("m2v") else "H.264"
    figure("speed of detection", codec, f"{mean:.1f} ({min(speeds):.1f} to {max(speeds):.1f})")
    assert meets(mean, FILES[file])


@pytest.mark.parametrize("file", FILES)
def test_boxes(file, report):
    path, _ = footage("pets", file)
    truth = scoring.read_mot(path.with_name("boxes.txt").read_text())
    for method in ("published", "background"):
        detections = list(mb.detect(path, method=method))
        for least in (0.3, 0.5):
            precision, recall, switches = scoring.box_scores(detections, truth, least)
            figures = f"precision {precision:.2f}, recall {recall:.2f}, {switches} id switches"
            report(f"{method}, overlap {least}: {figures}")
    assert min(precision, recall) > 0.65


EMPTY_SCENE = """
import pathlib, re, sys
sys.path.insert(0, "tests")
import macroblock as mb
from support import ffmpeg, scenes

nuisances = scenes.drifting_light(), scenes.lamp(7000), scenes.clock
frames = scenes.scene(15000, noise=4, nuisances=nuisances)
codec, name = sys.argv[1:]
options = {"g": 12, "bf": 2, "qmin": 4, "qmax": 4} if codec == "mpeg2" else {"preset": "superfast"}
encoder = ffmpeg.encoder(next(frames), name, **options)
detector, count, events = mb.Detector(codec=codec), 0, set()
for number, frame in enumerate(frames, 2):
    picture = ffmpeg.to_picture(frame)
    picture.pts = number
    for packet in encoder.encode(picture):
        for found in detector.push(bytes(packet)):
            count, events = count + 1, events | {found.event}
    if number in (1500, 15000):
        print(re.search(r"VmRSS:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
print(count, len(events - {None}))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the memory from /proc")
@pytest.mark.parametrize(("codec", "encoder"), [("mpeg2", "mpeg2video"), ("h264", "libx264")])
def test_ten_minutes_of_an_empty_scene(codec, encoder, report):
    result = checks.run_python("-c", EMPTY_SCENE, codec, encoder, cwd=clips.ROOT)
    early, late, frames, events = map(int, result.stdout.split())
    memory = f"{early / 1024:.1f} MiB after a minute, {late / 1024:.1f} after ten"
    report(f"{events} events in {frames:,} frames; {memory}")
    assert (events, frames > 14950) == (0, True)
    assert late - early < 1024


def test_what_a_live_720p_camera_costs(report):
    name = "traffic_720p.mp4"
    with ffmpeg.opened(clips.data_file(f"clips/{name}")) as container:
        extradata = container.streams.video[0].codec_context.extradata
        h264 = [bytes(packet) for packet in container.demux(video=0) if packet.size][:100]
    mpeg2 = ffmpeg.encode_packets(clips.load_clip(name, 100), g=12, qmin=4, qmax=4)

    def watch(packets, **settings):
        detector = mb.Detector(**settings)
        drain(map(detector.push, packets))

    def decode():
        decoder = av.CodecContext.create("h264", "r")
        decoder.thread_count, decoder.extradata = 1, extradata
        drain(decoder.decode(av.Packet(packet)) for packet in h264)

    works = (
        partial(watch, mpeg2, codec="mpeg2"),
        partial(watch, h264, codec="h264", extradata=extradata),
        decode,
    )
    a, b, c = (1000 * seconds / len(h264) for seconds in best_times(*works))
    report(f"ms a frame: MPEG-2 {a:.2f}; H.264 {b:.2f}, of which decoding {c:.2f}")
    assert a < b < 2.5 * c
