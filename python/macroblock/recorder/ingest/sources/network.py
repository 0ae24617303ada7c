"""Opens live cameras: RTSP, HTTP, V4L2, and RTP sessions that an SDP file describes."""

import errno
import io
import re
import ssl
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO, cast

import av
from av.container import Flags, InputContainer
from av.stream import Stream
from av.video.stream import VideoStream

from macroblock.codecs import mpeg2_syntax, nal
from macroblock.codecs.ffmpeg import frame_of, stated_aspect
from macroblock.codecs.table import CODECS
from macroblock.containers.demuxer import AvPacket
from macroblock.errors import InputError, UnsupportedError
from macroblock.media.frame import Frame
from macroblock.media.picture import Picture
from macroblock.media.timing import USUAL_PERIOD
from macroblock.media.validation import FFMPEG_OPTIONS
from macroblock.recorder.config import addresses
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.ingest.sources.base import UNUSABLE_AUDIO, OpenSource, SoundTrack
from macroblock.recorder.media import KEPT_CODECS, Arrival
from macroblock.rtp.blocking import receive
from macroblock.rtp.session import description as sdp

# What is read while FFmpeg looks at the stream is not yet on disk, so it looks only briefly.
_PROBING = {"analyzeduration": "300000", "fpsprobesize": "0"}
_UDP_OPTIONS = {"buffer_size": str(4 << 20), "max_delay": "200000"}
_DECODING = {"threads": "1", **FFMPEG_OPTIONS}
_NOT_BLOCKING = {"fflags": f"+{Flags.non_block.value}"}
_DEVICE_POLL = 0.005
_UNSTAMPED_FORMATS = ("mpjpeg", "mjpeg", "jpeg_pipe")


def open_rtsp(address: str, settings: CameraSettings) -> AbstractContextManager[OpenSource]:
    options = {
        "protocol_whitelist": "rtsp,rtsps,rtp,udp,tcp,tls",
        "rtsp_transport": settings.transport,
        "allowed_media_types": "video+audio" if settings.audio else "video",
        "timeout": str(round(settings.timeout * 1e6)),
        **(_UDP_OPTIONS if settings.transport == "udp" else {}),
    }
    return _open_with_ffmpeg(
        addresses.for_ffmpeg(address), "rtsp", options | _tls_options(settings), settings
    )


def open_http(address: str, settings: CameraSettings) -> AbstractContextManager[OpenSource]:
    # No playlist is among these formats, so a server cannot point at files or other services.
    options = {
        "protocol_whitelist": "http,https,tcp,tls",
        "format_whitelist": ",".join((*_UNSTAMPED_FORMATS, "mpegts")),
        "seekable": "0",
    }
    return _open_with_ffmpeg(
        addresses.for_ffmpeg(address), None, options | _tls_options(settings), settings
    )


def _tls_options(settings: CameraSettings) -> dict[str, str]:
    if not settings.certificate:
        return {"tls_verify": "0"}  # FFmpeg's default is due to change
    try:  # FFmpeg would pass over a bad file in silence
        ssl.create_default_context(cafile=settings.certificate)
    except OSError:
        raise InputError(f"no PEM certificate can be read in {settings.certificate}") from None
    return {"tls_verify": "1", "ca_file": str(settings.certificate)}


def open_device(path: str, settings: CameraSettings) -> AbstractContextManager[OpenSource]:
    wanted = {"video_size": settings.size, "framerate": settings.fps and f"{settings.fps:g}"}
    # Nothing could interrupt a blocking read of a device that has stalled.
    options = _NOT_BLOCKING | {key: value for key, value in wanted.items() if value}
    return _open_with_ffmpeg(path, "v4l2", options, settings)


@contextmanager
def _open_with_ffmpeg(
    address: str | IO[bytes], format: str | None, options: dict[str, str], settings: CameraSettings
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
            raise TimeoutError from None  # FFmpeg reports RTSP silence as invalid data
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
    codec = KEPT_CODECS.get(video.codec_context.codec.canonical_name)
    source = OpenSource((), codec, 1 / settings.fps if settings.fps else period)
    track = None
    if settings.audio and container.streams.audio:
        track = SoundTrack.of(container.streams.audio[0])
        if track:
            source.audio = track.template
        else:
            source.note = UNUSABLE_AUDIO
    source.items = _items(container, track, source, settings.timeout)
    return source


def _items(
    container: InputContainer, track: SoundTrack | None, source: OpenSource, timeout: float
) -> Iterator[Arrival]:
    video = container.streams.video[0]
    streams = [video, container.streams.audio[0]] if track else [video]
    unpack = _Passthrough(video, source.codec) if source.codec else _FrameDecoder(video)
    is_stamped = container.format.name not in _UNSTAMPED_FORMATS
    units = {stream.index: float(stream.time_base or 0) for stream in streams}
    stamp = None
    for packet in _packets(container, streams, timeout):
        arrival, unit = time.time(), units[packet.stream_index]
        if not packet.size:
            continue
        if packet.stream_index != video.index:
            if track and packet.pts is not None:
                yield from (Arrival(s, arrival) for s in track.sounds(packet, packet.pts * unit))
            continue
        if not is_stamped:
            stamp = time.monotonic()
        elif packet.pts is not None:
            stamp = packet.pts * unit
        else:  # FFmpeg leaves the first picture of an RTP stream without one
            stamp = 0.0 if stamp is None else stamp + source.period
        for item in unpack(packet, stamp):
            yield Arrival(item, arrival)


def _packets(
    container: InputContainer, streams: Sequence[Stream], timeout: float
) -> Iterator[AvPacket]:
    last = time.monotonic()
    while time.monotonic() - last < timeout:
        try:
            for packet in container.demux(*streams):
                yield packet
                last = time.monotonic()
            return
        except BlockingIOError:
            time.sleep(_DEVICE_POLL)
    raise TimeoutError


class _Passthrough:
    def __init__(self, video: VideoStream, codec: str) -> None:
        self._codec, known = codec, video.codec_context.extradata or b""
        self._headers = CODECS[codec].headers(tuple(nal.nal_units(known)))

    def __call__(self, packet: AvPacket, stamp: float) -> list[Picture]:
        data = self._headers.completed(bytes(packet))
        key = packet.is_keyframe
        if key and self._codec == "mpeg2":
            key = mpeg2_syntax.read_headers(data).key
        return [Picture(data, stamp, key=key)]


class _FrameDecoder:
    def __init__(self, video: VideoStream) -> None:
        self._decoder, self._aspect = video.codec_context, stated_aspect(video) or (1, 1)
        self._decoder.options, self._decoder.thread_count = dict(_DECODING), 1

    def __call__(self, packet: AvPacket, stamp: float) -> list[Frame]:
        try:
            frames = [frame_of(picture, "420") for picture in self._decoder.decode(packet)]
        except av.FFmpegError:
            return []  # one damaged picture is no reason to reconnect
        for frame in frames:
            frame.time, frame.sample_aspect = stamp, self._aspect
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
        options = {"protocol_whitelist": "rtp,udp", **_UDP_OPTIONS}
        with _open_with_ffmpeg(io.BytesIO(text.encode()), "sdp", options, settings) as source:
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
