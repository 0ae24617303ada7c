"""The MPEG-2 encoder."""

from dataclasses import asdict, replace
from fractions import Fraction
from typing import Any, Literal, TypeAlias

from macroblock import _core
from macroblock.codecs.captions import user_data
from macroblock.codecs.encoder import Exclusive, planes_for
from macroblock.codecs.mpeg2_targets import (
    FILM,
    TARGETS,
    UNSPECIFIED_VIDEO_FORMAT,
    RateControl,
    Target,
)
from macroblock.errors import SettingError
from macroblock.media.frame import NO_COLOUR, Chroma, Colour, Frame
from macroblock.media.layout import Footage, Layout
from macroblock.media.timecode import Timecode
from macroblock.media.timing import Rate, parse_rate, parse_ratio
from macroblock.media.validation import check_choice, check_colour, check_whole_numbers

Preset: TypeAlias = Literal["fast", "balanced", "best"]
Structure: TypeAlias = Literal["progressive", "frame", "field"]

# Besides square pixels, these are all that a sequence header can state (Table 6-3).
_DISPLAY_ASPECTS = (Fraction(4, 3), Fraction(16, 9), Fraction(221, 100))


class Mpeg2Encoder:
    """Codes frames into packets, whose bytes joined are an elementary stream.

    Rates are in bits a second, and `buffer_size` is in bits:

        qscale, or nothing (qscale 4)   constant quality
        qscale and max_bitrate          constant quality under a peak
        bitrate [and max_bitrate]       an average rate under a peak
        bitrate and constant            a constant rate

    With `two_pass`, the frames are given twice, and the second pass meets an average rate or a
    size: see `start_second_pass`. `adaptive_quantisation` gives flat areas a finer quantiser.

    `structure` is "progressive", or for interlaced video "frame" or "field" pictures. With
    `pulldown`, `fps` is the film's rate. `timecode` is "HH:MM:SS:FF", with ";" before the frames
    for drop-frame. `target` ("dvd", "atsc" or "xdcam-hd422") fills in that format's settings and
    refuses any past its limits. `measure` and `reconstruct` give each packet its PSNR and its
    decoded planes.
    """

    def __init__(
        self,
        width: int,
        height: int,
        fps: Rate = 25,
        *,
        preset: Preset = "balanced",
        qscale: int | None = None,
        bitrate: int | None = None,
        constant: bool = False,
        two_pass: bool = False,
        adaptive_quantisation: bool = True,
        max_bitrate: int | None = None,
        buffer_size: int | None = None,
        gop: int = 12,
        b_frames: int = 2,
        closed_gop: bool = False,
        scene_cuts: bool | None = None,
        low_delay: bool = False,
        motion: str | None = None,
        search_range: int | None = None,
        structure: Structure = "progressive",
        top_field_first: bool = True,
        chroma: Chroma | None = None,
        pulldown: bool = False,
        timecode: str = "00:00:00:00",
        sample_aspect: Rate | None = None,
        colour: Colour | None = None,
        target: str | None = None,
        measure: bool = False,
        reconstruct: bool = False,
        threads: int | None = None,
    ) -> None:
        check_whole_numbers(
            width=width, height=height, qscale=qscale, bitrate=bitrate, max_bitrate=max_bitrate,
            buffer_size=buffer_size, gop=gop, b_frames=b_frames, search_range=search_range,
            threads=threads,
        )  # fmt: skip
        self._fps = parse_rate(fps)
        self._target = _find_target(target)
        rate = RateControl(qscale, bitrate, constant, max_bitrate, buffer_size)
        layout = Layout(width, height, "420", (1, 1), NO_COLOUR)
        if self._target:
            picture = self._target.picture_format(width, height)
            aspect = picture.sample_aspect(Fraction(4, 3))
            layout = Layout(width, height, self._target.chroma, aspect, picture.colour)
        if sample_aspect is not None:
            aspect = parse_ratio(sample_aspect, "sample_aspect").as_integer_ratio()
            layout = replace(layout, sample_aspect=aspect)
        layout = replace(layout, chroma=chroma or layout.chroma, colour=colour or layout.colour)
        self._layout = replace(layout, colour=check_colour(layout.colour))
        if pulldown:
            _check_pulldown(self._fps, structure)
        if self._target:
            pulldown = pulldown or (self._target.film_needs_pulldown and self._fps == FILM)
            stream_rate = self._fps * 5 / 4 if pulldown else self._fps
            self._target.check_pictures(layout, stream_rate, pulldown or structure != "progressive")
            self._target.check_gop(gop, b_frames, low_delay, self._fps)
            rate = self._target.limited(rate)
        start = Timecode.parse(timecode)
        self._top_field_first = None if structure == "progressive" else top_field_first
        self._exclusive = Exclusive()
        self._encoder = _core.Mpeg2Encoder(
            width,
            height,
            frame_rate=self._fps.as_integer_ratio(),
            preset=preset,
            **asdict(rate),
            two_pass=two_pass,
            adaptive_quantisation=adaptive_quantisation,
            interlaced_sequence=bool(self._target and self._target.interlaced_sequence),
            video_format=self._target.video_format if self._target else UNSPECIFIED_VIDEO_FORMAT,
            gop=gop,
            b_frames=b_frames,
            closed_gop=closed_gop,
            scene_cuts=scene_cuts,
            low_delay=low_delay,
            motion=motion,
            search_range=search_range,
            structure=structure,
            top_field_first=top_field_first,
            chroma=layout.chroma,
            pulldown=pulldown,
            timecode=(start.hours, start.minutes, start.seconds, start.frames),
            drop_frame=start.drop_frame,
            sample_aspect=layout.sample_aspect,
            colour=self._layout.colour,
            measure=measure,
            reconstruct=reconstruct,
            threads=threads,
        )
        if self._target and self._target.longest_gop:
            self._encoder.limit_gop_length()
        self._tick = 1 / (2 * Fraction(*self.sequence.frame_rate))

    def encode(
        self, frame: Frame, *, key: bool = False, captions: bytes = b""
    ) -> list[_core.Packet]:
        """Takes the next frame, and gives any packets that are ready. `key` starts a GOP.

        `captions` are the frame's ATSC A/53 constructs, of three bytes each.
        """
        planes = planes_for(frame, self._layout)
        with self._exclusive:
            if captions:
                self._encoder.attach_user_data(user_data(captions))
            return self._encoder.encode(*planes, key=key)

    def flush(self) -> list[_core.Packet]:
        """The remaining packets; the last ends the sequence. Later frames start a new one."""
        with self._exclusive:
            return self._encoder.flush()

    def start_second_pass(self, *, size: int | None = None) -> None:
        """Ends the first pass of an encoder that was made with `two_pass`, after `flush`.

        Give it the same frames again. Their packets come to `size` bytes, or else to the average
        `bitrate`. Raises `SettingError` if that is too little even for blank pictures.
        """
        check_whole_numbers(size=size)
        with self._exclusive:
            self._encoder.start_second_pass(size)

    def set_bitrate(self, bitrate: int) -> None:
        """Changes the rate of an encoder that was made with `bitrate`, while it runs."""
        check_whole_numbers(bitrate=bitrate)
        if self._target:
            self._target.check_bitrate("bitrate", bitrate)
        with self._exclusive:
            self._encoder.set_bitrate(bitrate)

    @property
    def sequence(self) -> _core.SequenceInfo:
        """What its sequence header says: profile, level, bit rate, buffer size and more."""
        with self._exclusive:
            return self._encoder.sequence

    @property
    def layout(self) -> Layout:
        return self._layout

    @property
    def fps(self) -> Fraction:
        return self._fps

    @property
    def top_field_first(self) -> bool | None:
        """None unless it codes interlaced frames."""
        return self._top_field_first

    @property
    def tick(self) -> Fraction:
        """Seconds in the unit of a packet's `pts`, `dts` and `duration`."""
        return self._tick


