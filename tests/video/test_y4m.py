import io
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import macroblock as mb
from macroblock.containers.frame_writer import write_y4m
from macroblock.media.layout import Footage, Layout
from support import checks, clips, ffmpeg

SAMPLES = bytes(range(16, 28))  # one frame of 4x2 in 4:2:0


def y4m(tags="", frame=b"FRAME\n" + SAMPLES):
    return f"YUV4MPEG2 W4 H2 {tags}\n".encode() + frame


@pytest.mark.parametrize(
    "data",
    [
        y4m("F25:1"),
        *(y4m(f"C420{siting}") for siting in ("", "jpeg", "mpeg2", "paldv")),
        y4m("XYSCSS=420JPEG XCOLORRANGE=LIMITED Xcamera=é"),
        y4m("X" + "long" * 5000),
        y4m("F0:0  A0:0 I? Zunknown"),
        y4m() + b"\n \n",
        y4m(frame=b"FRAME Xtime=1 I1pp\n" + SAMPLES),
        b"YUV4MPEG2 C420 H2 W4\r\nFRAME\r\n" + SAMPLES,
    ],
    ids=lambda data: repr(data[10:40]),
)
def test_headers_are_read_as_meant(data):
    (frame,) = mb.read(data)
    assert b"".join(plane.tobytes() for plane in frame.planes) == SAMPLES
    assert (frame.duration, frame.sample_aspect, frame.interlaced) == (0.04, (1, 1), False)


def test_rate_aspect_and_field_order():
    reader = mb.read(y4m("F30000:1001 A20:22 Ib", (b"FRAME\n" + SAMPLES) * 3))
    frames = list(reader)
    assert reader.frame_rate == Fraction(30000, 1001)
    assert frames[2].time == pytest.approx(2002 / 30000)
    assert frames[0].sample_aspect == (10, 11)
    assert frames[0].interlaced and not frames[0].top_field_first


def test_mixed_video_tells_its_interlace_frame_by_frame():
    body = b"".join(b"FRAME I%s\n%s" % (tag, SAMPLES) for tag in (b"tii", b"1pp", b"Bip"))
    found = [(f.interlaced, f.top_field_first) for f in mb.read(y4m("Im", body))]
    assert found == [(True, True), (False, True), (True, False)]


@pytest.mark.parametrize(
    ("tags", "samples", "chroma", "first"),
    [
        ("Cmono", [50] * 8, "420", (50, 128, 128)),
        ("Cmono XCOLORRANGE=FULL", [255] * 8, "420", (235, 128, 128)),
        ("C411", [50] * 8 + [60] * 2 + [70] * 2, "422", (50, 60, 70)),
        ("XYSCSS=422", [50] * 8 + [60] * 4 + [70] * 4, "422", (50, 60, 70)),
        ("C444alpha", [50] * 8 + [60] * 8 + [70] * 8 + [0] * 8, "444", (50, 60, 70)),
        ("XCOLORRANGE=FULL", [0] * 8 + [255] * 2 + [128] * 2, "420", (16, 240, 128)),
        ("C420p10", [940] * 8 + [514] * 2 + [65535] * 2, "420", (235, 129, 255)),
        ("C422p12 XCOLORRANGE=FULL", [4095] * 8 + [2048] * 4 + [0] * 4, "422", (235, 128, 16)),
        ("Cmono16", [0x8000] * 8, "420", (128, 128, 128)),
    ],
)
def test_other_formats_become_eight_bit_limited_range(tags, samples, chroma, first):
    body = np.array(samples, "<u2" if max(samples) > 255 else np.uint8).tobytes()
    frames = list(mb.read(y4m(tags, (b"FRAME\n" + body) * 2)))
    assert [f.chroma for f in frames] == [chroma] * 2
    assert tuple(plane[-1, -1] for plane in frames[1].planes) == first


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        (b"YUV4MPEG2 W4\n", mb.MalformedError, "no H tag"),
        (b"YUV4MPEG2 W4 H2", mb.MalformedError, "header is cut short"),
        (b"YUV4MPEG22 W4 H2\n", mb.MalformedError, "and a space"),
        (y4m("W0"), mb.MalformedError, "W is '0'"),
        (y4m("H-2"), mb.MalformedError, "H is '-2'"),
        (y4m("F29.97"), mb.MalformedError, "not a ratio"),
        (y4m("Ix"), mb.MalformedError, "I is 'x'"),
        (y4m("C410"), mb.UnsupportedError, "'410'"),
        (y4m("W16385"), mb.LimitError, "limit is 16384"),
        (y4m("X" * 70000), mb.LimitError, "longer than 65536"),
        (y4m(frame=b"FRAME " + b"X" * 70000), mb.LimitError, "frame 0 is longer"),
        (y4m(frame=b""), mb.InputError, "no frame"),
        (y4m()[:-1], mb.MalformedError, "frame 0 is cut short: 11 of 12"),
        (y4m() + b"\nFRAME\n" + SAMPLES, mb.MalformedError, "frame 1 starts with"),
        (y4m() + b"more\n", mb.MalformedError, "frame 1 starts with"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_named(data, error, message):
    with pytest.raises(error, match=message):
        list(mb.read(data))


@given(
    st.integers(1, 40),
    st.integers(2, 40),
    st.sampled_from(["420", "422", "444"]),
    st.fractions(1, 120, max_denominator=1001),
    st.booleans(),
)
def test_what_we_write_is_read_back_by_us_and_by_ffmpeg(width, height, chroma, rate, interlaced):
    frames, file = clips.noise_clip(width, height, 2, chroma=chroma), io.BytesIO()
    write_y4m(frames, Footage(Layout.of(frames[0]), rate, interlaced), file)
    reader = mb.read(file.getvalue())
    ours = list(reader)
    assert (reader.frame_rate, ours[0].interlaced) == (rate, interlaced)
    checks.assert_same_frames(ours, frames)
    checks.assert_same_frames(ffmpeg.decode(file.getvalue()), frames)


@given(
    st.lists(st.tuples(st.integers(9, 80), st.integers(0, 3), st.binary(max_size=4)), max_size=4)
)
def test_a_mangled_file_gives_whole_frames_or_our_error(edits):
    data = bytearray(y4m("F25:1 Ip A1:1 C420p10 XCOLORRANGE=FULL", (b"FRAME\n" + SAMPLES * 2) * 2))
    for place, removed, added in edits:
        data[place : place + removed] = added
    try:
        frames = list(mb.read(data))
    except mb.InputError as error:
        assert "\n" not in str(error)
    else:
        assert 0 < sum(frame.y.size for frame in frames) < len(data)
