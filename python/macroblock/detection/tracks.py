"""One object's track: its position, its velocity, and whether it has really travelled."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from macroblock.detection.results import Box

Edges: TypeAlias = tuple[float, float, float, float]
"""Left, top, right and bottom, in pixels."""

# These are the time constants, in seconds, of a track's running averages.
VELOCITY_SECONDS = 0.2
SIZE_SECONDS = 0.12
COLOUR_SECONDS = 0.4
FULL_SIZE_SECONDS = 1.0
# Below this share of its full area an object is partly hidden, so its centre misleads.
PARTLY_HIDDEN = 0.7
# To raise an event, an object must travel this share of its shorter side, and this many pixels in a
# picture of 320x240. That grows with the root of the picture's scale.
MIN_TRAVEL = 20
TRAVEL_SHARE = 0.25
# An object that approaches the camera must instead grow by this factor over this many seconds.
APPROACH_GROWTH = 1.5
APPROACH_SECONDS = 1.5
# Below this novelty an object resembles what it covers, as spreading light and leaves do.
MIN_NOVELTY = 0.25
# A step is a jump if the box misses its prediction by more than this share of its size.
JUMP = 0.7
# An object needs this steadiness to raise an event, and the higher one if it is not novel.
STEADY, VERY_STEADY = 0.7, 0.85
# An object that travels this many times the minimum distance need not be steady.
FAR = 3
# Steadiness is judged after this many frames, or four times as many without novelty.
FRAMES_TO_JUDGE = 4
# Somebody who goes nowhere raises an event by stirring for this many seconds, if they are upright,
# fill this share of the picture's height, and are in a place that is seldom disturbed.
LOITER_SECONDS = 2.5
LOITER_HEIGHT = 0.08
MIN_STIRRING = 0.15
MAX_RESTLESSNESS = 0.4
# An insect flies more than this many of its lengths a second, on a path this much longer than the
# straight way.
FLUTTER_SPEED = 3.0
FLUTTER_DETOUR = 1.2
# Its first dart may be straight, so a track can still prove to be one until it is this old.
FLUTTER_SECONDS = 1.0


class Region(NamedTuple):
    """A connected group of foreground blocks in one frame."""

    edges: Edges
    blocks: float
    novelty: float
    """How far its colour and texture have changed as light would not change them, from 0 to 1."""
    stirring: float
    """The share of its blocks that have changed in the last second."""
    restlessness: float
    """How many times a second its blocks usually leave their background."""
    colour: tuple[float, ...]
    """The mean luma, Cb and Cr."""

    @staticmethod
    def from_row(row: Sequence[float]) -> "Region":
        """Names the numbers of a region as the extension module gives it."""
        left, top, right, bottom, blocks, novelty, stirring, restlessness, luma, cb, cr = row
        edges = left, top, right, bottom
        return Region(edges, blocks, novelty, stirring, restlessness, (luma, cb, cr))


def scale_of(size: tuple[int, int]) -> float:
    """Returns how many times as large as 320x240 a picture is each way, and at least 1."""
    return max(math.sqrt(size[0] * size[1] / (320 * 240)), 1.0)


class Track:
    """Positions are in pixels, and velocities in pixels a second."""

    def __init__(
        self, region: Region, size: tuple[int, int], now: tuple[int, float], seconds: float
    ) -> None:
        self._size = size
        self._growth = [0.0, 0.0]
        self.edges = self.origin = region.edges
        left, top, right, bottom = region.edges
        self.x, self.y = (left + right) / 2, (top + bottom) / 2
        self.width, self.height = right - left, bottom - top
        self.full_width, self.full_height = self.width, self.height
        """The largest size that the object has had lately."""
        self.vx = self.vy = 0.0
        self.novelty = region.novelty
        self.colour = region.colour
        self.now = now
        """The number and the time of the current frame."""
        self.first_frame, self.first_time = now
        self.id = 0
        """This stays 0 until the track is accepted as an object."""
        self.frames = 1
        self.seconds = seconds
        """How long the object has been seen."""
        self.hidden = self.shared = 0.0
        """The seconds since it was last seen, and since it last had a region to itself."""
        self.split = 0.0
        """The seconds for which it has been in pieces."""
        self.steadiness = 1.0
        """How well it has lately matched its predicted box, from 0 to 1."""
        self.travelled = False
        """Whether it has done enough to raise an event."""
        self.accepted_frame: int | None = None
        """The frame in which it became an object."""
        self._min_travel = MIN_TRAVEL * math.sqrt(scale_of(size))
        self._start = self.x, self.y
        self._path = self._loitered = 0.0

    def predict(self, now: tuple[int, float], seconds: float) -> Edges:
        """Advances the track to the next frame, and returns its predicted box."""
        self.now = now
        self.x += self.vx * seconds
        self.y += self.vy * seconds
        self.hidden += seconds
        half_width, half_height = self.width / 2, self.height / 2
        return self.x - half_width, self.y - half_height, self.x + half_width, self.y + half_height

    def observe(self, edges: Edges, region: Region, seconds: float) -> None:
        """Updates the track from a region that holds no other object."""
        self.frames += 1
        if not self.travelled:
            self._update_steadiness(edges)
            self._update_loitering(region, seconds)
        if not self.travelled or self.seconds < FLUTTER_SECONDS:
            self._path += _shift(self.edges, edges, self._size, entering=False)
        self.edges = edges
        left, top, right, bottom = edges
        # While a track is young, each average is the plain mean of its frames.
        min_rate = 1 / self.frames
        rate = max(min_rate, seconds / (SIZE_SECONDS + seconds))
        self.width += (right - left - self.width) * rate
        self.height += (bottom - top - self.height) * rate
        decay = 1 - seconds / (FULL_SIZE_SECONDS + seconds) / 2
        self.full_width = max(self.width, self.full_width * decay)
        self.full_height = max(self.height, self.full_height * decay)
        rate = max(min_rate, seconds / (COLOUR_SECONDS + seconds))
        self.novelty += (region.novelty - self.novelty) * rate
        luma, cb, cr = self.colour
        new_luma, new_cb, new_cr = region.colour
        luma += (new_luma - luma) * rate
        self.colour = luma, cb + (new_cb - cb) * rate, cr + (new_cr - cr) * rate
        rate = max(min_rate, self.hidden / (VELOCITY_SECONDS + self.hidden))
        x, y = (left + right) / 2, (top + bottom) / 2
        area = (right - left) * (bottom - top)
        is_partly_hidden = area < PARTLY_HIDDEN * self.full_width * self.full_height
        if is_partly_hidden and (x - self.x) * self.vx + (y - self.y) * self.vy < 0:
            rate /= 8  # It only seems to slow down, as its front goes out of sight.
        self._correct(x, y, rate, seconds)
        self.shared = 0.0

    def share(self, x: float, y: float, region: Edges, seconds: float) -> None:
        """Updates the track from a region that it shares, so its size is kept as it was."""
        left, top, right, bottom = region
        self.edges = (
            max(x - self.width / 2, left),
            max(y - self.height / 2, top),
            min(x + self.width / 2, right),
            min(y + self.height / 2, bottom),
        )
        self.shared += seconds
        self._correct(x, y, self.hidden / (3 * VELOCITY_SECONDS + self.hidden), seconds)

    def distance_travelled(self, *, entering: bool = True) -> float:
        """Returns how far opposite edges have moved together. Those of a fading patch do not."""
        return _shift(self.origin, self.edges, self._size, entering=entering)

    def has_travelled(self) -> bool:
        """Whether the object has moved far and steadily enough, or loitered, to raise an event."""
        if self.frames < FRAMES_TO_JUDGE:
            return False
        if self._loitered >= LOITER_SECONDS and self.steadiness >= STEADY:
            return True
        needed = max(self._min_travel, TRAVEL_SHARE * min(self.width, self.height))
        distance = self.distance_travelled()
        if self.novelty < MIN_NOVELTY:
            if distance >= FAR * max(needed, 2 * self._min_travel):
                return True
            # Without novelty, a little growth from the border is no sign of entering.
            is_steady = self.steadiness >= VERY_STEADY and self.frames >= 4 * FRAMES_TO_JUDGE
            return is_steady and self.distance_travelled(entering=False) >= needed
        if self.steadiness < STEADY:
            return distance >= FAR * needed
        left, top, right, bottom = self.origin
        least = 1.2 * self._min_travel  # A speck that doubles in size shows nothing.
        growth = min(self.width / max(right - left, least), self.height / max(bottom - top, least))
        is_approaching = self.seconds >= APPROACH_SECONDS and growth >= APPROACH_GROWTH
        return is_approaching or distance >= needed

    def flutters(self) -> bool:
        """Whether it darts to and fro, as an insect at the lens does."""
        is_fast = self._path > FLUTTER_SPEED * max(self.width, self.height) * self.seconds
        return is_fast and self._path > FLUTTER_DETOUR * math.dist(self._start, (self.x, self.y))

    def is_standing(self) -> bool:
        """Whether it raised an event and now hardly moves, away from the picture's borders."""
        left, top, right, bottom = self.edges
        width, height = self._size
        is_inside = left > 0 and top > 0 and right < width and bottom < height
        is_slow = math.hypot(self.vx, self.vy) < min(self.width, self.height) / 2
        return self.travelled and is_inside and is_slow

    def box(self) -> Box:
        left, top, right, bottom = map(round, self.edges)
        width, height = self._size
        if right > width or bottom > height:  # The blocks overhang a picture of an odd size.
            left, right = min(left, width - 1), min(right, width)
            top, bottom = min(top, height - 1), min(bottom, height)
        return Box(left, top, right - left or 1, bottom - top or 1)

    def _update_steadiness(self, edges: Edges) -> None:
        """Leaves and ripples jump from patch to patch, so a jump restarts the count of travel."""
        misfit = 0.0
        for axis, centre, length in ((0, self.x, self.width), (1, self.y, self.height)):
            low, high = edges[axis], edges[axis + 2]
            error = abs(low - centre + length / 2) + abs(high - centre - length / 2)
            growth = high - low - (self.edges[axis + 2] - self.edges[axis])
            if low <= 0 or high >= self._size[axis]:  # It may be entering, and growing evenly.
                error = min(error, abs(growth - self._growth[axis]))
            misfit = max(misfit, error / (length + 16))
            self._growth[axis] = growth
        if misfit > JUMP and self.frames > 2:
            self.origin = edges
            self.first_frame, self.first_time = self.now
        self.steadiness += (max(1 - misfit, 0) - self.steadiness) * max(1 / self.frames, 0.1)

    def _update_loitering(self, region: Region, seconds: float) -> None:
        is_like_a_person = self.height >= max(self.width, LOITER_HEIGHT * self._size[1])
        is_stirring = region.stirring >= MIN_STIRRING and region.restlessness <= MAX_RESTLESSNESS
        if is_like_a_person and is_stirring:
            self._loitered += seconds
        else:
            self._loitered = max(self._loitered - seconds, 0)

    def _correct(self, x: float, y: float, rate: float, seconds: float) -> None:
        self.vx += (x - self.x) / self.hidden * rate
        self.vy += (y - self.y) / self.hidden * rate
        self.x, self.y = x, y
        self.hidden = 0.0
        self.seconds += seconds


def _shift(old: Edges, new: Edges, size: tuple[int, int], *, entering: bool) -> float:
    return math.hypot(
        _common_shift(old[0], old[2], new[0], new[2], size[0], entering),
        _common_shift(old[1], old[3], new[1], new[3], size[1], entering),
    )


def _common_shift(
    old_low: float, old_high: float, low: float, high: float, length: int, entering: bool
) -> float:
    """Returns the shift of both edges. One that stays on the picture's border follows the other.

    What enters is thin at first, unlike a pool of light, so half of the old length is taken off.
    """
    first, second = low - old_low, high - old_high
    if entering and low <= 0 and old_low <= 0:
        return max(second - (old_high - old_low) / 2, 0)
    if entering and high >= length and old_high >= length:
        return max(-first - (old_high - old_low) / 2, 0)
    return min(abs(first), abs(second)) if first * second > 0 else 0
