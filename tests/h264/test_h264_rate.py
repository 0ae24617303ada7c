"""Rate control, replayed through a model of the decoder's buffer."""

import numpy as np
import pytest

import macroblock as mb
from support import checks, clips, ffmpeg

SIZE = 176, 144


def encode(frames, **settings):
    return checks.encode_packets(frames, mb.H264Encoder, **settings)


def bitrate_of(packets):
    return 8 * 25 * sum(map(len, packets)) / len(packets)


def assert_buffer_holds(packets, rate, size):
    level = size
    for packet in packets:
        assert packet.buffer_level == pytest.approx(level, abs=1)
        assert 8 * len(packet) <= level, packet
        level = min(size, level - 8 * len(packet) + rate / 25)


@pytest.fixture(scope="module")
def moving():
    return clips.moving_clip(*SIZE, 200)


@pytest.fixture(scope="module")
def hostile(moving):
    return clips.flat_clip(*SIZE, 40) + clips.noise_clip(*SIZE, 25) + moving[:35]


@pytest.mark.parametrize(
    "settings",
    [
        {"bitrate": 60_000},
        {"bitrate": 300_000},
        {"bitrate": 200_000, "profile": "high"},
        {"bitrate": 100_000, "max_bitrate": 400_000},
        {"bitrate": 900_000, "gop": 1},
        {"bitrate": 200_000, "gop": 5},
        {"bitrate": 100_000, "gop": 1000},
    ],
    ids=str,
)
def test_the_average_rate_is_met(moving, settings):
    assert bitrate_of(encode(moving, **settings)) == pytest.approx(settings["bitrate"], rel=0.05)


@pytest.mark.parametrize("gop", [1, 7, 50])
@pytest.mark.parametrize(
    ("rate", "size"), [(60_000, 5_000), (200_000, 40_000), (200_000, 200_000), (2_000_000, 100_000)]
)
@pytest.mark.parametrize("mode", ["average", "quality"])
@pytest.mark.parametrize("profile", ["baseline", "high"])
def test_the_buffer_never_runs_dry(hostile, profile, mode, rate, size, gop):
    settings = {"bitrate": rate} if mode == "average" else {"qp": 10, "max_bitrate": rate}
    settings["profile"] = profile
    packets = encode(hostile, buffer_size=size, gop=gop, **settings)
    assert_buffer_holds(packets, rate, size)
    assert [p.index for p in packets if p.key] == list(range(0, len(hostile), gop))
    assert len(ffmpeg.decode(checks.joined(packets), format="h264")) == len(hostile)


def test_a_peak_that_is_not_reached_changes_no_picture(moving):
    free, limited = encode(moving[:20], qp=30), encode(moving[:20], qp=30, max_bitrate=700_000)
    assert list(map(bytes, free[1:])) == list(map(bytes, limited[1:]))
    assert [packet.quantiser for packet in free[:2]] == [22, 30]
    assert free[0].buffer_level is None


def test_quality_is_steady_on_a_steady_scene(moving):
    assert np.std([p.quantiser for p in encode(moving, bitrate=150_000)[50:] if not p.key]) < 1.5


def test_the_rate_changes_while_running(moving):
    encoder = mb.H264Encoder(*SIZE, bitrate=180_000, gop=1000)
    for rate, start in ((180_000, 0), (50_000, 66), (150_000, 132)):
        encoder.set_bitrate(rate)
        packets = [encoder.encode(frame)[0] for frame in moving[start : start + 66]]
        assert bitrate_of(packets[10 if start else 0 :]) == pytest.approx(rate, rel=0.15)
        assert (encoder.max_bitrate, encoder.buffer_size) == (rate, rate)
        assert sum(packet.key for packet in packets) == (start == 0)


def test_a_rate_past_the_level_is_announced_by_a_key_picture(moving):
    encoder = mb.H264Encoder(*SIZE, bitrate=100_000)
    packets = encoder.encode(moving[0]) + encoder.encode(moving[1])
    encoder.set_bitrate(1_500_000)
    packets += encoder.encode(moving[2])
    assert [(p.key, p.key and bytes(p)[7]) for p in packets] == [(1, 11), (0, 0), (1, 20)]
    assert len(ffmpeg.decode(checks.joined(packets), format="h264")) == 3


def test_forced_key_pictures_wait_for_room_in_the_buffer(moving):
    encoder = mb.H264Encoder(*SIZE, bitrate=10_000, buffer_size=4_000)
    packets = [encoder.encode(frame, key=True)[0] for frame in moving[:40]]
    assert_buffer_holds(packets, 10_000, 4_000)
    assert 3 < sum(packet.key for packet in packets) < 40


@pytest.mark.parametrize(
    ("settings", "rate", "message"),
    [
        ({"qp": 20}, 100_000, "made with a bitrate"),
        ({"bitrate": 100_000, "max_bitrate": 200_000}, 200_001, "must not pass max_bitrate"),
        ({"bitrate": 100_000}, 0, "bitrate is 0"),
        ({"bitrate": 100_000}, 500, "must be at least"),
        ({"bitrate": 100_000, "max_bitrate": 200_000}, 500, "must be at least"),
    ],
)
def test_a_bad_new_rate_is_refused(settings, rate, message):
    encoder = mb.H264Encoder(*SIZE, **settings)
    before = encoder.max_bitrate
    with pytest.raises(mb.SettingError, match=message):
        encoder.set_bitrate(rate)
    assert encoder.max_bitrate == before
