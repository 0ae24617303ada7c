"""Writes a video with an alpha channel for each object."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from macroblock.containers.alpha_video import WriteRgba, alpha_video
from macroblock.media.layout import Footage
from macroblock.tracking.results import TrackedFrame


class AlphaVideos:
    """All have the same size and frames, so that they stack. They are whole once `stack` closes."""

    def __init__(self, stack: ExitStack, folder: Path, suffix: str, footage: Footage) -> None:
        self._stack, self._folder, self._suffix, self._footage = stack, folder, suffix, footage
        self._writers: dict[int, WriteRgba] = {}
        self._stamp = -1

    def write(self, tracked: TrackedFrame) -> None:
        due = round((tracked.frame.time - self._footage.start) * self._footage.rate)
        self._stamp = max(self._stamp + 1, due)
        boxes = {found.number: found.box for found in tracked.objects}
        blank = np.zeros((*tracked.labels.shape, 4), np.uint8)
        for number in sorted(boxes.keys() - self._writers):
            path = self._folder / f"{number}.{self._suffix}"
            self._writers[number] = self._stack.enter_context(alpha_video(path, self._footage))
            for stamp in range(self._stamp):
                self._writers[number](blank, stamp)
        for number, write in self._writers.items():
            picture = blank
            if number in boxes:
                picture = blank.copy()
                picture[boxes[number].slices] = tracked.cut_out(number)
            write(picture, self._stamp)
