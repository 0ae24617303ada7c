"""What a camera's analysis does when its turn comes late."""

from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from macroblock.recorder.analysis.analyser import Analyser
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.media import TimedPacket, VideoFormat
from support import cameras, network, scenes
from support.scenes import FPS, Walker

PACING = Walker(0, 50, 3, first=15)


@pytest.mark.parametrize(("walkers", "loses_frames"), [((), False), ((PACING,), True)])
def test_a_new_camera_waits_out_a_lag_unless_it_has_an_event(walkers, loses_frames):
    frames = list(scenes.scene(10 * FPS, *walkers, size=(176, 144)))
    _, pictures = network.pictures_of(cameras.coded(frames, "h264", 50, 0))
    video = VideoFormat.of("h264", pictures[0].data, FPS)
    turns = []
    workers = SimpleNamespace(submit=turns.append)
    analyser = Analyser("door", CameraSettings(source="demo:1"), Mock(), Mock(), workers)
    for number, picture in enumerate(pictures):
        analyser.feed(TimedPacket(picture, video, None, 1 / FPS), None)
        while turns and (number < 2 * FPS or number == len(pictures) - 1):
            turns.pop()()
    assert analyser.problem is None
    assert (analyser.skipped > 0) == loses_frames
