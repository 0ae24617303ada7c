"""What a transcode does to each frame before it looks at the video as a whole: it corrects the
source's labels, crops, and maps the colours to those that the output can state."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

from macroblock.errors import SettingError, UnsupportedError
from macroblock.media.frame import BT709, HLG, PQ, Colour, Frame, chroma_shape
from macroblock.media.validation import check_colour, check_whole_numbers

if TYPE_CHECKING:
    import av

    from macroblock.media.filters import ToneMapper

Box: TypeAlias = tuple[int, int, int, int]
"""Left, top, width and height."""

_HDR_NAMES = {PQ: "PQ", HLG: "HLG"}
_WIDE_PRIMARIES = {9: "BT.2020", 12: "Display P3"}
# D-10 codes this many lines of vertical blanking above its 576 or 480 (SMPTE 356M).
_D10_BLANKING = 32
_D10_HEIGHTS = (608, 512)


@dataclass
class Preparation:
    aspect: Fraction | None = None
    """The true shape of the whole picture, or of the part that `crop` keeps."""
    colour: Colour | None = None
    top_field_first: bool | None = None
    time_scale: float = 1.0
    crop: Box | None = None
    may_be_d10: bool = False
    tone_map: bool = True
    target: str | None = None
    """A target allows neither HDR nor wide primaries."""
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.colour = self.colour and check_colour(self.colour)
        if self.crop is not None:
            if not isinstance(self.crop, tuple | list) or len(self.crop) != 4 or None in self.crop:
                raise SettingError(f"crop is {self.crop!r}; it must be left, top, width and height")
            for number in self.crop:
                check_whole_numbers(crop=number)

    def __call__(self, frame: Frame) -> Frame:
        frame = self.shaped(frame)
        return self._tone_mapper.map_frame(frame) if self._needs_mapping(frame.colour) else frame

    def shaped(self, frame: Frame) -> Frame:
        """The frame with its true labels, cropped."""
        if self.top_field_first is not None:
            frame.top_field_first = self.top_field_first
        frame.time *= self.time_scale
        frame.duration *= self.time_scale
        if self.crop:
            frame = _cropped(frame, self.crop)
        elif self.may_be_d10 and frame.chroma == "422" and frame.width == 720:
            frame = self._without_blanking(frame)
        if self.aspect:
            frame.sample_aspect = (self.aspect * frame.height / frame.width).as_integer_ratio()
        frame.colour = self.colour or frame.colour
        return frame

    def colour_after(self, colour: Colour) -> Colour:
        return BT709 if self._needs_mapping(colour) else colour

    def regrade(self, picture: "av.VideoFrame") -> "av.VideoFrame":
        """Maps a picture of FFmpeg's before it loses its depth, unless its labels are wrong."""
        colour = picture.color_primaries, picture.color_trc, picture.colorspace
        if self.colour or not self._needs_mapping(colour):
            return picture
        return self._tone_mapper.map_picture(picture)

    @cached_property
    def _tone_mapper(self) -> "ToneMapper":
        from macroblock.media.filters import ToneMapper

        return ToneMapper()

    def _needs_mapping(self, colour: Colour) -> bool:
        primaries, transfer, _ = colour
        if name := _HDR_NAMES.get(transfer):
            if self.tone_map:
                self._note(f"tone-mapped the {name} HDR video to SDR in BT.709")
            elif self.target:
                raise UnsupportedError(f"it is {name} HDR video, and {self.target} allows only SDR")
            return self.tone_map
        if self.target and (name := _WIDE_PRIMARIES.get(primaries)):
            self._note(f"converted the colours from {name} to BT.709")
            return True
        return False

    def _without_blanking(self, frame: Frame) -> Frame:
        if frame.height not in _D10_HEIGHTS:
            return frame
        self._note(f"cropped D-10's {_D10_BLANKING} lines of blanking")
        # The header's aspect ratio is that of the picture below the blanking.
        shape = Fraction(*frame.sample_aspect) * frame.width / frame.height
        shape = min(Fraction(4, 3), Fraction(16, 9), key=lambda usual: abs(usual - shape))
        frame = _cropped(frame, (0, _D10_BLANKING, frame.width, frame.height - _D10_BLANKING))
        frame.sample_aspect = (shape * frame.height / frame.width).as_integer_ratio()
        return frame

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


def _cropped(frame: Frame, box: Box) -> Frame:
    left, top, width, height = box
    named = f"crop is {left},{top},{width},{height}"
    if not (0 < width <= frame.width - left and 0 < height <= frame.height - top):
        raise SettingError(f"{named}; it must lie inside the {frame.width}x{frame.height} picture")
    # The corner must fall on a chroma sample, and keep the fields of luma and chroma in step.
    step = 4 if frame.interlaced and frame.chroma == "420" else 2
    if left % 2 or top % step:
        raise SettingError(f"{named}; its left must be a multiple of 2, and its top of {step}")
    chroma_top, chroma_left = chroma_shape(top, left, frame.chroma)
    rows, columns = chroma_shape(height, width, frame.chroma)
    u, v = (plane[chroma_top:, chroma_left:][:rows, :columns] for plane in (frame.u, frame.v))
    # An unstated matrix goes by the height, so a crop that would change it states it.
    cropped = replace(frame, y=frame.y[top:, left:][:height, :width], u=u, v=v)
    if cropped.matrix != frame.matrix and frame.height not in _D10_HEIGHTS:
        cropped.colour = (*frame.colour[:2], frame.matrix)
    return cropped
