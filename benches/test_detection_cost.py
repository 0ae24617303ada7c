"""What finding events costs beside FFmpeg's bare decode, and what the savings do to accuracy."""

from contextlib import closing
from dataclasses import replace
from statistics import geometric_mean, mean

import av
import numpy as np
import pytest

import macroblock as mb
from macroblock import _core
from macroblock.containers.video_track import VideoTrack
from macroblock.media.macroblock_map import RECORD, measure_frame
from support import clips
from support.scoring import f_measure
from support.timing import best_times, drain, meets

SCENES = ["canoe", "clouds", "hall-monitor", "highway", "pets", "shadows", "tree"]
CAMERAS = {
    "quiet": [
        "cameras/axis-ceiling-1080p.264",
        "cameras/ceiling-1080p15.264",
        "cameras/hi3518-no-timing-480p.264",
    ],
    "busy": [
        "cameras/huawei-road-1080p.264",
        "cameras/six-visitors.mp4",
        "clips/traffic_720p.mp4",
        "detect/pets/h264.mp4",
    ],
}
MAX_SHARES = {"quiet": 0.3, "busy": 0.8}
QUIET_FRAMES = 1500
"""A quiet clip is looped to this length, since its first seconds are spent on learning it."""


def packets_of(name):
    """Each picture in Annex B, so that no container is timed."""
    with closing(VideoTrack(clips.data_file(name))) as track:
        return [data for data, _ in track.chunks()]


def ffmpeg_decode(packets):
    decoder = av.CodecContext.create("h264", "r")
    decoder.thread_count = 1
    for packet in [*map(av.Packet, packets), None]:
        decoder.decode(packet)


def share_of_ffmpeg(work, packets):
    """Returns the CPU time of `work` on the stream, over that of FFmpeg's decode."""
    stream = b"".join(packets)
    ours, theirs = best_times(lambda: work(stream), lambda: ffmpeg_decode(packets), rounds=2)
    return ours / theirs


@pytest.mark.parametrize("kind", CAMERAS)
def test_events_beside_ffmpegs_decode(kind, figure):
    shares = []
    for name in CAMERAS[kind]:
        packets = packets_of(name)
        packets *= -(-QUIET_FRAMES // len(packets)) if kind == "quiet" else 1
        shares.append(share_of_ffmpeg(lambda stream: drain(mb.detect_events(stream)), packets))
    share = geometric_mean(shares)
    cell = f"{share:.2f} ({min(shares):.2f} to {max(shares):.2f})"
    figure("cost of events", f"{len(shares)} {kind} cameras", cell)
    assert meets(1 / share, 1 / MAX_SHARES[kind])


def carried_means(stream):
    """Yields maps from which the detector carries means along the vectors, as it does in MPEG-2.

    Every intra macroblock gets its true means, which is the best that this route could do.
    """
    for block_map in mb.macroblocks(stream, 1, pixels=True):
        data = block_map.data.copy()
        records = data.view(RECORD)[..., 0]
        measured = measure_frame(block_map.frame, 0).records
        for field in ("dc", "ac_energy"):
            records[field][block_map.intra] = measured[field][block_map.intra]
        yield mb.MacroblockMap(data, replace(block_map.info, partitions=None, frame=None))


def masks_of(stream, route):
    detector = mb.Detector(codec="h264")
    detector.set_draft(route == "draft")
    items = carried_means(stream) if route == "maps" else [stream]
    found = [each for item in items for each in detector.push(item)] + detector.flush()
    return [each.mask for each in found]


def front_of(stream, route):
    """Does the part of a route that comes before any means. For maps, that is only the parsing."""
    decoder = (_core.MapDecoder if route == "maps" else _core.Decoder)(codec="h264", threads=1)
    decoder.set_draft(route == "draft")
    decoder.push(stream)
    decoder.finish()
    drain(iter(decoder.pull, None))


@pytest.mark.parametrize(
    ("route", "label"),
    [
        ("maps", "Means carried along the vectors"),
        ("draft", "Decoded without the loop filter"),
        ("exact", "Decoded"),
    ],
)
def test_the_routes_for_h264(route, label, figure):
    scores, shares = [], []
    for scene in SCENES:
        packets = packets_of(f"detect/{scene}/h264.mp4")
        truth = np.load(clips.data_file(f"detect/{scene}/truth.npz"))["truth"]
        scores.append(f_measure(masks_of(b"".join(packets), route), truth))
        shares.append(share_of_ffmpeg(lambda stream: front_of(stream, route), packets[:200]))
    cells = f"{mean(scores):.3f}", f"{min(scores):.2f}", f"{geometric_mean(shares):.2f}"
    figure("routes for H.264", label, *cells)
