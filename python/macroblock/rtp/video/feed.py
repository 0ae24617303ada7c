"""Any video as pictures to send: passed through if it is MPEG-1/2, H.264 or H.265, else encoded."""

import math
import os
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain, count
from pathlib import Path
from typing import Any, Self, TypeAlias, cast

from macroblock.codecs.table import CODECS
from macroblock.containers.passthrough import coded_pictures, pictures_between
from macroblock.containers.source import Source
from macroblock.containers.video_track import VideoTrack
from macroblock.errors import InputError, SettingError
from macroblock.media.frame import Frame
from macroblock.media.layout import Footage, Layout
from macroblock.media.picture import Picture
from macroblock.media.timing import USUAL_PERIOD, Rate, parse_rate
from macroblock.media.validation import check_choice, check_span
from macroblock.rtp.payloads import FORMATS
from macroblock.rtp.session.description import Description
from macroblock.rtp.video.live_encoder import LiveEncoder
from macroblock.video.conforming import Conformer, survey
from macroblock.video.reader import Reader
from macroblock.video.reading import read_track, select_span

Video: TypeAlias = Source | Iterable[Frame]

_MEASURED_SECONDS = 4.0
_MEASURED_BYTES = 32 << 20


class Feed:
    """An iterator of Pictures, from a path, bytes, a binary file or an iterable of Frames.

    The video is encoded if it is in another codec or not in `codec`, or if `bitrate`, `low_delay`,
    `fps` or any of the encoder's `settings` is given. Frames are sent at their own times, or `fps`
    apart if those do not rise. With `loop`, a path or bytes play for ever. `start` and `end` are
    seconds of a file; video that is passed through begins at the key picture before `start`.
    """

    def __init__(
        self,
        source: Video,
        *,
        codec: str | None = None,
        bitrate: int | None = None,
        low_delay: bool = False,
        fps: Rate | None = None,
        loop: bool = False,
        stream: int = 0,
        start: float | None = None,
        end: float | None = None,
        threads: int | None = None,
        **settings: Any,
    ) -> None:
        check_span(start, end)
        self._span = start, end
        if codec is not None:
            check_choice("codec", codec, FORMATS)
        if loop and not _can_be_read_again(source):
            raise SettingError("only a regular file or bytes can be played in a loop")
        self._source = source
        self._stream = stream
        self._threads = threads
        self._loop = loop
        self._codec = codec
        self._bitrate = bitrate
        self._low_delay = low_delay
        self._fps = None if fps is None else parse_rate(fps)
        self._settings = settings
        self._converts_rate = fps is not None
        self._may_pass_through = bitrate is None and fps is None and not low_delay and not settings
        self._reader: Reader[Any] | None = None
        self._conformer: Conformer | None = None
        self._encoder: LiveEncoder | None = None
        self._notes: list[str] | None = None
        self._pictures = self._all_pictures()
        self._ahead = deque([next(self._pictures)])
        assert self._codec
        headers = FORMATS[self._codec].headers(())
        headers.completed(self._ahead[0].data)
        self.description = Description(
            self._codec,
            bitrate=self._encoder.bitrate if self._encoder else None,
            fps=float(self._fps) if self._fps else None,
            parameter_sets=headers.parameter_sets,
        )
        """It has no address. A pipe that is passed through has no bit rate before `measure`."""
        if self.progress is not None:
            self.measure()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Picture:
        return self._ahead.popleft() if self._ahead else next(self._pictures)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._pictures.close()

    def measure(self) -> None:
        """Reads a few seconds ahead to learn the bit rate, if it is not known."""
        if self.description.bitrate or not (ahead := self._ahead):
            return
        size = sum(len(picture.data) for picture in ahead)
        while ahead[-1].due - ahead[0].due < _MEASURED_SECONDS and size < _MEASURED_BYTES:
            if not (picture := next(self._pictures, None)):
                break
            ahead.append(picture)
            size += len(picture.data)
        seconds = ahead[-1].due - ahead[0].due + self._period
        self.description = replace(self.description, bitrate=min(round(8 * size / seconds), 10**9))

    def steer(self, bitrate: int | None, key: bool = False) -> None:
        """Sets the encoder's rate and asks it for a key picture, if there is an encoder."""
        if self._encoder:
            self._encoder.steer(bitrate, key)

    @property
    def encodes(self) -> bool:
        """Whether the video is encoded, and not passed through."""
        return self._encoder is not None

    @property
    def progress(self) -> float | None:
        """The share of the file read so far; None for a pipe or Frames."""
        return self._reader.progress if self._reader else None

    @property
    def notes(self) -> list[str]:
        """What was changed or left out, in words."""
        if self._notes is not None:
            return self._notes
        return [note for part in (self._reader, self._conformer) if part for note in part.notes]

    @property
    def _period(self) -> float:
        return float(1 / self._fps) if self._fps else USUAL_PERIOD

    def _all_pictures(self) -> Generator[Picture, None, None]:
        """Yields the pictures of every pass, with times that carry on from the pass before."""
        next_due = 0.0
        next_time = -math.inf
        try:
            for _ in count() if self._loop else range(1):
                shift = None
                for picture in self._one_pass():
                    if shift is None:
                        shift = max(next_due - picture.due, next_time - picture.time)
                    next_due = picture.due + shift + self._period
                    next_time = max(next_time, picture.time + shift + self._period)
                    yield replace(
                        picture, time=picture.time + shift, decode_time=picture.due + shift
                    )
                self._notes = self.notes
        finally:
            if self._reader:
                self._reader.close()

    def _one_pass(self) -> Iterator[Picture]:
        if not _is_source(self._source):
            return self._encoded(iter(cast(Iterable[Frame], self._source)), self._fps)
        track = VideoTrack(cast(Source, self._source), self._stream, self._threads)
        codec = track.codec.name
        if self._may_pass_through and codec in FORMATS and self._codec in (None, codec):
            self._codec = codec
            self._reader = Reader(track, pictures_between(coded_pictures(track), *self._span))
            first = next(self._reader)
            self._fps = self._reader.frame_rate
            return chain([first], self._reader)
        select_span(track, *self._span)
        self._reader = reader = read_track(track)
        if self._low_delay and not self._converts_rate:
            first_frame = next(reader)
            return self._encoded(chain([first_frame], reader), reader.frame_rate)
        footage, frames = survey(reader, reader)
        encoder = self._encoder_for(replace(footage, rate=self._fps or footage.rate))
        self._conformer = Conformer(encoder.layout, encoder.fps)
        times = (index * self._period for index in count())
        return _encode_all(encoder, zip(self._conformer.conform(frames), times, strict=False))

    def _encoded(self, frames: Iterator[Frame], rate: Fraction | None) -> Iterator[Picture]:
        """Encodes without looking ahead, since each frame held would add its period in delay."""
        first = next(frames, None)
        if not isinstance(first, Frame):
            raise InputError("the source must be a path, bytes, a binary file or Frames")
        rate = rate or (parse_rate(1 / first.duration) if first.duration > 0 else Fraction(25))
        footage = Footage(Layout.of(first), rate, first.interlaced, first.top_field_first)
        encoder = self._encoder_for(footage)
        return _encode_all(encoder, _with_rising_times(chain([first], frames), float(1 / rate)))

    def _encoder_for(self, footage: Footage) -> LiveEncoder:
        if not self._encoder:
            self._codec = codec = self._codec or "mpeg2"
            CODECS[codec].check_settings(self._settings)
            settings = {"low_delay": self._low_delay, "threads": self._threads, **self._settings}
            self._encoder = LiveEncoder(footage, codec, self._bitrate, **settings)
            self._fps = self._encoder.fps
        return self._encoder


def _encode_all(encoder: LiveEncoder, frames: Iterable[tuple[Frame, float]]) -> Iterator[Picture]:
    for frame, time in frames:
        yield from encoder.encode(frame, time)
    yield from encoder.flush()


def _with_rising_times(frames: Iterable[Frame], period: float) -> Iterator[tuple[Frame, float]]:
    time = None
    for frame in frames:
        time = frame.time if time is None or frame.time > time else time + period
        yield frame, time


def _is_source(video: Video) -> bool:
    named = isinstance(video, str | os.PathLike | bytes | bytearray | memoryview)
    return named or hasattr(video, "read") or not isinstance(video, Iterable)


def _can_be_read_again(video: Video) -> bool:
    if isinstance(video, str | os.PathLike):
        return Path(video).is_file() or not Path(video).exists()  # Opening it names the fault.
    return isinstance(video, bytes | bytearray | memoryview)