def encoder_for(footage: Footage, **settings: Any) -> Mpeg2Encoder:
    """An encoder that keeps all that it can of the footage, unless the settings say otherwise."""
    structure = settings.get("structure", "frame" if footage.interlaced else "progressive")
    footage = replace(footage, interlaced=structure != "progressive")
    if pulldown := settings.get("pulldown", False):
        _check_pulldown(footage.rate, structure)
    if target := _find_target(settings.get("target")):
        footage = target.adapted(footage, pulldown=pulldown)
    else:
        layout = replace(_with_stateable_aspect(footage.layout), chroma="420")
        rate = Fraction(*_core.nearest_frame_rate(footage.rate.as_integer_ratio()))
        footage = replace(footage, layout=layout, rate=rate)
    layout = footage.layout
    inherited = {
        "structure": structure,
        "top_field_first": footage.top_field_first or not footage.interlaced,
        "chroma": layout.chroma,
        "sample_aspect": layout.sample_aspect,
        "colour": layout.colour,
    }
    return Mpeg2Encoder(layout.width, layout.height, footage.rate, **(inherited | settings))


def _check_pulldown(rate: Fraction, structure: str) -> None:
    if structure != "progressive" or rate not in (FILM, 24):
        scan = "progressive" if structure == "progressive" else "interlaced"
        raise SettingError(
            f"pulldown is for film, of 23.976 or 24 progressive frames a second, and this video "
            f"has {float(rate):.5g} {scan} ones; inverse_telecine recovers telecined film"
        )


def _with_stateable_aspect(layout: Layout) -> Layout:
    """The layout, or one of square pixels if MPEG-2 cannot say what shape it has."""
    shapes = (Fraction(layout.width, layout.height), *_DISPLAY_ASPECTS)
    if any(abs(layout.display_aspect / shape - 1) <= 0.03 for shape in shapes):
        return layout
    width = max(2, round(layout.height * layout.display_aspect / 2) * 2)
    return replace(layout, width=width, sample_aspect=(1, 1))


def _find_target(name: str | None) -> Target | None:
    if name is None:
        return None
    check_choice("target", name, TARGETS)
    return TARGETS[name]
