"""Takes the pictures of MPEG-1/2, H.264 or H.265 as they are, and finds when each is shown."""

import math
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from fractions import Fraction
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from macroblock._core import Mpeg2Headers, Mpeg2Sequence
from macroblock.codecs import mpeg2_syntax, nal
from macroblock.codecs.decoder import Chunk, Tally
from macroblock.codecs.mpeg2_syntax import B_PICTURE, END_CODE, I_PICTURE, read_headers
from macroblock.codecs.table import CODECS
from macroblock.containers.source import Source
from macroblock.containers.video_track import VideoTrack
from macroblock.errors import InputError, UnsupportedError
from macroblock.media.picture import Picture
from macroblock.media.timing import TIME_TOLERANCE
from macroblock.media.validation import check_span

if TYPE_CHECKING:
    from macroblock.containers.demuxer import AvPacket, Demuxer

_MAX_REORDERED = 32


def coded_pictures(track: VideoTrack) -> Iterator[Picture]:
    """The track's pictures, from the first that a decoder can start at.

    Its codec must be one of `CODECS`.
    """
    if track.codec.nal_syntax and track.demuxer:
        return _nal_pictures(track.codec.nal_syntax, track.demuxer, track.tally)
    return _mpeg2_pictures(track.chunks(), track.tally)


def pictures_between(
    pictures: Iterator[Picture], start: float | None, end: float | None
) -> Iterator[Picture]:
    """The pictures that it takes to show these seconds, from the key picture at or before them."""
    if start:
        lead_in: list[Picture] = []
        for picture in pictures:
            if picture.key and picture.time <= start + TIME_TOLERANCE:
                lead_in.clear()
            lead_in.append(picture)
            if picture.time >= start - TIME_TOLERANCE and picture.due >= start - TIME_TOLERANCE:
                break
        is_reached = any(picture.time >= start - TIME_TOLERANCE for picture in lead_in)
        pictures = chain(lead_in if is_reached else [], pictures)
    latest = -math.inf
    for picture in pictures:
        # The B pictures after an anchor are shown before it, so the cut comes before an anchor.
        if end is not None and picture.time > latest and picture.due >= end - TIME_TOLERANCE:
            return
        latest = max(latest, picture.time)
        yield picture


@contextmanager
def excerpt(source: Source, stream: int, start: float | None, end: float | None) -> Iterator[Path]:
    """A temporary elementary stream with `pictures_between` these times."""
    check_span(start, end)
    track = VideoTrack(source, stream)
    with closing(track), tempfile.TemporaryDirectory() as folder:
        with track.input.blamed():
            if track.codec.name not in CODECS:
                raise UnsupportedError(f"an excerpt of {track.codec.ffmpeg_name} cannot be checked")
            path = Path(folder, f"excerpt.{track.codec.bare_suffixes[0]}")
            with path.open("wb") as file:
                for picture in pictures_between(coded_pictures(track), start, end):
                    file.write(picture.data)
                if not file.tell():
                    raise InputError("it has no picture between those times")
                if not picture.data.endswith(track.codec.end_code):
                    file.write(track.codec.end_code)
        yield path


class _Mpeg2Frame(NamedTuple):
    data: bytes
    headers: Mpeg2Headers
    stamp: float | None


def _mpeg2_pictures(chunks: Iterable[Chunk], tally: Tally) -> Iterator[Picture]:
    """The order of showing follows the picture types, as in the decoder (H.262, 6.1.1.11)."""
    sequence = Mpeg2Sequence()
    end: float | None = None
    group: list[_Mpeg2Frame] = []  # A group is an anchor and the B pictures coded after it.

    def timed_group() -> Iterator[Picture]:
        nonlocal end
        order = sorted(range(len(group)), key=lambda n: group[n].headers.picture_type != B_PICTURE)
        times: dict[int, float] = {}
        for index in order:
            _, headers, stamp = group[index]
            duration = headers.duration(sequence)
            is_believed = stamp is not None and (end is None or stamp > end - 0.99 * duration)
            times[index] = (stamp if is_believed else end) or 0.0
            end = times[index] + duration
        for index, due in enumerate(sorted(times.values())):
            frame = group[index]
            yield Picture(frame.data, times[index], key=frame.headers.key, decode_time=due)
        group.clear()

    for data, stamp in _from_first_header(mpeg2_frames(chunks), tally):
        headers = read_headers(data)
        if group and (headers.picture_type != B_PICTURE or len(group) > _MAX_REORDERED):
            yield from timed_group()
        sequence = headers.sequence or sequence
        if end is None:
            tally.frame_rate = Fraction(*sequence.frame_rate)
        group.append(_Mpeg2Frame(data, headers, stamp))
        if sequence.low_delay:
            yield from timed_group()
    yield from timed_group()


