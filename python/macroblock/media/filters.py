"""FFmpeg's filters, for deinterlacing, inverse telecine and tone mapping."""

import tempfile
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import TypeAlias, cast

import av
import numpy as np
from numpy.typing import NDArray

from macroblock.media.conversion import is_full_range
from macroblock.media.frame import BT709, HLG, PQ, UNSPECIFIED, Frame
from macroblock.media.scaler import picture_of, planes_of, scale

Steps: TypeAlias = Sequence[tuple[str, dict[str, str]]]
"""Filters in turn, each with its options."""

# In nits, these are BT.2408's reference white, and the peak that most HDR is graded for.
_REFERENCE_WHITE, _PEAK = 203.0, 1000.0
# Light below this share of white is kept as it is.
_KNEE = 0.5
_SDR_GAMMA = 2.4
_TABLE_SIDE = 49
# By H.273's code of the primaries, these take linear light to BT.709's: from BT.2020 (BT.2407)
# and from Display P3.
_TO_BT709 = {
    9: [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]],
    12: [[1.2249, -0.2249, 0.0], [-0.0421, 1.0421, 0.0], [-0.0196, -0.0786, 1.0983]],
}


class _Chain:
    """Filters for pictures that are all like the first."""

    def __init__(self, first: av.VideoFrame, steps: Steps) -> None:
        graph = self._graph = av.filter.Graph()
        source = graph.add(
            "buffer",
            video_size=f"{first.width}x{first.height}",
            pix_fmt=first.format.name,
            # Pictures are stamped with their numbers, so any rate will do.
            time_base="1/30",
            frame_rate="30",
        )
        filters = (graph.add(name, **options) for name, options in steps)
        graph.link_nodes(source, *filters, graph.add("buffersink")).configure()
        self._count = 0

    def push(self, picture: av.VideoFrame | None) -> Iterator[av.VideoFrame]:
        """A picture of None ends the stream."""
        if picture is not None:
            picture.pts = self._count
            picture.time_base = Fraction(1, 30)
            self._count += 1
        self._graph.push(picture)
        while True:
            try:
                yield cast(av.VideoFrame, self._graph.pull())
            except (av.BlockingIOError, av.EOFError):
                return


def deinterlaced(frames: Iterable[Frame], *, each_field: bool) -> Iterator[Frame]:
    """A progressive frame for each frame, or for each field. All must be like the first."""
    frames = iter(frames)
    first = next(frames)
    mode = "send_field" if each_field else "send_frame"
    steps = [("bwdif", {"mode": mode, "parity": _parity(first), "deint": "all"})]
    parts = 2 if each_field else 1
    timings: deque[tuple[Frame, int]] = deque()

    def noted() -> Iterator[Frame]:
        for frame in chain([first], frames):
            timings.extend((frame, part) for part in range(parts))
            yield frame

    for picture in _filtered(noted(), steps):
        frame, part = timings.popleft()
        duration = frame.duration / parts
        yield _with_samples(frame, picture, frame.time + part * duration, duration)


def without_telecine(frames: Iterable[Frame], period: float) -> Iterator[Frame]:
    """Four frames of film for each five of 3:2 pulldown, which must follow each other by `period`.

    Fields that match no others, as at an edit, are deinterlaced.
    """
    frames = iter(frames)
    first = next(frames)
    steps = [
        ("fieldmatch", {"order": _parity(first), "combmatch": "full"}),
        ("bwdif", {"mode": "send_frame", "parity": _parity(first), "deint": "interlaced"}),
        ("decimate", {}),
    ]
    duration = period * 5 / 4
    for number, picture in enumerate(_filtered(chain([first], frames), steps)):
        yield _with_samples(first, picture, first.time + number * duration, duration)


def _parity(frame: Frame) -> str:
    return "tff" if frame.top_field_first else "bff"


def _filtered(frames: Iterable[Frame], steps: Steps) -> Iterator[av.VideoFrame]:
    filters = None
    for frame in frames:
        picture = picture_of(frame.planes, frame.chroma)
        filters = filters or _Chain(picture, steps)
        yield from filters.push(picture)
    if filters:
        yield from filters.push(None)


