"""Installs macroblock from a wheel, the sdist and a git URL, and runs both demos from each.

    python scripts/try_packages.py [wheel] [sdist] [git]

Each goes into a new virtual environment, where try_installed.py runs. The git URL is this
checkout's last commit. The builds share CARGO_TARGET_DIR, or else target/, so the dependencies are
compiled once. Our own crates are compiled again for each, since their sources are in other places.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from functools import cached_property
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WAYS = ("wheel", "sdist", "git")


class Trial:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
        self._environment = os.environ | {"CARGO_TARGET_DIR": str(target)}
        # Either would let an environment see packages that were not installed into it.
        for name in ("PYTHONPATH", "VIRTUAL_ENV"):
            self._environment.pop(name, None)

    def try_installing(self, way: str) -> None:
        """Raises CalledProcessError if the build, the installation or a demo fails."""
        python = self._environment_with(way, self._requirement(way))
        self._run(python, "-m", "pip", "check")
        self._run(python, ROOT / "scripts/try_installed.py")

    def _requirement(self, way: str) -> str | Path:
        if way == "git":
            commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT, text=True)
            return f"git+{ROOT.as_uri()}@{commit.strip()}"
        output = self._folder / f"{way}-package"
        command = ["build", "--release", "--locked"] if way == "wheel" else ["sdist"]
        self._run(self._maturin, *command, "--out", output, folder=ROOT)
        (package,) = output.iterdir()
        return package

    @cached_property
    def _maturin(self) -> Path:
        project = tomllib.loads((ROOT / "pyproject.toml").read_text())
        python = self._environment_with("tools", *project["build-system"]["requires"])
        return python.with_name("maturin")

    def _environment_with(self, name: str, *requirements: str | Path) -> Path:
        """Makes a virtual environment with these packages, and returns its Python."""
        home = self._folder / name
        self._run(sys.executable, "-m", "venv", home)
        python = home / ("Scripts" if os.name == "nt" else "bin") / "python"
        self._run(python, "-m", "pip", "install", "--quiet", "--no-compile", *requirements)
        return python

    def _run(self, *command: str | Path, folder: Path | None = None) -> None:
        subprocess.run(command, cwd=folder or self._folder, env=self._environment, check=True)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("ways", nargs="*", metavar="WAY", help="by default, all three")
    ways = parser.parse_args().ways or WAYS
    if unknown := [way for way in ways if way not in WAYS]:
        parser.error(f"{unknown[0]} is not one of {', '.join(WAYS)}")

    verdicts = []
    has_failed = False
    with tempfile.TemporaryDirectory() as folder:
        trial = Trial(Path(folder))
        for way in dict.fromkeys(ways):
            began = time.monotonic()
            try:
                trial.try_installing(way)
                verdicts.append(f"{way}: both demos ran, after {time.monotonic() - began:.0f} s")
            except subprocess.CalledProcessError as error:
                verdicts.append(f"{way}: FAILED at {' '.join(map(str, error.cmd))}")
                has_failed = True
    print(*verdicts, sep="\n")
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
