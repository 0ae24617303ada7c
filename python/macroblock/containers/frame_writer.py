"""Writes frames uncompressed: as Y4M, as bare planes, or as numbered images."""

import re
from collections.abc import Iterable
from pathlib import Path

from macroblock.containers import y4m
from macroblock.containers.output import Destination, check_free, whole_file, whole_files
from macroblock.media.frame import Frame
from macroblock.media.layout import Footage

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".ppm", ".webp")
_NUMBER = re.compile(r"%(0[1-9])?d")


def write_y4m(
    frames: Iterable[Frame], footage: Footage, destination: Destination, *, overwrite: bool = False
) -> None:
    with whole_file(destination, overwrite=overwrite) as file:
        y4m.write_header(file, footage)
        for frame in frames:
            y4m.write_frame(file, frame)


def write_yuv(
    frames: Iterable[Frame], destination: Destination, *, overwrite: bool = False
) -> None:
    with whole_file(destination, overwrite=overwrite) as file:
        for frame in frames:
            y4m.write_planes(file, frame)


def write_images(frames: Iterable[Frame], pattern: Path, *, overwrite: bool = False) -> None:
    """Numbered from 0: in place of `%d` or `%04d` in the file's name, or else after its stem."""
    from PIL import Image

    with whole_files(pattern.parent, overwrite=overwrite) as scratch:
        for index, frame in enumerate(frames):
            path = numbered(pattern, index)
            check_free(path, overwrite)
            Image.fromarray(frame.to_rgb()).save(scratch / path.name, quality=95, compress_level=3)


def numbered(pattern: Path, index: int) -> Path:
    name, found = _NUMBER.subn(lambda mark: mark[0] % index, pattern.name, count=1)
    return pattern.with_name(name if found else f"{pattern.stem}-{index:06}{pattern.suffix}")
