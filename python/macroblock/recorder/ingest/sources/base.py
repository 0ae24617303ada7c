"""What every kind of source is given, and what it gives."""

import ssl
from collections.abc import Iterable
from dataclasses import dataclass

from av.audio.stream import AudioStream

from macroblock.errors import InputError
from macroblock.recorder.config.settings import CameraSettings
from macroblock.recorder.media import Arrival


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
    sound_offset: float | None = 0.0
    """These seconds put the sound's timestamps on the pictures' clock. None means unknown."""
    parameter_sets: tuple[bytes, ...] = ()
    """These are the H.264 or H.265 headers that came apart from the stream."""


def tls_context(settings: CameraSettings) -> ssl.SSLContext:
    """Cameras' certificates are mostly self-signed, so only a given one is checked."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # Python's list of ciphers lacks plain RSA key exchange, which is all that some cameras have.
    context.set_ciphers("DEFAULT")
    if not settings.certificate:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
        return context
    try:
        context.load_verify_locations(settings.certificate)
    except OSError:
        raise InputError(f"no PEM certificate can be read in {settings.certificate}") from None
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # The camera's own certificate will do.
    return context
