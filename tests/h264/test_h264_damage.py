"""Damaged, cut and unsupported H.264: nothing is lost without a flag, a count or an error."""

import re
from contextlib import suppress
from functools import cache
from random import Random

import numpy as np
import pytest

import macroblock as mb
from macroblock.codecs import fallback
from support import checks, ffmpeg, h264

EXTENDED = 88


@cache
def sliced_units():
    """Three GOPs of four frames, with a slice for each of their five rows."""
    params = "slices=5:bframes=0:keyint=4:scenecut=0:ref=1"
    return h264.units(h264.x264(h264.busy_clip(), params))


def slice_index(frame, row):
    slices = [n for n, unit in enumerate(sliced_units()) if h264.kind(unit) <= h264.IDR]
    return slices[5 * frame + row]


def without(*indices):
    return h264.joined(unit for n, unit in enumerate(sliced_units()) if n not in indices)


def flags(items):
    return "".join("x" if item.damaged else "." for item in items)


def test_a_missing_slice_is_concealed_and_flagged_until_the_next_idr_picture():
    data = without(slice_index(5, 2))
    maps = list(mb.macroblocks(data, pixels=True))
    assert flags(maps) == flags(mb.decode(data)) == flags(mb.macroblocks(data)) == ".....xxx...."
    assert "macroblock 14" in maps[5].damage
    lost = maps[5].kind == mb.MacroblockMap.LOST
    assert lost[2].all() and lost.sum() == 7
    assert np.array_equal(lost, maps[5].types == maps[5].TYPES.index("lost"))
    whole = h264.decoded(without())
    sound = [index for index, each in enumerate(maps) if not each.damaged]
    checks.assert_same_frames((maps[n].frame for n in sound), (whole[n] for n in sound))
    assert np.array_equal(maps[5].frame.y[36:44], maps[4].frame.y[36:44])


@pytest.mark.parametrize("read", [mb.decode, mb.macroblocks, mb.read])
def test_strict_mode_names_the_byte_and_the_macroblock(read):
    units = list(sliced_units())
    index = slice_index(4, 3)
    units[index] = units[index][:40]
    start = len(h264.joined(units[:index]))
    given = []
    with pytest.raises(mb.MalformedError, match=r"byte \d+, macroblock \d+") as raised:
        given.extend(read(h264.joined(units), strict=True))
    byte, macroblock = map(
        int, re.search(r"byte (\d+), macroblock (\d+)", str(raised.value)).groups()
    )
    assert start < byte <= start + 44 and 21 <= macroblock < 28
    assert flags(given) == "...."


def test_a_missing_reference_picture_is_flagged():
    data = without(*(slice_index(5, row) for row in range(5)))
    assert flags(mb.decode(data)) == flags(mb.macroblocks(data)) == ".....xx...."
    with pytest.raises(mb.MalformedError, match="frame_num"):
        list(mb.decode(data, strict=True))


def test_a_last_picture_that_is_cut_short_is_concealed():
    assert flags(mb.decode(without()[:-12])) == "...........x"


def test_a_start_in_the_middle_of_a_gop_is_skipped_and_counted():
    reader = mb.decode(without(*range(slice_index(0, 0), slice_index(2, 0))))
    checks.assert_same_frames(reader, h264.decoded(without())[4:])
    assert reader.skipped_pictures == 2 and reader.skipped_bytes > 0
    assert "skipped 2 frames" in reader.notes[0]


@pytest.mark.parametrize("tool", ["open gop", "intra refresh"])
def test_a_start_at_a_recovery_point(tool):
    units = h264.units(h264.stream(tool))
    second_sps = [n for n, unit in enumerate(units) if h264.kind(unit) == h264.SPS][1]
    rest = units[second_sps:]
    assert h264.IDR not in map(h264.kind, rest)
    reader = mb.decode(h264.joined(rest))
    frames = list(reader)
    sound = [frame for frame in frames if not frame.damaged]
    assert len(sound) >= 6
    checks.assert_same_frames(sound, h264.decoded(h264.stream(tool))[-len(sound) :])
    assert len(frames) + reader.skipped_pictures == sum(h264.kind(u) == h264.SLICE for u in rest)


def outcome(read, data, threads, **options):
    items = []
    with suppress(mb.InputError):
        items.extend(read(data, threads, **options))
    return items


@pytest.mark.parametrize(
    "tool", ["large", "large mbaff", "high cavlc", "mbaff cavlc", "weights", "pcm"]
)
def test_any_damage_gives_the_same_result_on_any_number_of_threads(tool):
    random = Random(tool)
    whole = h264.stream(tool)
    for _ in range(15):
        data = bytearray(whole)
        for _ in range(random.choice([1, 3, 30])):
            place = random.randrange(8, len(data))
            data[place : place + random.choice([1, 1, 200])] = random.randbytes(1)
        frames = outcome(mb.decode, data, 1)
        pairs = outcome(mb.macroblocks, data, 3, pixels=True)
        maps = outcome(mb.macroblocks, data, 2)
        assert h264.digest(frames) == h264.digest(each.frame for each in pairs)
        assert flags(frames) == flags(pairs) == flags(maps)
        for paired, alone in zip(pairs, maps, strict=True):
            assert np.array_equal(paired.data, alone.data)
            assert np.array_equal(paired.to_table(), alone.to_table())
            assert np.isfinite(alone.ac_energy).all()


@pytest.mark.parametrize("size", [(1024, 1024), (60_000, 1), (2**31, 2**31)])
def test_a_picture_past_the_limits_is_refused_at_once(size):
    units = h264.units(h264.without_vui())
    data = h264.joined([h264.plain_sps(*size), *units[1:]])
    with pytest.raises(mb.InputError, match=r"over the limit|pic_width"):
        list(mb.decode(data))


