"""`Video`, `start` and `end` against a linear read, and objects in other processes."""

import io
import json
import pickle
from functools import cache

import av
import numpy as np
import pytest

import macroblock as mb
from macroblock.codecs import decoder as native
from macroblock.codecs import nal
from support import checks, clips, ffmpeg

CLIP = clips.moving_clip(count=40)
OPEN_H264 = {"x264-params": "keyint=8:min-keyint=8:open-gop=1:bframes=3:b-adapt=0:scenecut=0"}
OPEN_H265 = {"x265-params": "keyint=8:min-keyint=8:bframes=3:b-adapt=0:scenecut=0:log-level=none"}
MPEG = {"g": "6", "bf": "2"}


def ours(**settings):
    encoder = mb.Mpeg2Encoder(96, 64, settings.pop("fps", 25), preset="fast", gop=6, **settings)
    return checks.joined([p for frame in CLIP for p in encoder.encode(frame)] + encoder.flush())


def cut(codec, options):
    return b"".join(ffmpeg.encode_packets(CLIP, codec, **options)[3:])


def with_headers_once():
    units = nal.nal_units(ffmpeg.encode(CLIP, "libx264", g=8))
    return nal.annex_b(units[:2] + [unit for unit in units if unit[0] & 31 not in (7, 8)])


def edited(codec, options):
    """The edit list hides the first four frames."""
    file = io.BytesIO()
    with (
        ffmpeg.opened(ffmpeg.container(CLIP, "mov", codec, options=options)) as source,
        av.open(file, "w", format="mov") as output,
    ):
        copy = output.add_stream_from_template(source.streams.video[0])
        for packet in (packet for packet in source.demux() if packet.size):
            packet.pts -= 4 * packet.duration
            packet.dts -= 4 * packet.duration
            packet.stream = copy
            output.mux(packet)
    return file.getvalue()


MAKERS = {
    "y4m": lambda: clips.y4m_bytes(CLIP),
    "mpeg2": ours,
    "mpeg2 fields": lambda: ours(structure="field"),
    "mpeg2 pulldown": lambda: ours(fps=24, pulldown=True),
    "mpeg2 cut": lambda: cut("mpeg2video", {}),
    "mpeg2 program": lambda: ffmpeg.container(CLIP, "vob", "mpeg2video", options=MPEG),
    "mpeg2 joined": lambda: 2 * ffmpeg.container(CLIP, "mpegts", "mpeg2video", options=MPEG),
    "mpeg2 matroska": lambda: ffmpeg.container(CLIP, "matroska", "mpeg2video", options=MPEG),
    "mpeg2 edited": lambda: edited("mpeg2video", MPEG),
    "h264 open": lambda: ffmpeg.encode(CLIP, "libx264", **OPEN_H264),
    "h264 cut": lambda: cut("libx264", OPEN_H264),
    "h264 headers once": with_headers_once,
    "h264 refresh": lambda: ffmpeg.encode(CLIP, "libx264", g=8, **{"intra-refresh": 1}),
    "h264 mp4": lambda: ffmpeg.container(CLIP, "mp4", "libx264", options=OPEN_H264),
    "h264 matroska": lambda: ffmpeg.container(CLIP, "matroska", "libx264", options=OPEN_H264),
    "h264 transport": lambda: ffmpeg.container(CLIP, "mpegts", "libx264", options=OPEN_H264),
    "h264 edited": lambda: edited("libx264", OPEN_H264),
    "h265 open": lambda: ffmpeg.encode(CLIP, "libx265", **OPEN_H265),
    "mpeg4 avi": lambda: ffmpeg.container(CLIP, "avi", "mpeg4", options=MPEG),
    "ffv1": lambda: ffmpeg.container(CLIP),
}


@cache
def source_of(name):
    return MAKERS[name]()


@cache
def linear(name):
    return list(mb.read(source_of(name)))


def assert_same(frames, wanted):
    checks.assert_same_frames(frames, wanted)
    assert [f.time for f in frames] == pytest.approx([f.time for f in wanted], abs=1e-5)


@pytest.mark.parametrize("name", MAKERS)
def test_every_index_gives_the_frame_of_a_linear_read(name):
    video = pickle.loads(pickle.dumps(mb.Video(source_of(name), threads=1)))
    wanted = linear(name)
    assert len(video) == len(wanted) > 25
    assert video.times == pytest.approx([frame.time for frame in wanted], abs=1e-5)
    assert_same([video[n] for n in reversed(range(len(video)))], wanted[::-1])
    assert_same(video[3:30:4], wanted[3:30:4])
    assert_same(video[[-1, 7, 7, 2]], [wanted[-1], wanted[7], wanted[7], wanted[2]])


