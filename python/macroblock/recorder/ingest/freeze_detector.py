"""Notices a camera that goes on sending the same picture.

A still scene is not frozen: its noise makes each key picture differ. While their sizes differ,
nothing is decoded.
"""

import math
import zlib
from collections import deque

import numpy as np
from numpy.typing import NDArray

from macroblock.media.frame import Frame
from macroblock.media.picture import Picture
from macroblock.recorder.media import TimedPacket, decoded

# Rate control may take turns among a few quantisers, and headers count the pictures.
_KEYS_KEPT, _SIZE_TOLERANCE = 4, 4
_LARGEST_FLICKER = 6
"""Grey levels by which coding alone can change the mean of a block."""


class FreezeDetector:
    """`limit` is in seconds; 0 turns it off."""

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._keys: deque[Picture] = deque(maxlen=_KEYS_KEPT)
        self._checksum: int | None = None
        self._changed = self._repeated = self._looked = math.inf
        self._frozen_look: NDArray[np.float64] | None = None
        self.is_frozen = False

    def push_frame(self, frame: Frame) -> None:
        checksum = zlib.crc32(frame.y[::4].tobytes())
        if checksum != self._checksum or frame.time < self._changed:
            self._checksum, self._changed = checksum, frame.time
        self.is_frozen = 0 < self._limit <= frame.time - self._changed

    def push_key(self, shot: TimedPacket, group_before: list[Picture]) -> None:
        key, codec, now = shot.picture, shot.format.codec, shot.picture.time
        twins = [k for k in self._keys if abs(len(k.data) - len(key.data)) <= _SIZE_TOLERANCE]
        self._keys.append(key)
        self._repeated = now if twins else min(self._repeated, now)
        self._changed = min(self._changed, now) if twins else now
        if self.is_frozen:
            if abs(now - self._looked) >= 1:
                self._looked = now
                is_same = all(map(self._looks_frozen, decoded(codec, [key])))
                self.is_frozen = is_same and now - self._repeated < self._limit
                self._changed = now
        elif 0 < self._limit <= now - self._changed:
            self._changed = self._looked = now
            self.is_frozen = self._confirmed(codec, key, twins, group_before)

    def _confirmed(
        self, codec: str, key: Picture, twins: list[Picture], group_before: list[Picture]
    ) -> bool:
        if not (frame := next(decoded(codec, [key]), None)):
            return False
        self._frozen_look = _block_means(frame)
        earlier = (other for twin in twins for other in decoded(codec, [twin]))
        return any(np.array_equal(frame.y, other.y) for other in earlier) and all(
            map(self._looks_frozen, decoded(codec, group_before))
        )

    def _looks_frozen(self, frame: Frame) -> bool:
        look, frozen = _block_means(frame), self._frozen_look
        if frozen is None or look.shape != frozen.shape:
            return False
        return bool(np.abs(look - frozen).max(initial=0) <= _LARGEST_FLICKER)


def _block_means(frame: Frame) -> NDArray[np.float64]:
    rows, columns = frame.height // 8, frame.width // 8
    blocks = frame.y[: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8)
    means: NDArray[np.float64] = blocks.sum(axis=1, dtype=np.uint16).sum(axis=2) / 64
    return means
