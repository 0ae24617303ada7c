"""The live MP4, written from packets on a simulated clock. FFmpeg reads it."""

import io
from dataclasses import replace
from itertools import pairwise
from random import Random

import av
import numpy as np
import pytest

from macroblock.recorder.analysis import paths
from macroblock.recorder.ingest.sources.sound import SoundTrack
from macroblock.recorder.live import tap
from macroblock.recorder.live.fragments import FragmentWriter, codec_string
from macroblock.recorder.media import TimedPacket, VideoFormat
from macroblock.rtp.payloads.audio import AudioFormat, aac_config
from support import cameras, checks, ffmpeg, network
from support.scripted_camera import tone

T0 = 1_800_000_000
SOUNDS = {
    "aac": AudioFormat("aac", 16000, 1, aac_config(16000, 1)),
    "stereo aac": AudioFormat("aac", 16000, 2, aac_config(16000, 2)),
    "pcm_mulaw": AudioFormat("pcm_mulaw", 8000, 1),
}


def packets_of(clip, audio=None, time_of=lambda time: time, loops=1):
    """Gives the pictures as ingest does: `due` is the latest time so far."""
    description, pictures = network.pictures_of(clip)
    format = VideoFormat.of(description.codec, pictures[0].data, 25)
    packets, latest = [], 0
    for loop in range(loops):
        for picture in pictures:
            time = T0 + time_of(picture.time - pictures[0].time + 2 * loop)
            latest = max(latest, time)
            timed = replace(picture, time=time, decode_time=latest)
            packets.append(TimedPacket(timed, format, audio, 0.04))
    return packets


def written(items, kept=1):
    writer = FragmentWriter(items[:kept], with_sound=True)
    data = writer.initialisation() + writer.fragments(items[:kept])
    return data + b"".join(writer.fragments([item]) for item in items[kept:])


@pytest.mark.parametrize(
    ("codec", "b_frames"), [("h264", 0), ("h264", 2), ("h265", 2), ("mpeg2", 0)]
)
@pytest.mark.parametrize("kept", [1, 8])
def test_the_video_is_the_cameras_own(codec, b_frames, kept):
    clip = cameras.clip(codec, b_frames=b_frames)
    data = written(packets_of(clip), kept)
    checks.assert_same_frames(ffmpeg.decode(data), network.decoded(clip))
    with av.open(io.BytesIO(data)) as file:
        times = [frame.time for frame in file.decode(video=0)]
    assert np.diff(times[8:]) == pytest.approx(0.04, abs=0.001)


def test_the_timeline_has_no_hole_whatever_the_cameras_times_do():
    random = Random(0)
    packets = packets_of(
        cameras.clip(), None, lambda time: time + random.uniform(0, 0.035) + 60 * (time >= 2), 2
    )
    with av.open(io.BytesIO(written(packets))) as file:
        read = [packet for packet in file.demux() if packet.size]
    assert all(0 < later.dts - earlier.dts < 9000 for earlier, later in pairwise(read))
    assert (len(read), read[-1].dts / 90000) == (100, pytest.approx(3.96, abs=0.1))


@pytest.mark.parametrize("name", SOUNDS)
def test_sound_is_aac_in_step_with_silence_where_it_stops(name):
    """The tone lasts from 0.5 to 1.5 s, and the video for 4 s."""
    format = SOUNDS[name]
    frames = tone(format.codec, format.rate, 1, ["mono", "stereo"][format.channels - 1])
    track = SoundTrack.of_format(format, frames)
    sounds, time = [], T0 + 0.5
    for frame in frames:
        sounds += track.sounds(av.Packet(frame), time)
        time += sounds[-1].duration
    items = [*packets_of(cameras.clip(), track.template, loops=2), *sounds]
    items.sort(key=lambda item: item.picture.due if isinstance(item, TimedPacket) else item.time)
    with av.open(io.BytesIO(written(items))) as file:
        assert file.streams.audio[0].codec_context.name == "aac"
        wave = np.concatenate([frame.to_ndarray()[0] for frame in file.decode(audio=0)])
    loud = np.flatnonzero(abs(wave) > 0.1) / 16000
    assert loud[0] == pytest.approx(0.53, abs=0.07)
    assert 1.3 < loud[-1] < 1.6  # An encoder keeps its last frames.
    assert len(wave) / 16000 == pytest.approx(3.46, abs=0.1)


def test_codecs_are_named_as_browsers_expect():
    assert codec_string(packets_of(cameras.clip())[0].format) == "avc1.64000b"
    assert codec_string(packets_of(cameras.clip("h265"))[0].format) == "hvc1.1.6.L60.90"


def test_a_viewer_starts_at_the_last_key_picture_unless_that_is_old():
    stream, packets = tap.Tap(), packets_of(cameras.clip())
    for packet in packets[:15]:
        stream.push(packet)
    stream.subscribe((first := []).append)()
    late = replace(packets[15].picture, time=T0 + 2 * tap.MAX_KEPT_SECONDS)
    stream.push(replace(packets[15], picture=late))
    stream.subscribe((second := []).append)
    assert (first, second) == (packets[10:15], [])


def test_the_paths_of_a_long_event_stay_small_and_cover_all_of_it():
    recorder = paths.PathRecorder(T0)
    for number in range(25 * 3600):
        if recorder.is_due(time := T0 + number / 25):
            recorder.add(time, [{"id": 7, "box": [number / 90000, 0.5, 0.1, 0.2], "zones": []}])
    points = list(paths.points_of(recorder.packed(), T0))
    assert paths.MAX_POINTS / 2 <= len(points) <= paths.MAX_POINTS
    assert all(box[0] == pytest.approx((time - T0) / 3600, abs=1e-3) for time, _, box in points)
    assert max(np.diff([T0, *(time for time, _, _ in points), T0 + 3600])) < 8
    assert not list(paths.points_of("not base 64!", T0))
