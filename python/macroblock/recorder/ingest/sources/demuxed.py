"""Reads a live camera through one of FFmpeg's demuxers, and opens SDP files."""

import errno
import io
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

import av
from av.audio.stream import AudioStream
from av.container import InputContainer
from av.stream import Stream
from av.video.codeccontext import VideoCodecContext
from av.video.stream import VideoStream

from macroblock.codecs import mpeg2_syntax, nal
from macroblock.codecs.ffmpeg import frame_of, stated_aspect
from macroblock.codecs.table import CODECS, codec_named
from macroblock.containers.demuxer import AvPacket
from macroblock.containers.late_tracks import demux
from macroblock.errors import InputError, UnsupportedError
from macroblock.media.frame import Frame, Ratio
from macroblock.media.picture import Picture
from macroblock.media.timing import USUAL_PERIOD
from macroblock.media.validation import FFMPEG_OPTIONS
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.ingest.sources.base import OpenSource
from macroblock.recorder.ingest.sources.sound import UNUSABLE_AUDIO, SoundTrack
from macroblock.recorder.media import Arrival
from macroblock.rtp.blocking import receive
from macroblock.rtp.payloads.audio import AudioFormat, aac_config
from macroblock.rtp.session import description as sdp

# What is read while FFmpeg looks at the stream is not yet on disk, so it looks only briefly.
_PROBING = {"analyzeduration": "300000", "fpsprobesize": "0"}
UDP_OPTIONS = {"buffer_size": str(4 << 20), "max_delay": "200000"}
_DECODING = {"threads": "1", **FFMPEG_OPTIONS}
_DEVICE_POLL = 0.005


@contextmanager
def open_demuxed(
    address: str | IO[bytes], format: str, options: dict[str, str], settings: CameraSettings
) -> Iterator[OpenSource]:
    began = time.monotonic()
    try:
        container = av.open(
            address,
            "r",
            format,
            options=_DECODING,
            container_options=_PROBING | options,
            metadata_errors="replace",
            timeout=settings.timeout,
        )
    except av.FFmpegError as error:
        if time.monotonic() - began >= settings.timeout:
            raise TimeoutError from None  # FFmpeg reports RTSP silence as invalid data.
        if error.errno == errno.EIO and settings.certificate:
            raise InputError("its certificate is not trusted, or it does not speak TLS") from None
        raise
    except ValueError:
        raise UnsupportedError(f"this build of PyAV cannot read {format}") from None
    with container:
        yield _source_of(container, settings)


def _source_of(container: InputContainer, settings: CameraSettings) -> OpenSource:
    if not container.streams.video:
        raise InputError("it sends no video")
    video = container.streams.video[0]
    if cast(object, video.codec_context) is None:
        raise UnsupportedError("its video is in a codec that FFmpeg cannot decode")
    rate = video.codec_context.framerate or video.guessed_rate
    period = float(1 / rate) if rate and 1 <= rate <= 120 else USUAL_PERIOD
    codec = codec_named(video.codec_context.codec.canonical_name).name
    kept = codec if codec in CODECS else None
    source = OpenSource((), kept, 1 / settings.fps if settings.fps else period)
    audio = container.streams.audio[0] if settings.audio and container.streams.audio else None
    if audio and _lacks_aac_config(container, audio):
        track = None  # It is made once a frame has shown that the guessed configuration fits.
    else:
        track = SoundTrack.of(audio) if audio else None
    if track:
        source.audio = track.template
    elif audio:
        source.note = UNUSABLE_AUDIO
    unpack: Callable[[AvPacket, float], Sequence[Picture | Frame]]
    if kept:
        unpack = _Passthrough(video, source)
    else:
        unpack = FrameDecoder(video.codec_context, stated_aspect(video))

    def items(track: SoundTrack | None) -> Iterator[Arrival]:
        stamp = None
        for packet in _packets(container, [video, audio] if audio else [video], settings.timeout):
            arrival = time.time()
            seconds = None if packet.pts is None else float(packet.pts * packet.time_base)
            if packet.stream_index == video.index:
                if seconds is None:  # FFmpeg gives the first picture of an RTP stream no time.
                    seconds = 0.0 if stamp is None else stamp + source.period
                stamp = seconds
                yield from (Arrival(item, arrival) for item in unpack(packet, stamp))
            elif audio and seconds is not None:
                if not track and (track := _repaired_aac(container, audio, packet)):
                    source.audio = track.template
                    source.note = None
                sounds = track.sounds(packet, seconds) if track else []
                yield from (Arrival(sound, arrival) for sound in sounds)

    source.items = items(track)
    return source


