"""Opens a V4L2 device, in a format that reaches the size and the rate that are asked for."""

import os
import struct
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress

from av.container import Flags

from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.ingest.sources import demuxed
from macroblock.recorder.ingest.sources.base import OpenSource

# FFmpeg's names by V4L2's codes, best first: raw video has not lost anything yet.
_FORMATS = {
    b"YU12": "yuv420p",
    b"YUYV": "yuyv422",
    b"UYVY": "uyvy422",
    b"NV12": "nv12",
    b"MJPG": "mjpeg",
    b"JPEG": "mjpeg",
    b"H264": "h264",
}
_VIDEO_CAPTURE = 1
_RATE_TOLERANCE = 0.98  # 29.97 frames a second count as 30.
# These are the numbers of ioctls, and the layouts of their arguments, in linux/videodev2.h.
_G_FMT = 4
_ENUM_FRAMEINTERVALS = 75
_FORMAT = struct.Struct(f"I{struct.calcsize('P') - 4}xII192x")  # type, width, height
_FRAME_INTERVAL = struct.Struct("I4sIIIII24x")  # index, code, size, type, (least) interval
_MAX_INTERVALS = 64


def open_device(path: str, settings: CameraSettings) -> AbstractContextManager[OpenSource]:
    wanted = {
        "video_size": settings.size,
        "framerate": settings.fps and f"{settings.fps:g}",
        "input_format": settings.input_format or choose_format(path, settings),
        # Nothing could interrupt a blocking read of a device that has stalled.
        "fflags": f"+{Flags.non_block.value}",
    }
    options = {name: value for name, value in wanted.items() if value}
    return demuxed.open_demuxed(path, "v4l2", options, settings)


def choose_format(path: str, settings: CameraSettings) -> str | None:
    """Returns the best format that reaches the rate, or else the fastest. None lets FFmpeg pick.

    USB 2 cannot carry large raw pictures at full rate, so a webcam has that only as MJPEG.
    """
    if not (settings.size or settings.fps):
        return None
    with suppress(OSError):
        device = os.open(path, os.O_RDWR | os.O_NONBLOCK)
        try:
            rates = dict(_highest_rates(device, settings.size))
        finally:
            os.close(device)
        enough = _RATE_TOLERANCE * (settings.fps or 0)
        return max(rates, key=lambda name: min(rates[name], enough), default=None)
    return None


def _highest_rates(device: int, size: str | None) -> Iterator[tuple[str, float]]:
    """Yields each format that the device has at this size, with its highest frame rate."""
    if size:
        width, height = map(int, size.split("x"))
    else:
        _, width, height = _ioctl(device, _G_FMT, _FORMAT, _VIDEO_CAPTURE, 0, 0)
    for code, name in _FORMATS.items():
        rates = []
        with suppress(OSError):  # The list ends with an error.
            for index in range(_MAX_INTERVALS):
                query = (index, code, width, height, 0, 0, 0)
                *_, seconds, frames = _ioctl(device, _ENUM_FRAMEINTERVALS, _FRAME_INTERVAL, *query)
                rates.append(frames / max(seconds, 1))
        if rates:
            yield name, max(rates)


def _ioctl(device: int, number: int, layout: struct.Struct, *fields: object) -> tuple[int, ...]:
    import fcntl  # Only Unix has this module.

    request = 3 << 30 | layout.size << 16 | ord("V") << 8 | number  # This is the macro _IOWR.
    return layout.unpack(fcntl.ioctl(device, request, layout.pack(*fields)))
