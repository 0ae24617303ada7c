import csv
import gc
import json
import math
import re
import subprocess
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

import macroblock as mb
from macroblock.testing import assert_decodes_match, assert_quality
from support import clips, ffmpeg, programs, scenes

CLIP = clips.moving_clip(count=12)
STREAM = ffmpeg.encode(CLIP, "libx264", crf=30)


def raw_y4m(tag, depth=8, noise=0, tags="", count=4):
    """A moving texture that uses every bit of its depth, as Y4M in the colour space `tag`."""
    random, chunks = np.random.default_rng(1), [f"YUV4MPEG2 W96 H64 F25:1 C{tag} {tags}\n".encode()]
    errors = np.random.default_rng(2)
    for frame in clips.moving_clip(count=count, chroma="444" if "mono" in tag else tag[:3]):
        chunks.append(b"FRAME\n")
        for plane in frame.planes[: 1 if "mono" in tag else 3]:
            step = 1 << depth - 8
            samples = plane.astype(int) * step + random.integers(step, size=plane.shape)
            samples += errors.integers(-noise, noise + 1, plane.shape)
            chunks.append(
                samples.clip(0, 2**depth - 1).astype("<u2" if depth > 8 else "u1").tobytes()
            )
    return b"".join(chunks)


def libvmaf_scores(reference, distorted, log):
    """Runs the filter on FFmpeg's own pictures of both videos."""
    videos = [list(ffmpeg.pictures(video)) for video in (distorted, reference)]
    graph = av.filter.Graph()
    ends = [
        graph.add_buffer(None, 96, 64, videos[0][0].format, time_base=Fraction(1)) for _ in "ab"
    ]
    vmaf = graph.add("libvmaf", log_path=str(log), log_fmt="csv")
    for number in range(2):
        ends[number].link_to(vmaf, 0, number)
    vmaf.link_to(graph.add("buffersink"))
    graph.configure()
    for number, pictures in enumerate(videos):
        for index, picture in enumerate(pictures):
            picture.pts, picture.time_base = index, Fraction(1)
            ends[number].push(picture)
        ends[number].push(None)
    for _ in videos[0]:
        graph.pull()
    del graph, ends, vmaf
    gc.collect()
    return [float(row["vmaf"]) for row in csv.DictReader(log.read_text().splitlines())]


@programs.needs("ffmpeg")
@pytest.mark.parametrize(
    ("tag", "depth"), [("420", 8), ("420p10", 10), ("422p12", 12), ("444p16", 16), ("mono", 8)]
)
def test_every_measure_is_that_of_ffmpegs_filters(tag, depth, tmp_path):
    reference, distorted = raw_y4m(tag, depth), raw_y4m(tag, depth, noise=9 << depth - 8)
    (tmp_path / "a.y4m").write_bytes(reference)
    (tmp_path / "b.y4m").write_bytes(distorted)
    graph = "[1]split[c][d];[0][c]psnr=f=psnr.txt[e];[e][d]ssim=f=ssim.txt"
    command = f"ffmpeg -nostdin -i b.y4m -i a.y4m -lavfi {graph} -f null -".split()
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    result = mb.compare(reference, distorted)
    assert (result.depth, result.notes) == (depth, [])
    overall = dict(re.findall(r" ([yuvY]):([\d.]+)", log))
    for name, key in (("psnr_y", "y"), ("psnr_u", "u"), ("psnr_v", "v"), ("ssim", "Y")):
        wanted = pytest.approx(float(overall[key]), abs=1e-4) if key in overall else None
        assert getattr(result, name) == wanted
    for name, pattern, file in (("psnr_y", "psnr_y", "psnr.txt"), ("ssim", "Y", "ssim.txt")):
        wanted = map(float, re.findall(rf"{pattern}:(\S+)", (tmp_path / file).read_text()))
        scores = [getattr(frame, name) for frame in result.frames]
        assert scores == pytest.approx(list(wanted), rel=3e-4)
    wanted = libvmaf_scores(reference, distorted, tmp_path / "vmaf.csv")
    assert [frame.vmaf for frame in result.frames] == pytest.approx(wanted, abs=1e-4)
    assert result.vmaf == pytest.approx(np.mean(wanted), abs=1e-4)


def test_a_stream_and_its_frames_score_alike_and_a_copy_is_exact():
    decoded = ffmpeg.decode(STREAM)
    errors = [np.square(a.y.astype(int) - b.y).mean() for a, b in zip(CLIP, decoded, strict=True)]
    result = mb.compare(CLIP, STREAM, vmaf="vmaf_v0.6.1neg")
    assert result.psnr_y == pytest.approx(10 * np.log10(255**2 / np.mean(errors)), abs=1e-4)
    assert [frame.index for frame in result.worst(3)] == list(np.argsort(errors)[:-4:-1])
    assert result.vmaf < mb.compare(clips.y4m_bytes(CLIP), decoded).vmaf
    exact = mb.compare(decoded, STREAM, vmaf=False)
    assert (exact.psnr_y, exact.psnr_v, exact.ssim, exact.vmaf) == (math.inf, math.inf, 1, None)


