"""Live JPEGs: made only when a viewer can take one, and shared by all who want that size."""

import asyncio
import json
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from macroblock.recorder.analysis.analyser import Preview
from macroblock.recorder.camera import Camera
from macroblock.recorder.footage import stills

# Few sizes, so that viewers with different windows still share.
WIDTHS = (160, 240, 320, 480, 640, 960, 1280, 1920)


@dataclass(frozen=True)
class Painting:
    number: int
    """Counts the camera's frames."""
    taken: float
    message: asyncio.Future[bytes]


class Feed:
    """One camera's latest frame."""

    def __init__(self, camera: Camera, painters: ThreadPoolExecutor) -> None:
        self._name, self._painters, self._loop = camera.name, painters, asyncio.get_running_loop()
        self._latest: tuple[int, Preview] | None = None
        self._is_awaited = False
        self._arrived = asyncio.Event()
        self._paintings: dict[int, Painting] = {}

    def see(self, preview: Preview) -> None:
        """On the camera's thread. Most frames of a big grid are not wanted, and wake nobody."""
        self._latest = (self._latest[0] + 1 if self._latest else 1, preview)
        if self._is_awaited:
            self._is_awaited = False
            self._loop.call_soon_threadsafe(self._arrived.set)

    async def wait_for_frame(self, after: int) -> None:
        while True:
            self._is_awaited = True  # set first, so that no frame slips between look and wait
            if self._latest and self._latest[0] > after:
                return
            self._arrived.clear()
            await self._arrived.wait()

    def painting(self, width: int, after: int, max_age: float) -> Painting:
        """Of a frame later than number `after`: another viewer's, if that is fresh enough."""
        assert self._latest
        number, preview = self._latest
        width = next((step for step in WIDTHS if step >= width), WIDTHS[-1])
        painting, now = self._paintings.get(width), time.monotonic()
        is_new = painting and painting.number > after
        if painting and is_new and (painting.number == number or now - painting.taken < max_age):
            return painting
        message = self._loop.run_in_executor(self._painters, _message, self._name, preview, width)
        self._paintings[width] = Painting(number, now, message)
        return self._paintings[width]


def _message(camera: str, preview: Preview, width: int) -> bytes:
    """A line of JSON, then the JPEG."""
    frame = preview.frame
    natural = round(frame.width * frame.sample_aspect[0] / frame.sample_aspect[1])
    heading = json.dumps({"camera": camera, "time": preview.time, "objects": preview.objects})
    return heading.encode() + b"\n" + stills.jpeg(frame, min(width, natural))


class Feeds:
    """A camera is watched for exactly as long as someone holds its feed."""

    def __init__(self) -> None:
        self._painters = ThreadPoolExecutor(2, "live pictures")
        # Subscribing may decode a GOP. One thread keeps each before its unsubscribing.
        self._subscriber = ThreadPoolExecutor(1, "live subscriptions")
        self._feeds: dict[Camera, tuple[Feed, Future[Callable[[], None]]]] = {}
        self._holders: Counter[Camera] = Counter()

    @contextmanager
    def hold(self, camera: Camera) -> Iterator[Feed]:
        if camera not in self._feeds:
            feed = Feed(camera, self._painters)
            self._feeds[camera] = feed, self._subscriber.submit(camera.watch, feed.see)
        self._holders[camera] += 1
        try:
            yield self._feeds[camera][0]
        finally:
            self._holders[camera] -= 1
            if not self._holders[camera]:
                del self._holders[camera]
                _, subscription = self._feeds.pop(camera)
                self._subscriber.submit(lambda: subscription.result()())

    def close(self) -> None:
        self._subscriber.shutdown()
        self._painters.shutdown(cancel_futures=True)
