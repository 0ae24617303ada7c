"""Links each frame's regions to the objects of the frames before it.

What runs for every object in every frame compares with `if`, which is far faster than `max`.
"""

import math
from collections.abc import Iterator
from operator import attrgetter, itemgetter

from macroblock.detection.tracks import FLUTTER_SECONDS, Edges, Region, Step, Track, scale_of

# Only this many of a frame's regions, the largest, are followed.
MAX_REGIONS = 128
# A track becomes an object once it has been seen in this many frames and moved this many pixels.
MIN_FRAMES = 3
MIN_DISTANCE = 8
# An object is kept for this many seconds while it is hidden, and while it is merged with another.
HIDDEN_SECONDS = 1.2
SHARED_SECONDS = 2.5
# One that stands is kept longer, since it may only have faded into its background.
FADED_SECONDS = 4.0
# The search radius is this share of an object's size, and grows for each second that it is hidden.
SEARCH_RADIUS = 0.8
RADIUS_PER_SECOND = 1.0
# A track's velocity is unknown in its second frame, so the radius grows this much faster then.
FIRST_STEP_REACH = 3.0
# A region with less than this share of an object's area is not that object, but what it left.
MIN_GROWTH = 0.1
# Besides distance, a match pays for each level of colour, for a change of size and for being new.
COLOUR_COST = 0.025
SIZE_COST = 1.0
NEWNESS_COST = 0.9
# A region is a piece of an object if this share of it lies in the object's box.
PIECE_OVERLAP = 0.7
# An object has merged into a region if this share of its box lies in the region.
SHARING_OVERLAP = 0.4
# Pieces are separate objects if they are this many pixels apart in a picture of 320x240, or apart
# for this many seconds.
PIECE_GAP = 20
PIECE_SECONDS = 0.25
# They stay one for this long if together they are no larger than the object was, give or take this
# many pixels. Its middle may only look like the background.
CAMOUFLAGE_SECONDS = 1.5
CAMOUFLAGE_MARGIN = 12
# A track does not become an object while it touches one with this many times its area.
FRAGMENT_RATIO = 5
# A new object may be one that was hidden if their colours are within this many levels.
SAME_COLOUR = 50

_AGE = attrgetter("seconds")


