"""Decodes received pictures with as little delay as their stream allows."""

from collections.abc import Iterable, Iterator

from macroblock.codecs.table import CODECS, open_decoder
from macroblock.media.frame import Frame
from macroblock.media.picture import Picture
from macroblock.media.validation import check_choice

_CLOCK_RATE = 90_000
_MAX_PENDING = 64
_LOSS = "the network lost part of it, or of a frame that it is predicted from"


class PictureDecoder:
    """Takes Pictures in coding order, and gives Frames in display order.

    `threads` serves only MPEG-1/2, since the others' threads hold frames back. Losses are
    concealed.
    """

    def __init__(self, codec: str, *, threads: int | None = None) -> None:
        check_choice("codec", codec, CODECS)
        self._codec = CODECS[codec]
        threads = 1 if self._codec.nal_syntax else threads
        self._decoder = open_decoder(self._codec, threads=threads, has_packets=True)
        self._is_low_delay = False
        self._damaged: dict[int, bool] = {}
        """Whether each of the last pictures was damaged, by its time in ticks."""

    def decode(self, picture: Picture) -> list[Frame]:
        """Decodes one picture, and returns the frames that are ready."""
        self._damaged[round(picture.time * _CLOCK_RATE)] = picture.damaged
        if len(self._damaged) > _MAX_PENDING:
            del self._damaged[next(iter(self._damaged))]
        if (is_low_delay := self._codec.is_low_delay(picture.data)) is not None:
            self._is_low_delay = is_low_delay
        frames = list(self._decoder.decode(picture.data, picture.time))
        if self._is_low_delay:  # Otherwise the decoder would wait for the next start code.
            frames += self._decoder.flush()
        return self._marked(frames)

    def flush(self) -> list[Frame]:
        """Returns the frames that are still held back."""
        return self._marked(list(self._decoder.flush()))

    def frames(self, pictures: Iterable[Picture]) -> Iterator[Frame]:
        """Decodes all the pictures, and yields their frames."""
        for picture in pictures:
            yield from self.decode(picture)
        yield from self.flush()

    def _marked(self, frames: list[Frame]) -> list[Frame]:
        for frame in frames:
            # A frame at a time that no picture had is standing in for one that was lost.
            if self._damaged.get(round(frame.time * _CLOCK_RATE), any(self._damaged.values())):
                frame.damage = frame.damage or _LOSS
        return frames
