"""Looks at how each segment of a clip begins, to learn what can be copied."""

from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from itertools import islice

import av
from av.audio.stream import AudioStream

from macroblock.errors import MalformedError
from macroblock.media.picture import Picture
from macroblock.recorder.footage import reader
from macroblock.recorder.footage.sound import SoundFormat
from macroblock.recorder.media import audio_template
from macroblock.recorder.storage.segment import Segment
from macroblock.rtp.payloads import FORMATS, SYNTAXES, nal

_GROUPS_TO_JUDGE = 8
_IDR = 5
# H.264's Baseline, Main and High: eight bits, in 4:2:0.
_BROWSERS_PROFILES = b"\x42", b"\x4d", b"\x64"


@dataclass
class Survey:
    segments: list[Segment] = field(default_factory=list)
    """Those that can be read."""
    parameter_sets: set[tuple[bytes, ...]] = field(default_factory=set)
    sounds: dict[SoundFormat, AudioStream | None] = field(default_factory=dict)
    """Each with a stream that describes it."""
    largest: tuple[Segment, Picture] | None = None
    period: float = 0.0
    delay: float = 0.0
    """The most by which a picture is shown ahead of its turn in the stream."""
    has_open_h264: bool = False
    """Such a key picture cannot follow another stream, and browsers do not start at one."""

    def add(self, segment: Segment, start: float) -> None:
        with closing(reader.read([segment], start)) as found:
            groups = list(islice(found, _GROUPS_TO_JUDGE))
        if not groups:
            return
        self.segments.append(segment)
        key, headers = groups[0].pictures[0], FORMATS[segment.codec].headers(())
        headers.completed(key.data)
        self.parameter_sets.add(headers.parameter_sets)
        if segment.codec == "h264":
            self.has_open_h264 |= _IDR not in map(SYNTAXES["h264"].kind, nal.nal_units(key.data))
        if not self.largest or _area(segment) > _area(self.largest[0]):
            self.largest, self.period = (segment, key), groups[0].period
        times = [picture.time for group in groups for picture in group.pictures]
        self.delay = max(self.delay, *(a - b for a, b in zip(sorted(times), times, strict=True)))
        if segment.audio:
            self._add_sound(segment)

    def can_be_copied(self, for_browser: bool) -> bool:
        formats = {(segment.codec, segment.width, segment.height) for segment in self.segments}
        if len(formats) > 1 or self.has_open_h264:
            return False
        return not for_browser or (
            self.segments[0].codec == "h264"
            and all(sets and sets[0][1:2] in _BROWSERS_PROFILES for sets in self.parameter_sets)
        )

    def _add_sound(self, segment: Segment) -> None:
        with suppress(av.FFmpegError), reader.opened(segment) as container:
            for audio in container.streams.audio[:1]:
                with suppress(MalformedError):
                    if (form := SoundFormat.of(audio.codec_context)) not in self.sounds:
                        self.sounds[form] = audio_template(audio)


def survey(segments: Iterable[Segment], start: float) -> Survey:
    found = Survey()
    for segment in segments:
        found.add(segment, start)
    return found


def _area(segment: Segment) -> int:
    return segment.width * segment.height
