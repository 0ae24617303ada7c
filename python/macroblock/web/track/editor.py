"""Edits the outline of one object in one frame."""

import copy
from collections import deque

import numpy as np

from macroblock.errors import SettingError
from macroblock.media.frame import Frame
from macroblock.tracking.geometry import Box, Labels, bounding_box
from macroblock.tracking.selection import Selection

UNDO_STEPS = 30


class Editor:
    def __init__(self, index: int, number: int, frame: Frame, labels: Labels) -> None:
        self.index, self.number, self._frame, self._original_labels = index, number, frame, labels
        self.selection: Selection | None = None
        self._undo_stack: deque[Selection | None] = deque(maxlen=UNDO_STEPS)
        if box := bounding_box(labels == number):
            self.selection = self._around(box)

    @property
    def labels(self) -> Labels:
        """Returns the whole frame's labels, with this object in front of any other."""
        if not self.selection:
            return self._original_labels
        others = self._original_labels * (self._original_labels != self.number)
        return np.where(self.selection.mask, np.uint8(self.number), others)

    @property
    def can_undo(self) -> bool:
        return bool(self._undo_stack)

    def choose_box(self, box: list[float], neighbour: Frame | None) -> None:
        self._set_selection(Selection(self._frame, box, neighbour=neighbour))

    def toggle(self, x: int, y: int) -> None:
        """Adds or removes the region at a point. A point outside the box first grows the box."""
        if not (0 <= x < self._frame.width and 0 <= y < self._frame.height):
            raise SettingError(f"({x}, {y}) is outside the picture")
        selection = self._copy()
        if not selection.regions[y, x]:
            reach = selection.regions > 0
            reach[y, x] = True
            selection = self._around(bounding_box(reach) or selection.box)
        if selection.mask[y, x]:
            selection.drop(x, y)
        else:
            selection.pick(x, y)
        self._set_selection(selection)

    def cut(self, points: list[tuple[float, float]]) -> None:
        selection = self._copy()
        if not selection.cut(points):
            raise SettingError("that line splits no region; draw it from one side to the other")
        self._set_selection(selection)

    def undo(self) -> None:
        if not self._undo_stack:
            raise SettingError("there is nothing to undo")
        self.selection = self._undo_stack.pop()

    def _around(self, box: Box) -> Selection:
        margin = max(12, (box.width + box.height) // 16)
        box = box.grown(margin, self._original_labels.shape)
        return Selection(self._frame, box, mask=self.labels == self.number)

    def _copy(self) -> Selection:
        if not self.selection:
            raise SettingError(f"object {self.number} is not in this frame; drag a box around it")
        return copy.deepcopy(self.selection)

    def _set_selection(self, selection: Selection) -> None:
        self._undo_stack.append(self.selection)
        self.selection = selection
