"""What a live socket is given, with packets pushed by hand so that no real time passes."""

import asyncio
from dataclasses import replace
from types import SimpleNamespace

from macroblock.recorder.live.tap import Tap
from macroblock.recorder.media import TimedPacket, VideoFormat
from macroblock.web.watch.routes import live
from support import cameras, network


def packet(*, key):
    picture = network.pictures_of(cameras.clip())[1][0]
    format = VideoFormat.of("h264", picture.data, 1)
    return TimedPacket(replace(picture, key=key), format, None, period=1.0)


def subscribed(tap):
    camera = SimpleNamespace(name="door", live_tap=lambda **_: tap, observe=lambda _: lambda: None)
    call = SimpleNamespace(
        choice=lambda *_: None,
        integer=lambda *_: None,
        recorder=SimpleNamespace(cameras={"door": camera}),
        identity=lambda: SimpleNamespace(may_see=lambda _: True),
    )
    return live._Subscription(call, camera, is_socket=True)


def test_a_socket_gives_up_only_after_five_seconds_of_video_without_a_key_picture():
    async def check():
        tap, key, other = Tap(), packet(key=True), packet(key=False)
        with subscribed(tap) as early:
            for _ in range(5):
                tap.push(other)
            assert not early.lacks_key
            with subscribed(tap) as late:
                tap.push(other)
                assert early.lacks_key and [items async for items in early.batches()] == []
                for item in (key, *[other] * 6):
                    tap.push(item)
                assert not late.lacks_key
                assert await anext(late.batches()) == [key, *[other] * 6]

    asyncio.run(check())
