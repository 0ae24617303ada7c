"""Labels with real weights. MACROBLOCK_TEST_MODEL names the model; see docs/guide/labels.md."""

import os
import time
from statistics import mean, median

import pytest

import macroblock as mb
from macroblock.detection.labels.onnx_model import open_recogniser
from macroblock.recorder.events import Event
from support import clips, watching

# Nearly all that moves in each scene is of one kind.
SCENES = {
    "PETS 2009, people": ("detect/pets/h264.mp4", "person"),
    "Hall Monitor, people": ("detect/hall-monitor/h264.mp4", "person"),
    "Six visitors to a room": ("cameras/six-visitors.mp4", "person"),
    "Highway, cars": ("detect/highway/h264.mp4", "vehicle"),
    "A motorway with long shadows": ("detect/shadows/h264.mp4", "vehicle"),
}
MODEL = os.environ.get("MACROBLOCK_TEST_MODEL")
pytestmark = pytest.mark.skipif(MODEL is None, reason="no model is named")


class Timed:
    def __init__(self, recogniser):
        self.recogniser, self.crops, self.seconds = recogniser, 0, 0.0

    def recognise(self, image):
        start = time.process_time()
        recognitions = list(self.recogniser.recognise(image))
        self.crops += 1
        self.seconds += time.process_time() - start
        return recognitions


def shares(objects, kind):
    """Takes each object's label and length. Returns the shares of time labelled right and wrong."""
    total = sum(seconds for _, seconds in objects)
    right = sum(seconds for label, seconds in objects if label == kind)
    wrong = sum(seconds for label, seconds in objects if label not in (kind, None))
    return right / total, wrong / total


def test_most_objects_are_labelled_right_and_few_wrong(figure):
    model = Timed(open_recogniser(MODEL, threads=1))
    scores = []
    for scene, (name, kind) in SCENES.items():
        model.crops, model.seconds = 0, 0.0
        events = mb.detect_events(clips.data_file(name), 1, model=model)
        objects = [
            (each.label, each.end - each.start) for e in events for each in e.objects.values()
        ]
        scores.append(shares(objects, kind))
        costs = f"{model.crops / len(objects):.1f}", f"{model.seconds / model.crops:.2f} s"
        figure("labels", scene, *(f"{share:.0%}" for share in scores[-1]), *costs)
    right, wrong = map(mean, zip(*scores, strict=True))
    figure("labels", "Mean", f"{right:.0%}", f"{wrong:.1%}", "", "")
    assert right >= 0.85 and wrong <= 0.03


@pytest.mark.parametrize("scene", SCENES)
def test_the_recorder_s_first_label_comes_within_two_seconds(scene, tmp_path, figure):
    name, kind = SCENES[scene]
    raised, delays, since_start, ended = {}, {}, {}, []

    def note(notice):
        if isinstance(notice, Event):
            raised.setdefault(notice.id, time.time())
        if isinstance(notice, Event) and notice.labels:
            delays.setdefault(notice.id, time.time() - raised[notice.id])
            since_start.setdefault(notice.id, time.time() - notice.start)
        if isinstance(notice, Event) and notice.kind == "motion" and notice.end:
            ended.append(notice)

    with watching.recorder(tmp_path, {}, labels={"model": MODEL}) as recorder:
        watching.until(lambda: recorder.labels.state == "on", 300)
        recorder.subscribe(note)
        watching.configure(tmp_path, {"door": clips.data_file(name)}, labels={"model": MODEL})
        began = time.monotonic()
        recorder.reload()
        while recorder.cameras["door"].health().state != "ended":
            time.sleep(0.5)
        cores = recorder.labels.cpu_seconds / (time.monotonic() - began)
    objects = [(each["label"], each["end"] - each["start"]) for e in ended for each in e.objects]
    right, wrong = shares(objects, kind)
    late = sum(event.label_problem is not None for event in ended)
    counts = f"{len(delays)} of {len(ended)}", str(late)
    waits = [f"{median(d.values()):.1f} s, {max(d.values()):.1f} s" for d in (delays, since_start)]
    figure("live-labels", scene, f"{right:.0%}", f"{wrong:.0%}", *counts, *waits, f"{cores:.2f}")
    assert max(delays.values()) <= 2