def _with_samples(frame: Frame, picture: av.VideoFrame, time: float, duration: float) -> Frame:
    y, u, v = planes_of(picture)
    return replace(frame, y=y, u=u, v=v, time=time, duration=duration, interlaced=False)


class ToneMapper:
    """Turns HDR, or SDR with wide primaries, into BT.709 through a table of colours."""

    def __init__(self) -> None:
        self._chains: dict[tuple[int, ...], _Chain] = {}

    def map_picture(self, picture: av.VideoFrame) -> av.VideoFrame:
        matrix = 9 if picture.colorspace == UNSPECIFIED else picture.colorspace
        rgb = scale(picture, "gbrp16le", matrix, matrix, full_range=is_full_range(picture))
        kind = picture.color_primaries, picture.color_trc, picture.width, picture.height
        if kind not in self._chains:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "table.cube")
                table = _colour_table(picture.color_primaries, picture.color_trc)
                np.savetxt(path, table, "%.5f", header=f"LUT_3D_SIZE {_TABLE_SIDE}", comments="")
                self._chains = {kind: _Chain(rgb, [("lut3d", {"file": str(path)})])}
        (mapped,) = self._chains[kind].push(rgb)
        result = scale(mapped, "yuv444p", BT709[2], BT709[2], full_range=True)
        result.color_primaries, result.color_trc, result.colorspace = BT709
        return result

    def map_frame(self, frame: Frame) -> Frame:
        picture = picture_of(frame.planes, frame.chroma)
        picture.color_primaries, picture.color_trc, picture.colorspace = frame.colour
        y, u, v = planes_of(self.map_picture(picture))
        return replace(frame, y=y, u=u, v=v, colour=BT709)


def _colour_table(primaries: int, transfer: int) -> NDArray[np.float64]:
    """The BT.709 R'G'B' for each point of a grid of the source's. Red changes fastest."""
    grid = np.indices([_TABLE_SIDE] * 3)[::-1].reshape(3, -1).T / (_TABLE_SIDE - 1)
    # HDR that names no primaries is taken to have BT.2020's.
    gamut = _TO_BT709.get(9 if primaries == UNSPECIFIED else primaries, np.eye(3))
    light = np.maximum(_display_light(grid, transfer) @ np.transpose(gamut), 0)
    if transfer in (PQ, HLG):
        # Scaling all three by the brightest one's change keeps the hue.
        brightest = np.maximum(light.max(axis=1, keepdims=True), _KNEE)
        light *= _rolled_off(brightest) / brightest
    return np.asarray(np.minimum(light, 1) ** (1 / _SDR_GAMMA))


def _display_light(signal: NDArray[np.float64], transfer: int) -> NDArray[np.float64]:
    """Linear light, in which reference white is 1 (BT.2100, tables 4 and 5)."""
    if transfer == PQ:
        power = signal ** (1 / 78.84375)
        ratio = np.maximum(power - 0.8359375, 0) / (18.8515625 - 18.6875 * power)
        return np.asarray(10_000 * ratio ** (1 / 0.1593017578125) / _REFERENCE_WHITE)
    if transfer == HLG:
        upper = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        scene = np.where(signal <= 0.5, signal**2 / 3, upper)
        luminance = scene @ (0.2627, 0.6780, 0.0593)
        return np.asarray(_PEAK * luminance[:, None] ** 0.2 * scene / _REFERENCE_WHITE)
    return signal**_SDR_GAMMA


def _rolled_off(light: NDArray[np.float64]) -> NDArray[np.float64]:
    """Reinhard's curve from the knee on. It starts with a slope of 1, and takes the peak to 1."""
    above = (light - _KNEE) / (1 - _KNEE)
    peak = (_PEAK / _REFERENCE_WHITE - _KNEE) / (1 - _KNEE)
    return np.minimum(_KNEE + (1 - _KNEE) * above * (1 + above / peak**2) / (1 + above), 1)
