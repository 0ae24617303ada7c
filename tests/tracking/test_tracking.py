"""`mb.track`, by both methods, on scenes whose outlines are known."""

import io
import sys
import tracemalloc
from itertools import islice

import numpy as np
import pytest

import macroblock as mb
from macroblock.tracking.published import Projection, compare_projections, settle_bands
from support import checks, clips, ffmpeg
from support.tracking import coded, davis, labels_of, mean_overlap, overlap, scene

LEAST_J = {"layers": 0.92, "published": 0.8}
both_methods = pytest.mark.parametrize("method", LEAST_J)
SOURCES = {
    "with B pictures": coded,
    "without B pictures": lambda frames: coded(frames, b_frames=0),
    "I pictures alone": lambda frames: coded(frames, gop=1, b_frames=0),
    "transport stream": lambda frames: ffmpeg.container(
        frames, "mpegts", "mpeg2video", options={"qmax": "4"}
    ),
    "MPEG-2 in Matroska": lambda frames: ffmpeg.container(
        frames, "matroska", "mpeg2video", options={"qmax": "4"}
    ),
    "H.264": lambda frames: ffmpeg.container(frames, "mp4", "libx264"),
    "Y4M": clips.y4m_bytes,
}


@both_methods
@pytest.mark.parametrize("kind", SOURCES)
def test_two_objects_are_followed(kind, method):
    frames, truth = scene()
    tracked = list(mb.track(SOURCES[kind](frames), truth[0], method=method))
    assert [one.index for one in tracked] == list(range(len(frames)))
    assert np.array_equal(tracked[0].labels, truth[0])
    assert tracked[-1].labels.dtype == np.uint8
    assert mean_overlap([truth[0]] * len(truth), truth) < 0.5
    assert mean_overlap(labels_of(tracked), truth) > LEAST_J[method]
    assert not any(one.lost for one in tracked)


@pytest.mark.parametrize("turns", [1, 2])
def test_a_turned_stream_is_tracked_upright(turns):
    frames, truth = scene()
    data = ffmpeg.container(
        frames, "mov", "mpeg2video", prepare=lambda video: video.set_display_rotation(90 * turns)
    )
    upright = np.rot90(truth, turns, (1, 2))
    assert mean_overlap(labels_of(mb.track(data, upright[0], method="published")), upright) > 0.8


def test_the_default_follows_a_change_of_size():
    frames, truth = scene(objects=(1,), growth=0.04)
    last = labels_of(mb.track(coded(frames), truth[0]))[-1]
    assert truth[-1].sum() > 2 * truth[0].sum()
    assert overlap(last > 0, truth[-1] > 0) > 0.9


def test_the_default_follows_through_failing_light():
    frames, truth = scene(objects=(1,))
    dimmed = [
        mb.Frame((f.y * (1 - 0.03 * n)).astype(np.uint8), f.u, f.v) for n, f in enumerate(frames)
    ]
    assert mean_overlap(labels_of(mb.track(coded(dimmed), truth[0])), truth) > 0.9


@both_methods
def test_a_still_object_keeps_its_shape(method):
    frames, truth = scene()
    last = labels_of(mb.track(coded(frames[:1] * 40), truth[0], method=method))[-1]
    assert overlap(last > 0, truth[0] > 0) > 0.9


@both_methods
@pytest.mark.parametrize(
    ("width", "height", "chroma"), [(1, 1, "420"), (17, 9, "422"), (51, 35, "444"), (33, 47, "420")]
)
@pytest.mark.parametrize("cover", ["a pixel", "all", "stripes"])
def test_any_size_and_shape_is_taken(width, height, chroma, cover, method):
    labels = np.zeros((height, width), np.uint8)
    labels[{"a pixel": np.s_[-1, -1], "all": np.s_[:], "stripes": np.s_[::2]}[cover]] = 255
    source = clips.y4m_bytes(clips.noise_clip(width, height, 4, chroma=chroma))
    for start in (labels, (0, 0, width, height), (width - 1, 0, 1, height)):
        found = labels_of(mb.track(source, start, method=method))
        assert [plane.shape for plane in found] == [labels.shape] * 4
        assert found[0].any()


