"""Posts events to a URL, in order. No part of the URL is ever logged: any may be a secret."""

import asyncio
import hmac
import os
import time

import aiohttp

from macroblock.recorder.config.settings import WebhookSettings
from macroblock.recorder.events import Event
from macroblock.recorder.integrations.outbox import Outbox, as_message, message_id, pause_after
from macroblock.recorder.links import EventLinks
from macroblock.recorder.log import log

ATTEMPTS = 6
TIMEOUT = 10.0
_RETRIED_STATUSES = 408, 429


class Webhook:
    """Each webhook has its own task and connections, so that none waits for another."""

    def __init__(self, settings: WebhookSettings, number: int, links: EventLinks) -> None:
        self._links = links
        self._settings, self.name = settings, f"webhook {number}"
        self.outbox = Outbox[Event](self.name)
        self._problem: str | None = None

    def start(self) -> None:
        self._task = asyncio.create_task(self._run())

    async def close(self) -> None:
        await self.outbox.close(self._task)

    def send(self, event: Event) -> None:
        if event.kind in self._settings.kinds:
            self.outbox.put(event)

    async def _run(self) -> None:
        outbox, timeout = self.outbox, aiohttp.ClientTimeout(TIMEOUT)
        async with aiohttp.ClientSession(
            timeout=timeout, cookie_jar=aiohttp.DummyCookieJar()
        ) as session:
            while outbox.waiting or not outbox.is_closing:
                if not outbox.waiting:
                    await outbox.wait()
                elif await self._deliver(session, outbox.waiting.popleft()):
                    outbox.outcomes["delivered"] += 1
                else:
                    outbox.outcomes["failed"] += 1

    async def _deliver(self, session: aiohttp.ClientSession, event: Event) -> bool:
        for attempt in range(1, ATTEMPTS + 1):
            try:
                status = await self._post(session, event)
            except (aiohttp.ClientError, OSError, ValueError) as error:
                self._set_problem(_without_address(error))
            else:
                self._set_problem(None if 200 <= status < 300 else f"it answers {status}")
                if status < 500 and status not in _RETRIED_STATUSES:
                    break
            if attempt < ATTEMPTS:
                await asyncio.sleep(pause_after(attempt))
        return self._problem is None

    async def _post(self, session: aiohttp.ClientSession, event: Event) -> int:
        body, now = as_message(event, self._links), str(int(time.time()))
        headers = {
            "Content-Type": "application/json",
            "User-Agent": "macroblock",
            "X-Macroblock-Delivery": message_id(event),
            "X-Macroblock-Time": now,
        }
        if secret := self._settings.secret:
            signed = hmac.digest(
                secret.get_secret_value().encode(), f"{now}.".encode() + body, "sha256"
            )
            headers["X-Macroblock-Signature"] = f"sha256={signed.hex()}"
        url = self._settings.url.get_secret_value()
        async with session.post(url, data=body, headers=headers, allow_redirects=False) as answer:
            return answer.status

    def _set_problem(self, problem: str | None) -> None:
        if problem and problem != self._problem:
            log.warning("%s fails: %s", self.name, problem)
        elif self._problem and not problem:
            log.info("%s works again", self.name)
        self._problem = problem


def _without_address(error: Exception) -> str:
    """Words an error for the log. aiohttp's own message may quote the URL."""
    if isinstance(error, TimeoutError):
        return f"it has not answered in {TIMEOUT:g} seconds"
    if isinstance(error, aiohttp.ClientSSLError):
        return "its certificate is not trusted, or it does not speak TLS"
    if isinstance(error, OSError) and isinstance(error.errno, int):
        return os.strerror(error.errno).lower() if error.errno > 0 else "its host cannot be found"
    return "its URL cannot be used" if isinstance(error, ValueError) else "it gave no HTTP answer"
