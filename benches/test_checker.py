"""The stream checks alone, beside FFmpeg's decode of the same stream."""

from contextlib import closing

import av
import pytest

from figures_page import mean_and_range
from macroblock import _core
from macroblock.containers.video_track import VideoTrack
from support import clips
from support.timing import best_times, meets
from test_decoder import by_ffmpeg, packets_of
from test_h264_decoder import from_first_parameter_set

MPEG2_STREAMS = [
    "streams/susi-352x240-multi-sequence.m2v",
    "streams/mpeg1-filetype-320x240.m1v",
    "streams/ffmpeg-480i-bff.ts",
    "streams/ffmpeg-bbb-1080p.ts",
    "streams/apple-xdcam-hd422-720p60.mov",
]
H264_STREAMS = [
    "cameras/ceiling-1080p15.264",
    "cameras/six-visitors.mp4",
    "cameras/axis-ceiling-1080p.264",
    "cameras/drone-midgop-360p.264",
    "cameras/dvb-576p.ts",
    "cameras/sony-1080i.mts",
    "clips/road_1080p.264",
    "clips/traffic_720p.mp4",
    "clips/football.mp4",
]


def access_units(name):
    with closing(VideoTrack(clips.data_file(name))) as track:
        stream = b"".join(data for data, _ in track.chunks())
    parser = av.CodecContext.create("h264", "r")
    units = [bytes(packet) for packet in [*parser.parse(stream), *parser.parse(None)]]
    return from_first_parameter_set(units)


def times_as_fast(make_checker, codec, packets):
    def check():
        checker = make_checker()
        for packet in packets:
            checker.push(packet)
        checker.finish()
        assert checker.frames

    our_time, their_time = best_times(check, by_ffmpeg(codec, packets))
    return their_time / our_time


@pytest.mark.parametrize(
    ("label", "make_checker", "codec", "read", "names"),
    [
        ("MPEG-1/2", _core.Checker, "mpeg2video", packets_of, MPEG2_STREAMS),
        ("H.264", _core.H264Checker, "h264", access_units, H264_STREAMS),
    ],
    ids=["mpeg2", "h264"],
)
def test_checks_beside_ffmpeg(label, make_checker, codec, read, names, figure):
    ratios = [times_as_fast(make_checker, codec, read(name)) for name in names]
    figure("checking", label, str(len(names)), mean_and_range(ratios))
    assert meets(min(ratios), 1)
