"""Records what a release promises: `PYTHONPATH=tests python scripts/record_release.py FOLDER`.

Run it with the release installed, and commit FOLDER under tests/compatibility/releases/.
"""

import contextlib
import io
import json
import shutil
import sys
from pathlib import Path

from PIL import Image

import macroblock as mb
from support import checks, clips, ffmpeg, interface, scenes, stored_data, watching

CONFIG = """\
version = 1

[storage]
max_size = "1GB"
segment = 1

[web]
listen = "127.0.0.1:0"

[rtsp]
listen = "127.0.0.1:0"

[cameras.gate]
source = "gate.mp4"
record = "always"
sensitivity = 0.6
position = [0.25, 0.75]
zones = { drive = [[0.0, 0.1], [1.0, 0.1], [1.0, 1.0], [0.0, 1.0]] }
ignore = [[[0.0, 0.0], [0.3, 0.0], [0.3, 0.1], [0.0, 0.1]]]

[cameras."Side path"]
source = "path.y4m"
encoder = "mpeg2"
max_bitrate = "200k"
pre_roll = "2s"

[sensors.bell]
cameras = ["gate"]
duration = 0.5
"""


def record_site(site: Path, frames: list[mb.Frame]) -> dict[str, object]:
    """Records two cameras with motion, a sensor, people and a plan. Returns the API's answers."""
    site.mkdir(parents=True)
    (site / "watch.toml").write_text(CONFIG)
    sources = {
        "gate.mp4": ffmpeg.container(frames, "mp4", "libx264", audio="aac", options={"g": "25"}),
        "path.y4m": clips.y4m_bytes(frames),
    }
    for name, data in sources.items():
        (site / name).write_bytes(data)
    plan = io.BytesIO()
    Image.new("RGB", (64, 48), "green").save(plan, "PNG")
    with watching.watch(site) as running:
        user = {"password": stored_data.PASSWORD, "role": "viewer"}
        assert running.ask("POST", f"/api/users/{stored_data.USER}", user).status < 300
        assert running.ask("POST", "/api/sensors/bell").status < 300
        assert running.ask("PUT", "/api/plan", plan.getvalue()).status < 300
        token = running.ask("POST", "/api/tokens/panel", {"role": "viewer"}).json["secret"]
        for camera in ("gate", "Side path"):
            watching.until(lambda name=camera: running.health(name)["state"] == "ended")
        assert running.stop() == 0
    # With its sources empty, the recorder adds no footage when it is next started.
    for name in sources:
        (site / name).write_bytes(b"")
    with watching.watch(shutil.copytree(site, site.with_name("copy"))) as running:
        answers = stored_data.answers(running)
    shutil.rmtree(site.with_name("copy"))
    for leftover in (site / "log", site / "recordings/recorder.lock"):
        leftover.unlink()
    return {"token": token, "answers": answers}


def main(folder: Path) -> None:
    frames = list(
        scenes.scene(75, scenes.Walker(0, 30, 2, 0, 24, 40, first=10), size=(160, 96), noise=0)
    )
    recorded = record_site(folder / "site", frames)
    (folder / "site.json").write_text(json.dumps(recorded) + "\n")
    (folder / "interface.txt").write_text("\n".join(sorted(interface.facts())) + "\n")
    with contextlib.chdir(folder):
        Path("clip.m2v").write_bytes(checks.joined(checks.encode_packets(frames[20:32])))
        mb.export_track("clip.m2v", (20, 30, 24, 40), "track", parts=["masks"], frames=2)
        bench = ["-m", "macroblock", "bench", "clip.m2v", "--repeats=1", "-o", "bench.json"]
        assert checks.run_python(*bench).returncode == 0


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
