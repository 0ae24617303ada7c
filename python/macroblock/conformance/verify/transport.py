"""Finds the packets that a transport stream has lost, from its continuity counters (H.222.0)."""

import re
from io import BufferedIOBase

import numpy as np
from numpy.typing import NDArray

from macroblock.conformance.verify import findings as rules
from macroblock.conformance.verify.findings import Collector, Finding
from macroblock.video.reader import counted

_SYNC = 0x47
_PACKET_BYTES = 188
# Camcorders add a 4-byte time stamp to each packet, and some receivers 16 bytes of parity.
_STRIDES = (188, 192, 204)
_SYNC_RUN = 4
_NULL_PID = 0x1FFF
_BLOCK_BYTES = 2**20
_CLOCK_RATE = 90_000
_CLOCK_PERIOD = 2**33 / _CLOCK_RATE


def check_transport(file: BufferedIOBase, video_pid: int, origin: float) -> list[Finding]:
    """Reads a whole transport stream. Times are those of the video, counted from `origin`."""
    data = file.read(_BLOCK_BYTES)
    starts = [(match.start(), each) for each in _STRIDES if (match := _sync_run(each).search(data))]
    if not starts:
        return []
    offset, stride = min(starts)
    data = data[offset:]
    scanner = _Scanner(video_pid, origin, stride)
    in_sync = True
    while True:
        if len(data) < _SYNC_RUN * stride:
            data += file.read(_BLOCK_BYTES)
        if len(data) < stride:
            return scanner.collector.findings
        if in_sync:
            packets = np.frombuffer(data, np.uint8, len(data) // stride * stride)
            packets = packets.reshape(-1, stride)
            broken = np.flatnonzero(packets[:, 0] != _SYNC)
            in_sync = not len(broken)
            count = len(packets) if in_sync else int(broken[0])
            scanner.scan(packets[:count, :_PACKET_BYTES], offset)
            used = count * stride
            if not in_sync:
                scanner.lose_sync(offset + used)
        else:
            match = _sync_run(stride).search(data)
            in_sync = match is not None
            # A run of packets may begin in the last bytes, so those are searched again.
            used = match.start() if match else max(1, len(data) - (_SYNC_RUN - 1) * stride)
        data = data[used:]
        offset += used


def _sync_run(stride: int) -> re.Pattern[bytes]:
    return re.compile(rb"\x47(?:.{%d}\x47){%d}" % (stride - 1, _SYNC_RUN - 1), re.DOTALL)


class _Scanner:
    def __init__(self, video_pid: int, origin: float, stride: int) -> None:
        self.collector = Collector()
        self._video_pid = video_pid
        self._origin = origin
        self._stride = stride
        self._counters: dict[int, int] = {}
        # This is the time of the last video packet before the block that is being scanned.
        self._time = 0.0

    def scan(self, packets: NDArray[np.uint8], offset: int) -> None:
        pids = (packets[:, 1].astype(np.int32) & 0x1F) << 8 | packets[:, 2]
        has_payload = packets[:, 3] & 0x10 != 0
        has_flags = (packets[:, 3] & 0x20 != 0) & (packets[:, 4] > 0)
        restarts = has_flags & (packets[:, 5] & 0x80 != 0)  # discontinuity_indicator
        pes_starts = np.flatnonzero((pids == self._video_pid) & (packets[:, 1] & 0x40 != 0))

        def time_at(row: int) -> float:
            for start in reversed(pes_starts[pes_starts < row]):
                if (stamp := _time_stamp(packets[start].tobytes())) is not None:
                    elapsed = (stamp - self._origin) % _CLOCK_PERIOD
                    return elapsed if elapsed < _CLOCK_PERIOD / 2 else 0.0
            return self._time

        def byte_at(row: int) -> str:
            return f"byte {offset + row * self._stride:,} of the file"

        for row in np.flatnonzero(packets[:, 1] & 0x80).tolist():
            rule = rules.CORRUPT_PACKETS
            found = f"transport_error_indicator on PID {pids[row]:#x}, at {byte_at(row)}"
            self.collector.add(rule.finding(rule.meaning, found=found, time=time_at(row)))
        # The counter steps only in packets with a payload (2.4.3.3).
        counting = (has_payload | restarts) & (pids != _NULL_PID)
        for pid in np.unique(pids[counting]).tolist():
            rows = np.flatnonzero(counting & (pids == pid))
            counters = packets[rows, 3].astype(np.int32) & 0x0F
            steps = np.diff(counters, prepend=self._counters.get(pid, counters[0])) % 16
            self._counters[pid] = int(counters[-1])
            # A step of 0 is a packet that is sent twice, which is allowed.
            for index in np.flatnonzero((steps > 1) & ~restarts[rows]).tolist():
                row = int(rows[index])
                self._lose(pid, int(steps[index]) - 1, byte_at(row), time_at(row))
        self._time = time_at(len(packets))

    def lose_sync(self, offset: int) -> None:
        found = f"no sync byte at byte {offset:,} of the file"
        rule = rules.LOST_SYNC
        self.collector.add(rule.finding(rule.meaning, found=found, time=self._time))

    def _lose(self, pid: int, count: int, place: str, time: float) -> None:
        owner = ", which is this video" if pid == self._video_pid else ""
        finding = rules.LOST_PACKETS.finding(
            f"{rules.LOST_PACKETS.meaning} on PID {pid:#x}{owner}",
            found=f"a gap of at least {counted(count, 'packet')} before {place}",
            time=time,
        )
        self.collector.add(finding, key=(finding.rule, pid), excess=count)


def _time_stamp(packet: bytes) -> float | None:
    """Returns the PTS, in seconds, of the PES packet that starts in a transport packet."""
    header = packet[5 + packet[4] :] if packet[3] & 0x20 else packet[4:]
    if len(header) < 14 or not header.startswith(b"\0\0\1") or not header[7] & 0x80:
        return None
    # The 33 bits come in parts of 3, 15 and 15, with a marker bit after each.
    field = int.from_bytes(header[9:14])
    ticks = (field >> 33 & 0x7) << 30 | (field >> 17 & 0x7FFF) << 15 | field >> 1 & 0x7FFF
    return ticks / _CLOCK_RATE
