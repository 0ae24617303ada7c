"""Two passes meet an average rate or a size."""

import io

import numpy as np
import pytest

import macroblock as mb
from support import checks, clips, headers

SIZE = 176, 144
# One pass cannot know that the easy part comes first.
UNEVEN = clips.moving_clip(*SIZE, 1) * 50 + clips.moving_clip(*SIZE, 50, step=(5, 3))


def two_passes(frames, size=None, **settings):
    encoder = mb.Mpeg2Encoder(*SIZE, two_pass=True, **settings)
    for frame in frames:
        encoder.encode(frame)
    encoder.flush()
    encoder.start_second_pass(size=size)
    return [packet for frame in frames for packet in encoder.encode(frame)] + encoder.flush()


@pytest.mark.parametrize(
    "settings",
    [
        {"bitrate": 150_000},
        {"bitrate": 600_000, "preset": "fast"},
        {"bitrate": 300_000, "structure": "field"},
        {"bitrate": 300_000, "low_delay": True},
        {"bitrate": 300_000, "max_bitrate": 340_000, "buffer_size": 163_840},
    ],
    ids=str,
)
def test_the_average_rate_is_met_within_one_per_cent(settings):
    stream = checks.joined(two_passes(UNEVEN, **settings))
    assert 8 * 25 * len(stream) / len(UNEVEN) == pytest.approx(settings["bitrate"], rel=0.01)
    headers.assert_buffer_holds(stream)


@pytest.mark.parametrize("size", [60_000, 400_000])
def test_a_size_is_met_within_one_per_cent(size):
    packets = two_passes(UNEVEN, size)
    assert sum(map(len, packets)) == pytest.approx(size, rel=0.01)
    assert sorted(packet.index for packet in packets) == list(range(len(UNEVEN)))


def test_quality_is_steadier_than_in_one_pass():
    def spread(packets):
        return np.std(np.log([p.quantiser for p in packets if p.picture_type == "P"]))

    settings = {"bitrate": 200_000, "preset": "fast"}
    one_pass = checks.encode_packets(UNEVEN, **settings)
    assert spread(two_passes(UNEVEN, **settings)) < 0.7 * spread(one_pass)


@pytest.mark.parametrize(
    ("settings", "size", "message"),
    [
        ({"qscale": 3}, 100_000, "neither qscale nor constant"),
        ({"bitrate": 400_000, "constant": True}, None, "neither qscale nor constant"),
        ({}, None, "needs a size"),
        ({}, 100, "even blank pictures"),
    ],
)
def test_what_two_passes_cannot_do_is_refused(settings, size, message):
    with pytest.raises(mb.SettingError, match=message):
        two_passes(UNEVEN[:5], size, **settings)


def test_a_second_pass_needs_a_finished_first_one():
    with pytest.raises(mb.SettingError, match="made with two_pass"):
        mb.Mpeg2Encoder(*SIZE, bitrate=300_000).start_second_pass()
    encoder = mb.Mpeg2Encoder(*SIZE, bitrate=300_000, two_pass=True)
    encoder.encode(UNEVEN[0])
    with pytest.raises(mb.SettingError, match="has been flushed"):
        encoder.start_second_pass()


@pytest.fixture(scope="module")
def source():
    return checks.joined(checks.encode_packets(UNEVEN[25:] + UNEVEN[50:], qscale=2, preset="fast"))


@pytest.mark.parametrize("suffix", ["m2v", "ts", "mpg", "mkv"])
def test_a_transcode_fills_a_file_size(source, suffix, tmp_path):
    path = tmp_path / f"out.{suffix}"
    done = mb.transcode(source, path, file_size=400_000, preset="fast")
    assert 396_000 <= path.stat().st_size <= 400_400
    assert (done.frames, done.notes) == (125, [])


def test_a_size_that_cannot_be_filled_gets_a_note(source, tmp_path):
    done = mb.transcode(source, tmp_path / "out.m2v", file_size=10**9, preset="fast")
    assert "smaller than was asked for" in done.notes[-1]


def test_the_command_takes_a_rate_or_a_size(source, tmp_path, cli):
    (tmp_path / "in.m2v").write_bytes(source)
    for name, options in {
        "rate": "--two-pass --bitrate 400k",
        "size": "--file-size 0.25MB",
    }.items():
        path = tmp_path / f"{name}.m2v"
        assert cli("encode", tmp_path / "in.m2v", path, *options.split()).code == 0
        assert path.stat().st_size == pytest.approx(250_000, rel=0.01)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("out.m2v", {"two_pass": True}, "either bitrate or file_size"),
        ("out.m2v", {"file_size": 10**6, "bitrate": 10**6}, "either bitrate or file_size"),
        ("out.h264", {"file_size": 10**6}, "for MPEG-2"),
        ("out.ts", {"file_size": 1000}, "the container alone"),
    ],
)
def test_a_transcode_refuses_what_it_cannot_aim_at(source, name, settings, message, tmp_path):
    with pytest.raises(mb.SettingError, match=message):
        mb.transcode(source, tmp_path / name, **settings)
    assert list(tmp_path.iterdir()) == []


def test_a_source_that_can_be_read_only_once_is_refused(source, tmp_path):
    with pytest.raises(mb.SettingError, match="read the source twice"):
        mb.transcode(io.BytesIO(source), tmp_path / "out.m2v", file_size=10**6)
