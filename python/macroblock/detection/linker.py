"""Links each frame's regions to the objects of the frames before it."""

import math
from collections.abc import Iterator
from operator import itemgetter

from macroblock.detection.maps import Region
from macroblock.detection.tracks import Edges, Track

MOST_REGIONS = 128
"""Only the largest so many of a frame are followed."""
# A region becomes an object when it has been seen in so many frames, and has gone so many pixels.
LEAST_FRAMES = 3
LEAST_DISTANCE = 8
# Seconds for which an object is awaited when it is hidden, and kept apart when it joins another.
HIDDEN_SECONDS = 1.2
SHARED_SECONDS = 2.5
# How far from where it should be an object is looked for: in its own sizes, and more each second.
REACH = 0.8
REACH_A_SECOND = 1.0
# What a match pays, besides its distance: for a level of colour, a change of size, and being new.
COLOUR_COST = 0.025
SIZE_COST = 1.0
NEWNESS_COST = 0.9
# The share of a region inside an object's box that makes it a piece, and of a box inside a region
# that puts the object there.
PIECE_OVERLAP = 0.7
SHARING_OVERLAP = 0.4
# Pieces farther apart than so many pixels, or apart for so many seconds, are objects of their own.
PIECE_GAP = 20
PIECE_SECONDS = 0.25
# The levels of colour within which a new object may be one that was hidden.
SAME_COLOUR = 50


class Linker:
    """Follows the objects of one view."""

    def __init__(self, size: tuple[int, int], min_size: float, ids: Iterator[int]) -> None:
        self._size, self._min_size, self._ids = size, min_size, ids
        self._tracks: list[Track] = []

    def push(self, regions: list[Region], index: int, time: float, seconds: float) -> list[Track]:
        """The objects that are seen in a frame, which comes `seconds` after the last."""
        if not regions and not self._tracks:
            return []
        if len(regions) > MOST_REGIONS:
            regions = sorted(regions, key=itemgetter(4))[-MOST_REGIONS:]
        expected = {track: track.advance((index, time), seconds) for track in self._tracks}
        owners = _match(self._tracks, regions)
        if len(owners) < len(expected):
            _find_joined(expected, regions, owners)
        edges = {number: regions[number][:4] for number in owners}
        for number, region in enumerate(regions):
            if number not in owners and not _join_piece(region[:4], owners, expected, edges):
                self._tracks.append(Track(region, self._size, (index, time), seconds))
        for number, tracks in owners.items():
            is_split = edges[number] != regions[number][:4]
            tracks[0].split = tracks[0].split + seconds if is_split else 0
            if len(tracks) > 1:
                tracks = _distinct(tracks)
            if len(tracks) > 1:
                _share(tracks, edges[number], seconds)
            else:
                tracks[0].observe(edges[number], regions[number], seconds)
        seen = [track for track in self._tracks if not track.hidden and self._is_object(track)]
        self._tracks = [track for track in self._tracks if not track.hidden or self._awaits(track)]
        return seen

    def _awaits(self, track: Track) -> bool:
        is_inside = 0 < track.x < self._size[0] and 0 < track.y < self._size[1]
        return is_inside and track.hidden <= min(
            HIDDEN_SECONDS, track.seconds * (2 if track.id else 0.5)
        )

    def _is_object(self, track: Track) -> bool:
        if not track.travelled:
            track.note_travel()
        if max(track.width, track.height) < self._min_size:
            return False
        if (
            not track.id
            and track.frames >= LEAST_FRAMES
            and (track.travelled or track.distance_gone() >= LEAST_DISTANCE)
        ):
            self._name(track)
        return track.id > 0

    def _name(self, track: Track) -> None:
        """Gives it the id of a hidden object that it may well be, or else a new one."""
        lost = [old for old in self._tracks if old.id and _may_be_back(old, track)]
        if not lost:
            track.id = next(self._ids)
            return
        old = min(lost, key=lambda old: math.hypot(old.x - track.x, old.y - track.y))
        track.id, track.travelled, old.id, old.hidden = old.id, old.travelled, 0, math.inf


def _may_be_back(old: Track, new: Track) -> bool:
    """Both are partly hidden at first and at last, so sizes say little and places are rough."""
    reach = max(old.full_width, old.full_height) + math.hypot(old.vx, old.vy) * old.hidden / 2
    return (
        new.seconds <= old.hidden <= HIDDEN_SECONDS
        and math.hypot(old.x - new.x, old.y - new.y) < reach
        and old.vx * new.vx + old.vy * new.vy >= 0
        and math.dist(old.colour, new.colour) < SAME_COLOUR
    )


