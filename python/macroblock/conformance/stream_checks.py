"""Feeds an MPEG-1/2 stream to the extension's checker."""

from collections.abc import Iterator

from macroblock import _core
from macroblock.containers.video_track import VideoTrack

SEQUENCE_HEADER = b"\0\0\1\xb3"


def run_checker(checker: _core.Checker, track: VideoTrack) -> Iterator[None]:
    """Pushes the whole stream to the checker, and yields after each piece and after the end."""
    return _push_all(checker, _stream_bytes(track))


def _push_all(checker: _core.Checker, pieces: Iterator[bytes]) -> Iterator[None]:
    for data in pieces:
        checker.push(data)
        yield
    checker.finish()
    yield


def _stream_bytes(track: VideoTrack) -> Iterator[bytes]:
    """Yields the stream with nothing added, since offsets and the buffer model count every byte.

    A broadcast's extradata is a copy of a later header. Other containers may hold the only one.
    """
    demuxer = track.demuxer
    if demuxer and demuxer.format in ("mpeg", "mpegts"):
        return (bytes(packet) for packet, _ in demuxer.packets())
    return (data for data, _ in track.chunks())
