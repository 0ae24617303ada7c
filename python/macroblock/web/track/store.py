"""The frames and labels that the page scrubs through. They are on disk, so memory stays bounded."""

import io
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from macroblock.media.frame import Frame
from macroblock.tracking.geometry import Labels
from macroblock.tracking.pictures import MotionFrame
from macroblock.tracking.results import Loss, Upcoming


def png(samples: NDArray[np.uint8]) -> bytes:
    file = io.BytesIO()
    Image.fromarray(samples).save(file, "PNG", compress_level=1)
    return file.getvalue()


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def picture(self, index: int) -> Path:
        return self._folder / f"{index}.jpg"

    def put_frame(self, index: int, frame: Frame) -> None:
        Image.fromarray(frame.to_rgb()).save(self.picture(index), quality=92)

    def frame(self, index: int) -> Frame:
        with Image.open(self.picture(index)) as image:
            return Frame.from_rgb(np.asarray(image))

    def put_labels(self, index: int, labels: Labels) -> None:
        partial = self._folder / "labels.part"  # the page may be reading the old ones
        partial.write_bytes(png(labels))
        partial.replace(self._folder / f"{index}.png")

    def labels(self, index: int, shape: tuple[int, ...]) -> Labels:
        try:
            with Image.open(self._folder / f"{index}.png") as image:
                return np.array(image)
        except FileNotFoundError:
            return np.zeros(shape, np.uint8)


class Replay:
    """A follower that gives the stored labels, so that the export is what the page shows."""

    def __init__(self, store: Store, losses: Iterable[Loss]) -> None:
        self._store = store
        self._losses = [loss for loss in losses if not loss.uncertain]

    def give(self, picture: MotionFrame, labels: Labels, changed: Collection[int]) -> None:
        raise NotImplementedError("stored labels take no corrections")

    def follow(self, picture: MotionFrame, upcoming: Upcoming) -> tuple[Labels, dict[int, str]]:
        reasons = {loss.number: loss.reason for loss in self._losses if loss.frame == picture.index}
        return self._store.labels(picture.index, picture.frame.y.shape), reasons
