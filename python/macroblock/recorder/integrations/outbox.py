"""A bounded queue of messages for a receiver that may be slow or gone."""

import asyncio
import json
import random
from collections import Counter, deque
from typing import Generic, Literal, TypeAlias, TypeVar

from macroblock.recorder.events import Event
from macroblock.recorder.links import EventLinks
from macroblock.recorder.log import log

Message = TypeVar("Message")
Outcome: TypeAlias = Literal["delivered", "failed", "dropped"]

MAX_WAITING = 1000
CLOSING_SECONDS = 2.0
FIRST_PAUSE, MAX_PAUSE = 1.0, 30.0


class Outbox(Generic[Message]):
    """Drops its oldest message when it is full."""

    def __init__(self, name: str) -> None:
        self._name, self._is_overflowing = name, False
        self.waiting: deque[Message] = deque()
        self.outcomes: Counter[Outcome] = Counter()
        self.wakeup = asyncio.Event()
        self.is_closing = False

    def put(self, message: Message) -> None:
        if not self.waiting:
            self._is_overflowing = False
        self.waiting.append(message)
        while len(self.waiting) > MAX_WAITING:
            self.waiting.popleft()
            self.outcomes["dropped"] += 1
            if not self._is_overflowing:
                log.warning("%s is too far behind: its oldest events are dropped", self._name)
            self._is_overflowing = True
        self.wakeup.set()

    async def wait(self) -> None:
        """Waits for a message, or for whatever else sets `wakeup`."""
        await self.wakeup.wait()
        self.wakeup.clear()

    async def close(self, task: asyncio.Task[None], seconds: float = CLOSING_SECONDS) -> None:
        """Gives the sending task `seconds` to finish, and then cancels it."""
        self.is_closing = True
        self.wakeup.set()
        await asyncio.wait([task], timeout=seconds)
        while task.cancel():  # a library can swallow a cancellation
            await asyncio.wait([task], timeout=0.1)


def phase_of(event: Event) -> str:
    if event.end is not None:
        return "end"
    return "update" if event.revision else "start"


def message_id(event: Event) -> str:
    phase = phase_of(event)
    return f"{event.id}-{phase}-{event.revision}" if phase == "update" else f"{event.id}-{phase}"


def as_message(event: Event, links: EventLinks) -> bytes:
    return json.dumps({"phase": phase_of(event)} | links.describe(event)).encode()


def pause_after(failures: int) -> float:
    """Returns an exponential back-off, with jitter so that recorders do not retry together."""
    return min(FIRST_PAUSE * (1 << min(failures - 1, 16)), MAX_PAUSE) * random.uniform(0.8, 1)
