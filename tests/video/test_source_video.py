"""Pixel formats, shapes and rates of other codecs' video."""

import io
from fractions import Fraction

import av
import numpy as np
import pytest

import macroblock as mb
from macroblock.media.timing import parse_rate, retime, shown_rate
from support import checks, clips, ffmpeg

# Quarters of red, white, black and grey, as RGB and as limited-range BT.601.
RGB = np.array([[(255, 0, 0), (255, 255, 255)], [(0, 0, 0), (128, 128, 128)]], np.uint8)
YUV = np.array([[(81, 90, 240), (235, 128, 128)], [(16, 128, 128), (126, 128, 128)]])


def quarters(layout, width=64, height=48, **conversion):
    rgb = RGB.repeat(32, 0).repeat(40, 1)[8 : 8 + height, 8 : 8 + width]
    picture = av.VideoFrame.from_ndarray(np.ascontiguousarray(rgb), "rgb24")
    return picture.reformat(format=layout, **conversion)


def corners(frame):
    return np.stack([plane[np.ix_((2, -3), (2, -3))] for plane in frame.planes], axis=-1)


def setting(**attributes):
    return lambda video: [setattr(video.codec_context, *item) for item in attributes.items()]


def transcoded(source, tmp_path, name="out.m2v", **settings):
    done = mb.transcode(source, tmp_path / name, preset="fast", qscale=2, **settings)
    return done, list(mb.decode(tmp_path / name))


@pytest.mark.parametrize("size", [(64, 48), (63, 47)])
@pytest.mark.parametrize(
    ("codec", "layout", "chroma"),
    [
        ("ffv1", "yuv420p", "420"),
        ("ffv1", "yuv422p", "422"),
        ("ffv1", "yuv444p", "444"),
        ("ffv1", "yuv411p", "422"),
        ("ffv1", "yuva420p", "420"),
        ("ffv1", "yuv420p10le", "420"),
        ("ffv1", "yuv422p10le", "422"),
        ("ffv1", "bgr0", "444"),
        ("ffv1", "gbrp10le", "444"),
        ("png", "rgb24", "444"),
        ("mjpeg", "yuvj420p", "420"),
    ],
)
def test_every_pixel_format_keeps_its_colours(codec, layout, chroma, size, tmp_path):
    full = {"dst_color_range": "JPEG"} if codec == "mjpeg" else {}
    data = ffmpeg.container(
        [quarters(layout, *size, **full)], "mov" if codec == "png" else "matroska", codec
    )
    (frame,) = mb.read(data)
    assert (frame.width, frame.height, frame.chroma) == (*size, chroma)
    assert np.abs(corners(frame) - YUV).max() <= 2
    (coded,) = transcoded(data, tmp_path)[1]
    assert (coded.width, coded.height, coded.chroma) == (*size, "420")
    assert np.abs(corners(coded) - YUV).max() <= 4


def test_full_range_in_a_plain_format_is_narrowed():
    picture = quarters("yuv420p", dst_color_range="JPEG")
    assert picture.to_ndarray().max() == 255
    (frame,) = mb.read(ffmpeg.container([picture], prepare=setting(color_range=2)))
    assert np.abs(corners(frame) - YUV).max() <= 1


@pytest.mark.parametrize(("stated", "white"), [(0, 235), (2, 235), (1, 255)])
def test_grey_is_full_range_unless_it_says_otherwise(stated, white):
    picture = av.VideoFrame.from_ndarray(np.full((16, 16), 255, np.uint8), "gray")
    picture.color_range = stated
    (frame,) = mb.read(ffmpeg.container([picture], prepare=setting(color_range=stated)))
    assert [int(plane[5, 5]) for plane in frame.planes] == [white, 128, 128]


def test_a_palette():
    palette = np.zeros((256, 4), np.uint8)
    palette[7] = 255, 255, 0, 0
    picture = av.VideoFrame.from_ndarray((np.full((16, 16), 7, np.uint8), palette), "pal8")
    (frame,) = mb.read(ffmpeg.container([picture], "mov", "png"), chroma="420")
    assert np.abs(corners(frame) - YUV[0, 0]).max() <= 1


def test_rgb_of_any_size_says_which_matrix_it_was_given(tmp_path):
    red = av.VideoFrame.from_ndarray(np.full((720, 32, 3), (255, 0, 0), np.uint8), "rgb24")
    transcoded(ffmpeg.container([red], "mov", "png"), tmp_path)
    (picture,) = ffmpeg.pictures(tmp_path / "out.m2v")
    assert picture.colorspace == 1
    assert np.abs(picture.to_ndarray(format="rgb24").astype(int) - (255, 0, 0)).max() <= 3