def _match(tracks: list[Track], regions: list[Region]) -> dict[int, list[Track]]:
    """One track for each region that has one near, the cheapest pairs first."""
    shapes = [
        ((r[0] + r[2]) / 2, (r[1] + r[3]) / 2, r[2] - r[0], r[3] - r[1], n)
        for n, r in enumerate(regions)
    ]
    pairs = []
    for track in tracks:
        reach = (REACH + REACH_A_SECOND * track.hidden) / 2
        track_x, track_y, wide, high = (
            track.x,
            track.y,
            track.full_width + 16,
            track.full_height + 16,
        )
        for x, y, width, height, number in shapes:
            if not -reach < (across := (x - track_x) / (wide + width)) < reach:
                continue
            if not -reach < (down := (y - track_y) / (high + height)) < reach:
                continue
            cost = 4 * math.hypot(across, down) + (0 if track.id else NEWNESS_COST)
            cost += SIZE_COST * abs(math.log((width + 16) * (height + 16) / (wide * high)))
            cost += COLOUR_COST * math.dist(track.colour, regions[number][8:])
            pairs.append((cost, number, track))
    owners: dict[int, list[Track]] = {}
    matched = set()
    for _, number, track in sorted(pairs, key=itemgetter(0)):
        if number not in owners and track not in matched:
            owners[number] = [track]
            matched.add(track)
    return owners


def _find_joined(
    expected: dict[Track, Edges], regions: list[Region], owners: dict[int, list[Track]]
) -> None:
    """Adds each object that has no region of its own to the one that it has walked into."""
    matched = {tracks[0] for tracks in owners.values()}
    for track, box in expected.items():
        if track.id and track not in matched and owners:
            overlap, number = max((_share_inside(box, regions[n][:4]), n) for n in owners)
            if overlap >= SHARING_OVERLAP:
                owners[number].append(track)


def _join_piece(
    piece: Edges,
    owners: dict[int, list[Track]],
    expected: dict[Track, Edges],
    edges: dict[int, Edges],
) -> bool:
    """Adds a region to the object that it is a piece of, as when a pole cuts that in two."""
    for number, tracks in owners.items():
        track = tracks[0]
        if (
            track.split < PIECE_SECONDS
            and _share_inside(piece, expected[track]) >= PIECE_OVERLAP
            and _gap(piece, edges[number]) <= PIECE_GAP
        ):
            left, top, right, bottom = edges[number]
            edges[number] = (
                min(left, piece[0]),
                min(top, piece[1]),
                max(right, piece[2]),
                max(bottom, piece[3]),
            )
            return True
    return False


def _distinct(tracks: list[Track]) -> list[Track]:
    """Of the tracks in a region, the oldest, and those others that may yet part from it."""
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
    """Whether it has for a while gone along with something much larger, as a wheel does."""
    return (
        small.shared > PIECE_SECONDS
        and 4 * small.width * small.height < large.width * large.height
        and 2 * math.hypot(small.vx - large.vx, small.vy - large.vy)
        < math.hypot(large.vx, large.vy)
    )


def _share(tracks: list[Track], region: Edges, seconds: float) -> None:
    left, top, right, bottom = region
    across = _spread([(track.x, track.width) for track in tracks], left, right)
    down = _spread([(track.y, track.height) for track in tracks], top, bottom)
    for track, x, y in zip(tracks, across, down, strict=True):
        track.share(x, y, region, seconds)


def _spread(spans: list[tuple[float, float]], low: float, high: float) -> list[float]:
    """Centres for (centre, length) spans that keep inside a range, and reach both its ends."""
    first = min(spans, key=lambda span: span[0] - span[1] / 2)
    last = max(spans, key=lambda span: span[0] + span[1] / 2)
    centres = []
    for span in spans:
        half = min(span[1], high - low) / 2
        if first is not last and (span is first or span is last):
            centres.append(low + half if span is first else high - half)
        else:
            centres.append(min(max(span[0], low + half), high - half))
    return centres


def _gap(a: Edges, b: Edges) -> float:
    return max(a[0] - b[2], b[0] - a[2], a[1] - b[3], b[1] - a[3])


def _share_inside(inner: Edges, outer: Edges) -> float:
    across = min(inner[2], outer[2]) - max(inner[0], outer[0])
    if across <= 0:
        return 0.0
    down = min(inner[3], outer[3]) - max(inner[1], outer[1])
    return across * max(down, 0) / ((inner[2] - inner[0]) * (inner[3] - inner[1]))
