"""Decoding H.264 and making its maps, beside FFmpeg."""

from contextlib import closing
from functools import cache
from statistics import geometric_mean

import pytest

from figures_page import mean_and_range
from macroblock.containers.video_track import VideoTrack
from support import clips, h264
from support.timing import meets
from test_decoder import check_second_thread, times_as_fast

HELD_OUT_SCENES = ["canoe", "clouds", "hall-monitor", "highway", "shadows", "tree"]
GROUPS = {
    "fixed cameras, held out": [f"detect/{scene}/h264.mp4" for scene in HELD_OUT_SCENES],
    "other video, held out": [
        f"clips/{name}.mp4" for name in ("bikes", "flower", "garden", "mobile")
    ],
    "fixed cameras, profiled": [
        "cameras/axis-ceiling-1080p.264",
        "cameras/ceiling-1080p15.264",
        "cameras/hi3518-no-timing-480p.264",
        "cameras/huawei-road-1080p.264",
        "cameras/six-visitors.mp4",
        "clips/traffic_720p.mp4",
        "detect/pets/h264.mp4",
    ],
    "other video, profiled": [
        "clips/road_1080p.264",
        "clips/foreman.mp4",
        "clips/football.mp4",
        "cameras/dvb-576p.ts",
        "cameras/sony-1080i.mts",
    ],
    "generated": ["generated"],
}
JOBS = ("decode", "macroblocks")
TARGETS = {
    "fixed cameras, held out": (1, 1.5),
    "other video, held out": (1, 1.5),
    "fixed cameras, profiled": (1.3, 3),
    "other video, profiled": (0.9, 2),
    "generated": (0.9, 2),
}


def from_first_parameter_set(packets):
    has_sps = [h264.SPS in map(h264.kind, h264.units(packet)) for packet in packets]
    return packets[has_sps.index(True) :]


@cache
def packets_of(name):
    """Each picture in Annex B, so that no container is timed."""
    if name == "generated":
        return h264.x264_packets(clips.moving_clip(1920, 1080, 24), preset="veryfast") * 3
    with closing(VideoTrack(clips.data_file(name))) as track:
        return from_first_parameter_set([data for data, _ in track.chunks()])


@pytest.mark.parametrize("group", GROUPS)
def test_beside_ffmpeg(group, figure):
    streams = [packets_of(name) for name in GROUPS[group]]
    ratios = {job: [times_as_fast(job, "h264", each) for each in streams] for job in JOBS}
    cells = map(mean_and_range, ratios.values())
    figure("decoding", f"H.264, {group}", str(len(streams)), *cells)
    for job, target in zip(JOBS, TARGETS[group], strict=True):
        assert meets(geometric_mean(ratios[job]), target)


def test_a_second_thread(figure):
    check_second_thread("H.264, a road", b"".join(packets_of("clips/road_1080p.264")), figure)
