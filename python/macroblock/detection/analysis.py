"""Passes each map through segmentation, the linker and the event builder."""

from itertools import count

from macroblock.detection.background import BackgroundMethod, Foreground
from macroblock.detection.events import EventBuilder
from macroblock.detection.linker import Linker
from macroblock.detection.published import PublishedMethod
from macroblock.detection.results import Detection, MovingObject
from macroblock.detection.settings import Settings
from macroblock.detection.tracks import Region
from macroblock.detection.zones import Zones
from macroblock.media.macroblock_map import MacroblockMap

# A frame's duration is held between these, in seconds, however late the next frame comes.
_MIN_DURATION = 1e-3
_MAX_DURATION = 2.0


class _View:
    """The stages that depend on the picture's size."""

    def __init__(self, first: MacroblockMap, settings: Settings, ids: "count[int]") -> None:
        self.size = first.width, first.height
        self.shape = first.data.shape
        blocks = 2 * self.shape[0], 2 * self.shape[1]
        self.zones = Zones(settings.zones, settings.ignore, self.size, blocks)
        method = PublishedMethod if settings.method == "published" else BackgroundMethod
        self.method = method(settings.gain, self.zones.ignored)
        self.linker = Linker(self.size, settings.min_size, ids)


class Analysis:
    """Takes maps in display order. `period` is the duration of a frame that states none."""

    def __init__(self, settings: Settings, period: float, first_index: int = 0) -> None:
        self._settings = settings
        self._period = period
        self._view: _View | None = None
        self._frames = count(first_index)
        self._ids = count(1)
        self._last_input: float | None = None
        self._last_output: float | None = None
        self.events = EventBuilder(settings)

    def push(self, *maps: MacroblockMap) -> list[Detection]:
        """Each stage runs over all the maps before the next, while its code and data are warm."""
        segmented = [each for block_map in maps for each in self._segment(block_map)]
        return [self._detection(*each) for each in segmented]

    def flush(self) -> list[Detection]:
        detections = [self._detection(*each) for each in self._drain()]
        self.events.finish()
        self._view = self._last_input = self._last_output = None
        return detections

    def _segment(self, block_map: MacroblockMap) -> list[tuple[_View, Foreground]]:
        view = self._view
        earlier = []
        size = block_map.width, block_map.height
        if view is None or view.size != size or view.shape != block_map.data.shape:
            fresh = _View(block_map, self._settings, self._ids)
            earlier = self._drain()
            view = self._view = fresh
        # A live camera's times say more than the rate that it claims.
        step = 0 if self._last_input is None else block_map.time - self._last_input
        is_plausible = _MIN_DURATION <= step <= _MAX_DURATION
        stated = min(max(block_map.duration or self._period, _MIN_DURATION), _MAX_DURATION)
        block_map.info.duration = step if is_plausible else stated
        self._last_input = block_map.time
        return earlier + [(view, foreground) for foreground in view.method.push(block_map)]

    def _drain(self) -> list[tuple[_View, Foreground]]:
        view = self._view
        return [(view, foreground) for foreground in view.method.flush()] if view else []

    def _detection(self, view: _View, foreground: Foreground) -> Detection:
        block_map, mask, blocks, rows = foreground
        index, time = next(self._frames), block_map.time
        if self._last_output is not None:
            delay = time - self._last_output
            if delay > max(_MAX_DURATION, self._settings.gap) or delay < -_MAX_DURATION:
                # No object is followed across a jump in time.
                self.events.finish()
                view.linker = Linker(view.size, self._settings.min_size, self._ids)
        self._last_output = time
        regions = [Region.from_row(row) for row in rows]
        tracks = view.linker.push(regions, index, time, block_map.duration)
        objects = []
        for track in tracks:
            box = track.box()
            zones = view.zones.containing(box) if self._settings.zones else ()
            objects.append(MovingObject(track.id, box, (track.vx, track.vy), zones))
        detection = Detection(
            index, time, view.size, mask, blocks, objects, damaged=block_map.damaged
        )
        self.events.push(detection, tracks, view.linker.tracks, block_map.duration)
        return detection
