"""The scripts that fetch the public footage and start the recorder's container."""

import csv
import hashlib
import io
import os
import shlex
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from PIL import Image

import macroblock as mb
from support import checks, clips, programs

SCRIPTS = clips.ROOT / "scripts"
HEADER = "name\trepository\tcommit\tpath\tsha256\tcredit\n"


class Host(HTTPServer):
    """Serves `files` by their paths in the repository ann/films, at the commit c0."""

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        self.folder = folder
        self.files = {}
        self.asked = []
        self.cut_once = set()

    def fetch(self, *rows):
        """Runs the script on a manifest of these names, paths and checksums."""
        lines = (f"{name}\tann/films\tc0\t{path}\t{digest}\tAnn\n" for name, path, digest in rows)
        (self.folder / "manifest.tsv").write_text(HEADER + "".join(lines))
        self.asked.clear()
        options = "--manifest=manifest.tsv", f"--host=http://127.0.0.1:{self.server_port}"
        script = SCRIPTS / "fetch_footage.py"
        return checks.run_python(script, "footage", *options, cwd=self.folder, no_proxy="127.0.0.1")


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path = self.path.removeprefix("/ann/films/c0/")
        self.server.asked.append(path)
        if (data := self.server.files.get(path)) is None:
            return self.send_error(404)
        self.send_response(200)
        self.send_header("Content-Length", len(data))
        self.end_headers()
        self.wfile.write(data[:-1] if path in self.server.cut_once else data)
        self.server.cut_once.discard(path)


@pytest.fixture
def host(tmp_path):
    with Host(tmp_path) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield server
        server.shutdown()


def image(pixels, kind):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, kind)
    return file.getvalue()


def test_only_files_with_their_checksums_are_kept_and_a_second_run_finishes(host, tmp_path):
    digest = hashlib.sha256(b"film").hexdigest()
    rows = [(f"clips/{name}", name, digest) for name in ("a b", "changed", "gone")]
    host.files = {"a%20b": b"film", "changed": b"other"}
    host.cut_once = {"a%20b"}
    first = host.fetch(*rows)
    assert first.returncode == 1 and b"1 of 3" in first.stdout
    assert b"changed has changed" in first.stderr and b"gone: status 404" in first.stderr
    assert [path.name for path in (tmp_path / "footage/clips").iterdir()] == ["a b"]

    host.files = {"changed": b"film", "gone": b"film"}
    assert host.fetch(*rows).returncode == 0 and host.asked == ["changed", "gone"]


def test_a_scene_is_prepared_from_its_frames_and_masks(host, tmp_path):
    mask = np.zeros((32, 48), np.uint8)
    mask[:8, :8] = 255
    mask[:4, 16:20] = 255
    mask[16:, :16] = 50  # This level marks a shadow.
    for number in range(1460, 1561):
        host.files[f"fall/input/in{number:06}.jpg"] = image(np.dstack([mask] * 3), "JPEG")
        host.files[f"fall/groundtruth/gt{number:06}.png"] = image(mask, "PNG")
    assert host.fetch(("detect/tree", "fall", "-")).returncode == 0
    scene = tmp_path / "footage/detect/tree"
    truth = np.load(scene / "truth.npz")["truth"]
    assert truth[25].tolist() == [[1, -1, 0], [-1, 0, 0]] and (truth[:25] == -1).all()
    for name in ("h264.mp4", "mpeg2.m2v"):
        frames = list(mb.decode(scene / name))
        assert len(frames) == len(truth) == 101
        assert abs(int(frames[-1].y[2, 2]) - 235) <= 3 and abs(int(frames[-1].y[-1, -1]) - 16) <= 3


def test_the_manifest_has_the_checksums_of_the_footage_that_is_present():
    clips.data_file("streams")
    with (clips.ROOT / "benches/footage.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["sha256"] != "-"]
    for row in rows:
        if (path := clips.DATA / row["name"]).exists():
            assert hashlib.sha256(path.read_bytes()).hexdigest() == row["sha256"], path


@programs.needs("sh")
def test_the_container_s_first_start_writes_a_configuration_and_later_ones_keep_it(tmp_path):
    program = tmp_path / "macroblock"
    program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m macroblock "$@"\n')
    program.chmod(0o755)
    paths = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "PYTHONPATH": checks.PACKAGE_HOME}

    def check():
        command = [SCRIPTS / "start_recorder", "--check"]
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | paths, text=True)

    assert "0 cameras" in check()
    with (tmp_path / "watch.toml").open("a") as file:
        file.write('[cameras.door]\nsource = "demo:1"\n')
    assert "1 camera" in check()
