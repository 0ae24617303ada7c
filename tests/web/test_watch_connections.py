"""Idle connections cannot use up the recorder's file descriptors."""

import asyncio
import shutil
import socket
import time
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

from macroblock.web.watch import connections
from support import cameras, watching
from support.watching import until

resource = pytest.importorskip("resource")


@pytest.mark.skipif(not shutil.which("prlimit"), reason="prlimit is absent")
def test_recording_and_signing_in_go_on_under_1100_idle_connections(tmp_path):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 4096)), hard))
    (tmp_path / "clip.h264").write_bytes(cameras.clip())
    door = {"source": "clip.h264", "loop": True, "record": "always", "detect": False}
    watching.configure(tmp_path, {"door": door}, storage={"segment": 1})
    with (
        watching.watch(tmp_path, before=["prlimit", "--nofile=1024"]) as watch,
        ExitStack() as idle,
    ):
        for url in (watch.url, watch.get("/api/cameras/door")["stream"]):
            for _ in range(1100):
                idle.enter_context(socket.create_connection(("127.0.0.1", urlsplit(url).port)))
        began = time.time()
        until(lambda: any(end > began + 1.5 for _, end in watch.footage("door")))
        assert len(watch.footage("door")) == 1 and watch.health("door")["seconds_lost"] == 0
        assert not watch.get("/api/events?kind=storage") and len(watch.log.splitlines()) < 10


def test_a_silent_connection_is_closed(monkeypatch):
    monkeypatch.setattr(connections, "SILENT_SECONDS", 0.05)
    monkeypatch.setattr(connections, "_SWEEP_SECONDS", 0.02)

    async def check():
        with socket.create_server(("127.0.0.1", 0)) as listener:
            serving = connections.Connections().serve(listener, asyncio.Protocol, None)
            task = asyncio.create_task(serving)
            reader, writer = await asyncio.open_connection(*listener.getsockname())
            writer.write(b"GET / HT")
            assert await asyncio.wait_for(reader.read(), 30) == b""
            writer.close()
            task.cancel()
            await asyncio.wait([task])

    asyncio.run(check())
