"""Outside decoders show exactly what the encoder reconstructed."""

import shutil
import subprocess
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macroblock as mb
from support import checks, clips, ffmpeg, headers

PRESETS = ["fast", "balanced", "best"]
STRUCTURES = ["progressive", "frame", "field"]
CLIP = clips.moving_clip(112, 96, 26)
CONTENT = {
    "moving": clips.moving_clip,
    "fast": lambda *size, **kind: clips.moving_clip(*size, step=(-11, 6), **kind),
    "noise": clips.noise_clip,
    "extremes": lambda *size, **kind: clips.noise_clip(*size, extremes=True, **kind),
    "flat": clips.flat_clip,
}
RATES = st.one_of(
    st.fixed_dictionaries({"qscale": st.sampled_from([1, 2, 5, 12, 31])}),
    st.fixed_dictionaries({"qscale": st.integers(1, 4), "max_bitrate": st.just(400_000)}),
    st.fixed_dictionaries({"bitrate": st.integers(300_000, 2_000_000), "constant": st.booleans()}),
)
SETTINGS = st.fixed_dictionaries(
    {
        "preset": st.sampled_from(PRESETS),
        "structure": st.sampled_from(STRUCTURES),
        "top_field_first": st.booleans(),
        "chroma": st.sampled_from(["420", "422"]),
        "gop": st.sampled_from([12, 1, 2, 5]),
        "b_frames": st.sampled_from([2, 0, 1, 3]),
        "closed_gop": st.booleans(),
        "low_delay": st.sampled_from([False, False, False, True]),
        "threads": st.sampled_from([1, 2]),
    }
)


def assert_all_decoders_agree(packets):
    stream, wanted = checks.joined(packets), checks.reconstructions(packets)
    checks.assert_same_frames(ffmpeg.decode(stream), wanted)
    checks.assert_same_frames(mb.decode(stream, strict=True), wanted)
    return wanted


@settings(max_examples=250)
@given(
    st.integers(1, 120), st.integers(1, 100), st.integers(1, 14), st.sampled_from(list(CONTENT)),
    RATES, SETTINGS,
)  # fmt: skip
def test_the_reconstruction_equals_ffmpegs_decode_and_ours(
    width, height, count, content, rate, chosen
):
    frames = CONTENT[content](width, height, count, chroma=chosen["chroma"])
    packets = checks.encode_packets(frames, reconstruct=True, **rate, **chosen)
    assert sorted(packet.index for packet in packets) == list(range(count))
    assert_all_decoders_agree(packets)
    if rate.keys() != {"qscale"}:
        headers.assert_buffer_holds(checks.joined(packets))


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(
    "motion",
    [
        "full", "three-step", "new-three-step", "four-step", "diamond", "hexagon", "epzs", "hybrid",
        "temporal-activity", "variable-block",
    ],
)  # fmt: skip
def test_every_search_works_in_every_structure(motion, structure):
    chosen = {"preset": "fast", "structure": structure}
    packets = checks.encode_packets(CLIP[:10], motion=motion, reconstruct=True, **chosen)
    assert_all_decoders_agree(packets)
    intra = checks.encode_packets(CLIP[:10], gop=1, **chosen)
    assert len(checks.joined(packets)) < 0.7 * len(checks.joined(intra))


@pytest.mark.skipif(not shutil.which("mpeg2dec"), reason="needs libmpeg2's mpeg2dec")
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("preset", PRESETS)
def test_libmpeg2_plays_it(preset, structure):
    packets = checks.encode_packets(CLIP, preset=preset, structure=structure, reconstruct=True)
    command = ["mpeg2dec", "-c", "-o", "pgmpipe"]
    output = subprocess.run(command, input=checks.joined(packets), capture_output=True, check=True)
    # Each image is the luma, above rows of U and V side by side.
    bodies = output.stdout.split(b"P5\n112 144\n255\n")[1:]
    images = [np.frombuffer(body, np.uint8).reshape(144, 112) for body in bodies]
    played = [mb.Frame(image[:96], image[96:, :56], image[96:, 56:]) for image in images]
    # Its inverse DCT rounds in its own way, as the standard allows.
    assert all(checks.psnr(played, checks.reconstructions(packets), n) > 50 for n in range(3))


