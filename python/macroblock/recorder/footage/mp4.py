"""Writes pictures that have no decoding times, and their sound, as MP4."""

from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from types import SimpleNamespace
from typing import IO

import av

from macroblock.containers.demuxer import AvPacket
from macroblock.media.picture import Picture
from macroblock.recorder.footage.reader import Heard
from macroblock.recorder.footage.sound import track_for
from macroblock.recorder.footage.survey import Survey
from macroblock.recorder.media import VideoFormat
from macroblock.rtp.wire.packet import CLOCK_RATE

# Negative offsets put the first frame at time 0 with no edit list, which browsers may ignore.
_FRAGMENTED = {
    "movflags": "empty_moov+frag_keyframe+default_base_moof+negative_cts_offsets+skip_trailer",
    "frag_duration": "1000000",
}
_LATEST_SOUND = 3.0
"""Seconds by which sound may trail its pictures in a segment."""


class Mp4:
    """Times are seconds from the first frame. `tag` names the video's sample entry."""

    def __init__(
        self,
        file: IO[bytes],
        video: VideoFormat,
        tag: str | None,
        delay: float,
        survey: Survey,
        for_browser: bool,
    ) -> None:
        # With no name, and no seeking unless it is needed, FFmpeg uses nothing but these calls.
        target, options = SimpleNamespace(write=file.write), _FRAGMENTED
        if not for_browser and hasattr(file, "seekable") and file.seekable():
            target.seek, target.tell, options = file.seek, file.tell, {}
        self._container = av.open(target, "w", format="mp4", container_options=options)
        self._video = self._container.add_stream_from_template(video.template, opaque=True)
        self._video.time_base = Fraction(1, CLOCK_RATE)
        if tag:
            self._video.codec_context.codec_tag = tag
        self._sound = track_for(survey.sounds, self._container, for_browser)
        self._delay = round(delay * CLOCK_RATE)
        self._held: AvPacket | None = None
        """The last picture, until the next one gives its duration."""

    def add_pictures(self, group: list[Picture]) -> None:
        shown = [round(picture.time * CLOCK_RATE) for picture in group]
        decoded = [min(a - self._delay, b) for a, b in zip(sorted(shown), shown, strict=True)]
        for index in reversed(range(len(group) - 1)):  # if they are reordered more than was seen
            decoded[index] = min(decoded[index], decoded[index + 1] - 1)
        for picture, pts, dts in zip(group, shown, decoded, strict=True):
            if self._held and self._held.dts is not None:
                dts = max(dts, self._held.dts + 1)
                self._release(dts - self._held.dts)
            packet = self._held = av.Packet(picture.data)
            packet.stream, packet.time_base = self._video, Fraction(1, CLOCK_RATE)
            packet.pts, packet.dts, packet.is_keyframe = max(pts, dts), dts, picture.key
        if self._sound:
            self._mux(self._sound.pad(group[0].time - _LATEST_SOUND))

    def add_sounds(self, sounds: Iterable[Heard]) -> None:
        for sound in sounds:
            if self._sound:
                self._mux(self._sound.add(sound))

    def finish(self, end: float, period: float) -> None:
        self._release(round(period * CLOCK_RATE))
        if self._sound:
            self._mux(self._sound.pad(end))
            self._mux(self._sound.flush())
        self._container.close()

    def abandon(self) -> None:
        with suppress(Exception):  # whatever the file raised may come again
            self._container.close()

    def _release(self, duration: int) -> None:
        if self._held:
            self._held.duration = duration
            self._container.mux_one(self._held)

    def _mux(self, packets: Iterable[AvPacket]) -> None:
        for packet in packets:
            self._container.mux_one(packet)
