"""What every decoder takes, and what it reports."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

Chunks: TypeAlias = Iterable[tuple[bytes, float | None]]


@dataclass
class Tally:
    """What a decoder has learnt so far."""

    codec: str
    frame_rate: Fraction | None = None
    skipped_bytes: int = 0
    skipped_pictures: int = 0
    turned: bool = False