def test_colour_and_aspect_carry_over(tmp_path):
    tags = setting(color_primaries=1, color_trc=1, colorspace=1, sample_aspect_ratio=Fraction(4, 3))
    transcoded(ffmpeg.container([quarters("yuv420p")], "mov", "libx264", prepare=tags), tmp_path)
    with ffmpeg.opened(tmp_path / "out.m2v") as container:
        video = container.streams.video[0].codec_context
        assert (video.color_primaries, video.color_trc, video.colorspace) == (1, 1, 1)
        assert (video.width, video.display_aspect_ratio) == (64, Fraction(16, 9))


def test_a_shape_that_mpeg2_cannot_state_gets_square_pixels(tmp_path):
    source = clips.y4m_bytes(clips.moving_clip(64, 48, 1), "A2:1")
    done, (frame,) = transcoded(source, tmp_path)
    assert (frame.width, frame.height, frame.sample_aspect) == (128, 48, (1, 1))
    assert done.notes == ["fitted the 64x48 picture into 128x48"]


@pytest.mark.parametrize("codec", ["libx264", "mpeg2video"])
@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("turns", range(4))
def test_rotation_is_applied(turns, mirrored, codec):
    def prepare(video):
        video.set_display_rotation(90 * turns, hflip=mirrored)

    data = ffmpeg.container(clips.moving_clip(count=3), "mov", codec, prepare=prepare)
    upright = [
        mb.Frame(*(np.rot90(p, turns)[:, :: -1 if mirrored else 1] for p in frame.planes))
        for frame in ffmpeg.decode(data)
    ]
    checks.assert_same_frames(mb.read(data), upright)


@pytest.mark.parametrize("container", ["h264", "mpegts"])
def test_rotation_in_an_sei_message_is_applied(container):
    # This display orientation message turns the picture a quarter anticlockwise (H.264, D.1.27).
    message = bytes.fromhex("00000001 06 2f 03 08 00 14 80")
    data = ffmpeg.encode(clips.moving_clip(count=3), "libx264")
    first_slice = data.index(bytes.fromhex("000001 65"))
    source = data[:first_slice] + message + data[first_slice:]
    if container != "h264":
        output = io.BytesIO()
        with av.open(io.BytesIO(source)) as bare, av.open(output, "w", container) as muxed:
            stream = muxed.add_stream_from_template(bare.streams.video[0])
            for index, packet in enumerate(p for p in bare.demux() if p.size):
                packet.stream, packet.time_base = stream, Fraction(1, 25)
                packet.pts = packet.dts = index
                muxed.mux(packet)
        source = output.getvalue()
    upright = [mb.Frame(*(np.rot90(p) for p in frame.planes)) for frame in ffmpeg.decode(data)]
    checks.assert_same_frames(mb.read(source), upright)


def test_a_quarter_turn_swaps_the_aspect_and_keeps_the_sampling():
    def prepare(video):
        video.set_display_rotation(90)
        video.codec_context.sample_aspect_ratio = Fraction(4, 3)

    (frame,) = mb.read(ffmpeg.container([quarters("yuv422p")], "mov", "libx264", prepare=prepare))
    assert (frame.width, frame.height, frame.chroma, frame.sample_aspect) == (48, 64, "422", (3, 4))
    assert np.abs(corners(frame) - np.rot90(YUV)).max() <= 4


@pytest.mark.parametrize("top", [True, False])
def test_the_field_order_of_another_codec_carries_over(top, tmp_path):
    options = {"x264-params": "tff=1" if top else "bff=1", "flags": "+ildct"}
    graph = av.filter.Graph()
    pictures = ffmpeg.numbered_pictures(clips.woven(clips.moving_clip(), top))
    source = graph.add_buffer(width=96, height=64, format="yuv420p", time_base=Fraction(1, 25))
    flagged = graph.add("setfield", "tff" if top else "bff")
    graph.link_nodes(source, flagged, graph.add("buffersink")).configure()
    pictures = [graph.push(picture) or graph.pull() for picture in pictures]
    data = ffmpeg.container(pictures, "mpegts", "libx264", options=options)
    frames = transcoded(data, tmp_path)[1]
    assert {(f.interlaced, f.top_field_first) for f in frames} == {(True, top)}


