"""The export's every part, read back by Pillow and FFmpeg, and the command that writes it."""

import csv
import io
import json
import sys
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

import macroblock as mb
from macroblock.tracking.mask_files import write_mask
from support import ffmpeg
from support.tracking import coded, mean_overlap, scene

FRAMES, TRUTH = scene()
STREAM = coded(FRAMES)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / "out"
    manifest = mb.export_track(STREAM, TRUTH[0], folder)
    return folder, manifest, list(mb.track(STREAM, TRUTH[0]))


def pixels(path):
    with Image.open(path) as image:
        return image.mode, np.asarray(image)


def pictures(path, layout="rgba"):
    with av.open(path) as container:
        stream = container.streams.video[0]
        decoder = stream.codec_context
        if path.suffix == ".webm":  # FFmpeg's own VP9 decoder leaves the alpha out
            decoder = av.CodecContext.create("libvpx-vp9", "r")
        return [
            f.to_ndarray(format=layout) for p in container.demux(stream) for f in decoder.decode(p)
        ]


def test_the_manifest_and_the_frames(exported):
    folder, manifest, tracked = exported
    assert json.loads((folder / "track.json").read_text()) == manifest
    assert (manifest["format"], manifest["version"]) == ("macroblock-track", 2)
    assert manifest["objects"] == [
        {"number": number, "first_frame": 0, "last_frame": 13, "frame_count": 14}
        for number in (1, 2)
    ]
    lines = [json.loads(line) for line in (folder / "frames.jsonl").read_text().splitlines()]
    assert "".join(line["picture_type"] for line in lines[:7]) == "IBBPBBI"
    assert (lines[1]["time"], lines[1]["reference_distances"]) == (0.04, [1, 2])
    assert lines[0]["objects"][0] == {
        "number": 1,
        "box": [20, 22, 49, 37],
        "area": (TRUTH[0] == 1).sum(),
        "confidence": 1,
    }
    assert lines[-1]["objects"][1]["confidence"] == round(tracked[-1].confidence[2], 3)
    assert len(lines) == len(tracked)


def test_the_masks_are_as_davis_has_them(exported):
    folder, _, tracked = exported
    for one in tracked:
        mode, labels = pixels(folder / f"masks/{one.index:05}.png")
        assert mode == "P" and np.array_equal(labels, one.labels)
    with Image.open(folder / "masks/00000.png") as image:
        assert image.getpalette()[:15] == [0, 0, 0, 128, 0, 0, 0, 128, 0, 128, 128, 0, 0, 0, 128]


def test_cut_outs_and_shapes_go_back_where_they_were(exported):
    folder, _, tracked = exported
    for one in tracked[::4]:
        for number, (x, y, width, height), area in one.objects:
            place = np.s_[y : y + height, x : x + width]
            mode, rgba = pixels(folder / f"objects/{number}/cut-outs/{one.index:05}.png")
            _, shape = pixels(folder / f"objects/{number}/shapes/{one.index:05}.png")
            assert mode == "RGBA" and np.count_nonzero(shape) == area
            assert np.array_equal(shape, one.labels[place] == number)
            assert np.array_equal(rgba[..., 3], shape * 255)
            assert np.array_equal(rgba[..., :3], one.frame.to_rgb()[place] * shape[..., None])


def test_the_vectors_are_the_streams_own(exported):
    folder, _, tracked = exported
    maps, areas = list(mb.macroblocks(STREAM)), [0] * len(tracked)
    for row in csv.DictReader((folder / "objects/1/vectors.csv").read_text().splitlines()):
        index, place = int(row["frame"]), (int(row["row"]), int(row["column"]))
        areas[index] += int(row["pixels"])
        for side, name in enumerate(("forward", "backward")):
            written = [float(row[key]) for key in (f"{name}_dx", f"{name}_dy") if row[key]]
            used = maps[index].directions[place][side]
            assert written == (maps[index].vectors[place][side].tolist() if used else [])
    assert areas == [one.objects[0].area for one in tracked]


def test_other_codecs_export_searched_vectors(tmp_path):
    mb.export_track(ffmpeg.container(FRAMES, "mp4", "libx264"), TRUTH[0], tmp_path, frames=4)
    table = np.genfromtxt(tmp_path / "objects/1/vectors.csv", delimiter=",", names=True)
    inner = table[(table["pixels"] == 256) & (table["frame"] > 0)]
    assert (np.median(inner["forward_dx"]), np.median(inner["forward_dy"])) == (-3, -1)
    headers = json.loads((tmp_path / "headers.json").read_text())
    assert (headers["stream"]["codec"], headers["pictures"]) == ("h264", [])


def test_the_headers(exported):
    headers = json.loads((exported[0] / "headers.json").read_text())
    assert headers["stream"]["frame_rate"] == [25, 1]
    assert [picture["picture_type"] for picture in headers["pictures"][:4]] == list("IPBB")
    assert len(headers["pictures"]) == len(FRAMES)
    assert headers["pictures"][0]["headers"]["sequence_header"]["horizontal_size_value"] == 192
    assert headers["pictures"][1]["headers"]["picture_header"]["temporal_reference"] == 3


def test_the_overlay_tints_the_objects_alone(exported):
    folder, _, tracked = exported
    for drawn, one in zip(pictures(folder / "overlay.mp4", "rgb24"), tracked, strict=True):
        change = np.abs(drawn.astype(int) - one.frame.to_rgb()).mean(axis=-1)
        assert change[one.labels > 0].mean() > 3 * change[one.labels == 0].mean()


