"""An encoder whose rate and key pictures follow what the receivers say."""

from collections import deque
from contextlib import suppress
from typing import Any

from macroblock._core import Packet
from macroblock.codecs import h264_encoder, mpeg2_encoder
from macroblock.codecs.table import ENCODABLE
from macroblock.errors import SettingError
from macroblock.media.frame import Frame
from macroblock.media.layout import Footage, fit
from macroblock.media.picture import Picture
from macroblock.media.validation import check_choice

_BITS_PER_PIXEL = {"mpeg2": 0.3, "h264": 0.15}
_DEFAULT_BITRATES = range(300_000, 20_000_001)


class LiveEncoder:
    """Encodes frames with the encoder's `settings`, at a rate of at most `bitrate`."""

    def __init__(self, footage: Footage, codec: str, bitrate: int | None, **settings: Any) -> None:
        check_choice("codec", codec, ENCODABLE)
        if bitrate is None:
            pixels = footage.layout.width * footage.layout.height * float(footage.rate)
            wanted = int(round(pixels * _BITS_PER_PIXEL[codec], -4))
            bitrate = min(max(wanted, _DEFAULT_BITRATES[0]), _DEFAULT_BITRATES[-1])
        self.bitrate = self._target = self._current = bitrate
        make = h264_encoder.encoder_for if codec == "h264" else mpeg2_encoder.encoder_for
        self._encoder = make(footage, bitrate=bitrate, **settings)
        self.layout = self._encoder.layout
        self.fps = self._encoder.fps
        self._key_wanted = False
        self._count = 0
        self._presentation_times: dict[int, float] = {}
        self._decode_times: deque[float] = deque()

    def steer(self, bitrate: int | None, key: bool) -> None:
        """Sets the next frame's bit rate, and whether it is a key frame. Any thread may call."""
        self._target = min(bitrate or self.bitrate, self.bitrate)
        self._key_wanted |= key

    def encode(self, frame: Frame, time: float) -> list[Picture]:
        if self._target != self._current:
            self._current = self._target
            self._set_bitrate(self._current)
        key = self._key_wanted
        if key:
            self._key_wanted = False
        self._presentation_times[self._count] = time
        self._decode_times.append(time)
        self._count += 1
        return self._pictures(self._encoder.encode(fit(frame, self.layout), key=key))

    def flush(self) -> list[Picture]:
        return self._pictures(self._encoder.flush())

    def _set_bitrate(self, bitrate: float) -> None:
        """Sets the nearest rate that the encoder accepts: even blank pictures take some bits."""
        while bitrate < self.bitrate:
            with suppress(SettingError):
                return self._encoder.set_bitrate(round(bitrate))
            bitrate *= 1.25
        self._encoder.set_bitrate(self.bitrate)

    def _pictures(self, packets: list[Packet]) -> list[Picture]:
        pictures = []
        for packet in packets:
            time = self._presentation_times.pop(packet.index)
            due = self._decode_times.popleft()
            pictures.append(Picture(bytes(packet), time, key=packet.key, decode_time=due))
        return pictures
