"""Plays files and generated scenes in real time, as if they were cameras."""

import math
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain

from macroblock.codecs.table import CODECS
from macroblock.containers.passthrough import coded_pictures
from macroblock.containers.video_track import VideoTrack
from macroblock.demo import street_scene
from macroblock.media.frame import Frame
from macroblock.media.picture import Picture
from macroblock.media.timing import USUAL_PERIOD
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.ingest.sources.base import OpenSource
from macroblock.recorder.ingest.sources.sound import UNUSABLE_AUDIO, SoundTrack
from macroblock.recorder.media import Arrival, Sound
from macroblock.video.reader import Reader
from macroblock.video.reading import read_track

# A frame that is later than this is dropped, as a camera's driver would drop it.
_MAX_LAG = 1.0


@contextmanager
def open_demo(number: int, stop: threading.Event) -> Iterator[OpenSource]:
    source = OpenSource((), None, 1 / street_scene.FPS, is_live=False)
    source.items = _paced(street_scene.street_camera(number), source, stop)
    yield source


@contextmanager
def open_file(path: str, settings: CameraSettings, stop: threading.Event) -> Iterator[OpenSource]:
    source = OpenSource((), None, USUAL_PERIOD, is_live=False)
    with closing(_passes(path, settings, source)) as items:
        first = next(items)  # reading the first item sets the source's codec and period
        source.items = _paced(chain([first], items), source, stop)
        yield source


def _paced(
    items: Iterable[Picture | Frame | Sound], source: OpenSource, stop: threading.Event
) -> Iterator[Arrival]:
    """Yields each item when it is due."""
    origin = None
    for item in items:
        now = time.monotonic()
        if isinstance(item, Sound):
            yield Arrival(item, time.time())
            continue
        due = item.due if isinstance(item, Picture) else item.time
        origin = now - due if origin is None else origin
        early = origin + due - now
        if stop.wait(early) if early > 0 else stop.is_set():
            return
        if isinstance(item, Frame) and early < -_MAX_LAG:
            source.dropped += 1
        else:
            yield Arrival(item, time.time() + origin + due - time.monotonic())


def _passes(
    path: str, settings: CameraSettings, source: OpenSource
) -> Generator[Picture | Frame | Sound, None, None]:
    """Reads the file once, or for ever if it loops. Each pass continues the last one's times."""
    shift, end = 0.0, -math.inf
    while True:
        is_first = True
        for item in _one_pass(path, settings, source):
            if isinstance(item, Sound):
                yield item._replace(time=item.time + shift)
                continue
            if is_first and end > -math.inf:
                shift = end - item.time
            is_first = False
            end = max(end, item.time + shift + source.period)
            if isinstance(item, Picture):
                yield replace(item, time=item.time + shift, decode_time=item.due + shift)
            else:
                item.time += shift
                yield item
        if not settings.loop:
            return


def _one_pass(
    path: str, settings: CameraSettings, source: OpenSource
) -> Iterator[Picture | Frame | Sound]:
    video = VideoTrack(path, threads=1)
    demuxer = video.demuxer
    source.codec = video.codec.name if video.codec.name in CODECS else None
    sounds: list[Sound] = []
    if demuxer and demuxer.audio and settings.audio:
        audio = demuxer.audio[0]
        if track := SoundTrack.of(audio):
            source.audio = source.audio or track.template
            demuxer.audio_sinks[audio.index] = lambda *timed: sounds.extend(track.sounds(*timed))
        else:
            source.note = UNUSABLE_AUDIO
    reader = Reader(video, coded_pictures(video)) if source.codec else read_track(video, "420")
    with closing(reader):
        for item in reader:
            source.period = float(1 / reader.frame_rate) if reader.frame_rate else USUAL_PERIOD
            yield item
            # A container may hold its sound well ahead of the pictures that go with it.
            while sounds and sounds[0].time <= item.time:
                yield sounds.pop(0)
        yield from sounds
