"""The confidence in each mask, and the loss when it falls."""

from itertools import islice

import numpy as np
import pytest

import macroblock as mb
from macroblock.tracking.annotations import Annotation
from macroblock.tracking.pictures import open_pictures
from macroblock.tracking.tracker import Tracker
from support import clips
from support.tracking import coded, scene

FRAMES, TRUTH = scene(24, objects=(1,))
STREAM = coded(FRAMES)


def scripted(masks):
    """A tracker whose method gives these masks, whatever the frames show."""

    class Script:
        def give(self, picture, labels, changed):
            pass

        def follow(self, picture, upcoming):
            return masks[picture.index].copy(), {}

    return Tracker(*open_pictures(STREAM), Script, {0: Annotation(TRUTH[0])})


def slipped(labels):
    return np.roll(labels, 60, axis=0)


def scattered(labels):
    return labels * (np.indices(labels.shape) % 24 < 8).all(axis=0)


def swollen(labels):
    return np.ones_like(labels) * (np.indices(labels.shape)[0] < 100)


def test_a_mask_that_stays_on_its_object_is_trusted():
    tracker = mb.track(STREAM, TRUTH[0])
    values = [tracked.confidence[1] for tracked in tracker]
    assert values[0] == 1 and min(values) > 0.85 and not tracker.losses


@pytest.mark.parametrize("spoilt", [slipped, scattered, swollen])
def test_a_mask_that_goes_wrong_is_one_loss_until_it_is_right_again(spoilt):
    masks = [spoilt(m) if 4 <= index < 16 else m for index, m in enumerate(TRUTH)]
    tracker = scripted(masks)
    tracked = list(tracker)
    (loss,) = tracker.losses
    assert loss.uncertain and 5 <= loss.frame <= 10 and 16 <= loss.found <= 18
    assert tracked[loss.frame].lost == (loss,) and tracked[loss.frame].objects
    assert tracked[loss.frame].confidence[1] < 0.4 <= tracked[loss.frame - 1].confidence[1]


def test_one_poor_frame_is_no_loss():
    tracker = scripted([slipped(m) if index == 5 else m for index, m in enumerate(TRUTH)])
    assert min(tracked.confidence[1] for tracked in tracker) < 0.8 and not tracker.losses


def test_a_correction_ends_the_loss_and_restores_the_confidence():
    with scripted([slipped(m) for m in TRUTH]) as tracker:
        assert list(islice(tracker, 10))[-1].confidence[1] < 0.4
        assert tracker.give(TRUTH[9]).confidence == {1: 1}
        assert [loss.found for loss in tracker.losses] == [9]


@pytest.mark.parametrize("path", clips.data_files("clips/pets.avi"))
def test_a_walker_whose_mask_spreads_over_a_group_is_lost(path):
    with mb.track(path, (635, 235, 55, 90)) as tracker:
        list(islice(tracker, 60))
    assert tracker.losses[0].uncertain and 24 <= tracker.losses[0].frame <= 45