class Linker:
    """Follows the objects of one view."""

    def __init__(self, size: tuple[int, int], min_size: float, ids: Iterator[int]) -> None:
        self._size = size
        self._min_size = min_size
        self._ids = ids
        self._piece_gap = PIECE_GAP * math.sqrt(scale_of(size))
        self.tracks: list[Track] = []
        """All that is followed, whether or not it is an object yet."""

    def push(self, regions: list[Region], index: int, time: float, seconds: float) -> list[Track]:
        """Returns the objects that are seen in a frame, which comes `seconds` after the last."""
        if not regions and not self.tracks:
            return []
        if len(regions) > MAX_REGIONS:
            regions = sorted(regions, key=attrgetter("blocks"))[-MAX_REGIONS:]
        step = Step(index, time, seconds)
        for track in self.tracks:
            track.advance(seconds)
        matches = _match(self.tracks, regions)
        merged = _merged(self.tracks, matches) if len(matches) < len(self.tracks) else {}
        split = []
        if len(matches) < len(regions):
            taken = set(matches.values())
            for region in regions:
                if region in taken:
                    continue
                if owner := self._join_piece(region, matches):
                    split.append(owner)
                else:
                    self.tracks.append(Track(region, self._size, step))
        for track, region in matches.items():
            track.split = track.split + seconds if track in split else 0.0
            if region in merged:
                _share_region(_distinct([track, *merged[region]]), region, step)
            else:
                track.observe(region, step)
        seen = [track for track in self.tracks if not track.hidden and self._is_object(track, step)]
        if len(seen) < len(self.tracks):
            self.tracks = [
                track for track in self.tracks if not track.hidden or self._may_return(track)
            ]
        return seen

    def _join_piece(self, piece: Region, matches: dict[Track, Region]) -> Track | None:
        """Adds a region to the object that it is a piece of, as when a pole cuts that in two."""
        for track, region in matches.items():
            if abs(piece.x - region.x) - (piece.width + region.width) / 2 > self._piece_gap:
                continue
            if abs(piece.y - region.y) - (piece.height + region.height) / 2 > self._piece_gap:
                continue
            left, top, right, bottom = whole = _union(region.edges, piece.edges)
            is_cut = (
                track.split < PIECE_SECONDS
                and _overlap(piece.edges, track.expected_edges()) >= PIECE_OVERLAP
            )
            is_camouflaged = (
                track.split < CAMOUFLAGE_SECONDS
                and track.travelled
                and right - left <= track.full_width + CAMOUFLAGE_MARGIN
                and bottom - top <= track.full_height + CAMOUFLAGE_MARGIN
            )
            if is_cut or is_camouflaged:
                region.join(piece, whole)
                return track
        return None

    def _may_return(self, track: Track) -> bool:
        width, height = self._size
        if not (0 < track.x < width and 0 < track.y < height):
            return False
        if track.travelled and track.is_standing():
            return track.hidden <= FADED_SECONDS and track.hidden <= track.seconds
        patience = track.seconds * (2.0 if track.id else 0.5)
        return track.hidden <= HIDDEN_SECONDS and track.hidden <= patience

    def _is_object(self, track: Track, step: Step) -> bool:
        if not track.travelled or track.seconds < FLUTTER_SECONDS:
            track.travelled = (track.travelled or track.has_travelled()) and not track.flutters()
        if track.height < self._min_size and track.width < self._min_size:
            return False
        if (
            not track.id
            and track.frames >= MIN_FRAMES
            and (track.travelled or track.distance_travelled() >= MIN_DISTANCE)
            and not self._is_fragment(track)
        ):
            self._assign_id(track)
            track.accepted_frame = step.index
        return track.id > 0

    def _is_fragment(self, track: Track) -> bool:
        """Whether a track touches a much larger object, as its head or its shadow would."""
        min_area = FRAGMENT_RATIO * track.width * track.height
        return any(
            other.id
            and other.travelled
            and other.full_width * other.full_height > min_area
            and abs(other.x - track.x) - (other.full_width + track.width) / 2 < self._piece_gap
            and abs(other.y - track.y) - (other.full_height + track.height) / 2 < self._piece_gap
            for other in self.tracks
        )

    def _assign_id(self, track: Track) -> None:
        """Gives a track the id of a hidden object that it probably is, or else a new id."""
        lost = [old for old in self.tracks if old.id and _may_have_returned(old, track)]
        if not lost:
            track.id = next(self._ids)
            return
        old = min(lost, key=lambda old: math.hypot(old.x - track.x, old.y - track.y))
        track.id = old.id
        track.travelled = old.travelled
        old.id = 0
        old.hidden = math.inf


def _may_have_returned(old: Track, new: Track) -> bool:
    """Sizes are not compared, because an object is partly hidden as it goes and as it returns."""
    reach = max(old.full_width, old.full_height) + math.hypot(old.vx, old.vy) * old.hidden / 2
    return (
        new.seconds <= old.hidden <= HIDDEN_SECONDS
        and math.hypot(old.x - new.x, old.y - new.y) < reach
        and old.vx * new.vx + old.vy * new.vy >= 0
        and math.dist(old.colour, new.colour) < SAME_COLOUR
    )


def _match(tracks: list[Track], regions: list[Region]) -> dict[Track, Region]:
    """Pairs tracks with nearby regions. The cheapest pairs are taken first."""
    pairs = []
    for track in tracks:
        unseen = track.hidden if track.hidden < HIDDEN_SECONDS else HIDDEN_SECONDS
        if track.frames == 1:
            unseen *= FIRST_STEP_REACH
        radius = (SEARCH_RADIUS + RADIUS_PER_SECOND * unseen) / 2
        x = track.x
        # A macroblock is added to each side, so that small objects are not judged too strictly.
        width, height = track.full_width + 16.0, track.full_height + 16.0
        for region in regions:
            dx = (region.x - x) / (width + region.width)
            if dx >= radius or dx <= -radius:
                continue
            dy = (region.y - track.y) / (height + region.height)
            if dy >= radius or dy <= -radius:
                continue
            growth = (region.width + 16.0) * (region.height + 16.0) / (width * height)
            if growth < MIN_GROWTH:
                continue
            cost = 4.0 * math.hypot(dx, dy) + (0.0 if track.id else NEWNESS_COST)
            cost += SIZE_COST * abs(math.log(growth))
            cost += COLOUR_COST * math.dist(track.colour, region.colour)
            pairs.append((cost, track, region))
    pairs.sort(key=itemgetter(0))
    matches: dict[Track, Region] = {}
    taken = set()
    for _, track, region in pairs:
        if track not in matches and region not in taken:
            matches[track] = region
            taken.add(region)
    return matches


