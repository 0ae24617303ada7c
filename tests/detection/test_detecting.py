"""Objects and events, on generated scenes and on public footage."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

import macroblock as mb
from support import checks, clips, ffmpeg, scenes, scoring
from support.scenes import Walker

WALKER = Walker(-32, 100, 4)
CODECS = ("mpeg2video", "libx264")


def coded(frames, codec="mpeg2video"):
    options = {"preset": "ultrafast", "crf": 23} if codec == "libx264" else {"g": 12}
    return ffmpeg.encode(list(frames), codec, **options)


@cache
def crossing():
    return list(scenes.scene(80, WALKER))


def events_in(detections):
    return list(dict.fromkeys(found.event for found in detections if found.event))


def raw(frames, **settings):
    detector = mb.Detector(**settings)
    return [found for frame in frames for found in detector.push(frame)] + detector.flush()


def assert_follows_the_walker(detections, least_overlap=0.7):
    assert [found.index for found in detections] == list(range(80))
    assert not any(found.mask.any() or found.objects for found in detections[:24])
    later = detections[45:]
    assert {tuple(each.id for each in found.objects) for found in later} == {(1,)}
    overlaps = [scenes.overlap(found.objects[0].box, WALKER.box(found.index)) for found in later]
    assert np.mean(overlaps) > least_overlap
    velocity = np.mean([found.objects[0].velocity for found in later], axis=0)
    assert velocity == pytest.approx((100, 0), abs=10)
    (event,) = events_in(detections)
    assert 25 <= event.first_frame <= 36
    assert (event.last_frame, list(event.objects), event.finished) == (79, [1], True)
    assert (event.start, event.end) == pytest.approx((event.first_frame / 25, 80 / 25))


SOURCES = {
    "mpeg2": lambda: coded(crossing()),
    "mpeg1": lambda: ffmpeg.encode(crossing(), "mpeg1video"),
    "long GOP": lambda: ffmpeg.encode(crossing(), g=300, bf=0),
    "intra only": lambda: ffmpeg.encode(crossing(), g=1, bf=0),
    "transport stream": lambda: ffmpeg.container(
        crossing(), "mpegts", "mpeg2video", options={"qmax": "4"}
    ),
    "422": lambda: checks.joined(checks.encode_packets(crossing(), chroma="422", preset="fast")),
    "fields": lambda: checks.joined(
        checks.encode_packets(crossing(), structure="field", preset="fast")
    ),
    "h264": lambda: ffmpeg.container(crossing(), "mp4", "libx264", options={"preset": "superfast"}),
    "h265": lambda: ffmpeg.container(
        crossing(), "mp4", "libx265", options={"preset": "ultrafast", "x265-params": "log-level=0"}
    ),
    "mpeg4": lambda: ffmpeg.container(crossing(), "avi", "mpeg4", options={"qmax": "4"}),
    "y4m": lambda: clips.y4m_bytes(crossing()),
}


# A field's blocks are 16 rows high, and a DC image blurs until the next I picture.
LOOSER = {"fields": 0.5, "long GOP": 0.6}


@pytest.mark.parametrize("kind", SOURCES)
def test_any_video_works(kind):
    assert_follows_the_walker(list(mb.detect(SOURCES[kind]())), LOOSER.get(kind, 0.7))


def test_field_dct_blocks_are_not_taken_for_halves():
    woven = clips.woven(list(scenes.scene(160, Walker(-32, 100, 2, first=50))))
    stream = checks.joined(checks.encode_packets(woven, structure="frame"))
    assert any(found.field_dct.any() for found in mb.macroblocks(stream))
    assert_follows_the_walker(list(mb.detect(stream)), 0.6)


def test_mpeg_is_read_without_its_pixels(monkeypatch):
    monkeypatch.delattr(mb._core, "Decoder")
    monkeypatch.delattr(mb._core, "measure_blocks")
    assert len(list(mb.detect_events(coded(crossing())))) == 1


@pytest.mark.parametrize("method", ["background", "published"])
def test_a_turned_video_is_detected_upright(method):
    def prepare(video):
        video.set_display_rotation(90)

    options = {"preset": "ultrafast"}
    data = ffmpeg.container(crossing(), "mov", "libx264", prepare=prepare, options=options)
    last = list(mb.detect(data, method=method))[-2]
    x, y, width, height = WALKER.box(last.index)
    assert (last.size, last.mask.shape) == ((240, 320), (20, 15))
    assert scenes.overlap(last.objects[0].box, (y, 320 - x - width, height, width)) > 0.3
    assert last.objects[0].velocity[1] < -50


@pytest.mark.parametrize("method", ["background", "published"])
@pytest.mark.parametrize("size", [(2, 2), (17, 9), (50, 34)])
def test_small_and_odd_sizes(size, method):
    frames = clips.noise_clip(*size, 20, extremes=True)
    for source in (clips.y4m_bytes(frames), coded(frames)):
        detections = list(mb.detect(source, method=method))
        assert [found.mask.shape for found in detections] == [
            (-(-size[1] // 16), -(-size[0] // 16))
        ] * 20


def test_the_size_may_change():
    small = scenes.scene(70, WALKER, size=(208, 176))
    detections = list(mb.detect(coded(crossing()) + coded(small)))
    assert [found.size for found in detections] == [(320, 240)] * 80 + [(208, 176)] * 70
    assert [[each.id for each in detections[n].objects] for n in (79, 149)] == [[1], [2]]


def test_damage_is_flagged_and_raises_nothing():
    stream = bytearray(coded(scenes.scene(60)))
    for at in range(len(stream) // 3, len(stream), len(stream) // 7):
        stream[at : at + 300] = bytes([255]) * 300
    detections = list(mb.detect(stream))
    assert any(found.damaged for found in detections)
    assert not events_in(detections)
    with pytest.raises(mb.MalformedError):
        list(mb.detect(stream, strict=True))


def test_no_result_depends_on_the_cpu_or_the_threads(tmp_path):
    frames = list(scenes.scene(50, WALKER, nuisances=[scenes.shake()]))
    script = """import sys, macroblock as mb
