"""The steps of a transcode between the decoder and the encoder, and the choices that they need."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from macroblock._core import Packet
from macroblock.codecs import mpeg2_syntax
from macroblock.codecs.captions import CaptionQueue
from macroblock.codecs.encoder import Encoder
from macroblock.codecs.mpeg2_targets import TARGETS
from macroblock.codecs.table import Codec
from macroblock.containers.packet_writer import PacketWriter
from macroblock.containers.video_track import VideoTrack
from macroblock.errors import SettingError
from macroblock.media.frame import UNSPECIFIED, Frame
from macroblock.media.layout import Footage
from macroblock.media.macroblock_map import MacroblockMap
from macroblock.media.timecode import Timecode
from macroblock.media.timing import Rate, parse_rate, parse_ratio
from macroblock.video.conforming import Conformer, survey
from macroblock.video.preparation import Preparation
from macroblock.video.reader import NO_RATE, Reader
from macroblock.video.scanning import ScanConverter, woven

_TELECINE_RATES = (Fraction(30000, 1001), Fraction(30))
_FILM_RATES = (Fraction(24000, 1001), Fraction(24))
# Rates this close, such as 29.97 and 30, need only a frame repeated or dropped now and then.
_RATE_TOLERANCE = 0.002


@dataclass(frozen=True)
class Request:
    """What the user asks of the picture. Whatever is None follows the source."""

    size: tuple[int, int] | None
    fps: Rate | None
    aspect: Rate | None
    deinterlace: bool | None
    inverse_telecine: bool

    @property
    def rate(self) -> Fraction | None:
        return None if self.fps is None else parse_rate(self.fps)

    @property
    def shape(self) -> Fraction | None:
        return None if self.aspect is None else parse_ratio(self.aspect, "aspect")

    def time_scale(self, track: VideoTrack) -> float:
        """For a stream that states no rate, `fps` is the true one, and converts nothing."""
        if self.rate and track.demuxer and not track.demuxer.states_rate:
            return 1 / (track.demuxer.period * float(self.rate))
        return 1.0

    def applied_to(self, footage: Footage) -> Footage:
        if self.size:
            width, height = self.size
            pixel = (self.shape * height / width).as_integer_ratio() if self.shape else (1, 1)
            layout = replace(footage.layout, width=width, height=height, sample_aspect=pixel)
            footage = replace(footage, layout=layout)
        return replace(footage, rate=self.rate or footage.rate)

    def check_granted(self, encoder: Encoder) -> None:
        """What the source has may be adapted, but what was asked for may not."""
        width, height = encoder.layout.width, encoder.layout.height
        if self.size and self.size != (width, height):
            asked = "x".join(map(str, self.size))
            raise SettingError(f"size is {asked}; the nearest allowed is {width}x{height}")
        if self.rate and self.rate != encoder.fps:
            raise SettingError(f"fps is {self.fps}; the nearest allowed is {encoder.fps}")


class Conversion:
    """Making one reads the first frames. Then come `open_encoder`, `frames_for` and `packets`."""

    def __init__(
        self,
        track: VideoTrack,
        reader: Reader[Frame],
        prepare: Preparation,
        programme: Footage | None,
        request: Request,
    ) -> None:
        self._track = track
        self._reader = reader
        self._prepare = prepare
        self._request = request
        self._scan = ScanConverter()
        self._notes: list[str] = []
        self._conformer: Conformer | None = None
        self.timecode: str | None = None
        footage, self._frames = survey(reader, map(prepare, reader), programme)
        layout = replace(footage.layout, colour=prepare.colour_after(footage.layout.colour))
        self.footage = replace(footage, layout=layout)
        if prepare.time_scale != 1 and request.rate:
            self.footage = replace(self.footage, rate=request.rate)
        self._source_rate = self.footage.rate
        if request.inverse_telecine:
            self._remove_telecine()
        elif request.deinterlace:
            self._distrust_flags()

    @property
    def notes(self) -> list[str]:
        notes = self._reader.notes
        if self._request.rate:
            notes = [note for note in notes if note != NO_RATE]
        conformed = self._conformer.notes if self._conformer else []
        return notes + self._prepare.notes + self._scan.notes + conformed + self._notes

    def open_encoder(self, codec: Codec, output: PacketWriter, settings: dict[str, Any]) -> Encoder:
        """An interlaced source gets an interlaced encoder, if one can grant the request."""
        settings = self._within_multiplex(settings, output)
        wanted = self._request.applied_to(self.footage)
        progressive = replace(wanted, interlaced=False)
        choices = [progressive] if self._request.deinterlace else [wanted, progressive]
        for footage in dict.fromkeys(choices):
            encoder = codec.encoder_for(footage, **settings)
            with suppress(SettingError):
                self._request.check_granted(encoder)
                break
        self._request.check_granted(encoder)
        self.timecode = settings.get("timecode") or self._source_timecode(encoder)
        if self.timecode and "timecode" not in settings:
            if codec.name == "mpeg2":
                with suppress(SettingError):  # Its GOP headers cannot count at every rate.
                    encoder = codec.encoder_for(footage, timecode=self.timecode, **settings)
            elif not output.holds_timecode:
                self._notes.append("left out the time code: only .mkv, .mov and .mp4 hold it")
        primaries = self.footage.layout.colour[0]
        if primaries not in (UNSPECIFIED, encoder.layout.colour[0]):
            self._notes.append(
                f"gave the video {settings.get('target')}'s colour matrix, and relabelled its "
                "primaries, which differ slightly"
            )
        self._output = output
        return encoder

    def frames_for(self, encoder: Encoder) -> Iterator[Frame]:
        """The frames in the encoder's layout, scan and rate."""
        frames = self._frames
        top_field_first = encoder.top_field_first
        speed = encoder.fps / self.footage.rate
        self._conformer = Conformer(encoder.layout, encoder.fps)
        if top_field_first is None and self._request.deinterlace is False:
            frames = self._scan.leave_combed(frames)
        elif top_field_first is None:
            frames = self._scan.deinterlace(frames, each_field=speed > 1 + _RATE_TOLERANCE)
        elif self.footage.interlaced and abs(speed - 1) > _RATE_TOLERANCE:
            # Repeating an interlaced frame would step back in time, so fields are repeated.
            self._conformer = Conformer(encoder.layout, 2 * encoder.fps)
            self._notes.append(f"interlaced the video again at {float(encoder.fps):.5g} a second")
            fields = self._conformer.conform(self._scan.deinterlace(frames, each_field=True))
            return woven(fields, top_field_first)
        else:
            frames = self._scan.order_fields(frames, top_field_first)
        return self._conformer.conform(frames)

    def packets(
        self, encoder: Encoder, frames: Iterable[tuple[Frame, MacroblockMap | None]]
    ) -> Iterator[Packet]:
        """Encodes the frames with their captions. A frame's map seeds the motion search."""
        source = self._track.tally.captions
        queue = None
        if source is not None:
            is_same_rate = encoder.fps == self._source_rate
            queue = CaptionQueue(source, encoder.fps, self.footage.start, is_same_rate=is_same_rate)
        for frame, seeds in frames:
            hints: dict[str, Any] = {"seeds": seeds} if seeds else {}
            captions = queue.next_frame() if queue else b""
            yield from encoder.encode(frame, captions=captions, **hints)
        yield from encoder.flush()
        if queue and queue.has_captions and self._output.delivery.container == "dvd":
            self._notes.append("kept the captions in A/53's format, which DVD players do not show")

    def _distrust_flags(self) -> None:
        """A user who asks to undo interlace knows better than a source that states none."""
        if not self.footage.interlaced:
            order = self._prepare.top_field_first is not False
            self._frames = (
                frame
                if frame.interlaced
                else replace(frame, interlaced=True, top_field_first=order)
                for frame in self._frames
            )

    def _remove_telecine(self) -> None:
        rate = self.footage.rate
        if rate in _TELECINE_RATES:
            self._distrust_flags()
        elif rate not in _FILM_RATES:
            raise SettingError(
                "inverse_telecine is for video of 29.97 or 30 frames a second, "
                f"and this has {float(rate):.5g}"
            )
        film_rate = rate if rate in _FILM_RATES else rate * 4 / 5
        self._frames = self._scan.remove_telecine(self._frames, film_rate * 5 / 4)
        self.footage = replace(self.footage, rate=film_rate, interlaced=False)

    def _within_multiplex(self, settings: dict[str, Any], output: PacketWriter) -> dict[str, Any]:
        """The settings, with the peak rate lowered to what the multiplex has left for video."""
        limit = output.video_rate_limit
        if limit is None:
            return settings
        settings = dict(settings)
        for name in ("bitrate", "max_bitrate"):
            if limit < (settings.get(name) or 0) <= TARGETS[settings["target"]].max_bitrate:
                settings[name] = limit
                self._notes.append(
                    f"lowered {name} to {limit}, so that the multiplex fits its rate"
                )
        if not settings.get("constant") and not settings.get("max_bitrate"):
            settings["max_bitrate"] = limit
        return settings

    def _source_timecode(self, encoder: Encoder) -> str | None:
        """The source's time code of the first frame, counted at the rate of the output's stream."""
        rate = self._reader.frame_rate or self._source_rate
        demuxer = self._track.demuxer
        if demuxer and demuxer.timecode:
            text, elapsed = demuxer.timecode, self.footage.start
        else:
            text, elapsed = self._gop_timecode(rate)
        with suppress(SettingError):
            timecode = Timecode.parse(text)
            if timecode == timecode.later(0, rate):  # A source may hold any numbers there.
                return str(timecode.later(elapsed, rate).converted(rate, 1 / (2 * encoder.tick)))
        return None

    def _gop_timecode(self, rate: Fraction) -> tuple[str, float]:
        """The time code of the first MPEG-2 GOP read, and the seconds from there to the start."""
        track = self._track
        if track.codec.name != "mpeg2":
            return "", 0.0
        headers = mpeg2_syntax.read_headers(track.first_chunk)
        # The code is that of the GOP's first frame, which may be a B picture before the I picture.
        lead = float(headers.temporal_reference / rate)
        if track.entry.time >= 0:
            elapsed = lead + self.footage.start - track.entry.time
        else:
            elapsed = (0 if headers.closed_gop else lead) + (
                self.footage.start if track.start else 0
            )
        # Encoders that are given no time code count from zero.
        is_zero = headers.time_code in ("00:00:00:00", "00:00:00;00")
        return "" if is_zero else headers.time_code or "", elapsed
