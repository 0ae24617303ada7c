"""The Rust extension module. Private: the public names are in `macroblock`."""

from collections.abc import Callable, Sequence
from typing import Final, Literal, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Plane: TypeAlias = NDArray[np.uint8]
_Ratio: TypeAlias = tuple[int, int]
_Colour: TypeAlias = tuple[int, int, int]  # H.273 primaries, transfer, matrix; 2 is unspecified

__version__: Final[str]

MAP_RECORD_FIELDS: Final[list[tuple[str, str, tuple[int, ...]]]]
"""The NumPy structured dtype of one macroblock in `MapDecoder`'s output:

vectors        f4 (2, 2)     [forward, backward][dx, dy] in frame pixels, to where the block is
                             found in the reference; the mean of the two parts; 0 where unused
part_vectors   i2 (2, 2, 2)  [direction][part][dx, dy] in half pixels of the frame
dc             f4 (8,)       each block's mean (of the residual, unless intra), in stream order:
                             four luma, Cb, Cr, and in 4:2:2 the lower Cb and Cr
ac_energy      f4 (8,)       each block's sum of squared AC coefficients
bits           u2            the bits that it took
kind           u1            0 intra, 1 skipped, 2 predicted, 3 lost to damage
directions     u1            bit 0 forward, bit 1 backward
prediction     u1            0 frame, 1 field, 2 16x8, 3 dual prime; in a frame picture the parts
                             of field prediction are the top and the bottom field
quantiser      u1            quantiser_scale, 1 to 112: twice FFmpeg's qscale
field_dct      u1
coded_blocks   u1            bit n is set if block n has coefficients
"""

def simd_tier() -> Literal["scalar", "avx2", "neon"]:
    """The tier in use: the CPU's best, lowered by MACROBLOCK_SIMD, which is read once."""

def to_rgb(
    planes: tuple[_Plane, _Plane, _Plane], matrix: int, interlaced: bool, out: _Plane
) -> None:
    """Fills a contiguous (height, width, 3) array. `matrix` is an H.273 code."""

def nearest_frame_rate(rate: _Ratio) -> _Ratio:
    """The closest rate that MPEG-2 can signal, with its frame rate extension if need be."""

@final
class SequenceInfo:
    """What a sequence's headers say, in any codec."""

    @property
    def codec(self) -> Literal["mpeg1", "mpeg2", "h264"]: ...
    @property
    def width(self) -> int: ...
    @property
    def height(self) -> int: ...
    @property
    def chroma(self) -> Literal["420", "422"]: ...
    @property
    def frame_rate(self) -> _Ratio: ...
    @property
    def sample_aspect(self) -> _Ratio: ...
    @property
    def colour(self) -> _Colour: ...
    @property
    def states_frame_rate(self) -> bool: ...
    @property
    def full_range(self) -> bool: ...
    @property
    def progressive(self) -> bool: ...
    @property
    def low_delay(self) -> bool: ...
    @property
    def profile(self) -> str | None: ...
    @property
    def level(self) -> str | None: ...
    @property
    def bit_rate(self) -> int: ...
    @property
    def buffer_size(self) -> int: ...

@final
class Mpeg2Sequence:
    """What a sequence header says of size and timing. A new one is MPEG-1 at 25 frames a second."""

    def __new__(cls) -> Self: ...
    @property
    def width(self) -> int: ...
    @property
    def height(self) -> int: ...
    @property
    def rows(self) -> int:
        """The rows of macroblocks in a frame."""
    @property
    def chroma_format(self) -> int | None:
        """None for MPEG-1."""
    @property
    def frame_rate(self) -> _Ratio: ...
    @property
    def progressive(self) -> bool: ...
    @property
    def low_delay(self) -> bool: ...

