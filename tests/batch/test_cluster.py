"""On a real Dask cluster, on loopback."""

import json
import logging
import socket
import sys
from pathlib import Path

import pytest

import macroblock as mb
from macroblock.batch import cluster
from macroblock.batch.runner import run_batch, workers
from macroblock.detection.continuous import stretches
from support import clips, ffmpeg, jobs, scenes

distributed = pytest.importorskip("distributed")


def local_cluster(size):
    return distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=size,
        threads_per_worker=2,
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
        scheduler_kwargs={"allowed_failures": 0, "dashboard": False},
    )


@pytest.fixture(scope="module")
def address():
    with local_cluster(2) as running:
        yield running.scheduler_address


def test_a_job_that_kills_its_workers_costs_no_other_its_result(address):
    # Dask blames every job on a worker that dies, and here it forgives none.
    items = [1, 2, "die", "refuse", *range(3, 12)]
    with workers(len(items), scheduler=address) as executor:
        outcomes = list(run_batch(jobs.square, items, executor))
    assert [o.result[0] for o in outcomes if o.result] == [n * n for n in range(1, 12)]
    assert outcomes[2].error.startswith("its worker was lost")
    assert outcomes[3].error == "it is no number"


def test_a_cluster_with_no_workers_is_given_up_on(monkeypatch):
    monkeypatch.setattr(cluster, "SECONDS_WITHOUT_WORKERS", 0.1)
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.05)
    with local_cluster(0) as empty, workers(2, scheduler=empty.scheduler_address) as executor:
        errors = [outcome.error for outcome in run_batch(jobs.square, [1, 2], executor)]
    assert errors == ["its worker was lost: the cluster has had no worker for 0.1 s"] * 2


def test_a_scheduler_that_goes_away_ends_the_batch(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1.0)
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.05)

    def items():
        yield 1
        empty.close()
        yield 2

    with local_cluster(0) as empty, workers(2, scheduler=empty.scheduler_address) as executor:
        errors = [outcome.error for outcome in run_batch(jobs.square, items(), executor)]
    assert len(errors) == 2 and all(error.startswith("its worker was lost") for error in errors)


def test_no_scheduler_or_no_dask_is_one_clear_error(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for _ in ("closed", "open but silent"):
            with pytest.raises(mb.SettingError, match="no Dask scheduler can be reached"):
                cluster.Cluster(f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
            deaf.listen()
    for malformed in ("", "127.0.0.1", "tcp://127.0.0.1:port", "127.0.0.1:99999"):
        with pytest.raises(mb.SettingError, match="must be like"):
            cluster.Cluster(malformed)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(mb.SettingError, match="pip install distributed"):
        cluster.Cluster("")


def test_commands_run_there_under_the_names_given(address, cli):
    stream = ffmpeg.encode(clips.moving_clip())
    Path("in").mkdir()
    for name, data in {"a.m2v": stream, "b.m2v": b"", "c.m2v": stream[:-40]}.items():
        Path("in", name).write_bytes(data)
    here, there = (
        cli("verify", "in", "--json", *how) for how in (["-j1"], ["--scheduler", address])
    )
    assert (there.code, there.out) == (here.code, here.out)
    assert [report["ok"] for report in json.loads(there.out)["reports"]] == [True, False, False]
    outcome = cli("bench", "in", "--task=decode", "--repeats=1", "--json", "--scheduler", address)
    measured = {clip["name"]: len(clip["matches"]) for clip in json.loads(outcome.out)["clips"]}
    assert (outcome.code, measured) == (2, {"in/a.m2v": 1, "in/b.m2v": 0, "in/c.m2v": 1})
    encoders = "--encoder=a=macroblock:mpeg2", "--encoder=b=pyav:mpeg4", "--points=4,8", "--verify"
    arguments = "bench", "in/a.m2v", *encoders, "--repeats=1", "--no-vmaf", "--json"
    here, there = (
        json.loads(cli(*arguments, *how).out) for how in (["-j1"], ["--scheduler", address])
    )
    assert there["summary"][0]["bd_rate_psnr"] == here["summary"][0]["bd_rate_psnr"] is not None
    assert there["checks"] == here["checks"]


def test_a_continuous_recording_gives_the_same_event_there(address, cli, monkeypatch):
    frames = list(scenes.scene(100, scenes.Walker(5, 10, 2, first=30, last=85), size=(160, 96)))
    Path("in").mkdir()
    for number, half in enumerate((frames[:50], frames[50:])):
        Path("in", f"{number}.m2v").write_bytes(ffmpeg.encode(half))
    monkeypatch.setattr(stretches, "STRETCH_SECONDS", 1)
    here, there = (
        json.loads(cli("detect", "in", "--continuous", "--json", *how).out)["videos"][0]["events"]
        for how in (["-j1"], ["--scheduler", address])
    )
    assert there == here and len(here) == 1
