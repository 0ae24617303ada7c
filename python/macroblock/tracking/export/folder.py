"""An export's folder: the files that it holds, and how it is written whole or not at all."""

import json
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from PIL import Image

from macroblock import _core
from macroblock.containers.output import check_free
from macroblock.containers.source import file_error
from macroblock.errors import Error, FileError
from macroblock.json_file import read_json
from macroblock.media.frame import Frame
from macroblock.tracking.results import TrackedFrame
from macroblock.video.reader import Reader

FORMAT = "macroblock-track"
VERSION = 2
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
_COLUMNS = "frame,row,column,pixels,forward_dx,forward_dy,backward_dx,backward_dy\n"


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
    """Yields a scratch folder whose contents replace any earlier export, unless the block fails."""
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


class HeaderWriter:
    """Writes a stream's header fields as JSON, as its bytes pass."""

    def __init__(self, file: IO[str]) -> None:
        self._file = file
        self._checker = _core.Checker(pictures=True)
        self._separator = "\n"
        file.write('{"pictures": [')

    def push(self, data: bytes) -> None:
        """Takes the next bytes of an MPEG-1/2 stream."""
        self._checker.push(data)
        self._write_pictures()

    def finish(self, reader: Reader[Frame], first: Frame) -> None:
        self._checker.finish()
        self._write_pictures()
        rate = reader.frame_rate
        stream = {
            "codec": reader.codec,
            "width": first.width,
            "height": first.height,
            "chroma": first.chroma,
            "frame_rate": rate.as_integer_ratio() if rate else None,
            "sample_aspect": first.sample_aspect,
            "colour": first.colour,
            "interlaced": first.interlaced,
        }
        self._file.write(f'\n], "stream": {json.dumps(stream)}}}\n')

    def _write_pictures(self) -> None:
        for record in self._checker.take_pictures():
            picture = {
                "coded_frame": record.frame,
                "offset": record.offset,
                "picture_type": record.picture_type,
                "structure": record.structure,
                "headers": record.headers,
            }
            self._file.write(self._separator + json.dumps(picture))
            self._separator = ",\n"


def image_name(tracked: TrackedFrame) -> str:
    return f"{tracked.index:05}.png"


def write_objects(tracked: TrackedFrame, folder: Path) -> None:
    for number, _, _ in tracked.objects:
        own = folder / str(number)
        if not own.exists():
            (own / "cut-outs").mkdir(parents=True)
            (own / "shapes").mkdir()
            (own / "vectors.csv").write_bytes(_COLUMNS.encode())
        name = image_name(tracked)
        Image.fromarray(tracked.cut_out(number)).save(own / "cut-outs" / name, compress_level=1)
        Image.fromarray(tracked.shape(number)).save(own / "shapes" / name)
        with (own / "vectors.csv").open("ab") as table:
            for row, column, pixels, forward, backward in tracked.macroblocks(number).tolist():
                # Adding zero turns -0.0 into 0.0.
                parts = ("" if math.isnan(v) else f"{v + 0:g}" for v in (*forward, *backward))
                table.write(f"{tracked.index},{row},{column},{pixels},{','.join(parts)}\n".encode())
