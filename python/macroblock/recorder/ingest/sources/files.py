"""Files and generated views, played in real time as if they were cameras."""

import math
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain

from macroblock.codecs.decoder import Tally
from macroblock.demo import street_scene
from macroblock.media.frame import Frame
from macroblock.media.picture import Picture
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.ingest.sources.base import OpenSource
from macroblock.recorder.ingest.sources.sound import UNUSABLE, SoundTrack
from macroblock.recorder.media import KEPT_CODECS, Arrival, Sound
from macroblock.rtp import passthrough as passing
from macroblock.rtp.payloads import SYNTAXES
from macroblock.rtp.payloads.base import USUAL_PERIOD
from macroblock.video.reader import Reader
from macroblock.video.reading import mpeg_chunks, open_video, read_opened

# A frame that is later than this is dropped, as a camera's driver would drop it.
_LONGEST_LAG = 1.0


@contextmanager
def open_demo(number: int, stop: threading.Event) -> Iterator[OpenSource]:
    signal = OpenSource((), None, 1 / street_scene.FPS, is_live=False)
    signal.items = _paced(street_scene.street_camera(number), signal, stop)
    yield signal


@contextmanager
def open_file(path: str, settings: CameraSettings, stop: threading.Event) -> Iterator[OpenSource]:
    signal = OpenSource((), None, USUAL_PERIOD, is_live=False)
    with closing(_passes(path, settings, signal)) as items:
        first = next(items)  # reading it fills the signal in
        signal.items = _paced(chain([first], items), signal, stop)
        yield signal


def _paced(
    items: Iterable[Picture | Frame | Sound], signal: OpenSource, stop: threading.Event
) -> Iterator[Arrival]:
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
        if isinstance(item, Frame) and early < -_LONGEST_LAG:
            signal.dropped += 1
        else:
            yield Arrival(item, time.time() + origin + due - time.monotonic())


def _passes(
    path: str, settings: CameraSettings, signal: OpenSource
) -> Generator[Picture | Frame | Sound, None, None]:
    """The times of each pass follow on from the last."""
    shift, end = 0.0, -math.inf
    while True:
        is_first = True
        for item in _one_pass(path, settings, signal):
            if isinstance(item, Sound):
                yield item._replace(time=item.time + shift)
                continue
            if is_first and end > -math.inf:
                shift = end - item.time
            is_first, end = False, max(end, item.time + shift + signal.period)
            if isinstance(item, Picture):
                yield replace(item, time=item.time + shift, decode_time=item.due + shift)
            else:
                item.time += shift
                yield item
        if not settings.loop:
            return


def _one_pass(
    path: str, settings: CameraSettings, signal: OpenSource
) -> Iterator[Picture | Frame | Sound]:
    opened, demuxer = open_video(path, threads=1)
    found = demuxer.codec if demuxer else {"mpeg": "mpeg2video"}.get(opened.kind, "rawvideo")
    signal.codec = KEPT_CODECS.get(found)
    sounds: list[Sound] = []
    if demuxer and demuxer.audio and settings.audio:
        audio = demuxer.audio[0]
        if track := SoundTrack.of(audio):
            signal.audio = signal.audio or track.template
            demuxer.audio_sinks[audio.index] = lambda *timed: sounds.extend(track.sounds(*timed))
        else:
            signal.note = UNUSABLE
    reader: Reader[Picture] | Reader[Frame]
    tally = Tally(found, demuxer.frame_rate if demuxer else None)
    if signal.codec == "mpeg2":
        pictures = passing.mpeg_pictures(mpeg_chunks(opened, demuxer), tally)
        reader = Reader(opened, demuxer, tally, pictures)
    elif signal.codec and demuxer:
        pictures = passing.nal_pictures(SYNTAXES[signal.codec], demuxer, tally)
        reader = Reader(opened, demuxer, tally, pictures)
    else:
        reader = read_opened(opened, demuxer, threads=1, chroma="420")
    with closing(reader):
        for item in reader:
            signal.period = float(1 / reader.frame_rate) if reader.frame_rate else USUAL_PERIOD
            yield item
            # A container may hold its sound well ahead of the pictures that go with it.
            while sounds and sounds[0].time <= item.time:
                yield sounds.pop(0)
        yield from sounds
