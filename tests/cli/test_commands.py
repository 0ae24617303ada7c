import csv
import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import macroblock as mb
from support import checks, clips, ffmpeg, headers

CLIP = clips.moving_clip(count=13)
STREAM = ffmpeg.encode(CLIP)
DECODED = ffmpeg.decode(STREAM)
RESIZED = STREAM + ffmpeg.encode(clips.moving_clip(48, 32, 2))


@pytest.fixture(autouse=True)
def inputs(tmp_path):
    (tmp_path / "in.y4m").write_bytes(clips.y4m_bytes(CLIP))
    (tmp_path / "in.m2v").write_bytes(STREAM)
    (tmp_path / "cut.m2v").write_bytes(STREAM[:-40])
    (tmp_path / "resized.m2v").write_bytes(RESIZED)
    (tmp_path / "empty").touch()


def test_encode_then_verify(cli):
    outcome = cli("encode", "in.y4m", "out.m2v")
    assert (outcome.code, outcome.err) == (0, "")
    assert outcome.out.startswith("out.m2v: 13 frames of 96x64 mpeg2 at 25 a second")
    assert Path("out.m2v").read_bytes() == checks.joined(checks.encode_packets(CLIP))
    assert cli("verify", "out.m2v").code == 0


@pytest.mark.parametrize(
    ("flags", "chosen"),
    [
        (
            "--preset fast --qscale 9 --gop 6 --b-frames 1 --closed-gop --no-scene-cuts",
            {
                "preset": "fast",
                "qscale": 9,
                "gop": 6,
                "b_frames": 1,
                "closed_gop": True,
                "scene_cuts": False,
            },
        ),
        (
            "--bitrate 0.3M --constant --buffer-size 98304 --low-delay --threads 1",
            {"bitrate": 300_000, "constant": True, "buffer_size": 98304, "low_delay": True},
        ),
        (
            "--max-bitrate 250k --motion diamond --search-range 8 --timecode 01:00:00:00",
            {
                "max_bitrate": 250_000,
                "motion": "diamond",
                "search_range": 8,
                "timecode": "01:00:00:00",
            },
        ),
        (
            "--structure field --field-order bottom --chroma 422 --aspect 16:9 --colour bt601-525",
            {
                "structure": "field",
                "top_field_first": False,
                "chroma": "422",
                "sample_aspect": (32, 27),
                "colour": (6, 6, 6),
            },
        ),
    ],
    ids=["gop", "rate", "search", "picture"],
)
def test_flags_are_the_encoders_settings(cli, flags, chosen):
    assert cli("encode", "in.y4m", "out.m2v", *flags.split()).code == 0
    end_code = b"\0\0\1\xb7" * chosen.get("low_delay", False)
    wanted = checks.joined(checks.encode_packets(CLIP, **chosen)) + end_code
    assert Path("out.m2v").read_bytes() == wanted


@pytest.mark.parametrize(("tag", "top"), [("It", True), ("Ib", False)])
def test_interlace_comes_from_the_source(cli, tag, top):
    Path("fields.y4m").write_bytes(clips.y4m_bytes(clips.woven(CLIP, top), tag))
    assert (
        cli("encode", "fields.y4m", "out.mkv").code == cli("decode", "out.mkv", "out.y4m").code == 0
    )
    assert {(f.interlaced, f.top_field_first) for f in mb.read("out.y4m")} == {(True, top)}


def test_encode_reports_each_frame(cli):
    report = json.loads(cli("encode", "in.y4m", "out.m2v", "--bitrate", "300k", "--json").out)
    stream = Path("out.m2v").read_bytes()
    frames = sorted(report["frames"], key=lambda frame: frame["index"])
    assert [frame["type"] for frame in frames] == [f.picture_type for f in mb.decode(stream)]
    assert [frame["time"] for frame in frames] == pytest.approx(np.arange(13) / 25)
    assert sum(frame["bits"] for frame in frames) == 8 * len(stream) == 8 * report["video_bytes"]
    assert report["psnr"]["y"] == pytest.approx(checks.psnr(ffmpeg.decode(stream), CLIP), abs=0.01)
    assert frames[0]["buffer_level"] == pytest.approx(headers.replay(stream)[0].level, abs=64)


def test_an_exact_picture_is_still_valid_json(cli):
    Path("flat.y4m").write_bytes(clips.y4m_bytes(clips.flat_clip(count=1)))
    assert json.loads(cli("encode", "flat.y4m", "out.m2v", "--json").out)["psnr"]["y"] is None


def test_sound_that_is_left_out_is_told(cli):
    Path("in.mkv").write_bytes(ffmpeg.container(CLIP, audio="aac"))
    assert "note: left out the aac audio" in cli("encode", "in.mkv", "out.m2v").err
    assert "with aac audio" in cli("encode", "in.mkv", "out.ts").out
    assert cli("encode", "in.mkv", "quiet.mpg", "--no-audio").err == ""


