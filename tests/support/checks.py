"""Running our encoders and commands, and comparing what comes out."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import macroblock as mb
from macroblock import _core
from macroblock.media.quality import decibels, mean_square_error

PACKAGE_HOME = str(Path(mb.__file__).parents[1])
TIERS = sorted({"scalar", _core.simd_tier()})
"""The values of MACROBLOCK_SIMD that this CPU can run."""


def encode_packets(frames, encoder_class=None, **settings):
    """All the packets of one of our encoders, by default MPEG-2's."""
    encoder = (encoder_class or mb.Mpeg2Encoder)(frames[0].width, frames[0].height, **settings)
    return [packet for frame in frames for packet in encoder.encode(frame)] + encoder.flush()


def joined(packets):
    return b"".join(map(bytes, packets))


def reconstructions(packets):
    """In display order."""
    return [mb.Frame(*p.reconstruction) for p in sorted(packets, key=lambda p: p.index)]


def same_samples(first, second):
    return all(map(np.array_equal, first.planes, second.planes))


def assert_same_frames(got, wanted):
    got, wanted = list(got), list(wanted)
    assert len(got) == len(wanted) > 0
    for index, pair in enumerate(zip(got, wanted, strict=True)):
        for name, ours, theirs in zip("yuv", *(frame.planes for frame in pair), strict=True):
            assert ours.shape == theirs.shape, f"frame {index}, plane {name}"
            wrong = np.argwhere(ours != theirs)
            assert not len(wrong), f"frame {index}, plane {name}: {len(wrong)}, from {wrong[0]}"


def psnr(first, second, plane=0):
    """Of two clips, in dB."""
    pairs = zip(first, second, strict=True)
    return decibels(
        np.mean([mean_square_error(a.planes[plane], b.planes[plane]) for a, b in pairs])
    )


def run_python(*arguments, input=b"", cwd=None, **environment):
    """A finished process of this Python, with `environment` added to ours."""
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        input=input,
        capture_output=True,
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": PACKAGE_HOME} | environment,
        timeout=120,
    )
