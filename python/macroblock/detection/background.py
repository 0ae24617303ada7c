"""The default method: the blocks that differ from a learnt background are the foreground."""

from collections.abc import Sequence
from typing import TypeAlias

from macroblock import _core
from macroblock.detection.results import Mask
from macroblock.media.macroblock_map import MacroblockMap

Foreground: TypeAlias = tuple[MacroblockMap, Mask, Mask, Sequence[tuple[float, ...]]]
"""A map, its macroblocks that move, its 8x8 blocks that move, and a row for each `Region`."""

# At most this many B pictures wait for the anchor after them.
MAX_HELD = 32


class BackgroundMethod:
    """Takes the maps of one size in display order. An MPEG B picture waits for its later anchor."""

    def __init__(self, gain: float, ignored: Mask) -> None:
        self._gain = gain
        self._ignored = ignored
        self._segmenter: _core.Segmenter | None = None
        self._anchor: _core.DcImage | None = None
        self._held: list[MacroblockMap] = []

    def push(self, block_map: MacroblockMap) -> list[Foreground]:
        if block_map.picture_type == "B" and not block_map.info.measured:
            self._held.append(block_map)
            return self.flush() if len(self._held) > MAX_HELD else []
        image = _image(block_map, self._anchor, None)
        if self._segmenter is None:  # A closed GOP's leading B pictures would be a poorer start.
            self._segmenter = _core.Segmenter(image, self._gain, self._ignored)
        results = self._release(image) if self._held else []
        results.append(self._segment(block_map, image))
        self._anchor = image
        return results

    def flush(self) -> list[Foreground]:
        return self._release(self._anchor)

    def _release(self, later: _core.DcImage | None) -> list[Foreground]:
        held = self._held
        self._held = []
        return [
            self._segment(block_map, _image(block_map, self._anchor, later)) for block_map in held
        ]

    def _segment(self, block_map: MacroblockMap, image: _core.DcImage) -> Foreground:
        segmenter = self._segmenter or _core.Segmenter(image, self._gain, self._ignored)
        return block_map, *segmenter.push(image, block_map.duration)


def _image(
    block_map: MacroblockMap, earlier: _core.DcImage | None, later: _core.DcImage | None
) -> _core.DcImage:
    info = block_map.info
    coding = info.picture_type, info.reference_distances, info.measured, info.first_field
    return _core.DcImage(block_map.data, *coding, earlier, later)