@pytest.mark.parametrize("name", MAKERS)
def test_start_and_end_give_the_frames_between_them(name):
    wanted = linear(name)
    for first in (1, 14, 15, 16, len(wanted) - 4):
        start, end = wanted[first].time, wanted[first + 3].time
        with mb.read(source_of(name), 1, start=start, end=end) as reader:
            assert_same(list(reader), wanted[first : first + 3])
        assert reader.skipped_pictures == 0


@pytest.mark.parametrize("name", [name for name in MAKERS if name.startswith("mpeg2")])
def test_maps_have_the_same_indices(name):
    wanted = list(mb.macroblocks(source_of(name)))
    maps = mb.Video(source_of(name)).macroblocks
    assert len(maps) == len(wanted)
    for number in reversed(range(len(maps))):
        copy = pickle.loads(pickle.dumps(maps[number]))
        assert np.array_equal(copy.data, wanted[number].data)
        assert copy.info == wanted[number].info


@pytest.mark.parametrize("format", ["mp4", "h264"])
@pytest.mark.parametrize("b_frames", [0, 2])
def test_h264_maps_are_those_of_a_linear_read(format, b_frames):
    options = {"g": "16", "bf": str(b_frames), "refs": "4", "qp": "15"}
    source = ffmpeg.container(CLIP, format, "libx264", options=options)
    wanted = list(mb.macroblocks(source))
    maps = mb.Video(source).macroblocks
    for number in [*range(39, 0, -3), 20, 21, 22, 22, 27]:
        block_map = pickle.loads(pickle.dumps(maps[number]))
        assert np.array_equal(block_map.data, wanted[number].data)
        assert np.array_equal(block_map.to_table(), wanted[number].to_table())
        assert block_map.reference_distances == wanted[number].reference_distances
        assert not block_map.damaged


@pytest.mark.parametrize("name", ["mpeg2 edited", "h264 edited"])
def test_an_edit_list_is_followed(name):
    assert len(linear(name)) == len(list(ffmpeg.pictures(source_of(name)))) == 36
    assert linear(name)[0].time == 0


def test_a_gop_is_decoded_once_and_the_index_needs_none(monkeypatch):
    decoded = []
    monkeypatch.setattr(
        "macroblock.codecs.table.wrap_frame",
        lambda *pulled: decoded.append(None) or native.wrap_frame(*pulled),
    )
    video = mb.Video(source_of("mpeg2"))
    assert not decoded
    video[[28, 24, 26]]
    assert len(decoded) == 5
    assert len(list(mb.read(source_of("mpeg2"), start=1.45))) == 3
    assert len(decoded) == 5 + 4


def test_stamps_that_lie_are_found_out():
    """B pictures that are stamped in coding order leave the decoder with their times mixed."""
    file = io.BytesIO()
    with (
        ffmpeg.opened(source_of("h264 matroska")) as source,
        av.open(file, "w", format="matroska") as output,
    ):
        copy = output.add_stream_from_template(source.streams.video[0])
        for number, packet in enumerate(packet for packet in source.demux() if packet.size):
            packet.pts = packet.dts = 40 * number
            packet.stream = copy
            output.mux(packet)
    video = mb.Video(file.getvalue())
    for number in (30, 17, 3):
        assert checks.same_samples(video[number], linear("h264 matroska")[number])


def test_a_batch_is_one_array():
    video = mb.Video(io.BytesIO(source_of("mpeg2")))
    batch = video.batch([9, 2, 9])
    assert np.array_equal(batch, [linear("mpeg2")[n].to_rgb() for n in (9, 2, 9)])
    small = video.batch(slice(0, 4), size=(48, 32))
    halved = video.batch(slice(0, 4)).reshape(4, 32, 2, 48, 2, 3).mean(axis=(2, 4))
    assert np.abs(small - halved).mean() < 4
    assert np.array_equal(video.batch([5], rgb=False)[0, ..., 0], linear("mpeg2")[5].y)


def test_bad_indices_and_spans():
    video = mb.Video(source_of("y4m"))
    with pytest.raises(IndexError, match="no frame 40; the video has 40"):
        video[40]
    with pytest.raises(TypeError):
        video[1.5]
    with pytest.raises(mb.SettingError, match="size is 0x4"):
        video.batch([0], size=(0, 4))
    with pytest.raises(mb.SettingError, match="end is 1; it must be after the start, 2"):
        mb.read(source_of("y4m"), start=2, end=1)
    with pytest.raises(mb.SettingError, match="start is nan"):
        mb.read(source_of("y4m"), start=float("nan"))
    with pytest.raises(mb.InputError, match="no frame from 99 s on"):
        next(mb.read(source_of("mpeg2"), start=99))


