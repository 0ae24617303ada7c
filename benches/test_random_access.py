"""Random frames and RGB, beside PyAV."""

from statistics import geometric_mean

import av
import numpy as np
import pytest

import macroblock as mb
from figures_page import mean_and_range
from support import clips, ffmpeg
from support.timing import best_times, drain, meets


def by_pyav(path, times):
    with av.open(path) as container:
        video = container.streams.video[0]
        video.codec_context.thread_count = 1
        for time in times:
            stamp = (video.start_time or 0) + round(time / video.time_base)
            container.seek(stamp, stream=video)
            picture = next(each for each in container.decode(video) if each.pts >= stamp)
            picture.to_ndarray(format="rgb24")


def speed_ratio(path, access):
    """Ours includes opening the video and finding its index."""
    times = mb.Video(path).times
    indices = np.random.default_rng(0).integers(len(times) - 2, size=12).tolist()

    def ours():
        video = mb.Video(path, threads=1)
        drain(access(video, index) for index in indices)

    our_time, their_time = best_times(ours, lambda: by_pyav(path, times[indices]))
    return their_time / our_time


@pytest.mark.parametrize(
    ("label", "access", "target"),
    [
        ("A random frame, in RGB", lambda video, index: video[index].to_rgb(), 1),
        ("A random map", lambda video, index: video.macroblocks[index], 3),
    ],
    ids=["frames", "maps"],
)
def test_random_access(label, access, target, figure):
    paths = sorted(clips.data_file("detect").glob("*/h264.mp4"))
    ratios = [speed_ratio(path, access) for path in paths]
    figure("random-access", label, mean_and_range(ratios))
    assert meets(geometric_mean(ratios), target)


@pytest.mark.parametrize(("width", "height"), [(768, 576), (1920, 1080)])
def test_to_rgb(width, height, figure):
    (frame,) = clips.moving_clip(width, height, 1)
    picture = ffmpeg.to_picture(frame)
    works = frame.to_rgb, lambda: picture.to_ndarray(format="rgb24")
    our_time, their_time = best_times(*works, rounds=50)
    figure("random-access", f"`to_rgb` alone, {width}x{height}", f"{their_time / our_time:.2f}x")
    assert meets(their_time / our_time, 1)
