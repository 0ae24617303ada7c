"""The H.264 encoder."""

import math
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from macroblock import _core
from macroblock.codecs.captions import sei
from macroblock.codecs.encoder import Exclusive, planes_for
from macroblock.codecs.mpeg2_encoder import Preset
from macroblock.errors import SettingError
from macroblock.media.frame import NO_COLOUR, Colour, Frame
from macroblock.media.layout import Footage, Layout
from macroblock.media.macroblock_map import MacroblockMap
from macroblock.media.timing import Rate, parse_rate, parse_ratio
from macroblock.media.validation import check_colour, check_whole_numbers

Profile: TypeAlias = Literal["baseline", "high"]

_LARGEST_ASPECT_TERM = 0xFFFF


@dataclass(frozen=True)
class H264Statistics:
    """Counts of the macroblocks coded so far. The first five and `intra_8x8` add up to all."""

    intra_4x4: int
    intra_16x16: int
    pcm: int
    inter: int
    skipped: int
    in_key_pictures: int
    reused: int
    """Those of key pictures that kept their modes, and were not searched."""
    intra_8x8: int = 0

    @property
    def reused_share(self) -> float:
        return self.reused / max(1, self.in_key_pictures)


class H264Encoder:
    """Codes each frame at once into a packet of H.264, in Annex B.

    `profile` is "baseline" for Constrained Baseline, or "high", which needs fewer bits.
    `adaptive_quantisation` gives each macroblock a QP of its own.

    Rates are in bits a second, and `buffer_size` is in bits (by default, a second at the peak):

        qp, or nothing (qp 26)    constant quality
        qp and max_bitrate        constant quality under a peak
        bitrate                   an average rate, which is also the peak
        bitrate and max_bitrate   an average rate under a peak

    With `intra_reuse`, a macroblock of a key picture keeps its modes if its SAD from the key
    picture before is at most K. With A the mean of those SADs a key picture earlier, K is
    `reuse_alpha` (1.5) times A while A is at most `reuse_k1` (1024), and `reuse_beta` (0.5) times A
    above that. In a busy scene K falls to 256. Each macroblock is searched again at least once in
    `reuse_max_age` (50) key pictures. With `reuse_recheck`, which is on at "best", a kept 4x4 mode
    must beat one rival, the chroma mode is picked anew, and `reuse_alpha` is 4.

    `measure` and `reconstruct` give each packet its PSNR and its decoded planes. `low_delay` is
    taken as `Mpeg2Encoder` takes it, but no frame is held back either way.
    """

    def __init__(
        self,
        width: int,
        height: int,
        fps: Rate = 25,
        *,
        preset: Preset = "balanced",
        profile: Profile = "baseline",
        adaptive_quantisation: bool = True,
        qp: int | None = None,
        bitrate: int | None = None,
        max_bitrate: int | None = None,
        buffer_size: int | None = None,
        gop: int = 50,
        low_delay: bool = True,
        intra_reuse: bool = True,
        reuse_alpha: float | None = None,
        reuse_beta: float | None = None,
        reuse_k1: float | None = None,
        reuse_max_age: int | None = None,
        reuse_recheck: bool | None = None,
        sample_aspect: Rate = 1,
        colour: Colour = NO_COLOUR,
        measure: bool = False,
        reconstruct: bool = False,
        threads: int | None = None,
    ) -> None:
        check_whole_numbers(
            width=width, height=height, qp=qp, bitrate=bitrate, max_bitrate=max_bitrate,
            buffer_size=buffer_size, gop=gop, reuse_max_age=reuse_max_age, threads=threads,
        )  # fmt: skip
        _check_numbers(reuse_alpha=reuse_alpha, reuse_beta=reuse_beta, reuse_k1=reuse_k1)
        aspect = parse_ratio(sample_aspect, "sample_aspect").as_integer_ratio()
        self._fps = parse_rate(fps)
        self._exclusive = Exclusive()
        self._layout = Layout(width, height, "420", aspect, check_colour(colour))
        self._encoder = _core.H264Encoder(
            width,
            height,
            frame_rate=self._fps.as_integer_ratio(),
            preset=preset,
            profile=profile,
            adaptive_quantisation=adaptive_quantisation,
            qp=qp,
            bitrate=bitrate,
            max_bitrate=max_bitrate,
            buffer_size=buffer_size,
            gop=gop,
            intra_reuse=intra_reuse,
            reuse_alpha=reuse_alpha,
            reuse_beta=reuse_beta,
            reuse_k1=reuse_k1,
            reuse_max_age=reuse_max_age,
            reuse_recheck=reuse_recheck,
            sample_aspect=aspect,
            colour=self._layout.colour,
            measure=measure,
            reconstruct=reconstruct,
            threads=threads,
        )

    def encode(
        self,
        frame: Frame,
        *,
        key: bool = False,
        seeds: MacroblockMap | ArrayLike | None = None,
        captions: bytes = b"",
    ) -> list[_core.Packet]:
        """The frame's packet. `key` makes it an IDR picture.

        `seeds` are places that the motion search tries besides its own guesses: the frame's map
        from `macroblocks`, or by row and column of macroblocks a (dx, dy) in pixels at which each
        may be found in the frame before. `captions` are the frame's ATSC A/53 constructs.
        """
        grid = None if seeds is None else _seed_grid(seeds)
        planes = planes_for(frame, self._layout)
        with self._exclusive:
            if captions:
                self._encoder.attach_sei(sei(captions))
            return self._encoder.encode(*planes, key=key, seeds=grid)

    def flush(self) -> list[_core.Packet]:
        """Gives nothing, as no frame is held back. The next frame will be an IDR picture."""
        return self._encoder.flush()

    def set_bitrate(self, bitrate: int) -> None:
        """Changes the rate of an encoder that was made with `bitrate`, while it runs."""
        check_whole_numbers(bitrate=bitrate)
        self._encoder.set_bitrate(bitrate)

    @property
    def statistics(self) -> H264Statistics:
        return H264Statistics(**self._encoder.statistics)

    @property
    def vectors(self) -> NDArray[np.float32]:
        """[row, column, (dx, dy)]: where each macroblock of the last frame was found in the frame
        before it, in pixels. NaN if it is intra."""
        return self._encoder.vectors

    @property
    def level(self) -> str:
        """The level that the stream declares, such as "3.1"."""
        return f"{self._encoder.level / 10:g}"

    @property
    def max_bitrate(self) -> int | None:
        """The rate at which the decoder's buffer fills; None if the rate is not limited."""
        limits = self._encoder.limits
        return limits[0] if limits else None

    @property
    def buffer_size(self) -> int | None:
        limits = self._encoder.limits
        return limits[1] if limits else None

    @property
    def layout(self) -> Layout:
        return self._layout

    @property
    def fps(self) -> Fraction:
        return self._fps

    @property
    def top_field_first(self) -> None:
        """It codes progressive frames only."""

    @property
    def tick(self) -> Fraction:
        """Seconds in the unit of a packet's `pts`, `dts` and `duration`."""
        return 1 / (2 * self._fps)