@pytest.mark.parametrize("preset", PRESETS)
def test_quality_and_size_follow_qscale(preset):
    streams = [
        checks.joined(checks.encode_packets(CLIP, preset=preset, qscale=q)) for q in (2, 6, 20)
    ]
    fine, middle, coarse = (checks.psnr(ffmpeg.decode(stream), CLIP) for stream in streams)
    assert fine > 38 and fine > middle + 2 > coarse + 4
    assert len(streams[0]) > 1.5 * len(streams[1]) > 2 * len(streams[2])


@pytest.mark.parametrize("top", [True, False])
@pytest.mark.parametrize("structure", ["frame", "field"])
def test_interlace_is_flagged_and_pays(structure, top):
    frames = clips.woven(clips.moving_clip(160, 128, 26, step=(5, 1)), top)
    packets = checks.encode_packets(frames, structure=structure, top_field_first=top)
    stream = checks.joined(packets)
    decoded, maps = list(mb.decode(stream)), list(mb.macroblocks(stream))
    # Two fields are one frame in every count and time.
    assert len(packets) == len(decoded) == len(maps) == 13
    assert [frame.time for frame in decoded] == pytest.approx(np.arange(13) / 25)
    assert {(f.interlaced, f.top_field_first) for f in decoded} == {(True, top)}
    assert "".join(frame.picture_type for frame in decoded) == "IBBPBBPBBPBBI"
    structures = [picture.structure for picture in headers.headers(stream, headers.PICTURE)]
    assert structures == ([3] if structure == "frame" else [1, 2] if top else [2, 1]) * 13
    used = set(np.concatenate([m.prediction[m.predicted] for m in maps]).tolist())
    assert mb.MacroblockMap.FIELD in used
    assert structure == "frame" or mb.MacroblockMap.HALVES in used
    assert structure == "field" or any(m.field_dct.any() for m in maps)
    assert len(stream) < 0.9 * len(checks.joined(checks.encode_packets(frames)))


@pytest.mark.parametrize("preset", ["fast", "balanced"])
def test_the_search_of_an_interlaced_frame_sees_both_fields(preset):
    def size_with_flat_field(parity):
        frames = clips.moving_clip(128, 96, step=(3, 0))
        for frame in frames:
            frame.y[parity::2] = 128
        return len(checks.joined(checks.encode_packets(frames, preset=preset, structure="frame")))

    assert size_with_flat_field(0) == pytest.approx(size_with_flat_field(1), rel=0.15)


def test_statistics_are_true():
    packets = checks.encode_packets(CLIP, preset="fast", qscale=6, measure=True)
    stream = checks.joined(packets)
    decoded, maps = ffmpeg.decode(stream), list(mb.macroblocks(stream))
    for packet in packets:
        pair = [decoded[packet.index]], [CLIP[packet.index]]
        assert packet.psnr == pytest.approx([checks.psnr(*pair, n) for n in range(3)], abs=0.01)
        found = maps[packet.index]
        assert (packet.picture_type, packet.key) == (found.picture_type, found.picture_type == "I")
        assert packet.quantiser == pytest.approx(found.quantiser.mean() / 2, rel=0.15)
        assert (packet.pts, packet.duration, len(packet)) == (
            2 * packet.index,
            2,
            len(bytes(packet)),
        )
        assert packet.dts <= packet.pts
        assert packet.reconstruction is None
    assert set(np.diff([packet.dts for packet in packets])) == {2}


@pytest.mark.parametrize("preset", PRESETS)
def test_low_delay_gives_a_packet_for_each_frame(preset):
    encoder = mb.Mpeg2Encoder(112, 96, preset=preset, low_delay=True, bitrate=500_000)
    answers = [encoder.encode(frame) for frame in CLIP]
    assert [[packet.index for packet in answer] for answer in answers] == [[n] for n in range(26)]
    stream = checks.joined(packet for (packet,) in answers)
    assert headers.sequence(stream).low_delay
    assert len(ffmpeg.decode(stream)) == 26


