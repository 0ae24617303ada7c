"""The push interface."""

import gc
import weakref
from functools import cache
from itertools import chain

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import macroblock as mb
from macroblock.media.macroblock_map import RECORD
from support import cameras, checks, ffmpeg, network, scenes
from support.scenes import Walker

OPTIONS = {
    "mpeg2": ("mpeg2video", {}),
    "h264": ("libx264", {"preset": "ultrafast", "g": 20}),
    "h265": ("libx265", {"preset": "ultrafast", "g": 20, "x265-params": "log-level=0:bframes=0"}),
}


@cache
def frames():
    return list(scenes.scene(60, Walker(-32, 60, 4), size=(176, 144)))


@cache
def packets_of(codec):
    name, options = OPTIONS[codec]
    return ffmpeg.encode_packets(frames(), name, **options)


def boxes(detections):
    return [(found.index, [(each.id, each.box) for each in found.objects]) for found in detections]


@pytest.mark.parametrize(("codec", "most_delay"), [("mpeg2", 5), ("h264", 0), ("h265", 0)])
def test_packets_give_what_their_file_gives_and_soon(codec, most_delay):
    detector, found = mb.Detector(codec=codec), []
    for number, packet in enumerate(packets_of(codec), 1):
        found += detector.push(packet)
        assert number - len(found) <= most_delay
    event = detector.event
    assert not event.finished
    assert (detector.frame is None) if codec == "mpeg2" else (detector.frame.width == 176)
    found += detector.flush()
    assert (event.finished, detector.event) == (True, None)
    assert boxes(found) == boxes(mb.detect(b"".join(packets_of(codec))))


@pytest.mark.parametrize("codec", OPTIONS)
def test_many_at_once_give_the_same(codec):
    detector, packets = mb.Detector(codec=codec), [(packet, None) for packet in packets_of(codec)]
    found = [each for at in range(0, 60, 7) for each in detector.push_many(packets[at : at + 7])]
    assert boxes(found + detector.flush()) == boxes(mb.detect(b"".join(packets_of(codec))))


@pytest.mark.parametrize("codec", ["h264", "h265"])
def test_drafts_lose_no_frame_and_no_object(codec):
    data, detector, found = cameras.coded(frames(), codec, 20, 2), mb.Detector(codec=codec), []
    for number, picture in enumerate(network.pictures_of(data)[1]):
        found += detector.set_draft(number >= 20) if picture.key else []
        found += detector.push(picture.data, picture.time)
    assert not any(checks.same_samples(detector.frame, exact) for exact in ffmpeg.decode(data))
    found += detector.flush()
    assert [round(25 * (each.time - found[0].time)) for each in found] == list(range(60))
    assert [each.id for each in found[-1].objects] == [1]


def test_an_object_is_followed_over_skipped_packets():
    detector, found = mb.Detector(codec="h264"), []
    for number, packet in enumerate(packets_of("h264")):
        found += detector.skip(packet) or [] if number % 3 else detector.push(packet)
    (walker,) = found[-1].objects
    assert len(found) == 20 and found[-1].time == pytest.approx(57 / 25) and found[-1].event
    assert walker.velocity[0] == pytest.approx(100, rel=0.2)
    with pytest.raises(mb.SettingError, match="cannot be skipped"):
        mb.Detector(codec="mpeg2").skip(b"")


@pytest.mark.parametrize("take", [mb.Detector.push, mb.Detector.skip])
def test_a_wrong_time_or_item_is_refused_even_if_skipped(take):
    with pytest.raises(mb.SettingError, match="time"):
        take(mb.Detector(codec="h264"), b"\0", float("nan"))
    with pytest.raises(mb.InputError, match="takes bytes"):
        take(mb.Detector(codec="h264"), 7)


def test_maps_and_pieces_of_any_size_give_the_same():
    stream = b"".join(packets_of("mpeg2"))
    for items in (
        mb.macroblocks(stream),
        (stream[n : n + 777] for n in range(0, len(stream), 777)),
    ):
        detector = mb.Detector(codec="mpeg2")
        found = [each for item in items for each in detector.push(item)] + detector.flush()
        assert boxes(found) == boxes(mb.detect(stream))


@pytest.mark.parametrize("method", ["background", "published"])
@pytest.mark.parametrize("encoder_class", [mb.Mpeg2Encoder, mb.H264Encoder])
def test_our_encoders_hand_over_their_maps(encoder_class, method, monkeypatch):
    monkeypatch.delattr(mb._core, "MotionEstimator")
    detector, encoder = mb.Detector(method=method), encoder_class(176, 144)
    results = [detector.encode(encoder, frame, 100 + frame.time) for frame in frames()]
    results += [detector.encode(encoder, None), ([], detector.flush())]
    packets, found = ([*chain(*parts)] for parts in zip(*results, strict=True))
    assert checks.joined(packets) == checks.joined(checks.encode_packets(frames(), encoder_class))
    assert [each.time for each in found] == pytest.approx(100 + np.arange(60) / 25)
    assert found[-3].event and found[-3].mask[4:6, 6:8].any()