def encoder_for(footage: Footage, **settings: Any) -> H264Encoder:
    """An encoder that keeps all that it can of the footage, unless the settings say otherwise."""
    layout = footage.layout
    aspect = Fraction(*layout.sample_aspect)
    if max(layout.sample_aspect) > _LARGEST_ASPECT_TERM:
        aspect = aspect.limit_denominator(1000)
    inherited: dict[str, Any] = {"sample_aspect": aspect, "colour": layout.colour}
    width, height = (side + side % 2 for side in (layout.width, layout.height))
    return H264Encoder(width, height, footage.rate, **(inherited | settings))


def _check_numbers(**settings: object) -> None:
    for setting, value in settings.items():
        if value is not None and not isinstance(value, Real):
            raise SettingError(f"{setting} is {value!r}; it must be a number")


def _seed_grid(seeds: MacroblockMap | ArrayLike) -> NDArray[np.float32]:
    grid = seeds_of(seeds) if isinstance(seeds, MacroblockMap) else np.asarray(seeds)
    if grid.ndim != 3 or grid.dtype.kind not in "fiu":
        raise SettingError(
            f"the seeds are {grid.dtype} of shape {grid.shape}; "
            "they must be numbers by row, column and (dx, dy)"
        )
    return grid.astype(np.float32, copy=False)


def seeds_of(block_map: MacroblockMap) -> NDArray[np.float32]:
    """Each macroblock's motion over one frame; 0 where the stream gives none."""
    rows = math.ceil(block_map.height / 16)
    columns = math.ceil(block_map.width / 16)
    vectors = block_map.vectors[:rows, :columns]
    is_forward = block_map.directions[:rows, :columns, :1]
    back, ahead = (np.float32(max(1, frames)) for frames in block_map.reference_distances)
    return np.where(is_forward, vectors[:, :, 0] / back, vectors[:, :, 1] / -ahead)