def _from_first_header(frames: Iterator[Chunk], tally: Tally) -> Iterator[Chunk]:
    """A container's own copy of the header, which an end code follows, waits for an I picture."""
    copy = b""
    for data, stamp in frames:
        if END_CODE in data[: read_headers(data).size]:
            copy, _, data = data.partition(END_CODE)
        headers = read_headers(data)
        if headers.sequence or (copy and headers.picture_type == I_PICTURE):
            yield data if headers.sequence else copy + data, stamp
            break
        tally.skipped_pictures += 1
        tally.skipped_bytes += len(data)
    yield from frames


def mpeg2_frames(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """A chunk's time is that of the first frame that starts in it."""
    splitter = mpeg2_syntax.FrameSplitter[float]()
    last_stamp = None
    for chunk in chain(chunks, [None]):
        for data, stamp in splitter.add(*chunk) if chunk else splitter.flush():
            yield data, None if stamp == last_stamp else stamp
            last_stamp = stamp


def _nal_pictures(syntax: nal.Syntax, demuxer: "Demuxer", tally: Tally) -> Iterator[Picture]:
    unpacker = nal.Unpacker(syntax, demuxer.video.codec_context.extradata)
    has_sps = False
    for packet, time, due in _timed_packets(demuxer):
        units = unpacker.units(bytes(packet))
        has_sps = has_sps or syntax.sps in map(syntax.kind, units)
        if has_sps and any(syntax.kind(unit) in syntax.carried for unit in units):
            yield Picture(nal.annex_b(units), time, key=syntax.is_key(units), decode_time=due)
        else:
            tally.skipped_pictures += 1
            tally.skipped_bytes += packet.size


def _timed_packets(demuxer: "Demuxer") -> Iterator[tuple["AvPacket", float, float]]:
    """Each packet with the times at which it is shown and decoded."""
    period = demuxer.period
    packets = demuxer.packets()
    first = list(islice(packets, 1))
    if first and (first[0][1] is None or demuxer.format in ("h264", "hevc", "avi")):
        ranked = _ranked(demuxer, (packet for packet, _ in chain(first, packets)))
        for index, (packet, rank) in enumerate(ranked):
            yield packet, rank * period, index * period
        return
    tick = float(demuxer.video.time_base or 0)
    due = None
    lag = None
    for packet, time in chain(first, packets):
        expected = (time or 0.0) if due is None else due + period
        time = expected if time is None else time
        if packet.pts is None or packet.dts is None:
            due = expected
        else:
            decoded = time - (packet.pts - packet.dts) * tick
            # Matroska's first packets have no decoding times, and the rest follow on from them.
            lag = expected - decoded if lag is None else lag
            due = max(decoded + lag, expected - period)
        yield packet, time, due


def _ranked(demuxer: "Demuxer", packets: Iterable["AvPacket"]) -> Iterator[tuple["AvPacket", int]]:
    """Each packet with its place in display order, which without stamps only a decoder knows."""
    from macroblock.codecs.ffmpeg import FrameDecoder

    if not demuxer.video.codec_context.has_b_frames:
        yield from ((packet, index) for index, packet in enumerate(packets))
        return
    decoder = FrameDecoder(demuxer.video, Tally(demuxer.codec))
    waiting: deque[tuple[int, AvPacket]] = deque()
    ranks: dict[int | None, int] = {}
    shown = 0
    for index, packet in enumerate(chain(packets, [None])):
        if packet is not None:
            packet.pts = index
            waiting.append((index, packet))
        for picture in decoder.pictures(packet):
            if waiting and (picture.pts or 0) >= waiting[0][0]:
                ranks[picture.pts] = shown
                shown += 1
        while waiting and (waiting[0][0] in ranks or len(waiting) > _MAX_REORDERED or not packet):
            number, oldest = waiting.popleft()
            yield oldest, ranks.pop(number, shown)
