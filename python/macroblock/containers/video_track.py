"""One video track of any source: a container, a bare stream or Y4M."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from macroblock.codecs.decoder import Chunk, Tally
from macroblock.codecs.table import CODECS, Y4M, codec_named
from macroblock.containers.source import Input, Source
from macroblock.errors import SettingError
from macroblock.media.validation import check_whole_numbers

if TYPE_CHECKING:
    from macroblock.containers.demuxer import Demuxer

# A chunk is large enough to make the calls cheap, and small enough to stay in the cache.
_CHUNK_BYTES = 128 * 1024


class VideoTrack:
    """An opened source, with the row of its codec and the options that it is to be read with.

    Y4M and bare MPEG-1/2 have no demuxer, and are read without loading FFmpeg.
    """

    def __init__(
        self, source: Source, stream: int = 0, threads: int | None = None, strict: bool = False
    ) -> None:
        check_whole_numbers(stream=stream, threads=threads)
        if threads == 0:
            raise SettingError("threads is 0; it must be 1 or more, or None for every core")
        self.threads = threads
        self.strict = strict
        self.input = Input(source)
        self.demuxer: Demuxer | None = None
        with self.input.blamed():
            if self.input.kind == "container":
                from macroblock.containers import demuxer

                self.demuxer = demuxer.Demuxer(self.input, stream, strict=strict)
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

    def chunks(self) -> Iterator[Chunk]:
        """The elementary stream, in pieces. H.264 and H.265 are in Annex B."""
        if self.demuxer is None:
            while data := self.input.file.read1(_CHUNK_BYTES):
                yield data, None
        elif self.demuxer.format == self.codec.bare_format:
            # Any header or time that FFmpeg gives a bare stream is its own guess.
            for packet, _ in self.demuxer.packets():
                yield bytes(packet), None
        else:
            unpack = self.codec.unpacker(self.demuxer.video.codec_context.extradata)
            for packet, time in self.demuxer.packets():
                yield unpack(bytes(packet)), time

    def close(self) -> None:
        self.input.close()
