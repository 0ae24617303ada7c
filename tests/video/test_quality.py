import math
from fractions import Fraction

import av
import numpy as np
import pytest

from macroblock.media import quality
from support import clips, ffmpeg


def test_psnr():
    plane = np.full((4, 4), 250, np.uint8)
    assert quality.decibels(quality.mean_square_error(plane, plane)) == math.inf
    assert quality.decibels(quality.mean_square_error(plane - 250, plane + 5)) == 0
    assert quality.overall_psnr([30, math.inf]) == pytest.approx(33.01, abs=0.01)


def test_bd_rate():
    anchor = [(psnr, 2 ** (psnr / 3)) for psnr in (30, 33, 37, 41)]
    tested = [(psnr, 0.8 * 2 ** (psnr / 3)) for psnr in (32, 35, 39, 44)]
    assert quality.bd_rate(anchor, tested) == pytest.approx(-20)
    with pytest.raises(ValueError, match="in common"):
        quality.bd_rate(anchor[:2], tested[2:])


@pytest.mark.parametrize("qscale", [3, 25])
def test_ssim_agrees_with_ffmpegs(qscale):
    (source,) = clips.moving_clip(130, 98, 1)
    (coded,) = ffmpeg.decode(ffmpeg.encode([source], qmin=qscale, qmax=qscale))
    graph = av.filter.Graph()
    compare, sink = graph.add("ssim"), graph.add("buffersink")
    ends = [graph.add_buffer(None, 130, 98, "yuv420p", time_base=Fraction(1)) for _ in range(2)]
    for number, end in enumerate(ends):
        end.link_to(compare, 0, number)
    compare.link_to(sink)
    graph.configure()
    for end, frame in zip(ends, (source, coded), strict=True):
        end.push(*ffmpeg.numbered_pictures([frame]))
        end.push(None)
    theirs = float(sink.pull().metadata["lavfi.ssim.Y"])
    assert quality.ssim(source.y, coded.y) == pytest.approx(theirs, abs=0.002)
