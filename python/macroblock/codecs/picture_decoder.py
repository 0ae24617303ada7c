"""Decodes received pictures with as little delay as their stream allows."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import cast

from macroblock import _core
from macroblock.codecs import mpeg_syntax, native
from macroblock.media.frame import Frame
from macroblock.media.picture import Picture
from macroblock.media.validation import FFMPEG_OPTIONS, check_choice

CLOCK_RATE = 90_000
_DECODERS = {"mpeg2": None, "h264": "h264", "h265": "hevc"}
_MOST_PENDING = 64
_LOSS = "the network lost part of it, or of a frame that it is predicted from"


class PictureDecoder:
    """Takes Pictures in coding order, and gives Frames in display order.

    MPEG-1/2 is decoded by macroblock, and the others by FFmpeg on one thread. Losses are concealed.
    """

    def __init__(self, codec: str, *, threads: int | None = None) -> None:
        check_choice("codec", codec, _DECODERS)
        name = _DECODERS[codec]
        self._decoder = _Ffmpeg(name) if name else _Mpeg(threads)
        self._damaged: dict[int, bool] = {}
        """Of the last pictures, by their times in ticks."""

    def decode(self, picture: Picture) -> list[Frame]:
        self._damaged[round(picture.time * CLOCK_RATE)] = picture.damaged
        if len(self._damaged) > _MOST_PENDING:
            del self._damaged[next(iter(self._damaged))]
        return self._marked(self._decoder.decode(picture))

    def flush(self) -> list[Frame]:
        return self._marked(self._decoder.decode(None))

    def frames(self, pictures: Iterable[Picture]) -> Iterator[Frame]:
        for picture in pictures:
            yield from self.decode(picture)
        yield from self.flush()

    def _marked(self, frames: list[Frame]) -> list[Frame]:
        for frame in frames:
            # A frame at a time that no picture had is standing in for one that was lost.
            if self._damaged.get(round(frame.time * CLOCK_RATE), any(self._damaged.values())):
                frame.damage = frame.damage or _LOSS
        return frames


class _Mpeg:
    def __init__(self, threads: int | None) -> None:
        self._decoder = _core.Decoder(threads=threads)
        self._sequence = mpeg_syntax.Sequence()

    def decode(self, picture: Picture | None) -> list[Frame]:
        if picture:
            self._sequence = mpeg_syntax.read_headers(picture.data).sequence or self._sequence
            self._decoder.push(picture.data, picture.time)
        if not picture or self._sequence.low_delay:
            self._decoder.finish()  # or it would wait for the next start code
        return list(native.pulled(self._decoder))


class _Ffmpeg:
    def __init__(self, decoder: str) -> None:
        import av

        self._context = cast(av.VideoCodecContext, av.CodecContext.create(decoder, "r"))
        # FFmpeg's frame threads each hold a frame back, and its slice threads conceal nothing.
        self._context.thread_count, self._context.options = 1, dict(FFMPEG_OPTIONS)
        self._top_field_first: bool | None = None

    def decode(self, picture: Picture | None) -> list[Frame]:
        import av

        from macroblock.codecs.ffmpeg import frame_of, is_top_field_first

        packet = None
        if picture:
            packet = av.Packet(picture.data)
            packet.pts, packet.time_base = round(picture.time * CLOCK_RATE), Fraction(1, CLOCK_RATE)
        try:
            decoded = self._context.decode(packet)
        except av.FFmpegError:
            return []  # too little of it came
        frames = []
        for each in decoded:
            frame, rate = frame_of(each), self._context.framerate
            frame.time = (each.pts or 0) / CLOCK_RATE
            frame.duration = float(1 / rate) if rate else 0.0
            frame.sample_aspect = (self._context.sample_aspect_ratio or 1).as_integer_ratio()
            frame.damage = "FFmpeg concealed part of it" if each.is_corrupt else None
            if each.interlaced_frame:
                if self._top_field_first is None:
                    self._top_field_first = is_top_field_first(each)
                frame.interlaced, frame.top_field_first = True, self._top_field_first
            frames.append(frame)
        return frames
