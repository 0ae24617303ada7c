"""Small disks that can fill up, hang and vanish. They exist only in a test's mount namespace."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from support import checks

# Root may mount a loop device, which a user namespace would forbid.
_UNSHARE = ["unshare", "-m" if os.name == "posix" and os.geteuid() == 0 else "-rm"]
_CANNOT_MOUNT = 77


def run_isolated(scenario, folder):
    """Calls `scenario(folder)` in a new process with its own mounts, or skips the test."""
    if not shutil.which("unshare") or subprocess.run([*_UNSHARE, "true"]).returncode:
        pytest.skip("this system gives no user a mount namespace")
    module = Path(sys.modules[scenario.__module__].__file__)
    paths = [checks.PACKAGE_HOME, str(module.parent), str(Path(__file__).parents[1])]
    code = (
        f"import pathlib, sys, {module.stem} as m; m.{scenario.__name__}(pathlib.Path(sys.argv[1]))"
    )
    done = subprocess.run(
        [*_UNSHARE, sys.executable, "-c", code, folder],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        capture_output=True,
        text=True,
    )
    if done.returncode == _CANNOT_MOUNT:
        pytest.skip(f"this system cannot make the disk: {done.stderr}")
    assert done.returncode == 0, done.stderr
    return done.stdout


def _prepare(*command):
    if not shutil.which(command[0]) or subprocess.run(list(map(str, command))).returncode:
        sys.exit(_CANNOT_MOUNT)


def mount_memory(point, megabytes):
    point.mkdir(exist_ok=True)
    _prepare("mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "none", point)


def mount_image(point, megabytes):
    """Mounts a real file system, which unlike one in memory can be frozen."""
    point.mkdir(exist_ok=True)
    with (image := point.with_suffix(".img")).open("wb") as file:
        file.truncate(megabytes << 20)
    _prepare("mkfs.ext4", "-q", "-F", image)
    _prepare("mount", "-o", "loop", image, point)


def bind(disk, point):
    point.mkdir(exist_ok=True)
    _prepare("mount", "--bind", disk, point)


def unmount(point):
    subprocess.run(["umount", "--lazy", point], check=True)


@contextmanager
def frozen(point):
    """Every write to the disk hangs meanwhile."""
    assert point.is_mount() and point.with_suffix(".img").exists()
    _prepare("fsfreeze", "--freeze", point)
    try:
        yield
    finally:
        subprocess.run(["fsfreeze", "--unfreeze", point], check=True)


def fill(point):
    """Takes all the free space, as another program might. Returns the file that holds it."""
    assert point.is_mount()
    with (point / "ballast").open("ab", 0) as ballast, suppress(OSError):
        while True:
            ballast.write(bytes(1 << 16))
    return point / "ballast"
