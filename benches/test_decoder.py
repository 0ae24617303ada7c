"""Decoding MPEG-1/2 and making its maps, beside FFmpeg."""

from functools import cache
from itertools import islice
from statistics import geometric_mean

import av
import pytest

import macroblock as mb
from figures_page import mean_and_range
from macroblock.codecs.ffmpeg import packet_of
from support import clips, ffmpeg
from support.timing import best_times, drain, gain_from_a_second_thread, meets

TARGETS = {"decode": 1.8, "macroblocks": 3}
MIN_BYTES = 500_000
"""A shorter stream would time the decoders' start."""
HELD_OUT_CAMERAS = ["night-gate.mp4", "six-visitors.mp4", "huawei-road-1080p.264"]


@cache
def packets_of(name):
    if name == "generated":
        return ffmpeg.encode_packets(clips.moving_clip(1920, 1080, 24), g=12, qmin=5, qmax=5) * 4
    with ffmpeg.opened(clips.data_file(name)) as container:
        return [bytes(packet) for packet in container.demux(video=0) if packet.size]


def public_streams(*patterns):
    clips.data_file("streams")
    paths = [path for pattern in patterns for path in sorted(clips.DATA.glob(pattern))]
    return [packets_of(str(path.relative_to(clips.DATA))) for path in paths]


def profiled_streams():
    """The decoder was tuned on these. They are long enough to time, and start with a header."""
    return [
        packets
        for packets in public_streams("streams/*", "detect/*/*.m2v")
        if sum(map(len, packets)) >= MIN_BYTES and packets[0].startswith(b"\0\0\1\xb3")
    ]


def held_out_streams():
    streams = public_streams("track/*/*.m2v")
    for name in HELD_OUT_CAMERAS:
        with mb.read(clips.data_file(f"cameras/{name}")) as reader:
            frames = list(islice(reader, 96))
        streams.append(ffmpeg.encode_packets(frames, g=12, bf=2, qmin=4, qmax=4))
    return streams


GROUPS = {
    "held out": held_out_streams,
    "profiled": profiled_streams,
    "generated": lambda: [packets_of("generated")],
}


def by_ffmpeg(codec, packets, **options):
    """Returns a function that decodes the packets. They are padded beforehand, and not timed."""
    padded = [*map(packet_of, packets), None]

    def decode():
        decoder = av.CodecContext.create(codec, "r")
        decoder.thread_count = 1
        decoder.options = dict(options)
        return sum(len(decoder.decode(packet)) for packet in padded)

    return decode


def times_as_fast(job, codec, packets):
    stream = b"".join(packets)
    options = {"flags2": "+export_mvs"} if job == "macroblocks" else {}
    our_time, their_time = best_times(
        lambda: drain(getattr(mb, job)(stream, threads=1)), by_ffmpeg(codec, packets, **options)
    )
    return their_time / our_time


def check_second_thread(label, stream, figure):
    gain, ceiling = gain_from_a_second_thread(
        lambda threads: drain(mb.decode(stream, threads=threads))
    )
    figure("second-thread", label, f"{gain:.2f}x", f"{ceiling:.2f}x")
    # Two cores of a virtual machine may be one core's two threads, so the ceiling is measured.
    assert meets(gain, 0.8 * min(ceiling, 2))


@pytest.mark.parametrize("group", GROUPS)
def test_beside_ffmpeg(group, figure):
    streams = GROUPS[group]()
    ratios = {job: [times_as_fast(job, "mpeg2video", each) for each in streams] for job in TARGETS}
    cells = map(mean_and_range, ratios.values())
    figure("decoding", f"MPEG-1/2, {group}", str(len(streams)), *cells)
    for job, target in TARGETS.items():
        assert meets(min(ratios[job]), 1)
        assert meets(geometric_mean(ratios[job]), target)


def test_a_second_thread(figure):
    stream = b"".join(packets_of("streams/ffmpeg-bbb-1080p.ts")) * 4
    check_second_thread("MPEG-2, Big Buck Bunny", stream, figure)
