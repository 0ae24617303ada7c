"""Kills a recorder at a random moment, and measures what that lost."""

import signal
import time

from macroblock.recorder.config.file import ConfigFile
from macroblock.recorder.storage.store import Store
from support import cameras, ffmpeg, watching

CODECS = "h264", "h265", "mpeg2"


def prepare(folder, rtsp):
    """Segments are short, so that many kills fall on their opening and their sealing."""
    urls = {codec: rtsp.show(codec, cameras.clip(codec)) for codec in CODECS}
    watching.configure(folder, urls, storage={"segment": 1})


def kill_and_measure(folder, rtsp, random):
    """For each camera, the seconds from the first picture that was lost to the kill."""
    before = {path for codec in CODECS for path in watching.files_of(folder, codec)}
    began = time.time()
    with watching.watch(folder) as watch:
        watching.until(lambda: all(watch.health(codec)["frames"] > 10 for codec in CODECS))
        time.sleep(random.uniform(0, 1.5))
        killed = time.time()
        watch.stop(signal.SIGKILL)
    store, losses = Store(ConfigFile(folder / "watch.toml").read()), []
    try:
        for codec in CODECS:
            segments = store.segments(codec, 0, time.time() + 60)
            assert [s.path for s in segments] == sorted((store.folder / codec).iterdir())
            assert all(s.size == s.path.stat().st_size and not s.is_open for s in segments)
            frames = []
            for segment in (s for s in segments if s.path not in before):
                watching.assert_plays(segment.path)
                frames += ffmpeg.decode(segment.path)
            if not frames:  # The kill came before the first fragment, so all that was sent is lost.
                losses.append(killed - min(sent for sent, _ in rtsp.sent[codec] if sent > began))
                continue
            numbers = watching.numbers_in(frames, cameras.clip(codec))
            watching.assert_unbroken(numbers, len(cameras.frames()))
            # The clip loops, so its last frame's sending is the one nearest to the index's time.
            sendings = [sent for sent, number in rtsp.sent[codec] if number == numbers[-1]]
            last = min(sendings, key=lambda sent: abs(sent - segments[-1].end))
            losses.append(killed - last - 1 / cameras.FPS)
    finally:
        store.close()
    return losses
