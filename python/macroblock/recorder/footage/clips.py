"""A camera's footage between two times, as one MP4."""

import math
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain, pairwise, takewhile
from typing import IO

import av

from macroblock.codecs.h264_encoder import H264Encoder, encoder_for
from macroblock.codecs.picture_decoder import PictureDecoder
from macroblock.errors import InputError, LimitError, MalformedError, SettingError
from macroblock.media.frame import Frame
from macroblock.media.layout import Footage, Layout, fit
from macroblock.media.picture import Picture
from macroblock.recorder.footage import reader
from macroblock.recorder.footage.mp4 import Mp4
from macroblock.recorder.footage.reader import GAP, PRECISION, Group
from macroblock.recorder.footage.sound import AAC_LC
from macroblock.recorder.footage.survey import survey
from macroblock.recorder.media import VideoFormat, as_rate
from macroblock.recorder.storage.segment import Segment
from macroblock.recorder.storage.store import Store
from macroblock.rtp.payloads import FORMATS, SYNTAXES, nal

MAX_SECONDS = 6 * 3600
"""Of footage in a clip; the gaps in it do not count."""
_QP, _KEY_SECONDS = 23, 2
# The sample entries for parameter sets that stay the same, and for those that change.
_TAGS = {"h264": ("avc1", "avc3"), "h265": ("hvc1", "hev1")}
_CLEAN_RANDOM_ACCESS, _BROKEN_LINK = 21, 16  # H.265, table 7-1
_NO_FOOTAGE = "there is no footage in that time"


class Clip:
    """Video is copied if it can be, and then starts at the key picture before `start`.

    Otherwise it is encoded as H.264, at the largest size that it has. Gaps are closed.
    A clip `for_browser` is fragmented H.264 and AAC, and ends at the first gap.
    """

    def __init__(
        self, store: Store, camera: str, start: float, end: float, *, for_browser: bool
    ) -> None:
        if not -math.inf < start < end < math.inf:
            raise SettingError("a clip must end after it starts")
        segments = _segments(store, camera, start, end, for_browser)
        self._survey = found = survey(segments, start)
        self._segments = _unbroken(found.segments) if for_browser else found.segments
        if not found.largest:
            raise InputError(_NO_FOOTAGE)
        self._asked, self._for_browser = start, for_browser
        self.is_copied = found.can_be_copied(for_browser)
        self.end = min(end, _end_of(self._segments[-1]))
        with closing(reader.read(self._segments, start)) as groups:
            if not (first := next(groups, None)) or first.start >= self.end or start >= self.end:
                raise InputError(_NO_FOOTAGE)
            self._key_time = first.start
            self.start = first.start if self.is_copied else _showing_at(start, first, groups)
        """When its first frame was taken."""
        codec, key, self._footage = first.segment.codec, first.pictures[0].data, None
        if not self.is_copied:
            segment, picture = found.largest
            if not (frame := next(PictureDecoder(segment.codec).frames([picture]), None)):
                raise MalformedError("the footage in that time cannot be decoded")
            self._footage = Footage(Layout.of(frame), as_rate(1 / found.period), False, True)
            encoder = _encoder(self._footage)
            codec, key = "h264", bytes(encoder.encode(fit(frame, encoder.layout))[0])
        self._format = VideoFormat.of(codec, key, 1 / found.period)
        changes = self.is_copied and len(found.parameter_sets) > 1
        self._tag = _TAGS[codec][changes] if codec in _TAGS else None
        self.mime_type = "video/mp4"
        if for_browser:
            headers = FORMATS[codec].headers(())
            headers.completed(key)
            codecs = [f"{self._tag}.{headers.parameter_sets[0][1:4].hex()}"]  # RFC 6381, 3.3
            codecs += [AAC_LC] * bool(found.sounds)
            self.mime_type += f'; codecs="{",".join(codecs)}"'

    def write(self, file: IO[bytes], cancelled: threading.Event | None = None) -> None:
        """It returns early, with the file unfinished, once `cancelled` is set.

        A segment that has been deleted meanwhile is a gap, and may move `start` or `end`.
        """
        delay = self._survey.delay if self.is_copied else 0
        mp4 = Mp4(file, self._format, self._tag, delay, self._survey, self._for_browser)
        try:
            with closing(self._joined()) as joined:
                groups = takewhile(lambda _: not (cancelled and cancelled.is_set()), joined)
                end, period = 0.0, self._survey.period
                for pictures, period in self._coded(_sounding(groups, mp4)):
                    mp4.add_pictures(pictures)
                    end = pictures[0].time + period
            if not (cancelled and cancelled.is_set()):
                mp4.finish(end, period)
        except av.FFmpegError as error:
            raise MalformedError(f"the footage does not fit an MP4: {error.strerror}") from None
        finally:
            mp4.abandon()

    def _joined(self) -> Generator[Group, None, None]:
        """With times from the clip's start, and no gaps."""
        with closing(reader.read(self._segments, self._asked)) as groups:
            first = next(groups, None)
            if not first or (self._for_browser and first.start != self._key_time):
                raise InputError("the footage in that time has just been deleted")
            if first.start != self._key_time:
                self.start = self._key_time = first.start
            shift, last = -self.start, None
            for group in chain([first], groups):
                if last and group.start >= self.end - PRECISION:
                    return
                if last and group.joint == "gap" and self._for_browser:
                    self.end = last.end
                    return
                if last and group.joint != "flow":
                    if group.joint == "gap" or group.start < last.end:
                        shift -= group.start - last.end
                    group.sounds = [s for s in group.sounds if s.time >= group.start]
                self._last_time = self.end + shift - PRECISION
                yield (last := group).shifted(shift)

    def _coded(self, groups: Iterable[Group]) -> Iterator[tuple[list[Picture], float]]:
        """Pictures that are reordered only among themselves, and how long the last is shown."""
        if not self._footage:
            yield from ((_spliced(group), group.period) for group in groups)
            return
        encoder, decoder, period = _encoder(self._footage), reader.Decoder(), self._survey.period
        for group in chain(groups, [None]):
            period = group.period if group else period
            frames: Iterable[Frame] = decoder.decode(group) if group else decoder.flush()
            for frame in frames:
                if -PRECISION < frame.time < max(self._last_time, PRECISION):
                    (packet,) = encoder.encode(fit(frame, encoder.layout))
                    yield [Picture(bytes(packet), max(frame.time, 0), key=packet.key)], period


