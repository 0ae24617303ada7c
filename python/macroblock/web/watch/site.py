"""What all requests share."""

from pathlib import Path

from aiohttp import web

from macroblock.recorder.camera import Camera
from macroblock.recorder.integrations import Integrations
from macroblock.recorder.recorder import Recorder
from macroblock.web.files import Files
from macroblock.web.watch.feeds import Feeds
from macroblock.web.watch.rate_limit import Attempts
from macroblock.web.watch.sessions import Sessions
from macroblock.web.watch.workers import Places, Workers


class Site:
    def __init__(self, recorder: Recorder, integrations: Integrations, port: int) -> None:
        self.recorder, self.integrations = recorder, integrations
        self.files = Files(Path(__file__).with_name("static"))
        # A browser keeps one set of cookies for all the ports of a host.
        self.cookie = f"macroblock-{port}"
        self.sessions, self.attempts = Sessions(recorder.accounts), Attempts()
        self.feeds = Feeds()
        self.viewers = Places("live viewers", 32)
        self.sockets: set[web.WebSocketResponse] = set()
        self.sign_ins = Workers("sign-ins under way", threads=1, most=16)
        self.stills = Workers("pictures being made", threads=2, most=128)
        self.playbacks = Workers("playback clips being made", threads=2, most=8)
        self.exports = Workers("exports under way", threads=2, most=2)
        self.uploads = Workers("site plans being read", threads=1, most=2)

    def camera(self, name: str) -> Camera:
        if not (camera := self.recorder.cameras.get(name)):
            raise web.HTTPNotFound(text=f"there is no camera {name[:80]!r}")
        return camera

    def close(self) -> None:
        self.feeds.close()
        for workers in (self.sign_ins, self.stills, self.playbacks, self.exports, self.uploads):
            workers.close()
