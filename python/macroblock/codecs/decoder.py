"""The interface of every decoder and mapper, and the driver of the extension's."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

from macroblock import _core
from macroblock.media.frame import Frame, Plane
from macroblock.media.macroblock_map import MacroblockMap, MapInfo

Item = TypeVar("Item")
Item_co = TypeVar("Item_co", covariant=True)

Chunk: TypeAlias = tuple[bytes, float | None]
"""A piece of a stream, and the time of the first picture that starts in it, if that is known."""

_FFMPEG_NAMES = {"mpeg1": "mpeg1video", "mpeg2": "mpeg2video"}


@dataclass
class Tally:
    """What a decoder has learnt of its stream so far."""

    codec: str
    frame_rate: Fraction | None = None
    skipped_bytes: int = 0
    skipped_pictures: int = 0
    turned: bool = False


class Decoder(Protocol[Item_co]):
    """Takes a stream in coding order, and gives frames or maps in display order.

    The result of one call must be read to its end before the next call.
    """

    tally: Tally

    def decode(self, data: bytes, time: float | None = None) -> Iterable[Item_co]: ...

    def flush(self) -> Iterable[Item_co]: ...


def decode_all(decoder: Decoder[Item], chunks: Iterable[Chunk]) -> Iterator[Item]:
    for data, time in chunks:
        yield from decoder.decode(data, time)
    yield from decoder.flush()


class NativeDecoder(Generic[Item]):
    """Drives a decoder or a mapper of the extension.

    `wrap` makes an item of what it gives. `unpack` turns a packet into elementary stream.
    """

    def __init__(
        self,
        core: _core.Decoder | _core.MapDecoder,
        wrap: Callable[..., Item],
        unpack: Callable[[bytes], bytes],
        tally: Tally,
    ) -> None:
        self.tally = tally
        self._core: Any = core
        self._wrap = wrap
        self._unpack = unpack
        self._has_sequence = False

    def decode(self, data: bytes, time: float | None = None) -> Iterator[Item]:
        self._core.push(self._unpack(data), time)
        return self._pull()

    def flush(self) -> Iterator[Item]:
        self._core.finish()
        return self._pull()

    def _pull(self) -> Iterator[Item]:
        # Pulling one at a time lets the decoder reuse the buffers that the caller has dropped.
        for pulled in iter(self._core.pull, None):
            if not self._has_sequence:
                self._note_sequence(pulled[-1].sequence)
            yield self._wrap(*pulled)
        self.tally.skipped_bytes = self._core.skipped_bytes
        self.tally.skipped_pictures = self._core.skipped_pictures

    def _note_sequence(self, sequence: _core.SequenceInfo) -> None:
        self._has_sequence = True
        self.tally.codec = _FFMPEG_NAMES.get(sequence.codec, sequence.codec)
        self.tally.frame_rate = self.tally.frame_rate or Fraction(*sequence.frame_rate)


def wrap_frame(y: Plane, u: Plane, v: Plane, info: _core.FrameInfo) -> Frame:
    # The constructor would check the planes again, which slows small pictures noticeably.
    frame = Frame.__new__(Frame)
    sequence = info.sequence
    frame.y, frame.u, frame.v = y, u, v
    frame.picture_type = info.picture_type
    frame.time = info.time
    frame.duration = info.duration
    frame.damage = info.damage
    frame.interlaced = info.interlaced
    frame.top_field_first = info.top_field_first
    frame.sample_aspect = sequence.sample_aspect
    frame.colour = sequence.colour
    return frame


def wrap_map(data: Plane, info: _core.FrameInfo) -> MacroblockMap:
    sequence = info.sequence
    map_info = MapInfo(
        sequence.width,
        sequence.height,
        info.picture_type,
        info.time,
        info.duration,
        info.reference_distances,
        info.damage,
        sequence.chroma,
    )
    if info.field_pictures:
        map_info.first_field = 0 if info.top_field_first else 1
    return MacroblockMap(data, map_info)
