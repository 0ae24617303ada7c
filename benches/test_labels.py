"""Labels with real weights. MACROBLOCK_TEST_MODEL names the model; see docs/guide/labels.md."""

import os
import time

import pytest

import macroblock as mb
from macroblock.detection.labels.onnx_model import open_recogniser
from support import clips

# Nearly all that moves in each scene is of one kind.
SCENES = {
    "detect/pets/h264.mp4": "person",
    "detect/hall-monitor/h264.mp4": "person",
    "cameras/six-visitors.mp4": "person",
    "detect/highway/h264.mp4": "vehicle",
    "detect/shadows/h264.mp4": "vehicle",
}


class Timed:
    def __init__(self, recogniser):
        self.recogniser, self.crops, self.seconds = recogniser, 0, 0.0

    def recognise(self, image):
        start = time.process_time()
        recognitions = list(self.recogniser.recognise(image))
        self.crops += 1
        self.seconds += time.process_time() - start
        return recognitions


@pytest.mark.skipif("MACROBLOCK_TEST_MODEL" not in os.environ, reason="no model is named")
def test_most_objects_are_labelled_right_and_few_wrong():
    model = Timed(open_recogniser(os.environ["MACROBLOCK_TEST_MODEL"], threads=1))
    right = wrong = count = 0
    for name, kind in SCENES.items():
        events = mb.detect_events(clips.data_file(name), 1, model=model)
        seconds = dict.fromkeys((None, "person", "vehicle", "animal"), 0.0)
        for each in (each for event in events for each in event.objects.values()):
            seconds[each.label] += each.end - each.start
            count += 1
        good, unknown = (seconds[key] / sum(seconds.values()) for key in (kind, None))
        bad = abs(1 - good - unknown)
        print(f"{name}: {good:.0%} right, {bad:.0%} wrong, {unknown:.0%} unlabelled")
        right += good / len(SCENES)
        wrong += bad / len(SCENES)
    print(f"mean {right:.1%} right, {wrong:.1%} wrong")
    print(f"{model.crops / count:.2f} crops an object, {model.seconds / model.crops:.2f} s a crop")
    assert right >= 0.85 and wrong <= 0.03
