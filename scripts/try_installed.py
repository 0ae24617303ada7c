"""Tries an installed macroblock as a new user would: the main commands, and the recorder."""

import json
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from importlib.resources import files
from importlib.util import find_spec

COMMAND = [sys.executable, "-m", "macroblock"]
LINES = [
    "--version",
    "demo --folder demo --frames 60",
    "encode demo/demo.mpg h264.mp4 --codec h264 --preset fast --size 160x90",
    "encode h264.mp4 mpeg2.ts --codec mpeg2",
    "compare h264.mp4 mpeg2.ts",
    "verify h264.mp4 mpeg2.ts",
    "detect h264.mp4 --sheet sheet.png --clips clips",
    "track mpeg2.ts --box 20,20,40,40 --frames 3",
]
PLOTTING_LINES = [
    "inspect mpeg2.ts --pictures 0 --plot plot.png",
    "bench mpeg2.ts --task h264 --frames 6 --repeats 1 -o bench.html",
]


def try_the_recorder(folder: str) -> None:
    command = [*COMMAND, "watch", "--demo", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            url = re.findall(r"http://\S+", process.stdout.readline())[0]
            account = {"name": "admin", "password": process.stdout.readline().split()[-1]}
            handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor()
            fetch = urllib.request.build_opener(*handlers).open
            headers = {"Content-Type": "application/json"}
            fetch(
                urllib.request.Request(f"{url}api/session", json.dumps(account).encode(), headers)
            )
            assert b"app.js" in fetch(url).read() and fetch(f"{url}static/app.js").read()
            deadline = time.monotonic() + 120
            while not json.load(fetch(f"{url}api/events?kind=motion")):
                assert time.monotonic() < deadline, "the demo has raised no event"
                time.sleep(0.5)
        finally:
            process.terminate()


def main() -> None:
    for name in ("py.typed", "_core.pyi", "web/track/static/index.html"):
        assert files("macroblock").joinpath(name).is_file(), name
    with tempfile.TemporaryDirectory() as folder:
        for line in LINES + (PLOTTING_LINES if find_spec("matplotlib") else []):
            subprocess.run([*COMMAND, *line.split()], cwd=folder, check=True)
        try_the_recorder(folder)


if __name__ == "__main__":
    main()
