"""PSNR, SSIM and VMAF of pairs of frames, by FFmpeg's filters, and a check of their alignment."""

import gc
import json
import sys
import tempfile
import time
import traceback
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

from macroblock.errors import Error, InputError
from macroblock.video.raw import RawFrame, SampleFormat

VMAF_MODELS = ("vmaf_v0.6.1", "vmaf_v0.6.1neg", "vmaf_4k_v0.6.1")
MAX_OFFSET = 15
"""Frames are checked for an offset of up to this many, either way."""

# SSIM needs one 8x8 window. libvmaf halves a picture four times, and crashes on a small one.
_MIN_SIDE = 8
_MIN_VMAF_SIDE = 33
_TIME_BASE = Fraction(1, 25)
_ALIGNMENT_SAMPLES = 4096
# An offset is likely if it gains this many decibels over this many frames in a row.
_OFFSET_GAIN = 3.0
_OFFSET_FRAMES = 3
# Where little moves it gains less, but does so in this share of all frames.
_SMALL_OFFSET_GAIN = 0.3
_SMALL_OFFSET_SHARE = 0.7


@dataclass(slots=True)
class FrameQuality:
    """The measures of one frame. A PSNR is in decibels, and is infinite if nothing differs."""

    index: int
    """The frame's number in the reference, from 0."""
    time: float
    psnr_y: float
    psnr_u: float | None
    """This is None for grey video, as `psnr_v` is."""
    psnr_v: float | None
    ssim: float
    """The SSIM of the luma plane."""
    vmaf: float | None = None


class Meter:
    """Measures pairs of frames of one size and format. Call `push` for each, and then `finish`."""

    def __init__(
        self, size: tuple[int, int], format: SampleFormat, vmaf_model: str | None, threads: int
    ) -> None:
        width, height = size
        if min(size) < _MIN_SIDE:
            raise InputError(f"it is {width}x{height}; SSIM needs at least {_MIN_SIDE} each way")
        self.notes: list[str] = []
        if vmaf_model and min(size) < _MIN_VMAF_SIDE:
            self.notes.append(f"VMAF needs at least {_MIN_VMAF_SIDE} pixels each way")
        elif vmaf_model and "libvmaf" not in av.filter.filters_available:
            self.notes.append("VMAF needs a PyAV whose FFmpeg has libvmaf, as its wheels do")
        self._has_vmaf = bool(vmaf_model) and not self.notes
        self._frames: list[FrameQuality] = []
        self._waiting: deque[tuple[int, float]] = deque()
        self._folder = tempfile.TemporaryDirectory(prefix="macroblock-")
        self._log = Path(self._folder.name, "vmaf.json")

        graph = av.filter.Graph()
        graph.threads = 1
        distorted, reference = (
            graph.add_buffer(None, width, height, format.pixel_format, time_base=_TIME_BASE)
            for _ in range(2)
        )
        filters = [graph.add("psnr"), graph.add("ssim")]
        if self._has_vmaf:
            options = {"model": f"version={vmaf_model}", "log_path": str(self._log)}
            workers = str(threads if threads > 1 else 0)
            filters.append(graph.add("libvmaf", log_fmt="json", n_threads=workers, **options))
        # The distorted frame passes through each filter in turn, and collects their results.
        copies = graph.add("split", str(len(filters)))
        reference.link_to(copies)
        graph.link_nodes(distorted, *filters, graph.add("buffersink"))
        for number, each in enumerate(filters):
            copies.link_to(each, number, 1)
        graph.configure()
        self._graph: av.filter.Graph | None = graph
        self._inputs = [reference, distorted]

    def push(self, index: int, reference: RawFrame, distorted: RawFrame) -> None:
        count = len(self._frames) + len(self._waiting)
        self._waiting.append((index, reference.time))
        for end, frame in zip(self._inputs, (reference, distorted), strict=True):
            picture = frame.to_av()
            picture.pts = count
            picture.time_base = _TIME_BASE
            end.push(picture)
        self._collect()

    def finish(self) -> list[FrameQuality]:
        for number in range(2):
            self._inputs[number].push(None)
        self._collect()
        self._free_graph()
        if self._has_vmaf:
            for frame, entry in zip(self._frames, self._read_log(), strict=True):
                frame.vmaf = entry["metrics"]["vmaf"]
        return self._frames

    def close(self) -> None:
        # An interrupted call's variables would keep the graph, whose log then has no folder.
        traceback.clear_frames(sys.exc_info()[2])
        self._free_graph()
        self._folder.cleanup()

    def _free_graph(self) -> None:
        """libvmaf writes its log when its filter is freed, and PyAV keeps that in a cycle."""
        if self._graph is not None:
            self._graph = None
            self._inputs = []
            if self._has_vmaf:
                gc.collect()

    def _read_log(self) -> list[Any]:
        # A collection does nothing while another thread runs one, so it may have to be repeated.
        for _ in range(1000):
            with suppress(FileNotFoundError, ValueError):
                return list(json.loads(self._log.read_bytes())["frames"])
            time.sleep(0.01)
            gc.collect()
        raise Error("libvmaf wrote no scores")

    def _collect(self) -> None:
        assert self._graph
        while True:
            try:
                results = self._graph.pull().metadata
            except (av.BlockingIOError, av.EOFError):
                return
            psnr_u, psnr_v = (results.get(f"lavfi.psnr.psnr.{plane}") for plane in "uv")
            index, shown = self._waiting.popleft()
            quality = FrameQuality(
                index,
                shown,
                psnr_y=float(results["lavfi.psnr.psnr.y"]),
                psnr_u=float(psnr_u) if psnr_u else None,
                psnr_v=float(psnr_v) if psnr_v else None,
                ssim=float(results["lavfi.ssim.Y"]),
            )
            self._frames.append(quality)


