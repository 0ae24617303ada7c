"""The video limits of DVD, ATSC and XDCAM HD422."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NoReturn

from macroblock.errors import SettingError
from macroblock.media.frame import BT601_525, BT601_625, BT709, Chroma, Colour, Ratio
from macroblock.media.layout import Footage, Layout

FILM, NTSC, NTSC_FIELDS = (Fraction(n * 1000, 1001) for n in (24, 30, 60))
_PAL, _NARROW, _WIDE = Fraction(25), Fraction(4, 3), Fraction(16, 9)
_UP_TO_30 = (FILM, Fraction(24), NTSC, Fraction(30))
_UP_TO_60 = (*_UP_TO_30, NTSC_FIELDS, Fraction(60))
_MAIN_LEVEL_BUFFER = 1_835_008
UNSPECIFIED_VIDEO_FORMAT = 5


@dataclass(frozen=True)
class PictureFormat:
    width: int
    height: int
    aspects: tuple[Fraction, ...]
    progressive_rates: tuple[Fraction, ...]
    interlaced_rates: tuple[Fraction, ...]
    colour: Colour

    def rates(self, interlaced: bool) -> tuple[Fraction, ...]:
        return self.interlaced_rates if interlaced else self.progressive_rates

    def allows_aspect(self, display_aspect: Fraction) -> bool:
        """Whether it is within 3% of an allowed shape, as that of 720 samples is of 704's."""
        return any(_distance(display_aspect, aspect) <= 1.03 for aspect in self.aspects)

    def sample_aspect(self, wanted: Fraction) -> Ratio:
        """For the allowed display aspect ratio that is nearest to the one wanted."""
        aspect = min(self.aspects, key=lambda allowed: _distance(allowed, wanted))
        return (aspect * self.height / self.width).as_integer_ratio()


@dataclass(frozen=True)
class RateControl:
    qscale: int | None
    bitrate: int | None
    constant: bool
    max_bitrate: int | None
    buffer_size: int | None


