"""A picture's samples, and what its source says about showing them."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from macroblock import _core
from macroblock.errors import InputError
from macroblock.media.validation import check_choice

Plane: TypeAlias = NDArray[np.uint8]
Chroma: TypeAlias = Literal["420", "422", "444"]
Ratio: TypeAlias = tuple[int, int]
Colour: TypeAlias = tuple[int, int, int]
"""H.273 code points: primaries, transfer and matrix."""

UNSPECIFIED = 2
PQ, HLG = 16, 18
"""The transfer characteristics of HDR."""
BT709: Colour = (1, 1, 1)
BT601_625: Colour = (5, 6, 5)
BT601_525: Colour = (6, 6, 6)
NO_COLOUR: Colour = (UNSPECIFIED, UNSPECIFIED, UNSPECIFIED)

CHROMAS: tuple[Chroma, ...] = ("420", "422", "444")


def chroma_shape(height: int, width: int, chroma: str) -> tuple[int, int]:
    """The rows and columns of the U and V planes; halves are rounded up."""
    return (
        (height + 1) // 2 if chroma == "420" else height,
        width if chroma == "444" else (width + 1) // 2,
    )


def usual_matrix(height: int) -> int:
    """The matrix that players assume of untagged video: BT.709 for HD, else BT.601."""
    return BT709[2] if height > 576 else BT601_525[2]


def conversion_notes(*, depth: int, full_range: bool, alpha: bool) -> list[str]:
    """What video of this kind loses when it becomes Frames, in words."""
    losses = {
        f"reduced the {depth}-bit samples to 8 bits": depth > 8,
        "narrowed the full-range samples to limited range": full_range,
        "left out the alpha channel": alpha,
    }
    return [note for note, applies in losses.items() if applies]


@dataclass(slots=True, eq=False, repr=False)
class Frame:
    """Three uint8 planes of YCbCr, in 4:2:0, 4:2:2 or 4:4:4. The range is normally limited.

    The planes are not copied. Those of a decoded frame are read-only, and stay valid for as
    long as they are kept.
    """

    y: Plane
    u: Plane
    v: Plane
    _: KW_ONLY
    picture_type: str | None = None
    """The letter I, P, B or D; None if the frame was not coded."""
    time: float = 0.0
    """Seconds from the start of its stream."""
    duration: float = 0.0
    damage: str | None = None
    """Where and why part of the frame had to be concealed."""
    interlaced: bool = False
    top_field_first: bool = True
    sample_aspect: Ratio = (1, 1)
    """A pixel's width to its height."""
    colour: Colour = NO_COLOUR
    full_range: bool = False
    """Whether the samples span 0 to 255. Only `decode` gives such frames; `read` narrows them."""

    def __post_init__(self) -> None:
        for name, plane in zip("yuv", self.planes, strict=True):
            if not isinstance(plane, np.ndarray):
                raise InputError(f"plane {name} is a {type(plane).__name__}, not a NumPy array")
            if plane.dtype != np.uint8 or plane.ndim != 2 or not plane.size:
                raise InputError(
                    f"plane {name} is {plane.dtype} of shape {plane.shape}; "
                    "it must be uint8, with rows and columns"
                )
        allowed = [chroma_shape(self.height, self.width, chroma) for chroma in CHROMAS]
        if self.u.shape != self.v.shape or self.u.shape not in allowed:
            raise InputError(
                f"planes u and v have shapes {self.u.shape} and {self.v.shape}; with y of "
                f"{self.y.shape} both must be {allowed[0]}, {allowed[1]} or {allowed[2]}"
            )

    @property
    def planes(self) -> tuple[Plane, Plane, Plane]:
        return self.y, self.u, self.v

    @property
    def width(self) -> int:
        return int(self.y.shape[1])

    @property
    def height(self) -> int:
        return int(self.y.shape[0])

    @property
    def chroma(self) -> Chroma:
        """The sampling: "420", "422" or "444"."""
        size = self.y.shape
        return next(c for c in CHROMAS if self.u.shape == chroma_shape(size[0], size[1], c))

    @property
    def damaged(self) -> bool:
        """Whether part of the frame was concealed."""
        return self.damage is not None

    @property
    def matrix(self) -> int:
        """The H.273 code of its YCbCr matrix: the one stated, else the usual one for its size."""
        stated = self.colour[2]
        return usual_matrix(self.height) if stated == UNSPECIFIED else stated

    def to_rgb(self) -> NDArray[np.uint8]:
        """A new (height, width, 3) array of full-range RGB."""
        self.__post_init__()  # A plane may have been replaced since.
        rgb = np.empty((self.height, self.width, 3), np.uint8)
        _core.to_rgb(with_limited_range(self).planes, self.matrix, self.interlaced, rgb)
        return rgb

    @staticmethod
    def from_rgb(rgb: NDArray[np.uint8], *, chroma: Chroma = "420") -> "Frame":
        """The frame for a (height, width, 3) array of full-range RGB."""
        from macroblock.media import scaler

        check_choice("chroma", chroma, CHROMAS)
        if not isinstance(rgb, np.ndarray) or rgb.dtype != np.uint8 or rgb.shape[2:] != (3,):
            raise InputError("an RGB picture must be a uint8 array of shape (height, width, 3)")
        if not rgb.size:
            raise InputError("the RGB picture is empty")
        matrix = usual_matrix(len(rgb))
        planes = scaler.from_rgb(rgb, chroma, matrix)
        return Frame(*planes, colour=(UNSPECIFIED, UNSPECIFIED, matrix))

    def __repr__(self) -> str:
        words = [f"{self.width}x{self.height}", ":".join(self.chroma), self.picture_type]
        words += [f"at {self.time:.3f} s", "damaged" if self.damaged else None]
        return f"<Frame {' '.join(filter(None, words))}>"


def with_limited_range(frame: Frame) -> Frame:
    if not frame.full_range:
        return frame
    from macroblock.media import scaler

    picture = scaler.picture_of(frame.planes, frame.chroma)
    narrowed = scaler.scale(
        picture, picture.format.name, frame.matrix, frame.matrix, full_range=True
    )
    y, u, v = scaler.planes_of(narrowed)
    return replace(frame, y=y, u=u, v=v, full_range=False)