for name in sys.argv[2:]:
    for found in mb.detect(name, int(sys.argv[1])):
        print(found.blocks.tobytes(), [each._replace(velocity=None) for each in found.objects])"""
    for codec in CODECS:
        (tmp_path / codec).write_bytes(coded(frames, codec))
    results = {
        checks.run_python("-c", script, threads, *CODECS, cwd=tmp_path, MACROBLOCK_SIMD=tier).stdout
        for threads, tier in ((1, "scalar"), (3, ""))
    }
    assert len(results) == 1
    assert b"MovingObject" in results.pop()


NUISANCES = {
    "dim noise": {"noise": 8, "nuisances": [lambda y, _: y / 4]},
    "drifting light": {"nuisances": [scenes.drifting_light(200)]},
    "a lamp": {"nuisances": [scenes.lamp(50)]},
    "a spotlight": {"nuisances": [scenes.lamp(50, reach=0.1, hard=True)]},
    "a slow lamp": {"nuisances": [scenes.lamp(40, reach=0.2, rise=40)]},
    "lights out": {"nuisances": [scenes.lamp(50, reach=1, gain=-0.8)]},
    "a cloud": {"nuisances": [scenes.cloud(30, 70)]},
    "shaking": {"nuisances": [scenes.shake(3)]},
    "water": {"nuisances": [scenes.water]},
    "a tree": {"nuisances": [scenes.tree]},
    "rain": {"nuisances": [scenes.rain]},
    "an insect": {"nuisances": [scenes.insect]},
    "a moth": {"nuisances": [scenes.moth]},
    "a clock": {"nuisances": [scenes.clock]},
    "a floodlight": {"nuisances": [scenes.relit_from_elsewhere(50)]},
}


@pytest.mark.parametrize("nuisance", NUISANCES)
def test_only_the_walker_raises_an_event(nuisance):
    frames = list(scenes.scene(160, Walker(-30, 100, 5, first=125), **NUISANCES[nuisance]))
    for codec in CODECS:
        (event,) = mb.detect_events(coded(frames, codec))
        assert 123 <= event.first_frame <= 135


@pytest.mark.parametrize(
    "nuisance", ["a spotlight", "a floodlight", "a clock", "a tree", "dim noise"]
)
def test_a_camera_comes_to_rest_in_spite_of_a_nuisance(nuisance):
    detector = mb.Detector(sampling=True)
    resting = []
    for frame in scenes.scene(400, seed=7, **NUISANCES[nuisance]):
        assert not any(found.event for found in detector.push(frame))
        resting.append(detector.is_quiet)
    assert np.mean(resting[250:]) > 0.5


def enlarged(frame):
    """Three times as large each way."""
    planes = (plane.repeat(3, 0).repeat(3, 1) for plane in frame.planes)
    return mb.Frame(*planes, time=frame.time, duration=frame.duration)


@pytest.mark.parametrize("nuisance", ["a lamp", "a clock", "a moth", "a tree"])
def test_a_larger_and_slower_camera_raises_the_same_event(nuisance):
    frames = list(scenes.scene(170, Walker(-30, 100, 5, first=135), **NUISANCES[nuisance]))
    (event,) = events_in(raw(map(enlarged, frames[::3])))
    assert event.start == pytest.approx(5.5, abs=0.3)


def test_coarse_i_pictures_do_not_pulse():
    stream = ffmpeg.encode(
        list(scenes.scene(75, noise=4)), g=12, qmin=2, qmax=31, i_qfactor=6, b=10**6
    )
    quantisers = {kind: [] for kind in "IPB"}
    for found in mb.macroblocks(stream):
        quantisers[found.picture_type].append(found.quantiser.mean())
    assert np.mean(quantisers["I"]) > 2 * np.mean(quantisers["P"])
    assert not any(found.mask.any() for found in mb.detect(stream))


def test_a_turned_camera_is_learnt_anew():
    after = list(scenes.scene(190, Walker(-32, 100, 4, first=140), seed=20))
    detections = raw([*scenes.scene(50), *after[50:]])
    assert [event.first_frame > 138 for event in events_in(detections)] == [True]


def test_an_id_lasts_behind_a_wall():
    detections = raw(
        scenes.scene(100, Walker(-32, 100, 4, cb=None), nuisances=[scenes.pole(120, 72)])
    )
    assert not detections[68].objects
    assert [[each.id for each in detections[n].objects] for n in (50, 99)] == [[1], [1]]


def test_an_object_whose_middle_matches_its_background_stays_one():
    def wall(y, _):
        y[116:132, 150:220] = 125
        return y

    detections = raw(scenes.scene(100, Walker(-32, 100, 4, cb=None), nuisances=[wall]))
    assert {each.id for found in detections for each in found.objects} == {1}


def test_a_small_part_that_comes_loose_is_no_object_of_its_own():
    body = Walker(-80, 100, 4, width=80, height=120)
    head = Walker(90, 64, 4, width=20, height=20, first=60)
    (event,) = events_in(raw(scenes.scene(95, body, head)))
    assert list(event.objects) == [1]


def test_ids_last_as_two_objects_cross():
    other = Walker(320, 110, -4, luma=210, cb=100)
    detections = list(mb.detect(coded(scenes.scene(100, WALKER, other))))
    before, after = ({e.id: e.velocity[0] > 0 for e in detections[n].objects} for n in (50, 95))
    assert before == after
    assert sorted(after.values()) == [False, True]
    assert len(detections[69].objects) == 2


def test_an_object_that_comes_straight_on_raises_an_event():
    sides = [24 + 2 * (n // 2) for n in range(70)]
    steps = [
        Walker(160 - s // 2, 120 - s // 2, 0, 0, s, s, 25 + n, 25 + n) for n, s in enumerate(sides)
    ]
    assert len(events_in(raw(scenes.scene(95, *steps)))) == 1


@pytest.mark.parametrize(
    "walker",
    [
        Walker(-260, 30, 20, width=260, height=170, luma=200),
        Walker(-260, 30, 30, width=260, height=170, luma=70, cb=None),
        Walker(-200, 0, 6, width=200, height=240),
        Walker(-12, 100, 2, width=10, height=20),
        Walker(-16, 100, 18, width=20, height=20),
        Walker(-32, 100, 4, luma=100, cb=None),
    ],
    ids=["lorry", "grey lorry", "close", "small", "small and fast", "faint"],
)
def test_things_of_every_size_raise_one_event(walker):
    (event,) = mb.detect_events(coded(scenes.scene(70, walker)))
    assert 25 <= event.first_frame <= 30


def test_a_slow_camera():
    frames = list(scenes.scene(30, Walker(-32, 100, 24, first=12)))
    (event,) = mb.detect_events(clips.y4m_bytes(frames, "F2:1"))
    assert (event.start, event.end) == pytest.approx((6.5, 13.5), abs=0.6)


def slow_scene(seconds, *walkers, **options):
    """A small view at five frames a second. The walkers' frames are those."""
    frames = scenes.scene(5 * seconds, *walkers, size=(160, 128), **options)
    return [mb.Frame(*frame.planes, time=n / 5, duration=0.2) for n, frame in enumerate(frames)]


