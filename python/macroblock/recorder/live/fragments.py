"""Writes a live stream as fragmented MP4 (ISO/IEC 14496-12, 8.8), with no picture held back.

FFmpeg's muxer keeps each picture until the next one gives its duration. Here the duration is
predicted, and the next one makes up for the error. So the timeline has no hole, which would make a
browser drop everything up to the next key picture.
"""

import io
import struct
from collections.abc import Iterable
from fractions import Fraction
from types import SimpleNamespace
from typing import NamedTuple

from macroblock.codecs import nal
from macroblock.codecs.table import CODECS
from macroblock.containers.muxer import Muxer
from macroblock.recorder.ingest.sources.sound import template_for
from macroblock.recorder.live.sound import AacSound, sound_kind
from macroblock.recorder.live.tap import Item
from macroblock.recorder.media import Sound, TimedPacket, VideoFormat, parameter_sets_of
from macroblock.rtp.payloads.audio import AAC_FRAME_SAMPLES
from macroblock.rtp.wire.packet import CLOCK_RATE

_VIDEO_TRACK = 1
_SOUND_TRACK = 2
_TAGS = {"h264": "avc1", "h265": "hvc1"}
_INITIALISATION = {"movflags": "empty_moov+default_base_moof+frag_custom+skip_trailer"}
_MAX_JUMP = 1.0
"""A jump of more seconds than this, as when a camera has reconnected, is closed."""
# A browser stops when sound runs out, so silence fills in for sound that is this many seconds late.
_MAX_SOUND_DELAY = 0.5
_SOUND_TOLERANCE = 0.15
# These sample flags say "depends on no other", and "depends on others, and is no sync sample".
_KEY_FLAGS = 0x0200_0000
_OTHER_FLAGS = 0x0101_0000
_BASE_IS_MOOF = 0x02_0000
# This is trun's version 1, with a data offset, and each sample's duration, size, flags and offset.
_TRUN_FIELDS = 0x0100_0F01


class _Sample(NamedTuple):
    data: bytes
    duration: int
    flags: int = _KEY_FLAGS
    composition_offset: int = 0


