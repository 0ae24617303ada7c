"""What every kind of source gives: its video, and its audio in a form that a segment can hold."""

from collections.abc import Iterable
from dataclasses import dataclass

import av
from av.audio.stream import AudioStream

from macroblock.containers.demuxer import AvPacket
from macroblock.containers.muxer import takes_audio
from macroblock.recorder.media import Arrival, Sound, stream_holder

UNUSABLE_AUDIO = "its sound is in a format that cannot be recorded"


@dataclass
class OpenSource:
    items: Iterable[Arrival]
    codec: str | None
    """This is None for raw frames. Otherwise every key picture carries its own headers."""
    period: float
    audio: AudioStream | None = None
    is_live: bool = True
    """A live source is a camera: its end, or a frozen picture, is a fault."""
    dropped: int = 0
    note: str | None = None
    """This tells the user what is left out of the recording."""


class SoundTrack:
    """Copies audio packets. A codec that PyAV cannot put in Matroska, like G.711, becomes PCM."""

    def __init__(self, source: AudioStream) -> None:
        self._unit, self._decoder = float(source.time_base or 0), source.codec_context
        self._resampler: av.AudioResampler | None = None
        if takes_audio("mkv", source):
            self.template = stream_holder().add_stream_from_template(source)
            return
        rate, layout = source.sample_rate, "mono" if source.channels == 1 else "stereo"
        self._resampler = av.AudioResampler("s16", layout, rate)
        holder = stream_holder()
        self.template = holder.add_stream("pcm_s16le", rate, layout=layout)
        holder.start_encoding()  # only then does the stream take these settings

    @staticmethod
    def of(source: AudioStream) -> "SoundTrack | None":
        context = source.codec_context
        return SoundTrack(source) if context and context.sample_rate and context.channels else None

    def sounds(self, packet: AvPacket, time: float) -> list[Sound]:
        if self._resampler is None:
            return [Sound(bytes(packet), time, (packet.duration or 0) * self._unit)]
        try:
            decoded = self._decoder.decode(packet)
            frames = [out for frame in decoded for out in self._resampler.resample(frame)]
        except (av.FFmpegError, ValueError):
            return []  # damaged audio is no reason to lose the pictures
        data = b"".join(frame.to_ndarray().astype("<i2").tobytes() for frame in frames)
        seconds = sum(frame.samples / frame.sample_rate for frame in frames)
        return [Sound(data, time, seconds)] if data else []
