"""Runs encoders in turn on the same footage, and compares their times and their bits."""

import time
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from statistics import fmean

import av
import numpy as np

import macroblock as mb
from figures_page import mean_and_range
from macroblock.media.quality import bd_rate, decibels, mean_square_error
from macroblock.video.transcoding import encoded
from support import checks, clips, ffmpeg

FRAMES = 48
VMAF_MODEL = "vmaf_v0.6.1neg"

FITTED = {
    "fixed": ["hall_monitor.mp4", "container.mp4", "news.mp4", "pets.avi"],
    "moving": ["foreman.mp4", "flower.mp4", "mobile.mp4", "football.mp4"],
}
# Each has its first frame and a smaller size. Scaling hides the blocks of its own codec.
HELD_OUT = {
    "fixed": [
        ("cameras/six-visitors.mp4", 80, (512, 288)),
        ("cameras/huawei-road-1080p.264", 0, (640, 360)),
        ("detect/shadows/h264.mp4", 200, (288, 216)),
        ("detect/canoe/h264.mp4", 200, (288, 216)),
    ],
    "moving": [
        (f"track/{name}/mpeg2.m2v", 0, (512, 288))
        for name in ("blackswan", "bmx-trees", "camel", "car-shadow")
    ],
}


@cache
def footage(origin, cameras):
    """Returns the clips that are "fitted" or "held out", from "fixed" or "moving" cameras."""
    if origin == "fitted":
        return [clips.load_clip(name, FRAMES) for name in FITTED[cameras]]
    return [scaled_excerpt(*excerpt) for excerpt in HELD_OUT[cameras]]


def scaled_excerpt(name, first, size):
    with av.open(clips.data_file(name)) as container:
        pictures = islice(container.decode(video=0), first, first + FRAMES)
        scaled = (each.reformat(*size, "yuv420p", interpolation="AREA") for each in pictures)
        return [mb.Frame(*(plane.copy() for plane in ffmpeg.planes(each))) for each in scaled]


def our_job(encoder_class, frames, **settings):
    """Sets up one of our encoders, and returns the work that is to be timed."""
    encoder = encoder_class(frames[0].width, frames[0].height, threads=1, **settings)
    return lambda: list(encoded(encoder, frames))


def ffmpeg_job(codec, frames, **options):
    """Sets up one of FFmpeg's encoders, and returns the work that is to be timed."""
    encoder = ffmpeg.encoder(frames[0], codec, **options)
    pictures = [*ffmpeg.numbered_pictures(frames), None]
    encoder.open()
    return lambda: [packet for picture in pictures for packet in encoder.encode(picture)]


@dataclass
class Sweep:
    """One encoder's results on one clip, over several quantisers."""

    seconds: float = 0
    curves: dict = field(default_factory=lambda: defaultdict(list))
    """The points of quality and bytes, by the name of each measure."""


def race(frames, quantisers, contenders, *, vmaf=False):
    """Returns a Sweep for each contender, which makes a job from frames and a quantiser."""
    sweeps = {name: Sweep() for name in contenders}
    for quantiser in quantisers:
        # They take turns, so that noise treats them alike.
        rounds = [
            [timed(contender(frames, quantiser)) for contender in contenders.values()]
            for _ in range(2)
        ]
        for sweep, *runs in zip(sweeps.values(), *rounds, strict=True):
            seconds, stream = min(runs)
            sweep.seconds += seconds
            for measure, quality in qualities(frames, stream, vmaf).items():
                sweep.curves[measure].append((quality, len(stream)))
    return sweeps


def timed(job):
    start = time.process_time()
    stream = checks.joined(job())
    return time.process_time() - start, stream


def decode(stream):
    """Returns FFmpeg's frames, of either codec."""
    is_mpeg2 = stream.startswith(b"\0\0\1\xb3")
    return ffmpeg.decode(stream, format="mpegvideo" if is_mpeg2 else "h264")


def qualities(frames, stream, vmaf):
    decoded = decode(stream)
    errors = np.array(
        [
            list(map(mean_square_error, source.planes, result.planes))
            for source, result in zip(frames, decoded, strict=True)
        ]
    )
    worst_tenth = np.sort(errors[:, 0])[-len(frames) // 10 :]
    measured = {
        "PSNR": fmean(map(decibels, errors.mean(axis=0)), weights=(6, 1, 1)),
        "worst frames": decibels(worst_tenth.mean()),
    }
    if vmaf:
        measured["VMAF"] = mb.compare(frames, decoded, vmaf=VMAF_MODEL, offset=0, threads=1).vmaf
    return measured


def speeds(races, tested, anchor):
    """Returns how many times as fast as `anchor` the contender `tested` is on each clip."""
    return [sweeps[anchor].seconds / sweeps[tested].seconds for sweeps in races]


def extra_bits(races, tested, anchor, measure):
    """Returns the BD-rate on each clip, in per cent."""
    return [
        bd_rate(sweeps[anchor].curves[measure], sweeps[tested].curves[measure]) for sweeps in races
    ]


def speed_cell(races, tested, anchor):
    return mean_and_range(speeds(races, tested, anchor))


def bits_cell(races, tested, anchor, measure):
    rates = extra_bits(races, tested, anchor, measure)
    mean = f"{fmean(rates):+.1f}%"
    return f"{mean} ({min(rates):+.0f} to {max(rates):+.0f})" if len(rates) > 1 else mean