@final
class Mpeg2Headers:
    """What stands before a frame's first slice. Whatever is missing or cut short reads as zeros."""

    def __new__(cls, data: bytes) -> Self: ...
    def duration(self, sequence: Mpeg2Sequence) -> float:
        """Seconds on display, with any repeated field."""
    @property
    def size(self) -> int:
        """The bytes before the first slice."""
    @property
    def sequence(self) -> Mpeg2Sequence | None: ...
    @property
    def starts_group(self) -> bool: ...
    @property
    def closed_gop(self) -> bool: ...
    @property
    def time_code(self) -> str | None:
        """The GOP header's: HH:MM:SS:FF, or HH:MM:SS;FF with drop frame."""
    @property
    def key(self) -> bool:
        """Whether it is an I picture with a sequence header."""
    @property
    def temporal_reference(self) -> int: ...
    @property
    def picture_type(self) -> int:
        """picture_coding_type: 1 for I, 2 for P and 3 for B."""
    @property
    def full_pel(self) -> list[bool]:
        """Forward and backward, as are `f_codes`."""
    @property
    def f_codes(self) -> tuple[int, int]: ...
    @property
    def is_field(self) -> bool: ...
    @property
    def top_field_first(self) -> bool: ...
    @property
    def repeat_first_field(self) -> bool: ...
    @property
    def progressive_frame(self) -> bool: ...

@final
class FrameInfo:
    """One decoded frame: a frame picture or a pair of fields."""

    @property
    def sequence(self) -> SequenceInfo: ...
    @property
    def picture_type(self) -> Literal["I", "P", "B", "D"]: ...
    @property
    def key(self) -> bool:
        """Whether decoding can start at this frame."""
    @property
    def time(self) -> float:
        """Seconds: the time pushed with the picture, else the end of the frame before it."""
    @property
    def duration(self) -> float:
        """Seconds, with any repeated field."""
    @property
    def damage(self) -> str | None:
        """Where and why the frame, or one that it is predicted from, had to be concealed."""
    @property
    def interlaced(self) -> bool: ...
    @property
    def top_field_first(self) -> bool: ...
    @property
    def field_pictures(self) -> bool: ...
    @property
    def offset(self) -> int:
        """Of its picture start code, in bytes of the elementary stream."""
    @property
    def size(self) -> int: ...
    @property
    def reference_distances(self) -> tuple[int, int]:
        """Frames back to the forward reference and on to the backward one; 0 for none.

        `Decoder` does not wait to learn a B picture's backward distance, and gives 0.
        """

@final
class Decoder:
    """Push bytes, then `pull` until it gives None; after the last bytes, `finish` and pull."""

    def __new__(
        cls, *, codec: str = "mpeg2", threads: int | None = None, strict: bool = False
    ) -> Self: ...
    def push(self, data: bytes, time: float | None = None) -> None:
        """`time` belongs to the first picture that starts in `data`."""
    def end_packet(self) -> None:
        """Says that the bytes pushed end with a whole picture."""
    def postpone_residuals(self) -> None: ...
    def set_draft(self, is_draft: bool) -> None:
        """Leaves out the loop filter, if the codec has one, or puts it back."""
    def finish(self) -> None: ...
    def pull(self) -> tuple[_Plane, _Plane, _Plane, FrameInfo] | None:
        """The planes are read-only views of a buffer that is recycled once all are dropped."""
    @property
    def skipped_bytes(self) -> int:
        """Bytes before the first sequence header, and those of the pictures skipped."""
    @property
    def skipped_pictures(self) -> int:
        """Frames that lacked a sequence header, a usable picture header or their references."""

