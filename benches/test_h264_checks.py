"""The H.264 stream checks alone, beside FFmpeg's decode of the same stream."""

from contextlib import closing

import av
import pytest

from macroblock import _core
from macroblock.codecs.ffmpeg import packet_of
from macroblock.containers.video_track import VideoTrack
from support import clips
from support.timing import best_times

STREAMS = [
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
    return [bytes(packet) for packet in [*parser.parse(stream), *parser.parse(None)]]


def by_ffmpeg(units):
    decoder = av.CodecContext.create("h264", "r")
    decoder.thread_count = 1
    for packet in [*map(packet_of, units), None]:
        try:
            decoder.decode(packet)
        except av.InvalidDataError:
            continue  # A capture starts with pictures that lack their parameter sets.


@pytest.mark.parametrize("name", STREAMS)
def test_checks_beside_ffmpeg(name, benchmark, report):
    units = access_units(name)

    def ours():
        checker = _core.H264Checker()
        for unit in units:
            checker.push(unit)
        checker.finish()
        return checker.frames

    frames = benchmark.pedantic(ours, rounds=3)
    our_time, their_time = best_times(ours, lambda: by_ffmpeg(units))
    report(f"{frames / our_time:,.0f} frames a second, {their_time / our_time:.2f}x FFmpeg")
    assert our_time < their_time
