"""What a transcode needs to meet a bit rate or a file size in two passes."""

import os
import tempfile
from pathlib import Path
from typing import IO, Any

from macroblock.codecs.table import Codec
from macroblock.containers.source import Source
from macroblock.errors import SettingError
from macroblock.media.validation import check_whole_numbers

# These containers add headers in proportion to the video. The others add the same at any rate.
_BYTES_PER_VIDEO_BYTE = {"ts": 188 / 184, **dict.fromkeys(("mpg", "mpeg", "vob"), 2048 / 2025)}
# A file has to fit its disc, so the aim is a little under its size.
_AIM = 0.997
_TOLERANCE = 0.01


def can_be_read_twice(source: Source) -> bool:
    if isinstance(source, str | os.PathLike):
        return Path(source).is_file()
    return isinstance(source, bytes | bytearray | memoryview)


def check_request(codec: Codec, settings: dict[str, Any], file_size: int | None) -> None:
    """Raises `SettingError` unless two passes have exactly one thing to aim at."""
    check_whole_numbers(file_size=file_size)
    if codec.name != "mpeg2":
        raise SettingError(f"two passes are for MPEG-2, and the codec is {codec.name}")
    if (file_size is None) == (settings.get("bitrate") is None):
        raise SettingError("two passes need either bitrate or file_size")
    if file_size is not None and settings.get("target") == "atsc":
        raise SettingError("file_size cannot be set for atsc, whose multiplex has a constant rate")


def first_pass_file(source: Source, file_size: int | None) -> IO[bytes]:
    """Opens a file for the first pass, whose bytes are kept only if they must be counted."""
    is_missing = isinstance(source, str | os.PathLike) and not Path(source).exists()
    if not is_missing and not can_be_read_twice(source):
        raise SettingError("two passes read the source twice, so it must be a named file or bytes")
    return Path(os.devnull).open("wb") if file_size is None else tempfile.TemporaryFile()


def video_size(
    file_size: int | None, first_pass: IO[bytes], first_video_bytes: int, container: str
) -> int | None:
    """Returns the bytes of `file_size` that the sound and the container leave to the video."""
    if file_size is None:
        return None
    growth = _BYTES_PER_VIDEO_BYTE.get(container, 1)
    others = first_pass.seek(0, os.SEEK_END) - growth * first_video_bytes
    size = round((_AIM * file_size - others) / growth)
    if size <= 0:
        raise SettingError(
            f"file_size is {file_size}, but the sound and the container alone take {others:.0f}"
        )
    return size


def notes_on(video_bytes: int, wanted: float) -> list[str]:
    """Returns a note if the second pass missed its size."""
    error = video_bytes / wanted - 1
    if error < -_TOLERANCE:
        limits = "it is very short, or reached the peak rate or the finest quantiser"
        return [f"the video is {-error:.1%} smaller than was asked for: {limits}"]
    if error > _TOLERANCE:
        limits = "it is very short, or reached the coarsest quantiser"
        return [f"the video is {error:.1%} larger than was asked for: {limits}"]
    return []
