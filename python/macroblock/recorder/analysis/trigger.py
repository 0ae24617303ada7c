"""Decides when a camera that records on motion is recorded. When in doubt, it is."""

import math
from collections.abc import Callable

from macroblock.detection.results import Detection
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.health import Blindness, RecordingReason
from macroblock.recorder.log import log
from macroblock.recorder.media import TimedPacket

LEARNING_SECONDS = 2.0
"""A new detector cannot tell what moves from the background for this long."""
MAX_LAG = 3.0
"""Footage is recorded unseen once detection is this many seconds behind it."""
_MAX_UNSEEN = 1.0
"""Somebody could pass unnoticed in a stretch of this many seconds that detection leaves out."""
_MIN_MOTION_SECONDS = 0.2
"""Changed macroblocks that are no object yet trigger recording once they last this long."""
# A quiet camera's detections are never this many seconds late, unless its clock was set back.
_MAX_HELD = 10.0
# A lag that comes and goes is reported once, until it has stayed away for this many seconds.
_LAG_REPORTED_FOR = 10.0

_PROBLEMS: dict[Blindness, str] = {
    "lagging": "detection is falling behind",
    "failing": "detection is failing",
}


class RecordingTrigger:
    """Follows the detector on the analysis thread, and the pictures on the camera's.

    An alert needs an object that travels for `min_duration` in a zone. Recording needs only a
    brief change anywhere, or a stretch of time that detection has not seen.
    """

    def __init__(
        self,
        camera: str,
        settings: CameraSettings,
        keep: Callable[[float, float, RecordingReason], None],
    ) -> None:
        """`keep` records from the pre-roll before one time up to another."""
        self._camera, self.settings, self._keep = camera, settings, keep
        self._state: Blindness | None = "learning"
        self._first_analysed: float | None = None
        self._last_analysed = self._last_received = self._last_lagged = -math.inf
        self._quiet_until = -math.inf
        self._moving_since: float | None = None
        self._period = 0.0

    @property
    def blindness(self) -> Blindness | None:
        """This says why detection cannot be trusted now, if it cannot."""
        if not self.settings.detect:
            return None
        has_lagged = 0 <= self._last_received - self._last_lagged < _LAG_REPORTED_FOR
        return "lagging" if has_lagged and self._state != "failing" else self._state

    @property
    def problem(self) -> str | None:
        blindness = self.blindness
        return self.with_consequence(_PROBLEMS[blindness]) if blindness in _PROBLEMS else None

    def with_consequence(self, problem: str) -> str:
        """Adds what is done about a blind detector to the words that say why it is."""
        if self.settings.recording_mode == "motion":
            return f"{problem}, so the camera is recorded whether or not anything moves"
        return f"{problem}, so events may be missed"

    def on_packet(self, packet: TimedPacket) -> None:
        """Takes each picture of the main stream, before it is recorded."""
        time, self._period = packet.picture.time, packet.period
        self._last_received = time
        if not self.settings.detect:
            self._last_analysed = time
            return
        if self._last_analysed == -math.inf:
            self._last_analysed = time
        if time - self._last_analysed > MAX_LAG + 4 * self._period:
            self._cover_lag(time)
        elif self._state:
            self._keep(self._last_analysed, time + self._period, self._state)

    def on_break(self) -> None:
        """Records the end of a stream, if detection may never get to see it."""
        if self._last_received - self._last_analysed > _MAX_UNSEEN + 4 * self._period:
            self._cover_lag(self._last_received)
        self._last_analysed = self._last_received = self._quiet_until = -math.inf
        self._state = self._state or "learning"

    def on_restart(self, *, has_failed: bool = False) -> None:
        """Notes that the detector must learn the scene anew."""
        self._first_analysed = self._moving_since = None
        self._state = "failing" if has_failed or self._state == "failing" else "learning"

    def on_quiet(self, time: float) -> None:
        """Notes that nothing has moved up to `time`, though the detections of that come later."""
        if self._last_received > -math.inf:
            self._quiet_until = time
            self._note_analysed(time)

    def on_detection(self, detection: Detection) -> None:
        time = detection.time
        if self._first_analysed is None:
            self._first_analysed = time
        elif _MAX_UNSEEN + 4 * self._period < time - self._last_analysed < math.inf:
            self._cover_lag(time)
        if self._last_received > -math.inf:  # otherwise this is left over from before a break
            was_held = 0 < self._quiet_until - time < _MAX_HELD
            self._note_analysed(self._quiet_until if was_held else time)
        if self._has_motion(detection):
            self._keep(self._moving_since or time, time + self.settings.post_roll, "motion")

    def _note_analysed(self, time: float) -> None:
        self._last_analysed = time
        first = self._first_analysed
        if first is not None and abs(time - first) >= LEARNING_SECONDS:
            self._state = None

    def _has_motion(self, detection: Detection) -> bool:
        if self.settings.zones and not self.settings.record_outside_zones:
            return any(moving.zones for moving in detection.objects)
        if not (detection.objects or detection.mask.any()):
            self._moving_since = None
            return False
        self._moving_since = self._moving_since or detection.time
        return bool(detection.objects) or detection.time - self._moving_since >= _MIN_MOTION_SECONDS

    def _cover_lag(self, time: float) -> None:
        was_known = self.blindness in _PROBLEMS
        self._last_lagged = min(time, self._last_received)
        if not was_known:
            log.warning("%s: %s", self._camera, self.with_consequence(_PROBLEMS["lagging"]))
        reason: Blindness = "failing" if self._state == "failing" else "lagging"
        self._keep(self._last_analysed, time + _MAX_UNSEEN, reason)
