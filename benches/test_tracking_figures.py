"""The tracker's accuracy and speed beside optical flow, its guess at a box, and its memory."""

import sys

import numpy as np
import pytest

import macroblock as mb
from macroblock.tracking.geometry import bounding_box
from support import checks, clips, scenes, timing, tracking

STRETCH = 100
# Unlike getrusage, this figure does not inherit the parent's peak.
PEAK_SCRIPT = """
import sys, macroblock as mb
folder, method, parts = sys.argv[1:]
boxes = [(14, 16, 60, 48), (128, 74, 44, 48)]
done = mb.export_track(f"{folder}/in.m2v", boxes, folder, method=method, parts=parts.split(),
                       overwrite=True)
status = dict(line.split(":", 1) for line in open("/proc/self/status"))
print(done["frame_count"], status["VmHWM"].split()[0])
"""


def sequences():
    return {path.name: tracking.davis(path) for path in sorted(clips.data_file("track").iterdir())}


def along_flow(stream, labels):
    """The labels, carried from frame to frame by OpenCV's DIS flow."""
    cv2 = pytest.importorskip("cv2", reason="the peer needs opencv-python-headless")
    cv2.setNumThreads(1)
    flow = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    places = np.stack(np.meshgrid(*map(np.arange, labels.shape[::-1])), -1).astype(np.float32)
    lumas = (frame.y.copy() for frame in mb.decode(stream, threads=1))
    before, found = next(lumas), [labels]
    for luma in lumas:
        origins = places + flow.calc(luma, before, None)
        found.append(cv2.remap(found[-1], origins, None, cv2.INTER_NEAREST))
        before = luma
    return found


def measure(stream, truth):
    """J and CPU seconds: of the default, of the published method, and of the flow."""
    found = []
    works = [
        lambda method=method: tracking.labels_of(
            mb.track(stream, truth[0], method=method, threads=1)
        )
        for method in ("layers", "published")
    ] + [lambda: along_flow(stream, truth[0])]
    times = timing.best_times(*(lambda work=work: found.append(work()) for work in works), rounds=1)
    return [tracking.mean_overlap(labels, truth) for labels in found], times


def test_beside_optical_flow(figure):
    data = sequences()
    scores, times = map(np.array, zip(*(measure(*each) for each in data.values()), strict=True))
    speeds = times[:, 2:] / times[:, :2]
    mean_speeds = np.exp(np.log(speeds).mean(axis=0))
    rows = [*zip(data, scores, speeds, strict=True), ("Mean", scores.mean(axis=0), mean_speeds)]
    for name, score, speed in rows:
        cells = [*(f"{each:.2f}" for each in score), *(f"{each:.1f}x" for each in speed)]
        figure("tracking", name, *cells)
    assert scores[:, 0].mean() >= 0.6
    assert timing.meets(mean_speeds[0], 2)


def test_other_starts_and_codecs(figure):
    boxed, searched = [], []
    for stream, truth in sequences().values():
        boxes = {int(n): bounding_box(truth[0] == n) for n in np.unique(truth[0])[1:]}
        boxed.append(tracking.mean_overlap(tracking.labels_of(mb.track(stream, boxes)), truth))
        bare = clips.y4m_bytes(list(mb.decode(stream)))
        searched.append(tracking.mean_overlap(tracking.labels_of(mb.track(bare, truth[0])), truth))
    figure("tracking-starts", "From the objects' boxes alone", f"{np.mean(boxed):.2f}")
    figure("tracking-starts", "With searched vectors", f"{np.mean(searched):.2f}")
    assert np.mean(boxed) >= 0.45
    assert np.mean(searched) >= 0.6


def later_stretches():
    """Each PETS walker's first frame and true boxes, in stretches, without the first stretch."""
    rows = np.loadtxt(clips.data_file("detect/pets/boxes.txt"), delimiter=",")
    for walker in np.unique(rows[:, 1]):
        walk = rows[rows[:, 1] == walker]
        for start in range(STRETCH, len(walk), STRETCH):
            yield int(walk[start, 0]) - 1, walk[start : start + STRETCH, 2:6]


def test_confidence_tells_a_lost_walker_from_a_followed_one(figure):
    video = mb.Video(clips.data_file("clips/pets.avi"), threads=1)
    overlaps, is_lost = [], []
    for first, boxes in later_stretches():
        frames = video[first : first + len(boxes)]
        left, top = np.maximum(boxes[0, :2], 0).astype(int).tolist()
        corner = np.minimum(boxes[0, :2] + boxes[0, 2:], (frames[0].width, frames[0].height))
        right, bottom = corner.astype(int).tolist()
        box = left, top, right - left, bottom - top
        with mb.track(clips.y4m_bytes(frames), box, threads=1) as tracker:
            for tracked, truth in zip(tracker, boxes, strict=True):
                overlaps.append(sum(scenes.overlap(each.box, truth) for each in tracked.objects))
                is_lost.append(any(loss.found is None for loss in tracker.losses))
    overlaps, is_lost = np.array(overlaps), np.array(is_lost)
    astray, followed = is_lost[overlaps < 0.3], is_lost[overlaps >= 0.6]
    for label, reports in (("Under 0.3", astray), ("0.6 or more", followed)):
        figure("tracking-confidence", label, f"{len(reports):,}", f"{reports.mean():.1%}")
    assert astray.mean() >= 0.7 and followed.mean() <= 0.03


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize(
    ("method", "parts"), [("layers", "objects masks headers overlay alpha"), ("published", "")]
)
def test_memory_does_not_grow(method, parts, tmp_path, figure):
    frames, _ = tracking.scene()
    there_and_back = tracking.coded(frames + frames[-2:0:-1])

    def peak(copies):
        (tmp_path / "in.m2v").write_bytes(there_and_back * copies)
        result = checks.run_python("-c", PEAK_SCRIPT, tmp_path, method, parts)
        count, kibibytes = map(int, result.stdout.split())
        assert count == 26 * copies
        return kibibytes * 1024 / 1e6

    short, long = peak(6), peak(60)
    figure("memory", f"Tracking by `{method}`, 156 frames", f"{short:.0f} MB", f"{long:.0f} MB")
    assert long < 1.05 * short
