"""Our H.264 decoder gives FFmpeg's samples, and what the stream says about showing them."""

import csv
import io
import os
from fractions import Fraction

import numpy as np
import pytest

import macroblock as mb
from macroblock import _core
from support import checks, clips, ffmpeg, h264


@pytest.mark.parametrize("tool", h264.TOOLS)
def test_every_tool_decodes_as_in_ffmpeg(tool):
    data = h264.stream(tool)
    wanted = h264.decoded(data)
    for threads in (1, 2, 5):
        frames = list(mb.decode(data, threads, strict=True))
        checks.assert_same_frames(frames, wanted)
        assert not any(frame.damaged for frame in frames)


def test_the_streams_use_every_type_of_macroblock_and_partition():
    for tools in (("high", "small partitions", "pcm"), ("high cavlc", "baseline", "cavlc pcm")):
        maps = [each for tool in tools for each in mb.macroblocks(h264.stream(tool))]
        types = {mb.MacroblockMap.TYPES[number] for each in maps for number in each.types.flat}
        assert types == set(mb.MacroblockMap.TYPES) - {"lost"}
        sizes = np.concatenate([each.partition_sizes.reshape(-1, 2) for each in maps])
        assert len(np.unique(sizes, axis=0)) == 8
    for tool in ("mbaff", "mbaff cavlc"):
        shares = [each.field_prediction.mean() for each in mb.macroblocks(h264.stream(tool))]
        assert 0.1 < np.mean(shares) < 0.9


_DIGESTS = """
import hashlib, sys, macroblock as mb, numpy as np
for path in sys.argv[1:]:
    md5 = hashlib.md5()
    for each in mb.macroblocks(path, pixels=True):
        for array in (*each.frame.planes, each.data, each.block_vectors):
            md5.update(np.ascontiguousarray(array))
    print(md5.hexdigest())
print("av" in sys.modules)
"""


def test_the_portable_kernels_give_the_same_frames_and_maps_without_ffmpeg(tmp_path):
    paths = [tmp_path / f"{tool}.264" for tool in h264.TOOLS]
    for path in paths:
        path.write_bytes(h264.stream(path.stem))
    best, portable = (
        checks.run_python("-c", _DIGESTS, *paths, MACROBLOCK_SIMD=tier) for tier in ("", "scalar")
    )
    assert best.returncode == 0, best.stderr
    assert best.stdout == portable.stdout
    assert best.stdout.split()[len(paths) :] == [b"False"]


def _conformance_vectors():
    table = clips.DATA / "h264" / "expected.tsv"
    if not table.exists():
        return [pytest.param(None, None, marks=pytest.mark.skip(reason=clips.NO_DATA))]
    rows = list(csv.reader(table.read_text().splitlines(), delimiter="\t"))[1:]
    return [pytest.param(table.parent / name, md5, id=name) for name, md5, *_ in rows]


@pytest.mark.parametrize(("path", "md5"), _conformance_vectors())
def test_a_conformance_stream_has_its_md5(path, md5):
    assert h264.digest(mb.decode(path)) == md5


@pytest.mark.parametrize("size", [1, 2, 3, 61, 4096])
def test_chunks_of_any_size_give_the_same_frames(size):
    data = h264.stream("slices") + h264.stream("delimiters and hrd")
    decoder = _core.Decoder(codec="h264", threads=2, strict=True)
    frames = []
    for start in range(0, len(data), size):
        decoder.push(data[start : start + size])
        frames += [mb.Frame(*planes) for *planes, _ in iter(decoder.pull, None)]
    decoder.finish()
    frames += [mb.Frame(*planes) for *planes, _ in iter(decoder.pull, None)]
    checks.assert_same_frames(frames, h264.decoded(data))


def test_paths_bytes_files_and_pipes_are_read_alike(tmp_path):
    data = h264.stream("one macroblock")
    path = tmp_path / "no suffix"
    path.write_bytes(data)
    reading, writing = os.pipe()
    os.write(writing, data)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        for source in (path, data, io.BytesIO(data), pipe):
            checks.assert_same_frames(mb.decode(source), h264.decoded(data))


@pytest.mark.parametrize("format", ["mp4", "matroska", "mpegts", "avi", "flv"])
@pytest.mark.parametrize("b_pictures", [0, 2])
def test_a_container_gives_the_same_frames_and_times_by_every_route(format, b_pictures):
    options = {"x264-params": f"bframes={b_pictures}:b-adapt=0:keyint=5"}
    data = ffmpeg.container(h264.busy_clip(), format, "libx264", rate=10, options=options)
    read = list(mb.read(data))
    checks.assert_same_frames(read, ffmpeg.decode(data))
    checks.assert_same_frames(mb.decode(data), read)
    assert np.diff([frame.time for frame in read]) == pytest.approx(0.1)
    for items in (read, list(mb.decode(data)), list(mb.macroblocks(data))):
        assert [item.time for item in items] == [frame.time for frame in read]
        assert [item.duration for item in items] == pytest.approx([0.1] * 12)