@pytest.mark.parametrize("rate", ["10", "25/2", "15", "24000/1001", "1", "7", "100"])
def test_a_constant_rate_keeps_its_duration(rate, tmp_path):
    rate = Fraction(rate)
    data = ffmpeg.container(clips.moving_clip(32, 32, 30), rate=rate)
    done, frames = transcoded(data, tmp_path)
    with ffmpeg.opened(tmp_path / "out.m2v") as container:
        assert container.streams.video[0].codec_context.framerate == done.fps
    assert float(len(frames) / done.fps) == pytest.approx(30 / rate, abs=0.75 / done.fps)
    if rate != 7:
        assert (done.fps, len(frames), done.notes) == (rate, 30, [])


@pytest.mark.parametrize("muxer", ["matroska", "mov", "nut"])
def test_a_variable_rate_keeps_each_frame_at_its_time(muxer, tmp_path):
    gaps = np.random.default_rng(1).uniform(0.03, 0.2, 30)
    times = [0, *np.cumsum(gaps).tolist()]
    frames = [clips.flat_clip(32, 32, 1, level=20 + 7 * n)[0] for n in range(len(times))]
    done, coded = transcoded(
        ffmpeg.container(frames, muxer, "libx264", times=times, options={"qp": "0"}), tmp_path
    )
    period = float(1 / done.fps)
    assert 8 <= done.fps <= 60
    assert done.duration == pytest.approx(times[-1], abs=0.25)
    shown = [round((int(frame.y[8, 8]) - 20) / 7) for frame in coded]
    assert len(set(shown)) >= 28
    assert all(abs(shown.index(n) * period - times[n]) <= period for n in set(shown))
    assert "to keep the duration" in done.notes[0]


def test_joined_recordings_run_on_without_a_jump():
    part = ffmpeg.container(clips.moving_clip(), "mpegts", "mpeg2video", options={"bf": "2"})
    late = ffmpeg.container(
        clips.moving_clip(), "mpegts", "mpeg2video", options={"bf": "2"},
        muxer_options={"output_ts_offset": "5000"},
    )  # fmt: skip
    times = [frame.time for frame in mb.decode(part + late + part)]
    assert times == pytest.approx(np.arange(30) * 0.04, abs=1e-4)


def timed(times):
    frame = clips.flat_clip(2, 2, 1)[0]
    return [mb.Frame(*frame.planes, time=time, duration=0.04) for time in times]


@pytest.mark.parametrize(
    ("times", "rate", "periods"),
    [
        ([0, 0.06, 0.08, 0.10, 0.16], 25, [1, 1, 1, 1, 1]),
        ([5, 5.04, 5.2], 25, [1, 4, 1]),
        ([0, 0.04, 0.08], 50, [2, 2, 2]),
        ([0, 0.04, 0, 0.12], 25, [1, 0, 2, 1]),
        ([0], 1, [1]),
    ],
)
def test_retiming(times, rate, periods):
    assert [count for _, count in retime(timed(times), Fraction(rate))] == periods


@pytest.mark.parametrize(
    ("times", "stated", "rate"),
    [
        ([0, 0.02, 0.04, 0.06], Fraction(25), 50),
        ([0, 0.001, 0.002, 0.003], Fraction(25), 25),
        ([0, 0.1, 0.2, 0.3], Fraction(25), 25),
        ([0, 0.0667, 0.1333, 0.2], None, 15),
        ([0], None, 25),
    ],
)
def test_the_rate_is_the_stated_one_unless_frames_come_faster(times, stated, rate):
    assert shown_rate(timed(times), stated) == rate


def test_halving_the_rate_takes_every_other_frame():
    periods = [count for _, count in retime(timed(np.arange(40) * 0.04), Fraction(25, 2))]
    assert periods == [1, 0] * 20


def test_an_absurd_gap_is_refused_at_once():
    with pytest.raises(mb.LimitError, match="limit is 3600 s"):
        list(retime(timed([0, 1e7]), Fraction(25)))


@pytest.mark.parametrize("fps", [29.97, "29.97", "30000/1001", (30000, 1001), 30000 / 1001])
def test_ways_to_write_a_rate(fps):
    assert parse_rate(fps) == Fraction(30000, 1001)


@pytest.mark.parametrize("fps", [0, -1, "fast", "1/0", float("nan"), float("inf"), None, 1e30])
def test_what_is_no_rate(fps):
    with pytest.raises(mb.SettingError, match="fps is"):
        parse_rate(fps)