@dataclass(frozen=True)
class Target:
    name: str
    formats: tuple[PictureFormat, ...]
    chroma: Chroma
    max_bitrate: int
    buffer_size: int
    profiles: tuple[str, ...] = ("Main", "Simple")
    levels: tuple[str, ...] = ("High", "High 1440", "Main", "Low")
    only_constant: bool = False
    """The rate is `max_bitrate`, and constant."""
    longest_delay: Fraction | None = None
    """Seconds that a picture may wait in the buffer."""
    longest_gop: Fraction | None = None
    """Seconds."""
    max_b_frames: int | None = None
    low_delay: bool = True
    film_needs_pulldown: bool = False
    interlaced_sequence: bool = False
    """`progressive_sequence` is 0, even if every frame is progressive."""
    video_format: int = UNSPECIFIED_VIDEO_FORMAT

    def refuse(self, setting: str, value: object, allowed: object) -> NoReturn:
        raise SettingError(f"{setting} is {value}; {self.name} allows {allowed}")

    def picture_format(self, width: int, height: int) -> PictureFormat:
        for picture in self.formats:
            if (picture.width, picture.height) == (width, height):
                return picture
        sizes = ", ".join(f"{picture.width}x{picture.height}" for picture in self.formats)
        self.refuse("the size", f"{width}x{height}", sizes)

    def check_pictures(self, layout: Layout, stream_rate: Fraction, interlaced: bool) -> None:
        picture = self.picture_format(layout.width, layout.height)
        if stream_rate not in picture.rates(interlaced):
            rates = ", ".join(_shown(rate) for rate in picture.rates(interlaced)) or "no"
            kind = "interlaced" if interlaced else "progressive"
            allowed = f"{rates} {kind} frames a second at {layout.width}x{layout.height}"
            self.refuse("the frame rate", _shown(stream_rate), allowed)
        if not picture.allows_aspect(layout.display_aspect):
            allowed = " or ".join(f"{a.numerator}:{a.denominator}" for a in picture.aspects)
            self.refuse("the display aspect", f"{float(layout.display_aspect):.2f}", allowed)
        if layout.chroma != self.chroma:
            self.refuse("chroma", layout.chroma, self.chroma)

    def check_gop(self, gop: int, b_frames: int, low_delay: bool, fps: Fraction) -> None:
        if self.longest_gop and gop > self.longest_gop * fps:
            self.refuse("gop", gop, f"at most {int(self.longest_gop * fps)} at this frame rate")
        if self.max_b_frames is not None and b_frames > self.max_b_frames:
            self.refuse("b_frames", b_frames, f"at most {self.max_b_frames}")
        if low_delay and not self.low_delay:
            self.refuse("low_delay", "on", "it only off")

    def check_bitrate(self, setting: str, bitrate: int | None) -> None:
        if bitrate and self.only_constant and bitrate != self.max_bitrate:
            self.refuse(setting, bitrate, f"only {self.max_bitrate}")
        if bitrate and bitrate > self.max_bitrate:
            self.refuse(setting, bitrate, f"at most {self.max_bitrate}")

    def limited(self, asked: RateControl) -> RateControl:
        """The rate control asked for, checked, and held under the format's peak and buffer."""
        self.check_bitrate("bitrate", asked.bitrate)
        self.check_bitrate("max_bitrate", asked.max_bitrate)
        if self.only_constant:
            if asked.qscale is not None:
                self.refuse("qscale", asked.qscale, "only a constant bit rate")
            asked = replace(asked, bitrate=self.max_bitrate, constant=True, max_bitrate=None)
        if not asked.constant:
            asked = replace(asked, max_bitrate=asked.max_bitrate or self.max_bitrate)
        largest = self.buffer_size
        if self.longest_delay and (peak := asked.bitrate if asked.constant else asked.max_bitrate):
            largest = min(largest, int(peak * self.longest_delay) // 16384 * 16384)
        if asked.buffer_size and asked.buffer_size > largest:
            self.refuse("buffer_size", asked.buffer_size, f"at most {largest} at this rate")
        return replace(asked, buffer_size=asked.buffer_size or largest)

    def adapted(self, footage: Footage, *, pulldown: bool = False) -> Footage:
        """The allowed format that loses least of the footage: first in rate, then in size."""
        source = footage.layout

        def loss(choice: tuple[PictureFormat, Fraction]) -> tuple[object, ...]:
            picture, rate = choice
            # Halving or doubling a rate is smooth; any other change judders.
            judder = min(_distance(rate * step, footage.rate) for step in (0.5, 1, 2))
            shape = min(_distance(aspect, source.display_aspect) for aspect in picture.aspects)
            return (
                round(judder, 2),
                round(_distance(rate, footage.rate), 2),
                (picture.width, picture.height) != (source.width, source.height),
                picture.height < source.height * 0.95,
                round(shape, 1),
                abs(picture.height - source.height),
                abs(picture.width - source.width),
                _distance(rate, footage.rate),
            )

        choices = [(f, rate) for f in self.formats for rate in f.rates(footage.interlaced)]
        film = [(f, FILM) for f in self.formats if NTSC in f.interlaced_rates]
        if pulldown:
            choices = film
        elif self.film_needs_pulldown and not footage.interlaced:
            choices += film
        picture, rate = min(choices, key=loss)
        aspect = picture.sample_aspect(source.display_aspect)
        layout = Layout(picture.width, picture.height, self.chroma, aspect, picture.colour)
        return replace(footage, layout=layout, rate=rate)


def _distance(first: Fraction | float, second: Fraction | float) -> float:
    return float(max(first / second, second / first))


def _shown(rate: Fraction) -> str:
    return f"{float(rate):.5g}"


def _dvd(height: int, rate: Fraction, colour: Colour) -> list[PictureFormat]:
    rates = (rate,)
    return [
        PictureFormat(720, height, (_NARROW, _WIDE), rates, rates, colour),
        PictureFormat(704, height, (_NARROW, _WIDE), rates, rates, colour),
        PictureFormat(352, height, (_NARROW,), rates, rates, colour),
        PictureFormat(352, height // 2, (_NARROW,), rates, (), colour),
    ]


_ALL = (
    Target(
        "dvd",
        (*_dvd(576, _PAL, BT601_625), *_dvd(480, NTSC, BT601_525)),
        "420",
        max_bitrate=9_800_000,
        buffer_size=_MAIN_LEVEL_BUFFER,
        levels=("Main", "Low"),
        longest_gop=36 / NTSC_FIELDS,  # 36 fields at 60 Hz, and so 30 at 50 Hz
        max_b_frames=2,
        low_delay=False,
        film_needs_pulldown=True,
        interlaced_sequence=True,
    ),
    # ATSC A/53 Part 4, 6.1.
    Target(
        "atsc",
        (
            PictureFormat(1920, 1080, (_WIDE,), _UP_TO_30, _UP_TO_30[2:], BT709),
            PictureFormat(1280, 720, (_WIDE,), _UP_TO_60, (), BT709),
            PictureFormat(704, 480, (_NARROW, _WIDE), _UP_TO_60, _UP_TO_30[2:], BT601_525),
            PictureFormat(640, 480, (_NARROW,), _UP_TO_60, _UP_TO_30[2:], BT601_525),
        ),
        "420",
        max_bitrate=19_400_000,
        buffer_size=7_995_392,
        longest_delay=Fraction(1, 2),
        video_format=0,  # component
    ),
    Target(
        "xdcam-hd422",
        (
            PictureFormat(1920, 1080, (_WIDE,), (FILM, _PAL, NTSC), (_PAL, NTSC), BT709),
            PictureFormat(
                1280, 720, (_WIDE,), (FILM, _PAL, NTSC, 2 * _PAL, NTSC_FIELDS), (), BT709
            ),
        ),
        "422",
        max_bitrate=50_000_000,
        buffer_size=17_825_792,
        profiles=("4:2:2",),
        levels=("High",),
        only_constant=True,
        longest_gop=15 / NTSC,  # 15 frames at 29.97 a second, and 12 at 25
        max_b_frames=2,
        low_delay=False,
    ),
)
TARGETS = {target.name: target for target in _ALL}
