"""Runs the restream, MQTT, webhooks and notifications beside a recorder."""

import asyncio
from collections import Counter
from contextlib import AsyncExitStack, suppress
from typing import TYPE_CHECKING, Self

from macroblock.recorder.config.settings import Config
from macroblock.recorder.events import Event
from macroblock.recorder.health import Health
from macroblock.recorder.integrations import metrics
from macroblock.recorder.integrations.mqtt import Mqtt
from macroblock.recorder.integrations.notifications import Notifier
from macroblock.recorder.integrations.restream import Restream
from macroblock.recorder.integrations.webhooks import Webhook

if TYPE_CHECKING:
    from macroblock.recorder.recorder import Recorder

_REFRESH_SECONDS = 2.0


class Integrations:
    """Use it with `async with`. `stream_url` and `metrics` may be called from any thread."""

    def __init__(self, recorder: "Recorder") -> None:
        self._recorder, config = recorder, recorder.config
        self._restream = Restream(recorder) if config.rtsp.enabled else None
        self._mqtt = Mqtt(recorder, config.mqtt) if config.mqtt else None
        self._publishers: list[Mqtt | Webhook | Notifier] = [self._mqtt] if self._mqtt else []
        for number, webhook in enumerate(config.webhooks, 1):
            self._publishers.append(Webhook(webhook, number, recorder.links))
        for number, notification in enumerate(config.notifications, 1):
            self._publishers.append(Notifier(recorder, notification, number))
        self._events: Counter[tuple[str, str]] = Counter()
        self._labelled: Counter[tuple[str, str]] = Counter()
        self._in_progress: dict[str, Event] = {}

    async def __aenter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        async with AsyncExitStack() as stack:
            if self._restream:
                await stack.enter_async_context(self._restream)
            stack.push_async_callback(self._close_publishers)
            for publisher in self._publishers:
                publisher.start()
            stack.callback(self._recorder.subscribe(self._on_notice))
            self._dispatch(self._recorder.config)
            for event in self._recorder.events_in_progress():
                self._dispatch(event)
            if self._mqtt:
                stack.callback(asyncio.create_task(self._refresh_states()).cancel)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    def stream_url(self, camera: str) -> str | None:
        """Returns a camera's restream URL, without a token, or None if it has none."""
        known = camera in self._recorder.cameras
        return self._restream.url(camera) if self._restream and known else None

    def metrics(self) -> tuple[bytes, str]:
        """Returns the Prometheus page and its content type. It never touches the disk."""
        return metrics.page(
            self._recorder,
            dict(self._events),
            dict(self._labelled),
            {publisher.name: publisher.outbox for publisher in self._publishers},
            self._restream.viewers() if self._restream else {},
            self._mqtt.is_connected if self._mqtt else None,
        )

    async def _refresh_states(self) -> None:
        """A camera's problem, such as a lag, can begin or end without a notice."""
        while True:
            await asyncio.sleep(_REFRESH_SECONDS)
            self._show_states()

    def _show_states(self) -> None:
        if self._mqtt:
            events = self._in_progress.values()
            self._mqtt.show_cameras({event.camera for event in events if event.kind == "motion"})

    async def _close_publishers(self) -> None:
        await asyncio.sleep(0)  # for the notices that are on their way
        await asyncio.gather(*(publisher.close() for publisher in self._publishers))

    def _on_notice(self, notice: Event | Health | Config) -> None:
        with suppress(RuntimeError):  # the loop has just closed
            self._loop.call_soon_threadsafe(self._dispatch, notice)

    def _dispatch(self, notice: Event | Health | Config) -> None:
        if isinstance(notice, Event):
            self._dispatch_event(notice)
        if isinstance(notice, Config) and self._restream:
            self._restream.follow_cameras()
        self._show_states()

    def _dispatch_event(self, event: Event) -> None:
        earlier = self._in_progress.pop(event.id, None)
        self._events[event.camera, event.kind] += earlier is None
        if event.end is not None:
            self._labelled.update((event.camera, label) for label in event.labels)
        if event.end is None:
            self._in_progress[event.id] = event
        if earlier is None or event.end is not None or event.revision > earlier.revision:
            for publisher in self._publishers:
                publisher.send(event)
