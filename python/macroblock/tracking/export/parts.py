"""Writes a stream's header fields as JSON, as its bytes pass."""

import json
import math
from pathlib import Path
from typing import IO

from PIL import Image

from macroblock import _core
from macroblock.media.frame import Frame
from macroblock.tracking.results import TrackedFrame
from macroblock.video.reader import Reader


class HeaderWriter:
    def __init__(self, file: IO[str]) -> None:
        self._file, self._checker, self._separator = file, _core.Checker(pictures=True), "\n"
        file.write('{"pictures": [')

    def push(self, data: bytes) -> None:
        """The next bytes of an MPEG-1/2 stream."""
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


_COLUMNS = "frame,row,column,pixels,forward_dx,forward_dy,backward_dx,backward_dy\n"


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
                parts = (
                    "" if math.isnan(part) else f"{part + 0:g}" for part in (*forward, *backward)
                )
                table.write(f"{tracked.index},{row},{column},{pixels},{','.join(parts)}\n".encode())
