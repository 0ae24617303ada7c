from fractions import Fraction

import numpy as np
import pytest

import macroblock as mb
from macroblock.codecs.mpeg2_encoder import encoder_for
from macroblock.media.layout import Footage, Layout
from support import checks, clips, ffmpeg, headers


@pytest.mark.parametrize(
    ("target", "size", "chosen", "level", "peak", "buffer", "aspect"),
    [
        ("dvd", (720, 576), {"qscale": 1}, 0x48, 9_800_000, 1_835_008, 2),
        (
            "dvd",
            (720, 480),
            {"fps": 23.976, "sample_aspect": "32:27"},
            0x48,
            9_800_000,
            1_835_008,
            3,
        ),
        ("atsc", (1280, 720), {"fps": 59.94}, 0x44, 19_400_000, 7_995_392, 3),
        ("xdcam-hd422", (1920, 1080), {"structure": "frame"}, 0x82, 50_000_000, 17_825_792, 3),
    ],
)
def test_noise_stays_within_the_formats_limits(target, size, chosen, level, peak, buffer, aspect):
    frames = clips.noise_clip(*size, 2) * 3
    stream = checks.joined(checks.encode_packets(frames, target=target, preset="fast", **chosen))
    declared = headers.sequence(stream)
    assert (declared.profile_and_level, declared.bit_rate) == (level, peak)
    assert declared.buffer <= buffer
    assert declared.aspect == aspect or (declared.aspect == 1 and target != "dvd")
    assert (declared.rate_n, declared.rate_d, declared.low_delay) == (0, 0, 0)
    assert target != "dvd" or declared.frame_rate in (25, Fraction(30000, 1001))
    removals = headers.assert_buffer_holds(stream)
    assert (removals[0].delay_error is not None) == (target == "xdcam-hd422")
    assert len(ffmpeg.decode(stream)) == 6


@pytest.mark.parametrize("size", [(720, 576), (352, 240)])
def test_dvd_never_declares_a_progressive_sequence(size):
    frames = clips.moving_clip(*size, 4)
    fps = 25 if size[1] == 576 else 29.97
    packets = checks.encode_packets(frames, target="dvd", fps=fps, preset="fast", reconstruct=True)
    stream = checks.joined(packets)
    assert not headers.sequence(stream).progressive
    assert mb.verify(stream).ok
    checks.assert_same_frames(checks.reconstructions(packets), ffmpeg.decode(stream))


def test_atsc_states_component_video():
    packets = checks.encode_packets(clips.flat_clip(640, 480, 1), target="atsc", fps=30)
    extensions = checks.joined(packets).split(b"\0\0\1\xb5")[1:]
    [display] = [data for data in extensions if data[0] >> 4 == 2]
    assert display[0] >> 1 & 7 == 0


def test_atsc_holds_no_picture_longer_than_half_a_second():
    chosen = {"target": "atsc", "fps": 29.97, "bitrate": 3_000_000, "constant": True}
    stream = checks.joined(
        checks.encode_packets(clips.flat_clip(640, 480, 40), preset="fast", **chosen)
    )
    assert max(picture.vbv_delay for picture in headers.headers(stream, headers.PICTURE)) <= 45000


@pytest.mark.parametrize(
    ("target", "size", "chosen", "message"),
    [
        ("vhs", (720, 576), {}, "one of dvd, atsc"),
        ("dvd", (640, 480), {}, "640x480; dvd allows 720x576"),
        ("dvd", (720, 480), {}, "25; dvd allows 29.97"),
        ("dvd", (720, 576), {"gop": 16}, "at most 15"),
        ("dvd", (720, 480), {"fps": 29.97, "gop": 19}, "at most 18"),
        ("dvd", (720, 480), {"fps": 23.976, "gop": 15}, "at most 14"),
        ("dvd", (720, 576), {"b_frames": 3}, "at most 2"),
        ("dvd", (720, 576), {"bitrate": 10**7}, "at most 9800000"),
        ("dvd", (720, 576), {"buffer_size": 2**21}, "at most 1835008"),
        ("dvd", (720, 576), {"chroma": "422"}, "chroma is 422"),
        ("dvd", (720, 576), {"low_delay": True}, "low_delay"),
        ("dvd", (352, 576), {"sample_aspect": "32:11"}, "allows 4:3"),
        ("atsc", (1920, 1080), {"fps": 60}, "60; atsc allows"),
        ("atsc", (1280, 720), {"fps": 30, "structure": "frame"}, "no interlaced"),
        ("xdcam-hd422", (1920, 1080), {"bitrate": 35_000_000}, "only 50000000"),
        ("xdcam-hd422", (1920, 1080), {"qscale": 2}, "only a constant"),
    ],
)
def test_what_a_format_forbids_is_refused(target, size, chosen, message):
    with pytest.raises(mb.SettingError, match=message):
        mb.Mpeg2Encoder(*size, target=target, **chosen)


@pytest.mark.parametrize(
    ("target", "source", "wanted"),
    [
        ("dvd", "1920x1080 25 p", "720x576 25 16/9"),
        ("dvd", "1280x720 50 p", "720x576 25 16/9"),
        ("dvd", "1920x1080 24 p", "720x480 24000/1001 16/9"),
        ("dvd", "640x480 30 p", "704x480 30000/1001 4/3"),
        ("dvd", "640x360 60 p", "704x480 30000/1001 16/9"),
        ("dvd", "352x288 25 p", "352x288 25 4/3"),
        ("atsc", "1920x1080 60 p", "1280x720 60 16/9"),
        ("atsc", "1280x720 30000/1001 i", "1920x1080 30000/1001 16/9"),
        ("xdcam-hd422", "720x576 25 i", "1920x1080 25 16/9"),
        ("xdcam-hd422", "3840x2160 25 p", "1920x1080 25 16/9"),
    ],
)
def test_footage_gets_the_nearest_allowed_format(target, source, wanted):
    size, rate, scan = source.split()
    layout = Layout(*map(int, size.split("x")), "420", (1, 1), (2, 2, 2))
    encoder = encoder_for(Footage(layout, Fraction(rate), scan == "i"), target=target)
    layout = encoder.layout
    assert f"{layout.width}x{layout.height} {encoder.fps} {layout.display_aspect}" == wanted


def test_hd_for_a_dvd_is_letterboxed_and_keeps_its_colours(tmp_path):
    green = mb.Frame.from_rgb(np.full((800, 1920, 3), (30, 200, 60), np.uint8))
    mb.transcode(clips.y4m_bytes([green]), tmp_path / "disc.mpg", target="dvd", preset="fast")
    (picture,) = ffmpeg.pictures(tmp_path / "disc.mpg")
    assert (picture.width, picture.height, picture.colorspace) == (720, 576, 5)
    column = picture.to_ndarray(format="rgb24")[:, 360].astype(int)
    assert np.abs(column[90:486] - (30, 200, 60)).max() <= 5
    assert column[:60].max() <= 3 and column[-60:].max() <= 3


def test_a_size_that_was_asked_for_is_not_adapted(tmp_path):
    source = clips.y4m_bytes(clips.flat_clip(count=1))
    with pytest.raises(mb.SettingError, match="nearest allowed is 704x576"):
        mb.transcode(source, tmp_path / "disc.mpg", target="dvd", size=(700, 570))