def test_a_pipe_is_read_up_to_the_start():
    pipe = io.BytesIO(source_of("mpeg2"))
    pipe.seekable = lambda: False
    assert_same(list(mb.read(pipe, start=1)), linear("mpeg2")[25:])


def test_detections_count_from_the_start():
    detections = list(mb.detect(source_of("mpeg2"), start=0.6, end=0.8))
    assert [(each.index, round(each.time, 2)) for each in detections] == [
        (n, round(0.6 + 0.04 * n, 2)) for n in range(5)
    ]


@pytest.mark.parametrize(
    "arguments",
    ["decode out.y4m", "encode out.mkv", "vectors out.npz", "scenes", "detect --overlay=out.mp4"],
)
def test_commands_take_a_start_and_an_end(arguments, cli, tmp_path):
    (tmp_path / "in.m2v").write_bytes(source_of("mpeg2"))
    name, *rest = arguments.split()
    report = json.loads(cli(name, "in.m2v", *rest, "--start=0:00.6", "--end=1", "--json").out)
    assert report.get("videos", [report])[0]["frame_count"] == 10
    assert cli(name, "in.m2v", *rest, "--start=soon").code == 2


def test_what_is_not_decoded_begins_at_a_key_picture(cli, tmp_path):
    source = ours(closed_gop=True)
    (tmp_path / "in.m2v").write_bytes(source)
    with mb.rtp.Feed(source, start=0.6, end=0.96) as feed:
        sent = list(mb.rtp.PictureDecoder("mpeg2").frames(feed))
    checks.assert_same_frames(sent, list(mb.read(source))[12:24])
    outcome = cli("verify", "in.m2v", "--start=0.6", "--end=0.96")
    assert (outcome.code, "12 frames" in outcome.out) == (0, True)
    report = json.loads(cli("inspect", "in.m2v", "--start=0.6", "--end=0.96", "--json").out)
    assert len(report["pictures"]) == 12


def test_every_result_pickles():
    source = source_of("mpeg2")
    encoder = mb.Mpeg2Encoder(96, 64, low_delay=True, measure=True, reconstruct=True)
    (packet,) = encoder.encode(CLIP[0])
    copy = pickle.loads(pickle.dumps(packet))
    for name in ("index", "key", "pts", "dts", "duration", "quantiser", "psnr", "picture_type"):
        assert getattr(copy, name) == getattr(packet, name)
    assert bytes(copy) == bytes(packet)
    assert np.array_equal(copy.reconstruction[1], packet.reconstruction[1])
    assert pickle.loads(pickle.dumps(encoder.sequence)).profile == encoder.sequence.profile
    results = [
        mb.verify(source, ffmpeg=False),
        mb.transcode(source, io.BytesIO(), codec="h264"),
        next(mb.detect(source)),
        next(mb.estimate_motion(CLIP)),
        next(iter(mb.track(source, np.pad(np.ones((32, 32), np.uint8), ((16, 16), (32, 32)))))),
    ]
    for result in results:
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


FORK = """
import os, signal, sys, macroblock as mb
for name in ("in.m2v", "in.mp4"):
    reader, video = mb.read(name, 2), mb.Video(name, 2)
    finished = mb.read(name, 2)
    list(finished)
    frame, wanted = next(reader), video[21].y.copy()
    kinds = mb.Mpeg2Encoder, mb.H264Encoder
    encoders = [kind(96, 64, threads=2, low_delay=True) for kind in kinds]
    for encoder in encoders:
        encoder.encode(frame)
    if os.fork() == 0:
        signal.alarm(60)
        assert (video[21].y == wanted).all() and all(each.encode(frame) for each in encoders)
        try:
            next(reader)
        except mb.Error as error:
            print(error)
        sys.exit()
    assert os.wait()[1] == 0
    assert len(list(reader)) == 39 and video[22]
"""


def test_what_was_used_before_a_fork_works_or_raises(tmp_path):
    (tmp_path / "in.m2v").write_bytes(source_of("mpeg2"))
    (tmp_path / "in.mp4").write_bytes(source_of("h264 mp4"))
    said = checks.run_python("-c", FORK, cwd=tmp_path).stdout
    assert str(said).count("was opened before this process was forked") == 2


def test_the_manuals_data_loader_runs_in_worker_processes(tmp_path):
    page = (clips.ROOT / "docs/guide/random-access.md").read_text()
    (example,) = [text for text in page.split("```python\n") if "ProcessPoolExecutor" in text]
    (tmp_path / "loader.py").write_text(example.partition("```")[0])
    (tmp_path / "clip.mp4").write_bytes(source_of("h264 mp4"))
    said = checks.run_python("loader.py", cwd=tmp_path).stdout
    assert str(said).count("(4, 112, 112, 3)") == 5
