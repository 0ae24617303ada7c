import pytest

from support import cameras, ffmpeg, scenes, watching

WALKERS = [scenes.Walker(10, 30, 5, first=25, last=70)]


@pytest.fixture(scope="session")
def scene_files():
    walk = list(scenes.scene(100, *WALKERS))
    return {
        "walk.m2v": cameras.coded(walk, "mpeg2", b_frames=2),
        "walk.mp4": ffmpeg.container(walk, "mp4", "libx264", audio="aac", options={"g": "25"}),
        "quiet.h264": cameras.quiet(),
    }


@pytest.fixture(scope="module")
def watch(tmp_path_factory, scene_files):
    """A running recorder with some footage. A walker passes `door` and `뜰 yard` every 4 s."""
    folder = tmp_path_factory.mktemp("watch")
    for name, data in scene_files.items():
        (folder / name).write_bytes(data)
    always = {"loop": True, "record": "always"}
    settings = {
        "door": always | {"source": "walk.mp4"},
        "뜰 yard": always | {"source": "walk.m2v"},
        "shed": {
            "source": "quiet.h264",
            "loop": True,
            "pre_roll": 0,
            "post_roll": 0.5,
            "detect": False,
        },
        "gone": "rtsp://ann:hush-hush@127.0.0.1:1/x",
    }
    sensors = {"bell": {"cameras": ["shed"], "duration": 0.5}}
    path = watching.configure(folder, settings, sensors=sensors, storage={"segment": 3})
    path.write_text(f"# Keep this remark.\n{path.read_text('utf-8')}", "utf-8")
    with watching.watch(folder) as running:
        watching.until(lambda: running.health("뜰 yard")["frames"] > 125)
        yield running
        assert running.stop() == 0
