"""SMPTE time codes: HH:MM:SS:FF, with a semicolon before the frames for drop-frame counting."""

import math
import re
from fractions import Fraction
from typing import NamedTuple

from macroblock.errors import SettingError

_PATTERN = re.compile(r"([0-9]{1,2})[:;]([0-9]{2})[:;]([0-9]{2})([:;])([0-9]{2})")
_DROP_FRAME_RATE = Fraction(30000, 1001)


class Timecode(NamedTuple):
    hours: int
    minutes: int
    seconds: int
    frames: int
    drop_frame: bool

    @staticmethod
    def parse(text: str) -> "Timecode":
        parts = _PATTERN.fullmatch(str(text))
        if not parts:
            raise SettingError(
                f"timecode is {text!r}; it must be HH:MM:SS:FF, or HH:MM:SS;FF for drop-frame"
            )
        return Timecode(int(parts[1]), int(parts[2]), int(parts[3]), int(parts[5]), parts[4] == ";")

    @staticmethod
    def at(number: int, rate: Fraction, drop_frame: bool) -> "Timecode":
        """The label of the frame that has this number, counted from midnight."""
        nominal = math.ceil(rate)
        if drop_frame:
            # Nine minutes in ten leave out their first labels.
            dropped = nominal // 15
            tens, rest = divmod(number, 600 * nominal - 9 * dropped)
            number += dropped * (9 * tens + max(rest - dropped, 0) // (60 * nominal - dropped))
        seconds, frames = divmod(number, nominal)
        return Timecode(seconds // 3600 % 24, seconds // 60 % 60, seconds % 60, frames, drop_frame)

    def number(self, rate: Fraction) -> int:
        nominal = math.ceil(rate)
        minutes = 60 * self.hours + self.minutes
        dropped = nominal // 15 * (minutes - minutes // 10) if self.drop_frame else 0
        return (60 * minutes + self.seconds) * nominal + self.frames - dropped

    def later(self, seconds: float, rate: Fraction) -> "Timecode":
        return Timecode.at(self.number(rate) + round(seconds * rate), rate, self.drop_frame)

    def converted(self, rate: Fraction, new_rate: Fraction) -> "Timecode":
        """The label of the same second at another rate. Only 29.97 a second keeps drop-frame."""
        frames = self.frames * math.ceil(new_rate) // math.ceil(rate)
        label = self._replace(
            frames=frames, drop_frame=self.drop_frame and new_rate == _DROP_FRAME_RATE
        )
        return label.later(0, new_rate)

    def __str__(self) -> str:
        mark = ";" if self.drop_frame else ":"
        return f"{self.hours:02}:{self.minutes:02}:{self.seconds:02}{mark}{self.frames:02}"
