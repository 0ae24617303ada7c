"""Checks of settings that give the value and what is allowed."""

import math
from collections.abc import Iterable, Sized
from numbers import Integral, Real

from macroblock.errors import LimitError, SettingError

MAX_PIXELS = 2**26
"""The same as the crate's."""
# A stream can grow after its first header. FFmpeg counts its own padding, so there is room for it.
FFMPEG_OPTIONS = {"max_pixels": str(MAX_PIXELS + MAX_PIXELS // 16)}
_LARGEST = 2**31 - 1


def check_choice(setting: str, value: object, allowed: Iterable[str]) -> None:
    choices = list(allowed)
    if value not in choices:
        raise SettingError(f"{setting} is {value!r}; it must be one of {', '.join(choices)}")


def check_whole_numbers(**settings: object) -> None:
    """Each is None, or a number that the extension can take and judge."""
    for setting, value in settings.items():
        if value is not None and not (isinstance(value, Integral) and 0 <= int(value) <= _LARGEST):
            raise SettingError(
                f"{setting} is {value!r}; it must be a whole number, "
                f"not negative and at most {_LARGEST:,}"
            )


def check_colour(colour: Iterable[int]) -> tuple[int, int, int]:
    codes = tuple(colour) if isinstance(colour, Iterable) else ()
    if len(codes) != 3 or not all(isinstance(c, Integral) and 0 <= int(c) < 256 for c in codes):
        raise SettingError(
            f"colour is {colour!r}; it must be three H.273 codes: primaries, transfer and matrix"
        )
    return codes


def check_size(size: tuple[int, int]) -> tuple[int, int]:
    """A width and a height that a picture can have."""
    if not isinstance(size, Sized) or len(size) != 2 or None in size:
        raise SettingError(f"size is {size!r}; it must be a width and a height")
    width, height = size
    check_whole_numbers(width=width, height=height)
    if not width or not height:
        raise SettingError(f"size is {width}x{height}; neither side may be 0")
    check_pixels(width, height)
    return width, height


def check_span(start: float | None, end: float | None) -> None:
    for setting, time in (("start", start), ("end", end)):
        if time is not None and not (isinstance(time, Real) and 0 <= time < math.inf):
            raise SettingError(f"{setting} is {time!r}; it must be a number of seconds from 0")
    if end is not None and end <= (start or 0):
        raise SettingError(f"end is {end:g}; it must be after the start, {start or 0:g}")


def check_pixels(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise LimitError(f"{width}x{height} is over the limit of {MAX_PIXELS} pixels")
