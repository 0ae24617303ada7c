import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest

import macroblock as mb
from macroblock.detection.labels import onnx_model
from support import checks, clips, ffmpeg, scenes
from support.recognisers import ByColour, write_model

# A bluish box walks along the top, and later a yellowish one along the bottom.
BLUE = scenes.Walker(10, 10, 3, 0, 24, 40, first=15, last=55, luma=60, cb=200)
YELLOW = scenes.Walker(10, 120, 3, 0, 40, 24, first=35, last=75, luma=200, cb=50)
FRAMES = list(scenes.scene(80, BLUE, YELLOW, size=(192, 160)))
STREAM = checks.joined(checks.encode_packets(FRAMES))


class Scripted:
    """Gives each crop the next list of (class, confidence), all at the blue box."""

    def __init__(self, *answers):
        self.answers = list(answers)

    def recognise(self, image):
        box = next(ByColour().recognise(image)).box
        return [(name, confidence, box) for name, confidence in self.answers.pop(0)]


def sightings(source=STREAM, **options):
    return [
        each for event in mb.detect_events(source, **options) for each in event.objects.values()
    ]


@pytest.mark.parametrize("kind", ["mpeg2", "h264", "y4m", "pipe", "late start"])
def test_each_object_gets_the_label_of_its_own_box(kind):
    source = {
        "h264": lambda: ffmpeg.container(FRAMES, "mp4", "libx264", options={"g": "10"}),
        "y4m": lambda: clips.y4m_bytes(FRAMES),
        "pipe": lambda: io.BytesIO(STREAM),
    }.get(kind, lambda: STREAM)()
    model = ByColour()
    found = sightings(source, model=model, start=0.1 if kind == "late start" else None)
    assert [(each.label, each.class_name, each.confidence) for each in found] == [
        ("person", "person", 0.95),
        ("vehicle", "car", 0.95),
    ]
    assert len(model.images) == 2 and all(len(image) < 120 for image in model.images)


def test_mpeg2_that_its_container_turns_is_cropped_as_it_was_detected():
    plain, turned = ByColour(), ByColour()
    for model, prepare in ((plain, None), (turned, lambda video: video.set_display_rotation(90))):
        sightings(ffmpeg.container(FRAMES, "mov", "mpeg2video", prepare=prepare), model=model)
    assert len(plain.images) == len(turned.images) >= 2
    assert all(map(np.array_equal, plain.images, turned.images))


def test_labels_change_no_event_and_a_list_keeps_only_its_objects():
    plain, labelled = sightings(), sightings(labels=True, model=ByColour())
    assert [(a.start, a.end, a.box) for a in plain] == [(b.start, b.end, b.box) for b in labelled]
    assert {(each.label, each.confidence) for each in plain} == {(None, None)}
    (event,) = mb.detect_events(STREAM, labels=["vehicle", "animal"], model=ByColour())
    assert event.labels == ["vehicle"] and len(event.objects) == 1
    assert sightings(labels=["animal"], model=ByColour()) == []


def test_a_still_thing_nearby_or_an_unknown_class_gives_no_label():
    class Parked:
        def recognise(self, image):
            return [("car", 1.0, (0, 0, 8, 8)), ("truck", 1.0, (-200, -200, 500, 500))]

    assert [each.label for each in sightings(model=Parked())] == [None, None]
    assert [each.label for each in sightings(model=ByColour("kite", "Dog"))] == [None, "animal"]


@pytest.mark.parametrize(("count", "label"), [(1, None), (4, "animal")])
def test_a_group_within_one_box_counts_together(count, label):
    class Herd:
        def recognise(self, image):
            left, top, _, _ = next(ByColour().recognise(image)).box
            return [("cow", 0.9, (left + 2, top + 10 * n, 14, 8)) for n in range(count)]

    assert sightings(model=Herd())[0].label == label


@pytest.mark.parametrize(
    ("answers", "label", "confidence"),
    [
        ([[("dog", 0.7)], [("cat", 0.8)]], "animal", 0.75),
        ([[("dog", 0.6)], [("person", 0.9)], [("person", 0.9)]], "person", 0.6),
        ([[("dog", 0.8)], [("person", 0.8)], []], None, None),
        ([[], [], [("person", 0.99)]], "person", 0.33),
        ([[], [("bird", 0.7)], []], None, None),
        ([[("person", 0.4)]] * 3, None, None),
        ([[("bicycle", 0.99), ("person", 0.9)]], "person", 0.9),
    ],
)
def test_doubtful_views_are_put_to_a_vote(answers, label, confidence):
    model = Scripted(*answers)
    (sighting,) = sightings(model=model, ignore=[[(0, 0.6), (1, 0.6), (1, 1), (0, 1)]])
    assert (sighting.label, sighting.confidence) == (label, pytest.approx(confidence))
    assert not model.answers


