"""A camera's state and counters."""

import time
from collections import deque
from dataclasses import asdict, dataclass
from typing import Any, Literal, TypeAlias

State: TypeAlias = Literal["connecting", "live", "offline", "frozen", "ended"]
Blindness: TypeAlias = Literal["learning", "lagging", "failing"]
"""These are the states in which detection cannot tell whether anything moves."""
RecordingReason: TypeAlias = Literal["always", "event", "motion"] | Blindness
LabelState: TypeAlias = Literal["off", "loading", "on", "behind", "down"]

_WINDOW_SECONDS = 5


@dataclass(frozen=True)
class Health:
    """A snapshot of one camera. Its counters start when the camera does."""

    camera: str
    state: State
    since: float
    problem: str | None
    codec: str | None
    width: int | None
    height: int | None
    audio: str | None
    fps: float
    bitrate: int
    recording: bool
    frames: int
    bytes: int
    frames_dropped: int
    """The recorder was too slow to encode these frames, or could not store them."""
    frames_unanalysed: int
    """Detection skipped these frames to keep up. They are recorded like any other."""
    reconnects: int
    recording_reason: RecordingReason | None = None
    detection: Literal["on", "off"] | Blindness = "on"
    seconds_lost: float = 0.0
    """This much footage should have been stored since the recorder started, and was not."""
    labels: LabelState = "off"

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


class RateMeter:
    """Counts pictures and bytes on one thread. Any thread may read their recent rates."""

    def __init__(self) -> None:
        self.frames = self.bytes = 0
        self._samples: deque[tuple[float, int, int]] = deque(maxlen=_WINDOW_SECONDS)

    def count(self, size: int) -> None:
        self.frames += 1
        self.bytes += size
        now = time.monotonic()
        if self._samples and now - self._samples[-1][0] > _WINDOW_SECONDS:
            self._samples = deque(maxlen=_WINDOW_SECONDS)
        if not self._samples or now - self._samples[-1][0] >= 1:
            self._samples.append((now, self.frames, self.bytes))

    def rates(self) -> tuple[float, int]:
        """Returns the frames and the bits per second."""
        samples = self._samples.copy()
        if len(samples) < 2 or time.monotonic() - samples[-1][0] > _WINDOW_SECONDS:
            return 0.0, 0
        seconds, frames, size = (
            last - first for first, last in zip(samples[0], samples[-1], strict=True)
        )
        return round(frames / seconds, 1), round(8 * size / seconds)
