"""A coded picture, as it is sent, received and recorded."""

from dataclasses import KW_ONLY, dataclass, field

from macroblock.errors import LimitError

MAX_PICTURE_BYTES = 16 << 20


@dataclass(frozen=True, slots=True)
class Picture:
    """One coded frame with the headers that go before it. H.264 and H.265 are in Annex B."""

    data: bytes = field(repr=False)
    time: float
    """When it is shown, in seconds."""
    _: KW_ONLY
    key: bool = False
    """Whether decoding can start here."""
    decode_time: float | None = None
    """When it is due to be sent, if B pictures make that differ from `time`."""
    damaged: bool = False
    """Whether the network lost part of it, or of a picture that it may be predicted from."""

    def __bytes__(self) -> bytes:
        return self.data

    @property
    def due(self) -> float:
        """The time at which to send it: its decode time, or else its time."""
        return self.time if self.decode_time is None else self.decode_time


def check_size(picture: Picture) -> None:
    if len(picture.data) > MAX_PICTURE_BYTES:
        raise LimitError(
            f"the picture at {picture.time:.3f} s has {len(picture.data):,} bytes; "
            f"the limit is {MAX_PICTURE_BYTES:,}"
        )