@pytest.mark.parametrize("low_delay", [False, True])
def test_a_key_frame_can_be_forced(low_delay):
    encoder = mb.Mpeg2Encoder(112, 96, gop=50, low_delay=low_delay, reconstruct=True)
    packets = [
        p for n, frame in enumerate(CLIP) for p in encoder.encode(frame, key=n in (7, 8, 20))
    ]
    packets += encoder.flush()
    assert [packet.index for packet in packets if packet.key] == [0, 7, 8, 20]
    start = next(n for n, packet in enumerate(packets) if packet.index == 20)
    joined_late = list(mb.decode(checks.joined(packets[start:])))
    checks.assert_same_frames(joined_late[-6:], checks.reconstructions(packets)[20:])


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("closed", [False, True])
def test_a_closed_gop_stands_alone(closed, structure):
    packets = checks.encode_packets(CLIP, closed_gop=closed, structure=structure, reconstruct=True)
    flags = [gop.closed for gop in headers.headers(checks.joined(packets), headers.GOP)]
    assert flags == [True, closed, closed]
    later = packets[[n for n, packet in enumerate(packets) if packet.key][1] :]
    wanted = checks.reconstructions(later)[0 if closed else 2 :]
    checks.assert_same_frames(mb.decode(checks.joined(later)), wanted)
    # After an I and a P field, FFmpeg also shows an open GOP's leading B frames, drawn from grey.
    checks.assert_same_frames(ffmpeg.decode(checks.joined(later))[-len(wanted) :], wanted)


def test_a_cut_starts_a_gop_if_asked():
    frames = CLIP[:8] + clips.moving_clip(112, 96, 8, seed=40)
    for wanted, keys in ((True, [0, 8]), (False, [0])):
        packets = checks.encode_packets(frames, gop=30, scene_cuts=wanted)
        assert [packet.index for packet in packets if packet.key] == keys


@pytest.mark.parametrize(
    ("fps", "start", "wanted"),
    [
        (25, "09:59:59:20", [(9, 59, 59, 20), (10, 0, 0, 5), (10, 0, 0, 17)]),
        (29.97, "00:00:59;20", [(0, 0, 59, 20), (0, 1, 0, 2), (0, 1, 0, 14)]),
        (29.97, "00:09:59;20", [(0, 9, 59, 20), (0, 10, 0, 0), (0, 10, 0, 12)]),
        (24, "23:59:59:20", [(23, 59, 59, 20), (0, 0, 0, 6), (0, 0, 0, 18)]),
    ],
)
def test_each_gop_has_the_time_code_of_its_first_frame_shown(fps, start, wanted):
    stream = checks.joined(checks.encode_packets(CLIP, fps=fps, timecode=start, preset="fast"))
    gops = headers.headers(stream, headers.GOP)
    assert [(g.hours, g.minutes, g.seconds, g.frames) for g in gops] == wanted
    assert {gop.drop_frame for gop in gops} == {";" in start}


def test_pulldown_shows_film_at_video_rate_with_fields_in_turn():
    packets = checks.encode_packets(CLIP[:24], fps="24000/1001", pulldown=True, reconstruct=True)
    stream = checks.joined(packets)
    assert_all_decoders_agree(packets)
    declared = headers.sequence(stream)
    assert (declared.frame_rate, declared.progressive) == (Fraction(30000, 1001), 0)
    coded = zip(packets, headers.headers(stream, headers.PICTURE), strict=True)
    parities = []
    for packet, picture in sorted(coded, key=lambda pair: pair[0].index):
        assert picture.progressive_frame
        assert (packet.pts, packet.duration) == (len(parities), 2 + picture.repeat_first_field)
        parities += [(picture.top_field_first + n) % 2 for n in range(packet.duration)]
    assert parities == [1, 0] * 30


