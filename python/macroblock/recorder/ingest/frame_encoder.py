"""Encodes the frames of a raw or MJPEG camera."""

from macroblock.codecs.encoder import Encoder
from macroblock.codecs.table import CODECS
from macroblock.media.frame import Frame
from macroblock.media.layout import Footage, Layout, fit
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.media import as_rate

KEY_SECONDS = 2.0
_QUALITY: dict[str, dict[str, object]] = {
    "h264": {"profile": "high", "qp": 26},
    "mpeg2": {"qscale": 5, "scene_cuts": False},
}


class FrameEncoder:
    """Encodes each frame to one picture without delay, on the caller's thread."""

    def __init__(self, settings: CameraSettings) -> None:
        self.codec, self._max_bitrate = settings.encoder, settings.max_bitrate
        self._encoder: Encoder | None = None
        self._layout: Layout | None = None
        self._fps = self._last_key = 0.0

    def encode(self, frame: Frame, period: float) -> tuple[bytes, bool]:
        """Returns the coded picture, and whether it is a key picture."""
        layout, fps = Layout.of(frame), min(max(1 / period, 1), 60)
        key = not 0 <= frame.time - self._last_key < KEY_SECONDS - period / 2
        # An MJPEG camera states no rate, and a webcam slows down in the dark.
        is_other_rate = key and not 0.8 < self._fps / fps < 1.25
        if self._encoder is None or layout != self._layout or is_other_rate:
            self._encoder, self._layout, self._fps = self._new_encoder(frame, fps), layout, fps
        (packet,) = self._encoder.encode(fit(frame, self._encoder.layout), key=key)
        if packet.key:
            self._last_key = frame.time
        return bytes(packet), packet.key

    def _new_encoder(self, frame: Frame, fps: float) -> Encoder:
        rate = as_rate(fps)
        footage = Footage(Layout.of(frame), rate, frame.interlaced, frame.top_field_first)
        return CODECS[self.codec].encoder_for(
            footage,
            preset="fast",
            low_delay=True,
            gop=round(2 * KEY_SECONDS * fps),
            max_bitrate=self._max_bitrate,
            threads=1,
            **_QUALITY[self.codec],
        )
