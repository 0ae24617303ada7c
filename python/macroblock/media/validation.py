"""Checks of settings that give the value and what is allowed."""

from collections.abc import Iterable
from numbers import Integral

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


def check_pixels(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise LimitError(f"{width}x{height} is over the limit of {MAX_PIXELS} pixels")