def _merged(tracks: list[Track], matches: dict[Track, Region]) -> dict[Region, list[Track]]:
    """Finds the regions into which objects with no region of their own have walked."""
    merged: dict[Region, list[Track]] = {}
    for track in tracks:
        if not track.id or track in matches:
            continue
        left, _, right, _ = expected = track.expected_edges()
        best, best_overlap = None, SHARING_OVERLAP
        for region in matches.values():
            if region.edges[0] < right and region.edges[2] > left:
                overlap = _overlap(expected, region.edges)
                if overlap >= best_overlap:
                    best, best_overlap = region, overlap
        if best:
            merged.setdefault(best, []).append(track)
    return merged


def _distinct(tracks: list[Track]) -> list[Track]:
    """Keeps the oldest of a region's tracks and those that may yet leave it. Ends the others."""
    largest = tracks[0]
    for track in tracks:
        if track.width * track.height > largest.width * largest.height:
            largest = track
    tracks.sort(key=_AGE, reverse=True)
    kept: list[Track] = []
    for track in tracks:
        # It is waited for no more than twice as long as it had been seen alone.
        may_leave = track.shared < SHARED_SECONDS and 1.5 * track.shared < track.seconds
        if (not kept or (track.id and may_leave)) and not _is_part(track, largest):
            kept.append(track)
        else:
            track.hidden = math.inf
    return kept


def _is_part(small: Track, large: Track) -> bool:
    """Whether a track has for a while moved with a much larger one, as a car's wheel does."""
    return (
        small.shared > PIECE_SECONDS
        and 4 * small.width * small.height < large.width * large.height
        and 2 * math.hypot(small.vx - large.vx, small.vy - large.vy)
        < math.hypot(large.vx, large.vy)
    )


def _share_region(tracks: list[Track], region: Region, step: Step) -> None:
    if len(tracks) == 1:
        tracks[0].observe(region, step)
        return
    left, top, right, bottom = region.edges
    xs = _spread([(track.x, track.width / 2) for track in tracks], left, right)
    ys = _spread([(track.y, track.height / 2) for track in tracks], top, bottom)
    for track, x, y in zip(tracks, xs, ys, strict=True):
        track.share(x, y, region, step.seconds)


def _spread(spans: list[tuple[float, float]], low: float, high: float) -> list[float]:
    """Moves spans so that they fill a range and stay inside it, and returns their centres.

    Each span is a centre and half of a length.
    """
    first = last = 0
    start, end = math.inf, -math.inf
    for number, (centre, half) in enumerate(spans):
        if centre - half < start:
            first, start = number, centre - half
        if centre + half > end:
            last, end = number, centre + half
    if first == last:  # One span holds all the others, so none need be at an end.
        first = last = -1
    centres = []
    for number, (centre, half) in enumerate(spans):
        if 2.0 * half >= high - low:
            centres.append((low + high) / 2)
        elif number == first or (centre < low + half and number != last):
            centres.append(low + half)
        elif number == last or centre > high - half:
            centres.append(high - half)
        else:
            centres.append(centre)
    return centres


def _union(first: Edges, second: Edges) -> Edges:
    left, top = min(first[0], second[0]), min(first[1], second[1])
    return left, top, max(first[2], second[2]), max(first[3], second[3])


def _overlap(inner: Edges, outer: Edges) -> float:
    """Returns the share of `inner` that lies in `outer`."""
    left, top, right, bottom = inner
    outer_left, outer_top, outer_right, outer_bottom = outer
    common_top = top if top > outer_top else outer_top
    common_bottom = bottom if bottom < outer_bottom else outer_bottom
    common_left = left if left > outer_left else outer_left
    common_right = right if right < outer_right else outer_right
    if common_right <= common_left or common_bottom <= common_top:
        return 0.0
    common_area = (common_right - common_left) * (common_bottom - common_top)
    return common_area / ((right - left) * (bottom - top))
