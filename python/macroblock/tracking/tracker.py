"""`track`, and the iterator that it returns."""

from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Self

import numpy as np

from macroblock.containers.source import Source
from macroblock.errors import InputError, SettingError
from macroblock.media.frame import Frame
from macroblock.media.validation import check_choice, check_whole_numbers
from macroblock.tracking.annotations import Annotation, Start
from macroblock.tracking.confidence import FOUND_ABOVE, LOST_BELOW, REASON, Confidence
from macroblock.tracking.geometry import Labels, numbers_in
from macroblock.tracking.layers.method import Layers
from macroblock.tracking.pictures import MotionFrame, open_pictures
from macroblock.tracking.published import Published
from macroblock.tracking.results import Loss, Method, TrackedFrame
from macroblock.video.reader import Reader, counted

METHODS: dict[str, Callable[[], Method]] = {"layers": Layers, "published": Published}
MAX_LOOK_AHEAD = 16


def track(
    source: Source,
    first_labels: Start,
    *,
    method: str = "layers",
    start: int = 0,
    corrections: Mapping[int, Start] | None = None,
    threads: int | None = None,
    stream: int = 0,
    strict: bool = False,
) -> "Tracker":
    """Follows objects from frame `start` of any video, and yields a TrackedFrame for every frame.

    `first_labels` has an object's number at each pixel, and 0 for the background. It may also be a
    box (x, y, width, height) or a detected object; a list of those, numbered from 1; or a dict of
    them by number. `corrections` gives objects in the same way at later frames.
    """
    new_method, given = check_arguments(first_labels, method, start, corrections)
    reader, pictures = open_pictures(source, threads=threads, stream=stream, strict=strict)
    return Tracker(reader, pictures, new_method, given)


def check_arguments(
    first_labels: Start, method: str, start: int, corrections: Mapping[int, Start] | None
) -> tuple[Callable[[], Method], dict[int, Annotation]]:
    """Returns the method's class, and the objects that are given at each frame."""
    check_choice("method", method, METHODS)
    if start is None:
        raise SettingError("start is None; it must be a whole number")
    check_whole_numbers(start=start)
    given = {start: Annotation(first_labels)}
    for index, objects in (corrections or {}).items():
        if not isinstance(index, int | np.integer) or index <= start:
            raise SettingError(f"a correction is for frame {index!r}; it must be after {start}")
        given[index] = Annotation(objects)
    return METHODS[method], given


