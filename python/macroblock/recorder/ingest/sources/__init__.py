"""Opens a camera of any kind."""

import threading
from contextlib import AbstractContextManager

from macroblock.recorder.config import addresses
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.ingest.sources import demuxed, device, files, http, rtsp
from macroblock.recorder.ingest.sources.base import OpenSource
from macroblock.rtp.rtsp.client.login import Login


def open_source(
    address: str, settings: CameraSettings, login: Login, stop: threading.Event
) -> AbstractContextManager[OpenSource]:
    """Opens one connection. `login` has the address's user and password, and learns which work."""
    match addresses.kind_of(address):
        case "rtsp":
            return rtsp.open_rtsp(address, settings, login, stop)
        case "http":
            return http.open_http(address, settings, login)
        case "device":
            return device.open_device(address, settings)
        case "demo":
            return files.open_demo(int(address.removeprefix("demo:")), stop)
        case _ if demuxed.is_sdp_file(address):
            return demuxed.open_sdp_file(address, settings)
        case _:
            return files.open_file(address, settings, stop)
