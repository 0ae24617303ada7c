"""Decoding H.264 and making its maps, beside FFmpeg."""

from functools import cache
from statistics import geometric_mean

import av
import pytest

import macroblock as mb
from macroblock.containers.video_track import VideoTrack
from support import clips, h264
from support.timing import best_times, drain, gain_from_a_second_thread

GROUPS = {
    "generated": ["generated"],
    "cameras": [
        "cameras/axis-ceiling-1080p.264",
        "cameras/ceiling-1080p15.264",
        "cameras/hi3518-no-timing-480p.264",
        "cameras/huawei-road-1080p.264",
        "cameras/six-visitors.mp4",
        "clips/traffic_720p.mp4",
        "detect/pets/h264.mp4",
    ],
    "other": [
        "clips/road_1080p.264",
        "clips/foreman.mp4",
        "clips/football.mp4",
        "cameras/dvb-576p.ts",
        "cameras/sony-1080i.mts",
    ],
}
MIN_MEANS = {
    ("generated", "decode"): 0.9,
    ("generated", "macroblocks"): 2,
    ("cameras", "decode"): 1.3,
    ("cameras", "macroblocks"): 3,
    ("other", "decode"): 0.9,
    ("other", "macroblocks"): 2,
}


@cache
def packets_of(name):
    """Each picture in Annex B from the first parameter set on, so that no container is timed."""
    if name == "generated":
        return h264.x264_packets(clips.moving_clip(1920, 1080, 24), preset="veryfast") * 3
    packets = [data for data, _ in VideoTrack(clips.data_file(name)).chunks()]
    has_sps = (h264.SPS in map(h264.kind, h264.units(packet)) for packet in packets)
    return packets[list(has_sps).index(True) :]


def by_ffmpeg(packets, **options):
    decoder = av.CodecContext.create("h264", "r")
    decoder.thread_count = 1
    decoder.options = options
    return sum(len(decoder.decode(packet)) for packet in [*map(av.Packet, packets), None])


def times_as_fast(job, packets):
    stream = b"".join(packets)
    options = {"flags2": "+export_mvs"} if job == "macroblocks" else {}
    our_time, their_time = best_times(
        lambda: drain(getattr(mb, job)(stream, threads=1)), lambda: by_ffmpeg(packets, **options)
    )
    return their_time / our_time


@pytest.mark.parametrize(("group", "job"), MIN_MEANS)
def test_beside_ffmpeg(group, job, report):
    ratios = [times_as_fast(job, packets_of(name)) for name in GROUPS[group]]
    mean = geometric_mean(ratios)
    report(f"{mean:.2f}x FFmpeg; {min(ratios):.2f}x to {max(ratios):.2f}x")
    assert mean >= MIN_MEANS[group, job]


@pytest.mark.parametrize("name", ["generated", "clips/road_1080p.264"])
def test_a_second_thread_at_1080p(name, report):
    stream = b"".join(packets_of(name))
    gain, ceiling = gain_from_a_second_thread(lambda threads: drain(mb.decode(stream, threads)))
    report(f"{gain:.2f}x; two separate jobs get {ceiling:.2f}x")
    assert gain >= 1.5
