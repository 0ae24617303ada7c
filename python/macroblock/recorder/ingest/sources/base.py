"""An open source."""

from collections.abc import Iterable
from dataclasses import dataclass

from av.audio.stream import AudioStream

from macroblock.recorder.media import Arrival


@dataclass
class OpenSource:
    items: Iterable[Arrival]
    codec: str | None
    """Of its Pictures, in which each key picture has its headers. None if it gives Frames."""
    period: float
    audio: AudioStream | None = None
    is_live: bool = True
    """Whether it is a camera, whose end or frozen picture is a fault."""
    dropped: int = 0
    note: str | None = None
    """What is left out, in words."""