def test_the_h264_encoders_vectors_are_those_that_ffmpeg_reads():
    encoder = mb.H264Encoder(176, 144)
    stream = checks.joined(packet for frame in frames() for packet in encoder.encode(frame))
    *_, last = ffmpeg.pictures(stream, format="h264", flags2="+export_mvs")
    exported = np.frombuffer(last.side_data["MOTION_VECTORS"], np.uint8)
    data = mb._core.measure_blocks(*ffmpeg.planes(last), exported)
    records = data.view(RECORD)[..., 0]
    assert np.array_equal(records["directions"] == 0, np.isnan(encoder.vectors[..., 0]))
    assert np.array_equal(records["vectors"][:, :, 0], np.nan_to_num(encoder.vectors))
    assert np.nanmin(encoder.vectors[..., 0]) <= -4


def test_headers_may_come_apart_from_the_packets():
    data = ffmpeg.container(frames(), "mp4", "libx264", options={"preset": "superfast"})
    with ffmpeg.opened(data) as container:
        detector = mb.Detector(
            codec="h264", extradata=container.streams.video[0].codec_context.extradata
        )
        packets = [(bytes(p), float(p.pts * p.time_base)) for p in container.demux() if p.size]
    detector.set_draft(True)  # `detect` decodes H.264 so.
    found = [each for packet in packets for each in detector.push(*packet)] + detector.flush()
    assert boxes(found) == boxes(mb.detect(data))


@pytest.mark.parametrize("codec", OPTIONS)
def test_a_stream_may_be_joined_late_and_again(codec):
    detector, found = mb.Detector(codec=codec), []
    for _ in range(2):
        found += [each for packet in packets_of(codec)[3:] for each in detector.push(packet)]
        found += detector.flush()
    assert [each.index for each in found] == list(range(len(found)))
    assert {each.event.id for each in found if each.event} == {1, 2}


@pytest.mark.parametrize("jump", [-3600, 3600])
def test_a_clock_that_steps_splits_the_event(jump):
    detector, walker = mb.Detector(), Walker(-32, 100, 3)
    found = [
        each
        for n, frame in enumerate(scenes.scene(110, walker))
        for each in detector.push(frame, 1.7e9 + frame.time + jump * (n >= 70))
    ]
    events = list(dict.fromkeys(each.event for each in found if each.event))
    assert [event.duration for event in events] == pytest.approx([1.7, 1.6], abs=0.3)


def test_frames_without_times_are_timed_by_fps():
    detector = mb.Detector(fps=10)
    found = [each for frame in frames()[:3] for each in detector.push(mb.Frame(*frame.planes))]
    assert [each.time for each in found] == pytest.approx([0, 0.1, 0.2])


@settings(max_examples=15)
@pytest.mark.parametrize("method", ["background", "published"])
@pytest.mark.parametrize("codec", OPTIONS)
@given(
    st.lists(
        st.tuples(st.integers(0, 59), st.integers(0, 2000), st.binary(max_size=30)), max_size=12
    )
)
def test_damaged_packets_are_survived(codec, method, changes):
    packets = [bytearray(packet) for packet in packets_of(codec)]
    for number, place, junk in changes:
        place = 20 + place % max(len(packets[number]), 1)
        packets[number][place : place + len(junk) if junk else None] = junk
    detector, found = mb.Detector(codec=codec, method=method), []
    for packet in [b"", b"junk", *packets]:
        found += detector.push(packet)
    for each in found + detector.flush():
        for _, (x, y, width, height), velocity, _ in each.objects:
            assert 0 <= x < x + width <= each.size[0] and 0 <= y < y + height <= each.size[1]
            assert np.isfinite(velocity).all()


def test_nothing_waits_for_the_garbage_collector():
    detector, masks = mb.Detector(codec="h264"), []
    gc.collect()
    gc.disable()
    try:
        for packet in packets_of("h264"):
            masks += [weakref.ref(each.mask) for each in detector.push(packet)]
        assert gc.collect() < 10
    finally:
        gc.enable()
    assert sum(mask() is not None for mask in masks) == 1  # the event's peak


def test_misuse_is_refused():
    with pytest.raises(mb.SettingError, match="codec is 'aac'"):
        mb.Detector(codec="aac")
    with pytest.raises(mb.SettingError, match="codec is 'h266x'"):
        mb.Detector(codec="h266x")
    with pytest.raises(mb.SettingError, match="only if it has a codec"):
        mb.Detector().push(b"\0\0\1")
    with pytest.raises(mb.InputError, match="not a ndarray"):
        mb.Detector().push(frames()[0].y)
    with pytest.raises(mb.SettingError, match="time is nan"):
        mb.Detector().push(frames()[0], float("nan"))