def test_other_depths_samplings_and_ranges_are_converted_and_said():
    eight = clips.y4m_bytes(CLIP)
    deeper = [ffmpeg.to_picture(frame).reformat(format="yuv420p10le") for frame in CLIP]
    result = mb.compare(eight, ffmpeg.container(deeper), vmaf=False)
    assert (result.psnr_y, result.depth) == (math.inf, 10)
    assert result.notes == ["converted the reference from 8-bit 4:2:0 to 10-bit 4:2:0"]
    for pixels, codec, note in [
        ("yuvj420p", "mjpeg", "8-bit 4:2:0 full-range"),
        ("yuv444p", "ffv1", "8-bit 4:4:4"),
        ("bgr0", "ffv1", "8-bit RGB"),
    ]:
        pictures = [ffmpeg.to_picture(frame) for frame in clips.flat_clip(count=3, level=200)]
        levels = {"src_color_range": "MPEG", "dst_color_range": "JPEG"} if "j" in pixels else {}
        video = ffmpeg.container(
            [p.reformat(format=pixels, **levels) for p in pictures], "avi", codec
        )
        for pair in ((pictures, video), (video, pictures)):
            sides = (clips.flat_clip(count=3, level=200) if x is pictures else x for x in pair)
            result = mb.compare(*sides, vmaf=False)
            assert result.psnr_y > 45 and note in " ".join(result.notes)


def test_a_turned_video_is_compared_upright():
    turned = ffmpeg.container(
        CLIP, "mov", "mpeg4", prepare=lambda video: video.set_display_rotation(90)
    )
    assert mb.compare(turned, mb.read(turned), vmaf=False).psnr_y == math.inf


def test_other_sizes_and_lengths_are_named_and_need_consent():
    small = clips.flat_clip(48, 32, 3)
    with pytest.raises(mb.InputError, match="is 48x32, but the reference starts at 96x64"):
        mb.compare(clips.flat_clip(count=3), small)
    assert "scaled" in mb.compare(clips.flat_clip(count=3), small, scale=True, vmaf=False).notes[0]
    for reference, distorted, counts in ((CLIP, CLIP[:9], "12.* 9"), (CLIP[:9], CLIP, "9.* 12")):
        with pytest.raises(mb.InputError, match=f"reference has {counts}; --shortest"):
            mb.compare(reference, distorted, vmaf=False)
        result = mb.compare(reference, distorted, vmaf=False, shortest=True)
        assert len(result.frames) == 9 and re.search(counts, result.notes[0])
    tiny = mb.compare(*[clips.flat_clip(16, 16, 2)] * 2)
    assert tiny.vmaf is None and "VMAF needs at least 33 pixels" in tiny.notes[0]


@pytest.mark.parametrize("offset", [-2, 1, 3])
def test_an_offset_is_named_and_can_be_undone(offset):
    frames = clips.moving_clip(count=20)
    reference = frames[4:16]
    distorted = ffmpeg.encode(frames[4 + offset : 16 + offset], "libx264", crf=25)
    with pytest.raises(mb.InputError, match=f"--offset {offset} "):
        mb.compare(reference, distorted, vmaf=False)
    aligned = mb.compare(reference, distorted, vmaf=False, offset=offset)
    assert aligned.psnr_y > 30 and not aligned.notes and aligned.frames[0].index == max(offset, 0)
    assert f"--offset {offset} " in mb.compare(reference, distorted, vmaf=False, offset=0).notes[0]


def test_a_dropped_frame_is_located_and_little_motion_is_enough():
    frames = clips.moving_clip(count=21)
    (note,) = mb.compare(frames[:20], frames[:14] + frames[15:], vmaf=False).notes
    assert note.startswith("from frame 14 to 18,") and "1 frame later" in note
    walker = scenes.Walker(4, 20, 1, 0, 8, 8, first=0, luma=90)
    calm = list(scenes.scene(25, walker, size=(96, 64), noise=0))
    noise = np.random.default_rng(0).integers(-3, 4, (25, 64, 96))
    noisy = [
        mb.Frame((f.y + n).astype(np.uint8), f.u, f.v) for f, n in zip(calm, noise, strict=True)
    ]
    assert not mb.compare(calm, noisy, vmaf=False).notes
    (note,) = mb.compare(calm[:24], noisy[1:], vmaf=False, offset=0).notes
    assert "--offset 1 " in note


