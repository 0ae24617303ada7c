"""What H.264 and H.265 share: NAL units, sent singly, aggregated or in fragments."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TypeAlias

from macroblock.errors import MalformedError

Unit: TypeAlias = bytes | bytearray

START_CODE = b"\0\0\0\1"
FIRST_FRAGMENT, LAST_FRAGMENT = 0x80, 0x40
_MAX_PARAMETER_SET_BYTES = 4096


def nal_units(data: bytes) -> list[bytes]:
    """Splits an Annex B byte stream into NAL units, without their start codes."""
    return [unit for part in data.split(START_CODE[1:])[1:] if (unit := part.rstrip(b"\0"))]


def annex_b(units: Iterable[bytes]) -> bytes:
    return START_CODE.join([b"", *units])


def exp_golomb(data: bytes, skipped_bits: int = 0) -> int | None:
    """Reads the ue(v) code at a bit offset (H.264, 9.1), or None if it is too long for an id."""
    start = skipped_bits // 8
    bits = int.from_bytes(data[start : start + 4].ljust(4, b"\0")) >> (8 - skipped_bits % 8)
    bits &= 0xFFFFFF
    length = 2 * (24 - bits.bit_length()) + 1  # A code with n leading zeros has 2n + 1 bits.
    return (bits >> (24 - length)) - 1 if length < 24 else None


class Syntax(ABC):
    """One codec's NAL unit types, and how its payload format wraps them."""

    name: str
    decoder: str
    """FFmpeg's name for the codec."""
    header_bytes: int
    slices: range
    carried: range
    """The types that travel as they are. Decoders ignore the rest, which RTP uses for itself."""
    aggregate: int
    fragment: int
    refused: frozenset[int]
    """The types of payloads that cannot be read."""
    openers: frozenset[int]
    """After a slice, these begin the next access unit."""
    set_kinds: frozenset[int]
    sps: int
    delimiter: int

    @abstractmethod
    def kind(self, unit: Unit) -> int: ...

    @abstractmethod
    def header_as(self, unit: Unit, kind: int) -> bytes:
        """Returns the unit's header with another type in it."""

    @abstractmethod
    def aggregate_header(self, units: list[bytes]) -> bytes: ...

    @abstractmethod
    def is_first_slice(self, unit: Unit) -> bool: ...

    @abstractmethod
    def is_key(self, units: list[bytes]) -> bool: ...

    @abstractmethod
    def set_id(self, unit: bytes) -> int | None:
        """Returns a parameter set's id, or None if that is out of range."""

    @abstractmethod
    def read_record(self, record: bytes) -> tuple[int, list[bytes]]:
        """Reads MP4's or Matroska's configuration: the size of length fields, and the units.

        Raises IndexError if it is cut short.
        """

    def split(self, data: bytes, size: int) -> list[bytes]:
        """Small units share a packet, and large ones are cut into parts of about equal size."""
        payloads: list[bytes] = []
        small: list[bytes] = []
        filled = self.header_bytes
        for unit in nal_units(data):
            if len(unit) < self.header_bytes or self.kind(unit) not in self.carried:
                continue
            if small and filled + 2 + len(unit) > size:
                payloads.append(self._aggregated(small))
                small = []
                filled = self.header_bytes
            if len(unit) > size:
                payloads += self._fragments(unit, size)
            else:
                small.append(unit)
                filled += 2 + len(unit)
        if small:
            payloads.append(self._aggregated(small))
        if not payloads:
            raise MalformedError(f"an {self.name} frame has no NAL unit after a start code")
        return payloads

    def _aggregated(self, units: list[bytes]) -> bytes:
        if len(units) == 1:
            return units[0]
        return self.aggregate_header(units) + b"".join(len(u).to_bytes(2) + u for u in units)

    def _fragments(self, unit: bytes, size: int) -> list[bytes]:
        start = self.header_bytes
        count = -(-(len(unit) - start) // (size - start - 1))
        step = -(-(len(unit) - start) // count)
        header = self.header_as(unit, self.fragment)
        kind = self.kind(unit)
        fragments = []
        for at in range(start, len(unit), step):
            place = FIRST_FRAGMENT if at == start else 0
            if at + step >= len(unit):
                place |= LAST_FRAGMENT
            fragments.append(header + bytes([place | kind]) + unit[at : at + step])
        return fragments


class ParameterSets:
    def __init__(self, syntax: Syntax, known: Iterable[bytes] = ()) -> None:
        self._syntax = syntax
        self._sets: dict[tuple[int, int], bytes] = {}
        self._learn(known)

    @property
    def parameter_sets(self) -> tuple[bytes, ...]:
        return tuple(self._sets[key] for key in sorted(self._sets))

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
        first = int(syntax.kind(units[0]) == syntax.delimiter)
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
        if extradata and not extradata.startswith((START_CODE, START_CODE[1:])):
            try:
                self._length_bytes, known = syntax.read_record(extradata)
            except IndexError:
                problem = f"its {syntax.name} configuration record is cut short"
                raise MalformedError(problem) from None
        self.sets = ParameterSets(syntax, filter(None, known))

    def units(self, data: bytes) -> list[bytes]:
        if not self._length_bytes:
            return self.sets.completed_units(nal_units(data))
        units = []
        at = 0
        while at < len(data):
            start = at + self._length_bytes
            at = start + int.from_bytes(data[at:start])
            units.append(data[start:at])
        return self.sets.completed_units([unit for unit in units if unit])


def sized_units(data: bytes, at: int, count: int) -> tuple[list[bytes], int]:
    """Reads `count` units that each follow a 16-bit size. Returns them and the offset after."""
    units = []
    for _ in range(count):
        size = data[at] << 8 | data[at + 1]
        units.append(data[at + 2 : at + 2 + size])
        at += 2 + size
    return units, at
