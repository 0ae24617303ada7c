"""One object's track: its position, its velocity, and whether it has really travelled.

What runs for every object in every frame compares with `if`, which is far faster than `max`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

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
# Nothing real leaves a standstill with a jump of this share, but a clock's digits do.
JUMP_FROM_REST = 0.3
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
MIN_STIRRING = 0.1
MAX_RESTLESSNESS = 0.4
# An insect flies more than this many of its lengths a second, on a path this much longer than the
# straight way.
FLUTTER_SPEED = 3.0
FLUTTER_DETOUR = 1.2
# Its first dart may be straight, so a track can still prove to be one until it is this old.
FLUTTER_SECONDS = 1.0


class Region:
    """A connected group of foreground blocks in one frame."""

    def __init__(self, row: Sequence[float]) -> None:
        """Names the numbers that the extension module gives."""
        (
            left, top, right, bottom, blocks, novelty, stirring, restlessness, luma, cb, cr,
            is_faint, is_reported,
        ) = row  # fmt: skip
        self.edges: Edges = left, top, right, bottom
        self.x = 0.5 * (left + right)
        self.y = 0.5 * (top + bottom)
        self.width = right - left
        self.height = bottom - top
        self.blocks = blocks
        self.novelty = novelty
        """How far its colour and texture have changed as light would not, from 0 to 1."""
        self.stirring = stirring
        """The share of its blocks that have changed in about the last half second."""
        self.restlessness = restlessness
        """How many times a second its blocks usually leave their background."""
        self.colour = luma, cb, cr
        self.is_faint = is_faint
        """It is 1 if only a sensitivity above the default finds the region, and otherwise 0."""
        self.is_reported = is_reported
        """It is 1 if the region is clear enough for the chosen sensitivity, and otherwise 0."""

    def join(self, piece: "Region", edges: Edges) -> None:
        """Takes in another piece of its object. `edges` are those of both together."""
        self.is_faint = self.is_faint and piece.is_faint
        self.is_reported = self.is_reported or piece.is_reported
        self.edges = left, top, right, bottom = edges
        self.x, self.y = (left + right) / 2, (top + bottom) / 2
        self.width, self.height = right - left, bottom - top


class Step:
    """A frame, and how far it moves each running average."""

    def __init__(self, index: int, time: float, seconds: float) -> None:
        self.index = index
        self.time = time
        self.seconds = seconds
        """The time since the frame before."""
        self.size_rate = seconds / (SIZE_SECONDS + seconds)
        self.colour_rate = seconds / (COLOUR_SECONDS + seconds)
        self.full_size_decay = 1.0 - 0.5 * seconds / (FULL_SIZE_SECONDS + seconds)


def scale_of(size: tuple[int, int]) -> float:
    """Returns how many times as large as 320x240 a picture is each way, and at least 1."""
    return max(math.sqrt(size[0] * size[1] / (320 * 240)), 1.0)


@dataclass(slots=True, init=False, eq=False)
class Track:
    """Positions are in pixels, and velocities in pixels a second.

    It has slots because Python is slow to find the attributes of a plain object that has so many.
    """

    region: Region
    """The last in which it was seen."""
    edges: Edges
    origin: Edges
    """The edges from which its travel is measured."""
    x: float
    y: float
    vx: float
    vy: float
    width: float
    height: float
    full_width: float
    full_height: float
    """These two are the largest size that the object has had lately."""
    novelty: float
    colour: tuple[float, float, float]
    first_frame: int
    first_time: float
    id: int
    """This stays 0 until the track is accepted as an object."""
    clear_id: int
    """The id that its object had when it was last clear to the default sensitivity, or else 0."""
    accepted_frame: int | None
    """The frame in which it became an object."""
    frames: int
    seconds: float
    """How long the object has been seen."""
    unreported: float
    """For how much of that time it was too faint for the chosen sensitivity."""
    hidden: float
    """The seconds since it was last seen."""
    shared: float
    """The seconds since it last had a region to itself."""
    split: float
    """The seconds for which it has been in pieces."""
    steadiness: float
    """How well it has lately matched its predicted box, from 0 to 1."""
    travelled: bool
    """Whether it has done enough to raise an event."""
    _size: tuple[int, int]
    _min_travel: float
    _growth: tuple[float, float]
    _net_shift: tuple[float, float]
    _path: float
    _loitered: float
    _was_stirring: bool

    def __init__(self, region: Region, size: tuple[int, int], step: Step) -> None:
        self.region = region
        self.edges = self.origin = region.edges
        self.x, self.y = region.x, region.y
        self.vx = self.vy = 0.0
        self.width = self.full_width = region.width
        self.height = self.full_height = region.height
        self.novelty = region.novelty
        self.colour = region.colour
        self.first_frame, self.first_time = step.index, step.time
        self.id = self.clear_id = 0
        self.accepted_frame = None
        self.frames = 1
        self.seconds = step.seconds
        self.unreported = 0.0 if region.is_reported else step.seconds
        self.hidden = self.shared = self.split = 0.0
        self.steadiness = 1.0
        self.travelled = False
        self._size = size
        self._min_travel = MIN_TRAVEL * math.sqrt(scale_of(size))
        self._growth = self._net_shift = 0.0, 0.0
        self._path = self._loitered = 0.0
        self._was_stirring = True

    def advance(self, seconds: float) -> None:
        """Moves the track to where it is expected in the next frame."""
        self.x += self.vx * seconds
        self.y += self.vy * seconds
        self.hidden += seconds

    def expected_edges(self) -> Edges:
        half_width, half_height = self.width / 2, self.height / 2
        return self.x - half_width, self.y - half_height, self.x + half_width, self.y + half_height

    def observe(self, region: Region, step: Step) -> None:
        """Updates the track from a region that holds no other object."""
        self.frames += 1
        if not self.travelled:
            self._update_steadiness(region, step)
            self._update_loitering(region, step.seconds)
            self._was_stirring = region.stirring > 0
        if not self.travelled or self.seconds < FLUTTER_SECONDS:
            self._update_path(region.edges)
        self.edges = region.edges
        # While a track is young, each average is the plain mean of its frames.
        min_rate = 1.0 / self.frames

        rate = step.size_rate if step.size_rate > min_rate else min_rate
        self.width += (region.width - self.width) * rate
        self.height += (region.height - self.height) * rate
        full_width = self.full_width * step.full_size_decay
        full_height = self.full_height * step.full_size_decay
        self.full_width = self.width if self.width > full_width else full_width
        self.full_height = self.height if self.height > full_height else full_height

        rate = step.colour_rate if step.colour_rate > min_rate else min_rate
        self.novelty += (region.novelty - self.novelty) * rate
        luma, cb, cr = self.colour
        new_luma, new_cb, new_cr = region.colour
        luma += (new_luma - luma) * rate
        self.colour = luma, cb + (new_cb - cb) * rate, cr + (new_cr - cr) * rate

        rate = self.hidden / (VELOCITY_SECONDS + self.hidden)
        if rate < min_rate:
            rate = min_rate
        x, y = region.x, region.y
        area = region.width * region.height
        is_partly_hidden = area < PARTLY_HIDDEN * self.full_width * self.full_height
        if is_partly_hidden and (x - self.x) * self.vx + (y - self.y) * self.vy < 0.0:
            rate /= 8  # It only seems to slow down, as its front goes out of sight.
        self._correct(x, y, rate, region, step.seconds)
        self.shared = 0.0

    def share(self, x: float, y: float, region: Region, seconds: float) -> None:
        """Updates the track from a region that it shares, so its size is kept as it was."""
        half_width = (self.width if self.width < region.width else region.width) / 2
        half_height = (self.height if self.height < region.height else region.height) / 2
        self.edges = x - half_width, y - half_height, x + half_width, y + half_height
        self.shared += seconds
        self._correct(x, y, self.hidden / (3 * VELOCITY_SECONDS + self.hidden), region, seconds)

    def distance_travelled(self, *, entering: bool = True) -> float:
        """Returns how far opposite edges have moved together. Those of a fading patch do not."""
        return math.hypot(*_shift(self.origin, self.edges, self._size, entering=entering))

    def has_travelled(self) -> bool:
        """Whether the object has moved far and steadily enough, or loitered, to raise an event."""
        if self.frames < FRAMES_TO_JUDGE:
            return False
        if self._loitered >= LOITER_SECONDS and self.steadiness >= STEADY:
            return True
        shorter_side = self.width if self.width < self.height else self.height
        needed = _larger(self._min_travel, TRAVEL_SHARE * shorter_side)
        distance = self.distance_travelled()
        if self.novelty < MIN_NOVELTY:
            if distance >= FAR * max(needed, 2 * self._min_travel):
                return True
            # Without novelty, a little growth from the border is no sign of entering.
            is_steady = self.steadiness >= VERY_STEADY and self.frames >= 4 * FRAMES_TO_JUDGE
            return is_steady and self.distance_travelled(entering=False) >= needed
        if self.steadiness < STEADY:
            return distance >= FAR * needed
        return distance >= needed or (self.seconds >= APPROACH_SECONDS and self._has_grown())

    def _has_grown(self) -> bool:
        left, top, right, bottom = self.origin
        least = 1.2 * self._min_travel  # A speck that doubles in size shows nothing.
        growth = min(self.width / max(right - left, least), self.height / max(bottom - top, least))
        return growth >= APPROACH_GROWTH

    def flutters(self) -> bool:
        """Whether it darts to and fro, as an insect at the lens does."""
        is_fast = self._path > FLUTTER_SPEED * _larger(self.width, self.height) * self.seconds
        return is_fast and self._path > FLUTTER_DETOUR * math.hypot(*self._net_shift)

    def is_standing(self) -> bool:
        """Whether it hardly moves, away from the picture's borders."""
        left, top, right, bottom = self.edges
        width, height = self._size
        is_inside = left > 0 and top > 0 and right < width and bottom < height
        is_slow = math.hypot(self.vx, self.vy) < min(self.width, self.height) / 2
        return is_inside and is_slow

    def box(self) -> Box:
        left, top, right, bottom = self.edges
        left, top = math.floor(left + 0.5), math.floor(top + 0.5)
        right, bottom = math.floor(right + 0.5), math.floor(bottom + 0.5)
        width, height = self._size
        if right > width or bottom > height:  # The blocks overhang a picture of an odd size.
            left, right = min(left, width - 1), min(right, width)
            top, bottom = min(top, height - 1), min(bottom, height)
        return Box(left, top, right - left or 1, bottom - top or 1)

    def _update_steadiness(self, region: Region, step: Step) -> None:
        """Leaves and ripples jump from patch to patch, so a jump restarts the count of travel."""
        left, top, right, bottom = region.edges
        old_left, old_top, old_right, old_bottom = self.edges
        growth = region.width - (old_right - old_left), region.height - (old_bottom - old_top)
        # The errors of two opposite edges add up to twice that of the centre, or that of the size.
        across = _larger(2.0 * abs(region.x - self.x), abs(region.width - self.width))
        down = _larger(2.0 * abs(region.y - self.y), abs(region.height - self.height))
        # At a border it may be entering, and growing evenly.
        if left <= 0.0 or right >= self._size[0]:
            across = min(across, abs(growth[0] - self._growth[0]))
        if top <= 0.0 or bottom >= self._size[1]:
            down = min(down, abs(growth[1] - self._growth[1]))
        self._growth = growth
        misfit = _larger(across / (self.width + 16.0), down / (self.height + 16.0))
        if misfit > (JUMP if self._was_stirring else JUMP_FROM_REST) and self.frames > 2:
            self.origin = region.edges
            self.first_frame, self.first_time = step.index, step.time
        fit = 1.0 - misfit if misfit < 1.0 else 0.0
        self.steadiness += (fit - self.steadiness) * _larger(1 / self.frames, 0.1)

    def _update_path(self, edges: Edges) -> None:
        dx, dy = _shift(self.edges, edges, self._size, entering=False)
        self._path += math.hypot(dx, dy)
        self._net_shift = self._net_shift[0] + dx, self._net_shift[1] + dy

    def _update_loitering(self, region: Region, seconds: float) -> None:
        is_like_a_person = self.height >= _larger(self.width, LOITER_HEIGHT * self._size[1])
        is_stirring = region.stirring >= MIN_STIRRING and region.restlessness <= MAX_RESTLESSNESS
        if is_like_a_person and is_stirring:
            self._loitered += seconds
        elif self._loitered:
            self._loitered = max(self._loitered - seconds, 0)

    def _correct(self, x: float, y: float, rate: float, region: Region, seconds: float) -> None:
        self.vx += (x - self.x) / self.hidden * rate
        self.vy += (y - self.y) / self.hidden * rate
        self.x, self.y = x, y
        self.hidden = 0.0
        self.region = region
        self.seconds += seconds
        if not region.is_reported:
            self.unreported += seconds


def _larger(first: float, second: float) -> float:
    return first if first > second else second


def _shift(old: Edges, new: Edges, size: tuple[int, int], *, entering: bool) -> tuple[float, float]:
    return (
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
    if entering and low <= 0.0 and old_low <= 0.0:
        return max(second - (old_high - old_low) / 2, 0)
    if entering and high >= length and old_high >= length:
        return min(first + (old_high - old_low) / 2, 0)
    if first * second <= 0.0:
        return 0.0
    return first if first * first < second * second else second
