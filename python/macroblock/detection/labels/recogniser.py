"""What a recogniser does, and the labels that its classes fall under."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple, Protocol, TypeAlias, get_args, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from macroblock.errors import SettingError
from macroblock.media.validation import check_choice

Label: TypeAlias = Literal["person", "vehicle", "animal"]
LABELS: tuple[str, ...] = get_args(Label)

# These are COCO's classes, with the other spellings that models have for them.
_CLASSES = {
    "person": "person pedestrian",
    "vehicle": "vehicle bicycle car motorcycle motorbike bus truck van "
    "train boat airplane aeroplane",
    "animal": "animal bird cat dog horse sheep cow elephant bear zebra giraffe deer fox",
}
_LABEL_OF_CLASS = {name: label for label, names in _CLASSES.items() for name in names.split()}


class Recognition(NamedTuple):
    """One thing that a recogniser sees in an image."""

    class_name: str
    """One of COCO's classes, such as "dog", or one of the three labels. Others are ignored."""
    confidence: float
    """From 0 to 1."""
    box: tuple[float, float, float, float]
    """The left, top, width and height, in pixels of the image."""


@runtime_checkable
class Recogniser(Protocol):
    """An object detector. Any object with this method can be the `model` of `detect_events`."""

    def recognise(self, image: NDArray[np.uint8]) -> Iterable[Recognition]:
        """Finds the things in an RGB image, whose shape is (height, width, 3)."""


def label_of(class_name: str) -> str | None:
    return _LABEL_OF_CLASS.get(class_name.lower())


def is_hub_name(model: str) -> bool:
    """Says whether a model is named as OWNER/NAME or OWNER/NAME@REVISION."""
    return bool(re.fullmatch(r"\w[\w.-]*/[\w.-]+(@[\w.-]+)?", model))


def checked_labels(labels: bool | str | Iterable[str]) -> frozenset[str] | None:
    """Returns the labels to keep, or None to keep every object."""
    if isinstance(labels, bool):
        return None
    if not isinstance(labels, Iterable):
        raise SettingError(f"labels is {labels!r}; it must be True, False or a list of labels")
    names = [labels] if isinstance(labels, str) else list(labels)
    if not names:
        raise SettingError("labels is an empty list; give True to keep every object")
    for name in names:
        check_choice("a label", name, LABELS)
    return frozenset(names)
