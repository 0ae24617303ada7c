"""A store, and footage for it that is pushed as fast as it can be written."""

from contextlib import closing
from dataclasses import replace
from functools import cache
from itertools import cycle, islice

from macroblock.recorder.config.settings import Config
from macroblock.recorder.media import TimedPacket, VideoFormat
from macroblock.recorder.storage.store import Store
from support import cameras, network
from support.cameras import FPS
from support.watching import until

T0, FOR_EVER = 1_700_000_000.0, 1e10


@cache
def _clip():
    pictures = network.pictures_of(cameras.clip())[1]
    return pictures, VideoFormat.of("h264", pictures[0].data, FPS)


def config(folder, cameras=None, **storage):
    """`cameras` gives settings by name. There is always a camera `door`."""
    defaults = {"source": "demo:1", "record": "always", "pre_roll": 0, "post_roll": 0}
    tables = {name: defaults | own for name, own in ({"door": {}} | (cameras or {})).items()}
    return Config.of({"storage": {"segment": 2} | storage, "cameras": tables}, folder)


def opened(folder, *, confirm=False, **settings):
    return closing(Store(config(folder, **settings), confirm_deletion=confirm))


def packets(seconds, start=T0):
    pictures, format = _clip()
    for number, picture in enumerate(islice(cycle(pictures), seconds * FPS)):
        shown = replace(picture, time=start + number / FPS, decode_time=None)
        yield TimedPacket(shown, format, None, 1 / FPS)


def push(store, seconds, start=T0, camera="door"):
    for packet in packets(seconds, start):
        store.queue.put(camera, packet)
    store.queue.end_segment(camera)


def settle(store):
    """Waits until all footage has been written and sealed."""
    until(lambda: not store.queue.delay and not store._archive.open_segments())


def record(store, seconds, start=T0, camera="door"):
    push(store, seconds, start, camera)
    settle(store)


def spans(store, camera="door"):
    return store.spans(camera, 0, FOR_EVER)
