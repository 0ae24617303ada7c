"""Links each frame's regions to the objects of the frames before it."""

import math
from collections.abc import Iterator
from operator import itemgetter

from macroblock.detection.tracks import FLUTTER_SECONDS, Edges, Region, Track, scale_of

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
# A new object may be one that was hidden if their colours are within this many levels.
SAME_COLOUR = 50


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
            regions = sorted(regions, key=lambda region: region.blocks)[-MAX_REGIONS:]
        predicted = {track: track.predict((index, time), seconds) for track in self.tracks}
        owners = _match(self.tracks, regions)
        if len(owners) < len(predicted):
            _add_merged(predicted, regions, owners)
        edges = {number: regions[number].edges for number in owners}
        for number, region in enumerate(regions):
            if number in owners:
                continue
            if not _join_piece(region.edges, owners, predicted, edges, self._piece_gap):
                self.tracks.append(Track(region, self._size, (index, time), seconds))
        for number, tracks in owners.items():
            is_split = edges[number] != regions[number].edges
            tracks[0].split = tracks[0].split + seconds if is_split else 0
            if len(tracks) > 1:
                tracks = _distinct(tracks)
            if len(tracks) > 1:
                _share_region(tracks, edges[number], seconds)
            else:
                tracks[0].observe(edges[number], regions[number], seconds)
        seen = [track for track in self.tracks if not track.hidden and self._is_object(track)]
        self.tracks = [
            track for track in self.tracks if not track.hidden or self._may_return(track)
        ]
        return seen

    def _may_return(self, track: Track) -> bool:
        width, height = self._size
        patience = min(HIDDEN_SECONDS, track.seconds * (2 if track.id else 0.5))
        if track.is_standing():
            patience = min(FADED_SECONDS, track.seconds)
        return 0 < track.x < width and 0 < track.y < height and track.hidden <= patience

    def _is_object(self, track: Track) -> bool:
        if not track.travelled or track.seconds < FLUTTER_SECONDS:
            track.travelled = (track.travelled or track.has_travelled()) and not track.flutters()
        if max(track.width, track.height) < self._min_size:
            return False
        if (
            not track.id
            and track.frames >= MIN_FRAMES
            and (track.travelled or track.distance_travelled() >= MIN_DISTANCE)
        ):
            self._assign_id(track)
            track.accepted_frame = track.now[0]
        return track.id > 0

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


def _match(tracks: list[Track], regions: list[Region]) -> dict[int, list[Track]]:
    """Pairs regions, by their numbers, with nearby tracks. The cheapest pairs are taken first."""
    shapes = []
    for number, region in enumerate(regions):
        left, top, right, bottom = region.edges
        shapes.append((number, (left + right) / 2, (top + bottom) / 2, right - left, bottom - top))
    pairs = []
    for track in tracks:
        unseen = min(track.hidden, HIDDEN_SECONDS) * (FIRST_STEP_REACH if track.frames == 1 else 1)
        radius = (SEARCH_RADIUS + RADIUS_PER_SECOND * unseen) / 2
        # A macroblock is added to each side, so that small objects are not judged too strictly.
        track_width, track_height = track.full_width + 16, track.full_height + 16
        for number, x, y, width, height in shapes:
            dx = (x - track.x) / (track_width + width)
            if not -radius < dx < radius:
                continue
            dy = (y - track.y) / (track_height + height)
            if not -radius < dy < radius:
                continue
            growth = (width + 16) * (height + 16) / (track_width * track_height)
            if growth < MIN_GROWTH:
                continue
            cost = 4 * math.hypot(dx, dy) + (0 if track.id else NEWNESS_COST)
            cost += SIZE_COST * abs(math.log(growth))
            cost += COLOUR_COST * math.dist(track.colour, regions[number].colour)
            pairs.append((cost, number, track))
    owners: dict[int, list[Track]] = {}
    matched = set()
    for _, number, track in sorted(pairs, key=itemgetter(0)):
        if number not in owners and track not in matched:
            owners[number] = [track]
            matched.add(track)
    return owners


def _add_merged(
    predicted: dict[Track, Edges], regions: list[Region], owners: dict[int, list[Track]]
) -> None:
    """Adds each object that has no region of its own to the one that it has walked into."""
    matched = {tracks[0] for tracks in owners.values()}
    for track, box in predicted.items():
        if track.id and track not in matched and owners:
            overlap, number = max((_overlap(box, regions[n].edges), n) for n in owners)
            if overlap >= SHARING_OVERLAP:
                owners[number].append(track)


def _join_piece(
    piece: Edges,
    owners: dict[int, list[Track]],
    predicted: dict[Track, Edges],
    edges: dict[int, Edges],
    max_gap: float,
) -> bool:
    """Adds a region to the object that it is a piece of, as when a pole cuts that in two."""
    for number, tracks in owners.items():
        track = tracks[0]
        if (
            track.split < PIECE_SECONDS
            and _overlap(piece, predicted[track]) >= PIECE_OVERLAP
            and _gap(piece, edges[number]) <= max_gap
        ):
            edges[number] = _union(edges[number], piece)
            return True
    return False


def _distinct(tracks: list[Track]) -> list[Track]:
    """Keeps the oldest of a region's tracks and those that may yet leave it. Ends the others."""
    largest = max(tracks, key=lambda track: track.width * track.height)
    first, *others = sorted(tracks, key=lambda track: (_is_part(track, largest), -track.seconds))
    kept = [first]
    for track in others:
        patience = min(SHARED_SECONDS, 2 * (track.seconds - track.shared))
        if track.id and track.shared < patience and not _is_part(track, largest):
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


def _share_region(tracks: list[Track], region: Edges, seconds: float) -> None:
    left, top, right, bottom = region
    xs = _spread([(track.x, track.width) for track in tracks], left, right)
    ys = _spread([(track.y, track.height) for track in tracks], top, bottom)
    for track, x, y in zip(tracks, xs, ys, strict=True):
        track.share(x, y, region, seconds)


def _spread(spans: list[tuple[float, float]], low: float, high: float) -> list[float]:
    """Returns centres for (centre, length) spans, so that they fill a range and stay inside it."""
    starts = [centre - length / 2 for centre, length in spans]
    ends = [centre + length / 2 for centre, length in spans]
    first, last = starts.index(min(starts)), ends.index(max(ends))
    centres = []
    for number, (centre, length) in enumerate(spans):
        half = min(length, high - low) / 2
        if first != last and number in (first, last):
            centres.append(low + half if number == first else high - half)
        else:
            centres.append(min(max(centre, low + half), high - half))
    return centres


def _union(first: Edges, second: Edges) -> Edges:
    lefts, tops, rights, bottoms = zip(first, second, strict=True)
    return min(lefts), min(tops), max(rights), max(bottoms)


def _gap(first: Edges, second: Edges) -> float:
    lefts, tops, rights, bottoms = zip(first, second, strict=True)
    return max(max(lefts) - min(rights), max(tops) - min(bottoms))


def _overlap(inner: Edges, outer: Edges) -> float:
    """Returns the share of `inner` that lies in `outer`."""
    left, top, right, bottom = inner
    outer_left, outer_top, outer_right, outer_bottom = outer
    width = min(right, outer_right) - max(left, outer_left)
    if width <= 0:
        return 0.0
    height = min(bottom, outer_bottom) - max(top, outer_top)
    return width * max(height, 0) / ((right - left) * (bottom - top))
