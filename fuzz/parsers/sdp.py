"""SDP gives a description or our own error, and what we write of it reads back the same."""

from collections.abc import Iterator
from dataclasses import replace
from random import Random

from macroblock import InputError
from macroblock.rtp.payloads import FORMATS
from macroblock.rtp.session.description import Description
from macroblock.rtp.session.receiver import Receiver
from macroblock.rtp.session.sender import Sender
from parsers.material import pictures

_ADDRESS = "127.0.0.1", 5004


def seeds() -> Iterator[bytes]:
    for codec, payload in FORMATS.items():
        headers = payload.headers(())
        headers.completed(pictures(codec)[0].data)
        for host in ("127.0.0.1", "239.1.2.3", "::1"):
            sets = headers.parameter_sets
            text = str(Description(codec, host, 5004, bitrate=10**6, fps=25, parameter_sets=sets))
            yield text.encode()
        yield text.encode("utf-16")
        yield text.replace("framerate:25", "framerate:0.01").encode()
        yield text.replace("m=video", "m=audio 5000 RTP/AVP 0\nm=video").encode()


def check(data: bytes) -> None:
    try:
        description = Description.parse(data)
    except InputError:
        return
    text = str(description)
    assert all(line[1] == "=" for line in text.splitlines()), "a value has broken its line"
    again = Description.parse(text.encode())
    # These are tidied as they are written, so they hold only from the second reading.
    tidied = {name: getattr(again, name) for name in ("name", "fps", "ttl", "parameter_sets")}
    assert again == replace(description, **tidied)
    assert replace(Description.parse(str(again)), name=again.name) == again
    _check_session(description)


def _check_session(description: Description) -> None:
    """The pictures share a timestamp, so that the receiver must go by the described rate."""
    sender = Sender(description, [_ADDRESS], spread=0, random=Random(0))
    receiver = Receiver(description, random=Random(0))
    for picture in pictures(description.codec):
        sender.push(replace(picture, time=0), 0)
    for datagram in sender.poll(1):
        if not datagram.control:
            receiver.receive_media(datagram.data, _ADDRESS, 1)
    receiver.finish(1)
    times = [picture.time for picture in receiver.take()]
    assert len(times) == 3 and all(0 <= time < 10**6 for time in times), times
