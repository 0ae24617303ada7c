"""H.264 in RTP, in the non-interleaved mode (RFC 6184, 5.6 to 5.8)."""

import re

from macroblock.rtp.payloads.nal import Syntax, Unit, exp_golomb, sized_units

_SLICE, _PARTITION_A, _IDR, _SEI, _SPS, _PPS, _DELIMITER = 1, 2, 5, 6, 7, 8, 9
_STAP_A, _FU_A = 24, 28
_RECOVERY_POINT = b"\6\6"
_I_SLICE = re.compile(rb"[\x88\xb0-\xbf]")  # first_mb_in_slice 0, and slice_type 7 or 2


class H264(Syntax):
    name = "H.264"
    decoder = "h264"
    header_bytes = 1
    slices = range(_SLICE, _IDR + 1)
    carried = range(1, _STAP_A)
    aggregate = _STAP_A
    fragment = _FU_A
    refused = frozenset({25, 26, 27, 29})  # These belong to the interleaved mode.
    openers = frozenset({_SEI, _SPS, _PPS, _DELIMITER, 14, 15, 16, 17, 18})  # H.264, 7.4.1.2.3
    set_kinds = frozenset({_SPS, _PPS})
    sps = _SPS
    delimiter = _DELIMITER

    def kind(self, unit: Unit) -> int:
        return unit[0] & 0x1F

    def header_as(self, unit: Unit, kind: int) -> bytes:
        return bytes([unit[0] & 0xE0 | kind & 0x1F])

    def aggregate_header(self, units: list[bytes]) -> bytes:
        return bytes([max(u[0] & 0x80 for u in units) | max(u[0] & 0x60 for u in units) | _STAP_A])

    def is_first_slice(self, unit: Unit) -> bool:
        """first_mb_in_slice is 0 if its code starts with a one."""
        return self.kind(unit) in (_SLICE, _PARTITION_A, _IDR) and unit[1:2] >= b"\x80"

    def is_key(self, units: list[bytes]) -> bool:
        """Accepts an IDR picture, a recovery point, or an I picture with its parameter sets."""
        kinds = [self.kind(unit) for unit in units]
        if _IDR in kinds or any(unit.startswith(_RECOVERY_POINT) for unit in units):
            return True
        return _SPS in kinds and any(self.kind(u) == _SLICE and _I_SLICE.match(u, 1) for u in units)

    def set_id(self, unit: bytes) -> int | None:
        at, count = (4, 32) if self.kind(unit) == _SPS else (1, 256)
        number = exp_golomb(unit, 8 * at)
        return number if number in range(count) else None

    def read_record(self, record: bytes) -> tuple[int, list[bytes]]:
        """Reads an AVCDecoderConfigurationRecord (ISO/IEC 14496-15, 5.3.3.1)."""
        sequence_sets, at = sized_units(record, 6, record[5] & 0x1F)
        picture_sets, _ = sized_units(record, at + 1, record[at])
        return (record[4] & 3) + 1, sequence_sets + picture_sets