class Tracker(AbstractContextManager["Tracker"]):
    """An iterator of TrackedFrames. It closes its file at the end, or in `with`."""

    def __init__(
        self,
        reader: Reader[Frame],
        pictures: Iterator[MotionFrame],
        new_method: Callable[[], Method],
        given: dict[int, Annotation],
        marked: Mapping[int, Collection[int]] | None = None,
    ) -> None:
        """`marked` lists the objects, by frame, that the method itself has from the user."""
        self.reader = reader
        """The video's name, codec, progress and notes."""
        self.losses: list[Loss] = []
        """Every loss so far."""
        self._pictures = pictures
        self._new_method = new_method
        self._annotations = given
        self._method = new_method()
        self._waiting: deque[MotionFrame] = deque()
        self._latest: tuple[MotionFrame, Labels] | None = None
        self._present: list[int] = []
        self._known: set[int] = set()
        self._missing: dict[int, Loss] = {}
        self._marked = marked or {}
        self._confidences: dict[int, Confidence] = {}
        self._uncertain: dict[int, Loss] = {}
        try:
            first = next(self._upcoming())
            if 0 in given:
                given[0].check(first.frame.y.shape)
        except BaseException:
            self.close()
            raise

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> TrackedFrame:
        try:
            return self._advance()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._waiting.clear()
        self._annotations.clear()
        self._pictures = iter(())
        self.reader.close()

    def give(self, objects: Start) -> TrackedFrame:
        """Adds or corrects objects in the frame that came last, and returns that frame anew.

        They are given as to `track`. A box without a number is a new object.
        """
        picture, labels = self._latest_frame()
        return self._result(picture, self._merge(Annotation(objects), picture, labels), {})

    def drop(self, number: int) -> TrackedFrame:
        """Ends an object's track, which is no loss. Returns the last frame without the object."""
        picture, labels = self._latest_frame()
        if number not in self._known:
            raise SettingError(f"there is no object {number!r}")
        labels = labels * (labels != number)
        self._present = [other for other in self._present if other != number]
        self._method.give(picture, labels, [number])
        return self._result(picture, labels, {})

    def _advance(self) -> TrackedFrame:
        if not next(self._upcoming(), None):
            if self._annotations and self._latest:
                raise InputError(
                    f"{self.reader.name}: objects are given for frame {min(self._annotations)}, "
                    f"and it has only {counted(self._latest[0].index + 1, 'frame')}"
                )
            raise StopIteration
        picture = self._waiting.popleft()
        resized = self._latest and self._latest[1].shape != picture.frame.y.shape
        if resized:
            self._method = self._new_method()
        labels, reasons = self._method.follow(picture, self._upcoming)
        if resized:
            reasons = dict.fromkeys(self._present, "the picture's size changed")
        if given := self._annotations.pop(picture.index, None):
            labels = self._merge(given, picture, labels)
        self._forget_confidence(self._marked.get(picture.index, ()))
        return self._result(picture, labels, reasons, is_new_frame=True)

    def _upcoming(self) -> Iterator[MotionFrame]:
        for place in range(MAX_LOOK_AHEAD):
            if place == len(self._waiting):
                if not (picture := next(self._pictures, None)):
                    return
                self._waiting.append(picture)
            yield self._waiting[place]

    def _latest_frame(self) -> tuple[MotionFrame, Labels]:
        if not self._latest:
            raise SettingError("no frame has come yet; objects are given to the one that came last")
        return self._latest

    def _merge(self, given: Annotation, picture: MotionFrame, labels: Labels) -> Labels:
        after = next(self._upcoming(), None) if given.needs_guess else None
        new = given.labels(picture.frame, after.frame if after else None, self._known)
        numbers = numbers_in(new)
        merged = np.where((new != 0) | np.isin(labels, numbers, kind="table"), new, labels)
        covered = set(numbers_in(labels)) - set(numbers_in(merged))
        self._known.update(numbers)
        self._forget_confidence(numbers)
        self._method.give(picture, merged, [*numbers, *covered])
        return merged

    def _result(
        self,
        picture: MotionFrame,
        labels: Labels,
        reasons: dict[int, str],
        *,
        is_new_frame: bool = False,
    ) -> TrackedFrame:
        present = self._numbers_present(labels)
        lost = [
            Loss(number, picture.index, reasons.get(number, "another object covers it"))
            for number in self._present
            if number not in present
        ]
        self._missing |= {loss.number: loss for loss in lost}
        for number in self._missing.keys() & present:
            self._missing.pop(number).found = picture.index
        self._latest = picture, labels
        self._present = present
        tracked = TrackedFrame(picture, labels.copy(), present, lost)
        tracked.lost += tuple(self._judge(tracked, is_new_frame))
        self.losses += tracked.lost
        return tracked

    def _forget_confidence(self, numbers: Collection[int]) -> None:
        """Makes the next masks of these objects the ones that later masks are compared with."""
        for number in numbers:
            self._confidences.pop(number, None)

    def _judge(self, tracked: TrackedFrame, is_new_frame: bool) -> list[Loss]:
        """Fills in the frame's confidences, and returns a loss for each that has fallen."""
        lost = []
        for number, box, area in tracked.objects:
            if number not in self._confidences:
                given = Confidence(tracked.frame, tracked.labels, number, box, area)
                self._confidences[number] = given
            elif is_new_frame:
                self._confidences[number].update(tracked.frame, tracked.labels, box, area)
            value = tracked.confidence[number] = self._confidences[number].value
            if number in self._uncertain and value > FOUND_ABOVE:
                self._uncertain.pop(number).found = tracked.index
            elif number not in self._uncertain and value < LOST_BELOW:
                self._uncertain[number] = Loss(number, tracked.index, REASON, uncertain=True)
                lost.append(self._uncertain[number])
        return lost

    def _numbers_present(self, labels: Labels) -> list[int]:
        """Comparing is far quicker than counting every value, while the objects are few."""
        if 0 < len(self._known) < 16:
            return [number for number in sorted(self._known) if (labels == number).any()]
        return numbers_in(labels)
