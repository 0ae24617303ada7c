"""Encodes live JPEGs only when a viewer can take one, and shares them between viewers."""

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

# There are few sizes, so that viewers with different windows still share.
WIDTHS = (160, 240, 320, 480, 640, 960, 1280, 1920)


@dataclass(frozen=True)
class LiveImage:
    number: int
    """This counts the camera's frames."""
    made_at: float
    message: asyncio.Future[bytes]


class Feed:
    """One camera's latest frame."""

    def __init__(self, camera: Camera, encoders: ThreadPoolExecutor) -> None:
        self._name, self._encoders, self._loop = camera.name, encoders, asyncio.get_running_loop()
        self._latest: tuple[int, Preview] | None = None
        self._is_awaited = False
        self._arrived = asyncio.Event()
        self._images: dict[int, LiveImage] = {}

    def on_preview(self, preview: Preview) -> None:
        """Runs on the analysis thread. It wakes the event loop only if a viewer is waiting."""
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

    def image(self, width: int, after: int, max_age: float) -> LiveImage:
        """Returns an image of a frame after number `after`, reusing one that is fresh enough."""
        assert self._latest
        number, preview = self._latest
        width = next((step for step in WIDTHS if step >= width), WIDTHS[-1])
        image, now = self._images.get(width), time.monotonic()
        is_new = image and image.number > after
        if image and is_new and (image.number == number or now - image.made_at < max_age):
            return image
        message = self._loop.run_in_executor(self._encoders, _message, self._name, preview, width)
        self._images[width] = LiveImage(number, now, message)
        return self._images[width]


def _message(camera: str, preview: Preview, width: int) -> bytes:
    """Builds a WebSocket message: a line of JSON, and then the JPEG."""
    frame = preview.frame
    natural = round(frame.width * frame.sample_aspect[0] / frame.sample_aspect[1])
    header = json.dumps({"camera": camera, "time": preview.time, "objects": preview.objects})
    return header.encode() + b"\n" + stills.jpeg(frame, min(width, natural))


class Feeds:
    """A camera is watched for exactly as long as someone holds its feed."""

    def __init__(self) -> None:
        self._encoders = ThreadPoolExecutor(2, "live pictures")
        # Subscribing may decode a GOP. One thread keeps each before its unsubscribing.
        self._subscriber = ThreadPoolExecutor(1, "live subscriptions")
        self._feeds: dict[Camera, tuple[Feed, Future[Callable[[], None]]]] = {}
        self._holders: Counter[Camera] = Counter()

    @contextmanager
    def hold(self, camera: Camera) -> Iterator[Feed]:
        if camera not in self._feeds:
            feed = Feed(camera, self._encoders)
            self._feeds[camera] = feed, self._subscriber.submit(camera.watch, feed.on_preview)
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
        self._encoders.shutdown(cancel_futures=True)
