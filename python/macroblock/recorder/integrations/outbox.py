"""Messages that wait for a receiver which may be slow or gone."""

import asyncio
import json
import random
from collections import Counter, deque
from typing import Generic, Literal, TypeAlias, TypeVar

from macroblock.recorder.events import Event
from macroblock.recorder.log import log

Message = TypeVar("Message")
Outcome: TypeAlias = Literal["delivered", "failed", "dropped"]

MAX_WAITING = 1000
CLOSING_SECONDS = 2.0
FIRST_PAUSE, LONGEST_PAUSE = 1.0, 30.0


class Outbox(Generic[Message]):
    """When it is full, the oldest message goes."""

    def __init__(self, name: str) -> None:
        self._name, self._overflows = name, False
        self.waiting: deque[Message] = deque()
        self.outcomes: Counter[Outcome] = Counter()
        self.stirred = asyncio.Event()
        self.is_closing = False

    def put(self, message: Message) -> None:
        self._overflows &= bool(self.waiting)
        self.waiting.append(message)
        while len(self.waiting) > MAX_WAITING:
            self.waiting.popleft()
            self.outcomes["dropped"] += 1
            if not self._overflows:
                log.warning("%s is too far behind: its oldest events are dropped", self._name)
            self._overflows = True
        self.stirred.set()

    async def stir(self) -> None:
        """Waits for a message, or for whatever else sets `stirred`."""
        await self.stirred.wait()
        self.stirred.clear()

    async def close(self, courier: asyncio.Task[None], seconds: float = CLOSING_SECONDS) -> None:
        """Gives the task that empties it so long to end by itself."""
        self.is_closing = True
        self.stirred.set()
        while not (await asyncio.wait([courier], timeout=seconds))[0]:
            courier.cancel()  # perhaps again, as a library can swallow one
            seconds = 0.1


def phase_of(event: Event) -> str:
    return "start" if event.end is None else "end"


def as_message(event: Event) -> bytes:
    return json.dumps({"phase": phase_of(event)} | event.as_json()).encode()


def pause_after(failures: int) -> float:
    """It doubles, and varies so that many recorders do not come back at once."""
    return min(FIRST_PAUSE * (1 << min(failures - 1, 16)), LONGEST_PAUSE) * random.uniform(0.8, 1)