def test_decode_to_each_kind_of_file(cli):
    for output in ("out.y4m", "OUT.YUV", "frames/%03d.png", "100%.jpg"):
        assert cli("decode", "in.m2v", output).code == 0
    checks.assert_same_frames(ffmpeg.decode("out.y4m"), DECODED)
    assert Path("OUT.YUV").read_bytes() == b"".join(p.tobytes() for f in DECODED for p in f.planes)
    assert sorted(path.name for path in Path("frames").iterdir()) == [
        f"{n:03}.png" for n in range(13)
    ]
    assert np.array_equal(Image.open("frames/012.png"), DECODED[12].to_rgb())
    assert Image.open("100%-000012.jpg").size == (96, 64)
    assert cli("decode", "in.m2v", "frames/%03d.png").code == 2


def test_decode_tells_what_it_concealed_skipped_and_scaled(cli):
    assert "concealed damage in 1 frame" in cli("decode", "cut.m2v", "a.y4m").err
    assert "size changes from 96x64 to 48x32" in cli("decode", "resized.m2v", "b.y4m").err
    assert len(ffmpeg.decode("b.y4m")) == 15
    Path("late.m2v").write_bytes(STREAM[headers.start_codes(STREAM, headers.SEQUENCE)[1][0] :])
    report = json.loads(cli("decode", "late.m2v", "c.y4m", "--json").out)
    assert (report["frame_count"], report["skipped_frames"]) == (7, 2)
    assert report["notes"][0].startswith("skipped 2 frames")


def test_vectors_to_npz_and_csv(cli):
    maps = list(mb.macroblocks(STREAM))
    for arguments in (["out.npz"], ["out.csv"], ["blocks.csv", "--rows", "macroblocks"]):
        assert cli("vectors", "in.m2v", *arguments).code == 0
    with np.load("out.npz") as archive:
        assert {"vectors", "kind", "dc", "time"} < set(archive)
        for name in archive:
            assert np.array_equal(archive[name], [getattr(found, name) for found in maps])
    table = np.loadtxt("out.csv", int, delimiter=",", skiprows=1)
    assert np.array_equal(table[:, 1:], np.concatenate([found.to_table() for found in maps]))
    assert np.array_equal(table[table[:, 0] == 3, 1:], maps[3].to_table())
    rows = list(csv.DictReader(Path("blocks.csv").read_text().splitlines()))
    assert len(rows) == 13 * 24
    row = rows[3 * 24 + 7]
    assert [row[key] for key in ("frame", "type", "row", "column")] == ["3", "P", "1", "1"]
    assert float(row["forward_dx"]) == maps[3].vectors[1, 1, 0, 0]
    assert int(row["bits"]) == maps[3].bits[1, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("encode missing out.m2v", "missing: No such file"),
        ("encode empty out.m2v", "empty: it is empty"),
        ("encode in.y4m in.m2v", "in.m2v exists already"),
        ("encode in.y4m no/out.m2v", "out.m2v: No such file"),
        ("encode in.y4m out.gif", "cannot be written to .gif"),
        ("encode in.y4m out.m2v --qscale 50", "50"),
        ("encode in.y4m out.m2v --bitrate lots", "'lots' is not a number of bits"),
        ("encode in.y4m out.m2v --size big", "'big' is not a size"),
        ("encode in.y4m out.m2v --stream 1", "stream is 1"),
        ("encode cut.m2v out.ts --strict", "cut.m2v: "),
        ("encode in.y4m", "Missing argument 'OUT'"),
        ("decode cut.m2v out.y4m --strict", "cut.m2v: "),
        ("decode cut.m2v frames/%d.png --strict", "cut.m2v: "),
        ("decode in.m2v out.avi", "cannot be written to .avi"),
        ("vectors in.y4m out.csv", "needs MPEG-1, MPEG-2 or H.264"),
        ("vectors resized.m2v out.npz", "changes at frame 13"),
        ("demo empty", "it is empty"),
        ("transmogrify", "No such command"),
    ],
)
def test_a_failure_is_one_line_and_leaves_no_file(cli, arguments, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = cli(*arguments.split())
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert outcome.err.startswith("error: ") and message in outcome.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_name_cannot_break_the_line(cli):
    assert cli("decode", "a\nb\x1b[2J", "out.y4m").err.startswith(r"error: a\nb\x1b[2J: No such")


def test_a_file_can_be_encoded_over_itself(cli):
    assert cli("encode", "in.m2v", "in.m2v", "--overwrite").code == 0
    assert Path("in.m2v").read_bytes() != STREAM
    assert checks.psnr(ffmpeg.decode("in.m2v"), DECODED) > 30


@pytest.mark.parametrize(("video", "size"), [([], (1280, 720)), (["in.y4m"], (96, 64))])
def test_the_demo_leaves_files_and_true_figures(cli, video, size):
    outcome = cli("demo", *video, "--frames", "4", "--json")
    report = json.loads(outcome.out)
    assert (outcome.code, report["ok"], report["frame_count"]) == (0, True, 4)
    decoded = ffmpeg.decode("macroblock-demo/demo.mpg")
    assert (
        (decoded[3].width, decoded[3].height)
        == Image.open("macroblock-demo/frame.png").size
        == size
    )
    if video:
        assert report["psnr"] == pytest.approx(checks.psnr(decoded, CLIP[:4]), abs=0.01)
        assert "equals FFmpeg's" in cli("demo", *video, "--overwrite").out