def test_a_part_is_measured_by_the_references_times():
    result = mb.compare(clips.y4m_bytes(CLIP), STREAM, vmaf=False, start=0.12, end=0.28)
    assert [frame.index for frame in result.frames] == [3, 4, 5, 6]


@pytest.mark.parametrize(
    ("distorted", "options", "message"),
    [
        (b"", {}, "it is empty"),
        ([], {}, "the distorted video has no frame"),
        ([1], {}, "series of Frames"),
        (3, {}, "must be a path"),
        (clips.y4m_bytes(CLIP)[:-5], {}, "cut short"),
        (STREAM, {"offset": 1.5}, "whole number"),
        (STREAM, {"offset": 99}, "no frame is left"),
        (STREAM, {"vmaf": "other"}, "must be one of"),
        (STREAM, {"start": 2, "end": 1}, "after start"),
    ],
    ids=range(9),
)
def test_bad_input_is_one_clear_error(distorted, options, message):
    with pytest.raises(mb.Error, match=message):
        mb.compare(CLIP, distorted, **{"vmaf": False} | options)


def test_the_command_reports_and_its_thresholds_set_the_exit_code(cli):
    name = "<b>&.y4m"
    Path(name).write_bytes(clips.y4m_bytes(CLIP))
    Path("b.264").write_bytes(STREAM)
    result = mb.compare(name, "b.264")
    outcome = cli("compare", name, "b.264", "--json", "-oa.html", "-oa.csv", "--worst=2")
    report = json.loads(outcome.out)
    for key in ("psnr_y", "psnr_u", "psnr_v", "ssim", "vmaf"):
        assert report[key] == getattr(result, key)
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert [float(row["vmaf"]) for row in rows] == [frame["vmaf"] for frame in report["frames"]]
    page = Path("a.html").read_text()
    assert "<b>" not in page and page.count("<img") == 12
    assert f"<h3>Frame {result.worst()[0].index} " in page
    lowest = result.worst()[0].psnr_y
    for flag, value, code in [
        ("--min-frame-psnr", lowest - 0.01, 0),
        ("--min-frame-psnr", lowest + 0.01, 1),
        ("--min-psnr", 99, 1),
        ("--min-ssim", result.ssim + 0.001, 1),
        ("--min-vmaf", 1, 2),
        ("--min-psnr", "nan", 2),
    ]:
        outcome = cli("compare", name, "b.264", "--no-vmaf", flag, value)
        assert (outcome.code, "FAILED" in outcome.out) == (code, code == 1)
    assert json.loads(cli("compare", name, name, "--no-vmaf", "--json").out)["psnr_y"] is None


def test_the_assertion_on_quality_names_each_low_score():
    result = assert_quality(CLIP, STREAM, min_psnr=25, min_frame_ssim=0.5)
    assert result.vmaf is None
    with pytest.raises(
        AssertionError, match=r"VMAF is [\d.]+, below 100; PSNR Y is below 90 in 12"
    ):
        assert_quality(CLIP, STREAM, min_vmaf=100, min_frame_psnr=90)
    with pytest.raises(AssertionError, match="the reference has 11 frames"):
        assert_quality(CLIP[:11], STREAM, min_psnr=1)
    with pytest.raises(mb.SettingError, match="needs a minimum"):
        assert_quality(CLIP, STREAM)


@pytest.mark.parametrize(
    ("tag", "depth", "tags"),
    [("420p10", 10, ""), ("444p12", 12, ""), ("420", 8, "XCOLORRANGE=FULL")],
)
def test_videos_that_differ_by_one_code_do_not_match(tag, depth, tags):
    first = raw_y4m(tag, depth, tags=tags, count=1)
    start = first.index(b"FRAME\n") + 6
    changed = [
        first[:at] + bytes([first[at] ^ 1]) + first[at + 1 :] for at in range(start, start + 80, 2)
    ]
    # This one is the same as the first once both are reduced to eight-bit limited range.
    second = next(c for c in changed if np.array_equal(next(mb.read(c)).y, next(mb.read(first)).y))
    with pytest.raises(AssertionError, match="frame 0 differs in plane Y"):
        assert_decodes_match(first, second)
    assert_decodes_match(first, second, tolerance=1)
    assert_decodes_match(first, mb.read(first))


def test_a_deep_video_matches_its_lossless_copy_and_not_its_reduction():
    deep = raw_y4m("420p10", 10)
    assert_decodes_match(ffmpeg.container(list(ffmpeg.pictures(deep))), deep)
    with pytest.raises(AssertionError, match="is 96x64 4:2:0, not 96x64 10-bit 4:2:0"):
        assert_decodes_match(clips.y4m_bytes(list(mb.read(deep))), deep)
