"""A video's frames with the motion of their macroblocks: the stream's own, or else searched for."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from macroblock import _core
from macroblock.codecs.decoder import Chunk, Tally, decode_all
from macroblock.codecs.table import open_mapper
from macroblock.containers.source import Source
from macroblock.containers.video_track import VideoTrack
from macroblock.media.frame import Frame
from macroblock.media.macroblock_map import MacroblockMap
from macroblock.tracking.geometry import Floats, Mask
from macroblock.video.reader import Reader
from macroblock.video.reading import read_track

MACROBLOCK = 16
SEARCH = "epzs"
SEARCH_RANGE = 64


@dataclass(eq=False)
class MotionFrame:
    """A frame with a motion vector for each macroblock."""

    index: int
    frame: Frame
    vectors: Floats
    """[row, column, direction, (dx, dy)], as in a MacroblockMap."""
    directions: Mask
    distances: tuple[int, int]
    """The number of frames to the forward and to the backward reference."""
    coded: MacroblockMap | None = None
    """The stream's own data. An I picture has it, though its `vectors` are bridged."""
    searched: bool = False

    @property
    def is_anchor(self) -> bool:
        """Whether later pictures are predicted from it."""
        return self.coded is None or self.coded.picture_type != "B"

    @cached_property
    def has_motion(self) -> Mask:
        return self.directions[..., 0] | self.directions[..., 1]

    @cached_property
    def motion(self) -> Floats:
        """[row, column, (dx, dy)]: where each macroblock was one frame ago; 0 if not known."""
        before, after = (max(1, distance) for distance in self.distances)
        forward, backward = self.vectors[:, :, 0] / before, self.vectors[:, :, 1] / -after
        use_forward = self.directions[..., :1]
        if after < before:
            use_forward = use_forward & ~self.directions[..., 1:]
        return np.where(use_forward, forward, backward)


def open_pictures(
    source: Source,
    *,
    threads: int | None = None,
    stream: int = 0,
    strict: bool = False,
    on_bytes: Callable[[bytes], None] | None = None,
) -> tuple[Reader[Frame], Iterator[MotionFrame]]:
    """Reads the source once. `on_bytes` sees an MPEG-1/2 elementary stream as it passes."""
    track = VideoTrack(source, stream, threads, strict)
    if not track.codec.maps_stand_alone:
        reader = read_track(track)
        return reader, _searched(reader)
    for_frames, for_maps = _both(track.chunks(), on_bytes)
    reader = read_track(track, chunks=for_frames)
    map_tally = Tally(track.tally.codec, edits=track.tally.edits)
    # The maps run ahead of the frames, so it is left to the frames to refuse damage.
    maps = decode_all(open_mapper(track.codec, map_tally, threads=threads), for_maps)

    def pictures() -> Iterator[MotionFrame]:
        search = _Search()
        for index, frame in enumerate(reader):
            with track.input.blamed():
                found = next(maps)
            if reader.turned:
                yield search.picture(index, frame)
            else:
                distances = found.reference_distances
                yield MotionFrame(index, frame, found.vectors, found.directions, distances, found)

    return reader, _bridged(pictures())


def _both(
    chunks: Iterator[Chunk], on_bytes: Callable[[bytes], None] | None
) -> tuple[Iterator[Chunk], Iterator[Chunk]]:
    """As `itertools.tee`, which would hold on to dozens of chunks that both have read."""
    queues: tuple[deque[Chunk], ...] = (deque(), deque())

    def branch(own: deque[Chunk]) -> Iterator[Chunk]:
        while True:
            if not own:
                if (chunk := next(chunks, None)) is None:
                    return
                if on_bytes:
                    on_bytes(chunk[0])
                for queue in queues:
                    queue.append(chunk)
            yield own.popleft()

    return branch(queues[0]), branch(queues[1])


class _Search:
    """Finds each frame's macroblocks in the frame that was given before it."""

    def __init__(self) -> None:
        self._shape: tuple[int, ...] | None = None

    def picture(self, index: int, frame: Frame) -> MotionFrame:
        if frame.y.shape != self._shape:
            self._shape = frame.y.shape
            self._estimator = _core.MotionEstimator(
                method=SEARCH, block=MACROBLOCK, search_range=SEARCH_RANGE, subpixel=2, threads=1
            )
        grid = ceil(frame.height / MACROBLOCK), ceil(frame.width / MACROBLOCK)
        vectors = np.zeros((*grid, 2, 2), np.float32)
        directions = np.zeros((*grid, 2), np.bool_)
        for forward, *_ in self._estimator.push(frame.y):
            vectors[:, :, 0] = forward
            directions[:, :, 0] = True
        return MotionFrame(index, frame, vectors, directions, (1, 0), searched=True)


def _searched(frames: Reader[Frame]) -> Iterator[MotionFrame]:
    search = _Search()
    return (search.picture(index, frame) for index, frame in enumerate(frames))


def _bridged(pictures: Iterator[MotionFrame]) -> Iterator[MotionFrame]:
    """Gives each picture without vectors those of the pictures around it, as forward ones."""
    before: MotionFrame | None = None
    anchor = 0
    picture = next(pictures, None)
    while picture:
        needs_bridge = before is not None and not picture.directions.any()
        after = next(pictures, None) if needs_bridge else None
        whole = picture
        if before and needs_bridge:
            whole = _bridge(before, picture, after, picture.index - anchor)
        if picture.is_anchor:
            anchor = picture.index
        yield whole
        before = picture
        picture = after if needs_bridge else next(pictures, None)


def _bridge(
    before: MotionFrame, picture: MotionFrame, after: MotionFrame | None, distance: int
) -> MotionFrame:
    alike = [p for p in (before, after) if p and p.vectors.shape == picture.vectors.shape]
    counts = np.zeros(picture.vectors.shape[:2], np.float32)
    total = np.zeros((*counts.shape, 2), np.float32)
    for other in alike:
        counts += other.has_motion
        total += other.motion
    if not counts.any():  # The stream has only I pictures.
        search = _Search()
        search.picture(before.index, before.frame)
        searched = search.picture(picture.index, picture.frame)
        if searched.vectors.shape == picture.vectors.shape:  # Interlace can add a row.
            searched.coded = picture.coded
        return searched
    vectors, directions = np.zeros_like(picture.vectors), np.zeros_like(picture.directions)
    vectors[:, :, 0] = total * (distance / np.maximum(counts, 1))[..., None]
    directions[:, :, 0] = counts > 0
    return MotionFrame(
        picture.index, picture.frame, vectors, directions, (distance, 0), picture.coded
    )