@dataclass(frozen=True)
class Misalignment:
    """A run of pairs in which the distorted frames match other frames of the reference better."""

    offset: int
    """How many frames later in the reference they match."""
    first: int
    count: int
    gain: float
    """The mean gain in luma PSNR, in decibels."""


class AlignmentCheck:
    """Compares a sample of each frame's luma with that of its neighbours in the other video."""

    def __init__(self) -> None:
        self._references: deque[NDArray[np.float32]] = deque(maxlen=MAX_OFFSET + 1)
        self._distorted: deque[NDArray[np.float32]] = deque(maxlen=MAX_OFFSET + 1)
        self._errors: list[NDArray[np.float32]] = []
        """For each distorted frame, its mean square error at each offset from -MAX_OFFSET."""

    def push(self, reference: RawFrame, distorted: RawFrame) -> None:
        self._references.appendleft(_luma_sample(reference))
        self._distorted.appendleft(_luma_sample(distorted))
        self._errors.append(np.full(2 * MAX_OFFSET + 1, np.nan, np.float32))
        earlier = np.square(np.array(self._references) - self._distorted[0]).mean(axis=1)
        later = np.square(np.array(self._distorted) - self._references[0]).mean(axis=1)
        for distance in range(len(earlier)):
            self._errors[-1][MAX_OFFSET - distance] = earlier[distance]
            self._errors[-1 - distance][MAX_OFFSET + distance] = later[distance]

    def misalignment(self) -> Misalignment | None:
        """Finds the offset and the run of frames with the largest gain, if any gains enough."""
        # An error of one code is added, so that noise between nearly equal frames gains nothing.
        decibels = 10 * np.log10(np.array(self._errors) + 1)
        best: Misalignment | None = None
        for column in range(2 * MAX_OFFSET + 1):
            gains = np.nan_to_num(decibels[:, MAX_OFFSET] - decibels[:, column])
            # The best run ends where the running total stands highest above its lowest so far.
            totals = np.concatenate([[0], np.cumsum(gains - _OFFSET_GAIN / 2)])
            end = int(np.argmax(totals - np.minimum.accumulate(totals)))
            first = int(np.argmin(totals[: end + 1]))
            run = gains[first:end]
            if np.count_nonzero(run >= _OFFSET_GAIN) < max(_OFFSET_FRAMES, len(run) / 3):
                continue
            if best is None or run.sum() > best.gain * best.count:
                best = Misalignment(column - MAX_OFFSET, first, len(run), float(run.mean()))
        return _steady_misalignment(decibels, best) or best


def _steady_misalignment(
    decibels: NDArray[np.float32], run: Misalignment | None
) -> Misalignment | None:
    """Finds an offset that gains throughout. It must be the `run`'s own, if there is one."""
    count = len(decibels)
    reach = min(MAX_OFFSET, count // 4)
    if reach < 2:
        return None
    gains = decibels[:, MAX_OFFSET, None] - decibels[:, MAX_OFFSET - reach : MAX_OFFSET + reach + 1]
    means = np.nanmean(gains, axis=0)
    column = 1 + int(np.argmax(means[1:-1]))
    # A starved encoder lags behind its source, but then the neighbouring offsets gain as much.
    is_peak = means[column] - max(means[column - 1], means[column + 1]) >= _SMALL_OFFSET_GAIN / 2
    is_steady = np.count_nonzero(gains[:, column] > 0) >= _SMALL_OFFSET_SHARE * count
    if not (means[column] >= _SMALL_OFFSET_GAIN and is_peak and is_steady):
        return None
    if run and run.offset != column - reach:
        return None
    return Misalignment(column - reach, 0, count, float(means[column]))


def _luma_sample(frame: RawFrame) -> NDArray[np.float32]:
    """Takes single samples on an odd grid, so that they fall at every place within a block."""
    luma = frame.planes[0]
    step = int((luma.size / _ALIGNMENT_SAMPLES) ** 0.5) | 1
    sample = luma[step // 2 :: step, step // 2 :: step].astype(np.float32).ravel()
    return sample / np.float32(1 << frame.format.depth - 8)
