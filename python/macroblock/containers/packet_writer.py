"""Writes packets as an elementary stream, or into a container with their source's sound."""

from typing import IO, TYPE_CHECKING, Self

from macroblock._core import Packet
from macroblock.codecs.encoder import Encoder
from macroblock.codecs.table import ELEMENTARY, Codec

if TYPE_CHECKING:
    from av.audio.stream import AudioStream

    from macroblock.containers.demuxer import AvPacket, Demuxer
    from macroblock.containers.muxer import Muxer


class PacketWriter:
    """To be made before `sound_from` is read, so that it misses none of the sound."""

    def __init__(
        self, file: IO[bytes], codec: Codec, container: str, sound_from: "Demuxer | None" = None
    ) -> None:
        self._file, self._codec, self._container = file, codec, container
        self._muxer: Muxer | None = None
        self._tracks: list[AudioStream] = []
        self._waiting: list[tuple[AvPacket, float]] = []
        self._origin = 0.0
        self._has_ended = True
        self.frames = self.video_bytes = 0
        self.audio: list[str] = []
        self.notes: list[str] = []
        if sound_from:
            self._choose_sound(sound_from)

    def start(self, encoder: Encoder, origin: float = 0.0) -> None:
        """`origin` is the time of the first frame in the source."""
        self._origin = origin
        if self._container != ELEMENTARY:
            from macroblock.containers.muxer import Muxer

            self._muxer = Muxer(self._file, self._container, self._codec, encoder, self._tracks)

    def write(self, packet: Packet) -> None:
        self.frames += 1
        self.video_bytes += len(packet)
        if self._muxer:
            self._muxer.write(packet)
            self._write_sound(self._muxer)
        else:
            data = bytes(packet)
            self._file.write(data)
            self._has_ended = data.endswith(self._codec.end_code)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._muxer and failure:
            self._muxer.abandon()
        elif self._muxer:
            self._write_sound(self._muxer)
            self._muxer.finish()
        elif not failure and not self._has_ended:
            # With low delay, the encoder holds no packet back to end the sequence with.
            self._file.write(self._codec.end_code)
            self.video_bytes += len(self._codec.end_code)

    def _write_sound(self, muxer: "Muxer") -> None:
        for packet, time in self._waiting:
            muxer.write_audio(packet, time - self._origin)
        self._waiting.clear()

    def _choose_sound(self, demuxer: "Demuxer") -> None:
        from macroblock.containers.muxer import takes_audio

        for track in demuxer.audio:
            name = track.codec_context.codec.canonical_name if track.codec_context else "unknown"
            if self._container == ELEMENTARY:
                self.notes.append(f"left out the {name} audio: an elementary stream has none")
            elif not takes_audio(self._container, track):
                self.notes.append(f"left out the {name} audio: .{self._container} cannot hold it")
            else:
                self._tracks.append(track)
                self.audio.append(name)
                demuxer.audio_sinks[track.index] = lambda *sound: self._waiting.append(sound)
