"""Writes coded pictures as an elementary stream, or into a container with their source's sound."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain, islice, pairwise
from typing import IO, TYPE_CHECKING, Self

from macroblock._core import Packet
from macroblock.codecs.encoder import Encoder
from macroblock.codecs.table import ELEMENTARY, Codec
from macroblock.media.picture import Picture
from macroblock.media.timing import DecodingClock, likely_rate

if TYPE_CHECKING:
    from av.audio.stream import AudioStream
    from av.video.stream import VideoStream

    from macroblock.containers.demuxer import AvPacket, Demuxer
    from macroblock.containers.muxer import Muxer

_TICKS_PER_SECOND = 90_000
_PICTURES_TO_JUDGE = 16
_REORDER_DELAY_FRAMES = 4
_MAX_GROUP_PICTURES = 32


class PacketWriter:
    """To be made before `sound_from` is read, so that it misses none of the sound."""

    def __init__(
        self, file: IO[bytes], codec: Codec, container: str, sound_from: "Demuxer | None" = None
    ) -> None:
        self._file = file
        self._codec = codec
        self._container = container
        self._muxer: Muxer | None = None
        self._video: VideoStream | None = None
        self._copies: dict[int, AudioStream] = {}
        self._audio_stamps: dict[int, int] = {}
        self._tracks: list[AudioStream] = []
        self._waiting: list[tuple[AvPacket, float]] = []
        self._origin = 0.0
        self._has_ended = True
        self.frames = 0
        self.video_bytes = 0
        self.audio: list[str] = []
        self.notes: list[str] = []
        if sound_from:
            self._choose_sound(sound_from)

    def start(self, encoder: Encoder, origin: float = 0.0) -> None:
        """`origin` is the time of the first frame in the source."""
        self._origin = origin
        self._tick = encoder.tick
        self._fps = encoder.fps
        if self._container != ELEMENTARY:
            from macroblock.containers.muxer import Muxer

            self._muxer = Muxer.for_file(self._file, self._container)

    def write(self, packet: Packet) -> None:
        self.frames += 1
        self.video_bytes += len(packet)
        if self._muxer:
            self._write_video(self._muxer, packet)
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

    def _write_video(self, muxer: "Muxer", packet: Packet) -> None:
        data = bytes(packet)
        if self._video is None:
            self._video = muxer.add_video(self._codec, data, self._tick, self._fps)
            self._copies = {track.index: muxer.add_stream(track) for track in self._tracks}
        muxer.write(
            self._video,
            data,
            self._tick,
            pts=packet.pts,
            dts=packet.dts,
            duration=packet.duration,
            key=packet.key,
        )

    def _write_sound(self, muxer: "Muxer") -> None:
        """Sound from before the first frame is dropped."""
        for packet, time in self._waiting:
            index = packet.stream_index
            stamp = round((time - self._origin) / packet.time_base)
            is_early = stamp + (packet.duration or 0) < 0
            if not is_early and stamp > self._audio_stamps.get(index, stamp - 1):
                self._audio_stamps[index] = packet.pts = packet.dts = stamp
                packet.stream = self._copies[index]
                muxer.write_packets([packet])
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


def write_pictures(
    pictures: Iterator[Picture], file: IO[bytes], container: str, codec: Codec
) -> None:
    """Puts received pictures, which have no decoding times, into a container."""
    from macroblock.containers.muxer import Muxer

    first = list(islice(pictures, _PICTURES_TO_JUDGE))
    times = sorted(picture.time for picture in first)
    steps = sorted(later - time for time, later in pairwise(times) if later - time > 1e-3)
    measured = Fraction(1 / steps[len(steps) // 2]) if steps else None
    fps = likely_rate(None, measured) or Fraction(25)
    tick = Fraction(1, _TICKS_PER_SECOND)
    period = round(_TICKS_PER_SECOND / fps)
    clock = DecodingClock()
    with Muxer.for_file(file, container) as muxer:
        video = muxer.add_video(codec, first[0].data, tick, fps)
        for group in _reordered_groups(chain(first, pictures)):
            shown = [round((picture.time - times[0]) * _TICKS_PER_SECOND) for picture in group]
            decoded = clock.times(shown, _REORDER_DELAY_FRAMES * period)
            for picture, pts, dts in zip(group, shown, decoded, strict=True):
                muxer.write(
                    video, picture.data, tick, pts=pts, dts=dts, duration=period, key=picture.key
                )


def _reordered_groups(pictures: Iterable[Picture]) -> Iterator[list[Picture]]:
    """Each picture with those that are coded after it and shown before it."""
    group: list[Picture] = []
    for picture in pictures:
        if group and (picture.time > group[0].time or len(group) >= _MAX_GROUP_PICTURES):
            yield group
            group = []
        group.append(picture)
    yield group
