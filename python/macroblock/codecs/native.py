"""Feeds an MPEG-1/2 stream to the extension's decoders, and wraps what they give."""

from collections.abc import Iterator
from fractions import Fraction

from macroblock import _core
from macroblock.codecs.decoder import Chunks, Tally
from macroblock.media.frame import Frame
from macroblock.media.macroblock_map import MacroblockMap


def frames(decoder: _core.Decoder, chunks: Chunks, tally: Tally) -> Iterator[Frame]:
    for _ in _feed(decoder, chunks, tally):
        yield from pulled(decoder, tally)


def pulled(decoder: _core.Decoder, tally: Tally | None = None) -> Iterator[Frame]:
    """The frames that the decoder has ready."""
    new = Frame.__new__  # the planes need no checking, and small pictures would feel it
    for y, u, v, info in iter(decoder.pull, None):
        sequence = info.sequence
        if tally and tally.frame_rate is None:
            _note_sequence(sequence, tally)
        frame = new(Frame)
        frame.y, frame.u, frame.v = y, u, v
        frame.picture_type = info.picture_type
        frame.time = info.time
        frame.duration = info.duration
        frame.damage = info.damage
        frame.interlaced = info.interlaced
        frame.top_field_first = info.top_field_first
        frame.sample_aspect = sequence.sample_aspect
        frame.colour = sequence.colour
        yield frame


def maps(decoder: _core.MapDecoder, chunks: Chunks, tally: Tally) -> Iterator[MacroblockMap]:
    for _ in _feed(decoder, chunks, tally):
        for records, info in iter(decoder.pull, None):
            if tally.frame_rate is None:
                _note_sequence(info.sequence, tally)
            yield MacroblockMap(records, info)


def _feed(
    decoder: _core.Decoder | _core.MapDecoder, chunks: Chunks, tally: Tally
) -> Iterator[None]:
    """Pauses whenever the decoder may have something to give."""
    for data, time in chunks:
        decoder.push(data, time)
        yield
        _note_skips(decoder, tally)
    decoder.finish()
    yield
    _note_skips(decoder, tally)


def _note_skips(decoder: _core.Decoder | _core.MapDecoder, tally: Tally) -> None:
    tally.skipped_bytes, tally.skipped_pictures = decoder.skipped_bytes, decoder.skipped_pictures


def _note_sequence(sequence: _core.SequenceInfo, tally: Tally) -> None:
    tally.codec, tally.frame_rate = f"{sequence.codec}video", Fraction(*sequence.frame_rate)
