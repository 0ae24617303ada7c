"""The restream, with FFmpeg as the player."""

import asyncio
import logging
from contextlib import asynccontextmanager

from integration_stand_ins import DOOR, Recorder, metric

from macroblock.recorder.integrations.hub import Integrations
from macroblock.recorder.media import TimedPacket
from support import network
from support.programs import FFMPEG, ended, needs, raw_video, run, running, until

RAW = ["-vf", "setpts=N/TB", "-vsync", "passthrough", "-flush_packets", "1", "-f", "rawvideo", "-"]


@asynccontextmanager
async def restreaming(folder):
    recorder = Recorder(folder, rtsp={"listen": "127.0.0.1:0"})
    login = f"wall:{recorder.accounts.make_token('wall', 'viewer')}@"
    async with Integrations(recorder) as integrations:
        yield recorder, integrations, login


def player(integrations, login, camera=DOOR, *options):
    url = integrations.stream_url(camera).replace("//", f"//{login}")
    quick = ["-probesize", "32", "-analyzeduration", "0", "-fpsprobesize", "0"]
    return running(*FFMPEG, *quick, "-rtsp_transport", "tcp", "-i", url, *options, *RAW)


async def watching(integrations, camera=DOOR):
    await until(lambda: metric(integrations, "macroblock_rtsp_viewers", camera=camera))


@needs("ffmpeg")
def test_a_player_starts_at_the_last_key_picture_and_stays_through_a_new_connection(tmp_path):
    async def check(codec):
        async with restreaming(tmp_path / codec) as (recorder, integrations, login):
            await recorder.cameras[DOOR].show(codec, slice(5, None))
            await recorder.cameras[DOOR].show(codec, slice(4))
            async with player(integrations, login) as ffmpeg:
                output = asyncio.create_task(ended(ffmpeg))
                await watching(integrations)
                await recorder.cameras[DOOR].show(codec, slice(4, None))
                old = recorder.cameras[DOOR]
                recorder.set_cameras(DOOR)
                await until(lambda: not old.taps)
                recorder.cameras[DOOR]._clock += 9
                await recorder.cameras[DOOR].show(codec)
                recorder.set_cameras()
                assert await output == (2 * raw_video(network.video(codec)), "")
            assert integrations.stream_url(DOOR) is None

    run(*map(check, network.CARRIED))


@needs("ffmpeg")
def test_a_new_camera_is_offered_and_a_new_codec_ends_its_sessions(tmp_path):
    async def check():
        async with restreaming(tmp_path) as (recorder, integrations, login):
            recorder.set_cameras(DOOR, "yard")
            await until(lambda: recorder.cameras["yard"].taps)
            await recorder.cameras["yard"].show("h264", slice(1))
            for codec, following in (("h264", "mpeg2"), ("mpeg2", "h265")):
                async with player(integrations, login, "yard") as ffmpeg:
                    output = asyncio.create_task(ended(ffmpeg))
                    await watching(integrations, "yard")
                    await recorder.cameras["yard"].show(codec, slice(1, None))
                    await recorder.cameras["yard"].show(following, slice(1))
                    assert await output == (raw_video(network.video(codec)), "")

    run(check())


@needs("ffmpeg")
def test_only_a_token_that_may_watch_does_and_only_while_it_exists(tmp_path):
    async def refused(integrations, login):
        async with player(integrations, login) as ffmpeg:
            assert "401 Unauthorized" in (await ended(ffmpeg, 1))[1]

    async def check():
        async with restreaming(tmp_path) as (recorder, integrations, login):
            await recorder.cameras[DOOR].show("h264")
            bell = f"bell:{recorder.accounts.make_token('bell', 'sensor')}@"
            await asyncio.gather(*(refused(integrations, wrong) for wrong in ("", "wall:x@", bell)))
            async with player(integrations, login) as ffmpeg:
                await watching(integrations)
                recorder.accounts.remove_token("wall")
                await ffmpeg.communicate()
                assert metric(integrations, "macroblock_rtsp_viewers", camera=DOOR) == 0
            await refused(integrations, login)

    run(check())


def test_a_camera_that_nobody_watches_does_not_wake_the_loop(tmp_path, monkeypatch):
    async def check():
        async with restreaming(tmp_path) as (recorder, _, _):
            camera = recorder.cameras[DOOR]
            await camera.show("h264")
            with monkeypatch.context() as patch:
                patch.setattr(asyncio.get_running_loop(), "call_soon_threadsafe", calls.append)
                for picture in network.pictures_of(network.video("h264"))[1] * 100:
                    camera.live_tap().push(TimedPacket(picture, camera.format, None, 0.02))

    calls = []
    monkeypatch.setattr(logging.getLogger("macroblock.recorder"), "exception", calls.append)
    run(check())
    assert not calls
