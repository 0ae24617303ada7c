"""Our reconstruction is FFmpeg's decode, on every sample."""

import zlib
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macroblock as mb
from support import checks, clips, ffmpeg

PRESETS = ["fast", "balanced", "best"]
PROFILES = ["baseline", "high"]


def patchwork_clip(width, height, count, seed):
    """Moving texture, with squares of noise, of extremes and of white that come and go."""
    random = np.random.default_rng(seed)
    frames = clips.moving_clip(width, height, count, step=(-3, 2), seed=seed)
    for plane in (plane for frame in frames for plane in frame.planes):
        for low, high, scale in ((0, 256, 1), (0, 2, 255), (1, 2, 255)):
            top, left = random.integers(0, plane.shape)
            square = plane[top : top + 20, left : left + 20]
            square[:] = random.integers(low, high, square.shape) * scale
    return frames


def flashing_clip(width, height, count, seed):
    """Black and white by turns: the largest DC terms that there are."""
    shapes = [(height, width), *[(height // 2, width // 2)] * 2]
    levels = (255 * ((index + seed) % 2) for index in range(count))
    return [mb.Frame(*(np.full(shape, level, np.uint8) for shape in shapes)) for level in levels]


def zooming_clip(width, height, count, seed):
    """Fractional vectors that differ from block to block, and point beyond the edges."""
    from PIL import Image

    world = Image.fromarray(clips.texture(height + 80, width + 80, seed))

    def view(margin, size):
        box = (margin, margin / 2, width + 80 - margin, height + 80 - margin)
        return np.asarray(world.resize(size, Image.Resampling.BICUBIC, box))

    sizes = [(width, height), *[(width // 2, height // 2)] * 2]
    return [mb.Frame(*(view(30 - 4.3 * n, size) for size in sizes)) for n in range(count)]


def passing_clip(count):
    """Two textured squares cross a still scene, from outside it."""
    [scene] = clips.moving_clip(96, 64, 1)
    frames = [mb.Frame(*(plane.copy() for plane in scene.planes)) for _ in range(count)]
    for index, frame in enumerate(frames[1:]):
        for top, speed in ((0, 4), (27, 3)):
            left = speed * index
            frame.y[top : top + 21, left : left + 19] = clips.texture(21, 19, top)
    return frames


CONTENT = {
    "moving": lambda *size, seed: clips.moving_clip(*size, seed=seed, step=(seed % 23 - 11, 3)),
    "noise": clips.noise_clip,
    "extremes": lambda *size, seed: clips.noise_clip(*size, seed=seed, extremes=True),
    "flat": lambda *size, seed: clips.flat_clip(*size, level=seed % 256),
    "patchwork": patchwork_clip,
    "flashing": flashing_clip,
    "zooming": zooming_clip,
}


def assert_exact(frames, **options):
    packets = checks.encode_packets(frames, mb.H264Encoder, reconstruct=True, **options)
    decoded = ffmpeg.decode(checks.joined(packets), format="h264")
    checks.assert_same_frames(checks.reconstructions(packets), decoded)
    return packets


@settings(max_examples=300)
@given(
    width=st.integers(1, 56),
    height=st.integers(1, 40),
    content=st.sampled_from(list(CONTENT)),
    seed=st.integers(0, 1000),
    qp=st.integers(0, 51),
    preset=st.sampled_from(PRESETS),
    profile=st.sampled_from(PROFILES),
    adaptive_quantisation=st.booleans(),
    gop=st.sampled_from([1, 2, 4, 50]),
    intra_reuse=st.booleans(),
    threads=st.integers(1, 3),
)
def test_any_size_quality_and_content(width, height, content, seed, **options):
    assert_exact(CONTENT[content](2 * width, 2 * height, 5, seed=seed), **options)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("content", ["extremes", "patchwork", "zooming"])
def test_every_qp(content, profile):
    for qp in range(52):
        frames = CONTENT[content](96, 64, 4, seed=qp)
        assert_exact(frames, qp=qp, preset=PRESETS[qp % 3], profile=profile)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("name", ["football.mp4", "hall_monitor.mp4"])
def test_footage(name, preset):
    frames = clips.load_clip(name, 6)
    for qp, profile in product((8, 24, 40), PROFILES):
        assert_exact(frames, qp=qp, preset=preset, profile=profile, gop=4)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_background_that_an_object_uncovers(preset):
    for qp in (16, 30, 42):
        assert_exact(passing_clip(20), qp=qp, preset=preset, profile="high", gop=16)


@pytest.mark.parametrize("profile", PROFILES)
def test_pictures_that_are_starved_of_bits(profile):
    frames = clips.noise_clip(96, 64, 6) + zooming_clip(96, 64, 6, 0)
    packets = assert_exact(frames, bitrate=16_000, buffer_size=2_500, gop=4, profile=profile)
    assert max(packet.quantiser for packet in packets) == 51


@pytest.mark.parametrize("profile", PROFILES)
def test_frame_numbers_wrap(profile):
    assert_exact(clips.moving_clip(32, 32, 300, step=(1, 0)), gop=1000, profile=profile)


def test_a_skip_run_of_over_65535_macroblocks():
    packets = assert_exact(clips.flat_clip(4096, 4112, 2), fps=1, preset="fast")
    assert len(packets[1]) < 20


def checksum_of_streams():
    streams = [
        checks.joined(
            assert_exact(make(70, 50, 4, seed=qp), qp=qp, preset=preset, profile=profile, gop=3)
        )
        for make, profile in product(CONTENT.values(), PROFILES)
        for preset, qp in zip(PRESETS * 2, (0, 17, 29, 51, 38, 10), strict=True)
    ]
    return zlib.crc32(b"".join(streams))


@pytest.mark.parametrize("tier", checks.TIERS)
def test_every_tier_is_exact_and_gives_the_same_bytes(tier):
    folders = [str(clips.ROOT / "tests"), str(clips.ROOT / "tests" / "h264")]
    program = f"import sys; sys.path += {folders}; import test_h264_exactness as here; "
    done = checks.run_python(
        "-c", program + "print(here.checksum_of_streams())", MACROBLOCK_SIMD=tier
    )
    assert done.stdout.split() == [b"%d" % checksum_of_streams()], done.stderr


@pytest.mark.parametrize("rate", [{"qp": 3}, {"qp": 30}, {"bitrate": 200_000}])
@pytest.mark.parametrize("profile", PROFILES)
def test_threads_and_reports_change_nothing(rate, profile):
    frames = patchwork_clip(200, 150, 8, 1)
    rate = rate | {"profile": profile}
    ways = [{"threads": 1}, {"threads": 2, "measure": True}, {"threads": 7, "reconstruct": True}]
    packets = [checks.encode_packets(frames, mb.H264Encoder, gop=5, **rate, **way) for way in ways]
    assert len(set(map(checks.joined, packets))) == 1