def with_residuals(records: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Returns a map's records with the `dc` and `ac_energy` that its decoder may have postponed."""

@final
class PartitionMap:
    """The types and partitions of an H.264 map. `MacroblockMap` describes the arrays."""

    def __new__(cls, pickled: bytes) -> Self: ...
    @property
    def crop_origin(self) -> tuple[int, int]: ...
    def types(self) -> NDArray[np.uint8]: ...
    def transforms_8x8(self) -> NDArray[np.bool_]: ...
    def velocities(self) -> NDArray[np.float32]: ...
    def block_vectors(self) -> NDArray[np.float32]: ...
    def block_directions(self) -> NDArray[np.bool_]: ...
    def block_distances(self) -> NDArray[np.int16]: ...
    def partition_sizes(self) -> NDArray[np.uint8]: ...
    def vector_table(self) -> NDArray[np.int32]: ...

@final
class MapDecoder:
    """As `Decoder`, but gives read-only (rows, columns, record size) bytes for the planes."""

    def __new__(
        cls, *, codec: str = "mpeg2", threads: int | None = None, strict: bool = False
    ) -> Self: ...
    def push(self, data: bytes, time: float | None = None) -> None: ...
    def end_packet(self) -> None: ...
    def postpone_residuals(self) -> None: ...
    def set_draft(self, is_draft: bool) -> None: ...
    def finish(self) -> None: ...
    def pull(self) -> tuple[NDArray[np.uint8], PartitionMap | None, FrameInfo] | None: ...
    @property
    def skipped_bytes(self) -> int: ...
    @property
    def skipped_pictures(self) -> int: ...

@final
class MappingDecoder:
    """As `Decoder`, but gives what `MapDecoder` does after the planes."""

    def __new__(
        cls, *, codec: str = "mpeg2", threads: int | None = None, strict: bool = False
    ) -> Self: ...
    def push(self, data: bytes, time: float | None = None) -> None: ...
    def end_packet(self) -> None: ...
    def postpone_residuals(self) -> None: ...
    def set_draft(self, is_draft: bool) -> None: ...
    def finish(self) -> None: ...
    def pull(
        self,
    ) -> (
        tuple[_Plane, _Plane, _Plane, NDArray[np.uint8], PartitionMap | None, FrameInfo] | None
    ): ...
    @property
    def skipped_bytes(self) -> int: ...
    @property
    def skipped_pictures(self) -> int: ...

CHECK_RULES: Final[list[tuple[str, Literal["error", "warning"], str, str]]]
"""Every rule of `Checker`: its id, severity, clause of H.262, and what breaking it means."""

@final
class StreamFinding:
    """One rule that a stream breaks, told by the first place where it does."""

    @property
    def rule(self) -> str: ...
    @property
    def severity(self) -> Literal["error", "warning"]: ...
    @property
    def clause(self) -> str: ...
    @property
    def message(self) -> str:
        """What is wrong, without the offset, the picture or the two values."""
    @property
    def offset(self) -> int:
        """In bytes of the elementary stream."""
    @property
    def picture(self) -> int | None:
        """The frame's number in coding order, from 0; None outside a picture."""
    @property
    def found(self) -> str: ...
    @property
    def allowed(self) -> str: ...
    @property
    def count(self) -> int: ...
    @property
    def worst(self) -> tuple[int, int | None, str, str] | None:
        """The offset, picture, found and allowed of the repeat that is furthest past the limit."""

@final
class PictureRecord:
    """One coded picture: a frame or a field."""

    @property
    def frame(self) -> int:
        """In coding order, from 0. Two fields share a number."""
    @property
    def offset(self) -> int:
        """Of its picture start code."""
    @property
    def size(self) -> int:
        """In bytes, with the headers before it and the stuffing after it."""
    @property
    def picture_type(self) -> Literal["I", "P", "B", "D"]: ...
    @property
    def structure(self) -> Literal["frame", "top", "bottom"]: ...
    @property
    def temporal_reference(self) -> int: ...
    @property
    def duration(self) -> float:
        """Seconds on display, with any repeated field."""
    @property
    def vbv_delay(self) -> int | None:
        """In ticks of 90 kHz; None at a variable rate."""
    @property
    def buffer_level(self) -> int | None:
        """Bits in the buffer just before it is removed; None if the stream gives no rate."""
    @property
    def time_code(self) -> str | None:
        """Of the GOP header before it, if there is one: HH:MM:SS:FF, or ;FF with drop frame."""
    @property
    def sequence(self) -> SequenceInfo: ...
    @property
    def headers(self) -> dict[str, dict[str, int]]:
        """The fields as sent, by the standard's names, of the headers that came with it, in order:
        sequence_header, sequence_extension, sequence_display_extension, group_of_pictures_header
        (closed_gop...), picture_header, picture_coding_extension (top_field_first,
        repeat_first_field, progressive_frame, f_code[0][0]...), quant_matrix_extension."""
    @property
    def macroblocks(self) -> dict[str, int]:
        """How many are intra, skipped, forward, backward, bidirectional and lost."""
    @property
    def quantiser(self) -> float:
        """The mean over its macroblocks, on the scale of `qscale`; 0 if none could be read."""

@final
class Checker:
    """Checks an MPEG-1/2 elementary stream: push chunks of any size, then `finish`.

    Damage is a finding, and never raises.
    """

    def __new__(cls, *, pictures: bool = False, frame_findings: bool = False) -> Self:
        """It keeps what `take_pictures` and `take_frame_findings` return only if asked to."""
    def take_frame_findings(self) -> list[StreamFinding]:
        """Returns the first occurrence of each finding in each frame, since the last call."""
    @property
    def notes(self) -> list[str]:
        """What was left out of the checks."""
    def push(self, data: bytes) -> None: ...
    def finish(self) -> None: ...
    def take_pictures(self) -> list[PictureRecord]:
        """Those not yet taken, in coding order. They lag behind `push` by a buffer's length."""
    @property
    def findings(self) -> list[StreamFinding]:
        """One for each way in which a rule has been broken so far, in order of offset."""
    @property
    def frames(self) -> int:
        """The frames since the first sequence header, with those that a decoder must skip."""

H264_CHECK_RULES: Final[list[tuple[str, Literal["error", "warning"], str, str]]]
"""Every rule of `H264Checker`: its id, severity, clause of H.264, and what breaking it means."""

@final
class H264PictureRecord:
    """One access unit, whose picture is a frame or a field."""

    @property
    def frame(self) -> int:
        """In coding order, from 0. Two fields share a number."""
    @property
    def offset(self) -> int:
        """Of its first start code."""
    @property
    def size(self) -> int:
        """In bytes, with its parameter sets, messages and filler data."""
    @property
    def picture_type(self) -> Literal["I", "P", "B"]:
        """The type of its slice with the most reference lists."""
    @property
    def structure(self) -> Literal["frame", "top", "bottom"]: ...
    @property
    def idr(self) -> bool: ...
    @property
    def reference(self) -> bool: ...
    @property
    def picture_order_count(self) -> int: ...
    @property
    def duration(self) -> float:
        """Seconds on display, with any repeated field. An unknown rate counts as 25 a second."""
    @property
    def buffer_level(self) -> int | None:
        """Bits in the buffer just before it is removed; None if no rate is known."""
    @property
    def sequence(self) -> SequenceInfo: ...
    @property
    def headers(self) -> dict[str, dict[str, int]]:
        """The syntax elements of its headers, by the standard's names: access_unit_delimiter,
        seq_parameter_set, pic_parameter_set, sei_message, buffering_period, pic_timing and
        slice_header. A name that occurs more than once is numbered, as in slice_header[0]."""
    @property
    def macroblocks(self) -> dict[str, int]:
        """How many are intra, skipped, forward (list 0), backward (list 1), bidirectional and lost.
        All are 0 if its slice data cannot be read."""
    @property
    def quantiser(self) -> float:
        """The mean QP of its macroblocks, or of its slices if their data cannot be read."""

@final
class H264Checker:
    """Checks an H.264 byte stream (Annex B): push chunks of any size, then `finish`.

    Damage is a finding, and never raises.
    """

    def __new__(
        cls,
        *,
        pictures: bool = False,
        frame_findings: bool = False,
        frame_rate: tuple[int, int] | None = None,
        rebuilt: bool = False,
    ) -> Self:
        """It keeps what `take_pictures` and `take_frame_findings` return only if asked to.

        `frame_rate` is the container's, and serves if the stream states no fixed rate. `rebuilt`
        says that the container kept neither start codes nor the places of the parameter sets.
        """
    def push(self, data: bytes) -> None: ...
    def finish(self) -> None: ...
    def take_pictures(self) -> list[H264PictureRecord]:
        """Those not yet taken, in coding order. They lag behind `push` by a buffer's length."""
    def take_frame_findings(self) -> list[StreamFinding]:
        """Returns the first occurrence of each finding in each frame, since the last call."""
    @property
    def findings(self) -> list[StreamFinding]:
        """One for each way in which a rule has been broken so far, in order of offset."""
    @property
    def notes(self) -> list[str]:
        """What was left out of the checks, and how the buffer was judged."""
    @property
    def frames(self) -> int:
        """The frames so far, with those whose references are missing."""

@final
class DepartureFinder:
    """Finds the frames of an MPEG-1/2 stream that FFmpeg decodes differently from the standard."""

    def __new__(cls) -> Self: ...
    def push(self, data: bytes) -> None: ...
    def finish(self) -> None: ...
    def take_frames(self) -> list[str | None]:
        """Returns the name of each further frame's departure, if it has one, in display order."""

@final
class Packet:
    """One coded frame, with the headers that go before it. Packets come in coding order."""

    def __bytes__(self) -> bytes: ...
    def __len__(self) -> int: ...
    @property
    def index(self) -> int:
        """The frame's place in display order."""
    @property
    def picture_type(self) -> Literal["I", "P", "B"]: ...
    @property
    def key(self) -> bool: ...
    @property
    def pts(self) -> int:
        """When it is shown, in ticks: halves of the stream's frame period. The first is 0."""
    @property
    def dts(self) -> int:
        """When it is decoded, in ticks; with B pictures the first is negative."""
    @property
    def duration(self) -> int:
        """In ticks: 2, or 3 with a repeated field."""
    @property
    def quantiser(self) -> float:
        """The mean over its macroblocks, on the scale of `qscale` (or `qp`)."""
    @property
    def buffer_level(self) -> int | None:
        """Bits in the decoder's buffer just before it is removed; None for unlimited H.264."""
    @property
    def psnr(self) -> tuple[float, float, float] | None:
        """Of Y, U and V in dB (inf if exact), if the encoder was made with `measure=True`."""
    @property
    def reconstruction(self) -> tuple[_Plane, _Plane, _Plane] | None:
        """What a decoder will show, if the encoder was made with `reconstruct=True`."""

@final
class Mpeg2Encoder:
    """Rates are in bits a second, and `buffer_size` in bits.

    qscale alone (or nothing: qscale 4)   constant quality
    qscale and max_bitrate                constant quality under a peak
    bitrate [and max_bitrate]             average rate under a peak (else the level's)
    bitrate and constant                  constant rate, with vbv_delay values and stuffing
    """

    def __new__(
        cls,
        width: int,
        height: int,
        *,
        frame_rate: _Ratio = ...,
        preset: str = "balanced",
        qscale: int | None = None,
        bitrate: int | None = None,
        constant: bool = False,
        two_pass: bool = False,
        adaptive_quantisation: bool = True,
        interlaced_sequence: bool = False,
        video_format: int = 5,
        max_bitrate: int | None = None,
        buffer_size: int | None = None,
        gop: int = 12,
        b_frames: int = 2,
        closed_gop: bool = False,
        scene_cuts: bool | None = None,
        low_delay: bool = False,
        motion: str | None = None,
        search_range: int | None = None,
        structure: str = "progressive",
        top_field_first: bool = True,
        chroma: str = "420",
        pulldown: bool = False,
        timecode: tuple[int, int, int, int] = ...,
        drop_frame: bool = False,
        sample_aspect: _Ratio = ...,
        colour: _Colour = ...,
        measure: bool = False,
        reconstruct: bool = False,
        threads: int | None = None,
    ) -> Self:
        """`low_delay` overrides `b_frames`. With `pulldown`, `frame_rate` is the film's (24 or
        24000/1001) and the stream's is 5/4 of it. `scene_cuts=None` leaves it to the preset."""
    def encode(self, y: _Plane, u: _Plane, v: _Plane, *, key: bool = False) -> list[Packet]:
        """The planes, of any strides, are copied. Halved chroma sizes are rounded up."""
    def start_second_pass(self, size: int | None = None) -> None:
        """The same frames, given again, come to `size` bytes or else to the average rate."""
    def limit_gop_length(self) -> None:
        """Makes `gop` count the leading B frames of an open GOP too."""
    def attach_user_data(self, payload: bytes) -> None:
        """Gives the next frame's picture this user data."""
    def flush(self) -> list[Packet]:
        """The remaining packets; the last ends the sequence. Later frames start a new one."""
    def set_bitrate(self, bitrate: int) -> None:
        """An average rate may not pass its peak. A new constant rate starts a new sequence."""
    @property
    def sequence(self) -> SequenceInfo: ...

MOTION_METHODS: Final[list[str]]

_FieldArrays: TypeAlias = tuple[NDArray[np.float32], NDArray[np.uint32], NDArray[np.uint8], int]

@final
class MotionEstimator:
    """Gives the vectors, SADs, block sides and count of trials of each frame but the first."""

    def __new__(
        cls, *, method: str, block: int, search_range: int, subpixel: int, threads: int | None
    ) -> Self: ...
    def push(self, luma: _Plane) -> list[_FieldArrays]: ...
    def flush(self) -> list[_FieldArrays]: ...

def temporal_activity(
    lumas: list[_Plane], block: int
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Each block's activity in the bands LH and HL of four frames."""

@final
class CutDetector:
    """Says of each frame in turn, three frames late, whether it starts a new shot."""

    def __new__(cls, *, sensitivity: float = 0.5) -> Self: ...
    def push(self, luma: _Plane) -> bool | None: ...
    def flush(self) -> list[bool]: ...

_Region: TypeAlias = list[float]
"""The numbers of a region, which `Region` names."""
_Masks: TypeAlias = tuple[NDArray[np.bool_], NDArray[np.bool_], list[_Region]]
_Foreground: TypeAlias = tuple[tuple[int, int], float, float, bool, _Masks | None, FrameInfo | None]
"""The fields of a `Foreground`."""

def measure_blocks(
    y: _Plane, u: _Plane, v: _Plane, exported: NDArray[np.uint8] | None
) -> NDArray[np.uint8]:
    """A 4:2:0 frame's map: every block's own mean and AC energy, and FFmpeg's AVMotionVectors."""

def find_regions(blocks: NDArray[np.bool_]) -> list[_Region]:
    """The groups of 8x8 blocks that touch, with only their extent."""

DETECTION_CUES: list[str]

def segment_with_constants(
    images: list[DcImage], seconds: float, constants: dict[str, float], cue_step: int
) -> tuple[NDArray[np.bool_], NDArray[np.float32]]:
    """Each image's moving macroblocks, and the blocks' cues in every `cue_step`th, for fitting."""

@final
class DcImage:
    """A frame at one-eighth scale, from its map and the images of its references."""

    def __new__(
        cls,
        records: NDArray[np.uint8],
        picture_type: str,
        distances: tuple[int, int],
        measured: bool,
        first_field: int | None,
        forward: DcImage | None,
        backward: DcImage | None,
    ) -> Self: ...
    @property
    def luma(self) -> NDArray[np.float32]: ...

@final
class Pipeline:
    """One camera's decoder and segmenter. It is driven as a decoder is, or takes frames or maps."""

    def __new__(
        cls,
        gain: float,
        motion_mask: Callable[[tuple[int, int], tuple[int, int]], NDArray[np.bool_]] | None = None,
        *,
        sampling: bool = False,
    ) -> Self:
        """`motion_mask` is given each size of picture, and the shape of its blocks."""

    def open(
        self,
        codec: str,
        *,
        threads: int | None = ...,
        strict: bool = False,
        period: float | None = None,
    ) -> None: ...
    def push(self, data: bytes, time: float | None = None) -> None: ...
    def end_packet(self) -> None: ...
    def set_draft(self, is_draft: bool) -> None: ...
    def set_blind(self, is_blind: bool) -> None: ...
    def set_holding(self, may_hold: bool) -> None: ...
    def finish(self) -> None: ...
    def pull(self) -> _Foreground | None: ...
    def push_planes(
        self, planes: Sequence[_Plane], time: float, duration: float, is_damaged: bool
    ) -> list[_Foreground]: ...
    def push_map(
        self,
        records: NDArray[np.uint8],
        coding: tuple[str, tuple[int, int], bool, int | None],
        picture: tuple[tuple[int, int], float, float, bool],
    ) -> list[_Foreground]: ...
    def flush(self) -> list[_Foreground]: ...
    def last_frame(self) -> tuple[_Plane, _Plane, _Plane, FrameInfo] | None: ...
    @property
    def is_quiet(self) -> bool: ...
    @property
    def skipped_bytes(self) -> int: ...
    @property
    def skipped_pictures(self) -> int: ...

@final
class H264Encoder:
    """Rates are in bits a second, and `buffer_size` in bits. A `reuse_` setting of None is left
    to the preset."""

    def __new__(
        cls,
        width: int,
        height: int,
        *,
        frame_rate: _Ratio = ...,
        preset: str = "balanced",
        profile: str = "baseline",
        adaptive_quantisation: bool = True,
        qp: int | None = None,
        bitrate: int | None = None,
        max_bitrate: int | None = None,
        buffer_size: int | None = None,
        gop: int = 50,
        intra_reuse: bool = True,
        reuse_alpha: float | None = None,
        reuse_beta: float | None = None,
        reuse_k1: float | None = None,
        reuse_max_age: int | None = None,
        reuse_recheck: bool | None = None,
        sample_aspect: _Ratio = ...,
        colour: _Colour = ...,
        measure: bool = False,
        reconstruct: bool = False,
        threads: int | None = None,
    ) -> Self: ...
    def encode(
        self,
        y: _Plane,
        u: _Plane,
        v: _Plane,
        *,
        key: bool = False,
        seeds: NDArray[np.float32] | None = None,
    ) -> list[Packet]:
        """Always one packet. `seeds` is (rows, columns, 2), in pixels."""
    def attach_sei(self, rbsp: bytes) -> None:
        """Gives the next picture an SEI NAL unit with this payload."""
    def flush(self) -> list[Packet]:
        """Always empty; the next frame will be an IDR picture."""
    def set_bitrate(self, bitrate: int) -> None: ...
    @property
    def vectors(self) -> NDArray[np.float32]: ...
    @property
    def level(self) -> int:
        """Ten times its number."""
    @property
    def limits(self) -> tuple[int, int] | None:
        """The peak rate and the buffer's size."""
    @property
    def statistics(self) -> dict[str, int]: ...

# The kernels of tracking; the crate's `outline` module describes each.

_Image: TypeAlias = NDArray[np.float32]  # contiguous: planes, rows, columns

def window(planes: tuple[_Plane, ...], area: tuple[int, int, int, int, int]) -> _Image:
    """`area` is the left, top, width and height in cells, and a cell's side in pixels."""

def enlarge(cells: _Image, scale: int) -> _Image: ...
def layer_motion(
    before: _Image,
    weights: _Image,
    after: _Image,
    seeds: _Image,
    *,
    step: int,
    guess: tuple[float, float],
    stiffness: float,
    pull: float,
) -> tuple[_Image, _Image, tuple[float, float]]: ...
def warp(source: _Image, motion: _Image) -> _Image: ...
def mismatch(first: _Image, second: _Image) -> _Image: ...
def template_costs(image: _Image, template: _Image) -> _Image: ...
def colour_histogram(image: _Image, weights: _Image) -> _Image: ...
def colour_look_up(image: _Image, table: _Image) -> _Image: ...
def vote(
    image: _Image, known: _Image, *, reach: int, spacing: int, tolerance: float, chroma: float
) -> _Image: ...
def box_mean(image: _Image, radius: int) -> _Image: ...
def smooth_within_edges(
    scores: _Image, image: _Image, *, strength: float, edge: float, chroma: float, rounds: int
) -> _Image: ...
def components(values: _Plane) -> NDArray[np.int32]: ...
def watershed(heights: _Plane, markers: NDArray[np.int32]) -> NDArray[np.int32]: ...