def _lacks_aac_config(container: InputContainer, audio: AudioStream) -> bool:
    """The muxer fails on such sound, except on the ADTS frames of a transport stream."""
    context = audio.codec_context
    is_aac = bool(context) and context.codec.canonical_name == "aac"
    return is_aac and not context.extradata and container.format.name != "mpegts"


def _repaired_aac(
    container: InputContainer, audio: AudioStream, packet: AvPacket
) -> SoundTrack | None:
    if not _lacks_aac_config(container, audio) or not audio.time_base:
        return None
    rate = audio.time_base.denominator  # RTP's clock counts samples.
    channels = audio.channels or 1
    try:
        format = AudioFormat("aac", rate, channels, aac_config(rate, channels))
    except InputError:
        return None
    return SoundTrack.of_format(format, [bytes(packet)])


def _packets(
    container: InputContainer, streams: Sequence[Stream], timeout: float
) -> Iterator[AvPacket]:
    last = time.monotonic()
    while time.monotonic() - last < timeout:
        try:
            for packet in demux(container, streams):
                if packet.size:
                    yield packet
                    last = time.monotonic()
            return
        except BlockingIOError:
            time.sleep(_DEVICE_POLL)
    raise TimeoutError


class _Passthrough:
    def __init__(self, video: VideoStream, source: OpenSource) -> None:
        assert source.codec
        self._syntax = CODECS[source.codec].nal_syntax
        extradata = video.codec_context.extradata
        self._sequence_headers = CODECS["mpeg2"].headers()
        if self._syntax:
            self._unpacker = nal.Unpacker(self._syntax, extradata)
            source.parameter_sets = self._unpacker.sets.parameter_sets

    def __call__(self, packet: AvPacket, stamp: float) -> list[Picture]:
        if self._syntax:
            return [Picture(self._unpacker(bytes(packet)), stamp, key=packet.is_keyframe)]
        data = self._sequence_headers.completed(bytes(packet))
        return [
            Picture(data, stamp, key=packet.is_keyframe and mpeg2_syntax.read_headers(data).key)
        ]


class FrameDecoder:
    """Decodes the packets of a camera whose video must be encoded again."""

    def __init__(self, decoder: VideoCodecContext, aspect: Ratio | None = None) -> None:
        decoder.options = dict(_DECODING)
        decoder.thread_count = 1
        self._decoder = decoder
        self._aspect = aspect

    def __call__(self, packet: AvPacket, stamp: float) -> list[Frame]:
        try:
            frames = [frame_of(picture, "420") for picture in self._decoder.decode(packet)]
        except av.FFmpegError:
            return []  # One damaged picture is no reason to reconnect.
        for frame in frames:
            frame.time = stamp
            frame.sample_aspect = self._aspect or stated_aspect(self._decoder) or (1, 1)
        return frames


def is_sdp_file(path: str) -> bool:
    return re.match(r"\s*(SDP:\s*)?v=0\s", _read_text(path, 64)) is not None


@contextmanager
def open_sdp_file(path: str, settings: CameraSettings) -> Iterator[OpenSource]:
    """Uses our receiver, which repairs loss, unless the session has audio or another codec."""
    try:
        description = sdp.Description.read(path)
    except UnsupportedError:
        description = None
    text = _read_text(path, sdp.MAX_BYTES)
    if description is None or (settings.audio and re.search(r"^m=audio", text, re.MULTILINE)):
        options = {"protocol_whitelist": "rtp,udp", **UDP_OPTIONS}
        with open_demuxed(io.BytesIO(text.encode()), "sdp", options, settings) as source:
            yield source
        return
    with receive(description, timeout=settings.timeout) as pictures:
        items = (Arrival(picture, time.time()) for picture in pictures)
        fps = settings.fps or description.fps
        yield OpenSource(items, description.codec, 1 / fps if fps else USUAL_PERIOD)


def _read_text(path: str, max_bytes: int) -> str:
    """Returns "" for anything but a regular file, since reading a pipe would consume it."""
    try:
        if not Path(path).is_file():
            return ""
        with Path(path).open("rb") as file:
            data = file.read(max_bytes)
    except OSError:
        return ""
    is_utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    return data.decode("utf-16" if is_utf16 else "utf-8-sig", "replace")