def _segments(
    store: Store, camera: str, start: float, end: float, for_browser: bool
) -> list[Segment]:
    found = store.segments(camera, start - GAP, end)
    segments = reader.starting_at([s for s in found if s.start < end - PRECISION], start)
    # The clip before may have ended with the first of these, but for a rounding error.
    is_needed = len(segments) > 1 and segments[1].start <= start + PRECISION
    if segments and segments[0].end <= start + PRECISION and not is_needed:
        del segments[0]
    segments = _unbroken(segments) if for_browser else segments
    seconds = sum(max(0, min(s.end, end) - max(s.start, start)) for s in segments)
    if seconds > MAX_SECONDS + GAP:
        raise LimitError(
            f"that is {seconds / 3600:.1f} hours of footage; a clip holds {MAX_SECONDS // 3600}"
        )
    return segments


def _unbroken(segments: list[Segment]) -> list[Segment]:
    pairs = takewhile(lambda pair: not reader.is_gap(*pair), pairwise(segments))
    return segments[:1] + [after for _, after in pairs]


def _end_of(segment: Segment) -> float:
    """One that is being written has less on disk than the index says."""
    last = deque(reader.read([segment], segment.end), 1) if segment.is_open else None
    return last[0].end if last else segment.end


def _showing_at(time: float, first: Group, groups: Iterator[Group]) -> float:
    begun = takewhile(lambda group: group.start <= time + PRECISION, groups)
    times = (picture.time for group in begun for picture in group.pictures)
    return max(chain([first.start], (each for each in times if each <= time + PRECISION)))


def _encoder(footage: Footage) -> H264Encoder:
    """On one thread, to leave the cameras their share of the machine."""
    gop = max(1, round(_KEY_SECONDS * footage.rate))
    return encoder_for(footage, preset="fast", qp=_QP, gop=gop, threads=1)


def _sounding(groups: Iterable[Group], mp4: Mp4) -> Iterator[Group]:
    for group in groups:
        mp4.add_sounds(group.sounds)
        yield group


def _spliced(group: Group) -> list[Picture]:
    """An open GOP of H.265 that follows another stream must say so (H.265, 7.4.2.2)."""
    if group.joint == "flow" or group.segment.codec != "h265":
        return group.pictures
    syntax, key = SYNTAXES["h265"], group.pictures[0]
    units = [
        syntax.header_as(u, _BROKEN_LINK) + u[2:] if syntax.kind(u) == _CLEAN_RANDOM_ACCESS else u
        for u in nal.nal_units(key.data)
    ]
    return [replace(key, data=nal.annex_b(units))]
