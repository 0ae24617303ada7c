"""Opens an RTSP camera with our client, or with FFmpeg's where ours cannot do the job."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from urllib.parse import quote

import av

from macroblock.codecs.ffmpeg import packet_of
from macroblock.errors import InputError, MalformedError, UnsupportedError
from macroblock.media.timing import USUAL_PERIOD
from macroblock.recorder.config import addresses
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.ingest.sources import demuxed
from macroblock.recorder.ingest.sources.base import OpenSource, tls_context
from macroblock.recorder.ingest.sources.sound import SoundTrack
from macroblock.recorder.log import log
from macroblock.recorder.media import Arrival
from macroblock.rtp.rtsp.client.control import Endpoint
from macroblock.rtp.rtsp.client.login import Login, SignInError
from macroblock.rtp.rtsp.client.session import ClientSession, TransportError
from macroblock.rtp.rtsp.client.tracks import AudioFrame

_SOUND_THAT_ONLY_FFMPEG_READS = frozenset(
    {"AC3", "AMR", "AMR-WB", "G723", "GSM", "ILBC", "MPA-ROBUST", "QCELP", "SPEEX", "VORBIS"}
)
# A segment cannot gain a track, so the first pictures wait this many seconds for the sound.
_WAIT_FOR_SOUND = 0.7


@contextmanager
def open_rtsp(
    address: str, settings: CameraSettings, login: Login, stop: threading.Event
) -> Iterator[OpenSource]:
    with ExitStack() as stack:
        yield _open(stack, address, settings, login, stop)


def _open(
    stack: ExitStack, address: str, settings: CameraSettings, login: Login, stop: threading.Event
) -> OpenSource:
    """Picks the client. `stack` closes what is opened."""
    if settings.rtsp_client == "ffmpeg":
        return _open_with_ffmpeg(stack, address, settings, login)
    may_fall_back = settings.rtsp_client == "auto"
    try:
        session = stack.enter_context(_describe(address, settings, login, stop))
        sound = session.presentation.audio if settings.audio else None
        if may_fall_back and sound and sound.encoding in _SOUND_THAT_ONLY_FFMPEG_READS:
            stack.close()
            with suppress(InputError, av.FFmpegError):
                return _open_with_ffmpeg(stack, address, settings, login)
            session = stack.enter_context(_describe(address, settings, login, stop))
        first, *others = _transports(address, settings)
        try:
            session.play(first, with_audio=settings.audio)
        except TransportError:
            if not others:
                raise
            stack.close()
            session = stack.enter_context(_describe(address, settings, login, stop))
            session.play(others[0], with_audio=settings.audio)
        return _Reader(session, settings).start()
    except (UnsupportedError, MalformedError) as error:
        if not may_fall_back:
            raise
        stack.close()
        log.debug("FFmpeg's RTSP client takes over from ours, because %s", error)
        try:
            return _open_with_ffmpeg(stack, address, settings, login)
        except (InputError, OSError, av.FFmpegError):
            raise error from None


def _transports(address: str, settings: CameraSettings) -> list[str]:
    """Lists the transports to try. UDP would leave TLS, so it is used there only if it is set."""
    if settings.transport == "udp":
        return ["udp", "tcp"]
    return ["tcp"] if addresses.has_tls(address) else ["tcp", "udp"]


def _describe(
    address: str, settings: CameraSettings, login: Login, stop: threading.Event
) -> ClientSession:
    return ClientSession(
        addresses.without_login(address),
        login,
        timeout=settings.timeout,
        tls=tls_context(settings) if addresses.has_tls(address) else None,
        should_stop=stop.is_set,
    )


class _Reader:
    """Turns a playing session into a source."""

    def __init__(self, session: ClientSession, settings: CameraSettings) -> None:
        self._session = session
        self._track: SoundTrack | None = None
        fps = settings.fps or session.presentation.video.fps
        period = 1 / fps if fps and 1 <= fps <= 120 else USUAL_PERIOD
        self._source = OpenSource((), None, period, sound_offset=None)
        self._note_sound_problem(session.audio_refusal)

    def start(self) -> OpenSource:
        """Reads until the packets have shown the codecs."""
        session = self._session
        source = self._source
        items = self._items()
        first: list[Arrival] = []
        for item in items:
            first.append(item)
            is_sound_settled = not session.audio or source.audio or source.note
            has_waited = abs(item.arrival - first[0].arrival) > _WAIT_FOR_SOUND
            if session.video.codec and (is_sound_settled or has_waited):
                break
        if not session.video.codec:
            raise InputError("the stream has stopped")
        source.codec = session.video.codec
        source.parameter_sets = session.video.parameter_sets
        source.items = chain(first, items)
        return source

    def _items(self) -> Iterator[Arrival]:
        session = self._session
        source = self._source
        for pictures, frames in session.batches():
            arrival = time.time()
            source.dropped = session.video.gaps
            if session.audio and not self._track:
                self._find_track(frames)
            for picture in pictures:
                yield Arrival(picture, arrival)
            if frames and self._track:
                source.sound_offset = session.sound_offset
                for frame in frames:
                    for sound in self._track.sounds(packet_of(frame.data), frame.time):
                        yield Arrival(sound, arrival)

    def _find_track(self, frames: list[AudioFrame]) -> None:
        audio = self._session.audio
        assert audio
        if not audio.format:
            self._note_sound_problem(audio.problem)
        elif frames:
            self._track = SoundTrack.of_format(audio.format, (frame.data for frame in frames))
            self._source.audio = self._track.template if self._track else None
            self._note_sound_problem(None if self._track else "it cannot be decoded")

    def _note_sound_problem(self, problem: str | None) -> None:
        self._source.note = problem and f"its sound is not recorded: {problem}"


def _open_with_ffmpeg(
    stack: ExitStack, address: str, settings: CameraSettings, login: Login
) -> OpenSource:
    url = addresses.without_login(address)
    options = {
        "protocol_whitelist": "rtsp,rtsps,rtp,udp,tcp,tls",
        "allowed_media_types": "video+audio" if settings.audio else "video",
        "timeout": str(round(settings.timeout * 1e6)),
        "tls_verify": "1" if settings.certificate else "0",
        **demuxed.UDP_OPTIONS,
    }
    if settings.certificate:
        tls_context(settings)  # FFmpeg would pass over a bad file in silence.
        options["ca_file"] = str(settings.certificate)
    if addresses.has_tls(address):
        _exempt_from_proxy(Endpoint.of(url).host)
    if _transports(address, settings) == ["tcp"]:
        options["rtsp_transport"] = "tcp"
    else:
        options["rtsp_transport"] = "tcp+udp"
        options["rtsp_flags"] = "prefer_tcp" if settings.transport == "tcp" else "0"
    for signed_url in _signed(url, login):
        with suppress(av.HTTPUnauthorizedError):
            return stack.enter_context(demuxed.open_demuxed(signed_url, "rtsp", options, settings))
    raise SignInError("it refuses the user name or the password")


def _signed(url: str, login: Login) -> list[str]:
    """Returns the address with each reading of the login, escaped as FFmpeg expects."""
    signed = []
    for reading in login.readings:
        user, password = (quote(text, safe="", errors="surrogateescape") for text in reading)
        signed.append(url.replace("://", f"://{user}:{password}@", 1))
    return signed or [url]


def _exempt_from_proxy(host: str) -> None:
    """FFmpeg sends all TLS through `http_proxy`, and only the environment can stop it."""
    exempt = os.environ.get("no_proxy", "")
    if os.environ.get("http_proxy") and exempt != "*" and host not in exempt.split(","):
        os.environ["no_proxy"] = f"{exempt},{host}".lstrip(",")
