"""`macroblock watch` as a process: its start, its signals and its errands."""

import signal
import socket

import pytest

from macroblock.recorder.accounts import Accounts
from macroblock.recorder.storage.segment import read_seal
from support import cameras, watching
from support.watching import until


def test_the_demo_runs_and_leaves_nothing(tmp_path):
    (scratch := tmp_path / "tmp").mkdir()
    with watching.watch(tmp_path, "--demo", "--listen", "127.0.0.1:0", TMPDIR=str(scratch)) as demo:
        body = {"name": "admin", "password": demo.password}
        cookie = demo.ask("POST", "/api/session", body, role=None).headers["Set-Cookie"]
        headers = {"Cookie": cookie.partition(";")[0]}
        until(lambda: demo.ask("GET", "/api/events?kind=motion", role=None, headers=headers).json)
        assert demo.stop(signal.SIGINT) == 0
    assert not list(scratch.iterdir())


def test_a_reload_a_second_recorder_and_sigterm(tmp_path, cli):
    with cameras.RtspCameras() as rtsp:
        urls = {name: rtsp.show(name, cameras.clip()) for name in ("door", "yard")}
        path = watching.configure(tmp_path, {"door": urls["door"]})
        with watching.watch(tmp_path) as watch:
            second = cli("watch", path)
            assert second.code == 2 and "in use by another recorder" in second.err
            for count, wrong in enumerate(["[cameras", "", "# a comment\n[storage]\n"], 1):
                path.write_text(wrong)
                watch.process.send_signal(signal.SIGHUP)
                until(lambda count=count: watch.log.count("nothing has changed") == count)
            assert len(watch.get("/api/cameras")) == 1
            watching.configure(tmp_path, urls)
            watch.process.send_signal(signal.SIGHUP)
            until(lambda: len(watch.get("/api/cameras")) == 2 and watch.footage("yard"))
            rtsp.stalled.add("yard")
            assert watch.stop() == 0
    segments = list(tmp_path.glob("recordings/*/*"))
    assert len(segments) == 2 and all(map(read_seal, segments))


def test_a_port_in_use_does_not_spend_the_first_password(tmp_path, cli):
    path = watching.configure(tmp_path, {})
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = cli("watch", path, "--listen", f"127.0.0.1:{taken.getsockname()[1]}")
    assert outcome.code == 2 and "cannot be used" in outcome.err
    assert Accounts(tmp_path / "recordings").first_password()


def test_a_check_says_what_is_kept_and_refuses_what_would_keep_nothing(tmp_path, cli):
    door = {"source": "demo:1", "max_age": "2d", "max_size": "5GB"}
    storage = {"max_age": "6m", "event_max_age": "4w", "max_size": "2TB", "min_free": "1MB"}
    path = watching.configure(tmp_path, {"door": door}, storage=storage)
    assert cli("watch", path, "--check").out.splitlines()[:3] == [
        "Footage is kept for 6 minutes, or 28 days if it has an event.",
        "Footage of door is kept for 2 days, or 28 days if it has an event, up to 5 GB.",
        "The oldest footage is deleted when all footage exceeds 2 TB, "
        "or less than 1 MB of the disk is free.",
    ]
    watching.configure(tmp_path, {}, storage={"min_free": "900000TB"})
    for options in (["--check"], []):
        outcome = cli("watch", path, *options)
        assert outcome.code == 2 and "less than the disk's size" in outcome.err


def test_errands(tmp_path, cli):
    path = watching.configure(tmp_path, {"door": "demo:1"})
    (accounts := Accounts(tmp_path / "recordings")).first_password()
    assert cli("watch", path, "--check").out.endswith("1 camera and 0 sensors\n")
    assert accounts.sign_in("admin", cli("watch", path, "--reset-password", "admin").out.strip())
    secret = cli("watch", path, "--new-token", "bell", "--role", "sensor").out.strip()
    assert accounts.bearer(secret).role == "sensor"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "either a CONFIG file or --demo"),
        ("absent.toml", "absent.toml"),
        ("--demo --check", "only one of"),
        ("--demo --listen 8080", "8080"),
        ("watch.toml --reset-password bo", "no user is called 'bo'"),
    ],
)
def test_bad_usage(tmp_path, cli, arguments, words):
    watching.configure(tmp_path, {})
    outcome = cli("watch", *arguments.split())
    assert (outcome.code, outcome.err.count("\n")) == (2, 1) and words in outcome.err