def test_somebody_who_stands_for_a_minute_is_one_object_and_leaves_no_ghost():
    comes = Walker(-24, 40, 8, width=24, height=64, first=15, stop=25, last=325)
    goes = Walker(56, 40, 8, width=24, height=64, first=326)
    detections = raw(slow_scene(72, comes, goes))
    (event,) = events_in(detections)
    assert (event.start, event.end) == pytest.approx((3.2, 67.8), abs=0.5)
    assert {len(found.objects) for found in detections[22:335]} == set(event.objects) == {1}
    assert not detections[334].blocks[:, :13].any()


def test_a_parked_car_ends_its_event_and_leaves_no_ghost():
    comes = Walker(-56, 60, 8, width=56, height=32, first=15, stop=25, last=150)
    goes = Walker(24, 60, 12, width=56, height=32, first=151)
    detections = raw(slow_scene(36, comes, goes))
    arrival, departure = events_in(detections)
    assert (arrival.end, departure.start) == pytest.approx((20, 30.4), abs=0.7)
    assert not detections[140].mask.any()
    assert not detections[159].blocks[:, :13].any()
    assert len(departure.objects) == 1


def test_what_stood_there_for_long_at_first_leaves_no_ghost():
    stands = Walker(24, 40, 0, first=0, last=50)
    detections = raw(slow_scene(14, stands, Walker(24, 40, 12, first=51)))
    assert not detections[60].blocks[:, :12].any()
    assert len(events_in(detections)) == 1


