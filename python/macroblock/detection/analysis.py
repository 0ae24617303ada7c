"""Leads each map through a method, the linker and the events."""

from itertools import count

from macroblock import _core
from macroblock.detection.events import EventKeeper
from macroblock.detection.linker import Linker
from macroblock.detection.maps import MOST_HELD, BlockMap, Foreground
from macroblock.detection.published import PublishedMethod
from macroblock.detection.results import Detection, Mask, MovingObject
from macroblock.detection.settings import Settings
from macroblock.detection.zones import Zones

_SHORTEST_STEP = 1e-3
# No frame counts as lasting longer, however late the next one comes.
_LONGEST_FRAME = 2.0


class _View:
    """All that depends on the picture's size."""

    def __init__(self, first: BlockMap, settings: Settings, ids: "count[int]") -> None:
        self.size, self.shape = first.size, first.data.shape
        blocks = 2 * self.shape[0], 2 * self.shape[1]
        self.zones = Zones(settings.zones, settings.ignore, first.size, blocks)
        method = PublishedMethod if settings.method == "published" else BackgroundMethod
        self.method = method(settings.gain, self.zones.ignored)
        self.linker = Linker(first.size, settings.min_size, ids)


class Analysis:
    """Takes maps in display order. `period` is the duration of a frame that states none."""

    def __init__(self, settings: Settings, period: float) -> None:
        self._settings, self._period = settings, period
        self._view: _View | None = None
        self._frames, self._ids = count(), count(1)
        self._last_pushed: float | None = None
        self._last_given: float | None = None
        self.events = EventKeeper(settings)

    def push(self, *maps: BlockMap) -> list[Detection]:
        """Each stage runs over all the maps before the next, while its code and data are warm."""
        segmented = [each for found in maps for each in self._segment(found)]
        return [self._detection(*each) for each in segmented]

    def flush(self) -> list[Detection]:
        detections = [self._detection(*each) for each in self._drain()]
        self.events.finish()
        self._view = self._last_pushed = self._last_given = None
        return detections

    def _segment(self, found: BlockMap) -> list[tuple[_View, Foreground]]:
        view, earlier = self._view, []
        if view is None or view.size != found.size or view.shape != found.data.shape:
            fresh = _View(found, self._settings, self._ids)
            earlier = self._drain()
            view = self._view = fresh
        # A live camera's times say more than the rate that it claims.
        step = 0 if self._last_pushed is None else found.time - self._last_pushed
        is_plausible = _SHORTEST_STEP <= step <= _LONGEST_FRAME
        stated = min(max(found.duration or self._period, _SHORTEST_STEP), _LONGEST_FRAME)
        found.duration, self._last_pushed = step if is_plausible else stated, found.time
        return earlier + [(view, foreground) for foreground in view.method.push(found)]

    def _drain(self) -> list[tuple[_View, Foreground]]:
        view = self._view
        return [(view, foreground) for foreground in view.method.flush()] if view else []

    def _detection(self, view: _View, foreground: Foreground) -> Detection:
        found, mask, blocks, regions = foreground
        index, has_zones = next(self._frames), bool(self._settings.zones)
        if self._last_given is not None:
            late = found.time - self._last_given
            if late > max(_LONGEST_FRAME, self._settings.gap) or late < -_LONGEST_FRAME:
                self.events.finish()
                view.linker = Linker(found.size, self._settings.min_size, self._ids)
        self._last_given = found.time
        tracks, objects = view.linker.push(regions, index, found.time, found.duration), []
        for track in tracks:
            box = track.box()
            zones = view.zones.holding(box) if has_zones else ()
            objects.append(MovingObject(track.id, box, (track.vx, track.vy), zones))
        detection = Detection(
            index, found.time, found.size, mask, blocks, objects, None, found.damaged
        )
        self.events.push(detection, tracks, found.duration)
        return detection


class BackgroundMethod:
    """Takes the maps of one size in display order. An MPEG B picture waits for its later anchor."""

    def __init__(self, gain: float, ignored: Mask) -> None:
        self._gain, self._ignored = gain, ignored
        self._segmenter: _core.Segmenter | None = None
        self._anchor: _core.DcImage | None = None
        self._held: list[BlockMap] = []

    def push(self, found: BlockMap) -> list[Foreground]:
        if found.picture_type == "B" and not found.measured:
            self._held.append(found)
            return self.flush() if len(self._held) > MOST_HELD else []
        image = _image(found, self._anchor, None)
        if self._segmenter is None:  # a closed GOP's leading B pictures are a poorer start
            self._segmenter = _core.Segmenter(image, self._gain, self._ignored)
        results = self._release(image) if self._held else []
        results.append(self._segment(found, image))
        self._anchor = image
        return results

    def flush(self) -> list[Foreground]:
        return self._release(self._anchor)

    def _release(self, later: _core.DcImage | None) -> list[Foreground]:
        held, self._held = self._held, []
        return [self._segment(found, _image(found, self._anchor, later)) for found in held]

    def _segment(self, found: BlockMap, image: _core.DcImage) -> Foreground:
        segmenter = self._segmenter or _core.Segmenter(image, self._gain, self._ignored)
        return found, *segmenter.push(image, found.duration)


def _image(
    found: BlockMap, earlier: _core.DcImage | None, later: _core.DcImage | None
) -> _core.DcImage:
    coding = found.picture_type, found.distances, found.measured, found.first_field
    return _core.DcImage(found.data, *coding, earlier, later)