@both_methods
def test_a_lost_object_is_reported_and_can_be_given_again(method):
    frames, truth = scene(64, objects=(1,))
    with mb.track(coded(frames[40:] + frames[:8]), truth[40], method=method) as tracker:
        before = list(islice(tracker, 26))
        (loss,) = tracker.losses
        # The object leaves between frames 2 and 17. The published method cannot shrink a mask,
        # so it may give up once a third has gone. Just when depends on the encoder's vectors.
        earliest = 8 if method == "published" else 12
        assert loss.number == 1 and earliest <= loss.frame <= 21 and loss.reason
        assert before[loss.frame].lost == (loss,)
        assert before[loss.frame - 1].objects
        # The published method may leave its mask at the edge, which its confidence then reports.
        assert before[loss.frame].labels.any() == loss.uncertain
        assert method == "published" or not loss.uncertain
        assert np.array_equal(tracker.give(truth[1]).labels, truth[1])
        after = labels_of(tracker)
    assert loss.found in (24, 25)
    assert mean_overlap([truth[1], *after], truth[1:8]) > LEAST_J[method]


def test_the_default_finds_a_hidden_object_again():
    frames, truth = scene(42, objects=(1,), pole=True)
    tracker = mb.track(coded(frames), truth[0])
    last = labels_of(tracker)[-1]
    assert "hidden" in tracker.losses[0].reason
    assert 12 <= tracker.losses[0].frame < tracker.losses[-1].found < 38
    assert overlap(last > 0, truth[-1] > 0) > 0.9


def test_an_object_that_leaves_is_lost_for_good():
    frames, truth = scene(64, objects=(1,))
    tracker = mb.track(coded(frames[40:]), truth[40])
    found = labels_of(tracker)
    gone = next(index for index, labels in enumerate(truth[40:]) if not labels.any())
    (loss,) = tracker.losses
    assert abs(loss.frame - gone) <= 3
    assert (loss.reason, loss.found) == ("it left the picture", None)
    assert not np.any(found[loss.frame :])


def test_a_cut_loses_every_object():
    frames, truth = scene()
    tracker = mb.track(coded(frames[:7] + clips.moving_clip(192, 128, 7, seed=5)), truth[0])
    found = labels_of(tracker)
    assert [(loss.number, loss.frame, loss.reason) for loss in tracker.losses] == [
        (number, 7, "the scene changed") for number in (1, 2)
    ]
    assert len(found) == 14 and not np.any(found[7:])


@both_methods
def test_a_change_of_size_loses_every_object(method):
    frames, truth = scene()
    tracker = mb.track(
        coded(frames[:6]) + coded(clips.moving_clip(count=5)), truth[0], method=method
    )
    assert [labels.shape for labels in labels_of(tracker)] == [(128, 192)] * 6 + [(64, 96)] * 5
    assert {(loss.frame, loss.reason) for loss in tracker.losses} == {
        (6, "the picture's size changed")
    }


@both_methods
def test_objects_may_start_at_any_picture(method):
    frames, truth = scene()
    first, second = truth[2] * (truth[2] == 1), truth[7] * (truth[7] == 2)
    tracked = list(mb.track(coded(frames), first, method=method, start=2, corrections={7: second}))
    assert tracked[2].frame.picture_type == tracked[7].frame.picture_type == "B"
    numbers = [[found.number for found in one.objects] for one in tracked]
    assert numbers == [[]] * 2 + [[1]] * 5 + [[1, 2]] * 7
    assert mean_overlap(labels_of(tracked[7:]), truth[7:]) > LEAST_J[method]


@both_methods
def test_a_dropped_object_is_no_loss_and_a_new_box_gets_a_new_number(method):
    frames, truth = scene()
    tracker = mb.track(coded(frames), truth[0], method=method)
    box = next(tracker).objects[0].box
    assert [found.number for found in tracker.drop(1).objects] == [2]
    assert [found.number for found in tracker.give(box).objects] == [2, 3]
    assert set(np.unique(labels_of(tracker))) == {0, 2, 3}
    assert not tracker.losses


def test_labels_are_the_callers_to_keep_or_change():
    frames, truth = scene()
    given, kept = truth[0].copy(), []
    tracker = mb.track(coded(frames), given, method="published")
    given[:] = 0
    for tracked in tracker:
        kept.append(tracked.labels.copy())
        tracked.labels[:] = 9
    assert np.array_equal(kept, labels_of(mb.track(coded(frames), truth[0], method="published")))


