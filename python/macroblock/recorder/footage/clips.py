"""Exports a camera's footage between two times as one MP4."""

import math
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from itertools import chain, islice, pairwise, takewhile
from typing import IO

import av
from av.audio.stream import AudioStream

from macroblock.codecs import nal
from macroblock.codecs.h264_encoder import H264Encoder, encoder_for
from macroblock.codecs.picture_decoder import PictureDecoder
from macroblock.errors import InputError, LimitError, MalformedError, SettingError
from macroblock.media.frame import Frame
from macroblock.media.layout import Footage, Layout, fit
from macroblock.media.picture import Picture
from macroblock.recorder.footage import reader
from macroblock.recorder.footage.mp4 import AAC_LC, Mp4, SoundFormat
from macroblock.recorder.footage.reader import GAP, PRECISION, MiniGop
from macroblock.recorder.media import VideoFormat, as_rate, audio_template, parameter_sets_of
from macroblock.recorder.storage.segment import Segment
from macroblock.recorder.storage.store import Store

_MINI_GOPS_TO_PROBE = 8
_IDR = 5
# H.264's Baseline, Main and High: eight bits, in 4:2:0.
_BROWSER_PROFILES = b"\x42", b"\x4d", b"\x64"
MAX_SECONDS = 6 * 3600
"""A clip holds at most this much footage. Its gaps do not count."""
_QP, _KEY_SECONDS = 23, 2
# The sample entries for parameter sets that stay the same, and for those that change.
_TAGS = {"h264": ("avc1", "avc3"), "h265": ("hvc1", "hev1")}
_CLEAN_RANDOM_ACCESS, _BROKEN_LINK = 21, 16  # H.265, table 7-1
_NO_FOOTAGE = "there is no footage in that time"


@dataclass
class _Probe:
    """What the start of each segment says about whether the clip can be copied."""

    segments: list[Segment] = field(default_factory=list)
    """Unreadable segments are left out."""
    parameter_sets: set[tuple[bytes, ...]] = field(default_factory=set)
    sounds: dict[SoundFormat, AudioStream | None] = field(default_factory=dict)
    """Each audio format comes with a stream that can serve as a template."""
    largest: tuple[Segment, Picture] | None = None
    period: float = 0.0
    delay: float = 0.0
    """This is the largest reordering delay, in seconds."""
    has_open_start: bool = False
    """A refresh, or any H.264 key picture but an IDR, cannot start a clip or follow a gap."""

    def add(self, segment: Segment, start: float) -> None:
        with closing(reader.read([segment], start)) as stream:
            groups = list(islice(stream, _MINI_GOPS_TO_PROBE))
        if not groups:
            return
        self.segments.append(segment)
        key = groups[0].pictures[0]
        self.parameter_sets.add(parameter_sets_of(segment.codec, key.data))
        if segment.codec == "h264":
            self.has_open_start |= _IDR not in map(nal.H264().kind, nal.nal_units(key.data))
        self.has_open_start |= reader.begins_refresh(segment.codec, key)
        if not self.largest or _area(segment) > _area(self.largest[0]):
            self.largest, self.period = (segment, key), groups[0].period
        times = [picture.time for group in groups for picture in group.pictures]
        self.delay = max(self.delay, *(a - b for a, b in zip(sorted(times), times, strict=True)))
        if segment.audio:
            self._add_sound(segment)

    def can_be_copied(self, needs_h264: bool) -> bool:
        formats = {(segment.codec, segment.width, segment.height) for segment in self.segments}
        if len(formats) > 1 or self.has_open_start:
            return False
        return not needs_h264 or (
            self.segments[0].codec == "h264"
            and all(sets and sets[0][1:2] in _BROWSER_PROFILES for sets in self.parameter_sets)
        )

    def _add_sound(self, segment: Segment) -> None:
        with suppress(av.FFmpegError), reader.open_segment(segment) as container:
            for audio in container.streams.audio[:1]:
                with suppress(MalformedError):
                    if (form := SoundFormat.of(audio.codec_context)) not in self.sounds:
                        self.sounds[form] = audio_template(audio)


def _area(segment: Segment) -> int:
    return segment.width * segment.height


