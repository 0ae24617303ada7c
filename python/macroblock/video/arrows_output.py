"""Writes frames that have been drawn on, as images or video according to the file's suffix."""

from collections.abc import Iterable
from pathlib import Path

from macroblock.codecs.table import CODECS, find_codec
from macroblock.containers import frame_writer
from macroblock.containers.output import suffix_of, whole_file
from macroblock.containers.packet_writer import PacketWriter
from macroblock.media.frame import Frame
from macroblock.video.conforming import Conformer, survey
from macroblock.video.reader import Reader
from macroblock.video.transcoding import encoded

_CODED = (f".{name}" for c in CODECS.values() for name in (*c.bare_suffixes, *c.containers))
SUFFIXES = (".y4m", *dict.fromkeys(_CODED), *frame_writer.IMAGE_SUFFIXES)


def write_drawn(
    reader: Reader[Frame],
    frames: Iterable[Frame],
    path: Path,
    *,
    overwrite: bool = False,
    threads: int | None = None,
    codec: str | None = None,
) -> list[str]:
    """`frames` were made from the reader's. Gives notes on what was changed to fit the file."""
    suffix = suffix_of(path)
    footage, frames = survey(reader, frames)
    if suffix in frame_writer.IMAGE_SUFFIXES:
        conformer = Conformer(None, None)
        frame_writer.write_images(conformer.conform(frames), path, overwrite=overwrite)
    elif suffix == ".y4m":
        conformer = Conformer(footage.layout, footage.rate)
        frame_writer.write_y4m(conformer.conform(frames), footage, path, overwrite=overwrite)
    else:
        chosen = find_codec(codec, suffix)
        encoder = chosen.encoder_for(footage, threads=threads)
        conformer = Conformer(encoder.layout, encoder.fps)
        with (
            whole_file(path, overwrite=overwrite) as file,
            PacketWriter(file, chosen, chosen.container_for(suffix)) as output,
        ):
            output.start(encoder, origin=footage.start)
            for packet in encoded(encoder, conformer.conform(frames)):
                output.write(packet)
    return conformer.notes
