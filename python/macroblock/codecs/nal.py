"""As much of H.264's and H.265's NAL units as it takes to carry their pictures undecoded."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from macroblock.errors import MalformedError

Unit: TypeAlias = bytes | bytearray

START_CODE = b"\0\0\0\1"
_SHORT_START_CODE = START_CODE[1:]
_MAX_PARAMETER_SET_BYTES = 4096
_SLICE_HEADER_BYTES = 96
# A message's type and its size are each the sum of a run of bytes, which ends below 255.
_SEI_MESSAGE = re.compile(rb"(\xff*+[^\xff])(\xff*+[^\xff])")
_RECOVERY_POINT = 6
_DISPLAY_ORIENTATION = 47


def nal_units(data: bytes) -> list[bytes]:
    """The units of an Annex B stream, without their start codes."""
    return [unit for part in data.split(_SHORT_START_CODE)[1:] if (unit := part.rstrip(b"\0"))]


def annex_b(units: Iterable[bytes]) -> bytes:
    return START_CODE.join([b"", *units])


class Syntax(ABC):
    """One codec's NAL unit types."""

    name: str
    header_bytes: int
    slices: range
    carried: range
    """The types that belong to the stream. Decoders ignore the rest, which RTP uses for itself."""
    openers: frozenset[int]
    """After a slice, these types begin the next access unit."""
    set_kinds: frozenset[int]
    sps: int
    delimiter: int
    recovery_point: bytes
    """This SEI unit tells a decoder to show its picture and all that follow (D.2.8 in both)."""

    @abstractmethod
    def kind(self, unit: Unit) -> int:
        """The unit's nal_unit_type."""

    @abstractmethod
    def header_as(self, unit: Unit, kind: int) -> bytes:
        """The unit's header, with another type in it."""

    @abstractmethod
    def is_first_slice(self, unit: Unit) -> bool: ...

    @abstractmethod
    def is_key(self, units: list[bytes]) -> bool:
        """Whether decoding can start at this access unit."""

    @abstractmethod
    def is_intra(self, units: list[bytes]) -> bool:
        """Whether this key picture is whole by itself, and does not just begin a refresh."""

    def as_recovery_point(self, units: list[bytes], parameter_sets: Iterable[bytes] = ()) -> bytes:
        """Returns an access unit at which decoders start at once, although it is incomplete."""
        sets = [*parameter_sets] or [unit for unit in units if self.kind(unit) in self.set_kinds]
        slices = [unit for unit in units if self.kind(unit) in self.slices]
        return annex_b([*sets, self.recovery_point, *slices])

    @abstractmethod
    def may_have_leading(self, units: list[bytes]) -> bool:
        """Whether pictures that are coded after this key picture may be shown before it."""

    @abstractmethod
    def may_lead(self, units: list[bytes]) -> bool:
        """Whether a picture right after such a key, or after others that lead it, leads it too."""

    @abstractmethod
    def set_id(self, unit: bytes) -> int | None:
        """A parameter set's id, or None if that is out of range."""

    @abstractmethod
    def read_record(self, record: bytes) -> tuple[int, list[bytes]]:
        """The size of each unit's length, and the units, of MP4's and Matroska's configuration.

        Raises IndexError if it is cut short.
        """


class H264(Syntax):
    SLICE, PARTITION_A, IDR, SEI, SPS, PPS, DELIMITER = 1, 2, 5, 6, 7, 8, 9  # Table 7-1
    _B_SLICE_TYPES = (1, 6)  # Table 7-6
    # These bytes start a slice header with first_mb_in_slice 0, and slice_type 7 or 2.
    _I_SLICE = re.compile(rb"[\x88\xb0-\xbf]")

    name = "H.264"
    header_bytes = 1
    slices = range(SLICE, IDR + 1)
    carried = range(1, 24)
    openers = frozenset({SEI, SPS, PPS, DELIMITER, 14, 15, 16, 17, 18})  # 7.4.1.2.3
    set_kinds = frozenset({SPS, PPS})
    sps = SPS
    delimiter = DELIMITER
    recovery_point = bytes.fromhex("06 06 01 84 80")

    def kind(self, unit: Unit) -> int:
        return unit[0] & 0x1F

    def header_as(self, unit: Unit, kind: int) -> bytes:
        return bytes([unit[0] & 0xE0 | kind & 0x1F])

    def is_first_slice(self, unit: Unit) -> bool:
        """first_mb_in_slice is 0 if its code starts with a one."""
        return self.kind(unit) in (self.SLICE, self.PARTITION_A, self.IDR) and unit[1:2] >= b"\x80"

    def is_key(self, units: list[bytes]) -> bool:
        """An IDR picture, a recovery point, or an I picture that comes with its parameter sets."""
        kinds = [self.kind(unit) for unit in units]
        if self.IDR in kinds or _RECOVERY_POINT in self._message_types(units):
            return True
        return self.SPS in kinds and self.is_intra(units)

    def states_orientation(self, units: list[bytes]) -> bool:
        return _DISPLAY_ORIENTATION in self._message_types(units)

    def _message_types(self, units: list[bytes]) -> Iterator[int]:
        return _sei_types(unit[1:] for unit in units if self.kind(unit) == self.SEI)

    def is_intra(self, units: list[bytes]) -> bool:
        slices = (unit for unit in units if self.kind(unit) in self.slices)
        return any(self.kind(unit) == self.IDR or self._I_SLICE.match(unit, 1) for unit in slices)

    def may_have_leading(self, units: list[bytes]) -> bool:
        return self.IDR not in map(self.kind, units)

    def may_lead(self, units: list[bytes]) -> bool:
        # slice_type follows the one bit of a first_mb_in_slice of 0.
        first = next(filter(self.is_first_slice, units), None)
        return first is not None and _exp_golomb(first, 9) in self._B_SLICE_TYPES

    def set_id(self, unit: bytes) -> int | None:
        offset, count = (4, 32) if self.kind(unit) == self.SPS else (1, 256)
        number = _exp_golomb(unit, 8 * offset)
        return number if number in range(count) else None

    def read_record(self, record: bytes) -> tuple[int, list[bytes]]:
        """Reads an AVCDecoderConfigurationRecord (ISO/IEC 14496-15, 5.3.3.1)."""
        sequence_sets, offset = _sized_units(record, 6, record[5] & 0x1F)
        picture_sets, _ = _sized_units(record, offset + 1, record[offset])
        return (record[4] & 3) + 1, sequence_sets + picture_sets