@cache
def loitering():
    """Somebody dim steps out at night, and shifts about on the spot for ten seconds."""
    places = [60 + round(5 * np.sin(n / 2)) for n in range(50)]
    steps = [
        Walker(x, 30, 0, 0, 24, 64, 20 + n, 20 + n, luma=190, cb=None) for n, x in enumerate(places)
    ]
    return slow_scene(18, *steps, noise=3, nuisances=[lambda y, _: 16 + y / 4])


def test_somebody_dim_who_goes_nowhere_raises_an_event():
    (event,) = events_in(raw(loitering()))
    assert (event.start, event.end) == pytest.approx((4, 14), abs=0.5)
    assert len(event.objects) == 1


def test_a_zone_around_an_object_loses_nothing_of_its_event():
    def spans(**settings):
        return [(event.start, event.end) for event in events_in(raw(loitering(), **settings))]

    assert spans(zones={"near": [(40, 20), (100, 20), (100, 110), (40, 110)]}) == spans()


@cache
def faint_passers():
    """Some are too faint for the default sensitivity, and their paths cross."""
    walkers = [
        Walker(-32 if n % 2 else 320, 60 + 12 * n, 5 if n % 2 else -6, first=25 + 4 * n)
        for n in range(6)
    ]

    def brighten(y, index):
        for n, walker in enumerate(walkers):
            if box := walker.box(index):
                left, top, width, height = box
                y[top : top + height, max(left, 0) : max(left + width, 0)] += 6 + 3 * n
        return y

    return list(scenes.scene(110, nuisances=[brighten]))


@pytest.mark.parametrize("frames", [loitering, faint_passers])
def test_a_higher_sensitivity_finds_all_that_a_lower_one_does(frames):
    runs = [raw(frames(), sensitivity=value) for value in (0, 0.3, 0.5, 0.6, 0.8, 1)]
    for lower, higher in pairwise(runs):
        for less, more in zip(lower, higher, strict=True):
            assert not (less.blocks & ~more.blocks).any()
            assert not (less.mask & ~more.mask).any()
            assert {each.box for each in less.objects} <= {each.box for each in more.objects}
            assert len({each.id for each in more.objects}) == len(more.objects)
            assert more.event or not less.event
    for run in runs:
        ids = {each.id for detection in run for each in detection.objects}
        assert ids == set(range(1, len(ids) + 1))
    assert sum(d.blocks.sum() for d in runs[0]) < sum(d.blocks.sum() for d in runs[-1])


def test_an_object_that_fades_keeps_its_id_at_a_high_sensitivity():
    def fading(y, index):
        left = 4 * index - 130
        y[96:144, max(left, 0) : max(left + 30, 0)] += 60 if index < 60 else 9
        return y

    frames = list(scenes.scene(100, nuisances=[fading]))
    usual, keen = (raw(frames, sensitivity=value) for value in (0.5, 1))
    assert sum(len(d.objects) for d in usual[65:]) < sum(len(d.objects) for d in keen[65:])
    assert len({each.id for detection in keen for each in detection.objects}) == 1


