"""H.265 in RTP, as one stream in decoding order (RFC 7798, 4.4.1 to 4.4.3)."""

from macroblock.rtp.payloads.nal import Syntax, Unit, exp_golomb, sized_units

VPS, SPS, PPS, _DELIMITER, _PREFIX_SEI = 32, 33, 34, 35, 39
_AGGREGATE, _FRAGMENT, _PACI = 48, 49, 50
_RANDOM_ACCESS = range(16, 24)
_PROFILE_BITS, _LEVEL_BITS = 88, 8


class H265(Syntax):
    name = "H.265"
    decoder = "hevc"
    header_bytes = 2
    slices = range(VPS)
    carried = range(_AGGREGATE)
    aggregate = _AGGREGATE
    fragment = _FRAGMENT
    refused = frozenset({_PACI})
    openers = frozenset({VPS, SPS, PPS, _DELIMITER, _PREFIX_SEI, 41, 42, 43, 44})  # 7.4.2.4.4
    set_kinds = frozenset({VPS, SPS, PPS})
    sps = SPS
    delimiter = _DELIMITER

    def kind(self, unit: Unit) -> int:
        return unit[0] >> 1 & 0x3F

    def header_as(self, unit: Unit, kind: int) -> bytes:
        return bytes([unit[0] & 0x81 | (kind & 0x3F) << 1, unit[1]])

    def aggregate_header(self, units: list[bytes]) -> bytes:
        """The header has the lowest layer and temporal id of the units (RFC 7798, 4.4.2)."""
        forbidden = max(unit[0] & 0x80 for unit in units) << 8
        layer = min(map(_layer, units))
        temporal = min(unit[1] & 7 for unit in units)
        return (forbidden | _AGGREGATE << 9 | layer << 3 | temporal).to_bytes(2)

    def is_first_slice(self, unit: Unit) -> bool:
        """Reads first_slice_segment_in_pic_flag."""
        return self.kind(unit) < VPS and unit[2:3] >= b"\x80" and not _layer(unit)

    def is_key(self, units: list[bytes]) -> bool:
        return any(self.kind(unit) in _RANDOM_ACCESS for unit in units)

    def set_id(self, unit: bytes) -> int | None:
        if len(unit) < 3 or _layer(unit):
            return None
        if self.kind(unit) == VPS:
            return unit[2] >> 4
        body = payload_of(unit)
        is_sps = self.kind(unit) == SPS
        number = exp_golomb(body, _bits_before_sps_id(body) if is_sps else 0)
        return number if number in range(16 if is_sps else 64) else None

    def read_record(self, record: bytes) -> tuple[int, list[bytes]]:
        """Reads an HEVCDecoderConfigurationRecord (ISO/IEC 14496-15, 8.3.3.1)."""
        units = []
        at = 23
        for _ in range(record[22]):
            array, at = sized_units(record, at + 3, record[at + 1] << 8 | record[at + 2])
            units += array
        return (record[21] & 3) + 1, units


def payload_of(unit: bytes) -> bytes:
    """Returns the RBSP: the unit without its header and emulation prevention (H.265, 7.3.1.1)."""
    return unit[2:].replace(b"\0\0\3", b"\0\0")


def _layer(unit: Unit) -> int:
    return (unit[0] & 1) << 5 | unit[1] >> 3


def _bits_before_sps_id(body: bytes) -> int:
    """Counts one byte and profile_tier_level, which precede the id (7.3.2.2.1, 7.3.3)."""
    bits = 8 + _PROFILE_BITS + _LEVEL_BITS
    sub_layers = body[0] >> 1 & 7
    flags = int.from_bytes(body[bits // 8 :][:2].ljust(2, b"\0"))
    for layer in range(sub_layers):
        present = flags >> (14 - 2 * layer)
        bits += _PROFILE_BITS * (present >> 1 & 1) + _LEVEL_BITS * (present & 1)
    return bits + 16 * bool(sub_layers)
