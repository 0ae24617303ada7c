"""Frames at their own bit depth, sampling and range, for measurements that must lose nothing.

`read` reduces every video to eight-bit limited range. These frames are as FFmpeg decodes them,
whoever encoded them, and are only turned upright.
"""

import os
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, TypeAlias, cast

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace
from numpy.typing import NDArray

from macroblock.codecs.decoder import Tally
from macroblock.codecs.ffmpeg import FfmpegDecoder, orientation_of
from macroblock.containers import y4m
from macroblock.containers.demuxer import Demuxer
from macroblock.containers.source import Input, Source
from macroblock.errors import InputError, UnsupportedError
from macroblock.media.conversion import is_full_range
from macroblock.media.frame import Frame, chroma_shape, usual_matrix
from macroblock.media.scaler import EXACT, MATRICES
from macroblock.media.validation import check_whole_numbers
from macroblock.video.reader import counted

Samples: TypeAlias = NDArray[Any]
"""A plane of uint8, or of uint16 above eight bits."""
VideoOrFrames: TypeAlias = Source | Iterable[Frame]

_DEPTHS = (8, 10, 12, 14, 16)


@dataclass(frozen=True)
class SampleFormat:
    sampling: str = "420"
    """One of 420, 422, 444, 411, mono and rgb."""
    depth: int = 8
    full_range: bool = False

    @staticmethod
    def of(picture: av.VideoFrame) -> "SampleFormat":
        """Returns the planar format that holds all of a picture's samples but its alpha."""
        pixels = picture.format
        bits = 8 if pixels.has_palette else max(part.bits for part in pixels.components)
        depth = 9 if bits == 9 else next((each for each in _DEPTHS if each >= bits), 16)
        if pixels.is_rgb or pixels.has_palette:
            return SampleFormat("rgb", depth, True)
        if len(pixels.components) < 3:
            return SampleFormat("mono", depth)
        chroma_size = pixels.chroma_width(4), pixels.chroma_height(4)
        sampling = {(2, 2): "420", (2, 4): "422", (1, 4): "411"}.get(chroma_size, "444")
        return SampleFormat(sampling, depth, is_full_range(picture))

    @property
    def pixel_format(self) -> str:
        """FFmpeg's name for it."""
        family = {"mono": "gray", "rgb": "gbrp"}.get(self.sampling, f"yuv{self.sampling}p")
        return family if self.depth == 8 else f"{family}{self.depth}le"

    @property
    def as_ycbcr(self) -> "SampleFormat":
        """The format in which its PSNR and SSIM are measured."""
        if self.sampling == "rgb":
            return SampleFormat("444", self.depth)
        return replace(self, sampling="422") if self.sampling == "411" else self

    def __str__(self) -> str:
        if self.sampling in ("mono", "rgb"):
            return f"{self.depth}-bit {'grey' if self.sampling == 'mono' else 'RGB'}"
        text = f"{self.depth}-bit {':'.join(self.sampling)}"
        return f"{text} full-range" if self.full_range else text


@dataclass(frozen=True, eq=False)
class RawFrame:
    planes: list[Samples]
    """Y, U and V; or Y alone; or G, B and R."""
    format: SampleFormat
    time: float = 0.0
    matrix: int = 2
    """H.273's code of the colour matrix."""

    @staticmethod
    def of(picture: av.VideoFrame, time: float = 0.0) -> "RawFrame":
        format, matrix = SampleFormat.of(picture), picture.colorspace
        if picture.format.name.replace("yuvj", "yuv") != format.pixel_format:
            picture = _reformat(picture, format, format, picture.width, picture.height, matrix)
        return RawFrame(_planes_of(picture, format), format, time, matrix)

    @staticmethod
    def from_frame(frame: Frame) -> "RawFrame":
        return RawFrame(list(frame.planes), SampleFormat(frame.chroma), frame.time, frame.matrix)

    @property
    def size(self) -> tuple[int, int]:
        """The width and the height."""
        height, width = self.planes[0].shape
        return width, height

    def to_av(self) -> av.VideoFrame:
        """Copies the samples into a picture of PyAV's, with no colour tags."""
        picture = av.VideoFrame(*self.size, self.format.pixel_format)
        for target, plane in zip(_planes_of(picture, self.format), self.planes, strict=True):
            target[:] = plane
        return picture

    def to_rgb(self) -> NDArray[np.uint8]:
        green, blue, red = self.converted(SampleFormat("rgb", 8, True)).planes
        return np.dstack([red, green, blue])

    def converted(self, format: SampleFormat, size: tuple[int, int] | None = None) -> "RawFrame":
        """Returns the frame in another format or size. Grey keeps its luma codes."""
        size = size or self.size
        if (format, size) == (self.format, self.size):
            return self
        if self.format.sampling == "mono":
            luma = self.planes[0]
            shape = chroma_shape(self.size[1], self.size[0], "420")
            flat = np.full(shape, 1 << self.format.depth - 1, luma.dtype)
            is_full = format.full_range and format.sampling != "rgb"
            coloured = SampleFormat("420", self.format.depth, is_full)
            return replace(self, planes=[luma, flat, flat], format=coloured).converted(format, size)
        if format.sampling == "mono":
            coloured = SampleFormat("420", format.depth, self.format.full_range)
            return replace(self, planes=self.converted(coloured, size).planes[:1], format=format)
        picture = _reformat(self.to_av(), self.format, format, *size, self.matrix)
        return replace(self, planes=_planes_of(picture, format), format=format)


