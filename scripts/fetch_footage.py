"""Fetches the public footage that the benchmarks and some tests read.

    python scripts/fetch_footage.py FOLDER [PATTERN...]

benches/footage.tsv gives each file's source and credit. Patterns such as 'clips/*' choose among its
names. A file with a checksum is used as it is. The others are prepared from their sources, as
footage_recipes.py says. What is already there is kept, so a second run finishes a broken one.

The footage belongs to other people, and some of it states no licence. Use it only for measuring.
"""

import argparse
import csv
import hashlib
import http.client
import shutil
import sys
import time
import urllib.error
import urllib.request
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from urllib.parse import quote

import footage_recipes

MANIFEST = Path(__file__).parents[1] / "benches/footage.tsv"
HOST = "https://raw.githubusercontent.com"
NO_CHECKSUM = "-"
TRIES = 4
CONNECTIONS = 4


class FetchError(Exception):
    """One entry of the manifest cannot be had."""


@dataclass(frozen=True)
class Entry:
    name: str
    repository: str
    commit: str
    path: str
    sha256: str
    credit: str


def read_manifest(path: Path) -> list[Entry]:
    with path.open(encoding="utf-8", newline="") as file:
        return [Entry(**row) for row in csv.DictReader(file, delimiter="\t")]


def download(url: str) -> bytes:
    """Returns the body. It tries again after any failure but a refusal that will not change."""
    for attempt in range(TRIES):
        time.sleep(2**attempt - 1)
        try:
            with urllib.request.urlopen(url, timeout=60) as response:
                return bytes(response.read())
        except urllib.error.HTTPError as error:
            problem = f"status {error.code}"
            if error.code < 500 and error.code != http.HTTPStatus.TOO_MANY_REQUESTS:
                break
        except (OSError, http.client.HTTPException) as error:
            problem = str(error)
    raise FetchError(f"{url}: {problem}")


def write_whole(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    partial.write_bytes(data)
    partial.replace(path)


class Fetcher:
    def __init__(self, folder: Path, host: str) -> None:
        self._folder = folder
        self._host = host.rstrip("/")

    def fetch(self, entry: Entry) -> None:
        if entry.sha256 != NO_CHECKSUM:
            self._copy(entry)
        elif not (self._folder / entry.name).exists():
            self._prepare(entry)

    def _url(self, entry: Entry, path: str) -> str:
        return f"{self._host}/{entry.repository}/{entry.commit}/{quote(path)}"

    def _copy(self, entry: Entry) -> None:
        target = self._folder / entry.name
        if target.exists() and hashlib.sha256(target.read_bytes()).hexdigest() == entry.sha256:
            return
        url = self._url(entry, entry.path)
        data = download(url)
        if (checksum := hashlib.sha256(data).hexdigest()) != entry.sha256:
            raise FetchError(f"{url} has changed: its SHA-256 is {checksum}")
        write_whole(target, data)

    def _prepare(self, entry: Entry) -> None:
        # The sources stay here until the entry is finished, so that a second run reuses them.
        work = self._folder / ".unfinished" / entry.name

        def source(path: str) -> Path:
            if not (file := work / "sources" / path).exists():
                write_whole(file, download(self._url(entry, path)))
            return file

        def sources(paths: Iterable[str]) -> list[Path]:
            with ThreadPoolExecutor(CONNECTIONS) as pool:
                return list(pool.map(source, paths))

        target = self._folder / entry.name
        work.mkdir(parents=True, exist_ok=True)
        job = footage_recipes.Job(entry.name, entry.path, sources, self._folder, work / target.name)
        footage_recipes.prepare(job)
        target.parent.mkdir(parents=True, exist_ok=True)
        job.output.replace(target)
        shutil.rmtree(work)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--host", default=HOST, help="a mirror with the same paths as %(default)s")
    parser.add_argument("--manifest", type=Path, default=MANIFEST)
    arguments = parser.parse_args()

    entries = read_manifest(arguments.manifest)
    for pattern in arguments.patterns:
        if not any(fnmatch(entry.name, pattern) for entry in entries):
            parser.error(f"nothing in {arguments.manifest.name} matches {pattern!r}")
    names = {
        name
        for entry in entries
        if any(fnmatch(entry.name, pattern) for pattern in arguments.patterns)
        for name in (entry.name, *footage_recipes.NEEDS.get(entry.name, ()))
    }
    fetcher = Fetcher(arguments.folder, arguments.host)
    failures = 0
    for entry in (entry for entry in entries if entry.name in names):
        try:
            fetcher.fetch(entry)
            print(f"{entry.name}: {entry.credit}", flush=True)
        except (FetchError, OSError) as error:
            print(f"{entry.name} is missing: {error}", file=sys.stderr)
            failures += 1
    print(f"{len(names) - failures} of {len(names)} are in {arguments.folder}")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
