"""One video track of any source: a container, a bare stream or Y4M."""

import math
import os
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from macroblock.codecs.decoder import Chunk, Tally
from macroblock.codecs.table import CODECS, Y4M, codec_named
from macroblock.containers.source import Input, Source
from macroblock.errors import SettingError
from macroblock.media.validation import check_whole_numbers

if TYPE_CHECKING:
    from macroblock.containers.demuxer import AvPacket, Bookmark, Demuxer

# A chunk is large enough to make the calls cheap, and small enough to stay in the cache.
_CHUNK_BYTES = 128 * 1024


class Entry(NamedTuple):
    """A place at which a decoder can start. With no fields given, it is the start of the stream."""

    time: float = -math.inf
    """The frames from this time on come out right."""
    bookmark: "Bookmark | None" = None
    offset: int = 0
    """The bytes to pass over: of the bookmark's packet, or else of the file."""
    prefix: bytes = b""
    """The headers that are in force there."""
    needs_stamp: bool = False
    """Whether the first picture must be told its `time`."""


class VideoTrack:
    """An opened source, with the row of its codec and the options that it is to be read with.

    Y4M and bare MPEG-1/2 have no demuxer, and are read without loading FFmpeg.
    """

    def __init__(
        self,
        source: Source,
        stream: int = 0,
        threads: int | None = None,
        strict: bool = False,
        *,
        thorough: bool = False,
    ) -> None:
        check_whole_numbers(stream=stream, threads=threads)
        if threads == 0:
            raise SettingError("threads is 0; it must be 1 or more, or None for every core")
        self.threads = threads
        self.strict = strict
        self.process = os.getpid()
        self.start: float | None = None
        self.end: float | None = None
        """Only the frames from `start` to before `end` are wanted."""
        self.entry = Entry()
        self.first_chunk = b""
        self.input = Input(source)
        self.demuxer: Demuxer | None = None
        with self.input.blamed():
            if self.input.kind == "container":
                from macroblock.containers import demuxer

                self.demuxer = demuxer.Demuxer(self.input, stream, strict=strict, thorough=thorough)
                self.codec = codec_named(self.demuxer.codec)
            elif stream:
                raise SettingError(f"stream is {stream}; the only video stream is 0")
            else:
                self.codec = Y4M if self.input.kind == "y4m" else CODECS["mpeg2"]
        self.tally = Tally(self.codec.ffmpeg_name)
        if self.demuxer and not self.codec.states_frame_rate:
            self.tally.frame_rate = self.demuxer.frame_rate

    def require(self, ability: str) -> None:
        """As `Codec.require`, with the source's name in the message."""
        with self.input.blamed():
            self.codec.require(ability)

    @property
    def can_seek(self) -> bool:
        return self.input.size is not None

    def resume(self, entry: Entry | None, *, packets: int | None = None) -> None:
        """Makes the next reading start at the entry or at the start, and take so many packets."""
        self.entry = entry or Entry()
        self.tally.edits.clear()
        self.tally.forget_skips()
        if self.codec.states_frame_rate:
            self.tally.frame_rate = None
        if self.demuxer:
            self.demuxer.resume(self.entry.bookmark, packets)
        else:
            self.input.file.seek(0 if self.codec is Y4M else self.entry.offset)

    def packets(self) -> Iterator[tuple["AvPacket", float | None]]:
        """The demuxer's packets, of which the first has the entry's headers and time."""
        from macroblock.codecs.ffmpeg import packet_of

        assert self.demuxer
        entry = self.entry
        packets = self.demuxer.packets()
        for packet, time in islice(packets, 1):
            if entry.prefix or entry.offset:
                whole = packet_of(entry.prefix + bytes(packet)[entry.offset :])
                for name in ("pts", "dts", "duration", "is_keyframe"):
                    setattr(whole, name, getattr(packet, name))
                packet = whole
            yield packet, entry.time if entry.needs_stamp else time
        yield from packets

    def chunks(self) -> Iterator[Chunk]:
        """The elementary stream, in pieces. H.264 and H.265 are in Annex B."""
        chunks = self._packet_chunks(self.demuxer) if self.demuxer else self._file_chunks()
        for data, time in islice(chunks, 1):
            self.first_chunk = data
            yield data, self.entry.time if self.entry.needs_stamp else time
        yield from chunks

    def _file_chunks(self) -> Iterator[Chunk]:
        prefix = self.entry.prefix
        while data := self.input.file.read1(_CHUNK_BYTES):
            yield prefix + data, None
            prefix = b""

    def _packet_chunks(self, demuxer: "Demuxer") -> Iterator[Chunk]:
        # Any header or time that FFmpeg gives a bare stream is its own guess.
        is_bare = demuxer.format == self.codec.bare_format
        unpack = self.codec.unpacker(None if is_bare else demuxer.video.codec_context.extradata)
        edits = self.tally.edits
        offset = 0
        for packet, time in self.packets():
            data = unpack(bytes(packet))
            if edits or packet.is_discard:
                edits.append((offset, None if packet.is_discard else time))
            offset += len(data)
            yield data, None if is_bare else time

    def close(self) -> None:
        self.input.close()
