"""Finds the frames that detections were made from."""

import numpy as np

from macroblock.codecs.table import codec_named
from macroblock.containers.source import Source
from macroblock.media.frame import Frame
from macroblock.video.random_access import Video
from macroblock.video.reading import decode, read


class FrameFinder:
    """Decodes single frames by their times. The source must be one that can be read again."""

    def __init__(self, source: Source, threads: int | None = None, stream: int = 0) -> None:
        self._source = source
        self._threads = threads
        self._stream = stream
        self._video: Video | None = None

    def frame_at(self, time: float) -> Frame:
        if self._video is None:  # A video with no event is never indexed.
            self._video = Video(self._source, self._threads, stream=self._stream)
            self._times = self._video.times
            with read(self._source, 1, stream=self._stream) as reader:
                next(reader)
                self._is_turned = reader.turned and codec_named(reader.codec).name == "mpeg2"
        number = int(np.abs(self._times - time).argmin())
        if not self._is_turned:
            return self._video[number]
        # A Video turns its frames upright, but MPEG-1/2 is detected as it was coded.
        start = max(0.0, float(self._times[number]))
        with decode(self._source, self._threads, stream=self._stream, start=start) as frames:
            return next(frames)

    def close(self) -> None:
        if self._video is not None:
            self._video.close()