class FragmentWriter:
    """Writes one viewer's stream, in one format. `first` must begin with a key picture."""

    def __init__(self, first: list[Item], *, with_sound: bool) -> None:
        key = first[0]
        assert isinstance(key, TimedPacket)
        self._key = key
        self._syntax = CODECS[key.format.codec].nal_syntax
        self._sound = AacSound(key.audio) if with_sound and key.audio else None
        self._with_sound = with_sound
        pictures = [item.picture for item in first if isinstance(item, TimedPacket)]
        self._reorder_delay = max(picture.due - picture.time for picture in pictures)
        self.origin = key.picture.time - self._reorder_delay
        """This is the UTC time at which the media's time is 0. It moves when a jump is closed."""
        self.last_key = 0.0
        """This is the media's time of the latest key picture."""
        self._video_end = 0
        self._latest_picture = 0.0
        self._sound_end = 0
        self._is_silent = True
        self._sequence = 0

    @property
    def mime_type(self) -> str:
        codecs = [codec_string(self._key.format), *(["mp4a.40.2"] if self._sound else [])]
        return f'video/mp4; codecs="{",".join(codecs)}"'

    def takes(self, item: Item) -> bool:
        """Says whether an item fits this stream. One that does not needs a new writer."""
        if isinstance(item, Sound) or not item.picture.key:
            return True
        old, new = self._key, item
        same_video = (old.format.codec, old.format.headers) == (
            new.format.codec,
            new.format.headers,
        )
        return same_video and (
            not self._with_sound or sound_kind(old.audio) == sound_kind(new.audio)
        )

    def initialisation(self) -> bytes:
        """Returns the boxes that describe the tracks, which come before all fragments."""
        format = self._key.format
        file = io.BytesIO()
        with Muxer(SimpleNamespace(write=file.write), "mp4", _INITIALISATION) as muxer:
            video = muxer.add_stream(format.template)
            video.time_base = Fraction(1, CLOCK_RATE)
            if format.codec in _TAGS:
                video.codec_context.codec_tag = _TAGS[format.codec]
            if self._sound:
                sound = self._sound.format
                muxer.add_stream(template_for(sound, sound.rate, sound.channels))
            muxer.start()
        return file.getvalue()

    def fragments(self, items: Iterable[Item]) -> bytes:
        """Returns one fragment for these items' pictures, and one for their sound."""
        video_start = self._video_end
        sound_start = self._sound_end
        pictures: list[_Sample] = []
        sounds: list[_Sample] = []
        for item in items:
            if isinstance(item, TimedPacket):
                pictures.append(self._picture_sample(item))
            elif self._sound:
                for frame in self._sound.frames(item):
                    sounds += self._sound_samples(self._sound, frame)
        if self._sound:
            sounds += self._silence(self._sound, self._latest_picture - _MAX_SOUND_DELAY)
        video = self._fragment(_VIDEO_TRACK, video_start, pictures)
        return video + self._fragment(_SOUND_TRACK, sound_start, sounds)

    def _picture_sample(self, packet: TimedPacket) -> _Sample:
        picture = packet.picture
        period = packet.period
        decoded = self._video_end / CLOCK_RATE
        self._reorder_delay = max(self._reorder_delay, picture.due - picture.time)
        lead = picture.due - self._reorder_delay - self.origin - decoded
        if abs(lead) > _MAX_JUMP + self._reorder_delay + 2 * period:
            self.origin += lead
            lead = 0
        offset = 0.0
        if self._reorder_delay:
            # With B pictures the lead swings back and forth, so it is followed gently.
            lead = (lead + self._reorder_delay / 2) / 8
            offset = picture.time - self.origin - decoded
        duration = max(round(CLOCK_RATE * max(period + lead, period / 4)), 1)
        self._video_end += duration
        self._latest_picture = decoded
        if picture.key:
            self.last_key = round(decoded + offset, 3)
        flags = _KEY_FLAGS if picture.key else _OTHER_FLAGS
        return _Sample(self._stored(picture.data), duration, flags, round(CLOCK_RATE * offset))

    def _stored(self, data: bytes) -> bytes:
        """Puts a length before each NAL unit. Parameter sets are in the initialisation."""
        syntax = self._syntax
        if not syntax:
            return data
        known = self._key.format.headers
        parts: list[bytes] = []
        for unit in nal.nal_units(data):
            kind = syntax.kind(unit)
            if kind != syntax.delimiter and not (kind in syntax.set_kinds and unit in known):
                parts += len(unit).to_bytes(4), unit
        return b"".join(parts)

    def _sound_samples(self, sound: AacSound, frame: Sound) -> list[_Sample]:
        time = frame.time - self.origin
        lead = time - self._sound_end / sound.format.rate
        is_astray = abs(time - self._latest_picture) > 3 * _MAX_JUMP
        if is_astray or time < -sound.frame_seconds or lead < -_MAX_SOUND_DELAY:
            return []
        # Jitter is no gap in sound that flows, but sound that begins is placed exactly.
        samples = self._silence(sound, time) if self._is_silent or lead > _SOUND_TOLERANCE else []
        self._is_silent = False
        self._sound_end += AAC_FRAME_SAMPLES
        return [*samples, _Sample(frame.data, AAC_FRAME_SAMPLES)]

    def _silence(self, sound: AacSound, until: float) -> list[_Sample]:
        count = max(round((until * sound.format.rate - self._sound_end) / AAC_FRAME_SAMPLES), 0)
        self._is_silent |= count > 0
        self._sound_end += count * AAC_FRAME_SAMPLES
        return [_Sample(sound.silence, AAC_FRAME_SAMPLES)] * count

    def _fragment(self, track: int, start: int, samples: list[_Sample]) -> bytes:
        if not samples:
            return b""
        self._sequence += 1
        table = b"".join(
            struct.pack("!IIIi", each.duration, len(each.data), each.flags, each.composition_offset)
            for each in samples
        )

        def moof(data_offset: int) -> bytes:
            header = _box(b"tfhd", struct.pack("!II", _BASE_IS_MOOF, track))
            time = _box(b"tfdt", struct.pack("!IQ", 1 << 24, start))  # Version 1 has 64 bits.
            run = _box(
                b"trun", struct.pack("!III", _TRUN_FIELDS, len(samples), data_offset) + table
            )
            number = _box(b"mfhd", struct.pack("!II", 0, self._sequence % 2**32))
            return _box(b"moof", number + _box(b"traf", header + time + run))

        return moof(len(moof(0)) + 8) + _box(b"mdat", b"".join(each.data for each in samples))


def _box(kind: bytes, body: bytes) -> bytes:
    return (8 + len(body)).to_bytes(4) + kind + body


def codec_string(format: VideoFormat) -> str:
    """Names the codec, profile and level as a browser expects (ISO/IEC 14496-15, annex E)."""
    syntax = CODECS[format.codec].nal_syntax
    if not syntax:
        return "mp4v.61"
    sets = parameter_sets_of(format.codec, format.headers)
    sps = next(unit for unit in sets if syntax.kind(unit) == syntax.sps)
    if format.codec == "h264":
        return f"avc1.{sps[1:4].hex()}"
    level = nal.H265.payload(sps)[1:13].ljust(12, b"\0")  # This is profile_tier_level.
    space = ("", "A", "B", "C")[level[0] >> 6]
    compatibility = int(f"{int.from_bytes(level[1:5]):032b}"[::-1], 2)  # Its bits are reversed.
    tier = "H" if level[0] & 0x20 else "L"
    constraints = "".join(f".{byte:02X}" for byte in level[5:11].rstrip(b"\0"))
    return f"hvc1.{space}{level[0] & 31}.{compatibility:X}.{tier}{level[11]}{constraints}"
