"""Notices a camera that goes on sending the same picture.

A still scene is not frozen: its noise makes each key picture differ. Nothing is
decode_pictures while their sizes differ.
"""

import math
import zlib
from collections import deque

import numpy as np
from numpy.typing import NDArray

from macroblock.media.frame import Frame
from macroblock.media.picture import Picture
from macroblock.recorder.media import TimedPacket, decode_pictures

# Rate control may take turns among a few quantisers, and headers count the pictures.
_KEYS_KEPT, _SIZE_TOLERANCE = 4, 4
_MAX_FLICKER = 6
"""Coding alone can change the mean of a block by this many grey levels."""


class FreezeDetector:
    """Sets `is_frozen` after `limit` seconds without a change. A limit of 0 turns it off."""

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._keys: deque[Picture] = deque(maxlen=_KEYS_KEPT)
        self._checksum: int | None = None
        self._changed = self._repeated = self._checked = math.inf
        self._frozen_means: NDArray[np.float64] | None = None
        self.is_frozen = False

    def push_frame(self, frame: Frame) -> None:
        checksum = zlib.crc32(frame.y[::4].tobytes())
        if checksum != self._checksum or frame.time < self._changed:
            self._checksum, self._changed = checksum, frame.time
        self.is_frozen = 0 < self._limit <= frame.time - self._changed

    def push_key(self, packet: TimedPacket, previous_gop: list[Picture]) -> None:
        key, codec, now = packet.picture, packet.format.codec, packet.picture.time
        same_size = [k for k in self._keys if abs(len(k.data) - len(key.data)) <= _SIZE_TOLERANCE]
        self._keys.append(key)
        self._repeated = now if same_size else min(self._repeated, now)
        self._changed = min(self._changed, now) if same_size else now
        if self.is_frozen:
            if abs(now - self._checked) >= 1:
                self._checked = now
                is_same = all(map(self._looks_frozen, decode_pictures(codec, [key])))
                self.is_frozen = is_same and now - self._repeated < self._limit
                self._changed = now
        elif 0 < self._limit <= now - self._changed:
            self._changed = self._checked = now
            self.is_frozen = self._confirmed(codec, key, same_size, previous_gop)

    def _confirmed(
        self, codec: str, key: Picture, same_size: list[Picture], previous_gop: list[Picture]
    ) -> bool:
        """Decodes the suspect pictures, to check that they really are identical."""
        if not (frame := next(decode_pictures(codec, [key]), None)):
            return False
        self._frozen_means = _block_means(frame)
        earlier = (other for similar in same_size for other in decode_pictures(codec, [similar]))
        return any(np.array_equal(frame.y, other.y) for other in earlier) and all(
            map(self._looks_frozen, decode_pictures(codec, previous_gop))
        )

    def _looks_frozen(self, frame: Frame) -> bool:
        means, frozen = _block_means(frame), self._frozen_means
        if frozen is None or means.shape != frozen.shape:
            return False
        return bool(np.abs(means - frozen).max(initial=0) <= _MAX_FLICKER)


def _block_means(frame: Frame) -> NDArray[np.float64]:
    rows, columns = frame.height // 8, frame.width // 8
    blocks = frame.y[: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8)
    means: NDArray[np.float64] = blocks.sum(axis=1, dtype=np.uint16).sum(axis=2) / 64
    return means
