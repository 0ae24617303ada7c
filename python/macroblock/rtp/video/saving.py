"""Writes received pictures to a file: as they came, bare or in a container, or decoded."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import IO

from macroblock.codecs.picture_decoder import PictureDecoder
from macroblock.codecs.table import CODECS, ELEMENTARY
from macroblock.containers import frame_writer, y4m
from macroblock.containers.output import Destination, suffix_of, whole_file
from macroblock.containers.packet_writer import write_pictures
from macroblock.errors import InputError, SettingError
from macroblock.media.frame import Frame
from macroblock.media.layout import Footage, Layout
from macroblock.media.picture import Picture
from macroblock.media.timing import parse_rate, shown_rate
from macroblock.rtp.session.description import Description
from macroblock.video.conforming import Conformer

_DECODED = (".y4m", ".yuv", *frame_writer.IMAGE_SUFFIXES)


def save(
    pictures: Iterable[Picture],
    description: Description,
    destination: Destination,
    *,
    container: str | None = None,
    overwrite: bool = False,
    threads: int | None = None,
) -> list[str]:
    """Gives notes on what was changed. A file that cannot be made is refused before any waiting."""
    suffix = f".{container.lower().removeprefix('.')}" if container else suffix_of(destination)
    codec = CODECS[description.codec]
    frames = _decoded(pictures, description.codec, threads)
    if suffix in frame_writer.IMAGE_SUFFIXES and isinstance(destination, str | Path):
        frame_writer.write_images(frames, Path(destination), overwrite=overwrite)
        return []
    try:
        form = suffix if suffix in _DECODED[:2] else codec.container_for(suffix)
    except SettingError as error:
        raise SettingError(f"{error}; or, to decode it, {', '.join(_DECODED)}") from None
    with whole_file(destination, overwrite=overwrite) as file:
        if form in _DECODED:
            return _write_frames(frames, file, description.fps, framed=form == ".y4m")
        if form != ELEMENTARY:
            write_pictures(iter(pictures), file, form, codec)
            return []
        for picture in pictures:
            file.write(picture.data)
            file.flush()
    return []


def _decoded(pictures: Iterable[Picture], codec: str, threads: int | None) -> Iterator[Frame]:
    frames = PictureDecoder(codec, threads=threads).frames(pictures)
    if (first := next(frames, None)) is None:
        raise InputError("no picture that came can be decoded")
    yield from chain([first], frames)


def _write_frames(
    frames: Iterator[Frame], file: IO[bytes], fps: float | None, *, framed: bool
) -> list[str]:
    first = [next(frames)]
    if fps or not framed:
        rate = parse_rate(fps or 25)
    else:
        first += islice(frames, 3)
        stated = parse_rate(1 / first[0].duration) if first[0].duration else None
        rate = shown_rate(first, stated if len(first) < 2 else None)
    footage = Footage(Layout.of(first[0]), rate, first[0].interlaced, first[0].top_field_first)
    conformer = Conformer(footage.layout, None)
    if framed:
        y4m.write_header(file, footage)
    for frame in conformer.conform(chain(first, frames)):
        (y4m.write_frame if framed else y4m.write_planes)(file, frame)
        file.flush()
    return conformer.notes
