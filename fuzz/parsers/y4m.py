"""Y4M gives frames or our own error, however it arrives, and they are written back unchanged."""

import io
from collections.abc import Iterator

import numpy as np

from macroblock import Frame, InputError
from macroblock.containers import y4m


class _Trickle(io.RawIOBase):
    """A pipe that gives a few bytes at a time."""

    def __init__(self, data: bytes) -> None:
        self._file = io.BytesIO(data)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:
        return self._file.readinto(buffer[:61])


def seeds() -> Iterator[bytes]:
    sizes = {"420jpeg": 10, "422": 14, "444alpha": 24, "411": 10, "mono": 6, "444p10": 36}
    for (layout, size), order in zip(sizes.items(), "ptbm?p", strict=True):
        for extra in ("", " XCOLORRANGE=FULL XYSCSS=420MPEG2"):
            header = f"YUV4MPEG2 W3 H2 F30000:1001 I{order} A1:1 C{layout}{extra}\n"
            yield header.encode() + 2 * (b"FRAME Itip\n" + bytes(range(size)))


def check(data: bytes) -> None:
    frames, error = _read(io.BytesIO(data))
    again, same_error = _read(io.BufferedReader(_Trickle(data)))
    assert (error, list(map(_samples, frames))) == (same_error, list(map(_samples, again)))
    for frame in frames[:2]:
        assert frame.duration > 0
        assert all(plane.dtype == np.uint8 for plane in frame.planes)
        assert frame.y.size <= len(data)
        written = io.BytesIO()
        written.write(f"YUV4MPEG2 W{frame.width} H{frame.height} C{frame.chroma}\n".encode())
        y4m.write_frame(written, frame)
        (back,), fault = _read(io.BytesIO(written.getvalue()))
        assert (_samples(back), fault) == (_samples(frame), None)


def _read(file: io.BufferedIOBase) -> tuple[list[Frame], str | None]:
    frames: list[Frame] = []
    try:
        frames.extend(y4m.read_frames(file, y4m.read_header(file)))
    except InputError as error:
        return frames, str(error)
    return frames, None


def _samples(frame: Frame) -> list[tuple[tuple[int, ...], bytes]]:
    return [(plane.shape, plane.tobytes()) for plane in frame.planes]