class H265(Syntax):
    VPS, SPS, PPS, DELIMITER, PREFIX_SEI = 32, 33, 34, 35, 39  # Table 7-1
    _LEADING = range(6, 10)
    _RANDOM_ACCESS = range(16, 24)

    name = "H.265"
    header_bytes = 2
    slices = range(VPS)
    carried = range(48)
    openers = frozenset({VPS, SPS, PPS, DELIMITER, PREFIX_SEI, 41, 42, 43, 44})  # 7.4.2.4.4
    set_kinds = frozenset({VPS, SPS, PPS})
    sps = SPS
    delimiter = DELIMITER
    recovery_point = bytes.fromhex("4e01 06 01 90 80")

    def kind(self, unit: Unit) -> int:
        return unit[0] >> 1 & 0x3F

    def header_as(self, unit: Unit, kind: int) -> bytes:
        return bytes([unit[0] & 0x81 | (kind & 0x3F) << 1, unit[1]])

    def is_first_slice(self, unit: Unit) -> bool:
        """first_slice_segment_in_pic_flag is the first bit after the header."""
        return self.kind(unit) < self.VPS and unit[2:3] >= b"\x80" and not self.layer(unit)

    def is_key(self, units: list[bytes]) -> bool:
        messages = (unit[2:] for unit in units if self.kind(unit) == self.PREFIX_SEI)
        return self.is_intra(units) or _RECOVERY_POINT in _sei_types(messages)

    def is_intra(self, units: list[bytes]) -> bool:
        return any(self.kind(unit) in self._RANDOM_ACCESS for unit in units)

    def may_have_leading(self, units: list[bytes]) -> bool:
        return True

    def may_lead(self, units: list[bytes]) -> bool:
        return any(self.kind(unit) in self._LEADING for unit in units)

    def set_id(self, unit: bytes) -> int | None:
        if len(unit) < 3 or self.layer(unit):
            return None
        if self.kind(unit) == self.VPS:
            return unit[2] >> 4
        body = self.payload(unit)
        is_sps = self.kind(unit) == self.SPS
        number = _exp_golomb(body, self._bits_before_sps_id(body) if is_sps else 0)
        return number if number in range(16 if is_sps else 64) else None

    def read_record(self, record: bytes) -> tuple[int, list[bytes]]:
        """Reads an HEVCDecoderConfigurationRecord (ISO/IEC 14496-15, 8.3.3.1)."""
        units = []
        offset = 23
        for _ in range(record[22]):
            count = record[offset + 1] << 8 | record[offset + 2]
            array, offset = _sized_units(record, offset + 3, count)
            units += array
        return (record[21] & 3) + 1, units

    @staticmethod
    def layer(unit: Unit) -> int:
        """nuh_layer_id, which straddles the header's two bytes."""
        return (unit[0] & 1) << 5 | unit[1] >> 3

    @staticmethod
    def payload(unit: bytes) -> bytes:
        """The unit without its header and its emulation prevention bytes (7.3.1.1)."""
        return unit[2:].replace(b"\0\0\3", b"\0\0")

    @staticmethod
    def _bits_before_sps_id(body: bytes) -> int:
        """One byte and the profile_tier_level come before the id (7.3.2.2.1, 7.3.3)."""
        profile_bits, level_bits = 88, 8
        bits = 8 + profile_bits + level_bits
        sub_layers = body[0] >> 1 & 7
        flags = int.from_bytes(body[bits // 8 :][:2].ljust(2, b"\0"))
        for layer in range(sub_layers):
            present = flags >> (14 - 2 * layer)
            bits += profile_bits * (present >> 1 & 1) + level_bits * (present & 1)
        return bits + 16 if sub_layers else bits


def before_slices(syntax: Syntax, picture: bytes) -> bytes:
    """The units that lead up to a picture's first slice. The slices themselves are not searched."""
    start = picture.find(_SHORT_START_CODE)
    while 0 <= start < len(picture) - 3:
        if syntax.kind(picture[start + 3 : start + 4]) in syntax.slices:
            return picture[:start]
        start = picture.find(_SHORT_START_CODE, start + 3)
    return picture


def without_slice_data(syntax: Syntax, data: bytes) -> bytes:
    """The access unit with each slice cut short, a little after any usual slice header."""
    units = nal_units(data)
    return annex_b(
        unit[:_SLICE_HEADER_BYTES] if syntax.kind(unit) in syntax.slices else unit for unit in units
    )


class ParameterSets:
    """Remembers a stream's parameter sets, and repeats them before key pictures that lack them."""

    def __init__(self, syntax: Syntax, known: Iterable[bytes] = ()) -> None:
        self._syntax = syntax
        self._sets: dict[tuple[int, int], bytes] = {}
        self._learn(known)

    @property
    def parameter_sets(self) -> tuple[bytes, ...]:
        return tuple(self._sets[key] for key in sorted(self._sets))

    @property
    def stream_bytes(self) -> bytes:
        return annex_b(self.parameter_sets)

    def completed(self, data: bytes) -> bytes:
        units = nal_units(data)
        whole = self.completed_units(units)
        return data if whole is units else annex_b(whole)

    def completed_units(self, units: list[bytes]) -> list[bytes]:
        self._learn(units)
        syntax = self._syntax
        if not (self._sets and syntax.is_key(units)):
            return units
        if syntax.set_kinds <= set(map(syntax.kind, units)):
            return units
        first = 1 if syntax.kind(units[0]) == syntax.delimiter else 0
        rest = [unit for unit in units[first:] if unit not in self._sets.values()]
        return [*units[:first], *self.parameter_sets, *rest]

    def _learn(self, units: Iterable[bytes]) -> None:
        for unit in units:
            kind = self._syntax.kind(unit)
            is_set = kind in self._syntax.set_kinds and len(unit) <= _MAX_PARAMETER_SET_BYTES
            if is_set and (number := self._syntax.set_id(unit)) is not None:
                self._sets[kind, number] = unit


class Unpacker:
    """Takes a container's packets apart (ISO/IEC 14496-15), and completes its key pictures."""

    def __init__(self, syntax: Syntax, extradata: bytes | None) -> None:
        self._length_bytes = 0
        known = nal_units(extradata or b"")
        if extradata and not extradata.startswith((START_CODE, _SHORT_START_CODE)):
            try:
                self._length_bytes, known = syntax.read_record(extradata)
            except IndexError:
                problem = f"its {syntax.name} configuration record is cut short"
                raise MalformedError(problem) from None
        self.sets = ParameterSets(syntax, filter(None, known))

    @property
    def has_lengths(self) -> bool:
        """Whether each unit follows its length, and not a start code."""
        return self._length_bytes > 0

    def __call__(self, data: bytes) -> bytes:
        """The packet in Annex B."""
        return annex_b(self.units(data)) if self._length_bytes else self.sets.completed(data)

    def units(self, data: bytes) -> list[bytes]:
        if not self._length_bytes:
            return self.sets.completed_units(nal_units(data))
        units = []
        offset = 0
        while offset < len(data):
            start = offset + self._length_bytes
            offset = start + int.from_bytes(data[offset:start])
            units.append(data[start:offset])
        return self.sets.completed_units([unit for unit in units if unit])


def _sei_types(payloads: Iterable[bytes]) -> Iterator[int]:
    """Walks all the messages that follow SEI units' headers (H.264, 7.3.2.3.1)."""
    for payload in payloads:
        body = payload.replace(b"\0\0\3", b"\0\0")
        offset = 0
        while message := _SEI_MESSAGE.match(body, offset):
            yield sum(message[1])
            offset = message.end() + sum(message[2])


def _exp_golomb(data: bytes, skipped_bits: int) -> int | None:
    """The ue(v) code at that place (H.264, 9.1), or None if it is too long to be an id."""
    start = skipped_bits // 8
    word = int.from_bytes(data[start : start + 4].ljust(4, b"\0"))
    bits = word >> (8 - skipped_bits % 8) & 0xFFFFFF
    length = 2 * (24 - bits.bit_length()) + 1
    return (bits >> (24 - length)) - 1 if length < 24 else None


def _sized_units(data: bytes, offset: int, count: int) -> tuple[list[bytes], int]:
    """So many units that each follow a 16-bit size, and the offset at which they end."""
    units = []
    for _ in range(count):
        size = data[offset] << 8 | data[offset + 1]
        units.append(data[offset + 2 : offset + 2 + size])
        offset += 2 + size
    return units, offset
