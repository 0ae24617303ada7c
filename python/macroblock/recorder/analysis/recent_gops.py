"""Keeps a camera's last few seconds as coded pictures, and decodes single frames from them."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from macroblock.codecs.picture_decoder import PictureDecoder
from macroblock.errors import InputError
from macroblock.media.frame import Frame
from macroblock.media.picture import Picture
from macroblock.recorder.footage.reader import PRECISION, begins_refresh
from macroblock.recorder.media import GopCache, TimedPacket

HISTORY_SECONDS = 8.0
"""Detection may name a picture this many seconds after it arrived."""
_MAX_HISTORY_BYTES = 32 << 20


class Gop(NamedTuple):
    codec: str
    pictures: list[Picture]
    """The newest GOP's list still grows."""


class RecentGops:
    """One thread adds the pictures of the stream that is analysed. Any thread may look them up."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._current = GopCache()
        self._gops: deque[Gop] = deque()

    def add(self, packet: TimedPacket) -> None:
        self._current.add(packet.picture)
        if not (packet.picture.key and self._current.pictures):
            return
        with self._lock:
            self._gops.append(Gop(packet.format.codec, self._current.pictures))
            size = sum(len(picture.data) for gop in self._gops for picture in gop.pictures)
            while len(self._gops) > 1:
                age = packet.picture.time - self._gops[1].pictures[0].time
                if 0 <= age < HISTORY_SECONDS and size <= _MAX_HISTORY_BYTES:
                    break
                size -= sum(len(picture.data) for picture in self._gops.popleft().pictures)

    def holding(self, time: float) -> Gop | None:
        """Returns the pictures that the frame at a time needs, or None if they are forgotten."""
        with self._lock:
            gops = [gop for gop in self._gops if gop.pictures[0].time <= time + PRECISION]
        if not gops:
            return None
        codec, pictures = gops[-1]
        # An intra refresh is whole only at its end, so decoding starts with the one before.
        if len(gops) > 1 and gops[-2].codec == codec and begins_refresh(codec, pictures[0]):
            return Gop(codec, gops[-2].pictures + pictures)
        return gops[-1]

    def oldest(self) -> Gop | None:
        with self._lock:
            return self._gops[0] if self._gops else None


class GopDecoder:
    """Decodes a GOP only as far as it is asked to, and goes on from there the next time."""

    def __init__(self) -> None:
        self._gop: Gop | None = None
        self._frames: Iterator[Frame] = iter(())
        self._shown: Frame | None = None
        self._is_flushed = False

    def frame_at(self, gop: Gop, time: float) -> Frame | None:
        """Returns the first frame at or after a time, or else the last that can be decoded."""
        is_same_gop = self._gop is not None and self._gop.pictures is gop.pictures
        is_past = self._shown is not None and self._shown.time > time + PRECISION
        if not is_same_gop or is_past or self._is_flushed:
            self._gop = gop
            self._frames = self._decode(gop)
            self._shown = None
            self._is_flushed = False
        while self._shown is None or self._shown.time < time - PRECISION:
            if (frame := next(self._frames, None)) is None:
                break
            self._shown = frame
        return self._shown

    def _decode(self, gop: Gop) -> Iterator[Frame]:
        decoder = PictureDecoder(gop.codec, threads=1)
        with suppress(InputError):
            for picture in gop.pictures:
                yield from decoder.decode(picture)
        self._is_flushed = True
        with suppress(InputError):
            yield from decoder.flush()