@pytest.mark.parametrize("suffix", ["mov", "mkv", "webm"])
def test_alpha_videos_stack(suffix, tmp_path):
    options = {"start": 1, "corrections": {3: TRUTH[3] * (TRUTH[3] == 2)}}
    first = TRUTH[1] == 1
    mb.export_track(
        STREAM, first, tmp_path, parts=["alpha"], alpha_format=suffix, frames=5, **options
    )
    tracked = list(mb.track(STREAM, first, **options))[1:6]
    for number in (1, 2):
        for rgba, one in zip(pictures(tmp_path / f"alpha/{number}.{suffix}"), tracked, strict=True):
            mask = one.labels == number
            assert np.array_equal(rgba[..., 3] > 127, mask)
            error = np.abs(rgba[mask, :3].astype(int) - one.frame.to_rgb()[mask]).sum()
            assert error <= (30 * mask.sum() if suffix == "webm" else 0)


@pytest.fixture
def inputs(cli):
    Path("in.m2v").write_bytes(STREAM)
    for name, labels in {"mask": TRUTH[0], "small": TRUTH[0, 1:], "empty": TRUTH[0] * 0}.items():
        write_mask(labels, Path(f"{name}.png"))
    return sorted(Path().iterdir())


@pytest.mark.parametrize(
    "start",
    [
        ["--mask", "mask.png"],
        ["--mask", "mask.png", "--method", "published"],
        ["--box", "14,16,60,48", "--box", "128, 74, 44, 48"],
    ],
)
def test_the_command_tracks(start, cli, inputs):
    outcome = cli("track", "in.m2v", *start, "--parts", "masks")
    assert (outcome.code, outcome.out) == (0, "macroblock-track: 2 objects in 14 frames\n")
    folder = Path("macroblock-track")
    assert {path.name for path in folder.iterdir()} == {"masks", "frames.jsonl", "track.json"}
    assert mean_overlap([pixels(path)[1] for path in sorted(folder.glob("masks/*"))], TRUTH) > 0.8


def test_the_command_reads_a_pipe_and_reports_losses(cli, monkeypatch):
    frames, truth = scene(64, objects=(1,))
    frames = frames[40:] + frames[:2]
    for index in (40, 0):
        write_mask(truth[index], Path(f"{index}.png"))
    given = ["--mask", "40.png", "--correct", 24, "0.png", "--method", "published", "--parts", ""]
    outcomes = []
    for more in (["--json"], ["--overwrite"]):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(coded(frames))))
        outcomes.append(cli("track", "-", *given, *more))
    (loss,) = json.loads(outcomes[0].out)["losses"]
    assert loss["found"] == 24
    assert (
        f"lost object 1 at frame {loss['frame']}: {loss['reason']}; it is back" in outcomes[1].err
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--mask small.png", "the mask is 192x127, and the picture is 192x128"),
        ("--mask empty.png", "empty.png: the mask is empty"),
        ("--mask none.png", "none.png: No such file"),
        ("--mask in.m2v", "must be a PNG file"),
        ("--box 200,0,10,10", "reaches outside the picture"),
        ("--box 1,2,3", "is not x, y, width and height"),
        ("--box 1,2,3,4 --mask mask.png", "not both"),
        ("--box 1,2,3,4 --port 80", "are for the page"),
        ("--mask mask.png --parts masks,sound", "a part is 'sound'"),
        ("--mask mask.png --start 20", "it has only 14 frames"),
        ("--mask mask.png --correct 9 small.png", "the mask is 192x127"),
        ("--mask mask.png --correct 9 mask.png --frames 5", "the last frame is 4"),
        ("--mask mask.png -o mask.png", "is not a folder"),
        ("--mask mask.png -o -", "cannot go to standard output"),
        ("--start 20 --no-browser", "it has no frame 20"),
    ],
)
def test_a_refusal_is_one_line_and_leaves_nothing(arguments, message, cli, inputs):
    outcome = cli("track", "in.m2v", *arguments.split())
    assert outcome.code == 2 and message in outcome.err and outcome.err.count("\n") == 1
    assert sorted(Path().iterdir()) == inputs


def test_it_stops_before_the_end_frame(cli, inputs):
    command = ["track", "in.m2v", "--mask", "mask.png", "--parts", "masks", "--start", 1]
    assert cli(*command, "--end", 3, "-o", "out").code == 0
    assert sorted(path.name for path in Path("out/masks").iterdir()) == ["00001.png", "00002.png"]
    assert "must be after --start" in cli(*command, "--end", 1).err
    assert "not both" in cli(*command, "--end", 3, "--frames", 2).err


def test_only_an_earlier_export_is_replaced(cli, inputs):
    command = ["track", "in.m2v", "--mask", "mask.png", "-o", "a: 100%d é", "--frames"]
    folder = Path(command[-2])
    assert cli(*command, 3).code == 0
    (folder / "notes.txt").write_text("mine")
    assert "exists already" in cli(*command, 2).err
    assert cli(*command, 2, "--parts", "masks", "--overwrite").code == 0
    left = {"masks", "00000.png", "00001.png", "frames.jsonl", "track.json", "notes.txt"}
    assert {path.name for path in folder.rglob("*")} == left
    (folder / "track.json").write_text("{}")
    assert "is not from an earlier export" in cli(*command, 2, "--overwrite").err
    assert {path.name for path in folder.rglob("*")} == left
