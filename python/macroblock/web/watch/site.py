"""The state that all requests share, and the thread pools for their heavy work."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from aiohttp import web

from macroblock.recorder.accounts import Identity
from macroblock.recorder.camera import Camera
from macroblock.recorder.integrations.hub import Integrations
from macroblock.recorder.recorder import Recorder
from macroblock.recorder.storage.volume import StorageUnavailableError
from macroblock.web.files import Files
from macroblock.web.watch.connections import Connections
from macroblock.web.watch.feeds import Feeds
from macroblock.web.watch.sessions import Sessions, SignInLimiter

T = TypeVar("T")


class Slots:
    """Limits how many requests of one kind run at once, and refuses the next with 503."""

    def __init__(self, what: str, limit: int) -> None:
        self.what, self.limit, self.taken = what, limit, 0

    @contextmanager
    def slot(self) -> Iterator[None]:
        if self.taken >= self.limit:
            raise web.HTTPServiceUnavailable(
                text=f"there are {self.limit} {self.what} already; try again shortly",
                headers={"Retry-After": "5"},
            )
        self.taken += 1
        try:
            yield
        finally:
            self.taken -= 1


class Workers(Slots):
    def __init__(self, what: str, *, threads: int, limit: int) -> None:
        super().__init__(what, limit)
        self._pool = ThreadPoolExecutor(threads, what)

    async def run(self, work: Callable[[], T], stop: Callable[[], None] = lambda: None) -> T:
        """Runs `work` on a thread. If the caller is cancelled, waiting work is dropped, and running
        work is told to `stop` and awaited, so that it never outlives its slot or its files."""
        job = self._pool.submit(work)
        outcome = asyncio.wrap_future(job)
        try:
            return await asyncio.shield(outcome)
        except asyncio.CancelledError:
            stop()
            job.cancel()
            await asyncio.gather(outcome, return_exceptions=True)
            raise

    async def submit(self, work: Callable[[], T]) -> T:
        """Runs `work` on a thread, and holds a slot for as long as it lasts."""
        with self.slot():
            return await self.run(work)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class Site:
    def __init__(self, recorder: Recorder, integrations: Integrations, port: int) -> None:
        self.recorder, self.integrations = recorder, integrations
        self.files = Files(Path(__file__).with_name("static"))
        # A browser keeps one set of cookies for all the ports of a host.
        self.cookie = f"macroblock-{port}"
        self.sessions, self.attempts = (
            Sessions(recorder.accounts, recorder.store.volume),
            SignInLimiter(),
        )
        self.feeds = Feeds()
        self.connections = Connections()
        self.viewers = Slots("live viewers", 32)
        self.streams = Slots("live video streams", 128)
        self.sockets: set[web.WebSocketResponse] = set()
        self.sign_ins = Workers("sign-ins under way", threads=1, limit=16)
        self.stills = Workers("pictures being made", threads=2, limit=128)
        self.playbacks = Workers("playback clips being made", threads=2, limit=8)
        self.exports = Workers("exports under way", threads=2, limit=2)
        self.probes = Workers("connection tests under way", threads=4, limit=4)
        self.searches = Workers("searches under way", threads=2, limit=16)
        self.links = Workers("linked clips being sent", threads=1, limit=8)
        self.uploads = Workers("site plans being read", threads=1, limit=2)

    def camera(self, name: str) -> Camera:
        if not (camera := self.recorder.cameras.get(name)):
            raise web.HTTPNotFound(text=f"there is no camera {name[:80]!r}")
        return camera

    async def refresh_accounts(self) -> None:
        """Waits briefly for the accounts file to be read again. It never waits on a hung disk."""
        accounts = self.recorder.accounts
        wanted = accounts.refreshes + 2  # a look that is under way may have begun too early
        with suppress(TimeoutError):
            async with asyncio.timeout(0.5):
                while accounts.refreshes < wanted:
                    accounts.request_refresh()
                    await asyncio.sleep(0.005)
        if not accounts.is_loaded:
            raise StorageUnavailableError("nobody can sign in until the storage is mounted")

    def describe_camera(self, camera: Camera, identity: Identity) -> dict[str, Any]:
        description = {
            "name": camera.name,
            "health": camera.health().as_json(),
            "switches": camera.settings.switches,
            "position": camera.settings.position,
            "zones": list(camera.settings.zones),
            "groups": camera.settings.groups,
            "order": camera.settings.order,
            "stream": self.integrations.stream_url(camera.name),
        }
        if identity.role == "admin":
            description["settings"] = camera.settings.shown()
        return description

    def describe_cameras(self, identity: Identity) -> list[dict[str, Any]]:
        return [
            self.describe_camera(camera, identity)
            for camera in self.recorder.cameras.values()
            if identity.may_see(camera.name)
        ]

    def close(self) -> None:
        self.sessions.close()
        self.probes.close()
        self.links.close()
        self.searches.close()
        self.feeds.close()
        for workers in (self.sign_ins, self.stills, self.playbacks, self.exports, self.uploads):
            workers.close()