class RawReader:
    """Iterates over the raw frames of a video, or of some Frames. Close it after use."""

    def __init__(self, video: VideoOrFrames, stream: int = 0, threads: int | None = None) -> None:
        check_whole_numbers(stream=stream, threads=threads)
        self.name = "the frames"
        self.frame_rate: Fraction | None = None
        self.demuxer: Demuxer | None = None
        self._input = Input(cast(Source, video)) if is_source(video) else None
        self._tally = Tally("")
        self._damaged = 0
        if self._input is None:
            self._frames = _from_frames(cast(Iterable[Frame], video))
            return
        self.name = self._input.name
        with self._input.blamed():
            if self._input.kind == "y4m" and not stream:
                frames = self._from_y4m(self._input, y4m.read_header(self._input.file))
            else:
                self.demuxer = Demuxer(self._input, stream)
                self.frame_rate = self.demuxer.frame_rate
                frames = self._decoded(self.demuxer, threads)
        self._frames = _blamed(self._input, frames)

    def __iter__(self) -> Iterator[RawFrame]:
        return self._frames

    def close(self) -> None:
        self._frames.close()
        if self._input:
            self._input.close()

    @property
    def progress(self) -> float | None:
        return self._input.progress if self._input else None

    @property
    def notes(self) -> list[str]:
        """What could not be decoded so far, in words."""
        notes = []
        if self._tally.skipped_pictures:
            notes.append(f"FFmpeg cannot decode {counted(self._tally.skipped_pictures, 'packet')}")
        if self._damaged:
            notes.append(f"FFmpeg concealed damage in {counted(self._damaged, 'frame')}")
        if self.demuxer and self.demuxer.unreadable:
            notes.append(self.demuxer.unreadable)
        return notes

    def _from_y4m(self, opened: Input, header: y4m.Header) -> Iterator[RawFrame]:
        self.frame_rate = header.frame_rate
        if header.sampling == "411" and header.depth > 8:
            raise UnsupportedError("4:1:1 can be measured only at eight bits")
        is_full = header.full_range and header.sampling != "mono"
        format = SampleFormat(header.sampling, header.depth, is_full)
        return (
            RawFrame(planes[:3], format, float(index / header.frame_rate))
            for index, (planes, _) in enumerate(y4m.read_planes(opened.file, header))
        )

    def _decoded(self, demuxer: Demuxer, threads: int | None) -> Iterator[RawFrame]:
        decoder = RawDecoder(demuxer.video, self._tally, threads=threads, period=demuxer.period)
        for packet, time in demuxer.packets():
            yield from decoder.decode_packet(packet, time)
            self._damaged = decoder.damaged
        yield from decoder.flush()
        self._damaged = decoder.damaged


class RawDecoder(FfmpegDecoder[RawFrame]):
    damaged = 0
    """How many frames had to be concealed."""

    def _convert(
        self, picture: av.VideoFrame, time: float, duration: float, damage: str | None
    ) -> RawFrame:
        self.damaged += damage is not None
        frame = RawFrame.of(picture, time)
        turn = orientation_of(picture)
        if turn is None:
            return frame
        if turn.transpose and frame.format.sampling in ("422", "411"):
            frame = frame.converted(replace(frame.format, sampling="444"))
        return replace(frame, planes=[turn.view(plane) for plane in frame.planes])


def is_source(video: object) -> bool:
    """Whether it is a path, bytes or a file, and not a series of frames."""
    is_named = isinstance(video, str | os.PathLike | bytes | bytearray | memoryview)
    return is_named or hasattr(video, "read") or not isinstance(video, Iterable)


def _from_frames(frames: Iterable[Frame]) -> Generator[RawFrame, None, None]:
    for frame in frames:
        if not isinstance(frame, Frame):
            raise InputError(f"a series of Frames is needed, not of {type(frame).__name__}")
        yield RawFrame.from_frame(frame)


def _blamed(opened: Input, frames: Iterator[RawFrame]) -> Generator[RawFrame, None, None]:
    with closing(opened), opened.blamed():
        yield from frames


def _planes_of(picture: av.VideoFrame, format: SampleFormat) -> list[Samples]:
    sample = np.uint8 if format.depth == 8 else np.uint16
    planes = []
    for plane in picture.planes:
        rows = np.frombuffer(cast(bytes, plane), sample).reshape(plane.height, -1)
        if plane.line_size < 0:  # The picture is stored bottom up.
            rows = rows[::-1]
        planes.append(rows[:, : plane.width])
    return planes


def _reformat(
    picture: av.VideoFrame,
    old: SampleFormat,
    new: SampleFormat,
    width: int,
    height: int,
    matrix: int,
) -> av.VideoFrame:
    space = Colorspace[MATRICES.get(matrix) or MATRICES[usual_matrix(picture.height)]]
    try:
        return picture.reformat(
            width,
            height,
            new.pixel_format,
            src_colorspace=space,
            dst_colorspace=space,
            interpolation=EXACT,
            src_color_range=ColorRange.JPEG if old.full_range else ColorRange.MPEG,
            dst_color_range=ColorRange.JPEG if new.full_range else ColorRange.MPEG,
            threads=1,
        )
    except av.FFmpegError:
        raise UnsupportedError(f"pixel format {picture.format.name} cannot be read") from None
