"""Fast, bit-exact video codecs, and motion analysis from the compressed stream."""

from importlib import import_module
from typing import TYPE_CHECKING

from macroblock.errors import (
    Error,
    FileError,
    InputError,
    LimitError,
    MalformedError,
    SettingError,
    UnsupportedError,
)

if TYPE_CHECKING:
    from macroblock._core import Packet
    from macroblock._core import __version__ as __version__
    from macroblock.codecs.h264_encoder import H264Encoder
    from macroblock.codecs.mpeg2_encoder import Mpeg2Encoder
    from macroblock.conformance.verify.findings import Finding, Report
    from macroblock.conformance.verify.verification import verify
    from macroblock.detection.detector import Detector
    from macroblock.detection.labels.recogniser import Recogniser, Recognition
    from macroblock.detection.reading import detect, detect_events
    from macroblock.detection.results import Detection, Event, MovingObject
    from macroblock.media.frame import Frame
    from macroblock.media.macroblock_map import MacroblockMap
    from macroblock.tracking.export.exporter import export_track
    from macroblock.tracking.mask_files import read_mask
    from macroblock.tracking.results import TrackedFrame
    from macroblock.tracking.selection import Selection
    from macroblock.tracking.tracker import track
    from macroblock.video.comparison import Comparison, compare
    from macroblock.video.motion import ActivityMap, MotionField, estimate_motion, temporal_activity
    from macroblock.video.random_access import Video
    from macroblock.video.reading import decode, macroblocks, read
    from macroblock.video.scenes import scene_cuts
    from macroblock.video.transcoding import transcode

__all__ = [
    "ActivityMap",
    "Comparison",
    "Detection",
    "Detector",
    "Error",
    "Event",
    "FileError",
    "Finding",
    "Frame",
    "H264Encoder",
    "InputError",
    "LimitError",
    "MacroblockMap",
    "MalformedError",
    "MotionField",
    "MovingObject",
    "Mpeg2Encoder",
    "Packet",
    "Recogniser",
    "Recognition",
    "Report",
    "Selection",
    "SettingError",
    "TrackedFrame",
    "UnsupportedError",
    "Video",
    "compare",
    "decode",
    "detect",
    "detect_events",
    "estimate_motion",
    "export_track",
    "macroblocks",
    "read",
    "read_mask",
    "scene_cuts",
    "temporal_activity",
    "track",
    "transcode",
    "verify",
]

# Imported on first use, because NumPy alone takes longer to load than `--help` may.
_MODULES = {
    "ActivityMap": "video.motion",
    "Comparison": "video.comparison",
    "Detection": "detection.results",
    "Detector": "detection.detector",
    "Event": "detection.results",
    "Finding": "conformance.verify.findings",
    "Frame": "media.frame",
    "H264Encoder": "codecs.h264_encoder",
    "MacroblockMap": "media.macroblock_map",
    "MotionField": "video.motion",
    "MovingObject": "detection.results",
    "Mpeg2Encoder": "codecs.mpeg2_encoder",
    "Packet": "_core",
    "Recogniser": "detection.labels.recogniser",
    "Recognition": "detection.labels.recogniser",
    "Report": "conformance.verify.findings",
    "Selection": "tracking.selection",
    "TrackedFrame": "tracking.results",
    "Video": "video.random_access",
    "__version__": "_core",
    "compare": "video.comparison",
    "decode": "video.reading",
    "detect": "detection.reading",
    "detect_events": "detection.reading",
    "estimate_motion": "video.motion",
    "export_track": "tracking.export.exporter",
    "macroblocks": "video.reading",
    "read": "video.reading",
    "read_mask": "tracking.mask_files",
    "scene_cuts": "video.scenes",
    "temporal_activity": "video.motion",
    "track": "tracking.tracker",
    "transcode": "video.transcoding",
    "verify": "conformance.verify.verification",
}

if not TYPE_CHECKING:  # a type checker would let any misspelt name through

    def __getattr__(name: str) -> object:
        if name == "rtp":
            return import_module("macroblock.rtp")
        if name not in _MODULES:
            raise AttributeError(f"module 'macroblock' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"macroblock.{_MODULES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
