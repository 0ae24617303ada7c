"""The export's folder: what it may hold, and how it is written whole or not at all."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from macroblock.containers.output import check_free
from macroblock.containers.source import file_error
from macroblock.errors import Error, FileError
from macroblock.json_file import read_json

FORMAT = "macroblock-track"
VERSION = 1
MANIFEST = "track.json"
FRAMES = "frames.jsonl"
PARTS = {
    "objects": "objects",
    "masks": "masks",
    "headers": "headers.json",
    "overlay": "overlay.mp4",
    "alpha": "alpha",
}
"""Each part that can be asked for, and its name in the folder."""
# The manifest comes last, so that a folder which has it is whole.
_ENTRIES = (*PARTS.values(), FRAMES, MANIFEST)


def check_folder(folder: Path, overwrite: bool) -> None:
    """Only an earlier export is ever replaced: a folder named masks may well be the user's own."""
    if folder.exists() and not folder.is_dir():
        raise FileError(f"{folder} is not a folder")
    for path in (folder / name for name in reversed(_ENTRIES)):
        if path.exists() and not _is_export(folder):
            raise FileError(
                f"{path} exists, and is not from an earlier export; choose another folder"
            )
        check_free(path, overwrite)


@contextmanager
def whole_export(folder: Path, overwrite: bool) -> Iterator[Path]:
    """A scratch folder whose contents replace any earlier export, if the block ends well."""
    try:
        check_folder(folder, overwrite)
        nearest = next(place for place in (folder, *folder.parents) if place.exists())
        with tempfile.TemporaryDirectory(".part", ".macroblock-", nearest) as scratch:
            new, old = Path(scratch, "new"), Path(scratch, "old")
            new.mkdir()
            old.mkdir()
            yield new
            check_folder(folder, overwrite)
            folder.mkdir(parents=True, exist_ok=True)
            for source, target, names in ((folder, old, _ENTRIES[::-1]), (new, folder, _ENTRIES)):
                for name in names:
                    if (source / name).exists():
                        (source / name).replace(target / name)
    except OSError as error:
        if isinstance(error, Error):
            raise
        raise file_error(folder, error) from error


def _is_export(folder: Path) -> bool:
    try:
        manifest = read_json(folder / MANIFEST)
    except Error:
        return False
    return isinstance(manifest, dict) and manifest.get("format") == FORMAT