def test_a_variable_rate_keeps_its_times_and_durations():
    times = [0, 0.04, 0.08, 0.5, 0.54, 1.5]
    options = {"x264-params": "bframes=0"}
    data = ffmpeg.container(h264.busy_clip()[:6], "mp4", "libx264", times=times, options=options)
    frames = list(mb.decode(data))
    assert [frame.time for frame in frames] == pytest.approx(times)
    assert [frame.duration for frame in frames[:-1]] == pytest.approx(np.diff(times))


def test_timing_aspect_colour_and_range_come_from_the_vui():
    params = "sar=40/33:colorprim=bt709:transfer=smpte170m:colormatrix=bt470bg:fullrange=on"
    data = h264.x264(h264.busy_clip()[:3], params, rate=Fraction(30000, 1001))
    reader = mb.decode(data)
    frames = list(reader)
    assert (reader.codec, reader.frame_rate) == ("h264", Fraction(30000, 1001))
    assert [frame.time for frame in frames] == pytest.approx([0, 0.03337, 0.06673], abs=1e-5)
    first = frames[0]
    assert (first.sample_aspect, first.colour, first.full_range) == ((40, 33), (1, 6, 5), True)
    assert (first.picture_type, first.interlaced) == ("I", False)
    checks.assert_same_frames(frames, h264.decoded(data))

    narrowed = next(mb.read(data))
    assert not narrowed.full_range
    assert narrowed.y == pytest.approx(16 + first.y * (219 / 255), abs=0.51)
    assert np.abs(first.to_rgb().astype(int) - narrowed.to_rgb()).max() <= 2
    (packet,) = checks.encode_packets([first], mb.H264Encoder, qp=10)
    assert checks.psnr(mb.decode(bytes(packet)), [narrowed]) > 45


@pytest.mark.parametrize(("tool", "top_first"), [("mbaff", True), ("mbaff cavlc", False)])
def test_the_field_order_comes_from_the_sei(tool, top_first):
    frames = list(mb.decode(h264.stream(tool)))
    assert {(frame.interlaced, frame.top_field_first) for frame in frames} == {(True, top_first)}
    assert not any(frame.interlaced for frame in mb.decode(h264.stream("fake interlace")))


@pytest.mark.parametrize("read", [mb.decode, mb.read, mb.macroblocks])
def test_a_bare_stream_with_no_timing_runs_at_25_a_second(read):
    reader = read(h264.without_vui())
    assert [item.time for item in reader] == pytest.approx([n / 25 for n in range(6)])
    assert reader.frame_rate == 25


def test_cropping_on_every_side():
    whole = h264.decoded(h264.without_vui())
    maps = list(mb.macroblocks(h264.without_vui(crop=(9, 2, 3, 4)), pixels=True))
    inside = np.s_[3:-4, 9:-2]
    wanted = [mb.Frame(f.y[6:-8, 18:-4], f.u[inside], f.v[inside]) for f in whole]
    checks.assert_same_frames((each.frame for each in maps), wanted)
    first = maps[0]
    assert (first.width, first.height, first.shape, first.origin) == (90, 66, (5, 7), (18, 6))


def test_frames_stay_valid_while_they_are_kept():
    data = h264.stream("still") + h264.stream("large") * 3
    kept = [frame for index, frame in enumerate(mb.decode(data, 2)) if index % 5 == 0]
    checks.assert_same_frames(kept, h264.decoded(data)[::5])
    assert not kept[0].y.flags.writeable


def test_the_commands_take_it(cli, tmp_path):
    (tmp_path / "in.264").write_bytes(h264.stream("high"))
    assert cli("decode", "in.264", "out.y4m").code == 0
    checks.assert_same_frames(mb.read("out.y4m"), mb.decode("in.264"))

    for output in ("table.csv", "arrays.npz", "arrows.y4m"):
        assert cli("vectors", "in.264", output).code == 0
    maps = list(mb.macroblocks("in.264"))
    table = np.loadtxt("table.csv", int, delimiter=",", skiprows=1)
    assert np.array_equal(table[:, 1:], np.concatenate([each.to_table() for each in maps]))
    with np.load("arrays.npz") as arrays:
        for name in ("vectors", "block_vectors", "block_distances", "types", "quantiser"):
            assert np.array_equal(arrays[name], [getattr(each, name) for each in maps])
    assert len(list(mb.read("arrows.y4m"))) == 12
