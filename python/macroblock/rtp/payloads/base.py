"""What each payload format provides."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from macroblock.codecs.table import Headers
from macroblock.rtp.wire.packet import RtpPacket


class Assembled(NamedTuple):
    """A frame put together from packets."""

    data: bytes
    timestamp: int
    key: bool
    has_headers: bool
    """Whether a decoder can be set up from it, as in a stream that has no key pictures."""
    damaged: bool
    ahead: int = 1
    """How many frames after the latest so far it is shown. This serves if timestamps repeat."""
    period: float | None = None


class Assembler(Protocol):
    def add(self, packet: RtpPacket) -> list[Assembled]:
        """Takes packets in order. Raises MalformedError, after which `lose` is to be called."""

    def lose(self) -> None:
        """Says that packets are missing here."""

    def flush(self) -> list[Assembled]: ...


@dataclass(frozen=True)
class PayloadFormat:
    encoding_name: str
    payload_type: int
    split: Callable[[bytes, int], list[bytes]]
    """Cuts a frame into payloads of at most so many bytes."""
    assembler: Callable[[tuple[bytes, ...]], Assembler]
    headers: Callable[[tuple[bytes, ...]], Headers]
    """This and `assembler` take the description's parameter sets."""
