"""Decodes through PyAV the codecs that macroblock has no decoder for."""

import av

from macroblock.errors import UnsupportedError
from macroblock.media.conversion import from_av
from macroblock.media.frame import Chroma, Frame

PICTURE_TYPES = {1: "I", 2: "P", 3: "B", 4: "P", 5: "I", 6: "P", 7: "B"}


def frame_of(picture: av.VideoFrame, chroma: Chroma | None = None) -> Frame:
    try:
        frame = from_av(picture, chroma)
    except av.FFmpegError:
        raise UnsupportedError(f"pixel format {picture.format.name} cannot be read") from None
    frame.picture_type = PICTURE_TYPES.get(picture.pict_type)
    return frame


def is_top_field_first(picture: av.VideoFrame) -> bool:
    """PyAV does not show this flag, but a filter can test it."""
    graph = av.filter.Graph()
    graph.link_nodes(
        graph.add_buffer(
            width=picture.width,
            height=picture.height,
            format=picture.format,
            time_base=picture.time_base or 1,  # type: ignore[arg-type]
        ),
        graph.add("select", "eq(interlace_type,TOPFIRST)"),
        graph.add("buffersink"),
    ).configure()
    graph.push(picture)
    try:
        graph.pull()
    except av.BlockingIOError:
        return False
    return True