@pytest.mark.parametrize(
    ("size", "chosen", "profile_and_level"),
    [
        ((720, 576), {}, 0x48),
        ((1440, 1080), {}, 0x46),
        ((1920, 1080), {}, 0x44),
        ((1280, 720), {"fps": 60}, 0x44),
        ((720, 576), {"bitrate": 30_000_000}, 0x46),
        ((720, 576), {"chroma": "422"}, 0x85),
        ((1920, 1080), {"chroma": "422"}, 0x82),
    ],
)
def test_the_profile_and_level_fit(size, chosen, profile_and_level):
    packets = checks.encode_packets(clips.flat_clip(*size, 1), preset="fast", **chosen)
    assert headers.sequence(checks.joined(packets)).profile_and_level == profile_and_level


def test_aspect_and_colour_reach_ffmpeg():
    frames = clips.flat_clip(720, 576, 2)
    stream = checks.joined(checks.encode_packets(frames, sample_aspect="64:45", colour=(5, 6, 5)))
    with ffmpeg.opened(stream) as container:
        video = container.streams.video[0].codec_context
        assert video.display_aspect_ratio == Fraction(16, 9)
        assert (video.color_primaries, video.color_trc, video.colorspace) == (5, 6, 5)


def test_planes_are_copied_whatever_their_strides():
    encoder, packets = mb.Mpeg2Encoder(112, 96), []
    for frame in CLIP:
        y, u = np.asfortranarray(frame.y), frame.u[::-1].copy()[::-1]
        packets += encoder.encode(mb.Frame(y, u, frame.v.repeat(2, axis=1)[:, ::2]))
        y[:] = 0
    assert checks.joined(packets + encoder.flush()) == checks.joined(checks.encode_packets(CLIP))


def test_other_chroma_samplings_are_converted():
    stream = checks.joined(checks.encode_packets(clips.moving_clip(112, 96, 26, chroma="444")))
    assert checks.psnr(ffmpeg.decode(stream), CLIP, plane=1) > 30


def test_frames_after_a_flush_start_a_new_sequence():
    encoder = mb.Mpeg2Encoder(112, 96)
    assert encoder.flush() == []
    for _ in range(2):
        stream = checks.joined([p for f in CLIP[:5] for p in encoder.encode(f)] + encoder.flush())
        assert stream.endswith(b"\0\0\1\xb7")
        assert checks.psnr(ffmpeg.decode(stream), CLIP[:5]) > 30


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"width": 0}, "0"),
        ({"height": 20000}, "20000"),
        ({"width": -16}, "width is -16"),
        ({"fps": 0}, "fps is 0"),
        ({"preset": "slow"}, "slow.*balanced"),
        ({"qscale": 0}, "0.*31"),
        ({"qscale": 32}, "32.*31"),
        ({"qscale": 1000}, "1000"),
        ({"qscale": 2.5}, "qscale is 2.5"),
        ({"qscale": 4, "bitrate": 10**6}, "qscale|bitrate"),
        ({"constant": True}, "bitrate"),
        ({"bitrate": 10**6, "max_bitrate": 10**5}, "max_bitrate|peak"),
        ({"gop": 0}, "gop"),
        ({"b_frames": 1000}, "b_frames"),
        ({"motion": "psychic"}, "psychic.*diamond"),
        ({"structure": "woven"}, "woven.*field"),
        ({"chroma": "444"}, "444.*422"),
        ({"pulldown": True}, "pulldown"),
        ({"timecode": "noon"}, "HH:MM:SS:FF"),
        ({"timecode": "00:00:00:25"}, "25"),
        ({"timecode": "00:00:00;00"}, "drop"),
        ({"colour": "bt709"}, "H.273"),
        ({"sample_aspect": (0, 1)}, "sample_aspect"),
        ({"threads": 0}, "threads"),
    ],
    ids=str,
)
def test_a_bad_setting_is_named(chosen, message):
    with pytest.raises(mb.SettingError, match=message):
        mb.Mpeg2Encoder(**({"width": 64, "height": 48} | chosen))


def test_a_wrong_frame_is_refused():
    encoder = mb.Mpeg2Encoder(64, 48)
    with pytest.raises(mb.InputError, match=r"112x96.*64x48"):
        encoder.encode(CLIP[0])
    with pytest.raises(mb.InputError, match="not a ndarray"):
        encoder.encode(CLIP[0].y)
