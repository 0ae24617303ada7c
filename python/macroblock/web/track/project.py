"""The tracking page's state: a video, the objects marked in it, and their tracks so far."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from macroblock.errors import Error, InputError, SettingError
from macroblock.media.frame import Frame
from macroblock.media.validation import check_choice
from macroblock.tracking.annotations import MAX_OBJECTS
from macroblock.tracking.drawing import COLOURS
from macroblock.tracking.export.exporter import Export
from macroblock.tracking.geometry import Labels, numbers_in
from macroblock.tracking.results import Loss
from macroblock.tracking.tracker import METHODS, track
from macroblock.video.reader import Reader, counted
from macroblock.video.reading import read
from macroblock.web.track.editor import Editor
from macroblock.web.track.store import Replay, Store

MAX_FRAMES = 10_000


class _Stopped(Exception):
    """Unwinds a job that was told to stop."""


class Project:
    """Frames are numbered as in the video. One job runs at a time, and nothing is edited then."""

    def __init__(
        self,
        video: Path,
        scratch: Path,
        export: Export,
        reading: dict[str, Any],
        *,
        method: str = "layers",
        start: int = 0,
    ) -> None:
        self._video, self._export, self._reading, self._method = video, export, reading, method
        self.store = Store(scratch)
        self.first = self._end = start
        self.editor: Editor | None = None
        self.exported: dict[str, Any] | None = None
        self._present: dict[int, list[int]] = {}
        """This lists the objects in each frame that has labels."""
        self._given: dict[int, set[int]] = {}
        self._stale: set[int] = set()
        """The tracks are out of date from these frames on."""
        self._losses: list[Loss] = []
        self._revision = self._exported_revision = 0
        self._job: dict[str, Any] | None = None
        self._problem: str | None = None
        self._lock = threading.RLock()
        self._stopping, self._closing = threading.Event(), threading.Event()
        self._worker: threading.Thread | None = None

        reader = read(video, **reading)
        frame = next(islice(reader, start, None), None)
        if frame is None:
            raise InputError(f"{video}: it has no frame {start}")
        self._shape = frame.y.shape
        self._aspect, self._rate = frame.sample_aspect, reader.frame_rate
        self._add_frame(frame)
        self._loader = threading.Thread(target=self._load, args=[reader])
        self._loader.start()

    def close(self) -> None:
        self._closing.set()
        self.stop()
        self._loader.join()

    def state(self) -> dict[str, Any]:
        with self._lock:
            editor = self.editor
            return {
                "name": self._video.name,
                "width": self._shape[1],
                "height": self._shape[0],
                "sampleAspect": self._aspect[0] / self._aspect[1],
                "fps": float(self._rate or 25),
                "first": self.first,
                "last": self._end - 1,
                "loading": self._loader.is_alive(),
                "colours": COLOURS,
                "method": self._method,
                "revision": self._revision,
                "objects": self._objects(),
                "losses": [asdict(loss) for loss in self._open_losses()],
                "stale": min(self._stale, default=None),
                "editing": editor
                and {"frame": editor.index, "number": editor.number, "canUndo": editor.can_undo},
                "job": self._job and dict(self._job),
                "problem": self._problem,
                "output": str(self._export.folder),
                "exported": bool(self.exported) and self._exported_revision == self._revision,
            }

    def check_frame(self, index: int) -> int:
        if not self.first <= index < self._end:
            raise SettingError(f"frame is {index}; it must be from {self.first} to {self._end - 1}")
        return index

    def labels(self, index: int) -> Labels:
        return self.store.labels(self.check_frame(index), self._shape)

    def neighbour(self, index: int) -> Frame | None:
        near = [other for other in (index + 1, index - 1) if self.first <= other < self._end]
        return self.store.frame(near[0]) if near else None

    def open_editor(self, index: int, number: int) -> Editor:
        if not 1 <= number <= MAX_OBJECTS:
            raise SettingError(f"number is {number}; it must be from 1 to {MAX_OBJECTS}")
        with self._idle():
            if not self.editor or (self.editor.index, self.editor.number) != (index, number):
                labels = self.labels(index)
                self.editor = Editor(index, number, self.store.frame(index), labels)
            return self.editor

    @contextmanager
    def editing(self, index: int, number: int) -> Iterator[Editor]:
        """What the block does to the editor becomes the object's given shape in this frame."""
        with self._idle():
            editor = self.open_editor(index, number)
            yield editor
            self._put(index, editor.labels)
            self._given.setdefault(index, set()).add(number)
            self._stale.add(index)

    def remove(self, number: int) -> None:
        def work() -> None:
            for index in [index for index, numbers in self._present.items() if number in numbers]:
                labels = self.labels(index)
                self._put(index, labels * (labels != number))
            with self._lock:
                self._losses = [loss for loss in self._losses if loss.number != number]
                for numbers in self._given.values():
                    numbers.discard(number)
                self._stale &= {index for index, numbers in self._present.items() if numbers}

        self._begin("remove", self.first, work)

    def track(self, method: str) -> None:
        """Tracks from the earliest edit, or from the start if there is none or a new method."""
        check_choice("method", method, METHODS)
        with self._idle():
            labelled = self._labelled_frames()
            start = min(labelled)
            if method == self._method:
                start = min(self._stale & labelled, default=start)
            self._method = method
            self._begin("track", start, lambda: self._track_from(start))

    def export(self) -> None:
        with self._idle():
            first = min(self._labelled_frames())
            self._begin("export", first, lambda: self._write(first, max(self._present)))

    def stop(self) -> None:
        self._stopping.set()
        if self._worker:
            self._worker.join()

    def _labelled_frames(self) -> set[int]:
        labelled = {index for index, numbers in self._present.items() if numbers}
        if not labelled:
            raise SettingError("there is no object yet; drag a box around one")
        return labelled

    @contextmanager
    def _idle(self) -> Iterator[None]:
        with self._lock:
            if self._job:
                raise SettingError(f"wait for the {self._job['kind']} job to end, or stop it")
            yield

    def _begin(self, kind: str, index: int, work: Callable[[], None]) -> None:
        def run() -> None:
            try:
                work()
            except _Stopped:
                pass
            except (Error, OSError) as error:
                self._problem = str(error)
            finally:
                self._job = None

        with self._idle():
            self._job = {"kind": kind, "frame": index}
            self._problem = self.editor = None
            self._stopping.clear()
            self._worker = threading.Thread(target=run)
            self._worker.start()

    def _report_progress(self, index: int) -> None:
        if self._stopping.is_set():
            raise _Stopped
        self._job = self._job and self._job | {"frame": index}

    def _track_from(self, start: int) -> None:
        self._loader.join()
        options = {"method": self._method, "start": start, **self._reading}
        with self._lock:
            self._losses = [loss for loss in self._losses if loss.frame <= start]
            self._stale = {start}
        with track(self._video, self.labels(start), **options) as tracker:
            for tracked in islice(tracker, self._end):
                index = tracked.index
                self._report_progress(max(start, index))
                if index <= start:
                    continue
                lost = tracked.lost
                if numbers := self._given.get(index):
                    stored = self.labels(index)
                    present = set(numbers_in(stored))
                    followed = {each.number for each in tracked.objects}
                    for number in numbers & (followed - present):
                        tracked = tracker.drop(number)
                    if numbers & present:
                        tracked = tracker.give(stored * np.isin(stored, list(numbers)))
                with self._lock:
                    self._put(index, tracked.labels)
                    self._losses += [loss for loss in lost if loss.number not in (numbers or ())]
                    self._stale = {index}
        self._stale = set()

    def _write(self, first: int, last: int) -> None:
        # After the first time, the export that is replaced is this page's own.
        overwrite = self._export.overwrite or self.exported is not None
        export = replace(self._export, frames=last - first + 1, overwrite=overwrite)
        indices = iter(range(first, last + 1))
        self.exported = export.write(
            self._video,
            self._reading,
            self._method,
            lambda: Replay(self.store, self._losses),
            {},
            lambda _: self._report_progress(next(indices)),
            marked=self._given,
        )
        self._exported_revision = self._revision

    def _put(self, index: int, labels: Labels) -> None:
        with self._lock:
            self.store.put_labels(index, labels)
            self._present[index] = numbers_in(labels)
            self._revision += 1

    def _objects(self) -> list[dict[str, Any]]:
        """Lists each object with the runs of frames that hold it, and where it was marked."""
        runs: dict[int, list[list[int]]] = {}
        for index, numbers in sorted(self._present.items()):
            for number in numbers:
                own = runs.setdefault(number, [])
                if not own or own[-1][1] != index - 1:
                    own.append([index, index])
                own[-1][1] = index
        return [
            {
                "number": number,
                "runs": runs[number],
                "given": sorted(index for index, given in self._given.items() if number in given),
            }
            for number in sorted(runs)
        ]

    def _open_losses(self) -> Iterator[Loss]:
        """Yields the losses that edits have not undone, each with the frame of its recovery."""
        for loss in self._losses:
            later = range(loss.frame, self._end)
            if loss.uncertain:
                # The object has a mask all along, so it is back once it is trusted or marked again.
                ends = (
                    n for n in later if n == loss.found or loss.number in self._given.get(n, ())
                )
            else:
                ends = (n for n in later if loss.number in self._present.get(n, ()))
            found = next(ends, None)
            if found != loss.frame:
                yield replace(loss, found=found)

    def _add_frame(self, frame: Frame) -> None:
        self.store.put_frame(self._end, frame)
        self._end += 1

    def _load(self, reader: Reader[Frame]) -> None:
        wanted = self._export.frames
        try:
            with reader:
                for frame in reader:
                    count = self._end - self.first
                    if self._closing.is_set() or count == wanted:
                        return
                    if count == MAX_FRAMES or frame.y.shape != self._shape:
                        self._problem = (
                            f"the page shows {counted(count, 'frame')}: at most {MAX_FRAMES:,}, "
                            f"and of one size; --start {self._end} opens the rest"
                        )
                        return
                    self._add_frame(frame)
        except (Error, OSError) as error:
            self._problem = str(error)
