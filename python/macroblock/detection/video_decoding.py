"""Picks the way in which a whole video is decoded for detection."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

from macroblock import _core
from macroblock.codecs.decoder import Chunk
from macroblock.codecs.table import Y4M
from macroblock.containers.video_track import VideoTrack
from macroblock.detection.feeds import Decoded, Feed
from macroblock.media.layout import Orientation
from macroblock.media.macroblock_map import MacroblockMap, measure_decoded, turn_upright
from macroblock.video.reading import frames_of, suits_our_decoder, through_ffmpeg


class _BatchedFeed:
    """Gives a feed a file's packets in batches.

    Python and the decoder push each other out of the CPU's caches whenever they take turns.
    """

    _PACKETS = 64
    _BYTES = 4 << 20

    def __init__(self, feed: Feed) -> None:
        self.tally = feed.tally
        self._feed = feed
        self._chunks: list[Chunk] = []
        self._bytes = 0

    def decode(self, data: bytes, time: float | None = None) -> Iterable[Decoded]:
        self._chunks.append((data, time))
        self._bytes += len(data)
        is_full = len(self._chunks) == self._PACKETS or self._bytes >= self._BYTES
        return self._decode_batch() if is_full else ()

    def flush(self) -> Iterator[Decoded]:
        yield from self._decode_batch()
        yield from self._feed.flush()

    def _decode_batch(self) -> Iterator[Decoded]:
        chunks, self._chunks = self._chunks, []
        self._bytes = 0
        return self._feed.decode_many(chunks)


def decode_track(track: VideoTrack, pipeline: _core.Pipeline | None) -> Iterator[Decoded]:
    """Decodes a track as a `Feed` does. It is turned upright, unless it is MPEG-1/2.

    For a `pipeline`, H.264 is decoded without the loop filter, unless it must be turned.
    """
    codec = track.codec
    draft = pipeline is not None and codec.name == "h264"
    if codec is Y4M:
        yield from frames_of(track)
        return
    if track.demuxer and not (suits_our_decoder(track) and codec.is_read_natively):
        from macroblock.codecs import ffmpeg

        if pipeline:
            yield from through_ffmpeg(ffmpeg.PlainDecoder, track, draft=draft)
        else:
            yield from through_ffmpeg(ffmpeg.MeasuringMapper, track)
        return
    chunks = track.chunks()
    chunks = chain(list(islice(chunks, 1)), chunks)
    turn = None if codec.maps_stand_alone else track.orientation
    if turn and pipeline:
        yield from frames_of(track, None, chunks)
        return
    feed = Feed(
        codec,
        pipeline,
        track.tally,
        # The detector's own work is on one thread, so more threads would mostly wait.
        threads=track.threads or 1,
        strict=track.strict,
        has_packets=bool(track.demuxer),
        fixed_period=track.unstamped_period,
    )
    feed.set_draft(draft)
    # A pipe must not wait for later packets, and a strict error must follow all frames before it.
    reads_ahead = pipeline and track.demuxer and track.can_seek and not track.strict
    items = track.decoded(_BatchedFeed(feed) if reads_ahead else feed, chunks)
    yield from (_upright(item, turn) for item in items) if turn else items


def _upright(block_map: Decoded, turn: Orientation) -> MacroblockMap:
    assert isinstance(block_map, MacroblockMap) and block_map.frame
    measured = block_map if block_map.info.measured else measure_decoded(block_map)
    turn_upright(measured, block_map.frame, turn)
    return measured
