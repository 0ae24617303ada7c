"""Copes with tracks that begin after FFmpeg has listed a container's tracks.

Program and transport streams can gain a track anywhere, and PyAV drops such a track's packets.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from av.container import InputContainer
from av.stream import Stream

from macroblock.codecs.ffmpeg import AvPacket

PACK_START = b"\0\0\1\xba"
# These are a pack header of MPEG-2 or of MPEG-1 (H.222.0, 2.5.3.3), and then the start of a packet
# of MPEG audio or of private stream 1. Sound can imitate a start code, but hardly two in step.
_SOUND_PACKET = re.compile(
    PACK_START + rb"(?:[\x44-\x7f].{9}\xff{0,7}|[\x21-\x2f].{7})\0\0\x01([\xc0-\xdf\xbd])",
    re.DOTALL,
)
_PRIVATE_STREAM = 0xBD
# A private packet's first byte numbers its track: AC-3, DTS and LPCM, where the rest are subtitles.
_PRIVATE_SOUND = range(0x80, 0xB0)
_LONGEST_HEADERS = 300


def demux(container: InputContainer, streams: Sequence[Stream] = ()) -> Iterator[AvPacket]:
    """Gives the packets of these streams, or else of all that are listed."""
    # After the last packet, PyAV 18 may try to flush a late track too, and fail to find it.
    with suppress(IndexError):
        yield from container.demux(*streams)


class SoundSpotter:
    """Finds a program stream's sound tracks in its bytes, as they are read."""

    def __init__(self) -> None:
        self.ids: set[int] = set()
        """The sound tracks seen so far, numbered as FFmpeg numbers them."""
        self._tail = b""

    def add(self, block: bytes) -> None:
        data = self._tail + block
        self._tail = data[-_LONGEST_HEADERS:]
        for packet in _SOUND_PACKET.finditer(data):
            stream_id = packet[1][0]
            if stream_id != _PRIVATE_STREAM:
                self.ids.add(0x100 + stream_id)
                continue
            # Two bytes of length and two of flags come before the length of the rest of the header.
            header = data[packet.end() + 4 : packet.end() + _LONGEST_HEADERS]
            if header and len(header) > header[0] + 1 and header[header[0] + 1] in _PRIVATE_SOUND:
                self.ids.add(header[header[0] + 1])
