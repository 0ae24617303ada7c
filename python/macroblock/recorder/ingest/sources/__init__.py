"""Opens a camera of any kind."""

import threading
from contextlib import AbstractContextManager

from macroblock.recorder.config import addresses
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.ingest.sources import files, network
from macroblock.recorder.ingest.sources.base import OpenSource


def open_source(
    source: str, settings: CameraSettings, stop: threading.Event
) -> AbstractContextManager[OpenSource]:
    match addresses.kind_of(source):
        case "rtsp":
            return network.open_rtsp(source, settings)
        case "http":
            return network.open_http(source, settings)
        case "device":
            return network.open_device(source, settings)
        case "demo":
            return files.open_demo(int(source.removeprefix("demo:")), stop)
        case _ if network.is_sdp_file(source):
            return network.open_sdp_file(source, settings)
        case _:
            return files.open_file(source, settings, stop)
