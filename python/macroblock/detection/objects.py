"""Turns each frame's regions into the objects that are reported at a sensitivity.

A higher sensitivity must find all that a lower one does. Further regions could upset how the others
are linked, so no linker's input depends on the sensitivity. One linker follows the regions of the
default sensitivity, and above that another follows those of the highest. The sensitivity only
chooses which of their tracks are reported.
"""

from collections.abc import Iterator, Sequence
from itertools import count

from macroblock.detection.linker import Linker
from macroblock.detection.results import MovingObject
from macroblock.detection.settings import Settings
from macroblock.detection.tracks import Region, Track
from macroblock.detection.zones import Zones

# A track that has at times been too faint to report must have been clear for this many seconds.
CLEAR_SECONDS = 0.4


class ObjectFinder:
    """Finds the objects of one view."""

    def __init__(
        self, size: tuple[int, int], settings: Settings, zones: Zones, ids: Iterator[int]
    ) -> None:
        self._zones = zones if settings.zones else None
        self._ids = ids
        self._object_ids: dict[int, int] = {}
        """Objects are numbered as they are first reported. The keys are their tracks' ids."""
        self._reports_all = settings.gain >= 1
        track_ids = count(1)
        self._linker = Linker(size, settings.min_size, track_ids)
        self._faint_linker: Linker | None = None
        if settings.gain > 1 and settings.method != "published":
            self._faint_linker = Linker(size, settings.min_size, track_ids)

    @property
    def tracks(self) -> list[Track]:
        """All that is followed, whether or not it is reported."""
        if self._faint_linker:
            return self._linker.tracks + self._faint_linker.tracks
        return self._linker.tracks

    def push(
        self, rows: Sequence[Sequence[float]], index: int, time: float, seconds: float
    ) -> tuple[list[MovingObject], list[Track]]:
        """Takes the regions of a frame that comes `seconds` after the last. Returns its objects,
        and the track of each."""
        regions = list(map(Region, rows))
        if self._faint_linker:
            regions = [region for region in regions if not region.is_faint]
        tracks = self._linker.push(regions, index, time, seconds)
        if not self._reports_all:
            tracks = list(filter(_is_reported, tracks))
        objects = [self._object(track) for track in tracks]
        if self._faint_linker:
            # A linker changes the regions that it is given, so this one gets its own.
            seen = self._faint_linker.push(list(map(Region, rows)), index, time, seconds)
            _note_clear_ids(seen, objects)
            for track in seen:
                if track.region.is_faint and _is_reported(track):
                    is_taken = any(moving.id == track.clear_id for moving in objects)
                    objects.append(self._object(track, 0 if is_taken else track.clear_id))
                    tracks.append(track)
        return objects, tracks

    def _object(self, track: Track, id: int = 0) -> MovingObject:
        """Without an `id`, the object has the track's own."""
        id = id or self._object_ids.get(track.id) or self._number(track)
        box = track.box()
        zones = self._zones.containing(box) if self._zones else ()
        return MovingObject(id, box, (track.vx, track.vy), zones)

    def _number(self, track: Track) -> int:
        """Gives a track's object the next id, and forgets those of the tracks that have ended."""
        living = {each.id for each in self.tracks}
        self._object_ids = {key: id for key, id in self._object_ids.items() if key in living}
        id = self._object_ids[track.id] = next(self._ids)
        return id


def _note_clear_ids(tracks: list[Track], clear_objects: list[MovingObject]) -> None:
    """Both linkers follow an object while it is clear. This lets it keep its id when it fades."""
    for track in tracks:
        if track.region.is_faint:
            continue
        for moving in clear_objects:
            left, top, width, height = moving.box
            if left <= track.x <= left + width and top <= track.y <= top + height:
                track.clear_id = moving.id


def _is_reported(track: Track) -> bool:
    if not track.region.is_reported:
        return False
    return not track.unreported or track.seconds - track.unreported >= CLEAR_SECONDS