def deeper(pixels, params=""):
    return h264.x264(h264.busy_clip()[:5], params, pixels=pixels)


UNSUPPORTED = {
    "10-bit": lambda: deeper("yuv420p10le"),
    "4:2:2": lambda: deeper("yuv422p"),
    "4:4:4": lambda: deeper("yuv444p"),
    "lossless": lambda: deeper("yuv420p", "qp=0"),
}


def with_slice_groups():
    """Its picture parameter set has two dispersed slice groups."""
    pps = b"\x68" + h264.bits(0, 0, "00", 1, 1, 0, 0, "000", 0, 0, 0, "100")
    units = h264.units(h264.without_vui())
    return h264.joined(pps if h264.kind(unit) == h264.PPS else unit for unit in units)


def with_partitions():
    units = h264.units(h264.without_vui(profile=EXTENDED))
    return h264.joined([*units[:-1], bytes([units[-1][0] & 0xE0 | 2]) + units[-1][1:]])


def with_switching_slices():
    header = h264.bits(0, 3, 0, "0110", "000", 0, "0", 0, 1, 35)
    return h264.without_vui(profile=EXTENDED) + h264.joined([b"\x41" + header])


def with_another_view():
    """It has a subset sequence parameter set, and then a slice of the second view (H.7.3.1.1)."""
    units = h264.units(h264.without_vui())
    return h264.joined([*units, b"\x6f\x80" + units[0][2:], b"\x74\x40\x00\x41" + units[-1][1:]])


REFUSED = UNSUPPORTED | {
    "extra views": with_another_view,
    "slice groups": with_slice_groups,
    "data partition": with_partitions,
    "switching": with_switching_slices,
}


@pytest.mark.parametrize("read", [mb.decode, mb.macroblocks])
@pytest.mark.parametrize("name", REFUSED)
def test_an_unsupported_tool_is_refused_by_name(name, read):
    with pytest.raises(mb.UnsupportedError, match=name):
        list(read(REFUSED[name]()))


def by_ffmpeg(data):
    from macroblock.codecs.ffmpeg import frame_of

    return [frame_of(picture) for picture in h264.pictures(data)]


@pytest.mark.parametrize("name", UNSUPPORTED)
@pytest.mark.parametrize("before", ["", "large", "open gop", "intra refresh"])
def test_read_takes_what_is_refused_through_ffmpeg(name, before):
    parts = [h264.stream(before)] if before else []
    parts += [UNSUPPORTED[name](), h264.stream("main")]
    reader = mb.read(b"".join(parts))
    frames = list(reader)
    checks.assert_same_frames(frames, [frame for part in parts for frame in by_ffmpeg(part)])
    assert [frame.time for frame in frames] == pytest.approx(np.arange(len(frames)) / 25)
    assert not reader.skipped_pictures


def test_read_goes_on_through_ffmpeg_from_the_middle_of_a_gop():
    data = with_switching_slices()
    assert len(by_ffmpeg(data)) == 7
    checks.assert_same_frames(mb.read(data), by_ffmpeg(data))


def test_a_gop_too_long_to_keep_is_not_lost_silently(monkeypatch):
    monkeypatch.setattr(fallback, "_MAX_HISTORY_BYTES", 100)
    reader = mb.read(with_switching_slices() + h264.without_vui())
    frames = list(reader)
    checks.assert_same_frames(frames[:6] + frames[-6:], by_ffmpeg(h264.without_vui()) * 2)
    assert len(frames) + reader.skipped_pictures == 13


def test_a_transport_stream_that_turns_unsupported_is_read_and_watched():
    files = [
        ffmpeg.container([p.reformat(format=pixels) for p in pictures], "mpegts", "libx264")
        for pixels in ("yuv420p", "yuv422p")
        for pictures in [ffmpeg.numbered_pictures(h264.busy_clip())]
    ]
    wanted = [frame for file in files for frame in ffmpeg.decode(file)]
    frames = list(mb.read(b"".join(files)))
    checks.assert_same_frames(frames, wanted)
    assert np.diff([frame.time for frame in frames]).min() > 0.039
    assert len(list(mb.detect(b"".join(files)))) == 24
    assert len(list(mb.detect(h264.stream("high") + UNSUPPORTED["10-bit"]()))) == 17


@pytest.mark.parametrize("name", ["large", "10-bit"])
@pytest.mark.parametrize("size", [50, 1500])
def test_a_detector_takes_pieces_of_any_size(name, size):
    data = h264.stream("large") + (UNSUPPORTED[name]() if name in UNSUPPORTED else b"")
    detector = mb.Detector(codec="h264")
    pieces = (data[start : start + size] for start in range(0, len(data), size))
    found = [each for piece in pieces for each in detector.push(piece)] + detector.flush()
    wanted = list(mb.detect(data))
    assert [(each.time, each.damaged) for each in found] == [(each.time, False) for each in wanted]
    assert all(np.array_equal(a.blocks, b.blocks) for a, b in zip(found, wanted, strict=True))


def test_a_detector_takes_a_map_only_with_its_frame():
    data = h264.stream("large")
    detector = mb.Detector()
    found = [each for item in mb.macroblocks(data, pixels=True) for each in detector.push(item)]
    assert [each.blocks.sum() for each in found] == [each.blocks.sum() for each in mb.detect(data)]
    with pytest.raises(mb.UnsupportedError, match="pixels=True"):
        detector.push(next(mb.macroblocks(data)))