class Clip:
    """A clip's video is copied if possible, and then starts at the key picture before `start`.

    Otherwise it is encoded as H.264, at the largest size that it has. Gaps are closed.
    A clip `for_browser` is fragmented H.264 and AAC, and ends at the first gap. Any other has its
    start as its creation time, and a chapter after each gap.

    `as_h264` encodes video that is in another codec. Encoded video is scaled to about `max_width`.
    `zone` is the time zone of the chapters' titles, and of the subtitles that `with_clock` adds.
    """

    def __init__(
        self,
        store: Store,
        camera: str,
        start: float,
        end: float,
        *,
        for_browser: bool,
        as_h264: bool = False,
        max_width: int | None = None,
        zone: tzinfo = UTC,
        with_clock: bool = False,
    ) -> None:
        if not -math.inf < start < end < math.inf:
            raise SettingError("a clip must end after it starts")
        read_from = reader.decoding_start(store.segments(camera, start - GAP, start + GAP), start)
        segments = _segments(store, camera, read_from, end, for_browser)
        self._probe = probe = _Probe()
        for segment in segments:
            probe.add(segment, read_from)
        self._segments = _up_to_first_gap(probe.segments) if for_browser else probe.segments
        if not probe.largest:
            raise InputError(_NO_FOOTAGE)
        self._read_from = read_from
        self._for_browser = for_browser
        self._zone = zone
        self._with_clock = with_clock
        self.period = probe.period
        self.is_copied = probe.can_be_copied(for_browser or as_h264)
        self.end = min(end, _end_of(self._segments[-1]))
        with closing(reader.read(self._segments, read_from)) as groups:
            if not (first := next(groups, None)) or first.start >= self.end or start >= self.end:
                raise InputError(_NO_FOOTAGE)
            self._key_time = first.start
            self.start = first.start if self.is_copied else _showing_at(start, first, groups)
        codec, key = first.segment.codec, first.pictures[0].data
        self._footage = None
        if not self.is_copied:
            segment, picture = probe.largest
            picture = reader.shown_at_once(segment.codec, picture)
            if not (frame := next(PictureDecoder(segment.codec).frames([picture]), None)):
                raise MalformedError("the footage in that time cannot be decoded")
            layout = _narrowed(Layout.of(frame), max_width)
            self._footage = Footage(layout, as_rate(1 / probe.period), False, True)
            encoder = _encoder(self._footage)
            codec, key = "h264", bytes(encoder.encode(fit(frame, encoder.layout))[0])
        self._format = VideoFormat.of(codec, key, 1 / probe.period)
        changes = self.is_copied and len(probe.parameter_sets) > 1
        self._tag = _TAGS[codec][changes] if codec in _TAGS else None
        self.mime_type = "video/mp4"
        if for_browser:
            sps = parameter_sets_of(codec, key)[0]
            codecs = [f"{self._tag}.{sps[1:4].hex()}"]  # RFC 6381, 3.3
            if probe.sounds:
                codecs.append(AAC_LC)
            self.mime_type += f'; codecs="{",".join(codecs)}"'

    def write(self, file: IO[bytes], cancelled: threading.Event | None = None) -> None:
        """Writes the MP4. It returns early, with the file unfinished, once `cancelled` is set.

        A segment that has been deleted meanwhile is a gap, and may move `start` or `end`.
        """
        delay = self._probe.delay if self.is_copied else 0
        mp4 = Mp4(file, self._format, self._tag, delay, self._probe.sounds, self._for_browser)
        try:
            if not self._for_browser:
                mp4.tell_time(self.start, self._zone, self._with_clock)
            with closing(self._joined(mp4)) as joined:
                groups = takewhile(lambda _: not (cancelled and cancelled.is_set()), joined)
                end, period = 0.0, self._probe.period
                for pictures, period in self._coded(_muxing_audio(groups, mp4)):
                    mp4.add_pictures(pictures)
                    end = pictures[0].time + period
            if not (cancelled and cancelled.is_set()):
                mp4.finish(end, period)
        except av.FFmpegError as error:
            raise MalformedError(f"the footage does not fit an MP4: {error.strerror}") from None
        finally:
            mp4.abandon()

    def _joined(self, mp4: Mp4) -> Generator[MiniGop, None, None]:
        """Yields the footage with its gaps closed, timed from the start of the clip."""
        with closing(reader.read(self._segments, self._read_from)) as groups:
            first = next(groups, None)
            if not first or (self._for_browser and first.start != self._key_time):
                raise InputError("the footage in that time has just been deleted")
            if first.start != self._key_time:
                self.start = self._key_time = first.start
            shift = -self.start
            last = None
            mp4.begin_chapter(0, self.start)
            for group in chain([first], groups):
                if last and group.start >= self.end - PRECISION:
                    return
                if last and group.continuity == "gap" and self._for_browser:
                    self.end = last.end
                    return
                if last and group.continuity != "flow":
                    if group.continuity == "gap" or group.start < last.end:
                        shift -= group.start - last.end
                    if group.continuity == "gap":
                        mp4.begin_chapter(group.start + shift, group.start)
                    group.sounds = [s for s in group.sounds if s.time >= group.start]
                self._last_time = self.end + shift - PRECISION
                last = group
                yield group.shifted(shift)

    def _coded(self, groups: Iterable[MiniGop]) -> Iterator[tuple[list[Picture], float]]:
        """Yields each mini-GOP's pictures, re-encoded if need be, with the frame period."""
        if not self._footage:
            yield from ((_spliced(group), group.period) for group in groups)
            return
        encoder, decoder, period = _encoder(self._footage), reader.Decoder(), self._probe.period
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
    probe = store.segments(camera, start - GAP, end)
    segments = reader.starting_at([s for s in probe if s.start < end - PRECISION], start)
    # The clip before may have ended with the first of these, but for a rounding error.
    is_needed = len(segments) > 1 and segments[1].start <= start + PRECISION
    if segments and segments[0].end <= start + PRECISION and not is_needed:
        del segments[0]
    segments = _up_to_first_gap(segments) if for_browser else segments
    seconds = sum(max(0, min(s.end, end) - max(s.start, start)) for s in segments)
    if seconds > MAX_SECONDS + GAP:
        raise LimitError(
            f"that is {seconds / 3600:.1f} hours of footage; a clip holds {MAX_SECONDS // 3600}"
        )
    return segments


