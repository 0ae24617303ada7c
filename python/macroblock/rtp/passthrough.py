"""Takes the pictures of MPEG-1/2, H.264 or H.265 as they are, and finds when each is shown."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING

from macroblock.codecs import mpeg_syntax
from macroblock.codecs.decoder import Chunks, Tally
from macroblock.codecs.mpeg_syntax import B_PICTURE, FrameHeaders
from macroblock.media.picture import Picture
from macroblock.rtp.payloads import nal
from macroblock.rtp.payloads.base import USUAL_PERIOD

if TYPE_CHECKING:
    from macroblock.containers.demuxer import AvPacket, Demuxer

_MOST_REORDERED = 32
_END_CODE = mpeg_syntax.PREFIX + bytes([mpeg_syntax.SEQUENCE_END])


def mpeg_pictures(chunks: Chunks, tally: Tally) -> Iterator[Picture]:
    """The order of showing follows the picture types, as in the decoder (H.262, 6.1.1.11)."""
    sequence, end = mpeg_syntax.Sequence(), None
    group: list[tuple[bytes, FrameHeaders, float | None]] = []

    def timed() -> Iterator[Picture]:
        nonlocal end
        order = sorted(range(len(group)), key=lambda n: group[n][1].picture_type != B_PICTURE)
        times: dict[int, float] = {}
        for index in order:
            _, headers, stamp = group[index]
            duration = headers.duration(sequence)
            is_believed = stamp is not None and (end is None or stamp > end - 0.99 * duration)
            times[index] = (stamp if is_believed else end) or 0.0
            end = times[index] + duration
        for index, due in enumerate(sorted(times.values())):
            yield Picture(group[index][0], times[index], key=group[index][1].key, decode_time=due)
        group.clear()

    for data, stamp in _from_a_start(_mpeg_frames(chunks), tally):
        headers = mpeg_syntax.read_headers(data)
        if group and (headers.picture_type != B_PICTURE or len(group) > _MOST_REORDERED):
            yield from timed()
        sequence = headers.sequence or sequence
        if end is None:
            tally.frame_rate = sequence.frame_rate
        group.append((data, headers, stamp))
        if sequence.low_delay:
            yield from timed()
    if group:
        yield from timed()


def _from_a_start(
    frames: Iterator[tuple[bytes, float | None]], tally: Tally
) -> Iterator[tuple[bytes, float | None]]:
    """A container's own copy of the header, which an end code follows, waits for an I picture."""
    copy = b""
    for data, stamp in frames:
        if _END_CODE in mpeg_syntax.above_slices(data):
            copy, _, data = data.partition(_END_CODE)
        headers = mpeg_syntax.read_headers(data)
        if headers.sequence or (copy and headers.picture_type == mpeg_syntax.I_PICTURE):
            yield data if headers.sequence else copy + data, stamp
            break
        tally.skipped_pictures += 1
        tally.skipped_bytes += len(data)
    yield from frames


def _mpeg_frames(chunks: Chunks) -> Iterator[tuple[bytes, float | None]]:
    """A chunk's time is that of the first frame that starts in it."""
    splitter, used = mpeg_syntax.FrameSplitter[float](), None
    for chunk in chain(chunks, [None]):
        for data, stamp in splitter.add(*chunk) if chunk else splitter.flush():
            yield data, None if stamp == used else stamp
            used = stamp


def nal_pictures(syntax: nal.Syntax, demuxer: "Demuxer", tally: Tally) -> Iterator[Picture]:
    """From the first that has parameter sets."""
    unpacker, started = nal.Unpacker(syntax, demuxer.video.codec_context.extradata), False
    period = float(1 / demuxer.frame_rate) if demuxer.frame_rate else USUAL_PERIOD
    for packet, time, due in _timed_packets(demuxer, period):
        units = unpacker.units(data := bytes(packet))
        started |= syntax.sps in map(syntax.kind, units)
        if started and any(syntax.kind(unit) in syntax.carried for unit in units):
            yield Picture(nal.annex_b(units), time, key=syntax.is_key(units), decode_time=due)
        else:
            tally.skipped_pictures += 1
            tally.skipped_bytes += len(data)


def _timed_packets(demuxer: "Demuxer", period: float) -> Iterator[tuple["AvPacket", float, float]]:
    """Each with the times at which it is shown and decoded."""
    packets = demuxer.packets()
    first = list(islice(packets, 1))
    if first and (first[0][1] is None or demuxer.format in ("h264", "hevc", "avi")):
        ranked = _ranked(demuxer, (packet for packet, _ in chain(first, packets)))
        for index, (packet, rank) in enumerate(ranked):
            yield packet, rank * period, index * period
        return
    due, lag, unit = None, None, float(demuxer.video.time_base or 0)
    for packet, time in chain(first, packets):
        expected = (time or 0.0) if due is None else due + period
        time = expected if time is None else time
        if packet.pts is None or packet.dts is None:
            due = expected
        else:
            decoded = time - (packet.pts - packet.dts) * unit
            # Matroska's first packets have no decoding times, and the rest follow on from them.
            lag = expected - decoded if lag is None else lag
            due = max(decoded + lag, expected - period)
        yield packet, time, due


def _ranked(demuxer: "Demuxer", packets: Iterable["AvPacket"]) -> Iterator[tuple["AvPacket", int]]:
    """Each with its place in display order, which without timestamps only a decoder knows."""
    import av

    decoder = demuxer.video.codec_context
    if not decoder.has_b_frames:
        yield from ((packet, index) for index, packet in enumerate(packets))
        return
    waiting: deque[tuple[int, AvPacket]] = deque()
    ranks: dict[int | None, int] = {}
    shown = 0
    for index, packet in enumerate(chain(packets, [None])):
        if packet is not None:
            packet.pts = index
            waiting.append((index, packet))
        try:
            pictures = decoder.decode(packet)
        except av.FFmpegError:
            pictures = []
        for picture in pictures:
            if waiting and (picture.pts or 0) >= waiting[0][0]:
                ranks[picture.pts], shown = shown, shown + 1
        while waiting and (waiting[0][0] in ranks or len(waiting) > _MOST_REORDERED or not packet):
            number, oldest = waiting.popleft()
            yield oldest, ranks.pop(number, shown)