@pytest.mark.parametrize(
    ("kind", "graph", "confidence"),
    [
        ("detr", "model.onnx", lambda x: np.exp(160 * x) / (1 + 2 * np.cosh(160 * x))),
        ("rt-detr", "onnx/model.onnx", lambda x: 1 / (1 + np.exp(-200 * x))),
    ],
)
def test_both_kinds_of_onnx_model_are_fed_and_read_rightly(tmp_path, kind, graph, confidence):
    model = onnx_model.open_recogniser(write_model(tmp_path, kind, graph))
    (seen,) = model.recognise(np.full((40, 80, 3), (100, 0, 102), np.uint8))
    assert seen == ("person", pytest.approx(confidence(2 / 255), abs=0.01), (20, 10, 40, 20))
    assert [each.label for each in sightings(model=tmp_path)] == ["person", "vehicle"]


def test_a_hub_model_is_fetched_at_its_revision_and_a_failure_says_what_to_do(
    tmp_path, monkeypatch
):
    hub, asked = pytest.importorskip("huggingface_hub"), set()
    write_model(tmp_path, "rt-detr", "onnx/model.onnx")

    def download(repository, file, revision):
        asked.add(f"{repository}@{revision}")
        return (tmp_path / file).resolve(strict=True)

    monkeypatch.setattr(hub, "hf_hub_download", download)
    assert len(sightings(labels=["person"])) == 1 and asked == {onnx_model.DEFAULT_MODEL}
    (tmp_path / "onnx/model.onnx").unlink()
    with pytest.raises(mb.FileError, match="run `macroblock convert-model some/name FOLDER`"):
        mb.detect_events(STREAM, model="some/name")
    (tmp_path / "config.json").unlink()
    with pytest.raises(mb.FileError, match=r"cannot be downloaded.*convert-model facebook/detr"):
        mb.detect_events(STREAM, labels=True)


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("model.onnx", "not a graph", "cannot be loaded"),
        ("config.json", "{}", "at id2label: field required"),
        ("config.json", '{"id2label": {"0": "table"}}', "knows no person"),
        ("preprocessor_config.json", '{"image_std": [0, 1, 1]}', "image_std/0"),
        ("preprocessor_config.json", '{"image_mean": [NaN, 1, 1]}', "image_mean/0.*finite"),
        (None, None, "must take pixel_values to logits"),
    ],
)
def test_a_bad_model_is_one_clear_error(tmp_path, file, content, message):
    write_model(tmp_path, output="logits" if file else "classes")
    if file:
        (tmp_path / file).write_text(content)
    with pytest.raises(mb.InputError, match=message):
        mb.detect_events(STREAM, model=tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": ["cat"]}, "must be one of person, vehicle, animal"),
        ({"labels": []}, "empty list"),
        ({"labels": 1}, "True, False or a list"),
        ({"model": 3}, "a method named recognise"),
        ({"model": "no such folder"}, "is no folder|labels extra"),
    ],
)
def test_bad_settings_are_refused_at_once(options, message):
    with pytest.raises(mb.Error, match=message):
        mb.detect_events(STREAM, **options)


def test_without_the_extras_one_line_says_what_to_install(cli, monkeypatch):
    Path("a.m2v").write_bytes(STREAM)
    for module in ("onnxruntime", "torch"):
        monkeypatch.setitem(sys.modules, module, None)
    for arguments, package in (
        ("detect --labels a.m2v", "onnxruntime"),
        ("convert-model a/b c", "torch"),
    ):
        outcome = cli(*arguments.split())
        assert (outcome.code, outcome.err.count("\n")) == (
            2,
            1,
        ) and f"install {package}" in outcome.err
    assert cli("detect", "a.m2v").code == 0
    assert sightings(model=ByColour())[0].label == "person"


def test_the_command_puts_labels_in_every_output(cli):
    Path("a.m2v").write_bytes(STREAM)
    write_model("net")
    outputs = "--jsonl=a.jsonl", "--overlay=a.y4m", "--sheet=a.png", "--mot=a.txt"
    outcome = cli("detect", "--model=net", "--labels", "a.m2v", *outputs)
    assert outcome.code == 0 and "person, vehicle" in outcome.out
    end = json.loads(Path("a.jsonl").read_text().splitlines()[-1])
    assert [each["class_name"] for each in end["objects"]] == ["person", "car"]
    assert cli("detect", "a.m2v", "--overlay=plain.y4m").code == 0
    labelled, plain = (list(mb.read(name))[50].y for name in ("a.y4m", "plain.y4m"))
    assert 100 < np.count_nonzero(labelled != plain) < 3000

    only = "--labels", "vehicle,animal", "--mot=only.txt", "--json"
    (video,) = json.loads(cli("detect", "a.m2v", "--model=net", *only).out)["videos"]
    assert (video["object_count"], video["events"][0]["labels"]) == (1, ["vehicle"])
    lines = Path("a.txt").read_text().splitlines()
    assert Path("only.txt").read_text().splitlines() == [x for x in lines if x.split(",")[1] == "2"]
    assert "0 events" in cli("detect", "a.m2v", "--model=net", "--labels=animal").out
