"""Tells people about events through Apprise, which reaches phones, chats and mail.

No part of a service's URL is ever logged, since it holds the service's key.
"""

import asyncio
import logging
import time
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from macroblock.detection.labels.recogniser import LABELS
from macroblock.errors import Error, SettingError
from macroblock.recorder.config.settings import NotificationSettings
from macroblock.recorder.events import ALERT_KINDS, Event, Kind
from macroblock.recorder.integrations.outbox import MAX_WAITING, Outbox, pause_after
from macroblock.recorder.log import log

if TYPE_CHECKING:
    from macroblock.recorder.recorder import Recorder

ATTEMPTS = 4
LABEL_WAIT = 1.5
_TITLES: dict[Kind, str] = {
    "motion": "Motion at {}",
    "sensor": "Sensor at {}",
    "offline": "{} is offline",
    "frozen": "{} is frozen",
    "lost": "Footage of {} was lost",
    "storage": "The recorder's storage needs attention",
}


def open_service(settings: NotificationSettings, number: int) -> Any:
    """Returns Apprise's client for one service. Raises SettingError if it knows no such URL."""
    import apprise

    logging.getLogger("apprise").propagate = False  # its messages may quote the URL
    service = apprise.Apprise()
    if not service.add(settings.url.get_secret_value()):
        raise SettingError(
            f'notifications[{number}].url must be an Apprise URL, like "ntfys://HOST/TOPIC"'
        )
    return service


class Notifier:
    """Sends one service a message when an event first alerts."""

    def __init__(self, recorder: "Recorder", settings: NotificationSettings, number: int) -> None:
        self._recorder, self._settings = recorder, settings
        self._service = open_service(settings, number)
        self._zone = ZoneInfo(settings.timezone) if settings.timezone else None
        self.name = f"notification {number}"
        self.outbox = Outbox[tuple[Event, float]](self.name)
        """Each event waits with the monotonic time at which it came."""
        self._newest: dict[str, Event] = {}
        """This has the latest word on each event that waits."""
        self._decided: set[str] = set()
        self._quiet_until: dict[tuple[str, str], float] = {}
        """The cooldown of each camera and kind ends at this monotonic time."""

    def start(self) -> None:
        self._task = asyncio.create_task(self._run())

    async def close(self) -> None:
        await self.outbox.close(self._task)

    def send(self, event: Event) -> None:
        """Takes each announcement of an event. The first that alerts decides about its message."""
        if event.id in self._newest:
            self._newest[event.id] = event
        if event.id not in self._decided and event.alert:
            self._decided.add(event.id)
            self._queue_if_wanted(event)
        if event.end is not None:
            self._decided.discard(event.id)

    def _queue_if_wanted(self, event: Event) -> None:
        # A label can come as its event ends. The end of any other kind is no news.
        is_news = event.end is None or event.kind == "motion"
        key, now = (event.camera, event.kind), time.monotonic()
        if is_news and self._is_wanted(event) and now >= self._quiet_until.get(key, now):
            self._quiet_until[key] = now + self._settings.cooldown
            self._newest[event.id] = event
            if len(self._newest) > MAX_WAITING:
                del self._newest[next(iter(self._newest))]
            self.outbox.put((event, now))

    def _is_wanted(self, event: Event) -> bool:
        settings = self._settings
        is_other_camera = settings.cameras is not None and event.camera not in settings.cameras
        if event.kind not in settings.kinds or (event.camera and is_other_camera):
            return False
        if event.kind not in ALERT_KINDS:
            return True  # a fault matters at any hour, and whether or not alerts are on
        if not self._recorder.config.arming.is_in(settings.modes):
            return False
        moment = datetime.fromtimestamp(event.start, self._zone)
        return settings.schedule is None or any(
            period.holds(moment) for period in settings.schedule
        )

    async def _run(self) -> None:
        outbox = self.outbox
        while outbox.waiting or not outbox.is_closing:
            if not outbox.waiting:
                await outbox.wait()
            elif await self._deliver(await self._with_label(*outbox.waiting.popleft())):
                outbox.outcomes["delivered"] += 1
            else:
                outbox.outcomes["failed"] += 1
                log.warning("%s fails: its service cannot be reached, or refuses", self.name)

    async def _with_label(self, event: Event, queued_at: float) -> Event:
        """Gives a label a moment to come, since "Person at door" says more than "Motion"."""
        is_labelled = event.kind == "motion" and self._recorder.config.has_labels(event.camera)
        while is_labelled and time.monotonic() < queued_at + LABEL_WAIT:
            event = self._newest.get(event.id, event)
            if event.labels or event.label_problem or event.end or self.outbox.is_closing:
                break
            await asyncio.sleep(0.05)
        return self._newest.pop(event.id, event)

    async def _deliver(self, event: Event) -> bool:
        for attempt in range(1, ATTEMPTS + 1):
            if await asyncio.to_thread(self._notify, event):
                return True
            if attempt < ATTEMPTS:
                await asyncio.sleep(pause_after(attempt))
        return False

    def _notify(self, event: Event) -> bool:
        from apprise.attachment import memory

        attachment = None
        with suppress(Error):  # a message without its picture is better than none
            if event.camera and (jpeg := self._recorder.thumbnail(event)):
                attachment = memory.AttachMemory(jpeg, "snapshot.jpg", "image/jpeg")  # type: ignore[no-untyped-call]
        title = _TITLES[event.kind].format(event.camera)
        if labels := sorted(event.labels, key=LABELS.index):
            title = f"{' and '.join(labels).capitalize()} at {event.camera}"
        level = "info" if event.kind in ALERT_KINDS else "warning"
        return bool(
            self._service.notify(self._body(event), title, level, "text", attach=attachment)
        )

    def _body(self, event: Event) -> str:
        moment = datetime.fromtimestamp(event.start, self._zone)
        classes = dict.fromkeys(seen.get("class_name") for seen in event.objects)
        details = [event.label, *(name for name in classes if name not in LABELS), *event.zones]
        lines = [" · ".join(filter(None, [f"{moment:%a %H:%M:%S}", *details]))]
        if event.label_problem:
            lines.append(f"Not everything was recognised: {event.label_problem}.")
        links = self._recorder.links
        if event.kind in ALERT_KINDS and (clip := links.url(event, "clip.mp4")):
            place = urlencode({"camera": event.camera, "time": f"{event.start - 1:.0f}"})
            lines += [f"Clip: {clip}", f"Playback: {links.base_url}#playback?{place}"]
        elif links.base_url:
            lines.append(f"Health: {links.base_url}#health")
        return "\n".join(lines)
