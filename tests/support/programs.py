"""Outside programs as peers on loopback. Each is waited for by a condition, not by the clock."""

import asyncio
import shutil
import subprocess
import time
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from macroblock.rtp.transport import sockets
from support import network

PATIENCE = 60
FFMPEG = ["ffmpeg", "-nostdin", "-v", "error", "-threads", "1"]
GSTREAMER = ["gst-launch-1.0", "-q", "-e"]


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    reason = f"{' and '.join(missing)} must be installed"
    if not Path("/proc/net/udp").exists():
        missing, reason = True, "it reads the state of sockets from Linux's /proc"
    return pytest.mark.skipif(bool(missing), reason=reason)


def free_port():
    """An even one, with the next one up free too."""
    pair = sockets.PortPair("127.0.0.1")
    pair.close()
    return pair.port


def unread_at(port):
    """The bytes that wait at a UDP port; None if nobody listens there."""
    queued = []
    for table in ("udp", "udp6"):
        path = Path("/proc/net", table)
        for line in path.read_text().splitlines()[1:] if path.exists() else []:
            _, local, _, _, queues, *_ = line.split()
            if int(local.rpartition(":")[2], 16) == port:
                queued.append(int(queues.partition(":")[2], 16))
    return sum(queued) if queued else None


async def until(condition, process=None):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process is None or process.returncode is None, await process.stderr.read()
        assert time.monotonic() < deadline, "waited in vain"
        await asyncio.sleep(0.01)


@asynccontextmanager
async def running(*arguments, **options):
    process = await asyncio.create_subprocess_exec(
        *map(str, arguments), stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options
    )
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


async def ended(process, code=0):
    """What it printed: on standard output, and on standard error."""
    out, err = await process.communicate()
    assert process.returncode == code, err.decode()
    return out, err.decode()


def run(*works):
    """Runs them side by side, since each mostly waits for real time to pass."""

    async def all_of_them():
        async with asyncio.timeout(2 * PATIENCE), asyncio.TaskGroup() as group:
            tasks = [group.create_task(work) for work in works]
        return [task.result() for task in tasks]

    return asyncio.run(all_of_them())


def raw_video(source):
    """The planes of a stream or a file, end to end."""
    return b"".join(plane.tobytes() for f in network.decoded(source) for plane in f.planes)
