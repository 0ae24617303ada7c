"""Quiet cameras, of which only a few frames are looked at. Nothing that happens may be lost."""

import gc
from functools import cache

import numpy as np
import pytest

import macroblock as mb
from macroblock.codecs import nal
from macroblock.codecs.table import Codec
from macroblock.detection.events import events_of
from macroblock.detection.feeds import Feed
from macroblock.media.layout import with_chroma
from support import cameras, checks, ffmpeg, network, scenes
from support.scenes import FPS, Walker

SIZE = 176, 144
QUIET_FRAMES = 6 * FPS
BRIEF = {"min_duration": 0.2}


@cache
def stream(*walkers, codec="h264", gop=50, b_frames=0, count=10 * FPS):
    return cameras.coded(list(scenes.scene(count, *walkers, size=SIZE)), codec, gop, b_frames)


def dash(first):
    """It crosses the whole picture in half a second."""
    return Walker(-32, 50, 16, first=first)


def spans(events):
    return [time for event in events for time in (event.start, event.end)]


def was_left_out(detection):
    return not detection.mask.flags.writeable


def pushed(detector, data):
    """Returns each detection, with the number of the picture whose push gave it."""
    pictures = network.pictures_of(data)[1]
    return [
        (number, detection)
        for number, picture in enumerate(pictures)
        for detection in detector.push(picture.data, picture.time - pictures[0].time)
    ]


@pytest.mark.parametrize("first", [QUIET_FRAMES + offset for offset in (2, 19, 36, 43)])
@pytest.mark.parametrize(("gop", "b_frames"), [(50, 0), (10, 3), (250, 0)])
def test_a_crossing_of_half_a_second_keeps_its_start(gop, b_frames, first):
    data = stream(dash(first), gop=gop, b_frames=b_frames)
    expected = spans(events_of(mb.detect(data, **BRIEF)))
    assert len(expected) == 2
    assert spans(mb.detect_events(data, **BRIEF)) == pytest.approx(expected, abs=1.5 / FPS)


@pytest.mark.parametrize("first", range(7 * FPS, 7 * FPS + 15, 3))
def test_a_crossing_keeps_its_start_on_either_side_of_a_key_picture(first):
    data = stream(dash(first), gop=15, count=8 * FPS + 15)
    expected = spans(events_of(mb.detect(data, **BRIEF)))
    assert len(expected) == 2
    assert spans(mb.detect_events(data, **BRIEF)) == pytest.approx(expected, abs=1.5 / FPS)


@pytest.mark.parametrize("codec", ["mpeg2", "h264", "h265"])
def test_every_frame_gets_its_detection_though_few_are_looked_at(codec):
    data = stream(dash(8 * FPS + 7), codec=codec)
    detector = mb.Detector(codec=codec, sampling=True, **BRIEF)
    found = [detection for _, detection in pushed(detector, data)] + detector.flush()
    assert [each.index for each in found] == list(range(10 * FPS))
    assert [each.time for each in found] == pytest.approx(np.arange(10 * FPS) / FPS)
    assert np.mean([was_left_out(each) for each in found[5 * FPS : 8 * FPS]]) > 0.7
    expected = spans(events_of(mb.detect(data, **BRIEF)))
    assert expected and spans(events_of(found)) == pytest.approx(expected, abs=1.5 / FPS)


def test_a_quiet_camera_is_not_decoded_and_wakes_at_once():
    first = 8 * FPS + 7
    found = pushed(mb.Detector(codec="h264", sampling=True), stream(dash(first)))
    delays = [number - detection.index for number, detection in found]
    assert max(delays) >= FPS
    assert max(delays[first + 7 : first + 40]) == 0


def test_a_faint_slow_object_is_found_from_its_start():
    walker = Walker(-24, 50, 0.6, first=QUIET_FRAMES + 5, luma=95, cb=None)
    events = mb.detect_events(stream(walker, count=14 * FPS))
    assert spans(events) == pytest.approx([walker.first / FPS, 14], abs=0.3)


def test_a_stream_without_key_pictures_is_never_held_for_long():
    found = pushed(mb.Detector(codec="h264", sampling=True), stream(gop=500, count=14 * FPS))
    assert FPS < max(number - detection.index for number, detection in found) <= 6 * FPS


def test_the_frame_can_be_kept_current():
    data = stream(count=7 * FPS)
    detector = mb.Detector(codec="h264", sampling=True)
    detector.keep_frame_current(True)
    found = pushed(detector, data)
    assert detector.is_quiet and found[-1][0] == found[-1][1].index
    assert checks.same_samples(detector.frame, ffmpeg.decode(data)[-1])


def test_a_quiet_camera_may_change_its_size():
    larger = cameras.coded(list(scenes.scene(3 * FPS, Walker(-32, 100, 4))), gop=50)
    (event,) = mb.detect_events(stream(count=7 * FPS) + larger)
    assert event.peak.size == (320, 240) and event.first_frame == pytest.approx(8 * FPS, abs=5)


def test_a_quiet_camera_may_turn_to_a_tool_that_only_ffmpeg_has():
    frames = [with_chroma(f, "422") for f in scenes.scene(3 * FPS, Walker(-32, 50, 4), size=SIZE)]
    data = stream(count=7 * FPS) + ffmpeg.encode(frames, "libx264", preset="ultrafast", crf=22)
    (event,) = mb.detect_events(data)
    (expected,) = events_of(mb.detect(data))
    assert (event.first_frame, event.last_frame) == (expected.first_frame, expected.last_frame)


def test_without_simd_ffmpeg_decodes(monkeypatch):
    data = stream(dash(QUIET_FRAMES + 2))
    expected = [each.blocks.tobytes() for each in mb.detect(data)]
    monkeypatch.setattr(Codec, "is_read_natively", False)
    monkeypatch.setattr(mb._core.Pipeline, "open", None)
    assert [each.blocks.tobytes() for each in mb.detect(data)] == expected
    assert len(list(mb.detect_events(data, **BRIEF))) == 1


def test_the_decoders_frames_are_freed_without_waiting_for_the_collector():
    def feeds():
        return sum(isinstance(each, Feed) for each in gc.get_objects())

    data = stream(count=FPS)
    gc.collect()
    gc.disable()
    try:
        before = feeds()
        assert list(mb.detect_events(data)) == []
        assert feeds() == before
    finally:
        gc.enable()


def test_a_bare_stream_that_starts_with_x264s_settings_needs_no_demuxer(tmp_path):
    units = list(nal.nal_units(stream(count=FPS)))
    settings = [unit for unit in units if b"x264" in unit]
    assert len(settings[0]) > 500
    path = tmp_path / "camera.264"
    path.write_bytes(b"".join(nal.START_CODE + unit for unit in settings + units))
    script = "import sys, macroblock as mb; n = len(list(mb.detect(sys.argv[1])))"
    script += "; print(n, 'av' in sys.modules)"
    assert checks.run_python("-c", script, path).stdout.split() == [b"25", b"False"]
