"""Programs written against each release still work, and what each stored still opens.

scripts/record_release.py makes a folder under releases/, which is never changed afterwards.
"""

import json
import shutil
from pathlib import Path

import pytest

import macroblock as mb
from support import interface, stored_data, watching

RELEASES = sorted(Path(__file__).with_name("releases").glob("*/"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)


def test_no_name_argument_flag_or_route_has_gone(release):
    released = set((release / "interface.txt").read_text().splitlines())
    assert interface.broken(released, interface.facts()) == []


@pytest.mark.parametrize(
    ("changed", "is_compatible"),
    [
        (lambda source, threads=1, *, new=None: None, True),
        (lambda source=None, threads=1: None, True),
        (lambda source, threads: None, False),
        (lambda source, threads=1, *, new: None, False),
        (lambda source, *, threads=1: None, False),
        (lambda source, new=None, threads=1: None, False),
        (lambda video, threads=1: None, False),
    ],
)
def test_additions_pass_and_removals_fail(changed, is_compatible):
    released = set(interface.signature_facts("read", lambda source, threads=1: None))
    today = set(interface.signature_facts("read", changed))
    assert (not interface.broken(released, today)) == is_compatible


def test_the_recordings_open_whole(release):
    recorded = json.loads((release / "site.json").read_text())
    with watching.watch(release / "site") as running:
        assert stored_data.losses(stored_data.answers(running), recorded["answers"]) == []
        account = {"name": stored_data.USER, "password": stored_data.PASSWORD}
        assert running.ask("POST", "/api/session", account, role=None).json["role"] == "viewer"
        token = {"Authorization": f"Bearer {recorded['token']}"}
        assert running.ask("GET", "/api/events", role=None, headers=token).status == 200


def test_a_benchmark_report_is_still_a_baseline(release, cli):
    tolerances = ["--speed-tolerance=100", "--rate-tolerance=100"]
    outcome = cli("bench", "clip.m2v", "--repeats=1", "--baseline=bench.json", *tolerances)
    assert (outcome.code, "not in the baseline" in outcome.err) == (0, False), outcome


def test_a_track_export_is_still_read_and_recognised(release):
    labels = mb.read_mask(release / "track/masks/00000.png")
    clip = release / "clip.m2v"
    manifest = mb.export_track(clip, labels, release / "track", parts=[], overwrite=True)
    assert manifest["frame_count"] == 12
