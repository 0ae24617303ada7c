"""Writes a stream's header fields as JSON, as its bytes pass."""

import json
from typing import IO

from macroblock import _core
from macroblock.media.frame import Frame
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
