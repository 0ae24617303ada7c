"""Puts the access units of H.264 and H.265 together from their packets."""

from macroblock.codecs.nal import START_CODE, ParameterSets, Unit, annex_b, nal_units
from macroblock.errors import MalformedError
from macroblock.media.picture import MAX_PICTURE_BYTES
from macroblock.rtp.payloads.base import Assembled
from macroblock.rtp.payloads.nal import FIRST_FRAGMENT, LAST_FRAGMENT, Syntax
from macroblock.rtp.wire.packet import RtpPacket

_MAX_UNITS = 1 << 16


class Assembler:
    """An access unit ends at a marker after a slice, or where the next one begins."""

    def __init__(self, syntax: Syntax, parameter_sets: tuple[bytes, ...] = ()) -> None:
        self._syntax = syntax
        self._sets = ParameterSets(syntax, parameter_sets)
        self._units: list[bytes] = []
        self._fragment: bytearray | None = None
        self._size = self._timestamp = 0
        self._has_slice = self._damaged = self._after_loss = False
        self._marked: int | None = None
        """The timestamp of the unit that a marker has just ended."""
        self._trusts_markers = True

    def add(self, packet: RtpPacket) -> list[Assembled]:
        payload = packet.payload
        syntax = self._syntax
        if not payload:
            return []  # The packet is all padding.
        kind = syntax.kind(payload)
        is_fragment = kind == syntax.fragment
        if kind in syntax.refused or len(payload) < syntax.header_bytes + is_fragment:
            problem = "is not received" if kind in syntax.refused else "is cut short"
            raise MalformedError(f"packet {packet.sequence}: {syntax.name} type {kind} {problem}")
        units = [payload] if kind in syntax.carried else []
        if kind == syntax.aggregate:
            units = self._unpacked(packet)
        self._size += len(payload)
        if self._size > MAX_PICTURE_BYTES or len(self._units) > _MAX_UNITS:
            self._fragment = None
            self.flush()
            raise MalformedError(f"packet {packet.sequence}: the picture is too large")
        if self._fragment and (not is_fragment or payload[syntax.header_bytes] & FIRST_FRAGMENT):
            self.lose()
        done = self.flush() if self._has_slice and packet.timestamp != self._timestamp else []
        self._timestamp = packet.timestamp
        if is_fragment:
            done += self._add_fragment(payload)
        for unit in units:
            done += self._begin(unit)
            done += self._append(unit)
        if packet.marker and self._has_slice and self._trusts_markers and not self._fragment:
            done += self.flush()
            self._marked = packet.timestamp
        return done

    def lose(self) -> None:
        self._keep_fragment()
        self._damaged = bool(self._units)
        self._after_loss = True
        self._marked = None

    def flush(self) -> list[Assembled]:
        self._keep_fragment()
        done = []
        if self._has_slice:
            syntax = self._syntax
            units = self._sets.completed_units(self._units)
            key = syntax.is_key(units)
            opens = syntax.sps in map(syntax.kind, units)
            done.append(Assembled(annex_b(units), self._timestamp, key, opens, self._damaged))
        self._units = []
        self._size = 0
        self._has_slice = self._damaged = False
        return done

    def _unpacked(self, packet: RtpPacket) -> list[bytes]:
        payload = packet.payload
        at = self._syntax.header_bytes
        units = []
        while at < len(payload):
            size = int.from_bytes(payload[at : at + 2])
            if size >= self._syntax.header_bytes:
                units.append(payload[at + 2 : at + 2 + size])
            at += 2 + size
        if at > len(payload) or not units:
            raise MalformedError(f"packet {packet.sequence}: the sizes of its units do not add up")
        return units

    def _add_fragment(self, payload: bytes) -> list[Assembled]:
        done = []
        at = self._syntax.header_bytes
        if payload[at] & FIRST_FRAGMENT:
            start = bytearray(self._syntax.header_as(payload, payload[at])) + payload[at + 1 :]
            done = self._begin(start)
            self._fragment = start
        elif self._fragment:
            self._fragment += payload[at + 1 :]
        else:
            self.lose()
        if self._fragment and payload[at] & LAST_FRAGMENT:
            unit = bytes(self._fragment)
            self._fragment = None
            done += self._append(unit)
        return done

    def _append(self, unit: bytes) -> list[Assembled]:
        """Some cameras send a key picture as one unit: its SPS, with the rest after start codes."""
        if self._syntax.kind(unit) in self._syntax.slices or b"\0\0\1" not in unit:
            self._units.append(unit)
            return []
        done = []
        for part in nal_units(START_CODE + unit):
            if len(part) >= self._syntax.header_bytes:
                done += self._begin(part)
                self._units.append(part)
        return done

    def _keep_fragment(self) -> None:
        """The start of a slice can be decoded; that of a header would only mislead."""
        if self._fragment:
            if self._syntax.kind(self._fragment) in self._syntax.slices:
                self._units.append(bytes(self._fragment))
            self._fragment = None
            self._damaged = True

    def _begin(self, unit: Unit) -> list[Assembled]:
        kind = self._syntax.kind(unit)
        is_first = self._syntax.is_first_slice(unit)
        begins_picture = is_first or kind in self._syntax.openers
        done = self.flush() if self._has_slice and begins_picture else []
        if kind in self._syntax.slices:
            if not is_first and not self._has_slice:
                self._damaged |= self._after_loss
                self._trusts_markers &= self._marked != self._timestamp  # Some mark every slice.
            self._has_slice = True
            self._after_loss = False
            self._marked = None
        return done
