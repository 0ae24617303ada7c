"""The encoder's settings, headers and decisions."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple
from fractions import Fraction

import av
import numpy as np
import pytest

import macroblock as mb
from support import checks, clips, ffmpeg


def encode(frames, **settings):
    return checks.encode_packets(frames, mb.H264Encoder, **settings)


def statistics(frames, **settings):
    encoder = mb.H264Encoder(frames[0].width, frames[0].height, **settings)
    for frame in frames:
        encoder.encode(frame)
    return encoder.statistics


@pytest.mark.parametrize(
    ("profile", "name"), [("baseline", "Constrained Baseline"), ("high", "High")]
)
def test_ffmpeg_reads_what_the_headers_say(profile, name):
    settings = {"fps": "30000/1001", "sample_aspect": "40:33", "colour": (5, 6, 1)}
    stream = checks.joined(encode(clips.moving_clip(354, 290, 3), profile=profile, **settings))
    with ffmpeg.opened(stream, "h264") as container:
        context = container.streams.video[0].codec_context
        assert (context.profile, context.level) == (name, 21)
        assert (context.width, context.height) == (354, 290)
        assert context.framerate == Fraction(30000, 1001)
        assert context.sample_aspect_ratio == Fraction(40, 33)
        assert (context.color_primaries, context.color_trc, context.colorspace) == (5, 6, 1)


@pytest.mark.parametrize(
    ("width", "height", "fps", "settings", "level"),
    [
        (176, 144, 15, {"qp": 51}, "1"),
        (176, 144, 15, {}, "1.3"),
        (176, 144, 15, {"bitrate": 64_001}, "1.1"),
        (176, 144, 15, {"bitrate": 64_000, "buffer_size": 600_000}, "1.2"),
        (352, 288, 30, {"max_bitrate": 700_000}, "1.3"),
        (352, 288, 30, {}, "2.1"),
        (720, 576, 25, {}, "3"),
        (1280, 720, 30, {}, "3.1"),
        (1280, 720, 60, {}, "3.2"),
        (1920, 1080, 30, {}, "4"),
        (1920, 1080, 30, {"max_bitrate": 30_000_000}, "4.1"),
        (1920, 1080, 60, {}, "4.2"),
        (3840, 2160, 30, {}, "5.1"),
        (4096, 16, 1, {}, "4"),
        (16, 16, 240, {}, "6"),
    ],
)
def test_the_level_is_the_lowest_that_fits(width, height, fps, settings, level):
    assert mb.H264Encoder(width, height, fps, **settings).level == level


@pytest.mark.parametrize("profile", ["baseline", "high"])
def test_a_decoder_shows_each_packet_at_once(profile):
    encoder, decoder = mb.H264Encoder(96, 64, profile=profile), av.CodecContext.create("h264", "r")
    decoder.thread_count = 1
    for index, frame in enumerate(clips.moving_clip()):
        [packet] = encoder.encode(frame)
        assert len(decoder.decode(av.Packet(bytes(packet)))) == 1
        assert packet.pts * encoder.tick == packet.dts * encoder.tick == Fraction(index, 25)
        assert packet.duration * encoder.tick == Fraction(1, 25)
    assert encoder.flush() == []


def test_decoding_can_start_at_a_forced_key_picture():
    encoder, packets = mb.H264Encoder(96, 64, gop=5, reconstruct=True), []
    for index, frame in enumerate(clips.moving_clip(count=12)):
        packets += encoder.encode(frame, key=index == 3)
        packets += encoder.flush() if index == 9 else []
    assert "".join(packet.picture_type for packet in packets) == "IPPIPPPPIPIP"
    decoded = ffmpeg.decode(checks.joined(packets[3:]), format="h264")
    checks.assert_same_frames(checks.reconstructions(packets[3:]), decoded)


def test_quality_follows_the_qp_and_is_measured_truly():
    frames, last = clips.moving_clip(90, 62, 1), 0
    for qp in (51, 40, 28, 16, 0):
        [packet] = encode(frames, qp=qp, gop=1, measure=True)
        decoded = ffmpeg.decode(bytes(packet), format="h264")
        assert packet.psnr == pytest.approx([checks.psnr(frames, decoded, n) for n in range(3)])
        assert packet.quantiser == qp
        assert packet.psnr[0] > last + 3
        last = packet.psnr[0]
    assert last > 55


def test_noise_is_stored_as_it_is_where_that_is_smaller():
    frames = clips.noise_clip(count=2)
    assert statistics(frames, qp=0).pcm == 48
    assert statistics(frames, qp=30).pcm == 0
    assert all(len(packet) < 24 * 386 + 50 for packet in encode(frames, qp=0))


def test_a_still_scene_is_skipped_and_a_pan_is_followed():
    still = statistics(clips.moving_clip(count=1) * 5)
    assert still.skipped >= 4 * 24 - 2
    assert sum(astuple(still)[:5]) == 5 * 24
    key, *predicted = encode(clips.moving_clip(320, 240, 5, step=(9, -6)))
    assert max(map(len, predicted)) < len(key) / 5


def test_a_slow_fade_is_not_skipped_for_ever():
    first = clips.moving_clip(count=1)[0]
    frames = [mb.Frame(first.y // 2 + np.uint8(n), first.u, first.v) for n in range(40)]
    packets = encode(frames, qp=30, measure=True)
    [intra] = encode(frames[-1:], qp=30, gop=1, measure=True)
    assert min(packet.psnr[0] for packet in packets) > intra.psnr[0] - 2


def test_high_profile_saves_bits_and_uses_its_tools():
    frames = clips.moving_clip(176, 144, 8)
    baseline, high = (encode(frames, profile=name, measure=True) for name in ("baseline", "high"))
    assert len(checks.joined(high)) < 0.95 * len(checks.joined(baseline))
    assert high[-1].psnr[0] > baseline[-1].psnr[0] - 0.3
    assert statistics(frames, profile="high").intra_8x8 > statistics(frames).intra_8x8 == 0


def test_high_profile_copies_an_uncovered_background_from_the_key_picture():
    [scene] = clips.noise_clip(count=1)
    frames = [scene, *clips.flat_clip(count=3), scene]
    key, *_, uncovered = encode(frames, profile="high")
    assert len(uncovered) < len(key) / 50
    key, *_, uncovered = encode(frames)
    assert len(uncovered) > len(key) / 2


def test_key_pictures_are_finer_only_where_they_are_copied():
    def gap(frames):
        *_, last, key = encode(frames, qp=30, gop=30)
        return last.quantiser - key.quantiser

    assert gap(clips.moving_clip(count=1) * 31) >= 6
    assert gap(clips.noise_clip(count=31)) < 0


def test_adaptive_quantisation_favours_flat_areas():
    random = np.random.default_rng(0)
    luma = random.normal(128, np.repeat([1.5, 30], 64), (64, 128)).clip(0, 255).astype(np.uint8)
    grey = np.full((32, 64), 128, np.uint8)
    errors = {}
    for adaptive in (False, True):
        frames = [mb.Frame(luma, grey, grey)]
        [packet] = encode(frames, qp=10, gop=1, adaptive_quantisation=adaptive, reconstruct=True)
        squares = np.square(packet.reconstruction[0].astype(float) - luma)
        errors[adaptive] = squares[:, :64].mean() / squares[:, 64:].mean()
    assert errors[True] < 0.8 * errors[False]


def test_a_change_of_colour_alone_is_coded_at_a_high_qp():
    [first] = clips.moving_clip(count=1)
    frames = [first] + [mb.Frame(first.y, first.u, first.v // 2 + np.uint8(76))] * 8
    packets = encode(frames, qp=44, reconstruct=True)
    assert abs(packets[-1].reconstruction[2].mean() - frames[-1].v.mean()) < 2


@pytest.mark.parametrize("profile", ["baseline", "high"])
def test_a_faint_trace_on_a_flat_area_is_cleared(profile):
    [empty] = clips.flat_clip(count=1)
    marked = mb.Frame(empty.y.copy(), empty.u, empty.v)
    marked.y[16:24, 32:40] += 24
    # Ghosts are looked for only where the picture has lately changed.
    dark = mb.Frame(empty.y // 4, empty.u, empty.v)
    packets = encode([dark, marked, empty], qp=44, profile=profile, reconstruct=True)
    with_mark, after = (np.ptp(packet.reconstruction[0]) for packet in packets[1:])
    assert with_mark > 15
    assert after < 6


def test_slower_presets_save_bits():
    frames = clips.load_clip("foreman.mp4", 10)
    costs = []
    for preset in ("fast", "balanced", "best"):
        packets = encode(frames, preset=preset, qp=28, measure=True)
        # A decibel is worth about a fifth more bits.
        costs.append(sum(map(len, packets)) / 1.2 ** np.mean([p.psnr[0] for p in packets]))
    assert costs == sorted(costs, reverse=True)


def test_seeds_find_motion_that_the_search_misses():
    world = clips.texture(128, 400, grain=2)
    grey = np.full((64, 128), 128, np.uint8)
    sizes = []
    for seeds in (None, np.full((8, 16, 2), np.nan), np.tile([60, 0], (8, 16, 1))):
        encoder = mb.H264Encoder(256, 128)
        encoder.encode(mb.Frame(world[:, :256], grey, grey))
        sizes += map(len, encoder.encode(mb.Frame(world[:, 60:316], grey, grey), seeds=seeds))
    assert sizes[0] == sizes[1] > 2 * sizes[2]


def test_planes_of_any_strides_give_the_same_stream():
    frames = clips.moving_clip(50, 34, 3)
    turned = [mb.Frame(*map(np.asfortranarray, frame.planes)) for frame in frames]
    assert checks.joined(encode(turned)) == checks.joined(encode(frames))


def test_another_thread_may_change_the_rate_meanwhile():
    encoder, frames = mb.H264Encoder(320, 240, bitrate=300_000), clips.moving_clip(320, 240, 20)
    with ThreadPoolExecutor(1) as pool:
        work = pool.submit(lambda: [encoder.encode(frame)[0] for frame in frames])
        while not work.done():
            encoder.set_bitrate(200_000)
    assert len(ffmpeg.decode(checks.joined(work.result()), format="h264")) == 20


def test_another_thread_may_write_to_the_frame_meanwhile():
    """Each write holds the GIL, so a picture with both levels was read while it changed."""
    width, height = 640, 480
    samples = bytearray(width * height)
    levels = [bytes([level]) * len(samples) for level in (50, 200)]
    samples[:] = levels[0]
    grey = np.full((height // 2, width // 2), 128, np.uint8)
    frame = mb.Frame(np.frombuffer(samples, np.uint8).reshape(height, width), grey, grey)
    encoder = mb.H264Encoder(width, height, qp=20, gop=1, threads=1)
    with ThreadPoolExecutor(1) as pool:
        work = pool.submit(lambda: [encoder.encode(frame)[0] for _ in range(8)])
        while not work.done():
            levels.reverse()
            samples[:] = levels[0]
    assert all(np.ptp(decoded.y) < 10 for decoded in mb.decode(checks.joined(work.result())))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"width": 33}, "width is 33, but must be even"),
        ({"height": 0}, "height is 0, but must be from 2"),
        ({"qp": 52}, "qp is 52, but must be from 0 to 51"),
        ({"qp": -1}, "qp is -1"),
        ({"gop": 0}, "gop is 0"),
        ({"preset": "slow"}, "must be fast, balanced or best"),
        ({"profile": "main"}, "must be baseline or high"),
        ({"qp": 20, "bitrate": 100_000}, "both given"),
        ({"bitrate": 200_000, "max_bitrate": 100_000}, "must not pass max_bitrate"),
        ({"buffer_size": 100_000}, "needs bitrate or max_bitrate"),
        ({"bitrate": 100}, "the bit rate is 100, but must be at least"),
        ({"bitrate": 100_000, "buffer_size": 100}, "size is 100, but must be at least"),
        ({"reuse_alpha": float("nan")}, "reuse_alpha is NaN"),
        ({"reuse_k1": "high"}, "must be a number"),
        ({"reuse_max_age": 0}, "reuse_max_age is 0"),
        ({"sample_aspect": "65537:65536"}, "from 1 to 65535"),
        ({"threads": 0}, "threads is 0"),
    ],
    ids=str,
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(mb.SettingError, match=message):
        mb.H264Encoder(**{"width": 96, "height": 64} | settings)


@pytest.mark.parametrize("size", [(8192, 8192, 25), (8192, 4320, 125), (16, 16, 301)])
def test_what_no_level_holds_is_refused(size):
    with pytest.raises(mb.LimitError, match="no level"):
        mb.H264Encoder(*size)


def test_bad_frames_and_seeds_are_refused():
    encoder, [frame] = mb.H264Encoder(96, 64), clips.flat_clip(count=1)
    with pytest.raises(mb.InputError, match="made for 96x64"):
        encoder.encode(clips.flat_clip(32, 32, 1)[0])
    for seeds in (np.zeros((6, 4, 2)), np.zeros(3), "left"):
        with pytest.raises(mb.SettingError, match="seeds"):
            encoder.encode(frame, seeds=seeds)
    assert encoder.encode(frame)[0].index == 0
