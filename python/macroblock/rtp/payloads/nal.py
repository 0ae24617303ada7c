"""H.264 and H.265 in RTP: NAL units, sent singly, aggregated or in fragments."""

from abc import abstractmethod

from macroblock.codecs import nal
from macroblock.codecs.nal import nal_units
from macroblock.errors import MalformedError

FIRST_FRAGMENT, LAST_FRAGMENT = 0x80, 0x40


class Syntax(nal.Syntax):
    """How a payload format wraps its codec's NAL units."""

    aggregate: int
    fragment: int
    refused: frozenset[int]
    """The types of payloads that cannot be read."""

    @abstractmethod
    def aggregate_header(self, units: list[bytes]) -> bytes: ...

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


class H264(Syntax, nal.H264):
    """The non-interleaved mode of RFC 6184, 5.6 to 5.8."""

    aggregate = 24  # STAP-A
    fragment = 28  # FU-A
    refused = frozenset({25, 26, 27, 29})  # These belong to the interleaved mode.

    def aggregate_header(self, units: list[bytes]) -> bytes:
        forbidden = max(unit[0] & 0x80 for unit in units)
        importance = max(unit[0] & 0x60 for unit in units)
        return bytes([forbidden | importance | self.aggregate])


class H265(Syntax, nal.H265):
    """One stream in decoding order (RFC 7798, 4.4.1 to 4.4.3)."""

    aggregate = 48
    fragment = 49
    refused = frozenset({50})  # PACI

    def aggregate_header(self, units: list[bytes]) -> bytes:
        """The header has the lowest layer and temporal id of the units (RFC 7798, 4.4.2)."""
        forbidden = max(unit[0] & 0x80 for unit in units) << 8
        layer = min(map(self.layer, units))
        temporal = min(unit[1] & 7 for unit in units)
        return (forbidden | self.aggregate << 9 | layer << 3 | temporal).to_bytes(2)
