"""How much the transport carries, how soon a camera's frame is seen, and what a bad link costs."""

import asyncio
import statistics
import threading
import time
from contextlib import AsyncExitStack
from itertools import cycle, islice

import pytest

from macroblock import rtp
from support import clips, network

STREAMS, BITRATE, SECONDS, FPS = 16, 4_000_000, 10, 25
LABELS = {"mpeg2": "MPEG-2", "h264": "H.264"}


@pytest.fixture(scope="module")
def frames():
    forth = clips.moving_clip(768, 576, FPS + 1, step=(3, 2))
    return forth + forth[-2:0:-1]


def footage(frames, codec, seconds):
    source = islice(cycle(frames), FPS * seconds)
    with rtp.Feed(source, codec=codec, bitrate=round(1.08 * BITRATE), preset="fast") as feed:
        return feed.description, list(feed)


@pytest.mark.parametrize("codec", network.CODECS)
def test_16_streams_on_under_one_core(codec, frames, figure):
    description, pictures = footage(frames, codec, SECONDS)

    async def carry(stack, index):
        receiver = rtp.UdpReceiver(description, listen="127.0.0.1:0")
        await stack.enter_async_context(receiver)

        async def send():
            to = "127.0.0.1", receiver.description.port
            async with rtp.UdpSender(description, [to]) as sender:
                start = time.monotonic() + index / FPS / STREAMS
                for picture in pictures:
                    await asyncio.sleep(start + picture.due - time.monotonic())
                    sender.push(picture)

        sending = asyncio.create_task(send())
        network.assert_intact([picture async for picture in receiver], pictures)
        await sending
        return receiver.statistics

    async def carry_all():
        async with AsyncExitStack() as stack:
            return await asyncio.gather(*(carry(stack, index) for index in range(STREAMS)))

    began = time.process_time()
    counts = asyncio.run(carry_all())
    cores = (time.process_time() - began) / SECONDS
    rate = 8 * counts[0].bytes / SECONDS
    lost = sum(each.lost for each in counts)
    figure("rtp-load", LABELS[codec], f"{rate / 1e6:.1f} Mbit/s", f"{cores:.2f}", str(lost))
    assert rate >= BITRATE and cores < 1 and not lost


@pytest.mark.parametrize("codec", network.CODECS)
def test_delay_from_camera_to_decoded_frame(codec, frames, figure):
    captured, shown = [], []
    reception = rtp.receive(rtp.Description(codec), listen="127.0.0.1:0")

    def camera():
        start = time.monotonic()
        for index, frame in enumerate(islice(cycle(frames), FPS * SECONDS)):
            captured.append(start + index / FPS)  # so that any backlog counts as delay
            time.sleep(max(0, captured[-1] - time.monotonic()))
            yield frame

    def watch():
        to = "127.0.0.1", reception.description.port
        settings = {"codec": codec, "bitrate": BITRATE, "low_delay": True, "real_time": False}
        sending = threading.Thread(target=rtp.send, args=(camera(), to), kwargs=settings)
        sending.start()
        shown.extend(time.monotonic() for frame in reception.frames() if not frame.damaged)
        sending.join()

    list(rtp.PictureDecoder(codec).frames(footage(frames, codec, 1)[1]))  # loads the libraries
    watch()
    delays = sorted(1000 * (end - start) for start, end in zip(captured, shown, strict=True))
    # One pause of the machine sets the worst delay, so the target is held to a percentile.
    high = statistics.quantiles(delays, n=20)[-1]
    cells = (f"{delay:.0f} ms" for delay in (statistics.median(delays), high, delays[-1]))
    figure("rtp-delay", LABELS[codec], *cells)
    assert high < 100


@pytest.mark.parametrize("loss", [0.05, 0.1, 0.2, 0.3])
def test_pictures_that_survive_a_simulated_lossy_link(loss, frames, figure):
    description, pictures = footage(frames, "h264", SECONDS)
    whole = sent = repairs = 0
    for seed in range(10):
        simulation = network.Simulation(description, seed)
        far = simulation.receiver(*network.bad_links(loss, seed))
        counts = simulation.play(pictures).sender.statistics
        whole += sum(not picture.damaged for picture in far.pictures)
        sent, repairs = sent + counts.packets, repairs + counts.receivers[0].repairs
    intact = f"{whole:,} of {10 * len(pictures):,}"
    figure("rtp-loss", f"{loss:.0%}", intact, f"{repairs / sent:.0%}")
    assert loss > 0.05 or whole == 10 * len(pictures)
