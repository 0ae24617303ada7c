"""Writes coded pictures as an elementary stream, or into a container with their source's sound."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain, islice, pairwise
from typing import IO, TYPE_CHECKING, Self, TypeAlias

from macroblock._core import Packet
from macroblock.codecs.encoder import Encoder
from macroblock.codecs.table import ELEMENTARY, Codec
from macroblock.containers.delivery import SoundSettings, delivery_for
from macroblock.errors import SettingError
from macroblock.media.picture import Picture
from macroblock.media.timing import DecodingClock, likely_rate

if TYPE_CHECKING:
    from av.video.stream import VideoStream

    from macroblock.containers.demuxer import AvPacket, Demuxer
    from macroblock.containers.muxer import Muxer
    from macroblock.containers.sound import CopiedTrack, EncodedTrack

Track: TypeAlias = "CopiedTrack | EncodedTrack"

# Sound is at most this many seconds behind the video that has been read with it.
_SOUND_LAG = 4.0
# QuickTime names XDCAM HD422 by its height, its scan and its rounded frame rate.
_XDCAM_TAGS = {
    (720, False): {24: "xd54", 25: "xd55", 30: "xd51", 50: "xd5a", 60: "xd59"},
    (1080, False): {24: "xd5d", 25: "xd5e", 30: "xd5f"},
    (1080, True): {25: "xd5c", 30: "xd5b"},
}
# By whether the top field is first, these are FFmpeg's AVFieldOrders for fields in one frame.
_INTERLEAVED_FIELDS = {True: 4, False: 5}
_TICKS_PER_SECOND = 90_000
_PICTURES_TO_JUDGE = 16
_REORDER_DELAY_FRAMES = 4
_MAX_GROUP_PICTURES = 32


class PacketWriter:
    """`container` is ELEMENTARY or a suffix. The first packet written must be a key picture."""

    def __init__(
        self, file: IO[bytes], codec: Codec, container: str, target: str | None = None
    ) -> None:
        self._file = file
        self._codec = codec
        self._target = target
        self.delivery = delivery_for(container, target)
        self._muxer: Muxer | None = None
        self._video: VideoStream | None = None
        self._sound: list[Track] = []
        self._subtitles: list[Track] = []
        self._waiting: dict[Track, deque[tuple[AvPacket, float]]] = {}
        self._source: Demuxer | None = None
        self._notes: list[str] = []
        self._has_ended = True
        self._end = 0.0
        self.frames = 0
        self.video_bytes = 0
        self.audio: list[str] = []
        """The codec of each sound track that comes from the source."""

    @property
    def notes(self) -> list[str]:
        notes = self._notes + [note for track in self._sound for note in track.notes]
        return list(dict.fromkeys(notes))

    @property
    def video_rate_limit(self) -> int | None:
        """The bits a second that the multiplex has left beside the sound."""
        total = self.delivery.payload_rate
        return total and total - sum(track.bitrate for track in self._sound)

    @property
    def holds_timecode(self) -> bool:
        return self.delivery.container in ("mov", "mp4", "mxf", "mkv")

    def add_sound(self, source: "Demuxer | None", settings: SoundSettings) -> None:
        """To be called before the source is read, so that none of its sound is missed."""
        streams = source.audio if source else []
        for number in settings.tracks or ():
            if number >= len(streams):
                last = f"the last is {len(streams) - 1}" if streams else "the source has none"
                raise SettingError(f"there is no audio track {number}; {last}")
        if settings.tracks is not None:
            streams = [streams[number] for number in dict.fromkeys(settings.tracks)]
        if not streams and not self.delivery.mono_tracks:
            return
        from macroblock.containers.sound import EncodedTrack, codec_of, is_decodable, track_for

        channels = 0
        for stream in streams:
            left_out = f"left out the {codec_of(stream)} audio"
            if self.delivery.container == ELEMENTARY:
                self._notes.append(f"{left_out}: an elementary stream has none")
            elif not is_decodable(stream):
                self._notes.append(f"{left_out}: none of it was found in a known format")
            elif source:
                track = track_for(stream, self.delivery, settings)
                self._sound.append(self._fed(track, source, stream.index))
                self.audio.append(track.codec)
                channels += stream.channels
        silent = range(channels, self.delivery.mono_tracks)
        self._sound += [EncodedTrack(None, "pcm_s24le") for _ in silent]

    def add_subtitles(self, source: "Demuxer") -> None:
        """As `add_sound`. The chapters come too."""
        from macroblock.containers.muxer import takes
        from macroblock.containers.sound import CopiedTrack, TextTrack, codec_of

        self._source = source
        for stream in source.subtitles:
            left_out = f"left out the {codec_of(stream)} subtitles"
            if self.delivery.container == ELEMENTARY:
                self._notes.append(f"{left_out}: an elementary stream has none")
            elif takes(self.delivery.container, stream):
                self._subtitles.append(self._fed(CopiedTrack(stream), source, stream.index))
            elif track := TextTrack.of(stream, self.delivery.container):
                self._subtitles.append(self._fed(track, source, stream.index))
                self._notes.append(f"converted the {codec_of(stream)} subtitles to plain text")
            else:
                self._notes.append(f"{left_out}: {self.delivery.title} cannot hold them")

    def _fed(self, track: Track, source: "Demuxer", index: int) -> Track:
        waiting = self._waiting[track] = deque()
        source.audio_sinks[index] = lambda *timed: waiting.append(timed)
        return track

    def start(
        self,
        encoder: Encoder,
        origin: float = 0.0,
        *,
        end: float | None = None,
        timecode: str | None = None,
    ) -> None:
        """`origin` is the time of the first frame in the source, and `end` is where it is cut."""
        self._encoder = encoder
        self._origin = origin
        self._cut = math.inf if end is None else end - origin
        if self.delivery.container != ELEMENTARY:
            from macroblock.containers.muxer import Muxer

            options = self.delivery.options
            self._muxer = Muxer.for_file(self._file, self.delivery.container, **options)
            if timecode and self.holds_timecode:
                self._muxer.container.metadata["timecode"] = timecode
        self._copy_chapters()

    def write(self, packet: Packet) -> None:
        self.frames += 1
        self.video_bytes += len(packet)
        data = bytes(packet)
        if not self._muxer:
            self._file.write(data)
            self._has_ended = data.endswith(self._codec.end_code)
            return
        tick = self._encoder.tick
        self._video = self._video or self._open_streams(self._muxer, data)
        self._muxer.write(
            self._video,
            data,
            tick,
            pts=packet.pts,
            dts=packet.dts,
            duration=packet.duration,
            key=packet.key,
        )
        self._end = max(self._end, float((packet.pts + packet.duration) * tick))
        self._write_waiting(until=self._end, padded_to=self._end - _SOUND_LAG)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._muxer and (failure or not self._video):
            self._muxer.abandon()
        elif self._muxer:
            with self._muxer:
                # MXF's tracks are all of one length.
                is_exact = self.delivery.mono_tracks or self._cut < math.inf
                self._write_waiting(self._end if is_exact else math.inf, padded_to=self._end)
                for track in self._sound:
                    track.finish()
        elif not failure and not self._has_ended:
            # With low delay, the encoder holds no packet back to end the sequence with.
            self._file.write(self._codec.end_code)
            self.video_bytes += len(self._codec.end_code)

    def _open_streams(self, muxer: "Muxer", key_picture: bytes) -> "VideoStream":
        encoder = self._encoder
        video = muxer.add_video(self._codec, key_picture, encoder.tick, encoder.fps)
        if self._target == "xdcam-hd422" and self.delivery.container == "mov":
            tags = _XDCAM_TAGS[encoder.layout.height, encoder.top_field_first is not None]
            if encoder.top_field_first is not None:
                video.codec_context.field_order = _INTERLEAVED_FIELDS[encoder.top_field_first]
            video.codec_context.codec_tag = tags[round(encoder.fps)]
        for track in (*self._sound, *self._subtitles):
            track.open(muxer)
        return video

    def _write_waiting(self, until: float, padded_to: float) -> None:
        for track, waiting in self._waiting.items():
            while waiting and waiting[0][1] - self._origin < until:
                packet, time = waiting.popleft()
                track.write(packet, time - self._origin)
        if self.delivery.mono_tracks:
            for track in self._sound:
                track.pad(padded_to)

    def _copy_chapters(self) -> None:
        if self._source is None:
            return
        kept = []
        for chapter in self._source.container.chapters():
            tick = chapter["time_base"] or Fraction(1, 1000)
            shift = round((self._source.origin + self._origin) / tick)
            start = max(chapter["start"] - shift, 0)
            end = round(min(chapter["end"] - shift, self._cut / tick))
            if start < end:
                chapter["start"], chapter["end"] = start, end
                kept.append(chapter)
        if kept and self._muxer and self.delivery.container in ("mkv", "mov", "mp4"):
            self._muxer.container.set_chapters(kept)
        elif kept:
            self._notes.append("left out the chapters: only .mkv, .mov and .mp4 hold them")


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