def test_no_result_depends_on_the_cpu_or_the_threads(tmp_path):
    frames, _ = scene()
    (tmp_path / "in.m2v").write_bytes(coded(frames))
    script = (
        "import sys, macroblock as mb\n"
        "for t in mb.track(sys.argv[1], (16, 18, 56, 44), threads=1):\n"
        "    sys.stdout.buffer.write(t.labels)"
    )
    plain = checks.run_python("-c", script, tmp_path / "in.m2v", MACROBLOCK_SIMD="scalar")
    here = labels_of(mb.track(tmp_path / "in.m2v", (16, 18, 56, 44), threads=3))
    assert plain.stdout == b"".join(here), plain.stderr


@both_methods
def test_nothing_is_kept_from_frame_to_frame(method):
    frames, truth = scene()
    stream = coded((frames[:7] + frames[5:0:-1]) * 6)
    held = {}
    tracemalloc.start()
    try:
        for tracked in mb.track(io.BytesIO(stream), truth[0], method=method):
            held[tracked.index] = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert tracked.objects
    assert held[66] < held[18] + 10 * sys.getsizeof(tracked.labels)


def test_damage_is_concealed_or_refused():
    frames, truth = scene()
    stream = bytearray(coded(frames))
    stream[len(stream) // 2 : len(stream) // 2 + 100] = b"\xff" * 100
    assert any(tracked.frame.damaged for tracked in mb.track(bytes(stream), truth[0]))
    with pytest.raises(mb.MalformedError):
        list(mb.track(bytes(stream), truth[0], strict=True))


ONES = np.ones((128, 192), np.uint8)


@pytest.mark.parametrize(
    ("start", "options", "message"),
    [
        (ONES.T, {}, "the mask is 128x192, and the picture is 192x128"),
        (ONES * 0, {}, "the mask is empty"),
        (ONES[..., None], {}, "must be whole numbers or bools, with rows and columns"),
        (ONES / 2, {}, "the mask is float64"),
        (ONES.astype(int) * 256, {}, "they must be from 0 to 255"),
        ((300, 10, 20, 20), {}, "reaches outside the picture, which is 192x128"),
        ((180, 10, 20, 20), {}, "reaches outside the picture"),
        ((-1, 10, 20, 20), {}, "reaches outside the picture"),
        ((10, 10, 0, 20), {}, "is empty"),
        ((10, 10, float("nan"), 20), {}, "is neither"),
        ((10, 10, 20), {}, "is neither"),
        ("mask.png", {}, "is neither"),
        (None, {}, "is neither"),
        ([], {}, "no object is given"),
        ({0: (1, 1, 9, 9)}, {}, "it must be from 1 to 255"),
        (ONES, {"method": "magic"}, "one of layers, published"),
        (ONES, {"start": -1}, "start is -1"),
        (ONES, {"corrections": {0: ONES}}, "it must be after 0"),
    ],
)
def test_a_bad_start_is_refused_at_once(start, options, message):
    with pytest.raises(mb.Error, match=message) as refusal:
        mb.track(coded(scene()[0][:1]), start, **options)
    assert isinstance(refusal.value, ValueError)


def test_a_start_past_the_end_is_an_error():
    with pytest.raises(mb.InputError, match="given for frame 5, and it has only 2 frames"):
        list(mb.track(coded(scene()[0][:2]), ONES, start=5))


def test_outliers_do_not_move_a_projection():
    reference = np.zeros(200, np.int64)
    reference[40:80] = 30
    rough = np.roll(reference, 7)
    rough[180:190] = 8
    assert round(Projection(rough).mean - Projection(reference).mean) == 14
    shift, *deviations = compare_projections(Projection(rough), Projection(reference))
    assert shift == 7
    assert deviations[0] == pytest.approx(deviations[1])


def test_the_watershed_moves_an_outline_only_within_its_band():
    true = np.zeros((64, 64), np.uint8)
    true[16:48, 16:48] = 1
    grey = np.full((32, 32), 128, np.uint8)
    frame, off = mb.Frame(50 + 150 * true, grey, grey), np.roll(true, 4, axis=1)
    wide, narrow = (settle_bands(frame, off, {1: band}) > 0 for band in (6, 1))
    assert overlap(wide, true > 0) > 0.93
    assert overlap(narrow, true > 0) < 0.87


@pytest.mark.parametrize(("name", "least"), [("blackswan", 0.9), ("car-shadow", 0.8)])
def test_public_sequences(name, least):
    stream, truth = davis(clips.data_file(f"track/{name}"))
    assert mean_overlap(labels_of(mb.track(stream, truth[0])), truth) > least
