"""What kind of source a camera's address names, and the address without its secrets."""

import re
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal["rtsp", "http", "device", "demo", "file"]

MASK = "••••"
_SCHEMES: dict[str, Kind] = {"rtsp": "rtsp", "rtsps": "rtsp", "http": "http", "https": "http"}
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://(.*)", re.DOTALL)
_HOST = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(:(?P<port>[0-9]{1,5}))?(?=$|[/?])")
_DEVICE = re.compile(r"/dev/(video[0-9]+|v4l/by-(id|path)/\w[\w.:+,-]*)")
_DEMO = re.compile(r"demo:[1-9][0-9]?")
# Some makers put the password into the path or the query, under all sorts of names.
_VALUE = re.compile(r"(?<==)[^&]+")
_HARMLESS = re.compile(r"[?&](channel|subtype|stream|action|resolution|fps|profile)=\w{1,12}", re.I)
_ALLOWED = "an rtsp://, rtsps://, http:// or https:// address, a V4L2 device or a file"


def kind_of(source: str) -> Kind:
    """Raises ValueError with words that follow "it must be"."""
    if not source or not source.isprintable():
        raise ValueError(_ALLOWED)
    if _DEVICE.fullmatch(source):
        return "device"
    if _DEMO.fullmatch(source):
        return "demo"
    if not (url := _URL.fullmatch(source)):
        return "file"
    if url[1].lower() not in _SCHEMES:
        raise ValueError(_ALLOWED)
    host = _HOST.match(_split(url[2])[1])
    if not host or int(host["port"] or 1) not in range(1, 65536):
        raise ValueError("an address with a host, such as rtsp://USER:PASSWORD@HOST:554/PATH")
    return _SCHEMES[url[1].lower()]


def masked(source: str) -> str:
    if not (url := _URL.fullmatch(source)):
        return source
    login, rest = _split(url[2])
    user, colon, _ = login.partition(":")
    if "=" in user:  # the @ was in a query's value
        return f"{url[1]}://{MASK}"
    harmless = {found.end() for found in _HARMLESS.finditer(rest)}
    rest = _VALUE.sub(lambda value: value[0] if value.end() in harmless else MASK, rest)
    return f"{url[1]}://{login and (f'{user}:{MASK}@' if colon else f'{MASK}@')}{rest}"


def has_tls(source: str) -> bool:
    return source.lower().startswith(("rtsps://", "https://"))


def for_ffmpeg(source: str) -> str:
    """With the characters escaped that would end a login or a path early: people type them bare."""
    scheme, _, below = source.partition("://")
    login, rest = _split(below)
    login = re.sub(r"[/?#@ +]", lambda bare: f"%{ord(bare[0]):02X}", login)
    return f"{scheme.lower()}://{login and f'{login}@'}{rest.replace(' ', '%20')}"


def _split(below_scheme: str) -> tuple[str, str]:
    """The login, and the rest. An @ is part of the path if a host and a slash come before any."""
    host = _HOST.match(below_scheme)
    login, _, rest = below_scheme.rpartition("@")
    # USER:123/x@HOST reads like HOST:123/x@..., and is taken so only if no host follows the @.
    is_path = host and not (host["port"] and _HOST.match(rest) and "=" not in login)
    return ("", below_scheme) if is_path else (login, rest)