def test_shaking_over_a_busy_view_is_not_taken_for_a_change_of_light():
    path = clips.data_file("detect/tree/h264.mp4")
    random = np.random.default_rng(0)

    def shaken(frame):
        shift = 2 * random.integers(-2, 3, 2)
        planes = zip(frame.planes, (shift, shift // 2, shift // 2), strict=True)
        return mb.Frame(*(np.roll(plane, by, (0, 1)) for plane, by in planes))

    masks = [detection.mask for detection in raw(map(shaken, mb.read(path)))]
    assert scoring.f_measure(masks, np.load(path.with_name("truth.npz"))["truth"]) > 0.92


def test_what_was_there_at_first_leaves_no_ghost():
    detections = raw(scenes.scene(80, Walker(40, 100, 3, first=0)))
    assert not detections[-1].blocks[:, :25].any()
    assert len(detections[-1].objects) == 1


@cache
def two_passes():
    walkers = Walker(-32, 20, 8, last=69), Walker(-32, 160, 8, first=145, last=189, height=64)
    return coded(scenes.scene(200, *walkers))


@pytest.mark.parametrize(
    ("settings", "objects"),
    [
        ({}, [[1], [2]]),
        ({"gap": 5}, [[1, 2]]),
        ({"min_size": 60}, [[1]]),
        ({"min_duration": 3}, []),
        ({"zones": {"low": [(0, 0.6), (1, 0.6), (1, 1), (0, 1)]}}, [[2]]),
        ({"ignore": [[(0, 120), (320, 120), (320, 240), (0, 240)]]}, [[1]]),
    ],
)
def test_settings_choose_the_events(settings, objects):
    assert [list(event.objects) for event in mb.detect_events(two_passes(), **settings)] == objects


def test_an_event_begins_as_its_object_enters_a_zone():
    zones = {
        "gate": [(160, 0), (320, 0), (320, 100), (160, 100)],
        "far": [(0, 230), (20, 230), (0, 240), (0, 235)],
    }
    (event,) = mb.detect_events(two_passes(), zones=zones)
    assert (event.zones, event.objects[1].zones) == (["gate"], ["gate"])
    assert 44 <= event.first_frame <= 49
    assert event.peak.objects[0].zones == ("gate",)


def test_a_long_event_is_split_without_a_gap():
    events = list(mb.detect_events(coded(crossing()), max_duration=1))
    assert len(events) > 1
    assert [e.first_frame for e in events[1:]] == [e.last_frame + 1 for e in events[:-1]]


@pytest.mark.parametrize("zones", [{}, {"all": [(0, 0), (1, 0), (1, 1), (0, 1)]}])
def test_an_object_that_appears_within_the_gap_continues_the_event(zones):
    # The second one is so slow that it raises the event only after the gap.
    walkers = Walker(-32, 20, 8, last=60), Walker(-24, 160, 1, first=74)
    detections = raw(scenes.scene(130, *walkers), gap=1, zones=zones)
    assert [list(event.objects) for event in events_in(detections)] == [[1, 2]]


def test_sensitivity_finds_fainter_things():
    def faint(y, index):
        y[96:144, max(4 * index - 130, 0) : max(4 * index - 100, 0)] += (
            14 * (np.arange(48) % 4 > 0)[:, None]
        )
        return y

    frames = list(scenes.scene(80, nuisances=[faint]))
    areas = [sum(d.blocks.sum() for d in raw(frames, sensitivity=s)) for s in (0, 0.5, 1)]
    assert areas[0] == 0
    assert areas[1] < areas[2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "mog"}, "one of background, published"),
        ({"sensitivity": 2}, "from 0 to 1"),
        ({"gap": float("nan")}, "gap is nan"),
        ({"min_size": "9"}, "min_size is '9'"),
        ({"sensitivty": 1}, "no setting sensitivty"),
        ({"zones": [[(0, 0), (1, 0), (1, 1)]]}, "dictionary"),
        ({"zones": {"a": [(0, 0), (1, 1)]}}, "zone 'a' has 2 corners"),
        ({"ignore": [(0, 0), (1, 0), (1, 1)]}, "polygon 1 must be a list of"),
        ({"ignore": [[(0, 0), (1, 0), (1, float("inf"))]]}, "coordinate inf"),
        ({"zones": {"a": [(400, 0), (500, 0), (500, 90)]}}, "no 8x8 block of the 320x240"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(mb.SettingError, match=message):
        list(mb.detect(two_passes(), **settings))


@pytest.mark.parametrize("file", ["mpeg2.m2v", "h264.mp4"])
@pytest.mark.parametrize("scene", ["canoe", "hall-monitor", "highway"])
def test_public_footage(scene, file):
    path = clips.data_file(f"detect/{scene}/{file}")
    masks = [found.mask for found in mb.detect(path)]
    assert scoring.f_measure(masks, np.load(path.with_name("truth.npz"))["truth"]) > 0.9
