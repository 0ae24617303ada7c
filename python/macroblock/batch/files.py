"""Finds the videos in folders."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from macroblock.containers.source import Y4M_MAGIC, file_error

_SUFFIXES = (
    ".264", ".265", ".3gp", ".asf", ".avi", ".bit", ".bits", ".bs", ".dav", ".flv", ".h264",
    ".h265", ".hevc", ".ivf", ".m1v", ".m2t", ".m2ts", ".m2v", ".m4v", ".mkv", ".mov", ".mp4",
    ".mpeg", ".mpg", ".mpv", ".mts", ".mxf", ".ogv", ".ts", ".vob", ".webm", ".wmv", ".y4m",
)  # fmt: skip
# Elementary streams, Y4M, Matroska and MXF start with these bytes.
_SIGNATURES = (b"\0\0\1", b"\0\0\0\1", Y4M_MAGIC, b"\x1a\x45\xdf\xa3", b"\x06\x0e\x2b\x34")
# ISO files of these brands hold only sound or a still image. An icon opens like a start code.
_OTHER_BRANDS = (b"M4A ", b"M4B ", b"heic", b"avif", b"mif1")
_ICON = b"\0\0\1\0"
_TRANSPORT_PACKET = 188


@dataclass
class Search:
    videos: list[str] = field(default_factory=list)
    passed_over: int = 0
    """How many files in the folders are not video, by name or by content."""
    problems: list[tuple[str, str]] = field(default_factory=list)
    """Each folder that cannot be read or holds no video, with a message that names it."""


def find_videos(names: Iterable[str]) -> Search:
    """Lists each named file, and each named folder's videos in order of name, once each.

    Hidden files, and links to folders, are left out of folders.
    """
    search = Search()
    for name in names:
        if name != "-" and os.path.isdir(name):  # noqa: PTH112 - Path("") is a folder
            _search_folder(name, search)
        else:
            search.videos.append(name)
    search.videos = list(dict.fromkeys(search.videos))
    return search


def _search_folder(folder: str, search: Search) -> None:
    def unreadable(error: OSError) -> None:
        search.problems.append((error.filename, str(file_error(error.filename, error))))

    before = len(search.videos) + len(search.problems)
    for parent, folders, files in os.walk(folder, onerror=unreadable):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for name in sorted(name for name in files if not name.startswith(".")):
            # Path would shorten ./- to the name of standard input.
            path = os.path.join(parent, name)  # noqa: PTH118
            if _may_be_video(Path(path)):
                search.videos.append(path)
            else:
                search.passed_over += 1
    if len(search.videos) + len(search.problems) == before:
        search.problems.append((folder, f"{folder}: the folder holds no video"))


def _may_be_video(path: Path) -> bool:
    """A video's suffix is enough, so that a ruined file is reported and not passed over."""
    try:
        if path.exists() and not path.is_file():
            return False
        if path.suffix.lower() in _SUFFIXES:
            return True
        with path.open("rb") as file:
            head = file.read(4 * _TRANSPORT_PACKET)
    except OSError:
        return True
    return (
        (head.startswith(_SIGNATURES) and not head.startswith(_ICON))
        or (head[4:8] in (b"ftyp", b"moov", b"mdat") and head[8:12] not in _OTHER_BRANDS)
        or head[8:12] == b"AVI "
        or head[::_TRANSPORT_PACKET] == b"GGGG"  # A transport packet starts with 0x47.
    )
