"""Cameras that send no IDR pictures are recorded, and their footage can be seen and exported."""

import io
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from macroblock.codecs import nal
from macroblock.recorder.footage.clips import Clip
from macroblock.recorder.footage.stills import still_at
from macroblock.recorder.ingest import entry_points
from support import cameras, checks, clips, ffmpeg, network, watching
from support import scripted_camera as script
from support.watching import until

pytestmark = pytest.mark.xdist_group("keyless cameras")
REFRESH = 10
KINDS = "recovery points", "unmarked", "h265"


def refreshing(kind):
    """Gives eight seconds of intra refresh, and the same without the IDR picture at its start."""
    frames = clips.moving_clip(96, 64, 200)
    shape = f"keyint={REFRESH}:intra-refresh=1:bframes=0:scenecut=0:ref=1"
    if kind == "h265":
        options = {"x265-params": f"log-level=0:pools=none:frame-threads=1:info=0:ctu=16:{shape}"}
        clip = ffmpeg.encode(frames, "libx265", preset="ultrafast", **options)
    else:
        clip = ffmpeg.encode(frames, "libx264", preset="veryfast", **{"x264-params": shape})
    syntax = nal.H265() if kind == "h265" else nal.H264()
    left_out = {"recovery points": {5}, "unmarked": {5, 6}, "h265": {19, 20}}[kind]
    units = [unit for unit in nal.nal_units(clip) if syntax.kind(unit) not in left_out]
    return clip, units, syntax


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keyless")
    with ExitStack() as stack:
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setattr(entry_points, "FIRST_WAIT", 1)
        patch.setattr(entry_points, "INTERVAL", 1)
        sources, originals = {}, {}
        for kind in KINDS:
            clip, units, syntax = refreshing(kind)
            originals[kind] = {frame.y.tobytes() for frame in network.decoded(clip)}
            packets, number = [], 0
            for unit in units:
                is_slice = syntax.kind(unit) in syntax.slices
                packets.append(script.Packet(number / 25, 0, 96, 3600 * number, is_slice, unit))
                number += is_slice
            media = script.H264.replace("H264", "H265") if kind == "h265" else script.H264
            url = stack.enter_context(script.scripted(packets, media)).url
            sources[kind] = {"source": url, "record": "always", "frozen_after": 0, "timeout": 60}
        recorder = stack.enter_context(watching.recorder(folder, sources, storage={"segment": 1}))
        until(lambda: all(len(watching.files_of(folder, kind)) > 3 for kind in KINDS))
        patch.undo()
        yield SimpleNamespace(recorder=recorder, originals=originals)


@pytest.mark.parametrize("kind", KINDS)
def test_footage_without_idr_pictures_can_be_seen(run, kind):
    store = run.recorder.store
    first, _, third, *_ = store.segments(kind, 0, 2**40)
    assert still_at(store, kind, first.start + 0.05)
    for time in (third.start, third.start + 0.1):
        still = still_at(store, kind, time)
        assert still.time == pytest.approx(time, abs=0.5)
        # x265's refresh lets errors leak back, so it never makes a picture exact.
        assert kind == "h265" or still.y.tobytes() in run.originals[kind]
    for for_browser in (False, True):
        clip = Clip(store, kind, third.start, third.start + 0.8, for_browser=for_browser)
        clip.write(file := io.BytesIO())
        frames = ffmpeg.decode(file.getvalue())
        assert len(frames) >= 12
        assert checks.psnr(frames[:1], [still_at(store, kind, third.start)]) > 30
    problem = run.recorder.cameras[kind].health().problem
    assert problem is None if kind == "recovery points" else "no key pictures" in problem


def test_a_gop_of_minutes_is_left_whole():
    key, other, *_ = network.pictures_of(cameras.clip())[1]
    points = entry_points.EntryPoints("h264", (), max_gop_bytes=10**9)
    assert points.mark(other, 0) is other and points.mark(key, 12) is key
    assert not any(points.mark(other, 12 + second).key for second in range(600))
    assert [second for second in range(612, 640) if points.mark(other, second).key] == [
        612,
        622,
        632,
    ]
    assert points.mark(key, 640) is key and not points.mark(other, 700).key


def test_a_recovery_point_may_follow_other_messages():
    timing_then_recovery = bytes.fromhex("06 01 02 0606 06 01 84 80")
    assert nal.H264().is_key([timing_then_recovery, b"\x41\x9a"])
    assert not nal.H264().is_key([bytes.fromhex("06 01 02 0606 80"), b"\x41\x9a"])