def _up_to_first_gap(segments: list[Segment]) -> list[Segment]:
    pairs = takewhile(lambda pair: not reader.is_gap(*pair), pairwise(segments))
    return segments[:1] + [after for _, after in pairs]


def _end_of(segment: Segment) -> float:
    """Returns where the footage really ends. An open segment has less on disk than it claims."""
    last = deque(reader.read([segment], segment.end), 1) if segment.is_open else None
    return last[0].end if last else segment.end


def _showing_at(time: float, first: MiniGop, groups: Iterator[MiniGop]) -> float:
    begun = takewhile(lambda group: group.start <= time + PRECISION, groups)
    times = (picture.time for group in begun for picture in group.pictures)
    return max(chain([first.start], (each for each in times if each <= time + PRECISION)))


def _narrowed(layout: Layout, max_width: int | None) -> Layout:
    """Halves the size while it stays wide enough, so that a view switches between few sizes."""
    width, height = layout.width, layout.height
    while max_width and width >= 1.8 * max_width and height >= 32:
        width = width // 4 * 2
        height = height // 4 * 2
    return replace(layout, width=width, height=height)


def _encoder(footage: Footage) -> H264Encoder:
    """Makes an encoder with one thread, to leave the cameras their share of the machine."""
    gop = max(1, round(_KEY_SECONDS * footage.rate))
    return encoder_for(footage, preset="fast", profile="high", qp=_QP, gop=gop, threads=1)


def _muxing_audio(groups: Iterable[MiniGop], mp4: Mp4) -> Iterator[MiniGop]:
    for group in groups:
        mp4.add_sounds(group.sounds)
        yield group


def _spliced(group: MiniGop) -> list[Picture]:
    """An open GOP of H.265 that follows another stream must say so (H.265, 7.4.2.2)."""
    if group.continuity == "flow" or group.segment.codec != "h265":
        return group.pictures
    syntax, key = nal.H265(), group.pictures[0]
    units = [
        syntax.header_as(u, _BROKEN_LINK) + u[2:] if syntax.kind(u) == _CLEAN_RANDOM_ACCESS else u
        for u in nal.nal_units(key.data)
    ]
    return [replace(key, data=nal.annex_b(units))]
