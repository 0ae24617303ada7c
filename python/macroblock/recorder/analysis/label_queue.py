"""Shows the recogniser the views that all cameras ask for, in turns and within a CPU budget."""

import threading
import time
from collections import Counter
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, field
from typing import Literal

from macroblock.detection.labels.voting import View, Vote, vote_on
from macroblock.errors import Error
from macroblock.recorder.analysis.priority import lower_priority
from macroblock.recorder.analysis.recent_gops import Gop, GopDecoder
from macroblock.recorder.analysis.recogniser_process import RecogniserProcess
from macroblock.recorder.config.settings import LabelSettings
from macroblock.recorder.log import log

MAX_WAITING = 16
"""Each camera may have this many looks in the queue."""
FIRST_PAUSE, MAX_PAUSE = 2.0, 300.0
_MAX_AGE = 10.0
"""A look that has waited this many seconds is dropped."""
_BUDGET_SECONDS = 30.0
"""The budget of this many idle seconds can be saved up for a busy moment."""
_IDLE_SECONDS = 5.0


@dataclass(eq=False)
class Look:
    """A request to recognise one object in one frame. Its camera polls `outcome`."""

    camera: str
    gop: Gop
    view: View
    is_urgent: bool
    """An alert may depend on it. The other looks only make surer, or follow what stays unknown."""
    asked: float = field(default_factory=time.monotonic)
    outcome: Literal["waiting", "answered", "dropped"] = "waiting"
    vote: Vote | None = None


class LabelQueue:
    """Any thread may call it. Only `configure` and `close` wait, and they must not overlap."""

    def __init__(self) -> None:
        self.settings: LabelSettings | None = None
        self.state: Literal["off", "loading", "on", "down"] = "off"
        self.problem: str | None = None
        """This says why it is down."""
        self.outcomes: Counter[tuple[str, str]] = Counter()
        """This counts the looks by camera and outcome."""
        self.cpu_seconds = 0.0
        self._changed = threading.Condition()
        self._waiting: list[Look] = []
        self._served: dict[str, float] = {}
        self._decoders: dict[str, GopDecoder] = {}
        self._credit, self._credited_at = 0.0, -_BUDGET_SECONDS
        self._process: RecogniserProcess | None = None
        self._thread: threading.Thread | None = None

    def __len__(self) -> int:
        return len(self._waiting)

    def configure(self, settings: LabelSettings | None) -> None:
        """Starts the recogniser, or restarts it with new settings. None stops it."""
        with self._changed:
            if settings == self.settings:
                return
            self.settings, self.problem = settings, None
            self.state = "loading" if settings else "off"
            self._drop(self._waiting)
            self._changed.notify()
            process, thread = self._process, self._thread
        if process:
            process.close()
        if thread:
            thread.join()
        self._thread = None
        if settings:
            self._thread = threading.Thread(None, self._run, "labels", (settings,), daemon=True)
            self._thread.start()

    def close(self) -> None:
        self.configure(None)

    def put(self, look: Look) -> None:
        with self._changed:
            own = [each for each in self._waiting if each.camera == look.camera]
            self._waiting.append(look)
            if self.state in ("off", "down"):
                self._drop([look])
            elif len(own) >= MAX_WAITING:
                self._drop([max([*own, look], key=self._rank)])
            self._changed.notify()

    def withdraw(self, camera: str) -> None:
        """Forgets the looks of a camera whose event has ended."""
        with self._changed:
            self._drop([look for look in self._waiting if look.camera == camera])

    def _run(self, settings: LabelSettings) -> None:
        lower_priority(5)  # The process inherits this.
        pause = FIRST_PAUSE
        while True:
            with self._changed:
                if self.settings is not settings:
                    return
                process = self._process = RecogniserProcess(settings)
            began = time.monotonic()
            try:
                process.load()
                self._set_state(settings, None)
                while look := self._next_look(settings):
                    self._answer(look, process)
            except Exception as error:
                self._set_state(settings, error)
            finally:
                process.close()
                self._decoders.clear()
            if time.monotonic() - began > MAX_PAUSE:
                pause = FIRST_PAUSE
            with self._changed:
                self._changed.wait_for(lambda: self.settings is not settings, pause)
            pause = min(4 * pause, MAX_PAUSE)

    def _set_state(self, settings: LabelSettings, error: Exception | None) -> None:
        with self._changed:
            if self.settings is not settings:
                return
            problem = None if error is None else str(error) or type(error).__name__
            if error is None:
                log.info("the recogniser is ready")
            elif problem != self.problem:
                is_fault = not isinstance(error, Error | BrokenExecutor)
                log.warning("the recogniser is down: %s", problem, exc_info=is_fault)
            self.problem, self.state = problem, "down" if error else "on"
            if error:
                self._drop(self._waiting)

    def _next_look(self, settings: LabelSettings) -> Look | None:
        """Waits for a look that the budget allows. Returns None when the settings change."""
        with self._changed:
            while self.settings is settings:
                now, max_credit = time.monotonic(), settings.cores * _BUDGET_SECONDS
                earned = settings.cores * (now - self._credited_at)
                self._credit, self._credited_at = min(self._credit + earned, max_credit), now
                max_age = max(_MAX_AGE, settings.max_wait)
                self._drop([look for look in self._waiting if now - look.asked > max_age])
                if not self._waiting:
                    if not self._changed.wait(_IDLE_SECONDS if self._decoders else None):
                        self._decoders.clear()
                    continue
                look = min(self._waiting, key=self._rank)
                # Half of the savings are kept for the looks that an alert may depend on.
                shortfall = (0 if look.is_urgent else max_credit / 2) - self._credit
                if shortfall <= 0:
                    self._waiting.remove(look)
                    self._served[look.camera] = now
                    return look
                self._changed.wait(min(shortfall / settings.cores, _IDLE_SECONDS))
        return None

    def _rank(self, look: Look) -> tuple[bool, float, float]:
        """Cameras take turns, so that a busy road cannot keep the door waiting."""
        return not look.is_urgent, self._served.get(look.camera, 0), look.asked

    def _answer(self, look: Look, process: RecogniserProcess) -> None:
        before = time.thread_time() + process.cpu_seconds
        outcome: Literal["answered", "dropped"] = "dropped"
        try:
            decoder = self._decoders.setdefault(look.camera, GopDecoder())
            frame = decoder.frame_at(look.gop, look.view.time)
            x, y, width, height = look.view.box
            if frame and x < frame.width and y < frame.height and width and height:
                look.vote = vote_on(process, frame, look.view.box)
                outcome = "answered"
        finally:
            seconds = time.thread_time() + process.cpu_seconds - before
            with self._changed:
                self._credit -= seconds
                self.cpu_seconds += seconds
                self.outcomes[look.camera, outcome] += 1
                look.outcome = outcome

    def _drop(self, looks: list[Look]) -> None:
        for look in looks.copy():
            self._waiting.remove(look)
            self.outcomes[look.camera, "dropped"] += 1
            look.outcome = "dropped"
