"""A recorder for a test: in this process, or as the command with a client for its API."""

import http.client
import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from types import SimpleNamespace
from unittest import mock
from urllib.parse import quote, urlsplit

import tomlkit

from macroblock.recorder import accounts
from macroblock.recorder.accounts import Accounts
from macroblock.recorder.recorder import Recorder
from support import checks, ffmpeg, network
from support.programs import PATIENCE

_LOOPBACK = {"web": {"listen": "127.0.0.1:0"}, "rtsp": {"listen": "127.0.0.1:0"}}


def configure(folder, cameras, **tables):
    """A camera is its settings, or just the source of one that is always recorded."""
    full = {
        name: each if isinstance(each, dict) else {"source": str(each), "record": "always"}
        for name, each in cameras.items()
    }
    path = folder / "watch.toml"
    path.write_text(tomlkit.dumps(_LOOPBACK | tables | {"cameras": full}), "utf-8")
    return path


def recorder(folder, cameras, **tables):
    return Recorder(configure(folder, cameras, **tables))


def add_user(folder, name, password, role="admin"):
    """Adds a user whose password is quick to check, since its hash states the lowest costs."""
    cheap = accounts._Password(log_n=1, r=1, p=1)
    cheap.hash = cheap._hash_of(password)
    (folder / "recordings").mkdir(exist_ok=True)
    with mock.patch.object(accounts._Password, "of", return_value=cheap):
        Accounts(folder / "recordings").set_user(name, password, role)


def until(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def files_of(folder, camera):
    return sorted((folder / "recordings" / camera).glob("*.mkv"))


def recorded(folder, camera):
    """FFmpeg's frames of each segment alone, end to end."""
    return [frame for path in files_of(folder, camera) for frame in ffmpeg.decode(path)]


def numbers_in(frames, clip):
    """Where in the clip each frame stands, sample for sample. A still scene has equal frames."""
    known, numbers = [frame.y.tobytes() for frame in network.decoded(clip)], [-1]
    for samples in (frame.y.tobytes() for frame in frames):
        following = (numbers[-1] + 1) % len(known)
        numbers.append(following if known[following] == samples else known.index(samples))
    return numbers[1:]


def assert_unbroken(numbers, length):
    assert numbers == [(numbers[0] + step) % length for step in range(len(numbers))]


def assert_plays(path):
    """In the ffmpeg program, with no complaint."""
    command = ["ffmpeg", "-nostdin", "-v", "warning", "-i", path, "-f", "framecrc", "-"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    complaints = [line for line in done.stderr.splitlines() if "Guessed Channel" not in line]
    assert not complaints, (path, complaints)
    assert re.search(r"^0,", done.stdout, re.MULTILINE), path


class Client:
    """Calls the API at an address. It has no token, so `role` must be None."""

    def __init__(self, url):
        self.url = url

    def ask(self, method, path, body=None, *, role="admin", headers=None):
        """Gives the answer's status, headers and body; and as `json` if it is that."""
        sent = {"Authorization": f"Bearer {self.token(role)}"} if role else {}
        if isinstance(body, dict):
            body, sent["Content-Type"] = json.dumps(body), "application/json"
        with closing(http.client.HTTPConnection(urlsplit(self.url).netloc)) as connection:
            connection.request(method, quote(path, "/?&=%:+"), body, sent | (headers or {}))
            answer = connection.getresponse()
            data, is_json = answer.read(), "json" in answer.headers.get("Content-Type", "")
        found = json.loads(data) if is_json else None
        return SimpleNamespace(status=answer.status, headers=answer.headers, body=data, json=found)


class Watch(Client):
    """The running command."""

    def __init__(self, process, folder):
        self.process, self.folder = process, folder
        found = re.search(r"https?://\S+", process.stdout.readline())
        assert found, self.log
        super().__init__(found[0])
        self._password, self._tokens = None, {}

    @property
    def password(self):
        self._password = self._password or self.process.stdout.readline().split()[-1]
        return self._password

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def token(self, role):
        if role not in self._tokens:
            if not (self.folder / "recordings" / "accounts.json").exists():
                assert self.password  # the recorder is writing the same file
            name = f"{role}-{self.process.pid}"
            self._tokens[role] = Accounts(self.folder / "recordings").make_token(name, role)
            self.ask("GET", "/api/session", role=role)  # so that RTSP knows the token too
        return self._tokens[role]

    def get(self, path):
        answer = self.ask("GET", path)
        assert answer.status == 200, answer.body
        return answer.body if answer.json is None else answer.json

    def health(self, camera):
        return self.get(f"/api/cameras/{camera}")["health"]

    def footage(self, camera):
        return self.get(f"/api/cameras/{camera}/timeline")["footage"]

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(PATIENCE)


def command(folder, *options):
    """Runs `macroblock watch` to its end, on the file that `configure` wrote."""
    words = [sys.executable, "-m", "macroblock", "watch", "watch.toml", *options]
    environment = os.environ | {"PYTHONPATH": checks.PACKAGE_HOME}
    return subprocess.run(
        words, cwd=folder, env=environment, capture_output=True, text=True, timeout=PATIENCE
    )


@contextmanager
def watch(folder, *arguments, before=(), **environment):
    """`macroblock watch`, by default on the file that `configure` wrote."""
    command = [*before, sys.executable, "-m", "macroblock", "watch", *(arguments or ["watch.toml"])]
    environment = os.environ | {"PYTHONPATH": checks.PACKAGE_HOME} | environment
    with (
        (folder / "log").open("a") as log,
        subprocess.Popen(
            command, cwd=folder, env=environment, text=True, stdout=subprocess.PIPE, stderr=log
        ) as process,
    ):
        try:
            yield (running := Watch(process, folder))
            assert "Traceback" not in running.log, running.log
        finally:
            process.kill()
