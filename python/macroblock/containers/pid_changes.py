"""Keeps a transport stream's pictures in order when its video moves to another PID."""

import io
from collections.abc import Iterator
from contextlib import suppress

import av

from macroblock.codecs.ffmpeg import AvPacket, packet_of
from macroblock.containers.late_tracks import demux
from macroblock.containers.source import Input
from macroblock.media.picture import MAX_PICTURE_BYTES

_SYNC_BYTE = 0x47
# Blu-ray and AVCHD put a time of this many bytes before each packet.
_M2TS_PREFIX = 4
_WHOLE_PES_PACKETS = {"fflags": "+noparse+nofillin"}


class PidFollower:
    """FFmpeg gives the new PID to the old stream. But a picture ends only where the next one of
    its PID starts, so the old PID's last picture comes out at the end of the file.

    This reads that picture from the file at the change. From a pipe it is lost.
    """

    def __init__(self, source: Input, video_index: int) -> None:
        self._source = source
        self._video_index = video_index
        self.has_lost_a_picture = False
        self.first_of_pid: AvPacket | None = None

    def follow(self, packets: Iterator[AvPacket]) -> Iterator[AvPacket]:
        last: AvPacket | None = None
        last_pid = None
        rescued = 0
        for packet in packets:
            if packet.stream_index == self._video_index and packet.pos is not None:
                if last is not None and packet.pos < (last.pos or 0):
                    rescued -= 1
                    self.has_lost_a_picture |= rescued < 0
                    continue
                pid = self._pid_at(packet.pos)
                if last is not None and pid != last_pid:
                    for missing in self._packets_between(last, packet, last_pid):
                        rescued += 1
                        yield missing
                    self.first_of_pid = packet
                last = packet
                last_pid = pid
            yield packet

    def _read(self, offset: int, size: int) -> bytes:
        file = self._source.file
        position = file.tell()
        file.seek(offset)
        data = file.read(size)
        file.seek(position)
        return data

    def _pid_at(self, offset: int) -> int | None:
        if not self._source.size:
            return None
        header = self._read(offset, _M2TS_PREFIX + 3)
        start = 0 if header[:1] == bytes([_SYNC_BYTE]) else _M2TS_PREFIX
        return int.from_bytes(header[start + 1 : start + 3]) & 0x1FFF

    def _packets_between(
        self, before: AvPacket, after: AvPacket, pid: int | None
    ) -> list[AvPacket]:
        start = before.pos or 0
        piece = io.BytesIO(self._read(start, min((after.pos or 0) - start, MAX_PICTURE_BYTES)))
        packets = []
        with (
            suppress(av.FFmpegError),
            av.open(piece, "r", "mpegts", container_options=_WHOLE_PES_PACKETS) as container,
        ):
            for pes in demux(container):
                if pes.size and pes.stream.id == pid and bytes(pes) not in bytes(before):
                    packet = packet_of(bytes(pes))
                    packet.stream = before.stream
                    packet.time_base = before.time_base
                    packet.pts = pes.pts
                    packet.dts = pes.dts
                    packet.duration = before.duration
                    packets.append(packet)
        return packets
