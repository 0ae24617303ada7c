"""What a camera sends, by RTSP or as MJPEG, gives media or our own error, however it is cut."""

from collections.abc import Iterator
from contextlib import suppress

from macroblock import InputError
from macroblock.recorder.ingest.sources.http import JpegSplitter
from macroblock.rtp.payloads import FORMATS
from macroblock.rtp.rtsp.client.login import Login
from macroblock.rtp.rtsp.client.presentation import read_presentation
from macroblock.rtp.rtsp.client.responses import ResponseParser
from macroblock.rtp.rtsp.client.tracks import AudioReceiver, VideoReceiver
from macroblock.rtp.rtsp.messages import Interleaved, response
from macroblock.rtp.session.description import Description
from macroblock.rtp.wire.packet import RtpPacket
from parsers.material import pictures

_URL = "rtsp://camera.invalid/live"
_SOUND = "m=audio 0 RTP/AVP 97\r\na=rtpmap:97 MPEG4-GENERIC/16000/1\r\na=fmtp:97 config=1408\r\n"


def seeds() -> Iterator[bytes]:
    challenge = {"WWW-Authenticate": 'Digest realm="a", nonce="b", qop="auth", algorithm=SHA-256'}
    for codec, payload in FORMATS.items():
        data = response(401, challenge) + response(200, {}, str(Description(codec)) + _SOUND)
        parts = [part for each in pictures(codec) for part in payload.split(each.data, 300)]
        for number, part in enumerate(parts):
            video = RtpPacket(payload.payload_type, False, number, 0, 1, part)
            sound = RtpPacket(97, True, number, 1024 * number, 2, b"\0\x10\0\x18abc")
            data += Interleaved(0, video.pack()).pack() + Interleaved(2, sound.pack()).pack()
        yield data
    yield b"--edge\r\n\xff\xd8\xff\xe1\0\4\xff\xd9\xff\xda\0\2scan\xff\0\xff\xd9\r\n" * 3


def check(data: bytes) -> None:
    with suppress(InputError):
        _check_rtsp(data)
    splitter = JpegSplitter()
    in_pieces = [jpeg for at in range(0, len(data), 7) for jpeg in splitter.feed(data[at : at + 7])]
    assert in_pieces == list(JpegSplitter().feed(data))


def _check_rtsp(data: bytes) -> None:
    parser = ResponseParser()
    parser.channels = {0: [], 2: []}
    parser.feed(data)
    for each in parser.responses:
        if each.status == 401:
            login = Login("ann:secret")
            login.note_refused(each.all("www-authenticate"))
            assert not set(login.headers("PLAY", _URL)["Authorization"]) & {"\r", "\n"}
            continue
        presentation = read_presentation(each, _URL)
        assert not set(presentation.url + presentation.video.url) & {" ", "\r", "\n"}
        video = VideoReceiver(presentation.video, is_ordered=len(data) % 2 == 0)
        assert all(picture.data for picture in video.receive(parser.channels[0], 0))
        video.feedback(1)
        if presentation.audio:
            sound = AudioReceiver(presentation.audio, is_ordered=True)
            assert all(frame.data for frame in sound.receive(parser.channels[2], 0))
